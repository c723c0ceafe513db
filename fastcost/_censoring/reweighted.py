"""Follow-up weights that come from a model, and the sums that estimators make with them.

The first axis of each array runs over samples: the data, or some replicates.
"""

import abc
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._design.differences import effective_size
from .._results.about import Notes
from .._runtime.threads import kept_property
from ..kernels import passages, weighing
from ..kernels.arrays import Codes, Flags, Floats, Ints, Weights
from ..kernels.censoring import Sample
from ..kernels.following import SHARED, Following, Plan
from ..kernels.hazard import Exposure
from ..kernels.history import Histories, of_knots
from ..kernels.jit import launch
from ..kernels.lookup import Lookup, make_lookup, ranks
from ..kernels.weighing import Weighed
from .hazard import EPISODE_WORK, blocks_for
from .kaplan_meier import Censoring, Ending, LinearisedMean, heaviest_of, passage_bins

_NO_TIMES, _NO_FACTORS = np.zeros(0), np.zeros((0, 0, 0))


class Fitted(NamedTuple):
    following: Following
    #: Samples × the group's subjects, or None: whose censoring is the last, and so counts as none.
    last: Flags | None
    parts: Any  # whatever else the model needs for its slopes


class Weigher(abc.ABC):
    """The model behind one group's follow-up weights."""

    reach: Ints  # the cohort's subjects whose own weights bear on it: the group's, or everyone
    members: Ints | slice  # the group's places among those
    weights: Floats  # their own, in the data
    times: Lookup  # that end the bins
    exposure: Exposure
    plan: Plan

    @abc.abstractmethod
    def fitted(self, weights: Floats) -> Fitted:
        """For each row of weights."""

    @abc.abstractmethod
    def slopes(self, fitted: Fitted, weighed: Weighed, shares: Floats) -> Floats:
        """Samples × reach × columns: those of the weighed sums in each weight, through the model.

        The blocks of `weighed` are added up. `shares` are the members' weights times their factors.
        """

    @abc.abstractmethod
    def cut_at(self, edges: Floats) -> "Weigher":
        """The same, with bins that also end at `edges`."""

    @abc.abstractmethod
    def judge(self, name: str, weights: Floats, notes: Notes) -> None:
        """Warn of what can make the group with this `name` and these final `weights` mislead."""


class Summed(NamedTuple):
    """Sums over a group's subjects of own weight × follow-up weight × amount, in some columns."""

    values: Floats  # samples × columns
    slopes: Floats  # samples × reach × columns, in each subject's own weight, if they are wanted


@dataclass(frozen=True, eq=False)
class Reweighted(Censoring):
    weigher: Weigher

    @property
    def reach(self) -> Ints:
        return self.weigher.reach

    @property
    def own_weights(self) -> Weights:
        return self.weigher.weights

    def cut_at(self, edges: Floats) -> "Reweighted":
        return replace(self, weigher=self.weigher.cut_at(edges))

    def of_members(self, weights: Floats) -> Floats:
        return np.ascontiguousarray(weights[:, self.weigher.members])

    def ending(self) -> Ending:
        ending, places = super().ending(), np.arange(self.reach.size)[self.weigher.members]
        return ending._replace(subjects=places[ending.subjects])

    def judge(self, name: str, notes: Notes) -> None:
        self.weigher.judge(name, self.weights, notes)

    def bins_of(self, times: Floats) -> Codes:
        return ranks(self.weigher.times, times)

    @kept_property
    def end_bins(self) -> Codes:
        return self.bins_of(self.follow_up.time)

    def binned(self, owners: Ints | None = None, lag: float = 0.0) -> Sample:
        """For the histories at `owners`. An amount falls in the bin of its time plus `lag`."""
        times = make_lookup(self.weigher.times.values - lag) if lag else self.weigher.times
        rows = self.rows if owners is None else owners
        return Sample(rows, 2 * self.end_bins, np.zeros(0, np.int64), False, *times)

    def _work(self, histories: Histories, samples: int) -> int:
        knots_each = histories.level.size // histories.offsets.size
        return samples * EPISODE_WORK * self.rows.size * (1 + knots_each)

    def _weighed(
        self,
        sample: Sample,
        histories: Histories,
        weights: Floats,
        *,
        until: Floats = _NO_TIMES,
        factors: Floats = _NO_FACTORS,
        slopes: bool = False,
    ) -> Weighed:
        model, own = self.weigher, self.of_members(weights)
        following, bins = model.fitted(weights).following, sample.times.size + 1
        columns, terms = max(factors.shape[2], 1), following.gamma.shape[1]
        jobs = (len(own), blocks_for(self.rows.size, bins * columns))
        out = Weighed(
            np.zeros(own.shape),
            np.zeros(following.start_risk.shape if slopes else (0, 0)),
            np.zeros((*jobs, bins, weighing.TABLES if slopes else 1, columns)),
            np.zeros((*jobs, terms, columns)),
        )
        arguments = (model.exposure, model.plan, following, sample, histories, until, factors, own)
        launch(weighing.weigh, self._work(histories, len(own)), *arguments, out)
        return out._replace(tables=out.tables.sum(axis=1), on_terms=out.on_terms.sum(axis=1))

    def _summed(
        self,
        sample: Sample,
        histories: Histories,
        weights: Floats,
        slopes: bool = True,
        **options: Floats,
    ) -> Summed:
        weighed = self._weighed(sample, histories, weights, slopes=slopes, **options)
        values = _over_bins(weighed.tables[:, :, weighing.KNOWN])
        if not slopes:
            return Summed(values, _NO_FACTORS)
        own, scaled = weighed.own[:, :, None], self.of_members(weights)[:, :, None]
        if "factors" in options:
            own, scaled = own * options["factors"], scaled * options["factors"]
        found = self.weigher.slopes(self.weigher.fitted(weights), weighed, scaled)
        found[:, self.weigher.members] += own
        return Summed(values, found)

    def paid_by_bin(self, sample: Sample, histories: Histories, weights: Floats) -> Floats:
        """Samples × bins: the weighted amounts."""
        return self._weighed(sample, histories, weights).tables[:, :, weighing.KNOWN, 0]

    def paid(
        self,
        sample: Sample,
        histories: Histories,
        weights: Floats,
        until: Floats = _NO_TIMES,
        *,
        slopes: bool = True,
    ) -> Summed:
        """The sum of those, with each subject's only up to its time in any `until`."""
        return self._summed(sample, histories, weights, slopes, until=until)

    def _points(self, bins: Codes, chosen: Flags) -> tuple[Sample, Histories]:
        """An amount of 1 for each chosen subject, in its bin."""
        offsets = np.append(0, np.cumsum(chosen))
        ones = np.ones(offsets[-1])
        points = of_knots(offsets, ones, ones, False, 0.0)._replace(bins=bins[chosen])
        return self.binned(np.arange(chosen.size)), points

    def weights_in(self, bins: Codes, chosen: Flags, weights: Floats) -> Floats:
        """Samples × subjects: the follow-up weights of the chosen in their bins, and else 0."""
        fitted = self.weigher.fitted(weights).following
        if not (fitted.gamma.size or fitted.start_risk.size):  # All share one weight in a bin.
            return np.asarray(fitted.by_bin[:, :, SHARED].take(bins, axis=1) * chosen)
        return self._weighed(*self._points(bins, chosen), weights).own

    def known_in(
        self, bins: Codes, values: Floats, weights: Floats, *, slopes: bool = True
    ) -> Summed:
        """Of `values`, as samples × subjects × columns, each known in its subject's bin."""
        points = self._points(bins, np.asarray(values.any(axis=(0, 2))))
        return self._summed(*points, weights, slopes, factors=np.ascontiguousarray(values))

    def complete(self, weights: Floats) -> Flags:
        """Samples × subjects."""
        last, complete = self.weigher.fitted(weights).last, self.follow_up.complete
        return (
            np.broadcast_to(complete, (len(weights), complete.size))
            if last is None
            else last | complete
        )

    def final_weights(self, weights: Floats) -> Floats:
        """Samples × subjects: own weight × follow-up weight at the end; 0 for the censored."""
        complete = self.complete(weights)
        final = self.weights_in(self.end_bins, np.asarray(complete.any(axis=0)), weights)
        return np.asarray(final * complete * self.of_members(weights))

    @kept_property
    def weights(self) -> Floats:
        return np.asarray(self.final_weights(self.own_weights[None])[0])

    @kept_property
    def effective_size(self) -> float:
        return effective_size(self.weights)

    def heaviest(self) -> Floats:
        return heaviest_of(self.weights) * (self.rows.size / self.weights.sum())

    def size(self, weights: Floats) -> Floats:
        """Each sample's sum of the group's own weights. NaN for a replicate that misses it."""
        size = self.of_members(weights).sum(axis=1)
        return np.where(size > 0, size, np.nan)

    def per_subject(self, summed: Summed, weights: Floats) -> LinearisedMean:
        """The mean that one column's sum makes."""
        size = self.size(weights)
        means, slopes = summed.values[:, 0] / size, summed.slopes[:, :, 0]
        slopes[:, self.weigher.members] -= means[:, None]
        slopes *= weights
        slopes /= size[:, None]
        return LinearisedMean(means, slopes)

    def mean(self, amounts: Floats | Histories, weights: Floats) -> Floats:
        if isinstance(amounts, Histories):
            paid = self.paid_by_bin(self.binned(), amounts, weights)
        else:
            paid = self.final_weights(weights) * amounts
        return np.asarray(np.ascontiguousarray(paid).sum(axis=1) / self.size(weights))

    def linearised_mean(
        self, amounts: Floats | Histories, weights: Weights, work: float = 0
    ) -> LinearisedMean:
        if isinstance(amounts, Histories):
            return self.per_subject(self.paid(self.binned(), amounts, weights), weights)
        values = (self.complete(weights) * amounts)[:, :, None]
        return self.per_subject(self.known_in(self.end_bins, values, weights), weights)

    def mean_of_complete(self, values: Floats, weights: Floats) -> Floats:
        """Over the sum of their final weights, so that a mean time or a share stays in range."""
        final = self.final_weights(weights)
        with np.errstate(invalid="ignore"):
            return np.asarray((final * values).sum(axis=1) / final.sum(axis=1))

    def influences_of_complete(self, deviations: Floats, weights: Floats) -> Floats:
        """On such means, from the `deviations` from them: samples × subjects × columns."""
        is_data = np.may_share_memory(weights, self.own_weights)
        size = (self.weights[None] if is_data else self.final_weights(weights)).sum(axis=1)
        values = np.nan_to_num(deviations) * self.complete(weights)[:, :, None]
        slopes = self.known_in(self.end_bins, values, weights).slopes
        with np.errstate(all="ignore"):
            return np.asarray(slopes * (weights / size[:, None])[:, :, None])

    def _for_passages(self, histories: Histories, weights: Floats) -> tuple[Any, ...]:
        model = self.weigher
        following = model.fitted(weights).following
        return model.exposure, model.plan, following, self.binned(), histories

    def survey(self, histories: Histories, costs: Floats, weights: Floats) -> Floats:
        """Samples × costs × 3: the share whose cost passes each of some rising costs, and all that
        this has risen and fallen by since the cost before."""
        own = self.of_members(weights)
        out = np.zeros((len(own), blocks_for(self.rows.size, costs.size), costs.size + 1, 2))
        arguments = (*self._for_passages(histories, weights), make_lookup(costs), own, out)
        launch(passages.survey_passages, self._work(histories, len(own)), *arguments)
        changes = out.sum(axis=1) / self.size(weights)[:, None, None]
        lost = changes[:, :0:-1, passages.FALL] - changes[:, :0:-1, passages.RISE]
        return np.dstack([np.cumsum(lost, axis=1)[:, ::-1], changes[:, :-1]])

    def first_costs(
        self, histories: Histories, grid: Floats, rungs: Ints, levels: Floats, weights: Floats
    ) -> Floats:
        """Samples × levels: where that share first falls to each. The search starts at `rungs`."""
        own, out = self.of_members(weights), np.empty((len(weights), levels.size))
        search = (make_lookup(grid[rungs]), rungs, grid, own, levels, out)
        work = self._work(histories, len(own)) * (len(own) > 1)
        launch(passages.replicate_passages, work, *self._for_passages(histories, weights), *search)
        return np.where(np.isnan(self.size(weights))[:, None], np.nan, out)

    def passage_influences(self, histories: Histories, cost: float) -> Floats:
        """In the data, on that share at one cost."""
        bins = passage_bins(histories, self.binned(), np.array([cost]))
        weights = self.own_weights[None]
        summed = self._summed(*self._points(bins, bins >= 0), weights)
        return self.per_subject(summed, weights).influences


def _over_bins(tables: Floats) -> Floats:
    """Each sum runs along memory, so that its rounding is the same for any number of samples."""
    return np.asarray(np.ascontiguousarray(tables.swapaxes(1, 2)).sum(axis=2))
