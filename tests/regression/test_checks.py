"""What a regression says of its weights, its terms and its predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from ..support import quietly, uncensored, values


def staggered(seed, n=600):
    """Entry over eight years, and data that end together. Neither year nor noise affects cost."""
    rng = np.random.default_rng(seed)
    entry, death = rng.uniform(0, 8, n), rng.exponential(5, n)
    time = np.minimum(np.minimum(death, 8.5 - entry), 5)
    columns = {"year": 2010 + np.floor(entry), "noise": rng.normal(size=n), "late": entry > 3}
    cost = time * rng.gamma(4, 250, n)
    return fc.Cohort.from_totals(time, time == death, cost, horizon=5, covariates=columns)


@pytest.mark.parametrize("term", ["year", "C(late)", "bs(year, df=3)"])
def test_a_term_that_predicts_censoring_is_named(term):
    with pytest.warns(fc.CostWarning, match="Censoring depends on") as caught:
        fc.regress(staggered(0), f"noise + {term}")
    (warning,) = caught
    assert f"on '{term}', which" in str(warning.message)


def test_no_warning_for_noise_nor_for_what_the_model_of_censoring_holds():
    quietly(lambda: fc.regress(staggered(0), "noise"))
    stratified = fc.regress(staggered(0), "late + noise", censoring_strata="late")
    assert "Censoring depends" not in repr(stratified)
    cohort = fc.simulate.lin2000(1500, dependent=True, rng=0).cohort()
    quietly(lambda: fc.regress(cohort, "frailty", censoring_covariates="frailty"))
    for options in ({}, {"censoring_covariates": "group"}):
        with pytest.warns(fc.CostWarning, match="depends on 'frailty'"):
            fc.regress(cohort, "group + frailty", **options)


def test_a_slight_dependence_among_very_many_is_let_pass():
    rng = np.random.default_rng(0)
    x = rng.normal(size=100_000)
    time = np.minimum(rng.exponential(np.exp(0.04 * x)), 1)
    cohort = fc.Cohort.from_totals(time, 0 * time, time, horizon=1, covariates={"x": x})
    quietly(lambda: fc.regress(cohort, "x"))


@pytest.mark.parametrize("seed", range(5))
def test_wild_cox_weights_are_reported_and_judged(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=2000)
    time = np.minimum(rng.exponential(np.exp(-1.5 * x) / 0.6), 1)
    cohort = fc.Cohort.from_totals(time, 0 * time, np.exp(x), horizon=1, covariates={"x": x})
    with pytest.warns(fc.CostWarning, match="almost no chance of being followed"):
        result = fc.regress(cohort, "1", censoring_covariates="x")
    assert fc.regress(cohort, "1").counts["largest_weight"][0] < 2.5
    assert result.counts["largest_weight"][0] > 10


@pytest.mark.parametrize(
    "years", [lambda k: k / 12, lambda k: k * (1 / 12), lambda k: np.float32(k / 12)]
)
def test_months_stored_as_years(years):
    rng, n = np.random.default_rng(0), 400
    subjects = pd.DataFrame({"id": range(n), "time": rng.integers(1, 45, n), "x": rng.random(n)})
    subjects["event"] = rng.random(n) < 0.4
    records = subjects.loc[subjects.index.repeat(subjects["time"]), ["id"]]
    records = records.assign(start=records.groupby("id").cumcount() + 1)
    records["cost"] = rng.gamma(2, 50, len(records))
    in_months = fc.Cohort.from_records(records, subjects, horizon="3y", unit="month")
    in_years = fc.Cohort.from_records(
        records.assign(start=years(records["start"])),
        subjects.assign(time=years(subjects["time"])),
        horizon="3y",
        unit="year",
    )
    expected, found = (fc.regress(c, "x", breaks="month") for c in (in_months, in_years))
    assert_allclose(values(found, "estimate", "se"), values(expected, "estimate", "se"), rtol=1e-12)
    assert_allclose(found.by_interval()["estimate"], expected.by_interval()["estimate"], rtol=1e-10)


def test_a_negative_prediction_gets_a_note():
    x = np.arange(40.0)
    result = quietly(lambda: fc.regress(uncensored(np.maximum(x - 25, 0), x=x), "x"))
    negative = (np.polyval(np.polyfit(x, np.maximum(x - 25, 0), 1), x) < 0).sum()
    assert f"negative cost for {negative} of 40 subjects" in repr(result)
    with pytest.warns(fc.CostWarning, match="1 of 2 predictions are negative"):
        result.predict({"x": [0, 30]})
    quietly(lambda: result.predict({"x": 30}))
    assert not fc.regress(uncensored(3 * x, x=x), "x").notes  # 0 but for rounding


@pytest.mark.parametrize("seed", range(4))
def test_equal_costs_show_no_effect(seed):
    cohort = uncensored(np.full(60, 0.7), x=np.random.default_rng(seed).normal(size=60))
    assert values(fc.regress(cohort, "x"), "estimate", "se", "p_value")[1] == [0, 0, 1]


@pytest.mark.parametrize(
    ("levels", "lone"), [("aab", ["g[T.b]"]), ("bba", ["Intercept", "g[T.b]"])]
)
def test_a_level_of_one_has_no_interval(levels, lone):
    cohort = uncensored([*range(100, 140), 125], g=np.repeat(list(levels), [20, 20, 1]))
    with pytest.warns(fc.CostWarning, match="too few complete cases with 'g.*as few as 1"):
        model = fc.regress(cohort, "g")
    frame = model.to_frame()
    assert frame.loc[frame["p_value"].isna(), "term"].tolist() == lone
    with pytest.raises(fc.DataError, match="rests on one subject"):
        model.wald_test("g")


@pytest.mark.parametrize("formula", ["x + exposed", "x + I(1 + exposed)", "x + C(exposed)"])
def test_a_level_with_under_ten_complete_subjects_warns(formula):
    def cohort(exposed):
        return uncensored(
            np.arange(100) % 7, x=np.sin(range(100)), exposed=np.arange(100) < exposed
        )

    for few in (9, 91):
        with pytest.warns(fc.CostWarning, match="exposed.*as few as 9"):
            fc.regress(cohort(few), formula)
    quietly(lambda: fc.regress(cohort(10), formula))


@pytest.mark.parametrize("link", ["identity", "log"])
def test_a_level_that_nobody_follows_to_the_horizon(link):
    rng, n = np.random.default_rng(0), 400
    new, death = np.arange(n) % 2, rng.exponential(4, n)
    end = np.where(new, rng.uniform(2, 2.9, n), rng.uniform(0.5, 7, n))
    follow_up = np.minimum(np.minimum(death, end), 3), death < end, rng.gamma(2, 100, n)
    cohort = fc.Cohort.from_totals(*follow_up, horizon=3, covariates={"new": new})
    with pytest.warns(fc.CostWarning, match="Nobody with 'new' is followed to the horizon"):
        model = fc.regress(cohort, "new", link=link, censoring_covariates="new")
    with pytest.raises(fc.DataError, match="longest follow-up in group 1 is censored"):
        model.margins("new")


def test_a_column_that_is_only_named_intercept_is_tested_too():
    cohort = staggered(0)
    with pytest.warns(fc.CostWarning, match="Censoring depends on 'Intercept'"):
        fc.regress(cohort.assign(Intercept=lambda table: table["year"] - 2010), "0 + Intercept")
