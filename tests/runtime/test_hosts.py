"""Data from other languages and libraries."""

import subprocess

import polars as pl
import pytest

import fastcost as fc

from ..support import ROOT, TRIAL, r_environment
from ..test_docs import quoted_tables


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(["g0", "g1"])], ids=str)
def test_from_polars(kind):
    labels = ("g" + pl.col("group").cast(pl.String)).cast(kind)
    frame = pl.read_csv(TRIAL).with_columns(group=labels)
    found = fc.mean_cost(fc.Cohort.from_records(frame, horizon=10), by="group").to_frame()
    expected = fc.mean_cost(fc.Cohort.from_records(TRIAL, horizon=10), by="group").to_frame()
    assert found["group"].tolist()[:2] == ["g0", "g1"]
    assert found["estimate"].tolist() == pytest.approx(expected["estimate"].tolist(), rel=1e-13)


@pytest.mark.slow
def test_from_r():
    environment = r_environment(LC_ALL="C.UTF-8")
    run = subprocess.run(
        ["Rscript", ROOT / "examples" / "from_r.R"],
        env=environment,
        capture_output=True,
        encoding="utf-8",
        timeout=400,
    )
    assert run.returncode == 0, run.stderr
    assert "quantile_ratio" in run.stdout
    # It does the tutorial's study, all but the model, whose table has no title there.
    tables = quoted_tables(ROOT / "docs" / "tutorial.md")
    assert [table in run.stdout for table in tables] == [table[0] != "|" for table in tables]
