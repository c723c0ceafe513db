"""Event columns: which cells mark a death, and the signs that a coding has been misread."""

import difflib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from .._errors import DataError, warn
from .._messages import LISTED_CHOICES, Message, listing
from .cells import FAILED_FORMULA, FAILED_FORMULAS, decoded, distinct, is_text, reject, trimmed

_TRUTH = {"1": True, "true": True, "t": True, "yes": True, "y": True}
_TRUTH |= {"0": False, "false": False, "f": False, "no": False, "n": False}
_ADVICE = Message(
    "Code it as 0/1, True/False or yes/no, or name the event's value with event_value= "
    "(--event-value)"
)
#: Words in the name of a column whose 1 usually means that no death was seen.
_CENSORING_WORD = re.compile(r"cnsr|cens|(is|right)?censor(ed|ing)?|alive|survived|living")
_NEGATIONS = frozenset({"not", "non", "no", "un"})
_LIKE_A_DEATH = re.compile(r"\b(dead|death|died|dies|deceased|expired|fatal)\b|^d$")
_LIKE_NO_STATUS = re.compile(r"unknown|unk|missing|\?+|-+|-\d+|9+")
#: By difflib's measure, one wrong letter in four, as between "dead" and "deed".
_LIKE_A_SLIP = 0.75
#: A real status, such as "lost to follow-up", is seldom rarer than this.
_STRAY_SHARE = 0.01


def _code(value: Any) -> str | None:
    """One spelling for 1, 1.0 and "1", and for "Dead" and "dead"."""
    if value is None or value != value:
        return None
    try:
        return f"{float(str(value).replace(',', '.')):.17g}"
    except ValueError:
        return str(value).strip().casefold()


def warn_if_censoring_flag(name: str) -> None:
    """For a column that is about to be read with 1 as a death, as "OS_CNSR" or "isCensored"."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    if any(map(_CENSORING_WORD.fullmatch, words)) and _NEGATIONS.isdisjoint(words):
        warn(
            "The event column {name!r} is named like a flag of censoring, but its 1, True or yes "
            "is read as a death. Name the value that marks a death with event_value= "
            "(--event-value): in CDISC's CNSR, it is 0.",
            name=name,
        )


def _named_values(event_value: Any) -> list[Any]:
    if hasattr(event_value, "tolist"):
        event_value = event_value.tolist()
    if isinstance(event_value, str | bytes) or not isinstance(event_value, Iterable):
        return [event_value]
    if named := list(event_value):
        return named
    raise DataError("event_value= is an empty list. Name the values that mark a death.")


class Statuses:
    """An event column, as its distinct values."""

    def __init__(self, values: pa.Array, column: Message) -> None:
        """`column` is how messages refer to it."""
        self._column = column
        levels, self._level_of_row = distinct(decoded(values))
        if is_text(levels):
            levels = trimmed(levels)
        self._values = levels.to_pylist()
        self._codes = [_code(value) for value in self._values]
        reject(self._rows_with(map(_code, FAILED_FORMULAS)), FAILED_FORMULA)
        self._known = self._listed(code for code in self._codes if code)
        problem = Message(
            "is a missing event status, beside the values {known}. Fill it in. {advice}",
            known=self._known,
            advice=_ADVICE,
        )
        reject(self._rows_with({None}), problem)

    def _listed(self, codes: Iterable[str]) -> Message:
        chosen = set(codes)
        pairs = zip(self._values, self._codes, strict=True)
        values = [value for value, code in pairs if code in chosen]
        return listing(sorted(values, key=str), most=LISTED_CHOICES)

    def _rows_with(self, codes: Iterable[str | None]) -> np.ndarray:
        chosen = set(codes)
        return np.array([code in chosen for code in self._codes], bool)[self._level_of_row]

    def true(self, advice: Message = _ADVICE) -> np.ndarray:
        """The rows with 1, True or yes, where all the others have 0, False or no."""
        problem = Message(
            "is not an event status. The values found are {known}. {advice}",
            known=self._known,
            advice=advice,
        )
        reject(~self._rows_with(_TRUTH), problem)
        return self._rows_with(code for code, truth in _TRUTH.items() if truth)

    def among(self, event_value: Any) -> np.ndarray:
        """The rows with this value, or with one of these."""
        named = _named_values(event_value)
        absent = [value for value in named if _code(value) not in self._codes]
        if absent:
            problem = Message(
                "event_value={absent} does not occur in column {column}, whose values are {known}.",
                absent=listing(absent),
                column=self._column,
                known=self._known,
            )
            if len(absent) == len(named):
                raise DataError("{problem} Name one of those.", problem=problem)
            warn("{problem} Check its spelling, or leave it out.", problem=problem)
        deaths = {str(_code(value)) for value in named}
        self._check_the_censored(deaths)
        return self._rows_with(deaths)

    def _check_the_censored(self, deaths: set[str]) -> None:
        censored = {str(code) for code in self._codes} - deaths
        if len(censored) > 1 and (self._has_rare(censored) or _any_suspect(censored, deaths)):
            warn(
                "In column {column}, the values {values} are all taken as censored. If one of them "
                "marks a death too, list it in event_value= (--event-value); if it is a slip, "
                "correct it.",
                column=self._column,
                values=self._listed(censored),
            )

    def _has_rare(self, codes: set[str]) -> bool:
        rows = dict.fromkeys(self._codes, 0)
        for code, count in zip(self._codes, np.bincount(self._level_of_row), strict=True):
            rows[code] += count
        fewest = min(rows[code] for code in codes)
        return fewest == 1 or fewest < _STRAY_SHARE * self._level_of_row.size


def _any_suspect(censored: set[str], deaths: set[str]) -> bool:
    """Whether a value that is taken as censored reads like a death, or like no status at all."""
    numbered_deaths = [int(code) for code in deaths if code.isdecimal()]
    for code in censored:
        if _LIKE_A_DEATH.search(code.replace("_", " ")) or _LIKE_NO_STATUS.fullmatch(code):
            return True
        if difflib.get_close_matches(code, deaths, cutoff=_LIKE_A_SLIP):
            return True
        # Competing risks count their causes of death upwards from 0, which is for the censored.
        numbered_causes = "0" in censored and numbered_deaths and code.isdecimal()
        if numbered_causes and int(code) > min(numbered_deaths):
            return True
    return False
