"""Round numbers in place of patients' own costs and times."""

import math
from dataclasses import replace

import numpy as np

from ..._results.rows import Row
from ...kernels.arrays import Floats

#: The significant digits of a quantile: far finer than its interval, and far coarser than a cent.
_DIGITS = 3
#: A ratio's limits have no more decimals than this, which is about as coarse as the quantiles.
_RATIO_PLACES = 2
#: Follow-up is cut into at most this many steps: enough for a curve's shape, too few for a day.
_MOST_TIME_STEPS = 25


def _places(value: float) -> int:
    """The decimal places that leave `_DIGITS` digits; below 0 for tens, hundreds and so on."""
    exponent = int(f"{value:.{_DIGITS - 1}e}".split("e")[1])
    return _DIGITS - 1 - exponent


def rounded(value: float, most_places: int | None = None) -> float:
    if not math.isfinite(value):
        return value
    places = _places(value)
    if most_places is not None:
        places = min(places, most_places)
    return round(float(value), places)


def _around(row: Row, estimate: float, most_places: int | None = None) -> Row:
    """The row with this estimate, and with the rest rounded."""
    lower, upper = row.lower, row.upper
    if math.isfinite(row.se) and math.isclose(row.estimate - lower, upper - row.estimate):
        # The middle of a symmetric interval would give the estimate's further digits.
        shift = estimate - row.estimate
        lower, upper = lower + shift, upper + shift
    lower, upper = rounded(lower, most_places), rounded(upper, most_places)
    se = rounded(row.se)
    return replace(row, estimate=estimate, se=se, lower=lower, upper=upper, replicates=None)


def rounded_quantile(row: Row) -> Row:
    return _around(row, rounded(row.estimate))


def rounded_contrast(row: Row, other: float, base: float) -> Row:
    """A ratio or a difference, worked out from the rounded quantiles so that it adds no digit."""
    if not math.isfinite(row.estimate):
        return _around(row, row.estimate)
    other, base = rounded(other), rounded(base)
    if row.kind.contrast == "ratio":
        return _around(row, rounded(other / base), _RATIO_PLACES)
    return _around(row, other - base, _places(max(abs(other), abs(base))))


def time_ladder(horizon: float) -> Floats:
    """Multiples of a round step, and the horizon. They owe nothing to the data."""
    least = horizon / _MOST_TIME_STEPS
    steps = 10.0 ** math.floor(math.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return np.append(step * np.arange(1, math.ceil(horizon / step)), horizon)


def cost_ladder(costs: Floats) -> Floats:
    """Zero, and every number of two significant digits in the powers of ten that the costs span."""
    sizes = np.abs(costs[costs != 0])
    if not sizes.size:
        return np.zeros(1)
    lowest, highest = np.floor(np.log10([sizes.min(), sizes.max()]))
    rungs = np.outer(10.0 ** np.arange(lowest - 1, highest), np.arange(10, 100)).ravel()
    return np.concatenate([-rungs[::-1], [0.0], rungs])
