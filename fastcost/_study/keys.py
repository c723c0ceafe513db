"""The keys of each table in a study file, taken from the signatures that they are passed to."""

import datetime
import difflib
import inspect
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Union, get_args, get_origin

from .._cohort.cohort import Cohort
from .._errors import DataError, plain_name
from .._intake.claims import Claims
from .._intake.coverage import Coverage
from .._messages import shown
from .._reading.source import Source

#: The keywords of `from_claims` that tell of the subjects table's columns.
_OF_SUBJECTS = ("id", "entry", "death", "end", "covariates")
#: These are about the study and about its subjects, so they may stand in either place.
_OF_BOTH = ("death_grace", "invalid", "after_death")
_NOT_IN_A_FILE = ("progress",)
#: What an annotation of `Any` stands for: a column or a date.
_ONE_DATE = str | datetime.date | int
_WORDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    datetime.date: "a date",
    Sequence: "a list of such",
    Mapping: "a table",
}


class Key(NamedTuple):
    annotation: Any
    required: bool = False


def _keywords(owner: Callable[..., object]) -> dict[str, Key]:
    keys = {}
    for name, parameter in inspect.signature(owner).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and name not in _NOT_IN_A_FILE:
            annotation = parameter.annotation
            if annotation is Any:
                annotation = _ONE_DATE
            keys[name] = Key(annotation, required=parameter.default is parameter.empty)
    return keys


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    is_union = get_origin(annotation) in (Union, types.UnionType)
    return get_args(annotation) if is_union else (annotation,)


def _fits(value: object, annotation: Any) -> bool:
    for option in _alternatives(annotation):
        kind = get_origin(option) or option
        if kind is Sequence:
            [inner] = get_args(option)
            fits = isinstance(value, list) and all(_fits(item, inner) for item in value)
        elif isinstance(value, bool):
            fits = kind is bool
        elif kind in (int, float):
            fits = isinstance(value, int | kind)
        else:
            fits = isinstance(value, kind)
        if fits:
            return True
    return False


def _in_words(annotation: Any) -> str:
    options = _alternatives(annotation)
    words = []
    for option in options:
        kind = get_origin(option) or option
        if kind is Sequence and get_args(option) == (str,) and str not in options:
            words.append("a list of names in quotes")
        elif kind in _WORDS:
            words.append(_WORDS[kind])
    return ", or ".join(words)


@dataclass(frozen=True)
class Kind:
    """One kind of table, and the keys that it takes."""

    where: str
    keys: Mapping[str, Key]

    def check(self, table: Mapping[str, object]) -> None:
        for name, value in table.items():
            if name not in self.keys:
                raise DataError(self._unknown(name))
            annotation = self.keys[name].annotation
            if not _fits(value, annotation):
                raise DataError(
                    f"The key {shown(name)} cannot be {_described(value)}. Give "
                    f"{_in_words(annotation)}."
                )

    def check_complete(self, table: Mapping[str, object]) -> None:
        for name, key in self.keys.items():
            if key.required and name not in table:
                raise DataError(
                    f"The key {shown(name)} is missing. Add it, with {_in_words(key.annotation)}."
                )

    def _unknown(self, name: str) -> str:
        [nearest] = difflib.get_close_matches(plain_name(name), self.keys, n=1, cutoff=0)
        problem = f"The key {shown(name)} is unknown."
        if homes := [kind.where for kind in _KINDS if name in kind.keys]:
            problem = f"The key {shown(name)} does not belong here, but {' or '.join(homes)}."
        return (
            f"{problem} The nearest valid key is {shown(nearest)}. The keys here are "
            f"{', '.join(self.keys)}."
        )


def _described(value: object) -> str:
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, bool):
        return str(value).lower()
    return shown(value)


SPELLING = _keywords(Source)
_READING = {"source": Key(str | Sequence[str]), "sql": Key(str), **SPELLING}
_OF_COHORT = _keywords(Cohort.from_claims)
_TABLES = Mapping[str, object] | Sequence[Mapping[str, object]]

TOP = Kind(
    "at the top, above the first [table]",
    {name: key for name, key in _OF_COHORT.items() if name not in _OF_SUBJECTS}
    | {"subjects": Key(Mapping[str, object]), "coverage": Key(_TABLES), "claims": Key(_TABLES)},
)
SUBJECTS = Kind(
    "under [subjects]",
    _READING
    | {name: _OF_COHORT[name] for name in (*_OF_SUBJECTS, *_OF_BOTH)}
    | {"end": Key(_ONE_DATE | Sequence[_ONE_DATE])},  # Not required: [coverage] may stand for it.
)
COVERAGE = Kind("under [coverage]", _READING | _keywords(Coverage))
CLAIMS = Kind("under [claims.NAME]", _READING | _keywords(Claims))
_KINDS = (TOP, SUBJECTS, COVERAGE, CLAIMS)
