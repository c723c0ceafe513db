"""Starting the command line, and going from a file to the median."""

import gzip
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import fastcost as fc

from . import memory
from .workloads import best_of_three, in_turns, workload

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


def run_imports():
    return python("-c", "import numba, pandas")


def imports():
    return best_of_three(run_imports)


def bench_command_with_a_warm_cache(record):
    python(*COMMAND)
    assert "Compiling" not in python(*COMMAND).stderr
    seconds, importing = in_turns(lambda: python(*COMMAND), run_imports)
    ratio = seconds / importing
    record("Command line, compiled code cached", ratio, "<= 2.5", "× the imports", seconds=seconds)


def bench_command_on_its_first_run(timed, record, tmp_path):
    run, seconds = timed(
        lambda: python(*COMMAND, FASTCOST_CACHE_DIR=tempfile.mkdtemp(dir=tmp_path))
    )
    assert "Compiling" in run.stderr
    ratio = seconds / imports()
    record("Command line, first run ever", ratio, "<= 10", "× the imports", seconds=seconds)


def write_csv(table, path):
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))


FORMATS = {
    "parquet": (pyarrow.parquet.write_table, pyarrow.parquet.read_table),
    "csv": (write_csv, pyarrow.csv.read_csv),
}


def dated(frame):
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    fields = []
    for field in table.schema:
        if pa.types.is_timestamp(field.type):
            field = field.with_type(pa.date32())
        fields.append(field)
    return table.cast(pa.schema(fields))


@pytest.mark.parametrize("format", FORMATS)
def bench_file_to_median(timed, record, tmp_path, format):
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
    in_memory = best_of_three(lambda: fc.quantile(plain.data.cohort()))
    allowance = 3 * reading + in_memory
    claims.unlink()
    unit = "× (3 reads + Cohort and median in memory)"
    record(f"From {format} to the EF median", seconds / allowance, "<= 1", unit, seconds=seconds)


@pytest.mark.parametrize(
    ("option", "target"), [({"baseline": "1y"}, 1.15), ({"discount": 0.03}, 1.3)]
)
def bench_reading_with_an_option(record, tmp_path, option, target):
    """40 million claims. Entry is put off by half a year, so that a sixth of them lie before it."""
    data = fc.simulate.registry(1_000_000, claims=40, dates=True, spans=0.1, rng=1)
    people = data.subjects.assign(entry=data.subjects["entry"] + pd.Timedelta(days=182))
    pyarrow.parquet.write_table(dated(data.records), tmp_path / "claims.parquet")
    claims = fc.Claims(tmp_path / "claims.parquet", start="start", stop="stop", cost="cost")
    del data

    def read(**more):
        columns = {"id": "id", "entry": "entry", "death": "death", "end": "end", "invalid": "drop"}
        return fc.Cohort.from_claims(claims, people, horizon="4y", **columns, **more)

    seconds, plain = in_turns(lambda: read(**option), read)
    record(f"Reading with {option}", seconds / plain, f"<= {target}", "× without", seconds=seconds)


def bench_interruptions(record):
    code = "from tests.runtime.interrupted import delays; print(max(delays(100_000, 50, 200)))"
    record("The longest wait after Ctrl-C, medium", float(python("-c", code).stdout), "<= 1", "s")


def write_wide_files(folder, files, lines, width):
    """Claims of 100,000 people, in lines of mostly blank codes as Medicare's are."""
    rng, codes = np.random.default_rng(1), np.frombuffer(b"0123456789ABCDEF", np.uint8)
    used = np.repeat(rng.random(width // 8) < 0.2, 8)
    for k in range(files):
        with gzip.open(folder / f"claims{k}.txt.gz", "wb", 6) as file:
            for _ in range(lines // 5000):
                kinds = np.where(used, rng.choice(codes, (300, width)), ord(" ")).astype(np.uint8)
                block = kinds[rng.integers(300, size=5000)]
                fields = rng.integers([0, 20150101, 0], [100_000, 20150129, 10**6], (5000, 3))
                block[:, :30] = np.strings.mod("%10d", fields).astype("S10").view(np.uint8)
                block[:, -1] = ord("\n")
                file.write(block.tobytes())
    (folder / "in.sas").write_text("data a; input @1 id $10. @11 day $char10. @21 paid 10.2;")


def cohort_of_wide(folder):
    source = fc.Source(f"{folder}/claims*.txt.gz", layout=f"{folder}/in.sas")
    claims, people = fc.Claims(source, start="day", cost="paid"), {"id": range(100_000)}
    return fc.Cohort.from_claims(
        claims, people, id="id", entry="2015-01-01", end="2015-01-28", horizon="28d"
    )


def peak_of_wide(folder):
    cohort_of_wide(folder)
    before = memory.settled()
    cohort_of_wide(folder)
    return memory.peak() - before


@memory.needs_proc
def bench_fixed_width_against_gzip(record, tmp_path):
    sizes, peaks = {"full": (250_000, 2000), "narrow": (250_000, 200), "tenth": (25_000, 2000)}, {}
    for name, size in sizes.items():
        (tmp_path / name).mkdir()
        write_wide_files(tmp_path / name, 4, *size)
        code = f"from {__name__} import peak_of_wide; print(peak_of_wide('{tmp_path / name}'))"
        peaks[name] = int(python("-c", code).stdout)
    assert cohort_of_wide(tmp_path / "full").audit.rows_counted == 1_000_000
    unpack = ["gzip", "-dc", *(tmp_path / "full").glob("*.gz")]
    seconds, theirs, small = in_turns(
        lambda: cohort_of_wide(tmp_path / "full"),
        lambda: subprocess.run(unpack, stdout=subprocess.DEVNULL, check=True),
        lambda: cohort_of_wide(tmp_path / "tenth"),
    )
    record("Fixed-width files to a Cohort", seconds / theirs, "<= 1", "× gzip -dc", seconds=seconds)
    record("The same, from a tenth", seconds / small, "<= 12", "-fold")
    record(
        "Its memory, against lines a tenth as wide", peaks["full"] / peaks["narrow"], "<= 1.1", "×"
    )
