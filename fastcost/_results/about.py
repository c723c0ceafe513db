"""All of a result but its numbers. Titles, captions and footnotes are written from it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .._choices import NAIVE, method_name
from .._errors import warn
from .disclosure.patients import Patients
from .disclosure.rule import HIDDEN_CONDITION, Rule
from .format import label
from .rows import Count


class Note(NamedTuple):
    """What a reader of a result must know."""

    text: str
    #: The same without any count, cost or time of a few patients, for a page that hides those.
    discreet: str


class Notes:
    """Gathered while an estimator runs, each once. The weightier notes are warnings too.

    A note that holds a count, a cost or a time from the data must give its `discreet` form.
    """

    def __init__(self, notes: Iterable[Note] = ()) -> None:
        self._notes = {note.text: note for note in notes}

    def extend(self, notes: Iterable[Note]) -> None:
        self._notes |= {note.text: note for note in notes}

    def __iter__(self) -> Iterator[Note]:
        return iter(self._notes.values())

    def add(self, text: str, *, discreet: str | None = None) -> None:
        self._notes[text] = Note(text, discreet or text)

    def warn(self, text: str, *, discreet: str | None = None) -> None:
        if text not in self._notes:
            self.add(text, discreet=discreet)
            warn(text, discreet=discreet or text)


class Topic(NamedTuple):
    """What was estimated, and how."""

    what: str
    method: str | None = None  # by the name that method= takes
    how: str = ""  # in words, where the method's name does not say it
    effect: str = ""  # such as "survival time in years"
    effect_unit: str | None = None  # in the plural, such as "years"
    phases: str = ""  # their lengths
    of_costs: bool = True  # if not, the choice of categories has no bearing on it


class View(NamedTuple):
    """The part of the data that `where` and `only` have left."""

    conditions: tuple[str, ...] = ()
    categories: str = ""

    @property
    def condition(self) -> str:
        if len(self.conditions) == 1:
            return self.conditions[0]
        return " and ".join(f"({condition})" for condition in self.conditions)

    def under(self, rule: Rule, left_out: Mapping[str, int]) -> "View":
        """A condition that leaves out a few patients may name them."""
        shown = (HIDDEN_CONDITION if rule.small(left_out[one]) else one for one in self.conditions)
        return self._replace(conditions=tuple(shown))

    def describe(self) -> str:
        """Empty for the whole."""
        parts = [f"where {self.condition}"] if self.conditions else []
        if self.categories:
            parts.append(f"only the costs of {self.categories}")
        return label(", ".join(parts))


def _joined(separator: str, *parts: str) -> str:
    return separator.join(filter(None, parts))


@dataclass(frozen=True)
class About:
    topic: Topic
    by: tuple[str, ...] = ()
    view: View = View()  # noqa: RUF009 (a tuple)
    settings: str = ""  # the horizon, the amounts' unit and any discounting
    discounted: bool = False
    design: str = ""  # how subjects are weighted and clustered, if they are
    intervals: str = ""
    level: float = 0.95
    counts: tuple[Count, ...] = ()
    notes: tuple[Note, ...] = ()
    seed: int | None = None
    amount_unit: str | None = None
    patients: Patients | None = None  # None once they have been masked, or pickled

    def _name(self, how: str) -> str:
        groups = f"by {' and '.join(map(label, self.by))}" if self.by else ""
        return _joined(", ", self.topic.what, how, groups)

    @property
    def name(self) -> str:
        """What was estimated, by which method, and by which groups."""
        method = self.topic.method
        return self._name(self.topic.how or (method_name(method) if method else ""))

    @property
    def title(self) -> str:
        settings = _joined(", ", self.topic.phases, self.settings)
        return _joined("; ", self.name, self.view.describe(), settings, self.design, self.intervals)

    @property
    def caption(self) -> str:
        """It leaves the method to the footnote, unless that is biased."""
        name = self.name if self.topic.method in NAIVE else self._name(self.topic.how)
        return _joined(", ", name, self.view.describe())

    def named(self, what: str) -> "About":
        return replace(self, topic=self.topic._replace(what=what))

    def behind(self, **changes: Any) -> "About":
        """With changes to its `patients`."""
        return replace(self, patients=self.patients and replace(self.patients, **changes))

    def of_test(self, what: str) -> "About":
        """For a test that is made of this result."""
        return replace(self.named(f"{what}: {self.topic.what}"), counts=(), seed=None)
