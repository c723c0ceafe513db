"""Where every input row and amount went: noted while reading, and then shown."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._data.data import CohortData
from .._data.follow_up import FollowUp
from .._data.trail import AMOUNT, LEFT_OUT, ROUNDING, ROWS, Behind, Figures, Remark, Step
from .._results.format import Grid, label
from .._results.manuscript.table import Line, Table, written
from .._results.rows import with_unit
from ..kernels import records
from ..kernels.arrays import Codes, Flags, Floats, Ints

#: Why a row or an amount is left out, with its line of the tally.
REASONS = {
    "unknown id": records.UNKNOWN_ID,
    "before entry": records.BEFORE_ENTRY,
    "after death": records.AFTER_DEATH,
    "after censoring": records.AFTER_CENSORING,
    "past horizon": records.PAST_HORIZON,
    "not observed": records.UNOBSERVED,
}
#: The line that takes amounts as given to the money in which a view leaves them out.
REVALUED = "discounting and prices"
COUNTED_AS_READ = "counted as read"
#: A difference below this share of all the amounts is the rounding of their sums, and has no line
#: unless it would show.
_ONLY_ROUNDING, _UNDER_A_CENT = 1e-11, 0.005
_LEAVING_OUT = ("where", "until", "only")
#: The steps whose subjects have a line, and what became of those.
_FATES = {
    "where": "left out",
    "assign": "without a row",
    "weighted": "with a weight of 0",
    "censored": "taken as dropouts",
    "strategies": "started in time",
}
#: The bits of a subject's mark: it has one of a line's rows, and one with an amount other than 0.
_HAS_ROW, _HAS_AMOUNT = 1, 2


class _Entry(NamedTuple):
    rows: int
    amounts: tuple[float, ...]  # one for each batch, to be added up without rounding
    marks: NDArray[np.uint8]  # for each row of the subjects table


class Notebook:
    """Gathers remarks on the rows of batches. A line takes memory only once it has a row."""

    def __init__(self, subjects: int = 0) -> None:
        """The number of `subjects` is needed for `note` only."""
        self._subjects = subjects
        self._entries: dict[Remark, _Entry] = {}

    def note(
        self, remark: Remark, rows: Ints, subject: Codes, amount: Floats | None = None
    ) -> None:
        """Enter these rows, apart from those of unknown ids, which have their own line."""
        rows = rows[subject[rows] >= 0]
        if not rows.size:
            return
        marks = np.zeros(self._subjects, np.uint8)
        marks[subject[rows]] = _HAS_ROW
        total = 0.0
        if amount is not None:
            marks[subject[rows[amount[rows] != 0]]] = _HAS_ROW | _HAS_AMOUNT
            total = float(amount[rows].sum())
        self._enter(remark, _Entry(rows.size, (total,), marks))

    def _enter(self, remark: Remark, new: _Entry) -> None:
        if old := self._entries.get(remark):
            new = _Entry(old.rows + new.rows, old.amounts + new.amounts, old.marks | new.marks)
        self._entries[remark] = new

    def add(self, other: "Notebook") -> None:
        for remark, entry in other._entries.items():
            self._enter(remark, entry)

    def __contains__(self, remark: Remark) -> bool:
        return remark in self._entries

    @property
    def rows_left_out(self) -> int:
        return sum(entry.rows for remark, entry in self._entries.items() if remark in LEFT_OUT)

    def remarks(self) -> dict[Remark, Figures]:
        found = {}
        for remark, (rows, amounts, marks) in self._entries.items():
            behind = Behind(
                int(np.count_nonzero(marks)), int(np.count_nonzero(marks & _HAS_AMOUNT))
            )
            found[remark] = Figures(rows, math.fsum(amounts), behind)
        return found


def of_subjects(chosen: Mapping[Remark, Flags]) -> dict[Remark, Figures]:
    """Remarks on a table with one row for each subject."""
    counts = {remark: int(flags.sum()) for remark, flags in chosen.items()}
    return {remark: Figures(n, 0.0, Behind(n, 0)) for remark, n in counts.items() if n}


def of_late_entry(follow_up: FollowUp) -> dict[Remark, Figures]:
    if follow_up.spells is None or (from_the_start := follow_up.from_the_start) is None:
        return {}
    with_gaps = np.diff(follow_up.spells.first) > 1
    return of_subjects({Remark.LATE: ~from_the_start, Remark.WITH_GAPS: with_gaps})


class StepLines(NamedTuple):
    """A step, and the names of its lines."""

    number: int
    step: Step

    @property
    def leaves_out(self) -> bool:
        return self.step.kind in _LEAVING_OUT

    @property
    def item(self) -> str:
        return f"step {self.number}, {self.step.kind} {label(self.step.label)}"

    @property
    def heading(self) -> str:
        return f"left out: {self.item}" if self.leaves_out else self.item

    @property
    def of_subjects(self) -> str | None:
        if self.step.kind in _FATES and self.step.subjects:
            return f"subjects: {_FATES[self.step.kind]} in step {self.number}"
        return None

    def cells(self) -> list[list[str]]:
        cells = [[self.heading, "", f"{self.step.amount:,.2f}" if self.leaves_out else ""]]
        if self.of_subjects:
            cells.append([f"  {self.of_subjects}", f"{self.step.subjects:,}", ""])
        return cells


class _Line(NamedTuple):
    item: str
    rows: int
    amount: float

    def cells(self, prefix: str = "") -> list[str]:
        return [prefix + self.item, f"{self.rows:,}", f"{self.amount:,.2f}"]


@dataclass(frozen=True, repr=False)
class Audit:
    """Rows and amounts in, counted and left out. Amounts are as given: not discounted or indexed.

    A row of which only a part counts is among `rows_counted` and `rows_prorated`; the rest of its
    amount is left out under its reason. `rows_moved` and `amount_moved` are the counted claims
    that were dated after death.

    A view has a line for each step that made it. Rows are added up when they are read, so a step
    leaves out an amount but no rows, and all counts of rows and `amount_moved` stay as they were.
    Its amount is in the cohort's money, and so then is `amount_counted`: what discounting and a
    price index took off has a line of its own.
    """

    rows_in: int
    rows_counted: int
    rows_prorated: int
    rows_moved: int
    amount_in: float
    amount_counted: float
    amount_moved: float
    _left_out: tuple[_Line, ...] = field(default=())
    _remarks: tuple[_Line, ...] = field(default=())
    _steps: tuple[StepLines, ...] = field(default=())
    _revalued: float = 0.0
    _amount_unit: str | None = field(default=None, compare=False)
    #: The cohort's horizon, discounting and weights, in words.
    _scope: str = field(default="", compare=False)

    def _of_views(self, steps: Iterable[StepLines]) -> list[_Line]:
        lines = [_Line(REVALUED, 0, self._revalued)] if self._revalued else []
        return lines + [_Line(one.item, 0, one.step.amount) for one in steps]

    @property
    def _taken_by_views(self) -> list[_Line]:
        return self._of_views(one for one in self._steps if one.leaves_out)

    @property
    def rows_left_out(self) -> dict[str, int]:
        return {line.item: line.rows for line in (*self._left_out, *self._taken_by_views)}

    @property
    def amount_left_out(self) -> dict[str, float]:
        return {line.item: line.amount for line in (*self._left_out, *self._taken_by_views)}

    @property
    def remarks(self) -> dict[str, int]:
        """How many subjects were dropped, and how many subjects and claims were changed, by kind.

        They are no part of the sum, and a kind that did not occur is absent.
        """
        of_steps = {one.of_subjects: one.step.subjects for one in self._steps if one.of_subjects}
        return {line.item: line.rows for line in self._remarks} | of_steps

    def _totals(self) -> tuple[_Line, _Line]:
        counted = _Line("counted", self.rows_counted, self.amount_counted)
        return _Line("in", self.rows_in, self.amount_in), counted

    def to_frame(self) -> pd.DataFrame:
        """The columns ``item, rows, amount``. The first row is the sum of the others."""
        lines = [*self._totals(), *self._left_out, *self._of_views(self._steps)]
        return pd.DataFrame(lines, columns=["item", "rows", "amount"])

    def _grid(self) -> Grid:
        whole, counted = self._totals()
        if taken := self._taken_by_views:
            as_read = math.fsum(line.amount for line in (counted, *taken))
            counted = _Line(COUNTED_AS_READ, counted.rows, as_read)
        cells = [whole.cells(), counted.cells()]
        if self.rows_prorated:
            cells.append(["  of which in part", f"{self.rows_prorated:,}", ""])
        moved = _Line("moved to the day of death", self.rows_moved, self.amount_moved)
        if moved.rows or moved.amount:
            cells.append(moved.cells("  of which "))
        cells += [line.cells("left out: ") for line in self._left_out if line.rows or line.amount]
        cells += [[line.item, f"{line.rows:,}", ""] for line in self._remarks]
        if self._revalued:
            cells.append([f"left out: {REVALUED}", "", f"{self._revalued:,.2f}"])
        cells += [line for one in self._steps for line in one.cells()]
        if taken:
            cells.append(["counted", "", f"{self.amount_counted:,.2f}"])
        return Grid(["audit", "rows", with_unit("amount", self._amount_unit)], cells, labels=1)

    def table(self, format: str = "markdown") -> str:
        """The audit as a table for a manuscript, in "markdown", "latex" or "html"."""
        return written(self._table(), format)

    def _table(self) -> Table:
        footnote = "Amounts are as given: not discounted, indexed or weighted."
        if self._taken_by_views:
            footnote += (
                " Those that steps leave out, and the last line, are after any discounting and "
                "price index."
            )
        footnote += f" The cohort: {self._scope}."
        table = Table.of_grid("Rows and amounts read, counted and left out", self._grid(), footnote)
        header = Line("", ["Rows", with_unit("Amount", self._amount_unit)])
        return table._replace(header=header)

    def __repr__(self) -> str:
        return self._grid().text()

    def _repr_html_(self) -> str:
        return self._grid().html()


def audit_of(data: CohortData) -> Audit:
    tally, remarks = data.tally, data.remarks
    steps = tuple(StepLines(number, step) for number, step in enumerate(data.steps, start=1))
    rows = tally[:, ROWS].astype(np.int64).tolist()
    amounts = (tally[:, AMOUNT] + tally[:, ROUNDING]).tolist()
    left_out = [_Line(reason, rows[line], amounts[line]) for reason, line in REASONS.items()]
    if not tally[records.UNOBSERVED].any():  # Only late entry and gaps have that line.
        left_out.pop()
    others = []
    for remark in Remark:
        if figures := remarks.get(remark):
            line = _Line(remark.value, figures.rows, figures.amount)
            if remark in LEFT_OUT:
                left_out.append(line)
            else:
                others.append(line)
    parts = [_Line("counted", rows[records.COUNTED], amounts[records.COUNTED]), *left_out]
    audit = Audit(
        rows_in=sum(part.rows for part in parts),
        rows_counted=rows[records.COUNTED],
        rows_prorated=rows[records.PRORATED],
        rows_moved=rows[records.MOVED],
        amount_in=sum(part.amount for part in parts),
        amount_counted=amounts[records.COUNTED],
        amount_moved=amounts[records.MOVED],
        _left_out=tuple(left_out),
        _remarks=tuple(others),
        _steps=steps,
        _amount_unit=data.costs.unit,
        _scope=data.describe(),
    )
    taken = [one.step.amount for one in steps if one.leaves_out]
    if not taken:
        return audit
    counted = float(data.costs.total.sum())
    revalued = audit.amount_counted - math.fsum([counted, *taken])
    size = float(np.abs(data.costs.total).sum() + np.abs(taken).sum())
    if abs(revalued) <= min(_ONLY_ROUNDING * size, _UNDER_A_CENT):
        revalued = 0.0
    return replace(audit, amount_counted=counted, _revalued=revalued)
