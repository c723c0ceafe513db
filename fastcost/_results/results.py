"""Frozen results that print as tables and convert to tidy frames."""

from __future__ import annotations

import functools
import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .._errors import DataError
from ..kernels.arrays import Floats
from . import canvas, plots
from .about import About, Note
from .disclosure import points
from .disclosure.patients import Patients
from .disclosure.rule import HIDDEN, Rule
from .format import Grid, code_of, label, number, numbers, p_value, percent, split
from .manuscript import estimates
from .manuscript.table import Line, Table, written
from .rows import Count, Points, Row, UnitNames, frame_of, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A printed curve shows this many points of each group, so that two groups fit on a screen.
_CURVE_ROWS = 12

#: Five years by month print in full. Of a longer series, so many times are shown.
_MOST_PRINTED, _THINNED = 61, 12


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What all results share."""

    _about: About
    #: Whether its picture has only figures of its frame, so that masking those is enough.
    _plots_its_rows: ClassVar[bool] = True

    @property
    def notes(self) -> tuple[str, ...]:
        """Caveats, and the reason for any value that is missing."""
        return tuple(note.text for note in self._about.notes)

    @property
    def seed(self) -> int | None:
        """After a bootstrap, the value of `rng` that reproduces it."""
        return self._about.seed

    @property
    def counts(self) -> pd.DataFrame:
        """Per group: subjects, how many are complete, the share censored and the largest weight.

        A weighted cohort's also have ``effective_size``.
        """
        counts = [count._replace(group=code_of(count.group)) for count in self._about.counts]
        frame = pd.DataFrame(counts, columns=list(Count._fields))
        weighted = frame["effective_size"].notna().any()
        return frame if weighted else frame.drop(columns="effective_size")

    @property
    def replicates(self) -> Floats | None:
        """After a bootstrap, a row per replicate and a column per row of `to_frame`. Read-only."""
        if self.seed is None:
            return None
        view = self._replicates.view()
        view.flags.writeable = False
        return view

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def table(self, format: str = "markdown", *, min_cell: int | None = None) -> str:
        """The result as a table for a manuscript, in "markdown", "latex" or "html".

        Groups go across, with cells such as ``16,775 (15,760 to 19,193)``. A footnote gives the
        method, the horizon, discounting and weights, and the notes follow it.

        With `min_cell`, a figure is shown only if it rests on at least so many patients, and if no
        other figure of this table gives a smaller count away.
        """
        return written(self._under(Rule.of(min_cell))._table(), format)

    def _shown(self, patients: Patients, rule: Rule) -> tuple[Result | None, str]:
        """What is known to rest on enough patients, and in words what is not."""
        return None, "all of it"

    def _under(self, rule: Rule | None) -> Result:
        """As it may leave the building. The notes go with any figures, which they may speak of."""
        if rule is None:
            return self
        about = self._about
        if (patients := about.patients) is None:
            raise DataError(
                "This result was pickled, and so no longer knows its patients. For min_cell, "
                "estimate it again."
            )
        rule.check_sizes([*(group.rows.size for group in patients.groups), *patients.named()])
        shown, withheld = self._shown(patients, rule)
        kept = [note for note in about.notes if not withheld or note in patients.caveats]
        rule.unsaid.update(note.discreet for note in about.notes if note not in kept)
        texts = [note.discreet for note in kept]
        if withheld:
            texts.append(
                f"Withheld from “{about.name}”: {withheld}, with any notes on that. It could tell "
                f"of {rule.few} patients, by itself or beside the other figures. Merging small "
                "groups or levels may let it stand."
            )
        about = replace(
            about,
            view=about.view.under(rule, patients.left_out),
            counts=patients.counts(about.counts, rule),
            notes=tuple(Note(text, text) for text in texts),
            patients=None,
        )
        return Withheld(about) if shown is None else replace(shown, _about=about)

    def plot(self, ax: Axes | None = None) -> Axes:
        raise NotImplementedError

    def _table(self) -> Table:
        raise NotImplementedError

    @property
    def _replicates(self) -> Floats:
        raise NotImplementedError

    def _grid(self) -> Grid:
        raise NotImplementedError

    @property
    def _units(self) -> UnitNames:
        return UnitNames(self._about.amount_unit, self._about.topic.effect_unit)

    @property
    def _printed_units(self) -> UnitNames | None:
        """The title has the units of times, so without one of amounts nothing is to add."""
        return self._units if self._about.amount_unit else None

    def _count_grid(self) -> Grid:
        rows = [
            [
                label(count.group),
                f"{count.subjects:,}",
                _formatted(count.effective_size, ",.1f"),
                _formatted(count.complete, ",.0f") or HIDDEN,
                _formatted(count.share_censored, ".1%") or HIDDEN,
                _formatted(count.largest_weight, ".2f"),
            ]
            for count in self._about.counts
        ]
        header = ["group", "subjects", "effective size", "complete", "censored", "largest weight"]
        return Grid(header, rows, 1).trimmed()

    def _grids(self) -> list[Grid]:
        return [self._grid(), self._count_grid()] if self._about.counts else [self._grid()]

    def _limit_names(self) -> list[str]:
        return [f"{percent(self._about.level)} {side}" for side in ("lower", "upper")]

    def __repr__(self) -> str:
        blocks = [self._about.title, *(grid.text() for grid in self._grids())]
        if self.notes:
            blocks.append("\n".join(f"Note: {label(note)}" for note in self.notes))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        tables = "".join(grid.html() for grid in self._grids())
        notes = "".join(f"<p>Note: {html.escape(note)}</p>" for note in self.notes)
        return f"<div><p><strong>{html.escape(self._about.title)}</strong></p>{tables}{notes}</div>"


class Withheld(Result):
    """Stands for a result of which nothing may be shown."""

    def to_frame(self) -> pd.DataFrame:
        return frame_of([])

    def _grid(self) -> Grid:
        return Grid([HIDDEN], [], 1)

    def _table(self) -> Table:
        lines = [Line("All figures", [HIDDEN])]
        return Table(self._about.caption, Line("", ["Value"]), lines, notes=self.notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = canvas.axes(ax)
        ax.text(0.5, 0.5, "Withheld", ha="center")
        ax.set_axis_off()
        return ax


def of_groups(labels: Iterable[Any]) -> str:
    """Which figures are withheld, by their groups."""
    names = [f"group {label(one)}" for one in labels if one is not None]
    return f"the figures of {', '.join(dict.fromkeys(names))}"


def _formatted(value: float | None, form: str) -> str:
    return "" if value is None or math.isnan(value) else format(value, form)


def _cells(row: Row, units: UnitNames | None) -> list[str]:
    name = label(row.term)
    if row.term is None:
        name = with_unit(row.kind.words, units.of(row) if units else None)
    group = label(row.group)
    if row.reference is not None:
        group += f" vs {label(row.reference)}"
    asked = (row.time, row.q, row.top, row.wtp, row.hypothesis, row.df)
    stated = [_formatted(own, ".10g") for own in asked]
    estimate, se, lower, upper = numbers(row.estimate, row.se, row.lower, row.upper)
    if row.dominance is not None:
        estimate = row.dominance
    elif not estimate and row.statistic is None:
        estimate = "undefined"
    if row.shape is not None and row.shape != "bounded":
        lower, upper = row.shape, "(see note)"
    tested = [number(row.statistic), p_value(row.p_value), number(row.acceptability)]
    tested += numbers(row.ratio, row.ratio_lower, row.ratio_upper)
    tested.append(_formatted(row.person_time, ",.1f"))
    words = [name, label(row.category), group, label(row.phase), label(row.part)]
    return [*words, *stated, estimate, se, lower, upper, *tested]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """Estimates by group, then contrasts with the reference group."""

    _rows: Sequence[Row]

    def to_frame(self) -> pd.DataFrame:
        """The columns ``estimand, group, reference, method, q, estimate, se, lower, upper,
        p_value``, empty where one does not apply, and any that the estimator adds."""
        return frame_of(self._rows)

    def _with_rows(self, rows: Sequence[Row]) -> tuple[Estimate | None, str]:
        """For `_shown`. A category or a term is not named, since it may be a rare disease."""
        if not rows:
            return None, "all of it"
        if len(rows) == len(self._rows):
            return replace(self, _rows=rows), ""
        kept = {row.group for row in rows}
        lost = [row.group for row in self._rows if row.reference is None and row.group not in kept]
        return replace(self, _rows=rows), of_groups(lost) if lost else "some lines"

    def _shown(self, patients: Patients, rule: Rule) -> tuple[Estimate | None, str]:
        return self._with_rows(patients.shown(self._rows, rule))

    @functools.cached_property
    def _replicates(self) -> Floats:
        return np.column_stack([row.replicates for row in self._rows if row.replicates is not None])

    def _grid(self) -> Grid:
        if not self._rows:
            return Grid(["no rows"], [], 1)
        units, first = self._printed_units, self._rows[0]
        wtp = with_unit("wtp", units.price if units else None)
        estimate = with_unit("estimate", units.of(first) if units and first.term else None)
        header = [
            "",
            "category",
            "group",
            "phase",
            "part",
            "time",
            "q",
            "top",
            wtp,
            "hypothesis",
            "df",
        ]
        header += [estimate, "se", *self._limit_names(), "statistic", "p", "acceptability"]
        header += ["ratio", "lower", "upper", "person time"]
        return Grid(header, [_cells(row, units) for row in self._rows], 5).trimmed()

    def _table(self) -> Table:
        return estimates.of_groups(self._about, self._rows, self._units)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The groups' estimates with their intervals."""
        return plots.estimates(ax, self._about, self._rows)


@dataclass(frozen=True, eq=False, repr=False)
class Test(Estimate):
    """A test of a stated value. `to_frame` adds ``statistic``, and ``hypothesis`` or ``df``."""

    __test__ = False  # Not a class for pytest to collect.

    def _table(self) -> Table:
        return estimates.of_tests(self._about, self._rows, self._units)

    def _values(self, name: str) -> Any:
        values = np.array([getattr(row, name) for row in self._rows])
        return float(values[0]) if values.size == 1 else values

    @property
    def statistic(self) -> Any:
        """The χ² statistic: a float, or an array if several rows were tested."""
        return self._values("statistic")

    @property
    def p_value(self) -> Any:
        return self._values("p_value")


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Result):
    """A survival curve for each group, over time or over cost."""

    _curves: Sequence[Points]
    _layout: plots.CurveLayout
    _resampled: Sequence[Floats] = ()  # per group, a column for each point
    _coarse: bool = False  # whether each group has round points of its own

    def to_frame(self) -> pd.DataFrame:
        """The columns ``time`` or ``cost``, ``survival, se, lower, upper``, ``at_risk`` over
        time, and ``group``."""
        parts = [curve.columns(self._layout.axis) for curve in self._curves]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        labels = pd.Series([code_of(curve.group) for curve in self._curves]).to_numpy()
        columns["group"] = np.repeat(labels, [curve.x.size for curve in self._curves])
        return pd.DataFrame(columns, copy=False)

    @functools.cached_property
    def _replicates(self) -> Floats:
        return np.hstack(self._resampled)

    def _shown(self, patients: Patients, rule: Rule) -> tuple[Curve | None, str]:
        if not patients.countable:
            return None, "all of it"
        coarse = points.over_time
        if self._layout.axis == "cost":
            coarse = functools.partial(points.over_cost, asked=not self._layout.stepped)
        pairs = zip(self._curves, patients.groups, strict=True)
        curves = [coarse(curve, group, patients, rule) for curve, group in pairs]
        kept, lost = [c for c in curves if c.x.size], [c.group for c in curves if not c.x.size]
        layout = self._layout._replace(stepped=False)
        shown = replace(self, _curves=kept, _layout=layout, _coarse=self._layout.stepped)
        return shown if kept else None, of_groups(lost) if lost else ""

    def _grid(self, most: int = _CURVE_ROWS) -> Grid:
        axis = with_unit("cost", self._about.amount_unit) if self._layout.axis == "cost" else "time"
        header = ["group", axis, "survival", "se", *self._limit_names(), "at risk"]
        rows = []
        for curve in self._curves:
            size = curve.x.size
            for j in np.unique(np.linspace(0, size - 1, min(most, size)).round().astype(int)):
                values = (curve.x, curve.survival, curve.se, curve.lower, curve.upper)
                at_risk = "" if curve.at_risk is None else str(curve.at_risk[j])
                rows.append([label(curve.group), *(number(float(v[j])) for v in values), at_risk])
            if size > most:
                rows.append(["", f"({most} of {size:,} points)", "", "", "", "", ""])
        return Grid(header, rows, 1).trimmed()

    def _table(self) -> Table:
        about, layout = self._about, self._layout
        if layout.axis == "time":
            names = (layout.x_label, layout.y_label)
            return estimates.over_time(about, self._curves, *names, asked=not layout.stepped)
        heading = with_unit("Cost", self._about.amount_unit)
        asked, first = not (layout.stepped or self._coarse), max if self._coarse else min
        low = first(float(curve.x[0]) for curve in self._curves)
        return estimates.over_cost(about, self._curves, heading, None if asked else low)

    def plot(self, ax: Axes | None = None, *, q: float | Sequence[float] = 0.5) -> Axes:
        """The curves with their pointwise bands, and a mark at each quantile `q`."""
        shares = np.atleast_1d(q).tolist()
        return plots.curves(ax, self._about, self._layout, self._curves, shares)


@dataclass(frozen=True, eq=False, repr=False)
class _Timed(Estimate):
    _time_unit: str | None

    @property
    def _units(self) -> UnitNames:
        return UnitNames(self._about.amount_unit, time=self._time_unit)

    def _of_groups(self) -> list[list[Row]]:
        """The rows of each group, without the contrasts."""
        own = [row for row in self._rows if row.estimand == self._rows[0].estimand]
        return list(split(own, lambda row: row.group).values())


@dataclass(frozen=True, eq=False, repr=False)
class OverTime(_Timed):
    """Costs up to each time, or in the period that ends then. `to_frame` adds ``time``."""

    def _table(self) -> Table:
        return estimates.of_times(self._about, self._rows, self._units)

    def _grid(self, most: int = _THINNED) -> Grid:
        series = list(split(self._rows, lambda row: (row.estimand, row.group)).values())
        size = len(series[0])
        chosen = np.arange(size)
        if size > max(most, _MOST_PRINTED):
            chosen = chosen[:: -math.ceil(size / most)][::-1]
        grid = Estimate(self._about, [own[k] for own in series for k in chosen])._grid()
        if chosen.size == size:
            return grid
        remark = [f"({chosen.size} of {size:,} times)", *[""] * (len(grid.header) - 1)]
        return grid._replace(rows=[*grid.rows, remark])

    def plot(self, ax: Axes | None = None) -> Axes:
        """The groups' curves with their pointwise bands."""
        return plots.series(ax, self._about, self._of_groups(), self._time_unit)


@dataclass(frozen=True, eq=False, repr=False)
class Rates(OverTime):
    """Cost per unit of time observed. `to_frame` adds ``person_time``, and any ``time``."""

    _per: str | None

    @property
    def _units(self) -> UnitNames:
        return UnitNames(self._about.amount_unit, time=self._time_unit, per=self._per)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The groups' rates with their intervals, over the periods if there are any."""
        over_time = self._rows[0].time is not None
        ax = super().plot(ax) if over_time else Estimate.plot(self, ax)
        label_axis = ax.set_ylabel if over_time else ax.set_xlabel
        label_axis(f"Cost per {self._per or 'unit of time'}")
        return ax


@dataclass(frozen=True, eq=False, repr=False)
class PhaseCosts(_Timed):
    """Cost per unit of time in each phase of care. `to_frame` adds ``phase``."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """A bar for each phase and group, with its interval."""
        return plots.phases(ax, self._about, self._of_groups(), self._time_unit)
