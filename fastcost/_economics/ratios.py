"""Cost-effectiveness: the average ratio, the incremental ratio, and net benefit."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._choices import ACER_INTERVALS, ICER_INTERVALS, MEAN_INTERVALS
from .._cohort.cohort import Cohort, data_of
from .._data.partition import By
from .._inference.estimates import contrasts, difference
from .._inference.groups import Groups, make_groups
from .._inference.intervals import without_lone
from .._inference.options import Inference, Seed
from .._means.effects import Effect, measure
from .._means.fit import MeanFit, mean_method
from .._results.results import Estimate
from .._runtime.progress import ProgressOption
from .comparisons import Compared, CostEffect, checked_prices, ratio_row, require_two
from .results import Icer, NetBenefit


def acer(
    cohort: Cohort,
    *,
    method: str | None = None,
    effect: Effect = None,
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
    """The average cost-effectiveness ratio, mean cost over mean effect, and its difference.

    Parameters
    ----------
    cohort : Cohort
    method : {"zt", "bt"}
        As in `mean_cost`.
    effect, per
        As in `mean_effect`. With ``per="month"`` this is the mean cost over the mean months lived,
        both to the horizon, and not a payer's spending per member per month.
    interval : {"fieller", "taylor", "bootstrap-percentile", "bootstrap-normal", "bootstrap-t"}
        Under "fieller", a difference takes each ACER's standard error from its interval's length,
        unless the cohort is weighted.
    by, reference, confidence_level, n_resamples, rng, progress, executor
        As in `quantile`.

    Returns
    -------
    Estimate

    References
    ----------
    Bang and Zhao (2012). Average cost-effectiveness ratio with censored data. J Biopharm Stat
    22(2), 401–415. doi:10.1080/10543406.2010.544437

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.zhao2012(rng=1).cohort()
    >>> result = fc.acer(cohort, by="group", per="year")
    >>> result.to_frame()[["estimand", "estimate", "lower", "upper"]].round()
              estimand  estimate   lower   upper
    0             acer    3523.0  3166.0  3954.0
    1             acer    5959.0  5252.0  6806.0
    2  acer_difference    2437.0  1566.0  3308.0
    """
    data = data_of(cohort)
    method = mean_method(data, method)
    inference = Inference.checked(
        ACER_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )

    groups = make_groups(data, by, reference)
    measured = measure(data, effect, per, groups.members, groups.notes)

    fit = MeanFit.of(groups, method, data.costs, measured)

    (costs, effects), uncertainty = fit.with_uncertainty(inference, *measured.heads(method))
    rows, ratios = [], []
    for pair in map(CostEffect, costs, effects):
        row, pair = ratio_row("acer", pair, uncertainty)
        rows.append(row)
        ratios.append(pair.ratio("acer"))
        if inference.interval == "fieller" and groups.weighting is None:
            se = (row.upper - row.lower) / (2 * inference.z)  # docs/methods.md, "Ratios"
            ratios[-1] = ratios[-1].varying(np.array([se]) ** 2)
    rows += uncertainty.rows(contrasts(groups, ratios, difference))

    rows = without_lone(rows, groups)
    topic = measured.topic("Cost per unit of {} (ACER)", method)
    return Estimate(inference.about(topic, groups, effect=measured.outcomes(data)), rows)


def icer(
    cohort: Cohort,
    *,
    by: By,
    method: str | None = None,
    effect: Effect = None,
    reference: Any = None,
    per: str | None = None,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> Icer:
    """The incremental cost-effectiveness ratio: the difference in cost over that in effect.

    Its rows also give the ``quadrant``, any ``dominance``, and the ``shape`` of the confidence set.
    Unless that is "bounded", `lower` and `upper` are infinite; two rays are all values but those
    from ``excluded_lower`` to ``excluded_upper``.

    Parameters
    ----------
    cohort : Cohort
    interval : {"fieller", "taylor", "bootstrap-percentile", "bootstrap-normal"}
        The percentile set orders replicates by their angle on the cost-effectiveness plane.
    by, method, effect, reference, per, confidence_level, n_resamples, rng, progress, executor
        As in `acer`.

    Returns
    -------
    Icer

    References
    ----------
    Chen (2012). Statistical inference for costs and incremental cost-effectiveness ratios with
    censored data. MS thesis, Texas A&M University, chapter III.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.chen2012(300, rng=1).cohort()
    >>> result = fc.icer(cohort, by="group", effect=fc.EventFree("hf_time", "hf_event"))
    >>> result.to_frame()[["estimand", "estimate", "lower", "upper"]].round(1)
                     estimand  estimate   lower    upper
    0    mean_cost_difference   11266.6  9802.6  12730.7
    1  mean_effect_difference       1.1     0.5      1.6
    2                    icer   10598.0  6722.1  22932.0
    """
    data = data_of(cohort)
    method = mean_method(data, method)
    inference = Inference.checked(
        ICER_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )
    return _compared(make_groups(data, by, reference), method, effect, per, inference).icer()


def net_benefit(
    cohort: Cohort,
    wtp: ArrayLike,
    *,
    by: By,
    method: str | None = None,
    effect: Effect = None,
    reference: Any = None,
    per: str | None = None,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> NetBenefit:
    """Incremental net benefit: wtp × the difference in effect, less the difference in cost.

    The column ``acceptability`` is the confidence that it is positive: Φ(estimate / se) or, under
    a bootstrap, the share of replicates.

    Parameters
    ----------
    cohort : Cohort
    wtp : float or array_like
        Willingness to pay for a unit of effect; at most 10,000 values.
    interval : {"normal", "skew", "bootstrap-percentile", "bootstrap-normal", "bootstrap-t"}
    by, method, effect, reference, per, confidence_level, n_resamples, rng, progress, executor
        As in `acer`.

    Returns
    -------
    NetBenefit

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.chen2012(300, rng=1).cohort()
    >>> effect = fc.EventFree("hf_time", "hf_event")
    >>> result = fc.net_benefit(cohort, [10_000, 20_000], by="group", effect=effect)
    >>> result.to_frame()[["wtp", "estimate", "acceptability"]].round(2)
           wtp  estimate  acceptability
    0  10000.0   -635.71           0.42
    1  20000.0   9995.19           0.96
    """
    data = data_of(cohort)
    method = mean_method(data, method)
    inference = Inference.checked(
        MEAN_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )
    prices = checked_prices(wtp, inference)
    groups = make_groups(data, by, reference)
    return _compared(groups, method, effect, per, inference).net_benefit(prices)


def _compared(
    groups: Groups, method: str, effect: Effect, per: str | None, inference: Inference
) -> Compared:
    require_two(groups)
    measured = measure(groups.data, effect, per, groups.members, groups.notes)
    fit = MeanFit.of(groups, method, groups.data.costs, measured)
    (costs, effects), uncertainty = fit.with_uncertainty(inference, *measured.heads(method))
    return Compared(groups, costs, effects, uncertainty, measured)
