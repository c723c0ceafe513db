"""The study's design: sampling weights, clusters, and a model that balances groups."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError
from .._results.about import Note
from .._results.format import label
from ..kernels.arrays import Codes, Floats, Ints
from ..kernels.jit import launch
from ..kernels.weights import make_whole
from .differences import (
    Differences,
    WeightSums,
    differences,
    imbalance_notes,
    separated_notes,
    sums_of_weights,
    uneven_notes,
)
from .propensity import Balancing, Propensity


def whole_weights(weights: Floats, rows: Ints) -> Floats:
    """For each row of a cohort's weights, those of some subjects, as the kernels take them."""
    out = np.empty((len(weights), rows.size))
    launch(make_whole, out.size if len(out) > 1 else 0, weights, rows, out)
    return out


class Sampling(NamedTuple):
    name: str  # of the column that they came from
    weights: Floats  # finite, and not negative


class Clusters(NamedTuple):
    name: str
    codes: Codes  # from 0, in the order of their first subjects, and none unused

    @property
    def number(self) -> int:
        return int(self.codes.max()) + 1

    def take(self, rows: Ints) -> "Clusters":
        return Clusters(self.name, pd.factorize(self.codes[rows])[0].astype(np.int32))


@dataclass(frozen=True, eq=False)
class Weighting:
    """The fields are what was given, for each subject. All else is worked out from them."""

    size: int
    sampling: Sampling | None = None
    clusters: Clusters | None = None
    balancing: Balancing | None = None

    def take(self, rows: Ints) -> "Weighting":
        sampling = self.sampling and self.sampling._replace(weights=self.sampling.weights[rows])
        clusters = self.clusters and self.clusters.take(rows)
        return Weighting(
            rows.size, sampling, clusters, self.balancing and self.balancing.take(rows)
        )

    @functools.cached_property
    def kept(self) -> Ints | None:
        """The rows of those with a weight above 0; None if that is everyone."""
        if self.sampling is None or self.sampling.weights.all():
            return None
        rows = np.flatnonzero(self.sampling.weights)
        if not rows.size:
            raise DataError(
                "Every subject's weight in {name!r} is 0, which leaves nobody. Name another "
                "column.",
                name=self.sampling.name,
            )
        return rows

    @property
    def positive(self) -> "Weighting":
        """For the subjects who are kept. Only that one has the properties below."""
        return self if self.kept is None else self._of_kept

    @functools.cached_property
    def _of_kept(self) -> "Weighting":
        assert self.kept is not None
        return self.take(self.kept)

    @functools.cached_property
    def base(self) -> Floats:
        """The sampling weights, scaled by a power of two so that no sum of them overflows."""
        if self.sampling is None:
            return np.ones(self.size)
        return np.ldexp(self.sampling.weights, -math.frexp(self.sampling.weights.max())[1])

    @functools.cached_property
    def propensity(self) -> Propensity | None:
        return Propensity.fit(self.balancing, self.base) if self.balancing else None

    @property
    def weights(self) -> Floats:
        return self.base if self.propensity is None else self.propensity.weights

    @functools.cached_property
    def _sums(self) -> WeightSums:
        assert self.balancing is not None and self.propensity is not None
        return sums_of_weights(self.balancing, self.propensity, self.base)

    @functools.cached_property
    def differences(self) -> Differences:
        assert self.balancing is not None and self.propensity is not None
        return differences(self.balancing, self.propensity, self.base, self._sums)

    @functools.cached_property
    def notes(self) -> list[Note]:
        """Of poor overlap. Every result repeats them."""
        if self.balancing is None or self.propensity is None:
            return []
        uneven = uneven_notes(self.balancing, self._sums)
        imbalance = imbalance_notes(self.balancing, self.differences)
        return separated_notes(self.propensity.separating) + uneven + imbalance

    def describe(self) -> str:
        """For a title."""
        parts = []
        if self.sampling:
            parts.append(f"weighted by {label(self.sampling.name)}")
        if self.balancing:
            parts.append(self.balancing.describe())
        elif self.sampling:
            parts[0] += ", to the population that those weights stand for"
        else:
            parts.append("equal weights")
        if self.clusters:
            parts.append(f"clustered by {label(self.clusters.name)}")
        return "; ".join(parts)
