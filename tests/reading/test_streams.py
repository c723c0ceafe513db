"""Queries and streams give a table's result, in batches, or the reason why they cannot."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

import fastcost as fc
from fastcost._reading import libraries
from fastcost._reading.source import open_table

from .samples import CLAIMS, SUBJECTS, load

PEOPLE = {"id": [1, 2], "time": 5, "event": 1}


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


class Foreign:
    """Another library's stream, which has nothing but the protocol."""

    def __init__(self, frame):
        self.reader = arrow(frame).to_reader(7)

    def __arrow_c_stream__(self, requested_schema=None):
        return self.reader.__arrow_c_stream__(requested_schema)


SOURCES = {
    "relation": lambda f: duckdb.from_arrow(arrow(f)),
    "lazy frame": lambda f: pl.from_pandas(f).lazy(),
    "dataset": lambda f: pyarrow.dataset.dataset(arrow(f).to_batches(7)),
    "scanner": lambda f: pyarrow.dataset.dataset(arrow(f)).scanner(),
    "reader": lambda f: arrow(f).to_reader(7),
    "foreign": Foreign,
}


def costs(records):
    return fc.Cohort.from_records(records, PEOPLE, horizon=5).subjects["total_cost"].tolist()


@pytest.mark.parametrize("kind", SOURCES)
def test_streams_give_the_result_of_tables(kind, monkeypatch):
    monkeypatch.setattr(libraries, "_FEWEST_ROWS", 50)
    make = SOURCES[kind]
    assert load(make(CLAIMS), make(SUBJECTS)) == load(CLAIMS, SUBJECTS)


@pytest.mark.parametrize("kind", SOURCES)
def test_only_rows_that_are_wholly_empty_are_left_out(kind):
    rows = pd.DataFrame({"id": [1, None, 2], "start": [1, None, 1], "cost": [5, None, 7]})
    make = SOURCES[kind]
    assert costs(make(rows.assign(note=["a", None, "c"]))) == [5, 7]
    with pytest.raises(fc.DataError, match=r"row 1.*missing id"):
        costs(make(rows.assign(note="a")))
    read = fc.Source(make(rows.assign(note="a"))).read(["cost"])
    np.testing.assert_array_equal(read["cost"], [5, np.nan, 7])


def test_a_filtered_dataset_of_files(tmp_path):
    pd.DataFrame({"id": [1, 2, 2], "start": 1, "cost": [5, 7, -1]}).to_parquet(tmp_path / "a")
    dataset = pyarrow.dataset.dataset(tmp_path).filter(pyarrow.dataset.field("cost") > 0)
    assert costs(dataset) == costs(dataset) == [5, 7]


def test_relations_of_one_connection_take_turns():
    connection = duckdb.connect()
    each = connection.sql("select 1 + i % 2 as id, 1 as start, 1.5 as cost from range(400000) t(i)")
    assert costs([each, each.filter("id = 2")]) == [300_000, 600_000]


def test_columns_that_are_not_needed_are_not_computed():
    query = (
        "select i as ID, 1 as start, 5 as cost, error('no' || i) as \"a.b\" from range(1, 3) t(i)"
    )
    assert costs(duckdb.sql(query)) == [5, 5]
    frame = pl.LazyFrame({"id": [1, 2], "start": 1, "cost": 5, "note": "x"})
    assert costs(frame.with_columns(pl.col("note").cast(int))) == [5, 5]


def test_batches_are_taken_as_they_are_needed(monkeypatch):
    monkeypatch.setattr(libraries, "_FEWEST_ROWS", 4)
    part = pa.record_batch({"id": [1, 2]})
    parts = iter([part] * 10)
    table = open_table(pa.RecordBatchReader.from_batches(part.schema, parts), ["id"], "it")
    assert len(next(table.batches(["id"]))) == 4
    assert len(list(parts)) == 8


@pytest.mark.parametrize("kind", ["reader", "foreign"])
def test_a_stream_is_read_once(kind):
    stream = SOURCES[kind](pd.DataFrame({"id": [1, 2], "start": 1, "cost": 5}))
    with pytest.raises(fc.DataError, match="Its columns are 'id', 'start', 'cost'"):
        fc.Source(stream).read(["absent"])  # A look at its columns takes no rows.
    assert costs(stream) == [5, 5]
    with pytest.raises(fc.DataError, match="can be read only once"):
        costs(stream)


def test_the_rest_of_a_stream_is_not_taken_for_the_whole(monkeypatch):
    monkeypatch.setattr(libraries, "_FEWEST_ROWS", 1)
    stream = pa.table({"id": [1] * 50, "start": [-1] + [1] * 49, "cost": [5] * 50}).to_reader(1)
    with pytest.raises(fc.DataError, match="negative"):
        costs(stream)
    with pytest.raises(fc.DataError, match="has been read before"):
        costs(stream)


def test_a_failure_midway_gives_the_reason():
    part = pa.record_batch({"id": [1], "start": [1], "cost": [5]})

    def parts():
        yield part
        raise ConnectionError("the server went away")

    late = (
        "select 1 id, 1 as start, if(i < 2500000, 5, error('too dear')) as cost "
        "from range(2600000) t(i)"
    )
    text = pl.LazyFrame({"id": [1], "start": 1, "cost": "x"})
    for source, reason in [
        (pa.RecordBatchReader.from_batches(part.schema, parts()), "the server went away"),
        (duckdb.sql(late), "too dear"),
        (text.with_columns(pl.col("cost").cast(int)), "conversion from"),
        (text.select("absent"), "absent"),
    ]:
        with pytest.raises(fc.DataError, match=f"(?s)given as the records failed: .*{reason}"):
            costs(source)


def test_a_bad_cell_leaves_the_connection_free():
    connection = duckdb.connect()
    rows = connection.sql("select 1 as id, i - 1 as start, 5 as cost from range(3000000) t(i)")
    with pytest.raises(fc.DataError, match="negative") as held:
        costs(rows)
    assert held.traceback and costs(rows.filter("start = 1")) == [5, 0]


@pytest.mark.parametrize("data", [5, pa.chunked_array([[1]]), pd.Series([1])])
def test_what_is_no_table(data):
    with pytest.raises(fc.DataError, match="the records"):
        costs(data)
