"""The counts of `crossings`' states at a few rungs far apart, from one reading of the histories.

A ladder would list millions of moves for them. Here each goes straight into a table of states ×
rungs, as a change from the rung before. *Stretch* r is what lies above rung r − 1, up to rung r.
"""

import numpy as np
from numpy.typing import NDArray

from .arrays import Codes, Floats, Ints, Weights, index
from .censoring import Sample, find_bins
from .crossings import CROSSED, crossing, settled
from .history import Histories, ask_ahead, is_ramp, knot_time
from .jit import inline, kernel
from .prefetch import prefetch

#: For each subject, a bit for each stretch within which its state may change.
Stretches = NDArray[np.uint64]
#: That leaves a bit for what lies above the last rung.
MOST_RUNGS = 63
#: Passages are booked this many at a time, in loops whose cache misses overlap. They take 4 KB.
_PASSAGES_AT_ONCE = 128
#: A passage takes a history over the rungs ``low:high``, at one knot.
_SUBJECT, _KNOT, _LOW, _HIGH = range(4)


def padded(rungs: Floats) -> Floats:
    """As `count_states` takes them."""
    return np.append(rungs, np.full(MOST_RUNGS - rungs.size, np.inf))


@inline
def _rungs_below(rungs: Floats, level: float) -> int:
    """By bisection, without a branch to mispredict."""
    below = 0
    for shift in range(5, -1, -1):
        below += index(rungs[np.uint64(below + (1 << shift) - 1)] < level) << shift
    return below


@inline
def _bit(stretch: int) -> np.uint64:
    return np.uint64(1) << np.uint64(stretch)


@inline
def _hold(changes: Weights, b: int, low: int, high: int, weight: float) -> None:
    """Count a subject as crossed in bin b at the rungs ``low:high``."""
    state = np.uint64(3 * b + CROSSED)
    changes[state, np.uint64(low)] += weight
    changes[state, np.uint64(high)] -= weight


@inline
def _book(
    histories: Histories,
    sample: Sample,
    rungs: Floats,
    weights: Weights,
    passages: Ints,
    bins: Codes,
    changes: Weights,
    moving: Stretches,
) -> None:
    for j in range(0 if sample.whole else passages.shape[0]):
        row = changes[np.uint64(3 * bins[j] + CROSSED)]
        prefetch(row, passages[j, _LOW])
        prefetch(row, passages[j, _HIGH])
    for j in range(passages.shape[0]):
        i, knot = passages[j, _SUBJECT], passages[j, _KNOT]
        low, high = passages[j, _LOW], passages[j, _HIGH]
        if is_ramp(histories, knot):
            for rung in range(low, high):
                b = crossing(histories, sample, knot - 1, knot, rungs[rung])[1]
                _hold(changes, b, rung, rung + 1, weights[i])
                moving[i] |= _bit(rung)
        else:
            _hold(changes, bins[j], low, high, weights[i])


@kernel
def count_states(
    histories: Histories,
    sample: Sample,
    total: Floats,
    rungs: Floats,
    weights: Weights,
    subjects: tuple[int, int],
    changes: Weights,
    moving: Stretches,
) -> None:
    """Add some subjects to `changes`, which has a spare column after those of the rungs."""
    passages, size = np.empty((_PASSAGES_AT_ONCE + MOST_RUNGS, _HIGH + 1), np.int64), 0
    times, bins = np.empty(len(passages)), np.empty(len(passages), np.int32)
    for i in range(subjects[0], subjects[1]):  # In a loop of its own, whose cache misses overlap.
        high = _rungs_below(rungs, total[i])
        changes[np.uint64(settled(sample, i)), np.uint64(high)] += weights[i]
        moving[i] = high
    for i in range(subjects[0], subjects[1]):
        ask_ahead(histories, sample.rows, i)
        first, knot = histories.offsets[sample.rows[i]], histories.offsets[sample.rows[i] + 1] - 1
        high = index(moving[i])
        stretches = _bit(high)
        while high and knot >= first:
            while knot > first and histories.level[np.uint64(knot - 1)] > rungs[high - 1]:
                knot -= 1
            before, low = histories.level[np.uint64(knot - 1)] if knot > first else 0.0, high
            while low and rungs[np.uint64(low - 1)] >= before:
                low -= 1
            passages[size, _SUBJECT], passages[size, _KNOT] = i, knot
            passages[size, _LOW], passages[size, _HIGH] = low, high
            size += 1
            stretches |= _bit(low)
            high, knot = low, knot - 1
        moving[i] = stretches
        if high:  # Rungs below 0, which are exceeded from the start.
            _hold(changes, 0, 0, high, weights[i])
        if size >= _PASSAGES_AT_ONCE or i + 1 == subjects[1]:
            for j in range(size):
                times[j] = knot_time(histories, passages[j, _KNOT])
            find_bins(sample, times[:size], bins)
            _book(histories, sample, rungs, weights, passages[:size], bins, changes, moving)
            size = 0


@kernel
def accumulate(counts: Weights, other: Weights, start: Weights, low: int, high: int) -> None:
    """For the states ``low:high``, turn changes into counts, with any `other` table's added.

    `start`, unless it is empty, has the counts at the first rung, with subjects who do not move.
    """
    for state in range(low, high):
        row = counts[state]
        for rung in range(row.size if other.size else 0):
            row[rung] += other[state, rung]
        if start.size:
            row[0] = start[state]
        so_far = row[0]
        for rung in range(1, row.size):
            so_far += row[rung]
            row[rung] = so_far
