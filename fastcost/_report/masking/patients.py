"""The patients behind the page's figures, and whether a mean of theirs would tell of a few."""

import functools
from dataclasses import replace

import numpy as np

from ..._cohort.cohort import Cohort, data_of
from ..._inference.group import Group
from ..._inference.groups import raw_groups, settle_tails
from ..._means.effects import Effect, measure
from ..._results.notes import Notes
from ...kernels.arrays import Floats
from ..disclosure import Disclosure
from .models import Outcome
from .weights import carried_by_few, few_outside_a_cluster


class Patients:
    """Refuses a group of few."""

    def __init__(self, cohort: Cohort, by: str | None, effect: Effect, rules: Disclosure) -> None:
        self.data, self.rules, self._effect = data_of(cohort), rules, effect
        groups = raw_groups(self.data, by)
        rules.check_sizes(group.size for group in groups)
        rules.check_balanced(cohort)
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
        return (
            self.rules.mean_tells(values[group.follow_up.complete], usual)
            or carried_by_few(group, values, usual, self.rules)
            or few_outside_a_cluster(group, self.data.weighting, self.rules)
        )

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

    def cost_outcome(self) -> Outcome:
        return Outcome(self.data.costs.total, self.data.follow_up.complete, 0)

    def effect_outcomes(self) -> list[Outcome]:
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
