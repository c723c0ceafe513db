"""The one reader: any table or file, opened as batches of the columns that are needed."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import DataError, choose
from .._messages import Message, own
from .cells import CellStyle
from .columnar import FeatherFile, ParquetFile
from .content import ZIP_SIGNATURE, content_suffix, open_bytes
from .delimited import DelimitedFile
from .excel import ExcelFile
from .libraries import library_reader
from .paths import PARQUET_SIGNATURE, File, find_files
from .spellings import EPOCHS, ORDERS
from .statistical import StatFile
from .table import OpenTable, Reader, refusing_unreadable

#: As far as the latest signature, which is tar's.
_SIGNATURE_BYTES = 265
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


def _is_delimiter(given: Any) -> bool:
    return isinstance(given, str) and len(given) == 1 and given not in '"\r\n\0'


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

    def __post_init__(self) -> None:
        choose("decimal", self.decimal, (None, ".", ","))
        choose("dates", self.dates, (None, *ORDERS, *EPOCHS, "month"))
        if self.delimiter is not None and not _is_delimiter(self.delimiter):
            raise DataError(
                "delimiter={given!r} cannot be used. Give one character.", given=self.delimiter
            )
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
        columns = [columns] if isinstance(columns, str) else columns
        table = open_table(self, columns or (), "the table")
        batch = table.whole(columns or table.named_columns())
        return pd.DataFrame({name: batch.series(name) for name in batch.columns})


def _file_reader(file: File, source: Source, expected: Sequence[str]) -> Reader:
    """The one for the format that its first bytes show."""
    path = file.path
    with open_bytes(path) as content:
        start = content.read(_SIGNATURE_BYTES)
    suffix = content_suffix(path)
    if start.startswith(PARQUET_SIGNATURE):
        return ParquetFile(path, file.keys)
    if start.startswith(b"ARROW1"):
        return FeatherFile(path, file.keys)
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
        style.periods = reader.periods
    return style


@dataclass(frozen=True, eq=False, kw_only=True)
class NamedSource(Source):
    """A query's result, with the name that messages give it."""

    name: str


def as_source(data: Any) -> Source:
    return data if isinstance(data, Source) else Source(data)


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
        for file in find_files(source.data):
            place = Message("{path}", path=file.path)
            with refusing_unreadable(place):
                reader = _file_reader(file, source, expected)
            yield OpenTable(
                reader, place, _style(source, reader), (file.path.resolve(), source.sheet)
            )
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
        return OpenTable.of_parts(tables, Message("{folder}", folder=folder))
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


Table = OpenTable
