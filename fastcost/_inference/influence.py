"""From subjects' influences on estimates to variances, whatever ties the subjects together.

Influences are summed within clusters, and a fitted propensity model adds to everyone's
(docs/methods.md, "Influence"). Arrays have a row for each estimate or replicate.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._design.propensity import Linearised
from .._design.weighting import Clusters, Weighting
from .._runtime.products import row_products
from ..kernels.arrays import Codes, Counts, Floats, Ints
from ..kernels.powers import power_sums
from ..kernels.weights import add_by_unit
from .skew import Powers, Shape, shape_of

#: A contrast of ratios takes a cost and an effect from each of two groups. To keep those of all
#: groups would take groups × subjects of memory.
_KEPT_PARTS = 4


@dataclass(frozen=True, eq=False)
class Part:
    """The influences of some subjects through their own weights, found when first needed."""

    rows: Ints
    values: Callable[[], Floats]


class Loadings(NamedTuple):
    """For curves, whose influences at all times are never held: what of them a variance needs."""

    unit: Codes
    values: Floats  # per subject: ∂ log weight/∂γ, then I⁻¹ × its unit's score
    spread: Floats  # the covariance of γ

    def variance(self, squares: Floats, loaded: Floats) -> Floats:
        """From the sums of the units' squares, and those of influences times `values`."""
        pull, shared = np.hsplit(loaded, 2)
        return np.maximum(squares + np.einsum("ta,ta->t", pull, 2 * shared + pull @ self.spread), 0)


class Units:
    """A cohort's independent units: its clusters, or else its subjects."""

    def __init__(
        self,
        clusters: Clusters | None = None,
        model: Linearised | None = None,
        copies: Counts | None = None,
    ) -> None:
        """`copies` are the units' multiplicities in replicates, where each copy is a unit."""
        self._clusters, self._model, self._copies = clusters, model, copies
        self._kept: dict[Part, Floats] = {}

    @classmethod
    def of(cls, weighting: Weighting | None) -> "Units":
        if weighting is None:
            return cls()
        model = weighting.propensity.linearised if weighting.propensity else None
        return cls(weighting.clusters, model)

    @property
    def design(self) -> tuple[Clusters | None, Linearised | None, Counts | None]:
        """As given, for `blockwise`, which never holds all the subjects' influences."""
        return self._clusters, self._model, self._copies

    @property
    def _shared(self) -> bool:
        """Whether a unit can bear on more than one group."""
        return self._clusters is not None or self._model is not None

    def _by_cluster(self, values: Floats, rows: Ints | slice) -> Floats:
        assert self._clusters is not None
        out = np.zeros((len(values), self._clusters.number))
        add_by_unit(self._clusters.codes[rows], np.ascontiguousarray(values), out)
        return out

    def influences(self, rows: Ints, own: Floats) -> Floats:
        """The units', from the `own` ones of the subjects at `rows`.

        Where no unit is shared between groups, only those subjects have columns.
        """
        if self._model is None:
            return self._by_unit(own, rows)
        everyones = np.zeros((len(own), self._model.model.group.size))
        everyones[:, rows] = own
        self._model.add_fit(everyones)
        return self._by_unit(everyones, slice(None))

    def sums(
        self, reaches: Sequence[Ints], own: Sequence[Floats], reference: int, scale: float
    ) -> Floats:
        """Of U², U³ and U⁴ for U over `scale`: for each group's estimate, and for its difference
        from the reference's. The axes are those two, the groups, the samples and the powers."""

        def powers(values: Floats) -> Floats:
            out = np.zeros((len(values), 3, 1))
            power_sums(np.ascontiguousarray(values)[:, :, None], 1 / scale, out)
            return out[:, :, 0]

        base, found = self.influences(reaches[reference], own[reference]), []
        for rows, values in zip(reaches, own, strict=True):
            mine = self.influences(rows, values)
            if self._shared or rows[0] == reaches[reference][0]:
                found.append((powers(mine), powers(mine - base)))
            else:
                found.append((powers(mine), powers(mine) + powers(-base)))
        return np.swapaxes(found, 0, 1)

    def prepare(self, influences: Iterable["Influence"]) -> None:
        """For the data. A fit's influence takes two readings of its terms, which a few share."""
        parts = list(dict.fromkeys(part for one in influences for _, part in one.terms))
        if self._model is None or len(parts) > _KEPT_PARTS:
            return
        everyones = np.zeros((len(parts), self._model.model.group.size))
        for own, part in zip(everyones, parts, strict=True):
            own[part.rows] = part.values()[0]
        self._model.add_fit(everyones)
        self._kept = dict(zip(parts, self._by_unit(everyones, slice(None))[:, None], strict=True))

    def _by_unit(self, own: Floats, whose: Ints | slice) -> Floats:
        if self._clusters is not None:
            own, whose = self._by_cluster(own, whose), slice(None)
        if self._copies is not None:
            own = own / np.sqrt(np.maximum(self._copies[:, whose], 1), dtype=np.float64)
        return own

    def block(self, part: Part) -> tuple[int, Floats]:
        """A part's influences, under a key that parts share just when they share their units."""
        if not self._shared and self._copies is None:
            return int(part.rows[0]), part.values()
        found = self._kept.pop(part, None)
        self._kept[part] = self.influences(part.rows, part.values()) if found is None else found
        if len(self._kept) > _KEPT_PARTS:
            del self._kept[next(iter(self._kept))]
        return 0 if self._shared else int(part.rows[0]), self._kept[part]

    def influence(self, rows: Ints, values: Callable[[], Floats]) -> "Influence":
        return Influence(self, ((1.0, Part(rows, values)),))

    @functools.cached_property
    def _model_influences(self) -> Floats:
        """Coefficients × units."""
        assert self._model is not None
        scores = self._model.scores()
        if self._clusters is not None:
            scores = self._by_cluster(scores, slice(None))
        return np.asarray(self._model.covariance[0] @ scores)

    def loadings(self, rows: Ints) -> Loadings:
        unit = rows.astype(np.int32) if self._clusters is None else self._clusters.codes[rows]
        if self._model is None:
            return Loadings(unit, np.zeros((rows.size, 0)), np.zeros((0, 0)))
        on_model = self._model_influences
        values = np.hstack([self._model.gradients(rows), on_model.T[unit]])
        return Loadings(unit, np.ascontiguousarray(values), on_model @ on_model.T)


@dataclass(frozen=True)
class Influence:
    """The units' influences on one estimate. They add and scale as the estimates do."""

    units: Units
    terms: tuple[tuple[float, Part], ...]

    def __add__(self, other: "Influence") -> "Influence":
        return Influence(self.units, self.terms + other.terms)

    def __rmul__(self, factor: float) -> "Influence":
        return Influence(self.units, tuple((factor * own, part) for own, part in self.terms))

    def __sub__(self, other: "Influence") -> "Influence":
        return self + -1.0 * other

    def _blocks(self) -> dict[int, Floats]:
        """Each is for other units."""
        blocks: dict[int, Floats] = {}
        for factor, part in self.terms:
            key, values = self.units.block(part)
            if factor != 1:
                values = factor * values
            blocks[key] = blocks[key] + values if key in blocks else values
        return blocks

    def covariance(self, other: "Influence") -> Floats | float:
        """For each sample."""
        mine = self._blocks()
        theirs = mine if other is self else other._blocks()
        return sum((row_products(mine[key], theirs[key]) for key in mine if key in theirs), 0.0)

    def variance(self) -> Floats:
        return np.asarray(self.covariance(self))

    def _joined(self) -> Floats:
        blocks = [block[0] for _, block in sorted(self._blocks().items())]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def shape(self) -> Shape:
        """For the data."""
        return shape_of(self._joined())

    def powers(self, other: "Influence") -> Powers:
        """For the data, with an estimate on the same groups."""
        return Powers.of(self._joined(), other._joined())
