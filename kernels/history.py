"""Cumulative cost histories, stored ragged: a few knots per record, never subjects × times."""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from .arrays import Codes, Days, Floats, Ints
from .jit import inline, kernel
from .prefetch import DOUBLES_IN_LINE, prefetch

#: Sums within this share of their terms' size of a round amount are that amount. It is 256 times
#: the most that one addition can round by, which leaves room for sums of many terms.
ROUNDING = 2.0**-45
#: A round amount has at most four decimals, which covers cents and hundredths of a cent.
_PARTS_PER_UNIT = 1e4
#: A history is asked for this many subjects early, up to this many levels. The rest follow unasked.
_SUBJECTS_AHEAD, _LEVELS_ASKED = 6, 32


class Histories(NamedTuple):
    """Subject i owns the knots ``offsets[i]:offsets[i + 1]``, in order of time.

    A history is 0 before its first knot. It stays flat and jumps at a knot, unless that knot's
    time is stored negated: then it ramps there from the knot before, as an amount does that is paid
    evenly and discounted at the `rate`. That is a straight line in `elapsed` time.

    The times are in `day` if all are whole and fit there, and else in `time`; the other is empty.
    With one type for both, each kernel compiles once. It reads them through `signed_time`.
    """

    offsets: Ints
    time: Floats
    day: Days
    level: Floats
    ramps: bool  # whether there are any
    rate: float  # continuous, and per unit of time
    bins: Codes  # per knot, where `censoring.locate_knots` has found them; else empty


@register_jitable
def of_knots(offsets: Ints, time: Floats, level: Floats, ramps: bool, rate: float) -> Histories:
    days, bins = np.empty(0, np.int16), np.empty(0, np.int32)
    return Histories(offsets, time, days, level, ramps, rate, bins)


def no_histories() -> Histories:
    return of_knots(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), False, 0.0)


def signed_times(histories: Histories) -> Floats | Days:
    return histories.day if histories.day.size else histories.time


@inline
def signed_time(histories: Histories, knot: int) -> float:
    if histories.day.size:
        return float(histories.day[np.uint64(knot)])
    return histories.time[np.uint64(knot)]


@inline
def knot_time(histories: Histories, knot: int) -> float:
    return abs(signed_time(histories, knot))


@inline
def is_ramp(histories: Histories, knot: int) -> bool:
    """Whether a ramp ends at this knot."""
    return histories.ramps and signed_time(histories, knot) < 0


@inline
def ask_ahead(histories: Histories, rows: Ints, i: int) -> None:
    """A group's histories lie apart, with gaps that the processor cannot foresee."""
    first = histories.offsets[rows[min(i + _SUBJECTS_AHEAD, rows.size - 1)]]
    prefetch(histories.day, first)
    for skipped in range(0, _LEVELS_ASKED, DOUBLES_IN_LINE):
        prefetch(histories.level, first + skipped)


@inline
def settle(value: float, size: float) -> float:
    """Undo binary rounding in a sum of decimal amounts, so that 0.1 + 0.2 ties with 0.3."""
    decimal = np.rint(value * _PARTS_PER_UNIT) / _PARTS_PER_UNIT
    return decimal + 0.0 if abs(value - decimal) <= ROUNDING * size else value


@inline
def elapsed(rate: float, begin: float, end: float) -> float:
    """The time from `begin` to `end`, discounted to time 0."""
    if rate == 0:
        return end - begin
    return -math.exp(-rate * begin) * math.expm1(-rate * (end - begin)) / rate


@inline
def ramp_level(histories: Histories, knot: int, time: float) -> float:
    """The level at `time`, on the ramp that leaves `knot`. Never outside the ramp's ends."""
    begin, end = knot_time(histories, knot), knot_time(histories, knot + 1)
    first, last = histories.level[knot], histories.level[knot + 1]
    so_far, in_all = elapsed(histories.rate, begin, time), elapsed(histories.rate, begin, end)
    level = first + (last - first) * so_far / in_all
    level = settle(level, max(abs(first), abs(last)))
    return min(max(level, min(first, last)), max(first, last))


@inline
def knot_at(histories: Histories, row: int, time: float) -> int:
    """The last knot at or before `time`; one less than the subject's first if there is none."""
    low, high = histories.offsets[row], histories.offsets[row + 1]
    while low < high:
        middle = (low + high) >> 1
        if knot_time(histories, middle) <= time:
            low = middle + 1
        else:
            high = middle
    return low - 1


@inline
def level_from(histories: Histories, row: int, knot: int, time: float) -> float:
    """M(time), given the last knot at or before that time."""
    if knot < histories.offsets[row]:
        return 0.0
    if knot + 1 < histories.offsets[row + 1] and is_ramp(histories, knot + 1):
        return ramp_level(histories, knot, time)
    return histories.level[knot]


@inline
def level_at(histories: Histories, row: int, time: float) -> float:
    return level_from(histories, row, knot_at(histories, row, time), time)


@kernel
def add_histories(one: Histories, other: Histories, factor: float) -> Histories:
    """The histories ``one + factor * other``, subject by subject. The two have one rate."""
    offsets = np.zeros(one.offsets.size, np.int64)
    time = np.empty(2 * (one.level.size + other.level.size))
    level = np.empty(time.size)
    size = 0
    for row in range(offsets.size - 1):
        j, j_end = one.offsets[row], one.offsets[row + 1]
        k, k_end = other.offsets[row], other.offsets[row + 1]
        while j < j_end or k < k_end:
            j_time = knot_time(one, j) if j < j_end else np.inf
            k_time = knot_time(other, k) if k < k_end else np.inf
            now = min(j_time, k_time)
            ramping = (j < j_end and is_ramp(one, j)) or (k < k_end and is_ramp(other, k))
            if ramping:
                time[size] = -now
                level[size] = level_from(one, row, j - 1, now)
                level[size] += factor * level_from(other, row, k - 1, now)
                size += 1
            while j < j_end and knot_time(one, j) == now:
                j += 1
            while k < k_end and knot_time(other, k) == now:
                k += 1
            time[size] = now
            level[size] = level_from(one, row, j - 1, now)
            level[size] += factor * level_from(other, row, k - 1, now)
            size += 1
        offsets[row + 1] = size
    ramps = one.ramps or other.ramps
    return of_knots(offsets, time[:size].copy(), level[:size].copy(), ramps, one.rate)


@kernel
def take_histories(histories: Histories, rows: Ints, out: Histories) -> None:
    """Copy the knots of some subjects into `out`, whose offsets are set."""
    for j in range(rows.size):
        first, target = histories.offsets[rows[j]], out.offsets[j]
        for k in range(out.offsets[j + 1] - target):
            source, place = np.uint64(first + k), np.uint64(target + k)
            out.level[place] = histories.level[source]
            if histories.day.size:
                out.day[place] = histories.day[source]
            else:
                out.time[place] = histories.time[source]


@kernel
def spread_amounts(histories: Histories, rows: Ints, length: float) -> tuple[float, float]:
    """How much of some subjects' money accrues evenly over more than `length`, and all of it.

    Records are not kept, so the rate of spending is cut into level layers, which stand for them.
    """
    spread = gross = 0.0
    for row in rows:
        first, end = histories.offsets[row], histories.offsets[row + 1]
        begins, heights = np.zeros(end - first + 1), np.zeros(end - first + 1)
        layers, level, time = 0, 0.0, 0.0
        for knot in range(first, end + 1):  # One step more, at a rate of 0, closes all layers.
            height, now = 0.0, np.inf
            if knot < end:
                now, amount = knot_time(histories, knot), abs(histories.level[knot] - level)
                level, gross = histories.level[knot], gross + amount
                if is_ramp(histories, knot):
                    height = amount / elapsed(histories.rate, time, now)
                elif now == time:
                    continue
            begin = time
            while heights[layers] > height:
                begin, below = begins[layers], max(heights[layers - 1], height)
                if time - begin > length:
                    spread += (heights[layers] - below) * elapsed(histories.rate, begin, time)
                layers -= 1
            if height > heights[layers]:
                layers += 1
                begins[layers], heights[layers] = begin, height
            time = now
    return spread, gross
