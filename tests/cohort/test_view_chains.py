"""Any chain of views gives the results of building that cohort afresh."""

import warnings

import numpy as np
import pandas as pd
import pytest
from fastcost.kernels.history import add_histories
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import fastcost as fc
from fastcost._cohort.cohort import data_of
from fastcost._data import histories

from ..reference.data import Data
from ..strategies import any_data

KINDS = "abcd"
STEPS = st.one_of(
    st.tuples(st.just("where"), st.integers(0, 4)),
    st.tuples(st.just("until"), st.sampled_from([0.5, 1, 2, 2.5, 3, 4, 5, 7])),
    st.tuples(st.just("only"), st.sets(st.sampled_from(KINDS), min_size=2)),
    st.tuples(st.just("only"), st.sets(st.sampled_from(KINDS), min_size=1)),
    st.tuples(st.sampled_from(["assign", "weighted"]), st.none()),
)


def average_discount(rate, start, stop):
    decay = np.log1p(rate) * (stop - start)
    within = np.divide(-np.expm1(-decay), decay, out=np.ones(len(decay)), where=decay > 0)
    return (1.0 + rate) ** -start * within


def with_first_days(records, follow_up, rate, pad, first, last):
    """A total is discounted from its start, and spread from the day before an inclusive one."""
    start, stops = records["start"], np.minimum(records["stop"], follow_up[records["id"]])
    old, new = (
        average_discount(rate, start, end) / average_discount(rate, start - pad, end)
        for end in (np.minimum(stops, first), np.minimum(stops, last))
    )
    return records.assign(cost=records["cost"] * (old / new))


def outcome(estimator, cohort, **options):
    try:
        return estimator(cohort, **options).to_frame()
    except fc.DataError as error:
        return str(error)


def assert_same_results(view, fresh, scale):
    close = {"rtol": 1e-10, "atol": 1e-12 * scale, "check_like": True}
    pd.testing.assert_frame_equal(view.subjects, fresh.subjects, **close)
    np.testing.assert_array_equal(data_of(view).follow_up.died, data_of(fresh).follow_up.died)
    between_ties = list(scale * np.array([0.011, 0.13, 0.57, 1.3]) / np.e)
    for estimator, options in [
        (fc.mean_cost, {}),
        (fc.mean_cost, {"method": "bt"}),
        (fc.quantile, {}),
        (fc.cost_survival, {"at": between_ties}),
        (fc.regress, {"formula": "1", "breaks": 1.5}),
    ]:
        found, expected = (outcome(estimator, one, **options) for one in (view, fresh))
        if isinstance(expected, str):
            assert found == expected
        else:
            pd.testing.assert_frame_equal(found, expected, **close)


def assert_same_histories(found, expected, scale):
    """Their difference has a level on both sides of every knot of either."""
    gap = add_histories(found, expected, -1.0)
    np.testing.assert_allclose(gap.level, 0, atol=1e-12 * scale)


# An example takes two cohorts through five estimators, so shrinking one would take minutes.
@settings(max_examples=60, phases=[Phase.explicit, Phase.generate])
@given(
    any_data,
    st.lists(STEPS, min_size=1, max_size=5),
    st.sampled_from([0, 0.05]),
    st.integers(0, 99),
)
@example(
    Data([6, 6], [1, 0], [(0, 0, 4, 8), (0, 2, 2, 1), (0, 2, 6, 4), (0, 4, 4, 2)] * 4, 6, True),
    [("only", set("abc")), ("until", 4), ("until", 2)],
    0.05,
    0,
)
def test_a_chain_of_views_equals_building_afresh(data, steps, discount, seed):
    rng = np.random.default_rng(seed)
    subjects = pd.DataFrame({"id": range(data.n), "time": data.raw_time, "event": data.event})
    subjects = subjects.assign(lot=rng.integers(0, 5, data.n), w=rng.uniform(1, 3, data.n))
    records = pd.DataFrame(data.records, columns=["id", "start", "stop", "cost"])
    records["kind"] = rng.choice(list(KINDS), len(records))
    options = {
        "inclusive": data.inclusive,
        "unit": "year",
        "discount": discount,
        "tail": "complete",
    }
    scale = 1 + records["cost"].abs().max()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.CostWarning)
        view = fc.Cohort.from_records(
            records, subjects, horizon=data.horizon, category="kind", **options
        )
        amount_in, weights = view.audit.amount_in, None
        for name, argument in steps:
            if name == "where" and (subjects["lot"] != argument).any():
                view, subjects = (
                    view.where(f"lot != {argument}"),
                    subjects.query("lot != @argument"),
                )
            elif name == "until" and argument <= view.horizon:
                view = view.until(argument)
            elif name == "only" and (kept := argument.intersection(view.categories)):
                view, records = view.only(*kept), records[records["kind"].isin(kept)]
            elif name == "assign":
                view, subjects = (one.assign(lot=lambda s: s.lot // 2) for one in (view, subjects))
            elif name == "weighted":
                view, weights = view.weighted("w"), "w"
        records = records[records["id"].isin(subjects["id"])]
        horizons = (data.horizon, view.horizon)
        records = with_first_days(records, data.raw_time, discount, data.inclusive, *horizons)

        def afresh(records):
            cohort = fc.Cohort.from_records(records, subjects, horizon=view.horizon, **options)
            return cohort.weighted(weights) if weights else cohort

        fresh = afresh(records)
        assert_same_results(view, fresh, scale)
        assert_same_histories(data_of(view).costs.histories, data_of(fresh).costs.histories, scale)
        for name, part in data_of(view).categories.items():
            expected = data_of(afresh(records[records["kind"] == name])).costs.histories
            assert_same_histories(part, expected, scale)

    lines = view.audit.to_frame()
    assert lines["amount"][0] == amount_in
    assert lines["amount"][1:].sum() == pytest.approx(amount_in, abs=1e-12 * scale * data.n)
    assert lines["rows"][1:].sum() == lines["rows"][0]


@pytest.mark.parametrize("spans", [0, 0.3])
def test_dated_claims_in_many_blocks_on_any_number_of_threads(monkeypatch, spans):
    monkeypatch.setattr(histories, "_BLOCK_KNOTS", 1000)
    study = fc.simulate.registry(5000, claims=4, spans=spans, dates=True, covariates=1, rng=0)
    claims = study.records.assign(kind=np.arange(len(study.records)) % 5)
    columns = {"start": "start", "stop": "stop" if spans else None, "cost": "cost"}

    def built(claims, subjects, horizon, **category):
        return fc.Cohort.from_claims(
            fc.Claims(claims, **columns, **category),
            subjects,
            horizon=horizon,
            id="id",
            entry="entry",
            death="death",
            end="end",
            price_index={year: 1.03 ** (year - 2019) for year in range(2010, 2021)},
        )

    subjects = study.subjects.query("x1 > -0.5")
    fresh = built(claims.query("kind < 3 and id in @subjects.id"), subjects, "2y")
    fresh = fresh.balanced("group", "x1")
    whole = built(claims, study.subjects, "5y", category="kind")
    views = [whole.balanced("group", "x1").only(0, 1, 2).until("2y").where("x1 > -0.5")]
    fc.set_threads(1)
    views.append(
        whole.where("x1 > -0.5").until("3y").balanced("group", "x1").until("2y").only("2", "0", "1")
    )
    for view in views:
        assert_same_histories(data_of(view).costs.histories, data_of(fresh).costs.histories, 1e4)
        pd.testing.assert_frame_equal(view.balance.to_frame(), fresh.balance.to_frame(), rtol=1e-10)
        for estimator in (fc.mean_cost, fc.quantile):
            found, expected = (estimator(one, by="group").to_frame() for one in (view, fresh))
            pd.testing.assert_frame_equal(found, expected, rtol=1e-10)
        lines = view.audit.to_frame()["amount"]
        assert lines[1:].sum() == pytest.approx(claims["cost"].sum(), abs=1e-6)


def test_only_where_fits_the_propensity_model_again():
    study = fc.simulate.registry(200, claims=3, covariates=1, rng=0)
    records = study.records.assign(kind=study.records.index % 2)
    cohort = fc.Cohort.from_records(records, study.subjects, horizon=1826, category="kind")
    cohort = cohort.balanced("group", "x1")
    view = cohort.until(900).only(1).assign(one=lambda s: 1)
    assert data_of(view).weighting is data_of(cohort).weighting
    assert "step 1, balanced group on x1 (ATE)" in repr(view.audit)
    with pytest.raises(fc.DataError):
        cohort.where("group == 1")
