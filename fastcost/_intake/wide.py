"""Layouts with a row per subject: one total each, or a cost for each interval."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from .._data.data import Amounts, Cells, CohortData, Subjects
from .._data.follow_up import FollowUp
from .._data.settings import Settings, checked_breaks
from .._data.trail import AMOUNT, ROWS, SUBJECTS, WITH_AMOUNT, WITH_ROWS, empty_tally
from .._errors import DataError, choose, warn
from .._messages import Message, counted, joined, listing, own
from .._reading.batch import Batch, tidied
from .._reading.cells import decoded, to_arrow, with_gaps_of_r
from .._reading.events import warn_if_censoring_flag
from .._reading.ids import ids_of_subjects
from .._reading.source import open_table
from ..kernels import records
from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.records import HORIZON_TOLERANCE, Records
from .columns import (
    FILL_IN_AMOUNT,
    INFINITE_AMOUNT,
    check_amount_names,
    keep_columns,
    names_of,
    subject_columns,
    summed_amounts,
)
from .intake import Digest, Intake, Ledger, as_records, window_of

#: A message gives the lengths of time, event and two columns of costs, which may be thousands.
_LENGTHS_SHOWN = 4
#: With fewer subjects, two columns of 0 and 1 are equal by chance too often.
_FEWEST_ALIKE = 20
#: A line's two bits of `records.Marks`.
_ROW_BIT, _AMOUNT_BIT = 1, 2


class SubjectRows(NamedTuple):
    """A batch with a row per subject, and what its columns are."""

    batch: Batch
    time: str
    event: str
    event_value: Any
    amounts: Sequence[str]  # to add up to a total, or one for each interval
    covariates: dict[str, pd.Series]
    outcomes: tuple[str, ...]  # the names under which the time and the event may be covariates

    def follow_up(self, settings: Settings) -> tuple[Subjects, Floats]:
        """The subjects, and their times before the cut at the horizon."""
        time = self.batch.times(self.time, settings.unit_days)
        event = self.batch.events(self.event, self.event_value)
        follow_up = FollowUp.cut(time, event, settings.horizon)
        return Subjects(follow_up, self.covariates, outcomes=self.outcomes), time


def _vector(name: str, values: Any) -> Any:
    if hasattr(values, "__arrow_c_stream__") and not isinstance(values, pd.Series):
        return to_arrow(pa.chunked_array(values))
    if not isinstance(values, list | tuple) and np.ndim(values) != 1:
        raise DataError("{name} must be a vector with one value per subject.", name=name)
    if isinstance(values, np.ma.MaskedArray | list | tuple):
        values = pd.Series(values)
    if isinstance(values, pd.Series) and not isinstance(values.dtype, np.dtype):
        return values
    return with_gaps_of_r(np.asarray(values))


def _as_batch(vectors: Mapping[str, Any]) -> Batch:
    columns = {name: _vector(name, values) for name, values in vectors.items()}
    sizes = {len(values) for values in columns.values()}
    if len(sizes) > 1 or sizes == {0}:
        first = islice(columns.items(), _LENGTHS_SHOWN)
        each = (
            Message("{name} has {size:,}", name=name, size=len(values)) for name, values in first
        )
        lengths = joined(", ", each)
        raise DataError(
            "Give one value per subject, for at least one subject: {lengths}.", lengths=lengths
        )
    return Batch(own("the arguments"), columns, range(sizes.pop()))


def matrix_columns(costs: Any) -> dict[str, Any]:
    if hasattr(costs, "columns"):
        names = getattr(costs, "column_names", costs.columns)
        if len(set(names)) < len(names):
            raise DataError(
                "The columns of costs need distinct names. Rename them, or give a matrix."
            )
        return {f"costs[{k}] ({name})": costs[name] for k, name in enumerate(names)}
    try:
        matrix = np.asarray(costs)
    except ValueError:
        matrix = np.zeros(0)
    if matrix.ndim != 2:
        raise DataError(
            "costs must be a matrix, with a row per subject and a column per interval. For one "
            "total per subject, use from_totals."
        )
    return {f"costs[{k}]": column for k, column in enumerate(matrix.T)}


def _covariate_columns(covariates: Any, size: int) -> dict[str, pd.Series]:
    if covariates is None:
        return {}
    if isinstance(covariates, dict):
        if short := [name for name, values in covariates.items() if np.shape(values) != (size,)]:
            raise DataError(
                "The covariates {short} need one value for each of the {size:,} subjects.",
                short=listing(short),
                size=size,
            )
        covariates = pd.DataFrame({name: pd.Series(v).array for name, v in covariates.items()})
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame()
    if isinstance(covariates, pd.DataFrame):
        frame = covariates.reset_index(drop=True).copy()
    else:
        table = open_table(covariates, (), own("covariates"))
        batch = table.whole(table.named_columns())
        frame = pd.DataFrame({name: batch.series(name) for name in batch.columns})
    if len(frame) != size or frame.columns.has_duplicates:
        raise DataError(
            "covariates needs distinct column names and a row for each of the {size:,} subjects; "
            "it has {rows:,} rows.",
            size=size,
            rows=len(frame),
        )
    return {str(name): tidied(with_gaps_of_r(column)) for name, column in frame.items()}


def _is_copy(column: pd.Series, values: Any) -> bool:
    def alike(rows: slice) -> bool:
        theirs = to_arrow(getattr(values, "iloc", values)[rows])
        return bool(decoded(to_arrow(column.iloc[rows])).equals(decoded(theirs)))

    if len(column) < _FEWEST_ALIKE or not alike(slice(_FEWEST_ALIKE)):
        return False
    return alike(slice(None)) and bool((column != column.iloc[0]).any())


def _names_among(covariates: Mapping[str, pd.Series], given: Any, values: Any) -> list[str]:
    """The covariates that are an argument over again: by its name, or else by its `values`."""
    own_name = getattr(given, "name", None)
    return [name for name, one in covariates.items() if name == own_name or _is_copy(one, values)]


def subject_rows(
    time: Any, event: Any, amounts: Mapping[str, Any], covariates: Any, event_value: Any
) -> SubjectRows:
    """Arrays that a caller passes one by one, matched by position."""
    if event_value is None:
        warn_if_censoring_flag(str(getattr(event, "name", "")))
    batch = _as_batch({"time": time, "event": event, **amounts})
    columns = _covariate_columns(covariates, len(batch))
    outcomes = (
        *_names_among(columns, time, batch.columns["time"]),
        *_names_among(columns, event, batch.columns["event"]),
    )
    return SubjectRows(
        batch,
        time="time",
        event="event",
        event_value=event_value,
        amounts=list(amounts),
        covariates=columns,
        outcomes=outcomes,
    )


def load_totals(rows: SubjectRows, settings: Settings, beyond_horizon: str) -> CohortData:
    choose("beyond_horizon", beyond_horizon, ("error", "keep", "prorate"))
    subjects, time = rows.follow_up(settings)
    follow_up = subjects.follow_up
    cost = summed_amounts(rows.batch, rows.amounts)
    beyond = time > settings.horizon * (1 + HORIZON_TOLERANCE)
    total = cost + 0.0  # A copy, with 0 for −0.
    if beyond_horizon == "error":
        rows.batch.refuse(
            beyond,
            rows.time,
            "is past the horizon {horizon:.10g}, so this total may include later costs. If totals "
            "are already cut at the horizon, give beyond_horizon='keep' (--beyond-horizon keep); "
            "to scale them by the share of follow-up within it, 'prorate'",
            horizon=settings.horizon,
        )
    elif beyond_horizon == "prorate":
        total[beyond] *= settings.horizon / time[beyond]
    tally = _tally_of_totals(cost, total, beyond & (beyond_horizon == "prorate"))
    if settings.rate:
        warn("Totals have no dates, so they are discounted as if spread evenly over follow-up.")
        lived = follow_up.time > 0
        total[lived] *= settings.discounted_time(follow_up.time[lived]) / follow_up.time[lived]
    return CohortData(settings, subjects, Amounts(total), tally)


def load_costs(
    source: Any, cost: str | Sequence[str], id: str | None, covariates: Any, amount_unit: str | None
) -> CohortData:
    """One complete cost for each subject."""
    check_amount_names(cost)
    settings = replace(
        Settings.checked(1, None, None, "events-first", "error", amount_unit), timed=False
    )
    needed = [*filter(None, [id]), *names_of(cost)]
    table = open_table(source, needed, own("the subjects table"))
    names = subject_columns(table, needed, covariates)
    batch = table.whole(names, id)
    ids, order = ids_of_subjects(batch, id) if id else (None, np.arange(len(batch)))
    follow_up = FollowUp.cut(np.ones(order.size), np.zeros(order.size, bool), 1.0)
    subjects = Subjects(follow_up, ids=ids, id_name=id, outcomes=tuple(names_of(cost)))
    keep_columns(subjects, batch, names, order)
    total = summed_amounts(batch, cost)[order] + 0.0
    tally = _tally_of_totals(total, total, np.zeros(total.size, bool))
    return CohortData(settings, subjects, Amounts(total), tally)


def _tally_of_totals(given: Floats, counted: Floats, prorated: Flags) -> Floats:
    """Each subject has one record, of which `counted` counts."""
    tally, paid = empty_tally(), counted != 0
    tally[records.COUNTED, [ROWS, AMOUNT]] = counted.size, counted.sum()
    tally[records.COUNTED, SUBJECTS] = counted.size, paid.sum()
    tally[records.INTACT, SUBJECTS] = (~prorated).sum(), (paid & ~prorated).sum()
    if prorated.any():
        tally[records.PRORATED, [ROWS, WITH_ROWS]] = prorated.sum()
        tally[records.PAST_HORIZON, AMOUNT] = (given - counted).sum()
        tally[records.PAST_HORIZON, WITH_AMOUNT] = (paid & prorated).sum()
    return tally


def _at_breaks(time: Floats, edges: Floats) -> Floats:
    """A time within rounding of a break is at it."""
    above = np.searchsorted(edges, time / (1 + HORIZON_TOLERANCE))
    nearest = edges.take(above, mode="clip")
    return np.where(np.abs(time - nearest) <= HORIZON_TOLERANCE * nearest, nearest, time)


def _column(
    rows: SubjectRows, name: str, span: tuple[float, float], follow_up: FollowUp, time: Floats
) -> tuple[Records, Ints]:
    """One interval's amounts as records that accrue evenly, and who has one but never reached it.

    `time` is follow-up before the cut at the horizon.
    """
    begin, end = span
    amount = rows.batch.numbers(name)
    needed = (follow_up.time > begin * (1 + HORIZON_TOLERANCE)) | (begin == 0)
    missing = np.isnan(amount) & needed & (time > 0)
    infinite = np.abs(amount) >= INFINITE_AMOUNT
    rows.batch.refuse(
        missing | infinite,
        name,
        "is missing or infinite within follow-up. {advice}",
        advice=FILL_IN_AMOUNT,
    )
    followed = (time > begin) | (begin == 0)
    kept = np.flatnonzero(~np.isnan(amount) & (followed | (amount != 0)))
    stop = np.where(followed, np.minimum(time, end), end)[kept]
    return as_records(kept, np.full(kept.size, begin), stop, amount[kept]), kept[~followed[kept]]


def _paid_at_end(column: Records, end: float, follow_up: FollowUp, intake: Intake) -> Digest:
    """Each cell at one time (docs/methods.md, "Costs known only by interval")."""
    horizon = intake.window.horizon
    followed_to = follow_up.time[column.subject]
    complete = follow_up.complete[column.subject]
    paid = np.where(complete, column.stop, end)  # After follow-up, if censored inside the interval.
    amount = column.amount.copy()
    cut = (followed_to == horizon) & (column.stop > horizon * (1 + HORIZON_TOLERANCE))
    cut &= column.start < horizon * (1 - HORIZON_TOLERANCE)
    amount[cut] *= (horizon - column.start[cut]) / (column.stop[cut] - column.start[cut])
    paid[cut] = horizon
    digest = intake.digest(as_records(column.subject, paid, paid, amount))
    past_horizon = column.amount - amount
    # These records were cut at the horizon before the kernel saw them.
    digest.tally[records.PRORATED, ROWS] += cut.sum()
    digest.tally[records.PAST_HORIZON, AMOUNT] += past_horizon.sum()
    digest.marks[cut] &= ~np.uint32((_ROW_BIT | _AMOUNT_BIT) << 2 * records.INTACT)
    digest.marks[cut] |= np.uint32(_ROW_BIT << 2 * records.PRORATED)
    digest.marks[past_horizon != 0] |= np.uint32(_AMOUNT_BIT << 2 * records.PAST_HORIZON)
    return digest


def load_intervals(
    rows: SubjectRows, settings: Settings, breaks: ArrayLike, accrual: str = "even"
) -> CohortData:
    choose("accrual", accrual, ("even", "end"))
    edges, horizon = checked_breaks(breaks), settings.horizon
    intervals = len(rows.amounts)
    if edges.size != intervals + 1:
        raise DataError(
            "With {columns} of amounts there must be {needed} breaks, but {given} were given. Give "
            "a column for each interval or, for one total per subject, use from_totals.",
            columns=counted(intervals, "column"),
            needed=intervals + 1,
            given=edges.size,
        )
    subjects, time = rows.follow_up(settings)
    follow_up = subjects.follow_up
    rows.batch.refuse(
        follow_up.time > edges[-1] * (1 + HORIZON_TOLERANCE),
        rows.time,
        "is past the last break, {last:.10g}: with only {columns}, later amounts are unknown. Add "
        "their columns, or shorten the horizon",
        last=edges[-1],
        columns=counted(intervals, "column"),
    )
    reached = follow_up.time == horizon
    time = np.where(reached, np.maximum(time, horizon), _at_breaks(time, edges))
    follow_up = FollowUp.within(np.minimum(time, horizon), follow_up.died, horizon)
    intake = Intake(window_of(follow_up, settings))
    ledger = Ledger(intake, streamed=False)
    late, ended_early = 0, follow_up.died | ~reached
    for name, begin, end in zip(rows.amounts, edges[:-1], edges[1:], strict=True):
        column, unreached = _column(rows, name, (begin, end), follow_up, time)
        late += int(np.count_nonzero(ended_early[unreached]))
        if accrual == "end":
            ledger.add([_paid_at_end(column, end, follow_up, intake)])
        else:
            ledger.add([intake.digest(column)])
    if late:
        warn(
            "{late:,} cells hold costs for intervals after follow-up had ended. They are left out, "
            "and shown in the audit. Check that the breaks are in the unit of the times.",
            late=late,
        )
    data = ledger.close(replace(subjects, follow_up=follow_up), settings)
    return replace(data, costs=data.costs._replace(cells=Cells(edges, accrual)))
