"""Quantiles and curves, whose points are patients' own costs and times, at round numbers."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._results.results import Curve, Estimate
from ..._results.rows import Points, Row
from ...kernels.arrays import Floats
from ..disclosure import Shown, named, with_rows
from .patients import Patients

#: The significant digits of a quantile: far finer than its interval, and far coarser than a cent.
_DIGITS = 3
#: A ratio's limits have no more decimals than this, which is about as coarse as the quantiles.
_RATIO_PLACES = 2
#: Follow-up is cut into at most this many steps: enough for a curve's shape, too few for a day.
_MOST_TIME_STEPS = 25
#: A curve's shares keep this many decimals, which is all that a picture can show.
_SHARE_PLACES = 3


def _allowed(rows: Sequence[Row], patients: Patients) -> dict[tuple[object, float | None], Row]:
    """By group and q. Of two that are close, the one nearer to the median stays."""
    allowed, rules = {}, patients.rules
    costs: dict[object, list[float]] = {group: [] for group in patients.ranked}
    for row in sorted(rows, key=lambda row: abs((row.q or 0) - 0.5)):
        ranked, others = patients.ranked[row.group], costs[row.group]
        if not rules.enough(ranked.size) or rules.extreme(row.estimate, ranked):
            continue
        if not any(rules.close(row.estimate, other, ranked) for other in others):
            others.append(row.estimate)
            allowed[row.group, row.q] = row
    return allowed


def _extreme_limits(row: Row, patients: Patients) -> list[str]:
    limits = {"lower": row.lower, "upper": row.upper}
    ranked = patients.ranked[row.group]
    return [side for side, cost in limits.items() if patients.rules.extreme(cost, ranked)]


def masked_quantiles(result: Estimate, patients: Patients) -> Shown[Estimate]:
    own = [row for row in result._rows if row.reference is None]
    allowed, few = _allowed(own, patients), patients.rules.few
    rows, any_blank = [], False
    for row in result._rows:
        other, base = allowed.get((row.group, row.q)), allowed.get((row.reference, row.q))
        if other is None or (base is None and row.reference is not None):
            continue
        blank = _extreme_limits(other, patients)
        if row.reference is None or base is None:
            row = _around(row, _rounded(row.estimate))
        else:
            row = _rounded_contrast(row, other.estimate, base.estimate)
            if blank or _extreme_limits(base, patients):
                blank = ["lower", "upper"]
        lower = math.nan if "lower" in blank else row.lower
        upper = math.nan if "upper" in blank else row.upper
        rows.append(replace(row, lower=lower, upper=upper))
        any_blank = any_blank or bool(blank)
    reasons = []
    for group in patients.ranked:
        shares = [r.q for r in own if r.group == group and (group, r.q) not in allowed]
        if shares:
            reasons.append(
                f"Withheld: the quantiles of {named([group])} at q = "
                f"{', '.join(f'{q:g}' for q in shares)}, with any contrasts. There are "
                f"{few} complete patients beyond each, or between it and another."
            )
    if any_blank:
        reasons.append(
            f"A limit that is not given is withheld: {few} complete patients lie beyond."
        )
    return with_rows(result, rows, reasons)


def _places(value: float) -> int:
    """The decimal places that leave `_DIGITS` digits; below 0 for tens, hundreds and so on."""
    exponent = int(f"{value:.{_DIGITS - 1}e}".split("e")[1])
    return _DIGITS - 1 - exponent


def _rounded(value: float, most_places: int | None = None) -> float:
    if not math.isfinite(value):
        return value
    places = _places(value)
    if most_places is not None:
        places = min(places, most_places)
    return round(float(value), places)


def _around(row: Row, estimate: float, most_places: int | None = None) -> Row:
    """The row with this estimate, and with the rest rounded."""
    lower, upper = row.lower, row.upper
    if math.isfinite(row.se) and math.isclose(row.estimate - lower, upper - row.estimate):
        # The middle of a symmetric interval would give the estimate's further digits.
        shift = estimate - row.estimate
        lower, upper = lower + shift, upper + shift
    lower, upper = _rounded(lower, most_places), _rounded(upper, most_places)
    se = _rounded(row.se)
    return replace(row, estimate=estimate, se=se, lower=lower, upper=upper, replicates=None)


def _rounded_contrast(row: Row, other: float, base: float) -> Row:
    """A ratio or a difference, worked out from the rounded quantiles so that it adds no digit."""
    if not math.isfinite(row.estimate):
        return _around(row, row.estimate)
    other, base = _rounded(other), _rounded(base)
    if row.kind.contrast == "ratio":
        return _around(row, _rounded(other / base), _RATIO_PLACES)
    return _around(row, other - base, _places(max(abs(other), abs(base))))


def _time_ladder(horizon: float) -> Floats:
    """Multiples of a round step, and the horizon. They owe nothing to the data."""
    least = horizon / _MOST_TIME_STEPS
    steps = 10.0 ** math.floor(math.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return np.append(step * np.arange(1, math.ceil(horizon / step)), horizon)


def _cost_ladder(costs: Floats) -> Floats:
    """Zero, and every number of two significant digits in the powers of ten that the costs span."""
    sizes = np.abs(costs[costs != 0])
    if not sizes.size:
        return np.zeros(1)
    lowest, highest = np.floor(np.log10([sizes.min(), sizes.max()]))
    rungs = np.outer(10.0 ** np.arange(lowest - 1, highest), np.arange(10, 100)).ravel()
    return np.concatenate([-rungs[::-1], [0.0], rungs])


def _at(curve: Points, rungs: Floats) -> Points:
    """Only what is drawn, and only at the rungs."""
    steps = curve.take(np.searchsorted(curve.x, rungs, side="right") - 1)
    survival, lower, upper = np.round([steps.survival, steps.lower, steps.upper], _SHARE_PLACES)
    return Points(curve.group, rungs, survival, np.full(rungs.size, np.nan), lower, upper)


def _from_the_start(curve: Points) -> Points:
    survival, lower, upper = (np.append(1, v) for v in (curve.survival, curve.lower, curve.upper))
    se = np.append(np.nan, curve.se)
    return Points(curve.group, np.append(0, curve.x), survival, se, lower, upper)


def _coarse(curve: Curve, what: str, own: list[Points], patients: Patients) -> Shown[Curve]:
    drawn = [points.group for points in own]
    reasons = []
    if lacking := [group.label for group in patients.groups if group.label not in drawn]:
        reasons.append(
            f"Withheld: {what} of {named(lacking)}, from which a count of {patients.rules.few} "
            "patients would follow."
        )
    if not own:
        return Shown(None, reasons)
    layout = curve._layout._replace(stepped=False)
    return Shown(replace(curve, _curves=own, _layout=layout), reasons)


def masked_survival(curve: Curve, patients: Patients) -> Shown[Curve]:
    horizon = patients.data.settings.horizon
    ladder, coarse = _time_ladder(horizon), []
    for group, points in zip(patients.groups, curve._curves, strict=True):
        time, died, complete = group.follow_up.time, group.follow_up.died, group.follow_up.complete
        ends = np.where(~died & (time == horizon), np.inf, time)[complete]
        beyond = ends.size - np.searchsorted(np.sort(ends), ladder, side="right")
        rungs = patients.rules.spaced(ladder, time[died], time[~complete], beyond)
        if rungs.size:
            coarse.append(_from_the_start(_at(points, rungs)))
    return _coarse(curve, "the survival curve", coarse, patients)


def masked_cost_survival(curve: Curve, patients: Patients) -> Shown[Curve]:
    coarse = []
    for group, points in zip(patients.groups, curve._curves, strict=True):
        ranked = patients.ranked[group.label]
        if patients.rules.small(group.size - ranked.size):
            continue  # The steps' heights would give the number who are complete.
        ladder = _cost_ladder(ranked)
        beyond = ranked.size - np.searchsorted(ranked, ladder, side="right")
        rungs = patients.rules.spaced(ladder, ranked, np.zeros(0), beyond)
        if rungs.size > 1:
            coarse.append(_at(points, rungs))
    return _coarse(curve, "the cost curve", coarse, patients)
