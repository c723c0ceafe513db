import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastcost as fc
from fastcost._censoring import kaplan_meier
from fastcost._cohort.cohort import data_of
from fastcost._inference import groups

from ..reference import chen2012
from ..reference.data import Data
from ..strategies import any_data, tied_data
from ..support import moments_of

METHODS = st.sampled_from(["bt", "zt"])


def moments(cohort, method, effect=None):
    """Cost, effect, their variances and their covariance; a variance may be negative here."""
    return moments_of(cohort, method, effect)[0]


def assert_moments(found, expected, cost, effect):
    """To 1e-12 of each one's natural size."""
    one, other = abs(cost).max() + 1, abs(effect).max() + 1
    size = np.array([one, other, one**2, other**2, one * other])
    assert_allclose(found / size, np.array(expected) / size, rtol=1e-12, atol=1e-12)


def literal_cost(data, method):
    history = data.costs if method == "zt" else None
    mean = (
        chen2012.zhao_tian(data)
        if history
        else chen2012.bang_tsiatis(data.time, data.complete, data.total)
    )
    return mean, chen2012.covariance(data, data.total, data.total, history, history), history


@given(any_data, METHODS)
def test_cost_and_survival_time(data, method):
    mean, variance, history = literal_cost(data, method)
    expected = [
        mean,
        chen2012.bang_tsiatis(data.time, data.complete, data.time),
        variance,
        chen2012.covariance(data, data.time, data.time),
        chen2012.covariance(data, data.total, data.time, history),
    ]
    assert_moments(moments(data.cohort(), method), expected, data.total, data.time)


@given(st.data(), METHODS)
def test_accrued_effect(draws, method):
    data = draws.draw(tied_data())
    other = draws.draw(tied_data(like=data))
    qaly = Data(
        data.raw_time,
        data.event,
        [(*r[:3], r[3] / 2**20) for r in other.records],
        data.horizon,
        other.inclusive,
    )
    (cost, cost_variance, history), (effect, effect_variance, accrued) = (
        literal_cost(d, method) for d in (data, qaly)
    )
    expected = [
        cost,
        effect,
        cost_variance,
        effect_variance,
        chen2012.covariance(data, data.total, qaly.total, history, accrued),
    ]
    assert_moments(moments(data.cohort(), method, qaly.cohort()), expected, data.total, qaly.total)


@given(any_data, METHODS, st.integers(0, 99))
def test_another_terminating_event(data, method, seed):
    failure = np.random.default_rng(seed).integers(0, 14, data.n).astype(float)
    failure[data.time.argmax()] = 99
    happened, time = failure <= data.time, np.minimum(failure, data.time)
    free = Data(time, happened | data.complete, [], data.horizon)
    mean, variance, history = literal_cost(data, method)
    expected = [
        mean,
        chen2012.bang_tsiatis(time, free.complete, time),
        variance,
        chen2012.covariance(free, time, time),
        chen2012.covariance(data, data.total, time, history, risk=(time, free.complete)),
    ]
    found = moments(data.cohort({"t": time, "e": happened}), method, fc.EventFree("t", "e"))
    assert_moments(found, expected, data.total, time)


@given(any_data, METHODS, st.sampled_from(["events-first", "hcost"]))
def test_an_event_that_never_happens_changes_nothing(data, method, ties):
    cohort = data.cohort({"t": data.raw_time, "e": 0}, ties=ties)
    assert_moments(
        moments(cohort, method, fc.EventFree("t", "e")),
        moments(cohort, method),
        data.total,
        data.time,
    )


@given(any_data)
def test_hcost_ties(data):
    simple, simple_variance, improved, improved_variance = chen2012.hcost(data)
    found = [moments(data.cohort(ties="hcost"), method) for method in ("bt", "zt")]
    size = abs(data.total).max() + 1
    assert_allclose([found[0][0], found[1][0]], [simple, improved], atol=1e-12 * size)
    assert_allclose(
        [found[0][2], found[1][2]],
        [simple_variance, improved_variance],
        rtol=1e-12,
        atol=1e-12 * size**2,
    )


@given(any_data)
def test_identities(data):
    cohort = data.cohort()
    (simple, lived, *_), improved = moments(cohort, "bt"), moments(cohort, "zt")[0]
    for method, mean in (("rr", simple), ("rrimp", improved)):
        replaced = fc.replaced_costs(cohort, method=method)
        assert_allclose(replaced, chen2012.replaced(data, method == "rrimp"), rtol=1e-12, atol=1e-9)
        assert replaced.mean() == pytest.approx(mean, rel=1e-12, abs=1e-9)
    curve = fc.cost_survival(cohort, method="sw").to_frame()
    area = curve["cost"][0] + curve["survival"][:-1] @ np.diff(curve["cost"])
    assert area == pytest.approx(simple, rel=1e-12, abs=1e-9)
    curve = fc.kaplan_meier(cohort).to_frame()
    assert curve["time"][0] + curve["survival"][:-1] @ np.diff(curve["time"]) == pytest.approx(
        lived, rel=1e-13
    )


@given(any_data, METHODS)
def test_without_censoring_all_is_the_plain_statistic(data, method):
    data = Data(data.raw_time, np.ones(data.n), data.records, data.horizon, data.inclusive)
    spread = np.cov(data.total, data.time, bias=True) / data.n
    expected = [data.total.mean(), data.time.mean(), spread[0, 0], spread[1, 1], spread[0, 1]]
    assert_moments(moments(data.cohort(), method), expected, data.total, data.time)
    median = fc.quantile(data.cohort(), method="ef" if method == "zt" else "sw").to_frame()[
        "estimate"
    ][0]
    assert median == pytest.approx(np.quantile(data.total, 0.5, method="inverted_cdf"), abs=1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_zt_variance_keeps_its_digits_with_short_steep_late_records(seed):
    rng, n, horizon = np.random.default_rng(seed), 150, 36_500
    # Most censoring times crowd into the same few late moments as the records.
    time = np.where(
        rng.random(n) < 0.6, 36_000 + rng.uniform(0, 0.02, n), rng.uniform(0, 45_000, n)
    )
    start = np.where(
        rng.random(900) < 0.8, 36_000 + rng.uniform(-0.01, 0.02, 900), rng.uniform(0, horizon, 900)
    )
    records = zip(
        rng.integers(0, n, 900),
        start,
        start + 10 ** rng.uniform(-4, -1.5, 900),
        10 ** rng.uniform(-2, 7, 900),
        strict=True,
    )
    data = Data(time, rng.random(n) < 0.4, records, horizon)
    mean, variance, _ = literal_cost(data, "zt")
    assert_allclose(moments(data.cohort(), "zt")[[0, 2]], [mean, variance], rtol=1e-9)


def test_a_constant_added_to_all_costs_leaves_the_variances():
    data = fc.simulate.chen2012(100, rng=0)
    effect, records = fc.EventFree("hf_time", "hf_event"), data.records.copy()
    records.loc[records["stop"] == 0, "cost"] += 1e8
    shifted = fc.Cohort.from_records(records, data.subjects, horizon=10)
    assert_allclose(
        moments(shifted, "zt", effect)[2:], moments(data.cohort(), "zt", effect)[2:], rtol=1e-9
    )


@pytest.mark.parametrize("by", [None, "group"])
def test_knots_located_beforehand_give_the_same_bits(by, monkeypatch):
    data = fc.simulate.chen2012(30_000, rng=0)
    cohort, effect = data.cohort(), fc.EventFree("hf_time", "hf_event")

    def results():
        found = (
            fc.acer(cohort, by=by, effect=effect),
            fc.acer(cohort, by=by, effect=cohort),
            fc.quantile(cohort, by=by),
        )
        return [result.to_frame().to_csv() for result in found]

    samples = [one.censoring.sample for one in groups.raw_groups(data_of(cohort), by)]
    assert kaplan_meier.located(data_of(cohort).costs.histories, samples).bins.size
    expected = results()
    monkeypatch.setattr(kaplan_meier, "MANY_VALUES", 10**9)
    assert results() == expected
