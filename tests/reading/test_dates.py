"""Months, placeholders and zones."""

import datetime

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest

import fastcost as fc
from fastcost._reading import source

from ..support import frame_of

pytestmark = pytest.mark.filterwarnings("error::fastcost.CostWarning")


#: The first and the last day that are not placeholders.
EARLIEST, LATEST = "1800-01-01", "2200-12-31"
DAY = np.timedelta64(1, "D")


def cohort_of(data, dates, **roles):
    """With the column "day" in some role, and a horizon past the year 9999."""
    if isinstance(data, list | pd.Index):
        data = pd.DataFrame({"id": range(len(data)), "day": data})
    claims = fc.Claims({"id": [0], "start": EARLIEST, "cost": 1}, start="start", cost="cost")
    roles = {"entry": EARLIEST, "end": LATEST} | roles
    people = fc.Source(data, dates=dates)
    return fc.Cohort.from_claims(claims, people, horizon=4_000_000, id="id", **roles)


def days_followed(cohort):
    return cohort.subjects["followup"].to_numpy(int) * DAY


def entries(data, dates=None):
    """The first day of each cell. A placeholder is an error."""
    followed = days_followed(cohort_of(data, dates, entry="day"))
    return (np.datetime64(LATEST) + DAY - followed).astype(str).tolist()


def last_days(cohort):
    """None for those who are followed to the end."""
    days = (np.datetime64(EARLIEST) - DAY + days_followed(cohort)).astype(str)
    return [None if day == LATEST else day for day in days]


def deaths(data, dates=None):
    """The last day of each cell. A placeholder is empty."""
    return last_days(cohort_of(data, dates, death="day"))


def ends(data):
    """The last day of each cell. The far future is a date."""
    return last_days(cohort_of(data, None, end="day"))


@pytest.mark.parametrize(
    "cell",
    [
        201602,
        "201602",
        "2016-02",
        "2016/2",
        "FEB2016",
        "February 2016",
        "Feb-16",
        "2016m2",
        "02/2016",
    ],
)
def test_months(cell):
    assert entries([cell], "month") == ["2016-02-01"]
    assert deaths([cell, None], "month") == ["2016-02-29", None]
    with pytest.raises(fc.DataError, match="--dates month"):
        entries([cell])


@pytest.mark.parametrize("cell", ["201613", "2016", "2016-00", "20162", "Q1 2016"])
def test_what_is_no_month(cell):
    with pytest.raises(fc.DataError, match="is not a date"):
        entries([cell], dates="month")


def test_days_stay_days_among_months():
    assert entries(["2015-12", "13/07/2015"], "month") == ["2015-12-01", "2015-07-13"]
    assert deaths(["2015-12", "13/07/2015"], "month") == ["2015-12-31", "2015-07-13"]
    assert entries(["2015-07-13"], "month") == deaths(["2015-07-13"], "month") == ["2015-07-13"]


@pytest.mark.parametrize("told", [None, "stata", "month"])
def test_statas_months_need_no_option(told, tmp_path):
    def stata(display, *counts):
        frame = pd.DataFrame({"id": range(len(counts)), "day": counts})
        pyreadstat.write_dta(frame, tmp_path / "a.dta", variable_format={"day": display})
        return tmp_path / "a.dta"

    assert entries(stata("%tmCCYY-NN", 673.0), told) == ["2016-02-01"]
    assert deaths(stata("%tmCCYY-NN", 673, np.nan), told) == ["2016-02-29", None]
    with pytest.raises(fc.DataError, match=r"%tq.*dofq"):
        deaths(stata("%tq", 673, np.nan), told)


def test_pandas_months_need_no_option():
    months = pd.PeriodIndex(["2016-02", None], freq="M")
    assert (entries(months[:1]), deaths(months)) == (["2016-02-01"], ["2016-02-29", None])


@pytest.mark.parametrize("display", ["MONYY7.", "YYMMN6.", "YYMM7."])
def test_days_that_sas_displays_as_months_stay_days(display, tmp_path):
    frame = pd.DataFrame({"id": 0, "day": [20_500.0]})
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", variable_format={"day": display})
    assert entries(tmp_path / "a.xpt") == deaths(tmp_path / "a.xpt") == ["2016-02-16"]


def test_a_cohort_by_month():
    people = {"id": [1, 2], "entry": 201501, "death": [201502, None]}
    claims = fc.Source({"id": [1, 2], "start": "2015-03", "cost": 310}, dates="month")
    cohort = fc.Cohort.from_claims(
        fc.Claims(claims, start="start", cost="cost"),
        fc.Source(people, dates="month"),
        horizon="69d",
        id="id",
        entry="entry",
        death="death",
        end="2015-03",
    )
    assert cohort.subjects["followup"].tolist() == [59, 69]
    assert cohort.subjects["total_cost"].tolist() == pytest.approx([0, 100], rel=1e-15)


def test_months_on_the_command_line(tmp_path):
    (tmp_path / "people.csv").write_text("id,entry,death\n1,2015-01-22,201502\n")
    (tmp_path / "claims.csv").write_text("id,start,cost\n1,JAN2015,310\n")
    flags = ["--entry", "entry", "--death", "death", "--end", "2015-12-31", "--horizon", "1y"]
    files = [tmp_path / "claims.csv", "--subjects", tmp_path / "people.csv"]
    result = frame_of("mean", *files, *flags, "--dates", "month")
    assert result["estimate"].item() == pytest.approx(100, rel=1e-15)


FUTURE = ["9999-12-31", "12/31/9999", "31DEC9999", "99991231", "99999999", "2201-01-01", "infinity"]
PAST = ["1900-01-01", "30/12/1899", "1899-12-31 00:00:00", "1000-01-01", "0001-01-01", "1/1/1753"]
PAST += ["0000-00-00", "00000000", "1/0/1900", "00:00:00"]


def emptied(cohort):
    return sum(n for remark, n in cohort.audit.remarks.items() if "placeholder" in remark)


@pytest.mark.parametrize("cell", FUTURE + PAST)
def test_a_placeholder_means_what_suits_its_column(cell):
    cells = ["2009-02-13", cell]
    with pytest.raises(fc.DataError, match=r"row 1.*is a placeholder"):
        entries(cells)
    with pytest.warns(fc.CostWarning, match=f"placeholders for dates, such as '{cell}'"):
        cohort = cohort_of(cells, None, death="day")
    assert (last_days(cohort), emptied(cohort)) == (["2009-02-13", None], 1)
    if cell in FUTURE:
        cohort = cohort_of(cells, None, end=["day", LATEST])
    else:
        with pytest.warns(fc.CostWarning, match="placeholders"):
            cohort = cohort_of(cells, None, end=["day", LATEST])
    assert (last_days(cohort), emptied(cohort)) == (["2009-02-13", None], int(cell in PAST))


@pytest.mark.parametrize(
    ("cell", "told"),
    [(0, "excel"), (2958465, "excel"), (2936549, "sas"), (999912, "month"), (190001, "month")],
)
def test_placeholders_among_counts_and_months(cell, told):
    with pytest.raises(fc.DataError, match="is a placeholder"):
        entries([cell], dates=told)


def test_the_days_beside_placeholders_are_dates():
    cells = ["1800-01-01", "1899-12-29", "1900-01-02", "2200-12-31"]
    assert entries(cells) == cells


def test_a_placeholder_does_not_settle_day_against_month():
    with pytest.raises(fc.DataError, match="mdy or as dmy"):
        ends(["01/02/2009", "12/31/9999"])


def test_the_far_future_in_types_that_overflow(tmp_path):
    days = [datetime.datetime(9999, 12, 31), datetime.datetime(2009, 1, 1)]
    rows = pa.table({"id": [0, 1], "day": days})
    path = tmp_path / "a.parquet"
    pyarrow.parquet.write_table(rows, path, use_deprecated_int96_timestamps=True)
    for data in (path, pyarrow.parquet.read_table(path)):
        assert ends(data) == ["9999-12-31", "2009-01-01"]
    for kind in ("date", "timestamp"):
        with pytest.raises(fc.DataError, match="is a placeholder"):
            entries(duckdb.sql(f"select 0 as id, 'infinity'::{kind} as day"))


def test_a_cohort_with_placeholders_warns_once_for_each_column(monkeypatch):
    monkeypatch.setattr(source, "BATCH_ROWS", 1)
    people = {"id": [1], "entry": "2009-01-01", "death": "1000-01-01", "end": "9999-12-31"}
    claims = {"id": [1] * 5, "start": "2009-01-02", "stop": "9999-12-31"}
    claims["cost"] = [8, 9, 10, 11, 12]
    with pytest.warns(fc.CostWarning) as warned:
        cohort = fc.Cohort.from_claims(
            fc.Claims(claims, start="start", stop="stop", cost="cost"),
            people,
            horizon="1y",
            **{name: name for name in people},
        )
    assert [str(warning.message).split()[1] for warning in warned] == ["'death'", "'stop'"]
    assert cohort.subjects[["followup", "total_cost"]].to_numpy().tolist() == [[365, 50]]


MIDNIGHTS = pd.to_datetime(["2009-01-15", "2009-07-15", None])


@pytest.mark.parametrize(
    ("zone", "clock"),
    [
        ("Asia/Kolkata", "18:30"),
        ("Europe/Paris", "22:00 or 23:00"),
        ("Europe/London", "00:00 or 23:00"),
    ],
)
def test_local_midnights_stored_in_utc(zone, clock):
    local = MIDNIGHTS.tz_localize(zone)
    assert deaths(local) == ["2009-01-15", "2009-07-15", None]
    utc = local.tz_convert("UTC")
    for cells in (utc, utc.tz_localize(None), utc.strftime("%Y-%m-%dT%H:%M:%SZ")):
        with pytest.warns(fc.CostWarning, match=f"all at {clock}.*a day early"):
            deaths(cells)


def test_real_times_of_day_do_not_warn():
    times = pd.to_datetime(["2009-01-15 08:00", "2009-01-16 23:00"], utc=True)
    assert entries(times) == ["2009-01-15", "2009-01-16"]


@pytest.mark.parametrize(
    "cell",
    [
        "01-JAN-15 12.00.00.000000 AM",
        "01-JAN-2015 1.30.00.000000000 PM +01:00",
        "2015-01-01-13.30.00.000000",
        "Thu 01.01.2015",
        "01.01.15 13.30.00",
    ],
)
def test_clocks_with_points(cell):
    assert entries([cell], dates="dmy") == ["2015-01-01"]
