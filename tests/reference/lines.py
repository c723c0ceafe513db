"""Quantile regression as a linear program, the two parts as two GLMs, and the share of a top."""

import numpy as np
from scipy.optimize import linprog
from scipy.stats import norm

from .weighted import newton


def objective(z, y, v, q, beta):
    residuals = y - z @ beta
    return v @ (residuals * (q - (residuals < 0)))


def line(z, y, v, q):
    """The multipliers of the dual program."""
    z, y, v = z[v > 0], y[v > 0], v[v > 0] / v.max()
    found = linprog(-y, A_eq=z.T, b_eq=(1 - q) * v @ z, bounds=np.column_stack([0 * v, v]))
    return -found.eqlin.marginals


def density(z, y, v, q):
    size, x = v.sum() ** 2 / (v @ v), norm.ppf(q)
    h = size ** (-1 / 3) * norm.ppf(0.975) ** (2 / 3)
    h *= (1.5 * norm.pdf(x) ** 2 / (2 * x**2 + 1)) ** (1 / 3)
    rise = z @ (line(z, y, v, q + h) - line(z, y, v, q - h))
    return np.where(rise > 1e-6, 2 * h / np.maximum(rise, 1e-6), 0)


def two_parts(z, y, v):
    """Under the Poisson family. `v` may be a stack of complex weights."""

    def fit(outcome, weights, mean, slope, start):
        def score_and_information(beta):
            fitted = mean(beta @ z.T)
            return (weights * (outcome - fitted)) @ z, (
                z.T * (weights * slope(fitted))[..., None, :]
            ) @ z

        return newton(score_and_information, start + np.zeros((*v.shape[:-1], 1)))

    start = np.eye(z.shape[1])[0]
    of_any = fit(y > 0, v, lambda x: 1 / (1 + np.exp(-x)), lambda p: p * (1 - p), 0 * start)
    of_size = fit(y, v * (y > 0), np.exp, lambda mean: mean, np.log(y[y > 0].mean()) * start)
    return np.concatenate([of_any, of_size], axis=-1)


def cut(total, v, top):
    return min(x for x in total[v > 0] if v[total > x].sum() <= (top + 1e-10) * v.sum())


def top_share(total, v, top, at):
    return (v @ np.maximum(total - at, 0) + top * at * v.sum(axis=-1)) / (v @ total)
