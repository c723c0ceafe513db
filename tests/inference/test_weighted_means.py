"""Weighted means, effects and ratios against the derivatives of their literal twins."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastcost as fc

from ..reference import chen2012, weighted
from ..reference.data import Data
from ..strategies import any_data
from .weighted_cases import EFFECTS, studies, with_gaps

METHODS = st.sampled_from(["zt", "bt"])


@settings(max_examples=20)
@given(any_data)
def test_with_equal_weights_the_twins_are_the_papers(data):
    w, size = np.ones(data.n), abs(data.total).max() + 1
    papers = [chen2012.zhao_tian(data), chen2012.bang_tsiatis(data.time, data.complete, data.total)]
    assert_allclose([weighted.mean(data, m, w) for m in ("zt", "bt")], papers, atol=1e-12 * size)


@settings(max_examples=30)
@given(any_data, METHODS, st.integers(0, 999))
def test_tiny_and_awkward_cohorts(data, method, seed):
    w, size = np.random.default_rng(seed).lognormal(size=data.n), abs(data.total).max() + 1
    estimate, influence = weighted.influences(lambda w: weighted.mean(data, method, w), w)
    found = fc.mean_cost(data.cohort({"w": w}).weighted("w"), method=method).to_frame()
    expected = [estimate, np.linalg.norm(influence)]
    assert_allclose(found.loc[0, ["estimate", "se"]].tolist(), expected, 1e-8, 1e-11 * size)


@settings(max_examples=20)
@given(studies(), METHODS, st.sampled_from(EFFECTS))
def test_means_and_acers(study, method, kind):
    cohort, options = study.cohort(), {"by": study.by, "method": method}
    cost, effect = study.mean_cost(method), study.mean_effect(kind, method)
    study.assert_matches(fc.mean_cost(cohort, **options).to_frame(), with_gaps(cost))

    options["effect"] = study.effect(kind)
    effects = fc.mean_effect(cohort, **options).to_frame()
    study.assert_matches(effects, with_gaps(effect))
    products = study.influences(with_gaps(cost))[1] * study.influences(with_gaps(effect))[1]
    study.assert_close(effects["cost_covariance"], products.sum(axis=0))

    acers = fc.acer(cohort, interval="taylor", **options).to_frame()
    study.assert_matches(acers, with_gaps(lambda w: cost(w) / effect(w)))


def negative_variances():
    """Steady spending under censoring so heavy that the paper's variance of ZT is below 0."""
    for seed in range(200):
        rng, n = np.random.default_rng(seed), 20
        time, rate = np.append(rng.integers(1, 7, n - 2), [7, 7]), rng.lognormal(3, 1, n)
        data = Data(time, np.zeros(n), [(i, 0, 7, rate[i]) for i in range(n)], 7)
        if chen2012.covariance(data, data.total, data.total, data.costs, data.costs) < 0:
            yield data


def test_the_influences_stand_in_for_a_negative_variance():
    cases = negative_variances()
    for data in (next(cases), next(cases)):
        twin = functools.partial(weighted.zhao_tian, data)
        _, influence = weighted.influences(twin, np.ones(data.n))
        result = fc.mean_cost(data.cohort())
        assert result.to_frame()["se"][0] == pytest.approx(np.linalg.norm(influence), rel=1e-10)
        assert any("negative" in note and "influence" in note for note in result.notes)
