"""Follow-up from calendar dates: those of a subjects table, and spans of enrolment."""

import contextlib
import datetime
import math
import re
from collections.abc import Generator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from .._data.data import Subjects
from .._data.follow_up import FollowUp
from .._data.trail import Behind, Figures, Remark, Remarks
from .._errors import DataError, check_names, choose, warn, warn_discreetly, whole_number
from .._messages import Message, joined, listing, own
from .._reading.batch import Batch
from .._reading.cells import CellStyle
from .._reading.dates import DateColumn, Dates
from .._reading.ids import SubjectIds, ids_of_subjects
from .._reading.source import OpenTable, as_source, fetched_tables, is_dask, open_table, open_tables
from ..kernels.arrays import Codes, Flags, Floats, Ints
from ..kernels.jit import thread_map
from .audit import Notebook, of_subjects
from .columns import (
    SUBJECTS_TABLE,
    Roster,
    distinct_strays,
    keep_columns,
    refuse_other_spellings,
    sampled_strays,
    stop_like,
    subject_columns,
)

#: Insurers close coverage on the day before a death, or with the month before it.
_SOON = 31
#: Fewer such deaths, or a smaller share of all deaths, are not "many".
_FEWEST_DEATHS = 3
_SMALLEST_SHARE = 0.05
#: Some who leave die soon after by chance. The count must pass this multiple of what the rate of
#: death in follow-up predicts, since leavers may be sicker, and then as many standard deviations.
_BEYOND_CHANCE = 2
#: A century: the most that a gap or a grace can be.
MOST_DAYS = 36_525
#: Stands for the stop of a span that has none. No date is as far from 1970.
_OPEN = 1 << 29
#: Each subject has this many days on one common line, so that no gap reaches the next subject.
_DAYS_PER_SUBJECT = 4 * _OPEN
#: Stretches are joined again once they have grown by this factor, which bounds the sorting.
_GROWTH = 2
_ROLE = own("the coverage")


@dataclass(frozen=True, eq=False)
class Coverage:
    """Spans of enrolment, as an `end` of `Cohort.from_claims`.

    Follow-up ends with the stretch of spans that holds the date of entry.

    Parameters
    ----------
    source
        A row per span, in any order: a table, a stream, a path, a glob, a `Source`, or a Dask
        DataFrame.
    start, stop : str
        A span's first and last day. Where the stop is empty, the subject is still covered. With
        dates by month and no stop column, a span lasts its month.
    id : str, optional
        The subject's id; by default, named as in the subjects table.
    gap : int
        Spans with at most this many uncovered days between them join.

    Examples
    --------
    January is not covered, but the gap is allowed.

    >>> import fastcost as fc
    >>> spans = {"id": [1, 1], "from": ["2018-12-01", "2019-02-01"]}
    >>> spans["to"] = ["2018-12-31", "2019-02-28"]
    >>> coverage = fc.Coverage(spans, start="from", stop="to", gap=31)
    >>> paid = {"id": [1], "day": ["2019-02-10"], "paid": [900]}
    >>> cohort = fc.Cohort.from_claims(
    ...     fc.Claims(paid, start="day", cost="paid"), {"id": [1]},
    ...     id="id", entry="2018-12-01", end=coverage, horizon="1y",
    ... )
    >>> cohort.subjects["followup"].tolist()
    [90.0]
    """

    __module__ = "fastcost"

    source: Any
    _: KW_ONLY
    start: str
    stop: str | None = None
    id: str | None = None
    gap: int = 0

    def __post_init__(self) -> None:
        check_names(start=self.start, required=True)
        check_names(stop=self.stop, id=self.id)
        whole_number("gap", self.gap, 0, MOST_DAYS)


@dataclass(frozen=True, kw_only=True)
class Calendar:
    """The subjects table's columns, and the options that concern dates."""

    id: str
    entry: Any
    death: str | None
    end: Any
    death_grace: int
    invalid: str
    after_death: str
    covariates: Sequence[str] | None

    def __post_init__(self) -> None:
        check_names(id=self.id, required=True)
        check_names(death=self.death)
        whole_number("death_grace", self.death_grace, 0, MOST_DAYS)
        choose("invalid", self.invalid, ("error", "drop"))
        choose("after_death", self.after_death, ("exclude", "include"))
        if not isinstance(self.entry, str) and not _looks_like_date(self.entry):
            raise DataError("entry= needs a column of dates of entry, or one date for all.")
        if not self.ends or any(end is None or getattr(end, "shape", ()) for end in self.ends):
            raise DataError(
                "end= needs the last date of the data, a column of each subject's last date, or "
                "an fc.Coverage. Give a column by its name."
            )

    @property
    def ends(self) -> list[Any]:
        return list(self.end) if isinstance(self.end, list | tuple) else [self.end]


class DatedSubjects(NamedTuple):
    subjects: Subjects
    roster: Roster
    last_day: Floats  # of follow-up, before the cut at the horizon, for each on the roster
    remarks: dict[Remark, Figures]


def read_follow_up(source: Any, calendar: Calendar, horizon: float) -> DatedSubjects:
    """Read the dates, set aside who cannot be followed, and find how each follow-up ends."""
    named = [calendar.id, calendar.entry, calendar.death]
    expected = [name for name in named if isinstance(name, str) and not _looks_like_date(name)]
    table = open_table(source, expected, SUBJECTS_TABLE)
    entry = None if _is_date(calendar.entry, table) else calendar.entry
    ends = [e for e in calendar.ends if not isinstance(e, Coverage) and not _is_date(e, table)]
    columns = _Columns(entry, calendar.death, ends)
    names = subject_columns(table, [calendar.id, *columns.names], calendar.covariates)
    rows = table.whole(names, calendar.id)
    ids, order = ids_of_subjects(rows, calendar.id)
    days = _read_days(rows, order, columns, calendar)
    coverages = [end for end in calendar.ends if isinstance(end, Coverage)]
    covered_to, remarks = covered_until(coverages, calendar.id, ids, days.entry)

    faults = _faults(days, covered_to)
    kept = ~np.logical_or.reduce(list(faults.values()))
    if calendar.invalid == "error":
        _refuse_faults(faults, rows, order, columns)
    if not kept.any():
        raise _nobody_left(faults)

    own_end = np.fmin(days.own_end, covered_to)
    end = np.fmin(own_end, days.data_end)
    endless = kept & np.isinf(end) & np.isnan(days.death)
    if coverages and endless.any():
        advice = (
            "still covered, with no other end, and so taken as followed to the horizon. If the "
            "data stop before that, give their last date as a further end=."
        )
        warn(
            f"{endless.sum():,} of the subjects are {advice}",
            discreet=f"Some subjects are {advice}",
        )
    elif columns.ends:
        rows.refuse(
            _in_table_order(endless, order),
            columns.ends[0],
            "leaves follow-up without an end. Fill it in, or give the last date of the data as a "
            "further end=",
        )

    wait = days.death - own_end
    within_data = ~(days.death > days.data_end)  # Also where either is missing.
    in_grace = (wait > 0) & (wait <= calendar.death_grace) & within_data
    death_seen = (days.death <= end) | in_grace
    last_day = np.where(death_seen, days.death, end)
    after_end = ~np.isnan(days.death) & ~death_seen
    deaths = {Remark.DEATH_AFTER_END: kept & after_end, Remark.DEATH_IN_GRACE: kept & in_grace}
    remarks |= {**days.placeholders, **of_subjects(faults | deaths)}

    time = (last_day - days.entry + 1)[kept]  # The date of entry is day 1.
    died = death_seen[kept] & (time <= horizon)
    kept_ids = ids if kept.all() else SubjectIds(ids.values.filter(pa.array(kept)))
    follow_up = FollowUp.within(np.minimum(time, horizon), died, horizon)
    outcomes = tuple(name for name in columns.names if name != columns.entry)
    eve = days.entry[kept] - 1
    subjects = Subjects(follow_up, ids=kept_ids, id_name=calendar.id, outcomes=outcomes, eve=eve)
    keep_columns(subjects, rows, names, order[kept])
    left = (~death_seen & within_data & ~(own_end >= days.data_end))[kept] & (time < horizon)
    _warn_of_deaths_soon_after(follow_up, left, wait[kept])
    return DatedSubjects(subjects, Roster(ids, faults), last_day, remarks)


def _looks_like_date(given: Any) -> bool:
    if isinstance(given, str):
        return bool(re.match(r"\s*(\d|[A-Za-z]+\.? \d+,? \d{4})", given))
    return isinstance(given, datetime.date | np.datetime64 | pd.Period | int | float | np.number)


def _is_date(given: Any, table: OpenTable) -> bool:
    return _looks_like_date(given) and not (isinstance(given, str) and table.has(given))


def _common_date(option: DateColumn, given: Any, style: CellStyle) -> Dates:
    """One date or month for all, read as a cell of the subjects table would be."""
    text = f"{given:.0f}" if isinstance(given, float) else str(given)
    cell = Batch("", {option.name: np.array([text])}, range(1), replace(style, months=True))
    with contextlib.suppress(DataError):
        [date] = cell.dates(option)
        if not np.isnan(date.first[0]):
            return date
    raise DataError(
        "{name}={given!r} is neither a column nor a clear, real date. Write a date as 2009-12-31.",
        name=own(option.name),
        given=given,
    )


class _Columns(NamedTuple):
    """Which of the dates are columns of the subjects table."""

    entry: str | None
    death: str | None
    ends: list[str]

    @property
    def names(self) -> list[str]:
        return [name for name in (self.entry, self.death, *self.ends) if name is not None]


class _Days(NamedTuple):
    """Calendar days, in the order of the ids. Where there is no such day, NaN."""

    entry: Floats
    death: Floats
    own_end: Floats  # the earliest of the columns
    data_end: float  # the earliest of the dates for all
    placeholders: Remarks


def _read_days(rows: Batch, order: Ints, columns: _Columns, calendar: Calendar) -> _Days:
    wanted = {name: DateColumn(name, "open-ended") for name in columns.names}
    if columns.death is not None:
        wanted[columns.death] = DateColumn(columns.death, "empty")
    if columns.entry is not None:
        dropping = calendar.invalid == "drop"
        wanted[columns.entry] = DateColumn(columns.entry, "empty" if dropping else "error")
    dates = dict(zip(wanted, rows.dates(*wanted.values()), strict=True))
    if columns.entry is None:
        common = _common_date(DateColumn("entry"), calendar.entry, rows.style)
        entry = common.first.repeat(len(rows))
    else:
        entry = dates[columns.entry].first
    death = own_end = np.full(len(rows), np.nan)
    emptied_death, emptied_end = np.zeros((2, len(rows)), bool)
    if columns.death is not None:
        death = dates[columns.death].last
        emptied_death[dates[columns.death].emptied] = True
    for name in columns.ends:
        own_end = np.fmin(own_end, dates[name].last)
        emptied_end[dates[name].emptied] = True
    placeholders = {Remark.PLACEHOLDER_DEATH: emptied_death, Remark.PLACEHOLDER_END: emptied_end}
    given = [e for e in calendar.ends if not isinstance(e, Coverage) and e not in columns.ends]
    for_all = [_common_date(DateColumn("end", "open-ended"), date, rows.style) for date in given]
    data_end = min((float(date.last[0]) for date in for_all), default=np.nan)
    return _Days(entry[order], death[order], own_end[order], data_end, of_subjects(placeholders))


def _faults(days: _Days, covered_to: Floats) -> dict[Remark, Flags]:
    """Who cannot be followed, each under the first reason that holds."""
    no_entry = np.isnan(days.entry)
    dead = days.death < days.entry
    ended = ~dead & (np.fmin(days.own_end, days.data_end) < days.entry)
    uncovered = ~dead & ~ended & (covered_to < days.entry)
    return {
        Remark.NO_ENTRY: no_entry,
        Remark.DEAD: dead,
        Remark.ENDED: ended,
        Remark.UNCOVERED: uncovered,
    }


def _in_table_order(flags: Flags, order: Ints) -> Flags:
    unsorted = np.empty_like(flags)
    unsorted[order] = flags
    return unsorted


def _refuse_faults(
    faults: dict[Remark, Flags], rows: Batch, order: Ints, columns: _Columns
) -> None:
    problems = {
        Remark.NO_ENTRY: "a missing date of entry. Fill it in",
        Remark.DEAD: "before the date of entry. If only the month of death is known, set the day "
        "to one on or after entry",
        Remark.ENDED: "after the end of follow-up. Check end=",
        Remark.UNCOVERED: "in no span of coverage. Check the Coverage and its gap=",
    }
    for fault, problem in problems.items():
        column = columns.death if fault is Remark.DEAD else columns.entry
        rows.refuse(
            _in_table_order(faults[fault], order),
            column or str(rows.id),
            '{whose} {problem}, or leave such subjects out with invalid="drop" (--invalid drop)',
            whose=own("is" if column else "has a date of entry that is"),
            problem=own(problem),
        )


def _nobody_left(faults: dict[Remark, Flags]) -> DataError:
    reasons = (
        Message("{why}: {count:,}", why=own(reason.value.partition(", ")[2]), count=flags.sum())
        for reason, flags in faults.items()
        if flags.any()
    )
    return DataError(
        'invalid="drop" leaves no subject ({reasons}). Check entry=, death= and end=.',
        reasons=joined("; ", reasons),
    )


def _warn_of_deaths_soon_after(follow_up: FollowUp, left: Flags, wait: Floats) -> None:
    """Deaths that come just after a subject's coverage ends are taken for censoring.

    `left` marks who was censored by an end of their own; `wait` is from it to death.
    """
    soon = left & (wait <= _SOON)
    count, seen = int(soon.sum()), int(follow_up.died.sum())
    by_chance = seen / follow_up.time.sum() * _SOON * left.sum()
    plausible = _BEYOND_CHANCE * (by_chance + math.sqrt(by_chance))
    if count >= max(_FEWEST_DEATHS, _SMALLEST_SHARE * (count + seen)) and count > plausible:
        advice = (
            f"within {_SOON} days after the subject's end of coverage, and so count as censoring, "
            "which biases costs. If coverage was closed because of the death, give death_grace="
        )
        warn(
            f"{count:,} deaths come {advice}{np.max(wait[soon]):.0f} (--death-grace). Deaths "
            f"within follow-up: {seen:,}.",
            discreet=f"Many deaths come {advice} (--death-grace).",
        )


def covered_until(
    coverages: Sequence[Coverage], id: str, ids: SubjectIds, entry: Floats
) -> tuple[Floats, dict[Remark, Figures]]:
    """Each subject's last day under all: ∞ if still covered, and −∞ if not covered at entry."""
    last = np.full(entry.size, np.inf)
    all_strays: list[object] = []
    unknown_rows = 0
    notebook = Notebook()
    for coverage in coverages:
        coverage = replace(coverage, id=coverage.id or id)
        gap = int(coverage.gap)
        parts = [_Spans(np.zeros(0, np.int64), np.zeros(0, np.int64))]
        strays: list[object] = []
        idle = np.ones(entry.size, bool)
        with contextlib.closing(_batches_of(coverage)) as batches:
            read = thread_map(partial(_read_spans, coverage, ids), batches)
            for stretches, subject, unknown, notes in read:
                known = subject[subject >= 0]
                idle[known] = False
                unknown_rows += subject.size - known.size
                strays = distinct_strays(strays + unknown)
                notebook.add(notes)
                parts.append(stretches)
                if sum(part.start.size for part in parts) > _GROWTH * parts[0].start.size:
                    parts = [_joined(parts, gap)]
        if strays:
            refuse_other_spellings(strays, ids, idle, own("span"), all_unknown=bool(idle.all()))
        all_strays = distinct_strays(all_strays + strays)
        last = np.minimum(last, _last_days(_joined(parts, gap), entry))
    remarks = notebook.remarks()
    if unknown_rows:
        remarks[Remark.UNKNOWN_SPAN] = Figures(unknown_rows, 0.0, Behind(len(all_strays), 0))
    return last, remarks


class _Spans(NamedTuple):
    """As points of the common line."""

    start: Ints
    stop: Ints


def _on_line(subject: Codes | Ints, days: Floats) -> Ints:
    return subject.astype(np.int64) * _DAYS_PER_SUBJECT + np.fmin(days, _OPEN).astype(np.int64)


def _joined(parts: Sequence[_Spans], gap: int) -> _Spans:
    """Stretches, in order. With starts and stops each sorted, the days between the k-th stop and
    the next start are just those that no span covers.
    """
    start = np.concatenate([part.start for part in parts])
    stop = np.concatenate([part.stop for part in parts])
    if not start.size:
        return _Spans(start, stop)
    start.sort()
    stop.sort()
    apart = start[1:] - stop[:-1] - 1 > gap
    return _Spans(start[np.append(True, apart)], stop[np.append(apart, True)])


def _batches_of(coverage: Coverage) -> Generator[Batch, None, None]:
    columns = [name for name in (coverage.id, coverage.start, coverage.stop) if name is not None]
    source = as_source(coverage.source)
    opened = fetched_tables if is_dask(source.data) else open_tables
    for table in opened(source, columns, _ROLE):
        header = table.named_columns()
        if coverage.stop is None and (found := stop_like(header, coverage.start, used=[])):
            warn_discreetly(
                "The coverage has no stop column, so each span lasts its month, and "
                f"{listing(found)} goes unused. If spans last until then, name it with stop= "
                "(--coverage-stop)."
            )
        yield from table.batches(columns, coverage.id)


def _read_spans(
    coverage: Coverage, ids: SubjectIds, batch: Batch
) -> tuple[_Spans, Codes, list[object], Notebook]:
    """A batch's stretches, each row's subject, some of its unknown ids, and its remarks."""
    stops = [] if coverage.stop is None else [DateColumn(coverage.stop, "open-ended")]
    dates = batch.dates(DateColumn(coverage.start), *stops)
    start, stop = dates[0].first, dates[-1].last
    batch.refuse(np.isnan(start), coverage.start, "is a missing start. Fill it in")
    if coverage.stop is None:
        batch.refuse(
            stop == start,
            coverage.start,
            "is a day, and a Coverage without stop= needs dates by month. Name the column of "
            "last days with stop= (--coverage-stop), or write months, as 2009-12",
        )
    else:
        batch.refuse(stop < start, coverage.stop, "is before the start. Correct one of them")
    subject = ids.find(batch, str(coverage.id))
    known = subject >= 0
    spans = _Spans(_on_line(subject, start)[known], _on_line(subject, stop)[known])
    strays = sampled_strays(batch, str(coverage.id), subject)
    notebook = Notebook(len(ids.values))
    notebook.note(Remark.PLACEHOLDER_SPAN, dates[-1].emptied, subject)
    return _joined([spans], int(coverage.gap)), subject, strays, notebook


def _last_days(stretches: _Spans, entry: Floats) -> Floats:
    subject = np.arange(entry.size)
    point = _on_line(subject, entry)
    last = np.full(entry.size, -np.inf)
    if stretches.start.size:
        latest_begun = np.searchsorted(stretches.start, point, side="right") - 1
        stop = stretches.stop[latest_begun]
        covered = (latest_begun >= 0) & (stop >= point)
        last[covered] = (stop - subject * _DAYS_PER_SUBJECT)[covered]
    last[last == _OPEN] = np.inf
    return last
