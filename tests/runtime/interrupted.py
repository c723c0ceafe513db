"""Interrupts every kind of work at instants that are spread over it. For a child process."""

import math
import signal
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import fastcost as fc


def _jobs(subjects, claims, folder):
    data = fc.simulate.registry(subjects, claims=claims, categories=True, confounded=True, rng=1)
    dated = fc.simulate.registry(subjects, claims=claims, dates=True, spans=0.1, rng=1)
    cohort, by = data.cohort(), {"by": "treatment"}
    balanced = cohort.balanced("treatment", "age + C(stage)")
    starts = cohort.assign(start=lambda s: (s.id % 200).where(s.id % 200 < s.time))
    cohort.save(folder / "cohort")
    return [
        data.cohort,
        dated.cohort,
        lambda: cohort.until("2y"),
        lambda: cohort.only("drugs", "inpatient"),
        lambda: cohort.where("age > 60"),
        lambda: cohort.balanced("treatment", "age + C(stage)"),
        lambda: fc.Cohort.load(folder / "cohort"),
        lambda: fc.kaplan_meier(cohort, **by),
        lambda: fc.cost_survival(cohort, **by),
        lambda: fc.quantile(cohort, **by),
        lambda: fc.quantile(balanced, **by),
        lambda: fc.mean_cost(cohort, **by),
        lambda: fc.acer(cohort, interval="bootstrap-t", n_resamples=20, **by),
        lambda: fc.icer(balanced, **by),
        lambda: fc.net_benefit(cohort, 100, **by),
        lambda: fc.cumulative_cost(cohort, **by),
        lambda: fc.phase_costs(cohort, **by),
        lambda: fc.replaced_costs(cohort, method="rr"),
        lambda: fc.rates(cohort, at="year", **by),
        lambda: fc.quantile(cohort.censored("age", recent="3m"), **by),
        lambda: fc.icer(starts.strategies("start", within=90, formula="age"), by="strategy"),
        lambda: fc.regress(cohort, "age + stage", breaks="month", censoring_covariates="age"),
        lambda: fc.regress(balanced, "treatment + age", link="log").margins("treatment"),
    ]


def _delay(job, instant):
    """The seconds from the signal to KeyboardInterrupt. Anything else is raised, or crashes."""
    due = time.perf_counter() + instant
    try:
        signal.setitimer(signal.ITIMER_REAL, instant)
        while time.perf_counter() < due + 60:
            job()
    except KeyboardInterrupt:
        return time.perf_counter() - due
    raise AssertionError("The interruption was lost.")


def delays(subjects, claims, instants):
    warnings.simplefilter("ignore", fc.CostWarning)
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    found, rng = [], np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        jobs = _jobs(subjects, claims, Path(folder))
        each = math.ceil(instants / len(jobs))
        for job in jobs:
            job()
            start = time.perf_counter()
            job()
            length = time.perf_counter() - start
            found += [_delay(job, at) for at in rng.uniform(1e-4, length, each)]
    return found
