"""The share of all cost that falls on the dearest subjects."""

import functools
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._censoring.kaplan_meier import Censoring
from .._choices import CURVE_INTERVALS
from .._cohort.cohort import Cohort, data_of
from .._data.partition import By
from .._errors import DataError, real_numbers
from .._inference.bootstrap import Job, kernel_statistic, resample
from .._inference.estimates import ROUNDING, Estimates, Variation, contrasts, difference
from .._inference.group import Group
from .._inference.groups import make_groups
from .._inference.influence import Units
from .._inference.intervals import Uncertainty, without_lone
from .._inference.options import Inference, Seed
from .._results import plots
from .._results.about import Notes, Topic
from .._results.disclosure.patients import Patients
from .._results.disclosure.rule import Rule, stops
from .._results.results import Estimate
from .._results.rows import Row
from .._runtime.progress import ProgressOption
from ..kernels.arrays import Floats, Ints, Weights
from ..kernels.concentration import replicate_shares, top_shares

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TOPS = 1000
#: With fewer complete subjects than this in the top, a sample often lacks its dearest.
_FEW_IN_TOP = 20
#: The Lorenz curve is drawn through these tops, which are closest where it bends most.
_DRAWN = np.linspace(0, 1, 201) ** 2


def concentration(
    cohort: Cohort,
    top: ArrayLike = (0.01, 0.05, 0.1, 0.5),
    *,
    by: By = None,
    reference: Any = None,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> "Concentration":
    """The share of all cost up to the horizon that falls on the dearest subjects.

    The complete subjects are weighted to stand for the censored, as in SW.

    Parameters
    ----------
    cohort : Cohort
    top : float or array_like
        Shares of the subjects, between 0 and 1: 0.05 is the dearest 5% of each group.
    interval : {"normal", "bootstrap-percentile", "bootstrap-normal"}
        Normal limits of a share are taken on the logit scale.
    by, reference, confidence_level, n_resamples, rng, progress, executor
        As in `quantile`.

    Returns
    -------
    Estimate
        ``cost_share`` and ``cost_share_difference``, with the column ``top``. Its plot is the
        Lorenz curve.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.Cohort.from_costs({"cost": [100] * 900 + [1100] * 100})
    >>> fc.concentration(cohort, [0.1, 0.5]).to_frame()[["top", "estimate"]]
       top  estimate
    0  0.1      0.55
    1  0.5      0.75
    """
    data = data_of(cohort)
    data.refuse_hcost()
    data.refuse_late_entry("concentration")
    tops = np.unique(real_numbers("top", top, (0, 1), "a share such as 0.05", _MOST_TOPS))
    inference = Inference.checked(
        CURVE_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )

    groups = make_groups(data, by, reference)

    ranked = [_Ranked.of(group, group.of(data.costs.total)) for group in groups]
    found = [one.shares(tops) for one in ranked]
    above = {g.label: one.above(own[1]) for g, one, own in zip(groups, ranked, found, strict=True)}
    in_tops = [one.above(own[1], tied=True) for one, own in zip(ranked, found, strict=True)]

    replicates = [np.zeros((0, tops.size))] * len(groups)
    uncertainty = Uncertainty(inference, groups.notes)
    if inference.bootstrap:
        replicates, uncertainty = resample([one.job(tops) for one in ranked], groups, inference)
    rows = []
    for k, share in enumerate(tops.tolist()):
        heads, units = (
            groups.rows(Row(estimand="cost_share", method="sw", top=share)),
            groups.units(),
        )
        estimates = [
            one.estimates(head, units, own[0, k], own[1, k], more[:, k])
            for head, one, own, more in zip(heads, ranked, found, replicates, strict=True)
        ]
        own_rows = [
            _limited(row, inference, groups.notes) if count[k] > 1 else row.without_interval()
            for row, count in zip(uncertainty.rows(estimates), in_tops, strict=True)
        ]
        vague = {row.group for row in own_rows if math.isnan(row.se)}
        rows += own_rows
        for row in uncertainty.rows(contrasts(groups, estimates, difference)):
            rows.append(row.without_interval() if {row.group, row.reference} & vague else row)
    for group, count in zip(groups, in_tops, strict=True):
        _warn_of_few(group, tops[count < _FEW_IN_TOP], groups.notes)
    if (data.costs.total[data.follow_up.complete] < 0).any():
        groups.notes.add("Some totals are negative. They lower the whole, and so raise the shares.")

    about = inference.about(Topic("Concentration of cost", "sw"), groups)
    rows = [replace(row, support=math.inf) for row in rows]  # The count in the top has been judged.
    curves = [one.shares(_DRAWN)[0] for one in ranked]
    return Concentration(about, without_lone(rows, groups), curves, above)


class _Ranked(NamedTuple):
    """One group's subjects, from the dearest down."""

    censoring: Censoring
    total: Floats
    order: Ints

    @classmethod
    def of(cls, group: Group, total: Floats) -> "_Ranked":
        if not (group.censoring.weights * total).sum() > 0:
            raise DataError(
                "The mean cost of {name} is not above 0, so it has no shares. Check the audit, or "
                "leave that group out.",
                name=group.name,
            )
        return cls(group.censoring, total, np.argsort(-total))

    def shares(self, tops: Floats) -> Floats:
        """And, in a second row, the costs at which the tops begin."""
        out = np.empty((2, tops.size))
        top_shares(self.order, self.total, tops, self.censoring.weights, out)
        return out

    def above(self, costs: Floats, *, tied: bool = False) -> Ints:
        """How many complete subjects cost more than each, or as much."""
        falling = self.total[self.order[self.censoring.weights[self.order] > 0]]
        return np.searchsorted(-falling, -costs, side="right" if tied else "left")

    def _replicates(self, tops: Floats, weights: Weights) -> Floats:
        fixed, shape = (self.order, self.total, tops), (2, tops.size)
        shares = kernel_statistic(replicate_shares, *fixed, work=self.order.size, shape=shape)
        return shares(self.censoring.final_weights(weights))[:, 0]

    def job(self, tops: Floats) -> Job:
        statistic = functools.partial(self._replicates, tops)
        return Job(statistic, self.censoring.reach, tops.size, [self.censoring.ending()])

    def estimates(
        self, row: Row, units: Units, share: float, cut: float, more: Floats
    ) -> Estimates:
        """The cost at which the top begins has no influence of its own."""
        censoring, total, weights = self.censoring, self.total, self.censoring.own_weights[None]
        excess = np.maximum(total - cut, 0) + (row.top or 0) * cut - share * total
        excess[np.abs(excess) <= ROUNDING * np.abs(total)] = 0.0
        mean = censoring.linearised_mean(total, weights, 0).means[0]
        own = censoring.linearised_mean(excess, weights, 0).influences / mean
        influence = units.influence(censoring.reach, own.view)
        variation = Variation(influence.variance(), influence)
        return Estimates(row, np.append(share, more), ((1.0, variation),))


def _limited(row: Row, inference: Inference, notes: Notes) -> Row:
    """With normal limits on the logit scale, which stay between 0 and 1."""
    share = row.estimate
    if share >= 1 - ROUNDING:
        notes.add(
            "Where a top holds everyone who has a cost, its share is 1, or more if the rest have "
            "refunds. It then has no interval."
        )
        return row.without_interval()
    if inference.interval == "bootstrap-percentile":
        return row
    margin = inference.z * row.se / (share * (1 - share))
    with np.errstate(over="ignore"):
        lower, upper = (share / (share + (1 - share) * np.exp([margin, -margin]))).tolist()
    return replace(row, lower=lower, upper=upper)


def _warn_of_few(group: Group, tops: Floats, notes: Notes) -> None:
    if tops.size:
        notes.warn(
            f"In {group.name}, the top {100 * tops[-1]:.4g}% has under {_FEW_IN_TOP} complete "
            "subjects. Its share is then likely to be too low, and its interval too short; with "
            "only one, there is none. Quote a larger top."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Concentration(Estimate):
    """Shares of cost by group, then their differences. `to_frame` adds ``top``."""

    _curves: Sequence[Floats]  # each group's shares, at the tops that are drawn
    _above: Mapping[Any, Ints]  # by group, the complete subjects wholly in each top
    _plots_its_rows = False

    def _shown(self, patients: Patients, rule: Rule) -> tuple[Estimate | None, str]:
        """Two tops give the cost of those between them, and one gives that of the rest."""
        rows, kept = patients.shown(self._rows, rule), {}
        tops = sorted({row.top or 0 for row in self._rows})
        costs = patients.outcomes["cost"]()[0].values
        for group in patients.groups:
            spending = np.count_nonzero(group.complete & (costs[group.rows] != 0))
            counts = zip(self._above[group.label].tolist(), tops, strict=True)
            allowed = [own for own in counts if not rule.small(spending - own[0])]
            apart = stops((0, 0.0), allowed, lambda one, other: other[0] - one[0] >= rule.least)
            kept[group.label] = {top for _, top in apart}
        shared = set(tops).intersection(*(kept[row.group] for row in rows))
        return self._with_rows([row for row in rows if row.top in shared])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The Lorenz curve of each group, with a mark and an interval at each top."""
        return plots.lorenz(ax, self._about, self._rows, _DRAWN, self._curves)
