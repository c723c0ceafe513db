"""Standard error under ``--min-cell``: our own words, what was typed, and nothing of the data."""

import contextlib
import functools
import glob
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .._cohort.cohort import Cohort, data_of
from .._data.evidence import patients_of
from .._errors import give, holding_warnings
from .._messages import Message
from .._results.disclosure.rule import Rule

#: What makes a typed value a name. A typed number stays masked, since a count may equal it.
_NAME = re.compile(r"[A-Za-z][A-Za-z=]|^[A-Za-z]$")


@dataclass(frozen=True)
class Discretion:
    rule: Rule
    #: The names and values of the command's flags, which a message may repeat.
    typed: Sequence[str] = ()

    def summary(self, cohort: Cohort) -> str:
        """In place of the Cohort's own line and its audit."""
        data = data_of(cohort)  # Without those of weight 0, who may be few.
        self.rule.check_sizes([data.size, *patients_of(data, []).named()])
        scope = data.describe()
        return f"Cohort of {data.size:,} subjects; {scope}. --min-cell withholds the audit.\n"

    @functools.cached_property
    def _harmless(self) -> set[str]:
        """The names that were typed, with the parts of a list and the files of a pattern."""
        names = set[str]()
        for typed in self.typed:
            names |= {typed, *typed.split(","), *glob.glob(typed)}
        return set(filter(_NAME.search, names))

    def message(self, text: str, cause: object = None) -> str:
        """The text of a warning or an error, as its `cause` gives it discreetly if it does.

        Otherwise it loses every value that the data may have put in it.
        """
        if discreet := getattr(cause, "_discreet", None):
            return str(discreet)
        message = getattr(cause, "_message", None)
        if not isinstance(message, Message):  # Another library's text may hold anything.
            message = Message("{text}", text=text)
        kept = message.masked(self._harmless.__contains__)
        if kept == text:
            return kept
        return f"{kept} (To see what is left out here, run without --min-cell.)"

    @contextlib.contextmanager
    def holding(self) -> Iterator[None]:
        """Warnings wait until it is known which speak of figures that are withheld, or of a group
        that proves small. After an error, none is given."""
        with holding_warnings() as held:
            yield
        for warning in held:
            if warning._discreet not in self.rule.unsaid:
                give(warning)
