"""The minimum of W over τ₁ (Zhao et al. 2012, equations 10 and 11), without visiting all pairs."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .jit import kernel


class Steps(NamedTuple):
    """Closed stretches of cost, in order, and z² = (S − (1 − q))²/σ² on each."""

    left: Floats
    right: Floats
    score: Floats


@kernel
def limits(
    one: Steps, one_order: Ints, other: Steps, other_order: Ints, critical: float
) -> tuple[float, float, float, float]:
    """The extremes of other/one and of other − one, over pairs of steps with W ≤ critical.

    The orders sort the steps by score. As the first group's score falls, more of the second
    group's steps come within reach, and only their running extremes matter.
    """
    low_ratio, high_ratio, low_gap, high_gap = np.inf, -np.inf, np.inf, -np.inf
    least, most, reached = np.inf, -np.inf, 0
    for j in one_order[::-1]:
        while reached < other_order.size:
            k = other_order[reached]
            if one.score[j] + other.score[k] > critical:
                break
            least, most = min(least, other.left[k]), max(most, other.right[k])
            reached += 1
        if reached == 0:
            continue
        left, right = one.left[j], one.right[j]
        low_gap, high_gap = min(low_gap, least - right), max(high_gap, most - left)
        if left < 0 or right <= 0:  # The denominator passes through zero.
            low_ratio, high_ratio = -np.inf, np.inf
            continue
        smallest = least / right if least >= 0 else least / left
        largest = most / left if most > 0 else most / right
        low_ratio, high_ratio = min(low_ratio, smallest), max(high_ratio, largest)
    return low_ratio, high_ratio, low_gap, high_gap


@kernel
def best_partner(one: Steps, other: Steps) -> Floats:
    """For each of one's steps, the least score among the other's steps that it touches."""
    best = np.empty(one.left.size)  # `np.full` would be more for a first command to compile.
    first = 0
    for j in range(one.left.size):
        while first < other.left.size and other.right[first] < one.left[j]:
            first += 1
        k, best[j] = first, np.inf
        while k < other.left.size and other.left[k] <= one.right[j]:
            best[j] = min(best[j], other.score[k])
            k += 1
    return best
