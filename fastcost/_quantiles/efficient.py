"""Drives the EF kernels: ladders of thresholds, whole sweeps, and surveys of a few thresholds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels import efficient, survey
from ..kernels.arrays import Floats, Ints, Weights, sum_type
from ..kernels.censoring import Sample
from ..kernels.crossings import Ladder, descend, file_moves
from ..kernels.efficient import VARIANCE, WIDEST
from ..kernels.history import Histories
from ..kernels.jit import PARALLEL_WORK, each, shares, thread_count
from ..kernels.lookup import make_lookup

#: A ladder lists at most this many moves, of 12 bytes each, or four per subject.
MAX_MOVES = 1 << 23
#: The tables of a survey, one for each thread, take at most this much, or _TABLE_BYTES_EACH for
#: each subject. Only continuous times come near it.
_TABLE_BYTES, _TABLE_BYTES_EACH = 1 << 27, 400
#: A survey's rungs go through the recursion in whole vectors of this many.
_VECTOR = 8
#: Entries between two threads' tallies, which keep them off each other's cache lines.
_PADDING = 16
#: The inner-loop steps of reading one history, roughly.
_HISTORY_WORK = 100
#: Ctrl-C is heard between sweeps. One of this many thresholds × states takes a third of a second.
_SWEPT_AT_ONCE = 1_500_000_000


class Anchor(NamedTuple):
    """The counts of all subjects' states at a threshold. Above it, only those who move matter."""

    threshold: float
    counts: Weights


def _counts(changes: list[Weights], start: Weights) -> Weights:
    """In the first of the tables, so that the others can go. All sums are exact."""
    counts, *others = changes
    for table in others[1:]:
        others[0] += table
    other = others[0] if others else counts[:0]
    parts = shares(thread_count(), len(counts))
    each(lambda states: survey.accumulate(counts, other, start, *states), parts, counts.size)
    return counts


@dataclass(frozen=True)
class Crossings:
    """One group's histories, ready to be cut at any thresholds."""

    histories: Histories
    sample: Sample
    total: Floats
    weights: Weights
    anchor: Anchor | None = None

    @property
    def states(self) -> int:
        return 3 * (self.sample.times.size + 1)

    @property
    def room(self) -> int:
        return max(MAX_MOVES, 4 * self.total.size)

    def ladder(self, thresholds: Floats, room: int) -> tuple[Ladder | None, Ints]:
        """The ladder, unless it needs more than `room` moves; and its moves at each rung."""
        size, blocks = self.total.size, thread_count()
        most = min(room, (size // blocks + 1) * thresholds.size) + 1
        # Pages of `found` that stay untouched cost nothing.
        base, found = np.empty(size, np.int32), np.empty((blocks, most, 4), np.int32)
        tallies = np.zeros((blocks, thresholds.size + _PADDING), np.int64)
        arguments = (self.histories, self.sample, self.total, make_lookup(thresholds))
        subjects = shares(blocks, size)
        each(
            lambda k: descend(*arguments, subjects[k], base, tallies[k], found[k]),
            range(blocks),
            _HISTORY_WORK * size,
        )
        moves = tallies.sum(axis=0)[: thresholds.size]
        if moves.sum() > room:
            return None, moves
        ladder = Ladder(base, np.append(0, np.cumsum(moves)), np.empty((moves.sum(), 3), np.int32))
        cursor = ladder.offsets.copy()
        for block, count in zip(found, tallies.sum(axis=1), strict=True):
            file_moves(block[:count], cursor, ladder.moves)
        return ladder, moves

    def _anchored(self, thresholds: Floats) -> tuple[Floats, Weights]:
        """The rungs for these thresholds, and the counts at the first, if they are known."""
        if self.anchor is None:
            return thresholds, np.zeros(0, sum_type(self.weights))
        return np.union1d(self.anchor.threshold, thresholds), self.anchor.counts

    def sweep(self, thresholds: Floats) -> Floats:
        """Survival and variance, in a row for each of some sorted and distinct thresholds."""
        most = max(_SWEPT_AT_ONCE // self.states, 1)
        if thresholds.size > most:
            starts = range(0, thresholds.size, most)
            return np.concatenate([self.sweep(thresholds[low : low + most]) for low in starts])
        rungs, start = self._anchored(thresholds)
        ladder, moves = self.ladder(rungs, self.room)
        if ladder is None:
            return self._in_stretches(thresholds, np.cumsum(moves[-thresholds.size :]))
        out = np.zeros((rungs.size, VARIANCE + 1))
        work = rungs.size * self.states / 4  # in vector code
        arguments = (ladder, self.states, self.weights, start)
        parts = shares(thread_count() if work >= PARALLEL_WORK else 1, rungs.size)
        each(lambda own: efficient.sweep_rungs(*arguments, *own, out), parts, work)
        return out[-thresholds.size :]

    def _in_stretches(self, thresholds: Floats, reached: Ints) -> Floats:
        """So that the moves of each fit in memory. A subject makes at most one from an anchor."""
        parts: list[Floats] = []
        low, room = 0, self.room - self.total.size
        while low < thresholds.size:
            high = int(np.searchsorted(reached, reached[low] + room, side="right"))
            parts.append(self.sweep(thresholds[low:high]))
            low = high
        return np.concatenate(parts)

    @property
    def _column_bytes(self) -> int:
        return self.states * np.dtype(sum_type(self.weights)).itemsize

    @property
    def _columns(self) -> int:
        """That the tables of a survey may have in all."""
        subjects = max(self.total.size, self.sample.times.size)
        return max(_TABLE_BYTES, _TABLE_BYTES_EACH * subjects) // self._column_bytes

    @property
    def most_rungs(self) -> int:
        """Of a survey."""
        return int(np.clip(self._columns, _VECTOR, survey.MOST_RUNGS)) - (self.anchor is not None)

    def survey(self, thresholds: Floats) -> "Survey":
        """Of at most `most_rungs` thresholds, after any anchor."""
        thresholds, start = self._anchored(thresholds)
        size, columns = self.total.size, math.ceil(thresholds.size / _VECTOR) * _VECTOR + 1
        work, cells = _HISTORY_WORK * size, self.states * columns
        tables = int(np.clip(min(self._columns // columns, work // cells), 1, thread_count()))
        changes = [np.zeros((self.states, columns), sum_type(self.weights)) for _ in range(tables)]
        moving, subjects = np.empty(size, np.uint64), shares(tables, size)
        rungs = survey.padded(thresholds)
        arguments = (self.histories, self.sample, self.total, rungs, self.weights)
        each(
            lambda k: survey.count_states(*arguments, subjects[k], changes[k], moving),
            range(tables),
            work,
        )
        counts, values = _counts(changes, start), np.zeros((thresholds.size, WIDEST + 1))
        recursions = [efficient.evaluate_rungs, efficient.bound_rungs]
        each(lambda recursion: recursion(counts, values), recursions, counts.size)
        return Survey(self, thresholds, values, counts, moving)


@dataclass(frozen=True)
class Survey:
    """The curve at a few thresholds, its bounds on the way up to each, and who moves where."""

    source: Crossings
    thresholds: Floats
    values: Floats  # a row per threshold, with the columns that `kernels.efficient` names
    counts: Weights  # states × thresholds
    moving: survey.Stretches

    def between(self, low: int, high: int) -> Crossings:
        """For thresholds from one of these to a later one, with only those who move there."""
        source, stretches = self.source, np.uint64((2 << high) - (2 << low))
        movers = np.flatnonzero((self.moving & stretches) != 0)
        sample = source.sample._replace(
            rows=source.sample.rows[movers], slot=source.sample.slot[movers]
        )
        anchor = Anchor(self.thresholds[low], self.counts[:, low].copy())
        return Crossings(
            source.histories, sample, source.total[movers], source.weights[movers], anchor
        )
