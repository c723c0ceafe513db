"""Columns of calendar dates, as days since 1970-01-01. A time of day and a zone are left aside."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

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
from .placeholders import day_number, is_placeholder
from .spellings import read_date, read_month, read_placeholder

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

    @property
    def by_month(self) -> bool:
        return self.last is not self.first

    def without(self, positions: np.ndarray) -> "Dates":
        first = self.first.copy()
        last = self.last.copy() if self.by_month else first
        first[positions] = last[positions] = np.nan
        return Dates(first, last, positions)


def _first_days(months: np.ndarray) -> np.ndarray:
    """Of months counted from January 1970."""
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)
    return np.where(np.isnan(months), np.nan, days)


def _last_days(first_days: np.ndarray) -> np.ndarray:
    months = first_days.astype("datetime64[D]").astype("datetime64[M]").astype(np.float64)
    return _first_days(months + 1) - 1


def _whole_months(months: np.ndarray) -> Dates:
    return Dates(_first_days(months), _first_days(months + 1) - 1)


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


def _typed_days(values: pa.Array) -> np.ndarray | None:
    """Of typed dates, and of ISO text."""
    if pa.types.is_null(values.type):
        return np.full(len(values), np.nan)
    if pa.types.is_timestamp(values.type):
        values = pc.local_timestamp(values) if values.type.tz else values
    elif not (pa.types.is_date(values.type) or is_text(values)):
        return None
    try:
        values[:TRIAL_CELLS].cast(pa.date32())
        days = as_floats(values.cast(pa.date32()).cast(pa.int32()))
    except pa.ArrowInvalid:
        return None
    if values.type == pa.timestamp("ns") and (days <= _WRAPPED_DAYS[-1]).any():
        return np.where(np.isin(days, _WRAPPED_DAYS), _END_OF_TIME, days)
    return days


def _native(values: pa.Array, stata_period: str | None) -> Dates | None:
    """Dates that need no interpretation."""
    if stata_period:
        return _stata_periods(values, stata_period)
    if getattr(values.type, "extension_name", None) == "pandas.period":
        return _pandas_periods(values)
    days = _typed_days(values)
    return None if days is None else Dates(days, days)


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
        last[self._is_month] = _last_days(days[self._is_month])
        return Dates(first, last[self._level_of_row])


def likeliest_orders(columns: Sequence[Spelled], orders: Sequence[str]) -> tuple[str, ...]:
    """Those of a file's possible orders that fit its dates best."""
    failures = {order: sum(column.failures(order) for column in columns) for order in orders}
    fewest = min(failures.values())
    return tuple(order for order in failures if failures[order] == fewest)


def year_of(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970


def _sampled_times(values: pa.Array) -> pa.Array | None:
    if not (pa.types.is_timestamp(values.type) or is_text(values)):
        return None
    values = values.drop_null()
    sample = values.take(np.arange(0, len(values), len(values) // _SAMPLED_CELLS + 1))
    if is_text(sample):
        text = pc.struct_field(pc.extract_regex(sample, _IN_UTC), "time").drop_null()
        try:
            return text.cast(pa.timestamp("s"))
        except pa.ArrowInvalid:  # No date, which is reported with its row.
            return None
    return pc.local_timestamp(sample) if sample.type.tz else sample


def shifted_midnight(values: pa.Array) -> str | None:
    """The time of day that all cells share, give or take summer time, unless it is midnight.

    It is the sign that dates were stored as midnights of one zone, and are read in another.
    """
    times = _sampled_times(values)
    if times is None:
        return None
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
