"""Cumulative and phase costs against literal twins and their complex-step derivatives."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import fastcost as fc
from fastcost._censoring import kaplan_meier
from fastcost._inference import blockwise

from ..inference.test_skew import hall_limits
from ..inference.test_weighted_bootstrap import SEED, resampled_weights
from ..inference.weighted_cases import DESIGNS, HORIZON, Study, studies, with_gaps
from ..reference import over_time, weighted
from ..strategies import any_data

DISCOUNTS = st.sampled_from([0, 0.2])
LENGTHS = st.sampled_from([1, 2, 3, 0.5, 2.25, 12])
TIMES = [0, 1, 2.5, 6, HORIZON]
PLAIN = Study(7, by="arm")
each_design = pytest.mark.parametrize("study", [*DESIGNS.values(), PLAIN], ids=[*DESIGNS, "plain"])


def cumulative_twin(data, times, per_period=False, discount=0):
    def twin(w):
        curve = over_time.cumulative(data, times, w, math.log1p(discount))
        return np.diff(curve, prepend=0) if per_period else curve

    return twin


def phase_twin(data, initial, terminal, discount=0):
    return lambda w: over_time.phase_rates(data, initial, terminal, w, math.log1p(discount))


def as_rows(study, twin):
    """In the order of a result's rows."""
    each = with_gaps(study.in_groups(twin))
    return lambda w: each(w).swapaxes(-1, -2).reshape(*w.shape[:-1], -1)


def assert_tiny(result, twin, data):
    estimate, influence = weighted.influences(twin, np.ones(data.n))
    size = sum(abs(record[-1]) for record in data.records) + 1
    found, expected = result.to_frame(), [estimate, np.linalg.norm(influence, axis=0)]
    assert_allclose(found[["estimate", "se"]].T, expected, rtol=1e-8, atol=1e-11 * size)


@settings(max_examples=50)
@given(any_data, st.sets(st.integers(0, 12), min_size=1), st.booleans(), DISCOUNTS)
def test_curves_of_tiny_and_awkward_cohorts(data, quarters, per_period, discount):
    times = sorted({min(0.75 * k, data.horizon) for k in quarters})
    cohort = data.cohort(unit="year", discount=discount)
    result = fc.cumulative_cost(cohort, at=times, per_period=per_period)
    assert_tiny(result, cumulative_twin(data, times, per_period, discount), data)


@settings(max_examples=50)
@given(any_data, LENGTHS, LENGTHS, DISCOUNTS)
def test_phases_of_tiny_and_awkward_cohorts(data, initial, terminal, discount):
    cohort = data.cohort(unit="year", discount=discount)
    result = fc.phase_costs(cohort, initial=initial, terminal=terminal)
    assert_tiny(result, phase_twin(data, initial, terminal, discount), data)


@settings(max_examples=25)
@given(studies(), st.booleans(), LENGTHS, st.sampled_from([1, 2, 1.5]), DISCOUNTS)
def test_weights_clusters_and_balancing(study, per_period, initial, terminal, discount):
    data = study.costs
    cohort = study.designed(data.cohort(study.columns, unit="year", discount=discount))
    curve = fc.cumulative_cost(cohort, at=TIMES, per_period=per_period, by=study.by).to_frame()
    study.assert_matches(curve, as_rows(study, cumulative_twin(data, TIMES, per_period, discount)))
    rates = fc.phase_costs(cohort, initial=initial, terminal=terminal, by=study.by).to_frame()
    study.assert_matches(rates, as_rows(study, phase_twin(data, initial, terminal, discount)))


def both(study, **options):
    """Each estimator's result, and its twin."""
    cohort, options = study.cohort(), {"by": study.by, **options}
    curve = fc.cumulative_cost(cohort, at=TIMES[1:], **options)
    yield curve, as_rows(study, cumulative_twin(study.costs, TIMES[1:]))
    rates = fc.phase_costs(cohort, initial=2, terminal=1, **options)
    yield rates, as_rows(study, phase_twin(study.costs, 2, 1))


@each_design
def test_skew_limits_from_many_small_blocks_of_located_knots(study, monkeypatch):
    monkeypatch.setattr(blockwise, "_BLOCK_VALUES", 20)
    monkeypatch.setattr(kaplan_meier, "MANY_VALUES", 0)
    for result, twin in both(study, interval="skew"):
        estimate, influence = study.influences(twin)
        with np.errstate(all="ignore"):  # Without any spread, only the normal limits are defined.
            lower, upper = hall_limits(estimate, influence, 0.95)
        margin, found = norm.ppf(0.975) * np.linalg.norm(influence, axis=0), result.to_frame()
        study.assert_close(found["lower"], np.fmin(lower, estimate - margin))
        study.assert_close(found["upper"], np.fmax(upper, estimate + margin))


@each_design
def test_replicates_and_their_own_errors(study, monkeypatch):
    """A cluster that is drawn k times is k clusters, each with a kth of its influence."""
    monkeypatch.setattr(blockwise, "_VALUES_AT_ONCE", 500)
    runs = 5
    options = {"n_resamples": runs, "rng": SEED, "confidence_level": 0.6}
    percentile = both(study, interval="bootstrap-percentile", **options)
    for result, twin in both(study, interval="bootstrap-t", **options):
        (estimate, se), replicates, distances = study.expected(twin), [], []
        for w in resampled_weights(study, runs):
            drawn = np.divide(w, study.base, out=np.zeros(study.n), where=w > 0)
            copies = np.array([drawn[study.clusters == c].max() for c in np.unique(study.clusters)])
            replicate, influence = study.influences(twin, w)
            variance = (influence**2 / np.maximum(copies, 1)[:, None]).sum(axis=0)
            replicates.append(replicate)
            with np.errstate(all="ignore"):
                distance = abs(replicate - estimate) / np.sqrt(variance)
            distances.append(np.where(replicate == estimate, 0, distance))
        study.assert_close(result.replicates, replicates)
        study.assert_close(next(percentile)[0].replicates, replicates)
        defined = ~np.isnan(replicates).any(axis=0)
        margin = se * np.sort(distances, axis=0)[2]
        study.assert_close((result.to_frame()["upper"] - estimate)[defined], margin[defined])
