"""Quantiles of cost, and their ratios and differences between groups."""

import functools
import math
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._choices import BOOTSTRAP, NAIVE, QUANTILE_INTERVALS
from .._cohort.cohort import Cohort, data_of
from .._data.partition import By
from .._errors import real_numbers
from .._inference.bootstrap import resample
from .._inference.caveats import named
from .._inference.estimates import Estimates, contrast_row, contrasts, difference, ratio
from .._inference.groups import Groups, make_groups
from .._inference.intervals import two_sided_p, without_lone
from .._inference.options import Inference, Seed
from .._messages import listing
from .._results.about import Notes, Topic
from .._results.rows import Row
from .._runtime.progress import ProgressOption
from .distributions import Distribution
from .inversion import Inverted, Pair, Target, resolve
from .methods import curve_method, distributions, offered_intervals
from .mover import RecoveredPair, Woodruff
from .result import Quantiles
from .weighted import weighted_quantiles

#: For more than this, the whole curve of `cost_survival` is the quicker way.
MAX_QUANTILES = 1000
_NO_RATIO = (
    "The reference group's quantile is not above 0, so {} is undefined. The difference stands."
)


def quantile(
    cohort: Cohort,
    q: ArrayLike = 0.5,
    *,
    method: str | None = None,
    by: By = None,
    reference: Any = None,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> Quantiles:
    """Quantiles of cost up to the horizon, and their ratios and differences between groups.

    Parameters
    ----------
    cohort : Cohort
    q : float or array_like
        Shares between 0 and 1. A quantile is the least cost that this share does not exceed.
    method : {"ef", "sw", "rrimp", "naive-km", "naive-complete", "naive-all"}
        EF, the default, uses cost histories; SW, the default without them, needs only totals.
        RRimp is monotone and efficient, but not always consistent, and has only bootstrap
        intervals. The naive methods are biased, and are there for comparison.
    by : str or list of str, optional
        A subject column, or several. Censoring is then estimated within each group.
    reference : optional
        The group that the others are compared with; by default, the first.
    confidence_level : float
    interval : {"inversion", "mover", "bootstrap-percentile", "bootstrap-normal"}
        "inversion" is the paper's, and the default. "mover" gives shorter intervals for ratios and
        differences, and is the default on a weighted cohort, or one with a model of dropout.
    n_resamples : int
        Bootstrap replicates, at most 1,000,000.
    rng : int or numpy.random.Generator, optional
        The result's `seed` reproduces a bootstrap, whatever this was.
    progress : bool or callable, optional
        Called as ``progress(done, total)``. By default, a bar on a terminal or in a notebook.
    executor : concurrent.futures.Executor, optional
        Spreads a bootstrap over processes or machines, with the same result to the bit.

    Returns
    -------
    Quantiles

    References
    ----------
    Zhao, Zuo, Chen and Bang (2012). Nonparametric inference for median costs with censored data.
    Biometrics 68(3). doi:10.1111/j.1541-0420.2012.01755.x

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.zhao2012(rng=1).cohort()
    >>> result = fc.quantile(cohort, 0.5, by="group")
    >>> result.to_frame()[["estimand", "estimate", "lower", "upper"]].round(2)
                  estimand  estimate     lower     upper
    0             quantile  20381.21  18528.04  21664.79
    1             quantile  33360.00  29920.23  36989.78
    2       quantile_ratio      1.64      1.42      1.94
    3  quantile_difference  12978.79   8911.97  17442.40
    """
    data = data_of(cohort)
    method = curve_method(data, method)
    offered = BOOTSTRAP if method == "rrimp" else offered_intervals(method, QUANTILE_INTERVALS)
    if isinstance(interval, str) and interval == "inversion":
        data.refuse_weights("The paper's search, interval='inversion',", "interval='mover'")
    if not data.plain:
        offered = offered[1:]
    inference = Inference.checked(
        offered, interval, confidence_level, n_resamples, rng, progress, executor
    )
    shares = real_numbers("q", q, (0, 1), "a share between 0 and 1, such as 0.5", MAX_QUANTILES)

    groups = make_groups(data, by, reference, inverse_weights=method not in NAIVE)

    estimators = distributions(groups, method, inference, searched=not inference.bootstrap)
    least_cost = 0.0 if data.costs.total.min() >= 0 else -math.inf
    targets = [
        [Target.of(q, e.size, e.effective_size, least_cost) for q in shares] for e in estimators
    ]
    _warn_of_sparse(shares, targets, groups, method, inference)

    heads = [Row(estimand="quantile", method=method, q=q) for q in shares]
    pairs: list[Pair] = []
    if inference.bootstrap:
        rows = _by_bootstrap(groups, estimators, heads, inference)
    else:
        rows, pairs = _by_inversion(groups, estimators, heads, targets, inference)

    rows = without_lone(rows, groups)
    return Quantiles(inference.about(Topic("Cost quantiles", method), groups), rows, pairs)


def _warn_of_sparse(
    shares: list[float],
    targets: list[list[Target]],
    groups: Groups,
    method: str,
    inference: Inference,
) -> None:
    sparse = np.array([[target.sparse for target in own] for own in targets])
    sparse[[group.size == 1 for group in groups]] = False  # These have no interval to widen.
    if not sparse.any():
        return
    where = named([group for group, own in zip(groups, sparse, strict=True) if own.any()])
    which = listing(np.unique(np.array(shares)[sparse.any(axis=0)]))
    remedy = "larger groups" if groups.weighting is None else "larger groups or more even weights"
    if set(shares) != {0.5}:
        remedy = f"a q nearer to 0.5, or {remedy}"
    if not inference.bootstrap:
        consequence = (
            "Its interval is widened, and is open on a side that the data cannot bound. For a "
            f"closer one, choose {remedy}."
        )
    else:
        other = "interval='inversion'" if groups.weighting is None else "interval='mover'"
        if method == "rrimp":
            other = "method='ef'"
        consequence = (
            "A bootstrap cannot see past the costs in the sample, so its interval is too short. "
            f"Use {other}, or choose {remedy}."
        )
    groups.notes.warn(
        f"In {where}, few subjects lie beyond the quantile at q = {which}. {consequence}"
    )


def _inverted_row(row: Row, found: Inverted, z: float, notes: Notes) -> Row:
    lower, upper = found.interval(z)
    if math.isfinite(found.estimate):
        return replace(row, estimate=found.estimate, lower=lower, upper=upper)
    notes.warn(f"The curve never falls to {found.level:g}, so {row.describe()} is undefined.")
    return replace(row, lower=lower, upper=upper)


def _contrast_rows(pair: Pair, z: float, notes: Notes) -> list[Row]:
    """The ratio, and the difference."""
    of_ratio, of_gap = pair.row, replace(pair.row, estimand="quantile_difference")
    if not pair.has_difference:
        return [of_ratio, of_gap]
    base, other = pair.reference.estimate, pair.other.estimate
    limits = pair.limits(z)
    ratio_p, p = (two_sided_p(math.sqrt(own)) for own in pair.null_statistics())
    lower, upper = limits.difference
    of_gap = replace(of_gap, estimate=other - base, lower=lower, upper=upper, p_value=p)
    if pair.has_ratio:
        lower, upper = limits.ratio
        of_ratio = replace(
            of_ratio, estimate=other / base, lower=lower, upper=upper, p_value=ratio_p
        )
    else:
        notes.warn(_NO_RATIO.format(of_ratio.describe()))
    return [of_ratio, of_gap]


class _Found(NamedTuple):
    """One group's quantile."""

    row: Row
    quantile: Inverted
    correlation: float  # of its curve there with the reference's


def _pair(own: _Found, base: _Found, z: float) -> Pair:
    row = contrast_row(own.row, base.row, "ratio")
    if isinstance(base.quantile, Woodruff) and isinstance(own.quantile, Woodruff):
        return RecoveredPair(row, base.quantile, own.quantile, z, own.correlation)
    return Pair(row, base.quantile, own.quantile)


def _by_inversion(
    groups: Groups,
    estimators: list[Distribution],
    heads: list[Row],
    targets: list[list[Target]],
    inference: Inference,
) -> tuple[list[Row], list[Pair]]:
    """Limits come from tests on the curves, since a quantile has no standard error of its own."""
    z, mover = inference.z, inference.interval == "mover"
    if groups.weighting is not None:
        by_group, correlations = weighted_quantiles(estimators, targets, groups, z)
    else:
        steps = len(groups) > 1 and not mover  # The W search needs all steps within z.
        kind = Woodruff if mover else Inverted
        by_group = [
            resolve(estimator.partial(own), own, z, steps=steps, kind=kind)
            for estimator, own in zip(estimators, targets, strict=True)
        ]
        correlations = np.zeros((len(groups), len(heads)))
    rows, pairs = [], []
    for k, head in enumerate(heads):
        quantiles = [own[k] for own in by_group]
        found = list(map(_Found, groups.rows(head), quantiles, correlations[:, k].tolist()))
        rows += [_inverted_row(one.row, one.quantile, z, groups.notes) for one in found]
        pairs += contrasts(groups, found, functools.partial(_pair, z=z))
    for pair in pairs:
        rows += _contrast_rows(pair, z, groups.notes)
    return rows, pairs


def _by_bootstrap(
    groups: Groups, estimators: list[Distribution], heads: list[Row], inference: Inference
) -> list[Row]:
    rising, places = np.unique(np.array([head.q for head in heads]), return_inverse=True)
    fits = [estimator.quantiles(1 - rising) for estimator in estimators]
    replicates, uncertainty = resample([job for _, job in fits], groups, inference)
    stacked = [np.vstack([fit[0], own]) for fit, own in zip(fits, replicates, strict=True)]
    rows, compared = [], []
    for head, place in zip(heads, places, strict=True):
        quantiles = [
            Estimates(row, own[:, place], exact=True)
            for row, own in zip(groups.rows(head), stacked, strict=True)
        ]
        rows += uncertainty.rows(quantiles)
        kinds = (functools.partial(ratio, undefined=_NO_RATIO), difference)
        compared += uncertainty.rows(contrasts(groups, quantiles, *kinds))
    return rows + compared
