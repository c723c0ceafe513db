"""What the audit is made from: the reading's tally and remarks, and the steps taken since."""

import enum
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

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
Kind = Literal["where", "assign", "until", "only", "weighted", "balanced", "censored", "strategies"]


class Remark(enum.Enum):
    """Each has its name in the audit."""

    # Rows of claims that are left out.
    REPEATED = "repeated line"
    OF_NO_ENTRY = "subject without a date of entry"
    OF_DEAD = "subject died before entry"
    OF_ENDED = "subject ended before entry"
    OF_UNCOVERED = "subject not covered at entry"
    OF_UNOBSERVED = "subject never observed"
    OF_NO_BASELINE = "subject not covered in the baseline"
    # Rows of claims that are changed, and are in another line too.
    NO_COST = "claims: missing cost taken as 0"
    ONGOING = "claims: ongoing"
    PLACEHOLDER_STOP = "claims: placeholder as through-date"
    IN_BASELINE = "claims: in the baseline"
    # Rows of the subjects table.
    NO_ENTRY = "subjects: dropped, without a date of entry"
    DEAD = "subjects: dropped, died before entry"
    ENDED = "subjects: dropped, ended before entry"
    UNCOVERED = "subjects: dropped, not covered at entry"
    UNOBSERVED = "subjects: dropped, never observed"
    NO_BASELINE = "subjects: dropped, not covered in the baseline"
    LATE = "subjects: entered late"
    WITH_GAPS = "subjects: observed again after a gap"
    DEATH_AFTER_END = "subjects: death after the end"
    DEATH_IN_GRACE = "subjects: death within the grace"
    PLACEHOLDER_DEATH = "subjects: placeholder as death"
    PLACEHOLDER_END = "subjects: placeholder as end"
    # Rows of a Coverage.
    UNKNOWN_SPAN = "coverage: unknown id"
    PLACEHOLDER_SPAN = "coverage: placeholder as stop"


#: For each reason to drop a subject, the line for that subject's claims.
CLAIMS_OF = {
    Remark.NO_ENTRY: Remark.OF_NO_ENTRY,
    Remark.DEAD: Remark.OF_DEAD,
    Remark.ENDED: Remark.OF_ENDED,
    Remark.UNCOVERED: Remark.OF_UNCOVERED,
    Remark.UNOBSERVED: Remark.OF_UNOBSERVED,
    Remark.NO_BASELINE: Remark.OF_NO_BASELINE,
}
LEFT_OUT = (Remark.REPEATED, *CLAIMS_OF.values())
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


def empty_tally() -> Floats:
    return np.zeros((records.LINES, WITH_AMOUNT + 1))


class Step(NamedTuple):
    """One call of a Cohort's method. Plain text and numbers, since it is saved as it stands.

    `subjects` counts those whom the step touched:

    - where: left out;
    - assign: without a row in the table;
    - until: with follow-up past the new horizon;
    - only: with costs in another category;
    - weighted: with a weight of 0;
    - balanced: nobody;
    - censored: who dropped out;
    - strategies: who started treatment in time.
    """

    kind: Kind
    label: str  # its arguments, for a reader: never evaluated
    subjects: int = 0
    #: What it left out, in the money of `CohortData.costs`: discounted and indexed, if that is.
    amount: float = 0.0
    with_amount: int = 0  # how many subjects have a part other than 0 in that amount
