"""Tables of the subjects: who was left out, what money was, their baseline and follow-up."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._cohort.cohort import Cohort, data_of
from .._data.data import CohortData
from .._data.partition import By, by_columns
from .._data.trail import CLAIMS_OF, Remark
from .._design.differences import standardised
from .._errors import DataError, plain_name
from .._formulas.matrix import widened
from .._formulas.parsing import variables
from .._inference.group import Group
from .._inference.groups import raw_groups
from .._results.format import Grid, capitalised
from .._results.manuscript.figures import Figure, group_name, places_for, rounded
from .._results.manuscript.table import Line, Table
from .._results.rows import Count
from ..kernels.arrays import Floats
from .disclosure import HIDDEN, HIDDEN_CONDITION

#: More levels than this, as of hospitals or dates, would fill pages and describe nobody.
_MOST_LEVELS = 30
_DIFFERENCE_PLACES = 3
_DROPPED = {why.value: capitalised(why.value.partition(", ")[2]) for why in CLAIMS_OF}
_DROPPED[Remark.ENDED.value] = "Follow-up ended before entry"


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
    """Without the lines that count subjects who are not analysed."""
    of_flow = (*_DROPPED, "subjects: left out in step", "subjects: with a weight of 0")
    rows = [line for line in audit.rows if not line[0].strip().startswith(of_flow)]
    footnote = "Amounts are as given: not discounted, indexed or weighted."
    if any(name.startswith("left out: step") for name, *_ in rows):
        footnote += " Those of steps, and the last line, are after any discounting and price index."
    caption = "Rows and amounts read, counted and left out"
    table = Table.of_grid(caption, audit._replace(rows=rows), footnote)
    return table._replace(header=Line("", list(map(capitalised, audit.header[1:]))))


class FollowUpCells(NamedTuple):
    """A group's cells, in the order of the table's lines."""

    subjects: str
    effective_size: str
    complete: str
    died: str
    alive: str
    censored: str
    largest_weight: str

    @classmethod
    def of(cls, count: Count, died: int) -> "FollowUpCells":
        def with_share(part: int) -> str:
            return f"{part:,} ({100 * part / count.subjects:.1f})"

        parts = (count.complete, died, count.complete - died, count.subjects - count.complete)
        complete, dead, alive, censored = map(with_share, parts)
        size = "" if count.effective_size is None else f"{count.effective_size:,.1f}"
        weight = f"{count.largest_weight:.2f}"
        return cls(f"{count.subjects:,}", size, complete, dead, alive, censored, weight)


def follow_up_table(
    data: CohortData, counts: Sequence[Count], columns: Sequence[FollowUpCells]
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


class Variable(NamedTuple):
    name: str
    values: Any  # for each subject, a number or the place of its level
    levels: Sequence[str] | None


class _Moments(NamedTuple):
    mean: float
    variance: float

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "_Moments":
        """As in the balance: with equal weights, the variance's divisor is n − 1."""
        if values.min() == values.max():
            return cls(float(values[0]), 0.0)
        shares = weights / weights.sum()
        mean, freedom = float(shares @ values), 1 - float(shares @ shares)
        return cls(mean, float(shares @ (values - mean) ** 2) / freedom if freedom else 0.0)


def _largest_difference(moments: Sequence[_Moments]) -> str:
    if len(moments) < 2:
        return ""
    means, variances = np.transpose(moments)
    pairs = list(itertools.combinations(range(len(moments)), 2))
    return rounded(np.abs(standardised(means, variances, pairs)).max(), _DIFFERENCE_PLACES)


class GroupsAtBaseline(NamedTuple):
    groups: Sequence[Group]
    variables: Sequence[Variable]
    weights: Floats  # those of sampling, and not of balancing
    weighted_by: str | None
    #: The formulas' columns that the table lacks.
    undescribed: Sequence[str]

    @property
    def remark(self) -> str:
        return (
            f"Not in the table of the baseline: {', '.join(self.undescribed)}. Each has over "
            f"{_MOST_LEVELS} levels or missing values, or was not saved with the Cohort."
        )

    def _moments(self, values: Floats) -> list[_Moments]:
        return [_Moments.of(group.of(values), group.of(self.weights)) for group in self.groups]

    def _lines(self, variable: Variable) -> Iterator[Line]:
        if variable.levels is None:
            moments = self._moments(variable.values)
            pairs = [(own.mean, own.variance**0.5) for own in moments]
            places = places_for(Figure(figure) for pair in pairs for figure in pair)
            cells = [f"{rounded(mean, places)} ({rounded(sd, places)})" for mean, sd in pairs]
            yield Line(f"{variable.name}, mean (SD)", [*cells, _largest_difference(moments)])
            return
        yield Line(f"{variable.name}, n (%)", [""] * (len(self.groups) + 1))
        for code, level in enumerate(variable.levels):
            has_it = variable.values == code
            moments = self._moments(has_it.astype(float))
            counts = [np.count_nonzero(group.of(has_it)) for group in self.groups]
            cells = [
                f"{n:,} ({100 * own.mean:.1f})" for n, own in zip(counts, moments, strict=True)
            ]
            yield Line(level, [*cells, _largest_difference(moments)], indented=True)

    def table(self) -> Table:
        headings = [f"{group_name(group.label)} (n = {group.size:,})" for group in self.groups]
        lines = [line for variable in self.variables for line in self._lines(variable)]
        footnote = "Before any balancing."
        if len(self.groups) == 2:
            footnote += " Standardised differences are without their signs."
        elif len(self.groups) > 2:
            footnote += " A standardised difference is the largest between any two groups."
        if self.weighted_by:
            footnote += f" All but the counts are weighted by {self.weighted_by}."
        header = Line("", [*headings, "Standardised difference"])
        return Table("The groups at baseline", header, lines, footnote).without_empty_columns()


def _variable(name: str, column: pd.Series, formulas: str) -> Variable | None:
    """A number with two values, or within C(), has levels."""
    if column.isna().any():
        return None
    values, kind = widened(column)
    as_factor = re.search(rf"\b(C|factor)\(\s*`?{re.escape(name)}`?\s*[,)]", formulas)
    if kind.name in ("integer", "real") and not as_factor and values.nunique() > 2:
        numbers = values.to_numpy(float)
        return Variable(name, numbers, None) if np.isfinite(numbers).all() else None
    codes, levels = pd.factorize(values, sort=True)
    if len(levels) > _MOST_LEVELS:
        return None
    names = [f"{level:.10g}" if kind.name == "real" else str(level) for level in levels]
    return Variable(name, codes, names)


def _columns(formulas: Sequence[str], by: By) -> list[str]:
    """In the formulas' order. Nothing is evaluated, since one may be from a saved Cohort."""
    names: dict[str, str] = {}
    for formula in formulas:
        with contextlib.suppress(DataError):  # A saved one is only a label, and may be anything.
            names |= {
                plain_name(name): name for name in sorted(variables(formula), key=formula.find)
            }
    groups = set(map(plain_name, by_columns(by)))
    return [name for plain, name in names.items() if plain not in groups]


def baseline_of(data: CohortData, by: By, formulas: Sequence[str]) -> GroupsAtBaseline:
    described, undescribed = [], []
    for name in _columns(formulas, by):
        variable = None
        with contextlib.suppress(DataError):  # A saved Cohort need not have kept the column.
            variable = _variable(name, data.column(name), " ".join(formulas))
        if variable is None:
            undescribed.append(name)
        else:
            described.append(variable)
    weighting = data.weighting
    weights = weighting.base if weighting else np.ones(data.size)
    weighted_by = weighting.sampling.name if weighting and weighting.sampling else None
    return GroupsAtBaseline(raw_groups(data, by), described, weights, weighted_by, undescribed)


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
