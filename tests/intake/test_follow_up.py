"""Entry, death and the ends of follow-up, for claims with calendar dates."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastcost as fc
from fastcost._cohort.cohort import data_of
from fastcost._data.trail import Remark

pytestmark = pytest.mark.filterwarnings("error::fastcost.CostWarning")


def day(number):
    """Day 1 is the first of January 2010."""
    return pd.Timestamp("2009-12-31") + pd.to_timedelta(number, "D")


def people(**days):
    columns = {name: day(np.array(values, float)) for name, values in days.items()}
    return pd.DataFrame(columns).rename_axis("id").reset_index()


def spans(*rows):
    who, start, stop = np.array(rows, float).T
    return pd.DataFrame({"id": who.astype(int), "a": day(start), "b": day(stop)})


def coverage(source, **options):
    return fc.Coverage(source, start="a", stop="b", **options)


def cohort(subjects, claims=((0, 1, 5),), **options):
    who, when, cost = np.array(claims).T
    table = pd.DataFrame({"id": who, "day": day(when), "cost": cost})
    defaults = {"horizon": "100d", "id": "id", "entry": "2010-01-01", "end": "2010-12-31"}
    if "death" in subjects:
        defaults["death"] = "death"
    return fc.Cohort.from_claims(
        fc.Claims(table, start="day", cost="cost"), subjects, **defaults | options
    )


def outcome(found):
    return found.subjects[["followup", "complete"]].to_numpy().tolist()


@pytest.mark.parametrize(
    "entry", ["2010-01-01", "01JAN2010", 20100101, datetime.date(2010, 1, 1), day(1)], ids=str
)
def test_one_entry_for_all_and_no_deaths(entry):
    found = cohort(pd.DataFrame({"id": [0, 1]}), entry=entry, death=None, end="2010-01-20")
    assert outcome(found) == [[20, False]] * 2
    assert found.subjects["total_cost"].tolist() == [5, 0]


def test_a_column_of_entry_may_be_named_like_a_date():
    subjects = people(entry=[-9]).rename(columns={"entry": "1st_visit"})
    assert outcome(cohort(subjects, entry="1st_visit", end="2010-01-20")) == [[30, False]]


@pytest.mark.parametrize(("gap", "last"), [(0, 20), (4, 20), (5, 40), (9, 60)])
def test_spans_join_over_gaps(gap, last):
    table = spans((0, 26, 40), (0, 11, 20), (0, 50, 60), (0, -5, 10), (0, 2, 3), (0, -40, -30))
    found = cohort(people(death=[None]), end=coverage(table, gap=gap))
    assert outcome(found) == [[last, False]]


def test_an_entry_in_a_gap_that_is_bridged_is_covered():
    table = spans((0, -9, -1), (0, 3, 7))
    assert outcome(cohort(people(death=[None]), end=coverage(table, gap=3))) == [[7, False]]
    with pytest.raises(fc.DataError, match=r'no span of coverage.*invalid="drop"'):
        cohort(people(death=[None]), end=coverage(table, gap=2))


def test_an_empty_stop_is_still_covered():
    subjects = people(death=[None, 30, None], left=[None, None, 7])
    end = coverage(spans((0, 1, None), (1, 1, None), (2, 1, None)))
    found = cohort(subjects, end=[end, "left", "2010-02-19"])
    assert outcome(found) == [[50, False], [30, True], [7, False]]
    with pytest.warns(fc.CostWarning, match="2 of the subjects are still covered"):
        assert outcome(cohort(subjects, end=end)) == [[100, True], [30, True], [100, True]]


def test_two_coverages_must_both_hold():
    medical, drugs = spans((0, 1, 9), (1, 1, 20)), spans((0, 1, 30), (1, 1, 4))
    found = cohort(people(death=[None] * 2), end=[coverage(medical), coverage(drugs)])
    assert outcome(found) == [[9, False], [4, False]]


def test_unknown_ids_in_a_coverage_are_counted_but_other_spellings_refused():
    subjects = people(death=[None] * 2)
    found = cohort(subjects, end=coverage(spans((0, 1, 9), (1, 1, 9), (7, 1, 2), (7, 4, 5))))
    assert found.audit.remarks == {"coverage: unknown id": 2}
    assert data_of(found).remarks[Remark.UNKNOWN_SPAN].behind.rows == 1
    padded = spans((0, 1, 9), (1, 1, 9)).assign(id=["0", "001"])
    with pytest.raises(fc.DataError, match="spans have '001' where the subjects table has 1"):
        cohort(subjects, end=coverage(padded), invalid="drop")
    with pytest.raises(fc.DataError, match="No span's id"):
        cohort(subjects, end=coverage(spans((7, 1, 2))), invalid="drop")


@pytest.mark.parametrize("kind", ["files", "stream", "dask"])
def test_a_coverage_takes_any_source(kind, tmp_path):
    table = spans((0, 10, 19), (1, 1, 5), (0, 1, 9)).rename(columns={"id": "member"})
    if kind == "files":
        table[:1].to_csv(tmp_path / "a.csv")
        table[1:].to_parquet(tmp_path / "b.parquet")
        source = tmp_path / "*"
    elif kind == "stream":
        source = pa.table(table).to_reader(1)
    else:
        source = pytest.importorskip("dask.dataframe").from_pandas(table, 3)
    found = cohort(people(death=[None] * 2), end=coverage(source, id="member"))
    assert outcome(found) == [[19, False], [5, False]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": coverage(spans((0, 5, 4)))}, "before the start"),
        ({"end": coverage(spans((0, None, 4)))}, "missing start"),
        ({"end": coverage(spans((0, 1, 4))[:0])}, "no span of coverage"),
        ({"end": fc.Coverage(spans((0, 1, 4)), start="a")}, "dates by month"),
        ({"end": "2009-12-31"}, 'after the end of follow-up.*invalid="drop"'),
        ({"end": "2009-12-31", "invalid": "drop"}, r"no subject \(ended before entry: 1\)"),
        ({"entry": "2010-06-01"}, 'before the date of entry.*invalid="drop"'),
        ({"entry": "1/2/2010"}, "entry='1/2/2010' is neither"),
        ({"entry": None}, "entry= needs"),
        ({"death_grace": -1}, "death_grace=-1"),
        ({"invalid": "skip"}, "'error', 'drop'"),
    ],
)
def test_errors(options, message):
    with pytest.raises(fc.DataError, match=message):
        cohort(people(death=[50]), **options)


def test_a_gap_is_whole_days():
    with pytest.raises(fc.DataError, match=r"gap=1\.5"):
        coverage("spans.csv", gap=1.5)


def test_dropped_subjects_and_their_money_are_counted_by_reason():
    subjects = people(death=[None, 0, None, None, 9, -3], left=[None, None, 0, None, None, -9])
    subjects["arm"] = list("abcdef")
    end = ["left", coverage(spans((0, 1, 20), (1, 1, 20), (2, 1, 20), (4, 1, 20)))]
    claims = [(0, 1, 1), (1, 1, 2), (1, 2, 4), (2, 1, 8), (3, 1, 16), (4, 1, 32), (5, 1, 0)]
    found = cohort(subjects[::-1], claims, end=end, invalid="drop")
    assert found.subjects[["id", "arm", "total_cost"]].to_numpy().tolist() == [
        [0, "a", 1],
        [4, "e", 32],
    ]
    frame = found.audit.to_frame()
    assert frame[frame["rows"] > 0].to_numpy().tolist() == [
        ["in", 7, 63],
        ["counted", 2, 33],
        ["subject died before entry", 3, 6],
        ["subject ended before entry", 1, 8],
        ["subject not covered at entry", 1, 16],
    ]
    assert found.audit.remarks == {
        "subjects: dropped, died before entry": 2,
        "subjects: dropped, ended before entry": 1,
        "subjects: dropped, not covered at entry": 1,
    }
    assert data_of(found).remarks[Remark.OF_DEAD].behind == (2, 1)


@pytest.mark.parametrize("through", ["column", "coverage"])
@pytest.mark.parametrize("wait", [1, 31])
def test_coverage_that_closes_before_each_death(through, wait):
    death = np.arange(40, 90)
    subjects = people(death=death, left=death - wait)
    end = "left"
    if through == "coverage":
        end = coverage(spans(*((who, 1, last - wait) for who, last in enumerate(death))))
    with pytest.warns(fc.CostWarning, match=f"50 deaths come within 31 days.*grace={wait} "):
        found = cohort(subjects, end=end, death_grace=wait - 1)
    assert found.audit.remarks == {"subjects: death after the end": 50}
    assert len(found.audit.to_frame()) == 7
    found = cohort(subjects, [(0, 40, 5)], end=end, death_grace=wait)
    assert outcome(found) == [[last, True] for last in death]
    assert found.audit.remarks == {"subjects: death within the grace": 50}
    assert found.audit.amount_counted == 5


def test_the_grace_does_not_pass_the_last_date_of_the_data():
    subjects = people(death=[20, 21, 21], left=[18, 18, None])
    found = cohort(subjects, end=["left", "2010-01-20"], death_grace=5)
    assert outcome(found) == [[20, True], [18, False], [20, False]]


@pytest.mark.parametrize("mean_stay", [100, 1000])
def test_deaths_that_follow_an_end_by_chance_do_not_warn(mean_stay):
    rng = np.random.default_rng(0)
    death, left = np.ceil(rng.exponential([[300], [mean_stay]], (2, 3000)))
    with warnings.catch_warnings(action="error"):
        found = cohort(people(death=death, left=left), end="left", horizon="2y")
    assert found.audit.remarks == {"subjects: death after the end": (death > left).sum()}
