"""One table of a study file: where its rows come from, and its other keywords."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._errors import DataError
from .._messages import shown
from .._reading.paths import expand
from .._reading.source import NamedSource, Source, open_tables
from .._reading.table import Table
from .keys import SPELLING, Kind
from .paths import located
from .queries import SqlQuery, on_one_line

#: What DuckDB decides by itself, from the query's own options.
_ONLY_FOR_FILES = ("encoding", "delimiter", "sheet")


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        message = on_one_line(str(error))
        if message.startswith("In "):  # It names a row of a table.
            raise DataError(f"In {place}, reading {message.removeprefix('In ')}") from None
        raise DataError(f"In {place}: {message}") from error.__cause__


def _rows_of(table: Mapping[str, Any], folder: Path) -> list[str] | SqlQuery:
    if ("source" in table) == ("sql" in table):
        raise DataError("Give either the key 'source', with a path, or 'sql', with a query.")
    if "sql" in table:
        for name in _ONLY_FOR_FILES:
            if name in table:
                raise DataError(
                    f"The key {shown(name)} is for a 'source'. With 'sql', say it in the query."
                )
        return SqlQuery.of(table["sql"], folder)
    written = [table["source"]] if isinstance(table["source"], str) else table["source"]
    if not written:
        raise DataError("The key 'source' is an empty list. Name a file.")
    try:
        paths = [located(path, folder) for path in written]
        for path in paths:
            expand(path)
    except DataError as error:
        raise DataError(f"The key 'source' is seen from the study file's folder. {error}") from None
    return paths


@dataclass(frozen=True)
class Section:
    #: As in "study.toml, under [claims.drugs]".
    place: str
    title: str
    rows: list[str] | SqlQuery
    spelling: Source  # without data
    keywords: Mapping[str, Any]

    @classmethod
    def checked(cls, table: Mapping[str, Any], kind: Kind, file: Path, title: str) -> "Section":
        place = f"{file}, under {title}"
        with blaming(place):
            kind.check(table)
            kind.check_complete(table)
            spelling = Source(None, **{name: table[name] for name in table if name in SPELLING})
            rows = _rows_of(table, file.parent)
        taken = {"source", "sql", *SPELLING}
        return cls(place, title, rows, spelling, {n: v for n, v in table.items() if n not in taken})

    @property
    def paths(self) -> list[str]:
        return self.rows.paths if isinstance(self.rows, SqlQuery) else self.rows

    def source(self, stack: contextlib.ExitStack) -> Source:
        """It can be read until the stack is closed."""
        if not isinstance(self.rows, SqlQuery):
            paths = self.rows[0] if len(self.rows) == 1 else self.rows
            return replace(self.spelling, data=paths)
        with blaming(self.place):
            relation = stack.enter_context(self.rows.relation())
        return NamedSource(**vars(self.spelling) | {"data": relation}, name=self.title)

    def names(self) -> Iterator[tuple[str, str]]:
        """Each text among the keywords, with its key. Most are columns."""
        for key, value in self.keywords.items():
            values = value if isinstance(value, list) else [value]
            yield from ((key, text) for text in values if isinstance(text, str))

    def tables(self, source: Source) -> Iterator[Table]:
        return open_tables(source, [name for _, name in self.names()], "the query")

    def check_column(self, key: str, name: str, source: Source) -> None:
        with blaming(f"{self.place}, key {shown(key)}"):
            for table in self.tables(source):
                table.position(name)
