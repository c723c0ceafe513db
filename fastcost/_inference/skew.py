"""Intervals that allow for skewness, by Hall's (1992) transformation (docs/methods.md, "Skew")."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._runtime.products import gram, times
from ..kernels.arrays import Floats
from ..kernels.jit import each
from ..kernels.powers import power_sums

#: Two estimates' influences are multiplied this many at a time, so that the products stay in cache.
_BLOCK = 32_768
#: Mixes of influences are made this many at a time: 2 MB, so threads seldom wait for Python's lock.
_MIXED_AT_ONCE = 1 << 18
#: Sums that run side by side, in vector registers.
_LANES = 64


class Shape(NamedTuple):
    """Of the influences U on one estimate or, as arrays, on several."""

    se: Any  # s = √ΣU²
    skewness: Any  # ΣU³/s³
    support: Any  # s⁴/ΣU⁴: the number of units on whom the standard error rests

    def at(self, position: int) -> "Shape":
        return Shape(*(float(values[position]) for values in self))


def from_sums(scale: Any, squares: Any, cubes: Any, fourths: Any) -> Shape:
    """From the sums of powers of U/scale. Without any spread, nothing is skewed or few."""
    spread = np.asarray((squares > 0) & (fourths > 0))
    squares = np.where(spread, squares, 1.0)
    support = np.where(spread, squares**2 / np.where(spread, fourths, 1.0), np.inf)
    skewness = np.where(spread, cubes / squares**1.5, 0.0)
    return Shape(scale * np.sqrt(squares) * spread, skewness, support)


def _norm(influences: Floats) -> float:
    """Or 1 in place of 0. Dividing by it keeps fourth powers from overflowing."""
    return math.sqrt(np.einsum("u,u", influences, influences)) or 1.0


def _column_sums(values: Floats, factor: float) -> Floats:
    out = np.zeros((1, 3, values.shape[1]))
    power_sums(np.require(values[None], requirements=["C", "W"]), factor, out)
    return np.asarray(out[0])


def _power_sums(influences: Floats, factor: float) -> Floats:
    """Powers × estimates, from units × estimates. Several units share a row of lanes."""
    units, estimates = influences.shape
    abreast = max(_LANES // estimates, 1)
    whole = units - units % abreast
    lanes = _column_sums(influences[:whole].reshape(-1, abreast * estimates), factor)
    rest = _column_sums(influences[whole:], factor)
    return np.asarray(lanes.reshape(3, abreast, estimates).sum(axis=1) + rest)


def shape_of(influences: Floats) -> Shape:
    scale = _norm(influences)
    sums = _power_sums(influences[:, None], 1 / scale)[:, 0]
    return Shape(*map(float, from_sums(scale, *sums)))


def shapes_of(combinations: Floats, influences: Floats, se: Floats) -> Shape:
    """For each row of `combinations` @ `influences`, whose standard errors are about `se`."""
    scale = np.where(se > 0, se, 1.0)
    mixing, step = combinations.T / scale, max(_MIXED_AT_ONCE // len(combinations), 1)

    def of_block(low: int) -> Floats:
        return _power_sums(times(influences.T[low : low + step], mixing, alone=True), 1.0)

    starts, work = range(0, influences.shape[1], step), len(combinations) * influences.size
    return from_sums(scale, *np.asarray(sum(each(of_block, starts, work))))


class Powers(NamedTuple):
    """Sums of the products of two estimates' influences, for the shape of any mix of the two."""

    scales: tuple[float, float]
    products: Floats  # of each pair among U, V, U², UV and V²

    @classmethod
    def of(cls, one: Floats, other: Floats) -> "Powers":
        scales, products = (_norm(one), _norm(other)), np.zeros((5, 5))
        for low in range(0, one.size, _BLOCK):
            u, v = one[low : low + _BLOCK] / scales[0], other[low : low + _BLOCK] / scales[1]
            terms = np.array([u, v, u * u, u * v, v * v])
            products += gram(terms.T, alone=True)
        return cls(scales, products)

    def shape(self, one: float, other: float) -> Shape:
        """Of one × the first estimate + other × the second."""
        a, b = one * self.scales[0], other * self.scales[1]
        scale = math.hypot(a, b)
        a, b = a / scale, b / scale
        mix, square = np.array([a, b, 0, 0, 0]), np.array([0, 0, a * a, 2 * a * b, b * b])
        pairs = ((mix, mix), (mix, square), (square, square))
        sums = (left @ self.products @ right for left, right in pairs)
        return Shape(*map(float, from_sums(scale, *sums)))


def _bent(t: Any, skewness: Any) -> Any:
    """Hall's h(t) = 3(∛(1 + g(t − g/6)) − 1)/g, in a form that holds at g = 0 too."""
    shifted = t - skewness / 6
    root = np.cbrt(1 + skewness * shifted)
    return 3 * shifted / (root * root + root + 1)


def skew_limits(estimate: Any, normal_margin: Any, shape: Shape, level: float) -> tuple[Any, Any]:
    """Each is at least as far out as the normal limit."""
    from scipy.special import stdtrit

    t = -stdtrit(2 * shape.support, (1 - level) / 2)
    below, above = shape.se * _bent(t, shape.skewness), -shape.se * _bent(-t, shape.skewness)
    return estimate - np.maximum(below, normal_margin), estimate + np.maximum(above, normal_margin)


def skew_p_value(distance: float, shape: Shape) -> float:
    """The level at which Hall's limits reach a value `distance` below the estimate."""
    from scipy.special import stdtr

    if shape.se == 0:
        return float(distance == 0)
    x, g = distance / shape.se, shape.skewness
    t = x + g * x * x / 3 + g * g * x * x * x / 27 + g / 6
    return min(1.0, 2 * float(stdtr(2 * shape.support, -t if x > 0 else t)))
