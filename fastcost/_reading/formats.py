"""Readers of the formats that keep types: Parquet, Feather, Stata, SAS and SPSS."""

import contextlib
import math
import mmap
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .._errors import require
from .._messages import Message
from .batch import BATCH_ROWS, Reader
from .cells import as_floats, is_text, to_arrow
from .dates import EPOCHS, day_number
from .files import Keys, uncompressed
from .libraries import as_array, in_large_batches, range_indexes

#: They are read in larger steps, since skipping rows means reading them.
_STAT_ROWS = 16 * BATCH_ROWS

#: Display formats that mark a date, and the stored units in a day.
_DATE_FORMATS = (
    (r"%-?t[cC].*", 86_400_000),
    (r"%-?t?d.*", 1),
    (r"(?i)(DATETIME|DATEAMPM|DTDATE|MDYAMPM|(E|B|IS)8601D[TNZ])[\d.]*", 86_400),
    (
        r"(?i)(DATE|(YYMMDD|MMDDYY|DDMMYY)[BCDNPS]?|(E|B|IS)8601DA|WORDDAT[EX]|WEEKDAT[EX]"
        r"|MONYY|(YYMM|MMYY|YYQR?)[CDNPS]?|YYMON|JULIAN|NLDATE)[\d.]*",
        1,
    ),
)
#: SPSS counts seconds from the eve of the Gregorian calendar, whatever it displays.
_SPSS_DATE_FORMATS = ((r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*", 86_400),)
_SPSS_EPOCH = day_number("1582-10-14")
#: A transport file is made of records this long, the last of which is filled up with spaces.
_XPORT_RECORD = 80
_XPORT_ROWS_FOLLOW = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8)? +HEADER RECORD!{7}(.{32})")


class ColumnarFile(Reader):
    """It is open only while read, since a folder may have thousands."""

    def __init__(self, path: Path, keys: Keys) -> None:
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


def _check_transport_file(path: Path, row_bytes: int) -> None:
    """Version 5 does not say how many rows it has, and ReadStat takes what is there."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        found = _XPORT_ROWS_FOLLOW.search(content)
        if found is None or not row_bytes:
            return
        size = len(content)
        rows, spare = divmod(size - found.end(), row_bytes)
        padded = size % _XPORT_RECORD == 0 and spare < _XPORT_RECORD
        stated_rows = int(found[1]) if found[1].strip().isdigit() else 0
        if not padded or content[size - spare :].strip(b" \0") or rows < stated_rows:
            raise OSError(Message("it is cut short, or holds more than one data set"))


def _is_number(code: object) -> bool:
    """Stata also labels its missing values, such as .a."""
    return isinstance(code, int | float) and math.isfinite(code)


class StatFile(Reader):
    """Of Stata, SAS or SPSS. Labelled values keep their codes."""

    def __init__(self, path: Path, kind: str, encoding: str | None) -> None:
        """`kind` is pyreadstat's name for the format."""
        self._path = path
        self._kind = kind
        self._pyreadstat = require("pyreadstat", "files")
        self._reader = getattr(self._pyreadstat, f"read_{kind}")
        self._encoding = encoding
        with uncompressed(path) as plain:
            _, meta = self._call(plain, metadataonly=True)
            if kind == "xport":
                _check_transport_file(plain, sum(meta.variable_storage_width.values()))
        self.names = list(meta.column_names)
        self.size = meta.number_rows
        self._types = meta.readstat_variable_types
        self._formats = meta.original_variable_types
        self.periods = {
            position: found[1]
            for position, name in enumerate(self.names)
            if (found := re.match(r"%-?t([wmqhy])", self._formats.get(name) or ""))
        }
        self.labels = {
            self.names.index(name): {
                code: text for code, text in labels.items() if _is_number(code)
            }
            for name, labels in meta.variable_value_labels.items()
        }

    def _call(self, path: Path, **options: Any) -> Any:
        try:
            return self._reader(str(path), encoding=self._encoding, **options)
        except (self._pyreadstat.ReadstatError, self._pyreadstat.PyreadstatError) as error:
            raise OSError(str(error)) from error

    def _as_stored(self, name: str, values: Any) -> pa.Array:
        """The column, as dates if its display format says so."""
        column = to_arrow(values)
        formats: Sequence[tuple[str, int]] = _DATE_FORMATS
        epoch: float = EPOCHS["sas"]
        if self._kind == "sav":
            formats, epoch = _SPSS_DATE_FORMATS, _SPSS_EPOCH
        for pattern, units in formats:
            if not is_text(column) and re.fullmatch(pattern, self._formats.get(name) or ""):
                days = np.floor(as_floats(column) / units) + epoch
                return pa.array(days, from_pandas=True).cast(pa.int32()).cast(pa.date32())
        if self._types[name] == "float":  # Widened, it would hide that long ids have been rounded.
            return column.cast(pa.float32())
        return column

    def read(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        names = [self.names[position] for position in positions]
        offset = 0
        with uncompressed(self._path) as plain:
            while self.size is None or offset < self.size:
                frame, _ = self._call(
                    plain,
                    usecols=list(dict.fromkeys(names)),
                    row_offset=offset,
                    row_limit=_STAT_ROWS,
                    disable_datetime_conversion=True,
                )
                yield [self._as_stored(name, frame[name]) for name in names]
                if len(frame) < _STAT_ROWS:
                    break
                offset += _STAT_ROWS
