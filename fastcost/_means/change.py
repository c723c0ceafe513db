"""The change in mean cost from a baseline, and the difference in differences."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._data.data import BASELINE_COST, CohortData
from .._errors import plain_name
from .._inference.bootstrap import resample
from .._inference.estimates import Estimates, contrasts, derived, difference, gap
from .._inference.group import Group
from .._inference.groups import Groups
from .._inference.options import Inference
from .._intake.columns import summed_amounts
from .._messages import own
from .._results.about import Notes
from ..kernels.arrays import Floats
from .seen import linearised, ratio_of_sums, ratios_job


def baseline_costs(data: CohortData, name: str) -> Floats:
    data.refuse_late_entry("change_from")
    advice = own("Fill it in, or leave those subjects out with where (--where)")
    return summed_amounts(data.batch(name), name, advice)


def _judge(data: CohortData, name: str, notes: Notes) -> None:
    settings = data.settings
    if data.follow_up.died.any():
        notes.add(
            "Everyone survived the baseline, and the dead cost nothing, so deaths lower the change."
        )
    if settings.discount:
        notes.add("The costs after entry are discounted, and those of a baseline are not.")
    is_ours = settings.baseline is not None and plain_name(name).startswith(BASELINE_COST)
    if is_ours and settings.baseline != settings.horizon:
        notes.warn(
            f"The baseline lasts {settings.baseline:g} days and the horizon is {settings.horizon:g}"
            ", so the change compares the costs of unequal times. Make them equal, with baseline= "
            "or until."
        )
    if is_ours and plain_name(name) == BASELINE_COST and data.view.categories:
        notes.warn(
            f"The costs are only those of {data.view.categories}, but {BASELINE_COST} is of all "
            f"categories. Use their own columns, which are named {BASELINE_COST}_<category>."
        )


def _within_reach(group: Group, values: Floats) -> tuple[Floats, Floats]:
    """Its members' values, and who they are."""
    member = np.zeros(values.size)
    member[group.rows] = 1.0
    reach = group.censoring.reach
    return (member * values)[reach], member[reach]


def changes(
    groups: Groups, means: Sequence[Estimates], name: str, before: Floats, inference: Inference
) -> list[Estimates]:
    """Each group's baseline, then each one's change, and then the contrasts of those."""
    _judge(groups.data, name, groups.notes)
    pairs = [_within_reach(group, before) for group in groups]
    replicates = [np.zeros((0, 1))] * len(groups)
    if inference.bootstrap:  # One seed draws the same subjects as for the means.
        jobs = [ratios_job(group, [pair]) for group, pair in zip(groups, pairs, strict=True)]
        replicates, _ = resample(jobs, groups, inference)
    baselines, found = [], []
    for group, mean, pair, more in zip(groups, means, pairs, replicates, strict=True):
        assert mean.influence is not None
        after = linearised(mean.row, mean.values, mean.influence)
        row = replace(mean.row, estimand="baseline_cost")
        baseline = ratio_of_sums(row, group, mean.influence.units, *pair, more[:, 0])
        baselines.append(baseline)
        row, values = replace(row, estimand="cost_change"), gap(after.values, baseline.values)
        found.append(replace(derived(row, values, (1.0, after), (-1.0, baseline)), null=0.0))
    return baselines + found + contrasts(groups, found, difference)
