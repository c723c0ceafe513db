"""A formula's columns in the few types that its terms see, whatever they were stored as."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError
from .._messages import Message, listing, own

#: Text with no more values than this is taken for categories, even if they are "1", "2" and "3".
#: So are dates.
_FEW_LEVELS = 12
#: What pandas calls a column of objects that are all numbers.
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
_TIMES = ("date", "datetime", "datetime64", "timedelta", "timedelta64")
_TRUTH = {"true": 1, "false": 0}


class ColumnKind(NamedTuple):
    """What a column was when a model was fitted. New data are brought to the same."""

    name: Literal["boolean", "integer", "real", "category"]
    levels: pd.CategoricalDtype | None = None


def widened(values: pd.Series) -> tuple[pd.Series, ColumnKind]:
    """Booleans, int64, float64 or categories. Nothing may be missing."""
    if values.dtype == object and pd.api.types.infer_dtype(values) in _NUMBERS:
        values = pd.to_numeric(values)
    if not pd.api.types.is_numeric_dtype(values):
        values = values.astype("category").cat.remove_unused_categories()
        return values, ColumnKind("category", values.dtype)
    if pd.api.types.is_bool_dtype(values):
        return pd.Series(values.to_numpy(bool), copy=False), ColumnKind("boolean")
    if pd.api.types.is_integer_dtype(values) and values.max() <= np.iinfo(np.int64).max:
        return pd.Series(values.to_numpy(np.int64), copy=False), ColumnKind("integer")
    return pd.Series(values.to_numpy(np.float64), copy=False), ColumnKind("real")


def refuse_false_categories(name: str, given: pd.Series, kind: ColumnKind) -> None:
    """One stray cell must not turn a number into dozens of categories, nor must being a date."""
    if kind.levels is None or isinstance(given.dtype, pd.CategoricalDtype):
        return
    levels = kind.levels.categories
    if len(levels) <= _FEW_LEVELS:
        return
    if levels.inferred_type in _TIMES:
        part = "days" if levels.inferred_type.startswith("timedelta") else "year"
        raise DataError(
            "Column {name!r} holds dates or lengths of time, each of which would be a category. "
            "Make a number of it, as with I({name}.dt.{part}), or write C({name}).",
            name=name,
            part=own(part),
        )
    words = levels[pd.to_numeric(levels.astype(str), errors="coerce").isna()]
    if len(words) < len(levels) / 2:
        raise DataError(
            "Column {name!r} is text that looks like numbers{strays}. Correct it to numbers, or "
            "write C({name}) if its values are categories.",
            name=name,
            strays=Message(", among them {words}", words=listing(words)) if len(words) else "",
        )


def _as_number(value: Any) -> float:
    """NaN if it is none."""
    try:
        return float(_TRUTH.get(str(value).casefold(), value))
    except (TypeError, ValueError):
        return np.nan


def _level_of(value: Any, levels: pd.Index) -> int:
    """Its position by value, by text or as a number; −1 unless exactly one level matches."""
    tests = (
        lambda level: level == value,
        lambda level: str(level) == str(value),
        lambda level: _as_number(level) == _as_number(value),
    )
    for matches in tests:
        if found := [position for position, level in enumerate(levels) if matches(level)]:
            return found[0] if len(found) == 1 else -1
    return -1


def _mismatch(name: str, strangers: Any, wanted: Message) -> DataError:
    return DataError(
        "The model cannot be applied to {strangers} in column {name!r}, which was fitted with "
        "{wanted}. Give those.",
        strangers=listing(strangers),
        name=name,
        wanted=wanted,
    )


def conformed(name: str, values: pd.Series, kind: ColumnKind) -> pd.Series:
    """New values of a column, so that they mean what the same values meant in the fit."""
    if kind.levels is not None:
        codes, distinct = pd.factorize(values)
        levels = kind.levels.categories
        positions = np.array([_level_of(value, levels) for value in distinct])
        if (positions < 0).any():
            wanted = Message("the levels {levels}", levels=listing(levels))
            raise _mismatch(name, distinct[positions < 0], wanted)
        return pd.Series(pd.Categorical.from_codes(positions[codes], dtype=kind.levels))
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(np.float64)
    else:
        codes, distinct = pd.factorize(values)
        numbers = np.array([_as_number(value) for value in distinct])[codes]
    if kind.name == "boolean":
        if (wrong := ~np.isin(numbers, (0, 1))).any():
            raise _mismatch(name, values[wrong].unique(), own("True and False"))
        return pd.Series(numbers == 1)
    if (wrong := np.isnan(numbers)).any():
        raise _mismatch(name, values[wrong].unique(), own("numbers"))
    if kind.name == "integer" and (numbers % 1 == 0).all():
        return pd.Series(numbers.astype(np.int64))
    return pd.Series(numbers)
