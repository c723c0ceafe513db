"""Weighted least squares for the cost of each interval: Lin (2000), equations 13 and 14."""

from typing import NamedTuple

import numpy as np

from .arrays import Codes, Floats, Ints, Weights, index
from .censoring import Sample
from .cholesky import add_outer, solve_packed
from .cox import CoxFit, Strata, fit_model
from .history import Histories, knot_at, knot_time, level_from
from .jit import inline, kernel, parallel, prange, share
from .records import HORIZON_TOLERANCE


class Design(NamedTuple):
    matrix: Floats  # subjects × terms
    total: Floats
    ends: Floats  # of the intervals
    passed: Codes  # per subject, the intervals that it is followed to the end of
    end_bin: Codes  # strata × intervals
    interval_of_day: Codes  # as `intervals_of_days` gives it


class KnownCosts(NamedTuple):
    """One subject's known interval costs. After a death, the last stands for all later ones."""

    cost: Floats
    weight: Floats
    bin: Codes
    last_knot: Ints


@kernel
def room_for_terms(intervals: int) -> KnownCosts:
    size = intervals + 1
    return KnownCosts(
        np.empty(size), np.empty(size), np.empty(size, np.int32), np.empty(size, np.int64)
    )


def intervals_of_days(ends: Floats) -> Codes:
    """For every day that a history can hold. A knot within rounding of an end is at it."""
    days = np.arange(min(ends[-1] + 2, np.iinfo(np.int16).max + 1))
    return np.searchsorted(ends * (1 + HORIZON_TOLERANCE), days).astype(np.int32)


@inline
def _file_knots(design: Design, histories: Histories, i: int, size: int, last: Ints) -> None:
    """The last knot in each of the first intervals, or −1. Walking up to each end in turn would
    mispredict a branch in most of them."""
    table = design.interval_of_day
    for j in range(size):
        last[j] = -1
    for knot in range(histories.offsets[i], histories.offsets[i + 1]):
        day = min(abs(index(histories.day[np.uint64(knot)])), table.size - 1)
        last[np.uint32(table[np.uint64(day)])] = knot


@inline
def interval_costs(
    design: Design, histories: Histories, i: int, low: int, size: int, terms: KnownCosts
) -> None:
    """Costs in `size` intervals from `low` on. A knot within rounding of an end is at it."""
    intervals, out = design.ends.size, terms.cost
    if intervals == 1:
        out[0] = design.total[i]
        return
    knot, end, level = histories.offsets[i] - 1, histories.offsets[i + 1], 0.0
    if histories.day.size and out.size > intervals:  # All intervals are asked for.
        _file_knots(design, histories, i, size, terms.last_knot)
        for j in range(size):
            knot = max(knot, terms.last_knot[j])
            reached = level_from(histories, i, knot, design.ends[j])
            out[j], level = reached - level, reached
        return
    if low:
        knot = knot_at(histories, i, design.ends[low - 1] * (1 + HORIZON_TOLERANCE))
        level = level_from(histories, i, knot, design.ends[low - 1])
    for j in range(size):
        time = design.ends[low + j]
        latest = time * (1 + HORIZON_TOLERANCE)
        while knot + 1 < end and knot_time(histories, knot + 1) <= latest:
            knot += 1
        reached = level_from(histories, i, knot, time)
        out[j], level = reached - level, reached


@inline
def inverse_chances(
    strata: Strata, model: CoxFit, s: int, i: int, low: int, size: int, terms: KnownCosts
) -> None:
    """1/G just before the time of each term, of which the first is for the interval `low`."""
    if model.given.size:
        for j in range(size):
            terms.weight[j] = model.given[i, low + j]
        return
    if model.gamma.size == 0:
        for j in range(size):
            terms.weight[j] = model.inverse[np.uint32(terms.bin[j])]
        return
    e, begin, hazard = strata.first_episode[i], strata.first_bin[s], 0.0
    for j in range(size):
        while strata.episode_end[e] < terms.bin[j]:
            hazard += model.risk[e] * (model.hazard[strata.episode_end[e]] - model.hazard[begin])
            begin = strata.episode_end[e]
            e += 1
        in_episode = model.risk[e] * (model.hazard[terms.bin[j]] - model.hazard[begin])
        terms.weight[j] = np.exp(hazard + in_episode)


@inline
def term_bins(
    sample: Sample, design: Design, model: CoxFit, s: int, i: int, span: tuple[int, int], out: Codes
) -> tuple[int, int]:
    """The bin of each term in a span of intervals. Returns how many alive, and in all."""
    low, high = span
    alive = max(min(design.passed[i], high) - low, 0)
    for j in range(alive):
        out[j] = design.end_bin[s, low + j]
    out[alive] = sample.slot[i] >> 1
    return alive, alive + (design.passed[i] < high and model.complete[sample.slot[i]])


@kernel
def last_weights(sample: Sample, strata: Strata, design: Design, model: CoxFit) -> Floats:
    """Each subject's weight in the last interval that it is complete for: its largest, or 0."""
    intervals = design.ends.size
    out = np.zeros(design.total.size)
    terms = room_for_terms(intervals)
    for s in range(strata.first_bin.size - 1):
        for i in strata.members[strata.first_member[s] : strata.first_member[s + 1]]:
            _, size = term_bins(sample, design, model, s, i, (0, intervals), terms.bin)
            if size:
                terms.bin[0] = terms.bin[size - 1]
                inverse_chances(strata, model, s, i, size - 1, 1, terms)
                out[i] = terms.weight[0]
    return out


@kernel
def _final_weights(
    sample: Sample, strata: Strata, design: Design, given: Floats, weights: Weights, out: Floats
) -> None:
    model = fit_model(sample, strata, weights, given)
    failed = model.gamma.size > 0 and np.isnan(model.gamma[0])
    last = last_weights(sample, strata, design, model)
    for i in range(out.size):
        out[i] = np.nan if failed else weights[i] * last[i] if weights[i] else 0.0


@parallel
def replicate_weights(
    tasks: int,
    sample: Sample,
    strata: Strata,
    design: Design,
    given: Floats,
    weights: Weights,
    out: Floats,
) -> None:
    """For each row of own weights, those times the `last_weights` of a new fit of censoring."""
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        for r in range(low, high):
            _final_weights(sample, strata, design, given[r], weights[r], out[r])


@inline
def stratum_places(strata: Strata, s: int, places: tuple[int, int]) -> tuple[int, int]:
    """Those of some places in `strata.members` that are in one stratum."""
    return max(strata.first_member[s], places[0]), min(strata.first_member[s + 1], places[1])


@inline
def add_products(table: Floats, row: Floats, values: Floats, size: int) -> None:
    """To terms × intervals. The intervals are mostly the more, so they make the vector loop."""
    if size == 1:
        for a in range(row.size):
            table[a, 0] += values[0] * row[a]
        return
    for a in range(row.size):
        factor = row[a]
        for k in range(size):
            table[a, k] += values[k] * factor


@kernel
def normal_equations(
    sample: Sample,
    strata: Strata,
    design: Design,
    histories: Histories,
    model: CoxFit,
    weights: Weights,
    places: tuple[int, int],
) -> tuple[Floats, Floats]:
    """For some of `strata.members`, each interval's weighted Σ ZZ′, packed, and Σ Z × cost.

    Under Kaplan–Meier all who pass an interval share its weight, so their products add up once.
    """
    intervals, width = design.ends.size, design.matrix.shape[1]
    packed = width * (width + 1) // 2
    gram, dead = np.zeros((intervals, packed)), np.zeros((intervals, packed))
    alive_until = np.empty((intervals, packed))
    costs, outer = np.zeros((width, intervals)), np.empty(packed)
    terms = room_for_terms(intervals)
    for s in range(strata.first_bin.size - 1):
        low, high = stratum_places(strata, s, places)
        if low >= high:
            continue
        alive_until[:] = 0.0
        for place in range(low, high):
            i = strata.members[place]
            alive, size = term_bins(sample, design, model, s, i, (0, intervals), terms.bin)
            if weights[i] == 0 or size == 0:
                continue
            interval_costs(design, histories, i, 0, size, terms)
            inverse_chances(strata, model, s, i, 0, size, terms)
            row, count = design.matrix[i], float(weights[i])
            for k in range(size):
                terms.cost[k] *= count * terms.weight[k]
            add_products(costs, row, terms.cost, size)
            if size > alive:
                add_outer(dead[alive], row, count * terms.weight[alive])
            if alive and model.gamma.size == 0 and not model.given.size:
                add_outer(alive_until[alive - 1], row, count)
            elif alive:
                outer[:] = 0.0
                add_outer(outer, row, count)
                for k in range(alive):
                    for c in range(packed):
                        gram[k, c] += terms.weight[k] * outer[c]
        outer[:] = 0.0
        for k in range(intervals - 1, -1, -1):
            for c in range(packed):
                outer[c] += alive_until[k, c]
                gram[k, c] += model.inverse[design.end_bin[s, k]] * outer[c]
    outer[:] = 0.0
    for k in range(intervals):
        for c in range(packed):
            outer[c] += dead[k, c]
            gram[k, c] += outer[c]
    return gram, costs


@kernel
def solve_intervals(gram: Floats, costs: Floats) -> Floats:
    """Equation 14: intervals × terms, with a row of NaN where the system is singular.

    Each row of `gram` becomes its Cholesky factor.
    """
    beta = np.empty((costs.shape[1], costs.shape[0]))
    for k in range(beta.shape[0]):
        for a in range(beta.shape[1]):
            beta[k, a] = costs[a, k]
        if not solve_packed(gram[k], beta[k]):
            beta[k] = np.nan
    return beta


@kernel
def _replicates(
    sample: Sample,
    strata: Strata,
    design: Design,
    histories: Histories,
    given: Floats,
    weights: Weights,
    out: Floats,
) -> None:
    for r in range(weights.shape[0]):
        model = fit_model(sample, strata, weights[r], given[r])
        everyone = (index(0), strata.members.size)
        gram, costs = normal_equations(
            sample, strata, design, histories, model, weights[r], everyone
        )
        beta = solve_intervals(gram, costs)
        failed = model.gamma.size > 0 and np.isnan(model.gamma[0])
        for k in range(beta.shape[0]):
            for a in range(beta.shape[1]):
                out[r, k * beta.shape[1] + a] = np.nan if failed else beta[k, a]


@parallel
def replicate_coefficients(
    tasks: int,
    sample: Sample,
    strata: Strata,
    design: Design,
    histories: Histories,
    given: Floats,
    weights: Weights,
    out: Floats,
) -> None:
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        _replicates(
            sample, strata, design, histories, given[low:high], weights[low:high], out[low:high]
        )
