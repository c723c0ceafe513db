"""The bootstrap engine: draws multiplicities in chunks and hands them to an estimator's kernels.

A replicate depends only on the seed, its group and its own index, so chunks, threads and workers
can divide the replicates in any way.
"""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._censoring.kaplan_meier import Ending
from .._design.weighting import Weighting, whole_weights
from .._errors import DataError
from .._runtime import workers
from .._runtime.progress import reporting
from ..kernels.arrays import Counts, Floats, Ints, Weights
from ..kernels.jit import launch, thread_count
from ..kernels.resample import draw
from .groups import Groups
from .influence import Units
from .intervals import Uncertainty
from .options import Inference

#: A row of results for each row of weights.
Statistic = Callable[[Weights], Floats]
#: In place of the jobs' own statistics, for results that take all groups' influences at once.
Jointly = Callable[[Units, list[Floats]], list[Floats]]

#: Replicates × results that one call may keep: 800 MB.
MAX_VALUES = 100_000_000
#: A chunk's multiplicities, a byte each, take at most about this much, and so stay in cache.
CHUNK_BYTES = 1 << 22
#: Ctrl-C and the progress bar wait for a chunk, so each should last about this long.
_CHUNK_SECONDS = 0.25
#: The first chunk is small, since nothing is known of its pace, and the next grow by at most this.
_FIRST_CHUNK_BYTES, _CHUNK_GROWTH = 20_000, 16
#: Replicates of a weighted cohort hold a few doubles for each subject. A thread takes together at
#: most this many subjects' worth: some 200 MB.
_WEIGHTED_AT_ONCE = 1 << 23


@dataclass(frozen=True)
class Job:
    """Some of the cohort's subjects, and what to compute on each sample of them."""

    statistic: Statistic
    rows: Ints
    width: int
    endings: Sequence[Ending]
    lanes: int = 1  # replicates that one thread does best to take together

    @property
    def size(self) -> int:
        return self.rows.size

    def flagged(self, values: Floats, weights: Weights) -> Floats:
        """With a last column: whether the longest follow-up is censored."""
        open_ended = np.zeros(len(weights), bool)
        for ending in self.endings:
            open_ended |= ending.is_open(weights)
        return np.column_stack([values, open_ended])


def multiplicities(seed: int, stream: int, first: int, count: int, size: int) -> Counts:
    key = np.random.SeedSequence(seed, spawn_key=(stream,)).generate_state(4, np.uint64)
    counts = np.empty((count, size), np.uint8)
    launch(draw, counts.size, key, first, counts)
    return counts


def divisible(work: float, weights: Weights) -> float:
    """The work that threads can share, of which they take whole replicates."""
    return work * len(weights) if len(weights) > 1 else 0


def _launched(
    kernel: Callable[..., None],
    arguments: tuple[Any, ...],
    work: float,
    shape: tuple[int, ...],
    weights: Weights,
) -> Floats:
    out = np.empty((len(weights), *shape))
    launch(kernel, divisible(work, weights), *arguments, weights, out)
    return out


def kernel_statistic(
    kernel: Callable[..., None], *arguments: Any, work: float, shape: tuple[int, ...] = ()
) -> Statistic:
    """From a parallel kernel that takes `arguments`, then weights and its output.

    `work` is its inner-loop steps for one replicate, and `shape` that of one replicate's output.
    """
    return functools.partial(_launched, kernel, arguments, work, shape)


@dataclass(frozen=True)
class Scheme:
    """How the jobs' subjects are resampled: each job's apart, unless a design joins them."""

    jobs: Sequence[Job]
    seed: int
    weighting: Weighting | None = None
    jointly: Jointly | None = None

    @property
    def size(self) -> int:
        """The most subjects whose multiplicities are held at once."""
        return max(job.size for job in self.jobs) if self.weighting is None else self.weighting.size

    @property
    def lanes(self) -> int:
        lanes = max(job.lanes for job in self.jobs)
        if self.weighting is None:
            return lanes
        return max(min(lanes, _WEIGHTED_AT_ONCE // self.size), 1)

    def replicates(self, first: int, count: int) -> list[Floats]:
        if self.weighting is not None:
            return self._weighted(self.weighting, first, count)
        results = []
        for stream, job in enumerate(self.jobs):
            counts = multiplicities(self.seed, stream, first, count, job.size)
            results.append(job.flagged(job.statistic(counts), counts))
        return results

    def _copies(self, weighting: Weighting, first: int, count: int) -> Counts:
        """Of each independent unit."""
        if weighting.clusters is not None:
            return multiplicities(self.seed, 0, first, count, weighting.clusters.number)
        if weighting.balancing is not None or self.jobs[0].size == weighting.size:
            return multiplicities(self.seed, 0, first, count, weighting.size)
        copies = np.empty((count, weighting.size), np.uint8)
        for stream, job in enumerate(self.jobs):
            copies[:, job.rows] = multiplicities(self.seed, stream, first, count, job.size)
        return copies

    def _weighted(self, weighting: Weighting, first: int, count: int) -> list[Floats]:
        copies, clusters, model = self._copies(weighting, first, count), weighting.clusters, None
        weights = (
            copies if clusters is None else copies.take(clusters.codes, axis=1)
        ) * weighting.base
        if weighting.propensity is not None:
            weights, model = weighting.propensity.refitted(weights, linearise=bool(self.jointly))
        by_job = [whole_weights(weights, job.rows) for job in self.jobs]
        missed = [~own.any(axis=1) for own in by_job]
        for own, empty in zip(by_job, missed, strict=True):
            own[empty] = 1.0  # The kernels need somebody. What they make of it is struck out.
        if self.jointly is None:
            values = [job.statistic(own) for job, own in zip(self.jobs, by_job, strict=True)]
        else:
            values = self.jointly(Units(clusters, model, copies), by_job)
        results = []
        for job, own, empty, found in zip(self.jobs, by_job, missed, values, strict=True):
            found[empty] = np.nan
            results.append(job.flagged(found, own))
        return results


def replicate_range(
    scheme: Scheme, first: int, count: int, report: Callable[[int], object] | None = None
) -> list[Floats]:
    """Replicates ``first:first + count`` of each job, in chunks short enough for Ctrl-C."""
    out = [np.empty((count, job.width + 1)) for job in scheme.jobs]
    unit = thread_count() * scheme.lanes  # the replicates that keep all busy
    unit_bytes = unit * scheme.size
    units, done = _FIRST_CHUNK_BYTES // unit_bytes, 0
    while done < count:
        units = max(1, min(units, CHUNK_BYTES // unit_bytes))
        size = min(units * unit, count - done)
        began = time.perf_counter()
        for own, chunk in zip(out, scheme.replicates(first + done, size), strict=True):
            own[done : done + size] = chunk
        seconds = max(time.perf_counter() - began, _CHUNK_SECONDS / _CHUNK_GROWTH)
        units = int(units * _CHUNK_SECONDS / seconds)
        done += size
        if report is not None:
            report(done)
    return out


def check_size(inference: Inference, width: int) -> None:
    if inference.bootstrap and inference.resamples * width > MAX_VALUES:
        raise DataError(
            "{resamples:,} replicates of {width:,} results are more than the limit of {limit:,} "
            "values. Ask for fewer replicates, or for fewer results at once.",
            resamples=inference.resamples,
            width=width,
            limit=MAX_VALUES,
        )


def _run(scheme: Scheme, inference: Inference) -> list[Floats]:
    total = inference.resamples
    with reporting(inference.progress, "Bootstrap") as report:
        if inference.executor is None:
            return replicate_range(scheme, 0, total, lambda done: report(done, total))
        parts = workers.spread(inference.executor, replicate_range, scheme, total, report)
    return [np.concatenate([part[j] for part in parts]) for j in range(len(scheme.jobs))]


def resample(
    jobs: Sequence[Job], groups: Groups, inference: Inference, jointly: Jointly | None = None
) -> tuple[list[Floats], Uncertainty]:
    """Each job's replicates, and what makes intervals of them. Jobs divide up the cohort, or
    under strategies each has all of it.
    """
    assert inference.seed is not None
    check_size(inference, sum(job.width for job in jobs))
    results = _run(Scheme(jobs, inference.seed, groups.weighting, jointly), inference)
    open_ended = np.asarray(np.any([result[:, -1] for result in results], axis=0))
    if open_ended.any():
        what = (
            "replicates were degenerate: their longest follow-up was censored before the horizon. "
            "They are kept, with those last subjects counted as complete."
        )
        # Their share is about exp(−k), for the k subjects who reach the horizon.
        groups.notes.add(
            f"{open_ended.sum():,} of {inference.resamples:,} {what}", discreet=f"Some {what}"
        )
    return [result[:, :-1] for result in results], Uncertainty(inference, groups.notes, open_ended)
