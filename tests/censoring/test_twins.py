"""Every estimator under modelled weights, against its definition and that one's derivatives."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastcost as fc
from fastcost._cohort.cohort import data_of
from fastcost._inference.bootstrap import multiplicities
from fastcost._inference.groups import make_groups

from ..reference import follow_up
from ..strategies import UNIT, any_data
from ..support import values
from .cases import HORIZON, SEEDS, WEIGHTINGS, Case, assert_agrees, both, drawn

DESIGNS = [("terms", False), ("recent", False), (None, True), ("recent", True)]
designs = pytest.mark.parametrize("design", DESIGNS, ids=str)
COSTS = UNIT * np.array([2.5, 5.3, 9.1])


def cases(test):
    drawing = given(st.integers(0, 10**6), st.booleans(), st.sampled_from(WEIGHTINGS))
    return designs(settings(SEEDS, max_examples=5)(drawing(test)))


def case_of(design, seed, tied, weighting, **more):
    """In so small a study, a term now and then separates the dropouts."""
    case = Case(seed, tied, *design, weighting, **more)
    if case.dropout:
        try:
            model = fc.censoring_model(case.cohort(), by=case.by).to_frame()
        except fc.DataError as error:
            assume("separated by" not in str(error))
            raise
        assume(model["estimate"].notna().all())
    return case


@cases
def test_means_and_their_ratio(design, seed, tied, weighting):
    case = case_of(design, seed, tied, weighting)
    cohort, twins, lived = case.cohort(), case.designs(), case.data.time[:, None]
    estimators = {
        "zt": lambda one, w: one.cumulative([HORIZON], w),
        "bt": lambda one, w: one.bt(w),
    }
    for method, mean in estimators.items():
        found = fc.mean_cost(cohort, by=case.by, method=method).to_frame()
        assert_agrees(found, case.expected(both(twins, mean)))
    effect = both(twins, lambda one, w: one.of_complete(lived, w))
    assert_agrees(fc.mean_effect(cohort, by=case.by).to_frame(), case.expected(effect))
    cost = both(twins, estimators["zt"])
    icer = fc.icer(cohort, by=case.by, interval="taylor").to_frame()[-1:]
    assert_agrees(icer, case.expected(lambda w: cost(w)[..., 2:] / effect(w)[..., 2:]))


@cases
def test_discounted_costs_over_time(design, seed, tied, weighting):
    case = case_of(design, seed, tied, weighting, discount=0.1 * (seed % 2))
    cohort, twins, times = case.cohort(), case.designs(), [1.5, 4, HORIZON]
    found = fc.cumulative_cost(cohort, by=case.by, at=times).to_frame()
    assert_agrees(found, case.expected(both(twins, lambda one, w: one.cumulative(times, w))))
    found = fc.phase_costs(cohort, by=case.by, initial=2, terminal=1.5).to_frame()
    assert_agrees(found, case.expected(both(twins, lambda one, w: one.phases(2, 1.5, w))))


@cases
def test_curves(design, seed, tied, weighting):
    case = case_of(design, seed, tied, weighting)
    cohort, twins, data = case.cohort(), case.designs(), case.data
    estimators = {
        "ef": lambda one, w: one.ef(COSTS, w),
        "sw": lambda one, w: one.of_complete(data.total[:, None] > COSTS, w),
    }
    for method, share in estimators.items():
        found = fc.cost_survival(cohort, by=case.by, method=method, at=COSTS).to_frame()
        assert_agrees(found, case.expected(both(twins, share, False)), "survival")
        whole = fc.cost_survival(cohort, by=case.by, method=method).to_frame()
        medians = whole[whole["survival"] <= 0.5 + 1e-10].groupby("group")["cost"].first()
        found = fc.quantile(cohort, by=case.by, method=method)
        assert values(found, "estimate")[:2] == medians.tolist()
    curves = fc.kaplan_meier(cohort, by=case.by).to_frame().groupby("group")
    died = (data.event & (data.raw_time <= HORIZON))[:, None]
    for twin, (_, curve) in zip(twins, curves, strict=True):
        alive = ~(died & (data.time[:, None] <= curve["time"].to_numpy()))
        assert_agrees(curve, case.expected(lambda w: twin.of_complete(alive, w)), "survival")  # noqa: B023


@pytest.mark.parametrize("link", ["identity", "log"])
@cases
def test_regression_and_margins(design, link, seed, tied, weighting):
    case = case_of(design, seed, tied, weighting)
    assume(link == "identity" or case.data.total.min() >= 0)
    twins, n, ends = case.designs(pooled=True), case.data.n, [3, HORIZON]
    groups = [0, 1] if case.strategies else [case.columns["arm"]]
    matrices = [np.column_stack([np.ones(n), g + np.zeros(n), case.columns["x"]]) for g in groups]
    family = {"family": "poisson"} if link == "log" else {}
    model = fc.regress(case.cohort(), f"{case.by} + x", breaks=ends, link=link, **family)

    def coefficients(w):
        return follow_up.regression(twins, matrices, ends, link, w)

    assert_agrees(model.to_frame(), case.expected(coefficients))
    if weighting != "balanced":

        def untreated(w):
            linear = coefficients(w) @ (matrices[0] * [1, 0, 1]).T
            mean = np.exp(linear) if link == "log" else linear
            return ((w * mean).sum(axis=-1) / w.sum(axis=-1))[..., None]

        assert_agrees(model.margins(case.by).to_frame()[:1], case.expected(untreated))


@pytest.mark.parametrize("design", [*DESIGNS, (None, False)], ids=str)
@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_change_from_a_baseline(design, weighting):
    case = Case(1, True, *design, weighting)

    def before(one, w):
        return (w * one.members) @ case.columns["before"][:, None] / one.size(w)

    found = fc.mean_cost(case.cohort(), by=case.by, change_from="before").to_frame()
    assert found["estimand"][3:].tolist() == [
        *["baseline_cost"] * 2,
        *["cost_change"] * 2,
        "cost_change_difference",
    ]
    assert_agrees(found[3:5], case.expected(both(case.designs(), before, False)))
    change = both(case.designs(), lambda one, w: one.cumulative([HORIZON], w) - before(one, w))
    assert_agrees(found[5:], case.expected(change))


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("tied", [True, False])
def test_coefficients_are_those_of_a_complementary_log_log_model(tied, weighting):
    case = Case(2, tied, "recent", True, weighting)
    times, terms, at_risk, event = case.designs()[0].dropout_rows
    found = fc.censoring_model(case.cohort()).to_frame()
    assert found["term"].tolist() == ["x", "recent_any", "recent_log", "started"]
    assert_agrees(
        found, case.expected(lambda w: follow_up.hazard_model(terms, at_risk, event, w)[1])
    )
    assert_allclose(found["ratio_upper"], np.exp(found["upper"]))
    if weighting == "plain":
        subject, time = np.nonzero(at_risk)
        x = np.column_stack([np.eye(times.size)[time], terms[subject, time]])
        family = sm.families.Binomial(sm.families.links.CLogLog())
        glm = sm.GLM(1.0 * event[subject, time], x, family).fit(tol=1e-14)
        assert_allclose(found["estimate"], glm.params[times.size :], rtol=1e-6)


@given(any_data)
def test_without_terms_the_means_are_kaplan_meiers(data):
    cohort = data.cohort({"left": np.arange(data.n) % 3 > 0})
    for method in ("zt", "bt"):
        expected = values(fc.mean_cost(cohort.weighted(), method=method), "estimate", "se")
        for modelled in (cohort.censored(), cohort.censored(dropped="left")):
            found = values(fc.mean_cost(modelled, method=method), "estimate", "se")
            assert_allclose(found, expected, rtol=1e-9, atol=1e-6)


@designs
def test_a_replicate_fits_every_model_again(design):
    case = Case(3, True, *design)
    twins, counts = case.designs(pooled=True), multiplicities(7, 0, 0, 4, case.data.n) + 1e-13
    options = {"interval": "bootstrap-percentile", "n_resamples": 4, "rng": 7}
    options["by"] = "strategy" if case.strategies else None
    calls = [
        (fc.mean_cost, {}, lambda one: one.cumulative([HORIZON], counts)),
        (fc.mean_cost, {"method": "bt"}, lambda one: one.bt(counts)),
        (fc.cumulative_cost, {"at": [2, 5]}, lambda one: one.cumulative([2, 5], counts)),
        (fc.phase_costs, {"initial": 2, "terminal": 1}, lambda one: one.phases(2, 1, counts)),
        (fc.cost_survival, {"at": COSTS}, lambda one: one.ef(COSTS, counts)),
    ]
    for estimator, more, twin in calls:
        expected = np.hstack(list(map(twin, twins)))
        found = estimator(case.cohort(), **options | more).replicates
        assert_allclose(found[:, : expected.shape[1]], expected, rtol=1e-6)


def test_a_long_record_is_weighted_at_each_of_many_dropouts():
    """With so many times, its sum comes from a series."""
    case = Case(4, False, "terms")
    data, columns, _ = drawn(4, False, 900)
    cohort = data.cohort(columns).censored("x")
    twin = replace(case.designs(pooled=True)[0], data=data, members=np.ones(900, bool))
    twin = replace(twin, dropout_terms=columns["x"][:, None], dropped=None)
    expected = twin.cumulative([HORIZON], np.ones(900))
    assert_allclose(values(fc.mean_cost(cohort), "estimate"), expected[0], rtol=1e-10)
    step = 1e-4 * np.random.default_rng(1).normal(size=900)
    ends = [
        fc.mean_cost(cohort.assign(w=lambda _, w=w: w).weighted("w")).to_frame()["estimate"][0]
        for w in (1 + step, 1 - step)
    ]
    [group] = make_groups(data_of(cohort), None)
    own = group.censoring.linearised_mean(data_of(cohort).costs.histories, group.weights[None])
    assert own.influences[0] @ step == pytest.approx((ends[0] - ends[1]) / 2, rel=1e-6)
