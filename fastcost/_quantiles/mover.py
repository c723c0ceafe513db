"""Woodruff's interval for a quantile, and contrasts by recovering variances from two of them.

Zou and Donner's method of variance estimates recovery (docs/methods.md, "MOVER").
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._inference.estimates import ROUNDING
from .._results.rows import LEVEL_TOLERANCE
from ..kernels.arrays import Floats
from .inversion import ContrastLimits, Inverted, Pair, resolve

#: Halving a stretch of z this often leaves nothing of it in double precision.
_HALVINGS = 64
#: The steps of z at which a plot of the statistic is drawn, on each side of the estimate.
_PROFILE_STEPS = 200


@dataclass(frozen=True)
class Woodruff(Inverted):
    """A quantile for which every cost is tested with the σ at the estimate."""

    @functools.cached_property
    def sigma(self) -> float:
        return math.sqrt(self._variance)

    def _error(self, own: Floats | float) -> float:
        return self.sigma

    @functools.cached_property
    def _envelopes(self) -> tuple[Floats, Floats]:
        """Less the least survival so far, and less the greatest still to come. Both only rise."""
        survival = self.curve.survival
        return -np.minimum.accumulate(survival), -np.maximum.accumulate(survival[::-1])[::-1]

    def _ends(self, z: float) -> tuple[int, int]:
        """By bisection, since a test asks at many z."""
        so_far, to_come = self._envelopes
        margin = z * self.sigma + LEVEL_TOLERANCE
        lower = np.searchsorted(so_far, -(self.level + margin))
        upper = np.searchsorted(to_come, -(self.level - margin), side="right") - 1
        return int(lower), int(upper)

    def resolved(self, z: float, *, steps: bool = False) -> "Woodruff":
        """As `resolve` leaves it; itself if there is nothing to open."""
        [found] = resolve(self.curve, [self.target], z, steps=steps, kind=Woodruff)
        return self if found.curve is self.curve else Woodruff(found.curve, self.target)


def _combined(one: float, other: float, correlation: float) -> float:
    """√(a² + b² − 2ρab) of two distances to limits, either of which may be infinite."""
    if correlation == 0 or math.isinf(one + other):
        return math.hypot(one, other)
    return math.hypot(one - correlation * other, math.sqrt(1 - correlation**2) * other)


def _recovered(one: list[float], other: list[float], correlation: float) -> tuple[float, float]:
    """The limits of other − one, from the estimate and the two limits of each."""
    (t1, l1, u1), (t2, l2, u2) = one, other
    below, above = (
        _combined(t2 - l2, u1 - t1, correlation),
        _combined(u2 - t2, t1 - l1, correlation),
    )
    return t2 - t1 - below, t2 - t1 + above


def _above_zero(positive: list[float], zero: list[float], correlation: float) -> float:
    """A quantile of 0 has no logarithm. Its ratio's upper limit is the r at which the limit of
    zero − r × positive is 0, so that the ratio's test agrees with the difference's."""
    estimate, down, up = positive[0], positive[0] - positive[1], zero[2]
    if down >= estimate:
        return math.inf
    along = correlation * down
    return up / (along + math.sqrt(along**2 + estimate**2 - down**2))


def _logarithms(costs: list[float]) -> list[float]:
    return [math.log(cost) if cost > 0 else -math.inf for cost in costs]


@dataclass(frozen=True)
class RecoveredPair(Pair):
    reference: Woodruff
    other: Woodruff
    z: float  # of the result's own intervals
    correlation: float = 0.0  # of the two S at their estimates

    def limits(self, z: float) -> ContrastLimits:
        """Exact only where both curves are resolved at z."""
        one, other = ([own.estimate, *own.interval(z)] for own in (self.reference, self.other))
        least = self.other.target.least_cost  # and so the least ratio
        lower, upper = 0.0, math.inf
        if one[0] > 0 and other[0] > 0:
            logarithms = _recovered(_logarithms(one), _logarithms(other), self.correlation)
            lower, upper = np.exp(logarithms).tolist()
        elif one[0] > 0 == other[0]:
            upper = _above_zero(one, other, self.correlation)
        elif other[0] > 0 == one[0]:
            inverse = _above_zero(other, one, self.correlation)
            lower = 1 / inverse if inverse else math.inf
        return ContrastLimits((lower or least, upper), _recovered(one, other, self.correlation))

    def _resolved(self, z: float, *, steps: bool = False) -> "RecoveredPair":
        one, other = (own.resolved(z, steps=steps) for own in (self.reference, self.other))
        return replace(self, reference=one, other=other)

    def _bracket(self, holds: Callable[[ContrastLimits], bool]) -> tuple[float, float]:
        """The z on either side of where the limits, by the points known so far, begin to hold."""
        if holds(self.limits(0.0)):
            return 0.0, 0.0
        low, high = 0.0, 1 / min(self.reference.sigma, self.other.sigma)  # There all are open.
        if self.correlation > 0:  # Limits can then step inwards, and must not belie the p-value.
            low, high = (low, self.z) if holds(self.limits(self.z)) else (self.z, high)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            if holds(self.limits(middle)):
                high = middle
            else:
                low = middle
        return low, high

    def _statistic(self, holds: Callable[[ContrastLimits], bool]) -> float:
        """The least z² whose limits hold. Gaps are opened until both sides of it are exact."""
        pair = self
        while True:
            low, high = pair._bracket(holds)
            finer = pair._resolved(low)._resolved(high)
            if finer.reference is pair.reference and finer.other is pair.other:
                return high**2
            pair = finer

    def ratio_statistic(self, ratio: float) -> float:
        return self._statistic(lambda found: _within(ratio, found.ratio, ratio))

    def difference_statistic(self, difference: float) -> float:
        size = abs(self.reference.estimate) + abs(self.other.estimate)
        return self._statistic(lambda found: _within(difference, found.difference, size))

    def null_statistics(self) -> tuple[float, float]:
        return self.ratio_statistic(1.0), self.difference_statistic(0.0)

    def profile(self, z: float) -> tuple[Floats, Floats]:
        pair = self._resolved(z, steps=True)
        steps = np.linspace(0, z, _PROFILE_STEPS)
        lower, upper = np.transpose([pair.limits(step).ratio for step in steps])
        ratios, statistic = np.append(lower[::-1], upper), np.append(steps[::-1], steps) ** 2
        drawn = np.isfinite(ratios)
        return ratios[drawn], statistic[drawn]


def _within(value: float, limits: tuple[float, float], size: float) -> bool:
    """With room for rounding, so that a limit tests as inside its own interval."""
    return limits[0] - ROUNDING * size <= value <= limits[1] + ROUNDING * size
