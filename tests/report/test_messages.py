"""Standard error under --min-cell."""

import errno
import os
import re
import warnings
from unittest.mock import Mock

import pandas as pd
import pytest

from fastcost._errors import DataError, warn
from fastcost._report import sections
from fastcost._runtime import progress

from ..support import command, refusal
from .custodian import HORIZON, patients, records, release, totals

MASKED = ("--min-cell", 11)


@pytest.fixture(autouse=True)
def short_paths(tmp_path, monkeypatch):
    """Files get names without digits, so that any digit in a message is from elsewhere."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def here(tmp_path):
    return tmp_path.relative_to(tmp_path)


def test_unknown_ids_and_the_audit_stay_off_standard_error(here):
    flags = records(here, patients(30, 3, 30), ("4242", 5, 8765.43))
    assert re.search("8,765.43.*4242", release(*flags, min_cell=1).stderr)
    said = release(*flags).stderr
    assert "have ids that are not in the subjects table" in said
    assert "run without --min-cell" in said
    assert re.findall(r"\d+", said) == ["63", str(HORIZON)]


@pytest.mark.parametrize(
    ("column", "cell", "useful"),
    [
        ("cost", "Jane Roe, HIV", "column 'cost': the value […] is not a number"),
        ("cost", "yes", "the value […] is not a number"),
        ("time", -437, "In a.csv, row […], column 'time': the value […] is negative"),
        ("event", "Jane", "--event-value"),
        ("group", None, "Column 'group' is missing for"),
    ],
)
def test_a_bad_cell_is_placed_but_not_shown(here, column, cell, useful):
    table = patients(30, 30, 30).astype(object).assign(id=range(7001, 7091))
    table.loc[42, column] = cell
    flags = ["report", *totals(here, table), "--by", "group"]
    assert re.search("44|42|7043", refusal(*flags))
    message = refusal(*flags, *MASKED)
    assert useful in message
    assert not re.search(r"Jane|HIV|'yes'|\d\d", message.split("Error:")[1])


def test_a_file_without_a_header_does_not_show_its_first_patient(here):
    pd.DataFrame([["Roe", 437, 1, 8765.43]] * 30).to_csv("a.csv", index=False, header=False)
    assert "Roe" not in refusal("report", "a.csv", "--horizon", HORIZON)
    pd.DataFrame([["Roe", "Springfield", 1, 87]] * 30).to_csv("a.csv", index=False, header=False)
    message = refusal("report", "a.csv", "--horizon", HORIZON, *MASKED)
    assert re.search("no column '[a-z]+' in a.csv", message)
    assert not re.search(r"Roe|\d", message)


def test_a_message_that_holds_no_data_is_whole(here):
    flags = ["report", "absent.csv", "--horizon", 5]
    assert refusal(*flags, *MASKED) == refusal(*flags)
    flags = ["report", *totals(here, patients(30, 30, 30)), "--per", "year"]
    assert refusal(*flags, *MASKED).splitlines()[-1] == refusal(*flags).splitlines()[-1]


@pytest.mark.parametrize("kind", [DataError, KeyError, OSError])
def test_messages_of_tomorrow_and_of_other_libraries_fail_closed(here, monkeypatch, kind):
    def trouble(*arguments, **keywords):
        warn("{name} died on day {day}.", name="Roe", day=437)
        warnings.warn("overflow in 8765.43 for Roe", RuntimeWarning, stacklevel=1)
        return quantile(*arguments, **keywords)

    def failure(*arguments, **keywords):
        if kind is DataError:
            raise DataError("{name}, {some} of {all}", name="Roe", some=3, all=40)
        raise kind("Roe, 3 of 40")

    flags, quantile = totals(here, patients(30, 30, 30)), sections.quantile
    monkeypatch.setattr(sections, "quantile", trouble)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        said = release(*flags).stderr
    monkeypatch.setattr(sections, "quantile", failure)
    said += refusal("report", *flags, *MASKED)
    assert "Warning: […] died on day […]. (To see" in said
    assert "Warning: […] (To see" in said
    assert not re.search(r"Roe|437|8765|\b3\b|40", said)


def refusal_after(error, monkeypatch, *flags):
    monkeypatch.setattr(sections, "quantile", Mock(side_effect=error))
    return refusal("report", *flags, *MASKED).split("Error:", 1)[1]


def test_the_systems_own_words_and_a_typed_path_are_kept(here, monkeypatch):
    flags, denied = totals(here, patients(30, 30, 30)), os.strerror(errno.EACCES)

    def said(*arguments):
        return refusal_after(OSError(errno.EACCES, *arguments), monkeypatch, *flags)

    assert f"{denied} (a.csv)" in said(denied, "a.csv")
    assert f"{denied} ([…])" in said(denied, "Roe.csv")
    assert "[…] (a.csv)" in said("Roe is private", "a.csv")


def test_a_lack_of_memory_is_named_without_the_size(here, monkeypatch):
    error = MemoryError("Unable to allocate an array with shape (437,)")
    said = refusal_after(error, monkeypatch, *totals(here, patients(30, 30, 30)))
    assert "not enough memory" in said
    assert "437" not in said


def test_a_typed_name_is_kept_but_not_a_count_that_equals_a_typed_number(here, monkeypatch):
    totals(here, patients(30, 30, 30).assign(sex="F"))
    fields = {"path": "a.csv", "column": "sex", "count": HORIZON, "cell": "sextuplet"}
    error = DataError("In {path}, {column!r} has {count} of {cell!r}.", **fields)
    flags = ["?.csv", "--horizon", HORIZON, "--beyond-horizon", "keep", "--by", "group,sex"]
    assert "In a.csv, 'sex' has […] of […]." in refusal_after(error, monkeypatch, *flags)


def test_a_cohort_of_few_is_not_counted(here):
    said = refusal("report", *totals(here, patients(2, 0, 5)), *MASKED)
    assert "fewer than 11 subjects" in said
    assert "7" not in said


def test_no_bar_counts_the_claims_on_a_terminal(here, monkeypatch):
    dates = {"entry": "2010-01-01", "death": None}
    pd.DataFrame({"id": range(20), **dates}).to_csv("s.csv", index=False)
    pd.DataFrame({"id": range(20), "start": "2010-01-05", "cost": 1}).to_csv("c.csv", index=False)
    flags = ["c.csv", "--subjects=s.csv", "--entry=entry", "--death=death", "--end=2011-01-01"]
    monkeypatch.setattr("click.testing._NamedTextIOWrapper.isatty", lambda self: True)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    assert "Claims" in release(*flags, "--horizon=30", min_cell=1).stderr
    assert "Claims" not in release(*flags, "--horizon=30").stderr


def test_other_commands_mask_nothing(here):
    assert "7 complete" in command("mean", *totals(here, patients(2, 0, 5))).stderr


def test_the_flag_at_fault_is_named(here):
    flags = totals(here, patients(30, 30, 30))
    assert "q=[…] cannot be used" in refusal("report", *flags, "--q", 3, *MASKED)
