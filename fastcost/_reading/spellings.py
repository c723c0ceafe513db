"""One date or month, as people write it, in days since 1970-01-01."""

import datetime
import functools
import re

import numpy as np

from .placeholders import is_placeholder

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


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 4:
        return year
    century = 2000 if year <= _LAST_SHORT_YEAR else 1900
    return century + year


def _days_since_1970(year: str, month: int, day: str) -> float:
    """NaN if there is no such date."""
    if len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    try:
        return datetime.date(_full_year(year), month, int(day)).toordinal() - _ORDINAL_1970
    except (ValueError, OverflowError):
        return np.nan


@functools.lru_cache(maxsize=_REMEMBERED_DATES)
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


def _year_and_month(text: str) -> tuple[str, int] | None:
    if found := re.fullmatch(r"(\d{4})(?:[-/. m]|(?=\d\d))(\d\d?)(?:\.0*)?", text):
        return found[1], int(found[2])
    if found := re.fullmatch(r"(\d\d?)[-/. ](\d{4})", text):
        return found[2], int(found[1])
    parts = sorted(re.findall(r"\d+|[a-z]+", text))  # Digits come before letters.
    if len(parts) == 2 and parts[0].isdigit() and parts[1] in _MONTHS:
        return parts[0], _MONTHS[parts[1]]
    return None


@functools.lru_cache(maxsize=_REMEMBERED_DATES)
def read_month(text: str) -> float:
    """The first day of 201507, 2015-07, 2015m7, 07/2015 or JUL2015; NaN if it is no month."""
    if found := _year_and_month(text.lower()):
        return _days_since_1970(*found, day="1")
    return np.nan


@functools.lru_cache(maxsize=_REMEMBERED_DATES)
def read_placeholder(text: str) -> float:
    """The day of a placeholder, or NaN. It is the same in any order, and is evidence of none."""
    if _ORDINARY_YEAR.search(text):  # Saves reading every date in each order.
        return np.nan
    for pattern, day in _NO_DATES:
        if re.fullmatch(pattern, text):
            return day
    days = [read_date(order, False, text) for order in ORDERS]
    return next((day for day in days if is_placeholder(day)), np.nan)
