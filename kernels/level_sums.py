"""Sums of the cost so far, M(u), over the risk set at every censoring time u, in one pass.

A jump adds to a range of censoring times, through a difference array. A ramp adds a polynomial in
u. Added and later taken off a running sum, a short steep ramp's huge coefficients would leave
rounding errors that grow with u²; so ramps go into a binary tree over the censoring times instead,
each node with its own origin, where nothing is ever subtracted.
"""

import numpy as np

from .arrays import Counts, Floats
from .censoring import Sample, knot_bin, look_ahead
from .history import Histories, ask_ahead, elapsed, is_ramp, knot_time
from .jit import inline, kernel

#: Columns of the result: Σ M(u), Σ M(u)², Σ weight × M(u), Σ weight × partner × M(u).
PLAIN, SQUARED, WEIGHTED, PARTNERED = range(4)
#: A node holds those four sums at its origin, then their four slopes, then Σ M(u)²'s curvature.
_SLOPES, _CURVATURE = 4, 8

_Factors = tuple[float, float, float]


@inline
def _add(
    table: Floats, row: int, column: int, factors: _Factors, plain: float, squared: float
) -> None:
    at = np.uint64(row)
    table[at, column + PLAIN] += factors[0] * plain
    table[at, column + SQUARED] += factors[0] * squared
    table[at, column + WEIGHTED] += factors[1] * plain
    table[at, column + PARTNERED] += factors[2] * plain


@inline
def _add_ramp(
    tree: Floats,
    times: Floats,
    low: int,
    high: int,
    factors: _Factors,
    line: tuple[float, float, float],
) -> None:
    """Add, at censoring times ``low:high``, what a ramp has gained since it left its level."""
    begin, level, slope = line
    leaves, height = tree.shape[0] // 2, 0
    while low < high:
        for side in range(2):
            edge = high if side else low
            if edge & 1:
                place = high - 1 if side else low
                node = (leaves >> height) + place
                gain = slope * (times[place << height] - begin)
                _add(tree, node, 0, factors, gain, gain * (2 * level + gain))
                if height:
                    _add(tree, node, _SLOPES, factors, slope, 2 * slope * (level + gain))
                    tree[node, _CURVATURE] += factors[0] * slope * slope
        low, high, height = (low + 1) >> 1, high >> 1, height + 1


@kernel
def _push_down(tree: Floats, times: Floats, sums: Floats) -> None:
    """Hand each node's polynomials to its children, and so to the censoring times."""
    leaves = tree.shape[0] // 2
    nodes, width = 1, leaves
    while width > 1:
        for place in range(times.size // width):
            node = nodes + place
            shift = times[place * width + width // 2] - times[place * width]
            for column in range(_CURVATURE + 1):
                tree[2 * node, column] += tree[node, column]
                tree[2 * node + 1, column] += tree[node, column]
            for column in range(4):
                tree[2 * node + 1, column] += shift * tree[node, _SLOPES + column]
            tree[2 * node + 1, SQUARED] += shift * shift * tree[node, _CURVATURE]
            tree[2 * node + 1, _SLOPES + SQUARED] += 2 * shift * tree[node, _CURVATURE]
        nodes, width = 2 * nodes, width // 2
    for b in range(times.size):
        for column in range(4):
            sums[b, column] += tree[leaves + b, column]


@kernel
def level_sums(
    sample: Sample,
    histories: Histories,
    centre: float,
    counts: Counts,
    weight: Floats,
    partner: Floats,
) -> Floats:
    """A row of sums per censoring time, of histories less `centre`."""
    times, rate = np.empty(sample.times.size), histories.rate
    for b in range(times.size):  # On the clock by which ramps are straight.
        times[b] = elapsed(rate, 0.0, sample.times[b])
    leaves = 1
    while histories.ramps and leaves < times.size:
        leaves *= 2
    tree = np.zeros((2 * leaves, _CURVATURE + 1))
    changes = np.zeros((times.size + 1, 4))  # A row counts at all censoring times before it.
    for i in range(counts.size):
        ask_ahead(histories, sample.rows, i)
        if counts[i] == 0:
            continue
        factors = (float(counts[i]), weight[i], weight[i] * partner[i])
        end = (sample.slot[i] + 1) >> 1  # The first censoring time at which it is not at risk.
        level, b = -centre, 0
        first, last = histories.offsets[sample.rows[i]], histories.offsets[sample.rows[i] + 1]
        for knot in range(first, last):
            before, reached = b, histories.level[np.uint64(knot)] - centre
            b = knot_bin(sample, histories, knot)
            look_ahead(histories, knot, changes)
            if is_ramp(histories, knot) and b > before:
                begin, time = knot_time(histories, knot - 1), knot_time(histories, knot)
                slope = (reached - level) / elapsed(rate, begin, time)
                line = (elapsed(rate, 0.0, begin), level, slope)
                _add_ramp(tree, times, before, min(b, end), factors, line)
            if b >= end:
                break
            _add(changes, b, 0, factors, level - reached, (level - reached) * (level + reached))
            level = reached
        _add(changes, end, 0, factors, level, level * level)
    for b in range(times.size - 1, 0, -1):
        for column in range(4):
            changes[b, column] += changes[b + 1, column]
    if histories.ramps:
        _push_down(tree, times, changes[1:])
    return changes[1:]
