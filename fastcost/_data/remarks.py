"""The audit's lines that only claims have, which are counted outside the kernel's tally."""

import enum
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias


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
