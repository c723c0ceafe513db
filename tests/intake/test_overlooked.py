"""Money, follow-up or effects that would go astray without a word."""

import numpy as np
import pandas as pd
import pytest

import fastcost as fc

from ..support import command, quietly

PEOPLE = pd.DataFrame({"id": [1, 2], "arm": [0, 1]})
CLAIMS = pd.DataFrame({"id": [1, 2], "k": [1, 2], "day": "2010-02-01", "paid": [100, 200]})


def total(*sources, **options):
    sources = [
        one if isinstance(one, fc.Claims) else fc.Claims(one, start="day", cost="paid")
        for one in sources
    ]
    options = {"id": "id", "entry": "2010-01-01", "end": "2011-12-31", "horizon": "1y"} | options
    return fc.Cohort.from_claims(sources, PEOPLE, **options).audit.amount_counted


def with_ids(table):
    return fc.Claims(table, start="day", cost="paid", claim_id="k")


def test_claim_ids_do_not_hide_an_overlap_between_sources():
    for other in (CLAIMS, with_ids(CLAIMS)):
        with pytest.warns(fc.CostWarning, match="About 50%.*two sources"):
            assert total(with_ids(CLAIMS), other) == 600
    alike = pd.concat([CLAIMS, CLAIMS.assign(k=[3, 4])])
    assert quietly(lambda: total(with_ids(alike))) == 600


def test_a_coverage_by_month_tells_of_an_unused_stop():
    spans = fc.Source({"id": [1, 2], "start": "2010-01", "end": "2011-12"}, dates="month")
    with pytest.warns(fc.CostWarning, match="'end' goes unused.*--coverage-stop"):
        assert total(CLAIMS, end=fc.Coverage(spans, start="start")) == 0
    assert quietly(lambda: total(CLAIMS, end=fc.Coverage(spans, start="start", stop="end"))) == 300


def test_a_missing_year_of_enrolment_is_told():
    def followed(years):
        spans = pd.DataFrame({"id": range(40)}).merge(pd.DataFrame({"y": years}), how="cross")
        spans = spans.assign(start=spans["y"] + "-01-01", stop=spans["y"] + "-12-31")
        end = fc.Coverage(spans, start="start", stop="stop")
        claims = fc.Claims(CLAIMS, start="day", cost="paid")
        options = {"id": "id", "entry": "2010-01-01", "end": end, "horizon": 300}
        return fc.Cohort.from_claims(claims, {"id": range(40)}, **options)

    with pytest.warns(fc.CostWarning, match="Nobody is covered from 2011-01-01 to 2011-12-31"):
        followed(["2010", "2012"])
    quietly(lambda: followed(["2010", "2011", "2012"]))


def test_a_copy_among_the_files_of_a_glob_is_told(tmp_path):
    for year in range(8):
        amounts = np.arange(1000) + 1000 * (year + 1)
        pd.DataFrame({"id": 1, "day": "2010-02-01", "paid": amounts}).to_csv(
            tmp_path / f"{year}.csv"
        )
    quietly(lambda: total(tmp_path / "*.csv"))
    (tmp_path / "0 - Copy.csv").write_bytes((tmp_path / "0.csv").read_bytes())
    with pytest.warns(fc.CostWarning, match=r"Copy.csv and .*0.csv have the same content"):
        total(tmp_path / "*.csv")


def test_one_entry_may_be_a_period():
    assert total(CLAIMS, entry=pd.Period("2010-02")) == 300


def test_empty_effects_taken_as_zero_are_told(tmp_path):
    CLAIMS.assign(qaly=[0.5, np.nan]).to_csv(tmp_path / "c.csv")
    PEOPLE.to_csv(tmp_path / "p.csv")
    flags = "--entry 2010-01-01 --end 2011-12-31 --horizon 1y --start day --cost paid --effect qaly"
    files = [tmp_path / "c.csv", "--subjects", tmp_path / "p.csv"]
    run = command("acer", *files, *flags.split(), "--missing-cost", "zero")
    assert "In 1 row an empty cell of the effect is taken as 0" in run.stderr


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "f" / "y=1").mkdir(parents=True)
    CLAIMS.to_parquet(tmp_path / "f" / "y=1" / "a.parquet")
    (tmp_path / "f" / "_SUCCESS").touch()
    return tmp_path / "f"


def test_a_link_to_a_partition_adds_nothing(folder):
    (folder / "latest").symlink_to("y=1")
    assert quietly(lambda: total(folder)) == 300
    assert fc.Source(folder).read()["y"].tolist() == [1, 1]


def test_parts_that_arrow_skips_are_named(folder):
    (folder / "y=2").symlink_to("unmounted")
    CLAIMS.to_parquet(folder / "_2010.parquet")
    with pytest.warns(fc.CostWarning, match="not '_2010.parquet', 'y=2'"):
        assert total(folder) == 300


def test_a_shared_hour_warns_only_where_a_day_may_be_off():
    def at(times, zone):
        return CLAIMS.assign(day=pd.to_datetime(times).tz_localize(zone))

    quietly(lambda: total(at(["2010-02-01 14:00"] * 2, None)))
    quietly(lambda: total(at(["2010-02-01 08:00", "2010-02-02 08:00"], "Europe/Berlin")))
    with pytest.warns(fc.CostWarning, match="all at 19:00"):
        total(at(["2010-02-01 19:00", "2010-02-02 19:00"], "America/New_York"))
