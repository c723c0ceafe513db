"""An opened table: its columns by name, and its rows in batches, without the empty ones."""

import contextlib
import lzma
import zipfile
import zlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from .._errors import DataError, find_name, plain_name
from .._messages import Message
from .arrays import to_arrow
from .batch import BATCH_ROWS, Batch
from .cells import CellStyle
from .libraries import OneShot

_UNREADABLE = (
    *(OSError, EOFError, UnicodeError, pa.ArrowException),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)


class Reader(Protocol):
    names: list[str]
    size: int | None
    first_row: int
    from_text: bool

    def read(self, positions: Sequence[int]) -> Iterator[list[Any]]: ...


def _reason(error: Exception) -> str:
    """A Message if it is one of our own readers'. A library's may quote the data."""
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error).strip().rstrip(".")


@contextlib.contextmanager
def refusing_unreadable(place: Message) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        raise DataError(
            "{place} cannot be read: {reason}. Check that the file is whole, and its format and "
            "encoding.",
            place=place,
            reason=_reason(error),
        ) from error


class _Parts:
    """The files of a folder as one table, with the columns of the first."""

    from_text = False
    first_row = 1
    size: int | None = None

    def __init__(self, parts: Sequence["OpenTable"]) -> None:
        self._parts = parts
        self.names = parts[0]._reader.names

    def read(self, positions: Sequence[int]) -> Iterator[list[Any]]:
        for part in self._parts:
            with refusing_unreadable(part.place):
                yield from part._reader.read([part.position(self.names[i]) for i in positions])


class OpenTable:
    """A row is left out only if all its cells are empty, also those that are not needed.

    Those are read only where the needed cells are empty, in a second pass. The two passes are never
    matched row by row, since a query may give its rows in another order.
    """

    def __init__(
        self, reader: Reader, place: Message, style: CellStyle, identity: Hashable | None = None
    ) -> None:
        self._reader = reader
        self.place = place
        self.size = reader.size
        self.style = style
        #: Equal for two tables that are the same file, however it was named.
        self.identity = identity

    @classmethod
    def of_parts(cls, parts: Sequence["OpenTable"], place: Message) -> "OpenTable":
        return cls(_Parts(parts), place, parts[0].style)

    def named_columns(self) -> list[str]:
        names = self._reader.names
        return [name for name in names if name and names.count(name) == 1]

    def has(self, name: str) -> bool:
        return plain_name(name) in map(plain_name, self._reader.names)

    def position(self, name: str) -> int:
        return find_name(name, self._reader.names, self.place)

    def _read(self, names: Sequence[str], id: str | None, *, confirmed: bool) -> Iterator[Batch]:
        """With `confirmed`, all columns are read, and rows that are empty in all are left out."""
        positions = {name: self.position(name) for name in names}
        read = list(dict.fromkeys(positions.values()))
        if confirmed:
            read = list(range(len(self._reader.names)))
        row = self._reader.first_row
        with refusing_unreadable(self.place):
            for values in self._reader.read(read):
                rows = range(row, row + len(values[0]))
                row = rows.stop
                cells = dict(zip(read, values, strict=True))
                columns = {name: cells[position] for name, position in positions.items()}
                batch = Batch(
                    self.place, columns, rows, self.style, self._reader.from_text, id, positions
                )
                if confirmed and batch.blank().any():
                    full = replace(batch, columns={str(i): cells[i] for i in read})
                    batch = batch.take(np.flatnonzero(~full.blank()))
                if len(batch):
                    yield batch

    def _filled(self, names: Sequence[str], id: str | None) -> Iterator[Batch]:
        if isinstance(self._reader, OneShot):
            yield from self._read(names, id, confirmed=True)
            return
        in_doubt = False
        for batch in self._read(names, id, confirmed=False):
            if (blank := batch.blank()).any():
                in_doubt = True
                batch = batch.take(np.flatnonzero(~blank))
            yield batch
        if in_doubt:
            for batch in self._read(names, id, confirmed=True):
                yield batch.take(np.flatnonzero(batch.blank()))

    def batches(self, names: Sequence[str], id: str | None = None) -> Iterator[Batch]:
        """Close it after a failure, or a query's connection stays busy while the error is held."""
        for batch in self._filled(names, id):
            yield from batch.slices(BATCH_ROWS)

    def whole(self, names: Sequence[str], id: str | None = None) -> Batch:
        only_once = isinstance(self._reader, OneShot)
        parts = list(self._read(names, id, confirmed=only_once))
        if not only_once and any(part.blank().any() for part in parts):
            parts.clear()
            parts += self._read(names, id, confirmed=True)
        if not parts:
            raise DataError(
                "There are no rows in {place}. Give at least one subject.", place=self.place
            )
        if len(parts) == 1:
            return parts[0]
        with refusing_unreadable(self.place):
            tables = [pa.table({name: part.arrow(name) for name in part.columns}) for part in parts]
            joined = pa.concat_tables(tables, promote_options="permissive")
            columns = {name: to_arrow(joined[name]) for name in parts[0].columns}
        return replace(parts[0], columns=columns, rows=np.concatenate([p.rows for p in parts]))


Table = OpenTable
