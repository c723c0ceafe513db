"""Rows 14–16: starting the command line, and going from a file to the median."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import fastcost as fc

from .workloads import best_of_three, workload

ROOT = Path(__file__).parent.parent
COMMAND = ["-m", "fastcost", "quantile", "examples/trial.csv", "--horizon", "10", "--by", "group"]


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )


def imports():
    return best_of_three(lambda: python("-c", "import numba, pandas"))


def bench_14_cached(timed, record):
    run, seconds = timed(lambda: python(*COMMAND))
    assert "Compiling" not in run.stderr
    record(
        14,
        "Command line, compiled code cached",
        seconds,
        seconds / imports(),
        "<= 2.5",
        "× the imports",
    )


def bench_15_first_run(timed, record, tmp_path):
    run, seconds = timed(
        lambda: python(*COMMAND, FASTCOST_CACHE_DIR=tempfile.mkdtemp(dir=tmp_path))
    )
    assert "Compiling" in run.stderr
    record(
        15, "Command line, first run ever", seconds, seconds / imports(), "<= 30", "× the imports"
    )


FORMATS = {
    "parquet": (pyarrow.parquet.write_table, pyarrow.parquet.read_table),
    "csv": (
        lambda table, path: pyarrow.csv.write_csv(
            table, path, pyarrow.csv.WriteOptions(quoting_style="none")
        ),
        pyarrow.csv.read_csv,
    ),
}


def dated(frame):
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    return table.cast(
        pa.schema(
            [f.with_type(pa.date32()) if pa.types.is_timestamp(f.type) else f for f in table.schema]
        )
    )


@pytest.mark.parametrize("format", FORMATS)
def bench_16_file_to_median(timed, record, tmp_path, format):
    write, read = FORMATS[format]
    data, plain = workload("large", "days", dates=True).data, workload("large", "days")
    claims, subjects = tmp_path / f"claims.{format}", tmp_path / f"subjects.{format}"
    write(dated(data.records), claims)
    write(dated(data.subjects), subjects)

    def median():
        columns = {"id": "id", "entry": "entry", "death": "death", "end": "end", "covariates": []}
        source = fc.Claims(claims, start="start", cost="cost")
        return fc.quantile(fc.Cohort.from_claims(source, subjects, horizon="5y", **columns))

    result, seconds = timed(median)
    assert result.to_frame().equals(fc.quantile(plain.cohort).to_frame())
    reading = best_of_three(lambda: (read(claims), read(subjects)))
    allowance = 3 * reading + best_of_three(lambda: fc.quantile(plain.data.cohort()))
    claims.unlink()
    record(
        16,
        f"From {format} to the EF median",
        seconds,
        seconds / allowance,
        "<= 1",
        "3 reads + rows 1, 2",
    )
