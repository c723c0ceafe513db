"""Each subject's influence on a regression: Lin (2000), equations 16–18.

It takes three steps: `own_terms` and `add_censoring` go through any part of the subjects, and
between them `censoring_rates` takes the sums of all.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Weights, index
from .censoring import Sample
from .cox import CoxFit, Strata
from .history import Histories
from .jit import inline, kernel
from .prefetch import prefetch
from .regression import (
    Design,
    KnownCosts,
    add_products,
    interval_costs,
    inverse_chances,
    room_for_terms,
    stratum_places,
    term_bins,
)

#: Among continuous times, a subject's row of a table by bin is asked for this many subjects early.
_SUBJECTS_AHEAD = 16
#: Rows per bin: Q at its censoring time, and the integral of Q dΛ up to that time.
_RATE, _COMPENSATOR = range(2)


class Fitted(NamedTuple):
    """Of the intervals from `low` on. For the log link, the coefficients start with exp(α)."""

    low: int
    beta: Floats  # terms × intervals
    remaining: Floats  # intervals × terms: the sum of the coefficients from each interval on
    relative: Floats  # for the log link, each subject's exp(β′Z); else empty
    gamma: bool  # whether its equations divide by that


@inline
def _add_exposure(
    out: Floats, strata: Strata, model: CoxFit, e: int, span: tuple[int, int], factor: float
) -> None:
    """Add factor × ∫ exp(γ'W)(W − S⁽¹⁾/S⁽⁰⁾) dΛ over some of an episode's censoring times."""
    begin, end = span
    hazard, factor = model.hazard[end] - model.hazard[begin], factor * model.risk[e]
    for a in range(out.size):
        drift = model.drift[end, a] - model.drift[begin, a]
        out[a] += factor * (strata.covariates[e, a] * hazard - drift)


@inline
def _to_residuals(
    fitted: Fitted, i: int, row: Floats, alive: int, size: int, terms: KnownCosts
) -> None:
    """The costs become weighted residuals."""
    cost = terms.cost
    if fitted.relative.size:
        relative = fitted.relative[i]
        factor = 1 / relative if fitted.gamma else 1.0
        for k in range(size):
            level = fitted.beta[0, k] if k < alive else fitted.remaining[k, 0]
            cost[k] = (cost[k] - level * relative) * factor
    else:
        if alive > 1:
            for a in range(row.size):
                factor = row[a]
                for k in range(alive):
                    cost[k] -= fitted.beta[a, k] * factor
        for k in range(alive if alive > 1 else 0, size):
            residual = cost[k]
            for a in range(row.size):
                residual -= (fitted.beta[a, k] if k < alive else fitted.remaining[k, a]) * row[a]
            cost[k] = residual
    for k in range(size):
        cost[k] *= terms.weight[k]


@inline
def _through_episodes(
    strata: Strata,
    model: CoxFit,
    subject: tuple[int, int, int, float],
    row: Floats,
    terms: KnownCosts,
    later: Floats,
    exposure: Floats,
) -> None:
    """Under Cox's model: each residual's exposure, and then its factor, the risk at its time."""
    s, i, size, weight = subject
    exposure[:] = 0.0
    k, summed = size - 1, 0.0
    for e in range(strata.first_episode[i + 1] - 1, strata.first_episode[i] - 1, -1):
        opening = e == strata.first_episode[i]
        begin = strata.first_bin[s] if opening else strata.episode_end[e - 1]
        end = strata.episode_end[e]
        # Later terms outlast this episode, at its risk, not the next one's.
        if summed != 0:
            _add_exposure(exposure, strata, model, e, (begin, index(end)), summed)
            change = model.risk[e] - model.risk[e + 1]
            for a in range(row.size):
                later[end, a] += weight * change * summed * row[a]
        while k >= 0 and (opening or terms.bin[k] > begin):
            _add_exposure(exposure, strata, model, e, (begin, index(terms.bin[k])), terms.cost[k])
            summed += terms.cost[k]
            terms.cost[k] *= model.risk[e]
            k -= 1


@inline
def _upcoming_bin(sample: Sample, strata: Strata, place: int) -> int:
    i = strata.members[min(place + _SUBJECTS_AHEAD, strata.members.size - 1)]
    return index(sample.slot[i] >> 1)


@kernel
def own_terms(
    sample: Sample,
    strata: Strata,
    design: Design,
    histories: Histories,
    model: CoxFit,
    weights: Weights,
    fitted: Fitted,
    places: tuple[int, int],
    xi: Floats,
    later: Floats,
) -> Floats:
    """Start ξ, for a weight of 1, with the weighted residuals. Returns n × R of equation 18.

    Adds to `later` the differences, from bin to bin, of Q × S⁽⁰⁾.
    """
    (width, intervals), covariates = fitted.beta.shape, model.gamma.size
    span, passing = (fitted.low, fitted.low + intervals), np.empty((width, intervals))
    sensitivity, exposure = np.zeros((width, covariates)), np.empty(covariates)
    terms = room_for_terms(intervals)
    for s in range(strata.first_bin.size - 1):
        low, high = stratum_places(strata, s, places)
        if low >= high:
            continue
        passing[:] = 0.0  # Those who pass an interval share its bin.
        for place in range(low, high):
            upcoming = _upcoming_bin(sample, strata, place)
            prefetch(model.inverse, upcoming)
            prefetch(later, upcoming)
            i = strata.members[place]
            alive, size = term_bins(sample, design, model, s, i, span, terms.bin)
            interval_costs(design, histories, i, fitted.low, size, terms)
            inverse_chances(strata, model, s, i, fitted.low, size, terms)
            row, weight, summed = design.matrix[i], float(weights[i]), 0.0
            _to_residuals(fitted, i, row, alive, size, terms)
            for k in range(size):
                summed += terms.cost[k]
            for a in range(width):
                xi[i, a] = summed * row[a]
            if covariates:
                _through_episodes(strata, model, (s, i, size, weight), row, terms, later, exposure)
                for a in range(width):
                    for c in range(covariates):
                        sensitivity[a, c] += weight * row[a] * exposure[c]
            for k in range(size):
                terms.cost[k] *= weight
            if alive:
                add_products(passing, row, terms.cost, alive)
            if size > alive:
                b, last = np.uint32(terms.bin[alive]), terms.cost[alive]
                for a in range(width):
                    later[b, a] += last * row[a]
        for k in range(intervals):
            for a in range(width):
                later[design.end_bin[s, fitted.low + k], a] += passing[a, k]
    return sensitivity


@kernel
def censoring_rates(strata: Strata, model: CoxFit, product_limit: bool, later: Floats) -> Floats:
    """Q of equation 17, and its integral. With `product_limit`, they give the derivative of the
    weighted equations; the paper takes exp(−Λ) for Kaplan–Meier there."""
    width = later.shape[1]
    out = np.zeros((later.shape[0], 2, width))
    for s in range(strata.first_bin.size - 1):
        first, end = strata.first_bin[s], strata.first_bin[s + 1]
        for b in range(end - 2, first - 1, -1):
            for a in range(width):
                later[b, a] += later[b + 1, a]
        for b in range(first, end - 1):
            censored, at_risk = model.censored[b], model.at_risk[b]
            sharing = at_risk - censored if product_limit else at_risk
            for a in range(width):
                out[b + 1, _COMPENSATOR, a] = out[b, _COMPENSATOR, a]
                if censored > 0:
                    out[b, _RATE, a] = later[b + 1, a] / sharing
                    out[b + 1, _COMPENSATOR, a] += out[b, _RATE, a] * censored / at_risk
    return out


@kernel
def add_censoring(
    sample: Sample,
    strata: Strata,
    model: CoxFit,
    rates: Floats,
    places: tuple[int, int],
    xi: Floats,
    scores: Floats,
) -> None:
    """Add to ξ the integral of Q over each censoring martingale. Also fills in Cox's scores."""
    width, covariates = xi.shape[1], scores.shape[1]
    for s in range(strata.first_bin.size - 1):
        low, high = stratum_places(strata, s, places)
        for place in range(low, high):
            upcoming = _upcoming_bin(sample, strata, place)
            prefetch(rates, upcoming)
            prefetch(rates, upcoming + 1)
            i, begin = strata.members[place], strata.first_bin[s]
            for e in range(strata.first_episode[i], strata.first_episode[i + 1]):
                end, risk = index(strata.episode_end[e]), model.risk[e]
                for a in range(width):
                    xi[i, a] -= risk * (rates[end, _COMPENSATOR, a] - rates[begin, _COMPENSATOR, a])
                if covariates:
                    _add_exposure(scores[i], strata, model, e, (begin, end), -1.0)
                begin = end
            if not model.complete[sample.slot[i]]:
                b = sample.slot[i] >> 1
                for a in range(width):
                    xi[i, a] += rates[b, _RATE, a]
                for c in range(covariates):
                    last_episode = strata.first_episode[i + 1] - 1
                    scores[i, c] += strata.covariates[last_episode, c] - model.mean[b, c]
