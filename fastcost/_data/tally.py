"""The columns of the tally that `kernels.records.cut_records` keeps, which names its lines."""

import numpy as np

from ..kernels import records
from ..kernels.arrays import Flags, Floats

#: How many records, their amount, and what rounding has lost from that sum. The kernel fills these.
ROWS, AMOUNT, ROUNDING = range(3)
#: How many distinct subjects have one of those records, and how many an amount other than 0.
#: These do not add up over batches, so the Ledger fills them.
WITH_ROWS, WITH_AMOUNT = range(3, 5)
SUMS = slice(ROWS, ROUNDING + 1)
SUBJECTS = slice(WITH_ROWS, WITH_AMOUNT + 1)
#: A line's two bits of `kernels.records.Marks`.
_ROW_BIT, _AMOUNT_BIT = 1, 2


def empty_tally() -> Floats:
    return np.zeros((records.LINES, WITH_AMOUNT + 1))


def count_subjects_of_totals(tally: Floats, counted: Floats, prorated: Flags) -> None:
    """Fill in the subjects of a tally in which each has one record, of which `counted` counts."""
    paid = counted != 0
    tally[records.COUNTED, SUBJECTS] = counted.size, paid.sum()
    tally[records.INTACT, SUBJECTS] = (~prorated).sum(), (paid & ~prorated).sum()
    tally[records.PRORATED, WITH_ROWS] = prorated.sum()
    tally[records.PAST_HORIZON, WITH_AMOUNT] = (paid & prorated).sum()


def mark_prorated(marks: records.Marks, prorated: Flags, past_horizon: Floats) -> None:
    """Correct the marks of records that were cut at the horizon before the kernel saw them."""
    marks[prorated] &= ~np.uint32((_ROW_BIT | _AMOUNT_BIT) << 2 * records.INTACT)
    marks[prorated] |= np.uint32(_ROW_BIT << 2 * records.PRORATED)
    marks[past_horizon != 0] |= np.uint32(_AMOUNT_BIT << 2 * records.PAST_HORIZON)
