"""Mean costs exp(α + β′Z), with an α for each interval and one β: after Lin (2003).

The design's first column is 1. An interval's *level* is exp(α), which has a closed form given β, so
Newton's method runs on β alone (docs/models.md, "The log link").
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Weights, index
from .censoring import Sample
from .cholesky import add_outer
from .cox import CoxFit, Strata, fit_model
from .history import Histories
from .jit import kernel, parallel, prange, share
from .regression import Design, interval_costs, inverse_chances, room_for_terms, term_bins

#: The states of Newton's method.
GOING, CONVERGED, DIVERGED = range(3)
#: Tables of an evaluation, each of intervals × terms: the weighted sums of h × Z × the cost, and
#: of h × Z × exp(β′Z).
OBSERVED, EXPOSED = range(2)

#: A fit takes about six evaluations, and a very skewed one some dozens.
_MAX_EVALUATIONS = 100
#: A step this short is the last. The influences use the derivatives from before it.
_CONVERGED_STEP = 1e-9
#: A longer step than this would change a typical subject's mean by a factor past e, which is
#: further than the derivatives can be trusted.
_LONGEST_STEP = 1.0
#: Up to this share of the largest entry, a pivot is taken for rounding.
_SINGULAR_PIVOT = 1e-13


class Search(NamedTuple):
    """Where Newton's method stands."""

    beta: Floats  # its first entry stays 0
    levels: Floats
    step: Floats
    jacobian: Floats  # of the equations for β, with the levels profiled out
    misfits: Floats  # the squared score at the start of each step so far, and ∞ for those to come


@kernel
def start_search(intervals: int, width: int) -> Search:
    misfits = np.full(_MAX_EVALUATIONS, np.inf)
    jacobian = np.zeros((width - 1, width - 1))
    return Search(np.zeros(width), np.ones(intervals), np.zeros(width - 1), jacobian, misfits)


@kernel
def evaluate(
    sample: Sample,
    strata: Strata,
    design: Design,
    histories: Histories,
    model: CoxFit,
    weights: Weights,
    gamma: bool,
    search: Search,
    places: tuple[int, int],
) -> tuple[Floats, Floats]:
    """For some of `strata.members`, the two tables, and −∂/∂β of the equations as a triangle."""
    intervals, width = design.ends.size, design.matrix.shape[1]
    sums, dead = np.zeros((2, intervals, width)), np.zeros((intervals, width))
    curvature, remaining = np.zeros(width * (width + 1) // 2), np.zeros(intervals + 1)
    for k in range(intervals - 1, -1, -1):
        remaining[k] = remaining[k + 1] + search.levels[k]
    terms, s = room_for_terms(intervals), 0
    for place in range(places[0], places[1]):
        while strata.first_member[s + 1] <= place:
            s += 1
        i = strata.members[place]
        alive, size = term_bins(sample, design, model, s, i, (0, intervals), terms.bin)
        if weights[i] == 0 or size == 0:
            continue
        interval_costs(design, histories, i, 0, size, terms)
        inverse_chances(strata, model, s, i, 0, size, terms)
        row, linear, bend = design.matrix[i], 0.0, 0.0
        for a in range(1, width):
            linear += search.beta[a] * row[a]
        on_cost = weights[i] * (np.exp(-linear) if gamma else 1.0)
        on_level = weights[i] * (1.0 if gamma else np.exp(linear))
        for k in range(size):
            observed, exposed = (
                on_cost * terms.weight[k] * terms.cost[k],
                on_level * terms.weight[k],
            )
            exposure = sums[EXPOSED] if k < alive else dead
            for a in range(width):
                sums[OBSERVED, k, a] += observed * row[a]
                exposure[k, a] += exposed * row[a]
            level = search.levels[k] if k < alive else remaining[k]
            bend += observed if gamma else exposed * level
        add_outer(curvature, row, bend)
    for a in range(width):
        so_far = 0.0  # The dead are complete, with no cost, in all later intervals.
        for k in range(intervals):
            so_far += dead[k, a]
            sums[EXPOSED, k, a] += so_far
    return sums, curvature


@kernel
def _solve(matrix: Floats, vector: Floats) -> bool:
    """In place, by elimination with pivoting: with several intervals, gamma's is not symmetric."""
    size, largest = vector.size, 0.0
    for a in range(size):
        largest = max(largest, abs(matrix[a, a]))
    for a in range(size):
        pivot = a
        for b in range(a, size):
            pivot = b if abs(matrix[b, a]) > abs(matrix[pivot, a]) else pivot
        if not abs(matrix[pivot, a]) > _SINGULAR_PIVOT * largest:
            return False
        vector[a], vector[pivot] = vector[pivot], vector[a]
        for c in range(size):
            matrix[a, c], matrix[pivot, c] = matrix[pivot, c], matrix[a, c]
        for b in range(a + 1, size):
            factor = matrix[b, a] / matrix[a, a]
            vector[b] -= factor * vector[a]
            for c in range(a, size):
                matrix[b, c] -= factor * matrix[a, c]
    for a in range(size - 1, -1, -1):
        for c in range(a + 1, size):
            vector[a] -= matrix[a, c] * vector[c]
        vector[a] /= matrix[a, a]
    return True


@kernel
def _profile(search: Search, sums: Floats, curvature: Floats, gamma: bool, score: Floats) -> float:
    """Bring the levels, the score and its Jacobian up to date. Returns the weighted total cost."""
    observed, exposed, jacobian = sums[OBSERVED], sums[EXPOSED], search.jacobian
    total = 0.0
    for k in range(search.levels.size):
        search.levels[k] = observed[k, 0] / exposed[k, 0]
        total += observed[k, 0]
    rescaled = total / curvature[0]  # Poisson's was summed at the levels from before.
    for a in range(score.size):
        score[a] = 0.0
        for b in range(a + 1):
            jacobian[a, b] = jacobian[b, a] = rescaled * curvature[(a + 1) * (a + 2) // 2 + b + 1]
    for k in range(search.levels.size):
        for a in range(score.size):
            score[a] += observed[k, a + 1] - search.levels[k] * exposed[k, a + 1]
            for b in range(score.size):
                slope = observed[k, b + 1] if gamma else search.levels[k] * exposed[k, b + 1]
                jacobian[a, b] -= exposed[k, a + 1] / exposed[k, 0] * slope
    return total


@kernel
def advance(search: Search, sums: Floats, curvature: Floats, gamma: bool) -> int:
    """Take a Newton step from an evaluation, or halve the last if it made the equations worse."""
    step, score = search.step, np.empty(search.step.size)
    total, taken, misfit = _profile(search, sums, curvature, gamma, score), 0, 0.0
    for a in range(score.size):
        misfit += score[a] ** 2
    while taken < _MAX_EVALUATIONS and search.misfits[taken] < np.inf:
        taken += 1
    if taken == _MAX_EVALUATIONS or (taken == 0 and not (total > 0 and misfit < np.inf)):
        return DIVERGED
    best = search.misfits[taken - 1] if taken else np.inf
    rounding = (_CONVERGED_STEP * total) ** 2
    if not (total > 0 and misfit <= max(best, rounding)):
        search.misfits[taken] = best
        for a in range(step.size):
            step[a] /= 2
            search.beta[a + 1] -= step[a]
        return GOING
    search.misfits[taken] = misfit
    if taken == 0 and search.levels.size > 1 and not gamma:
        return GOING  # This first evaluation has only found levels to sum the curvature at.
    if not _solve(search.jacobian.copy(), score):
        return DIVERGED
    longest = 0.0
    for a in range(step.size):
        longest = max(longest, abs(score[a]))
    for a in range(step.size):
        step[a] = score[a] / max(longest / _LONGEST_STEP, 1.0)
        search.beta[a + 1] += step[a]
    if not longest < _CONVERGED_STEP:
        return GOING
    for k in range(search.levels.size):  # The levels follow this last step.
        for a in range(step.size):
            slope = (
                sums[OBSERVED, k, a + 1] if gamma else search.levels[k] * sums[EXPOSED, k, a + 1]
            )
            search.levels[k] -= slope * step[a] / sums[EXPOSED, k, 0]
    return CONVERGED


@kernel
def _replicates(
    sample: Sample,
    strata: Strata,
    design: Design,
    histories: Histories,
    gamma: bool,
    start: Floats,
    given: Floats,
    weights: Weights,
    out: Floats,
) -> None:
    (intervals, width), everyone = start.shape, (index(0), strata.members.size)
    for r in range(weights.shape[0]):
        model, search = (
            fit_model(sample, strata, weights[r], given[r]),
            start_search(intervals, width),
        )
        for a in range(1, width):
            search.beta[a] = start[0, a]
        state = DIVERGED if model.gamma.size > 0 and np.isnan(model.gamma[0]) else GOING
        while state == GOING:
            sums, curvature = evaluate(
                sample, strata, design, histories, model, weights[r], gamma, search, everyone
            )
            state = advance(search, sums, curvature, gamma)
        for k in range(intervals):
            for a in range(width):
                found = search.beta[a] if a else search.levels[k]
                out[r, k * width + a] = found if state == CONVERGED else np.nan


@parallel
def replicate_log_link(
    tasks: int,
    sample: Sample,
    strata: Strata,
    design: Design,
    histories: Histories,
    gamma: bool,
    start: Floats,
    given: Floats,
    weights: Weights,
    out: Floats,
) -> None:
    """For each row of weights, each interval's level and then β, as `start` has the data's."""
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        _replicates(
            sample,
            strata,
            design,
            histories,
            gamma,
            start,
            given[low:high],
            weights[low:high],
            out[low:high],
        )
