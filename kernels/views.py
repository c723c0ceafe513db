"""Histories made from others: cut at an earlier horizon, or added up over categories."""

import numpy as np

from .history import (
    Histories,
    is_ramp,
    knot_time,
    level_from,
    of_knots,
    ramp_level,
    settle,
    signed_time,
)
from .jit import inline, kernel
from .records import HORIZON_TOLERANCE


@inline
def _unsigned(position: int) -> int:
    """An index that Numba need not check for being negative, which would stop vector code."""
    return np.uint64(position)  # type: ignore[return-value]


@kernel
def cut_histories(histories: Histories, horizon: float) -> Histories:
    """Up to the horizon. What lies within rounding after it is at it, as in `cut_records`."""
    offsets, levels, ramps = histories.offsets, histories.level, histories.ramps
    subjects = offsets.size - 1
    room = offsets[-1] - offsets[0] + subjects
    starts = np.zeros(subjects + 1, np.int64)
    out = of_knots(starts, np.empty(room), np.empty(room), ramps, histories.rate)
    limit = horizon * (1 + HORIZON_TOLERANCE)
    size = 0
    for row in range(subjects):
        low, high = offsets[row], offsets[row + 1]
        kept = 0
        for k in range(high - low):  # Copying all is quicker than finding where to stop.
            time = signed_time(histories, low + k)
            out.time[_unsigned(size + k)] = time
            out.level[_unsigned(size + k)] = levels[_unsigned(low + k)]
            kept += abs(time) <= horizon
        size += kept
        later = low + kept
        if later < high and is_ramp(histories, later) and knot_time(histories, later - 1) < horizon:
            ends = knot_time(histories, later) <= limit
            out.time[size] = -horizon
            out.level[size] = levels[later] if ends else ramp_level(histories, later - 1, horizon)
            size += 1
        near = later
        while near < high and knot_time(histories, near) <= limit:
            near += 1
        if near > later:
            if size == out.offsets[row] or out.time[size - 1] != horizon:
                size += 1
            out.time[size - 1], out.level[size - 1] = horizon, levels[near - 1]
        out.offsets[row + 1] = size
    return of_knots(out.offsets, out.time[:size], out.level[:size], ramps, histories.rate)


@inline
def _sum(one: float, other: float) -> float:
    return settle(one + other, abs(one) + abs(other))


@inline
def _upcoming(histories: Histories, knot: int, end: int) -> float:
    return signed_time(histories, knot) if knot < end else np.inf


@inline
def _flat_level(histories: Histories, knot: int, first: int) -> float:
    """The level before `knot`, where no ramp leads to that."""
    return histories.level[_unsigned(knot - 1)] if knot > first else 0.0


@kernel
def merge_histories(one: Histories, other: Histories) -> Histories:
    """Their sum, subject by subject, with a knot wherever either has one."""
    subjects = one.offsets.size - 1
    ramps = one.ramps or other.ramps
    room = one.offsets[-1] - one.offsets[0] + other.offsets[-1] - other.offsets[0]
    if ramps:  # A jump during the other's ramp takes two knots.
        room *= 2
    offsets, time, level = np.zeros(subjects + 1, np.int64), np.empty(room), np.empty(room)
    size = 0
    for row in range(subjects):
        j = j_first = one.offsets[row]
        k = k_first = other.offsets[row]
        j_end, k_end = one.offsets[row + 1], other.offsets[row + 1]
        reached = 0.0
        while j + k < j_end + k_end:  # One test, where two would often be mispredicted.
            j_time, k_time = _upcoming(one, j, j_end), _upcoming(other, k, k_end)
            now = min(j_time, k_time)
            if now >= 0:  # Neither is on a ramp.
                j += j_time <= k_time
                k += k_time <= j_time
                total = _sum(_flat_level(one, j, j_first), _flat_level(other, k, k_first))
            else:
                at = min(abs(j_time), abs(k_time))
                now = -at if at > reached else at  # A jump follows the ramp that leads to it.
                j += (j_time == now) | (j_time == -at)
                k += (k_time == now) | (k_time == -at)
                total = _sum(level_from(one, row, j - 1, at), level_from(other, row, k - 1, at))
            reached = abs(now)
            time[_unsigned(size)], level[_unsigned(size)] = now, total
            size += 1
        offsets[row + 1] = size
    return of_knots(offsets, time[:size], level[:size], ramps, one.rate)
