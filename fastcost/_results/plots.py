"""What each kind of result draws on the `canvas`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ..kernels.arrays import Floats, Ints
from . import canvas
from .about import About, View
from .canvas import BAND_OPACITY, GREY, MOST_ROWS, GroupStyle, Scale, styled
from .estimands import ESTIMANDS, Estimand
from .format import label, p_value, percent, split
from .manuscript.figures import group_name, term_name, versus
from .rows import Points, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More points than a figure has pixels across add nothing but bytes.
_MOST_POINTS = 3000
#: A cost curve is drawn until it falls below this. A registry's dearest few would otherwise
#: squeeze everyone else into the left margin.
_LEAST_SHARE = 0.005

#: The share of a phase's place on the axis that its groups' bars fill.
_BARS_WIDTH = 0.75
#: Bars are light enough for their hatching and their intervals to show in grey.
_BAR_OPACITY = 0.5

#: For each standing, its marker and its name.
_OFF_FRONTIER = {"dominated": ("x", "Dominated"), "extended": ("+", "Dominated by extension")}
#: Names longer than this would cover the picture, so the points get numbers and a key.
_LONGEST_TAG = 14
#: A tag is tried in these directions from its point, the upper left first, which a frontier
#: leaves emptiest; and then further off, in steps of so many points.
_DIRECTIONS = ((-1, 1), (1, -1), (1, 1), (-1, -1), (0, 1), (0, -1), (-1, 0), (1, 0))
_STEP, _MOST_STEPS = 6, 12

#: More terms than this would fill a page. Those furthest from 0 are drawn.
_MOST_TERMS = 25
#: And so would more panels than this.
_MOST_PANELS = 12


def _in_legend(name: object) -> str:
    """A legend would leave out a name that starts with "_". The space is taken off again."""
    return f" {name}" if str(name).startswith("_") else str(name)


def _group_label(group: Any) -> str:
    return _in_legend(group_name(group))


def _row_label(row: Row) -> str:
    name = _group_label(row.group)
    if row.reference is not None:
        name = versus(name, row.reference)
    if row.category is not None:
        name += f", {row.category}"
    return name if row.q is None else f"{name}, q = {row.q:g}"


class Profile(NamedTuple):
    """One contrast's test statistic against the ratio."""

    row: Row
    ratios: Floats
    statistic: Floats


def _rows_scale(rows: Sequence[Row], of: int) -> Scale:
    what = "Group" if len(rows) == of else f"Group (the first {len(rows)} of {of:,} rows)"
    return Scale(what, names=[_row_label(row) for row in rows])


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
        style = GroupStyle.of(groups.index(row.group), len(groups))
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
        ax.plot(profile.ratios, profile.statistic, label=_row_label(profile.row), **style.line())
    ax.axhline(critical, color=GREY, linewidth=0.8, label=f"{percent(about.level)} critical value")
    ax.set_ylim(0, 3 * critical)
    name = "Test of the ratio of cost quantiles"
    return canvas.finish(ax, about, Scale("Ratio of quantiles"), Scale("χ² statistic"), name)


class CurveLayout(NamedTuple):
    axis: Literal["time", "cost"]
    x_label: str
    y_label: str
    stepped: bool = True  # whether the points are all of the curve's jumps


def _thinned(x: Floats) -> Ints:
    """Points evenly spread by rank and by value, so that neither the bulk nor the tail is lost."""
    order = np.argsort(x, kind="stable")
    if x.size <= _MOST_POINTS:
        return order
    by_rank = np.linspace(0, x.size - 1, _MOST_POINTS // 2).astype(np.int64)
    by_value = np.searchsorted(x[order], np.linspace(x.min(), x.max(), _MOST_POINTS // 2))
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
    ax.plot(x, survival, drawstyle=drawstyle, label=_group_label(curve.group), **line)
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
    x = Scale(layout.x_label)
    if layout.axis == "cost":
        x = canvas.money(layout.x_label, about.amount_unit)
    return canvas.finish(ax, about, x, Scale(layout.y_label, percent=True))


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


class WeightSpread(NamedTuple):
    group: Any
    times: Floats
    quantiles: Floats  # five at each time, of which the third is the median


def weights_over_time(
    ax: Axes | None, about: About, spreads: Sequence[WeightSpread], unit: str | None
) -> Axes:
    ax = canvas.axes(ax)
    for (group, times, (least, lower, median, upper, most)), style in styled(spreads):
        ax.fill_between(times, least, most, **style.band())
        ax.fill_between(times, lower, upper, **style.band())
        ax.plot(times, median, label=_in_legend(group), **style.line())
    ax.set_xlim(left=0)
    y = Scale("Weight (median, middle half, 1% to 99%)")
    return canvas.finish(ax, about, Scale(canvas.time_label(unit)), y)


def predicted(ax: Axes | None, about: About, frame: pd.DataFrame, unit: str | None) -> Axes:
    ax, profiles = canvas.axes(ax), list(frame.groupby("row"))
    for (_, own), style in styled(profiles):
        name = _in_legend(own["profile"].iloc[0])
        points = own[["time", "estimate", "lower", "upper"]].to_numpy().T
        _draw_over_time(ax, name, points, style, stepped=False)
    return _finish_over_time(ax, about, unit, ESTIMANDS["cumulative_cost"])


def coefficients(ax: Axes | None, about: About, rows: Sequence[Row]) -> Axes:
    """Of quantile regression: a panel for each term."""
    by_term = list(split(rows, lambda row: row.term).items())
    name = f"{about.name}, with {percent(about.level)} intervals"
    if len(by_term) > _MOST_PANELS:
        name += f" (the first {_MOST_PANELS} of {len(by_term):,} terms)"
    panels = canvas.panels(canvas.axes(ax), about, min(len(by_term), _MOST_PANELS), name)
    bare, y = replace(about, view=View(), design=""), canvas.money("Coefficient", about.amount_unit)
    for panel, (term, own) in zip(panels, by_term, strict=False):
        points = np.array(sorted((row.q, row.estimate, row.lower, row.upper) for row in own)).T
        _draw_over_time(panel, "", points, GroupStyle.of(0, 1), stepped=False)
        if term != "Intercept":
            panel.axhline(0, color=GREY, linewidth=0.8)
        panel.set_xlim(0, 1)
        scale = y if rows[0].ratio is None else Scale("Log ratio")
        canvas.finish(panel, bare, Scale("Quantile, q"), scale, term_name(str(term)))
    return panels[0]


def lorenz(
    ax: Axes | None, about: About, rows: Sequence[Row], tops: Floats, shares: Sequence[Floats]
) -> Axes:
    """Each group has its `shares` of cost at these `tops`."""
    ax, groups = canvas.axes(ax), split([r for r in rows if r.reference is None], lambda r: r.group)
    for ((group, own), curve), style in styled(list(zip(groups.items(), shares, strict=True))):
        ax.plot(1 - tops, 1 - curve, label=_group_label(group), **style.line())
        x, y, lower, upper = 1 - np.array([(r.top, r.estimate, r.lower, r.upper) for r in own]).T
        ax.vlines(x, lower, upper, color=style.colour)
        ax.plot(x, y, style.marker, color=style.colour, markerfacecolor="white")
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, label="If all cost the same")
    subjects = Scale("Share of subjects, from the cheapest up", percent=True)
    return canvas.finish(ax, about, subjects, Scale("Their share of all cost", percent=True))


def series(
    ax: Axes | None, about: About, groups: Sequence[Sequence[Row]], time_unit: str | None
) -> Axes:
    """`groups` has the rows of each."""
    ax, kind = canvas.axes(ax), groups[0][0].kind
    for rows, style in styled(groups):
        points = np.array([(row.time, row.estimate, row.lower, row.upper) for row in rows]).T
        _draw_over_time(ax, _group_label(rows[0].group), points, style, stepped=kind.per_period)
    return _finish_over_time(ax, about, time_unit, kind)


def phases(ax: Axes | None, about: About, groups: Sequence[Sequence[Row]], per: str | None) -> Axes:
    ax = canvas.axes(ax)
    width, places = _BARS_WIDTH / len(groups), np.arange(len(groups[0]))
    for rows, style in styled(groups):
        x = places + width * (style.place - (len(groups) - 1) / 2)
        estimate, lower, upper = np.array([(r.estimate, r.lower, r.upper) for r in rows]).T
        name = _group_label(rows[0].group) if len(groups) > 1 else None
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
            shown, spread = slice(1, _MOST_POINTS + 1), "bootstrap replicates"
            dots = (cloud.effect[shown], cloud.cost[shown])
            ax.scatter(*dots, 12, style.colour, marker=style.marker, alpha=0.35, linewidths=0)
        else:
            ellipse = _ellipse(cloud, about.level)
            ax.fill(*ellipse, **style.band())
            ax.plot(*ellipse, color=style.colour, linestyle=style.dashes, linewidth=1)
        line |= {"markevery": [1], "markersize": 7, "markeredgecolor": "black"}
        ax.plot([0, cloud.effect[0]], [0, cloud.cost[0]], label=_row_label(cloud.row), **line)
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
    y = Scale(what, percent=True)
    return canvas.finish(ax, about, x, y, "Cost-effectiveness acceptability")


def acceptability(ax: Axes | None, about: About, rows: Sequence[Row]) -> Axes:
    lines = [
        (name, np.array([(row.wtp, row.acceptability) for row in own]))
        for name, own in split(rows, _row_label).items()
    ]
    return _chances(ax, about, "Confidence that net benefit is positive", lines)


def _tag(ax: Axes, places: Sequence[tuple[float, float]], tags: Sequence[str]) -> None:
    """Each tag goes to the nearest spot in the axes that covers no point and no other tag."""
    from matplotlib.transforms import Affine2D, Bbox

    ax.figure.figure.draw_without_rendering()  # Only then is the layout known.
    to_points = Affine2D().scale(canvas.POINTS_PER_INCH / ax.figure.dpi)
    points, frame = (ax.transData + to_points).transform(places), ax.bbox.transformed(to_points)
    taken = [Bbox([point, point]).padded(_STEP - 1) for point in points]
    for place, point, tag in zip(places, points, tags, strict=True):
        width = canvas.width_of(tag, canvas.TEXT_SIZE) * canvas.POINTS_PER_INCH
        half = np.array([width, canvas.TEXT_SIZE]) / 2
        for steps, direction in itertools.product(range(1, _MOST_STEPS), _DIRECTIONS):
            offset = (half + steps * _STEP) * direction
            box = Bbox([point + offset - half, point + offset + half])
            inside = frame.contains(*box.min) and frame.contains(*box.max)
            if inside and not box.count_overlaps(taken):
                break
        taken.append(box.padded(2))
        leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5} if steps > 1 else None
        text = ax.annotate(canvas.plain_text(tag), place, offset, "data", "offset points", leader)
        text.set(ha="center", va="center", in_layout=False)


def frontier(ax: Axes | None, about: About, frame: pd.DataFrame) -> Axes:
    ax, efficient = canvas.axes(ax), frame[frame["dominance"].isna()]
    ax.plot(efficient["effect"], efficient["cost"], label="Frontier", **GroupStyle.of(0, 1).line(1))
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
        (_group_label(group), own[["wtp", "probability"]].to_numpy())
        for group, own in frame.groupby("group", sort=False)
    ]
    return _chances(ax, about, "Chance of being best", lines)


class Scores(NamedTuple):
    """One group's chances of being in a group, its own or another."""

    chance_of: Any
    group: Any
    quantiles: Floats
    shares: Floats  # in equal steps from a chance of 0 to one of 1


def differences(ax: Axes | None, about: About, frame: pd.DataFrame, negligible: float) -> Axes:
    """A row for each term, with marks for each pair of groups."""
    sizes = (
        frame.filter(["before", "after"]).abs().max(axis=1).groupby(frame["term"], sort=False).max()
    )
    terms = sizes.nlargest(_MOST_TERMS).index.tolist()
    what = "Standardised difference"
    if len(terms) < len(sizes):
        what += f" (the {len(terms)} largest of {len(sizes):,} terms)"
    if len(frame) > len(sizes):
        what += ", for each pair of groups"
    ax, drawn = canvas.axes(ax), frame[frame["term"].isin(terms)]
    rows = [terms.index(term) for term in drawn["term"]]
    if twice := "before" in frame:
        ax.plot(drawn["before"], rows, "o", color=GREY, markerfacecolor="white", label="Before")
    ax.plot(drawn["after"], rows, "s", color=GroupStyle.of(0, 1).colour, label="After" * twice)
    within = f"Within ±{negligible:g}"
    ax.axvspan(-negligible, negligible, color=GREY, alpha=BAND_OPACITY, linewidth=0, label=within)
    ax.axvline(0, color=GREY, linewidth=0.8)
    names = list(map(term_name, terms))
    return canvas.finish(ax, about, Scale(what), Scale("Term", names=names))


def overlap(ax: Axes | None, about: About, scores: Sequence[Scores]) -> Axes:
    """With more than two groups, the score on which they overlap least."""
    by_score = split(scores, lambda own: own.chance_of)
    scores = min(by_score.values(), key=lambda same: np.min([own.shares for own in same], 0).sum())
    what = f"Chance of being in group {scores[0].chance_of}"
    if len(by_score) > 1:
        what += ", the score with the least overlap"
    ax = canvas.axes(ax)
    for own, style in styled(scores):
        edges = np.linspace(0, 1, own.shares.size + 1)
        x, y = np.repeat(edges, 2)[1:-1], np.repeat(own.shares, 2)
        ax.fill_between(x, y, **style.band())
        ax.plot(x, y, label=_group_label(own.group), **style.line())
    ax.set_xlim(0, 1)
    ax.set_ylim(bottom=0)
    shares = Scale("Share of the group, before balancing", percent=True)
    return canvas.finish(ax, about, Scale(what), shares)
