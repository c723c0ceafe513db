"""Pictures of costs over time, and by phase of care."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...kernels.arrays import Floats
from ..about import About
from ..estimands import ESTIMANDS, Estimand
from ..rows import Row
from . import canvas
from .canvas import GREY, GroupStyle, Scale, styled
from .lettering import group_label, in_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The share of a phase's place on the axis that its groups' bars fill.
_BARS_WIDTH = 0.75
#: Bars are light enough for their hatching and their intervals to show in grey.
_BAR_OPACITY = 0.5


def _draw_over_time(
    ax: Axes, name: str, points: Floats, style: GroupStyle, *, stepped: bool
) -> None:
    """The rows of `points` are the times, the estimates, and their lower and upper limits."""
    if stepped:  # Each level lasts from the time before.
        points = np.column_stack([[0.0, *points[1:, 0]], points])
    time, estimate, lower, upper = points
    if time.size == 1:
        ax.vlines(time, lower, upper, color=style.colour)
    else:
        step: Any = "pre" if stepped else None
        ax.fill_between(time, lower, upper, step=step, **style.band())
    if stepped:
        ax.plot(time, estimate, drawstyle="steps-pre", label=name, **style.line())
    else:
        ax.plot(time, estimate, label=name, **style.line(time.size))


def _finish_over_time(ax: Axes, about: About, unit: str | None, estimand: Estimand) -> Axes:
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=min(0, ax.dataLim.y0))
    x = Scale(canvas.time_label(unit))
    return canvas.finish(ax, about, x, canvas.estimated(about, estimand))


def predicted(ax: Axes | None, about: About, frame: pd.DataFrame, unit: str | None) -> Axes:
    ax, profiles = canvas.axes(ax), list(frame.groupby("row"))
    for (_, own), style in styled(profiles):
        name = in_legend(own["profile"].iloc[0])
        points = own[["time", "estimate", "lower", "upper"]].to_numpy().T
        _draw_over_time(ax, name, points, style, stepped=False)
    return _finish_over_time(ax, about, unit, ESTIMANDS["cumulative_cost"])


def series(
    ax: Axes | None, about: About, groups: Sequence[Sequence[Row]], time_unit: str | None
) -> Axes:
    """`groups` has the rows of each."""
    ax, kind = canvas.axes(ax), groups[0][0].kind
    for rows, style in styled(groups):
        points = np.array([(row.time, row.estimate, row.lower, row.upper) for row in rows]).T
        _draw_over_time(ax, group_label(rows[0].group), points, style, stepped=kind.per_period)
    return _finish_over_time(ax, about, time_unit, kind)


def phases(ax: Axes | None, about: About, groups: Sequence[Sequence[Row]], per: str) -> Axes:
    ax = canvas.axes(ax)
    width, places = _BARS_WIDTH / len(groups), np.arange(len(groups[0]))
    for rows, style in styled(groups):
        x = places + width * (style.place - (len(groups) - 1) / 2)
        estimate, lower, upper = np.array([(r.estimate, r.lower, r.upper) for r in rows]).T
        name = group_label(rows[0].group) if len(groups) > 1 else None
        fill = (style.colour, _BAR_OPACITY)
        ax.bar(x, estimate, width, facecolor=fill, edgecolor=GREY, hatch=style.hatch, label=name)
        ax.vlines(x, lower, upper, color="black", linewidth=1.5)
        for place in x[np.isnan(estimate)]:
            ax.text(place, 0, " empty", ha="center", va="bottom", rotation=90, color=GREY)
    ax.set_xticks(places, [str(row.phase).capitalize() for row in groups[0]])
    ax.set_xlim(-0.5, places.size - 0.5)
    y = canvas.estimated(about, groups[0][0].kind, per)
    canvas.finish(ax, about, Scale("Phase of care"), y).grid(visible=False, axis="x")
    return ax
