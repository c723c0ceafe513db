"""Compiling every kernel ahead of time."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from . import simulate
from ._cohort.cohort import Cohort, data_of
from ._data.histories import share_spread
from ._economics.ratios import icer
from ._errors import DataError, holding_warnings, warn
from ._intake.claims import Claims
from ._means.cumulative import cumulative_cost
from ._means.means import mean_cost
from ._means.phases import phase_costs
from ._means.rates import rates
from ._means.replaced import replaced_costs
from ._quantiles.concentration import concentration
from ._quantiles.curves import cost_survival, kaplan_meier
from ._quantiles.quantile import quantile
from ._regression.quantile_regress import quantile_regress
from ._regression.regress import regress
from .kernels import cache, jit

#: Enough subjects for several piles, the bounded search, and knots that are located beforehand.
_LARGE_COHORT = 30_000
#: Any number of replicates compiles the same kernels.
_BOOTSTRAP: dict[str, Any] = {
    "interval": "bootstrap-percentile",
    "n_resamples": 4,
    "rng": 0,
    "progress": False,
}


def _estimate(cohort: Cohort) -> None:
    kaplan_meier(cohort, **_BOOTSTRAP)
    for method in ("ef", "sw"):
        quantile(cohort, method=method, **_BOOTSTRAP)
        cost_survival(cohort, method=method, at="all")
        cost_survival(cohort, method=method, **_BOOTSTRAP)
    for method in ("zt", "bt"):
        mean_cost(cohort, method=method)
        icer(cohort, by="group", method=method, effect=cohort, **_BOOTSTRAP)
    cumulative_cost(cohort)
    phase_costs(cohort, initial=1, terminal=1)
    rates(cohort, per=None, at=1, **_BOOTSTRAP)
    regress(cohort, "group", censoring_covariates="group")
    regress(cohort, "group", **_BOOTSTRAP)
    regress(cohort, "group", link="log", **_BOOTSTRAP)
    quantile_regress(cohort, "group", **_BOOTSTRAP)
    concentration(cohort, **_BOOTSTRAP)


def _exercise() -> None:
    """A kernel has one signature, or one more for weights, so any data compile it for all."""
    registry = simulate.registry(_LARGE_COHORT, claims=1, spans=0.1, dates=True, rng=0)
    quantile(replace(registry, records=registry.records[::-1]).cohort())
    large = simulate.registry(_LARGE_COHORT, claims=1, continuous=True, rng=0).cohort()
    quantile(large)
    mean_cost(large)
    quantile(large.weighted())
    claim = {"id": [1], "claim": [1], "day": ["2000-01-01"], "cost": [1.0]}
    claims = Claims(claim, start="day", cost="cost", claim_id="claim")
    kinds = dict.fromkeys("abc", claims)
    dated = Cohort.from_claims(
        kinds, claim, horizon="1y", id="id", entry="day", end="2000-12-31", baseline=1
    )
    dated.only("a", "b")
    trial = simulate.zhao2012(30, rng=0)
    long = trial.records.merge(trial.subjects)
    cohort = Cohort.from_records(long, horizon=trial.horizon, tail="complete")
    quantile(cohort, by="group")
    cohort.where("group == 1").until(trial.horizon / 2)
    replaced_costs(cohort)
    share_spread(data_of(cohort).histories_for("zt", "bt"), 1.0)  # For files of format 1.
    quantile(cohort, method="rrimp", **_BOOTSTRAP)
    cost_survival(cohort, method="rrimp", at="all", **_BOOTSTRAP)
    _estimate(cohort)
    _estimate(cohort.weighted("event", cluster="id").balanced("group", "followup"))
    some_free = Cohort.from_costs({"cost": [0, 0, 1, 2, 3, 4]})
    regress(some_free, "1", link="log", two_part=True, **_BOOTSTRAP)
    modelled = cohort.censored("group", recent=2)
    quantile(modelled)
    quantile(modelled, **_BOOTSTRAP)
    phase_costs(modelled, initial=1, terminal=1)


def precompile() -> Path:
    """Compile all kernels into the cache, as when building a container image. Returns its folder.

    The cache can then be read-only. It holds for this kind of processor and these versions of
    Python, NumPy, Numba and fastcost. For other users to find it, set ``FASTCOST_CACHE_DIR``.

    Examples
    --------
    >>> import fastcost as fc
    >>> fc.precompile().is_dir()
    True
    """
    folder = cache.folder()
    if folder is None or not cache.is_writable(folder):
        raise DataError(
            "There is no writable folder for compiled code. Set FASTCOST_CACHE_DIR to one."
        )
    with holding_warnings(), jit.compiling_both():
        _exercise()
    if not any(folder.iterdir()):
        warn(
            "No compiled code could be stored in {folder}, so each process will compile anew. "
            "Check that the disk has room, or try an earlier version of Numba.",
            folder=folder,
        )
    return folder
