"""Summaries of many runs, each with its Monte Carlo standard error."""

import numpy as np


def mean(values):
    return values.mean(), values.std(ddof=1) / np.sqrt(values.size)


def covariance(one, other):
    value, error = mean((one - one.mean()) * (other - other.mean()))
    return value * one.size / (one.size - 1), error


def sd(values):
    variance, error = covariance(values, values)
    return np.sqrt(variance), error / (2 * np.sqrt(variance))


def median(values):
    """Its error comes from the order statistics two binomial errors to either side."""
    step = 0.5 / np.sqrt(values.size)
    low, middle, high = np.quantile(values, [0.5 - 2 * step, 0.5, 0.5 + 2 * step], method="nearest")
    return middle, (high - low) / 4


def interval(lower, upper, truth):
    """An interval that could not be computed misses, and is infinitely long."""
    length = np.where(np.isnan(upper - lower), np.inf, upper - lower)
    return {"coverage": mean(1.0 * ((lower <= truth) & (truth <= upper))), "length": median(length)}
