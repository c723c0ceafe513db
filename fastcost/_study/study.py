"""A study file, checked without reading any data, and the arguments that it stands for."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from .._data.settings import length_of_time
from .._errors import DataError
from .._intake.claims import Claims
from .._intake.coverage import Coverage
from .._intake.registry_files import Sources
from .._messages import Message, own, shown
from .._reading.source import Source
from .keys import CLAIMS, COVERAGE, SUBJECTS, TABLES_OF_A_STUDY, TOP, TableKeys
from .sections import Section, blaming
from .text import read_toml

_Made = TypeVar("_Made")
#: Each section's rows, by its place.
_Sources = Mapping[Message, Source]


def _checked(given: Any, keys: TableKeys, file: Path, name: str) -> list[Section]:
    """Of ``[name]``, or of several ``[[name]]``."""
    if not isinstance(given, list):
        return [Section.checked(given, keys, file, f"[{name}]")]
    return [
        Section.checked(table, keys, file, f"[[{name}]] number {number}")
        for number, table in enumerate(given, start=1)
    ]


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


@dataclass(frozen=True)
class Study:
    path: Path
    #: Those of `from_claims` that stand at the top.
    keywords: Mapping[str, Any]
    subjects: Section
    coverage: Sequence[Section]
    claims: Mapping[str | None, Sequence[Section]]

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
        return cls(file, keywords, subjects, coverage, claims)

    @property
    def _sections(self) -> list[Section]:
        return [self.subjects, *self.coverage, *itertools.chain(*self.claims.values())]

    @property
    def inputs(self) -> list[str]:
        """The study file, and the paths and globs in it."""
        return [str(self.path), *(path for section in self._sections for path in section.paths)]

    def words(self) -> Iterator[str]:
        """The paths, titles, keys and names that a message about it may repeat."""
        yield from self.inputs
        for section in self._sections:
            yield section.title
            for key, name in section.names():
                yield from (key, name)

    def has_subject_column(self, name: str) -> bool:
        with contextlib.ExitStack() as stack:
            source = self.subjects.source(stack)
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
            sources = {section.place: section.source(stack) for section in self._sections}
            if covariates is not None:
                for name in keywords.get("covariates", []):  # They go unread, but not unchecked.
                    self.subjects.check_column("covariates", name, sources[self.subjects.place])
                keywords["covariates"] = covariates
            keywords["end"] = self._ends(sources)
            claims = self._claims(sources)
            try:
                with blaming(str(self.path)):
                    return from_claims(claims, sources[self.subjects.place], **keywords)
            except DataError as error:
                self._blame_a_key(str(error), sources)
                raise

    def _claims(self, sources: _Sources) -> Sources:
        def claims_of(section: Section) -> Claims:
            with blaming(section.place):
                return Claims(sources[section.place], **section.keywords)

        if None in self.claims:
            return list(map(claims_of, self.claims[None]))
        return {str(name): list(map(claims_of, some)) for name, some in self.claims.items()}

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

    def _ends(self, sources: _Sources) -> list[object]:
        given = self.subjects.keywords.get("end", [])
        ends = list(given) if isinstance(given, list) else [given]
        for section in self.coverage:
            with blaming(section.place):
                ends.append(Coverage(sources[section.place], **section.keywords))
        return ends

    def _blame_a_key(self, message: str, sources: _Sources) -> None:
        """If the message is of a missing column, give it again with the key that names it."""
        for section in self._sections:
            # A table without a key for the id uses the subjects' name.
            names = [("id", self.subjects.keywords["id"])] if "id" not in section.keywords else []
            for key, name in [*names, *section.names()]:
                if f"no column {shown(name)}" in message:
                    section.check_column(key, name, sources[section.place])
