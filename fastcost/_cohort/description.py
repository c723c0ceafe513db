"""A paper's first table: the subjects' own columns, by group."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.data import CohortData
from .._data.evidence import patients_of, people_of
from .._data.partition import By, by_columns, partition, plain_level
from .._design.differences import NEGLIGIBLE, standardised
from .._errors import VALUE_LABELS, DataError, plain_name
from .._formulas.matrix import widened
from .._messages import own
from .._options import COLUMN_NAMES, check_types
from .._results import plots
from .._results.about import About, Notes, Topic, View
from .._results.disclosure.patients import Patients, People, admitted
from .._results.disclosure.rule import HIDDEN, Rule, coarse, places_of
from .._results.format import Grid, code_of, label, shown_as, split
from .._results.manuscript.figures import Figure, group_name, places_for, rounded
from .._results.manuscript.table import Line, Table
from .._results.results import Result
from ..kernels.arrays import Floats
from .cohort import Cohort, data_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More levels than the first would fill pages, and are left out unless asked for by name.
_USUAL_LEVELS, _MOST_LEVELS = 30, 1000
_QUARTILES = {"median": 0.5, "lower_quartile": 0.25, "upper_quartile": 0.75}
_DIFFERENCE_PLACES = 3
_AS_FACTOR = re.compile(r"(?:C|factor)\(\s*`?(.*?)`?\s*\)")


def describe(
    cohort: Cohort, columns: str | Sequence[str] | None = None, *, by: By = None
) -> "Description":
    """A paper's first table: counts and percentages of levels, and the spread of numbers.

    All but the counts follow the cohort's weights, so on a balanced cohort it shows the groups as
    they are compared. Nothing is corrected for censoring.

    Parameters
    ----------
    cohort : Cohort
    columns : str or list of str, optional
        By default all the subjects' own, but for ids, dates, and text with over 30 values. Text and
        numbers with two values have levels, and so has a number written as ``"C(stage)"``.
    by : str or list of str, optional
        The groups. Each one's standardised differences are from the first.

    Returns
    -------
    Result
        With the columns ``column, level, group, count, percent, mean, sd, median, lower_quartile,
        upper_quartile, missing, standardised_difference``. Percentages are of those with a value.

    Examples
    --------
    >>> import fastcost as fc
    >>> people = {"cost": [5, 0, 9, 2], "age": [70, 80, 66, None], "sex": ["F", "M", "F", "F"]}
    >>> frame = fc.describe(fc.Cohort.from_costs(people), ["age", "sex"]).to_frame()
    >>> frame[["column", "level", "count", "percent", "mean", "missing"]]
      column level  count  percent  mean  missing
    0    age  None      3      NaN  72.0        1
    1    sex     F      3     75.0   NaN        0
    2    sex     M      1     25.0   NaN        0
    """
    data = replace(data_of(cohort), strategies=None)
    check_types(COLUMN_NAMES, columns=columns)
    if columns is None:
        skipped = set(map(plain_name, [*by_columns(by), data.subjects.id_name or ""]))
        names = [name for name in data.subjects.columns if plain_name(name) not in skipped]
    else:
        names = [columns] if isinstance(columns, str) else list(map(str, columns))
    found = description_of(data, names, by, leniently=columns is None)
    if not found._cells:
        raise DataError("There is no column to describe. Name some, such as 'total_cost'.")
    return found


def column_in(given: str) -> str:
    """Without any C() around it."""
    return found[1] if (found := _AS_FACTOR.fullmatch(given)) else given


class _Variable(NamedTuple):
    name: str
    values: Floats  # for each subject, a number or the place of its level; NaN if it is missing
    levels: Sequence[Any] | None

    @classmethod
    def of(cls, data: CohortData, given: str, most_levels: int) -> "_Variable":
        name = column_in(given)
        column, values = data.column(name), np.full(data.size, np.nan)
        labels = column.attrs.get(VALUE_LABELS, {})
        present = column.notna().to_numpy()
        known, kind = widened(column[present])
        as_factor = name != given or bool(known.isin(list(labels)).all())
        if kind.name in ("integer", "real") and not as_factor and known.nunique() > 2:
            values[present], levels = known, None
        else:
            values[present], levels = pd.factorize(known, sort=True)
        if (
            column.dtype.kind in "mM"
            or np.isinf(values).any()
            or len(() if levels is None else levels) > most_levels
        ):
            raise DataError(
                "Column {name!r} cannot be described: it has dates, infinite numbers, or over "
                "{most} levels. Make a number or some bands of it, with assign.",
                name=name,
                most=own(most_levels),
            )
        if levels is None:
            return cls(name, values, None)
        return cls(
            name, values, [shown_as(one, labels.get(one)) for one in map(plain_level, levels)]
        )

    def parts(self) -> Iterator[tuple[Any, Floats]]:
        """The number itself, or each level as a 0/1 variable."""
        if not self.levels:
            yield None, self.values
        for code, level in enumerate(self.levels or ()):
            yield level, np.where(np.isnan(self.values), np.nan, self.values == code)


@dataclass(frozen=True)
class _Cell:
    """A row of the frame."""

    column: str
    level: Any
    group: Any
    count: float
    percent: float = math.nan
    mean: float = math.nan
    sd: float = math.nan
    median: float = math.nan
    lower_quartile: float = math.nan
    upper_quartile: float = math.nan
    missing: float = 0
    standardised_difference: float = math.nan


def _moments(values: Floats, weights: Floats | None) -> tuple[float, float]:
    """The variance is that of R's survey: a weighted mean square, times n/(n − 1)."""
    if values.size < 2:
        return values[0] if values.size else math.nan, math.nan
    mean = values[0] + np.average(values - values[0], weights=weights)
    return mean, np.average((values - mean) ** 2, weights=weights) * values.size / (values.size - 1)


def _quartiles(values: Floats, weights: Floats | None) -> dict[str, Any]:
    """Interpolated as in pandas. Under unequal weights, each is the first value to reach it."""
    if not values.size:
        return {}
    if weights is None or not np.ptp(weights):
        return {name: np.quantile(values, q) for name, q in _QUARTILES.items()}
    found = np.quantile(values, [*_QUARTILES.values()], weights=weights, method="inverted_cdf")
    return dict(zip(_QUARTILES, found, strict=True))


def _cells(name: str, level: Any, values: Floats, groups: Sequence[People]) -> Iterator[_Cell]:
    moments = []
    for group in groups:
        known = ~np.isnan(values[group.rows])
        some = values[group.rows[known]]
        weights = None if group.weights is None else group.weights[known]
        mean, variance = _moments(some, weights)
        moments.append((mean, variance))
        cell = _Cell(name, level, group.label, some.size, missing=known.size - some.size)
        if len(moments) > 1:
            means, variances = np.transpose(moments)
            [difference] = standardised(means, variances, [(0, len(moments) - 1)])
            cell = replace(cell, standardised_difference=difference)
        if level is None:
            yield replace(cell, mean=mean, sd=math.sqrt(variance), **_quartiles(some, weights))
        else:
            yield replace(cell, count=int(some.sum()), percent=100 * mean)


def description_of(
    data: CohortData, names: Sequence[str], by: By, *, leniently: bool
) -> "Description":
    """`leniently`, a column that cannot be described is only noted."""
    weights, notes, variables = data.weights, Notes(), []
    groups = [
        people_of(
            data, name, rows, data.follow_up.take(rows), None if weights is None else weights[rows]
        )
        for name, rows in partition(data, by)
    ]
    passed_over = []
    for name in dict.fromkeys(names):
        try:
            variables.append(_Variable.of(data, name, _USUAL_LEVELS if leniently else _MOST_LEVELS))
        except DataError:
            if not leniently:
                raise
            passed_over.append(name)
    if passed_over:
        notes.add(
            f"Not described: {', '.join(passed_over)}. Each has dates or over {_USUAL_LEVELS} "
            "levels, or could not be read or was not saved."
        )
    cells = [
        cell
        for one in variables
        for part in one.parts()
        for cell in _cells(one.name, *part, groups)
    ]
    if any(math.isnan(cell.sd if cell.level is None else cell.percent) for cell in cells):
        notes.add(
            "A group with no value in a column has no figures for it, and with one no spread."
        )
    about = About(
        Topic("The subjects", of_costs=False),
        by=tuple(by_columns(by)),
        view=View(data.view.conditions),
        design=data.weighting.describe() if data.weighting else "",
        notes=tuple(notes),
        patients=patients_of(data, groups, notes),
    )
    weighted = weights is not None and bool(np.ptp(weights))
    return Description(about, cells, [(g.label, g.rows.size) for g in groups], variables, weighted)


@dataclass(frozen=True, eq=False, repr=False)
class Description(Result):
    """A row for each number, or each level, in each group."""

    _cells: Sequence[_Cell]
    _sizes: Sequence[tuple[Any, int]]  # of the groups
    _variables: Sequence[_Variable]  # none once it is masked
    _weighted: bool

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self._cells)
        for name in ("level", "group"):
            frame[name] = pd.Series([code_of(getattr(c, name)) for c in self._cells], dtype=object)
        return frame

    def _lines(self, name: str, cells: Sequence[_Cell]) -> Iterator[Line]:
        """Of one column."""
        blank, groups = "undefined" if self._variables else HIDDEN, len(self._sizes)

        def text(value: float, places: int) -> str:
            return blank if math.isnan(value) else rounded(value, places)

        def differences(own: Sequence[_Cell]) -> list[str]:
            return [text(cell.standardised_difference, _DIFFERENCE_PLACES) for cell in own[1:]]

        none = [""] * (groups - 1)
        if cells[0].level is None:
            places = places_for(Figure(figure) for c in cells for figure in (c.mean, c.sd))
            means = [f"{text(c.mean, places)} ({text(c.sd, places)})" for c in cells]
            yield Line(f"{name}, mean (SD)", means + differences(cells))
            medians = [
                "{} ({} to {})".format(
                    *(text(v, places) for v in (c.median, c.lower_quartile, c.upper_quartile))
                )
                for c in cells
            ]
            yield Line("median (quartiles)", medians + none, indented=True)
        else:
            yield Line(f"{name}, n (%)", [""] * groups + none)
            for level, some in split(cells, lambda cell: cell.level).items():
                counts = [f"{cell.count:,} ({text(cell.percent, 1)})" for cell in some]
                words = f"{level:.10g}" if type(level) is float else label(level)
                yield Line(words, counts + differences(some), indented=True)
        if any(cell.missing for cell in cells):
            yield Line(
                "missing", [text(c.missing, 0) for c in cells[:groups]] + none, indented=True
            )

    def _table(self) -> Table:
        about, (first, _), *others = self._about, *self._sizes
        headings = [f"{group_name(group)} (n = {size:,})" for group, size in self._sizes]
        headings += [
            "Standardised difference" + f", {group_name(group)}" * (len(others) > 1)
            for group, _ in others
        ]
        columns = split(self._cells, lambda cell: cell.column).items()
        lines = [line for name, cells in columns for line in self._lines(name, cells)]
        footnote = "Percentages are of those with a value."
        if others:
            footnote += f" Differences are from {group_name(first)}, in pooled standard deviations."
        if self._weighted:
            footnote += f" All but the counts follow the weights: {about.design}."
        return Table(about.caption, Line("", headings), lines, footnote, self.notes)

    def _grid(self) -> Grid:
        header, lines = self._table()[1:3]
        rows = [["  " * line.indented + label(line.name), *line.cells] for line in lines]
        return Grid(["", *map(label, header.cells)], rows, 1)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The standardised differences."""
        if len(self._sizes) < 2:
            raise DataError("The picture compares groups. Give describe by= (--by).")
        compared = [cell for cell in self._cells if cell.group != self._sizes[0][0]]
        terms = [c.column if c.level is None else f"{c.column}: {c.level}" for c in compared]
        frame = pd.DataFrame(
            {"term": terms, "after": [c.standardised_difference for c in compared]}
        )
        return plots.differences(ax, self._about, frame, NEGLIGIBLE)

    def _shown(self, patients: Patients, rule: Rule) -> tuple["Description | None", str]:
        """A level goes with its name, and takes another along if they would leave it over."""
        groups, parts = patients.groups, dict[tuple[Any, ...], Floats]()
        for variable in self._variables:
            parts[variable.name, "missing"] = 1.0 * np.isnan(variable.values)
            by_size = sorted(variable.parts(), key=lambda part: -np.nansum(part[1]))
            parts |= {(variable.name, "of", level): own for level, own in by_size}
        allowed = admitted(list(parts.values()), groups, rule)
        shown, cells = set(itertools.compress(parts, allowed)), []
        for cell, group in zip(self._cells, itertools.cycle(groups), strict=False):
            if (key := (cell.column, "of", cell.level)) in shown:
                counted = (cell.column, "missing") in shown
                cells.append(_masked(cell, parts[key][group.rows], group.weights, counted, rule))
        found = replace(self, _cells=cells, _variables=())
        lost = dict.fromkeys(key[0] for key in parts if key not in shown)
        return found if cells else None, f"figures of {', '.join(lost)}" * bool(lost)


def _masked(
    cell: _Cell, values: Floats, weights: Floats | None, counted: bool, rule: Rule
) -> _Cell:
    """Unless the missing may be `counted`, nothing is left that has the rest as its divisor."""
    known, blank = ~np.isnan(values), ["standardised_difference"] * (not counted)
    ranked = np.sort(values[known])
    if not counted:
        blank += ["missing", "percent", *["count"] * (cell.level is None)]
    if weights is not None and (
        rule.stands_out(weights / weights.max()) or rule.too_heavy(weights[known & (values != 0)])
    ):
        blank += ["percent", "mean", "sd", "standardised_difference", *_QUARTILES]
    quartiles = {name: getattr(cell, name) for name in _QUARTILES}
    blank += [name for name, value in quartiles.items() if rule.extreme(value, ranked)]
    changes: Any = {name: _coarse_quartile(value, cell.sd) for name, value in quartiles.items()}
    return replace(cell, **changes | dict.fromkeys(blank, math.nan))


def _coarse_quartile(value: float, sd: float) -> float:
    """Three digits would turn the year 2014 into 2010, so the first digit of the spread stays."""
    if math.isfinite(value) and sd > 0:
        return round(float(value), max(places_of(value), places_of(sd) - 2))
    return coarse(value)
