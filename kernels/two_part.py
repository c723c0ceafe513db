"""The two parts of a model of cost, each by Newton's method: any cost at all, and its size."""

import math

import numpy as np

from .arrays import Floats, index
from .cholesky import add_outer, solve_packed
from .jit import inline, kernel, parallel, prange, share

#: The logistic model of any cost, and the families of the log link among those who have one.
ANY, GAMMA, POISSON = range(3)
#: A fit takes about six evaluations, and thirty where everybody of a level has a cost.
_MAX_EVALUATIONS = 200
#: A step that gains less than this for each unit of weight is the last but one.
_CONVERGED = 1e-10
#: Added to the logistic model's information, for each unit of weight. It changes no solution, and
#: keeps the system regular while a coefficient runs off.
RIDGE = 2e-12
#: The share by which rounding can raise the objective.
_ROUNDING = 1e-12


@inline
def _terms(part: int, cost: float, linear: float) -> tuple[float, float, float]:
    """One subject's loss, its fall as the linear predictor rises, and its curvature."""
    if part == ANY:
        sign = 1.0 if cost > 0 else -1.0
        odds = math.exp(-abs(linear))
        missed = (odds if sign * linear > 0 else 1.0) / (1 + odds)
        return math.log1p(odds) + max(-sign * linear, 0.0), sign * missed, odds / (1 + odds) ** 2
    if cost <= 0:
        return 0.0, 0.0, 0.0
    if part == GAMMA:
        relative = cost * np.exp(-linear)
        return relative + linear, relative - 1, relative
    mean = np.exp(linear)
    return mean - cost * linear, cost - mean, mean


@kernel
def derivatives(part: int, cost: Floats, linear: Floats) -> Floats:
    """Those two, as rows."""
    out = np.empty((2, cost.size))
    for i in range(cost.size):
        _, out[0, i], out[1, i] = _terms(part, cost[i], linear[i])
    return out


@kernel
def fit_part(part: int, matrix: Floats, cost: Floats, weights: Floats, beta: Floats) -> bool:
    """From `beta`, in place. False if there is no solution."""
    terms, scale = beta.size, 0.0
    for i in range(cost.size):
        scale += weights[i] * (cost[i] if part == POISSON else 1.0)
    step, least, near = np.zeros(terms), np.inf, False
    for _ in range(_MAX_EVALUATIONS if scale > 0 else 0):
        loss, score, curvature = 0.0, np.zeros(terms), np.zeros(terms * (terms + 1) // 2)
        for i in range(cost.size):
            if weights[i] > 0:
                row, linear = matrix[i], 0.0
                for a in range(terms):
                    linear += row[a] * beta[a]
                own, fall, bend = _terms(part, cost[i], linear)
                loss += weights[i] * own
                for a in range(terms):
                    score[a] += weights[i] * fall * row[a]
                add_outer(curvature, row, weights[i] * bend)
        if not loss <= least + _ROUNDING * (abs(least) + scale):
            for a in range(terms):
                step[a] /= 2
                beta[a] -= step[a]
            continue
        least, gain = loss, 0.0
        for a in range(terms):
            curvature[a * (a + 3) // 2] += RIDGE * scale * (part == ANY)
            step[a] = score[a]
        if not solve_packed(curvature, step):
            return False
        for a in range(terms):
            beta[a] += step[a]
            gain += step[a] * score[a]
        if near and gain < _CONVERGED * scale:
            return True
        near = gain < _CONVERGED * scale
    return False


@kernel
def _replicate(
    family: int, matrix: Floats, cost: Floats, start: Floats, weights: Floats, out: Floats
) -> None:
    terms = matrix.shape[1]
    for a in range(out.size):
        out[a] = start[a]
    sized = fit_part(family, matrix, cost, weights, out[terms:])
    if not (sized and fit_part(index(ANY), matrix, cost, weights, out[:terms])):
        for a in range(out.size):
            out[a] = np.nan


@parallel
def replicate_parts(
    tasks: int,
    family: int,
    matrix: Floats,
    cost: Floats,
    start: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """For each row of weights, the coefficients of any cost and then of its size."""
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        for r in range(low, high):
            _replicate(family, matrix, cost, start, weights[r], out[r])
