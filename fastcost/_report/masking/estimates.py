"""What estimates would tell of a few patients: means and what is made of them, quantiles, curves.

A mean's parts by time and category add up to it, and so invite subtraction. The points of quantiles
and curves are patients' own costs and times, so they are given at round numbers.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._data.histories import cut, totals_of
from ..._economics.results import Icer
from ..._means.change import baseline_costs
from ..._results.results import Curve, Estimate, Result
from ..._results.rows import Points, Row
from ...kernels.arrays import Floats
from ..disclosure import Shown, named, with_rows
from .patients import Patients

#: Two sums that differ by no more than this share are the same.
_ROUNDING = 1e-12
_Result = TypeVar("_Result", bound=Result)

#: The significant digits of a quantile: far finer than its interval, and far coarser than a cent.
_DIGITS = 3
#: A ratio's limits have no more decimals than this, which is about as coarse as the quantiles.
_RATIO_PLACES = 2
#: Follow-up is cut into at most this many steps: enough for a curve's shape, too few for a day.
_MOST_TIME_STEPS = 25
#: A curve's shares keep this many decimals, which is all that a picture can show.
_SHARE_PLACES = 3


def _involves(row: Row, labels: Sequence[object]) -> bool:
    return row.group in labels or (row.reference is not None and row.reference in labels)


def _without_groups(
    result: Estimate,
    labels: Sequence[object],
    why: str,
    rest: Shown[Sequence[Row]] | None = None,
) -> Shown[Estimate]:
    """`rest` is what other rules have left of the result's rows, if they have taken any."""
    rest = rest or Shown(result._rows)
    rows = [row for row in rest.part or () if not _involves(row, labels)]
    if isinstance(result, Icer):
        clouds = [cloud for cloud in result._clouds if not _involves(cloud.row, labels)]
        result = replace(result, _clouds=clouds)
    reasons = [f"Withheld for {named(labels)}: {result._about.name}. {why}"] if labels else []
    return with_rows(result, rows, [*reasons, *rest.reasons])


def masked_costs(
    result: Estimate, patients: Patients, rest: Shown[Sequence[Row]] | None = None
) -> Shown[Estimate]:
    why = f"It would tell the costs of {patients.rules.few} patients."
    return _without_groups(result, patients.telling_costs, why, rest)


def masked_changes(result: Estimate, patients: Patients, column: str | None) -> Shown[Estimate]:
    """Means, with any changes from the baseline in this column."""
    if column is None:
        return masked_costs(result, patients)
    before, rules = baseline_costs(patients.data, column), patients.rules
    if not any(rules.mean_tells(group.of(before), usual=0) for group in patients.groups):
        return masked_costs(result, patients)
    kept = [row for row in result._rows if row.kind.scale == "mean_cost"]
    reason = f"Withheld: the baseline and the change, which would tell of {rules.few} patients."
    return masked_costs(result, patients, Shown(kept, [reason]))


def masked_rates(result: Estimate, patients: Patients) -> Shown[Estimate]:
    """Beside a mean, a rate gives the time of the dead and the cost of the censored."""
    labels = list(patients.telling_costs)
    for group in patients.groups:
        ended_early = group.follow_up.time < patients.data.settings.horizon
        counts = (ended_early, group.follow_up.died, ~group.follow_up.complete)
        if patients.rules.small(*map(np.count_nonzero, counts)):
            labels.append(group.label)
    why = f"It would tell the costs or the times of {patients.rules.few} patients."
    return _without_groups(result, list(dict.fromkeys(labels)), why)


def masked_dropout(result: Estimate, patients: Patients) -> Shown[Estimate]:
    """A hazard ratio compares those who left with those who stayed, so both must be many."""
    model, rules = patients.data.dropout, patients.rules
    assert model is not None
    terms, tells = model.matrix, False
    columns = [*terms.values.T]
    for others in terms.bases.values():
        columns.append(1 - terms.values[:, list(map(terms.names.index, others))].sum(axis=1))
    for group in patients.groups:
        left = model.follow_up.dropped[group.rows]
        for rows in (group.rows[left], group.rows[~left]):
            tells |= not rules.enough(rows.size)
            tells |= any(rules.mean_tells(column[rows], usual=0) for column in columns)
    return _whole(result, patients, of_groups=False, of_model=tells)


def masked_effects(result: Estimate, patients: Patients) -> Shown[Estimate]:
    why = f"It would tell the effects, or the times of death, of {patients.rules.few} patients."
    return _without_groups(result, patients.telling_effects, why)


def masked_cost_effectiveness(result: Estimate, patients: Patients) -> Shown[Estimate]:
    labels = dict.fromkeys(patients.telling_costs + patients.telling_effects)
    return _without_groups(result, list(labels), "It would give a mean that is withheld.")


def _whole(result: _Result, patients: Patients, of_groups: bool, of_model: bool) -> Shown[_Result]:
    if not (of_groups or of_model):
        return Shown(result)
    why = "It rests on every group, and so on a mean that is withheld."
    if not of_groups:
        why = (
            f"A term of the model would tell of {patients.rules.few} patients. Merge its levels, "
            "or leave it out."
        )
    return Shown(None, [f"Withheld: {result._about.name}. {why}"])


def masked_modelled_costs(result: _Result, patients: Patients) -> Shown[_Result]:
    return _whole(result, patients, bool(patients.telling_costs), patients.model_tells_costs)


def masked_joint(result: _Result, patients: Patients) -> Shown[_Result]:
    """Of costs and effects, where each figure rests on all groups, as a ranking does."""
    of_groups = bool(patients.telling_costs or patients.telling_effects)
    of_model = patients.model_tells_costs or patients.model_tells_effects
    return _whole(result, patients, of_groups, of_model)


def _tells(patients: Patients, amounts: Floats, until: float = np.inf) -> bool:
    """In any group whose mean is shown. All lose the same lines, so that contrasts stay."""
    return any(patients.part_tells(group, amounts, until) for group in patients.with_means)


def masked_cumulative(result: Estimate, patients: Patients) -> Shown[Estimate]:
    """Any two points of the curve give the period between them, and the last is the mean."""
    rows, data, horizon = result._rows, patients.data, patients.data.settings.horizon
    assert data.costs.histories is not None
    times = sorted({row.time or 0.0 for row in rows} - {horizon})
    costs_by = {0.0: np.zeros(data.size)}
    for time in times:
        so_far = totals_of(cut(data.costs.histories, time))
        periods = (_between(earlier, so_far) for earlier in costs_by.values())
        if any(_tells(patients, period, time) for period in periods):
            continue
        if not _tells(patients, _between(so_far, data.costs.total)):
            costs_by[time] = so_far
    withheld = set(times) - set(costs_by)
    if not withheld:
        return masked_costs(result, patients)
    reason = (
        f"Withheld: the times at which a period would give the costs of {patients.rules.few} "
        "patients."
    )
    kept = [row for row in rows if row.time not in withheld]
    return masked_costs(result, patients, Shown(kept, [reason]))


def _between(earlier: Floats, later: Floats) -> Floats:
    difference = later - earlier
    difference[np.isclose(earlier, later, rtol=_ROUNDING, atol=0)] = 0
    return _alike(difference)


def _alike(amounts: Floats) -> Floats:
    """Without the last bits, in which sums of equal costs differ."""
    return amounts.astype(np.float32).astype(np.float64)


def _withheld_categories(patients: Patients) -> set[str]:
    """Those that tell, and then the smallest others, until what they cost together does not."""
    rules, sizes = patients.rules, {}
    withheld, together = set(), np.zeros(patients.data.size)
    for name, histories in patients.data.categories.items():
        amounts = totals_of(histories)
        payers = [np.count_nonzero(group.of(amounts)) for group in patients.groups]
        if rules.small(*payers) or _tells(patients, _alike(amounts)):
            withheld.add(name)
            together += amounts
        elif amounts.any():
            sizes[name] = float(np.abs(amounts).sum())

    def rest_tells(_: str) -> bool:
        return len(withheld) == 1 or _tells(patients, _alike(together))

    for name in itertools.takewhile(rest_tells, sorted(sizes, key=sizes.__getitem__)):
        withheld.add(name)
        together += totals_of(patients.data.categories[name])
    return withheld


def masked_categories(result: Estimate, patients: Patients) -> Shown[Estimate]:
    """A category goes with its name, which may be a rare disease's."""
    withheld = _withheld_categories(patients)
    if not withheld:
        return masked_costs(result, patients)
    reason = (
        f"Withheld: the categories that would give the costs of {patients.rules.few} patients, "
        "and enough others that they do not follow from the whole. So the lines do not add up."
    )
    kept = [row for row in result._rows if row.category not in withheld]
    kept = kept if any(row.category for row in kept) else []
    return masked_costs(result, patients, Shown(kept, [reason]))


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
    if patients.entangled:
        return _coarse(curve, "the survival curve", [], patients)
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
        if patients.entangled or patients.rules.small(group.size - ranked.size):
            continue  # The steps' heights would give the number who are complete.
        ladder = _cost_ladder(ranked)
        beyond = ranked.size - np.searchsorted(ranked, ladder, side="right")
        rungs = patients.rules.spaced(ladder, ranked, np.zeros(0), beyond)
        if rungs.size > 1:
            coarse.append(_at(points, rungs))
    return _coarse(curve, "the cost curve", coarse, patients)
