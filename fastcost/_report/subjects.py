"""The report's own tables of the subjects: their money, their follow-up and their scores."""

import contextlib
import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from .._data.data import CohortData
from .._data.partition import By, by_columns
from .._errors import DataError, plain_name
from .._formulas.parsing import variables
from .._intake.audit import Audit
from .._results.disclosure.patients import Outcome, Patients
from .._results.disclosure.rule import HIDDEN, Rule
from .._results.format import Grid
from .._results.manuscript.figures import group_name
from .._results.manuscript.table import Line, Table
from .._results.rows import Count


def audit_table(audit: Audit) -> Table:
    """Without the lines that count subjects who are not analysed, which the flow has."""
    of_flow = ("subjects: dropped", "subjects: left out in step", "subjects: with a weight of 0")
    table = audit._table()
    return table._replace(lines=[one for one in table.lines if not one.name.startswith(of_flow)])


def amount_counted(data: CohortData, patients: Patients, rule: Rule) -> str:
    """Less what the means account for, it leaves the other groups and the censored."""
    total = data.costs.total
    of_censored = Outcome(total * ~data.follow_up.complete, known=True)
    passing = patients.also(censored=lambda: [of_censored]).passing(("cost", "censored"), rule)
    amount = f"{total.sum():,.2f}" if len(passing) == len(patients.groups) else HIDDEN
    return (
        f"The amount counted, after any discounting and price index and without weights: {amount}."
    )


def _column(count: Count, dead: int, rule: Rule | None) -> list[str]:
    """A group's cells, in the order of the table's lines."""

    def text(value: float, form: str) -> str:
        return HIDDEN if math.isnan(value) else form.format(value, 100 * value / count.subjects)

    alive = count.complete - dead
    fates = (
        [math.nan] * 2 if rule and (math.isnan(alive) or rule.small(dead, alive)) else [dead, alive]
    )
    parts = [count.complete, *fates, count.subjects - count.complete]
    size = "" if count.effective_size is None else text(count.effective_size, "{:,.1f}")
    shares = [text(part, "{:,.0f} ({:.1f})") for part in parts]
    return [f"{count.subjects:,}", size, *shares, text(count.largest_weight, "{:.2f}")]


def follow_up_table(
    data: CohortData, counts: Sequence[Count], patients: Patients, rule: Rule | None
) -> Table:
    counts = patients.counts(counts, rule) if rule else counts
    died = (int(np.count_nonzero(group.died)) for group in patients.groups)
    columns = [_column(count, dead, rule) for count, dead in zip(counts, died, strict=True)]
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
    if rule:
        footnote += f" A hidden figure would give a count of {rule.few}."
    return Table("Follow-up", header, lines, footnote)


def columns_of(formulas: Sequence[str], by: By) -> list[str]:
    """As `describe` takes them. Nothing is evaluated, since one may be from a saved Cohort."""
    names: dict[str, str] = {}
    for formula in formulas:
        with contextlib.suppress(DataError):  # A saved one is only a label, and may be anything.
            for name in sorted(variables(formula), key=formula.find):
                as_factor = re.search(rf"\b(C|factor)\(\s*`?{re.escape(name)}`?\s*[,)]", formula)
                names.setdefault(plain_name(name), f"C({name})" if as_factor else name)
    groups = set(map(plain_name, by_columns(by)))
    return [name for plain, name in names.items() if plain not in groups]


def groups_across(caption: str, grid: Grid) -> Table:
    """A grid with a line for each group, turned so that they go across."""
    groups, *lines = zip(grid.header, *grid.rows, strict=True)
    rows = [Line(heading.capitalize(), cells) for heading, *cells in lines]
    return Table(caption, Line("", [group_name(group) for group in groups[1:]]), rows)


def scores_table(grid: Grid) -> Table:
    """The grid has a line for each group's chances of being in each group."""
    lines = []
    for chance_of, rows in itertools.groupby(grid.rows, lambda row: row[0]):
        own = groups_across("", Grid(grid.header[1:], [row[1:] for row in rows], 1))
        lines.append(Line(f"Chance of being in group {chance_of}", [""] * len(own.header.cells)))
        lines += [line._replace(indented=True) for line in own.lines]
    return Table("Propensity scores", own.header, lines)
