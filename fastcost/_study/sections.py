"""One table of a study file: where its rows come from, and its other keywords."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._errors import DataError
from .._messages import Message, own
from .._reading.paths import expand
from .._reading.source import NamedSource, Source, open_tables
from .._reading.table import Table
from .keys import READING, SPELLING, TableKeys
from .queries import SqlQuery, on_one_line
from .text import located

#: What DuckDB decides by itself, from the query's own options.
_ONLY_FOR_FILES = ("encoding", "delimiter", "sheet")


def _reworded(message: Message, change: Callable[[str], str], only_first: bool = False) -> Message:
    """With a change to the text of its pieces, each of which stays wording or a value."""
    pieces = [(text, value) for text, value in message._pieces if text]
    count = 1 if only_first else len(pieces)
    return Message._of([(change(text), value) for text, value in pieces[:count]] + pieces[count:])


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        problem = _reworded(error._message or Message("{error}", error=error), on_one_line)
        if problem.startswith("In "):  # It names a row of a table.
            row = _reworded(problem, lambda text: text.removeprefix("In "), only_first=True)
            raise DataError("In {place}, reading {row}", place=place, row=row) from None
        raise DataError("In {place}: {problem}", place=place, problem=problem) from error.__cause__


def _rows_of(table: Mapping[str, Any], folder: Path) -> list[str] | SqlQuery:
    if ("source" in table) == ("sql" in table):
        raise DataError("Give either the key 'source', with a path, or 'sql', with a query.")
    if "sql" in table:
        for name in _ONLY_FOR_FILES:
            if name in table:
                raise DataError(
                    "The key {key!r} is for a 'source'. With 'sql', say it in the query.",
                    key=own(name),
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
        raise DataError(
            "The key 'source' is seen from the study file's folder. {problem}",
            problem=error._message,
        ) from None
    return paths


@dataclass(frozen=True)
class Section:
    #: As in "study.toml, under [claims.drugs]".
    place: Message
    title: str
    rows: list[str] | SqlQuery
    spelling: Source  # without data
    keywords: Mapping[str, Any]

    @classmethod
    def checked(
        cls, table: Mapping[str, Any], keys: TableKeys, file: Path, title: str
    ) -> "Section":
        place = Message("{file}, under {title}", file=file, title=title)
        with blaming(place):
            keys.check(table)
            keys.check_complete(table)
            spelling = Source(None, **{name: table[name] for name in table if name in SPELLING})
            rows = _rows_of(table, file.parent)
        keywords = {name: value for name, value in table.items() if name not in READING}
        return cls(place, title, rows, spelling, keywords)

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
        with blaming(Message("{place}, key {key!r}", place=self.place, key=own(key))):
            for table in self.tables(source):
                table.position(name)
