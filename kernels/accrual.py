"""From records that `ordering` has sorted and folded to histories."""

import numpy as np

from .arrays import Floats, Ints
from .history import Histories, elapsed, of_knots, settle
from .jit import inline, kernel
from .records import Records


@inline
def _push(heap: Ints, size: int, stop: Floats, record: int) -> None:
    """The running records form a binary heap, with the first to stop on top."""
    place = size
    while place and stop[heap[(place - 1) >> 1]] > stop[record]:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = record


@inline
def _pop(heap: Ints, left: int, stop: Floats) -> None:
    """Take off the top, so that `left` remain."""
    place, record = 0, heap[left]
    while 2 * place + 1 < left:
        child = 2 * place + 1
        child += child + 1 < left and stop[heap[child + 1]] < stop[heap[child]]
        if stop[heap[child]] >= stop[record]:
            break
        heap[place], place = heap[child], child
    heap[place] = record


@inline
def _plus(total: float, lost: float, term: float) -> tuple[float, float]:
    """Knuth's two-sum, so that a short, steep record leaves no trace once it is taken off again."""
    new = total + term
    part = new - total
    return new, lost + (total - (new - part)) + (term - part)


@kernel
def accrue(records: Records, offsets: Ints, pad: float, rate: float) -> Histories:
    """With `pad`, a record's first day is paid as it starts. Its amount is discounted already."""
    _, start, stop, amount = records
    size = offsets[-1]
    spans = 0
    for j in range(size):
        spans += stop[j] > start[j]
    room = 2 * size + spans if spans else size
    knots_before, time, level = np.zeros(offsets.size, np.int64), np.empty(room), np.empty(room)
    running, slopes = np.empty(spans, np.int64), np.empty(size if spans else 0)
    knots = 0
    for row in range(offsets.size - 1):
        j, high = offsets[row], offsets[row + 1]
        paid, gross, active = 0.0, 0.0, 0
        partial, slope, lost, now = 0.0, 0.0, 0.0, 0.0  # of the records that are running
        while j < high or active:
            before, now = now, start[j] if j < high else np.inf
            jumps = active == 0
            if active:
                now = min(now, stop[running[0]])
                partial += (slope + lost) * elapsed(rate, before, now)
                while active and stop[running[0]] == now:
                    k = running[0]
                    paid, partial, active = paid + amount[k], partial - amount[k], active - 1
                    slope, lost = _plus(slope, lost, -slopes[k])
                    _pop(running, active, stop)
                if active == 0:  # What is left is rounding.
                    partial, slope, lost = 0.0, 0.0, 0.0
                time[knots], level[knots] = -now, settle(paid + partial, gross)
                knots += 1
            while j < high and start[j] == now:
                gross += abs(amount[j])
                jumps |= pad > 0 or stop[j] == now
                if stop[j] == now:
                    paid += amount[j]
                else:
                    slopes[j] = amount[j] / elapsed(rate, now - pad, stop[j])
                    slope, lost = _plus(slope, lost, slopes[j])
                    if pad > 0:
                        partial += slopes[j] * elapsed(rate, now - pad, now)
                    _push(running, active, stop, j)
                    active += 1
                j += 1
            if jumps:
                time[knots], level[knots] = now, settle(paid + partial, gross)
                knots += 1
        knots_before[row + 1] = knots
    return of_knots(knots_before, time[:knots], level[:knots], spans > 0, rate)
