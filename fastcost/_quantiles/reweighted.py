"""SW and EF under follow-up weights that come from a model."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._censoring.reweighted import Reweighted
from .._inference.bootstrap import Statistic
from ..kernels.arrays import Floats, Ints, Weights
from ..kernels.efficient import HIGHEST, LOWEST, SURVIVAL, WIDEST
from ..kernels.history import Histories
from .distributions import Distribution, Survival, all_levels
from .inversion import Target
from .partial import PartialCurve

#: The costs at which one pass over the histories works out the curve. A jump passes any number of
#: them at once, and their table stays in the cache; a ramp takes a search for each.
_RUNGS, _RUNGS_WITH_RAMPS = 2048, 96
#: The first pass has at most this many, since each knot is looked up among them.
_FIRST_RUNGS = 256


@dataclass(frozen=True)
class Completed(Distribution):
    """The share of the complete subjects' final weights that is above each value of `total`."""

    censoring: Reweighted

    @functools.cached_property
    def _order(self) -> Ints:
        return np.argsort(self.total, kind="stable")

    def _by_rank(self, final: Floats) -> Floats:
        """For each row of final weights, the share from each rank upwards, and then 0."""
        above = np.zeros((len(final), final.shape[1] + 1))
        np.cumsum(final[:, self._order[::-1]], axis=1, out=above[:, -2::-1])
        with np.errstate(invalid="ignore"):
            return np.asarray(above / above[:, :1])

    def whole(self) -> Survival:
        final, total = self.censoring.weights, self.total[self._order]
        ranks = np.flatnonzero(final[self._order])
        ranks = ranks[np.append(total[ranks[1:]] > total[ranks[:-1]], True)]
        survival = self._by_rank(final[None])[0, ranks + 1]
        return Survival(total[ranks], survival, np.zeros(ranks.size))

    def influences(self, costs: Floats, block: int) -> Iterator[Floats]:
        survival, weights = self.curve(costs).survival, self.censoring.own_weights[None]
        for low in range(0, costs.size, block):
            some = slice(low, low + block)
            deviations = (self.total[:, None] > costs[some]) - survival[some]
            yield self.censoring.influences_of_complete(deviations[None], weights)[0].T

    def _replicates(self, at: Floats, invert: bool, weights: Weights) -> Floats:
        survival = self._by_rank(self.censoring.final_weights(weights))
        total = self.total[self._order]
        if not invert:
            return survival[:, np.searchsorted(total, at, side="right")]
        ranks = np.column_stack([(survival[:, 1:] <= level).argmax(axis=1) for level in at])
        return np.where(np.isnan(survival[:, :1]), np.nan, total[ranks])

    def statistic(self, at: Floats, *, invert: bool = False) -> Statistic:
        return functools.partial(self._replicates, at, invert)


@dataclass(frozen=True)
class Passing(Distribution):
    """Each subject whose cost passes a value counts with its follow-up weight at that moment."""

    censoring: Reweighted
    histories: Histories

    @functools.cached_property
    def _grid(self) -> Floats:
        return np.unique(self.total)

    @property
    def quick_steps(self) -> bool:
        return not self.histories.ramps

    def _survival(self, costs: Floats, weights: Weights) -> Floats:
        return self.censoring.survey(self.histories, costs, weights)[:, :, 0]

    def curve(self, at: Floats | str | None) -> Survival:
        if isinstance(at, str):
            at = all_levels(self.histories, self.censoring.binned(), self.total)
        costs = self._grid if at is None else at
        survival = self._survival(costs, self.censoring.own_weights[None])[0]
        return Survival(costs, survival, np.zeros(costs.size))

    def _surveyed(self, points: Ints) -> Floats:
        """The rows of a `PartialCurve` at some points of the grid."""
        weights = self.censoring.own_weights[None]
        [surveyed] = self.censoring.survey(self.histories, self._grid[points], weights)
        survival, rise, fall = surveyed.T
        values = np.zeros((points.size, WIDEST + 1))
        values[:, SURVIVAL] = survival
        values[:, LOWEST], values[:, HIGHEST] = survival - rise, survival + fall
        return values

    @property
    def _most_rungs(self) -> int:
        return _RUNGS_WITH_RAMPS if self.histories.ramps else _RUNGS

    def _first_points(self) -> Ints:
        size = self._grid.size
        count = size if size <= self._most_rungs else min(self._most_rungs, _FIRST_RUNGS)
        return np.linspace(0, size - 1, count).round().astype(np.int64)

    def _opened(self, begins: Ints, ends: Ints) -> tuple[Ints, Floats]:
        parts = max(self._most_rungs // ends.size, 2)
        cuts = begins[:, None] + (ends - begins)[:, None] * np.arange(parts + 1) // parts
        points = np.unique(cuts)
        inside = np.isin(points, cuts[cuts > begins[:, None]])
        return points[inside], self._surveyed(points)[inside]

    def partial(self, targets: Sequence[Target]) -> PartialCurve:
        points = self._first_points()
        return PartialCurve(self._grid, points, self._surveyed(points), self._opened)

    def influences(self, costs: Floats, block: int) -> Iterator[Floats]:
        for cost in costs.tolist():
            yield self.censoring.passage_influences(self.histories, cost)

    def statistic(self, at: Floats, *, invert: bool = False) -> Statistic:
        if not invert:
            return functools.partial(self._survival, at)
        search = (self.histories, self._grid, self._first_points(), at)
        return functools.partial(self.censoring.first_costs, *search)
