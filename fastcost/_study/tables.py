"""A study's ``[tables.NAME]``, as DuckDB scans it: afresh each time, and only some columns."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import dataset

from .._errors import DataError
from .._reading.cells import decoded
from .._reading.files import refusing_unreadable
from .._reading.source import Source, batches_of, check_distinct, open_tables


class _Scan(NamedTuple):
    reader: pa.RecordBatchReader

    def to_reader(self) -> pa.RecordBatchReader:
        return self.reader


class Scanned(dataset.Dataset):
    """DuckDB asks a Dataset for its `scanner`, with the columns and the rows that it needs."""

    def __init__(self, source: Source) -> None:
        self._tables = list(open_tables(source, [], "the table"))
        check_distinct([(table, []) for table in self._tables])
        self._schema = self._tables[0].schema()
        #: DuckDB passes on only the text of an error, in which values could not be masked.
        self.failure: DataError | None = None

    @property
    def schema(self) -> pa.Schema:
        return self._schema

    def _batches(self, names: Sequence[str], condition: Any) -> Iterator[pa.RecordBatch]:
        words = "" if condition is None else str(condition)  # It has no list of its columns.
        tested = [
            n for n in self._schema.names if re.search(rf"(?<!\w){re.escape(n)}(?!\w)", words)
        ]
        schema = pa.schema(map(self._schema.field, dict.fromkeys([*names, *tested])))
        try:
            for batch in batches_of(self._tables, schema.names):
                with refusing_unreadable(batch.place):  # type: ignore[arg-type]
                    columns = [decoded(batch.arrow(name)) for name in schema.names]
                    table = pa.table(columns, schema.names).cast(schema)
                table = table if condition is None else table.filter(condition)
                yield from table.select(names).to_batches()
        except DataError as error:
            self.failure = error
            raise

    def scanner(self, columns: Sequence[str] | None = None, filter: Any = None) -> _Scan:
        schema = pa.schema(map(self._schema.field, columns or self._schema.names))
        return _Scan(pa.RecordBatchReader.from_batches(schema, self._batches(schema.names, filter)))
