"""The subjects table as conditions and assigned functions see it.

A text file's dates, and numbers with leading zeros, are text among the subject columns. pandas
orders those alphabetically, and finds any number unequal to any text. Here a comparison goes by
what its values mean.
"""

import datetime
import operator
import re
from collections.abc import Callable
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import DataError
from .._messages import Message, own
from .._reading.cells import BadCell, CellStyle, as_floats, as_mask, to_arrow
from .._reading.dates import ORDERS, Spelled, likeliest_orders, read_date, read_month

FROM_OUTSIDE = own(
    "Subjects are sorted by id, so values from elsewhere would go to the wrong ones. Add them "
    "first with assign(table), which joins by id."
)
#: The name of the index of a function's table, which tells its rows from any of the caller's.
_OUR_ROWS = "row of the subjects table"

_Holds = Literal["number", "text", "date"]

#: By what pandas infers. Anything else, such as a mixture, is compared as pandas does it.
_KINDS: dict[str, _Holds] = {
    **dict.fromkeys(("integer", "floating", "mixed-integer-float", "decimal", "boolean"), "number"),
    **dict.fromkeys(("date", "datetime", "datetime64"), "date"),
    "string": "text",
}
#: So many of a column's first values tell whether it is one of dates.
_TRIAL_VALUES = 200
_CLOCK = r"(?i)[T\s:](?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d))?(?:\.\d+)?\s*(?P<half>[ap]m)?"
_DAY_SECONDS = 86400


def _refuse_other_rows(column: pd.Series, other: Any) -> None:
    if isinstance(other, pd.Series) and other.index.name != column.index.name:
        raise DataError(
            "A column is combined with one of other rows. {advice}", advice=FROM_OUTSIDE
        )


def _operation(name: str) -> Any:
    def method(self: "Column", other: Any) -> Any:
        _refuse_other_rows(self, other)
        return getattr(pd.Series, name)(self, other)

    return method


def _comparison(compare: Callable[[Any, Any], Any], *, ordering: bool) -> Any:
    def method(self: "Column", other: Any) -> Any:
        _refuse_other_rows(self, other)
        if isinstance(other, pd.Series):
            other = pd.Series(other)
        column = pd.Series(self)
        left, right = _comparable(column, other, ordering=ordering)
        result = compare(left, right)
        if left is not column and getattr(column.dtype, "na_value", None) is pd.NA:
            result = result.astype("boolean").mask(column.isna())  # Nullable text stays so.
        return Column(result)

    return method


class Column(pd.Series):
    """Compares dates as dates, and refuses to compare numbers with text."""

    __lt__ = _comparison(operator.lt, ordering=True)
    __le__ = _comparison(operator.le, ordering=True)
    __gt__ = _comparison(operator.gt, ordering=True)
    __ge__ = _comparison(operator.ge, ordering=True)
    __eq__ = _comparison(operator.eq, ordering=False)
    __ne__ = _comparison(operator.ne, ordering=False)
    __and__, __rand__ = _operation("__and__"), _operation("__rand__")
    __or__, __ror__ = _operation("__or__"), _operation("__ror__")
    __add__, __radd__ = _operation("__add__"), _operation("__radd__")
    __sub__, __rsub__ = _operation("__sub__"), _operation("__rsub__")
    __mul__, __rmul__ = _operation("__mul__"), _operation("__rmul__")
    __truediv__, __rtruediv__ = _operation("__truediv__"), _operation("__rtruediv__")

    @property
    def _constructor(self) -> type["Column"]:
        return Column

    def isin(self, values: Any) -> "Column":
        column, values = _members(pd.Series(self), values)
        return Column(column.isin(values))

    @property
    def dt(self) -> Any:
        return Column(_for_calendar(pd.Series(self))).pipe(pd.Series.dt)

    def min(self, *args: Any, **options: Any) -> Any:
        return _for_calendar(pd.Series(self)).min(*args, **options)

    def max(self, *args: Any, **options: Any) -> Any:
        return _for_calendar(pd.Series(self)).max(*args, **options)


class GuardedTable(pd.DataFrame):
    """Its columns are `Column`s, and it remembers which were asked for."""

    _metadata: ClassVar = ["_asked"]  # pandas hands these on to the tables made of this one.
    _asked: set[str] | None = None
    _constructor_sliced = Column

    @property
    def _constructor(self) -> type["GuardedTable"]:
        return GuardedTable

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and self._asked is not None:
            self._asked.add(key)
        return super().__getitem__(key)


def handed_out(table: pd.DataFrame, asked: set[str] | None = None) -> GuardedTable:
    """With the usual index, under a name that no table of the caller's has."""
    guarded = GuardedTable(table)
    guarded.index, guarded._asked = pd.RangeIndex(len(table), name=_OUR_ROWS), asked
    return guarded


def _plain(value: Any) -> pd.Series:
    """A column, or one value, as an ordinary Series without categories."""
    if not isinstance(value, pd.Series):
        return pd.Series([value])
    column = pd.Series(value)
    return column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column


def _kind(value: Any) -> _Holds | None:
    if isinstance(value, pd.Series):
        values = value.cat.categories if isinstance(value.dtype, pd.CategoricalDtype) else value
        if not value.notna().any():  # An empty column's type is an accident.
            return None
    elif pd.api.types.is_scalar(value) and not pd.isna(value):
        values = [value]
    else:
        return None
    return _KINDS.get(pd.api.types.infer_dtype(values, skipna=True))


def in_query(name: str) -> Message:
    """A column's name, as a query would spell it."""
    tick = own("" if name.isidentifier() else "`")
    return Message("{tick}{name}{tick}", tick=tick, name=name)


def _name(column: pd.Series) -> Message:
    return own("column") if column.name is None else in_query(str(column.name))


def _readings(text: str) -> set[float]:
    """The days that it may stand for."""
    day = re.sub(r"(?:T|,?\s+|:)\d{1,2}:\d\d.*", "", text.strip())
    days = [read_date(order, False, day) for order in ORDERS] + [read_month(day)]
    return {day for day in days if not np.isnan(day)}


def _is_date(text: str) -> bool:
    """A bare number is none, although 201101 could be a month."""
    return not re.fullmatch(r"\s*\d*\.?\d*\s*", text) and bool(_readings(text))


def _spells_dates(value: Any) -> bool:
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
        problem = own("can be read as more than one date" if days else "is not a date")
        raise DataError(
            "{text!r} {problem}. Write the year first, as in '2011-01-31'.",
            text=text,
            problem=problem,
        )
    seconds = days.pop() * _DAY_SECONDS + _seconds_of_day(pa.array([text]))[0]
    return pd.Timestamp(np.datetime64(int(seconds), "s"))


def _unread(column: pd.Series, problem: str) -> DataError:
    name = _name(column)
    return DataError(
        "The dates of {name} are text, and {problem}. Say how they are written, as in "
        "assign({name}=lambda s: pd.to_datetime(s[{quoted}], format='%d/%m/%Y')), or write them in "
        "the file as 2011-01-31.",
        name=name,
        problem=own(problem),
        quoted=repr(str(column.name)),
    )


def _as_dates(column: pd.Series) -> pd.Series:
    """Text or objects as timestamps, whose days are read as the dates of claims are."""
    if column.dtype.kind == "M":
        return column
    values = to_arrow(_plain(column))
    spelled = Spelled(values, CellStyle(months=True), None)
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
        return _as_dates(value)
    return _quoted_date(value) if isinstance(value, str) else pd.Timestamp(value)


def _number_and_text(column: pd.Series, other: Any) -> DataError:
    name = _name(column)
    what = _name(other) if isinstance(other, pd.Series) else Message("{other!r}", other=other)
    if _kind(column) == "number":
        remedy = own("Write the number without quotes.")
        if isinstance(other, pd.Series):
            remedy = Message("Convert that, as in {what}.astype('float').", what=what)
        elif _spells_dates(other):
            remedy = own(
                "If they stand for dates, compare with a number of their kind, such as 20110131, "
                "or convert them with assign and pd.to_datetime."
            )
        return DataError(
            "{name} holds numbers, and is compared with the text {what}. {remedy}",
            name=name,
            what=what,
            remedy=remedy,
        )
    remedy = Message(
        "Put the value in quotes, or convert the column, as in {name}.astype('float').", name=name
    )
    if _spells_dates(column):
        remedy = Message(
            "Give a date in quotes, as in '2011-01-31', or use {name}.dt.year.", name=name
        )
    return DataError(
        "{name} holds text, and is compared with the number {what}. {remedy}",
        name=name,
        what=what,
        remedy=remedy,
    )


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
            "{name} holds numbers as text, in whose order '9' comes after '10'. Compare them as "
            "numbers, as in {name}.astype('float') > 9. If they are codes, list them with in, or "
            "cut them to one width, as in {name}.str[:3].",
            name=name,
        )


def _comparable(column: pd.Series, other: Any, *, ordering: bool) -> tuple[pd.Series, Any]:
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
        return _as_dates(column), _dated(other)
    if ordering:
        if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
            return column, other
        if _spells_dates(column) or (_spells_dates(other) and _has_digits(column)):
            return _as_dates(column), _dated(other)
        _refuse_alphabetical_numbers(column, other)
    elif _spells_dates(other) and _spells_dates(column) and not _spelled_alike(column, other):
        return _as_dates(column), _dated(other)
    return column, other


def _has_digits(column: pd.Series) -> bool:
    return bool(_plain(column).dropna().iloc[:_TRIAL_VALUES].str.contains(r"\d").any())


def _spelled_alike(column: pd.Series, other: Any) -> bool:
    """Then they are equal as text if they are as dates, even where the day is in doubt."""
    return bool(_plain(column).isin(_plain(other).dropna()).any())


def _members(column: pd.Series, values: Any) -> tuple[pd.Series, Any]:
    """`_comparable` for ``in``."""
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
    spelled = _spells_dates(listed) and _spells_dates(column) and not _spelled_alike(column, listed)
    if (kind == "date" or "date" in kinds or spelled) and not hasattr(column.dtype, "tz"):
        if column.dtype.kind == "M" and "text" not in kinds:
            return column, pd.to_datetime(listed)
        return _as_dates(column), [_dated(value) for value in listed.unique()]
    return column, values


def _for_calendar(column: pd.Series) -> pd.Series:
    """For ``.dt``, ``.min()`` and ``.max()``."""
    return _as_dates(column) if _spells_dates(column) or _kind(column) == "date" else column
