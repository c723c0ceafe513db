"""Ratios of two weighted sums over a group, in which all that was seen counts as it is."""

from collections.abc import Sequence

import numpy as np

from .._inference.bootstrap import Job, kernel_statistic
from .._inference.estimates import CANCELLED, Estimates, Variation
from .._inference.group import Group
from .._inference.influence import Influence, Units
from .._results.rows import Row
from ..kernels.arrays import Floats
from ..kernels.rates import replicate_ratios


def linearised(row: Row, values: Floats, influence: Influence) -> Estimates:
    """With the variance of its influences, which also give its covariance with any other."""
    return Estimates(row, values, ((1.0, Variation(influence.variance(), influence)),))


def ratio_of_sums(
    row: Row, group: Group, units: Units, above: Floats, below: Floats, replicates: Floats
) -> Estimates:
    """The arrays have an entry for each subject within the reach of the group's censoring."""
    if group.weights.dtype.kind == "f":
        above, below = above * group.weights, below * group.weights
    total = below.sum()
    value = above.sum() / total if total > 0 else np.nan
    excess = np.nan_to_num(above - value * below, copy=False)
    if np.einsum("i,i", excess, excess) <= CANCELLED**2 * np.einsum("i,i", above, above):
        excess[:] = 0.0
    excess /= total or 1.0
    influence = units.influence(group.censoring.reach, excess[None].view)
    return linearised(row, np.append(value, replicates), influence)


def ratios_job(group: Group, pairs: Sequence[tuple[Floats, Floats]]) -> Job:
    amounts = np.column_stack([column for pair in pairs for column in pair])
    statistic = kernel_statistic(replicate_ratios, amounts, work=amounts.size, shape=(len(pairs),))
    return Job(statistic, group.censoring.reach, len(pairs), [])
