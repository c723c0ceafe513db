"""Woodruff's interval, and Zou and Donner's contrasts, read off whole curves."""

import numpy as np
from scipy.optimize import brentq

from .zhao2012 import variance_at_estimate


def sigma(cost, survival, se, q, sizes, least):
    return np.sqrt(variance_at_estimate(survival, se, q, sizes))


def woodruff(curve, z):
    """`curve` holds the arguments of `sigma`."""
    cost, survival, _, q, _, least = curve
    margin = z * sigma(*curve) + 1e-10
    edges, survival = np.array([least, *cost, np.inf]), np.append(1, survival)
    return np.array(
        [
            edges[np.flatnonzero(survival <= 1 - q + 1e-10)[0]],
            edges[np.flatnonzero(survival <= 1 - q + margin)[0]],
            edges[np.flatnonzero(survival >= 1 - q - margin)[-1] + 1],
        ]
    )


def recovered(one, other, rho):
    def margin(a, b):
        return np.sqrt(a**2 + b**2 - 2 * rho * a * b) if np.isfinite(a + b) else np.inf

    (t1, l1, u1), (t2, l2, u2) = one, other
    return t2 - t1 + np.array([-margin(t2 - l2, u1 - t1), margin(u2 - t2, t1 - l1)])


def difference(one, other, z, rho=0):
    return recovered(woodruff(one, z), woodruff(other, z), rho)


def ratio(one, other, z, rho=0):
    limits, least = [woodruff(one, z), woodruff(other, z)], one[-1]
    if limits[1][0] == 0 < limits[0][0] and limits[0][1] > 0:

        def reach(r):
            return recovered(r * limits[0][[0, 1, 1]], limits[1], rho)[1]

        top = limits[1][2] / limits[0][1] * 1e3
        return np.array([least, brentq(reach, 0, top, xtol=1e-14) if 0 < top < np.inf else top])
    if limits[1][0] <= 0:
        return np.array([least, np.inf])
    with np.errstate(divide="ignore"):
        lower, upper = np.exp(recovered(*np.log(np.maximum(limits, 0)), rho))
    return np.array([lower if lower > 0 else least, upper])


def least_z(contrast, one, other, value):
    """The limits move only where a margin reaches a step, so all those z are tried in turn."""
    reaches = [abs(np.append(c[1], 1) - (1 - c[3])) / sigma(*c) for c in (one, other)]
    for z in np.unique(np.concatenate([[0], *reaches])):
        lower, upper = contrast(one, other, z)
        if lower - 1e-7 <= value <= upper + 1e-7:
            return z
