import numpy as np
import pyarrow as pa
import pytest
from fastcost.kernels.history import add_histories, signed_times
from fastcost.kernels.lookup import RANKS_AT_ONCE, make_lookup, ranks, ranks_by_steps
from fastcost.kernels.text_index import build_table, find_texts
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastcost as fc
from fastcost._cohort.cohort import data_of
from fastcost._reading.ids import SubjectIds, as_texts

from ..reference.data import Data
from ..strategies import any_data, tied_data


def level(histories, row, t):
    """The stored format, read as its docstring says."""
    own = slice(*histories.offsets[row : row + 2])
    times, levels = signed_times(histories)[own], histories.level[own]
    k = np.searchsorted(abs(times), t, side="right")
    if 0 < k < times.size and times[k] < 0:
        return np.interp(t, abs(times[k - 1 : k + 1]), levels[k - 1 : k + 1])
    return levels[k - 1] if k else 0.0


@given(any_data)
def test_histories_equal_the_records_accrued(data):
    cohort = data.cohort()
    for t in np.arange(0, 10.5, 0.5):
        stored = [level(data_of(cohort).costs.histories, i, t) for i in range(data.n)]
        assert_allclose(stored, data.costs(t), rtol=1e-13, atol=1e-10)
    audit = cohort.audit
    assert audit.amount_in == pytest.approx(sum(record[3] for record in data.records), abs=1e-9)
    assert audit.amount_counted == pytest.approx(data.total.sum(), abs=1e-9)
    assert audit.rows_counted + sum(audit.rows_left_out.values()) == len(data.records)


@given(any_data, st.randoms())
def test_histories_have_the_same_bits_in_any_order_of_rows(data, random):
    shuffled = random.sample(data.records, len(data.records))
    other = Data(data.raw_time, data.event, shuffled, data.horizon, data.inclusive)
    for one, two in zip(
        data_of(data.cohort()).costs.histories, data_of(other.cohort()).costs.histories, strict=True
    ):
        assert_array_equal(one, two)


@given(st.data())
def test_added_histories(draws):
    one = draws.draw(tied_data())
    other = draws.draw(tied_data(like=one))
    added = add_histories(
        data_of(one.cohort()).costs.histories, data_of(other.cohort()).costs.histories, 0.5
    )
    for t in np.arange(0, 9, 0.5):
        assert_allclose(
            [level(added, i, t) for i in range(one.n)],
            one.costs(t) + 0.5 * other.costs(t),
            atol=1e-9,
        )


def test_decimal_amounts_tie_and_cancel_exactly():
    records = [(0, 1, 1, 0.1), (0, 2, 2, 0.2), (1, 1, 1, 0.3)]
    records += [(2, t, t, amount) for t, amount in enumerate([100.1, 50.2, -100.1, -50.2])]
    assert Data([4] * 3, [1] * 3, records, 4).cohort().subjects["total_cost"].tolist() == [
        0.3,
        0.3,
        0,
    ]


def test_many_records_of_one_subject_in_many_piles():
    data = fc.simulate.registry(9000, claims=30, spans=0.2, rng=0)
    records = data.records.sample(frac=1, random_state=0)
    end = np.minimum(data.subjects["time"].to_numpy(), 1826)[records["id"] - 1]
    share = (np.minimum(records["stop"], end) - records["start"] + 1) / (
        records["stop"] - records["start"] + 1
    )
    cohort = fc.Cohort.from_records(records, data.subjects, horizon=1826, inclusive=True)
    assert_allclose(
        cohort.subjects["total_cost"],
        np.bincount(records["id"] - 1, records["cost"] * share),
        rtol=1e-12,
    )


numbers = st.one_of(st.integers(-50, 5000).map(float), st.floats(-1e12, 1e12))


@given(
    st.one_of(st.lists(numbers), st.lists(st.integers(-9, 99))),
    st.lists(numbers | st.just(-np.inf)),
)
def test_ranks_equal_searchsorted(values, wanted):
    values = np.unique(np.array(values, float))
    wanted = np.concatenate([wanted, values, np.nextafter(values, np.inf)])
    assert_array_equal(ranks(make_lookup(values), wanted), np.searchsorted(values, wanted))


@given(st.lists(numbers), st.lists(numbers | st.sampled_from([-np.inf, np.inf])))
def test_ranks_by_steps_equal_searchsorted(values, wanted):
    values = np.unique([0.5, *values])
    wanted = np.concatenate([wanted, values, np.nextafter(values, np.inf)])
    wanted = np.resize(wanted, wanted.size + RANKS_AT_ONCE)
    found = np.empty(wanted.size, np.int32)
    ranks_by_steps(make_lookup(values), wanted, found)
    assert_array_equal(found, np.searchsorted(values, wanted))


#: Of up to four words, and alike but for a few bytes at any place in them.
_IDS = st.builds(
    lambda before, middle, after: "0" * before + middle + "0" * after,
    st.sampled_from([0, 3, 7, 8, 16]),
    st.text("ab0é\0", max_size=4),
    st.sampled_from([0, 1, 8]),
)


@given(st.lists(_IDS, unique=True, min_size=1), st.lists(_IDS))
def test_text_index_equals_a_dict(keys, wanted):
    wanted = [text for text in wanted + keys for _ in range(2)] * 29
    table = build_table(known := as_texts(pa.array(keys)))
    found = find_texts(known, table, as_texts(pa.array(["", *wanted])[1:]))
    assert found.tolist() == [keys.index(text) if text in keys else -1 for text in wanted]
    by_arrow = SubjectIds(pa.array(keys))._exact(pa.array(wanted))  # As few ids are found.
    assert_array_equal(by_arrow, found)


@pytest.mark.parametrize(
    "form", ["{0}", "{0:08}", "A{0:07}A{0:07}", "{0:08}" * 3, "{0:08}" * 4, "{0:06}" + "x" * 30]
)
def test_ids_of_a_pattern_do_not_crowd_together_in_the_table(form):
    """A search walks along a run of taken cells, so one long run would take quadratic time."""
    table = build_table(as_texts(pa.array([form.format(k) for k in range(20_000)])))
    free = np.flatnonzero(~table.any(axis=1))
    assert np.diff(free, prepend=0, append=len(table)).max() < 100
