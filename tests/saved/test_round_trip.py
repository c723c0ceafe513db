"""A saved and loaded Cohort is the same Cohort, in this release and in every later one."""

import json
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcost as fc
from fastcost._data.trail import Remark
from fastcost._saved import cohorts, container, histories
from fastcost.kernels import records

from ..strategies import any_data
from ..support import ROOT, quietly, uncensored
from .samples import COLUMNS, FORMAT_1, SAMPLES, assert_same, of_claims, summary

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "study.fastcost"


def again(cohort, path, batch=histories.BATCH_ITEMS):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(histories, "BATCH_ITEMS", batch)
        cohort.save(path)
    loaded = quietly(lambda: fc.Cohort.load(path))
    assert_same(cohort, loaded)
    return loaded


@settings(max_examples=40)
@given(any_data, st.sampled_from([1, 7, 1000]), st.sampled_from([0, 0.05]), st.floats(0.3, 1))
def test_any_histories_come_back_to_the_bit(path, data, batch, discount, share):
    subjects = {"id": range(data.n), "time": data.raw_time, "event": data.event}
    rows = pd.DataFrame(data.records, columns=["id", "start", "stop", "cost"])
    cohort = fc.Cohort.from_records(
        rows.assign(kind=rows.index % 3),
        subjects,
        horizon=data.horizon,
        category="kind",
        inclusive=data.inclusive,
        unit="year",
        discount=discount,
    )
    again(cohort, path, batch)
    view = cohort.where("id != 1").until(share * data.horizon).only(*cohort.categories[-2:])
    again(view, path, batch)


@pytest.mark.parametrize("name", SAMPLES)
def test_every_field_and_result_comes_back(path, name):
    cohort = SAMPLES[name]()
    loaded = again(cohort, path, batch=50)
    assert repr(summary(loaded)) == repr(summary(cohort))
    assert repr((loaded, loaded.audit)) == repr((cohort, cohort.audit))


@pytest.mark.parametrize("view", [lambda c: c, lambda c: c.where("x2 > -1")])
def test_a_balanced_bootstrap_has_the_same_bits(path, view):
    cohort = fc.simulate.registry(500, claims=2, covariates=2, rng=0).cohort()
    cohort = view(cohort.balanced("group", "x1 * x2"))
    options = {"by": "group", "interval": "bootstrap-percentile", "n_resamples": 50, "rng": 0}
    one, other = (fc.mean_cost(own, **options) for own in (cohort, again(cohort, path)))
    assert one.to_frame().equals(other.to_frame())


@pytest.mark.parametrize(
    "name", ["flag", "dates", "zoned", "lengths", "bands", "quarters", "single"]
)
def test_the_labels_of_balanced_groups_keep_their_type(path, name):
    levels = COLUMNS[name].dropna().drop_duplicates()
    cohort = uncensored(np.ones(8), g=levels.take([0, 1] * 4), x=np.arange(8)).balanced("g", "x")
    assert repr(again(cohort, path).balance) == repr(cohort.balance)


def test_marks_of_missing_text_and_unusable_columns_are_kept(path, tmp_path):
    (tmp_path / "a.csv").write_text(
        "id,time,event,start,cost,arm,dose\n1,5,1,1,9,NA,1\n1,5,1,2,9,NA,2\n2,5,1,1,9,a,1\n"
    )
    loaded = again(fc.Cohort.from_records(tmp_path / "a.csv", horizon=5), path)
    for name, message in (("arm", "'NA'"), ("dose", "dose")):
        with pytest.raises(fc.DataError, match=message):
            fc.mean_cost(loaded, by=name)
    assert "dose" in loaded._data.subjects.unusable


def test_any_name_and_any_text_will_do(path):
    names = ["followup", "history", "a\0b", "a\\x00b", "", "crc32:00000000"]
    odd = pd.Series(["\udcff", "a"], dtype=object)
    cohort = uncensored([1, 2], followup=[3, 4])
    again(cohort.assign(**{name: lambda s: odd.set_axis(s.index) for name in names}), path)


def test_a_cohort_without_any_cost_and_times_past_two_bytes(path):
    for start in (70_001, 70_000):
        rows = {"id": [1], "time": [70_000], "event": [1], "start": [start], "cost": [5]}
        again(fc.Cohort.from_records(rows, horizon=99_999), path)


def test_objects_without_a_form_are_refused_and_never_pickled(tmp_path):
    with pytest.raises(fc.DataError, match="Column 'x' holds objects of the type object"):
        uncensored([1, 2], x=[object(), 1]).save(tmp_path / "a")
    assert not list(tmp_path.iterdir())


def test_every_line_of_the_audit_has_a_lasting_name():
    assert set(cohorts.REMARKS.values()) == set(Remark)
    assert sorted(cohorts.LINES.values()) == list(range(records.LINES))
    manual = (ROOT / "docs" / "saved.md").read_text(encoding="utf-8")
    assert all(f"`{name}`" in manual for name in [*cohorts.LINES, *cohorts.REMARKS])


def test_a_later_write_to_the_file_leaves_the_cohort_alone(path):
    cohort = of_claims()
    loaded = again(cohort, path)
    with path.open("r+b") as file:
        file.write(bytes(path.stat().st_size))
    assert_same(cohort, loaded)


def test_the_same_cohort_gives_the_same_bytes(path):
    contents = [again(SAMPLES["intervals"](), path) and path.read_bytes() for _ in range(2)]
    assert contents[0] == contents[1]


def test_other_readers_open_it(path):
    cohort = again(of_claims(), path, batch=100)
    table = pa.ipc.open_file(path).read_all()
    table.validate(full=True)
    for rows in (table.to_pylist(), polars.read_ipc(path).to_dicts()):
        ends = [row["history"][-1]["level"] if row["history"] else 0 for row in rows]
        assert ends == cohort.subjects["total_cost"].tolist()
        assert all(
            row["subject:ordered"] == ["lo", None, "hi"][int(row["id"][1:]) % 3] for row in rows
        )


def test_the_checksums_are_as_the_manual_says(path):
    again(of_claims(), path, batch=100)
    content, metadata = path.read_bytes(), pa.ipc.open_file(path).metadata
    for part in json.loads(metadata[b"fastcost.parts"]):
        size, checksum = (int(half, 16) for half in part.split(":"))
        assert zlib.crc32(content[:size]) == checksum
        content = content[size:]
    assert len(content) == int.from_bytes(content[-10:-6], "little") + 10
    stated = metadata[b"fastcost.checksum"]
    assert zlib.crc32(content.replace(stated, b"crc32:00000000")) == int(stated[6:], 16)


@pytest.mark.parametrize(
    ("version", "name"),
    [*((1, name) for name in FORMAT_1), *((container.VERSION, name) for name in SAMPLES)],
)
def test_the_files_of_every_format_still_give_their_results(version, name):
    stored = HERE / f"format-{version}" / name
    cohort = fc.Cohort.load(stored.with_suffix(".fastcost"))
    found = summary(cohort)
    for part, expected in json.loads(stored.with_suffix(".json").read_text()).items():
        np.testing.assert_allclose(found[part], expected, rtol=1e-9, err_msg=part)
    if name == "claims":
        rows = [int(id[1:]) % 3 for id in cohort.subjects["id"]]
        for column, values in COLUMNS.items():
            assert_same(values.take(rows).reset_index(drop=True), cohort.subjects[column])
