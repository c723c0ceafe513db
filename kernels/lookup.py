"""Rank in a sorted array in constant expected time, through a table of equal-width buckets."""

from typing import NamedTuple

import numpy as np

from .arrays import Codes, Floats, index
from .jit import each, inline, kernel, shares, thread_count

#: Evenly spread values then seldom put more in a bucket than the two that `rank` takes unbranched.
_BUCKETS_PER_VALUE = 2
#: A bucket for each whole number spares `rank` all comparisons. That is worth a table with this
#: many buckets per value, four times the usual one,
_WHOLE_BUCKETS_PER_VALUE = 8
#: and this many more however few the values are: 16 KB, or eleven years of days.
_SPARE_WHOLE_BUCKETS = 4096
#: A rank among many values misses the cache, which is worth this many inner-loop steps.
MISS_WORK = 10
#: From this many values on, their table outgrows the cache.
MANY_VALUES = 10_000
#: Among many values, this many ranks go through each step together. They take 6 KB.
RANKS_AT_ONCE = 512
#: Dividing any number of buckets by this stays finite, when the values span nothing or next to it.
_LEAST_WIDTH = 1e-290


class Lookup(NamedTuple):
    values: Floats  # sorted and distinct
    first: Codes  # per bucket, the number of values in earlier buckets
    origin: float
    scale: float  # buckets per unit
    whole: bool  # each whole number has its own bucket, and the values are whole numbers


def make_lookup(values: Floats) -> Lookup:
    values = np.array(values, dtype=np.float64)
    origin = float(values[0]) if values.size else 0.0
    width = float(values[-1]) - origin if values.size else 0.0
    affordable = width <= _WHOLE_BUCKETS_PER_VALUE * values.size + _SPARE_WHOLE_BUCKETS
    whole = affordable and bool((values == np.floor(values)).all())
    buckets = int(width) + 1 if whole else _BUCKETS_PER_VALUE * values.size
    scale = 1.0 if whole else buckets / max(width, _LEAST_WIDTH)
    bucket = np.minimum((values - origin) * scale, buckets).astype(np.int64)
    first = np.zeros(buckets + 2, np.int32)
    np.cumsum(np.bincount(bucket, minlength=buckets + 1), out=first[1:])
    return Lookup(values, first, origin, scale, whole)


@inline
def rank(lookup: Lookup, value: float) -> int:
    """The number of values strictly below `value`."""
    last = lookup.first.size - 2.0
    if lookup.whole:
        return index(lookup.first[int(min(max(np.ceil(value) - lookup.origin, 0.0), last))])
    bucket = int(min(max((value - lookup.origin) * lookup.scale, 0.0), last))
    low, high = index(lookup.first[bucket]), index(lookup.first[bucket + 1])
    if high - low <= 2 and lookup.values.size:
        # Nearly always, and without a branch on the data, so that cache misses overlap.
        end = lookup.values.size - 1
        below = index(lookup.values[min(low, end)] < value)
        below += index(lookup.values[min(low + 1, end)] < value)
        return min(low + below, high)
    while low < high:
        middle = (low + high) >> 1
        if lookup.values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _ranks(lookup: Lookup, values: Floats, out: Codes) -> None:
    for i in range(values.size):
        out[i] = rank(lookup, values[i])


@kernel
def ranks_by_steps(lookup: Lookup, values: Floats, out: Codes) -> None:
    """As `_ranks`, for a lookup that is not whole, and so not empty.

    Each step has a short loop of its own, in which many cache misses overlap.
    """
    last, end = lookup.first.size - 2.0, np.uint32(lookup.values.size - 1)
    for low in range(0, values.size, RANKS_AT_ONCE):
        some, found = values[low : low + RANKS_AT_ONCE], out[low : low + RANKS_AT_ONCE]
        for i in range(some.size):
            found[i] = np.int32(min(max((some[i] - lookup.origin) * lookup.scale, 0.0), last))
        for i in range(some.size):
            found[i] = lookup.first[np.uint32(found[i])]
        for i in range(some.size):
            one, two = min(np.uint32(found[i]), end), min(np.uint32(found[i] + 1), end)
            found[i] += index(lookup.values[one] < some[i]) + index(lookup.values[two] < some[i])
        for i in range(some.size):
            reached = np.uint32(found[i])
            if reached > end or lookup.values[reached] < some[i]:  # Seldom.
                found[i] = rank(lookup, some[i])


def ranks(lookup: Lookup, values: Floats) -> Codes:
    out, work = np.empty(values.size, np.int32), values.size * (1 if lookup.whole else MISS_WORK)
    parts = [slice(*part) for part in shares(thread_count(), values.size)]
    find = _ranks if lookup.whole or lookup.values.size < MANY_VALUES else ranks_by_steps
    each(lambda part: find(lookup, values[part], out[part]), parts, work)
    return out
