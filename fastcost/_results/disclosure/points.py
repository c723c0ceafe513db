"""Quantiles and curves, whose points are patients' own costs and times, at round numbers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...kernels.arrays import Floats
from ..rows import Points, Row
from .patients import Patients, People
from .rule import Rule, coarse, places_of, stops

#: A ratio's limits have no more decimals than this, which is about as coarse as the quantiles.
_RATIO_PLACES = 2
#: Follow-up is cut into at most this many steps: enough for a curve's shape, too few for a day.
_MOST_TIME_STEPS = 25
#: A coarse curve looks smooth with this many points, and a picture shows so many decimals.
_MOST_POINTS, _SHARE_PLACES = 60, 3


def _ranked(group: People, patients: Patients) -> Floats:
    """The costs of the complete."""
    return np.sort(patients.outcomes["cost"]()[0].values[group.rows[group.complete]])


def _apart(cost: float, other: float, ranked: Floats, rule: Rule) -> bool:
    """Whether enough of the `ranked` costs separate two costs or, if they are one, share it."""
    if cost == other:
        return bool(np.count_nonzero(ranked == cost) >= rule.least)
    return bool(np.ptp(np.searchsorted(ranked, [cost, other], side="right")) >= rule.least)


def around(row: Row, estimate: float, most_places: float = math.inf) -> Row:
    """The row with this estimate, and with the rest rounded."""
    lower, upper = row.lower, row.upper
    if math.isfinite(row.se) and math.isclose(row.estimate - lower, upper - row.estimate):
        # The middle of a symmetric interval would give the estimate's further digits.
        lower, upper = lower + estimate - row.estimate, upper + estimate - row.estimate
    lower, upper = coarse(lower, most_places), coarse(upper, most_places)
    return replace(row, estimate=estimate, se=coarse(row.se), lower=lower, upper=upper)


def _contrast(row: Row, other: Row, base: Row) -> Row:
    """Worked out from the rounded quantiles, so that it adds no digit."""
    if not math.isfinite(row.estimate):
        row = around(row, row.estimate)
    elif row.kind.contrast == "ratio":
        row = around(row, coarse(other.estimate / base.estimate), _RATIO_PLACES)
    else:
        places = places_of(max(abs(other.estimate), abs(base.estimate)))
        row = around(row, other.estimate - base.estimate, places)
    limits = (other.lower, other.upper, base.lower, base.upper)
    return replace(row, lower=math.nan, upper=math.nan) if np.isnan(limits).any() else row


def quantiles(rows: Sequence[Row], patients: Patients, rule: Rule) -> list[Row]:
    """Of two that are close, the one nearer to the median stays. A withheld limit is NaN."""
    shown = {}
    for group in patients.groups:
        ranked, costs = _ranked(group, patients), list[float]()
        own = [row for row in rows if row.reference is None and row.group == group.label]
        for row in sorted(own, key=lambda row: abs((row.q or 0) - 0.5)):
            if ranked.size < rule.least or rule.extreme(row.estimate, ranked):
                continue
            if all(_apart(row.estimate, other, ranked, rule) for other in costs):
                costs.append(row.estimate)
                limits = {"lower": row.lower, "upper": row.upper}
                blank: Any = {
                    side: math.nan for side in limits if rule.extreme(limits[side], ranked)
                }
                shown[row.group, row.q] = replace(around(row, coarse(row.estimate)), **blank)
    kept = []
    for row in rows:
        other, base = shown.get((row.group, row.q)), shown.get((row.reference, row.q))
        if other and (base or row.reference is None):
            kept.append(
                _contrast(row, other, base) if base and row.reference is not None else other
            )
    return kept


def _time_ladder(horizon: float) -> Floats:
    """Multiples of a round step, and the horizon. They owe nothing to the data."""
    least = horizon / _MOST_TIME_STEPS
    steps = 10.0 ** math.floor(math.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return np.append(step * np.arange(1, math.ceil(horizon / step)), horizon)


def _cost_ladder(costs: Floats) -> Floats:
    """Zero, and every number of two significant digits in the powers of ten that the costs span."""
    sizes = np.abs(costs[costs != 0])
    lowest, highest = np.floor(np.log10([sizes.min(initial=1), sizes.max(initial=1)]))
    rungs = np.outer(10.0 ** np.arange(lowest - 1, highest), np.arange(10, 100)).ravel()
    return np.concatenate([-rungs[::-1], [0.0], rungs])


def _at_rungs(
    curve: Points, ladder: Floats, falls: Floats, lost: Floats, beyond: Floats, rule: Rule
) -> Points:
    """Those from which no small count follows. Patients make the curve fall at `falls`, are
    censored at `lost`, and are known to be complete up to `beyond`."""
    fallen, gone, ended = (
        np.append(np.searchsorted(np.sort(own), ladder, side="right"), 0)
        for own in (falls, lost, beyond)
    )
    least = max(rule.least, falls.size // _MOST_POINTS)

    def allowed(last: int, j: int) -> bool:
        counts = (gone[j] - gone[last], falls.size - fallen[j], lost.size - gone[j])
        enough = fallen[j] - fallen[last] >= least and beyond.size - ended[j] >= rule.least
        return bool(enough) and not rule.small(*counts)

    rungs = ladder[stops(-1, range(ladder.size), allowed)[1:]]
    steps = curve.take(np.searchsorted(curve.x, rungs, side="right") - 1)
    survival, lower, upper = np.round([steps.survival, steps.lower, steps.upper], _SHARE_PLACES)
    return Points(curve.group, rungs, survival, np.full(rungs.size, np.nan), lower, upper)


def over_time(curve: Points, group: People, patients: Patients, rule: Rule) -> Points:
    time, died, complete, horizon = group.time, group.died, group.complete, patients.horizon
    ends = np.where(~died & (time == horizon), np.inf, time)[complete]
    found = _at_rungs(curve, _time_ladder(horizon), time[died], time[~complete], ends, rule)
    at_entry = zip((0, 1, np.nan, 1, 1), found[1:6], strict=True)
    return Points(curve.group, *(np.append(*own) for own in at_entry)) if found.x.size else found


def over_cost(
    curve: Points, group: People, patients: Patients, rule: Rule, *, asked: bool
) -> Points:
    ranked, curve = _ranked(group, patients), curve.take(np.argsort(curve.x))
    ladder = curve.x if asked else _cost_ladder(ranked)
    if rule.small(group.rows.size - ranked.size):  # The steps' heights would count the complete.
        ladder = ladder[:0]
    return _at_rungs(curve, ladder, ranked, np.zeros(0), ranked, rule)
