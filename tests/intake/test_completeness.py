"""Time that no file covers, amounts that are not there, and rows that are to be left out."""

import numpy as np
import pandas as pd
import pytest

import fastcost as fc

from ..support import command, quietly, refusal

PEOPLE = {"id": range(50)}


def claims(first="2006-01-01", last="2008-12-31", every="3D", **options):
    days = pd.date_range(first, last, freq=every)
    table = pd.DataFrame({"id": np.arange(days.size) % 50, "day": days, "paid": days.day * 1.0})
    return fc.Claims(options.pop("change", lambda t: t)(table), start="day", cost="paid", **options)


def cohort_of(sources, people=PEOPLE, **options):
    dates = {"entry": "2006-01-01", "end": "2008-12-31", "horizon": "3y"}
    return fc.Cohort.from_claims(sources, people, id="id", **dates | options)


@pytest.mark.parametrize(
    ("sources", "words"),
    [
        (
            {"stays": claims(), "drugs": claims("2007-01-01")},
            "01-01 to 2006-12-31, .* 33% .*'drugs'",
        ),
        ([claims(), claims("2007-01-01")], "source 2 of the claims"),
        (claims(last="2007-12-31"), "from 2008-01-01 to 2008-12-31"),
        ([claims(last="2006-12-31"), claims("2008-01-01")], "to 2007-12-31"),
        ({"stays": claims(), "drugs": claims("2009-01-01")}, "no rows in the claims 'drugs'"),
    ],
)
def test_time_without_claims(sources, words, tmp_path):
    with pytest.warns(fc.CostWarning, match=words):
        cohort_of(sources).save(tmp_path / "cohort")
    assert (
        "drugs" not in words
        or "'drugs'" in fc.mean_cost(fc.Cohort.load(tmp_path / "cohort")).notes[0]
    )


@pytest.mark.parametrize(
    "sources",
    [
        [claims(f"{year}-01-01", f"{year}-12-31") for year in (2008, 2006, 2007)],
        claims(
            every="YS", change=lambda t: t.drop(columns="id").merge(pd.DataFrame(PEOPLE), "cross")
        ),
        claims("2007-01-01", "2007-01-10"),
        claims(last="2006-03-01", stop="to", change=lambda t: t.assign(to="2008-12-31")),
    ],
)
def test_yearly_files_yearly_totals_rare_claims_and_long_ones_leave_no_gap(sources):
    assert quietly(lambda: cohort_of(sources)).audit.rows_in


def test_empty_amounts():
    def with_empty(share):
        def change(table):
            return table.assign(paid=table["paid"].mask(table["id"] < 50 * share))

        return cohort_of(claims(missing_cost="zero", change=change))

    quietly(lambda: with_empty(0.1))
    with pytest.warns(fc.CostWarning, match="33% of the amounts in the claims are empty"):
        with_empty(0.3)
    with pytest.raises(fc.DataError, match="Every amount in the claims is empty"):
        with_empty(1)


def test_an_empty_date_of_entry_is_dropped_and_counted():
    people = pd.DataFrame(PEOPLE).assign(entered=[None, "9999-12-31"] + ["2006-01-01"] * 48)
    audit = cohort_of(claims(), people, entry="entered", invalid="drop").audit
    assert audit.remarks == {"subjects: dropped, without a date of entry": 2}
    assert audit.rows_left_out["subject without a date of entry"] == 16
    assert audit.amount_in == claims().source["paid"].sum()
    with pytest.raises(fc.DataError, match=r'missing date of entry\. .*invalid="drop"'):
        cohort_of(claims(), people.drop(index=1), entry="entered")


def test_an_error_gives_the_true_count():
    spans = fc.Coverage({"id": [0], "from": ["2006-01-01"], "to": [None]}, start="from", stop="to")
    with pytest.raises(fc.DataError, match="and 4,995 more"):
        cohort_of(claims(), {"id": range(5001)}, end=[spans, "2008-12-31"])


@pytest.mark.parametrize("condition", ["kept == 1", "cost.notna() & time.notna()"])
def test_a_condition_may_leave_out_rows_with_empty_cells(tmp_path, condition):
    path = tmp_path / "totals.csv"
    path.write_text("time,event,cost,kept\n1,1,10,1\n2,1,,0\n,1,7,0\n2,1,30,1\n")
    run = command("mean", path, "--horizon", 3, "--where", condition)
    assert "20.0000" in run.stdout and "left out in step 1" in run.stderr
    assert "Cohort of 2 subjects" in run.stderr
    assert "an empty cell" in refusal("mean", path, "--horizon", 3, "--where", "kept < 2")
