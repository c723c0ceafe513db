"""A subject column as an Arrow array, and the form that says how pandas is to hold it again."""

import contextlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .._reading.arrays import to_arrow
from .entries import Entry, demand
from .values import decoded, encoded

#: Any JSON object.
Form = dict[str, object]

_MASKED = (pd.arrays.BooleanArray, pd.arrays.IntegerArray, pd.arrays.FloatingArray)
#: The Arrow types of objects that are all of one kind, by pandas' name for it.
_UNIFORM = {"string": pa.large_string(), "date": pa.date32(), "boolean": pa.bool_()}
#: What may stand for a missing value among objects.
_GAPS = {"None": None, "NaN": np.nan, "NA": pd.NA}


def _of_categories(column: pd.Series) -> tuple[pa.Array, Form]:
    levels, form = stored(pd.Series(column.cat.categories, dtype=column.cat.categories.dtype))
    codes = column.cat.codes.to_numpy(np.int32)
    indices = pa.array(np.maximum(codes, 0), mask=codes < 0)  # Polars reads what is under a mask.
    array = pa.DictionaryArray.from_arrays(indices, levels, ordered=bool(column.cat.ordered))
    return array, {"kind": "categories", "levels": form}


def _of_uniform_objects(column: pd.Series) -> tuple[pa.Array, Form] | None:
    missing = column.isna().to_numpy()
    kinds, gaps = (set(map(type, column.to_numpy()[rows])) for rows in (~missing, missing))
    kind = _UNIFORM.get(pd.api.types.infer_dtype(column[~missing]))
    gap = next((name for name, value in _GAPS.items() if gaps <= {type(value)}), None)
    if kind is None or gap is None or len(kinds) > 1:
        return None
    return pa.array(column.to_numpy(), kind, mask=missing), {"kind": "objects", "missing": gap}


def _with_own_type(column: pd.Series) -> tuple[pa.Array, Form] | None:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _of_categories(column)
    if isinstance(dtype, pd.ArrowDtype):
        return to_arrow(pa.array(column)), {"kind": "arrow"}
    if isinstance(dtype, pd.StringDtype):
        missing = "NA" if dtype.na_value is pd.NA else "NaN"
        text = to_arrow(pa.array(column)).cast(pa.large_string())
        return text, {"kind": "text", "missing": missing}
    if isinstance(column.array, _MASKED):
        return pa.array(column), {"kind": "nullable"}
    if isinstance(dtype, pd.DatetimeTZDtype) or (
        isinstance(dtype, np.dtype) and dtype.kind in "biufmM"
    ):
        return pa.array(column, from_pandas=True), {"kind": "plain"}
    return _of_uniform_objects(column) if dtype == np.dtype(object) else None


def stored(column: pd.Series) -> tuple[pa.Array, Form]:
    """Raises TypeError, with the name of the type, for values that have no form."""
    with contextlib.suppress(UnicodeError, pa.ArrowException):  # As for half a surrogate pair.
        if found := _with_own_type(column):
            return found
    # The rare columns that are left hold Python's objects, so each is a step in Python anyway.
    cells = pa.array([json.dumps(encoded(value)) for value in column], pa.large_string())
    mixed = pd.api.types.is_object_dtype(column.dtype) or isinstance(column.dtype, pd.StringDtype)
    return cells, {"kind": "values", "mixed": mixed}


def _categories(array: pa.Array, form: Entry) -> pd.Series:
    demand(pa.types.is_dictionary(array.type), "a column of categories has no levels")
    levels = restored(array.dictionary, form.at("levels"))
    dtype = pd.CategoricalDtype(pd.Index(levels, dtype=levels.dtype), array.type.ordered)
    return pd.Series(pd.Categorical.from_codes(array.indices.fill_null(-1).to_numpy(), dtype=dtype))


def _objects(array: pa.Array, form: Entry) -> pd.Series:
    demand(array.type in _UNIFORM.values(), "a column of objects has another type")
    values = array.to_pandas().to_numpy(object, copy=True)
    values[array.is_null().to_numpy(zero_copy_only=False)] = _GAPS[form.at("missing").choice(_GAPS)]
    return pd.Series(values, dtype=object)


def _text(array: pa.Array, form: Entry) -> pd.Series:
    demand(array.type == pa.large_string(), "a column of text has another type")
    if form.at("missing").choice(("NA", "NaN")) == "NA":
        return pd.Series(pd.StringDtype().__from_arrow__(array))
    return pd.Series(array.to_pandas())  # Before pandas 3, as objects.


def _nullable(array: pa.Array, _: Entry) -> pd.Series:
    dtype = pd.array(np.zeros(0, array.type.to_pandas_dtype())).dtype
    demand(issubclass(dtype.construct_array_type(), _MASKED), "a nullable column has another type")
    return pd.Series(dtype.__from_arrow__(array))


def _values(array: pa.Array, form: Entry) -> pd.Series:
    values: list[Any] = [decoded(Entry.parsed(cell, "a cell")) for cell in array.to_pylist()]
    return pd.Series(values, dtype=object if form.at("mixed").flag() else None)


_RESTORERS: dict[str, Callable[[pa.Array, Entry], pd.Series]] = {
    "plain": lambda array, _: pd.Series(array.to_pandas()),
    "nullable": _nullable,
    "text": _text,
    "objects": _objects,
    "categories": _categories,
    "arrow": lambda array, _: pd.Series(pd.arrays.ArrowExtensionArray(array)),
    "values": _values,
}


def restored(array: pa.Array, form: Entry) -> pd.Series:
    return _RESTORERS[form.at("kind").choice(_RESTORERS)](array, form)
