"""What the groups' baseline, follow-up and balance, and the audit, would tell of a few patients.

The audit loses the figures of those few, and also the figures that give them away.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._cohort.balance import Balance
from ..._cohort.cohort import Cohort, data_of
from ..._data.data import CohortData
from ..._data.trail import CHANGED, LEFT_OUT, Behind, Remark, Step
from ..._design.differences import effective_size
from ..._inference.group import Group
from ..._intake.audit import COUNTED_AS_READ, REASONS, REVALUED, Audit
from ..._results.about import View
from ..._results.format import Grid
from ..._results.rows import Count
from ...kernels import records
from ...kernels.arrays import Floats, Ints
from ..disclosure import HIDDEN, HIDDEN_CONDITION, Disclosure, Shown, with_hidden
from ..subjects import FollowUpCells, GroupsAtBaseline, Variable
from .patients import Patients

#: The size of a group, its mean and its deviation give the counts of so many distinct values.
_SOLVED_VALUES = 3

#: The lines of the tally, by their names in the audit's table. A line not named here is hidden.
_LINES: dict[str, int | Remark] = {
    "counted": records.COUNTED,
    f"left out: {REVALUED}": records.COUNTED,
    "of which in part": records.PRORATED,
    "of which moved to the day of death": records.MOVED,
    **{f"left out: {reason}": line for reason, line in REASONS.items()},
    **{f"left out: {remark.value}": remark for remark in LEFT_OUT},
    **{remark.value: remark for remark in Remark if remark not in LEFT_OUT},
}
#: The positions of the two figures in a line of the table.
_ROWS, _AMOUNT = 1, 2
#: How the lines start that are a part of "counted".
_WITHIN = "of which"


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
        if patients.entangled or rules.small(count.complete, count.subjects - count.complete):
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


def _on_few(name: str, audit: Audit, rules: Disclosure) -> set[int]:
    """The figures that rest on few patients, or that leave few when taken from "counted"."""
    if name not in _LINES:
        return {_ROWS, _AMOUNT}
    own, rest = audit._behind[_LINES[name]], Behind(rules.min_cell, rules.min_cell)
    if name.startswith(_WITHIN):
        rest = audit._behind[records.INTACT]
    elif _LINES[name] in CHANGED:  # At least so many patients have only rows that are unchanged.
        rest = Behind(audit._behind[records.COUNTED].rows - own.rows, rules.min_cell)
    hidden = set()
    if rules.small(own.rows) or not rules.enough(rest.rows):
        hidden.add(_ROWS)
    if rules.small(own.amount) or not rules.enough(rest.amount):
        hidden.add(_AMOUNT)
    return hidden


def _fates(group: Group) -> list[int]:
    """How many of a group are complete, censored, dead, and alive at the horizon."""
    complete = np.count_nonzero(group.follow_up.complete)
    dead = np.count_nonzero(group.follow_up.died)
    return [int(count) for count in (complete, group.size - complete, dead, complete - dead)]


def _near_a_count(rows: int, size: int, fates: Ints, rules: Disclosure) -> bool:
    """Where each patient has one row, a line counts patients, and invites subtraction.

    One that equals the total of a fate leaves a group's own count once the others' are taken off.
    """
    if rows in (0, size):
        return False
    totals = fates.sum(axis=0)
    if rows in totals and rules.small(*fates.ravel()):
        return True
    return rules.small(abs(rows - size), *np.abs(rows - totals))


def _counted_tells(
    data: CohortData, complete: np.ndarray, rules: Disclosure, mean_withheld: bool
) -> set[int]:
    hidden = set()
    # With a row for each period, the rows that are lacking are those of patients who left early.
    times = [data.follow_up.time, (data.whole or data).follow_up.time]
    early, with_weightless = (np.count_nonzero(time < data.settings.horizon) for time in times)
    if rules.small(early, with_weightless, with_weightless - early):
        hidden.add(_ROWS)
    # The amount, less what the means account for, is that of the other groups and the censored.
    if mean_withheld or rules.small(np.count_nonzero(data.costs.total[~complete])):
        hidden.add(_AMOUNT)
    return hidden


def _of_steps(audit: Audit, rules: Disclosure) -> dict[str, set[int]]:
    """Counts of subjects go together, since one would follow from the others and the sizes."""
    counts = [one.step.subjects for one in audit._steps if one.of_subjects]
    hidden: dict[str, set[int]] = {}
    for one in audit._steps:
        few = one.leaves_out and rules.small(one.step.subjects, one.step.with_amount)
        hidden[one.heading.strip()] = {_AMOUNT} if few else set()
        if one.of_subjects:
            hidden[one.of_subjects] = {_ROWS} if _counts_tell(counts, rules) else set()
    return hidden


def _counts_tell(counts: Sequence[int], rules: Disclosure) -> bool:
    """Those without a row or a weight may be among those whom a later step leaves out."""
    gaps = [abs(one - other) for one, other in itertools.combinations(counts, 2)]
    return rules.small(*counts, *gaps)


def weightless_tell(cohort: Cohort, rules: Disclosure) -> bool:
    """Whether the number with a weight of 0 must go, as the steps' counts of subjects may."""
    weightless = len(cohort) - data_of(cohort).size
    counts = [one.step.subjects for one in cohort.audit._steps if one.of_subjects]
    return weightless > 0 and _counts_tell([weightless, *counts], rules)


def _left_by_steps(cohort: Cohort, rules: Disclosure) -> set[int]:
    """What "counted" would tell of the few whom steps left out, or left without weight."""
    data = data_of(cohort)
    weightless = len(cohort) - data.size
    counts = [step.subjects for step in data.steps if step.kind in ("where", "weighted")]
    hidden = {_ROWS} if rules.small(weightless, *counts) else set()
    if data.whole is not None:
        paid = np.count_nonzero(data.whole.costs.total) - np.count_nonzero(data.costs.total)
        if rules.small(weightless, paid):
            hidden.add(_AMOUNT)
    if rules.small(np.count_nonzero(data.costs.total)):
        hidden.add(_AMOUNT)
    return hidden


def _names_few(step: Step, rules: Disclosure) -> bool:
    """A condition that leaves out a few patients may name them."""
    return step.kind == "where" and rules.small(step.subjects)


def masked_view(data: CohortData, rules: Disclosure) -> View:
    hidden = {step.label for step in data.steps if _names_few(step, rules)}
    conditions = [HIDDEN_CONDITION if own in hidden else own for own in data.view.conditions]
    return data.view._replace(conditions=tuple(conditions))


def masked_audit(grid: Grid, patients: Patients) -> Shown[Grid]:
    cohort, groups, rules = patients.cohort, patients.groups, patients.rules
    data, audit = data_of(cohort), cohort.audit
    complete = np.zeros(data.size, bool)
    for group in groups:
        complete[group.rows] = group.follow_up.complete
    fates = np.array([_fates(group) for group in groups])

    lines = {line[0].strip(): line for line in grid.rows}
    of_steps = _of_steps(audit, rules)
    sums = [name for name in ("in", COUNTED_AS_READ) if name in lines]
    hidden = {name: _on_few(name, audit, rules) for name in lines if name not in sums} | of_steps
    hidden["counted"] |= _counted_tells(data, complete, rules, bool(patients.telling_costs))
    if data.steps:
        hidden["counted"] |= _left_by_steps(cohort, rules)
    size_as_read = len(cohort) + sum(step.subjects for step in data.steps if step.kind == "where")
    for name, line in lines.items():
        rows = int(line[_ROWS].replace(",", "") or 0)
        near_all = name not in of_steps and rules.small(abs(rows - size_as_read))
        if rows and (near_all or _near_a_count(rows, data.size, fates, rules)):
            # The total stays unknown only if one of its parts does.
            hidden["counted" if name in sums else name].add(_ROWS)
    headings = [one.heading.strip() for one in audit._steps]
    as_read = ["counted", f"left out: {REVALUED}", *headings]
    parts = [name for name in hidden if not name.startswith(_WITHIN) and name not in audit.remarks]
    hidden["in"] = {j for name in parts for j in hidden[name]}
    hidden[COUNTED_AS_READ] = {j for name in as_read for j in hidden.get(name, ())}
    masked = {
        name: [HIDDEN if cell and j in hidden[name] else cell for j, cell in enumerate(line)]
        for name, line in lines.items()
    }
    for one in audit._steps:
        if _names_few(one.step, rules):
            unnamed = one._replace(step=one.step._replace(label=HIDDEN))
            masked[one.heading.strip()][0] = unnamed.heading
    reason = (
        f"A hidden figure rests on {rules.few} patients, or would give such a figure by "
        "subtraction."
    )
    return with_hidden(grid, list(masked.values()), reason)
