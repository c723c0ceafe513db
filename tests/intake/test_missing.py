"""Empty cells, placeholders and months in registry files."""

import pandas as pd
import pytest

import fastcost as fc

from ..support import frame_of, refusal

pytestmark = pytest.mark.filterwarnings("error::fastcost.CostWarning")

PERSON = {"id": [1], "entry": "2010-01-01", "death": None, "left": None}
CLAIM = {"id": [1], "from": "2010-01-11", "thru": None, "paid": 300}


def cohort(person=None, claim=None, end="2010-02-09", horizon="20d", dates=None, **options):
    table = fc.Source(pd.DataFrame(CLAIM | (claim or {})), dates=dates)
    claims = fc.Claims(table, **{"start": "from", "stop": "thru", "cost": "paid"} | options)
    subjects = fc.Source(pd.DataFrame(PERSON | (person or {})), dates=dates)
    return fc.Cohort.from_claims(
        claims, subjects, id="id", entry="entry", death="death", end=end, horizon=horizon
    )


def outcome(found):
    return found.subjects[["followup", "complete", "total_cost"]].to_numpy().tolist()[0]


def test_a_missing_cost_is_an_error_or_zero():
    claim = {"id": [1, 1], "paid": [None, 5], "copay": [2, None]}
    with pytest.raises(fc.DataError, match='missing_cost="zero"'):
        cohort(claim=claim)
    found = cohort(claim=claim, cost=["paid", "copay"], missing_cost="zero")
    assert outcome(found)[2] == 7
    assert found.audit.remarks == {"claims: missing cost taken as 0": 2}
    for bad in (float("inf"), "unknown"):
        with pytest.raises(fc.DataError, match=r"is infinite|not a number"):
            cohort(claim={"paid": bad}, missing_cost="zero")


def test_an_ongoing_claim_is_spread_before_the_cut_at_the_horizon():
    found = cohort(missing_stop="ongoing")
    assert outcome(found)[2] == 100
    assert found.audit.amount_left_out["past horizon"] == 200
    assert found.audit.remarks == {"claims: ongoing": 1}
    assert outcome(cohort({"death": "2010-01-25"}, missing_stop="ongoing"))[2] == 200
    late = cohort({"death": "2010-01-05"}, missing_stop="ongoing")
    assert late.audit.amount_left_out["after death"] == 300


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing_stop": "ongoing", "stop": None}, "needs stop="),
        ({"missing_stop": "ongoing", "end": "9999-12-31"}, "follow-up that has none"),
        ({"missing_stop": "end"}, "'start', 'ongoing'"),
        ({"missing_cost": 0}, "'error', 'zero'"),
        ({"claim_id": ["a", "b"]}, "Give text"),
        ({"person": {"entry": "1900-01-01"}}, "'entry'.*placeholder"),
        ({"claim": {"from": "1900-01-01"}}, "'from'.*placeholder"),
        ({"claim": {"from": "9999-12-31"}}, "'from'.*placeholder"),
        ({"end": fc.Coverage({"id": [1], "a": "1899-12-30"}, start="a", stop="a")}, "placeholder"),
    ],
)
def test_errors(options, message):
    with pytest.raises(fc.DataError, match=message):
        cohort(**options)


@pytest.mark.parametrize("placeholder", ["9999-12-31", "1000-01-01", "1899-12-30", "2999-01-01"])
def test_a_placeholder_is_empty_where_a_date_may_be(placeholder):
    with pytest.warns(fc.CostWarning, match="'thru'.*placeholders"):
        found = cohort(claim={"thru": placeholder})
    assert outcome(found) == [20, True, 300]
    assert found.audit.remarks == {"claims: placeholder as through-date": 1}
    with pytest.warns(fc.CostWarning, match="placeholders"):
        assert outcome(cohort(claim={"thru": placeholder}, missing_stop="ongoing"))[2] == 100
    with pytest.warns(fc.CostWarning, match="'death'.*placeholders"):
        found = cohort({"death": placeholder}, horizon="1y")
    assert outcome(found) == [40, False, 300]
    assert found.audit.remarks == {"subjects: placeholder as death": 1}


def test_an_end_in_the_far_future_means_followed_and_in_the_far_past_nothing():
    def spans(stop):
        return fc.Coverage({"id": [1], "a": "2009-01-01", "b": stop}, start="a", stop="b")

    for end in ("left", "9999-12-31", spans("9999-12-31")):
        found = cohort({"left": "9999-12-31"}, end=end)
        assert (outcome(found), found.audit.remarks) == ([20, True, 300], {})
    with pytest.warns(fc.CostWarning, match="placeholders"):
        found = cohort({"left": "1900-01-01"}, end=["left", spans("1900-01-01"), "2010-01-15"])
    assert outcome(found) == [15, False, 300]
    assert found.audit.remarks == {
        "subjects: placeholder as end": 1,
        "coverage: placeholder as stop": 1,
    }


def test_months_without_a_stop_column():
    months = fc.Source({"id": [1, 1, 1], "month": [201002, 201001, 201004]}, dates="month")
    person, claim = {"entry": "JAN2010"}, {"from": "2010-02", "paid": 280}
    options = {"dates": "month", "stop": "from", "end": fc.Coverage(months, start="month")}
    assert outcome(cohort(person, claim, horizon="1y", **options)) == [59, False, 280]
    table = fc.Source({"id": [1], "month": 201002, "paid": 280}, dates="month")
    found = fc.Cohort.from_claims(
        fc.Claims(table, start="month", cost="paid"),
        {"id": [1]},
        id="id",
        entry="2010-01",
        end="2010-02",
        horizon="41d",
    )
    assert outcome(found) == [41, True, 100]
    assert outcome(cohort(end="2010-02", horizon="1y"))[0] == 59


def test_statas_months_need_no_option(tmp_path):
    pytest.importorskip("pyreadstat")
    months = pd.to_datetime(["2010-01-01", "2010-02-01"])
    rows, people = tmp_path / "rows.dta", tmp_path / "people.dta"
    table = pd.DataFrame({"id": 1, "month": months, "paid": [31, 56]})
    table.to_stata(rows, convert_dates={"month": "tm"})
    table = pd.DataFrame({"id": [1], "entry": months[0], "death": months[1]})
    table.to_stata(people, convert_dates={"entry": "tm", "death": "tm"})
    found = fc.Cohort.from_claims(
        fc.Claims(rows, start="month", cost="paid"),
        people,
        id="id",
        entry="entry",
        death="death",
        end=fc.Coverage(rows, start="month"),
        horizon="1y",
    )
    assert outcome(found) == [59, True, 87]


def test_remarks_come_back_from_dask():
    table = pd.DataFrame(CLAIM | {"id": [1, 1, 2], "thru": "9999-12-31", "paid": [3, None, 4]})
    frame = pytest.importorskip("dask.dataframe").from_pandas(table, 3)
    with pytest.warns(fc.CostWarning, match="placeholders|33% of the amounts"):
        found = fc.Cohort.from_claims(
            fc.Claims(frame, start="from", stop="thru", cost="paid", missing_cost="zero"),
            {"id": [1, 2], "end": ["2010-12-31", "2009-12-31"]},
            id="id",
            entry="2010-01-01",
            end="end",
            invalid="drop",
            horizon="1y",
        )
    assert found.audit.amount_left_out["subject ended before entry"] == 4
    assert found.audit.remarks == {
        "claims: missing cost taken as 0": 1,
        "claims: placeholder as through-date": 2,
        "subjects: dropped, ended before entry": 1,
    }


def wide_file(folder, **effects):
    costs = {f"cost{k}": 10.0 for k in range(1, 16)}
    table = pd.DataFrame({"time": [15, 3, 15], "event": [0, 1, 0], **costs, **effects})
    table.to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


def test_an_empty_qaly_is_not_to_be_filled_with_zero(tmp_path):
    path = wide_file(tmp_path, q1=[0.9, None, 0.8])
    messages = [
        refusal("acer", path, "--horizon", 15, "--cost", "cost1", "--effect", "q1"),
        refusal("acer", path, "--horizon", 1, "--costs", "cost*", "--breaks", 1, "--effect", "q1"),
    ]
    with pytest.raises(fc.DataError) as caught:
        fc.Cohort.from_intervals([1], [0], [[None]], [0, 1], horizon=1)
    for message in [*messages, str(caught.value)]:
        assert "impute" in message
        assert "with 0" not in message


@pytest.mark.filterwarnings("ignore::fastcost.CostWarning")
@pytest.mark.parametrize("breaks", [1, ",".join(map(str, range(16)))])
def test_one_effect_column_beside_many_of_costs(breaks, tmp_path):
    flags = [wide_file(tmp_path, qaly=0.5), "--costs", "cost*", "--effect", "qaly"]
    message = refusal("acer", *flags, "--breaks", breaks, "--horizon", 15)
    assert "--effect has 1 column and --costs has 15" in message
    within_the_first = frame_of("acer", *flags, "--breaks", 1, "--horizon", 1)
    assert within_the_first["estimate"].item() == 20
