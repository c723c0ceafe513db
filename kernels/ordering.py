"""Putting cost records in order of subject and time, in steps that each stay in the cache."""

import numpy as np

from .arrays import Codes, Ints, index
from .history import settle
from .jit import inline, kernel
from .records import Records

#: Up to this many records are sorted by plain insertion, which has the least overhead. For more,
#: Shell sort starts at the first of Knuth's gaps (1, 4, 13, …) that leaves chains this short.
_LONGEST_CHAIN = 12
#: Records are first sorted into this many stretches of time: 8 KB, and a day each for five years.
_TIME_BUCKETS = 2048
#: Dividing their number by this stays finite, when all records start at 0 or next to it.
_LEAST_TIME = 1e-290


@inline
def _copy(source: Records, j: int, target: Records, k: int) -> None:
    at, to = np.uint64(j), np.uint64(k)
    target.subject[to], target.start[to], target.stop[to], target.amount[to] = (
        source.subject[at],
        source.start[at],
        source.stop[at],
        source.amount[at],
    )


@kernel
def _count_piles(subject: Codes, first: int, shift: int, sizes: Ints) -> bool:
    in_order, previous = True, 0
    for j in range(subject.size):
        pile = (subject[j] - first) >> shift
        sizes[np.uint64(pile)] += 1
        in_order &= pile >= previous
        previous = pile
    return in_order


def pile_offsets(subject: Codes, first: int, shift: int, piles: int) -> tuple[Ints, bool]:
    """Of the piles ``(subject − first) >> shift``, and whether the records are in their order."""
    offsets = np.zeros(piles + 1, np.int64)
    in_order = _count_piles(subject, first, shift, offsets[1:])
    return np.cumsum(offsets, out=offsets), in_order


@kernel
def deal(records: Records, first: int, shift: int, cursors: Ints, out: Records) -> None:
    """Copy each record to the next place in its pile."""
    for j in range(records.subject.size):
        pile = np.uint64((records.subject[j] - first) >> shift)
        place = cursors[pile]
        cursors[pile] = place + 1
        _copy(records, j, out, place)


@kernel
def order_piles(records: Records, piles: Ints, first: int, offsets: Ints, out: Records) -> None:
    """Sort small piles by subject, and roughly by start, which leaves `fold` little to move.

    `offsets` has each subject's place in `out`, and is used up.
    """
    longest = 0
    for pile in range(piles.size - 1):
        longest = max(longest, piles[pile + 1] - piles[pile])
    buckets, by_time = np.empty(longest, np.uint16), np.empty(longest, np.uint32)
    cursors = np.empty(_TIME_BUCKETS + 1, np.uint32)
    for pile in range(piles.size - 1):
        start, latest = records.start[piles[pile] : piles[pile + 1]], _LEAST_TIME
        for j in range(start.size):
            latest = max(latest, start[j])
        scale = (_TIME_BUCKETS - 1) / latest
        for j in range(start.size):
            buckets[j] = np.int32(start[j] * scale)
        cursors[:] = 0
        for j in range(start.size):
            cursors[buckets[j] + np.uint64(1)] += 1
        for bucket in range(_TIME_BUCKETS):
            cursors[bucket + 1] += cursors[bucket]
        for j in range(start.size):
            place = cursors[buckets[j]]
            cursors[buckets[j]] = place + 1
            by_time[place] = j
        for j in range(start.size):
            source = piles[pile] + index(by_time[j])
            own = np.uint64(records.subject[np.uint64(source)] - first)
            target = offsets[own]
            offsets[own] = target + 1
            _copy(records, source, out, target)


@inline
def _sort_subject(records: Records, low: int, high: int) -> None:
    """Shell sort by start, stop and amount, so that sums do not depend on the order of rows."""
    _, starts, stops, amounts = records
    gap = 1
    while gap * _LONGEST_CHAIN < high - low:
        gap = 3 * gap + 1
    while gap:
        for j in range(low + gap, high):
            start, stop, amount = starts[j], stops[j], amounts[j]
            k = j - gap
            while k >= low and starts[k] >= start:
                if starts[k] == start and (stops[k], amounts[k]) <= (stop, amount):
                    break
                starts[k + gap], stops[k + gap], amounts[k + gap] = starts[k], stops[k], amounts[k]
                k -= gap
            starts[k + gap], stops[k + gap], amounts[k + gap] = start, stop, amount
        gap //= 3


@kernel
def fold(records: Records, offsets: Ints) -> int:
    """In place, sort each subject's records and add up those with the same start and stop.

    Updates `offsets`, and returns the number of records left.
    """
    size, low = index(0), index(0)
    for pile in range(offsets.size - 1):
        high = offsets[pile + 1]
        _sort_subject(records, low, high)
        for j in range(low, high):
            if (
                j > low
                and records.start[j] == records.start[size - 1]
                and records.stop[j] == records.stop[size - 1]
            ):
                one, other = records.amount[size - 1], records.amount[j]
                records.amount[size - 1] = settle(one + other, abs(one) + abs(other))
            else:
                _copy(records, j, records, size)
                size += 1
        offsets[pile + 1], low = size, high
    return size
