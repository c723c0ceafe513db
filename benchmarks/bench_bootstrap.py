"""The bootstrap: against SciPy's, per replicate, and on two threads against one."""

import time

import numpy as np
import pytest
import scipy.stats

import fastcost as fc

from .workloads import KINDS, in_turns, workload

REPLICATES = 1000
#: SciPy draws the indexes of this many replicates at once; by default, of all, which takes 800 MB.
SCIPY_BATCH = 10
OPTIONS = {
    "interval": "bootstrap-percentile",
    "n_resamples": REPLICATES,
    "rng": 0,
    "progress": False,
}
ESTIMATORS = {
    "BT ACER": lambda cohort: fc.acer(cohort, method="bt", **OPTIONS),
    "ZT ACER": lambda cohort: fc.acer(cohort, **OPTIONS),
    "EF median": lambda cohort: fc.quantile(cohort, **OPTIONS),
}


def numpy_acer(followup, complete, cost):
    """The BT ACER as one would write it for SciPy: sort with events first, then weight."""
    order = np.argsort(2 * followup + 1 - complete)
    followup, complete, cost = followup[order], complete[order], cost[order]
    beyond = np.maximum(np.arange(order.size)[::-1], 1)
    weight = complete * np.cumprod(1 + (1 - complete) / beyond)
    return (weight * cost).sum() / (weight * followup).sum()


def bench_bootstrap_against_scipy(timed, record):
    cohort = workload("medium").cohort
    result, seconds = timed(lambda: ESTIMATORS["BT ACER"](cohort))
    columns = [
        cohort.subjects[name].to_numpy(float) for name in ("followup", "complete", "total_cost")
    ]
    times = []
    for _ in range(3):
        began = time.perf_counter()
        peer = scipy.stats.bootstrap(
            columns,
            numpy_acer,
            n_resamples=REPLICATES,
            paired=True,
            vectorized=False,
            method="percentile",
            batch=SCIPY_BATCH,
        )
        times.append(time.perf_counter() - began)
    row = result.to_frame().iloc[0]
    assert row["estimate"] == pytest.approx(numpy_acer(*columns))
    assert row["se"] == pytest.approx(peer.standard_error, rel=0.15)
    ratio = min(times) / seconds
    record(f"{REPLICATES:,} replicates of the BT ACER", ratio, ">= 80", "× SciPy", seconds=seconds)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("name", "target"), [("ZT ACER", "<= 0.08"), ("EF median", "<= 0.15")])
def bench_bootstrap_replicate(timed, record, kind, name, target):
    load = workload("medium", kind)
    result, seconds = timed(lambda: ESTIMATORS[name](load.cohort))
    assert np.isfinite(result.replicates).all()
    each = seconds / REPLICATES
    record(
        f"A replicate of the {name}, {kind}", each / load.one_pass, target, "passes", seconds=each
    )


@pytest.mark.parametrize("name", ESTIMATORS)
def bench_two_threads_against_one(record, name):
    cohort = workload("medium").cohort

    def on(threads):
        fc.set_threads(threads)
        return ESTIMATORS[name](cohort).replicates

    assert np.array_equal(on(1), on(2))
    seconds, alone = in_turns(lambda: on(2), lambda: on(1))
    ratio = alone / seconds
    record(
        f"Bootstrap of the {name}, two threads", ratio, ">= 1.7", "× one thread", seconds=seconds
    )
