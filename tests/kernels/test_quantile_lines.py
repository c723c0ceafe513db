"""The simplex method against SciPy's linear programs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fastcost as fc

from ..reference import lines

pytestmark = pytest.mark.filterwarnings("ignore::fastcost.CostWarning")


def drawn(seed, n, tied):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 3, n) if tied else rng.normal(size=n)
    table = pd.DataFrame({"a": 1 * (rng.random(n) < 0.3), "x": x, "b": rng.integers(0, 4, n)})
    cost = rng.lognormal(7 + 0.3 * x) * (rng.random(n) < 0.8)
    weights = rng.integers(1, 3, n) if seed % 2 else rng.lognormal(size=n)
    return table.assign(cost=cost.round(-3) if tied else cost, w=weights)


def check_optimum(table, q):
    z = np.column_stack([np.ones(len(table)), table[["a", "x", "b"]]])
    assume(np.linalg.matrix_rank(z) == 4)
    model = fc.quantile_regress(fc.Cohort.from_costs(table).weighted("w"), "a + x + b", q)
    problem = (z, table["cost"].to_numpy(), 1.0 * table["w"].to_numpy(), q)
    found, best = model.to_frame()["estimate"].to_numpy(), lines.line(*problem)
    least = lines.objective(*problem, best)
    assert lines.objective(*problem, found) == pytest.approx(least, rel=1e-10, abs=1e-7)
    if not any("not unique" in note for note in model.notes):
        assert found == pytest.approx(best, rel=1e-8, abs=1e-6)


@settings(max_examples=120)
@given(
    st.integers(0, 10**6),
    st.integers(6, 300),
    st.booleans(),
    st.sampled_from([0.02, 0.1, 0.25, 0.5, 0.77, 0.9]),
)
def test_it_reaches_the_optimum(seed, n, tied, q):
    check_optimum(drawn(seed, n, tied), q)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0.15, 0.5, 0.95]))
def test_so_it_does_from_a_thinned_start_that_lacks_a_rare_level(seed, tied, q):
    table = drawn(seed, 10_000, tied)
    check_optimum(table.assign(a=1 * (table.index % 2000 == 1)), q)
