"""JSON from a file, of which nothing is taken on trust."""

import json
import math
from collections.abc import Collection
from typing import Any, NamedTuple

#: Up to here a float holds every whole number.
_LARGEST_COUNT = 2**53


class Impossible(Exception):
    """What a file holds is no Cohort. The message is a clause, with nothing from the data."""


def demand(condition: object, otherwise: str) -> None:
    if not condition:
        raise Impossible(otherwise)


class Entry(NamedTuple):
    value: Any
    place: str

    @classmethod
    def parsed(cls, text: bytes | None, place: str) -> "Entry":
        try:
            return cls(json.loads(text or b""), place)
        except (ValueError, RecursionError):
            raise Impossible(f"{place} is missing, or is not JSON") from None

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

    def text(self) -> str:
        return str(self._of_type("text", str))

    def choice(self, choices: Collection[str]) -> str:
        demand(self.text() in choices, f"{self.place} is none of {', '.join(choices)}")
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
