"""Chen (2012), and the formulas that it shares with Bang and Zhao (2012)."""

import numpy as np

from .censoring import at_risk, uncensored, variance_factors, weights


def bang_tsiatis(time, complete, total):
    return np.mean(weights(time, complete) * total)


def zhao_tian(data):
    """Equation 2.4."""
    mean = bang_tsiatis(data.time, data.complete, data.total)
    for i in np.flatnonzero(~data.complete):
        u = data.time[i]
        average = data.costs(u)[at_risk(data.time, data.complete, u)].mean()
        mean += (data.total[i] - average) / uncensored(data.time, data.complete, u) / data.n
    return mean


def spread(one, other, weight):
    if not weight.any():
        return 0.0
    return np.average(
        (one - np.average(one, weights=weight)) * (other - np.average(other, weights=weight)),
        weights=weight,
    )


def covariance(data, one, other, one_at=None, other_at=None, risk=None):
    """The bilinear form of equation 3.5. `*_at` give an outcome so far, if its estimator is ZT.

    `risk` is the follow-up for another terminating event, as in §III.2.4.
    """
    weight = weights(data.time, data.complete)
    time, complete = risk or (data.time, data.complete)
    total = data.n * spread(one, other, weight)
    for u, factor in variance_factors(time, complete):
        later = weight * (time > u)
        term = spread(one, other, later)
        if one_at:
            term -= spread(one_at(u), other, later)
        if other_at:
            term -= spread(one, other_at(u), later)
        if one_at and other_at:
            term += spread(one_at(u), other_at(u), at_risk(time, complete, u))
        total += factor * term
    return total / data.n**2


def hcost(data):
    """BT and ZT with their variances, as printed, with tied deaths at risk of censoring."""
    time, complete, total, n = data.time, data.complete, data.total, data.n

    def product_limit(happens, t):
        return np.prod(
            [
                1 - np.sum(happens & (time == u)) / np.sum(time >= u)
                for u in np.unique(time[time <= t])
            ]
        )

    weight = complete / np.array([product_limit(~complete, t) for t in time])
    simple = np.mean(weight * total)
    improved, simple_variance, gain = simple, np.sum(weight * (total - simple) ** 2), 0.0
    for i in np.flatnonzero(~complete):
        u, so_far = time[i], data.costs(time[i])
        mean = (time >= u) * weight / (n * product_limit(complete, u))
        k = product_limit(~complete, u)
        improved += (total[i] - so_far[time >= u].mean()) / k / n
        simple_variance += (mean @ total**2 - (mean @ total) ** 2) / k**2
        gain += (
            so_far[time >= u].var()
            - 2 * (mean @ (total * so_far) - (mean @ total) * (mean @ so_far))
        ) / k**2
    return simple, simple_variance / n**2, improved, (simple_variance + gain) / n**2


def replaced(data, improved):
    """Equations 2.2 and 2.5."""
    cost = data.total.copy()
    for i in sorted(np.flatnonzero(~data.complete), key=lambda i: -data.time[i]):
        so_far = data.costs(data.time[i]) * improved
        cost[i] = so_far[i] + (cost - so_far)[data.time > data.time[i]].mean()
    return cost


def redistributed(data, i):
    """The weights that a censored subject hands to the right, step by step (Figure 2)."""
    weight = np.eye(data.n)[i]
    for j in sorted(np.flatnonzero(~data.complete), key=lambda j: data.time[j]):
        later = data.time > data.time[j]
        weight[later] += weight[j] / later.sum()
        weight[j] = 0
    return weight


def redistribution(data, improved):
    """Every cost and its share under equation 2.10 or, if improved, 2.13."""
    costs, shares = [data.total[data.complete]], [np.ones(data.complete.sum())]
    for i in np.flatnonzero(~data.complete):
        weight = redistributed(data, i)
        cost = data.total[i] + (data.total - data.costs(data.time[i])) if improved else data.total
        costs.append(cost[weight > 0])
        shares.append(weight[weight > 0])
    return np.concatenate(costs), np.concatenate(shares) / data.n
