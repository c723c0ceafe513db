"""A formula's columns in the few types that its terms see, whatever they were stored as."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError
from .._messages import listing, shown

#: Text with no more values than this is taken for categories, even if they are "1", "2" and "3".
#: So are dates.
_FEW_LEVELS = 12
#: What pandas calls a column of objects that are all numbers.
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
_TIMES = ("date", "datetime", "datetime64", "timedelta", "timedelta64")
_TRUTH = {"true": 1, "false": 0}


class Kind(NamedTuple):
    """What a column was when a model was fitted. New data are brought to the same."""

    name: Literal["boolean", "integer", "real", "category"]
    levels: pd.CategoricalDtype | None = None


def widened(values: pd.Series) -> tuple[pd.Series, Kind]:
    """Booleans, int64, float64 or categories. Nothing may be missing."""
    if values.dtype == object and pd.api.types.infer_dtype(values) in _NUMBERS:
        values = pd.to_numeric(values)
    if not pd.api.types.is_numeric_dtype(values):
        values = values.astype("category").cat.remove_unused_categories()
        return values, Kind("category", values.dtype)
    if pd.api.types.is_bool_dtype(values):
        return pd.Series(values.to_numpy(bool), copy=False), Kind("boolean")
    if pd.api.types.is_integer_dtype(values) and values.max() <= np.iinfo(np.int64).max:
        return pd.Series(values.to_numpy(np.int64), copy=False), Kind("integer")
    return pd.Series(values.to_numpy(np.float64), copy=False), Kind("real")


def refuse_false_categories(name: str, given: pd.Series, kind: Kind) -> None:
    """One stray cell must not turn a number into dozens of categories, nor must being a date."""
    if kind.levels is None or isinstance(given.dtype, pd.CategoricalDtype):
        return
    levels = kind.levels.categories
    if len(levels) <= _FEW_LEVELS:
        return
    if levels.inferred_type in _TIMES:
        part = "days" if levels.inferred_type.startswith("timedelta") else "year"
        raise DataError(
            f"Column {shown(name)} holds dates or lengths of time, each of which would be a "
            f"category. Make a number of it, as with I({name}.dt.{part}), or write C({name})."
        )
    words = levels[pd.to_numeric(levels.astype(str), errors="coerce").isna()]
    if len(words) < len(levels) / 2:
        strays = f", among them {listing(words)}" if len(words) else ""
        raise DataError(
            f"Column {shown(name)} is text that looks like numbers{strays}. Correct it to "
            f"numbers, or write C({name}) if its values are categories."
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


def _mismatch(name: str, strangers: Any, wanted: str) -> DataError:
    return DataError(
        f"The model cannot be applied to {listing(strangers)} in column {shown(name)}, which was "
        f"fitted with {wanted}. Give those."
    )


def conformed(name: str, values: pd.Series, kind: Kind) -> pd.Series:
    """New values of a column, so that they mean what the same values meant in the fit."""
    if kind.levels is not None:
        codes, distinct = pd.factorize(values)
        levels = kind.levels.categories
        positions = np.array([_level_of(value, levels) for value in distinct])
        if (positions < 0).any():
            raise _mismatch(name, distinct[positions < 0], f"the levels {listing(levels)}")
        return pd.Series(pd.Categorical.from_codes(positions[codes], dtype=kind.levels))
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(np.float64)
    else:
        codes, distinct = pd.factorize(values)
        numbers = np.array([_as_number(value) for value in distinct])[codes]
    if kind.name == "boolean":
        if (wrong := ~np.isin(numbers, (0, 1))).any():
            raise _mismatch(name, values[wrong].unique(), "True and False")
        return pd.Series(numbers == 1)
    if (wrong := np.isnan(numbers)).any():
        raise _mismatch(name, values[wrong].unique(), "numbers")
    if kind.name == "integer" and (numbers % 1 == 0).all():
        return pd.Series(numbers.astype(np.int64))
    return pd.Series(numbers)
