"""The simple weighted (SW) cost survival function: Zhao et al. (2012), equations 1 and 3."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints, Weights
from .censoring import Sample, Uncensored, fit_censoring, tally, variance_factor
from .jit import kernel, parallel, prange, share


class Ranked(NamedTuple):
    """A sample's totals in ascending order."""

    order: Ints
    total: Floats


@kernel
def survival_by_rank(sample: Sample, ranked: Ranked, weights: Weights, fit: Uncensored) -> Floats:
    """Equation 1. Entry j is the weighted share of the subjects from rank j upwards."""
    survival = np.zeros(weights.size + 1)
    for j in range(weights.size - 1, -1, -1):
        i = ranked.order[j]
        survival[j] = survival[j + 1] + weights[i] * fit.weight[sample.slot[i]]
    everyone = survival[0]  # n, but for rounding
    for j in range(weights.size):
        survival[j] /= everyone
    return survival


@kernel
def variance_by_rank(sample: Sample, ranked: Ranked, fit: Uncensored, survival: Floats) -> Floats:
    """Equation 3 at every rank, in O(n log m).

    Its sum over censoring times is Σ f·G − Σ f·G², where G is a sum of weights over later bins.
    The first part is a cumulative sum. In the second, two subjects meet at all times before the
    earlier one's bin, so a Fenwick tree over bins gives each newcomer's cross terms.
    """
    bins, size = fit.censored.size, ranked.order.size
    linear, square = np.zeros(bins + 1), np.zeros(bins + 1)
    for b in range(bins):
        linear[b + 1], square[b + 1] = linear[b], square[b]
        if fit.censored[b] > 0:
            mass = fit.beyond[b] * fit.inverse[b + 1]
            linear[b + 1] += variance_factor(fit, b, False) / mass
            square[b + 1] += variance_factor(fit, b, False) / (mass * mass)
    tree = np.zeros((bins + 1, 2))
    variance = np.zeros(size + 1)
    censoring_part, entered = 0.0, 0.0
    for j in range(size - 1, -1, -1):
        slot = sample.slot[ranked.order[j]]
        weight, b = fit.weight[slot], slot >> 1
        if weight > 0:
            earlier, met, node = 0.0, 0.0, b + 1
            while node:
                earlier += tree[node, 0]
                met += tree[node, 1]
                node &= node - 1
            met += (entered - earlier) * square[b]
            censoring_part += weight * (linear[b] - 2 * met - weight * square[b])
            entered += weight
            node = b + 1
            while node <= bins:
                tree[node, 0] += weight
                tree[node, 1] += weight * square[b]
                node += node & -node
        if survival[j] < 1:
            spread = survival[j] * (1 - survival[j])
            variance[j] = (spread + max(censoring_part, 0.0) / fit.size) / fit.size
    return variance


@kernel
def _replicates(
    sample: Sample, ranked: Ranked, at: Floats, invert: bool, weights: Weights, out: Floats
) -> None:
    for r in range(weights.shape[0]):
        fit = fit_censoring(sample, weights[r], tally(sample, weights[r]))
        survival = survival_by_rank(sample, ranked, weights[r], fit)
        for k in range(at.size):
            low, high = 0, ranked.total.size
            while low < high:
                middle = (low + high) >> 1
                too_low = survival[middle + 1] > at[k] if invert else ranked.total[middle] <= at[k]
                if too_low:
                    low = middle + 1
                else:
                    high = middle
            out[r, k] = ranked.total[low] if invert else survival[low]


@parallel
def replicate_sw(
    tasks: int,
    sample: Sample,
    ranked: Ranked,
    at: Floats,
    invert: bool,
    weights: Weights,
    out: Floats,
) -> None:
    """Per row of weights, S at each cost; with `invert`, the first cost at each level of S."""
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        _replicates(sample, ranked, at, invert, weights[low:high], out[low:high])
