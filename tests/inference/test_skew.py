"""`interval="skew"`, and the note for a standard error that rests on few subjects."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fastcost as fc
from fastcost._inference.skew import shape_of, shapes_of

from ..support import quietly, uncensored
from .weighted_cases import DESIGNS, HORIZON, Model, Study, gaps, studies, with_gaps


def hall_limits(estimate, influence, level):
    s = np.linalg.norm(influence, axis=0)
    g, nu = ((influence / s) ** 3).sum(axis=0), 1 / ((influence / s) ** 4).sum(axis=0)
    t = stats.t.ppf((1 + level) / 2, 2 * nu)

    def h(z):
        return 3 * (np.cbrt(1 + g * (z - g / 6)) - 1) / g

    return estimate - s * h(t), estimate - s * h(-t)


def assert_skew(study, call, twin, level):
    normal, skew = (call(interval=i, confidence_level=level).to_frame() for i in ("normal", "skew"))
    lower, upper = hall_limits(*study.influences(twin), level)
    study.assert_close(skew["estimate"], normal["estimate"])
    study.assert_close(skew["lower"], np.minimum(lower, normal["lower"]))
    study.assert_close(skew["upper"], np.maximum(upper, normal["upper"]))


@settings(max_examples=10)
@given(studies(by=("arm", "three")), st.booleans(), st.sampled_from([0.8, 0.95, 0.99]))
def test_the_limits_are_halls_or_the_normal_ones(study, unweighted, level):
    if unweighted:
        study = replace(study, weights=None, cluster=None, balance=None)
    cohort, by = study.cohort(), study.by
    cost, effect = study.mean_cost("zt"), study.mean_effect("survival", "zt")
    model = Model(study, [3, HORIZON])
    for call, twin in (
        (lambda **o: fc.mean_cost(cohort, by=by, **o), with_gaps(cost)),
        (
            lambda **o: fc.mean_cost(cohort, method="bt", **o),
            replace(study, by=None).mean_cost("bt"),
        ),
        (lambda **o: fc.mean_effect(cohort, by=by, **o), with_gaps(effect)),
        (
            lambda **o: fc.net_benefit(cohort, [9000], by=by, **o),
            lambda w: gaps(9000 * effect(w) - cost(w)),
        ),
        (model.fit, lambda w: model.twin(w).sum(axis=-2)),
    ):
        assert_skew(study, call, twin, level)


@pytest.mark.parametrize("study", [Study(8, by="arm"), *DESIGNS.values()], ids=["none", *DESIGNS])
def test_the_interval_reaches_0_at_the_level_of_its_p_value(study):
    cohort = study.cohort()
    for call in (
        lambda **o: fc.mean_cost(cohort, by=study.by, interval="skew", **o),
        lambda **o: fc.net_benefit(cohort, [90_000], by=study.by, interval="skew", **o),
        lambda **o: fc.regress(cohort, "x", interval="skew", **o),
    ):
        row = call().to_frame().iloc[-1]
        at_level = call(confidence_level=max(1 - row["p_value"], 1e-9)).to_frame().iloc[-1]
        if row["p_value"] == 1:  # Hall's correction gives even an interval of level 0 a width.
            assert at_level["lower"] < 0 < at_level["upper"]
        else:
            assert min(abs(at_level["lower"]), abs(at_level["upper"])) < 1e-7 * row["se"]


@pytest.mark.parametrize("study", [Study(8), DESIGNS["att"]], ids=["none", "att"])
def test_predictions_get_the_same_limits(study):
    model = Model(study, [3, HORIZON], "other", "cox")
    normal, skew = (model.fit(interval=i).predict({"arm": 1, "x": 2}) for i in ("normal", "skew"))
    found = study.influences(lambda w: model.twin(w).cumsum(axis=-2) @ [1, 1, 2])
    lower, upper = hall_limits(*found, 0.95)
    study.assert_close(skew["lower"], np.minimum(lower, normal["lower"]))
    study.assert_close(skew["upper"], np.maximum(upper, normal["upper"]))


def test_symmetric_costs_get_students_interval():
    costs = 100 + np.array([-3, -2, -1, 1, 2, 3])
    row = fc.mean_cost(uncensored(costs), interval="skew").to_frame().iloc[0]
    margin = np.sqrt(28) / 6 * stats.t.ppf(0.975, 2 * 28**2 / 196)
    assert [row["lower"], row["upper"]] == pytest.approx([100 - margin, 100 + margin], rel=1e-10)


def test_equal_costs_get_an_interval_of_no_width():
    row = fc.mean_cost(uncensored(np.full(30, 0.1)), interval="skew").to_frame().iloc[0]
    assert [row["lower"], row["upper"]] == pytest.approx([0.1, 0.1], rel=1e-12)


def advises_skew(result):
    return any("skew" in note for note in result.notes)


@pytest.mark.parametrize(("outliers", "noted"), [(8, True), (12, False)])
def test_the_note_comes_below_ten_subjects(outliers, noted):
    """Only the outliers have an influence, and all as much, so ν is their number."""
    costs = np.append(np.full(200, 100), np.resize([50, 150], outliers))
    assert advises_skew(quietly(lambda: fc.mean_cost(uncensored(costs)))) == noted
    assert advises_skew(quietly(lambda: fc.regress(uncensored(costs), "1"))) == noted


def test_only_a_normal_interval_gets_the_note():
    cohort = uncensored(np.random.default_rng(0).lognormal(0, 1.5, 300))
    assert advises_skew(fc.mean_cost(cohort))
    for interval in ("skew", "bootstrap-percentile"):
        notes = fc.mean_cost(cohort, interval=interval, n_resamples=50).notes
        assert not any("interval='skew'" in note for note in notes)


def test_small_groups_rare_levels_and_wild_weights_get_the_note():
    rng, n = np.random.default_rng(1), 1000
    columns = {"exposed": np.arange(n) < 30, "five": np.arange(n) < 5, "half": np.arange(n) % 2}
    cohort = uncensored(rng.gamma(2, 100, n), w=rng.lognormal(0, 2, n), **columns)
    assert not advises_skew(fc.mean_cost(cohort, by="half"))
    assert not advises_skew(fc.regress(cohort, "half"))
    assert advises_skew(fc.regress(cohort, "exposed"))
    assert advises_skew(fc.mean_cost(cohort, by="five"))
    assert advises_skew(fc.net_benefit(cohort, [10], by="five"))
    assert advises_skew(fc.mean_cost(cohort.weighted("w")))


def test_a_wald_test_takes_the_least_of_its_own_terms():
    rng, n = np.random.default_rng(2), 200
    cohort = uncensored(rng.uniform(0, 100, n), level=np.arange(n) % 20, x=rng.uniform(size=n))
    model = fc.regress(cohort, "C(level) + x")

    def noted(terms):
        return any(
            "this test may reject too often" in note for note in model.wald_test(terms).notes
        )

    assert noted("C(level)") and noted(["x", "C(level)"])
    assert not noted("x")


@pytest.mark.parametrize(("estimates", "units"), [(1, 5), (1, 128), (3, 100_003), (70, 4001)])
def test_shapes_by_lanes_and_blocks_are_the_plain_sums(estimates, units):
    rng = np.random.default_rng(0)
    influences = rng.lognormal(size=(estimates, units))
    combinations = rng.normal(size=(estimates, estimates))
    mixed = combinations @ influences
    se = np.linalg.norm(mixed, axis=1)
    scaled = mixed / se[:, None]
    expected = np.array([se, (scaled**3).sum(axis=1), 1 / (scaled**4).sum(axis=1)])
    np.testing.assert_allclose(shapes_of(combinations, influences, se), expected, 1e-11, 1e-14)
    np.testing.assert_allclose(shape_of(mixed[0]), expected[:, 0], 1e-11, 1e-14)
