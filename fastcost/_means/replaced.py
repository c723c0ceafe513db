"""Replaced costs, whose average is the mean."""

import numpy as np
import pandas as pd

from .._cohort.cohort import Cohort, data_of
from .._data.partition import By, by_columns
from .._errors import choose
from .._inference.caveats import judge_grouping
from .._inference.group import Group
from .._inference.groups import raw_groups, settle_tails
from .._results.about import Notes
from ..kernels.arrays import Floats
from ..kernels.history import Histories
from ..kernels.level_sums import PLAIN, level_sums
from ..kernels.replacement import mean_additions


def replaced_costs(cohort: Cohort, *, method: str | None = None, by: By = None) -> pd.Series:
    """Each subject's cost, with those of the censored replaced from the right.

    Their mean is the ZT (RRimp) or the BT (RR) estimate. Their spread and their quantiles are not
    those of real costs, so do not analyse them as data.

    Parameters
    ----------
    cohort : Cohort
    method : {"rrimp", "rr"}
        RRimp, the default, keeps a subject's own costs and adds the mean later cost of those
        followed for longer. RR, the default without histories, takes their mean total.
    by : str, optional
        Replace only from within the same group.

    Returns
    -------
    pandas.Series
        In the order of ``cohort.subjects``, and indexed by id if there are ids.

    References
    ----------
    Chen (2012), thesis, Texas A&M, equations 2.2 and 2.5.

    Examples
    --------
    The second subject is censored, and takes the cost of the one who was followed for longer.

    >>> import fastcost as fc
    >>> cohort = fc.Cohort.from_totals([1, 2, 3], [1, 0, 1], [10, 5, 40], horizon=3)
    >>> fc.replaced_costs(cohort).tolist()
    [10.0, 40.0, 40.0]
    """
    data = data_of(cohort)
    data.refuse_hcost()
    data.refuse_weights("replaced_costs", "mean_cost, whose estimate is their mean")
    if method is None:
        method = "rr" if data.costs.histories is None else "rrimp"
    histories = None
    if choose("method", method, ("rrimp", "rr")) == "rrimp":
        histories = data.histories_for(method, "rr")

    judge_grouping(data, by_columns(by), Notes())
    groups = settle_tails(data, raw_groups(data, by), Notes())

    replaced = np.empty(data.size)
    for group in groups:
        replaced[group.rows] = _replaced(group, group.of(data.costs.total), histories)

    id_name = data.subjects.id_name
    index = None if id_name is None else pd.Index(data.column(id_name), name=id_name)
    return pd.Series(replaced, index=index, name="cost")


def _replaced(group: Group, total: Floats, histories: Histories | None) -> Floats:
    """With `histories`, the censored keep their own costs."""
    sample = group.censoring.sample
    own = np.where(group.follow_up.complete, total, 0.0) if histories is None else total
    by_slot = np.bincount(sample.slot, own, 2 * (sample.times.size + 1)).astype(np.float64)
    complete, kept = by_slot[0::2].copy(), by_slot[1::2].copy()
    so_far = np.zeros(kept.size)
    if histories is not None:
        at_risk = level_sums(sample, histories, 0.0, group.weights, total, total)[:, PLAIN]
        so_far[:-1] = at_risk - kept[:-1]
    additions = mean_additions(group.censoring.curve, complete, kept, so_far)
    return np.where(group.follow_up.complete, own, own + additions[sample.slot >> 1])
