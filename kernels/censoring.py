"""The censoring Kaplan–Meier K and the weights 1/K, for the data or for a replicate of them.

The m distinct censoring times cut follow-up into m + 1 bins: bin l holds what happens after
censoring time l − 1, up to and including censoring time l. A subject's *slot* is twice its bin,
plus one if it is censored. Slots are thus in order of time, with events first
(docs/methods.md, "Ties").
"""

from typing import NamedTuple

import numpy as np

from .arrays import Codes, Floats, Ints, Weights, index, sum_type
from .history import Histories, knot_time
from .jit import inline, kernel, parallel, prange, share
from .lookup import RANKS_AT_ONCE, Lookup, rank, ranks_by_steps
from .prefetch import DOUBLES_IN_LINE, prefetch

#: How many knots ahead a table's row is asked for: far enough for memory to answer meanwhile, and
#: near enough for the row to be in the cache still.
_KNOTS_AHEAD = 32


class Sample(NamedTuple):
    """One group's follow-up."""

    rows: Ints  # each subject's row in the Cohort
    slot: Codes
    # Under hcost's rule for ties only, else empty: the subjects who die at a censoring time. Their
    # bin is the one after that time.
    tied: Ints
    hcost: bool
    times: Floats  # the censoring times, then the other fields of their `Lookup`
    first: Codes
    origin: float
    scale: float
    whole: bool


class Uncensored(NamedTuple):
    """K, the chance of staying uncensored."""

    size: float
    censored: Floats  # per bin
    beyond: Floats  # per bin, the subjects in later bins
    inverse: Floats  # per bin, 1/K before its censoring time; one more entry for K at the end
    weight: Floats  # per slot
    # The slot of those whose follow-up is the longest and censored, or −1. They count as complete.
    tail: int


@inline
def bin_of(sample: Sample, time: float) -> int:
    return rank(Lookup(sample.times, sample.first, sample.origin, sample.scale, sample.whole), time)


@inline
def bin_of_day(sample: Sample, day: int) -> int:
    """Where the censoring times are whole too."""
    bucket = abs(index(day)) - index(sample.origin)
    return index(sample.first[np.uint64(min(max(bucket, 0), sample.first.size - 2))])


@inline
def knot_bin(sample: Sample, histories: Histories, knot: int) -> int:
    if histories.bins.size:
        return index(histories.bins[np.uint64(knot)])
    if histories.day.size and sample.whole:
        return bin_of_day(sample, histories.day[np.uint64(knot)])
    return bin_of(sample, knot_time(histories, knot))


@inline
def look_ahead(histories: Histories, knot: int, table: Floats) -> None:
    """Where knots are located, a table with a row per bin is too large for the cache."""
    if knot + _KNOTS_AHEAD < histories.bins.size:
        row = table[histories.bins[knot + _KNOTS_AHEAD]]
        for column in range(0, row.size, DOUBLES_IN_LINE):
            prefetch(row, column)


@kernel
def find_bins(sample: Sample, times: Floats, out: Codes) -> None:
    if sample.whole:
        for j in range(times.size):
            out[j] = bin_of(sample, times[j])
    else:
        lookup = Lookup(sample.times, sample.first, sample.origin, sample.scale, sample.whole)
        ranks_by_steps(lookup, times, out)


@kernel
def locate_knots(sample: Sample, histories: Histories, rows: Ints) -> None:
    """Fill in the bins of some subjects' knots. Among very many censoring times a lookup misses
    the cache, and here, unlike in an estimator's loop, the misses overlap."""
    times, first = np.empty(RANKS_AT_ONCE), 0
    for j in range(rows.size):
        if j + 1 < rows.size and rows[j + 1] == rows[j] + 1:
            continue
        end = histories.offsets[rows[j] + 1]
        for low in range(histories.offsets[rows[first]], end, RANKS_AT_ONCE):
            size = min(RANKS_AT_ONCE, end - low)
            for k in range(size):
                times[k] = knot_time(histories, low + k)
            find_bins(sample, times[:size], histories.bins[low : low + size])
        first = j + 1


@kernel
def tally(sample: Sample, weights: Weights) -> Floats:
    """The weight of the subjects in each slot."""
    sizes = np.zeros(2 * (sample.times.size + 1), sum_type(weights))
    for i in range(weights.size):
        sizes[np.uint32(sample.slot[i])] += weights[i]
    out = np.empty(sizes.size)
    for slot in range(sizes.size):
        out[slot] = sizes[slot]
    return out


@kernel
def fit_censoring(sample: Sample, weights: Weights, sizes: Floats) -> Uncensored:
    """K from the sizes of the slots."""
    bins = sizes.size // 2
    last = sizes.size - 1
    while last > 0 and sizes[last] == 0:
        last -= 1
    tail = last if last & 1 else -1
    if sample.hcost and tail < 0 and last >= 2 and sizes[last - 1] > 0:
        outliving = sizes[last]
        for i in sample.tied:
            outliving -= weights[i] * (sample.slot[i] == last)
        tail = last - 1 if outliving == 0 else -1
    size = 0.0
    for slot in range(sizes.size):
        size += sizes[slot]
    censored, beyond = np.zeros(bins), np.zeros(bins)
    inverse, weight = np.zeros(bins + 1), np.zeros(2 * bins)
    left, inverse[0] = size, 1.0  # `np.ones` would be more for a first command to compile.
    for b in range(bins):
        left -= sizes[2 * b] + sizes[2 * b + 1]
        beyond[b], weight[2 * b] = left, inverse[b]
        inverse[b + 1] = inverse[b]
        if 2 * b + 1 == tail:
            weight[tail] = inverse[b]
        elif sizes[2 * b + 1] > 0:
            censored[b] = sizes[2 * b + 1]
            inverse[b + 1] *= (left + censored[b]) / left
    return Uncensored(size, censored, beyond, inverse, weight, tail)


@kernel
def _final_weights(sample: Sample, weights: Weights, out: Floats) -> None:
    fit = fit_censoring(sample, weights, tally(sample, weights))
    for i in range(out.size):
        out[i] = weights[i] * fit.weight[np.uint32(sample.slot[i])]


@parallel
def replicate_final_weights(tasks: int, sample: Sample, weights: Weights, out: Floats) -> None:
    """For each row of own weights, those over K at the end of follow-up; 0 for the censored."""
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        for r in range(low, high):
            _final_weights(sample, weights[r], out[r])


@inline
def variance_factor(fit: Uncensored, b: int, hcost: bool) -> float:
    """What the papers' Σ 1/K(u)² over those censored at one time becomes under ties."""
    censored, after = fit.censored[b], fit.inverse[b + 1]
    if censored == 0 or hcost:
        return censored * after * after
    at_risk = fit.beyond[b] + censored
    return censored * after * fit.inverse[b] * at_risk / (at_risk - 1)
