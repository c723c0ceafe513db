"""Quantile regression: against its definition, against R, and on awkward costs."""

import pickle
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastcost as fc
from fastcost._inference.bootstrap import multiplicities

from ..censoring.cases import HORIZON, SEEDS, WEIGHTINGS, Case, assert_agrees
from ..censoring.test_twins import case_of
from ..reference import lines
from ..reference.data import Data
from ..support import TRIAL, frame_of, quietly, r_with, refusal, values

pytestmark = pytest.mark.filterwarnings("ignore::fastcost.CostWarning")


def final_weights(twins, caps):
    """As a function of the own weights. Without caps, they are SW's."""
    data, parts = twins[0].data, []
    for twin, own in zip(twins, np.split(caps, len(twins)), strict=True):
        moments = np.union1d(twin.cuts, np.maximum(twin.cuts - 1e-9, 0))
        time, passing = data.time.copy(), data.total > own
        for i in np.flatnonzero(passing):
            time[i] = next(t for t in moments if data.netted(i, t) > own[i])
        known = data.complete | passing
        if twin.dropout_terms is None and twin.strategy is None:
            known = known | (time == time.max())
            twin = replace(twin, data=Data(time, known, [], HORIZON))
        parts.append((twin, time, known))
    everyone = np.arange(data.n)
    return lambda w: np.concatenate(
        [twin.weights(everyone, time, w) * known for twin, time, known in parts], axis=-1
    )


@pytest.mark.parametrize("design", [(None, False), ("terms", False), (None, True)], ids=str)
@settings(SEEDS, max_examples=4)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(WEIGHTINGS))
def test_both_methods_and_their_errors_are_the_definition(design, seed, tied, weighting):
    case, q = case_of(design, seed, tied, weighting), 0.45
    twins, n = case.designs(pooled=True), case.data.n
    groups = [0, 1] if case.strategies else [case.columns["arm"]]
    z = np.vstack(
        [np.column_stack([np.ones(n), g + np.zeros(n), case.columns["x"]]) for g in groups]
    )
    total, caps, density = np.tile(case.data.total, len(twins)), np.full(len(z), np.inf), None
    for method in ("sw", "ef"):
        weights, y = final_weights(twins, caps), np.minimum(total, caps)
        v = case.expected(weights)[0]
        beta = lines.line(z, y, v, q)
        density = lines.density(z, y, v, q) if density is None else density
        moves = (z * (q - (y - z @ beta < -1e-6))[:, None]) @ np.linalg.inv((z.T * v * density) @ z)
        shown = np.vstack([np.eye(3), z])
        se = case.expected(lambda w: weights(w) @ moves @ shown.T)[1]  # noqa: B023
        model = fc.quantile_regress(case.cohort(), f"{case.by} + x", q, method=method)
        assert_agrees(model.to_frame(), (beta, se[:3]))
        caps = z @ beta + 3 * se[3:]


@pytest.mark.parametrize("dropout", [None, "terms"])
def test_a_replicate_fits_the_weights_and_the_line_again(dropout):
    case = Case(5, False, dropout)
    options = {"method": "sw", "interval": "bootstrap-normal", "n_resamples": 4, "rng": 3}
    found = fc.quantile_regress(case.cohort(), "x", [0.3, 0.6], **options).replicates
    [twin], z = case.designs(pooled=True), np.column_stack([np.ones(90), case.columns["x"]])
    assert case.data.time.max() == HORIZON
    for own, counts in zip(found, multiplicities(3, 0, 0, 4, 90), strict=True):
        if dropout and not counts[twin.left].all():
            twin = replace(twin, dropped=case.columns["left"] & (counts > 0))
        v = twin.final(counts + 0.0)
        assert_allclose(
            own, np.hstack([lines.line(z, case.data.total, v, q) for q in (0.3, 0.6)]), 1e-7
        )
        [twin] = case.designs(pooled=True)


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(1), 601
    table = pd.DataFrame({"arm": rng.integers(0, 2, n), "x": rng.random(n)})
    return table.assign(cost=rng.lognormal(7 + 0.3 * table["arm"] + table["x"], 0.8))


def fitted(table, *arguments, **options):
    return fc.quantile_regress(fc.Cohort.from_costs(table), *arguments, **options)


def test_without_censoring_it_equals_quantreg(people, tmp_path):
    people.to_csv(tmp_path / "a.csv")
    code = """d <- read.csv("a.csv"); options(digits = 15)
    cat(coef(quantreg::rq(cost ~ arm + x, c(0.25, 0.5, 0.9), d)))
    cat("", coef(summary(quantreg::rq(cost ~ arm + x, 0.5, d), se = "nid"))[, 2])
    cat("", coef(quantreg::rq(log(cost) ~ arm + x, 0.7, d)))"""
    run = subprocess.run([*r_with("quantreg"), code], cwd=tmp_path, capture_output=True, check=True)
    theirs, ours = np.array(run.stdout.split(), float), fitted(people, "arm + x", [0.25, 0.5, 0.9])
    assert_allclose(values(ours, "estimate"), theirs[:9], 1e-10)
    assert_allclose(values(ours, "se")[3:6], theirs[9:12], 1e-6)
    assert_allclose(
        values(fitted(people, "arm + x", 0.7, link="log"), "estimate"), theirs[12:], 1e-10
    )


@pytest.mark.parametrize("link", ["identity", "log"])
def test_a_group_alone_gives_its_quantiles(link):
    cohort, shares = fc.simulate.zhao2012(200, rng=1).cohort(), [0.25, 0.5, 0.9]
    model = fc.quantile_regress(
        cohort, "C(group)", shares, method="sw", link=link, censoring_strata="group"
    )
    expected = fc.quantile(cohort, shares, method="sw", by="group").to_frame()[:6]
    assert_allclose(
        model.predict().sort_values(["q", "row"])["estimate"], expected["estimate"], 1e-12
    )


def test_a_solution_that_is_not_unique_is_told(people):
    model = fitted(people[:600], "1")
    assert values(model, "estimate") == pytest.approx(np.sort(people["cost"][:600])[299])
    assert "not unique" in model.notes[0] and not quietly(lambda: fitted(people, "1")).notes


def test_a_quantile_among_the_zeros(people):
    table = people.assign(cost=people["cost"].mask((people["arm"] == 0) & (people["x"] < 0.7), 0))
    with pytest.warns(fc.CostWarning, match="have the same cost.*no normal intervals"):
        model = fitted(table, "arm", [0.5, 0.9])
    assert values(model, "estimate")[0] == 0
    assert np.isnan(values(model, "se")).tolist() == [True, True, False, False]
    assert model.covariance.loc[0.9, 0.9].notna().all(axis=None)
    assert model.predict()["se"].isna().tolist() == [True, False] * 2
    assert values(model.wald_test("arm"), "q") == 0.9
    for link, outcome in (("log", "no normal intervals"), ("identity", "only rough")):
        with pytest.warns(fc.CostWarning, match=f"just below it.*{outcome}"):
            fitted(table, "1", (table["cost"] == 0).mean() + 0.05, link=link)
    resampled = fitted(table, "arm", interval="bootstrap-percentile", rng=1)
    assert values(resampled, "lower", "upper")[0] == [0, 0] and values(resampled, "se")[1] > 0
    with pytest.raises(fc.DataError, match=r"falls among the costs of 0.*two_part"):
        fitted(table, "arm", link="log")
    on_log, plain = (fitted(table, "arm", 0.8, link=link).predict() for link in ("log", "identity"))
    assert_allclose(on_log["estimate"], plain["estimate"], 1e-12)


def test_extreme_quantiles_and_crossing_lines(people):
    with pytest.warns(fc.CostWarning, match="Few complete subjects for each term.*q = 0.99"):
        assert values(fitted(people, "arm", 0.99), "se")[0] > 0
    assert np.isnan(values(fitted(people, "arm", 0.999), "se")).all()
    model = fitted(people, "x", [0.9, 0.1])
    with pytest.warns(fc.CostWarning, match="lines cross: in 1 of 2 rows"):
        model.predict({"x": [0.5, -50]})
    assert any("lines cross: for" in n for n in fitted(people, "bs(x, df=8)", [0.5, 0.51]).notes)


def test_the_result(people):
    model = fitted(people, "arm + x", [0.5, 0.98], link="log")
    frame = model.to_frame()
    assert_allclose(np.sqrt(np.diag(model.covariance)), frame["se"])
    assert_allclose(model.wald_test("x").p_value, frame["p_value"][[2, 5]])
    assert len(model.plot().figure.axes) == 3 and "Quantile 0.98" in model.table()
    masked = model.table(min_cell=11)
    assert "Median" in masked and "Quantile 0.98" not in masked
    assert pickle.loads(pickle.dumps(model)).predict().equals(model.predict())


def test_the_command():
    flags = ["regress", TRIAL, "--horizon", 10, "--formula", "C(group)", "--q", 0.5]
    cohort = fc.Cohort.from_records(TRIAL, horizon=10)
    for more, method in (([], "ef"), (["--method", "sw"], "sw")):
        expected = values(fc.quantile_regress(cohort, "C(group)", method=method), "estimate", "se")
        assert_allclose(frame_of(*flags, *more)[["estimate", "se"]], expected)
    assert "--breaks is for a model of the mean" in refusal(*flags, "--breaks", 1)
