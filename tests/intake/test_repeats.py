"""Lines that repeat a claim: counted once by `claim_id`, and warned of without it."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcost as fc
from fastcost._cohort.cohort import data_of
from fastcost._data.trail import Remark
from fastcost._intake import intake, repeats
from fastcost._intake.intake import as_records
from fastcost._intake.repeats import DealtPrints, SeenClaims
from fastcost._reading.batch import Batch
from fastcost.kernels import fingerprints

pytestmark = pytest.mark.filterwarnings("error::fastcost.CostWarning")

PEOPLE = pd.DataFrame({"id": ["a", "b"]})
LINES = pd.DataFrame(
    {
        "id": ["a", "b", "a", "a"],
        "claim": 7,
        "from": "2010-01-05",
        "thru": "2010-01-09",
        "paid": [10_000, 1_000, 10_000, 10_000],
    }
)


def claims(source, **options):
    return fc.Claims(source, start="from", stop="thru", cost="paid", **options)


def cohort(sources, people=PEOPLE):
    return fc.Cohort.from_claims(
        sources, people, id="id", entry="2010-01-01", end="2011-12-31", horizon="1y"
    )


def totals(found):
    return found.subjects["total_cost"].tolist()


def as_kind(kind, frame, folder):
    if kind == "stream":
        return pa.table(frame).to_reader(1)
    if kind == "dask":
        return pytest.importorskip("dask.dataframe").from_pandas(frame, len(frame))
    if kind == "files":
        frame[:1].to_parquet(folder / "a.parquet")
        frame[1:].to_csv(folder / "b.csv")
        return folder / "*"
    return frame


KINDS = ["table", "files", "stream", "dask"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_total_on_each_line_counts_once(kind, tmp_path):
    found = cohort(claims(as_kind(kind, LINES, tmp_path), claim_id="claim"))
    assert totals(found) == [10_000, 1_000]
    assert found.audit.to_frame().to_numpy()[[0, 1, -1]].tolist() == [
        ["in", 4, 31_000],
        ["counted", 2, 11_000],
        ["repeated line", 2, 20_000],
    ]
    assert data_of(found).remarks[Remark.REPEATED].behind == (1, 1)


@pytest.mark.parametrize("kind", KINDS)
def test_without_the_claims_id_it_warns(kind, tmp_path):
    with pytest.warns(fc.CostWarning, match="About 65% of the money.*claim_id="):
        assert totals(cohort(claims(as_kind(kind, LINES, tmp_path)))) == [30_000, 1_000]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("column", "value"), [("from", "2010-01-04"), ("thru", None), ("paid", 10_001)]
)
def test_lines_that_differ_are_refused_by_name(kind, column, value, tmp_path):
    lines = LINES.assign(claim="K-7")
    lines.loc[3, column] = value
    with pytest.raises(fc.DataError, match=r"'K-7' is a claim that has other.*affected: 'a'\."):
        cohort(claims(as_kind(kind, lines, tmp_path), claim_id="claim"))


@pytest.mark.parametrize(
    "ids", [[1, 1, None, 1], ["x", "x", " ", "x"], ["1", "1", "", "1"], ["1", "1", None, "1"]]
)
def test_a_missing_claim_id_is_refused(ids):
    with pytest.raises(fc.DataError, match=r"row 2, column 'claim'.*missing id"):
        cohort(claims(LINES.assign(claim=ids), claim_id="claim"))


def test_an_id_is_the_same_in_every_type_but_not_with_leading_zeros():
    spellings = [[7], [7.0], ["7"], [" 7", "x"], pd.Categorical(["7.0"]), ["07"]]
    tables = [LINES.iloc[[0] * len(ids)].assign(claim=ids) for ids in spellings]
    assert totals(cohort(claims(tables, claim_id="claim"))) == [30_000, 0]


def test_the_ids_of_two_sources_are_apart():
    sources = [claims(LINES, claim_id="claim"), claims(LINES.assign(paid=1), claim_id="claim")]
    assert totals(cohort(sources)) == [10_001, 1_001]


def test_a_compressed_copy_warns_for_claims_and_for_records(tmp_path):
    lines = LINES[:2].assign(start=1)
    lines.to_csv(tmp_path / "c.csv")
    lines.to_csv(tmp_path / "c.csv.gz")
    for sources in (claims(tmp_path / "c.csv*"), [claims(path) for path in tmp_path.iterdir()]):
        with pytest.warns(fc.CostWarning, match="About 50%.*copy"):
            cohort(sources)
    assert totals(cohort(claims(tmp_path / "c.csv*", claim_id="claim"))) == [10_000, 1_000]
    options = {"subjects": PEOPLE.assign(time=2, event=1), "cost": "paid", "stop": None}
    with pytest.warns(fc.CostWarning, match="About 50%.*copy"):
        fc.Cohort.from_records(tmp_path / "c.csv*", horizon=2, **options)
    assert totals(fc.Cohort.from_records(pd.concat([lines] * 2), horizon=2, **options))[1] == 2_000


def test_a_fifth_is_not_over_a_fifth():
    assert totals(cohort(claims(LINES[:3].assign(paid=[10, 30, 10])))) == [20, 30]
    with pytest.warns(fc.CostWarning, match="About 20%"):
        cohort(claims(LINES[:3].assign(paid=[10, 29, 10])))


def test_the_warning_survives_folding(monkeypatch):
    monkeypatch.setattr(intake, "FOLD_AT", 1)
    others = [LINES[:2].assign(paid=paid) for paid in range(1, 9)]
    with pytest.warns(fc.CostWarning, match="About 50%"):
        cohort(claims([LINES[:2], *others, LINES[:2]]))
    cohort(claims([LINES[:1].assign(paid=paid) for paid in (1, 2, 3, 6, 12)]))  # Sums are no rows.


def test_ordinary_claims_do_not_warn():
    found = fc.simulate.registry(3000, spans=0.2, dates=True, rng=0).cohort()
    assert "repeated line" not in found.audit.rows_left_out


def test_the_sampled_share_is_near_the_true_one_however_it_is_batched():
    rng = np.random.default_rng(0)
    size = 200_000
    frame = pd.DataFrame({"who": rng.integers(0, 999, size), "start": rng.integers(0, 999, size)})
    frame = frame.assign(stop=frame["start"], paid=rng.lognormal(4, 2, size).round(2))
    frame = pd.concat([frame, frame[: size // 4]]).sample(frac=1, random_state=0)
    shares = []
    for parts in (1, 7):
        sample = repeats.MoneySample()
        for k in range(parts):
            sample = sample.joined(repeats.sample_of(as_records(*frame[k::parts].to_numpy().T)))
        assert sample.lots.size < len(frame) / 7
        shares.append(sample.repeated_share())
    assert shares[0] == pytest.approx(shares[1], abs=1e-12)
    true = frame["paid"][frame.duplicated()].sum() / frame["paid"].sum()
    assert shares[0] == pytest.approx(true, abs=0.006)


def verdicts_of(seen, who, ids, paid):
    batch = Batch("", {"claim": pa.array(ids)}, range(len(ids)))
    dealt = DealtPrints(batch, "claim", as_records(who, paid, paid, paid))
    verdicts = np.empty(len(ids), int)
    verdicts[dealt.rows] = seen.verdicts(dealt)
    return verdicts


ID_PARTS = st.lists(st.sampled_from(["a", "b", "\0", "é", "abcdefgh"]), min_size=1, max_size=3)
ROWS = st.tuples(st.integers(0, 1), ID_PARTS.map("".join), st.sampled_from([0.0, -0.0, 1.0]))


@given(st.lists(st.lists(ROWS, min_size=1, max_size=30), max_size=4))
def test_verdicts_are_those_of_a_dictionary(batches):
    seen, first = SeenClaims(), {}
    for rows in batches:
        expected = []
        for who, claim, paid in rows:
            verdict = fingerprints.NEW
            if (who, claim) in first:
                same = first[who, claim] == paid
                verdict = fingerprints.REPEATED if same else fingerprints.CONFLICTING
            first.setdefault((who, claim), paid)
            expected.append(verdict)
        columns = ([row[k] for row in rows] for k in range(3))
        assert verdicts_of(seen, *columns).tolist() == expected


def test_tables_grow_without_losing_a_claim_and_take_15_bytes_each():
    seen, size = SeenClaims(), 300_000
    for expected in (fingerprints.NEW, fingerprints.REPEATED):
        for ids in np.array_split(np.arange(size), 20):
            assert (verdicts_of(seen, ids % 50, ids // 50, ids * 1.0) == expected).all()
        assert sum(key.nbytes + check.nbytes for key, check in seen._tables) <= 16 * size
