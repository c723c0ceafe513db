"""Single values as JSON: the labels of groups, and cells that Arrow has no type for."""

import datetime
import decimal
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .entries import Entry, demand

#: pandas' own marks of a missing value.
_MISSING = {"NA": pd.NA, "NaT": pd.NaT}


def _instant(value: datetime.datetime) -> dict[str, Any]:
    stamp = pd.Timestamp(value)
    zone = stamp.tz and pa.scalar(stamp).type.tz
    return {"count": int(stamp.asm8.view("i8")), "unit": stamp.unit, "zone": zone}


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


def _unit(entry: Entry) -> str:
    return entry.at("unit").choice(("s", "ms", "us", "ns"))


def _timestamp(entry: Entry) -> Any:
    zone = entry.optional("zone")
    kind = pa.timestamp(_unit(entry), zone and zone.text())
    return pa.array([entry.at("count").whole()], kind).to_pandas()[0]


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
