"""`strategies` as users meet it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from ..support import quietly, values
from .cases import GRACE, Case


@pytest.fixture(scope="module")
def dated():
    """Surgery has no effect, although only those who live long enough have it."""
    data = fc.simulate.registry(6000, dates=True, confounded=True, rng=1)
    people, rng = data.subjects, np.random.default_rng(1)
    wait = np.floor(rng.exponential(300 * np.exp((people["age"] - 70) / 30)))
    surgery = people["entry"] + pd.to_timedelta(wait, "D")
    people["surgery"] = surgery.mask(surgery > people["death"])
    people["day"] = (people["surgery"] - people["entry"]).dt.days + 1
    return data.cohort()


def test_immortal_time_falls_to_neither(dated):
    trial = quietly(lambda: dated.strategies("surgery", within="1y", formula="age"))
    lower, upper = values(fc.mean_effect(trial, by="strategy"), "lower", "upper")[2]
    assert lower < 0 < upper
    ever = dated.assign(ever=lambda s: s.day <= 365).balanced("ever", "age")
    assert values(fc.mean_effect(ever, by="ever"), "lower")[2] > 0
    assert values(fc.mean_cost(trial, by="strategy"), "group")[:2] == ["not within", "within"]
    assert trial.audit.amount_in == dated.audit.amount_in and "surgery" in repr(trial.audit)


def test_entry_is_day_1(dated):
    found, expected = (dated.strategies(name, within="90d") for name in ("surgery", "day"))
    for estimator in (fc.mean_cost, fc.quantile):
        pd.testing.assert_frame_equal(
            *(estimator(one, by="strategy").to_frame() for one in (found, expected))
        )
    starts = dated.subjects.eval("day <= 90 and day <= followup").sum()
    assert f"{starts:,}" in repr(found.audit)


def test_balance_is_that_at_the_end_of_the_grace_period(dated):
    balance = dated.strategies("surgery", within="1y", formula="age").balance
    [row] = balance.to_frame().itertuples()
    assert abs(row.before) > 0.3 and abs(row.after) < 0.05
    scores = balance.scores
    assert list(scores) == ["not within", "within", "weight"] and scores.index[0] == "P000000001"


def test_views_before_and_after_agree():
    case = Case(1, True, None)
    plan, cohort = {"within": GRACE, "formula": "x"}, case.cohort()
    one = cohort.strategies("began", **plan).where("x < 1").until(6)
    other = cohort.where("x < 1").until(6).strategies("began", **plan)
    for by in ("strategy", ["arm", "strategy"]):
        assert_allclose(*(values(fc.mean_cost(c, by=by), "estimate", "se") for c in (one, other)))


def test_dropout_that_depends_on_treatment_is_warned_of():
    rng, n = np.random.default_rng(1), 2000
    start = np.where(rng.random(n) < 0.5, 0, np.nan)
    time = np.minimum(rng.exponential(np.where(start == 0, 20, 5)), 4)
    cohort = fc.Cohort.from_totals(time, [0] * n, [1] * n, horizon=4, covariates={"s": start})
    with pytest.warns(fc.CostWarning, match="whether treatment has started.*censored"):
        trial = cohort.strategies("s", within=1)
    [row] = fc.censoring_model(trial.censored()).to_frame().itertuples()
    assert row.term == "started" and row.ratio_lower < 0.25 < row.ratio_upper
    assert quietly(lambda: fc.mean_cost(trial.censored(), by="strategy")).notes == ()


def starting(*start):
    return fc.Cohort.from_totals(
        [2, 5, 5], [1, 0, 0], [1, 2, 3], horizon=5, covariates={"s": start}
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: starting(-1, 1, None).strategies("s", within=2), "before entry.*Leave out"),
        (lambda _: starting(3, 1, None).strategies("s", within=2), "after death.*Correct"),
        (lambda _: starting(None, 4, None).strategies("s", within=2), "Nobody"),
        (lambda _: starting(1, 1, 1).strategies("s", within=2), "within="),
        (lambda _: starting(1, 1, None).strategies("s", within=6), "longer than the horizon"),
        (fc.mean_cost, "by='strategy'"),
        (lambda trial: fc.quantile(trial, by="group"), "by='strategy'"),
        (lambda trial: fc.regress(trial, "age"), "strategy"),
        (lambda trial: fc.rates(trial, by="strategy"), "Use acer"),
        (lambda trial: trial.where("strategy == 'within'"), "under both strategies"),
    ],
)
def test_refusals_say_what_to_do(dated, call, words):
    with pytest.raises(fc.DataError, match=words):
        call(dated.strategies("surgery", within="90d"))


def test_keeping_only_the_treated_is_warned_of(dated):
    with pytest.warns(fc.CostWarning, match="'surgery'"):
        dated.strategies("surgery", within="90d").where("surgery.notna()")
    treated = dated.where("surgery.notna()").strategies("surgery", within="90d")
    with pytest.warns(fc.CostWarning, match="nobody dies untreated.*immortal time"):
        fc.mean_cost(treated, by="strategy")
