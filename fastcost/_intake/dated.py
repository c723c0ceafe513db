"""Follow-up from a subjects table with calendar dates."""

import contextlib
import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from .._data.data import Subjects
from .._data.follow_up import FollowUp
from .._data.remarks import Figures, Remark, Remarks
from .._errors import DataError, check_names, choose, warn, whole_number
from .._messages import Message, joined, own
from .._reading.batch import Batch
from .._reading.cells import Style
from .._reading.dates import DateColumn, Dates
from .._reading.ids import SubjectIds, ids_of_subjects
from .._reading.source import open_table
from .._reading.table import Table
from ..kernels.arrays import Flags, Floats, Ints
from .audit import of_subjects
from .coverage import MOST_DAYS, Coverage, covered_until
from .subjects import SUBJECTS_TABLE, Roster, keep_columns, subject_columns

_OR_DROP = own('or leave such subjects out with invalid="drop" (--invalid drop)')
#: Insurers close coverage on the day before a death, or with the month before it.
_SOON = 31
#: Fewer such deaths, or a smaller share of all deaths, are not "many".
_FEWEST_DEATHS = 3
_SMALLEST_SHARE = 0.05
#: Some who leave die soon after by chance. The count must pass this multiple of what the rate of
#: death in follow-up predicts, since leavers may be sicker, and then as many standard deviations.
_BEYOND_CHANCE = 2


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
    origin: Floats  # for each of them, the calendar day before entry
    roster: Roster
    last_day: Floats  # of follow-up, before the cut at the horizon, for each on the roster
    remarks: dict[Remark, Figures]


def read_follow_up(source: Any, calendar: Calendar, horizon: float) -> DatedSubjects:
    """Read the dates, set aside who cannot be followed, and find how each follow-up ends."""
    named = [calendar.id, calendar.entry, calendar.death]
    expected = [name for name in named if isinstance(name, str) and not _looks_like_date(name)]
    table = open_table(source, expected, SUBJECTS_TABLE)
    columns = _columns_of(calendar, table)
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
    if coverages:
        _warn_of_open_coverage(endless)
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
    subjects = Subjects(follow_up, ids=kept_ids, id_name=calendar.id)
    keep_columns(subjects, rows, names, order[kept])
    left = (~death_seen & within_data & ~(own_end >= days.data_end))[kept] & (time < horizon)
    _warn_of_deaths_soon_after(follow_up, left, wait[kept])
    return DatedSubjects(subjects, days.entry[kept] - 1, Roster(ids, faults), last_day, remarks)


def _looks_like_date(given: Any) -> bool:
    if isinstance(given, str):
        return bool(re.match(r"\s*(\d|[A-Za-z]+\.? \d+,? \d{4})", given))
    return isinstance(given, datetime.date | np.datetime64 | pd.Period | int | float | np.number)


def _is_date(given: Any, table: Table) -> bool:
    return _looks_like_date(given) and not (isinstance(given, str) and table.has(given))


def _common_date(option: DateColumn, given: Any, style: Style) -> Dates:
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


def _columns_of(calendar: Calendar, table: Table) -> _Columns:
    entry = None if _is_date(calendar.entry, table) else calendar.entry
    ends = [e for e in calendar.ends if not isinstance(e, Coverage) and not _is_date(e, table)]
    return _Columns(entry, calendar.death, ends)


class _Days(NamedTuple):
    """Calendar days, in the order of the ids. Where there is no such day, NaN."""

    entry: Floats
    death: Floats
    own_end: Floats  # the earliest of the columns
    data_end: float  # the earliest of the dates for all
    placeholders: Remarks


def _data_end(calendar: Calendar, columns: _Columns, style: Style) -> float:
    given = [e for e in calendar.ends if not isinstance(e, Coverage) and e not in columns.ends]
    dates = [_common_date(DateColumn("end", "open-ended"), date, style) for date in given]
    return min((float(date.last[0]) for date in dates), default=np.nan)


def _read_days(rows: Batch, order: Ints, columns: _Columns, calendar: Calendar) -> _Days:
    wanted = {name: DateColumn(name, "open-ended") for name in columns.names}
    if columns.death is not None:
        wanted[columns.death] = DateColumn(columns.death, "empty")
    if columns.entry is not None:
        wanted[columns.entry] = DateColumn(columns.entry)
    dates = dict(zip(wanted, rows.dates(*wanted.values()), strict=True))
    if columns.entry is None:
        common = _common_date(DateColumn("entry"), calendar.entry, rows.style)
        entry = common.first.repeat(len(rows))
    else:
        entry = dates[columns.entry].first
        rows.refuse(
            np.isnan(entry),
            columns.entry,
            "is a missing date of entry. Fill it in, or leave the subject out",
        )
    death = own_end = np.full(len(rows), np.nan)
    emptied_death, emptied_end = np.zeros((2, len(rows)), bool)
    if columns.death is not None:
        death = dates[columns.death].last
        emptied_death[dates[columns.death].emptied] = True
    for name in columns.ends:
        own_end = np.fmin(own_end, dates[name].last)
        emptied_end[dates[name].emptied] = True
    placeholders = {Remark.PLACEHOLDER_DEATH: emptied_death, Remark.PLACEHOLDER_END: emptied_end}
    data_end = _data_end(calendar, columns, rows.style)
    return _Days(entry[order], death[order], own_end[order], data_end, of_subjects(placeholders))


def _faults(days: _Days, covered_to: Floats) -> dict[Remark, Flags]:
    """Who cannot be followed, each under the first reason that holds."""
    dead = days.death < days.entry
    ended = ~dead & (np.fmin(days.own_end, days.data_end) < days.entry)
    uncovered = ~dead & ~ended & (covered_to < days.entry)
    return {Remark.DEAD: dead, Remark.ENDED: ended, Remark.UNCOVERED: uncovered}


def _in_table_order(flags: Flags, order: Ints) -> Flags:
    unsorted = np.empty_like(flags)
    unsorted[order] = flags
    return unsorted


def _refuse_faults(
    faults: dict[Remark, Flags], rows: Batch, order: Ints, columns: _Columns
) -> None:
    id = str(rows.id)
    rows.refuse(
        _in_table_order(faults[Remark.DEAD], order),
        columns.death or id,
        "is before the date of entry. If only the month of death is known, set the day to one on "
        "or after entry, {or_drop}",
        or_drop=_OR_DROP,
    )
    whose = own("is" if columns.entry else "has a date of entry that is")
    rows.refuse(
        _in_table_order(faults[Remark.ENDED], order),
        columns.entry or id,
        "{whose} after the end of follow-up. Check end=, {or_drop}",
        whose=whose,
        or_drop=_OR_DROP,
    )
    rows.refuse(
        _in_table_order(faults[Remark.UNCOVERED], order),
        columns.entry or id,
        "{whose} in no span of coverage. Check the Coverage and its gap=, {or_drop}",
        whose=whose,
        or_drop=_OR_DROP,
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


def _warn_of_open_coverage(still_covered: Flags) -> None:
    if still_covered.any():
        advice = (
            "still covered, with no other end, and so taken as followed to the horizon. If the "
            "data stop before that, give their last date as a further end=."
        )
        warn(
            f"{still_covered.sum():,} of the subjects are {advice}",
            discreet=f"Some subjects are {advice}",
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
