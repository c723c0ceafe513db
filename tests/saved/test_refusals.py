"""Files that are cut, damaged, newer or impossible, and saves that fail."""

import errno
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pytest

import fastcost as fc
from fastcost._saved import cohorts, container, histories, replacing

from ..support import child_environment, uncensored
from .samples import of_claims, of_designs, of_late_entry

posix = pytest.mark.skipif(os.name != "posix", reason="modes, signals and limits are POSIX's")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.fastcost"


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    """The table of a file with one of everything."""
    path = tmp_path_factory.mktemp("saved") / "a"
    of_claims().save(path)
    return pa.ipc.open_file(path).read_all()


def refusal_of(path):
    with pytest.raises(fc.DataError) as refused:
        fc.Cohort.load(path)
    return str(refused.value)


@pytest.fixture
def content(path, monkeypatch):
    monkeypatch.setattr(histories, "BATCH_ITEMS", 2)
    rows = {"id": [1, 2], "time": [3, 3], "event": [1, 0], "start": [1, 2], "cost": [5, 6]}
    fc.Cohort.from_records(rows, horizon=3, covariates=[]).save(path)
    fc.set_threads(1)
    return path.read_bytes()


def test_no_byte_can_change_unnoticed(path, content):
    with path.open("r+b", buffering=0) as file:
        for place, byte in enumerate(content):
            file.seek(place)
            file.write(bytes([byte ^ 1 << place % 8]))
            assert "damaged" in refusal_of(path)
            file.seek(place)
            file.write(bytes([byte]))
    assert len(fc.Cohort.load(path)) == 2


def test_a_cut_file_is_told_from_one_with_bytes_lost(path, content):
    for size in [*range(20), *range(20, len(content), 97), len(content) - 1]:
        path.write_bytes(content[:size])
        assert "is cut short" in refusal_of(path)
    for changed in (content[:99] + content[107:], content + content):
        path.write_bytes(changed)
        assert "bytes were lost or added" in refusal_of(path)


def test_a_newer_format_asks_for_an_upgrade(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(container, "VERSION", 99)
        uncensored([1]).save(path)
    assert "newer fastcost, in format 99" in refusal_of(path)


def test_other_files_are_named_for_what_they_are(path, rich):
    assert "No such file" in refusal_of(path)
    assert "is a folder" in refusal_of(path.parent)
    path.write_text("id,time\n1,2\n")
    assert "is not a saved Cohort" in refusal_of(path)
    pyarrow.feather.write_feather(pa.table({"a": [1]}), path)
    assert "is not a saved Cohort" in refusal_of(path)
    pyarrow.feather.write_feather(rich, path)
    assert "another program has rewritten it" in refusal_of(path)


def reseal(path, table, cohort=None):
    """With right checksums, whatever it holds."""
    [batch] = table.combine_chunks().to_batches()
    text = json.dumps(cohort or description(table))
    with path.open("wb") as file:
        container.write(file, batch[:0], text, [batch], 1)


def description(table):
    return json.loads(table.schema.metadata[container.COHORT_KEY])


def with_first(table, name, change):
    """The first subject's value is changed."""
    values = table[name].to_pylist()
    values[0] = change(values[0]) if callable(change) else change
    column = pa.array(values, table[name].type)
    return table.set_column(table.schema.get_field_index(name), name, column)


def knot(place, **changes):
    def change(knots):
        knots[place] |= changes
        return knots

    return change


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("followup", 1e9, "outside the horizon"),
        ("followup", np.nan, "not all finite"),
        ("died", None, "deaths have gaps"),
        ("id", "Z", "ids do not rise"),
        ("total_cost", 0.5, "not where its history ends"),
        ("history", lambda knots: knots[::-1], "runs backwards"),
        ("history", lambda knots: knots[1:], "knots are miscounted"),
        ("history", knot(0, ramp=True), "ramps from nowhere"),
        ("history", knot(0, level=np.inf), "not finite"),
        ("history", knot(0, level=None), "missing values"),
        ("category:stays", knot(-1, time=9999), "outside its subject's follow-up"),
        ("weight", -1, "a weight is negative"),
        ("group", 2, "do not match their labels"),
        ("group", None, "in no group"),
        ("term:Intercept", 2, "no intercept"),
        ("term:age", np.inf, "terms are not all finite"),
        ("subject:mixed", '{"pickle": ""}', "unknown key"),
        ("subject:rare", '{"decimal": "x"}', "a value is malformed"),
    ],
)
def test_impossible_values_are_refused(path, rich, name, change, cause):
    reseal(path, with_first(rich, name, change))
    said = refusal_of(path)
    assert "matches its checksums" in said and cause in said


@pytest.mark.parametrize(
    ("keys", "value", "cause"),
    [
        (["settings", "horizon"], -1, "horizon"),
        (["settings", "ties"], "hcost", "both weights and hcost"),
        (["batches", 0], 2**50, "counts more than it holds"),
        (["batches", 0], 3, "subjects are miscounted"),
        (["histories", 0, "knots", 0], 2**50, "counts more than it holds"),
        (["histories", 0, "ramps"], False, "has a ramp"),
        (["histories", 0, "field"], "weight", "a history has another type"),
        (["categories", 0, "name"], "drugs", "a name twice"),
        (["audit", "counted", "rows"], -1, "not a count"),
        (["steps", 0, "kind"], "run", "is none of"),
        (["columns", 0, "form", "kind"], "categories", "has no levels"),
        (["design", "weights", "field"], "gone", "columns is missing"),
    ],
)
def test_an_impossible_description_is_refused(path, rich, keys, value, cause):
    cohort = part = description(rich)
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    reseal(path, rich, cohort)
    assert cause in refusal_of(path)


@pytest.mark.parametrize(
    ("sample", "name", "value", "cause"),
    [
        (of_designs, "dropout_followup", 0.5, "another follow-up"),
        (of_designs, "dropout:age", np.inf, "not all finite"),
        (of_designs, "recent", [1.0] * 9, "do not fit follow-up"),
        (of_designs, "started", -1.0, "outside follow-up"),
        (of_late_entry, "observed_from", [1e6], "out of order"),
        (of_late_entry, "observed_to", [], "miscounted"),
    ],
)
def test_an_impossible_design_is_refused(path, sample, name, value, cause):
    sample().save(path)
    table = pa.ipc.open_file(pa.BufferReader(path.read_bytes())).read_all()
    reseal(path, with_first(table, name, lambda _: value))
    assert cause in refusal_of(path)


def test_offsets_outside_the_knots_are_refused(path, rich):
    lists = rich["history"].combine_chunks()
    reseal(path, rich)
    assert len(fc.Cohort.load(path)) == len(rich)
    offsets = np.array(lists.offsets)
    buffers = [None, pa.py_buffer(offsets)]
    wrong = pa.Array.from_buffers(lists.type, len(lists), buffers, children=[lists.values])
    table = rich.set_column(rich.schema.get_field_index("history"), "history", wrong)
    offsets[1] = 2**30
    reseal(path, table)
    assert "matches its checksums" in refusal_of(path)


def test_a_formula_or_condition_is_only_a_label(path, rich):
    cohort = description(rich)
    cohort["design"]["balance"]["formula"] = cohort["steps"][0]["label"] = "I(1 / nothing("
    reseal(path, rich, cohort)
    assert "1 / nothing(" in repr(fc.Cohort.load(path).where("age > 62").balance)


@pytest.fixture(params=["nameless", "named", "copied"])
def any_system(request, monkeypatch):
    def no_links(*_, **__):
        raise PermissionError

    if request.param == "named":
        monkeypatch.setattr(replacing, "_nameless", lambda folder: None)
    if request.param == "copied":
        monkeypatch.setattr(os, "link", no_links)


@posix
def test_only_the_owner_can_read_it_from_the_start(path, any_system, monkeypatch):
    path.write_text("old")
    path.chmod(0o666)
    modes, write = [], container.write

    def watched(file, *rest):
        modes.append(os.fstat(file.fileno()).st_mode)
        write(file, *rest)

    monkeypatch.setattr(cohorts, "write", watched)
    link = path.with_name("link")
    link.symlink_to(path)
    uncensored([1, 2]).save(link)
    assert [mode & 0o777 for mode in (*modes, path.stat().st_mode)] == [0o600, 0o600]
    assert len(fc.Cohort.load(path)) == 2 and set(path.parent.iterdir()) == {path, link}


@posix
@pytest.mark.parametrize("room", [10, 3000, -10])
def test_a_disk_without_room_leaves_the_old_file_and_no_draft(path, any_system, room):
    import resource

    cohort = uncensored(np.arange(2000))
    cohort.save(path)
    room %= path.stat().st_size
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(fc.DataError, match=os.strerror(errno.EFBIG)):
            cohort.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(path.parent.iterdir()) == [path] and path.read_text() == "old"


KILLED = """
import os, signal, sys
import fastcost as fc
from fastcost._saved import container

def die(sink):
    sink.file.flush()
    os.kill(os.getpid(), signal.SIGKILL)

container._Sink.end_part = die
fc.Cohort.from_totals([1], [1], [1], horizon=1).save(sys.argv[1])
"""


@posix
def test_a_killed_process_leaves_the_old_file(path):
    path.write_text("old")
    run = subprocess.run([sys.executable, "-c", KILLED, path], env=child_environment(), timeout=400)
    assert run.returncode == -signal.SIGKILL and path.read_text() == "old"
    if nameless := replacing._nameless(path.parent):
        nameless.close()
        assert list(path.parent.iterdir()) == [path]


def test_places_that_cannot_take_a_file(path):
    for place, message in ((path.parent, "is a folder"), (path / "a", "cannot be written")):
        with pytest.raises(fc.DataError, match=message):
            uncensored([1]).save(place)
