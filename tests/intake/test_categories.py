"""Categories of cost, from named sources or from a column."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastcost as fc
from fastcost._cohort.cohort import data_of
from fastcost._intake import intake

from ..small_study import changed, write_study

PEOPLE = {"id": [1, 2, 3], "died": ["", "", "2019-01-01"]}
CLAIMS = pd.DataFrame(
    {
        "id": [1, 1, 2, 2, 3, 1],
        "claim": range(6),
        "day": ["2020-01-05"] * 5 + ["2023-01-01"],
        "paid": [1.0, 2, 4, 8, 16, 32],
        "kind": ["stay", "drug", "drug", "visit", "stay", "late"],
    }
)


def claims(table=CLAIMS, **options):
    return fc.Claims(table, start="day", cost="paid", **options)


def built(sources):
    dates = {"entry": "2020-01-01", "death": "died", "end": "2021-12-31", "invalid": "drop"}
    return fc.Cohort.from_claims(sources, PEOPLE, horizon="1y", id="id", **dates)


def totals(cohort):
    return {name: cohort.only(name).subjects["total_cost"].tolist() for name in cohort.categories}


BY_KIND = {"drug": [2, 4], "late": [0, 0], "stay": [1, 0], "visit": [0, 8]}


@pytest.mark.parametrize(
    "table",
    [
        CLAIMS,
        CLAIMS.astype({"kind": pd.CategoricalDtype(["unused", *BY_KIND])}),
        CLAIMS.assign(kind=" " + CLAIMS["kind"]),
        pa.Table.from_pandas(CLAIMS).to_reader(2),
        dd.from_pandas(CLAIMS, npartitions=3),
    ],
    ids=["text", "categorical", "padded", "stream", "dask"],
)
def test_a_column_gives_sorted_categories(table):
    cohort = built(claims(table, category="kind"))
    assert list(totals(cohort).items()) == list(BY_KIND.items())
    assert cohort.audit == built(claims()).audit
    assert "of 'drug', 'late', 'stay', 'visit'" in repr(cohort)


def test_named_sources_keep_their_order_and_may_be_lists_empty_or_with_a_column():
    sources = {
        "z": [claims(CLAIMS[:1]), claims(dd.from_pandas(CLAIMS[2:3], npartitions=1))],
        "none": claims(CLAIMS[:0]),
        "several": claims(CLAIMS.iloc[[1, 3]], category="kind", claim_id="claim"),
    }
    expected = {"z": [1, 4], "none": [0, 0], "drug": [2, 0], "visit": [0, 8]}
    assert list(totals(built(sources)).items()) == list(expected.items())


def test_a_cohort_without_categories_or_with_one_keeps_nothing_more():
    assert built(claims()).categories == ()
    data = data_of(built({"all": claims()}))
    assert data.categories["all"] is data.costs.histories


def test_the_whole_is_the_same_with_categories_and_through_folding(monkeypatch):
    study = fc.simulate.registry(5000, claims=3, spans=0.2, dates=True, rng=0)
    table = study.records.assign(kind=np.arange(len(study.records)) % 64 + 1.0)

    def cohort(table, **category):
        source = fc.Claims(table, start="start", stop="stop", cost="cost", **category)
        dates = {"entry": "entry", "death": "death", "end": "end"}
        return fc.Cohort.from_claims(source, study.subjects, horizon="5y", id="id", **dates)

    plain, parted = cohort(table), cohort(table, category="kind")
    assert parted.categories == tuple(map(str, range(1, 65)))
    for one, other in zip(*(data_of(c).costs.histories for c in (plain, parted)), strict=True):
        np.testing.assert_array_equal(one, other)
    monkeypatch.setattr(intake, "FOLD_AT", 1000)
    folded = cohort(pa.Table.from_pandas(table).to_reader(4000), category="kind")
    expected = cohort(table.query("kind in (7, 64)")).subjects["total_cost"]
    np.testing.assert_allclose(folded.only(7, 64.0).subjects["total_cost"], expected, rtol=1e-13)


def test_a_claim_is_counted_once_and_in_one_category():
    twice = pd.concat([CLAIMS, CLAIMS[::-1]])
    options = {"category": "kind", "claim_id": "claim"}
    assert totals(built(claims(pa.Table.from_pandas(twice).to_reader(4), **options))) == BY_KIND
    twice.iloc[-1, -1] = "drug"
    with pytest.raises(fc.DataError, match="another amount or category"):
        built(claims(twice, **options))


def test_records_with_follow_up_on_each_row_take_a_category():
    records = CLAIMS[:4].assign(time=5, event=1, start=1, cost=CLAIMS["paid"])
    cohort = fc.Cohort.from_records(records, horizon=5, category="kind")
    assert cohort.only("Stay", "visit").subjects["total_cost"].tolist() == [1, 8]
    assert cohort.only(["visit", "stay"]).categories == ("stay", "visit")


def test_the_named_tables_of_a_study_are_categories(tmp_path):
    text = changed('horizon = "1y"', 'horizon = "1y"\namount_unit = "€"')
    cohort = fc.Cohort.from_study(write_study(tmp_path, text))
    assert list(totals(cohort).items()) == [("stays", [1000, 0, 200]), ("drugs", [10, 60, 0])]
    assert "amounts in €" in repr(cohort)


def test_two_spellings_are_told_of():
    with pytest.warns(fc.CostWarning, match="differ only in case.*'Drug', 'drug'"):
        built(claims(CLAIMS.replace({"kind": {"visit": "Drug"}}), category="kind"))


MANY = CLAIMS.iloc[[0] * 65].assign(kind=range(65))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: built(claims(CLAIMS.replace({"kind": {"visit": ""}}), category="kind")),
            "row 3.*missing category",
        ),
        (lambda: built(claims(CLAIMS.assign(kind=np.nan), category="kind")), "missing category"),
        (lambda: built(claims(category="knid")), "no column 'knid'"),
        (lambda: claims(category=["kind"]), "Give text"),
        (lambda: built([claims(category="kind"), claims()]), "Only some"),
        (lambda: built({}), "one or several"),
        (lambda: built({"a": CLAIMS}), "one or several"),
        (lambda: built({"1": claims(), 1: claims()}), "a name of its own"),
        (lambda: built(claims(MANY, category="kind")), "Column 'kind'.* more than 64"),
        (lambda: built(claims([MANY[:40], MANY[40:]], category="kind")), "more than 64"),
        (lambda: built(dict.fromkeys(range(65), claims())), "more than 64"),
        (lambda: built(claims(category="kind")).only(), "at least one"),
        (
            lambda: built(claims(category="kind")).only("stay").only("drug"),
            "no category 'drug'.*are 'stay'",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(fc.DataError, match=message):
        call()
