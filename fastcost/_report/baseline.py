"""The groups at baseline, in the columns that the formulas of the weights and the model use."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.data import CohortData
from .._data.partition import By, by_columns
from .._errors import DataError, plain_name
from .._formulas.columns import widened
from .._formulas.parsing import variables
from .._inference.group import Group
from .._inference.groups import raw_groups
from .._results.format import Grid
from .._results.manuscript.figures import Figure, group_name, places_for, rounded
from .._results.manuscript.table import Line, Table
from ..kernels.arrays import Floats

#: More levels than this, as of hospitals or dates, would fill pages and describe nobody.
_MOST_LEVELS = 30
_DIFFERENCE_PLACES = 3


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

    def apart(self, other: "_Moments") -> float:
        gap, pooled = abs(self.mean - other.mean), (self.variance + other.variance) / 2
        if not pooled:
            return np.inf if gap else 0.0
        return float(gap / np.sqrt(pooled))


def _largest_difference(moments: Sequence[_Moments]) -> str:
    gaps = [one.apart(other) for one, other in itertools.combinations(moments, 2)]
    return rounded(max(gaps), _DIFFERENCE_PLACES) if gaps else ""


class Baseline(NamedTuple):
    groups: Sequence[Group]
    variables: Sequence[Variable]
    weights: Floats  # those of sampling, and not of balancing
    weighted_by: str | None
    #: The formulas' columns that the table lacks.
    undescribed: Sequence[str]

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


def baseline_of(data: CohortData, by: By, formulas: Sequence[str]) -> Baseline:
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
    return Baseline(raw_groups(data, by), described, weights, weighted_by, undescribed)


def remark_on(undescribed: Sequence[str]) -> str:
    return (
        f"Not in the table of the baseline: {', '.join(undescribed)}. Each has over {_MOST_LEVELS} "
        "levels or missing values, or was not saved with the Cohort."
    )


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
