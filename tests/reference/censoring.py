"""Kaplan–Meier for censoring, with events first."""

import numpy as np


def at_risk(time, complete, u):
    return (time > u) | ((time == u) & ~complete)


def uncensored(time, complete, t, before=False):
    """K(t), or K(t−)."""
    product = 1.0
    for u in np.unique(time[~complete]):
        if u < t or (u == t and not before):
            product *= 1 - np.sum((time == u) & ~complete) / at_risk(time, complete, u).sum()
    return product


def weights(time, complete):
    return np.array(
        [
            1 / uncensored(time, complete, t, True) if c else 0.0
            for t, c in zip(time, complete, strict=True)
        ]
    )


def variance_factors(time, complete):
    """Each censoring time that somebody outlives, and the Σ 1/K² of those censored at it."""
    for u in np.unique(time[~complete]):
        if (time > u).any():
            count, exposed = np.sum((time == u) & ~complete), at_risk(time, complete, u).sum()
            yield (
                u,
                count
                / (
                    uncensored(time, complete, u)
                    * uncensored(time, complete, u, True)
                    * (1 - 1 / exposed)
                ),
            )
