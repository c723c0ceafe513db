"""Weighted quantile regression, by the simplex method on the subjects near the line.

Those far from a first guess count only through the sum of their terms, and come back if the line
passes them (Portnoy and Koenker 1997). The outcomes are shaken a little, so that ties cannot stall
the search; the line is then laid through the true outcomes of the subjects that it ends on.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints, index
from .jit import inline, kernel, parallel, prange, share

#: In place of a subject that the line goes through: none yet, or none can be found.
_FREE, _STUCK = -1, -2
#: A slope of the objective below this share of all weight is rounding.
_FLAT = 1e-13
#: A subject whose fitted value moves by less than this along an edge of length 1 stays as it is.
_STILL = 1e-10
#: A search takes about ten steps for each term.
_MOST_STEPS_PER_TERM = 500
#: Steps shrink, so only the subjects within this many times the last step are ordered at first.
_REACH = 4.0
#: The width of the band is judged from about this many subjects.
_JUDGED = 4096
#: A band that proves too narrow grows by this factor.
_GROWTH = 3.0


class Problem(NamedTuple):
    matrix: Floats  # subjects × terms, about orthonormal
    outcome: Floats
    shaken: Floats
    floor: float  # the outcome that stands for −∞, or −∞ if none does


@inline
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for a in range(one.size):
        total += one[a] * other[a]
    return total


@inline
def _add(target: Floats, factor: float, vector: Floats) -> None:
    for a in range(target.size):
        target[a] += factor * vector[a]


@inline
def _swap(keys: Floats, masses: Floats, ids: Ints, a: int, b: int) -> None:
    keys[a], keys[b] = keys[b], keys[a]
    masses[a], masses[b] = masses[b], masses[a]
    ids[a], ids[b] = ids[b], ids[a]


@kernel
def _select(keys: Floats, masses: Floats, ids: Ints, count: int, needed: float) -> int:
    """Where the masses, in order of key, reach `needed`; or −1. All smaller keys go before it."""
    low, high = 0, count
    while low < high:
        pivot, less, at, more, below = keys[(low + high) >> 1], low, low, high, 0.0
        while at < more:
            if keys[at] > pivot:
                more -= 1
                _swap(keys, masses, ids, at, more)
                continue
            if keys[at] < pivot:
                below += masses[at]
                _swap(keys, masses, ids, at, less)
                less += 1
            at += 1
        if less > low and below >= needed:
            high = less
            continue
        needed -= below
        for at in range(less, more):
            needed -= masses[at]
            if needed <= 0:
                return at
        low = more
    return high - 1 if high < count else -1  # Sums in another order can fall short by rounding.


@inline
def _steepest(
    edges: Floats, basis: Ints, weights: Floats, q: float, pull: Floats
) -> tuple[int, float, float, float]:
    """The edge, the sense in which to go, the objective's fall, and the edge's length.

    Along an edge, one subject of the basis leaves the line at a rate of 1. Free edges go first.
    """
    any_free, best, steepest = False, (index(-1), 1.0, 0.0, 1.0), -np.inf
    for j in range(basis.size):
        any_free |= basis[j] == _FREE
    for j in range(basis.size):
        if basis[j] == _STUCK or (any_free and basis[j] != _FREE):
            continue
        along, own = _dot(pull, edges[j]), 0.0 if any_free else weights[basis[j]]
        up, down = along - own * (1 - q), -along - own * q
        fall, length = max(up, down), np.sqrt(_dot(edges[j], edges[j]))
        if fall / length > steepest:
            best, steepest = (j, 1.0 if up >= down else -1.0, fall, length), fall / length
    return best


@kernel
def _simplex(
    problem: Problem,
    rows: Ints,
    all_weights: Floats,
    q: float,
    outside: Floats,
    flat: float,
    beta: Floats,
    exact: Floats,
) -> float:
    """From `beta` to the optimum. Returns the least slope out of it, or NaN if there is none.

    `outside` is the pull, −∂ objective/∂β, of all but the subjects at `rows`.
    """
    matrix, size, terms = problem.matrix, rows.size, beta.size
    columns, weights, residual = np.empty((terms, size)), np.empty(size), np.empty(size)
    side, moves, pull = np.empty(size), np.empty(size), outside.copy()
    for k in range(size):
        row, weights[k] = matrix[rows[k]], all_weights[rows[k]]
        for a in range(terms):
            columns[a, k] = row[a]
        residual[k] = problem.shaken[rows[k]] - _dot(row, beta)
        side[k] = 1.0 if residual[k] >= 0 else -1.0
        _add(pull, weights[k] * (q - (side[k] < 0)), row)
    edges, basis = np.zeros((terms, terms)), np.empty(terms, np.int64)
    for j in range(terms):
        edges[j, j], basis[j] = 1.0, _FREE
    keys, masses, ids = np.empty(size), np.empty(size), np.empty(size, np.int64)
    reach, stuck = np.inf, False

    for _ in range(_MOST_STEPS_PER_TERM * terms):
        j, sense, fall, length = _steepest(edges, basis, weights, q, pull)
        if j < 0 or (basis[j] != _FREE and fall <= flat * length):
            for a in range(terms):
                exact[a] = 0.0
            if stuck:
                return np.nan
            for turn in range(3 * terms):  # The later rounds undo the edges' rounding.
                i = rows[basis[turn % terms]]
                _add(exact, problem.outcome[i] - _dot(matrix[i], exact), edges[turn % terms])
            return -fall / length

        for k in range(size):
            moves[k] = 0.0
        for a in range(terms):
            _add(moves, sense * edges[j, a], columns[a])
        found, count, within = index(-1), index(0), reach / length
        for _ in range(2):
            count = index(0)
            for k in range(size):
                towards, gap = side[k] * moves[k], side[k] * residual[k]
                if gap <= within * towards and towards > _STILL * length:
                    keys[count], ids[count] = max(gap, 0.0) / towards, k
                    masses[count] = weights[k] * towards
                    count += 1
            found = _select(keys, masses, ids, count, fall)
            if found >= 0 or within == np.inf:
                break
            within = np.inf
        if found < 0:
            if count or basis[j] != _FREE:
                return np.nan
            basis[j], stuck = _STUCK, True
            continue

        step, entering = keys[found], ids[found]
        for k in ids[:found]:
            _add(pull, -side[k] * weights[k], matrix[rows[k]])
            side[k] = -side[k]
        if basis[j] != _FREE:
            side[basis[j]] = -sense
            _add(pull, weights[basis[j]] * (q - (sense > 0)), matrix[rows[basis[j]]])
        row = matrix[rows[entering]]
        _add(pull, -weights[entering] * (q - (side[entering] < 0)), row)
        _add(residual, -step, moves)
        _add(beta, sense * step, edges[j])
        basis[j], side[entering], reach = entering, 0.0, _REACH * step * length
        for a in range(terms):
            edges[j, a] *= sense / moves[entering]
        for other in range(terms):
            if other != j:
                _add(edges[other], -_dot(row, edges[other]), edges[j])
    return np.nan


@inline
def _distance(problem: Problem, i: int, beta: Floats) -> float:
    """The signed square of how far β must move for the line to reach a subject."""
    row = problem.matrix[i]
    residual = problem.shaken[i] - _dot(row, beta)
    return float(residual * abs(residual) / _dot(row, row))


@kernel
def _band_width(problem: Problem, weights: Floats, stride: int, band: float, beta: Floats) -> float:
    if band * _GROWTH > 1:
        return np.inf
    keys, masses, count = np.empty(_JUDGED + 1), np.empty(_JUDGED + 1), index(0)
    for i in range(0, weights.size, max(stride, weights.size // _JUDGED + 1)):
        if weights[i] > 0:
            keys[count], masses[count] = abs(_distance(problem, i, beta)), 1.0
            count += 1
    found = _select(keys, masses, np.empty(count, np.int64), count, band * count)
    return np.inf if found < 0 else float(keys[found])


@kernel
def solve(
    problem: Problem,
    weights: Floats,
    q: float,
    tilt: Floats,
    stride: int,
    band: float,
    beta: Floats,
    exact: Floats,
) -> float:
    """For every `stride`-th subject, of whom the share `band` nearest to `beta` are tried first.

    That ends as the line for the shaken outcomes, and `exact` as the true one, or as NaN if it
    meets the floor. The objective has `tilt` @ β added for each unit of weight. Returns its least
    slope out of the optimum in that unit, or NaN if the subjects do not determine a line.
    """
    matrix, start = problem.matrix, beta.copy()
    rows, side = np.empty(weights.size // stride + 1, np.int64), np.zeros(weights.size, np.int8)
    while True:
        width = _band_width(problem, weights, stride, band, start)
        outside, size, total = np.zeros(beta.size), 0, 0.0
        for i in range(0, weights.size, stride):
            total += weights[i]
            if weights[i] > 0:
                distance = _distance(problem, i, start)
                side[i] = (distance > width) - (distance < -width)
                if side[i]:
                    _add(outside, weights[i] * (q - (side[i] < 0)), matrix[i])
                else:
                    rows[size] = i
                    size += 1
        if not total > 0:
            return np.nan
        _add(outside, -total, tilt)
        for a in range(beta.size):
            beta[a] = start[a]
        first_size = size
        while size <= _GROWTH * first_size:
            slope = _simplex(problem, rows[:size], weights, q, outside, _FLAT * total, beta, exact)
            if np.isnan(slope):
                break
            before, floored = size, False
            for i in range(0, weights.size, stride):
                if weights[i] > 0:
                    residual = problem.shaken[i] - _dot(matrix[i], beta)
                    floored |= problem.outcome[i] <= problem.floor and residual > -1
                    if side[i] * residual < 0:
                        _add(outside, -weights[i] * (q - (side[i] < 0)), matrix[i])
                        rows[size], side[i] = i, 0
                        size += 1
            if size == before:
                for a in range(exact.size * floored):
                    exact[a] = np.nan
                return slope / total
        if width == np.inf:
            return np.nan
        band *= _GROWTH


@kernel
def _replicate(
    problem: Problem,
    weights: Floats,
    q: float,
    tilt: Floats,
    band: float,
    start: Floats,
    out: Floats,
) -> None:
    if np.isnan(solve(problem, weights, q, tilt, index(1), band, start.copy(), out)):
        for a in range(out.size):
            out[a] = np.nan


@parallel
def replicate_lines(
    tasks: int,
    problem: Problem,
    q: float,
    tilt: Floats,
    band: float,
    start: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """For each row of weights."""
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        for r in range(low, high):
            _replicate(problem, weights[r], q, tilt, band, start, out[r])
