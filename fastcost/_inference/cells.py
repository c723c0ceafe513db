"""The caveat for costs that were given by interval, and spread evenly."""

import numpy as np

from .._data.data import Amounts
from .._results.notes import Notes
from .group import Group


def note_even_cells(amounts: Amounts, groups: list[Group], notes: Notes) -> None:
    """For an estimator that compares the censored with what others had spent by the same time."""
    if amounts.cells is None or amounts.cells.accrual != "even":
        return
    breaks = amounts.cells.breaks
    if any(not np.isin(group.sample.times, breaks).all() for group in groups):
        notes.add(
            "Amounts are known only by interval, and some subjects were censored inside one. If "
            "amounts accrue unevenly within intervals, this estimate is biased: compare it with "
            "that under accrual='end' (--accrual end)."
        )
