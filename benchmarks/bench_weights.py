"""What weights, clusters and a propensity model cost in time."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import fastcost as fc

from .workloads import in_turns, workload

TERMS = [f"z{j + 1}" for j in range(10)]
#: As in a matched set with four controls. Its members lie anywhere among the subjects.
CLUSTER_SIZE = 5


@functools.cache
def designed_cohort():
    """The large workload, with weights, clusters, and ten terms that predict ``treated``."""
    data, rng = workload("large").data, np.random.default_rng(0)
    n = len(data.subjects)
    terms = rng.normal(size=(len(TERMS), n))
    subjects = data.subjects.assign(
        weight=rng.lognormal(0, 0.5, n),
        cluster=rng.permutation(n) // CLUSTER_SIZE,
        treated=1 * (rng.random(n) < expit(0.25 * terms.sum(axis=0))),
        **dict(zip(TERMS, terms, strict=True)),
    )
    return replace(data, subjects=subjects).cohort()


@pytest.mark.parametrize(
    ("name", "estimator"), [("ZT mean", fc.mean_cost), ("EF median", fc.quantile)]
)
def bench_weights_and_clusters(record, name, estimator):
    cohort = designed_cohort()
    weighted = cohort.weighted("weight", cluster="cluster")
    found, plain = (estimator(one).to_frame().iloc[0] for one in (weighted, cohort))
    assert found["lower"] < plain["estimate"] < found["upper"]  # The weights are only noise.
    seconds, unweighted = in_turns(lambda: estimator(weighted), lambda: estimator(cohort))
    ratio = seconds / unweighted
    record(f"{name}, weights and clusters", ratio, "<= 2", "times as long", seconds=seconds)


def bench_balancing_against_statsmodels(record):
    peer = pytest.importorskip("statsmodels.api", reason="the peer statsmodels is not installed")
    cohort, formula = designed_cohort(), " + ".join(TERMS)

    def ours():
        return fc.mean_cost(cohort.balanced("treated", formula), by="treated")

    difference = ours().to_frame().iloc[2]
    assert abs(difference["estimate"]) < 4 * difference["se"]  # Treatment has no effect.
    subjects = cohort.subjects
    treated, design = subjects["treated"].to_numpy(), peer.add_constant(subjects[TERMS].to_numpy())
    seconds, theirs = in_turns(ours, lambda: peer.Logit(treated, design).fit(disp=False))
    ratio = theirs / seconds
    record("Balanced difference of means", ratio, ">= 3", "× statsmodels", seconds=seconds)
