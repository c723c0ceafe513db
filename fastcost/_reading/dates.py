"""Columns of calendar dates, as days since 1970-01-01. A time of day and a zone are left aside."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._messages import Message, own
from .cells import (
    TRIAL_CELLS,
    CellStyle,
    as_floats,
    as_mask,
    decoded,
    distinct,
    is_text,
    reject,
    trimmed,
)


def day_number(date: str) -> float:
    return float(np.datetime64(date, "D").astype(np.int64))


#: 12:30 after anything; after a digit, also ISO's T1230, and Oracle's and Db2's 12.30.00.
_CLOCK = r"(?:(?:T|,?\s+|:)\d{1,2}:\d{2}.*|(\d)(?:T\d{4}|(?:\s+|-)\d{1,2}\.\d\d\.\d\d).*)$"
_NOT_A_DATE = Message(
    "is not a date, or not written like the others. Write it as 2009-09-13; if it is a month, give "
    "--dates month; if it is a count of days, say whose with --dates sas, stata or excel (in "
    "Python, fc.Source(..., dates=...))"
)
#: Stata counts months from January 1960.
_STATA_MONTHS_BEFORE_1970 = 120
#: Nanoseconds overflow in 2262. Read in them, as pandas and Arrow read Parquet's INT96 by default,
#: the times of 9999-12-31 come out on these two days.
_WRAPPED_DAYS = day_number("1816-03-29"), day_number("1816-03-30")
_END_OF_TIME = day_number("9999-12-31")

#: Cells from all over a batch, to tell its zone. Real times of day show in far fewer.
_SAMPLED_CELLS = 1000
_DAY, _HOUR, _MINUTE = 86_400, 3600, 60
#: Every zone is a whole number of these seconds from UTC.
_ZONE_STEP = 15 * _MINUTE
_UTC = ("UTC", "Etc/UTC", "GMT", "+00:00")
#: Text that names another zone has the local date already.
_IN_UTC = r"^(?P<time>\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:\.0+)? ?(?:Z|UTC|\+00(?::?00)?)$"
ORDERS = ("mdy", "dmy", "ymd")
#: Day 0 of each program's dates, in days since 1970-01-01.
EPOCHS = {"sas": -3653, "stata": -3653, "excel": -25569}

_ORDINAL_1970 = datetime.date(1970, 1, 1).toordinal()
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
#: Each month's number, under "sep", "sept" and "september".
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name[:3], name[:4], name)
}
#: Placeholders that are no dates at all: zeros, nines, PostgreSQL's infinities, and Excel's day 0,
#: of which 00 is left where it was written as the time 00:00:00.
_NO_DATES = (
    (r"0{4}\W?00(\W?00)?|00\W00\W0{4}|-infinity", -np.inf),
    (r"9{4}\W?99(\W?99)?(\.0*)?|99\W99\W9{4}|infinity", np.inf),
    (r"0?1\W0?0\W1900|0?0\W0?1\W1900|1900-01-00|00", -np.inf),
)
_ORDINARY_YEAR = re.compile(r"(?<!\d)(19[1-9]|20\d)\d(?!\d)|^(19[1-9]|20\d)\d{5}$")
#: Of the counts with seven digits, only those near the year 9999: the rest are other kinds of date.
_DAY_COUNT = r"(-?\d{1,6}|29\d{5})(\.\d*)?"
#: As in POSIX, the two-digit years 69 to 99 are of the 1900s, and the rest of the 2000s.
_LAST_SHORT_YEAR = 68
#: Readings that are kept from batch to batch: a century of days under each of three orders.
_REMEMBERED_DATES = 1 << 17
#: No patient's or claim's date is outside these.
_FIRST_DAY, _LAST_DAY = day_number("1800-01-01"), day_number("2200-12-31")
#: Day 0 is 1899-12-30 in Access and Excel's files, 1899-12-31 on screen, 1900-01-01 in SQL Server.
_FIRST_ZERO_DAY, _LAST_ZERO_DAY = day_number("1899-12-30"), day_number("1900-01-01")


class DateColumn(NamedTuple):
    """A column to read as dates, and what a placeholder such as 9999-12-31 means in it."""

    name: str
    #: "empty" warns. "open-ended" keeps the far future, and is "empty" for the far past.
    placeholders: Literal["error", "empty", "open-ended"] = "error"


@dataclass(frozen=True)
class Dates:
    """Each cell's first and last day since 1970, or NaN. Never write to them."""

    first: np.ndarray
    last: np.ndarray  # the very same array, unless some cell is a month
    #: The positions of the placeholders that were read as empty.
    emptied: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    def without(self, positions: np.ndarray) -> "Dates":
        first = self.first.copy()
        last = first if self.last is self.first else self.last.copy()
        first[positions] = last[positions] = np.nan
        return Dates(first, last, positions)


def _in_the_past(days: Any) -> Any:
    return (days < _FIRST_DAY) | ((days >= _FIRST_ZERO_DAY) & (days <= _LAST_ZERO_DAY))


def is_placeholder(days: Any) -> Any:
    """For one day since 1970, or an array of them."""
    return _in_the_past(days) | (days > _LAST_DAY)


def placeholders_among(days: np.ndarray, *, far_future_is_a_date: bool) -> np.ndarray:
    """Their positions."""
    earliest = np.fmin.reduce(days, initial=np.inf)
    latest = np.fmax.reduce(days, initial=-np.inf)
    if earliest > _LAST_ZERO_DAY and latest <= _LAST_DAY:
        return np.zeros(0, np.int64)
    return np.flatnonzero(_in_the_past(days) if far_future_is_a_date else is_placeholder(days))


def _days_since_1970(year: str, month: int, day: str) -> float:
    """NaN if there is no such date."""
    if len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    try:
        full_year = int(year)
        if len(year) == 2:
            full_year += 2000 if full_year <= _LAST_SHORT_YEAR else 1900
        return datetime.date(full_year, month, int(day)).toordinal() - _ORDINAL_1970
    except (ValueError, OverflowError):
        return np.nan


@lru_cache(maxsize=_REMEMBERED_DATES)
def read_date(order: str, stated: bool, text: str) -> float:
    """One date under one order of day, month and year; NaN if it is none.

    Unless the user has `stated` otherwise, 13-Sep-09 starts with its day.
    """
    if order in EPOCHS and re.fullmatch(_DAY_COUNT, text):
        return float(text) // 1 + EPOCHS[order]
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0*)?", text):
        return _days_since_1970(found[1], int(found[2]), found[3])
    without_ordinals = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower())
    parts = re.findall(r"\d+|[a-z]+", without_ordinals)
    parts = [part for part in parts if not re.match("mon|tue|wed|thu|fri|sat|sun", part)]
    digits = [part for part in parts if part.isdigit()]
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    if len(digits) == 2 and len(months) == 1 and len(parts) == 3:
        first, last = digits
        year_first = len(first) == 4 or (stated and order == "ymd" and len(last) < 4)
        if year_first:
            return _days_since_1970(first, months[0], last)
        return _days_since_1970(last, months[0], first)
    if len(digits) != 3 or len(parts) != 3:
        return np.nan
    if len(digits[0]) == 4:
        order = "ymd"
    if order not in ORDERS:
        return np.nan
    part = dict(zip(order, digits, strict=True))
    return _days_since_1970(part["y"], int(part["m"]), part["d"])


@lru_cache(maxsize=_REMEMBERED_DATES)
def read_month(text: str) -> float:
    """The first day of 201507, 2015-07, 2015m7, 07/2015 or JUL2015; NaN if it is no month."""
    text = text.lower()
    if found := re.fullmatch(r"(\d{4})(?:[-/. m]|(?=\d\d))(\d\d?)(?:\.0*)?", text):
        return _days_since_1970(found[1], int(found[2]), "1")
    if found := re.fullmatch(r"(\d\d?)[-/. ](\d{4})", text):
        return _days_since_1970(found[2], int(found[1]), "1")
    parts = sorted(re.findall(r"\d+|[a-z]+", text))  # Digits come before letters.
    if len(parts) == 2 and parts[0].isdigit() and parts[1] in _MONTHS:
        return _days_since_1970(parts[0], _MONTHS[parts[1]], "1")
    return np.nan


@lru_cache(maxsize=_REMEMBERED_DATES)
def read_placeholder(text: str) -> float:
    """The day of a placeholder, or NaN. It is the same in any order, and is evidence of none."""
    if _ORDINARY_YEAR.search(text):  # Saves reading every date in each order.
        return np.nan
    for pattern, day in _NO_DATES:
        if re.fullmatch(pattern, text):
            return day
    days = [read_date(order, False, text) for order in ORDERS]
    return next((day for day in days if is_placeholder(day)), np.nan)


def _whole_months(months: np.ndarray) -> Dates:
    """Of months counted from January 1970."""
    bounds = np.stack([months, months + 1]).astype("datetime64[M]").astype("datetime64[D]")
    first, following = np.where(np.isnan(months), np.nan, bounds.astype(np.float64))
    return Dates(first, following - 1)


def _stata_periods(values: pa.Array, period: str) -> Dates:
    counts = as_floats(values)
    if period != "m":
        problem = Message(
            "has Stata's format %t{period}, which counts neither days nor months. Convert it with "
            "dof{period}()",
            period=own(period),
        )
        reject(~np.isnan(counts), problem)
    return _whole_months(np.floor(counts) - _STATA_MONTHS_BEFORE_1970)


def _pandas_periods(values: pa.ExtensionArray) -> Dates:
    counts = as_floats(values.storage)
    if values.type.freq == "M":
        return _whole_months(counts)
    if values.type.freq != "D":
        problem = Message("is a period, but neither a day nor a month. Convert it to dates")
        reject(~np.isnan(counts), problem)
    return Dates(counts, counts)


def _native(values: pa.Array, stata_period: str | None) -> Dates | None:
    """Dates that need no interpretation: periods, typed dates, and ISO text."""
    if stata_period:
        return _stata_periods(values, stata_period)
    if getattr(values.type, "extension_name", None) == "pandas.period":
        return _pandas_periods(values)
    if pa.types.is_timestamp(values.type):
        values = pc.local_timestamp(values) if values.type.tz else values
    elif not (pa.types.is_date(values.type) or pa.types.is_null(values.type) or is_text(values)):
        return None
    try:
        values[:TRIAL_CELLS].cast(pa.date32())
        days = as_floats(values.cast(pa.date32()).cast(pa.int32()))
    except pa.ArrowInvalid:
        return None
    if values.type == pa.timestamp("ns") and (days <= _WRAPPED_DAYS[-1]).any():
        days = np.where(np.isin(days, _WRAPPED_DAYS), _END_OF_TIME, days)
    return Dates(days, days)


def _read_each(texts: list[str | None], read: Callable[[str], float]) -> np.ndarray:
    return np.array([np.nan if text is None else read(text) for text in texts])


class Spelled:
    """A column of dates, read under each order that the file still allows."""

    def __init__(self, values: pa.Array, style: CellStyle, stata_period: str | None) -> None:
        values = decoded(values)
        self._native = _native(values, stata_period)
        if self._native is not None:
            return
        levels, codes = distinct(values)
        if pa.types.is_floating(levels.type):
            numbers = as_floats(levels)
            levels = pa.array([f"{number:f}" for number in numbers], pa.string())
        text = pc.replace_substring_regex(trimmed(levels.cast(pa.string())), _CLOCK, r"\1")
        text, again = distinct(text)
        self._level_of_row = again[codes]
        self._present = as_mask(pc.is_valid(text))
        texts = text.to_pylist()
        settled = _read_each(texts, read_placeholder)
        self._is_month = np.zeros(len(texts), bool)
        if style.months:
            first_days = _read_each(texts, read_month)
            self._is_month = ~np.isnan(first_days)
            settled = np.where(self._is_month, first_days, settled)
        self._readings = {}
        for order in style.dates:
            days = _read_each(texts, partial(read_date, order, style.dates_stated))
            self._readings[order] = np.where(np.isnan(settled), days, settled)

    def failures(self, order: str) -> int:
        if self._native is not None:
            return 0
        return int((self._present & np.isnan(self._readings[order])).sum())

    def _reject(self, levels: np.ndarray, problem: Message) -> None:
        if (wrong := self._present & levels).any():
            reject(wrong[self._level_of_row], problem)

    def resolve(self, orders: Sequence[str]) -> Dates:
        if self._native is not None:
            return self._native
        days = self._readings[orders[0]]
        self._reject(np.isnan(days), _NOT_A_DATE)
        for order in orders[1:]:
            problem = Message(
                "can be read as {one} or as {other} (day, month, year), and no other date settles "
                "it. Say which with --dates {one} or --dates {other} (in Python, fc.Source(..., "
                "dates=...))",
                one=own(orders[0]),
                other=own(order),
            )
            self._reject(self._readings[order] != days, problem)
        first = days[self._level_of_row]
        if not self._is_month.any():
            return Dates(first, first)
        last = days.copy()
        months = days[self._is_month].astype("datetime64[D]").astype("datetime64[M]")
        last[self._is_month] = _whole_months(months.astype(np.float64)).last
        return Dates(first, last[self._level_of_row])


def likeliest_orders(columns: Sequence[Spelled], orders: Sequence[str]) -> tuple[str, ...]:
    """Those of a file's possible orders that fit its dates best."""
    failures = {order: sum(column.failures(order) for column in columns) for order in orders}
    fewest = min(failures.values())
    return tuple(order for order in failures if failures[order] == fewest)


def year_of(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970


def shifted_midnight(values: pa.Array) -> str | None:
    """The time of day that all cells share, give or take summer time, unless it is midnight.

    It is the sign that dates were stored as midnights of one zone, and are read in another.
    """
    if not (pa.types.is_timestamp(values.type) or is_text(values)):
        return None
    values = values.drop_null()
    times = values.take(np.arange(0, len(values), len(values) // _SAMPLED_CELLS + 1))
    if is_text(times):
        text = pc.struct_field(pc.extract_regex(times, _IN_UTC), "time").drop_null()
        try:
            times = text.cast(pa.timestamp("s"))
        except pa.ArrowInvalid:  # No date, which is reported with its row.
            return None
    elif times.type.tz:
        times = pc.local_timestamp(times)
    seconds = as_floats(times.cast(pa.timestamp("s"), safe=False).cast(pa.int64()))
    moments = np.unique(seconds[~is_placeholder(seconds // _DAY)])
    if moments.size < 2:  # One moment shows no pattern.
        return None
    clocks = np.unique(moments % _DAY).astype(int)
    own_zone = getattr(values.type, "tz", None) not in (None, *_UTC)
    if own_zone and clocks.max() < _DAY // 2:  # A midnight further west falls on the same day.
        return None
    summer_and_winter = clocks.size == 2 and clocks[1] - clocks[0] in (_HOUR, _DAY - _HOUR)
    if not (clocks.size == 1 or summer_and_winter) or not clocks.any():
        return None
    if (clocks % _ZONE_STEP).any():
        return None
    return " or ".join(f"{clock // _HOUR:02}:{clock % _HOUR // _MINUTE:02}" for clock in clocks)
