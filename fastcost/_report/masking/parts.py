"""The parts of a mean cost, by time and by category. They add up to it, and invite subtraction."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._data.histories import cut, totals_of
from ..._results.rows import Row
from ...kernels.arrays import Floats
from .patients import Patients
from .shown import Shown

#: Two sums that differ by no more than this share are the same.
_ROUNDING = 1e-12


def _tells(patients: Patients, amounts: Floats, until: float = np.inf) -> bool:
    """In any group whose mean is shown. All lose the same lines, so that contrasts stay."""
    return any(patients.part_tells(group, amounts, until) for group in patients.with_means)


def allowed_times(rows: Sequence[Row], patients: Patients) -> Shown[Sequence[Row]]:
    """Any two points of the curve give the period between them, and the last is the mean."""
    data, horizon = patients.data, patients.data.settings.horizon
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
        return Shown(rows)
    reason = (
        f"Withheld: the times at which a period would give the costs of {patients.rules.few} "
        "patients."
    )
    return Shown([row for row in rows if row.time not in withheld], [reason])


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


def allowed_categories(rows: Sequence[Row], patients: Patients) -> Shown[Sequence[Row]]:
    """A category goes with its name, which may be a rare disease's."""
    withheld = _withheld_categories(patients)
    if not withheld:
        return Shown(rows)
    reason = (
        f"Withheld: the categories that would give the costs of {patients.rules.few} patients, "
        "and enough others that they do not follow from the whole. So the lines do not add up."
    )
    kept = [row for row in rows if row.category not in withheld]
    return Shown(kept if any(row.category for row in kept) else [], [reason])
