"""Readers of the formats that keep types: Parquet, Feather, Stata, SAS, SPSS and Excel."""

import contextlib
import datetime
import io
import mmap
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from .._errors import DataError, find_name, require
from .._messages import Message, listing
from .batch import BATCH_ROWS, Reader
from .cells import NO_VALUE, as_floats, is_text, to_arrow
from .dates import EPOCHS, day_number
from .delimited import find_header
from .files import Keys, open_bytes, uncompressed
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
#: Most sheets have no formula and no error, and need not be parsed a second time.
_FORMULA_OR_ERROR = re.compile(rb"""[<:]f[ >/]|t=["']e["']""")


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


def _sheet_xml(book: zipfile.ZipFile, title: str) -> bytes:
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
    link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return book.read("xl/" + target.removeprefix("/").removeprefix("xl/"))


def _column_number(reference: str) -> int:
    """From 1, for a reference such as AB12."""
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _failure(cell: ElementTree.Element) -> str | None:
    value = cell.findtext("{*}v")
    if cell.get("t") == "e":
        return value or NO_VALUE
    gave_empty_text = cell.get("t") in ("str", "inlineStr")
    if not value and not gave_empty_text and cell.find("{*}f") is not None:
        return NO_VALUE
    return None


def _failures(sheet: bytes) -> Iterator[tuple[int, int, str]]:
    """A row or cell without a reference follows the one before it."""
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(sheet)):
        if element.tag.endswith("}row"):
            row = int(element.get("r", row + 1))
            reference, steps = "", 0
            for cell in element:
                if "r" in cell.attrib:
                    reference, steps = cell.attrib["r"], 0
                else:
                    steps += 1
                if failure := _failure(cell):
                    yield row - 1, _column_number(reference) + steps - 1, failure
            element.clear()


def _failed_cells(workbook: bytes, title: str) -> list[tuple[int, int, str]]:
    """Those of an .xlsx sheet whose formulas failed or never ran, which Calamine gives as empty.

    Each has its row and column, from 0, and its text, such as #REF!.
    """
    if not workbook.startswith(b"PK"):
        return []
    with zipfile.ZipFile(io.BytesIO(workbook)) as book:
        if "xl/workbook.xml" not in book.namelist():
            return []
        try:
            sheet = _sheet_xml(book, title)
            return list(_failures(sheet)) if _FORMULA_OR_ERROR.search(sheet) else []
        except (KeyError, StopIteration, ValueError, ElementTree.ParseError) as error:
            raise OSError(Message("its sheet is malformed ({error})", error=repr(error))) from error


def _cell_text(cell: Any) -> str | None:
    """Text for a column of mixed cells, in a form that no decimal mark can make ambiguous."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.17e}"
    return None if cell is None else str(cell)


def _sheet_column(cells: list[Any]) -> pa.Array:
    cells = [None if cell == "" else cell for cell in cells]
    kinds = set(map(type, cells)) - {type(None)}
    if kinds in ({bool}, {datetime.date}) or kinds <= {int, float}:
        return pa.array(cells)
    return pa.array(map(_cell_text, cells), pa.string())


class ExcelFile(Reader):
    from_text = True

    def __init__(self, path: Path, expected: Sequence[str], sheet: str | None) -> None:
        calamine = require("python_calamine", "files")
        try:
            with open_bytes(path) as file:
                content = file.read()
            book = calamine.load_workbook(io.BytesIO(content))
            titles = book.sheet_names
            if sheet is not None:
                place = Message("the list of sheets of {path}", path=path)
                titles = [titles[find_name(sheet, titles, place)]]
            sheets = {t: book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in titles}
        except calamine.CalamineError as error:
            raise OSError(str(error)) from error
        headers = {title: find_header(rows, expected) for title, rows in sheets.items() if rows}
        if not headers:
            raise DataError("{path} is empty. Give a workbook with a header and rows.", path=path)
        most = max(hits for _, hits in headers.values())
        fitting = [title for title, (_, hits) in headers.items() if hits == most]
        if len(fitting) > 1:
            raise DataError(
                "The sheets {titles} of {path} fit equally well. Name one with --sheet (in Python, "
                "fc.Source(..., sheet=...)).",
                titles=listing(fitting),
                path=path,
            )
        [title] = fitting
        rows = sheets[title]
        width = len(rows[0])
        for row, column, text in _failed_cells(content, title):
            if column < width:  # A formula without a value may lie below the last row that has any.
                rows.extend([""] * width for _ in range(len(rows), row + 1))
                rows[row][column] = text
        top, _ = headers[title]
        self.names = [str(_cell_text(cell)).strip() for cell in rows[top]]
        self._rows = rows[top + 1 :]
        self.first_row = top + 2  # Below the header, and counted from 1.
        self.size = len(self._rows)

    def read(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [_sheet_column([row[position] for row in self._rows]) for position in positions]
