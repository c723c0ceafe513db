"""Columns as other programs hand them over: R, Arrow, Polars, Stata, DuckDB and old Excel."""

import pickle
import struct
import subprocess
import uuid
import zipfile

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import xlwt

import fastcost as fc

from ..support import command, quietly, r_environment, values

NA = -(2**31)
ROWS = {"time": [1, 2], "event": [1, 1], "start": [0, 0], "cost": [10, 20]}


@pytest.mark.parametrize("held", [list, lambda cells: np.array(cells, np.int32)])
def test_a_missing_integer_from_r_is_missing(held):
    with pytest.raises(fc.DataError, match="an empty cell is missing"):
        fc.Cohort.from_totals([1, 2], [1, 1], held([5, NA]), horizon=3)
    with pytest.raises(fc.DataError, match="an empty cell is missing"):
        fc.Cohort.from_records(ROWS | {"id": [1, 2], "cost": held([5, NA])}, horizon=3)
    ages = {"age": held([70, NA])}
    for cohort in (
        fc.Cohort.from_totals([1, 2], [1, 1], [5, 6], horizon=3, covariates=ages),
        fc.Cohort.from_records(ROWS | {"id": [1, 2]} | ages, horizon=3),
    ):
        assert cohort.subjects["age"].isna().tolist() == [False, True]


def test_missing_values_in_r_itself():
    code = """
    fc <- reticulate::import("fastcost", convert = FALSE)
    d <- data.frame(id = 1:2, time = 1, event = 1, start = 0, cost = 5, a = c(1L, NA))
    d$b <- as.integer(c(TRUE, NA))
    cat(reticulate::py_str(fc$Cohort$from_records(d, horizon = 3)$subjects$isna()$sum()$sum()))
    """
    run = subprocess.run(
        ["Rscript", "-"], input=code, env=r_environment(), capture_output=True, text=True
    )
    assert run.stdout == "2", run.stderr


IDS = [uuid.UUID(int=7), uuid.UUID(int=2**127)]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (pa.table({"id": pa.array([id.bytes for id in IDS], pa.uuid()), **ROWS}), [*map(str, IDS)]),
        (pa.table({"id": pc.run_end_encode(pa.array([4, 9])), **ROWS}), [4, 9]),
        (
            pl.DataFrame({"id": pl.Series([1, 2**99], dtype=pl.Int128), **ROWS}),
            ["1", str(2**99)],
        ),
        (pl.LazyFrame({"id": pl.Series([1, 5], dtype=pl.Int128), **ROWS}), [1, 5]),
    ],
)
def test_rare_types_of_id(table, expected):
    subjects = fc.Cohort.from_records(table, horizon=3).subjects
    assert subjects[["id", "total_cost"]].to_numpy().T.tolist() == [expected, [10, 20]]


@pytest.mark.parametrize("held", [pd.DataFrame, pa.table])
def test_codes_that_a_float_has_rounded_name_nothing(held):
    site = np.arange(20_000_000, 20_000_002).astype(np.float32)
    table = held(ROWS | {"id": [1, 2], "site": site})
    cohort = fc.Cohort.from_records(table, horizon=3)
    for call in (
        lambda: cohort.weighted(cluster="site"),
        lambda: fc.mean_cost(cohort, by="site"),
        lambda: fc.regress(cohort, "C(site)"),
        lambda: fc.Cohort.from_records(table, horizon=3, category="site"),
    ):
        with pytest.raises(fc.DataError, match="too long for the floating-point column"):
            call()
    assert len(cohort.where("site > 0")) == 2


STAGES = {1: "Local", 2: "Regional", 3: "Distant"}


@pytest.fixture
def labelled(tmp_path):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"id": range(90), "stage": [1, 2, 3] * 30, "arm": [0, 1] * 45})
    table = table.assign(time=1.0, event=1, start=0, cost=rng.gamma(9, 9, 90))
    table.to_stata(tmp_path / "costs.dta", value_labels={"stage": STAGES}, write_index=False)
    fc.Cohort.from_records(tmp_path / "costs.dta", horizon=3).save(tmp_path / "saved")
    return fc.Cohort.load(tmp_path / "saved").where("id > 0")


def test_value_labels_are_in_tables_and_codes_in_frames(labelled, tmp_path):
    result = pickle.loads(pickle.dumps(fc.mean_cost(labelled, by="stage", reference="Regional")))
    assert "Distant vs Regional" in repr(result) and " Local (n = 29)" in result.table()
    frame = result.to_frame()
    assert frame.to_csv(columns=["group", "reference"], index=False).split()[-1] == "3,2"
    assert repr(fc.mean_cost(labelled, by="stage", reference=2)) == repr(result)
    both = fc.quantile(labelled, by=["stage", "arm"])
    assert "Local, 0" in repr(both) and str(both.to_frame()["group"][0]) == "1, 0"
    labelled.balanced("stage", "id").save(tmp_path / "balanced")
    assert "Regional vs Local" in repr(fc.Cohort.load(tmp_path / "balanced").balance)
    report = command("report", tmp_path / "costs.dta", "--horizon", 3, "--by", "stage")
    assert "Regional" in report.stdout


def test_labelled_codes_in_a_formula(labelled):
    with pytest.warns(fc.CostWarning, match=r"write C\(stage\)"):
        assert "C(stage)" in fc.regress(labelled, "stage").notes[0]
    with pytest.warns(fc.CostWarning, match=r"write C\(stage\)"):
        labelled.balanced("arm", "stage")
    model = quietly(lambda: fc.regress(labelled, "C(stage)"))
    assert "stage: Distant" in model.table()
    assert list(map(str, model.to_frame()["term"]))[1:] == ["C(stage)[T.2]", "C(stage)[T.3]"]
    assert model.wald_test("C(stage)[T.2]").statistic > 0


def test_a_relation_of_an_older_duckdb_is_fetched_before_another_query_runs(monkeypatch):
    monkeypatch.setattr(duckdb, "__version__", "1.5.0")
    connection = duckdb.connect()
    claims = connection.sql(
        "select 1 as id, date '2020-01-05' as day, 1 as paid from range(900000)"
    )
    cohort = fc.Cohort.from_claims(
        fc.Claims(claims, start="day", cost="paid"),
        {"id": [1]},
        id="id",
        entry="2020-01-01",
        end="2020-01-31",
        horizon=20,
        progress=lambda *_: connection.sql("select 1").fetchall(),
    )
    assert cohort.audit.rows_in == 900_000


SHEET = [["id", *ROWS], *([k + 1, *row] for k, row in enumerate(zip(*ROWS.values(), strict=True)))]


def write_xls(path, error):
    book = xlwt.Workbook()
    sheet = book.add_sheet("costs", cell_overwrite_ok=True)
    for r, row in enumerate(SHEET):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell)
    if error:
        sheet.row(2).set_cell_error(4, error)
    book.save(path)


def write_xlsb(path, error):
    def record(kind, body=b""):
        head = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return head + bytes([len(body)]) + body

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    sheet = record(148, struct.pack("<4I", 0, 2, 0, 4)) + record(145)
    for r, row in enumerate(SHEET):
        sheet += record(0, struct.pack("<I", r) + bytes(13))
        for c, cell in enumerate(row):
            kind, body = (6, text(cell)) if r == 0 else (5, struct.pack("<d", cell))
            if error and (r, c) == (2, 4):
                kind, body = 3, bytes([error])
            sheet += record(kind, struct.pack("<2I", c, 0) + body)
    link = '<Relationship Id="rId1" Type="worksheet" Target="worksheets/sheet1.bin"/>'
    listed = record(156, struct.pack("<2I", 0, 1) + text("rId1") + text("costs"))
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("[Content_Types].xml", "<Types/>")
        book.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{link}</Relationships>")
        book.writestr("xl/workbook.bin", listed + record(144) + record(132))
        book.writestr("xl/worksheets/sheet1.bin", sheet + record(146))


@pytest.mark.parametrize(("name", "write"), [("a.xls", write_xls), ("a.xlsb", write_xlsb)])
def test_a_failed_formula_in_a_binary_workbook(tmp_path, name, write):
    write(tmp_path / name, None)
    assert (
        values(fc.mean_cost(fc.Cohort.from_records(tmp_path / name, horizon=3)), "estimate") == 15
    )
    write(tmp_path / name, 0x17)
    with pytest.raises(fc.DataError, match=r"row 3, column 'cost': the value '#REF!' is a formula"):
        fc.Cohort.from_records(tmp_path / name, horizon=3)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("0012345678SECRET19450301F  20150612 1234.50", "looks like fixed-width"),
        ("AB123 SECRET JONES      MAIN STREET    NORTHVILLE  F", "looks like fixed-width"),
        ("0012345678,SECRET,19450301,20150612,1234.50", "first row looks like data"),
    ],
)
def test_no_message_quotes_a_record(tmp_path, line, advice):
    (tmp_path / "claims.txt").write_text(f"{line}\n" * 5)
    with pytest.raises(fc.DataError, match=advice) as caught:
        fc.Cohort.from_records(tmp_path / "claims.txt", horizon=3)
    assert "SECRET" not in str(caught.value)


ZONED = """
horizon = "10d"
subjects = {source = "people.csv", id = "id", entry = 2020-01-01, end = 2020-01-31}
claims = {start = "at", cost = "paid", %s}
"""


def test_a_query_takes_its_days_in_the_zone_that_is_named(tmp_path):
    def total(keys):
        (tmp_path / "study.toml").write_text(ZONED % keys)
        return fc.Cohort.from_study(tmp_path / "study.toml").subjects["total_cost"][0]

    (tmp_path / "people.csv").write_text("id\n1\n")
    at = pd.to_datetime(["2020-01-10 23:30", "2020-01-02 09:00"]).tz_localize("America/New_York")
    pd.DataFrame({"id": 1, "at": at, "paid": [100, 1]}).to_parquet(tmp_path / "c.parquet")
    query = """sql = "from 'c.parquet'" """
    assert quietly(lambda: total('source = "c.parquet"')) == 101
    assert quietly(lambda: total(query + ', time_zone = "America/New_York"')) == 101
    with pytest.warns(fc.CostWarning, match="time_zone"):
        assert total(query) == 1
    with pytest.raises(fc.DataError, match="'Mars' is unknown"):
        total(query + ', time_zone = "Mars"')
