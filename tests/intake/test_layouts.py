"""Totals, records and intervals: what is read, and what is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastcost as fc

from ..reference.data import Data
from ..support import values
from .tables import long_table, totals


def test_totals_past_the_horizon():
    with pytest.raises(fc.DataError, match="beyond_horizon='keep'"):
        totals([2, 8], [1, 1], [10, 40], horizon=4)
    assert totals([2, 8], [1, 1], [10, 40], horizon=4, beyond_horizon="keep").subjects[
        "total_cost"
    ].tolist() == [10, 40]
    prorated = totals([2, 8], [1, 1], [10, 40], horizon=4, beyond_horizon="prorate")
    assert prorated.subjects["total_cost"].tolist() == [10, 20]
    assert (prorated.audit.amount_in, prorated.audit.amount_left_out["past horizon"]) == (50, 20)


@pytest.mark.parametrize(
    "event",
    [
        [True, False],
        ["Yes", " no"],
        ["1", "0"],
        [1.0, 0.0],
        ["TRUE", "false"],
        pd.Categorical(["y", "n"]),
        pd.array([True, False]),
    ],
)
def test_plain_event_codes_are_read(event):
    assert totals([2, 1], event, horizon=2 + 1e-3).subjects["complete"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("event", "found"),
    [([1, 2], "1, 2"), (["Dead", "Alive"], "'Alive', 'Dead'"), ([1, None], "missing")],
)
def test_other_event_codes_are_never_guessed(event, found):
    with pytest.raises(fc.DataError, match=f"{found}.*event_value="):
        totals([2, 1], event, horizon=3)


def test_the_events_value_can_be_named():
    for event, value in (([2, 1], 2), ([2.0, 1.0], "2"), (["Dead", "Alive"], "dead")):
        assert totals([2, 1], event, horizon=3, event_value=value).subjects[
            "complete"
        ].tolist() == [True, False]
    with pytest.raises(fc.DataError, match="does not occur"):
        totals([2, 1], ["Dead", "Alive"], horizon=3, event_value="Died")


@pytest.mark.parametrize(
    "change",
    [
        {"time": [3, 2, 4]},
        {"event": [1, 0, 0]},
        {"arm": ["a", "b", "b"]},
        {"arm": [None, None, "b"]},
        {"stop": [0, 0.5, 1]},
        {"stop": [0, np.nan, 1]},
        {"cost": [5, np.nan, 7]},
        {"cost": [5, np.inf, 7]},
        {"cost": [5, "six", 7]},
        {"start": [-1, 1, 0]},
        {"time": [-3, -3, 4]},
    ],
    ids=str,
)
def test_bad_records_name_the_column_and_the_ids(change):
    with pytest.raises(fc.DataError, match=rf"'{next(iter(change))}'.*(ids|Ids affected:) 7\b"):
        fc.quantile(fc.Cohort.from_records(long_table(**change), horizon=3), by="arm")


def test_a_wrong_name_gets_the_nearest():
    with pytest.raises(fc.DataError, match="nearest names are 'time'"):
        fc.Cohort.from_records(long_table(), horizon=3, time="tiem")
    with pytest.raises(fc.DataError, match="nearest names are 'arm'"):
        fc.quantile(fc.Cohort.from_records(long_table(), horizon=3), by="arms")
    with pytest.raises(fc.DataError, match="no column 'thru'"):
        fc.Cohort.from_records(long_table(), horizon=3, stop="thru")


def test_subjects_without_claims_stay_and_claims_without_subjects_are_audited():
    subjects = pd.DataFrame({"pid": [3, 1, 2], "time": 5, "event": 0})
    records = pd.DataFrame({"id": [1, 9, 3], "start": 1, "cost": [10, 20, 30]})
    with pytest.warns(fc.CostWarning, match="1 records, worth 20.00"):
        cohort = fc.Cohort.from_records(records, subjects, horizon=5, id=("id", "pid"))
    assert cohort.subjects[["pid", "total_cost"]].to_numpy().tolist() == [[1, 10], [2, 0], [3, 30]]
    assert cohort.audit.to_frame().iloc[:3].to_numpy().tolist() == [
        ["in", 3, 60],
        ["counted", 2, 40],
        ["unknown id", 1, 20],
    ]
    assert (
        values(
            fc.mean_cost(
                fc.Cohort.from_records(records[:0], subjects, horizon=5, id=("id", "pid"))
            ),
            "estimate",
        )
        == 0
    )


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [([123], ["00123"]), ([123, 99999], ["00123", "99999"]), (["00123"], [123]), (["x1"], ["y1"])],
)
def test_ids_spelled_differently_are_an_error_that_shows_both(theirs, ours):
    subjects = pd.DataFrame({"id": ours, "time": 5, "event": 0})
    with pytest.raises(fc.DataError, match=f"{theirs[0]!r}.*{ours[0]!r}"):
        fc.Cohort.from_records(
            pd.DataFrame({"id": theirs, "start": 1, "cost": 1}), subjects, horizon=5
        )


@pytest.mark.parametrize(
    "theirs",
    [[10**12, 5], [1e12, 5.0], ["1000000000000.0", " 5"], pd.Categorical(["1000000000000", "5"])],
    ids=str,
)
@pytest.mark.parametrize(
    "ours", [[5, 10**12, 6], ["5", "1000000000000", "a"], [5.0, 1e12, 6.0]], ids=str
)
def test_ids_match_across_types(theirs, ours):
    subjects = pd.DataFrame({"id": ours, "time": 5, "event": 0, "paid": [2, 1, 0]})
    found = fc.Cohort.from_records(
        pd.DataFrame({"id": theirs, "start": 1, "cost": [1, 2]}), subjects, horizon=5
    ).subjects
    assert (found["paid"] == found["total_cost"]).all()


def test_no_records_at_all_is_worth_a_warning():
    with pytest.warns(fc.CostWarning, match="no cost records"):
        fc.Cohort.from_records(long_table()[:0], long_table()[1:], horizon=3)


def test_ids_must_be_present_and_subjects_distinct():
    with pytest.raises(fc.DataError, match=r"row 1.*missing id"):
        fc.Cohort.from_records(long_table(id=[7, None, 8]), horizon=3)
    with pytest.raises(fc.DataError, match="one row per subject"):
        fc.Cohort.from_records(long_table(), long_table(), horizon=3)


def test_a_refund_is_netted_against_the_latest_earlier_costs():
    def curve(amounts):
        records = [(0, t + 1, t + 1, amount) for t, amount in enumerate(amounts)] + [
            (1, 1, 1, 15),
            (2, 1, 1, 60),
            (3, 1, 1, 25),
        ]
        return fc.cost_survival(
            Data([4, 1, 4, 2], [0, 0, 0, 0], records, 4).cohort(), at="all"
        ).to_frame()

    assert curve([100, -80, 30]).equals(curve([20, 0, 30]))
    assert curve([100, -80, 30])["cost"].tolist() == [15, 20, 25, 50, 60]


def test_intervals_accrue_over_the_part_that_was_followed():
    costs = [[10, 6, np.nan], [10, 20, 30], [4, 0, 0]]
    cohort = fc.Cohort.from_intervals([1.5, 3, 0], [0, 0, 1], costs, [0, 1, 2, 3], horizon=2.5)
    records = [
        (0, 0, 1, 10),
        (0, 1, 1.5, 6),
        (1, 0, 1, 10),
        (1, 1, 2, 20),
        (1, 2, 3, 30),
        (2, 0, 0, 4),
    ]
    assert (
        fc.mean_cost(cohort)
        .to_frame()
        .equals(fc.mean_cost(Data([1.5, 3, 0], [0, 0, 1], records, 2.5).cohort()).to_frame())
    )
    assert cohort.subjects["total_cost"].tolist() == [16, 45, 4]
    with pytest.warns(fc.CostWarning, match="after follow-up"):
        assert (
            fc.Cohort.from_intervals(
                [1], [1], [[1, 2]], [0, 1, 2], horizon=2
            ).audit.amount_left_out["after death"]
            == 2
        )
    for time, costs, breaks, message in (
        ([2], [[1, None]], [0, 1, 2], "missing"),
        ([3], [[1, 2]], [0, 1, 2], "last break"),
        ([2], [[1, 2]], [0, 2], "3 breaks"),
        ([2], [[1, 2]], [0, 2, 1], "rise"),
    ):
        with pytest.raises(fc.DataError, match=message):
            fc.Cohort.from_intervals(time, [1], costs, breaks, horizon=3)


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda frame: frame.set_index("id"),
        pd.DataFrame.convert_dtypes,
    ],
)
def test_other_tables(convert):
    expected = fc.quantile(fc.Cohort.from_records(long_table(), horizon=3), by="arm").to_frame()
    table = convert(long_table(id=["p", "p", "q"], arm=pd.Categorical(list("aab"))))
    assert (
        fc.quantile(fc.Cohort.from_records(table, horizon=3), by="arm").to_frame().equals(expected)
    )


def test_polars_vectors_and_matrices():
    table = pl.DataFrame({"time": [2, 1], "event": ["no", "yes"], "a": [1, 2], "b": [3, None]})
    cohort = fc.Cohort.from_intervals(
        table["time"], table["event"], table[["a", "b"]], [0, 1, 2], horizon=2, covariates=table
    )
    assert cohort.subjects["total_cost"].tolist() == [4, 2]
