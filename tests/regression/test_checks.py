"""What a regression says of its terms and its predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from ..support import quietly, uncensored, values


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
