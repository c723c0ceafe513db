"""A subject column as an Arrow array, and the form that says how pandas is to hold it again.

Single values, for the labels of groups and for cells that Arrow has no type for, are JSON.
"""

import contextlib
import datetime
import decimal
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .._reading.cells import to_arrow
from .container import Entry, Form, demand

_MASKED = (pd.arrays.BooleanArray, pd.arrays.IntegerArray, pd.arrays.FloatingArray)
#: The Arrow types of objects that are all of one kind, by pandas' name for it.
_UNIFORM = {"string": pa.large_string(), "date": pa.date32(), "boolean": pa.bool_()}
#: What may stand for a missing value among objects.
_GAPS = {"None": None, "NaN": np.nan, "NA": pd.NA}
#: pandas' own marks of a missing value.
_MISSING = {"NA": pd.NA, "NaT": pd.NaT}


def _instant(value: datetime.datetime) -> dict[str, Any]:
    stamp = pd.Timestamp(value)
    zone = stamp.tz and pa.scalar(stamp).type.tz
    return {"count": int(stamp.asm8.view("i8")), "unit": stamp.unit, "zone": zone}


def _unit(entry: Entry) -> str:
    return entry.at("unit").choice(("s", "ms", "us", "ns"))


def _timestamp(entry: Entry) -> Any:
    zone = entry.optional("zone")
    kind = pa.timestamp(_unit(entry), zone and zone.text())
    return pa.array([entry.at("count").whole()], kind).to_pandas()[0]


def _tagged(value: Any) -> tuple[str, Any]:
    match value:
        case _ if value is pd.NA or value is pd.NaT:
            return "missing", "NA" if value is pd.NA else "NaT"
        case float():
            return "float", repr(value)
        case decimal.Decimal():
            return "decimal", str(value)
        case bytes():
            return "bytes", value.hex()
        case datetime.datetime():
            return "timestamp", _instant(value)
        case datetime.date():
            return "date", value.isoformat()
        case datetime.time():
            return "time", value.isoformat()
        case datetime.timedelta():
            length = pd.Timedelta(value)
            return "duration", {"count": int(length.asm8.view("i8")), "unit": length.unit}
        case pd.Interval():
            ends = {"left": encoded(value.left), "right": encoded(value.right)}
            return "interval", ends | {"closed": value.closed}
        case pd.Period():
            return "period", {"ordinal": value.ordinal, "frequency": value.freqstr}
        case tuple():
            return "tuple", list(map(encoded, value))
        case list() | np.ndarray():
            return "list", list(map(encoded, value))
        case dict():
            return "map", [{"key": encoded(k), "value": encoded(v)} for k, v in value.items()]
    raise TypeError(type(value).__name__)


def encoded(value: Any) -> Any:
    """Raises TypeError, with the name of the type, for what has no form here."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.timedelta64):
        value = pd.Timedelta(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    return dict([_tagged(value)])


def _duration(entry: Entry) -> Any:
    return pa.array([entry.at("count").whole()], pa.duration(_unit(entry))).to_pandas()[0]


def _interval(entry: Entry) -> Any:
    left, right = decoded(entry.at("left")), decoded(entry.at("right"))
    return pd.Interval(left, right, entry.at("closed").text())


def _period(entry: Entry) -> Any:
    return pd.Period(ordinal=entry.at("ordinal").whole(), freq=entry.at("frequency").text())


def _map(entry: Entry) -> Any:
    return {decoded(pair.at("key")): decoded(pair.at("value")) for pair in entry.items()}


_DECODERS: dict[str, Callable[[Entry], Any]] = {
    "missing": lambda entry: _MISSING[entry.choice(_MISSING)],
    "float": lambda entry: float(entry.text()),
    "decimal": lambda entry: decimal.Decimal(entry.text()),
    "bytes": lambda entry: bytes.fromhex(entry.text()),
    "timestamp": _timestamp,
    "date": lambda entry: datetime.date.fromisoformat(entry.text()),
    "time": lambda entry: datetime.time.fromisoformat(entry.text()),
    "duration": _duration,
    "interval": _interval,
    "period": _period,
    "tuple": lambda entry: tuple(map(decoded, entry.items())),
    "list": lambda entry: list(map(decoded, entry.items())),
    "map": _map,
}


def decoded(entry: Entry) -> Any:
    if entry.value is None or isinstance(entry.value, bool | int | str):
        return entry.value
    tags = entry.keys(_DECODERS)
    demand(len(tags) == 1, f"{entry.place} is not one value")
    return _DECODERS[tags[0]](entry.at(tags[0]))


def _of_categories(column: pd.Series) -> tuple[pa.Array, Form]:
    levels, form = stored(pd.Series(column.cat.categories, dtype=column.cat.categories.dtype))
    codes = column.cat.codes.to_numpy(np.int32)
    indices = pa.array(np.maximum(codes, 0), mask=codes < 0)  # Polars reads what is under a mask.
    array = pa.DictionaryArray.from_arrays(indices, levels, ordered=bool(column.cat.ordered))
    return array, {"kind": "categories", "levels": form}


def _categories(array: pa.Array, form: Entry) -> pd.Series:
    demand(pa.types.is_dictionary(array.type), "a column of categories has no levels")
    levels = restored(array.dictionary, form.at("levels"))
    dtype = pd.CategoricalDtype(pd.Index(levels, dtype=levels.dtype), array.type.ordered)
    return pd.Series(pd.Categorical.from_codes(array.indices.fill_null(-1).to_numpy(), dtype=dtype))


def _of_uniform_objects(column: pd.Series) -> tuple[pa.Array, Form] | None:
    missing = column.isna().to_numpy()
    kinds, gaps = (set(map(type, column.to_numpy()[rows])) for rows in (~missing, missing))
    kind = _UNIFORM.get(pd.api.types.infer_dtype(column[~missing]))
    gap = next((name for name, value in _GAPS.items() if gaps <= {type(value)}), None)
    if kind is None or gap is None or len(kinds) > 1:
        return None
    return pa.array(column.to_numpy(), kind, mask=missing), {"kind": "objects", "missing": gap}


def _objects(array: pa.Array, form: Entry) -> pd.Series:
    demand(array.type in _UNIFORM.values(), "a column of objects has another type")
    values = array.to_pandas().to_numpy(object, copy=True)
    values[array.is_null().to_numpy(zero_copy_only=False)] = _GAPS[form.at("missing").choice(_GAPS)]
    return pd.Series(values, dtype=object)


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
