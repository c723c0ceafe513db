"""Every failure is one message and exit code 2, and leaves no file behind."""

import errno
import io
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

import fastcost as fc
from fastcost._cli import cli, main

from ..support import TRIAL, child_environment, command, refusal

MEAN = ["mean", TRIAL, "--horizon", 10]
SIMULATE = ["simulate", "registry", "--n", 2000, "--seed", 0]
FULL = Path("/dev/full")
needs_a_full_disk = pytest.mark.skipif(not FULL.exists(), reason="There is no /dev/full.")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="It sets a limit on file sizes.")


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def printing_to(stream, arguments, monkeypatch):
    """The exit code of a command that runs here, with this as its standard output."""
    monkeypatch.setattr(sys, "stdout", stream)
    with pytest.raises(SystemExit) as ended:
        cli(list(map(str, arguments)))
    return ended.value.code


def started(arguments, *, most_bytes=None, unbuffered="", stderr=subprocess.PIPE, **streams):
    """A command in a process of its own, whose files may be limited in size."""
    code = "from fastcost._cli import main; main()"
    if most_bytes:
        code = f"import resource as r; r.setrlimit(r.RLIMIT_FSIZE, ({most_bytes},) * 2); {code}"
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        env=child_environment(PYTHONUNBUFFERED=unbuffered, PYTHONDONTWRITEBYTECODE="1"),
        stderr=stderr,
        text=True,
        **streams,
    )


def only_error(said):
    assert "Traceback" not in said
    assert "Exception ignored" not in said
    [error] = [line for line in said.splitlines() if "Error" in line]
    assert said.endswith(error + "\n")
    return error


def error_of(process):
    with process:
        said = process.stderr.read()
    assert process.returncode == 2, said
    return only_error(said)


def left_behind():
    return sorted(path.as_posix() for path in Path().rglob("*"))


@needs_a_full_disk
@pytest.mark.parametrize("arguments", [[*MEAN, "--plot", "p.svg"], SIMULATE, ["--help"]])
def test_a_full_standard_output(arguments):
    with FULL.open("wb") as full:
        assert "No space left" in error_of(started(arguments, stdout=full))
    assert left_behind() == []


@needs_a_full_disk
def test_a_full_standard_error():
    with FULL.open("wb") as full:
        assert started([*MEAN, "--output", "o.csv"], stderr=full).wait() == 2
    assert left_behind() == []


@needs_a_full_disk
@pytest.mark.parametrize(
    ("arguments", "full"),
    [
        ([*MEAN, "--plot", "p.svg", "--output"], "o.csv"),
        ([*MEAN, "--output", "o.csv", "--plot"], "p.svg"),
        ([*MEAN, "--plot"], "p.png"),
        (["report", TRIAL, "--horizon", 10, "--output"], "o.html"),
        ([*SIMULATE, "--output"], "o.csv"),
        ([*SIMULATE, "--output"], "o.parquet"),
    ],
)
def test_a_full_file_takes_the_other_outputs_with_it(arguments, full):
    Path(full).symlink_to(FULL)
    assert f"{full} cannot be written: No space left" in only_error(refusal(*arguments, full))
    assert left_behind() == [full]


@needs_posix
def test_a_short_write_is_not_taken_for_a_whole_one():
    arguments = ["curve", TRIAL, "--horizon", 10, "--format", "csv"]
    command(*arguments)  # The kernels are cached before files are limited.
    with Path("o.csv").open("wb") as file:
        process = started(arguments, most_bytes=1000, unbuffered="1", stdout=file)
        assert "incomplete" in error_of(process)


def test_short_writes_are_continued(monkeypatch):
    class Slow(io.BytesIO):
        def write(self, content):
            return super().write(content[:3])

    few = ["simulate", "lin2000", "--n", 5, "--seed", 0]
    stream, whole = io.TextIOWrapper(Slow(), encoding="utf-8"), command(*few).stdout_bytes
    assert printing_to(stream, few, monkeypatch) == 0
    assert stream.buffer.getvalue() == whole


@needs_posix
def test_a_closed_pipe():
    process = started(SIMULATE, stdout=subprocess.PIPE)
    assert process.stdout.readline().startswith("id,")
    process.stdout.close()
    assert "stopped before the end" in error_of(process)


def test_a_closed_standard_output(capsys, monkeypatch):
    assert printing_to(None, MEAN, monkeypatch) == 2
    assert "is closed" in capsys.readouterr().err


def test_text_that_the_encoding_cannot_hold(capsys, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="latin-1")
    assert printing_to(stream, [*MEAN, "--amount-unit", "é 新"], monkeypatch) == 2
    assert re.search(r"has no '新'.*PYTHONIOENCODING", capsys.readouterr().err)
    assert stream.buffer.getvalue() == b""
    assert printing_to(stream, [*MEAN, "--amount-unit", "é"], monkeypatch) == 0
    assert b"(\xe9)" in stream.buffer.getvalue()


def test_a_terminal_gets_the_same_numbers(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    Path("one.csv").write_text("time,event,cost,g\n1,1,1234.5,[red]x\n")
    stream = Terminal()
    assert printing_to(stream, ["mean", "one.csv", "--horizon", 1, "--by", "g"], monkeypatch) == 0
    assert re.search(r"\[red\]x +1234\.50", stream.getvalue())
    assert "─" in stream.getvalue()


def test_an_interrupted_write_leaves_the_earlier_file(monkeypatch):
    def half(_, file, **__):
        file.write(b"half")
        raise KeyboardInterrupt

    Path("data.csv").write_text("earlier")
    monkeypatch.setattr(pd.DataFrame, "to_csv", half)
    assert command(*SIMULATE, "--output", "data.csv").exit_code == 130
    assert Path("data.csv").read_text() == "earlier"
    assert os.listdir() == ["data.csv"]


@needs_posix
def test_a_new_folder_that_fails_half_way_is_removed():
    process = started([*SIMULATE, "--output", "new/data"], most_bytes=100_000)
    assert "records.csv cannot be written" in error_of(process)
    assert left_behind() == []


def test_an_old_folder_is_not_left_with_files_of_two_runs():
    Path("data/truth.csv").mkdir(parents=True)
    Path("data/subjects.csv").write_text("old")
    assert "truth.csv cannot be written" in refusal(*SIMULATE, "--output", "data")
    assert left_behind() == ["data", "data/subjects.csv", "data/truth.csv"]
    assert Path("data/subjects.csv").read_text() == "old"


def test_no_permission_is_found_before_any_work(monkeypatch):
    monkeypatch.setattr(
        os, "access", lambda *_, **__: False
    )  # An administrator may write anywhere.
    said = refusal(*MEAN, "--output", "o.csv")
    assert "no permission" in only_error(said)
    assert "Cohort" not in said


def interrupted_kernel():
    error = SystemError("returned a result with an exception set")
    error.__cause__ = KeyboardInterrupt()
    return error


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (MemoryError(), 2, "Error: There is not enough memory"),
        (PermissionError(errno.EACCES, "Permission denied", "a.nbi"), 2, "denied (a.nbi)"),
        (RuntimeError("can't start\nnew thread"), 2, "unexpectedly (RuntimeError"),
        (KeyboardInterrupt(), 130, "Interrupted."),
        (interrupted_kernel(), 130, "Interrupted."),
    ],
)
def test_a_failure_in_computing(error, code, words, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(fc, "mean_cost", fail)
    run = command(*MEAN, "--output", "o.csv")
    assert (run.exit_code, left_behind()) == (code, [])
    assert words in run.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("error", "kept"),
    [
        (MemoryError("Smith"), "There is not enough memory"),
        (OSError(errno.EACCES, os.strerror(errno.EACCES), "Smith"), os.strerror(errno.EACCES)),
        (OSError(errno.EIO, "Bad cell Smith"), "The system refused a step"),
        (KeyError("Smith"), "failed unexpectedly (KeyError: […])"),
    ],
)
def test_min_cell_keeps_our_words_about_another_librarys_failure(error, kept, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(fc.Cohort, "from_records", fail)
    said = refusal("report", *MEAN[1:], "--min-cell", 11)
    assert kept in said
    assert "Smith" not in said


def test_no_thread_outlives_a_failure():
    records = pd.read_csv(TRIAL)
    records.drop_duplicates("id").to_csv("subjects.csv", index=False)
    records.assign(stop=-1).to_csv("records.csv", index=False)
    before = set(threading.enumerate())
    said = refusal("mean", "records.csv", "--subjects", "subjects.csv", "--horizon", 10)
    assert "negative" in only_error(said)
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([*MEAN, "--threads", 65537], "from 1 to 65,536"),
        ([*MEAN, "--output", "o.xlsx"], "cannot write a .xlsx"),
        ([*MEAN, "--output", "o.XLSX", "--format", "csv"], "cannot write a .xlsx"),
        ([*MEAN, "--output", "o.csv.gz"], "cannot write a .gz"),
        ([*MEAN, "--output", "o.tsv"], "cannot write a .tsv"),
        ([*MEAN, "--output", "o" * 300], "cannot be written"),
        ([*MEAN, "--output", ""], "cannot be written"),
        (["report", TRIAL, "--horizon", 10, "--output", "o.pdf"], "in .html"),
        ([*SIMULATE, "--output", "o.dta"], "cannot write a .dta"),
    ],
)
def test_what_cannot_be_honoured_is_refused(arguments, words):
    assert words in only_error(refusal(*arguments))
    assert left_behind() == []


@pytest.mark.parametrize(
    ("name", "format", "warns"),
    [
        ("result.txt", [], False),
        ("result", [], False),
        ("x.dat", ["--format", "csv"], False),
        ("x.csv", ["--format", "csv"], False),
        ("x.json", ["--format", "csv"], True),
        ("x.csv", ["--format", "table"], True),
    ],
)
def test_other_endings_hold_what_standard_output_would(name, format, warns):
    run = command(*MEAN, *format, "--output", name)
    assert Path(name).read_text(encoding="utf-8") == command(*MEAN, *format).stdout
    assert ("Warning: --format" in run.stderr) == warns


@pytest.mark.parametrize(
    "arguments", [MEAN, ["report", *MEAN[1:]], [*SIMULATE[:3], 20, "--seed=0"]]
)
def test_a_dash_is_standard_output(arguments):
    run = command(*arguments, "--output", "-")
    assert run.exit_code == 0
    assert run.stdout == command(*arguments).stdout != ""
    assert not left_behind()


def test_a_saved_cohort_does_not_go_to_standard_output():
    assert "cannot go to standard output" in refusal("build", *MEAN[1:], "--output", "-")
    assert not left_behind()


@pytest.mark.parametrize("arguments", [SIMULATE, ["build", *MEAN[1:]]])
def test_an_empty_output_is_not_the_working_directory(arguments):
    assert "--output is empty" in refusal(*arguments, "--output", "")
    assert not left_behind()


def test_files_take_their_places_together_or_not_at_all(tmp_path, monkeypatch):
    def failing(draft, target, replace=os.replace):
        if str(target).endswith(".csv"):
            raise PermissionError(13, os.strerror(13))
        replace(draft, target)

    (tmp_path / "o.svg").write_text("earlier")
    monkeypatch.setattr(os, "replace", failing)
    for plot in ("o.svg", "new.svg"):
        outputs = ["--plot", tmp_path / plot, "--output", tmp_path / "o.csv"]
        assert "o.csv cannot be written" in refusal("mean", TRIAL, "--horizon", 10, *outputs)
        assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"o.svg": "earlier"}


def test_a_glob_reaches_us_whole_on_windows(monkeypatch):
    given = {}
    monkeypatch.setattr("fastcost._cli.cli", given.update)
    main()
    assert given["windows_expand_args"] is False
