"""Layouts with a row per subject: one total each, or a cost for each interval."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.data import Amounts, Cells, CohortData, Subjects
from .._data.follow_up import FollowUp
from .._data.settings import Settings, checked_breaks
from .._data.tally import AMOUNT, ROWS, count_subjects_of_totals, empty_tally, mark_prorated
from .._errors import DataError, choose, warn
from .._messages import counted
from .._reading.batch import Batch
from ..kernels import records
from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.records import HORIZON_TOLERANCE
from .amounts import FILL_IN_AMOUNT, INFINITE_AMOUNT, summed_amounts
from .intake import Digest, Intake
from .ledger import Ledger
from .subjects import close_ledger, window_of


@dataclass(frozen=True)
class SubjectRows:
    """A batch with a row per subject, and what its columns are."""

    batch: Batch
    _: KW_ONLY
    time: str
    event: str
    event_value: Any
    amounts: Sequence[str]  # to add up to a total, or one for each interval
    covariates: dict[str, pd.Series]

    def follow_up(self, settings: Settings) -> tuple[Subjects, Floats]:
        """The subjects, and their times before the cut at the horizon."""
        time = self.batch.times(self.time, settings.unit_days)
        event = self.batch.events(self.event, self.event_value)
        return Subjects(FollowUp.cut(time, event, settings.horizon), self.covariates), time


def load_totals(rows: SubjectRows, settings: Settings, beyond_horizon: str) -> CohortData:
    choose("beyond_horizon", beyond_horizon, ("error", "keep", "prorate"))
    subjects, time = rows.follow_up(settings)
    cost = summed_amounts(rows.batch, rows.amounts)
    beyond = time > settings.horizon * (1 + HORIZON_TOLERANCE)
    total = cost + 0.0  # A copy, with 0 for −0.
    tally = empty_tally()
    if beyond_horizon == "error":
        rows.batch.refuse(
            beyond,
            rows.time,
            f"is past the horizon {settings.horizon:.10g}, so this total may include later costs. "
            "If totals are already cut at the horizon, give beyond_horizon='keep' "
            "(--beyond-horizon keep); to scale them by the share of follow-up within it, "
            "'prorate'",
        )
    elif beyond_horizon == "prorate":
        total[beyond] *= settings.horizon / time[beyond]
        tally[records.PRORATED, ROWS] = beyond.sum()
        tally[records.PAST_HORIZON, AMOUNT] = (cost - total).sum()
    tally[records.COUNTED, ROWS] = total.size
    tally[records.COUNTED, AMOUNT] = total.sum()
    count_subjects_of_totals(tally, total, beyond & (beyond_horizon == "prorate"))
    if settings.rate:
        warn("Totals have no dates, so they are discounted as if spread evenly over follow-up.")
        lived = subjects.follow_up.time > 0
        total[lived] *= (
            settings.discounted_time(subjects.follow_up.time[lived])
            / subjects.follow_up.time[lived]
        )
    return CohortData(settings, subjects, Amounts(total), tally)


def _at_breaks(time: Floats, edges: Floats) -> Floats:
    """A time within rounding of a break is at it."""
    above = np.searchsorted(edges, time / (1 + HORIZON_TOLERANCE))
    nearest = edges.take(above, mode="clip")
    return np.where(np.abs(time - nearest) <= HORIZON_TOLERANCE * nearest, nearest, time)


class _Column(NamedTuple):
    """One interval's cells that hold an amount, as records that accrue evenly."""

    subject: Ints
    start: Floats
    stop: Floats
    amount: Floats
    followed: Flags  # whether follow-up reached the interval


def _column(
    rows: SubjectRows, name: str, span: tuple[float, float], subjects: Subjects, time: Floats
) -> _Column:
    """`time` is follow-up before the cut at the horizon."""
    begin, end = span
    amount = rows.batch.numbers(name)
    needed = (subjects.follow_up.time > begin * (1 + HORIZON_TOLERANCE)) | (begin == 0)
    missing = np.isnan(amount) & needed & (time > 0)
    infinite = np.abs(amount) >= INFINITE_AMOUNT
    rows.batch.refuse(
        missing | infinite,
        name,
        f"is missing or infinite within follow-up. {FILL_IN_AMOUNT}",
    )
    followed = (time > begin) | (begin == 0)
    kept = np.flatnonzero(~np.isnan(amount) & (followed | (amount != 0)))
    stop = np.where(followed, np.minimum(time, end), end)[kept]
    return _Column(kept, np.full(kept.size, begin), stop, amount[kept], followed[kept])


def _paid_at_end(column: _Column, end: float, subjects: Subjects, intake: Intake) -> Digest:
    """Each cell at one time (docs/methods.md, "Costs known only by interval")."""
    horizon = intake.window.horizon
    followed_to = subjects.follow_up.time[column.subject]
    complete = subjects.follow_up.died[column.subject] | (followed_to == horizon)
    paid = np.where(complete, column.stop, end)  # After follow-up, if censored inside the interval.
    amount = column.amount.copy()
    cut = (followed_to == horizon) & (column.stop > horizon * (1 + HORIZON_TOLERANCE))
    cut &= column.start < horizon * (1 - HORIZON_TOLERANCE)
    amount[cut] *= (horizon - column.start[cut]) / (column.stop[cut] - column.start[cut])
    paid[cut] = horizon
    digest = intake.digest(column.subject, paid, paid, amount)
    past_horizon = column.amount - amount
    digest.tally[records.PRORATED, ROWS] += cut.sum()
    digest.tally[records.PAST_HORIZON, AMOUNT] += past_horizon.sum()
    mark_prorated(digest.marks, cut, past_horizon)
    return digest


def load_intervals(
    rows: SubjectRows, settings: Settings, breaks: ArrayLike, accrual: str = "even"
) -> CohortData:
    choose("accrual", accrual, ("even", "end"))
    edges, horizon = checked_breaks(breaks), settings.horizon
    intervals = len(rows.amounts)
    if edges.size != intervals + 1:
        raise DataError(
            f"With {counted(intervals, 'column')} of amounts there must be {intervals + 1} breaks, "
            f"but {edges.size} were given. Give a column for each interval or, for one total per "
            "subject, use from_totals."
        )
    subjects, time = rows.follow_up(settings)
    rows.batch.refuse(
        subjects.follow_up.time > edges[-1] * (1 + HORIZON_TOLERANCE),
        rows.time,
        f"is past the last break, {edges[-1]:.10g}: with only {counted(intervals, 'column')}, "
        "later amounts are unknown. Add their columns, or shorten the horizon",
    )
    reached = subjects.follow_up.time == horizon
    time = np.where(reached, np.maximum(time, horizon), _at_breaks(time, edges))
    subjects.follow_up = FollowUp.within(
        np.minimum(time, horizon), subjects.follow_up.died, horizon
    )
    intake = Intake(window_of(subjects, settings))
    ledger = Ledger(intake, streamed=False)
    late = 0
    for name, begin, end in zip(rows.amounts, edges[:-1], edges[1:], strict=True):
        column = _column(rows, name, (begin, end), subjects, time)
        ended_early = subjects.follow_up.died[column.subject] | ~reached[column.subject]
        late += int(np.count_nonzero(~column.followed & ended_early))
        if accrual == "end":
            digest = _paid_at_end(column, end, subjects, intake)
        else:
            digest = intake.digest(column.subject, column.start, column.stop, column.amount)
        ledger.add([digest])
    if late:
        warn(
            f"{late:,} cells hold costs for intervals after follow-up had ended. They are left "
            "out, and shown in the audit. Check that the breaks are in the unit of the times."
        )
    data = close_ledger(subjects, ledger, settings)
    return replace(data, costs=data.costs._replace(cells=Cells(edges, accrual)))
