"""Survival curves: of time, by Kaplan–Meier, and of cost."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._choices import CURVE_INTERVALS, NAIVE
from .._cohort.cohort import Cohort, data_of
from .._data.partition import By
from .._errors import DataError
from .._inference.bootstrap import resample
from .._inference.groups import Groups, make_groups
from .._inference.intervals import defined_replicates, pointwise
from .._inference.options import Inference, Seed
from .._options import SWITCH, check_types
from .._results.about import Topic
from .._results.canvas import time_label
from .._results.plots import CurveLayout
from .._results.results import Curve
from .._results.rows import Points
from .._runtime.progress import ProgressOption
from ..kernels.arrays import Floats
from . import weighted
from .distributions import MAX_POINTS, Survival
from .methods import curve_method, distributions, offered_intervals
from .survival import product_limit, survival_over_time

#: Larger costs than this would overflow when squared and summed.
_LARGEST_COST = 1e100


def kaplan_meier(
    cohort: Cohort,
    *,
    by: By = None,
    censoring: bool = False,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> Curve:
    """The Kaplan–Meier curve of survival time up to the horizon, with Greenwood's standard error.

    On a weighted cohort the error is the robust one, and ``at_risk`` still counts people.

    Parameters
    ----------
    cohort : Cohort
    by : str or list of str, optional
        A subject column, or several; each group gets a curve.
    censoring : bool
        Give K, the chance of staying uncensored, instead. Deaths leave before tied censorings.
    interval : {"normal", "bootstrap-percentile", "bootstrap-normal"}
        Pointwise limits. Normal ones are symmetric, and cut to [0, 1].
    confidence_level, n_resamples, rng, progress, executor
        As in `quantile`.

    Returns
    -------
    Curve
        A point for each distinct follow-up time.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.Cohort.from_totals([1, 2, 3, 4], [1, 0, 1, 0], [9, 5, 4, 7], horizon=4)
    >>> fc.kaplan_meier(cohort).to_frame()[["time", "at_risk", "survival"]].round(3)
       time  at_risk  survival
    0   1.0        4     0.750
    1   2.0        3     0.750
    2   3.0        2     0.375
    3   4.0        1     0.375
    """
    data = data_of(cohort)
    data.refuse_hcost()
    inference = Inference.checked(
        CURVE_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )
    check_types(SWITCH, censoring=censoring)
    censoring = bool(censoring)
    if censoring and (data.strategies or data.follow_up.spells):
        data.refuse_weights("censoring=True", "the counts of a result, or censoring_model")
    data.refuse_untimed("kaplan_meier")
    modelled = bool(data.reweighted) and not censoring

    groups = make_groups(data, by, inverse_weights=modelled and not data.follow_up.spells)

    if modelled:
        estimated = [survival_over_time(group, groups, inference) for group in groups]
    else:
        estimated = [product_limit(group, groups, censoring) for group in groups]
    curves = [curve for curve, _ in estimated]

    replicates: list[Floats] = []
    if inference.bootstrap:
        replicates, _ = resample([job() for _, job in estimated], groups, inference)
    points = _with_bands(groups, curves, replicates, inference)

    what, share = ("censoring", "uncensored") if censoring else ("survival", "alive")
    topic = Topic(f"Kaplan–Meier curve of {what}", of_costs=False)
    about = inference.about(topic, groups)
    about = replace(about, settings=f"horizon {data.settings.length()}")  # It holds no amounts.
    layout = CurveLayout("time", time_label(data.settings.unit), f"Share {share}")
    return Curve(about, points, layout, replicates)


def cost_survival(
    cohort: Cohort,
    *,
    method: str | None = None,
    by: By = None,
    at: ArrayLike | str | None = None,
    monotone: bool = False,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> Curve:
    """The cost survival function: the share of subjects whose cost exceeds each amount.

    Parameters
    ----------
    cohort : Cohort
    method : {"ef", "sw", "rrimp", "naive-km", "naive-complete", "naive-all"}
        As in `quantile`. RRimp is monotone and efficient, but not always consistent; it has no
        variance formula, and its time grows as censored × complete subjects at worst.
    by : str or list of str, optional
        A subject column, or several; each group gets a curve.
    at : array_like or "all", optional
        The costs at which to give the curve. By default these are its downward jumps (for RRimp,
        at most 1000 points; for a large cohort with weights or many censoring times, some of
        them); ``"all"`` gives every jump.
    monotone : bool
        EF can rise a little between costs. This gives its isotonic projection over the points
        asked for, with the standard errors of EF itself.
    interval : {"normal", "bootstrap-percentile", "bootstrap-normal"}
        Pointwise limits. Normal ones are symmetric, and cut to [0, 1].
    confidence_level, n_resamples, rng, progress, executor
        As in `quantile`.

    Returns
    -------
    Curve

    References
    ----------
    Zhao, Zuo, Chen and Bang (2012), Biometrics 68(3), §2.2. Chen (2012), thesis, Texas A&M, §II.4.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.zhao2012(rng=1).cohort()
    >>> result = fc.cost_survival(cohort, at=[20_000, 30_000])
    >>> result.to_frame()[["cost", "survival", "lower", "upper"]].round(2)
          cost  survival  lower  upper
    0  20000.0      0.76   0.69   0.83
    1  30000.0      0.35   0.27   0.44
    """
    data = data_of(cohort)
    method = curve_method(data, method)
    offered = offered_intervals(method, CURVE_INTERVALS)
    inference = Inference.checked(
        offered, interval, confidence_level, n_resamples, rng, progress, executor
    )
    check_types(SWITCH, monotone=monotone)
    costs = _requested(at)
    asked = costs if isinstance(costs, np.ndarray) else None
    if asked is not None:
        costs = np.unique(asked)

    groups = make_groups(data, by, inverse_weights=method not in NAIVE)

    estimators = distributions(groups, method, inference)
    curves = [
        one.curve(one.usual_costs(groups.notes) if at is None else costs) for one in estimators
    ]
    if not data.plain and not inference.bootstrap:
        units = groups.units()
        for index, estimator in enumerate(estimators):
            own = (
                weighted.thinned(curves[index], data, groups.notes) if at is None else curves[index]
            )
            curves[index] = weighted.with_variance(estimator, own, units, data.size)
    topic = Topic("Cost survival function", method)
    if monotone and method == "ef":
        curves, topic = [_isotonic(curve) for curve in curves], topic._replace(how="monotone EF")

    replicates: list[Floats] = []
    if inference.bootstrap:
        jobs = [e.curve_job(curve.x) for e, curve in zip(estimators, curves, strict=True)]
        replicates, _ = resample(jobs, groups, inference)
    elif method == "rrimp":
        groups.notes.add(
            "RRimp has no variance formula. For a band, give interval='bootstrap-percentile'."
        )
    points = _with_bands(groups, curves, replicates, inference)

    if asked is not None:
        order = np.searchsorted(points[0].x, asked)
        points = [own.take(order) for own in points]
        replicates = [own[:, order] for own in replicates]
    about = inference.about(topic, groups)
    layout = CurveLayout("cost", "Cost", "Share with a higher cost", stepped=asked is None)
    return Curve(about, points, layout, replicates)


def _with_bands(
    groups: Groups, curves: list[Survival], replicates: list[Floats], inference: Inference
) -> list[Points]:
    points, lone = [], groups.lone()
    for index, (group, curve) in enumerate(zip(groups, curves, strict=True)):
        own = (
            defined_replicates(replicates[index], group.name, groups.notes) if replicates else None
        )
        se, lower, upper = pointwise(inference, curve.survival, np.sqrt(curve.variance), own)
        if group.label in lone:
            se, lower, upper = np.full((3, curve.x.size), np.nan)
        band = np.maximum(lower, 0), np.minimum(upper, 1)
        points.append(Points(group.label, curve.x, curve.survival, se, *band, curve.at_risk))
    return points


def _requested(at: Any) -> Floats | str | None:
    if at is None or (isinstance(at, str) and at == "all"):
        return at
    try:
        costs = np.atleast_1d(np.array(at, dtype=np.float64))
    except (TypeError, ValueError):
        costs = np.zeros(0)
    finite = (np.abs(costs) < _LARGEST_COST).all()
    if costs.ndim != 1 or not 0 < costs.size <= MAX_POINTS or not finite:
        raise DataError("at= takes 'all', or from 1 to {limit:,} finite costs.", limit=MAX_POINTS)
    return costs


def _isotonic(curve: Survival) -> Survival:
    from scipy.optimize import isotonic_regression

    return curve._replace(survival=isotonic_regression(curve.survival, increasing=False).x)
