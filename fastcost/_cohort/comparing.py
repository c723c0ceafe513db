"""What a comparison in a condition means, where pandas would go by the spelling of its values.

A text file's dates, and numbers with leading zeros, are text among the subject columns. pandas
orders those alphabetically, and finds any number unequal to any text.
"""

import datetime
import re
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import DataError
from .._messages import shown
from .._reading.arrays import to_arrow
from .._reading.cells import BadCell, Style, as_floats, as_mask
from .._reading.dates import Spelled, likeliest_orders
from .._reading.spellings import ORDERS, read_date, read_month

Kind = Literal["number", "text", "date"]

#: By what pandas infers. Anything else, such as a mixture, is compared as pandas does it.
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("integer", "floating", "mixed-integer-float", "decimal", "boolean"), "number"),
    **dict.fromkeys(("date", "datetime", "datetime64"), "date"),
    "string": "text",
}
#: So many of a column's first values tell whether it is one of dates.
_TRIAL_VALUES = 200
_CLOCK = r"(?i)[T\s:](?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d))?(?:\.\d+)?\s*(?P<half>[ap]m)?"
_DAY_SECONDS = 86400


def _plain(value: Any) -> pd.Series:
    """A column, or one value, as an ordinary Series without categories."""
    if not isinstance(value, pd.Series):
        return pd.Series([value])
    column = pd.Series(value)
    return column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column


def _kind(value: Any) -> Kind | None:
    if isinstance(value, pd.Series):
        values = value.cat.categories if isinstance(value.dtype, pd.CategoricalDtype) else value
        if not value.notna().any():  # An empty column's type is an accident.
            return None
    elif pd.api.types.is_scalar(value) and not pd.isna(value):
        values = [value]
    else:
        return None
    return _KINDS.get(pd.api.types.infer_dtype(values, skipna=True))


def _name(column: pd.Series) -> str:
    """As a query would spell it."""
    name = "column" if column.name is None else str(column.name)
    return name if name.isidentifier() else f"`{name}`"


def _readings(text: str) -> set[float]:
    """The days that it may stand for."""
    day = re.sub(r"(?:T|,?\s+|:)\d{1,2}:\d\d.*", "", text.strip())
    days = [read_date(order, False, day) for order in ORDERS] + [read_month(day)]
    return {day for day in days if not np.isnan(day)}


def _is_date(text: str) -> bool:
    """A bare number is none, although 201101 could be a month."""
    return not re.fullmatch(r"\s*\d*\.?\d*\s*", text) and bool(_readings(text))


def spells_dates(value: Any) -> bool:
    """Whether it is text, of which half or more are dates."""
    if _kind(value) != "text":
        return False
    trial = _plain(value).dropna().iloc[:_TRIAL_VALUES].unique()
    return 2 * sum(map(_is_date, trial)) >= len(trial)


def _seconds_of_day(text: pa.Array) -> np.ndarray:
    """0 without a time of day. A zone is left aside."""
    clock = pc.extract_regex(text.cast(pa.large_string()), _CLOCK)
    parts = [pc.fill_null(part, "") for part in clock.flatten()]
    hours, minutes, seconds = (as_floats(pc.utf8_lpad(part, 1, "0")) for part in parts[:3])
    am, pm = (as_mask(pc.equal(pc.utf8_lower(parts[3]), half)) for half in ("am", "pm"))
    hours = np.where(am | pm, hours % 12 + 12 * pm, hours)
    return np.asarray(3600 * hours + 60 * minutes + seconds)


def _quoted_date(text: str) -> pd.Timestamp:
    days = _readings(f"{text}-01-01" if re.fullmatch(r"\d{4}", text) else text)
    if len(days) != 1:
        problem = "can be read as more than one date" if days else "is not a date"
        raise DataError(f"{shown(text)} {problem}. Write the year first, as in '2011-01-31'.")
    seconds = days.pop() * _DAY_SECONDS + _seconds_of_day(pa.array([text]))[0]
    return pd.Timestamp(np.datetime64(int(seconds), "s"))


def _unread(column: pd.Series, problem: str) -> DataError:
    name = _name(column)
    return DataError(
        f"The dates of {name} are text, and {problem}. Say how they are written, as in "
        f"assign({name}=lambda s: pd.to_datetime(s[{str(column.name)!r}], format='%d/%m/%Y')), or "
        "write them in the file as 2011-01-31."
    )


def as_dates(column: pd.Series) -> pd.Series:
    """Text or objects as timestamps, whose days are read as the dates of claims are."""
    if column.dtype.kind == "M":
        return column
    values = to_arrow(_plain(column))
    spelled = Spelled(values, Style(months=True), None)
    orders = likeliest_orders([spelled], ORDERS)
    if spelled.failures(orders[0]):
        raise _unread(column, "some are no dates, or are not written like the others")
    try:
        days = spelled.resolve(orders).first
    except BadCell:
        raise _unread(column, "none of them shows which number is the day") from None
    if np.isinf(days).any():
        raise _unread(column, "some are placeholders, such as 0000-00-00")
    seconds = days * _DAY_SECONDS + _seconds_of_day(values)
    times = pa.array(seconds, from_pandas=True).cast(pa.int64()).cast(pa.timestamp("s"))
    return pd.Series(times.to_numpy(zero_copy_only=False), column.index, name=column.name)


def _dated(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return as_dates(value)
    return _quoted_date(value) if isinstance(value, str) else pd.Timestamp(value)


def _number_and_text(column: pd.Series, other: Any) -> DataError:
    name = _name(column)
    what = _name(other) if isinstance(other, pd.Series) else shown(other)
    if _kind(column) == "number":
        remedy = "Write the number without quotes."
        if isinstance(other, pd.Series):
            remedy = f"Convert that, as in {what}.astype('float')."
        elif spells_dates(other):
            remedy = (
                "If they stand for dates, compare with a number of their kind, such as 20110131, "
                "or convert them with assign and pd.to_datetime."
            )
        return DataError(f"{name} holds numbers, and is compared with the text {what}. {remedy}")
    remedy = f"Put the value in quotes, or convert the column, as in {name}.astype('float')."
    if spells_dates(column):
        remedy = f"Give a date in quotes, as in '2011-01-31', or use {name}.dt.year."
    return DataError(f"{name} holds text, and is compared with the number {what}. {remedy}")


def _refuse_alphabetical_numbers(column: pd.Series, other: Any) -> None:
    """Codes of one width are in the same order either way, and pass."""
    sides = [_plain(side).dropna().drop_duplicates().astype(object) for side in (column, other)]
    numbers = [pd.to_numeric(side, errors="coerce").astype(float) for side in sides]
    if any(side.isna().all() for side in numbers):
        return
    pairs = pd.DataFrame({"text": np.concatenate(sides), "number": np.concatenate(numbers)})
    if not pairs.dropna().sort_values("text")["number"].is_monotonic_increasing:
        name = _name(column)
        raise DataError(
            f"{name} holds numbers as text, in whose order '9' comes after '10'. Compare them as "
            f"numbers, as in {name}.astype('float') > 9. If they are codes, list them with in, or "
            f"cut them to one width, as in {name}.str[:3]."
        )


def comparable(column: pd.Series, other: Any, *, ordering: bool) -> tuple[pd.Series, Any]:
    """Both sides in the types that are meant."""
    kinds = _kind(column), _kind(other)
    if set(kinds) == {"number", "text"}:
        raise _number_and_text(column, other)
    if not set(kinds) <= {"text", "date"}:
        return column, other
    if column.dtype.kind == "M" and not isinstance(other, pd.Series):
        if isinstance(other, str) and len(_readings(other)) > 1:
            _quoted_date(other)  # Refuses it, where pandas would take the month to be first.
        return column, pd.Timestamp(other) if type(other) is datetime.date else other
    if "date" in kinds:
        return as_dates(column), _dated(other)
    if ordering:
        if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
            return column, other
        if spells_dates(column) or (spells_dates(other) and _has_digits(column)):
            return as_dates(column), _dated(other)
        _refuse_alphabetical_numbers(column, other)
    elif spells_dates(other) and spells_dates(column) and not _spelled_alike(column, other):
        return as_dates(column), _dated(other)
    return column, other


def _has_digits(column: pd.Series) -> bool:
    return bool(_plain(column).dropna().iloc[:_TRIAL_VALUES].str.contains(r"\d").any())


def _spelled_alike(column: pd.Series, other: Any) -> bool:
    """Then they are equal as text if they are as dates, even where the day is in doubt."""
    return bool(_plain(column).isin(_plain(other).dropna()).any())


def members(column: pd.Series, values: Any) -> tuple[pd.Series, Any]:
    """`comparable` for ``in``."""
    if not pd.api.types.is_list_like(values):
        return column, values
    values = values if hasattr(values, "dtype") else list(values)
    listed, kind = pd.Series(values, dtype=object).dropna(), _kind(column)
    kinds = set()
    for value in listed[~listed.map(type).duplicated()]:
        kinds.add(_kind(value))
        if {kind, _kind(value)} == {"number", "text"}:
            raise _number_and_text(column, value)
    if not kinds or not {kind, *kinds} <= {"text", "date"}:
        return column, values
    spelled = spells_dates(listed) and spells_dates(column) and not _spelled_alike(column, listed)
    if (kind == "date" or "date" in kinds or spelled) and not hasattr(column.dtype, "tz"):
        if column.dtype.kind == "M" and "text" not in kinds:
            return column, pd.to_datetime(listed)
        return as_dates(column), [_dated(value) for value in listed.unique()]
    return column, values


def for_calendar(column: pd.Series) -> pd.Series:
    """For ``.dt``, ``.min()`` and ``.max()``."""
    return as_dates(column) if spells_dates(column) or _kind(column) == "date" else column
