"""Tables for people, as text and as HTML. The users' own text is escaped in both."""

import html
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

_Item = TypeVar("_Item")
_Key = TypeVar("_Key", bound=Hashable)

#: Limits that are closer than this share of their size differ only by rounding.
ONLY_ROUNDING = 1e-12


def split(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    """In the order in which the keys first come."""
    parts: dict[_Key, list[_Item]] = {}
    for item in items:
        parts.setdefault(key(item), []).append(item)
    return parts


def number(value: float | None, beside: float = 0.0) -> str:
    """To the cent if it, or the number it stands beside, is 1000 or more; else to four places."""
    if value is None or math.isnan(value):
        return ""
    if abs(value) >= 1e15 or 0 < abs(value) < 0.01:  # Fixed places would be noise, or all zeros.
        return f"{value:.4g}"
    places = 2 if abs(value) >= 1000 or abs(beside) >= 1000 else 4
    return f"{value + 0.0:.{places}f}"


def numbers(estimate: float | None, *others: float | None) -> list[str]:
    """The last two are the estimate's limits. All get further places if those look alike."""
    values = [estimate, *others]
    cells = [number(value, beside=estimate or 0.0) for value in values]
    lower, upper = values[-2:]
    if lower is None or upper is None or cells[-2] != cells[-1]:
        return cells
    if not upper - lower > ONLY_ROUNDING * abs(upper):
        return cells
    places = 1 - math.floor(math.log10(upper - lower))
    return ["" if value is None or math.isnan(value) else f"{value:.{places}f}" for value in values]


def p_value(value: float) -> str:
    if math.isnan(value):
        return ""
    text = f"{value:.4f}"
    return "<0.0001" if text == "0.0000" else text


def percent(share: float) -> str:
    """A level or a rate that was asked for."""
    return f"{100 * share:g}%"


def capitalised(text: str) -> str:
    """The rest keeps its case, which `str.capitalize` would lower."""
    return text[:1].upper() + text[1:]


def label(value: Any) -> str:
    """Text with nothing in it that a terminal would act on."""
    text = "" if value is None else str(value)
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


class _Labelled:
    """A code that stays itself in comparisons and frames, and is written as its label."""

    text: str

    def __str__(self) -> str:
        return self.text

    def __format__(self, form: str) -> str:
        return format(self.text, form)


class _LabelledNumber(_Labelled, int):
    pass


class _LabelledText(_Labelled, str):
    pass


def shown_as(code: Any, text: str | None) -> Any:
    if text is None or text == code or type(code) not in (int, str):
        return code
    labelled = (_LabelledText if isinstance(code, str) else _LabelledNumber)(code)
    labelled.text = text
    return labelled


def code_of(value: Any) -> Any:
    """Without any label."""
    if isinstance(value, _LabelledText):
        return "".join(value)
    return int(value) if isinstance(value, _LabelledNumber) else value


class Grid(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int  # how many leading columns hold words, not numbers

    def trimmed(self) -> "Grid":
        """Without the columns that are empty throughout."""
        keep = [j for j in range(len(self.header)) if any(row[j] for row in self.rows)]
        rows = [[row[j] for j in keep] for row in self.rows]
        return Grid([self.header[j] for j in keep], rows, sum(j < self.labels for j in keep))

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(len(line[j]) for line in lines) for j in range(len(self.header))]
        sides = ["<" if j < self.labels else ">" for j in range(len(widths))]
        return "\n".join(
            "  ".join(f"{c:{s}{w}}" for c, s, w in zip(line, sides, widths, strict=True)).rstrip()
            for line in lines
        )

    def html(self) -> str:
        sides = ["left" if j < self.labels else "right" for j in range(len(self.header))]

        def line(cells: Sequence[str], tag: str) -> str:
            tagged = (
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(tagged)}</tr>"

        body = "".join(line(row, "td") for row in self.rows)
        return f"<table><thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
