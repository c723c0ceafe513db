"""Cumulative costs and phases under follow-up weights that come from a model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._censoring.reweighted import Summed
from .._data.histories import accruing
from .._data.settings import Settings
from .._inference.estimates import ROUNDING
from ..kernels import phases
from ..kernels.arrays import Floats, Weights
from ..kernels.history import Histories
from .series import ByColumn, last_bins


@dataclass(frozen=True, eq=False)
class Periods(ByColumn):
    histories: Histories
    edges: Floats  # at which periods end, and the censoring's bins too
    width: int
    cumulative: bool

    def estimates(self, weights: Weights) -> Floats:
        censoring = self.censoring
        paid = censoring.paid_by_bin(censoring.binned(), self.histories, weights)
        last = last_bins(censoring.weigher.times.values, self.edges)[: self.width]
        so_far = np.cumsum(paid, axis=1)[:, last] / censoring.size(weights)[:, None]
        return so_far if self.cumulative else np.diff(so_far, axis=1, prepend=0.0)

    def influences(self, weights: Weights) -> Iterator[Floats]:
        censoring, before = self.censoring, np.zeros(1)
        for end in np.append(self.edges, np.inf)[: self.width]:
            until = np.full(censoring.rows.size, end)
            paid = censoring.paid(censoring.binned(), self.histories, weights, until)
            so_far = censoring.per_subject(paid, weights).influences
            yield so_far if self.cumulative else so_far - before
            before = so_far


@dataclass(frozen=True, eq=False)
class Phases(ByColumn):
    """A phase's rate is the weighted sum of its costs over that of its time."""

    histories: Histories
    settings: Settings
    units: float  # of the rates' time, in one of the cohort's
    initial: float
    lag: float  # after which a moment is known not to have been terminal
    width: int = phases.PHASES

    def _sums(self, weights: Weights, *, slopes: bool) -> list[tuple[Summed, Summed]]:
        """Each phase's cost and time."""
        censoring, follow_up = self.censoring, self.censoring.follow_up
        time, known = follow_up.time, follow_up.time - self.lag
        lived = self.units * self.settings.discounted_time(time)
        sources = [
            (censoring.binned(lag=self.lag), self.histories),
            (
                censoring.binned(np.arange(time.size), self.lag),
                accruing(follow_up, lived, self.settings.rate),
            ),
        ]
        early, outlived = (
            [censoring.paid(*source, weights, until, slopes=slopes) for source in sources]
            for until in (np.minimum(known, self.initial), known)
        )
        later = [
            Summed(*map(np.subtract, one, other))
            for one, other in zip(outlived, early, strict=True)
        ]
        died = np.array(follow_up.died)
        last_cost = phases.costs_after(self.histories, censoring.rows, died, known)
        last_time = died * (
            lived - self.units * self.settings.discounted_time(np.maximum(known, 0))
        )
        last = [
            censoring.known_in(
                censoring.end_bins,
                np.tile(own[:, None], (len(weights), 1, 1)),
                weights,
                slopes=slopes,
            )
            for own in (last_cost, last_time)
        ]
        return [(cost, time) for cost, time in (early, later, last)]

    def _rate(self, cost: Summed, time: Summed, weights: Weights) -> Floats:
        """NaN for an empty phase."""
        least = ROUNDING * self.units * self.settings.horizon * self.censoring.size(weights)
        return cost.values[:, 0] / np.where(time.values[:, 0] > least, time.values[:, 0], np.nan)

    def estimates(self, weights: Weights) -> Floats:
        sums = self._sums(weights, slopes=False)
        return np.column_stack([self._rate(cost, time, weights) for cost, time in sums])

    def influences(self, weights: Weights) -> Iterator[Floats]:
        for cost, time in self._sums(weights, slopes=True):
            excess = (
                cost.slopes[:, :, 0]
                - self._rate(cost, time, weights)[:, None] * time.slopes[:, :, 0]
            )
            yield np.nan_to_num(weights * excess / time.values)
