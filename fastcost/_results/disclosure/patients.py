"""What a result keeps of its patients, to show on request which of its figures rest on enough.

Nothing is worked out until then. An estimand names what it `rests_on`, and a row is shown only if
the estimator has given each of those outcomes, and the row's groups pass on all of them.
"""

import functools
import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...kernels.arrays import Codes, Flags, Floats, Ints
from ..rows import Count, Row
from .rule import Rule, stops

#: Two sums that differ by no more than this share are the same.
_ROUNDING = 1e-12


class Outcome(NamedTuple):
    """What is averaged, for each of the cohort's subjects. Most have 0 if nothing happens."""

    values: Floats
    known: Flags | bool = False  # for whom it is, besides those whose follow-up is complete


Outcomes = Callable[[], Sequence[Outcome]]


class People(NamedTuple):
    """A group, or a cell of a model."""

    label: Any
    rows: Ints  # in the cohort
    time: Floats
    died: Flags
    complete: Flags
    weights: Floats | None = None
    clusters: Codes | None = None  # the whole cohort's

    def carry(self, outcome: Outcome, rule: Rule) -> bool:
        """Whether enough of them stand behind its mean."""
        values = outcome.values[self.rows]
        known = self.complete | np.broadcast_to(outcome.known, outcome.values.shape)[self.rows]
        if (
            not known.any()
            or rule.small(np.count_nonzero(values))
            or rule.stands_out(values[known])
        ):
            return False
        if self.weights is not None and any(
            rule.too_heavy(self.weights[some]) for some in (known, known & (values != 0))
        ):
            return False
        if self.clusters is None:
            return True
        # The clusters' influences add up to 0, so a few outside of one would decide the error.
        return not rule.small(self.rows.size - np.bincount(self.clusters[self.rows]).max())


#: For a model, the sets of patients that it fits apart; or None if it singles out a few.
Cells = Callable[[Rule], Sequence[People] | None]


def _carried(outcomes: Sequence[Outcome], groups: Sequence[People], rule: Rule) -> bool:
    return all(group.carry(outcome, rule) for group in groups for outcome in outcomes)


class Periods(NamedTuple):
    """For amounts up to some times, or between them."""

    so_far: Callable[[float], Sequence[Floats]]  # by each of the cohort's subjects
    time: Floats  # of follow-up
    horizon: float

    def shown(self, rows: Sequence[Row], groups: Sequence[People], rule: Rule) -> Container[object]:
        """Any two times give the period between them, and the last is the whole."""
        so_far, last = functools.lru_cache(4)(self.so_far), self.so_far(self.horizon)
        entry = -math.inf

        def between(start: float, stop: float) -> list[Outcome]:
            later = last if stop == self.horizon else so_far(stop)
            earlier = [0 * own for own in later] if start == entry else so_far(start)
            return [
                Outcome((one - other) * ~np.isclose(one, other, _ROUNDING, 0), self.time >= stop)
                for one, other in zip(later, earlier, strict=True)
            ]

        def allowed(start: float, stop: float) -> bool:
            periods = {(start, stop), (entry, stop), (stop, self.horizon)}
            return stop == self.horizon or all(
                _carried(between(*period), groups, rule) for period in periods
            )

        times = sorted({row.time for row in rows if row.time is not None})
        kept = set(stops(entry, times, allowed))
        if not rows[0].kind.per_period:
            return kept
        return {
            stop
            for start, stop in zip([entry, *times], times, strict=False)
            if {start, stop} <= kept
        }


class Shares(NamedTuple):
    """For amounts by category or by phase, which add up to the whole."""

    amounts: Callable[[str], Sequence[Floats]]
    known: Flags | bool = False

    def shown(self, rows: Sequence[Row], groups: Sequence[People], rule: Rule) -> Container[object]:
        """Those that fail go, and then the smallest others, until what went passes as a whole."""

        def passes(amounts: Any) -> bool:
            return _carried([Outcome(own, self.known) for own in amounts], groups, rule)

        sizes, gone = {}, []
        for name in dict.fromkeys(filter(None, map(part_of, rows))):
            amounts = self.amounts(name)
            size = sum(np.abs(amounts[0][group.rows]).sum() for group in groups)
            if size and passes(amounts):  # With nobody behind it, its name is of those left out.
                sizes[name] = size
            else:
                gone.append(name)
        for name in sorted(sizes, key=sizes.__getitem__):
            if not gone or passes(sum(np.array(self.amounts(one)) for one in gone)):
                break
            gone.append(name)
        return set(sizes) - set(gone)


def admitted(columns: Sequence[Floats], groups: Sequence[People], rule: Rule) -> list[bool]:
    """For a table of each column's sum in each group: which may stand, after those before it.

    The counts of the complete and of the dead come first, since they stand in other tables.
    """
    counted = [[np.zeros(group.rows.size, np.int64)] for group in groups]

    def admit(parts: Sequence[Any]) -> bool:
        """Each group's part of a column."""
        if any(rule.stands_out(part[~np.isnan(part)]) for part in parts):
            return False
        parts = [np.nan_to_num(part) for part in parts]
        indicators = [1 * (part == part.max()) for part in parts]
        if all(((part == part.max()) | (part == part.min())).all() for part in parts):
            if any(
                rule.isolates([*own, new]) for own, new in zip(counted, indicators, strict=True)
            ):
                return False
            for own, new in zip(counted, indicators, strict=True):
                own.append(new)
        return True

    admit([group.complete for group in groups])
    admit([group.died for group in groups])
    return [admit([column[group.rows] for group in groups]) for column in columns]


def part_of(row: Row) -> Any:
    return row.time if row.time is not None else row.category or row.phase


@dataclass(frozen=True, eq=False)
class Patients:
    groups: Sequence[People]
    horizon: float
    outcomes: Mapping[str, Outcomes] = field(default_factory=dict)
    parts: Periods | Shares | None = None
    cells: Cells | None = None
    #: Whether each patient is in one group from the start, so that its counts tell nothing more.
    countable: bool = True
    #: The sizes of further sets that a title or a note may name.
    named: Callable[[], Sequence[int]] = tuple
    left_out: Mapping[str, int] = field(default_factory=dict)  # by each condition of the view
    caveats: Container[object] = ()  # the notes that are on the groups, and not on their figures

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled result must not take its patients' data along."""
        return type(None), ()

    def __deepcopy__(self, _: object) -> "Patients":
        return self

    def also(self, **outcomes: Outcomes) -> "Patients":
        return replace(self, outcomes={**self.outcomes, **outcomes})

    def passing(self, names: Sequence[str], rule: Rule) -> list[People]:
        """The groups that carry these outcomes. Under a model all do, or none."""
        if not names or not all(name in self.outcomes for name in names):
            return []
        outcomes = [outcome for name in names for outcome in self.outcomes[name]()]
        found = [group for group in self.groups if _carried(outcomes, [group], rule)]
        if self.cells is None:
            return found
        cells = self.cells(rule) if len(found) == len(self.groups) else None
        return found if cells is not None and _carried(outcomes, cells, rule) else []

    def shown(self, rows: Sequence[Row], rule: Rule) -> list[Row]:
        passing = functools.cache(lambda names: self.passing(names, rule))

        def is_carried(row: Row) -> bool:
            labels = [group.label for group in passing(row.kind.rests_on)]
            involved = [one for one in (row.group, row.reference) if one is not None]
            return (
                all(one in labels for one in involved)
                if involved
                else len(labels) == len(self.groups)
            )

        rows = list(filter(is_carried, rows))
        parts: Container[object] = ()
        if self.parts is not None and rows:
            parts = self.parts.shown(rows, passing(rows[0].kind.rests_on), rule)
        return [row for row in rows if part_of(row) is None or part_of(row) in parts]

    def counts(self, counts: Sequence[Count], rule: Rule) -> tuple[Count, ...]:
        """Counts follow from the largest weight, and odd weights from an effective size."""

        def shown(count: Count) -> Count:
            count, size = count._replace(largest_weight=math.nan), count.effective_size
            if not self.countable or rule.small(count.complete, count.subjects - count.complete):
                count = count._replace(complete=math.nan, share_censored=math.nan)
            if size is not None and rule.small(round(size, 1), count.subjects - round(size, 1)):
                count = count._replace(effective_size=math.nan)
            return count

        return tuple(map(shown, counts))
