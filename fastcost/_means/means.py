"""Mean cost and mean effect, and their differences between groups."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from .._choices import MEAN_INTERVALS, MEAN_METHODS, NAIVE, REGRESSION_INTERVALS
from .._cohort.cohort import Cohort, data_of
from .._data.data import Amounts, CohortData
from .._data.histories import totals_of
from .._data.partition import By
from .._errors import DataError, choose
from .._inference.estimates import Estimates, contrasts, difference
from .._inference.groups import Groups, make_groups
from .._inference.intervals import Uncertainty, without_lone
from .._inference.options import Inference, Seed
from .._options import COLUMN, SWITCH, check_types
from .._results.about import Topic
from .._results.disclosure.patients import Outcome, Shares
from .._results.results import Estimate
from .._results.rows import Row
from .._runtime.progress import ProgressOption
from .change import baseline_costs, changes
from .effects import Effect, measure
from .fit import MeanFit, mean_method


def mean_cost(
    cohort: Cohort,
    *,
    method: str | None = None,
    by: By = None,
    reference: Any = None,
    categories: bool = False,
    change_from: str | None = None,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> Estimate:
    """Mean cost up to the horizon, and its difference between groups.

    Parameters
    ----------
    cohort : Cohort
    method : {"zt", "bt", "naive-km", "naive-complete", "naive-all"}
        ZT, the default, uses cost histories; BT, the default without them, needs only totals. The
        naive methods are biased, and are there for comparison.
    categories : bool
        After the rows of the whole, give those of each of ``cohort.categories``, which add up to
        them. The column ``category`` is empty for the whole.
    change_from : str, optional
        A subject column with the cost before entry, such as ``baseline_cost``. It adds the rows
        ``baseline_cost``, ``cost_change``, and the difference in differences.
    interval : {"normal", "skew", "bootstrap-percentile", "bootstrap-normal", "bootstrap-t"}
        "skew" widens the normal interval as far as skewed costs need, without resampling.
    by, reference, confidence_level, n_resamples, rng, progress, executor
        As in `quantile`.

    Returns
    -------
    Estimate

    References
    ----------
    Bang and Zhao (2012), J Biopharm Stat 22(2), §2.2. Chen (2012), thesis, Texas A&M, §III.2.2.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.zhao2012(rng=1).cohort()
    >>> result = fc.mean_cost(cohort, by="group")
    >>> result.to_frame()[["estimand", "estimate", "lower", "upper"]].round()
                   estimand  estimate    lower    upper
    0             mean_cost   20949.0  19546.0  22351.0
    1             mean_cost   35022.0  32492.0  37553.0
    2  mean_cost_difference   14074.0  11181.0  16967.0
    """
    data = data_of(cohort)
    method = mean_method(data, method, (*MEAN_METHODS, *NAIVE))
    _check_categories(data, categories, method)
    naive = method in NAIVE
    if naive:
        data.refuse_weights(f"method={method!r}", "method='zt' or 'bt'")
    offered: tuple[str, ...] = MEAN_INTERVALS[:1] if naive else MEAN_INTERVALS
    if change_from is not None:
        check_types(COLUMN, change_from=change_from)
        choose("method", method, MEAN_METHODS)
        before, offered = baseline_costs(data, change_from), REGRESSION_INTERVALS
    inference = Inference.checked(
        offered, interval, confidence_level, n_resamples, rng, progress, executor
    )

    groups = make_groups(data, by, reference, inverse_weights=not naive)

    rows = []
    for category, costs in _parts(data, categories):
        head = Row(estimand="mean_cost", method=method, category=category)
        if naive:
            means = _naive_means(groups, head, costs)
            uncertainty = Uncertainty(inference, groups.notes)
        else:  # One seed draws the same subjects for each part, so replicates add up too.
            fit = MeanFit.of(groups, method, costs)
            [means], uncertainty = fit.with_uncertainty(inference, head)
        rows += uncertainty.rows(means + contrasts(groups, means, difference))
        if change_from is not None and category is None:
            rows += uncertainty.rows(changes(groups, means, change_from, before, inference))

    rows = without_lone(rows, groups)
    more = {} if change_from is None else {"baseline": lambda: [Outcome(before, known=True)]}
    about, kinds = inference.about(Topic("Mean cost", method), groups, **more), data.categories
    parts = Shares(lambda name: [totals_of(kinds[name])]) if categories else None
    return Estimate(about.behind(parts=parts), rows)


def _check_categories(data: CohortData, categories: Any, method: str) -> None:
    check_types(SWITCH, categories=categories)
    if categories:
        data.require_categories("categories=True (--categories)")
    if categories and method == "naive-km":
        raise DataError(
            "With method='naive-km' the categories' means would not add up to the whole. Use "
            "another method, or one category at a time, with only (--only)."
        )


def _parts(data: CohortData, categories: bool) -> Iterator[tuple[str | None, Amounts]]:
    """The whole, then each category."""
    yield None, data.costs
    if categories:
        for name, histories in data.categories.items():
            yield name, Amounts(totals_of(histories), histories)


def _naive_means(groups: Groups, head: Row, costs: Amounts) -> list[Estimates]:
    """The area under each naive curve, with its variance by Greenwood's formula."""
    if head.method == "naive-km":
        groups.notes.add(
            "The area under Kaplan–Meier on costs is taken up to the largest cost seen."
        )
    means = []
    for group, row in zip(groups, groups.rows(head), strict=True):
        cost, survival, _, at_risk = group.naive_curve(group.of(costs.total), str(head.method))
        beyond = np.cumsum((survival[:-1] * np.diff(cost))[::-1])[::-1]
        odds = np.append(1.0, survival)[:-2] / survival[:-1] - 1  # of failing at each cost
        mean, variance = cost[0] + beyond[:1].sum(), beyond**2 @ (odds / at_risk[:-1])
        means.append(Estimates(row, np.array([mean])).varying(np.array([variance])))
    return means


def mean_effect(
    cohort: Cohort,
    *,
    effect: Effect = None,
    method: str | None = None,
    by: By = None,
    reference: Any = None,
    per: str | None = None,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> Estimate:
    """Mean effect up to the horizon, and its difference between groups.

    Parameters
    ----------
    cohort : Cohort
    effect : EventFree or Cohort, optional
        By default, survival time. A Cohort of the same subjects gives an accrued effect, such as
        QALYs; cohorts without ids are matched by position. It follows a view of the costs.
    method : {"zt", "bt"}
        The estimator of an accrued effect, and of the mean cost in the column ``cost_covariance``.
    per : {"year", "month", "week", "day"}, optional
        Give times in years, not in the cohort's unit.
    by, reference, confidence_level, interval, n_resamples, rng, progress, executor
        As in `mean_cost`.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.zhao2012(rng=1).cohort()
    >>> result = fc.mean_effect(cohort, by="group", per="month")
    >>> result.to_frame()[["estimand", "estimate", "lower", "upper"]].round(1)
                     estimand  estimate  lower  upper
    0             mean_effect      71.4   63.2   79.5
    1             mean_effect      70.5   62.9   78.1
    2  mean_effect_difference      -0.8  -12.0   10.3
    """
    data = data_of(cohort)
    # By default, cost and effect each use the histories that they have.
    method = "zt" if method is None else mean_method(data, method)
    inference = Inference.checked(
        MEAN_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )

    groups = make_groups(data, by, reference)
    measured = measure(data, effect, per, groups.members, groups.notes)

    fit = MeanFit.of(groups, method, data.costs, measured, with_cost=False)

    means, uncertainty = fit.with_uncertainty(inference, *measured.heads(method))
    costs, effects = (own + contrasts(groups, own, difference) for own in means)
    rows = [
        replace(uncertainty.row(own), cost_covariance=cost.covariance(own)[0])
        for cost, own in zip(costs, effects, strict=True)
    ]

    rows = without_lone(rows, groups)
    topic = measured.topic("Mean {}")._replace(of_costs=False)
    return Estimate(inference.about(topic, groups, effect=measured.outcomes(data)), rows)
