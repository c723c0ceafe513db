"""Queries in a study file."""

import contextlib
import os
import sys

import duckdb
import pytest

import fastcost as fc
from fastcost._study.text import SqlQuery

from ..small_study import QUERY, TOTALS, changed, write_study
from ..support import quietly


def with_query(folder, sql):
    return write_study(folder, changed(f'"{QUERY}"', f"'''\n{sql}\n'''"))


@pytest.mark.parametrize(
    "sql",
    [
        "from @",
        "FROM /* from 'a.csv' */ @ -- from 'b.csv'",
        "select 'x.csv', f('y.csv') from @ where kind in ('a.csv', 'b.csv') order by 1, 'z'",
        "from @ a, @ b join @ c on c.x is distinct from 'a.csv', (from @), @",
        "from read_csv(@, delim = ';', names = ['a.csv', 'b'], types = {'a': 'int', 'b': 'int'})",
        "from read_parquet([@, @]) union all select 1, 'a.csv' from parquet_scan(@)",
        "select extract(year from '2020-01-01'), trim('x' from 'x.csv'), $$ from 'a' $$ from @",
        "with t as (unpivot @ on a, b into name n) from t, \"a table\", main.t, (values ('v'))",
        "attach database if not exists @ as d (read_only); select 1, 'a.csv' from d.t",
        "from 's3://bucket/a.parquet', '/data/a.csv', @",
    ],
)
def test_only_paths_are_rewritten(tmp_path, sql):
    query = SqlQuery.of(sql.replace("@", "'it''s.csv'"), tmp_path)
    assert query.sql == sql.replace("@", f"'{tmp_path}/it''s.csv'")


@pytest.mark.parametrize(
    "table",
    [
        '"drugs.csv"',
        "drugs.csv",
        "'dr*.csv'",
        r"'data\..\drugs.csv'",
        "read_csv('drugs' || '.csv')",
    ],
)
def test_ways_to_name_a_file(tmp_path, table):
    path = with_query(tmp_path, QUERY.replace("'drugs.csv'", table))
    assert fc.Cohort.from_study(path).subjects.total_cost.tolist() == TOTALS


def test_a_database_beside_the_study(tmp_path, monkeypatch):
    path = with_query(tmp_path / "study", "attach 'all.duckdb' as d (read_only); from d.drugs;")
    with duckdb.connect(path.with_name("all.duckdb")) as database:
        database.execute("create table drugs as select 2 id, '2020-01-02' as day, 7 paid")
    monkeypatch.chdir(tmp_path)
    assert fc.Cohort.from_study(path).subjects.total_cost.tolist() == [1000, 7, 200]
    assert os.listdir() == ["study"]


def test_settings(tmp_path):
    names = ("threads", "autoinstall_known_extensions", "TimeZone", "temp_directory")
    sql = "select " + ", ".join(f"current_setting('{name}')" for name in names)
    previous = fc.set_threads(1)
    try:
        with SqlQuery.of(sql, tmp_path).relation(None, {}) as relation:
            [(*settings, spill)] = relation.fetchall()
    finally:
        fc.set_threads(previous)
    assert settings == [1, False, "UTC"]
    assert os.path.isabs(spill) and not os.path.exists(spill)


MANY = "select 1 as id, date '2020-01-02' as day, {} as paid from range(600000) t(i)"


@pytest.mark.parametrize(
    ("sql", "reason"),
    [
        ("selec 1", r"\[claims.drugs\].*Parser Error"),
        ("select prize from 'drugs.csv'", r"\[claims.drugs\].*prize.*price"),
        ("from 'nowhere.csv'", "No files found.*nowhere.csv"),
        ("from self", "self does not exist"),
        ("-- nothing", "gives no table"),
        (MANY.format("if(i < 590000, '1', 'n/a')::double"), "Could not convert string 'n/a'"),
    ],
)
def test_a_failing_query_gives_the_reason(tmp_path, sql, reason):
    with pytest.raises(fc.DataError, match=f"study.toml.*{reason}") as caught:
        fc.Cohort.from_study(with_query(tmp_path, sql))
    assert not {"\n", "^"} & set(str(caught.value))


def test_a_result_of_many_batches(tmp_path):
    cohort = fc.Cohort.from_study(with_query(tmp_path, MANY.format("i")))
    assert cohort.subjects.total_cost[0] == 1000 + 599_999 * 600_000 / 2


def test_without_duckdb_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "duckdb", None)
    with pytest.raises(ImportError, match=r"\[sql\]"):
        fc.Cohort.from_study(write_study(tmp_path))


def totals_of(study):
    return fc.Cohort.from_study(study).subjects["total_cost"].tolist()


@pytest.mark.parametrize("ending", [";", "; -- done", " ; /* done; */ ;"])
def test_a_query_may_end_in_a_semicolon_and_a_comment(tmp_path, ending):
    assert totals_of(with_query(tmp_path, QUERY + ending)) == TOTALS


def test_a_select_whose_rows_would_be_lost_is_refused(tmp_path):
    with pytest.raises(fc.DataError, match=r"claims\.drugs.*several selects"):
        totals_of(with_query(tmp_path, f"{QUERY}; {QUERY}"))


def test_a_folder_above_the_study_never_becomes_a_column(tmp_path):
    with pytest.raises(fc.DataError, match=r"named 'id=1'.*hive_partitioning = false"):
        totals_of(write_study(tmp_path / "id=1"))
    sql = QUERY.replace("'drugs.csv'", "read_csv('drugs.csv', hive_partitioning = false)")
    assert totals_of(with_query(tmp_path / "id=1", sql)) == TOTALS


@pytest.mark.parametrize("test", ["@ = 'drugs.csv'", "@ like 'd%'", "@ in ('drugs.csv')"])
def test_a_file_name_compared_with_a_whole_path_warns(tmp_path, test):
    sql = QUERY.replace("'drugs.csv'", f"read_csv('drugs.csv', filename = true) where {test}")
    with pytest.warns(fc.CostWarning, match="parse_filename"), contextlib.suppress(fc.DataError):
        totals_of(with_query(tmp_path, sql.replace("@", "filename")))
    mended = with_query(tmp_path, sql.replace("@", "parse_filename(filename)"))
    assert quietly(lambda: totals_of(mended)) == TOTALS


def test_a_bad_cell_of_a_query_names_its_table(tmp_path):
    with pytest.raises(fc.DataError, match=r"query of \[claims\.drugs\], row 0, column 'paid'"):
        totals_of(with_query(tmp_path, QUERY.replace("price * 2", "'much'")))
