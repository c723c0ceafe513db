"""The audit without the figures of a few patients, and without those that give them away."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._cohort.cohort import Cohort, data_of
from ..._data.data import CohortData
from ..._data.remarks import CHANGED, LEFT_OUT, Behind, Remark
from ..._data.steps import Step
from ..._inference.group import Group
from ..._intake.audit import COUNTED_AS_READ, REASONS, REVALUED, Audit
from ..._results.about import View
from ..._results.format import Grid
from ...kernels import records
from ...kernels.arrays import Ints
from ..disclosure import HIDDEN, HIDDEN_CONDITION, Disclosure, Shown, with_hidden
from .patients import Patients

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


def _within_counted(name: str) -> bool:
    return name.startswith("of which")


def _on_few(name: str, audit: Audit, rules: Disclosure) -> set[int]:
    """The figures that rest on few patients, or that leave few when taken from "counted"."""
    if name not in _LINES:
        return {_ROWS, _AMOUNT}
    own, rest = audit._behind[_LINES[name]], Behind(rules.min_cell, rules.min_cell)
    if _within_counted(name):
        rest = audit._behind[records.INTACT]
    elif _LINES[name] in CHANGED:  # At least so many patients have only rows that are unchanged.
        rest = Behind(audit._behind[records.COUNTED].rows - own.rows, rules.min_cell)
    hidden = set()
    if rules.small(own.rows) or not rules.enough(rest.rows):
        hidden.add(_ROWS)
    if rules.small(own.amount) or not rules.enough(rest.amount):
        hidden.add(_AMOUNT)
    return hidden


def _fates(data: CohortData, group: Group) -> list[int]:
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
    fates = np.array([_fates(data, group) for group in groups])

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
    parts = [name for name in hidden if not _within_counted(name) and name not in audit.remarks]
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
