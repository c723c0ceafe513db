import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from ..support import uncensored, values


def test_naive_methods_are_the_plain_ones_and_print_as_biased(trial):
    cost, complete = trial.subjects["total_cost"], trial.subjects["complete"]
    for method, own in (("naive-all", cost), ("naive-complete", cost[complete])):
        assert_allclose(
            values(fc.mean_cost(trial, method=method), "estimate", "se"),
            [own.mean(), own.sem(ddof=0)],
            rtol=1e-12,
        )
        curve = fc.cost_survival(trial, method=method, at=25_000)
        share = (own > 25_000).mean()
        assert_allclose(
            values(curve, "survival", "se"),
            [share, np.sqrt(share * (1 - share) / len(own))],
            rtol=1e-12,
        )
    as_time = fc.Cohort.from_totals(cost, complete, cost, horizon=cost.max())
    assert values(fc.mean_cost(trial, method="naive-km"), "estimate") == pytest.approx(
        values(fc.mean_effect(as_time), "estimate")
    )
    assert (
        fc.cost_survival(trial, method="naive-km")
        .to_frame()["survival"]
        .isin(fc.kaplan_meier(as_time).to_frame()["survival"])
        .all()
    )
    for estimator in (
        fc.mean_cost,
        fc.quantile,
        fc.cost_survival,
        lambda c, **o: fc.regress(c, "group", **o),
    ):
        assert "BIASED" in repr(estimator(trial, method="naive-complete"))


def test_methods_that_need_histories():
    cohort = uncensored([1, 2, 3])
    assert [values(e(cohort), "method") for e in (fc.quantile, fc.mean_cost, fc.acer)] == [
        "sw",
        "bt",
        "bt",
    ]
    for estimator, method in (
        (fc.quantile, "ef"),
        (fc.cost_survival, "rrimp"),
        (fc.mean_cost, "zt"),
        (fc.replaced_costs, "rrimp"),
    ):
        with pytest.raises(fc.DataError, match="needs cost histories"):
            estimator(cohort, method=method)


def test_groups_come_in_categorical_order_and_any_can_be_the_reference():
    cohort = uncensored(
        [1, 2, 4], stage=pd.Categorical(["low", "high", "mid"], ["low", "mid", "high", "unused"])
    )
    assert values(fc.mean_cost(cohort, by="stage"), "group", "reference", "estimate") == [
        ["low", None, 1],
        ["mid", None, 4],
        ["high", None, 2],
        ["mid", "low", 3],
        ["high", "low", 1],
    ]
    assert values(fc.mean_cost(cohort, by="stage", reference="mid"), "estimate")[3:] == [-3, -2]
    with pytest.raises(fc.DataError, match="'low', 'mid', 'high'"):
        fc.mean_cost(cohort, by="stage", reference="top")


@pytest.mark.parametrize(
    "call",
    [
        lambda cohort: fc.quantile(cohort, 50),
        lambda cohort: fc.quantile(cohort, "half"),
        lambda cohort: fc.quantile(cohort, confidence_level=95),
        lambda cohort: fc.quantile(cohort, interval="bootstrap-t"),
        lambda cohort: fc.quantile(cohort).test(ratio=1),
        lambda cohort: fc.quantile(cohort, by="group").test(),
        lambda cohort: fc.mean_cost(cohort, n_resamples=10**9),
        lambda cohort: fc.mean_cost(cohort, reference=1),
        lambda cohort: fc.cost_survival(cohort, at=[np.nan]),
        lambda cohort: fc.cost_survival(cohort, interval="bootstrap-normal", n_resamples=10**6),
        lambda cohort: fc.icer(cohort, by=None),
        lambda cohort: fc.net_benefit(cohort, [], by="group"),
    ],
)
def test_bad_arguments(call, trial):
    with pytest.raises(fc.DataError):
        call(trial)


GROUPED = {
    "quantile": fc.quantile,
    "mean": fc.mean_cost,
    "naive": lambda cohort, **options: fc.mean_cost(cohort, method="naive-all", **options),
    "bootstrap": lambda cohort, **o: fc.mean_cost(cohort, interval="bootstrap-percentile", **o),
    "effect": fc.mean_effect,
    "acer": fc.acer,
    "icer": fc.icer,
    "benefit": lambda cohort, **options: fc.net_benefit(cohort, 5, **options),
    "curve": fc.cost_survival,
    "kaplan-meier": fc.kaplan_meier,
}


def in_groups(*sizes):
    rng, arm = np.random.default_rng(0), np.repeat(range(len(sizes)), sizes)
    return uncensored(rng.gamma(9, 1 + arm), rng.gamma(99, 0.01 * (1 + arm)), arm=arm, site=0 * arm)


@pytest.mark.parametrize("name", GROUPED)
def test_groups_with_under_ten_complete_subjects_warn_once(name):
    with pytest.warns(fc.CostWarning) as caught:
        GROUPED[name](in_groups(30, 9, 10, 5), by="arm")
    (message,) = (str(w.message) for w in caught if "too few complete" in str(w.message))
    assert "the groups 1, 3 " in message
    assert "as few as 5 of 5" in message


@pytest.mark.parametrize("name", GROUPED)
def test_a_group_of_one_has_no_interval(name):
    result = GROUPED[name](in_groups(30, 1, 30), by="arm")
    frame = result.to_frame()
    lone = frame["group"] == 1
    assert frame.loc[lone, ["se", "lower", "upper"]].isna().all(axis=None)
    assert frame.loc[~lone, ["lower", "upper"]].notna().all(axis=None)
    assert frame["estimate" if "estimate" in frame else "survival"].notna().all()
    assert "no interval or test for group 1" in repr(result)


def test_a_reference_of_one_leaves_no_contrast_a_test():
    frame = fc.mean_cost(in_groups(1, 30), by="arm").to_frame()
    assert frame["lower"].isna().tolist() == [True, False, True]
    assert frame["p_value"].isna().all()


@pytest.mark.parametrize("name", GROUPED)
def test_a_result_names_its_by_column(name):
    result = GROUPED[name](in_groups(30, 30), by=["arm", "site"])
    assert ", by arm and site;" in repr(result).splitlines()[0]
