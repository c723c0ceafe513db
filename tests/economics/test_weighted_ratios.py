"""Weighted ICERs, net benefit and Fieller's sets against the derivatives of literal twins."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import fastcost as fc

from ..inference.weighted_cases import DESIGNS, EFFECTS, gaps, studies, with_gaps

METHODS = st.sampled_from(["zt", "bt"])
Z = norm.ppf(0.975)


def assert_fieller(study, row, cost, effect):
    """`cost` and `effect` are each an estimate with its influences."""

    def z(ratio):
        return abs(cost[0] - ratio * effect[0]) / np.linalg.norm(cost[1] - ratio * effect[1])

    assert (row.shape == "bounded") == (abs(effect[0]) > Z * np.linalg.norm(effect[1]))
    if row.shape == "bounded":
        study.assert_close([z(row.lower), z(row.upper)], Z)
        assert row.lower < row.estimate < row.upper
    elif row.shape == "two rays":
        study.assert_close([z(row.excluded_lower), z(row.excluded_upper)], Z)
        assert row.excluded_lower < row.excluded_upper
    else:
        # The largest z over all ratios is the Mahalanobis distance from the origin.
        estimates, influence = np.array([cost[0], effect[0]]), np.array([cost[1], effect[1]])
        assert estimates @ np.linalg.solve(influence @ influence.T, estimates) <= Z**2


def by_column(study, estimator):
    estimate, influence = study.influences(estimator)
    return list(zip(estimate, influence.T, strict=True))


@settings(max_examples=20)
@given(studies(by=("arm", "three", "other")), METHODS, st.sampled_from(EFFECTS))
def test_icers_and_net_benefit(study, method, kind):
    cohort = study.cohort()
    options = {"by": study.by, "method": method, "effect": study.effect(kind)}
    costs, effects = study.mean_cost(method), study.mean_effect(kind, method)

    def cost(w):
        return gaps(costs(w))

    def effect(w):
        return gaps(effects(w))

    assume(abs(effect(study.base)).min() > 1e-9)
    found = dict(list(fc.icer(cohort, **options).to_frame().groupby("estimand")))
    study.assert_matches(found["mean_cost_difference"], cost)
    study.assert_matches(found["mean_effect_difference"], effect)
    study.assert_matches(found["icer"], lambda w: cost(w) / effect(w))
    rows = found["icer"].itertuples()
    for compared in zip(rows, by_column(study, cost), by_column(study, effect), strict=True):
        assert_fieller(study, *compared)

    benefit = fc.net_benefit(cohort, [50_000], **options).to_frame()
    study.assert_matches(benefit, lambda w: 50_000 * effect(w) - cost(w))
    assert_allclose(benefit["acceptability"], norm.cdf(benefit["estimate"] / benefit["se"]))


@pytest.mark.parametrize("study", DESIGNS.values(), ids=DESIGNS)
def test_fieller_for_acers_and_their_difference(study):
    cost, effect = study.mean_cost("zt"), study.mean_effect("survival", "zt")
    frame, count = fc.acer(study.cohort(), by=study.by).to_frame(), len(study.groups)
    rows = frame[:count].itertuples()
    for compared in zip(rows, by_column(study, cost), by_column(study, effect), strict=True):
        assert_fieller(study, *compared)
    study.assert_matches(frame, with_gaps(lambda w: cost(w) / effect(w)))
