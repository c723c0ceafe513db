"""`censored` as users meet it: the warning, its views, and what it refuses."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from ..support import quietly, values
from .cases import Case

MODEL = {"formula": "age", "recent": "3m", "dropped": "dropped"}


def registry(n=3000, **options):
    return fc.simulate.registry(n, confounded=True, dropout=True, rng=1, **options)


@pytest.fixture(scope="module")
def leavers():
    return registry(categories=True).cohort()


def test_the_warning_is_repeated_until_there_is_a_model():
    with pytest.warns(fc.CostWarning, match=r"depends on recent costs.*censored\(recent=92\)"):
        cohort = registry().cohort()
    assert any("recent costs" in note for note in fc.quantile(cohort.where("age > 55")).notes)
    assert any("recent costs" in note for note in fc.mean_cost(cohort.censored()).notes)
    assert quietly(lambda: fc.mean_cost(cohort.censored(**MODEL), by="group")).notes == ()


def test_random_dropout_is_not_warned_of():
    data = fc.simulate.registry(3000, confounded=True, rng=1)
    cohort = quietly(lambda: data.cohort().balanced("group", "age + C(stage)"))
    assert len(cohort) == 3000


def test_balanced_tests_its_own_terms(leavers):
    with pytest.warns(fc.CostWarning, match="Dropout depends on 'age'"):
        registry(10_000).cohort().balanced("group", "age + C(stage)")
    quietly(lambda: leavers.censored(**MODEL).balanced("group", "age + C(stage)"))


def test_the_model_finds_the_simulated_hazards_and_the_truth():
    data = registry(40_000)
    cohort = data.cohort()
    modelled = cohort.censored(**MODEL)
    model = fc.censoring_model(modelled, by="group").to_frame().query("term != 'recent_any'")
    assert (abs(model["estimate"] - [0.02, 0.15, 0.02, 0.35]) < 3 * model["se"]).all()
    true = data.truth["cost"][data.subjects["group"] == 1].mean()
    right, wrong = (fc.mean_cost(one, by="group").to_frame().iloc[1] for one in (modelled, cohort))
    assert right["lower"] < true < right["upper"] and wrong["upper"] < true
    days = data.subjects.query("dropped")["time"]
    assert 0.25 < len(days) / 40_000 < 0.35 and days.value_counts().index[0] == 365


def test_the_currency_changes_nothing(leavers):
    data = registry(categories=True)
    data.records["cost"] *= 1000
    found = fc.mean_cost(data.cohort().censored(**MODEL))
    expected = values(fc.mean_cost(leavers.censored(**MODEL)), "estimate", "se")
    assert_allclose(values(found, "estimate", "se"), np.multiply(expected, 1000), rtol=1e-8)


def test_where_fits_again_while_until_and_only_keep_the_fit(leavers):
    modelled = leavers.censored(**MODEL)
    one, other = modelled.where("age > 60"), leavers.where("age > 60").censored(**MODEL)
    assert_allclose(*(values(fc.mean_cost(own), "estimate", "se") for own in (one, other)), 1e-10)
    whole = values(fc.mean_cost(modelled), "estimate")
    parts = [values(fc.mean_cost(modelled.only(name)), "estimate") for name in leavers.categories]
    assert sum(parts) == pytest.approx(whole, rel=1e-12)
    later = leavers.only("drugs").censored(**MODEL)
    assert values(fc.mean_cost(later), "estimate") == pytest.approx(parts[0], rel=1e-12)
    assert_allclose(
        values(fc.mean_cost(modelled.until(730)), "estimate", "se"),
        values(fc.cumulative_cost(modelled, at=[730]), "estimate", "se"),
        rtol=1e-9,
    )
    assert "censored" in repr(modelled.audit) and "dropout modelled on age" in repr(modelled)


def test_an_effect_takes_the_weights_of_the_costs(leavers):
    modelled = leavers.censored(**MODEL)
    ratio = fc.acer(modelled.only("drugs"), effect=leavers.only("drugs"), interval="taylor")
    assert_allclose(values(ratio, "estimate", "se"), [1, 0], atol=1e-7)


def test_a_fixed_date_is_the_end_of_the_data_and_a_column_is_dropout():
    data = registry(dates=True)
    claims = fc.Claims(data.records, start="start", cost="cost")
    options = {"id": "id", "entry": "entry", "death": "death", "horizon": "3y"}
    cohort = fc.Cohort.from_claims(claims, data.subjects, end=["end", "2019-12-31"], **options)
    found, expected = (
        fc.censoring_model(cohort.censored("age", dropped=name)) for name in (None, "dropped")
    )
    assert repr(found) == repr(expected)


def test_terms_that_say_nothing_are_no_error(leavers):
    cohort = leavers.assign(same=lambda s: s.age * 0 + 3, left=lambda s: s.dropped & (s.group == 0))
    found = fc.censoring_model(cohort.censored("age + same", dropped="left"), by="group")
    assert found.to_frame()["estimate"].isna().tolist() == [False, True, True, True]
    assert "does not vary" in found.notes[0] and "nobody drops out" in found.notes[1]
    plain = fc.mean_cost(cohort.censored("age", dropped="left"), by="group")
    assert_allclose(
        values(plain, "estimate", "se")[1],
        values(fc.mean_cost(cohort.weighted(), by="group"), "estimate", "se")[1],
    )


def test_terms_that_separate_the_dropouts():
    data = registry()
    data.subjects["stays"] = data.subjects.eval("~dropped and id % 9 == 0")
    data.subjects["goes"] = data.subjects.eval("dropped and time < 100")
    cohort = data.cohort()
    with pytest.warns(fc.CostWarning, match="nobody drops out at some values of 'stays"):
        assert np.isfinite(
            values(fc.mean_cost(cohort.censored("stays", dropped="dropped")), "estimate", "se")
        ).all()
    with pytest.raises(fc.DataError, match=r"separated by 'goes.*Merge levels"):
        fc.mean_cost(cohort.censored("goes", dropped="dropped"))


def test_weights_that_explode_are_warned_of(leavers):
    noise = np.random.default_rng(1).normal(size=len(leavers))
    cohort = leavers.assign(hint=lambda s: 2 * s.dropped + noise)
    with pytest.warns(fc.CostWarning, match="almost no chance of staying.*Shorten the horizon"):
        fc.mean_cost(cohort.censored("hint", dropped="dropped"))


def test_costs_that_are_spread_must_not_leak():
    rng, n = np.random.default_rng(1), 2000
    time = np.minimum(rng.uniform(0, 6, n), 4)
    costs = rng.gamma(2, 100, (n, 4)) * np.clip(time[:, None] - np.arange(4), 0, 1)
    cells = quietly(lambda: fc.Cohort.from_intervals(time, [0] * n, costs, range(5), horizon=4))
    with pytest.raises(fc.DataError, match="must end at breaks"):
        cells.censored(recent=0.5)
    assert (
        quietly(lambda: fc.censoring_model(cells.censored(recent=1))).to_frame()["p_value"].min()
        > 0.01
    )
    rows = {"id": range(n), "time": time, "event": 0, "start": 0, "stop": time, "cost": 100 * time}
    with pytest.warns(fc.CostWarning, match="longer than the period"):
        quietly(lambda: fc.Cohort.from_records(rows, horizon=4)).censored(recent=0.5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda c: c.censored("agee"), "'agee'"),
        (lambda c: c.assign(x=lambda s: s.age.where(s.id > 1)).censored("x"), "'x'.*ids 1"),
        (lambda c: c.censored("total_cost"), "known at entry"),
        (lambda c: c.censored(recent="6y"), "no period ends"),
        (lambda c: c.censored(dropped="age"), "'age'.*true for those who left"),
        (fc.censoring_model, r"cohort\.censored"),
        (lambda c: fc.mean_cost(c.censored(), method="naive-all"), "method='zt'"),
        (lambda c: fc.cost_survival(c.censored(), method="rrimp"), "method='ef'"),
        (lambda c: fc.quantile(c.censored(), by="group", interval="inversion"), "mover"),
        (lambda c: fc.regress(c.censored(), "age", censoring_covariates="age"), "censored"),
        (lambda _: registry(99).cohort(ties="hcost").censored(), "events-first"),
        (lambda _: fc.Cohort.from_totals([1], [1], [1], horizon=2).censored(recent=1), "totals"),
    ],
)
def test_refusals_name_a_remedy(leavers, call, words):
    with pytest.raises(fc.DataError, match=words):
        call(leavers)


def test_the_model_prints_and_plots(leavers):
    model = fc.censoring_model(leavers.censored(**MODEL), by="treatment")
    assert {"term", "ratio", "ratio_lower", "ratio_upper"} <= set(model.to_frame())
    assert "recent_log" in model.table().replace("\\", "") and "azard ratio" in model.table()
    assert "eight" in model.plot().get_ylabel()
    assert fc.censoring_model(leavers.censored()).to_frame().empty


@pytest.mark.parametrize("strategies", [False, True])
def test_threads_and_workers_change_no_bit(strategies, always_parallel):
    case = Case(3, True, "recent", strategies, "balanced")
    options = {"by": case.by, "interval": "bootstrap-percentile", "n_resamples": 70, "rng": 1}

    def replicates(threads, **more):
        fc.set_threads(threads)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = [one(case.cohort(), **options, **more) for one in (fc.icer, fc.quantile)]
        return np.hstack([one.replicates for one in found])

    with ThreadPoolExecutor(2) as pool:
        for found in (replicates(2), replicates(1, executor=pool)):
            np.testing.assert_array_equal(found, replicates(1))


def test_a_large_cohort_has_the_same_bits_on_any_threads():
    cohort, frames = registry(60_000).cohort(), []
    for threads in (1, 2):
        fc.set_threads(threads)
        modelled = cohort.censored(**MODEL)
        frames.append(pd.concat([one(modelled).to_frame() for one in (fc.mean_cost, fc.quantile)]))
    pd.testing.assert_frame_equal(*frames, check_exact=True)
