"""The keys of each table in a study file: the options of the function that it is passed to."""

import difflib
from collections.abc import Mapping
from typing import NamedTuple

from .._errors import DataError, plain_name
from .._messages import Message, own
from .._options import TABLE, TABLES, TEXT, TEXTS, ValueKind, check_type, keywords_of

#: The keywords of `from_claims` that tell of the subjects table's columns.
_OF_SUBJECTS = ("id", "entry", "death", "end", "covariates")
#: These are about the study and about its subjects, so they may stand in either place.
_OF_BOTH = ("death_grace", "invalid", "after_death")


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
READING = {"source": TEXTS, "sql": TEXT, **SPELLING}
TABLES_OF_A_STUDY = {"subjects": TABLE, "coverage": TABLES, "claims": TABLES}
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
ALL_TABLES = (TOP, SUBJECTS, COVERAGE, CLAIMS)
