"""All round the data in a picture: title, axes, units, legend, and the groups' styles.

A plot draws on `axes`, and ends with `finish`. Matplotlib is imported only then.
"""

from __future__ import annotations

import functools
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from .._errors import require
from .about import About
from .estimands import Estimand
from .format import capitalised, label, percent, split

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

#: In inches: the width of a page's text, in about the golden ratio.
FIGURE_SIZE = (7, 4.4)
#: What journals ask of a picture made of dots.
_PRINT_DOTS = 300
#: Marks axes whose figure is ours to resize. A caller's figure keeps its size.
_OURS = "fastcost"
#: In points: titles, the axes' own text, and the legend.
_TITLE_SIZE, TEXT_SIZE, _LEGEND_SIZE = 11, 10, 9
#: In inches, at `TEXT_SIZE`: a line of text, and all that is above and below the axes.
_LINE, _FRAME = 0.18, 1.3
#: In inches: from the axes down to below their ticks, and a legend's sample with its gaps.
_BELOW_TICKS, _SAMPLE = 0.3, 0.65
#: Named rows fit on a page up to this many, and their names take this share of its width.
MOST_ROWS, _NAMES_SHARE = 40, 0.45
#: An axis of money has at most this many steps, each this many times as wide as its label.
_MOST_STEPS, _STEP_ROOM = 6, 1.35

#: Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----", "oo", "||||", "++", "**", "//", "OO")
#: The numbers of dashes and of markers share no factor, so this many pairs of them differ.
DISTINCT = len(_DASHES) * len(_MARKERS)
GREY = "#555555"
#: Light enough that two bands show through each other.
BAND_OPACITY = 0.18
#: More bands than this are each made lighter, so that the lines show through them all.
_FULL_BANDS = 3
#: A line with fewer points than this has a marker on each.
_MOST_MARKERS = 12
#: On a longer line, markers are this share of the axes' diagonal apart.
_MARKER_GAP = 0.12

_Group = TypeVar("_Group")

POINTS_PER_INCH = 72
#: Lines are broken by their number of characters, and some lines have the wider ones.
_SLACK = 0.92
_GAP = "…"


def plain_text(value: Any) -> str:
    """Users' text, which must not be read as mathematics."""
    return label(value).replace("$", r"\$")


@functools.lru_cache
def width_of(text: str, size: float) -> float:
    """In inches, of the widest line."""
    from matplotlib.font_manager import FontProperties, findfont, get_font
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=size)
    glyphs = get_font(findfont(font)).get_charmap()
    # A missing glyph is drawn as a box, and drawing warns of it, which is enough.
    boxed = "".join(char if char == "\n" or ord(char) in glyphs else "W" for char in text)
    sizes = [
        text_to_path.get_text_width_height_descent(line, font, ismath=False)
        for line in boxed.split("\n")
    ]
    return float(max(width for width, _, _ in sizes)) / POINTS_PER_INCH


def fitted(text: str, inches: float, size: float, most_lines: int) -> str:
    """Ready to be drawn. What is too long loses its middle, since like names differ at the end."""
    text = label(text)
    width = width_of(text, size)
    if width <= inches:
        return plain_text(text)
    characters = max(int(_SLACK * len(text) * inches / width), 4)
    lines = textwrap.wrap(text, characters, break_on_hyphens=False)
    if len(lines) > most_lines > 1:
        lines = [*lines[: most_lines - 1], _GAP + text[1 - characters :]]
    elif len(lines) > most_lines:
        half = (characters - 1) // 2
        lines = [text[:half] + _GAP + text[-half:]]
    return "\n".join(map(plain_text, lines))


def _without_shared_words(names: Sequence[str], context: int) -> list[str]:
    """But for so many on each side of a word that differs."""
    shared = set.intersection(*(set(name.split()) for name in names))

    def shortened(words: list[str]) -> str:
        around = (words[max(k - context, 0) : k + context + 1] for k in range(len(words)))
        kept = (
            _GAP if shared.issuperset(near) else word
            for word, near in zip(words, around, strict=True)
        )
        return re.sub(f"{_GAP}( {_GAP})+", _GAP, " ".join(kept))

    return [shortened(name.split()) for name in names]


def fitted_apart(names: Sequence[str], inches: float, size: float, most_lines: int) -> list[str]:
    """Names that would look alike when they are cut lose the words that they share instead."""
    texts = [fitted(name, inches, size, most_lines) for name in names]
    for places in split(range(len(texts)), texts.__getitem__).values():
        own = [names[place] for place in places]
        if len(set(own)) == 1:
            continue
        shorter = _without_shared_words(own, context=1)
        if width_of("\n".join(map(label, shorter)), size) > inches:
            shorter = _without_shared_words(own, context=0)
        for place, name in zip(places, shorter, strict=True):
            texts[place] = fitted(name, inches, size, most_lines)
    return texts


#: Small pictures side by side: so many fit across, and each is so many inches high.
_PANELS_ACROSS, _PANEL_HEIGHT = 2, 2.0


class GroupStyle(NamedTuple):
    """Tells one among so many groups apart: never by colour alone, which print may lack."""

    place: int
    among: int
    colour: str
    dashes: Any
    marker: str
    hatch: str

    @classmethod
    def of(cls, place: int, among: int) -> GroupStyle:
        kinds = (_COLOURS, _DASHES, _MARKERS, _HATCHES)
        return cls(place, among, *(own[place % len(own)] for own in kinds))

    def line(self, points: int = _MOST_MARKERS) -> dict[str, Any]:
        """Keywords for a line. It has markers if its points are few, or dashes do not suffice."""
        line: dict[str, Any] = {"color": self.colour, "linestyle": self.dashes, "markersize": 5}
        if points < _MOST_MARKERS:
            return line | {"marker": self.marker}
        if self.among > len(_DASHES):
            first = _MARKER_GAP * (self.place + 1) / self.among
            return line | {"marker": self.marker, "markevery": (first, _MARKER_GAP)}
        return line

    def band(self) -> dict[str, Any]:
        opacity = BAND_OPACITY * min(1, _FULL_BANDS / self.among)
        return {"color": self.colour, "alpha": opacity, "linewidth": 0}


def styled(groups: Sequence[_Group]) -> list[tuple[_Group, GroupStyle]]:
    return [(group, GroupStyle.of(place, len(groups))) for place, group in enumerate(groups)]


class Scale(NamedTuple):
    """What an axis measures."""

    text: str
    prefix: str | None = None  # for money, what goes before each tick
    percent: bool = False
    names: Sequence[str] = ()  # of rows, from the top


def money(what: str, unit: str | None, rest: str = "") -> Scale:
    """A currency's sign, such as £ or US$, goes before each tick; any other unit, in the label."""
    unit = unit or "$"
    if re.fullmatch("[A-Z]{0,3}.", unit) and unicodedata.category(unit[-1]) == "Sc":
        return Scale(what + rest, prefix=plain_text(unit))
    return Scale(f"{what} ({unit}){rest}", prefix="")


def time_label(unit: str | None) -> str:
    return f"Time ({unit}s)" if unit else "Time"


def estimated(about: About, estimand: Estimand, time_unit: str | None = None) -> Scale:
    """For estimates that are drawn with their intervals."""
    what = estimand.axis.format(effect=about.topic.effect, time=time_unit)
    what, rest = what or capitalised(estimand.noun), f", with {percent(about.level)} intervals"
    if estimand.measure in ("effect", None):
        return Scale(what + rest)
    return money(what, about.amount_unit, rest)


def _new_axes(make_figure: Callable[..., Any]) -> Axes:
    ax: Axes = make_figure(figsize=FIGURE_SIZE, layout="constrained").subplots()
    ax.set_gid(_OURS)
    return ax


def axes(given: Axes | None) -> Axes:
    require("matplotlib", "plot")
    if given is not None:
        return given
    import matplotlib.pyplot as plt

    return _new_axes(plt.figure)


def picture(draw: Callable[[Axes], object], kind: str, dots_per_inch: int = _PRINT_DOTS) -> bytes:
    """A plot as the bytes of a file, with no window and no global state."""
    ax = _new_axes(require("matplotlib.figure", "plot").Figure)
    draw(ax)
    content = io.BytesIO()
    _figure(ax).savefig(content, format=kind, dpi=dots_per_inch)
    return content.getvalue()


def _figure(ax: Axes) -> Any:
    """The whole one, if the axes are in a part of it."""
    return ax.figure.figure


def _make_room(ax: Axes, lines: int) -> None:
    if ax.get_gid() == _OURS:
        _figure(ax).set_figheight(_figure(ax).get_figheight() + lines * _LINE)


def set_height(ax: Axes, inches: float) -> None:
    if ax.get_gid() == _OURS:
        _figure(ax).set_figheight(inches)


def _inches(ax: Axes) -> tuple[float, float]:
    """The axes' width and height, before any layout."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def _amount(prefix: str, value: float, _: Any = None) -> str:
    size = abs(round(value, 9))  # A tick at 0 may be off by rounding.
    digits = f"{size:,.0f}"
    if size % 1:
        digits = f"{size:,.9f}".rstrip("0")
        digits += "0" if digits[-2] == "." else ""
    sign = "−" if value < 0 and size else ""
    return f"{sign}{prefix}{digits}"


def _set_ticks(axis: Axis, scale: Scale, inches: float | None = None) -> None:
    """The ticks' labels must fit side by side in so many `inches`, if that is given."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

    if scale.percent:
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
        axis.set_major_locator(MaxNLocator(_MOST_STEPS, steps=[1, 2, 5, 10]))
    if scale.prefix is None:
        return
    write = functools.partial(_amount, scale.prefix)
    for steps in range(_MOST_STEPS, 1, -1):
        locator = MaxNLocator(steps, steps=[1, 2, 5, 10])
        ticks = locator.tick_values(*axis.get_view_interval())
        widest = width_of("\n".join(map(write, ticks)), TEXT_SIZE)
        if inches is None or steps * widest * _STEP_ROOM <= inches:
            break
    axis.set_major_formatter(FuncFormatter(write))
    axis.set_major_locator(locator)


def _name_rows(ax: Axes, names: Sequence[str]) -> float:
    """Returns the inches that the names take. Where the figure cannot grow, they shrink."""
    width, height = _inches(ax)
    ours = ax.get_gid() == _OURS
    if ours:
        height = (MOST_ROWS + 1) * _LINE
    lines_each = height / len(names) / _LINE
    size = TEXT_SIZE * min(lines_each, 1)
    most_lines = min(max(int(lines_each - 0.3), 1), 3)  # With a little space between names.
    texts = fitted_apart([name.strip() for name in names], _NAMES_SHARE * width, size, most_lines)
    ax.set_yticks(range(len(names)), texts, fontsize=size)
    ax.set_ylim(len(names) - 0.4, -0.6)
    if ours:
        row = _LINE * (max(text.count("\n") for text in texts) + 1.7)
        _figure(ax).set_figheight(_FRAME + min(row * (len(names) + 1), height))
    return width_of("\n".join(texts), size)


def _add_legend(ax: Axes, width: float) -> None:
    """Below the axes, where it covers nothing, unless no layout would make room for it there."""
    from matplotlib.transforms import offset_copy

    handles, names = ax.get_legend_handles_labels()
    options: dict[str, Any] = {"fontsize": _LEGEND_SIZE, "handlelength": 3}
    if len(names) > DISTINCT:
        options["title"] = f"The first {DISTINCT} of {len(names):,}"
        handles, names = handles[:DISTINCT], names[:DISTINCT]
    most_lines = 2 if len(names) <= DISTINCT // 2 else 1
    texts = fitted_apart(
        [name.strip() for name in names], width - _SAMPLE, _LEGEND_SIZE, most_lines
    )
    entry = width_of("\n".join(texts), _LEGEND_SIZE) + _SAMPLE
    options["ncols"] = columns = max(int(width / entry), 1)
    options["columnspacing"] = 1
    figure = _figure(ax)
    if figure.get_layout_engine() is not None:
        drop = _BELOW_TICKS + _LINE * (ax.get_xlabel().count("\n") + 1)
        options |= {"loc": "upper left", "bbox_to_anchor": (0, 0), "frameon": False}
        options["bbox_transform"] = offset_copy(ax.transAxes, figure, y=-drop)
        options["borderaxespad"] = 0
    legend = ax.legend(handles, ["-"] * len(texts), **options)
    for own, text in zip(legend.get_texts(), texts, strict=True):
        own.set_text(text)  # Given at once, one that starts with "_" would be left out.
    lines = math.ceil(sum(text.count("\n") + 1 for text in texts) / columns)
    _make_room(ax, lines - 1)


def finish(ax: Axes, about: About, x: Scale, y: Scale, name: str | None = None) -> Axes:
    """The title has the picture's `name`, or else the result's, and then any view and weights."""
    width, height = _inches(ax)
    if y.names:
        names = _name_rows(ax, y.names)
        width -= max(names - 0.15 * width, 0)  # The usual margin holds short names.
    parts = filter(None, [name or about.name, about.view.describe(), about.design])
    heading = "\n".join(fitted(part, width, _TITLE_SIZE, most_lines=3) for part in parts)
    ax.set_title(heading, loc="left", fontsize=_TITLE_SIZE)
    ax.set_xlabel(fitted(x.text, width, TEXT_SIZE, most_lines=3))
    ax.set_ylabel(fitted(y.text, height, TEXT_SIZE, most_lines=3))
    _make_room(ax, heading.count("\n") + ax.get_xlabel().count("\n"))
    _set_ticks(ax.xaxis, x, width)
    _set_ticks(ax.yaxis, y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[1]:
        _add_legend(ax, width)
    return ax


def panels(ax: Axes, about: About, count: int, name: str) -> list[Axes]:
    """The place of `ax` is shared out, and it becomes the first. Our own figure gets the title."""
    figure, across = ax.figure, min(count, _PANELS_ACROSS)
    down, place = -(-count // across), ax.get_subplotspec()
    if ax.get_gid() == _OURS:
        set_height(ax, _PANEL_HEIGHT * (down + 0.5))
        parts = filter(None, [name, about.view.describe(), about.design])
        width = 0.9 * _figure(ax).get_figwidth()
        title = "\n".join(fitted(part, width, _TITLE_SIZE, most_lines=3) for part in parts)
        figure.suptitle(title, x=0.01, ha="left", fontsize=_TITLE_SIZE)
    if place is None:
        left, bottom, right, top = ax.get_position().extents
        place = figure.add_gridspec(left=left, bottom=bottom, right=right, top=top)[0]
    grid = place.subgridspec(down, across)
    ax.set_subplotspec(grid[0])
    return [ax, *(figure.add_subplot(grid[k]) for k in range(1, count))]
