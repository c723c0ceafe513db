"""Pictures of cost-effectiveness: the plane, the frontier, and chances at each price."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ...kernels.arrays import Floats
from ..about import About
from ..format import label, percent, split
from ..rows import Row
from . import canvas
from .canvas import GREY, MOST_POINTS, GroupStyle, Scale, styled
from .lettering import POINTS_PER_INCH, group_label, plain_text, row_label, width_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: For each standing, its marker and its name.
_OFF_FRONTIER = {"dominated": ("x", "Dominated"), "extended": ("+", "Dominated by extension")}
#: Names longer than this would cover the picture, so the points get numbers and a key.
_LONGEST_TAG = 14
#: A tag is tried in these directions from its point, the upper left first, which a frontier
#: leaves emptiest; and then further off, in steps of so many points.
_DIRECTIONS = ((-1, 1), (1, -1), (1, 1), (-1, -1), (0, 1), (0, -1), (-1, 0), (1, 0))
_STEP, _MOST_STEPS = 6, 12


class Cloud(NamedTuple):
    """One contrast on the cost-effectiveness plane: the estimate, then any replicates."""

    row: Row
    effect: Floats
    cost: Floats
    covariance: Floats  # of effect and cost


def _ellipse(cloud: Cloud, level: float) -> Floats:
    """Through the correlation matrix, since cost and effect differ in size by many digits."""
    scale = np.sqrt(np.abs(np.diag(cloud.covariance))) + np.finfo(float).tiny
    values, vectors = np.linalg.eigh(cloud.covariance / scale / scale[:, None])
    angle = np.linspace(0, 2 * np.pi, 200)
    radius = math.sqrt(-2 * math.log(1 - level))  # the root of χ² with two degrees of freedom
    circle = radius * np.array([np.cos(angle), np.sin(angle)])
    standardised = vectors * np.sqrt(np.maximum(values, 0)) @ circle
    return np.asarray(scale[:, None] * standardised + [cloud.effect[:1], cloud.cost[:1]])


def _plane_scales(about: About) -> tuple[Scale, Scale]:
    effect = Scale(f"Difference in {about.topic.effect}")
    return effect, canvas.money("Difference in cost", about.amount_unit)


def plane(ax: Axes | None, about: About, clouds: Sequence[Cloud]) -> Axes:
    ax = canvas.axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(0, color=GREY, linewidth=0.8)
    spread = f"{percent(about.level)} ellipses"
    for cloud, style in styled(clouds):
        line: dict[str, Any] = style.line(points=1) | {"linewidth": 1}
        if cloud.cost.size > 1:
            shown, spread = slice(1, MOST_POINTS + 1), "bootstrap replicates"
            dots = (cloud.effect[shown], cloud.cost[shown])
            ax.scatter(*dots, 12, style.colour, marker=style.marker, alpha=0.35, linewidths=0)
        else:
            ellipse = _ellipse(cloud, about.level)
            ax.fill(*ellipse, **style.band())
            ax.plot(*ellipse, color=style.colour, linestyle=style.dashes, linewidth=1)
        line |= {"markevery": [1], "markersize": 7, "markeredgecolor": "black"}
        ax.plot([0, cloud.effect[0]], [0, cloud.cost[0]], label=row_label(cloud.row), **line)
    name = f"Cost-effectiveness plane, with {spread}"
    return canvas.finish(ax, about, *_plane_scales(about), name)


def _chances(ax: Axes | None, about: About, what: str, lines: Sequence[tuple[str, Floats]]) -> Axes:
    """Each line has its name, and rows of a willingness to pay and a chance."""
    ax = canvas.axes(ax)
    for (name, points), style in styled(lines):
        prices, chance = points[np.argsort(points[:, 0])].T
        ax.plot(prices, chance, label=name, **style.line(prices.size))
    ax.set_ylim(-0.02, 1.02)
    x = canvas.money(f"Willingness to pay per unit of {about.topic.effect}", about.amount_unit)
    return canvas.finish(ax, about, x, canvas.share(what), "Cost-effectiveness acceptability")


def acceptability(ax: Axes | None, about: About, rows: Sequence[Row]) -> Axes:
    lines = [
        (name, np.array([(row.wtp, row.acceptability) for row in own]))
        for name, own in split(rows, row_label).items()
    ]
    return _chances(ax, about, "Confidence that net benefit is positive", lines)


def _tag(ax: Axes, places: Sequence[tuple[float, float]], tags: Sequence[str]) -> None:
    """Each tag goes to the nearest spot in the axes that covers no point and no other tag."""
    from matplotlib.transforms import Affine2D, Bbox

    ax.figure.figure.draw_without_rendering()  # Only then is the layout known.
    to_points = Affine2D().scale(POINTS_PER_INCH / ax.figure.dpi)
    points, frame = (ax.transData + to_points).transform(places), ax.bbox.transformed(to_points)
    taken = [Bbox([point, point]).padded(_STEP - 1) for point in points]
    for place, point, tag in zip(places, points, tags, strict=True):
        half = np.array([width_of(tag, canvas.TEXT_SIZE) * POINTS_PER_INCH, canvas.TEXT_SIZE]) / 2
        for steps, direction in itertools.product(range(1, _MOST_STEPS), _DIRECTIONS):
            offset = (half + steps * _STEP) * direction
            box = Bbox([point + offset - half, point + offset + half])
            inside = frame.contains(*box.min) and frame.contains(*box.max)
            if inside and not box.count_overlaps(taken):
                break
        taken.append(box.padded(2))
        leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5} if steps > 1 else None
        text = ax.annotate(plain_text(tag), place, offset, "data", "offset points", leader)
        text.set(ha="center", va="center", in_layout=False)


def frontier(ax: Axes | None, about: About, frame: pd.DataFrame) -> Axes:
    ax, efficient = canvas.axes(ax), frame[frame["dominance"].isna()]
    ax.plot(efficient["effect"], efficient["cost"], label="Frontier", **GroupStyle(0, 1).line(1))
    for dominance, (marker, name) in _OFF_FRONTIER.items():
        own = frame[frame["dominance"] == dominance]
        if len(own):
            ax.plot(own["effect"], own["cost"], marker, color=GREY, markersize=8, label=name)
    tags = [label(group) for group in frame["group"]]
    if max(map(len, tags)) > _LONGEST_TAG:
        for number, name in enumerate(tags, start=1):
            ax.plot([], [], " ", label=f"{number}: {name}")
        tags = [str(number + 1) for number in range(len(tags))]
    ax.margins(0.15)
    canvas.finish(ax, about, *_plane_scales(about), "Efficiency frontier")
    _tag(ax, list(zip(frame["effect"], frame["cost"], strict=True)), tags)
    return ax


def best(ax: Axes | None, about: About, frame: pd.DataFrame) -> Axes:
    lines = [
        (group_label(group), own[["wtp", "probability"]].to_numpy())
        for group, own in frame.groupby("group", sort=False)
    ]
    return _chances(ax, about, "Chance of being best", lines)
