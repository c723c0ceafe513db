"""Tables of counts: who was left out and why, what money was, and how follow-up ended."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._cohort.cohort import Cohort, data_of
from .._data.data import CohortData
from .._data.remarks import Remark
from .._inference.group import Group
from .._results.format import Grid, capitalised
from .._results.manuscript.figures import group_name
from .._results.manuscript.table import Line, Table
from .._results.rows import Count
from .masking.shown import HIDDEN, HIDDEN_CONDITION

_DROPPED = {
    Remark.DEAD.value: "Died before entry",
    Remark.ENDED.value: "Follow-up ended before entry",
    Remark.UNCOVERED.value: "Not covered at entry",
}


def _is_of_flow(name: str) -> bool:
    """Whether a line of the audit counts subjects who are not analysed."""
    of_steps = ("subjects: left out in step", "subjects: with a weight of 0")
    return name in _DROPPED or name.startswith(of_steps)


def subjects_table(cohort: Cohort, audit: Grid, groups: Sequence[Group], weightless: str) -> Table:
    """Its counts are the cells of the `audit`, so that what is hidden there is hidden here."""
    counts = {name.strip(): rows for name, rows, _ in audit.rows}
    left_out = [(why, counts[name]) for name, why in _DROPPED.items() if name in counts]
    for one in cohort.audit._steps:
        if one.step.kind == "where":
            condition = one.step.label if one.heading.strip() in counts else HIDDEN_CONDITION
            left_out.append((f"Did not meet {condition}", counts.get(one.of_subjects or "", "0")))
    if weightless != "0":
        left_out.append(("Had a weight of 0", weightless))

    analysed, cells = data_of(cohort).size, [cell for _, cell in left_out]
    read = HIDDEN
    if HIDDEN not in cells:
        read = f"{analysed + sum(int(cell.replace(',', '')) for cell in cells):,}"
    lines = [Line("In the data", [read]), Line("Left out", ["" if left_out else "0"])]
    lines += [Line(why, [cell], indented=True) for why, cell in left_out]
    lines.append(Line("Analysed", [f"{analysed:,}"]))
    if len(groups) > 1:
        lines += [Line(group_name(g.label), [f"{g.size:,}"], indented=True) for g in groups]
    return Table("Who was left out, and why", Line("", ["Subjects"]), lines)


def audit_table(audit: Grid) -> Table:
    rows = [line for line in audit.rows if not _is_of_flow(line[0].strip())]
    footnote = "Amounts are as given: not discounted, indexed or weighted."
    if any(name.startswith("left out: step") for name, *_ in rows):
        footnote += " Those of steps, and the last line, are after any discounting and price index."
    caption = "Rows and amounts read, counted and left out"
    table = Table.of_grid(caption, audit._replace(rows=rows), footnote)
    return table._replace(header=Line("", list(map(capitalised, audit.header[1:]))))


class FollowUp(NamedTuple):
    """A group's cells, in the order of the table's lines."""

    subjects: str
    effective_size: str
    complete: str
    died: str
    alive: str
    censored: str
    largest_weight: str

    @classmethod
    def of(cls, count: Count, died: int) -> "FollowUp":
        def with_share(part: int) -> str:
            return f"{part:,} ({100 * part / count.subjects:.1f})"

        parts = (count.complete, died, count.complete - died, count.subjects - count.complete)
        complete, dead, alive, censored = map(with_share, parts)
        size = "" if count.effective_size is None else f"{count.effective_size:,.1f}"
        weight = f"{count.largest_weight:.2f}"
        return cls(f"{count.subjects:,}", size, complete, dead, alive, censored, weight)


def deaths(data: CohortData, groups: Sequence[Group]) -> list[int]:
    return [int(np.count_nonzero(group.follow_up.died)) for group in groups]


def follow_up_table(
    data: CohortData, counts: Sequence[Count], columns: Sequence[FollowUp]
) -> Table:
    alive = "Reached the horizon"
    if data.settings.tail == "complete":
        alive += ", or were followed longest"
    names = ["Subjects", "Effective size", "Complete, n (%)", "Died", alive, "Censored, n (%)"]
    names.append("Largest weight")
    lines = [
        Line(name, cells, indented=name in ("Died", alive))
        for name, cells in zip(names, zip(*columns, strict=True), strict=True)
        if any(cells)
    ]
    header = Line("", [group_name(count.group) for count in counts])
    footnote = (
        f"Horizon {data.settings.length()}. Counts are not weighted. A complete subject also "
        "stands for those who were censored, and the largest weight says for how many in all."
    )
    return Table("Follow-up", header, lines, footnote)
