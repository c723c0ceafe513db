"""One group of subjects, with its weights and the follow-up that its K is fitted to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.follow_up import FollowUp
from .._design.differences import effective_size
from .._messages import shown
from .._results.rows import Count
from .._runtime.kept import kept_property
from ..kernels.arrays import Floats, Ints, Weights
from ..kernels.censoring import Censoring, Sample, fit_censoring, locate_knots, tally
from ..kernels.history import Histories
from ..kernels.jit import each, launch, thread_count
from ..kernels.lookup import MANY_VALUES, MISS_WORK, make_lookup, ranks
from ..kernels.weights import make_whole

#: Fewer times than this are sorted at once. More are counted, if they are days of a table that fits
#: in cache.
_COUNT_FROM, _LONGEST_COUNTED = 10_000, 2**20
#: Of subjects in no special order, one in a few hundred is heavier than the top few of this many.
_FLOOR_FROM = 10_000
#: So many of a group's heaviest subjects are looked at, to see whether a few carry it.
HEAVIEST = 30
#: The inner-loop steps of picking out a subject's follow-up and weight, or of fitting K to them.
SUBJECT_WORK = 10


def whole_weights(weights: Floats, rows: Ints) -> Floats:
    """For each row of a cohort's weights, those of some subjects, as the kernels take them."""
    out = np.empty((len(weights), rows.size))
    launch(make_whole, out.size if len(out) > 1 else 0, weights, rows, out)
    return out


def _distinct(times: Floats) -> Floats:
    if times.size > _COUNT_FROM and times.max() < _LONGEST_COUNTED:
        days = times.astype(np.int64)
        if (days == times).all():
            return np.flatnonzero(np.bincount(days)).astype(np.float64)
    return np.unique(times)


@dataclass(frozen=True, eq=False)
class Group:
    """Some of a cohort's subjects. Its arrays have an entry for each of them."""

    label: Any
    rows: Ints
    follow_up: FollowUp
    hcost: bool = False
    given: Floats | None = None  # a weighted cohort's weights, made whole

    @property
    def size(self) -> int:
        return self.rows.size

    @property
    def name(self) -> str:
        return "the cohort" if self.label is None else f"group {shown(self.label)}"

    @property
    def weights(self) -> Weights:
        """Those of the data themselves."""
        return np.ones(self.size, np.uint8) if self.given is None else self.given

    def of(self, values: np.ndarray) -> np.ndarray:
        """The group's part of a cohort-wide array."""
        return values if self.size == values.size else values[self.rows]

    @kept_property
    def sample(self) -> Sample:
        times = make_lookup(_distinct(self.follow_up.time[~self.follow_up.complete]))
        slot = ranks(times, self.follow_up.time) * np.int32(2) + ~self.follow_up.complete
        tied = np.zeros(0, np.int64)
        if self.hcost:
            tied = np.flatnonzero(
                self.follow_up.complete & np.isin(self.follow_up.time, times.values)
            )
            slot[tied] += 2
        return Sample(self.rows, slot, tied, self.hcost, *times)

    def sample_cut_at(self, edges: Floats, lag: float = 0.0) -> Sample:
        """With bins that also end at `edges`. An amount falls in that of its time plus `lag`."""
        times = make_lookup(np.union1d(self.sample.times, edges))
        slot = ranks(times, self.follow_up.time) * np.int32(2) + ~self.follow_up.complete
        if lag:
            times = make_lookup(times.values - lag)
        return Sample(self.rows, slot, self.sample.tied, self.hcost, *times)

    @kept_property
    def _slot_sizes(self) -> Floats:
        return tally(self.sample, self.weights)

    @kept_property
    def censoring(self) -> Censoring:
        return fit_censoring(self.sample, self.weights, self._slot_sizes)

    @kept_property
    def even_size(self) -> float:
        """(Σw)²/Σw² for the cohort's own weights: the equally weighted who would tell as much."""
        return self.size if self.given is None else effective_size(self.given)

    @kept_property
    def combined_weights(self) -> Floats:
        """Each subject's own weight over K."""
        return np.asarray(self.weights * self.censoring.weight.take(self.sample.slot))

    @kept_property
    def effective_size(self) -> float:
        """The same with 1/K in the weights: the uncensored subjects who would tell as much."""
        if self.given is not None:
            return effective_size(self.combined_weights)
        return self.size**2 / float((self._slot_sizes * self.censoring.weight**2).sum())

    def heaviest(self) -> Floats:
        """How many subjects the heaviest few stand for, from the top."""
        if self.given is not None:
            few = min(HEAVIEST, self.size)
            # The heaviest of the first few are a floor, which spares ordering the rest.
            floor = np.sort(self.combined_weights[:_FLOOR_FROM])[-few]
            above = self.combined_weights[self.combined_weights > floor]
            top = np.sort(np.append(above, np.full(few, floor)))[::-1][:few]
            return np.asarray(top * (self.size / self.censoring.size))
        sizes = self._slot_sizes[0::2][::-1]  # Weights rise with time.
        filled = np.flatnonzero(sizes)[:HEAVIEST]
        weights = self.censoring.weight[0::2][::-1][filled]
        repeats = np.minimum(sizes[filled], HEAVIEST).astype(np.int64)
        return np.repeat(weights, repeats)[:HEAVIEST]

    def count(self, largest_weight: float = math.nan) -> Count:
        complete = int(np.count_nonzero(self.follow_up.complete))
        sizes = (self.size, complete, 1 - complete / self.size)
        return Count(
            self.label, *sizes, largest_weight, None if self.given is None else self.even_size
        )


def located(histories: Histories, groups: Sequence[Group]) -> Histories:
    """With each knot's bin in its own group worked out beforehand, where that is quicker."""
    return located_in(histories, [group.sample for group in groups])


def located_in(histories: Histories, samples: Sequence[Sample]) -> Histories:
    slow = any(not sample.whole and sample.times.size >= MANY_VALUES for sample in samples)
    if not (slow and histories.level.size):
        return histories
    histories = histories._replace(bins=np.empty(histories.level.size, np.int32))
    parts = [(own, rows) for own in samples for rows in np.array_split(own.rows, thread_count())]
    work = MISS_WORK * histories.level.size
    each(lambda part: locate_knots(part[0], histories, part[1]), parts, work)
    return histories
