"""Text is cut only where a row ends, and a failure leaves nothing reading."""

import csv
import io
import subprocess
import sys
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcost as fc
from fastcost._reading import delimited

from ..support import child_environment


def last_row_end(text):
    """By the csv module, which has ended a row wherever it takes a further line for a new one."""
    ends = [i + 1 for i, character in enumerate(text) if character == "\n"]
    closed = [end for end in ends if [*csv.reader(io.StringIO(text[:end] + "z"))][-1] == ["z"]]
    return max(closed, default=0)


@settings(max_examples=500)
@given(st.text('a,""\n', max_size=30), st.sampled_from([2, 5, 100]))
def test_blocks_end_where_the_csv_module_ends_a_row(text, tail):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_TAIL_BYTES", tail)
        assert delimited.whole_rows(bytearray(text.encode()), ",") == last_row_end(text)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("size", range(30, 37))
def test_rows_are_counted_across_blocks(ending, size, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", size)
    monkeypatch.setattr(delimited, "_TAIL_BYTES", 4)
    rows = ["A title", "n,note", *(f'{n},5" nail' for n in range(40))]
    (tmp_path / "a.csv").write_bytes(ending.join(rows).encode())
    assert fc.Source(tmp_path / "a.csv").read()["n"].tolist() == list(range(40))
    (tmp_path / "a.csv").write_bytes(ending.join([*rows, "1,2,3"]).encode())
    with pytest.raises(fc.DataError, match="row 43 has 3 cells"):
        fc.Source(tmp_path / "a.csv").read(["n"])


def test_a_quote_that_outlasts_a_block_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 64)
    (tmp_path / "a.csv").write_text('n,note\n1,a\n2,"b\n' + "3,c\n" * 9000)
    with pytest.raises(fc.DataError, match="quote that opens on line 3"):
        fc.Source(tmp_path / "a.csv").read()


@pytest.mark.parametrize("bad", ["1,1,5,x", "1,1,x"])
def test_no_thread_outlives_a_failure(bad, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 4096)
    rows = "1,1,5\n" * 9000
    (tmp_path / "a.csv").write_text(f"id,start,cost\n{rows}{bad}\n{rows}")
    before = threading.enumerate()
    with pytest.raises(fc.DataError, match="row 9002") as held:
        fc.Cohort.from_records(tmp_path / "a.csv", {"id": [1], "time": 1, "event": 1}, horizon=1)
    assert held.traceback and set(threading.enumerate()) <= set(before)


def test_an_early_error_in_a_large_file_exits_cleanly(tmp_path):
    row = f"1,1,5,{'x' * 90}\n"
    with (tmp_path / "a.csv").open("w") as file:
        file.writelines(["time,event,cost,note\n", row * 4000, "1,1,5,6,7\n"])
        file.writelines([row * 100_000] * 20)
    run = subprocess.run(
        [sys.executable, "-m", "fastcost", "mean", tmp_path / "a.csv", "--horizon", "1"],
        env=child_environment(),
        capture_output=True,
        text=True,
    )
    (tmp_path / "a.csv").unlink()
    assert run.returncode == 2
    assert "row 4002 has 5 cells" in run.stderr and "Fatal" not in run.stderr
