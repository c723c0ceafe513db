"""Pictures of estimates with their intervals, and of tests."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ...kernels.arrays import Floats
from ..about import About
from ..format import p_value, percent
from ..rows import Row
from . import canvas
from .canvas import GREY, MOST_ROWS, GroupStyle, Scale, styled
from .lettering import row_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Profile(NamedTuple):
    """One contrast's test statistic against the ratio."""

    row: Row
    ratios: Floats
    statistic: Floats


def _rows_scale(rows: Sequence[Row], of: int) -> Scale:
    what = "Group" if len(rows) == of else f"Group (the first {len(rows)} of {of:,} rows)"
    return Scale(what, names=[row_label(row) for row in rows])


def _draw_open_limits(ax: Axes, row: Row, y: int, colour: str) -> None:
    """An arrow to the edge, for a side without a limit."""
    arrow = {"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0}
    for edge, limit in enumerate((row.lower, row.upper)):
        if math.isinf(limit) and math.isfinite(row.estimate):
            start = (row.estimate, y)
            ax.annotate("", (edge, y), start, ax.get_yaxis_transform(), "data", arrow)


def _tests(ax: Axes, about: About, rows: Sequence[Row]) -> Axes:
    shown = rows[:MOST_ROWS]
    bars = ax.barh(range(len(shown)), [row.statistic or 0 for row in shown], 0.5, color=GREY)
    ax.bar_label(
        bars, [f"p = {p_value(row.p_value)}".replace("= <", "< ") for row in shown], padding=4
    )
    ax.set_xmargin(0.25)
    return canvas.finish(ax, about, Scale("χ² statistic"), _rows_scale(shown, len(rows)))


def estimates(ax: Axes | None, about: About, rows: Sequence[Row]) -> Axes:
    """The rows of the first estimand, which are the groups' own."""
    ax, estimand = canvas.axes(ax), rows[0].estimand
    rows = [row for row in rows if row.estimand == estimand]
    if rows[0].statistic is not None:
        return _tests(ax, about, rows)
    shown = rows[:MOST_ROWS]
    groups = list(dict.fromkeys(row.group for row in shown))
    for y, row in enumerate(shown):
        style = GroupStyle(groups.index(row.group), len(groups))
        ax.plot([row.lower, row.estimate, row.upper], [y] * 3, "|-", color=style.colour)
        ax.plot(row.estimate, y, style.marker, color=style.colour)
        _draw_open_limits(ax, row, y, style.colour)
    x = canvas.estimated(about, rows[0].kind)
    if any(math.isinf(row.lower) or math.isinf(row.upper) for row in shown):
        x = x._replace(text=f"{x.text} (an arrow is unbounded)")
    return canvas.finish(ax, about, x, _rows_scale(shown, len(rows)))


def dispersion(ax: Axes | None, about: About, profiles: Sequence[Profile], critical: float) -> Axes:
    ax = canvas.axes(ax)
    for profile, style in styled(profiles):
        ax.plot(profile.ratios, profile.statistic, label=row_label(profile.row), **style.line())
    ax.axhline(critical, color=GREY, linewidth=0.8, label=f"{percent(about.level)} critical value")
    ax.set_ylim(0, 3 * critical)
    name = "Test of the ratio of cost quantiles"
    return canvas.finish(ax, about, Scale("Ratio of quantiles"), Scale("χ² statistic"), name)
