"""Confidence sets for a ratio of cost to effect: an interval, two rays, or the whole line."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from .intervals import percentile_positions


class RatioSet(NamedTuple):
    """Its fields are those of a row."""

    shape: str
    lower: float
    upper: float
    excluded_lower: float = math.nan
    excluded_upper: float = math.nan


_WHOLE_LINE = RatioSet("whole line", -math.inf, math.inf)


def _bounded(one: float, other: float) -> RatioSet:
    return RatioSet("bounded", min(one, other), max(one, other))


def _rays(one: float, other: float) -> RatioSet:
    """The limits stay infinite, so that nobody mistakes what is excluded for an interval."""
    return RatioSet("two rays", -math.inf, math.inf, min(one, other), max(one, other))


def fieller(cost: float, effect: float, spread: Floats, z: float) -> RatioSet:
    """The ratios r with (cost − r × effect)² ≤ z² Var(cost − r × effect): Chen (2012), 3.14.

    `spread` is the covariance matrix of the cost and the effect.
    """
    (cost_variance, covariance), (_, effect_variance) = spread.tolist()
    square = effect**2 - z * z * effect_variance
    linear = cost * effect - z * z * covariance
    constant = cost**2 - z * z * cost_variance
    # linear² − square × constant, with its large terms cancelled beforehand.
    crossed = effect**2 * cost_variance - 2 * cost * effect * covariance + cost**2 * effect_variance
    discriminant = z * z * (crossed - z * z * (cost_variance * effect_variance - covariance**2))
    if square == 0 and linear == 0:  # The effect is exactly zero.
        return _WHOLE_LINE if constant <= 0 else _rays(-math.inf, math.inf)
    if square <= 0 and discriminant <= 0:
        return _WHOLE_LINE
    outer = linear + math.copysign(math.sqrt(max(discriminant, 0.0)), linear)
    if square == 0:
        return _rays(constant / outer, math.copysign(math.inf, -linear))
    inner = constant / outer if outer else 0.0
    roots = (outer / square, inner)
    return _bounded(*roots) if square > 0 else _rays(*roots)


def by_angle(cost: Floats, effect: Floats, level: float) -> RatioSet:
    """The percentile set, with replicates ordered by their angle from the estimate, which is first.

    The order, and so the set, does not depend on the units of either axis.
    """
    defined = ~np.isnan(cost + effect)
    cost, effect = cost[defined], effect[defined]
    x, y = effect / (np.abs(effect).max() or 1), cost / (np.abs(cost).max() or 1)
    if x[0] == y[0] == 0:
        return _WHOLE_LINE
    kept = np.flatnonzero((x != 0) | (y != 0))[1:]  # A replicate at the origin has no angle.
    if kept.size < 2:
        return _WHOLE_LINE
    angle = np.arctan2(x[0] * y - y[0] * x, x[0] * x + y[0] * y)
    ends = kept[np.argsort(angle[kept])][percentile_positions(level, kept.size)]
    if angle[ends[1]] - angle[ends[0]] >= math.pi:
        return _WHOLE_LINE
    if not x[ends].any():
        return _rays(-math.inf, math.inf)
    side = math.copysign(1.0, x[ends].sum())
    slopes = [
        cost[i] / effect[i] if effect[i] else math.copysign(math.inf, side * cost[i]) for i in ends
    ]
    return _rays(*slopes) if x[ends[0]] * x[ends[1]] < 0 else _bounded(*slopes)
