"""Variances and covariances of the mean estimators: Chen (2012), equation 3.5 and §III.2.4.

Each bracket of those formulas is a weighted covariance among the subjects beyond a censoring time.
All are computed centred (docs/methods.md, "Means").
"""

import numpy as np

from .arrays import Counts, Floats
from .censoring import Sample, Uncensored, fit_censoring, tally, variance_factor
from .history import Histories
from .jit import inline, kernel, parallel, prange, share
from .level_sums import PARTNERED, PLAIN, SQUARED, WEIGHTED, level_sums

#: Columns of the weighted sums per bin: of 1, of each centred outcome, and of their product.
_MASS, _OWN, _PARTNER, _PRODUCT = range(4)


@kernel
def _hcost_excess(sample: Sample, counts: Counts, fit: Uncensored) -> Floats:
    """hcost divides sums of weights by n·S(u), not by their total. This is the ratio."""
    excess = np.ones(fit.censored.size)
    if sample.hcost:
        outliving, inverse = fit.beyond.copy(), 1.0  # 1/K with events first
        for i in sample.tied:
            outliving[(sample.slot[i] >> 1) - 1] -= counts[i]
        for b in range(excess.size):
            if fit.censored[b] > 0:
                inverse *= (outliving[b] + fit.censored[b]) / outliving[b]
                excess[b] = fit.beyond[b] * fit.inverse[b + 1] / (outliving[b] * inverse)
    return excess


@inline
def _bracket(
    product: float, one: float, other: float, centres: tuple[float, float], excess: float
) -> float:
    """G(AB) − G(A)G(B), from the weighted means of AB, A and B about their centres."""
    means = (one + centres[0]) * (other + centres[1])
    return excess * (product - one * other + (1 - excess) * means)


@kernel
def _covariance(
    weighting: Sample,
    risk: Sample,
    histories: Histories,
    one: Floats,
    other: Floats,
    same: bool,
    counts: Counts,
) -> float:
    """The covariance of the mean of `one` with the BT mean of `other`, or with itself if `same`.

    The mean of `one` is ZT if there are `histories` of it, else BT.
    Subjects are weighted by `weighting`'s K. The sum runs over the censoring times of `risk`, which
    is another sample only when `other` ends at another event.
    """
    fit = fit_censoring(weighting, counts, tally(weighting, counts))
    weight = np.empty(counts.size)
    one_mean, other_mean = 0.0, 0.0
    for i in range(counts.size):
        weight[i] = counts[i] * fit.weight[weighting.slot[i]]
        one_mean += weight[i] * one[i]
        other_mean += weight[i] * other[i]
    centres = (one_mean / fit.size, other_mean / fit.size)
    if not same:
        fit = fit_censoring(risk, counts, tally(risk, counts))
    bins = fit.censored.size
    partner = np.empty(counts.size)
    sums = np.zeros((bins, 4))
    for i in range(counts.size):
        b, own = risk.slot[i] >> 1, one[i] - centres[0]
        partner[i] = other[i] - centres[1]
        sums[b, _MASS] += weight[i]
        sums[b, _OWN] += weight[i] * own
        sums[b, _PARTNER] += weight[i] * partner[i]
        sums[b, _PRODUCT] += weight[i] * own * partner[i]
    levels = np.zeros((0, 4))
    if histories.offsets.size:
        levels = level_sums(risk, histories, centres[0], counts, weight, partner)
    excess = _hcost_excess(risk, counts, fit)
    total = 0.0
    for b in range(bins - 2, -1, -1):
        mass = sums[b + 1, _MASS]
        if fit.censored[b] > 0 and mass > 0:
            partner_mean = sums[b + 1, _PARTNER] / mass
            product_mean, own_mean = sums[b + 1, _PRODUCT] / mass, sums[b + 1, _OWN] / mass
            term = _bracket(product_mean, own_mean, partner_mean, centres, excess[b])
            if levels.size:
                partnered, so_far = levels[b, PARTNERED] / mass, levels[b, WEIGHTED] / mass
                # A variance has this cross term twice, and a covariance once.
                term -= (1 + same) * _bracket(partnered, so_far, partner_mean, centres, excess[b])
                if same:
                    at_risk = fit.beyond[b] + fit.censored[b]
                    term += levels[b, SQUARED] / at_risk - (levels[b, PLAIN] / at_risk) ** 2
            total += variance_factor(fit, b, risk.hcost) * term
        for column in range(4):
            sums[b, column] += sums[b + 1, column]
    total += sums[0, _PRODUCT] - sums[0, _OWN] * sums[0, _PARTNER] / sums[0, _MASS]
    return total / fit.size**2


@kernel
def _covariances(
    weighting: Sample,
    risk: Sample,
    histories: Histories,
    one: Floats,
    other: Floats,
    same: bool,
    counts: Counts,
    out: Floats,
) -> None:
    for r in range(counts.shape[0]):
        out[r] = _covariance(weighting, risk, histories, one, other, same, counts[r])


@parallel
def covariances(
    tasks: int,
    weighting: Sample,
    risk: Sample,
    histories: Histories,
    one: Floats,
    other: Floats,
    same: bool,
    counts: Counts,
    out: Floats,
) -> None:
    for task in prange(tasks):
        low, high = share(task, tasks, counts.shape[0])
        _covariances(weighting, risk, histories, one, other, same, counts[low:high], out[low:high])
