"""A horizon in the wrong unit, and a stop column that goes unused."""

import warnings

import pandas as pd
import pytest

import fastcost as fc

PEOPLE = pd.DataFrame({"id": [1], "entry": ["2010-01-01"], "death": [None]})
CLAIMS = pd.DataFrame({"id": 1, "from": ["2010-01-01", "2011-06-01"], "paid": [10.0, 90.0]})
RECORDS = pd.DataFrame({"id": [1], "time": 3, "event": 1, "start": 0, "end": 3, "cost": 300.0})


def heard(make):
    """The cohort's counted amount, and the warnings on the way."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fc.CostWarning)
        cohort = make()
    return cohort.audit.amount_counted, [str(one.message) for one in caught]


def dated(horizon, *sources, **names):
    claims = [fc.Claims(one, start="from", cost="paid", **names) for one in sources or [CLAIMS]]
    calendar = {"id": "id", "entry": "entry", "death": "death", "end": "2015-01-01"}
    return heard(lambda: fc.Cohort.from_claims(claims, PEOPLE, horizon=horizon, **calendar))


@pytest.mark.parametrize("horizon", [2, "2", 2.0, "2e0"])
def test_a_bare_horizon_that_leaves_out_most_of_the_money_warns(horizon):
    counted, [warning] = dated(horizon)
    assert counted == 10
    assert "'2y'" in warning
    assert "'2d'" in warning


@pytest.mark.parametrize(("horizon", "counted"), [("2y", 100), ("2d", 10), (365, 10), (730, 100)])
def test_a_horizon_that_leaves_no_doubt_does_not(horizon, counted):
    assert dated(horizon) == (counted, [])


def test_nor_does_one_that_counts_most_of_the_money():
    assert dated(30, CLAIMS.assign(paid=[90.0, 10.0])) == (90, [])


def test_records_in_days_warn_too():
    records = RECORDS.rename(columns={"end": "stop"}).assign(time=900, stop=900)
    _, [warning] = heard(lambda: fc.Cohort.from_records(records, horizon=24, unit="day"))
    assert "'24m'" in warning
    assert heard(lambda: fc.Cohort.from_records(records, horizon=24)) == (8, [])


@pytest.mark.parametrize("subjects", [None, RECORDS[["id", "time", "event"]]])
def test_an_unused_end_warns(subjects):
    def records(**names):
        return heard(lambda: fc.Cohort.from_records(RECORDS, subjects, horizon=1, **names))

    counted, [warning] = records()
    assert counted == 300
    assert "'end' goes unused" in warning
    assert records(stop="end") == (pytest.approx(100, rel=1e-15), [])
    assert records(stop=None) == (300, [])
    assert records(stop="start") == (300, [])


def test_an_end_that_is_the_follow_up_does_not():
    assert heard(lambda: fc.Cohort.from_records(RECORDS, horizon=1, time="end")) == (300, [])


def test_claims_without_a_stop_warn_once_for_all_their_sources():
    spans = CLAIMS.assign(thru=["2010-01-10", None])
    counted, [warning, of_the_copy] = dated("5d", spans, spans.rename(columns={"thru": "stop"}))
    assert counted == 20
    assert "repeat another" in of_the_copy
    assert "'thru', 'stop'" in warning
    assert dated("5d", spans, stop="thru") == (5, [])
    assert dated("5d", spans, stop="from") == (10, [])


def test_claims_in_dask_warn_too():
    frame = pytest.importorskip("dask.dataframe").from_pandas(CLAIMS.assign(to="2012-01-01"), 1)
    _, [warning] = dated("5y", frame)
    assert "'to' goes unused" in warning


def test_what_looks_like_a_stop():
    alike = ["end", "To", "CLM_THRU_DT", "EndDate", "enddate", "date to", "stop_day", "rx_end"]
    others = ["gender", "total", "time_to_event", "end_stage", "coverage_end", "paid_to", "trend"]

    def warns(name):
        records = RECORDS.rename(columns={"start": "rx_start", "end": name})
        _, said = heard(lambda: fc.Cohort.from_records(records, horizon=1, start="rx_start"))
        return any(f"'{name}' goes unused" in warning for warning in said)

    assert [name for name in alike + others if warns(name)] == alike
