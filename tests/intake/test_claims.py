import datetime

import numpy as np
import pandas as pd
import pytest

import fastcost as fc
from fastcost._intake import intake
from fastcost._reading import source

SUBJECTS = pd.DataFrame(
    {
        "id": ["a", "b", "c"],
        "entry": ["2009-01-11", "2009-12-22", "2008-01-01"],
        "death": ["2009-02-01", "2010-03-01", None],
        "covered": [None, None, "2008-01-20"],
    }
)
CLAIMS = pd.DataFrame(
    [
        ("a", "2009-01-01", "2009-01-20", 200),  # half before entry
        ("a", "2009-01-10", None, 7),  # the day before entry
        ("a", "2009-02-01", "2009-02-04", 40),  # a quarter on the day of death
        ("a", "2009-02-20", None, 5),
        ("b", "2009-12-31", "2010-01-01", 60),  # half after the end of the data
        ("c", "2008-01-30", "2008-01-31", 1000),  # half past a horizon of 30 days
    ],
    columns=["who", "from", "thru", "paid"],
)


def cohort(claims=CLAIMS, subjects=SUBJECTS, **options):
    if not isinstance(claims, list):
        claims = fc.Claims(claims, id="who", start="from", stop="thru", cost="paid")
    columns = {"horizon": 30, "id": "id", "entry": "entry", "death": "death", "end": "2009-12-31"}
    return fc.Cohort.from_claims(claims, subjects, **columns | options)


def outcome(cohort):
    return cohort.subjects[["followup", "complete", "total_cost"]].to_numpy().tolist()


@pytest.mark.parametrize(
    "end",
    [
        "2009-12-31",
        "31DEC2009",
        20091231,
        datetime.date(2009, 12, 31),
        pd.Timestamp("2009-12-31"),
        np.datetime64("2009-12-31"),
    ],
    ids=str,
)
def test_follow_up_proration_and_the_audit(end):
    found = cohort(end=end)
    assert outcome(found) == [[22, True, 110], [10, False, 30], [30, True, 500]]
    assert found.audit.to_frame().to_numpy().tolist() == [
        ["in", 6, 1312],
        ["counted", 4, 640],
        ["unknown id", 0, 0],
        ["before entry", 1, 107],
        ["after death", 1, 35],
        ["after censoring", 0, 30],
        ["past horizon", 0, 500],
    ]
    assert found.audit.rows_prorated == 4


def test_coverage_can_end_first():
    assert outcome(cohort(end=["covered", "2009-12-31"]))[2] == [20, False, 0]


def test_claims_after_death_can_count_on_that_day():
    found = cohort(after_death="include")
    assert outcome(found)[0] == [22, True, 145]
    audit = found.audit
    assert (
        audit.rows_in,
        audit.rows_moved,
        audit.amount_moved,
        audit.amount_left_out["after death"],
    ) == (6, 2, 35, 0)
    assert audit.amount_in == 1312


def test_several_sources_and_several_amounts():
    other = pd.DataFrame({"id": ["c"], "day": [20080102], "plan": [1], "patient": [2]})
    sources = [
        fc.Claims(CLAIMS, id="who", start="from", stop="thru", cost="paid"),
        fc.Claims(other, start="day", cost=["plan", "patient"]),
    ]
    assert outcome(cohort(sources))[2][2] == 503


def test_a_price_index():
    index = {2008: 80, 2009: 100}
    assert [row[2] for row in outcome(cohort(price_index=index))] == [110, 30, 625]
    assert [row[2] for row in outcome(cohort(price_index=pd.Series(index), price_year=2008))] == [
        88,
        24,
        500,
    ]
    with pytest.raises(fc.DataError, match="no value for 2008"):
        cohort(price_index={2009: 100})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subjects": SUBJECTS.assign(death="2009-01-01")}, "before the date of entry.*'a', 'b'"),
        (
            {"subjects": SUBJECTS.assign(entry=[None, "2009-01-01", "2009-01-01"])},
            "missing date of entry",
        ),
        ({"end": "2009-06-30"}, "after the end of follow-up.*'b'"),
        ({"end": "covered", "subjects": SUBJECTS.assign(death=None)}, "without an end"),
        ({"end": "1/2/2009"}, "2009-12-31"),
        ({"end": "coverd"}, "nearest names are 'covered'"),
        ({"claims": CLAIMS.assign(thru="2008-01-01")}, "before the from-date"),
        ({"claims": CLAIMS.assign(**{"from": None})}, "missing from-date"),
        ({"horizon": 30.5}, "whole days"),
    ],
)
def test_errors(options, message):
    with pytest.raises(fc.DataError, match=message):
        cohort(**options)


def test_a_file_given_twice_is_refused(tmp_path):
    CLAIMS.to_csv(tmp_path / "a.csv")
    with pytest.raises(fc.DataError, match="count twice"):
        cohort(fc.Source([tmp_path / "a.csv", tmp_path / "*.csv"]))


def test_dates_give_what_day_numbers_give():
    dated, plain = (
        fc.simulate.registry(5000, spans=0.2, dates=dates, rng=0).cohort()
        for dates in (True, False)
    )
    assert fc.quantile(dated).to_frame().equals(fc.quantile(plain).to_frame())
    assert fc.mean_cost(dated).to_frame().equals(fc.mean_cost(plain).to_frame())


def test_streaming_folds_claims_as_they_come(tmp_path, monkeypatch):
    data = fc.simulate.registry(200, dates=True, rng=0)
    for part in range(40):
        data.records.to_parquet(tmp_path / f"{part}.parquet")
    waiting, calls, add = [], [], intake.Ledger.add
    monkeypatch.setattr(source, "BATCH_ROWS", 1000)
    monkeypatch.setattr(intake, "FOLD_AT", 1000)
    monkeypatch.setattr(
        intake.Ledger,
        "add",
        lambda self, digests: (add(self, digests), waiting.append(self._waiting.sum())),
    )
    claims = fc.Claims(tmp_path / "*.parquet", start="start", cost="cost")
    found = cohort(
        [claims], data.subjects, end="end", horizon="5y", progress=lambda *call: calls.append(call)
    )
    assert max(waiting) <= 4 * len(data.records)
    assert calls[-1] == (40 * len(data.records),) * 2
    assert found.subjects["total_cost"].equals((40 * data.cohort().subjects["total_cost"]).round(2))
