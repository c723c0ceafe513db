"""The groups' mean costs and effects, with the papers' variances or those of their influences."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._choices import MEAN_METHODS
from .._data.data import Amounts, CohortData
from .._errors import choose
from .._inference.bootstrap import Job, ending_of, resample
from .._inference.cells import note_even_cells
from .._inference.group import Group
from .._inference.groups import Groups
from .._inference.influence import Units
from .._inference.intervals import Uncertainty
from .._inference.options import Inference
from .._results.notes import Notes
from ..kernels import means
from ..kernels.arrays import Floats
from .effects import Measured
from .moments import (
    COLUMNS,
    COST,
    COST_VARIANCE,
    COVARIANCE,
    EFFECT,
    EFFECT_VARIANCE,
    Influences,
    Moments,
    Wanted,
    note_negative,
)
from .outcomes import Outcomes, clear_rounding, linearise_data, outcomes_of

#: After the columns of `Moments`, a weighted group has its 2 × 2 covariances with the reference.
_SHARED = 4


def _by_influence(
    outcomes: list[Outcomes], reference: int, units: Units, weights: list[Floats] | None
) -> tuple[list[Floats], list[Influences]]:
    """A weighted cohort's columns for each group: for the data, or for each row of weights."""
    means, influences = [], []
    for index, own in enumerate(outcomes):
        rows, pair = own.cost.sample.rows, []
        for outcome in dict.fromkeys([own.cost, own.effect]):  # Without an effect, just one.
            found = outcome.of_data if weights is None else outcome.linearised(weights[index])
            pair.append((found.means, units.influence(rows, found.values)))
        means.append((pair[0][0], pair[-1][0]))
        influences.append(Influences(pair[0][1], pair[-1][1]))
    if weights is None:
        units.prepare(itertools.chain(*influences))
    sizes = [own.cost.total.size for own in outcomes]
    return weighted_columns(means, influences, reference, sizes), influences


def weighted_columns(
    means: list[tuple[Floats, Floats]],
    influences: list[Influences],
    reference: int,
    sizes: list[int],
) -> list[Floats]:
    """Each group's columns, from its mean cost and effect, their influences, and its subjects."""
    values = []
    for index, (cost, effect) in enumerate(influences):
        out = np.zeros((means[index][0].size, len(COLUMNS) + _SHARED))
        out[:, COST], out[:, EFFECT] = means[index]
        pairs = [(cost, cost), (effect, effect), (cost, effect)]
        if index != reference:
            pairs += itertools.product((cost, effect), influences[reference])
        found_once = {pair: pair[0].covariance(pair[1]) for pair in dict.fromkeys(pairs)}
        for column, both in enumerate(pairs, COST_VARIANCE):
            out[:, column] = found_once[both]
        clear_rounding(out, sizes[index])
        values.append(out)
    return values


def moments_of(
    values: list[Floats], influences: list[Influences], *, papers: bool
) -> list[Moments]:
    moments = []
    for own, linearised in zip(values, influences, strict=True):
        cost, effect, cost_variance, effect_variance, both = own.T[: len(COLUMNS)]
        shared = None if papers else own.T[len(COLUMNS) :].reshape(2, 2, -1)
        spreads = (cost_variance, effect_variance, both)
        moments.append(Moments(cost, effect, *spreads, linearised, papers, shared))
    return moments


def _studentised(
    outcomes: list[Outcomes], reference: int, units: Units, weights: list[Floats]
) -> list[Floats]:
    return _by_influence(outcomes, reference, units, weights)[0]


@dataclass(frozen=True)
class MeanFit:
    """The groups' moments for the data, and what it takes to compute them again."""

    groups: Groups
    effect_groups: list[Group]
    outcomes: list[Outcomes]
    wanted: Wanted
    values: list[Floats]  # per group, one row
    influences: list[Influences]

    def _job(self, index: int, inference: Inference) -> Job:
        group, outcomes = self.groups.members[index], self.outcomes[index]
        columns, lanes, width = self.wanted.means, 1, len(COLUMNS)
        if inference.interval == "bootstrap-t":
            columns, width = columns | self.wanted.spreads, self.values[index].shape[1]
        elif outcomes.cost.improved or outcomes.effect.improved:
            lanes = means.LANES
        endings = [ending_of(own) for own in dict.fromkeys([group, self.effect_groups[index]])]
        return Job(functools.partial(outcomes.compute, columns), group.rows, width, endings, lanes)

    def _with_replicates(
        self, inference: Inference, notes: Notes
    ) -> tuple[list[Floats], Uncertainty]:
        jobs = [self._job(index, inference) for index in range(len(self.groups))]
        weighting, jointly = self.groups.weighting, None
        if weighting is not None and inference.interval == "bootstrap-t":
            jointly = functools.partial(_studentised, self.outcomes, self.groups.reference)
        replicates, uncertainty = resample(jobs, weighting, inference, notes, jointly)
        values = []
        for own, more in zip(self.values, replicates, strict=True):
            unwanted = [(0, 0), (0, own.shape[1] - more.shape[1])]
            values.append(np.vstack([own, np.pad(more, unwanted, constant_values=np.nan)]))
        return values, uncertainty

    def _replace_negative(self, inference: Inference, notes: Notes) -> None:
        for group, own, (cost, effect) in zip(
            self.groups, self.values, self.influences, strict=True
        ):
            for column, one, what in (
                (COST_VARIANCE, cost, "cost"),
                (EFFECT_VARIANCE, effect, "effect"),
            ):
                if own[0, column] < 0:
                    note_negative(f"the mean {what} of {group.name}", inference, notes)
                    own[:, column] = one.variance()
                    if not np.isnan(own[0, COVARIANCE]):
                        own[:, COVARIANCE] = cost.covariance(effect)

    def with_uncertainty(
        self, inference: Inference, notes: Notes
    ) -> tuple[list[Moments], Uncertainty]:
        """Each group's moments, with those of the replicates if a bootstrap was asked for."""
        self._replace_negative(inference, notes)
        values, uncertainty = self.values, Uncertainty(inference, notes)
        if inference.bootstrap:
            values, uncertainty = self._with_replicates(inference, notes)
        papers = self.groups.weighting is None
        return moments_of(values, self.influences, papers=papers), uncertainty


def fit_means(
    costs: Amounts,
    effect: Measured | None,
    method: str,
    groups: Groups,
    notes: Notes,
    wanted: Wanted = Wanted.BOTH,
) -> MeanFit:
    """With an effect, the data's moments include its covariance with cost."""
    members, units = groups.members, groups.units()
    columns, effect_groups = wanted.means | wanted.spreads, members
    if effect is not None:
        columns, effect_groups = columns | {COVARIANCE}, effect.groups
    if method == "zt" and wanted is not Wanted.OF_EFFECT:
        note_even_cells(costs, members, notes)
    if method == "zt" and effect is not None:
        note_even_cells(effect.amounts, members, notes)
    outcomes = outcomes_of(costs, effect, method, members)
    if groups.weighting is None:
        values = [own.of_data(columns) for own in outcomes]
        influences = [own.influences(units) for own in outcomes]
    else:
        linearise_data(outcomes)
        values, influences = _by_influence(outcomes, groups.reference, units, None)
    return MeanFit(groups, effect_groups, outcomes, wanted, values, influences)


def mean_method(data: CohortData, method: str | None, offered: Sequence[str] = MEAN_METHODS) -> str:
    if method is None:
        return "bt" if data.costs.histories is None else "zt"
    if choose("method", method, offered) == "zt":
        data.histories_for("zt", "bt")
    return method
