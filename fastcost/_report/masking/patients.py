"""The patients behind the page's figures, and whether a mean or a term would tell of a few."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._cohort.cohort import Cohort, data_of
from ..._inference.group import Group
from ..._inference.groups import raw_groups, settle_tails
from ..._means.effects import Effect, measure
from ..._regression.result import Regression
from ..._results.about import Notes
from ..._results.format import split
from ...kernels.arrays import Flags, Floats, Ints
from ..disclosure import Disclosure

#: Past this leverage, most of a patient's fitted value is the patient's own.
_MOST_LEVERAGE = 0.5


class Outcome(NamedTuple):
    """Of every subject."""

    values: Floats
    complete: Flags
    usual: float  # no cost, or the horizon


def _cells(fitted: Regression, matrix: Floats) -> Iterator[Ints]:
    """For each term, those who share a level of it and of the terms that it crosses."""
    highest = matrix == matrix.max(axis=0)
    two_valued = (highest | (matrix == matrix.min(axis=0))).all(axis=0)
    indices = fitted._model.recipe.spec.term_indices
    terms = [(set(term.factors), own) for term, own in indices.items()]
    for factors, _ in terms:
        columns = [j for other, own in terms if other <= factors for j in own if two_valued[j]]
        if columns:
            patterns = pd.DataFrame(np.packbits(highest[:, columns], axis=1))
            yield from map(np.asarray, patterns.groupby(list(patterns)).indices.values())


def _largest_leverage(rows: Floats) -> float:
    basis = np.linalg.qr(rows)[0]
    return float(np.einsum("ij,ij->i", basis, basis).max())


class ModelCells:
    """The sets of patients that a model fits apart, whose means follow from its results."""

    def __init__(self, fitted: Regression, rules: Disclosure) -> None:
        model = fitted._model
        self._model, self._rules, data = model, rules, model.data
        # A note on follow-up names its stratum.
        rules.check_sizes(group.size for group in model.fit.setting.strata)
        self._matrix = model.recipe.apply(data.column, data.size, data.subjects.name)
        self._cells = list(_cells(fitted, self._matrix))

    def _cell_tells(self, cell: Ints, outcome: Outcome) -> bool:
        rules, weighting = self._rules, self._model.data.weighting
        complete = cell[outcome.complete[cell]]
        if rules.mean_tells(outcome.values[complete], outcome.usual):
            return True
        if weighting is None:
            return False
        weights = self._model.fit.setting.weights[complete].astype(float)
        if rules.carried_by_few(weights, outcome.values[complete] != outcome.usual):
            return True
        clusters = weighting.clusters
        return clusters is not None and rules.few_outside_a_cluster(clusters.codes[cell])

    def _few_stand_out(self, complete: Flags) -> bool:
        """In one term, or in a combination, as when two terms differ for one patient."""
        if any(self._rules.mean_tells(column[complete], usual=0) for column in self._matrix.T):
            return True
        setting = self._model.fit.setting
        rows = setting.design.matrix[complete]
        if _largest_leverage(rows) > _MOST_LEVERAGE:
            return True
        if setting.weighting is None:
            return False
        roots = np.sqrt(setting.weights[complete].astype(float))
        return _largest_leverage(rows * roots[:, None]) > _MOST_LEVERAGE

    def tell(self, outcome: Outcome) -> bool:
        if any(self._cell_tells(cell, outcome) for cell in self._cells):
            return True
        return self._few_stand_out(outcome.complete)


def _factors(names: Sequence[str]) -> list[list[int]]:
    """The columns that are levels of one factor, such as ``C(stage)[T.2]``."""
    levels = [j for j, name in enumerate(names) if "[" in name and ":" not in name]
    return list(split(levels, lambda j: names[j].split("[")[0]).values())


class Patients:
    """Refuses a group of few."""

    def __init__(self, cohort: Cohort, by: str | None, effect: Effect, rules: Disclosure) -> None:
        self.cohort, self.data, self.rules = cohort, data_of(cohort), rules
        self._effect = effect
        self._model: ModelCells | None = None
        groups = raw_groups(self.data, by)
        rules.check_sizes(group.size for group in groups)
        rules.check_balanced(cohort)
        #: Whether groups share patients or gain some, so that their counts invite subtraction.
        self.entangled = bool(self.data.strategies or self.data.follow_up.spells)
        if plan := self.data.strategies:
            rules.check_sizes(
                n for g in groups for n in np.bincount(g.of(plan.starts), minlength=2)
            )
        self.groups = settle_tails(self.data, groups, Notes())
        total = self.data.costs.total
        #: By the group's label, the complete patients' costs in order.
        self.ranked = {g.label: np.sort(g.of(total)[g.follow_up.complete]) for g in self.groups}
        #: The labels of the groups whose mean cost tells, and the other groups.
        self.telling_costs = [g.label for g in self.groups if self._amounts_tell(g, total)]
        self.with_means = [g for g in self.groups if g.label not in self.telling_costs]

    def _amounts_tell(self, group: Group, total: Floats) -> bool:
        """A mean rests on the complete patients and, with histories, on the censored too."""
        own = group.of(total)
        few_with_any = self.rules.small(np.count_nonzero(own))
        return few_with_any or self._mean_tells(group, own, usual=0)

    def _mean_tells(self, group: Group, values: Floats, usual: float) -> bool:
        rules, complete, weighting = self.rules, group.follow_up.complete, self.data.weighting
        known = values[complete]
        if rules.mean_tells(known, usual):
            return True
        if group.given is not None and rules.carried_by_few(group.given[complete], known != usual):
            return True
        clusters = weighting.clusters if weighting else None
        return clusters is not None and rules.few_outside_a_cluster(group.of(clusters.codes))

    def part_tells(self, group: Group, amounts: Floats, until: float = np.inf) -> bool:
        """For a category or a period, which is complete for those followed `until` its end.

        Many have no cost in it. If the others pay a flat rate, but for one who dies on the way,
        the mean would date that death.
        """
        group = replace(group, follow_up=group.follow_up.completing(group.follow_up.time >= until))
        known = group.of(amounts)[group.follow_up.complete]
        paid = known[known != 0]
        if paid.size and self.rules.mean_tells(paid, usual=0):
            return True
        return self._amounts_tell(group, amounts)

    @functools.cached_property
    def telling_effects(self) -> list[object]:
        """An accrued effect, such as QALYs, stops at death, so it tells of that as a time does."""
        measured = measure(self.data, self._effect, None, self.groups, Notes())
        horizon, labels = self.data.settings.horizon, []
        for group in measured.groups:
            tells = self._mean_tells(group, group.follow_up.time, usual=horizon)
            if isinstance(self._effect, Cohort):
                tells = tells or self._amounts_tell(group, measured.amounts.total)
            if tells:
                labels.append(group.label)
        return labels

    @functools.cached_property
    def telling_terms(self) -> Flags:
        """For each term of the balance: whether, in some group, only a few patients stand out.

        Its difference would count them, and its name may be their level.
        """
        assert self.data.weighting and self.data.weighting.balancing
        rules, balancing = self.rules, self.data.weighting.balancing
        names = balancing.matrix.names[1:]
        telling = np.zeros(len(names), bool)
        for group in range(len(balancing.labels)):
            values = balancing.matrix.values[balancing.group == group, 1:]
            telling |= [rules.mean_tells(column, usual=0) for column in values.T]
            for levels in _factors(names):  # The first level has no term: it is what others leave.
                telling[levels] |= rules.small(np.count_nonzero(~values[:, levels].any(axis=1)))
        of_term = dict(zip(names, telling, strict=True))
        # Beside a base level, any level that is withheld would follow from the others.
        of_term |= {
            name: any(map(of_term.get, others)) for name, others in balancing.matrix.bases.items()
        }
        return np.array([of_term[term] for term in self.data.weighting.differences.terms], bool)

    def judge_model(self, model: Regression) -> None:
        """Before any of its results is shown."""
        self._model = ModelCells(model, self.rules)

    @functools.cached_property
    def model_tells_costs(self) -> bool:
        costs = Outcome(self.data.costs.total, self.data.follow_up.complete, 0)
        return self._model is not None and self._model.tell(costs)

    @functools.cached_property
    def model_tells_effects(self) -> bool:
        return self._model is not None and any(map(self._model.tell, self._effect_outcomes()))

    def _effect_outcomes(self) -> list[Outcome]:
        """The times, and any accrued amounts. A model follows them only as long as the costs."""
        data = self.data
        measured = measure(data, self._effect, None, self.groups, Notes())
        time, complete = np.empty(data.size), data.follow_up.complete.copy()
        for group in measured.groups:
            time[group.rows] = group.follow_up.time
            complete[group.rows] &= group.follow_up.complete
        outcomes = [Outcome(time, complete, data.settings.horizon)]
        if isinstance(self._effect, Cohort):
            outcomes.append(Outcome(measured.amounts.total, complete, 0))
        return outcomes
