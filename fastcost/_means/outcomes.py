"""Drives the kernels of means, for one group's cost and effect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.data import Amounts
from .._inference.bootstrap import Statistic, divisible, kernel_statistic
from .._inference.group import Group, located
from .._inference.influence import Units
from .._runtime.kept import kept_property
from ..kernels import covariance, influence, means
from ..kernels.arrays import Floats, Weights
from ..kernels.censoring import Sample
from ..kernels.history import Histories, add_histories, no_histories
from ..kernels.jit import each, launch
from .effects import Measured
from .moments import (
    CANCELLED,
    COLUMNS,
    COST,
    COST_VARIANCE,
    COVARIANCE,
    EFFECT,
    EFFECT_VARIANCE,
    Influences,
)

_NONE = no_histories()


class LinearisedMean(NamedTuple):
    """For each row of weights, a mean and the subjects' influences on it."""

    means: Floats
    influences: Floats

    def values(self) -> Floats:
        return self.influences


@dataclass(frozen=True, eq=False)
class Outcome:
    """One group's cost or effect."""

    sample: Sample
    weights: Weights  # the data's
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
        arguments = (self.sample, self.histories)
        return kernel_statistic(means.improved_means, *arguments, work=self.work)(weights)

    def linearised(self, weights: Weights) -> LinearisedMean:
        kernel: Callable[..., None] = influence.simple_influences
        amounts: Floats | Histories = self.total
        if self.improved:
            kernel, amounts = influence.improved_influences, self.histories
        found = LinearisedMean(np.empty(len(weights)), np.empty(weights.shape))
        launch(kernel, divisible(self.work, weights), self.sample, amounts, weights, *found)
        return found

    @kept_property
    def of_data(self) -> LinearisedMean:
        return self.linearised(self.weights[None])

    def data_mean(self, weights: Weights) -> Floats:
        """ZT's comes with the influences, which spares a second reading of the histories."""
        return self.of_data.means if self.improved else self.mean(weights)

    def means_with(self, other: "Outcome") -> Statistic:
        """BT of both, in one pass."""
        arguments = (self.sample, self.total, other.total)
        return kernel_statistic(means.simple_means, *arguments, work=self.work, shape=(2,))

    def covariance(self, other: "Outcome") -> Statistic:
        """With itself, or with an outcome that has no histories."""
        # Bins that were found beforehand hold only for the outcome's own censoring times.
        bins = self.histories.bins if other.sample is self.sample else _NONE.bins
        histories = self.histories._replace(bins=bins)
        arguments = (self.sample, other.sample, histories, self.total, other.total, other is self)
        work = 5 * self.work  # four sums for a mean's one, and the weights
        return kernel_statistic(covariance.covariances, *arguments, work=work)


def clear_rounding(out: Floats, subjects: int) -> None:
    """Where all amounts are equal, what is left of a variance is rounding, and becomes 0."""
    for mean, variance in ((COST, COST_VARIANCE), (EFFECT, EFFECT_VARIANCE)):
        nothing = subjects * np.abs(out[:, variance]) <= CANCELLED * out[:, mean] ** 2
        out[nothing, variance] = 0.0
        out[nothing & ~np.isnan(out[:, COVARIANCE]), COVARIANCE] = 0.0


@dataclass(frozen=True)
class Outcomes:
    """One group's cost and effect."""

    cost: Outcome
    effect: Outcome
    #: Where both have histories: cost + factor × effect, whose variance gives their covariance.
    blend: Outcome | None = None
    factor: float = 1.0

    def _steps(self, columns: frozenset[int], data: bool) -> list[tuple[list[int], Statistic]]:
        """What to compute, and the columns that each step fills."""
        cost, effect = self.cost, self.effect
        if self.blend is not None:
            crossed = self.blend.covariance(self.blend)
        elif effect.improved:
            crossed = effect.covariance(cost)
        else:
            crossed = cost.covariance(effect)
        steps: dict[int, Statistic] = {
            COST: cost.data_mean if data else cost.mean,
            EFFECT: effect.data_mean if data else effect.mean,
            COST_VARIANCE: cost.covariance(cost),
            EFFECT_VARIANCE: effect.covariance(effect),
            COVARIANCE: crossed,
        }
        both = [COST, EFFECT]
        simple = effect.sample is cost.sample and not (cost.improved or effect.improved)
        if simple and columns.issuperset(both):
            rest = [([column], steps[column]) for column in sorted(columns.difference(both))]
            return [(both, cost.means_with(effect)), *rest]
        return [([column], steps[column]) for column in sorted(columns)]

    def of_data(self, columns: frozenset[int]) -> Floats:
        return self.compute(columns, self.cost.weights[None], data=True)

    def influences(self, units: Units) -> Influences:
        """For the data. They are computed only if they are used."""
        rows = self.cost.sample.rows
        cost = units.influence(rows, lambda: self.cost.of_data.influences)
        return Influences(cost, units.influence(rows, lambda: self.effect.of_data.influences))

    def compute(self, columns: frozenset[int], weights: Weights, *, data: bool = False) -> Floats:
        blended = self.blend is not None and COVARIANCE in columns
        if blended:
            columns |= {COST_VARIANCE, EFFECT_VARIANCE}
        steps = self._steps(columns, data)
        # Replicates run in parallel among themselves; for the data alone, the steps do.
        found = each(lambda step: step[1](weights), steps, self.cost.work * (len(weights) == 1))
        out = np.full((len(weights), len(COLUMNS)), np.nan)
        for (filled, _), values in zip(steps, found, strict=True):
            out[:, filled] = values.reshape(len(weights), -1)
        if blended:
            out[:, COVARIANCE] -= out[:, COST_VARIANCE]
            out[:, COVARIANCE] -= self.factor**2 * out[:, EFFECT_VARIANCE]
            out[:, COVARIANCE] /= 2 * self.factor
        clear_rounding(out, weights.shape[1])
        return out


def linearise_data(outcomes: list[Outcomes]) -> None:
    """Work out all the data's influences, side by side."""
    distinct = list(dict.fromkeys(one for own in outcomes for one in (own.cost, own.effect)))
    each(lambda one: one.of_data, distinct, sum(one.work for one in distinct))


def _of_groups(amounts: Amounts, method: str, groups: Sequence[Group]) -> list[Outcome]:
    histories = _NONE
    if method == "zt" and amounts.histories is not None:
        histories = located(amounts.histories, groups)
    return [
        Outcome(group.sample, group.weights, group.of(amounts.total), histories) for group in groups
    ]


def outcomes_of(
    costs: Amounts, effect: Measured | None, method: str, groups: list[Group]
) -> list[Outcomes]:
    of_cost = _of_groups(costs, method, groups)
    if effect is None:
        return [Outcomes(cost, cost) for cost in of_cost]
    pairs = list(zip(of_cost, _of_groups(effect.amounts, method, effect.groups), strict=True))
    weighted = groups[0].given is not None
    if weighted or method != "zt" or costs.histories is None or effect.amounts.histories is None:
        return [Outcomes(cost, own) for cost, own in pairs]
    # Terms of like size keep the digits when the two variances are taken off again.
    factor = float((costs.total.std() or 1.0) / (effect.amounts.total.std() or 1.0))
    histories = add_histories(costs.histories, effect.amounts.histories, factor)
    blend = Amounts(costs.total + factor * effect.amounts.total, histories)
    blends = _of_groups(blend, method, groups)
    return [Outcomes(*pair, own, factor) for pair, own in zip(pairs, blends, strict=True)]
