"""What may be shown, as agreements for Medicare's data require: all decided by counts of patients.

`masking` applies these decisions to the page and its plots, and `Run` to standard error.
"""

import contextlib
import functools
import glob
import math
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._cohort.cohort import Cohort, data_of
from .._design.differences import effective_size
from .._errors import DataError, give, holding_warnings
from .._messages import Message, own
from .._results.format import Grid, label
from .._results.results import Estimate
from .._results.rows import Row
from ..kernels.arrays import Flags, Floats, Ints

#: A coarse curve looks smooth with this many points.
_MOST_POINTS = 60
#: An effective size is printed to one decimal, and is judged as it is printed.
_SIZE_PLACES = 1
#: What makes a typed value a name. A typed number stays masked, since a count may equal it.
_NAME = re.compile(r"[A-Za-z][A-Za-z=]|^[A-Za-z]$")
HIDDEN = "hidden"
HIDDEN_CONDITION = f"a condition that is {HIDDEN}"
_Part = TypeVar("_Part")


class Shown(NamedTuple, Generic[_Part]):
    """What is left of a part, if anything, and the lines that say what is not, and why."""

    part: _Part | None
    reasons: Sequence[str] = ()


def named(labels: Sequence[object]) -> str:
    if labels[0] is None:
        return "the cohort"
    return ", ".join(f"group {label(one)}" for one in labels)


def with_hidden(grid: Grid, lines: Sequence[Sequence[str]], reason: str) -> Shown[Grid]:
    """The reason is given only if a cell is hidden."""
    any_hidden = any(HIDDEN in line for line in lines)
    return Shown(grid._replace(rows=lines), [reason] if any_hidden else [])


def with_rows(result: Estimate, rows: Sequence[Row], reasons: Sequence[str]) -> Shown[Estimate]:
    """Where rows are taken out, the notes go too: they may speak of those rows.

    Whether there were any depends on those rows as well, so the line that says so is always there.
    """
    if not rows:
        return Shown(None, reasons)
    if len(rows) < len(result._rows):
        result = replace(result, _about=replace(result._about, notes=()))
        reasons = [*reasons, "Any notes on this table go with it, since they could speak of it."]
    return Shown(replace(result, _rows=rows), reasons)


@dataclass(frozen=True)
class Disclosure:
    """Counts of patients from 1 to ``min_cell − 1`` are small. With `min_cell` 1, nothing is."""

    min_cell: int = 1
    #: The names and values of the command's flags, which a message may repeat.
    typed: Sequence[str] = ()

    @property
    def active(self) -> bool:
        return self.min_cell > 1

    @property
    def few(self) -> str:
        return f"fewer than {self.min_cell}"

    def small(self, *counts: float | np.integer) -> bool:
        """Whether any of the counts is."""
        return any(0 < count < self.min_cell for count in counts)

    def enough(self, count: float | np.integer) -> bool:
        return bool(count >= self.min_cell)

    def check_balanced(self, cohort: Cohort) -> None:
        weighting = data_of(cohort).weighting
        if weighting is not None and weighting.balancing is not None:
            self.check_sizes(np.bincount(weighting.balancing.group))

    def check_sizes(self, sizes: Iterable[int]) -> None:
        if self.small(*sizes):
            raise DataError(
                "A group has {few} subjects, so even its name could tell of them. Merge groups, or "
                "leave those subjects out.",
                few=own(self.few),
            )

    def mean_tells(self, values: Floats, usual: float) -> bool:
        """Whether the values are few, or all but a few are the `usual` one, or share another.

        The mean and its standard error then give those few: a lone cost among zeros, or a lone
        death among patients who reach the horizon.
        """
        if not self.enough(values.size):
            return True
        commonest = np.unique(values, return_counts=True)[1].max()
        if self.enough(commonest) and self.small(values.size - commonest):
            return True
        return self.small(np.count_nonzero(values != usual))

    def size_tells(self, effective: float, subjects: int) -> bool:
        """With k weights that are doubled or next to nothing, the size falls short by about k."""
        size = round(effective, _SIZE_PLACES)
        return self.small(size, subjects - size)

    def carried_by_few(self, weights: Floats, unusual: Flags) -> bool:
        """Whether weights leave a mean to few, or to few of those with an unusual value."""
        parts = [part for part in (weights, weights[unusual]) if part.any()]
        return self.small(*(round(effective_size(part), _SIZE_PLACES) for part in parts))

    def few_outside_a_cluster(self, clusters: np.ndarray) -> bool:
        """The clusters' influences add up to 0, so the standard error is then that of those few."""
        return self.small(clusters.size - np.bincount(clusters).max())

    def extreme(self, cost: float, ranked: Floats) -> bool:
        """Whether a cost has few of the `ranked` costs on one side, with its ties or without."""
        below = int(np.searchsorted(ranked, cost, side="left"))
        up_to = int(np.searchsorted(ranked, cost, side="right"))
        if self.small(below, up_to, ranked.size - below, ranked.size - up_to):
            return True
        outside = up_to == 0 or below == ranked.size
        open_limit = cost == 0 or not math.isfinite(cost)
        return outside and not open_limit

    def close(self, cost: float, other: float, ranked: Floats) -> bool:
        """Whether few of the `ranked` costs separate two costs or, if they are one, share it."""
        if cost == other:
            return not self.enough(np.count_nonzero(ranked == cost))
        first, second = np.searchsorted(ranked, [cost, other], side="right")
        return not self.enough(abs(first - second))

    def spaced(self, ladder: Floats, falls: Floats, lost: Floats, beyond: Ints) -> Floats:
        """The rungs at which a curve may be given, so that no count that follows from it is small.

        Patients make the curve fall at `falls`, and are censored at `lost`. Past each rung there
        remain `beyond` complete patients.
        """
        fallen = np.searchsorted(np.sort(falls), ladder, side="right")
        gone = np.searchsorted(np.sort(lost), ladder, side="right")
        least = max(self.min_cell, falls.size // _MOST_POINTS)
        kept, fallen_before, gone_before = [], 0, 0
        for j, rung in enumerate(ladder):
            if fallen[j] - fallen_before < least or self.small(gone[j] - gone_before):
                continue
            if self.small(falls.size - fallen[j], lost.size - gone[j]):
                continue
            if self.enough(beyond[j]):
                kept.append(rung)
                fallen_before, gone_before = fallen[j], gone[j]
        return np.array(kept)

    def promise(self) -> str:
        return (
            f"No count of 1 to {self.min_cell - 1} patients can be read off this page or found by "
            "subtracting its figures, and nor can a single patient's exact cost or time of death. "
            "What would tell is withheld, with a line that says so. Quantiles and their limits are "
            "rounded to three digits, which leaves a whole amount below 1,000 as some patient had "
            f"it. Curves join round points at least {self.min_cell} patients apart. This holds for "
            "this page alone: not when it is compared with another run or with what is known from "
            "elsewhere, nor against solving the estimators' equations. A mean can still be "
            "dominated by one very costly patient."
        )

    def summary(self, cohort: Cohort) -> str:
        """In place of the Cohort's own line and its audit, whose masks depend on the groups."""
        data = data_of(cohort)  # Without those of weight 0, who may be few.
        size = self.few if self.small(data.size) else f"{data.size:,}"
        scope = data.describe()
        return f"Cohort of {size} subjects; {scope}. Under --min-cell, the audit is on the page.\n"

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
def warning_only_of(notes: Container[str] | None) -> Iterator[None]:
    """Hold warnings back. An estimator's is given only if it is among the page's `notes` by then.

    The others may speak of a result that the page withholds. Without `notes`, all are given at the
    end. After an error, none is.
    """
    with holding_warnings() as held:
        yield
    for warning in held:
        if notes is None or warning._discreet is None or warning._discreet in notes:
            give(warning)
