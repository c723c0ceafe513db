"""What the groups' baseline would tell of a few patients."""

from collections.abc import Sequence

import numpy as np

from ..._design.differences import effective_size
from ..._inference.group import Group
from ...kernels.arrays import Floats, Ints
from ..baseline import Baseline, Variable
from ..disclosure import Disclosure
from .patients import Patients
from .shown import Shown

#: The size of a group, its mean and its deviation give the counts of so many distinct values.
_SOLVED_VALUES = 3


def _number_tells(values: Floats, weights: Floats, rules: Disclosure) -> bool:
    counts = np.unique(values, return_counts=True)[1]
    if counts.size <= _SOLVED_VALUES and rules.small(*counts):
        return True
    carrying = weights[values != 0]
    carried_by_few = carrying.size > 0 and rules.small(effective_size(carrying))
    return carried_by_few or rules.mean_tells(values, usual=0)


def _nearly_nested(one: Ints, other: Ints, rules: Disclosure) -> bool:
    """Whether a level lies within one of the other, and their counts would give the few between."""
    crossed = np.zeros((one.max() + 1, other.max() + 1), np.int64)
    np.add.at(crossed, (one, other), 1)
    only_one = crossed.sum(axis=1, keepdims=True) - crossed
    only_other = crossed.sum(axis=0, keepdims=True) - crossed
    nested = (crossed > 0) & ((only_one == 0) | (only_other == 0))
    return rules.small(*(only_one + only_other)[nested])


def _tells(
    variable: Variable, group: Group, weights: Floats, counted: Sequence[Ints], rules: Disclosure
) -> bool:
    """`counted` has the codes of all else whose counts the page gives."""
    own = group.of(variable.values)
    if variable.levels is None:
        return _number_tells(own, group.of(weights), rules)
    if rules.small(*np.bincount(own)):
        return True
    return any(_nearly_nested(own, group.of(other), rules) for other in counted)


def _weights_tell(weights: Floats, rules: Disclosure) -> bool:
    """They leave a mean to few, or a weighted share beside its count would count the odd ones."""
    size = round(effective_size(weights), 1)
    return rules.small(size, weights.size - size)


def masked_baseline(baseline: Baseline, patients: Patients) -> Shown[Baseline]:
    """A variable goes whole, since its other levels would leave the rare one by subtraction."""
    rules, data, reasons = patients.rules, patients.data, []
    if any(_weights_tell(group.of(baseline.weights), rules) for group in patients.groups):
        baseline = baseline._replace(weights=np.ones(data.size), weighted_by=None)
        reasons.append(
            f"The baseline is not weighted, since that would tell of {rules.few} patients."
        )
    complete = data.follow_up.complete.astype(np.int64)
    counted, kept, withheld = [complete, complete + data.follow_up.died], [], []
    for variable in baseline.variables:
        if any(_tells(variable, g, baseline.weights, counted, rules) for g in patients.groups):
            withheld.append(variable.name)
            continue
        kept.append(variable)
        if variable.levels is not None:
            counted.append(variable.values)
    if withheld:
        reasons.append(
            f"Withheld: {', '.join(withheld)}, in which {rules.few} patients of a group stand out."
        )
    return Shown(baseline._replace(variables=kept) if kept else None, reasons)
