"""Categories of cost: their names, and which one each row of a batch is in."""

import contextlib
import zlib
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .._data.partition import plain_level
from .._errors import DataError
from .._messages import Message, listing, own
from .._reading.batch import Batch
from .._reading.cells import decoded, is_text, trimmed
from ..kernels.arrays import Bytes, Flags, Ints

#: Each takes 8 bytes a subject, whatever it holds. More are likely codes of procedures or drugs.
MOST_CATEGORIES = 64
_THE_COSTS = own("The costs have")


def category_name(value: Any) -> str:
    return str(plain_level(value)).strip()


def check_few(names: Collection[str], place: Message = _THE_COSTS) -> None:
    if len(names) > MOST_CATEGORIES:
        raise DataError(
            "{place} more than {most} categories, such as {names}. Gather them into fewer kinds of "
            "cost.",
            place=place,
            most=own(str(MOST_CATEGORIES)),
            names=listing(sorted(names)),
        )


def in_order(names: Iterable[str]) -> list[str]:
    """Sorted, as numbers if all are."""
    texts = sorted(names)
    with contextlib.suppress(ValueError):
        return sorted(texts, key=float)
    return texts


class Categorised(NamedTuple):
    names: list[str]
    codes: Bytes | None = None  # each row's place among them; None if all are in the one

    def among(self, chosen: Flags) -> "Categorised":
        return self if self.codes is None else self._replace(codes=self.codes[chosen])

    def rows(self) -> Iterator[tuple[str, Ints]]:
        assert self.codes is not None
        order = np.argsort(self.codes, kind="stable")
        ends = np.bincount(self.codes, minlength=len(self.names)).cumsum()
        return zip(self.names, np.split(order, ends[:-1]), strict=True)

    def prints(self) -> NDArray[np.uint32]:
        """For each row, 32 bits that depend on its category's name only, whatever the batch."""
        of_names = np.array([zlib.crc32(name.encode()) for name in self.names], np.uint32)
        return of_names if self.codes is None else of_names[self.codes]


def _encoded(values: pa.Array) -> tuple[pa.Array, Ints]:
    """The values that occur, a missing one too, and each row's place among them."""
    stored = pa.types.is_dictionary(values.type)
    encoded = pc.dictionary_encode(values.indices if stored else values, null_encoding="encode")
    levels = values.dictionary.take(encoded.dictionary) if stored else encoded.dictionary
    return decoded(levels), encoded.indices.to_numpy()


def categories_in(batch: Batch, column: str) -> Categorised:
    with batch.locating(column):
        levels, places = _encoded(batch.arrow(column))
        if is_text(levels):
            levels = trimmed(levels)
        missing = pc.is_null(levels, nan_is_null=True).to_numpy(zero_copy_only=False)
    if missing.any():
        batch.refuse(
            missing[places],
            column,
            "is a missing category. Fill it in, for instance with 'other', so that the parts add "
            "up to the whole",
        )
    spelled = [category_name(level) for level in levels.to_pylist()]
    names = list(dict.fromkeys(spelled))
    check_few(names, Message("Column {column!r} of {place} has", column=column, place=batch.place))
    return Categorised(names, np.array(list(map(names.index, spelled)), np.uint8)[places])
