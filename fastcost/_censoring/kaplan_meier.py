"""One group's follow-up weights 1/K, from the Kaplan–Meier curve K of its censoring.

The kernels fit K again for each bootstrap replicate, from the `Sample` that is laid out here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.follow_up import FollowUp
from .._design.differences import effective_size
from .._results.about import Notes
from .._runtime.threads import kept_property
from ..kernels import censoring, influence, passages
from ..kernels.arrays import Codes, Flags, Floats, Ints, Weights
from ..kernels.censoring import Sample
from ..kernels.crossings import Ladder
from ..kernels.history import Histories
from ..kernels.jit import each, launch, shares, thread_count
from ..kernels.lookup import MANY_VALUES, MISS_WORK, Lookup, make_lookup, ranks

#: Fewer times than this are sorted at once. More are counted, if they are days of a table that fits
#: in cache.
_COUNT_FROM, _LONGEST_COUNTED = 10_000, 2**20
#: Of subjects in no special order, one in a few hundred is heavier than the top few of this many.
_FLOOR_FROM = 10_000
#: So many of a group's heaviest subjects are looked at, to see whether a few carry it.
_HEAVIEST = 30
#: A replicate misses all of this many subjects with a chance below 1e-55.
_LAST_SUBJECTS = 128


class Ending(NamedTuple):
    """The last subjects of one censoring distribution, from the latest down."""

    subjects: Ints
    censored: Flags

    def is_open(self, weights: Weights) -> Flags:
        """For each row of weights, whether its longest follow-up is censored."""
        present = weights[:, self.subjects] > 0
        return np.asarray(self.censored[present.argmax(axis=1)] & present.any(axis=1))


class LinearisedMean(NamedTuple):
    """For each row of weights, a mean and the subjects' influences on it."""

    means: Floats
    influences: Floats


def distinct(times: Floats) -> Floats:
    if times.size > _COUNT_FROM and times.max() < _LONGEST_COUNTED:
        days = times.astype(np.int64)
        if (days == times).all():
            return np.flatnonzero(np.bincount(days)).astype(np.float64)
    return np.unique(times)


def heaviest_of(weights: Floats) -> Floats:
    few = min(_HEAVIEST, weights.size)
    # The heaviest of the first few are a floor, which spares ordering the rest.
    floor = np.sort(weights[:_FLOOR_FROM])[-few]
    return np.sort(np.append(weights[weights > floor], np.full(few, floor)))[::-1][:few]


@dataclass(frozen=True, eq=False)
class Censoring:
    """Of the cohort's subjects at `rows`. Its arrays have an entry for each of them."""

    rows: Ints
    follow_up: FollowUp
    hcost: bool
    given: Floats | None  # a weighted cohort's own weights

    @property
    def reach(self) -> Ints:
        """The subjects who bear on its weights. `own_weights` and influences are theirs."""
        return self.rows

    @property
    def own_weights(self) -> Weights:
        return np.ones(self.rows.size, np.uint8) if self.given is None else self.given

    def _slots(self, times: Lookup) -> np.ndarray:
        return ranks(times, self.follow_up.time) * np.int32(2) + ~self.follow_up.complete

    @kept_property
    def sample(self) -> Sample:
        time, complete = self.follow_up.time, self.follow_up.complete
        times = make_lookup(distinct(time[~complete]))
        slot, tied = self._slots(times), np.zeros(0, np.int64)
        if self.hcost:
            tied = np.flatnonzero(complete & np.isin(time, times.values))
            slot[tied] += 2
        return Sample(self.rows, slot, tied, self.hcost, *times)

    def sample_cut_at(self, edges: Floats, lag: float = 0.0) -> Sample:
        """With bins that also end at `edges`. An amount falls in that of its time plus `lag`."""
        times = make_lookup(np.union1d(self.sample.times, edges))
        slot = self._slots(times)
        if lag:
            times = make_lookup(times.values - lag)
        return Sample(self.rows, slot, self.sample.tied, self.hcost, *times)

    @kept_property
    def _slot_sizes(self) -> Floats:
        return censoring.tally(self.sample, self.own_weights)

    @kept_property
    def curve(self) -> censoring.Uncensored:
        return censoring.fit_censoring(self.sample, self.own_weights, self._slot_sizes)

    @kept_property
    def weights(self) -> Floats:
        """Each subject's own weight over K at the end of its follow-up; 0 for the censored."""
        return np.asarray(self.own_weights * self.curve.weight.take(self.sample.slot))

    def final_weights(self, weights: Weights) -> Floats:
        """The same for each row of own `weights`."""
        out = np.empty(weights.shape)
        launch(censoring.replicate_final_weights, weights.size, self.sample, weights, out)
        return out

    @kept_property
    def effective_size(self) -> float:
        """(Σw)²/Σw² of those weights: the uncensored subjects who would tell as much."""
        if self.given is not None:
            return effective_size(self.weights)
        return self.rows.size**2 / float((self._slot_sizes * self.curve.weight**2).sum())

    def heaviest(self) -> Floats:
        """How many subjects the heaviest few stand for, from the top."""
        if self.given is not None:
            return heaviest_of(self.weights) * (self.rows.size / self.curve.size)
        sizes = self._slot_sizes[0::2][::-1]  # Weights rise with time.
        filled = np.flatnonzero(sizes)[:_HEAVIEST]
        weights = self.curve.weight[0::2][::-1][filled]
        repeats = np.minimum(sizes[filled], _HEAVIEST).astype(np.int64)
        return np.repeat(weights, repeats)[:_HEAVIEST]

    def judge(self, name: str, notes: Notes) -> None:
        """Kaplan–Meier's weights have no model that could be at fault."""

    def ending(self) -> Ending:
        place = self.sample.slot.copy()
        place[self.sample.tied] -= 2
        late = np.argpartition(-place, min(_LAST_SUBJECTS, place.size) - 1)[:_LAST_SUBJECTS]
        late = late[np.argsort(-place[late])]
        return Ending(late, ~self.follow_up.complete[late])

    def linearised_mean(
        self, amounts: Floats | Histories, weights: Weights, work: float
    ) -> LinearisedMean:
        """Of totals or of histories, for each row of own `weights`, with the influences via K."""
        found = LinearisedMean(np.empty(len(weights)), np.empty(weights.shape))
        if isinstance(amounts, Histories):
            launch(influence.improved_influences, work, self.sample, amounts, weights, *found)
        else:
            launch(influence.simple_influences, work, self.sample, amounts, weights, *found)
        return found

    def survival_influences(self, ladder: Ladder, block: int) -> Iterator[Floats]:
        """On the share whose cost passes each of a ladder's rungs, `block` rungs at a time."""
        state, rungs = ladder.base.copy(), ladder.offsets.size - 1
        for first in range(0, rungs, block):
            out = np.empty((min(block, rungs - first), self.rows.size))
            influence.survival_influences(self.sample, ladder, self.own_weights, first, state, out)
            yield out


def passage_bins(histories: Histories, sample: Sample, thresholds: Floats) -> Codes:
    """The bin in which each subject's cost passes its threshold, or the only one; or else −1."""
    bins = np.empty(sample.rows.size, np.int32)

    def find(part: slice) -> None:
        own = thresholds[part] if thresholds.size > 1 else thresholds
        passages.passage_bins(histories, sample._replace(rows=sample.rows[part]), own, bins[part])

    each(find, [slice(*part) for part in shares(thread_count(), bins.size)], histories.level.size)
    return bins


def located(histories: Histories, samples: Sequence[Sample]) -> Histories:
    """With each knot's bin in its own sample worked out beforehand, where that is quicker."""
    slow = any(not sample.whole and sample.times.size >= MANY_VALUES for sample in samples)
    if not (slow and histories.level.size):
        return histories
    histories = histories._replace(bins=np.empty(histories.level.size, np.int32))
    parts = [(own, rows) for own in samples for rows in np.array_split(own.rows, thread_count())]
    work = MISS_WORK * histories.level.size
    each(lambda part: censoring.locate_knots(part[0], histories, part[1]), parts, work)
    return histories
