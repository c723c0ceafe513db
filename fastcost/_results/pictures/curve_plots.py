"""Pictures of survival curves, over time and over cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ...kernels.arrays import Floats, Ints
from ..about import About
from ..rows import Points
from . import canvas
from .canvas import MOST_POINTS, GroupStyle, Scale, styled
from .lettering import group_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A cost curve is drawn until it falls below this. A registry's dearest few would otherwise
#: squeeze everyone else into the left margin.
_LEAST_SHARE = 0.005


class CurveLayout(NamedTuple):
    axis: Literal["time", "cost"]
    x_label: str
    y_label: str
    stepped: bool = True  # whether the points are all of the curve's jumps


def _thinned(x: Floats) -> Ints:
    """Points evenly spread by rank and by value, so that neither the bulk nor the tail is lost."""
    order = np.argsort(x, kind="stable")
    if x.size <= MOST_POINTS:
        return order
    by_rank = np.linspace(0, x.size - 1, MOST_POINTS // 2).astype(np.int64)
    by_value = np.searchsorted(x[order], np.linspace(x.min(), x.max(), MOST_POINTS // 2))
    return np.asarray(order[np.union1d(by_rank, by_value)])


def _draw_curve(ax: Axes, curve: Points, layout: CurveLayout, style: GroupStyle) -> float:
    """Returns how far to the right it is worth showing."""
    shown = curve.take(_thinned(curve.x))
    x, survival, lower, upper = shown.x, shown.survival, shown.lower, shown.upper
    step: Any = None
    drawstyle = "default"
    if layout.stepped:
        step, drawstyle = "post", "steps-post"
        x = np.append(min(x[0], 0), x)
        survival, lower, upper = (np.append(1, values) for values in (survival, lower, upper))
    ax.fill_between(x, lower, upper, step=step, **style.band())
    line = style.line() if layout.stepped else style.line(x.size)
    ax.plot(x, survival, drawstyle=drawstyle, label=group_label(curve.group), **line)
    if layout.axis == "time":
        return float(x[-1])
    return float(x[np.append(survival[:-1] < _LEAST_SHARE, True).argmax()])


def _mark_quantiles(ax: Axes, curve: Points, shares: Sequence[float], style: GroupStyle) -> None:
    for q in shares:
        if (point := curve.quantile(q)) is not None:
            ax.plot([point, point], [0, 1 - q], color=style.colour, linestyle=":", linewidth=0.8)
            ax.plot(point, 1 - q, style.marker, color=style.colour, markerfacecolor="white")


def curves(
    ax: Axes | None,
    about: About,
    layout: CurveLayout,
    groups: Sequence[Points],
    shares: Sequence[float],
) -> Axes:
    ax = canvas.axes(ax)
    right = -math.inf
    for curve, style in styled(groups):
        right = max(right, _draw_curve(ax, curve, layout, style))
        if layout.stepped:
            _mark_quantiles(ax, curve, shares, style)
    left = min(np.asarray(line.get_xdata()).min() for line in ax.lines)
    if right > left:
        ax.set_xlim(left, right + 0.03 * (right - left))
    ax.set_ylim(0, 1.02)
    x = (
        canvas.money(layout.x_label, about.amount_unit)
        if layout.axis == "cost"
        else Scale(layout.x_label)
    )
    return canvas.finish(ax, about, x, canvas.share(layout.y_label))
