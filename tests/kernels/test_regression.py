import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastcost as fc

from ..reference import lin2000
from ..reference.data import Data


def tied_case(seed):
    """Lin's design in whole years, with strata and a covariate that switches on at some time."""
    simulated = fc.simulate.lin2000(
        90, survival="exponential", censoring="heavy", dependent=True, rng=seed
    )
    subjects, rng = simulated.subjects, np.random.default_rng(seed)
    time = np.ceil(subjects["time"].to_numpy())
    time[:2] = 10
    records = simulated.records.assign(id=lambda r: r["id"] - 1).itertuples(index=False)
    data = Data(time, subjects["event"], records, 10)
    columns = {"group": subjects["group"].to_numpy(), "frailty": subjects["frailty"].to_numpy()}
    return data, columns | {"x": rng.normal(size=data.n), "switch": rng.integers(1, 9, data.n)}


def periods_of(data, switch):
    first = pd.DataFrame({"id": range(data.n), "start": 0, "stop": switch, "on": 0})
    return pd.concat([first, first.assign(start=switch, stop=12, on=1)]).sample(
        frac=1, random_state=0
    )


@settings(max_examples=12)
@pytest.mark.parametrize("model", ["kaplan-meier", "cox", "changing"])
@pytest.mark.parametrize("strata", [None, "group"])
@given(st.integers(0, 999), st.sampled_from([[10], [2, 4.5, 7, 10], list(range(1, 11))]))
def test_equals_equations_13_to_18(model, strata, seed, ends):
    data, columns = tied_case(seed)
    options, covariates = {}, None
    if model != "kaplan-meier":
        options["censoring_covariates"] = "frailty + x" if model == "cox" else "frailty + on"
        options["censoring_periods"] = (
            None if model == "cox" else periods_of(data, columns["switch"])
        )

        def covariates(t):
            return np.column_stack(
                [columns["frailty"], columns["x"] if model == "cox" else t > columns["switch"]]
            )

    try:
        result = fc.regress(
            data.cohort(columns),
            "group + frailty",
            breaks=[0, *ends],
            censoring_strata=strata,
            **options,
        )
    except fc.DataError as error:  # Nobody is censored on one side of the switch.
        assert model == "changing" and "does not converge" in str(error)
        return
    design = np.column_stack([np.ones(data.n), columns["group"], columns["frailty"]])
    stratum = columns["group"] * (strata is not None)
    beta, xi = lin2000.regression(
        data, design, ends, stratum, covariates, result.censoring_model["estimate"].to_numpy()
    )
    assert_allclose(result.to_frame()["estimate"], beta.sum(axis=0), rtol=1e-11, atol=1e-12)
    assert_allclose(
        result.covariance, lin2000.sandwich(design, xi.sum(axis=0)), rtol=1e-10, atol=1e-13
    )
    gamma = result.censoring_model["estimate"].to_numpy()
    risk = covariates and (lambda t: np.exp(covariates(t) @ gamma))
    terms = np.column_stack([design, columns["switch"]])
    assert_allclose(
        result._fit.setting.censoring.log_rank_scores(terms, 0),
        [lin2000.log_rank(data, term, stratum, risk) for term in terms.T],
        atol=1e-10,
    )
    if risk:
        weights = lin2000.last_weights(data, ends, stratum, risk)
        largest = [weights[stratum == s].max() for s in np.unique(stratum)]
        assert_allclose(result.counts["largest_weight"], largest, rtol=1e-11)
    own = result.by_interval()
    assert_allclose(own["estimate"], beta.T.ravel(), atol=1e-12)
    assert_allclose(
        own["se"] ** 2,
        np.transpose([np.diag(lin2000.sandwich(design, one)) for one in xi]).ravel(),
        atol=1e-13,
    )
    predicted, row = result.predict({"group": 1, "frailty": 0.5}), np.array([1, 1, 0.5])
    assert_allclose(predicted["estimate"], np.cumsum(beta @ row), rtol=1e-11)
    assert_allclose(
        predicted["se"] ** 2,
        [row @ lin2000.sandwich(design, one) @ row for one in xi.cumsum(axis=0)],
        rtol=1e-10,
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("strata", [None, "group"])
@pytest.mark.parametrize("changing", [False, True])
def test_cox_equals_statsmodels(seed, strata, changing):
    data, columns = tied_case(seed)
    periods = periods_of(data, columns["switch"] if changing else np.full(data.n, 11))
    formula = "frailty + on" if changing else "frailty + x"
    ours = fc.regress(
        data.cohort(columns),
        "1",
        censoring_strata=strata,
        censoring_covariates=formula,
        censoring_periods=periods if changing else None,
    ).censoring_model
    rows = periods.join(
        pd.DataFrame(columns).assign(end=data.time - 0.25 * data.complete, lost=~data.complete),
        on="id",
    )
    rows = rows[rows["start"] < rows["end"]]  # Deaths leave a little early, as they come first.
    peer = sm.PHReg(
        np.minimum(rows["stop"], rows["end"]).to_numpy(),
        rows[formula.split(" + ")].to_numpy(float),
        status=(rows["lost"] & (rows["end"] <= rows["stop"])).to_numpy(),
        entry=rows["start"].to_numpy() + 0.1,
        strata=rows[strata].to_numpy() if strata else None,
        ties="breslow",
    ).fit()
    assert_allclose(ours["estimate"], peer.params, rtol=1e-8)
    assert_allclose(ours["se"], peer.bse, rtol=1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"breaks": 1}, {"censoring_covariates": "x"}, {"method": "naive-complete"}]
)
def test_without_censoring_it_is_least_squares_with_hc0(options):
    data, columns = tied_case(0)
    data = Data(data.raw_time, np.ones(data.n), data.records, 10)
    result = fc.regress(data.cohort(columns), "group * x", **options)
    design = np.column_stack(
        [np.ones(data.n), columns["group"], columns["x"], columns["group"] * columns["x"]]
    )
    peer = sm.OLS(data.total, design).fit(cov_type="HC0")
    assert_allclose(
        result.to_frame()[["estimate", "p_value"]],
        np.column_stack([peer.params, peer.pvalues]),
        rtol=1e-10,
    )
    assert_allclose(result.covariance, peer.cov_params(), rtol=1e-10)
    wald = peer.wald_test(np.eye(4)[2:], scalar=True)
    ours = result.wald_test(["x", "group:x"])
    assert_allclose([ours.statistic, ours.p_value], [wald.statistic, wald.pvalue], rtol=1e-10)


def test_wild_scales_lose_no_accuracy():
    data, columns = tied_case(1)
    x = np.round(columns["x"] * 1024) / 1024  # So that adding 2³⁰ is exact.
    columns |= {"x": x, "huge": (x + 2**30) * 2.0**40, "tiny": columns["frailty"] * 2.0**-60}
    plain, wild = (
        fc.regress(data.cohort(columns), terms, breaks=2, censoring_covariates=terms).to_frame()[
            ["estimate", "se"]
        ][1:]
        for terms in ("x + frailty", "huge + tiny")
    )
    assert_allclose(wild.mul([2.0**40, 2.0**-60], axis=0), plain, rtol=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_the_log_rank_test_equals_statsmodels(seed):
    data, columns = tied_case(seed)
    fit = fc.regress(data.cohort(columns), "group")._fit.setting
    (z,) = fit.censoring.log_rank_scores(columns["group"][:, None].astype(float), 0)
    time = data.time - 0.25 * data.complete  # Deaths leave a little early, as they come first.
    peer, _ = sm.duration.survdiff(time, ~data.complete, columns["group"])
    assert z**2 == pytest.approx(peer, rel=1e-10)
