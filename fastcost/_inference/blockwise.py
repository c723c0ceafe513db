"""Variances and shapes of many estimates at once, from one block of units' influences at a time.

A curve's influences, subjects × times, would be far larger than the cohort. Blocks are fixed by
the data and added up in order, so neither threads nor chunks of replicates change a bit.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from .._design.propensity import Linearised
from .._design.weighting import Clusters
from ..kernels.arrays import Codes, Counts, Floats, Ints
from ..kernels.jit import PARALLEL_WORK, thread_map
from ..kernels.powers import power_sums
from .influence import Units

_Value = TypeVar("_Value")

#: One sample's block holds about this many influences: half a megabyte, which stays in the cache.
_BLOCK_VALUES = 65_536
#: Replicates go together until their blocks hold this many, which pays for a step of Python.
_VALUES_AT_ONCE = 1 << 19
#: Blocks are dealt into this many tasks for the threads.
_TASKS = 16
#: A few large clusters are split among the tasks from this many subjects on.
_SPLIT_FROM = 50_000


class Stream(NamedTuple):
    """The influences of a group's subjects, through their own weights, on each of its estimates."""

    rows: Ints
    #: For some samples, adds those of some of the subjects to their places among the units, in an
    #: array of samples × units × estimates.
    add: Callable[[slice, Ints, Codes, Floats], None]


class Sums(NamedTuple):
    """Per group, samples × 3 × estimates: the sums of U², U³ and U⁴, for U over some scale."""

    own: Floats
    gaps: Floats  # of its differences from the reference


class _Dealt(NamedTuple):
    """Some subjects, in the order of their units' blocks."""

    members: Ints
    places: Codes  # within the block
    starts: Ints  # per block

    @classmethod
    def of(cls, unit: Ints | Codes, size: int, blocks: int) -> "_Dealt":
        block = unit // size
        places = (unit - block * size).astype(np.int32)
        starts = np.append(0, np.cumsum(np.bincount(block, minlength=blocks)))
        if (block[:-1] <= block[1:]).all():
            return cls(np.arange(unit.size), places, starts)
        # NumPy sorts narrow integers by counting.
        members = np.argsort(block.astype(np.min_scalar_type(blocks)), kind="stable")
        return cls(members, places[members], starts)

    def take(self, block: int) -> tuple[Ints, Codes]:
        span = slice(self.starts[block], self.starts[block + 1])
        return self.members[span], self.places[span]


@dataclass(frozen=True)
class Blockwise:
    samples: int
    width: int  # estimates of each group
    scale: float  # about their size, so that fourth powers neither overflow nor vanish
    work: float  # inner-loop steps of all streams, for one sample

    def _each(
        self, task: Callable[[slice, range], _Value], blocks: int, size: int
    ) -> Iterator[tuple[slice, _Value]]:
        """The task's results for some samples and some blocks, until all are done."""
        step = max(_VALUES_AT_ONCE // (size * self.width), 1)
        samples = [slice(r, min(r + step, self.samples)) for r in range(0, self.samples, step)]
        edges = sorted({blocks * task // _TASKS for task in range(_TASKS + 1)})
        shares = itertools.starmap(range, itertools.pairwise(edges))
        return thread_map(
            lambda both: (both[0], task(*both)),
            itertools.product(samples, shares),
            worth_threads=self.work * self.samples > PARALLEL_WORK,
        )

    def _blocks(
        self, units: int, subjects: int, model: Linearised | None = None
    ) -> tuple[int, int]:
        """The units in a block, and the number of blocks."""
        most = units // _TASKS if subjects >= _SPLIT_FROM else units
        columns = self.width if model is None else max(self.width, model.covariance.shape[-1])
        size = max(min(_BLOCK_VALUES // columns, most), 1)
        return size, -(-units // size)

    def _own_blocks(
        self, stream: Stream, size: int, samples: slice, blocks: range
    ) -> Iterator[tuple[slice, Floats]]:
        """Some of the subjects and their influences, in an array that is then used again."""
        places, block = np.arange(size, dtype=np.int32), np.empty(0)
        for low in (number * size for number in blocks):
            high = min(low + size, stream.rows.size)
            shape = (samples.stop - samples.start, high - low, self.width)
            block = block if block.shape == shape else np.empty(shape)
            block.fill(0.0)
            stream.add(samples, np.arange(low, high), places[: high - low], block)
            yield slice(low, high), block

    def alone(self, stream: Stream, copies: Counts | None) -> Floats:
        """A group's sums, where each of its subjects is a unit, or stands for so many `copies`."""
        size, blocks = self._blocks(stream.rows.size, stream.rows.size)

        def task(samples: slice, share: range) -> Floats:
            sums = np.zeros((samples.stop - samples.start, 3, self.width))
            for subjects, block in self._own_blocks(stream, size, samples, share):
                if copies is not None:
                    block *= _per_copy(copies[samples, subjects])
                power_sums(block, 1 / self.scale, sums)
            return sums

        total = np.zeros((self.samples, 3, self.width))
        for samples, sums in self._each(task, blocks, size):
            total[samples] += sums
        return total

    def _shift(self, stream: Stream, model: Linearised) -> Floats:
        """I⁻¹ Σ U ∂log w/∂γ, as samples × coefficients × estimates."""
        size, blocks = self._blocks(stream.rows.size, stream.rows.size, model)

        def task(samples: slice, share: range) -> Floats:
            slopes = model.slopes[samples]
            pulls = (
                _by_coefficient(slopes, model, stream.rows[own]).swapaxes(1, 2) @ block
                for own, block in self._own_blocks(stream, size, samples, share)
            )
            return np.asarray(sum(pulls))

        pull = np.zeros((*model.covariance.shape[:2], self.width))
        for samples, part in self._each(task, blocks, size):
            pull[samples] += part
        return np.asarray(model.covariance @ pull)

    def _together(
        self,
        streams: Sequence[Stream],
        reference: int,
        clusters: Clusters | None,
        model: Linearised | None,
        copies: Counts | None,
    ) -> Sums:
        subjects = sum(stream.rows.size for stream in streams)
        unit = np.arange(subjects) if clusters is None else clusters.codes
        units = subjects if clusters is None else clusters.number
        size, blocks = self._blocks(units, subjects, model)
        dealt = [_Dealt.of(unit[stream.rows], size, blocks) for stream in streams]
        order = [reference, *(index for index in range(len(streams)) if index != reference)]
        scores, shifts = None, []
        if model is not None:
            scores = functools.partial(_scores, model, _Dealt.of(unit, size, blocks))
            shifts = [self._shift(stream, model) for stream in streams]

        def task(samples: slice, share: range) -> Floats:
            count = samples.stop - samples.start
            sums = np.zeros((2, len(streams), count, 3, self.width))
            base = other = np.empty(0)
            for number in share:
                own = slice(number * size, min((number + 1) * size, units))
                if base.shape != (shape := (count, own.stop - own.start, self.width)):
                    base, other = np.empty(shape), np.empty(shape)
                score = None if scores is None else scores(samples, number, shape[1])
                for index in order:
                    block = base if index == reference else other
                    if score is None:
                        block.fill(0.0)
                    else:
                        np.matmul(score, shifts[index][samples], out=block)
                    streams[index].add(samples, *dealt[index].take(number), block)
                    if copies is not None:
                        block *= _per_copy(copies[samples, own])
                    power_sums(block, 1 / self.scale, sums[0, index])
                    if index != reference:
                        block -= base
                        power_sums(block, 1 / self.scale, sums[1, index])
            return sums

        total = np.zeros((2, len(streams), self.samples, 3, self.width))
        for samples, sums in self._each(task, blocks, size):
            total[:, :, samples] += sums
        return Sums(*total)

    def sums(self, streams: Sequence[Stream], reference: int, units: Units) -> Sums:
        """For groups that divide up the cohort."""
        clusters, model, copies = units.design
        if clusters is not None or model is not None:
            return self._together(streams, reference, clusters, model, copies)
        own = np.array(
            [self.alone(one, None if copies is None else copies[:, one.rows]) for one in streams]
        )
        return Sums(own, own + own[reference] * np.array([[1], [-1], [1]]))


def _per_copy(copies: Counts) -> Floats:
    """Each copy of a unit is a unit of its own. Only the squares are right for that."""
    return np.asarray(1 / np.sqrt(np.maximum(copies, 1), dtype=np.float64)[:, :, None])


def _by_coefficient(factors: Floats, model: Linearised, rows: Ints) -> Floats:
    """Some subjects' terms times their factor for each group: samples × subjects × coefficients."""
    products = factors[:, :, rows].transpose(0, 2, 1)[..., None] * model.basis(rows).T[:, None, :]
    return np.asarray(products.reshape(len(factors), rows.size, -1))


def _scores(model: Linearised, everyone: _Dealt, samples: slice, block: int, units: int) -> Floats:
    """Those of a block's units on the propensity model: samples × units × coefficients."""
    rows, places = everyone.take(block)
    if rows.size == units:  # Clusters are numbered in the order of their first subjects.
        return _by_coefficient(model.residuals[samples], model, rows)
    order = np.argsort(places, kind="stable")
    scores = _by_coefficient(model.residuals[samples], model, rows[order])
    return np.add.reduceat(scores, np.searchsorted(places[order], np.arange(units)), axis=1)
