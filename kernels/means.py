"""Mean cost: the simple weighted (BT) and the improved (ZT) estimator, Chen (2012) 2.1 and 2.4."""

import numpy as np

from .arrays import Floats, Weights
from .censoring import Sample, fit_censoring, knot_bin, look_ahead, tally
from .history import Histories, elapsed, is_ramp, knot_time
from .jit import inline, kernel, parallel, prange, share
from .prefetch import DOUBLES_IN_LINE

#: Replicates that share one reading of the histories, side by side in vector registers. More
#: would share the reading further, but each adds a column to tables that should stay in the cache.
LANES = 32
#: Without ``fastmath`` one running sum cannot become vector code, but many side by side can. This
#: many fit the first-level cache. Another number would change the results' last bits.
_PARTIAL_SUMS = 256


@kernel
def _simple(sample: Sample, one: Floats, other: Floats, weights: Weights, out: Floats) -> None:
    """BT for two outcomes at once: the weighted mean over complete subjects."""
    weight, sums = np.empty(_PARTIAL_SUMS), np.empty((2, _PARTIAL_SUMS))
    for r in range(weights.shape[0]):
        fit = fit_censoring(sample, weights[r], tally(sample, weights[r]))
        used = min(_PARTIAL_SUMS, one.size)
        sums[:, :used] = 0.0
        for low in range(0, one.size, _PARTIAL_SUMS):
            block = slice(low, low + _PARTIAL_SUMS)
            slot, count = sample.slot[block], weights[r, block]
            first, second = one[block], other[block]
            for j in range(slot.size):
                weight[j] = fit.weight[np.uint32(slot[j])]
            for j in range(slot.size):
                sums[0, j] += count[j] * weight[j] * first[j]
                sums[1, j] += count[j] * weight[j] * second[j]
        for k in range(2):
            out[r, k] = sums[k, :used].sum() / fit.size


@inline
def _add(target: Floats, table: Floats, row: int, factor: float) -> None:
    for lane in range(target.size):
        target[lane] += factor * table[np.uint64(row), lane]


@kernel
def _improved(sample: Sample, histories: Histories, weights: Weights, out: Floats) -> None:
    """ZT. Summed by parts, equation 2.4 is the mean of ∫ dM(t)/K(t−): each amount, weighted by
    the chance of being followed until it is paid."""
    times, rate = sample.times, histories.rate
    bins = times.size + 1
    for first in range(0, weights.shape[0], LANES):
        lanes = min(LANES, weights.shape[0] - first)
        inverse = np.empty((bins, lanes))
        # The area under 1/K up to each censoring time, which only ramps need.
        area_rows = bins if histories.ramps else 0
        area, size = np.zeros((area_rows, lanes)), np.empty(lanes)
        for lane in range(lanes):
            count = weights[first + lane]
            fit = fit_censoring(sample, count, tally(sample, count))
            size[lane] = fit.size
            for b in range(bins):
                inverse[b, lane] = fit.inverse[b]
            for b in range(1, area.shape[0] - 1):
                width = elapsed(rate, times[b - 1], times[b])
                area[b, lane] = area[b - 1, lane] + fit.inverse[b] * width
        # Written at every knot, so it keeps a cache line's distance from another thread's memory.
        own = np.zeros(lanes + 2 * DOUBLES_IN_LINE)[DOUBLES_IN_LINE:-DOUBLES_IN_LINE]
        total = np.zeros(lanes)
        for i in range(sample.rows.size):
            level, b = 0.0, 0
            row = sample.rows[i]
            for knot in range(histories.offsets[row], histories.offsets[row + 1]):
                before, amount = b, histories.level[np.uint64(knot)] - level
                level, b = histories.level[np.uint64(knot)], knot_bin(sample, histories, knot)
                look_ahead(histories, knot, inverse)
                if is_ramp(histories, knot) and b > before:
                    begin, time = knot_time(histories, knot - 1), knot_time(histories, knot)
                    slope = amount / elapsed(rate, begin, time)
                    _add(own, inverse, before, slope * elapsed(rate, begin, times[before]))
                    for lane in range(lanes):
                        own[lane] += slope * (area[b - 1, lane] - area[before, lane])
                    amount = slope * elapsed(rate, times[b - 1], time)
                _add(own, inverse, b, amount)
            for lane in range(lanes):
                total[lane] += weights[first + lane, i] * own[lane]
                own[lane] = 0.0
        for lane in range(lanes):
            out[first + lane] = total[lane] / size[lane]


@parallel
def simple_means(
    tasks: int, sample: Sample, one: Floats, other: Floats, weights: Weights, out: Floats
) -> None:
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        _simple(sample, one, other, weights[low:high], out[low:high])


@parallel
def improved_means(
    tasks: int, sample: Sample, histories: Histories, weights: Weights, out: Floats
) -> None:
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        _improved(sample, histories, weights[low:high], out[low:high])
