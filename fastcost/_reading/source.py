"""The one reader: any table or file, opened as batches of the columns that are needed."""

import itertools
import math
import os
import re
from collections.abc import Generator, Hashable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .._errors import DataError, choose, find_name, plain_name
from .._messages import Message, own
from .._options import COLUMN_NAMES, LAYOUT, TEXT, check_types
from ..kernels.jit import each
from .batch import BATCH_ROWS, Batch, Reader
from .cells import CellStyle, to_arrow
from .dates import EPOCHS, ORDERS
from .delimited import DelimitedFile
from .excel import ExcelFile
from .files import (
    PARQUET_SIGNATURE,
    ZIP_SIGNATURE,
    Keys,
    content_suffix,
    find_files,
    open_bytes,
    refusing_unreadable,
)
from .fixed import FixedWidthFile
from .formats import FeatherFile, ParquetFile, StatFile
from .layouts import layout_of
from .libraries import OneShot, library_reader

#: As far as the latest signature, which is tar's.
_SIGNATURE_BYTES = 265
#: Dask's partitions that are fetched whole at a time. It aims at some 100 MB for each.
_PARTITIONS_PER_FETCH = 4
#: The order of rows follows from this, and so must not follow from the number of threads.
_FILES_AT_ONCE = 8
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_FROM_R = "In R, save the table with arrow::write_parquet() or write.csv()"
#: Formats that we can name but not read, with the way out.
_UNREAD = (
    (
        rb"\*\*COMPRESSED\*\*|LIB CONTROL ",
        "a SAS CPORT file, which only SAS reads. Restore it with PROC CIMPORT, and give the "
        ".sas7bdat file",
    ),
    (rb"RD[ABX][23]\n", f"an R workspace (.RData). {_FROM_R}"),
    (rb"X\n\0\0\0[\2\3]", f"a saved R object (.rds). {_FROM_R}"),
    (rb"FEA1", "a Feather file of version 1. Save it again with a current pyarrow"),
    (rb"SQLite format 3\0|.{8}DUCK.\0", "a database. Give a query of it, or export its table"),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar(\0|  \0)", "an archive of files. Unpack it first"),
)


@dataclass(frozen=True, eq=False)
class Source:
    """A table or file, with what is needed to read it where its cells leave doubt.

    It is accepted wherever a table or a path is.

    Parameters
    ----------
    data
        A pandas, Polars or Arrow table; a DuckDB relation, Polars LazyFrame, Arrow dataset or
        Arrow stream; or a path: delimited text, Parquet, Feather, Stata, SAS, SPSS or Excel.
    decimal : {".", ","}, optional
        The decimal mark of numbers held as text.
    dates : {"mdy", "dmy", "ymd", "sas", "stata", "excel", "month"}, optional
        The order within dates such as 01/02/2009, or the program whose day counts they are, or
        that they may be months such as 201507.
    encoding, delimiter, sheet : str, optional
        Each is found from the file unless given.
    layout : path, or list of (name, first column, width), optional
        For fixed-width text, compressed or not: the SAS input program that came with it, or the
        fields themselves, with columns counted from 1. The program is read, and never run.
    step : str, optional
        The DATA step to take, where the program has several.

    Examples
    --------
    >>> import fastcost as fc
    >>> records = {"id": [1], "time": [2], "event": [1], "start": [1], "cost": ["1,234"]}
    >>> cohort = fc.Cohort.from_records(fc.Source(records, decimal=","), horizon=3)
    >>> cohort.subjects["total_cost"].tolist()
    [1.234]
    """

    __module__ = "fastcost"

    data: Any
    _: KW_ONLY
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    layout: Any = None
    step: str | None = None

    def __post_init__(self) -> None:
        choose("decimal", self.decimal, (None, ".", ","))
        choose("dates", self.dates, (None, *ORDERS, *EPOCHS, "month"))
        check_types(TEXT, encoding=self.encoding, step=self.step)
        check_types(LAYOUT, layout=self.layout)
        if self.step is not None and not isinstance(self.layout, str | os.PathLike):
            raise DataError("step= names a DATA step. Give its SAS program too, as layout=.")
        check_types(TEXT._replace(fits=np.isscalar), sheet=self.sheet)
        given = self.delimiter
        usable = isinstance(given, str) and len(given) == 1 and given not in '"\r\n\0'
        if given is not None and not usable:
            raise DataError("delimiter={given!r} cannot be used. Give one character.", given=given)
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            raise DataError(
                "The encoding {given!r} is unknown. Try 'cp1252'.", given=self.encoding
            ) from None

    def read(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """The table, or some of its columns, as a DataFrame. Dates held as text stay text.

        Examples
        --------
        >>> from pathlib import Path
        >>> import fastcost as fc
        >>> _ = Path("costs.csv").write_text("id|cost\\n1|$80.50\\n2|$12.00\\n")
        >>> fc.Source("costs.csv", delimiter="|").read(["id"])
           id
        0   1
        1   2
        """
        check_types(COLUMN_NAMES, columns=columns)
        columns = [columns] if isinstance(columns, str) else [] if columns is None else [*columns]
        table = open_table(self, columns, "the table")
        batch = table.whole(columns or table.named_columns())
        return pd.DataFrame({name: batch.series(name) for name in batch.columns})


@dataclass(frozen=True, eq=False, kw_only=True)
class NamedSource(Source):
    """A query's result, with the name that messages give it."""

    name: str


def as_source(data: Any) -> Source:
    return data if isinstance(data, Source) else Source(data)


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

    def named_columns(self) -> list[str]:
        names = self._reader.names
        return [name for name in names if name and names.count(name) == 1]

    def has(self, name: str) -> bool:
        return plain_name(name) in map(plain_name, self._reader.names)

    def schema(self) -> pa.Schema:
        """Of the named columns."""
        with refusing_unreadable(self.place):
            types = dict(zip(self._reader.names, self._reader.types(), strict=True))
        return pa.schema({name: types[name] for name in self.named_columns()})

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

    def batches(self, names: Sequence[str], id: str | None = None) -> Iterator[Batch]:
        """Close it after a failure, or a query's connection stays busy while the error is held."""
        only_once, in_doubt = isinstance(self._reader, OneShot), False
        settled = only_once or self._reader.sound_rows
        for batch in self._read(names, id, confirmed=only_once):
            if not settled and (blank := batch.blank()).any():
                in_doubt = True
                batch = batch.take(np.flatnonzero(~blank))
            yield from batch.slices(BATCH_ROWS)
        if in_doubt:
            for batch in self._read(names, id, confirmed=True):
                yield from batch.take(np.flatnonzero(batch.blank())).slices(BATCH_ROWS)

    def whole(self, names: Sequence[str], id: str | None = None) -> Batch:
        only_once = isinstance(self._reader, OneShot)
        parts = list(self._read(names, id, confirmed=only_once))
        settled = only_once or self._reader.sound_rows
        if not settled and any(part.blank().any() for part in parts):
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


def batches_of(
    tables: Iterable[OpenTable], names: Sequence[str], id: str | None = None
) -> Generator[Batch, None, None]:
    """Of all the tables. Fixed-width files take turns, so that several are unpacked at once."""
    for fixed, alike in itertools.groupby(tables, lambda table: table._reader.sound_rows):
        waiting = (table.batches(names, id) for table in alike)
        if not fixed:
            for batches in waiting:
                yield from batches
        going: list[Iterator[Batch]] = []
        while going := [*going, *itertools.islice(waiting, _FILES_AT_ONCE - len(going))]:
            found = each(lambda batches: next(batches, None), going, math.inf)
            going = [one for one, batch in zip(going, found, strict=True) if batch is not None]
            yield from filter(None, found)


class _Parts(Reader):
    """The files of a folder as one table, with the columns of the first."""

    def __init__(self, parts: Sequence["OpenTable"]) -> None:
        self._parts = parts
        self.names = parts[0]._reader.names

    def read(self, positions: Sequence[int]) -> Iterator[list[Any]]:
        for part in self._parts:
            with refusing_unreadable(part.place):
                yield from part._reader.read([part.position(self.names[i]) for i in positions])


def _file_reader(path: Path, keys: Keys, source: Source, expected: Sequence[str]) -> Reader:
    """The one for the format that its first bytes show."""
    with open_bytes(path) as content:
        start = content.read(_SIGNATURE_BYTES)
    suffix = content_suffix(path)
    if start.startswith(PARQUET_SIGNATURE):
        return ParquetFile(path, keys)
    if start.startswith(b"ARROW1"):
        return FeatherFile(path, keys)
    if start.startswith((ZIP_SIGNATURE, _OLD_EXCEL_SIGNATURE)):
        return ExcelFile(path, expected, source.sheet)
    for signature, description in _UNREAD:
        if re.match(signature, start, re.DOTALL):
            raise DataError("{path} is {what}.", path=path, what=own(description))
    if suffix == ".dta" or start.startswith(b"<stata_dta>"):
        return StatFile(path, "dta", source.encoding)
    if suffix == ".sas7bdat":
        return StatFile(path, "sas7bdat", source.encoding)
    if start.startswith(b"HEADER RECORD"):
        return StatFile(path, "xport", source.encoding)
    if start.startswith((b"$FL2", b"$FL3")):
        return StatFile(path, "sav", source.encoding)
    return DelimitedFile(path, expected, source.delimiter, source.encoding)


def _style(source: Source, reader: Reader) -> CellStyle:
    style = CellStyle(decimal=source.decimal)
    if source.dates == "month":
        style.months = True
    elif source.dates:
        style.dates = (source.dates,)
        style.dates_stated = True
    if isinstance(reader, DelimitedFile):
        style.point_in_doubt = reader.delimiter not in ", "
    if isinstance(reader, StatFile):
        style.periods, style.labels = reader.periods, reader.labels
    return style


def _worded(role: str) -> Message:
    return role if isinstance(role, Message) else own(role)


def open_tables(data: Any, expected: Sequence[str], role: str) -> Iterator[OpenTable]:
    """Each table that `data` stands for. The `expected` names help to find a header.

    The `role`, such as "the records", is a Message or the package's own words.
    """
    source = as_source(data)
    if isinstance(source.data, list | tuple):
        for part in source.data:
            spelled = part if isinstance(part, Source) else replace(source, data=part)
            yield from open_tables(spelled, expected, role)
    elif isinstance(source.data, str | os.PathLike):
        layout = None if source.layout is None else layout_of(source.layout, source.step)
        for path, keys in find_files(source.data).items():
            place = Message("{path}", path=path)
            with refusing_unreadable(place):
                reader = (
                    FixedWidthFile(path, layout, source.encoding)
                    if layout
                    else _file_reader(path, keys, source, expected)
                )
            yield OpenTable(reader, place, _style(source, reader), (path.resolve(), source.sheet))
    elif source.layout is not None:
        raise DataError("layout= is for files of fixed-width text. Give a path, or leave it out.")
    else:
        place = _worded(role)
        if isinstance(source, NamedSource):
            place = Message("the query of {name}", name=source.name)
        reader = library_reader(source.data, place)
        yield OpenTable(reader, place, _style(source, reader))


def _folder_of(data: Any) -> Path | None:
    data = as_source(data).data
    if isinstance(data, list | tuple) and len(data) == 1:
        return _folder_of(data[0])
    if isinstance(data, str | os.PathLike) and Path(data).expanduser().is_dir():
        return Path(data)
    return None


def open_table(data: Any, expected: Sequence[str], role: str) -> OpenTable:
    tables = list(open_tables(data, expected, role))
    if len(tables) > 1 and (folder := _folder_of(data)):
        check_distinct([(table, []) for table in tables])
        return OpenTable(_Parts(tables), Message("{folder}", folder=folder), tables[0].style)
    if len(tables) != 1:
        raise DataError(
            "{count} files were given as {role}, which must be one. Records can come in several "
            "files when follow-up is in a subjects table.",
            count=len(tables),
            role=_worded(role),
        )
    return tables[0]


def check_distinct(tables: list[tuple[OpenTable, list[str]]]) -> None:
    """A file that two globs both match would have its rows counted twice."""
    seen = set()
    for table, columns in tables:
        key = (table.identity, *map(table.position, columns))
        if table.identity is not None and key in seen:
            raise DataError(
                "{place} is given twice, so its rows would count twice. Give it once.",
                place=table.place,
            )
        seen.add(key)


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "to_delayed")


def delayed_partitions(source: Source, columns: Sequence[str], role: str) -> list[Any]:
    """Of a Dask DataFrame, with only these columns."""
    frame = source.data
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    labels = list(frame.columns)
    names = [str(label) for label in labels]
    needed = dict.fromkeys(labels[find_name(name, names, role)] for name in columns)
    return list(frame[list(needed)].to_delayed())


def computed(delayed: Sequence[Any], at_a_time: int) -> Iterator[Any]:
    """Dask's results, each of which is let go once it has been taken."""
    import dask

    for first in range(0, len(delayed), at_a_time):
        results = list(dask.compute(*delayed[first : first + at_a_time]))
        while results:
            yield results.pop(0)


def fetched_tables(source: Source, columns: Sequence[str], role: str) -> Iterator[OpenTable]:
    """The partitions themselves, for work in which a row depends on those of any other."""
    for frame in computed(delayed_partitions(source, columns, role), _PARTITIONS_PER_FETCH):
        yield from open_tables(replace(source, data=frame), columns, role)
        del frame  # Or it would stay while the next are fetched.
