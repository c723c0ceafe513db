"""A study file, checked without reading any data, and the arguments that it stands for."""

import contextlib
import difflib
import itertools
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .._data.partition import by_columns
from .._data.settings import length_of_time
from .._errors import DataError, plain_name, warn_discreetly
from .._formulas.parsing import variables
from .._intake.claims import Claims
from .._intake.coverage import Coverage
from .._messages import Message, listing, own, reworded, shown
from .._options import TABLE, TABLES, TEXT, TEXTS, ValueKind, check_type, keywords_of
from .._reading.files import find_files
from .._reading.source import NamedSource, OpenTable, Source, open_tables
from .text import SqlQuery, located, on_one_line, read_toml

_Made = TypeVar("_Made")
#: Each section's rows, by its place.
_Sources = Mapping[Message, Source]
#: What DuckDB decides by itself, from the query's own options.
_ONLY_FOR_FILES = ("encoding", "delimiter", "sheet", "layout", "step")
_ZONED = re.compile("WITH TIME ZONE|TIMESTAMPTZ", re.IGNORECASE)
#: The keywords of `from_claims` that tell of the subjects table's columns.
_OF_SUBJECTS = ("id", "entry", "observed_from", "death", "end", "covariates")
#: These are about the study and about its subjects, so they may stand in either place.
_OF_BOTH = ("death_grace", "invalid", "after_death", "baseline")


class TableKeys(NamedTuple):
    """One kind of table, and the keys that it takes."""

    where: str
    kinds: Mapping[str, ValueKind]
    required: tuple[str, ...]

    def check(self, table: Mapping[str, object]) -> None:
        for key, value in table.items():
            if key not in self.kinds:
                raise self._unknown(key)
            check_type(self.kinds[key], value, Message("The key {key!r}", key=own(key)))

    def check_complete(self, table: Mapping[str, object]) -> None:
        for key in self.required:
            if key not in table:
                raise DataError(
                    "The key {key!r} is missing. Add it, with {kind}.",
                    key=own(key),
                    kind=own(self.kinds[key].words),
                )

    def _unknown(self, key: str) -> DataError:
        [nearest] = difflib.get_close_matches(plain_name(key), self.kinds, n=1, cutoff=0)
        problem = "is unknown"
        if homes := [table.where for table in ALL_TABLES if key in table.kinds]:
            problem = f"does not belong here, but {' or '.join(homes)}"
        return DataError(
            "The key {key!r} {problem}. The nearest valid key is {nearest!r}. The keys here are "
            "{keys}.",
            key=key,
            problem=own(problem),
            nearest=own(nearest),
            keys=own(", ".join(self.kinds)),
        )


def _kinds_of(function: str) -> dict[str, ValueKind]:
    return {name: option.kind for name, option in keywords_of(function).items()}


def _of_rows(where: str, kinds: Mapping[str, ValueKind], *required: str) -> TableKeys:
    """A table that has rows to read. Its keys are listed with those that are required in front."""
    in_front = {key: kinds[key] for key in required}
    return TableKeys(where, {**READING, **in_front, **kinds}, required)


SPELLING = _kinds_of("Source")
READING = {"source": TEXTS, "sql": TEXT, "time_zone": TEXT, **SPELLING}
#: The Cohort's methods that have a table, in the order in which they are called, with the keys that
#: they require.
_VIEWS = {
    "weighted": (),
    "censored": (),
    "strategies": ("started", "within"),
    "balanced": ("by", "formula"),
}
TABLES_OF_A_STUDY = {"subjects": TABLE, "coverage": TABLES, "claims": TABLES, "tables": TABLE}
TABLES_OF_A_STUDY |= dict.fromkeys(_VIEWS, TABLE)
_OF_COHORT = _kinds_of("from_claims")

TOP = TableKeys(
    "at the top, above the first [table]",
    {key: kind for key, kind in _OF_COHORT.items() if key not in _OF_SUBJECTS} | TABLES_OF_A_STUDY,
    required=("horizon",),
)
# The key 'end' is not required, since [coverage] may stand for it.
SUBJECTS = _of_rows(
    "under [subjects]", {key: _OF_COHORT[key] for key in _OF_SUBJECTS + _OF_BOTH}, "id", "entry"
)
COVERAGE = _of_rows("under [coverage]", _kinds_of("Coverage"), "start")
CLAIMS = _of_rows("under [claims.NAME]", _kinds_of("Claims"), "start", "cost")
OF_TABLES = TableKeys(
    "under [tables.NAME]", {key: READING[key] for key in ("source", *_ONLY_FOR_FILES)}, ("source",)
)
VIEWS = {name: TableKeys(f"under [{name}]", _kinds_of(name), keys) for name, keys in _VIEWS.items()}
ALL_TABLES = (TOP, SUBJECTS, COVERAGE, CLAIMS, OF_TABLES, *VIEWS.values())


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        problem = reworded(error._message or Message("{error}", error=error), on_one_line)
        if problem.startswith("In "):  # It names a row of a table.
            row = reworded(problem, lambda text: text.removeprefix("In "), only_first=True)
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
    if "time_zone" in table:
        raise DataError(
            "The key 'time_zone' is for 'sql'. A 'source' has its days in the zone that it names."
        )
    written = [table["source"]] if isinstance(table["source"], str) else table["source"]
    if not written:
        raise DataError("The key 'source' is an empty list. Name a file.")
    try:
        paths = [located(path, folder) for path in written]
        for path in paths:
            find_files(path, quiet=True)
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
    time_zone: str | None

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
            if isinstance(spelling.layout, str):
                spelling = replace(spelling, layout=located(spelling.layout, file.parent))
        keywords = {name: value for name, value in table.items() if name not in READING}
        return cls(place, title, rows, spelling, keywords, table.get("time_zone"))

    @property
    def paths(self) -> list[str]:
        program = [self.spelling.layout] if isinstance(self.spelling.layout, str) else []
        return self.rows.paths if isinstance(self.rows, SqlQuery) else [*self.rows, *program]

    @contextlib.contextmanager
    def scanned(self) -> Iterator[Any]:
        """For queries. If it fails under one, its own error takes the place of the query's."""
        from .tables import Scanned

        with blaming(self.place):
            table = Scanned(self.source(contextlib.ExitStack(), {}))
        try:
            yield table
        except DataError:
            if table.failure is None:
                raise
            with blaming(self.place):
                raise table.failure from None

    def source(self, stack: contextlib.ExitStack, tables: Mapping[str, "Section"]) -> Source:
        """It can be read until the stack is closed. A query may name the `tables`."""
        if not isinstance(self.rows, SqlQuery):
            paths = self.rows[0] if len(self.rows) == 1 else self.rows
            return replace(self.spelling, data=paths)
        named = filter(self.rows.mentions, tables)
        scanned = {name: stack.enter_context(tables[name].scanned()) for name in named}
        with blaming(self.place):
            relation = stack.enter_context(self.rows.relation(self.time_zone, scanned))
        if self.time_zone is None:
            self._warn_of_zoned(relation)
        return NamedSource(**vars(self.spelling) | {"data": relation}, name=self.title)

    def _warn_of_zoned(self, relation: Any) -> None:
        """DuckDB forgets the zone that a file names."""
        used = {plain_name(name) for key, name in self.names() if key != "covariates"}
        kinds = zip(relation.columns, map(str, relation.types), strict=True)
        if zoned := [n for n, kind in kinds if _ZONED.search(kind) and plain_name(n) in used]:
            warn_discreetly(
                f"The query of {self.title} gives {listing(zoned)} as times with a zone, and their "
                "days are taken in UTC, which can be a day off. Name the data's own zone beside "
                'the query, as in time_zone = "America/New_York".'
            )

    def made(self, kind: Callable[..., _Made], sources: _Sources) -> _Made:
        """The `Claims` or `Coverage` that it stands for."""
        with blaming(self.place):
            return kind(sources[self.place], **self.keywords)

    def names(self) -> Iterator[tuple[str, str]]:
        """Each text among the keywords, with its key. Most are columns."""
        for key, value in self.keywords.items():
            values = value if isinstance(value, list) else [value]
            yield from ((key, text) for text in values if isinstance(text, str))

    def tables(self, source: Source) -> Iterator[OpenTable]:
        return open_tables(source, [name for _, name in self.names()], "the query")

    def check_column(self, key: str, name: str, source: Source) -> None:
        with blaming(Message("{place}, key {key!r}", place=self.place, key=own(key))):
            for table in self.tables(source):
                table.position(name)


def _checked(given: Any, keys: TableKeys, file: Path, name: str) -> list[Section]:
    """Of ``[name]``, or of several ``[[name]]``."""
    if not isinstance(given, list):
        return [Section.checked(given, keys, file, f"[{name}]")]
    return [
        Section.checked(table, keys, file, f"[[{name}]] number {number}")
        for number, table in enumerate(given, start=1)
    ]


class ViewTable(NamedTuple):
    place: Message
    keywords: Mapping[str, Any]

    @classmethod
    def checked(cls, table: Mapping[str, Any], file: Path, name: str) -> "ViewTable":
        place = Message("{file}, under [{name}]", file=file, name=own(name))
        with blaming(place):
            VIEWS[name].check(table)
            VIEWS[name].check_complete(table)
        return cls(place, table)

    def columns(self) -> Iterator[str]:
        for key in ("weights", "cluster", "dropped", "started", "by"):
            yield from by_columns(self.keywords.get(key))
        if "formula" in self.keywords:
            with blaming(self.place):
                names = variables(self.keywords["formula"])
            yield from names


def _at_the_top(file: Path) -> Message:
    return Message("{file}, at the top", file=file)


def _is_table(value: object) -> bool:
    values = value if isinstance(value, list) and value else [value]
    return all(isinstance(one, dict) for one in values)


def _claims_sections(given: Any, file: Path) -> dict[str | None, list[Section]]:
    """By the name of their table, if they have one."""
    if isinstance(given, list) or not any(map(_is_table, given.values())):
        return {None: _checked(given, CLAIMS, file, "claims")}
    sections: dict[str | None, list[Section]] = {}
    for name, table in given.items():
        if not _is_table(table):
            raise DataError(
                "In {file}, under [claims]: The key {name!r} stands beside named tables, which "
                "share nothing. Put it under each [claims.NAME].",
                file=file,
                name=name,
            )
        sections[name] = _checked(table, CLAIMS, file, f"claims.{name}")
    return sections


def _tables(given: Mapping[str, Any], file: Path) -> dict[str, Section]:
    if not all(isinstance(table, dict) for table in given.values()):
        raise DataError(
            "In {file}, under [tables]: Each table needs a name of its own, as in [tables.stays], "
            "with single brackets.",
            file=file,
        )
    return {
        name: Section.checked(table, OF_TABLES, file, f"[tables.{name}]")
        for name, table in given.items()
    }


@dataclass(frozen=True)
class Study:
    path: Path
    #: Those of `from_claims` that stand at the top.
    keywords: Mapping[str, Any]
    subjects: Section
    coverage: Sequence[Section]
    claims: Mapping[str | None, Sequence[Section]]
    tables: Mapping[str, Section]  # for the queries
    views: Mapping[str, ViewTable]  # by the Cohort's method

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Study":
        file = Path(path).expanduser()
        top = read_toml(file)
        with blaming(_at_the_top(file)):
            TOP.check(top)
        if missing := [name for name in ("subjects", "claims") if not top.get(name)]:
            raise DataError(
                "In {file}: The table [{name}] is missing or empty. A study needs a horizon, "
                "[subjects], and at least one [claims.NAME].",
                file=file,
                name=own(missing[0]),
            )
        [subjects] = _checked(top["subjects"], SUBJECTS, file, "subjects")
        coverage = _checked(top.get("coverage", []), COVERAGE, file, "coverage")
        claims = _claims_sections(top["claims"], file)
        tables = _tables(top.get("tables", {}), file)
        # Only now, since a key that is missing here may have been found under a table.
        with blaming(_at_the_top(file)):
            TOP.check_complete(top)
        keywords = {name: value for name, value in top.items() if name not in TABLES_OF_A_STUDY}
        with blaming(subjects.place):
            if twice := [name for name in keywords if name in subjects.keywords]:
                raise DataError(
                    "The key {key!r} is also at the top. Give it once.", key=own(twice[0])
                )
            if not coverage and "end" not in subjects.keywords:
                raise DataError(
                    "The key 'end' is missing. Give the last date of the data, a column of each "
                    "subject's last date, or a [coverage] table."
                )
        views = {name: ViewTable.checked(top[name], file, name) for name in VIEWS if name in top}
        return cls(file, keywords, subjects, coverage, claims, tables, views)

    @property
    def _sections(self) -> list[Section]:
        return [self.subjects, *self.coverage, *itertools.chain(*self.claims.values())]

    @property
    def inputs(self) -> list[str]:
        """The study file, and the paths and globs in it."""
        sections = [*self._sections, *self.tables.values()]
        return [str(self.path), *(path for section in sections for path in section.paths)]

    def words(self) -> Iterator[str]:
        """The paths, titles, keys and names that a message about it may repeat."""
        yield from (*self.inputs, *self.columns_of_views())
        for section in [*self._sections, *self.tables.values()]:
            yield from filter(None, (section.title, section.spelling.step))
            for key, name in section.names():
                yield from (key, name)

    def columns_of_views(self) -> list[str]:
        return [name for view in self.views.values() for name in view.columns()]

    def has_subject_column(self, name: str) -> bool:
        with contextlib.ExitStack() as stack:
            source = self.subjects.source(stack, self.tables)
            with blaming(self.subjects.place):
                return next(self.subjects.tables(source)).has(name)

    def covariates_with(self, names: Sequence[str]) -> list[str] | None:
        """Those that the file lists, and these. None, where it lists none, stands for all."""
        listed = {**self.keywords, **self.subjects.keywords}.get("covariates")
        return None if listed is None else list(dict.fromkeys([*listed, *names]))

    def passed_to(
        self,
        from_claims: Callable[..., _Made],
        horizon: str | None = None,
        covariates: Sequence[str] | None = None,
    ) -> _Made:
        """Call `Cohort.from_claims` while the queries are open, and give its errors their place.

        A command may shorten the horizon, and name the only covariates that it needs.
        """
        keywords = {**self.keywords, **self.subjects.keywords}
        if horizon is not None:
            keywords["horizon"] = self._shortened(horizon)
        with contextlib.ExitStack() as stack:
            sources = {one.place: one.source(stack, self.tables) for one in self._sections}
            if covariates is not None:
                for name in keywords.get("covariates", []):  # They go unread, but not unchecked.
                    self.subjects.check_column("covariates", name, sources[self.subjects.place])
                keywords["covariates"] = covariates
            ends = self.subjects.keywords.get("end", [])
            coverage = [section.made(Coverage, sources) for section in self.coverage]
            keywords["end"] = [*(ends if isinstance(ends, list) else [ends]), *coverage]
            named = {
                name: [section.made(Claims, sources) for section in sections]
                for name, sections in self.claims.items()
            }
            claims = named.get(None, named)
            try:
                with blaming(str(self.path)):
                    return from_claims(claims, sources[self.subjects.place], **keywords)
            except DataError as error:
                self._blame_a_key(str(error), sources)
                raise

    def _shortened(self, horizon: str) -> str:
        with blaming(_at_the_top(self.path)):
            longest = length_of_time("horizon", self.keywords["horizon"], "day")
        if length_of_time("horizon", horizon, "day") > longest:
            raise DataError(
                "--horizon {horizon} is longer than that of {path}, which is {longest}. It can "
                "only shorten: change the file.",
                horizon=horizon,
                path=self.path,
                longest=own(shown(self.keywords["horizon"])),
            )
        return horizon

    def _blame_a_key(self, message: str, sources: _Sources) -> None:
        """If the message is of a missing column, give it again with the key that names it."""
        for section in self._sections:
            # A table without a key for the id uses the subjects' name.
            names = [("id", self.subjects.keywords["id"])] if "id" not in section.keywords else []
            for key, name in [*names, *section.names()]:
                if f"no column {shown(name)}" in message:
                    section.check_column(key, name, sources[section.place])
