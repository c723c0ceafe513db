"""A regression's model of censoring: when one is called for, and what its weights do."""

import numpy as np
import pandas as pd
import pytest

import fastcost as fc

from ..support import quietly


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


def test_a_column_that_is_only_named_intercept_is_tested_too():
    cohort = staggered(0)
    with pytest.warns(fc.CostWarning, match="Censoring depends on 'Intercept'"):
        fc.regress(cohort.assign(Intercept=lambda table: table["year"] - 2010), "0 + Intercept")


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


@pytest.mark.slow
def test_cox_weights_remove_the_bias_of_dependent_censoring():
    options = {"survival": "exponential", "censoring": "light", "dependent": True}
    truth = fc.simulate.lin2000(400_000, rng=0, **options).truth["cost"].mean()
    rows = {None: [], "frailty": []}
    for seed in range(1, 301):
        cohort = fc.simulate.lin2000(1500, rng=seed, **options).cohort()
        for covariates, found in rows.items():
            found.append(
                fc.regress(cohort, "1", censoring_covariates=covariates).to_frame().iloc[0]
            )
    plain, cox = map(pd.DataFrame, rows.values())
    error = cox["estimate"].std() / np.sqrt(len(cox))
    assert abs(cox["estimate"].mean() - truth) < 3 * error
    assert truth - plain["estimate"].mean() > 20 * error
    assert 0.92 < ((cox["lower"] < truth) & (truth < cox["upper"])).mean() < 0.98
    assert ((plain["lower"] < truth) & (truth < plain["upper"])).mean() < 0.5


def test_censoring_periods_follow_a_view():
    data = fc.simulate.chen2012(200, rng=0)
    subjects = data.subjects.assign(frail=lambda s: s["id"] % 3)
    periods = subjects[["id", "frail"]].assign(start=0, stop=100)
    some = subjects["id"] % 5 > 0
    records = data.records[data.records["id"].isin(subjects["id"][some])]

    def fitted(cohort, periods):
        model = fc.regress(cohort, "group", censoring_covariates="frail", censoring_periods=periods)
        return model.to_frame()

    view = fc.Cohort.from_records(data.records, subjects, horizon=8).where("id % 5 > 0")
    afresh = fc.Cohort.from_records(records, subjects[some], horizon=8)
    assert fitted(view, periods).equals(fitted(afresh, periods[some]))
