"""The two-part model: against two GLMs, against its definition, and at its edges."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastcost as fc
from fastcost._inference.bootstrap import multiplicities

from ..censoring.cases import SEEDS, WEIGHTINGS, Case, assert_agrees, drawn
from ..reference import lines
from ..reference.data import Data
from ..support import command, frame_of, quietly, values

TWO = {"link": "log", "two_part": True}


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(1), 500
    table = pd.DataFrame({"arm": rng.integers(0, 2, n), "x": rng.random(n)})
    size = rng.lognormal(7 + 0.3 * table["arm"] + table["x"], 0.6)
    return table.assign(cost=size * (rng.random(n) < 0.4 + 0.4 * table["x"]))


def fitted(table, formula="arm + x", **options):
    return fc.regress(fc.Cohort.from_costs(table), formula, **TWO | options)


@pytest.mark.parametrize("family", ["gamma", "poisson"])
def test_without_censoring_it_is_two_glms(people, family):
    z, cost = sm.add_constant(people[["arm", "x"]]), people["cost"]
    of_size = getattr(sm.families, family.title())(sm.families.links.Log())
    models = [
        sm.GLM(cost > 0, z, sm.families.Binomial()),
        sm.GLM(cost[cost > 0], z[cost > 0], of_size),
    ]
    fits = [model.fit(tol=1e-13, cov_type="HC0") for model in models]
    model = quietly(lambda: fitted(people, family=family))
    frame = model.to_frame()
    assert frame["part"].tolist() == ["any"] * 3 + ["size"] * 3
    assert_allclose(frame["estimate"], np.hstack([fit.params for fit in fits]), 1e-7)
    assert_allclose(frame["se"], np.hstack([fit.bse for fit in fits]), 1e-7)
    expected = fits[0].predict(z[:3]) * fits[1].predict(z[:3])
    assert_allclose(model.predict(people[:3])["estimate"], expected, 1e-7)


class WithZeros(Case):
    @property
    def data(self):
        data = drawn(self.seed, self.tied)[0]
        records = [(*one[:3], abs(one[3])) for one in data.records if one[0] % 3]
        return Data(data.raw_time, data.event, records, data.horizon)


@pytest.mark.filterwarnings("ignore::fastcost.CostWarning")
@pytest.mark.parametrize("dropout", [None, "terms"])
@settings(SEEDS, max_examples=4)
@given(st.sampled_from([1, 2, 4]), st.booleans(), st.sampled_from(WEIGHTINGS))
def test_coefficients_and_margins_are_the_definition(dropout, seed, tied, weighting):
    case = WithZeros(seed, tied, dropout, weighting=weighting)
    data, columns = case.data, case.columns
    [twin], cohort = case.designs(pooled=True), case.cohort()
    twin = replace(twin, data=data)
    model = fc.regress(cohort, "arm + x", family="poisson", **TWO)

    def terms(arm):
        return np.column_stack([np.ones(data.n), arm + np.zeros(data.n), columns["x"]])

    def coefficients(w):
        return lines.two_parts(terms(columns["arm"]), data.total, twin.final(w))

    def margins(w):
        of_any, of_size = np.split(coefficients(w), 2, axis=-1)
        means = [np.exp(of_size @ terms(g).T) / (1 + np.exp(-of_any @ terms(g).T)) for g in (0, 1)]
        return np.stack([(w * own).sum(axis=-1) / w.sum(axis=-1) for own in means], axis=-1)

    assert_agrees(model.to_frame(), case.expected(coefficients))
    if weighting != "balanced":
        assert_agrees(model.margins("arm").to_frame()[:2], case.expected(margins))


def test_a_replicate_is_the_fit_to_its_sample(people):
    options = {"interval": "bootstrap-percentile", "n_resamples": 3, "rng": 1}
    model = fitted(people, **options)
    margins = model.margins("arm", **options).replicates
    for k, counts in enumerate(multiplicities(1, 0, 0, 3, len(people))):
        again = fitted(people.loc[people.index.repeat(counts)])
        assert_allclose(model.replicates[k], values(again, "estimate"), 1e-9)
        assert_allclose(margins[k], values(again.margins("arm"), "estimate"), 1e-9)


def test_a_level_in_which_everybody_has_a_cost(people):
    table = people.assign(cost=people["cost"] + 100 * people["arm"])
    with pytest.warns(fc.CostWarning, match="'arm', every complete subject has a cost"):
        model = fitted(table, "arm")
    assert np.isnan(values(model, "estimate")).tolist() == [False, True, False, False]
    plain = fc.mean_cost(fc.Cohort.from_costs(table), by="arm")
    found = model.margins("arm")
    assert_allclose(values(found, "estimate", "se")[:3], values(plain, "estimate", "se"), 1e-7)


def test_what_is_refused(people):
    cases = {
        "No complete subject with 'arm' has any cost": people["cost"] * (1 - people["arm"]),
        "Every complete subject has a cost": people["cost"] + 1,
        "negative total": people["cost"] - 1,
    }
    for message, cost in cases.items():
        with pytest.raises(fc.DataError, match=message):
            fitted(people.assign(cost=cost))
    with pytest.raises(fc.DataError, match="has a log link"):
        fitted(people, link="identity")


def test_the_result_and_the_commands(people, tmp_path):
    model = fitted(people)
    assert values(model.wald_test("x"), "df") == 2 and "Any cost (odds ratios)" in model.table()
    assert model.covariance.loc["size", "size"].shape == (3, 3)
    few_zeros = people.assign(cost=people["cost"] + (people.index > 12))
    with pytest.warns(fc.CostWarning, match="Very few complete subjects are without a cost"):
        assert "Withheld" in fitted(few_zeros, "x").table(min_cell=11)
    people.to_csv(path := tmp_path / "a.csv", index=False)
    flags = [path, "--complete", "--formula", "arm + x", "--link", "log", "--two-part"]
    assert_allclose(frame_of("regress", *flags)["se"], values(model, "se"))
    assert_allclose(
        frame_of("mean", *flags, "--by", "arm")["se"], values(model.margins("arm"), "se")
    )
    assert "logistic model of any cost" in command("report", *flags, "--by", "arm").stdout


def test_its_icer_is_of_the_product():
    cohort = fc.simulate.registry(2000, claims=10, confounded=True, categories=True, rng=1)
    cohort = cohort.cohort().only("inpatient")
    model = fc.regress(cohort, "group + age", **TWO)
    difference = values(model.margins("group"), "estimate", "se")[2]
    assert_allclose(values(model.icer("group"), "estimate", "se")[0], difference)
    assert_allclose(values(model.net_benefit(0, "group"), "estimate"), -difference[0])
