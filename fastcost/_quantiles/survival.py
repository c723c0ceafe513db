"""One group's curve of survival over time, and the job that gives its replicates."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._censoring.late_entry import Entering, LateEntry
from .._censoring.reweighted import Reweighted
from .._inference.bootstrap import Job, Statistic, kernel_statistic
from .._inference.group import Group
from .._inference.groups import Groups
from .._inference.options import Inference
from ..kernels import kaplan_meier as kernels
from ..kernels.arrays import Codes, Flags, Floats, Weights
from ..kernels.jit import each, launch
from . import weighted
from .distributions import Distribution, Survival
from .reweighted import Completed

#: The inner-loop steps of sorting, for each subject.
_SORT_WORK = 20

_Estimated = tuple[Survival, Callable[[], Job]]


def _sorted_part(time: Floats, chosen: Flags) -> Floats:
    part = time.compress(chosen)
    part.sort()
    return part


def _of_people(group: Group, event: Flags, censoring: bool) -> Survival:
    sort = functools.partial(_sorted_part, group.follow_up.time)
    events, others = each(sort, (event, ~event), _SORT_WORK * group.size)
    return Survival(*kernels.kaplan_meier(events, others, censoring))


def product_limit(group: Group, groups: Groups, censoring: bool) -> _Estimated:
    """Weights change neither the times, nor the numbers of people at risk."""
    event = ~group.follow_up.complete if censoring else group.follow_up.died
    curve = _of_people(group, event, censoring)

    def cells() -> Codes:
        return np.asarray(2 * np.searchsorted(curve.x, group.follow_up.time) + event, np.int32)

    def job() -> Job:
        work = 5 * group.size  # a tally, then a pass over the times
        arguments = (kernels.replicate_kaplan_meier, cells(), censoring)
        statistic = kernel_statistic(*arguments, work=work, shape=curve.x.shape)
        return Job(statistic, group.rows, curve.x.size, [])

    if group.given is None:
        return curve, job
    cell, survival = cells(), np.empty((1, curve.x.size))
    launch(kernels.replicate_kaplan_meier, 0, cell, censoring, group.given[None], survival)
    order = np.argsort(cell, kind="stable")
    loadings = groups.units().loadings(group.rows[order])
    sums = kernels.log_influences(
        cell[order], censoring, group.given[order], loadings.unit, loadings.values, curve.x.size
    )
    variance = survival[0] ** 2 * loadings.variance(*sums)
    return curve._replace(survival=survival[0], variance=variance), job


@dataclass(frozen=True)
class _Entered(Distribution):
    """Kaplan–Meier among those who are observed at each time. `total` has the times."""

    entering: Entering

    def _survival(self, times: Floats, weights: Weights) -> Floats:
        bins = np.searchsorted(self.entering.times.values, times)
        return self.entering.observed(weights).survival[:, bins]

    def whole(self) -> Survival:
        """With Greenwood's variance."""
        times, (at_risk, deaths, _) = self.entering.times.values, self.entering.people
        survival = self._survival(times, self.entering.weights[None])[0]
        at_risk, deaths = at_risk[0, :-1], deaths[0, :-1]
        terms = np.divide(
            deaths, at_risk * (at_risk - deaths), np.zeros(times.size), where=at_risk > deaths
        )
        left = np.isin(times, self.total)
        variance = survival**2 * np.cumsum(terms)
        return Survival(times[left], survival[left], variance[left], at_risk[left].astype(np.int64))

    def influences(self, costs: Floats, block: int) -> Iterator[Floats]:
        bins = np.searchsorted(self.entering.times.values, costs)
        for low in range(0, bins.size, block):
            yield self.entering.survival_influences(bins[low : low + block])

    def statistic(self, at: Floats, *, invert: bool = False) -> Statistic:
        return functools.partial(self._survival, at)


def survival_over_time(group: Group, groups: Groups, inference: Inference) -> _Estimated:
    """Under follow-up weights that are not Kaplan–Meier's."""
    censoring, follow_up, data = group.censoring, group.follow_up, groups.data
    assert isinstance(censoring, Reweighted)
    estimator: Distribution
    if isinstance(censoring.weigher, LateEntry):
        censoring.judge(group.name, groups.notes)
        estimator = _Entered(group, follow_up.time, censoring.weigher.entering)
        curve, by_influence = estimator.whole(), data.weighting is not None
    else:
        estimator = Completed(group, np.where(follow_up.died, follow_up.time, np.inf), censoring)
        people, by_influence = _of_people(group, follow_up.died, False), True
        curve = estimator.curve(people.x)._replace(at_risk=people.at_risk)
    if by_influence and not inference.bootstrap:
        curve = weighted.thinned(curve, data, groups.notes, other_points="")
        curve = weighted.with_variance(estimator, curve, groups.units(), data.size)
    return curve, functools.partial(estimator.curve_job, curve.x)
