"""Subject columns as pandas holds them, alike whichever file or table they came from."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import MISSING_MARKS
from .._messages import Message, joined
from .arrays import to_arrow
from .cells import (
    FAILED_FORMULA,
    FAILED_FORMULAS,
    Ambiguous,
    BadCell,
    CellStyle,
    blank_text,
    is_text,
    reject_text,
    trimmed,
)
from .numbers import parse_numbers

#: Codes repeat, while a measurement that is spelled in two ways has nearly as many values as rows.
_FEW_CODES = 20
_ROWS_PER_CODE = 5


def _categorical(values: pa.DictionaryArray) -> pd.Series:
    """Unlike pandas, Arrow allows a category twice, or a missing one."""
    code_of_level, categories = pd.factorize(plain_series(values.dictionary))
    level_of_row = pc.fill_null(values.indices.cast(pa.int64()), -1).to_numpy()
    codes = np.append(code_of_level, -1)[level_of_row]
    return pd.Series(pd.Categorical.from_codes(codes, categories, values.type.ordered))


def plain_series(values: pa.Array) -> pd.Series:
    if pa.types.is_dictionary(values.type):
        return _categorical(values)
    if pa.types.is_decimal(values.type) or pa.types.is_floating(values.type):
        return pd.Series(parse_numbers(values, CellStyle()), copy=True)
    if is_text(values) and (blank := blank_text(values)).any():
        values = pc.if_else(blank, None, values)
    try:
        return pd.Series(values.to_pandas())
    except (ValueError, OverflowError):  # A date outside Python's years 1 to 9999.
        return pd.Series(values.cast(pa.string()).to_pandas())


def tidied(column: pd.Series) -> pd.Series:
    """A caller's own column, in which empty text is missing, as it is in a text file."""
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype) and (
        pa.types.is_dictionary(dtype.pyarrow_dtype) or pa.types.is_decimal(dtype.pyarrow_dtype)
    ):
        return plain_series(to_arrow(column)).set_axis(column.index)
    if isinstance(dtype, pd.CategoricalDtype):
        blank = tidied(dtype.categories.to_series()).isna().to_numpy()
        return column.cat.remove_categories(dtype.categories[blank]) if blank.any() else column
    if pd.api.types.is_string_dtype(dtype):
        with contextlib.suppress(UnicodeError):
            values = to_arrow(column)
            if is_text(values) and (blank := blank_text(values)).any():
                return column.mask(blank)
    return column


def _has_codes(levels: pa.Array) -> bool:
    """Those that would not survive as numbers: with leading zeros, or over 15 digits."""
    return bool(pc.any(pc.match_substring_regex(levels, r"^0\d|^\d{16,}$|^[A-Za-z]+$")).as_py())


def _twin_codes(levels: pa.Array, rows: int) -> list[str]:
    """Two codes such as 250.0 and 250.00, which would be one number, if there are any."""
    if len(levels) > max(_FEW_CODES, rows / _ROWS_PER_CODE):
        return []
    codes = levels.filter(pc.match_substring_regex(levels, r"^\d+\.\d+$")).to_pandas()
    bare = codes.str.rstrip("0")
    repeated = bare[bare.duplicated()]
    return [] if repeated.empty else sorted(codes[bare == repeated.iloc[0]])[:2]


def _numbers_or_text(text: pa.Array, style: CellStyle, name: str, column: Message) -> pa.Array:
    levels = pc.unique(text)
    if _has_codes(levels):
        return text
    try:
        numbers = parse_numbers(text, replace(style))
    except Ambiguous:
        raise
    except BadCell:
        return text
    if twins := _twin_codes(levels, len(text)):
        kept = Message("Column {column} is kept as text, since", column=column)
        both = Message("it has both {one!r} and {other!r}.", one=twins[0], other=twins[1])
        advice = Message("If they are numbers and not codes, write each in one way.")
        discreet = f"{kept} some values differ only in their last zeros. {advice}"
        style.warn_once(name, "codes", joined(" ", [kept, both, advice]), discreet)
        return text
    return pa.array(numbers, from_pandas=True)


def series_from_text(values: pa.Array, style: CellStyle, name: str, column: Message) -> pd.Series:
    """With the type that the cells show. `column` is how messages refer to it."""
    marks = []
    if is_text(values):
        text = trimmed(values)
        reject_text(text, FAILED_FORMULAS, FAILED_FORMULA)
        marks = pc.unique(values.filter(pc.is_null(text))).drop_null().to_pylist()
        values = _numbers_or_text(text, style, name, column)
    if pa.types.is_floating(values.type) and not values.null_count:
        with contextlib.suppress(pa.ArrowInvalid):
            values = values.cast(pa.int64())
    series = pd.Series(values.to_pandas())
    if marks := sorted({mark.strip() for mark in marks} - {""}):
        series.attrs[MISSING_MARKS] = marks
    return series
