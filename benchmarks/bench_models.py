"""The log link against a general GLM that is given the weights for censoring."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from .workloads import in_turns, workload

TERMS = [f"x{j + 1}" for j in range(10)]


def censoring_weights(time, complete):
    """1/K just before each complete subject's time. At a tie, deaths come first."""
    _, slot, leaving = np.unique(time, return_inverse=True, return_counts=True)
    lost = np.bincount(slot, ~complete)
    exposed = time.size - np.cumsum(leaving) + lost
    followed = np.cumprod(1 - lost / np.maximum(exposed, 1))
    return 1 / np.append(1.0, followed)[slot[complete]]


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")  # With weights; only timed.
@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning")  # Its likelihood of a zero.
@pytest.mark.parametrize("family", ["gamma", "poisson"])
def bench_log_link_against_statsmodels(record, family):
    peer = pytest.importorskip("statsmodels.api", reason="the peer statsmodels is not installed")
    cohort = workload("large", covariates=len(TERMS)).cohort
    subjects = cohort.subjects
    complete = subjects["complete"].to_numpy()
    weights = censoring_weights(subjects["time"].to_numpy(), complete)
    cost = subjects["total_cost"].to_numpy()[complete]
    design = peer.add_constant(subjects[TERMS].to_numpy(float)[complete])
    kind = getattr(peer.families, family.title())(peer.families.links.Log())

    def ours():
        return fc.regress(cohort, " + ".join(TERMS), link="log", family=family)

    def theirs():
        return peer.GLM(cost, design, kind, var_weights=weights).fit(cov_type="HC0")

    assert_allclose(ours().to_frame()["estimate"], theirs().params, atol=1e-5)
    seconds, peer_seconds = in_turns(ours, theirs)
    ratio = peer_seconds / seconds
    record(f"Log link, {family}", ratio, ">= 5", "× statsmodels", seconds=seconds)
