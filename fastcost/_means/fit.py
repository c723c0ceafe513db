"""The groups' means of some amounts, with the papers' variances or those of their influences."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._censoring.kaplan_meier import Censoring, LinearisedMean, located
from .._censoring.reweighted import Reweighted
from .._choices import MEAN_METHODS
from .._data.data import Amounts, CohortData
from .._errors import choose
from .._inference import moments
from .._inference.bootstrap import Job, Statistic, divisible, kernel_statistic, resample
from .._inference.caveats import note_even_cells
from .._inference.estimates import Estimates
from .._inference.group import Group
from .._inference.groups import Groups
from .._inference.influence import Influence, Units
from .._inference.intervals import Uncertainty
from .._inference.options import Inference
from .._results.rows import Row
from .._runtime.threads import kept_property
from ..kernels import covariance, means
from ..kernels.arrays import Floats, Weights
from ..kernels.history import Histories, add_histories, no_histories
from ..kernels.jit import each
from .effects import Measured

_NONE = no_histories()
#: The places of the two among the means, and their names.
COST, EFFECT = 0, 1
_NAMES = ("cost", "effect")

_Pairs = Sequence[tuple[int, int]]


def mean_method(data: CohortData, method: str | None, offered: Sequence[str] = MEAN_METHODS) -> str:
    if method == "bt":
        data.refuse_late_entry("method='bt'")
    if method is None:
        return "bt" if data.costs.histories is None else "zt"
    if choose("method", method, offered) == "zt":
        data.histories_for("zt", "bt")
    return method


@dataclass(frozen=True, eq=False)
class _Mean:
    """Drives the kernels for one group's amounts."""

    censoring: Censoring
    total: Floats
    histories: Histories  # With them the mean is ZT, else BT.

    @property
    def improved(self) -> bool:
        return self.histories.offsets.size > 0

    @property
    def work(self) -> int:
        """The steps of a mean: two passes over the subjects, and one over their knots."""
        knots_each = self.histories.level.size // max(self.histories.offsets.size, 1)
        return self.total.size * (2 + knots_each)

    def mean(self, weights: Weights) -> Floats:
        if not self.improved:
            return self.means_with(self)(weights)[:, 0]
        arguments = (self.censoring.sample, self.histories)
        return kernel_statistic(means.improved_means, *arguments, work=self.work)(weights)

    def linearised(self, weights: Weights) -> LinearisedMean:
        amounts = self.histories if self.improved else self.total
        return self.censoring.linearised_mean(amounts, weights, divisible(self.work, weights))

    @kept_property
    def of_data(self) -> LinearisedMean:
        return self.linearised(self.censoring.own_weights[None])

    def data_mean(self, weights: Weights) -> Floats:
        """ZT's comes with the influences, which spares a second reading of the histories."""
        return self.of_data.means if self.improved else self.mean(weights)

    def influence(self, units: Units) -> Influence:
        """For the data. It is worked out only if it is used."""
        return units.influence(self.censoring.reach, lambda: self.of_data.influences)

    def means_with(self, other: "_Mean") -> Statistic:
        """BT of both, in one pass."""
        arguments = (self.censoring.sample, self.total, other.total)
        return kernel_statistic(means.simple_means, *arguments, work=self.work, shape=(2,))

    def covariance(self, other: "_Mean") -> Statistic:
        """By the papers: with itself, or with another if one of the two has no histories."""
        if other.improved and not self.improved:
            return other.covariance(self)
        # Bins that were found beforehand hold only for its own censoring times.
        bins = self.histories.bins if other.censoring is self.censoring else _NONE.bins
        samples = (self.censoring.sample, other.censoring.sample)
        amounts = (self.histories._replace(bins=bins), self.total, other.total, other is self)
        work = 5 * self.work  # four sums for a mean's one, and the weights
        return kernel_statistic(covariance.covariances, *samples, *amounts, work=work)


@dataclass(frozen=True, eq=False)
class _ReweightedMean(_Mean):
    censoring: Reweighted
    lived: bool

    @property
    def _amounts(self) -> Floats | Histories:
        return self.histories if self.improved else self.total

    def mean(self, weights: Weights) -> Floats:
        if self.lived:
            return self.censoring.mean_of_complete(self.total, weights)
        return self.censoring.mean(self._amounts, weights)

    def linearised(self, weights: Weights) -> LinearisedMean:
        if not self.lived:
            return self.censoring.linearised_mean(self._amounts, weights)
        means = self.mean(weights)
        deviations = (self.total - means[:, None])[:, :, None]
        influences = self.censoring.influences_of_complete(deviations, weights)
        return LinearisedMean(means, influences[:, :, 0])

    def means_with(self, other: _Mean) -> Statistic:
        return lambda weights: np.column_stack([self.mean(weights), other.mean(weights)])


def _means_of(amounts: Amounts, method: str, groups: Sequence[Group]) -> list[_Mean]:
    modelled = [one.censoring for one in groups if isinstance(one.censoring, Reweighted)]
    if modelled:
        histories = (method == "zt" and amounts.histories) or _NONE
        parts = zip(modelled, (group.of(amounts.total) for group in groups), strict=True)
        return [_ReweightedMean(own, total, histories, amounts.lived) for own, total in parts]
    samples, histories = [group.censoring.sample for group in groups], _NONE
    if method == "zt" and amounts.histories is not None:
        histories = located(amounts.histories, samples)
    return [_Mean(group.censoring, group.of(amounts.total), histories) for group in groups]


@dataclass(frozen=True)
class _GroupMeans:
    """One group's mean cost, and its mean effect if there is one."""

    means: Sequence[_Mean]
    #: Where both have histories: cost + factor × effect, whose variance gives their covariance.
    blend: _Mean | None = None
    factor: float = 1.0
    #: The effect as it is in the blend, if that is discounted otherwise between its knots.
    blended: _Mean | None = None

    def _steps(
        self, wanted: Sequence[int], pairs: _Pairs, data: bool
    ) -> list[tuple[list[int], Statistic]]:
        """What to compute, and the columns that each step fills."""
        own, columns = self.means, moments.pair_columns(len(self.means))
        simple = all(one.censoring is own[COST].censoring and not one.improved for one in own)
        if simple and len(wanted) == 2:
            steps = [([COST, EFFECT], own[COST].means_with(own[EFFECT]))]
        else:
            steps = [([a], own[a].data_mean if data else own[a].mean) for a in wanted]
        for a, b in pairs:
            one, other = (self.blend, self.blend) if self.blend and a != b else (own[a], own[b])
            steps.append(([columns[a, b]], one.covariance(other)))
        return steps

    def table(
        self, wanted: Sequence[int], pairs: _Pairs, weights: Weights, *, data: bool = False
    ) -> Floats:
        """With the `wanted` means, and the papers' covariances of some `pairs` of means."""
        columns = moments.pair_columns(len(self.means))
        blended = self.blend is not None and (COST, EFFECT) in pairs
        steps = self._steps(wanted, list(columns) if blended else pairs, data)
        # Replicates run in parallel among themselves; for the data alone, the steps do.
        work = self.means[COST].work * (len(weights) == 1)
        found = each(lambda step: step[1](weights), steps, work)
        table = np.full((len(weights), len(self.means) + len(columns)), np.nan)
        for (filled, _), values in zip(steps, found, strict=True):
            table[:, filled] = values.reshape(len(weights), -1)
        if blended:
            crossed = table[:, columns[COST, EFFECT]]
            crossed -= table[:, columns[COST, COST]]
            of_effect = table[:, columns[EFFECT, EFFECT]]
            if self.blended is not None:
                of_effect = self.blended.covariance(self.blended)(weights)
            crossed -= self.factor**2 * of_effect
            crossed /= 2 * self.factor
        moments.clear_rounding(table, len(self.means), weights.shape[1])
        return table


def _by_group(
    groups: Groups, costs: Amounts, effect: Measured | None, method: str
) -> list[_GroupMeans]:
    of_cost = _means_of(costs, method, groups.members)
    if effect is None:
        return [_GroupMeans([cost]) for cost in of_cost]
    pairs = list(zip(of_cost, _means_of(effect.amounts, method, effect.groups), strict=True))
    if groups.weighting or method != "zt" or not (costs.histories and effect.amounts.histories):
        return [_GroupMeans(pair) for pair in pairs]
    # Terms of like size keep the digits when the two variances are taken off again.
    factor = float((costs.total.std() or 1.0) / (effect.amounts.total.std() or 1.0))
    spent, gained = costs.histories, effect.amounts.histories
    rate = spent.rate if spent.ramps else gained.rate
    alike = effect.amounts._replace(histories=gained._replace(rate=rate))
    histories = add_histories(spent._replace(rate=rate), gained._replace(rate=rate), factor)
    blend = Amounts(costs.total + factor * alike.total, histories)
    blends = _means_of(blend, method, groups.members)
    found = [_GroupMeans(pair, own, factor) for pair, own in zip(pairs, blends, strict=True)]
    if gained.ramps and gained.rate != rate:
        recast = _means_of(alike, method, groups.members)
        found = [replace(own, blended=one) for own, one in zip(found, recast, strict=True)]
    return found


def _studentised(
    by_group: Sequence[_GroupMeans], reference: int, units: Units, weights: list[Floats]
) -> list[Floats]:
    """A weighted cohort's tables, for each row of its groups' weights."""
    found = [
        [one.linearised(rows) for one in own.means]
        for own, rows in zip(by_group, weights, strict=True)
    ]
    influences = [
        [units.influence(own.means[COST].censoring.reach, one.influences.view) for one in each_mean]
        for own, each_mean in zip(by_group, found, strict=True)
    ]
    return _weighted_tables(found, influences, reference)


def _weighted_tables(
    found: list[list[LinearisedMean]], influences: list[list[Influence]], reference: int
) -> list[Floats]:
    base, tables = influences[reference], []
    for linearised, own in zip(found, influences, strict=True):
        values, subjects = [one.means for one in linearised], linearised[COST].influences.shape[1]
        tables.append(moments.table_by_influence(values, own, base, subjects))
    return tables


@dataclass(frozen=True)
class MeanFit:
    """The groups' means for the data, and what it takes to compute them again."""

    groups: Groups
    by_group: list[_GroupMeans]
    wanted: Sequence[int]
    tables: list[Floats]  # per group, one row
    influences: list[list[Influence]]

    @classmethod
    def of(
        cls,
        groups: Groups,
        method: str,
        costs: Amounts,
        effect: Measured | None = None,
        *,
        with_cost: bool = True,
    ) -> "MeanFit":
        """Even without the mean cost itself, the data have the effect's covariance with it."""
        wanted = [COST] * with_cost + [EFFECT] * (effect is not None)
        if method == "zt" and with_cost:
            note_even_cells(costs, groups.members, groups.notes)
        if method == "zt" and effect is not None:
            note_even_cells(effect.amounts, groups.members, groups.notes)
        by_group, units = _by_group(groups, costs, effect, method), groups.units()
        influences = [[one.influence(units) for one in own.means] for own in by_group]
        if groups.weighting is None:
            pairs = [(a, b) for a, b in moments.pair_columns(max(wanted) + 1) if b in wanted]
            tables = [
                own.table(wanted, pairs, group.weights[None], data=True)
                for own, group in zip(by_group, groups, strict=True)
            ]
        else:
            every = [one for own in by_group for one in own.means]
            # Under modelled weights, each mean has threads of its own.
            work = 0 if groups.data.reweighted else sum(one.work for one in every)
            each(lambda one: one.of_data, every, work)
            units.prepare(itertools.chain(*influences))
            found = [[one.of_data for one in own.means] for own in by_group]
            tables = _weighted_tables(found, influences, groups.reference)
        return cls(groups, by_group, wanted, tables, influences)

    def _replace_negative(self, uncertainty: Uncertainty) -> None:
        for group, table, own in zip(self.groups, self.tables, self.influences, strict=True):
            columns = moments.pair_columns(len(own))
            for a in range(len(own)):
                if table[0, columns[a, a]] < 0:
                    uncertainty.note_negative(f"the mean {_NAMES[a]} of {group.name}")
                    for one, other in (pair for pair in columns if a in pair):
                        table[:, columns[one, other]] = own[one].covariance(own[other])

    def _job(self, own: _GroupMeans, width: int, studentised: bool) -> Job:
        pairs = list(itertools.combinations_with_replacement(self.wanted, 2)) if studentised else []
        lanes = means.LANES if not studentised and any(one.improved for one in own.means) else 1
        endings = [one.ending() for one in dict.fromkeys(one.censoring for one in own.means)]
        statistic = functools.partial(own.table, self.wanted, pairs)
        return Job(statistic, own.means[COST].censoring.reach, width, endings, lanes)

    def with_uncertainty(
        self, inference: Inference, *heads: Row
    ) -> tuple[list[list[Estimates]], Uncertainty]:
        """For the cost and any effect, labelled as in `heads`, each group's estimates."""
        groups, tables = self.groups, self.tables
        uncertainty = Uncertainty(inference, groups.notes)
        self._replace_negative(uncertainty)
        if inference.bootstrap:
            studentised, jointly = inference.interval == "bootstrap-t", None
            width = len(heads) + len(moments.pair_columns(len(heads)))
            if studentised and groups.weighting is not None:
                jointly = functools.partial(_studentised, self.by_group, groups.reference)
                width = tables[0].shape[1]
            jobs = [self._job(own, width, studentised) for own in self.by_group]
            replicates, uncertainty = resample(jobs, groups, inference, jointly)
            tables = list(map(moments.with_replicates, tables, replicates))
        papers = groups.weighting is None
        found = moments.estimates_of(groups, heads, tables, self.influences, papers=papers)
        return found, uncertainty
