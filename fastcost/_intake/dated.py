"""Follow-up from calendar dates: those of a subjects table, and any stretches of enrolment."""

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
from .._data.settings import Settings
from .._data.trail import Figures, Remark, Remarks
from .._errors import DataError, check_names, choose, warn, whole_number
from .._messages import Message, joined, own
from .._reading.batch import Batch
from .._reading.cells import CellStyle
from .._reading.dates import DateColumn, Dates
from .._reading.ids import SubjectIds, ids_of_subjects
from .._reading.source import OpenTable, open_table
from ..kernels.arrays import Flags, Floats, Ints
from .audit import of_subjects
from .columns import (
    SUBJECTS_TABLE,
    Roster,
    keep_columns,
    subject_columns,
)
from .coverage import MOST_DAYS, Coverage, Stretches, covered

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
    observed_from: Any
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
        late = self.observed_from
        if not (late is None or isinstance(late, str) or _looks_like_date(late)):
            raise DataError("observed_from= needs a column of dates, or one date for all.")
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


def read_follow_up(source: Any, calendar: Calendar, settings: Settings) -> DatedSubjects:
    """Read the dates, set aside who cannot be followed, and find how each follow-up ends."""
    named = [calendar.id, calendar.entry, calendar.death]
    expected = [name for name in named if isinstance(name, str) and not _looks_like_date(name)]
    table = open_table(source, expected, SUBJECTS_TABLE)
    entry = None if _is_date(calendar.entry, table) else calendar.entry
    ends = [e for e in calendar.ends if not isinstance(e, Coverage) and not _is_date(e, table)]
    late = None if _is_date(calendar.observed_from, table) else calendar.observed_from
    columns, horizon = _Columns(entry, late, calendar.death, ends), settings.horizon
    names = subject_columns(table, [calendar.id, *columns.names], calendar.covariates)
    rows = table.whole(names, calendar.id)
    ids, order = ids_of_subjects(rows, calendar.id)
    days = _read_days(rows, order, columns, calendar)
    coverages = [end for end in calendar.ends if isinstance(end, Coverage)]
    stretches, remarks = _observable(coverages, calendar.id, ids, days)
    last_stretch = np.diff(stretches.subject, append=len(rows)) > 0
    covered_to = np.full(len(rows), -np.inf)
    covered_to[stretches.subject[last_stretch]] = stretches.stop[last_stretch]

    may_be_late = calendar.observed_from is not None or any(one.reenter for one in coverages)
    faults = _faults(days, stretches, may_be_late, settings.baseline)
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
    ended = (last_day == days.data_end)[kept]
    follow_up = FollowUp.within(np.minimum(time, horizon), died, horizon, ended)
    outcomes = tuple(name for name in (columns.death, *columns.ends) if name is not None)
    eve = days.entry[kept] - 1
    if may_be_late:
        # A death within the grace stretches the last one up to it.
        stretches = stretches._replace(stop=np.where(last_stretch, np.inf, stretches.stop))
        subject, start, stop = stretches.among(kept[stretches.subject])
        subject = (np.cumsum(kept) - 1)[subject]
        after = np.maximum(start - 1 - eve[subject], 0)
        follow_up = follow_up.observed(subject, after, stop - eve[subject], horizon)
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
    observed_from: str | None
    death: str | None
    ends: list[str]

    @property
    def names(self) -> list[str]:
        return [
            name
            for name in (self.entry, self.observed_from, self.death, *self.ends)
            if name is not None
        ]


class _Days(NamedTuple):
    """Calendar days, in the order of the ids. Where there is no such day, NaN."""

    entry: Floats
    observed_from: Floats  # −∞ without late entry
    death: Floats
    own_end: Floats  # the earliest of the columns
    data_end: float  # the earliest of the dates for all
    placeholders: Remarks


def _read_days(rows: Batch, order: Ints, columns: _Columns, calendar: Calendar) -> _Days:
    wanted = {name: DateColumn(name, "open-ended") for name in columns.names}
    if columns.observed_from is not None:
        wanted[columns.observed_from] = DateColumn(columns.observed_from)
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
    late = np.full(len(rows), -np.inf)
    if columns.observed_from is not None:
        late = dates[columns.observed_from].first
        rows.refuse(
            np.isnan(late),
            columns.observed_from,
            "is missing. For whoever is observed from entry, give that date",
        )
    elif calendar.observed_from is not None:
        late[:] = _common_date(
            DateColumn("observed_from"), calendar.observed_from, rows.style
        ).first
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
    return _Days(
        entry[order], late[order], death[order], own_end[order], data_end, of_subjects(placeholders)
    )


def _observable(
    coverages: Sequence[Coverage], id: str, ids: SubjectIds, days: _Days
) -> tuple[Stretches, dict[Remark, Figures]]:
    """The stretches in which subjects could be seen, as far as those meet their follow-up."""
    first_day, size = np.maximum(days.entry, days.observed_from), days.entry.size
    stretches = Stretches(np.arange(size), days.observed_from, np.full(size, np.inf))
    remarks: dict[Remark, Figures] = {}
    if coverages:
        stretches, remarks = covered(coverages, id, ids, first_day)
    subject, start, stop = stretches
    start = np.maximum(start, days.observed_from[subject])
    last_day = np.fmin(np.fmin(days.death, days.own_end), days.data_end)
    meets = (stop >= first_day[subject]) & ~(start > last_day[subject])
    return Stretches(subject, start, stop).among(meets), remarks


def _faults(
    days: _Days, stretches: Stretches, may_be_late: bool, baseline: float | None
) -> dict[Remark, Flags]:
    """Who cannot be followed, each under the first reason that holds."""
    unseen, without_baseline = np.ones((2, days.entry.size), bool)
    unseen[stretches.subject] = False
    entry = days.entry[stretches.subject]
    throughout = (stretches.start <= entry - (baseline or 0)) & (stretches.stop >= entry)
    without_baseline[stretches.subject[throughout]] = False
    faults = {
        Remark.NO_ENTRY: np.isnan(days.entry),
        Remark.DEAD: days.death < days.entry,
        Remark.ENDED: np.fmin(days.own_end, days.data_end) < days.entry,
        Remark.UNOBSERVED if may_be_late else Remark.UNCOVERED: unseen,
        Remark.NO_BASELINE: without_baseline & bool(baseline),
    }
    earlier = np.zeros(days.entry.size, bool)
    for flags in faults.values():
        flags &= ~earlier
        earlier |= flags
    return faults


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
        Remark.UNOBSERVED: "followed by no day on which the subject is alive and observed. Check "
        "observed_from= and the Coverage",
        Remark.NO_BASELINE: "after a baseline in which the subject is not covered throughout. "
        "Shorten baseline=",
    }
    for fault, flags in faults.items():
        column = columns.death if fault is Remark.DEAD else columns.entry
        rows.refuse(
            _in_table_order(flags, order),
            column or str(rows.id),
            '{whose} {problem}, or leave such subjects out with invalid="drop" (--invalid drop)',
            whose=own("is" if column else "has a date of entry that is"),
            problem=own(problems[fault]),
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
