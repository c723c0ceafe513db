"""The one reader: any table or file, opened as batches of the columns that are needed."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import DataError, choose
from .._messages import shown
from .cells import Style
from .delimited import DelimitedFile
from .formats import file_reader
from .memory import InMemory, is_in_memory
from .paths import find_files
from .spellings import EPOCHS, ORDERS
from .statistical import StatFile
from .streams import open_stream
from .table import Reader, Table, refusing_unreadable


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
                f"delimiter={shown(self.delimiter)} cannot be used. Give one character."
            )
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            raise DataError(
                f"The encoding {shown(self.encoding)} is unknown. Try 'cp1252'."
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


def _style(source: Source, reader: Reader) -> Style:
    style = Style(decimal=source.decimal)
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


def open_tables(data: Any, expected: Sequence[str], role: str) -> Iterator[Table]:
    """Each table that `data` stands for. The `expected` names help to find a header."""
    source = as_source(data)
    if isinstance(source.data, list | tuple):
        for part in source.data:
            own = part if isinstance(part, Source) else replace(source, data=part)
            yield from open_tables(own, expected, role)
    elif isinstance(source.data, str | os.PathLike):
        for file in find_files(source.data):
            with refusing_unreadable(str(file.path)):
                reader = file_reader(file, source, expected)
            identity = (file.path.resolve(), source.sheet)
            yield Table(reader, str(file.path), _style(source, reader), identity)
    else:
        if isinstance(source, NamedSource):
            role = f"the query of {source.name}"
        if is_in_memory(source.data):
            reader = InMemory(source.data, role)
        else:
            reader = open_stream(source.data, role)
        yield Table(reader, role, _style(source, reader))


def _folder_of(data: Any) -> Path | None:
    data = as_source(data).data
    if isinstance(data, list | tuple) and len(data) == 1:
        return _folder_of(data[0])
    if isinstance(data, str | os.PathLike) and Path(data).expanduser().is_dir():
        return Path(data)
    return None


def open_table(data: Any, expected: Sequence[str], role: str) -> Table:
    tables = list(open_tables(data, expected, role))
    if len(tables) > 1 and (folder := _folder_of(data)):
        check_distinct([(table, []) for table in tables])
        return Table.of_parts(tables, str(folder))
    if len(tables) != 1:
        raise DataError(
            f"{len(tables)} files were given as {role}, which must be one. Records can come in "
            "several files when follow-up is in a subjects table."
        )
    return tables[0]


def check_distinct(tables: list[tuple[Table, list[str]]]) -> None:
    """A file that two globs both match would have its rows counted twice."""
    seen = set()
    for table, columns in tables:
        key = (table.identity, *map(table.position, columns))
        if table.identity is not None and key in seen:
            raise DataError(
                f"{table.place} is given twice, so its rows would count twice. Give it once."
            )
        seen.add(key)
