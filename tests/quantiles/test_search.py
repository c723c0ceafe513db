"""The search for EF quantiles gives the whole curve's answer, wherever its pilot sends it."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcost as fc
from fastcost._quantiles import distributions, efficient, partial

from ..strategies import any_data

SHARES = [0.02, 0.25, 0.5, 0.9]
#: In place of the pilot's costs.
MISSES = {
    "none": partial.guessed_costs,
    "far below": lambda group, total, levels: np.full(levels.size, -np.inf),
    "far above": lambda group, total, levels: np.full(levels.size, np.inf),
    "the other tail": lambda group, total, levels: np.quantile(total, levels),
    "not a number": lambda group, total, levels: np.full(levels.size, np.nan),
}


def cohort_of(data, records, subjects):
    return fc.Cohort.from_records(records, subjects, horizon=1826, inclusive=data.inclusive)


def with_refunds(data):
    """Half of the claims are taken back, whole, up to a year later."""
    rng = np.random.default_rng(0)
    taken = data.records.sample(frac=0.5, random_state=0)
    day = taken["stop"] + rng.integers(1, 365, len(taken))
    refunds = taken.assign(start=day, stop=day, cost=-taken["cost"])
    return cohort_of(data, pd.concat([data.records, refunds]), data.subjects)


def sorted_by_cost(data):
    totals = data.cohort().subjects["total_cost"]
    rank = totals.rank(method="first").to_numpy(int)
    records = data.records.assign(id=rank[data.records["id"] - 1]).sort_values("cost")
    return cohort_of(data, records, data.subjects.assign(id=rank).sort_values("id"))


def dear_when_censored(data):
    """SW, which is the pilot, sees nothing of the censored, and so guesses far too low."""
    censored = ~data.cohort().subjects["complete"].to_numpy()
    cost = data.records["cost"] * np.where(censored[data.records["id"] - 1], 20, 1)
    return cohort_of(data, data.records.assign(cost=cost), data.subjects)


def past_the_largest_single(data):
    return cohort_of(data, data.records.assign(cost=data.records["cost"] * 1e40), data.subjects)


def weighted(data):
    return data.cohort().balanced("group", "x1 + x2")


@functools.cache
def with_whole_answer(make, continuous):
    data = fc.simulate.registry(
        5000, claims=6, spans=0.2, covariates=2, continuous=continuous, rng=1
    )
    cohort = make(data)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(distributions, "is_small", lambda grid, source: True)
        return cohort, fc.quantile(cohort, SHARES, by="group").to_frame()


@pytest.mark.parametrize("miss", MISSES)
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(
    "make", [with_refunds, sorted_by_cost, dear_when_censored, past_the_largest_single, weighted]
)
def test_any_pilot_gives_the_whole_curves_bits(monkeypatch, make, continuous, miss):
    cohort, whole = with_whole_answer(make, continuous)
    monkeypatch.setattr(distributions, "is_small", lambda grid, source: False)
    monkeypatch.setattr(partial, "guessed_costs", MISSES[miss])
    assert fc.quantile(cohort, SHARES, by="group").to_frame().equals(whole)


@given(any_data, any_data, st.sampled_from(SHARES), st.lists(st.floats(0, 1), max_size=5))
def test_any_first_rungs_give_them_in_as_many_rounds_as_may_be(one, other, q, places):
    def rungs(group, total, grid, levels, most):
        return (np.array(places) * (grid.size - 1)).astype(int)

    cohort = one.beside(other)
    whole = fc.quantile(cohort, q, by="group").to_frame()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(distributions, "is_small", lambda grid, source: False)
        patch.setattr(distributions, "first_rungs", rungs)
        for name in ("_SWEPT_PER_RUNG", "_STATES_PER_SUBJECT", "_LATER_RUNGS"):
            patch.setattr(partial, name, 0)
        assert fc.quantile(cohort, q, by="group").to_frame().equals(whole)


def test_little_memory_and_either_number_of_threads_give_them(monkeypatch, always_parallel):
    cohort, whole = with_whole_answer(with_refunds, True)
    monkeypatch.setattr(distributions, "is_small", lambda grid, source: False)
    for name in ("_TABLE_BYTES", "_TABLE_BYTES_EACH", "MAX_MOVES"):
        monkeypatch.setattr(efficient, name, 1)
    for threads in (1, 2):
        fc.set_threads(threads)
        assert fc.quantile(cohort, SHARES, by="group").to_frame().equals(whole)


def test_a_good_pilot_leaves_one_reading_of_all_histories(monkeypatch):
    cohort, read = fc.simulate.registry(100_000, claims=5, rng=0).cohort(), []

    def watched(source, method, *arguments):
        read.append(source.total.size)
        return method(source, *arguments)

    for name in ("survey", "ladder"):
        method = functools.partialmethod(watched, getattr(efficient.Crossings, name))
        monkeypatch.setattr(efficient.Crossings, name, method)
    fc.quantile(cohort)
    assert read[0] == len(cohort)
    assert sum(read[1:]) < len(cohort)
