"""Tables that another library holds: whole in memory, or as a query, a dataset or a stream."""

import contextlib
import weakref
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .._errors import DataError
from .._messages import Message
from .batch import BATCH_ROWS, Reader
from .cells import to_arrow, with_gaps_of_r, without_runs

#: Smaller batches, such as a database's thousand rows, are joined. DuckDB's own are this large.
_FEWEST_ROWS = BATCH_ROWS // 2
#: Readers that we have taken rows from, by id. They would give only the rest, without a word.
_STARTED: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()

_Batches = Generator[pa.RecordBatch, None, None]


def _is_from(library: str, data: Any) -> bool:
    """Tells without importing the library, which may not be installed."""
    return any(
        kind.__module__.partition(".")[0].lstrip("_") == library for kind in type(data).__mro__
    )


def range_indexes(schema: pa.Schema, rows: int | None) -> dict[str, range]:
    """A named index of consecutive numbers, which pandas saves only as a note in the schema."""
    found = {}
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index.get("name") not in (None, *schema.names):
            numbers = range(index["start"], index["stop"], index["step"])
            if len(numbers) == rows:  # Else rows have been chosen since, and the note is stale.
                found[str(index["name"])] = numbers
    return found


def as_array(numbers: range) -> pa.Array:
    return pa.array(np.arange(numbers.start, numbers.stop, numbers.step))


def from_polars(frame: Any) -> pa.Table:
    """Arrow has no integers of 128 bits, so those go as their digits."""
    widest = [name for name, kind in frame.schema.items() if str(kind).endswith("Int128")]
    return frame.cast(dict.fromkeys(widest, str)).to_arrow()


class _InMemory(Reader):
    first_row = 0

    def __init__(self, data: Any, place: Message) -> None:
        if isinstance(data, Mapping):
            try:
                data = pd.DataFrame(data)
            except ValueError as error:
                raise DataError(
                    "The dict given as {place} is not a table. Give each column a list with one "
                    "value for every row.",
                    place=place,
                ) from error
        if isinstance(data, pd.DataFrame):
            self.names = [str(name) for name in data.columns]
            self._columns = [column for _, column in data.items()]
            for level, name in enumerate(data.index.names):
                if name is not None and str(name) not in self.names:
                    self.names.append(str(name))
                    self._columns.append(data.index.get_level_values(level).to_series())
        else:
            data = from_polars(data) if _is_from("polars", data) else pa.table(data)
            indexes = range_indexes(data.schema, len(data))
            self.names = [*data.column_names, *indexes]
            self._columns = [*map(without_runs, data.columns), *map(as_array, indexes.values())]
        self.size = len(data)

    def read(self, positions: Sequence[int]) -> Iterator[list[Any]]:
        yield [with_gaps_of_r(self._columns[position]) for position in positions]


@contextlib.contextmanager
def _with_reason(place: Message) -> Iterator[None]:
    """Each library has errors of its own, and a stream may run any code."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).partition(". Detail: Python exception")[0].strip().rstrip(".")
        raise DataError(
            "The query or stream given as {place} failed: {reason}. Correct it, and give it anew.",
            place=place,
            reason=reason or type(error).__name__,
        ) from error


def in_large_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    waiting: list[pa.RecordBatch] = []
    rows = 0
    for batch in batches:
        waiting.append(batch)
        rows += batch.num_rows
        if rows >= _FEWEST_ROWS:
            yield pa.Table.from_batches(waiting)
            waiting, rows = [], 0
    if rows:
        yield pa.Table.from_batches(waiting)


class _Streamed(Reader):
    """Nothing runs until it is read: a connection may serve only one query at a time."""

    first_row = 0

    def __init__(
        self, place: Message, names: Callable[[], Any], batches: Callable[[list[int]], _Batches]
    ) -> None:
        """`batches` is given the positions of some distinct columns."""
        self._place, self._batches = place, batches
        with _with_reason(place):
            self.names = list(names())

    def read(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        needed = list(dict.fromkeys(positions))
        with _with_reason(self._place), contextlib.closing(self._batches(needed)) as batches:
            for table in in_large_batches(batches):
                columns = dict(zip(needed, map(to_arrow, table.columns), strict=True))
                yield [columns[position] for position in positions]


def _of_duckdb(relation: Any, positions: list[int]) -> _Batches:
    import duckdb

    by_position = ", ".join(f"#{position + 1}" for position in positions)
    chosen = relation.project(by_position)
    if int(duckdb.__version__.partition(".")[0]) < 2:
        # Its stream would end early, without a word, if the connection ran another query.
        yield from chosen.to_arrow_table().to_batches(BATCH_ROWS)
        return
    with pa.RecordBatchReader.from_stream(chosen) as reader:
        yield from reader


def _of_polars(lazy_frame: Any, positions: list[int]) -> _Batches:
    import polars

    query = lazy_frame.select(polars.nth(positions))
    if hasattr(query, "collect_batches"):
        frames = query.collect_batches(chunk_size=BATCH_ROWS)
    else:  # Older versions of Polars cannot stream a result.
        frames = [query.collect()]
    for frame in frames:
        yield from from_polars(frame).to_batches()


def _of_dataset(dataset: Any, positions: list[int]) -> _Batches:
    from pyarrow.dataset import ParquetFileFormat, ParquetFragmentScanOptions

    options = None
    if isinstance(getattr(dataset, "format", None), ParquetFileFormat):
        # Buffering ahead keeps all that has been read of a file.
        options = ParquetFragmentScanOptions(pre_buffer=False)
    yield from dataset.to_batches(
        columns=[dataset.schema.field(position).name for position in positions],
        batch_size=BATCH_ROWS,
        batch_readahead=1,
        fragment_readahead=1,
        fragment_scan_options=options,
        use_threads=False,
    )


class OneShot(_Streamed):
    """Anything else with ``__arrow_c_stream__``. It gives all its columns, perhaps only once."""

    def __init__(self, data: Any, place: Message) -> None:
        self._source = data
        self._reader = data if isinstance(data, pa.RecordBatchReader) else None
        super().__init__(place, self._names, self._remaining)

    def _spent(self, sign: Message) -> DataError:
        return DataError(
            "The stream given as {place} {sign}. A stream can be read only once: make it anew, or "
            "give the query or a table.",
            place=self._place,
            sign=sign,
        )

    def _open(self) -> pa.RecordBatchReader:
        if self._reader is None:
            self._reader = pa.RecordBatchReader.from_stream(self._source)
        return self._reader

    def _names(self) -> list[str]:
        if hasattr(self._source, "__arrow_c_schema__"):
            return list(pa.schema(self._source).names)
        return list(self._open().schema.names)

    def _remaining(self, positions: list[int]) -> _Batches:
        if id(self._source) in _STARTED:
            raise self._spent(Message("has been read before"))
        if hasattr(self._source, "read_next_batch") or isinstance(self._source, Iterator):
            with contextlib.suppress(TypeError):  # It takes no weak reference.
                _STARTED[id(self._source)] = self._source
        gave_any = False
        with self._open() as reader:
            for batch in reader:
                gave_any = True
                yield batch.select(positions)
        if not gave_any:
            raise self._spent(Message("is empty or used up"))


def library_reader(data: Any, place: Message) -> Reader:
    kind = type(data)
    polars_frame = (
        _is_from("polars", data) and hasattr(data, "to_arrow") and hasattr(data, "columns")
    )
    if polars_frame or isinstance(data, Mapping | pd.DataFrame | pa.Table | pa.RecordBatch):
        return _InMemory(data, place)
    if _is_from("duckdb", data) and hasattr(kind, "project"):
        return _Streamed(place, lambda: data.columns, partial(_of_duckdb, data))
    if _is_from("polars", data) and hasattr(kind, "collect"):
        return _Streamed(place, lambda: data.collect_schema().names(), partial(_of_polars, data))
    if _is_from("pyarrow", data) and hasattr(kind, "scanner"):
        return _Streamed(place, lambda: data.schema.names, partial(_of_dataset, data))
    if _is_from("pyarrow", data) and hasattr(kind, "scan_batches"):  # A dataset's scanner.
        return OneShot(data.to_reader(), place)
    if hasattr(data, "__arrow_c_stream__"):
        return OneShot(data, place)
    raise DataError(
        "A {kind} cannot serve as {place}. Give a pandas, Polars or Arrow table, a query or stream "
        "that yields Arrow, or a path.",
        kind=kind.__name__,
        place=place,
    )
