"""The columns of the tally that `kernels.records.cut_records` keeps, which names its lines."""

import numpy as np

from ..kernels import records
from ..kernels.arrays import Floats

#: How many records, their amount, and what rounding has lost from that sum. The kernel fills these.
ROWS, AMOUNT, ROUNDING = range(3)
#: How many distinct subjects have one of those records, and how many an amount other than 0.
#: These do not add up over batches, so the Ledger fills them.
WITH_ROWS, WITH_AMOUNT = range(3, 5)
SUMS = slice(ROWS, ROUNDING + 1)
SUBJECTS = slice(WITH_ROWS, WITH_AMOUNT + 1)


def empty_tally() -> Floats:
    return np.zeros((records.LINES, WITH_AMOUNT + 1))
