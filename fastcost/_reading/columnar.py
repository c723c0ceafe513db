"""Parquet and Feather files. They are open only while read, since a folder may have thousands."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from .arrays import to_arrow
from .batch import BATCH_ROWS
from .content import uncompressed
from .libraries import as_array, in_large_batches, range_indexes


class ColumnarFile:
    from_text = False
    first_row = 1

    def __init__(self, path: Path, keys: Mapping[str, pa.Scalar]) -> None:
        """`keys` are further columns, with one value each, from the names of its folders."""
        self._path = path
        schema, self.size = self._schema_and_size()
        self._stored: list[str] = schema.names
        self._indexes = range_indexes(schema, self.size)
        self._keys = {name: key for name, key in keys.items() if name not in self._stored}
        self.names = [*self._stored, *self._indexes, *self._keys]

    def _schema_and_size(self) -> tuple[pa.Schema, int | None]:
        raise NotImplementedError

    def _batches(self, names: list[str]) -> Iterator[pa.RecordBatch | pa.Table]:
        raise NotImplementedError

    def _column(self, name: str, batch: pa.RecordBatch | pa.Table, rows_before: int) -> pa.Array:
        if name in self._indexes:
            return as_array(self._indexes[name][rows_before : rows_before + batch.num_rows])
        if name in self._keys:
            return pa.repeat(self._keys[name], batch.num_rows)
        return to_arrow(batch[name])

    def read(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        names = [self.names[position] for position in positions]
        stored = [name for name in dict.fromkeys(names) if name in self._stored]
        rows_before = 0
        for batch in self._batches(stored or self._stored[:1]):
            yield [self._column(name, batch, rows_before) for name in names]
            rows_before += batch.num_rows


class ParquetFile(ColumnarFile):
    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        from pyarrow import parquet

        with (
            uncompressed(self._path) as plain,
            # In nanoseconds, the default, the times of INT96 overflow in 2262.
            parquet.ParquetFile(plain, pre_buffer=False, coerce_int96_timestamp_unit="us") as file,
        ):
            yield file

    def _schema_and_size(self) -> tuple[pa.Schema, int]:
        with self._opened() as file:
            return file.schema_arrow, file.metadata.num_rows

    def _batches(self, names: list[str]) -> Iterator[pa.RecordBatch]:
        with self._opened() as file:
            yield from file.iter_batches(BATCH_ROWS, columns=names)


class FeatherFile(ColumnarFile):
    """Feather is Arrow's own format for files."""

    @contextlib.contextmanager
    def _opened(self, positions: list[int] | None = None) -> Iterator[pa.RecordBatchFileReader]:
        with uncompressed(self._path) as plain, pa.OSFile(str(plain)) as file:
            yield pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(included_fields=positions))

    def _schema_and_size(self) -> tuple[pa.Schema, int | None]:
        with self._opened([0]) as file:
            size = sum(file.get_batch(i).num_rows for i in range(file.num_record_batches))
        with self._opened() as file:
            return file.schema, size

    def _batches(self, names: list[str]) -> Iterator[pa.Table]:
        with self._opened(sorted(map(self._stored.index, names))) as file:
            yield from in_large_batches(map(file.get_batch, range(file.num_record_batches)))
