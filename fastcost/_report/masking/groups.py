"""What the groups' baseline, follow-up and balance would tell of a few patients."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._cohort.balance import Balance
from ..._design.differences import effective_size
from ..._inference.group import Group
from ..._results.format import Grid
from ..._results.rows import Count
from ...kernels.arrays import Floats, Ints
from ..disclosure import HIDDEN, Disclosure, Shown, with_hidden
from ..subjects import FollowUpCells, GroupsAtBaseline, Variable
from .patients import Patients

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


def masked_baseline(baseline: GroupsAtBaseline, patients: Patients) -> Shown[GroupsAtBaseline]:
    """A variable goes whole, since its other levels would leave the rare one by subtraction."""
    rules, data, reasons = patients.rules, patients.data, []
    # Weights may leave a mean to few, or a weighted share beside its count may count the odd ones.
    weights = (group.of(baseline.weights) for group in patients.groups)
    if any(rules.size_tells(effective_size(own), own.size) for own in weights):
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


def masked_follow_up(
    columns: Sequence[FollowUpCells],
    patients: Patients,
    counts: Sequence[Count],
    died: Sequence[int],
) -> Shown[Sequence[FollowUpCells]]:
    rules, masked = patients.rules, []
    for column, count, dead in zip(columns, counts, died, strict=True):
        hidden, size = ["largest_weight"], count.effective_size
        if rules.small(count.complete, count.subjects - count.complete):
            hidden += ["complete", "censored", "died", "alive"]
        if rules.small(dead, count.complete - dead):
            hidden += ["died", "alive"]
        if size is not None and rules.size_tells(size, count.subjects):
            hidden.append("effective_size")
        masked.append(column._replace(**dict.fromkeys(hidden, HIDDEN)))
    reason = "The largest weight is hidden, since counts follow from it."
    if any(column.died == HIDDEN for column in masked):
        reason += f" A hidden count is {rules.few}, or would leave one that is."
    if any(column.effective_size == HIDDEN for column in masked):
        reason += f" A hidden effective size is {rules.few}, or is that near to the subjects."
    return Shown(masked, [reason])


def masked_differences(balance: Balance, patients: Patients) -> Shown[Balance]:
    found, kept = balance._differences, np.flatnonzero(~patients.telling_terms)
    if not patients.telling_terms.any():
        return Shown(balance)
    reason = f"Withheld: the terms in which {patients.rules.few} patients of a group stand out."
    if not kept.size:
        return Shown(None, [reason])
    terms = [found.terms[j] for j in kept]
    found = found._replace(terms=terms, before=found.before[:, kept], after=found.after[:, kept])
    return Shown(replace(balance, _differences=found), [reason])


def masked_balanced_counts(counts: Grid, patients: Patients) -> Shown[Grid]:
    reason = (
        "Withheld: the sizes of the balanced groups. They are not this page's groups, from "
        "whose sizes they could be subtracted."
    )
    return Shown(None, [reason])


def masked_scores(grid: Grid, patients: Patients, balance: Balance) -> Shown[Grid]:
    """A score with few patients beyond it is one of theirs."""
    if patients.telling_terms.any():
        return Shown(None, ["Withheld with them: the propensity scores."])
    rules, weighting = patients.rules, patients.data.weighting
    assert weighting and weighting.balancing and weighting.propensity
    labels, lines = weighting.balancing.labels, []
    for line, own in zip(grid.rows, balance._scores, strict=True):
        members = weighting.balancing.group == labels.index(own.group)
        ranked = np.sort(weighting.propensity.chances[labels.index(own.chance_of), members])
        cells = [HIDDEN if rules.extreme(q, ranked) else f"{q:.2f}" for q in own.quantiles]
        lines.append([*line[: grid.labels], *cells])
    return with_hidden(grid, lines, f"A hidden score has {rules.few} patients at or beyond it.")


def masked_overlap(balance: Balance, patients: Patients) -> Shown[Balance]:
    return Shown(None, ["Withheld: the picture of the scores, whose bars count patients."])
