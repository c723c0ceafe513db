"""The audit's lines that only claims have, which are counted outside the kernel's tally."""

import enum
import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import Codes, Flags, Floats, Ints


class Remark(enum.Enum):
    """Each has its name in the audit."""

    # Rows of claims that are left out.
    REPEATED = "repeated line"
    OF_DEAD = "subject died before entry"
    OF_ENDED = "subject ended before entry"
    OF_UNCOVERED = "subject not covered at entry"
    # Rows of claims that are changed, and are in another line too.
    NO_COST = "claims: missing cost taken as 0"
    ONGOING = "claims: ongoing"
    PLACEHOLDER_STOP = "claims: placeholder as through-date"
    # Rows of the subjects table.
    DEAD = "subjects: dropped, died before entry"
    ENDED = "subjects: dropped, ended before entry"
    UNCOVERED = "subjects: dropped, not covered at entry"
    DEATH_AFTER_END = "subjects: death after the end"
    DEATH_IN_GRACE = "subjects: death within the grace"
    PLACEHOLDER_DEATH = "subjects: placeholder as death"
    PLACEHOLDER_END = "subjects: placeholder as end"
    # Rows of a Coverage.
    UNKNOWN_SPAN = "coverage: unknown id"
    PLACEHOLDER_SPAN = "coverage: placeholder as stop"


LEFT_OUT = (Remark.REPEATED, Remark.OF_DEAD, Remark.OF_ENDED, Remark.OF_UNCOVERED)
CHANGED = (Remark.NO_COST, Remark.ONGOING, Remark.PLACEHOLDER_STOP)


class Behind(NamedTuple):
    """How many distinct subjects stand behind a line's two figures.

    Of unknown ids only a sample is kept, so there may be more of those, and both numbers count
    them whatever their amounts.
    """

    rows: int
    amount: int


class Figures(NamedTuple):
    rows: int
    amount: float
    behind: Behind


Remarks: TypeAlias = Mapping[Remark, Figures]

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
