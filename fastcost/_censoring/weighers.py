"""Which follow-up weights a cohort has, and the same for the strata of a regression."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from .._data.data import CohortData
from ..kernels.arrays import Codes, Flags, Floats, Ints, Weights
from ..kernels.following import WITHIN
from ..kernels.records import HORIZON_TOLERANCE
from ..kernels.regression import Design
from .cox import CensoringModel
from .dropout import Modelled, kept_leaving
from .kaplan_meier import Censoring, passage_bins
from .late_entry import Entering, LateEntry
from .reweighted import Reweighted, Weigher
from .strategies import Choosing, Planned, Starting


def weighers(data: CohortData, rows: Ints, weights: Floats) -> Sequence[Weigher]:
    """For the subjects at `rows`: one, or one for each strategy.

    `weights` are their own or, with strategies, those of the whole cohort.
    """
    if plan := data.strategies:
        leaving = kept_leaving(data, rows, weights[rows])
        return Planned.both(Choosing(plan, Starting.of(plan, weights), leaving))
    if data.follow_up.spells is not None:
        return [LateEntry(rows, Entering(data.follow_up.take(rows), weights, np.zeros(0)))]
    return [Modelled(kept_leaving(data, rows, weights))]


@dataclass(frozen=True)
class _Stratum:
    censoring: Reweighted
    rows: Ints  # in the design, which under strategies has each subject twice
    passed: Codes  # per subject, the intervals that it is followed to the end of
    end_bins: Codes  # per interval
    sooner: Codes | None = None  # per subject, the bin in which all that matters is known, or −1

    def known(self, k: int, weights: Floats) -> tuple[Codes, Flags]:
        """The bin in which each subject's cost in an interval is known, and whether it is."""
        alive = self.passed > k
        bins = np.where(alive, self.end_bins[k], self.censoring.end_bins)
        if self.sooner is not None:
            bins, alive = np.where(self.sooner >= 0, self.sooner, bins), alive | (self.sooner >= 0)
        return bins, alive | self.censoring.complete(weights)

    def weights_of(self, weights: Weights) -> Floats:
        return np.ascontiguousarray(weights[:, self.censoring.reach], np.float64)

    def weights_in(self, k: int, own: Floats) -> Floats:
        bins, known = self.known(k, own)
        return np.asarray(
            self.censoring.weights_in(bins, np.asarray(known.any(axis=0)), own) * known
        )


@dataclass(frozen=True)
class ReweightedStrata(CensoringModel):
    """Its Kaplan–Meier curves only say who is complete. The kernels get the weights as a table."""

    layers: Sequence[_Stratum]

    @classmethod
    def over(
        cls, data: CohortData, modelled: Sequence[Reweighted], weights: Weights, ends: Floats
    ) -> "ReweightedStrata":
        """Under strategies, `data` has everyone under the first, and then under the second."""
        time, second = data.follow_up.time, data.size // 2
        parts = [
            (own, own.rows + second * (own.weigher.plan.strategy == WITHIN)) for own in modelled
        ]
        follow_ups = (
            data.follow_up.take(rows).completing(own.follow_up.complete) for own, rows in parts
        )
        bare = [
            Censoring(rows, own, False, None)
            for (_, rows), own in zip(parts, follow_ups, strict=True)
        ]
        plain = CensoringModel.of(data, bare, weights, None, None)
        earliest = ends * (1 - HORIZON_TOLERANCE)
        passed = np.searchsorted(earliest, time, side="right").astype(np.int32)
        reached = ends.copy()  # An end is no later than a follow-up that is within rounding of it.
        np.minimum.at(reached, passed[passed > 0] - 1, time[passed > 0])
        layers = [_Stratum(own, rows, passed[rows], own.bins_of(reached)) for own, rows in parts]
        given = {field.name: getattr(plain, field.name) for field in fields(plain)}
        table = _table(layers, time.size, [one.censoring.own_weights[None] for one in layers])
        given["fit"] = plain.fit._replace(given=table[0])
        return cls(**given, layers=layers)

    def until_passing(
        self, data: CohortData, design: Design, caps: Floats
    ) -> tuple[CensoringModel, Design]:
        """The model stays as it was fitted."""
        histories = data.histories_for("ef", "sw")
        layers = [
            replace(one, sooner=passage_bins(histories, one.censoring.binned(), caps[one.rows]))
            for one in self.layers
        ]
        [table] = _table(layers, data.size, [one.censoring.own_weights[None] for one in layers])
        model = replace(self, fit=self.fit._replace(given=table), layers=layers)
        return model, design._replace(passed=design.passed | (data.costs.total > caps))

    @property
    def table_for(self) -> Callable[[Weights], Floats]:
        return functools.partial(_replicates_table, self.layers)

    def add_influences(
        self,
        xi: Floats,
        later: Floats,
        sensitivity: Floats,
        in_blocks: Callable[[Callable[[tuple[int, int]], None]], object],
        *,
        exact: bool,
        span: range,
    ) -> Floats:
        [k] = span
        weight = self.fit.given[:, k, None]
        terms = np.divide(xi, weight, np.zeros(xi.shape), where=weight > 0)
        xi[:] = 0.0
        for one in self.layers:
            own = one.censoring.own_weights[None]
            summed = one.censoring.known_in(one.known(k, own)[0], terms[None, one.rows], own)
            xi[one.censoring.reach] += summed.slopes[0]
        return np.zeros((len(xi), 0))


def _table(layers: Sequence[_Stratum], size: int, weights: Sequence[Floats]) -> Floats:
    """Samples × the design's rows × intervals."""
    table = np.empty((len(weights[0]), size, layers[0].end_bins.size))
    for one, own in zip(layers, weights, strict=True):
        for k in range(table.shape[2]):
            table[:, one.rows, k] = one.weights_in(k, own)
    return table


def _replicates_table(layers: Sequence[_Stratum], weights: Weights) -> Floats:
    return _table(layers, weights.shape[1], [one.weights_of(weights) for one in layers])
