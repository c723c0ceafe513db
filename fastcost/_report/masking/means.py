"""Means of costs and effects, what is made of them, and a mean's parts by time and category.

The parts add up to the mean, and so invite subtraction.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._data.histories import cut, totals_of
from ..._economics.results import Icer
from ..._results.results import Estimate, Result
from ..._results.rows import Row
from ...kernels.arrays import Floats
from ..disclosure import Shown, named, with_rows
from .patients import Patients

#: Two sums that differ by no more than this share are the same.
_ROUNDING = 1e-12
_Result = TypeVar("_Result", bound=Result)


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
