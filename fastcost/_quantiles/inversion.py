"""Quantiles, their intervals and their contrasts, by inverting tests on cost survival curves.

Zhao et al. (2012), §2.3–2.5. Each search opens the gaps of a curve that could still change its
answer, and no others, so the answer is the one that the whole curve gives.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._results.rows import LEVEL_TOLERANCE, Row
from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.dispersion import Steps, best_partner, limits
from .partial import PartialCurve

#: A quantile has few subjects beyond it when n × min(q, 1 − q) is at most this. Outside the
#: extreme shares, where the curve's variance falls fastest, the larger number holds.
_FEW_BEYOND, _FEW_IF_EXTREME, _EXTREME_SHARE = 10, 20, 0.1
#: So that 100 × (1 − 0.9) is 10, and 1 − 0.9 is 0.1.
_SHARE_SLACK = 1e-9
#: Sampling never takes the variance at the estimate below this share of the binomial one. Many
#: subjects with one cost do, by carrying the curve far past 1 − q in a single step.
_COLLAPSED = 0.5
#: Relative room for rounding when steps are moved to the other group's scale: four units in the
#: last place, so that a limit tests as inside its own interval.
_SLACK = 2.0**-50
#: The plot of G has this many ratios, from at least this share of the estimate to at most this
#: multiple of it, since its interval may be unbounded.
_PROFILE_POINTS, _PROFILE_LEAST, _PROFILE_MOST = 400, 0.01, 6


def _first(flags: Flags) -> int:
    return int(flags.argmax()) if flags.any() else flags.size


def _last(flags: Flags) -> int:
    return flags.size - 1 - _first(flags[::-1])


class Target(NamedTuple):
    """A quantile that is sought (docs/methods.md, "Few subjects beyond a quantile")."""

    level: float  # 1 − q
    #: q(1 − q)/n, the variance of S at the true quantile had nobody been censored.
    binomial: float = 0.0
    #: Above 0 where so few subjects lie beyond it that the curve's own variance cannot be trusted.
    least_variance: float = 0.0
    least_cost: float = -np.inf  # that anyone could have
    #: On a weighted cohort, the variance of S at the estimate, in place of the curve's own.
    variance: float | None = None

    @classmethod
    def of(cls, q: float, size: float, effective_size: float, least_cost: float) -> "Target":
        """`effective_size` is what the censoring weights leave of `size`: (Σw)²/Σw²."""
        tail, spread = min(q, 1 - q) * (1 - _SHARE_SLACK), q * (1 - q)
        sparse, counted = size * tail <= _FEW_BEYOND, float(size)
        if tail <= _EXTREME_SHARE:
            sparse, counted = effective_size * tail <= _FEW_BEYOND, effective_size
        if min(q, 1 - q) < _EXTREME_SHARE * (1 - _SHARE_SLACK):
            sparse = sparse or size * tail <= _FEW_IF_EXTREME
        least_variance = spread / counted if sparse else 0.0
        return cls(1 - q, spread / size, least_variance, least_cost)

    @property
    def sparse(self) -> bool:
        return self.least_variance > 0


@dataclass(frozen=True)
class Inverted:
    """One quantile of one curve."""

    curve: PartialCurve
    target: Target

    @property
    def level(self) -> float:
        return self.target.level

    @property
    def position(self) -> int:
        return _first(self.curve.survival <= self.level + LEVEL_TOLERANCE)

    def _cost(self, position: int, after: bool = False) -> float:
        curve = self.curve
        index = curve.known[position] + after if position < curve.known.size else curve.grid.size
        return float(curve.grid[index]) if index < curve.grid.size else np.inf

    @property
    def estimate(self) -> float:
        """Infinite if the curve never falls that far."""
        return self._cost(self.position)

    def _error(self, own: Floats | float) -> Floats | float:
        """The σ with which a cost is tested, given that of the curve there."""
        return np.maximum(own, np.sqrt(self.target.least_variance))

    def _ends(self, z: float) -> tuple[int, int]:
        """The first point that is not surely below the quantile, and the last not surely above."""
        margin = z * self._error(np.sqrt(self.curve.variance))
        return (
            _first(self.curve.survival - margin <= self.level + LEVEL_TOLERANCE),
            _last(self.curve.survival + margin >= self.level - LEVEL_TOLERANCE),
        )

    def interval(self, z: float) -> tuple[float, float]:
        lower, upper = self._ends(z)
        highest = self._cost(max(upper, 0), after=upper >= 0)
        if 1 - z * self._error(0.0) <= self.level + LEVEL_TOLERANCE:
            return self.target.least_cost, highest  # Even S = 1, below all costs, is accepted.
        return self._cost(lower), highest

    def undecided(self, z: float) -> Flags:
        """The gaps that could hold the estimate or an end of the interval."""
        lowest, highest, widest = self.curve.bounds()
        margin = z * self._error(widest)
        lower, upper = self._ends(z)
        position = np.arange(lowest.size)
        return self.curve.gap & (
            ((position <= self.position) & (lowest <= self.level))
            | ((position <= lower) & (lowest - margin <= self.level))
            | ((position > upper) & (highest + margin >= self.level))
        )

    @property
    def variance(self) -> float:
        """Of S at the estimate."""
        if self.target.variance is not None:
            return self.target.variance
        return float(self.curve.variance[self.position])

    @property
    def _variance(self) -> float:
        """The same for scores."""
        variance, binomial = self.variance, self.target.binomial
        collapsed = variance < _COLLAPSED * binomial
        if self.target.variance is not None:  # A propensity model can rightly take it that low.
            survival, level = self.curve.survival[self.position], self.level
            collapsed &= survival * (1 - survival) < _COLLAPSED * level * (1 - level)
        if collapsed:
            variance = binomial
        return max(variance, self.target.least_variance)

    def _score(self, distance: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            score = distance**2 / self._variance
        return np.where(distance <= LEVEL_TOLERANCE, 0.0, score)

    def gap_scores(self) -> tuple[Floats, Floats]:
        """Per gap, the least and the greatest z² within it."""
        lowest, highest, _ = self.curve.bounds()
        below, above = lowest - self.level, self.level - highest
        return self._score(np.maximum(below, above)), self._score(-np.minimum(below, above))

    def steps(self, gap_score: Floats | None = None) -> tuple[Steps, Ints]:
        """The known steps, the estimate as a step of no width, and gaps if they are given scores.

        Also returns, for each of them, the known point that ends it if it is a gap, else −1.
        """
        curve = self.curve
        edges = np.append(curve.grid, np.inf)
        known, after = edges[curve.known], edges[curve.known + 1]
        score = self._score(np.abs(curve.survival - self.level))
        # Three places per known point, in order of cost: its gap, the estimate, its own step.
        left = np.column_stack([np.roll(after, 1), known, known])
        right = np.column_stack([known, known, after])
        in_gap = score if gap_score is None else gap_score
        scores = np.column_stack([in_gap, np.zeros(score.size), score])
        present = np.zeros(left.shape, bool)
        present[:, 0] = curve.gap & (gap_score is not None)
        if self.target.sparse:  # The first point has no gap; its place takes the step where S = 1.
            present[0, 0], left[0, 0] = True, self.target.least_cost
            scores[0, 0] = self._score(np.array([1 - self.level]))[0]
        present[self.position, 1] = present[:, 2] = True
        point, place = np.nonzero(present)
        gap_ends = np.where((place == 0) & (point > 0), point, -1)
        return Steps(left[present], right[present], scores[present]), gap_ends


def resolve(
    curve: PartialCurve,
    targets: Sequence[Target],
    z: float,
    *,
    steps: bool,
    kind: type[Inverted] = Inverted,
) -> list[Inverted]:
    """Open gaps until quantiles and intervals stand; with `steps`, also all steps within z."""
    while True:
        found = [kind(curve, target) for target in targets]
        if curve.source is None:
            return found
        gaps = np.zeros(curve.known.size, bool)
        for one in found:
            gaps |= one.undecided(z)
            if steps:
                gaps |= curve.gap & (one.gap_scores()[0] <= z * z)
        if not gaps.any():
            return found
        curve = curve.opened(gaps)


class ContrastLimits(NamedTuple):
    ratio: tuple[float, float]
    difference: tuple[float, float]


def _within(quantile: Inverted, critical: float) -> tuple[Steps, Ints]:
    """The steps, and those that score at most `critical`, from the best up."""
    steps, _ = quantile.steps()
    near = np.flatnonzero(steps.score <= critical)
    return steps, near[np.argsort(steps.score[near])]


def _moved(steps: Steps, ratio: float, difference: float) -> Steps:
    """Steps on the other group's scale."""
    if ratio == 1 and difference == 0:
        return steps
    left, right = ratio * steps.left, ratio * steps.right
    slack = _SLACK * (np.abs(np.nan_to_num(left, neginf=0)) + abs(difference))
    return Steps(
        left + difference - slack,
        right * (1 + np.sign(right) * _SLACK) + difference + slack,
        steps.score,
    )


def minimum_dispersion(
    one: Inverted, other: Inverted, ratio: float = 1.0, difference: float = 0.0
) -> float:
    """G: the least W over all τ, when the other group's quantile is ratio × τ + difference."""
    while True:
        (least, most), (other_least, other_most) = one.gap_scores(), other.gap_scores()
        mine, theirs = _moved(one.steps(most)[0], ratio, difference), other.steps(other_most)[0]
        ceiling = _least_sum(mine, theirs)
        if one.curve.source is None and other.curve.source is None:
            return ceiling
        (mine, my_gaps), (theirs, their_gaps) = one.steps(least), other.steps(other_least)
        mine = _moved(mine, ratio, difference)
        refined = (
            _refined(one, mine, my_gaps, theirs, ceiling),
            _refined(other, theirs, their_gaps, mine, ceiling),
        )
        if refined[0] is one and refined[1] is other:
            return ceiling
        one, other = refined


def _refined(
    quantile: Inverted, steps: Steps, gap_ends: Ints, partner: Steps, ceiling: float
) -> Inverted:
    """With the gaps opened in which W could be at most `ceiling`; itself if there are none."""
    floor = steps.score + best_partner(steps, partner)
    hopeful = np.zeros(quantile.curve.known.size, bool)
    hopeful[gap_ends[(gap_ends >= 0) & (floor <= ceiling) & (floor < np.inf)]] = True
    if not hopeful.any():
        return quantile
    return Inverted(quantile.curve.opened(hopeful), quantile.target)


def _least_sum(one: Steps, other: Steps) -> float:
    return float((one.score + best_partner(one, other)).min())


@dataclass(frozen=True)
class Pair:
    """Two groups' quantiles, compared by the search for the least W (Zhao et al. 2012, §2.4).

    Each statistic is χ² with one degree of freedom, if the stated value is true.
    """

    row: Row  # with its labels only
    reference: Inverted
    other: Inverted

    @property
    def has_difference(self) -> bool:
        return math.isfinite(self.reference.estimate + self.other.estimate)

    @property
    def has_ratio(self) -> bool:
        return self.has_difference and self.reference.estimate > 0

    def limits(self, z: float) -> ContrastLimits:
        """Of other/reference, and of other − reference."""
        found = limits(*_within(self.reference, z * z), *_within(self.other, z * z), z * z)
        return ContrastLimits(found[:2], found[2:])

    def ratio_statistic(self, ratio: float) -> float:
        return minimum_dispersion(self.reference, self.other, ratio=ratio)

    def difference_statistic(self, difference: float) -> float:
        return minimum_dispersion(self.reference, self.other, difference=difference)

    def null_statistics(self) -> tuple[float, float]:
        """For a ratio of 1 and a difference of 0, which are the same test."""
        statistic = self.difference_statistic(0.0)
        return statistic, statistic

    def profile(self, z: float) -> tuple[Floats, Floats]:
        """Ratios, and their statistics up to about z²."""
        [one], [other] = (
            resolve(own.curve, [own.target], z, steps=True) for own in (self.reference, self.other)
        )
        low, high = Pair(self.row, one, other).limits(z).ratio
        centre = max(other.estimate / one.estimate, 0.0) or 1.0
        low, high = (
            max(low, _PROFILE_LEAST * centre),
            min(max(high, centre), _PROFILE_MOST * centre),
        )
        ratios = np.linspace(low, high, _PROFILE_POINTS)
        mine, theirs = one.steps()[0], other.steps()[0]
        return ratios, np.array([_least_sum(_moved(mine, ratio, 0.0), theirs) for ratio in ratios])
