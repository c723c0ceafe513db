"""The multinomial logistic model of who is in which group, and the weights that follow from it.

The first group is the baseline, and the coefficients are a row for each other group.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Codes, Flags, Floats, index
from .cholesky import solve_packed
from .jit import inline, kernel, parallel, prange, share

#: The populations to weight to.
FIRST_GROUP, SECOND_GROUP, EVERYONE, OVERLAP = range(4)
#: The states of Newton's method.
GOING, CONVERGED, DIVERGED = range(3)

#: Newton's method takes under ten steps to a maximum. Where a term separates the groups there is
#: none, but by this many steps the weights have reached their limits.
_MAX_STEPS = 40
#: A step this short is the last: the error that it leaves is of the order of its square. The steps
#: of a coefficient that runs off stay above 1e-5, even if it is for one subject in ten million.
_CONVERGED_STEP = 1e-7
#: Near the maximum, rounding alone can lower the log likelihood by this share.
_LIKELIHOOD_ROUNDING = 1e-10
#: This share of the largest diagonal entry, added to all, gives a step where a replicate lacks a
#: level. It does not move the maximum.
_RIDGE = 1e-10
#: With a log likelihood above this for each unit of weight, everyone's group is certain.
_CERTAIN = -1e-6
#: A product of chances keeps its digits above this.
_LEAST_PRODUCT = 1e-300
#: Subjects go through each step in blocks that stay in the cache. Without ``fastmath`` a running
#: sum cannot become vector code, so a block's sum is first folded to this many side by side.
_BLOCK, _LANES = 256, 32


class Assignment(NamedTuple):
    """The coefficients are those of a basis that is about orthonormal, and is never stored."""

    columns: Floats  # terms × subjects
    centres: Floats  # per term
    change: Floats  # terms × basis: the basis is change′(columns − centres)
    group: Codes
    groups: int
    target: int
    informs: Flags  # whom the model is fitted on; empty if that is everyone


class Ascent(NamedTuple):
    """Where Newton's method stands."""

    gamma: Floats  # the rows of coefficients, end to end
    step: Floats
    likelihoods: Floats  # at the start of each step so far, and −∞ for those to come


@kernel
def start_search(size: int) -> Ascent:
    return Ascent(np.zeros(size), np.zeros(size), np.full(_MAX_STEPS, -np.inf))


@inline
def _add(target: Floats, factor: float, values: Floats, centre: float) -> None:
    for j in range(values.size):
        target[j] += factor * (values[j] - centre)


@kernel
def _combine(model: Assignment, low: int, high: int, mixes: Floats, out: Floats) -> None:
    """For a block of subjects, a sum of the centred terms for each column of `mixes`."""
    for row in range(mixes.shape[1]):
        for j in range(_BLOCK):
            out[row, j] = 0.0
        for term in range(mixes.shape[0]):
            if mixes[term, row] != 0:
                _add(out[row], mixes[term, row], model.columns[term, low:high], model.centres[term])


@kernel
def _by_term(model: Assignment, gamma: Floats) -> Floats:
    """The coefficients of the centred terms, with a column for every group."""
    terms, width = model.change.shape
    out = np.zeros((terms, model.groups))
    for term in range(terms):
        for at in range(gamma.size):
            out[term, 1 + at // width] += model.change[term, at % width] * gamma[at]
    return out


@inline
def _to_chances(linear: Floats) -> None:
    """From each group's linear predictor to its chance, in place."""
    if linear.shape[0] == 2:  # One exponential, and no branch on the data.
        for j in range(_BLOCK):
            linear[0, j] = np.exp(-abs(linear[1, j]))
        for j in range(_BLOCK):  # Apart from the call above, this is vector code.
            odds, second = linear[0, j], linear[1, j] > 0
            likelier = 1 / (1 + odds)
            linear[0, j] = (odds if second else 1.0) * likelier
            linear[1, j] = (1.0 if second else odds) * likelier
        return
    for j in range(_BLOCK):
        top, total = 0.0, 0.0
        for k in range(linear.shape[0]):
            top = max(top, linear[k, j])
        for k in range(linear.shape[0]):
            linear[k, j] = np.exp(linear[k, j] - top)
            total += linear[k, j]
        for k in range(linear.shape[0]):
            linear[k, j] /= total


@inline
def _dot(one: Floats, other: Floats, lanes: Floats) -> float:
    for j in range(lanes.size):
        folded = 0.0
        for start in range(0, _BLOCK, _LANES):
            folded += one[np.uint64(start + j)] * other[np.uint64(start + j)]
        lanes[j] = folded
    total = 0.0
    for j in range(0, _LANES, 4):
        total += (lanes[j] + lanes[j + 1]) + (lanes[j + 2] + lanes[j + 3])
    return total


@inline
def _log_likelihood(chance: Floats, group: Codes, weight: Floats) -> float:
    """Logarithms are slow, so a run of equal weights shares one."""
    total, shared, product = 0.0, 1.0, 1.0
    for j in range(group.size):
        if weight[j] > 0:
            own = chance[np.uint32(group[j]), j]
            if weight[j] != shared or product * own < _LEAST_PRODUCT:
                total += shared * np.log(product)
                shared, product = weight[j], 1.0
            product *= own
    return total + shared * np.log(product)


@kernel
def _add_information(basis: Floats, chance: Floats, weight: Floats, packed: Floats) -> None:
    """Add a block's weighted (diag p − pp′) ⊗ xx′ to a lower triangle."""
    scaled, lanes = np.empty(_BLOCK), np.empty(_LANES)
    at = 0
    for k in range(1, chance.shape[0]):
        for a in range(basis.shape[0]):
            for other in range(1, k + 1):
                same = 1.0 if other == k else 0.0
                for j in range(scaled.size):
                    scaled[j] = weight[j] * chance[k, j] * (same - chance[other, j]) * basis[a, j]
                for b in range(basis.shape[0] if other < k else a + 1):
                    packed[at] += _dot(scaled, basis[b], lanes)
                    at += 1


@kernel
def sum_up(
    model: Assignment, weights: Floats, gamma: Floats, subjects: tuple[int, int], out: Floats
) -> None:
    """The log likelihood, the score and, if there is room, the packed information, end to end."""
    width, coefficients = model.change.shape[1], _by_term(model, gamma)
    basis, chance = np.empty((width, _BLOCK)), np.empty((model.groups, _BLOCK))
    weight, residual, lanes = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_LANES)
    out[:], likelihood = 0.0, 0.0
    for low in range(subjects[0], subjects[1], _BLOCK):
        high = min(low + _BLOCK, subjects[1])
        _combine(model, low, high, model.change, basis)
        _combine(model, low, high, coefficients, chance)
        _to_chances(chance)
        group = model.group[low:high]
        weight[:], residual[:] = 0.0, 0.0
        for j in range(group.size):
            weight[j] = weights[np.uint64(low + j)]
        likelihood += _log_likelihood(chance, group, weight)
        for k in range(1, model.groups):
            for j in range(group.size):
                residual[j] = weight[j] * ((group[j] == k) - chance[k, j])
            for a in range(width):
                out[1 + (k - 1) * width + a] += _dot(residual, basis[a], lanes)
        if out.size > 1 + gamma.size:
            _add_information(basis, chance, weight, out[1 + gamma.size :])
    out[0] = likelihood


@kernel
def advance(search: Ascent, sums: Floats) -> int:
    """Take a Newton step from these sums, or halve the last if it lowered the likelihood."""
    gamma, step, size = search.gamma, search.step, search.gamma.size
    taken = 0
    while taken < _MAX_STEPS and search.likelihoods[taken] > -np.inf:
        taken += 1
    if taken == _MAX_STEPS:
        return DIVERGED
    best = search.likelihoods[taken - 1] if taken else -np.inf
    if taken and not sums[0] >= best - _LIKELIHOOD_ROUNDING * abs(best):
        search.likelihoods[taken] = best
        for a in range(size):
            step[a] /= 2
            gamma[a] -= step[a]
        return GOING
    search.likelihoods[taken] = sums[0]
    score, information = sums[1 : 1 + size].copy(), sums[1 + size :].copy()
    largest = 0.0
    for a in range(size):
        largest = max(largest, information[a * (a + 3) // 2])
    for a in range(size):
        information[a * (a + 3) // 2] += _RIDGE * largest
    if not solve_packed(information, score):
        return DIVERGED
    longest = 0.0
    for a in range(size):
        step[a] = score[a]
        gamma[a] += step[a]
        longest = max(longest, abs(step[a]))
    return CONVERGED if longest < _CONVERGED_STEP else GOING


@inline
def _fill_tilt(target: int, chance: Floats, tilt: Floats) -> None:
    """For everyone, it stays 1."""
    if target in (FIRST_GROUP, SECOND_GROUP):
        for j in range(_BLOCK):
            tilt[j] = chance[target, j]
    elif target == OVERLAP:
        for j in range(_BLOCK):
            inverses = 0.0
            for k in range(chance.shape[0]):
                inverses += 1 / chance[k, j]
            tilt[j] = 1 / inverses


@kernel
def weigh(
    model: Assignment,
    gamma: Floats,
    subjects: tuple[int, int],
    weights: Floats,
    chances: Floats,
    slopes: Floats,
) -> None:
    """Multiply weights by tilt / p(own group). Where they have room, fill in each group's chances,
    and the slopes of log weight on each row of coefficients' linear predictor."""
    coefficients, block = _by_term(model, gamma), np.empty((model.groups, _BLOCK))
    tilt = np.ones(_BLOCK)
    for low in range(subjects[0], subjects[1], _BLOCK):
        high = min(low + _BLOCK, subjects[1])
        _combine(model, low, high, coefficients, block)
        _to_chances(block)
        _fill_tilt(model.target, block, tilt)
        group, weight = model.group[low:high], weights[low:high]
        for j in range(group.size):
            if weight[j] > 0:
                weight[j] *= tilt[j] / block[np.uint32(group[j]), j]
        if not chances.size:
            continue
        for k in range(model.groups):
            own = chances[k, low:high]
            for j in range(own.size):
                own[j] = block[k, j]
        for k in range(1, model.groups):
            own = slopes[k - 1, low:high]
            for j in range(own.size):
                pull = block[k, j]  # ∂ log tilt/∂η + p
                if model.target in (FIRST_GROUP, SECOND_GROUP):
                    pull = 1.0 if model.target == k else 0.0
                elif model.target == OVERLAP:
                    pull = tilt[j] / block[k, j]
                own[j] = pull - (group[j] == k) if weight[j] > 0 else 0.0


@kernel
def _refit(
    model: Assignment, gamma: Floats, weights: Floats, sums: Floats, chances: Floats, slopes: Floats
) -> None:
    search, everyone = start_search(gamma.size), (index(0), weights.size)
    for a in range(gamma.size):
        search.gamma[a] = gamma[a]
    state, fitted = GOING, weights.copy() if model.informs.size else weights
    for i in range(model.informs.size):
        fitted[i] *= model.informs[i]
    while state == GOING:
        sum_up(model, fitted, search.gamma, everyone, sums)
        state = advance(search, sums)
    total = 0.0
    for i in range(weights.size):
        total += fitted[i]
    weigh(model, search.gamma, everyone, weights, chances, slopes)
    if not sums[0] < _CERTAIN * total:
        weights[:] = 0.0


@parallel
def refit(
    tasks: int,
    model: Assignment,
    gamma: Floats,
    weights: Floats,
    sums: Floats,
    chances: Floats,
    slopes: Floats,
) -> None:
    """Fit each row of weights, starting from `gamma`, and multiply it by the propensity weights.

    Where the model tells everyone's group there is nothing to compare, and all weights are 0.
    """
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        for r in range(low, high):
            _refit(model, gamma, weights[r], sums[r], chances[r], slopes[r])


@kernel
def group_sums(
    model: Assignment, before: Floats, after: Floats, subjects: tuple[int, int]
) -> Floats:
    """Terms × groups × 3: the sums of each centred term and of its square by one set of weights,
    and of the term by another."""
    terms, lanes = model.centres.size, np.empty(_LANES)
    out, shares = np.zeros((terms, model.groups, 3)), np.empty((model.groups, 2, _BLOCK))
    values, squares = np.empty(_BLOCK), np.empty(_BLOCK)
    for low in range(subjects[0], subjects[1], _BLOCK):
        high = min(low + _BLOCK, subjects[1])
        shares[:], values[:], squares[:] = 0.0, 0.0, 0.0
        for j in range(high - low):
            own = model.group[low + j]
            shares[own, 0, j], shares[own, 1, j] = before[low + j], after[low + j]
        for term in range(terms):
            column, centre = model.columns[term, low:high], model.centres[term]
            for j in range(column.size):
                values[j] = column[j] - centre
                squares[j] = values[j] * values[j]
            for k in range(model.groups):
                out[term, k, 0] += _dot(shares[k, 0], values, lanes)
                out[term, k, 1] += _dot(shares[k, 0], squares, lanes)
                out[term, k, 2] += _dot(shares[k, 1], values, lanes)
    return out


@kernel
def weight_sums(
    model: Assignment, before: Floats, after: Floats, subjects: tuple[int, int]
) -> Floats:
    """Groups × 4: the subjects, Σ before², and the sum of after/before and of its square."""
    out = np.zeros((model.groups, 4))
    for i in range(subjects[0], subjects[1]):
        if before[i] == 0:
            continue
        own, factor = np.uint32(model.group[i]), after[i] / before[i]
        out[own, 0] += 1
        out[own, 1] += before[i] * before[i]
        out[own, 2] += factor
        out[own, 3] += factor * factor
    return out
