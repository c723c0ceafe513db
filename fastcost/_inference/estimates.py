"""An estimate with its variance, influences and replicates, and the arithmetic on such.

A contrast, a ratio or a net benefit is a function of an estimator's own estimates. Its replicates
are that function of theirs, and its variance and influences follow from the function's slopes.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from .._results.rows import Row
from ..kernels.arrays import Floats
from .groups import Groups
from .influence import Influence
from .skew import Shape

_Own = TypeVar("_Own")
_Contrast = TypeVar("_Contrast")

#: Two values that differ by less than this share of their size differ only by rounding.
ROUNDING = 1e-12
#: What is left of a variance whose terms cancel, as a share of their size, is rounding.
CANCELLED = 1e-14


@dataclass(frozen=True, eq=False)
class Variation:
    """How one of an estimator's own estimates varies: in the data, then in any replicates."""

    variance: Floats
    influence: Influence | None = None  # for the data
    #: A paper's formula, unlike a sum of squared influences, can give a negative variance. It also
    #: takes groups to be independent.
    papers: bool = False
    covariances: dict["Variation", Floats] = field(default_factory=dict)

    def covariance(self, other: "Variation") -> Floats | float:
        if other is self:
            return self.variance
        if (known := self.covariances.get(other, other.covariances.get(self))) is not None:
            return known
        if self.papers or self.influence is None or other.influence is None:
            return 0.0
        return self.influence.covariance(other.influence)


@dataclass(frozen=True, eq=False)
class Estimates:
    """Of one quantity: from the data, and then from each replicate."""

    row: Row  # with its labels only
    values: Floats
    #: What it varies with, each with a slope. Empty where only replicates show its spread.
    terms: tuple[tuple[Floats | float, Variation], ...] = ()
    null: float | None = None  # the value that its p-value is for
    known_shape: Callable[[], Shape] | None = None  # where there is a quicker way to `shape`
    logarithmic: bool = False  # whether the terms are those of its logarithm
    exact: bool = False  # whether its values are costs that were seen, and so not rounded
    undefined: str = ""  # if it is: the warning, with {} for its name

    def varying(self, variance: Floats, shape: Callable[[], Shape] | None = None) -> "Estimates":
        """With a variance that is known, and independent of all others."""
        return replace(self, terms=((1.0, Variation(variance)),), known_shape=shape)

    @property
    def _papers(self) -> bool:
        return any(source.papers for _, source in self.terms)

    def _cross(self, other: "Estimates") -> Floats:
        pairs = itertools.product(self.terms, other.terms)
        return np.asarray(sum(a * b * one.covariance(two) for (a, one), (b, two) in pairs))

    @functools.cached_property
    def variance(self) -> Floats:
        """Exactly 0 where its terms cancel."""
        if not self.terms:
            return np.full(self.values.size, np.nan)
        with np.errstate(all="ignore"):
            variance = self._cross(self)
            size = sum(slope**2 * np.abs(source.variance) for slope, source in self.terms)
        left = np.abs(variance) if self._papers else variance
        return np.where((left < CANCELLED * size) | (size == 0), 0.0, variance)

    def covariance(self, other: "Estimates") -> Floats:
        if other is self:
            return self.variance
        if self._papers:
            return self._cross(other)
        return np.where((self.variance == 0) | (other.variance == 0), 0.0, self._cross(other))

    @functools.cached_property
    def influence(self) -> Influence | None:
        """For the data, if all that it varies with has influences."""
        parts = [
            float(np.ravel(slope)[0]) * source.influence
            for slope, source in self.terms
            if source.influence is not None
        ]
        return functools.reduce(operator.add, parts) if 0 < len(parts) == len(self.terms) else None

    def shape(self) -> Shape | None:
        """Of its influences."""
        if self.known_shape is not None:
            return self.known_shape()
        return None if self.influence is None else self.influence.shape()


def derived(row: Row, values: Floats, *slopes: tuple[Floats | float, Estimates]) -> Estimates:
    """A function of some estimates, from its values and its slope in each of them."""
    with np.errstate(all="ignore"):
        terms = [(slope * own, source) for slope, one in slopes for own, source in one.terms]
    return Estimates(row, values, tuple(terms))


def gap(one: Floats, other: Floats) -> Floats:
    """Exactly 0 where the two are equal but for rounding, which must not pass for significant."""
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(one - other) < ROUNDING * np.abs(other), 0.0, one - other)


def contrast_row(own: Row, reference: Row, kind: str) -> Row:
    return replace(own, estimand=f"{own.estimand}_{kind}", reference=reference.group)


def difference(own: Estimates, base: Estimates) -> Estimates:
    values = own.values - base.values if own.exact else gap(own.values, base.values)
    row = contrast_row(own.row, base.row, "difference")
    return replace(derived(row, values, (1.0, own), (-1.0, base)), null=0.0)


def ratio(own: Estimates, base: Estimates, undefined: str) -> Estimates:
    """A variance is that of its logarithm, for which both estimates must be above 0."""
    row = contrast_row(own.row, base.row, "ratio")
    with np.errstate(all="ignore"):
        values = own.values / base.values
    if not own.terms:
        if base.values[0] > 0:
            return Estimates(row, values, null=1.0)
        return Estimates(row, np.append(np.nan, values[1:]), undefined=undefined)
    if not (own.values[0] > 0 and base.values[0] > 0):
        return Estimates(row, np.full(values.size, np.nan), undefined=undefined)
    values[gap(own.values, base.values) == 0] = 1.0
    found = derived(row, values, (1 / own.values[0], own), (-1 / base.values[0], base))
    return replace(found, null=1.0, logarithmic=True)


def contrasts(
    groups: Groups, estimates: Sequence[_Own], *kinds: Callable[[_Own, _Own], _Contrast]
) -> list[_Contrast]:
    """Each group's estimate against the reference's, in each of these ways."""
    base = estimates[groups.reference]
    return [kind(estimates[index], base) for index in groups.compared for kind in kinds]
