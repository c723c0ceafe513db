"""A file's JSON and its columns, of which nothing is taken on trust."""

import json
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._messages import Message, own
from .._results.format import label

#: Any JSON object.
Form = dict[str, object]

#: Up to here a float holds every whole number.
_LARGEST_COUNT = 2**53


class Impossible(Exception):
    """What a file holds is no Cohort. Its argument is a Message, and a clause."""


def demand(condition: object, otherwise: str) -> None:
    """`otherwise` is our own words, with nothing from the data."""
    if not condition:
        raise Impossible(own(otherwise))


class Entry(NamedTuple):
    value: Any
    place: str  # in our own words and keys

    @classmethod
    def parsed(cls, text: bytes | None, place: str) -> "Entry":
        try:
            return cls(json.loads(text or b""), place)
        except (ValueError, RecursionError):
            raise Impossible(own(f"{place} is missing, or is not JSON")) from None

    def _of_type(self, words: str, *types: type) -> Any:
        demand(type(self.value) in types, f"{self.place} is not {words}")
        return self.value

    def at(self, key: str) -> "Entry":
        demand(key in self._of_type("an object", dict), f"{self.place} lacks {key}")
        return Entry(self.value[key], f"{self.place}.{key}")

    def optional(self, key: str) -> "Entry | None":
        """The key must be there, and may be null."""
        entry = self.at(key)
        return None if entry.value is None else entry

    def keys(self, allowed: Collection[str]) -> list[str]:
        keys = list(self._of_type("an object", dict))
        demand(set(keys) <= set(allowed), f"{self.place} has an unknown key")
        return keys

    def items(self) -> list["Entry"]:
        return [Entry(item, f"an item of {self.place}") for item in self._of_type("a list", list)]

    def by_name(self) -> dict[str, "Entry"]:
        named = {one.at("name").text(): one for one in self.items()}
        demand(len(named) == len(self.items()), f"{self.place} has a name twice")
        return named

    def text(self) -> str:
        return str(self._of_type("text", str))

    def choice(self, choices: Collection[str]) -> str:
        if self.text() not in choices:  # They may be the file's own, such as its categories.
            place, offered = own(self.place), ", ".join(choices)
            raise Impossible(Message("{place} is none of {offered}", place=place, offered=offered))
        return self.text()

    def flag(self) -> bool:
        return bool(self._of_type("true or false", bool))

    def whole(self) -> int:
        return int(self._of_type("a whole number", int))

    def tally(self) -> int:
        demand(0 <= self.whole() <= _LARGEST_COUNT, f"{self.place} is not a count")
        return self.whole()

    def number(self) -> float:
        number = float(self._of_type("a number", int, float))
        demand(math.isfinite(number), f"{self.place} is not finite")
        return number


class Fields:
    """The columns with one value per subject: named when added, and checked when taken."""

    def __init__(self, arrays: dict[str, pa.Array] | None = None) -> None:
        self.arrays = arrays or {}

    def add(self, name: str, values: pa.Array | np.ndarray) -> str:
        """Returns the field's name, which the description holds beside the user's own."""
        name = free_name(name, self.arrays)
        self.arrays[name] = values if isinstance(values, pa.Array) else pa.array(values)
        return name

    def array(self, field: Entry | str) -> pa.Array:
        name = field if isinstance(field, str) else field.text()
        demand(name in self.arrays, "one of its columns is missing")
        return self.arrays[name]

    def filled(self, field: Entry | str, kind: pa.DataType, what: str) -> np.ndarray:
        """Writable, as the kernels are compiled for."""
        array = self.array(field)
        demand(array.type == kind and not array.null_count, f"{what} have gaps, or another type")
        return np.asarray(array.to_numpy(zero_copy_only=False, writable=True))

    def finite(self, field: Entry | str, what: str) -> np.ndarray:
        values = self.filled(field, pa.float64(), what)
        demand(np.isfinite(values).all(), f"{what} are not all finite")
        return values


def free_name(name: str, taken: Collection[str]) -> str:
    """Printable, so that any reader takes it."""
    name = label(name)
    while name in taken:
        name += "_"
    return name
