"""The share of cost that falls on the dearest subjects."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logit

import fastcost as fc
from fastcost._inference.bootstrap import multiplicities

from ..censoring.cases import SEEDS, WEIGHTINGS, Case, assert_agrees, both
from ..censoring.test_twins import case_of
from ..reference import lines
from ..support import TRIAL, frame_of, quietly, values

pytestmark = pytest.mark.filterwarnings("ignore::fastcost.CostWarning")


@pytest.mark.parametrize("design", [(None, False), ("terms", False), (None, True)], ids=str)
@settings(SEEDS, max_examples=5)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(WEIGHTINGS))
def test_it_is_the_definition(design, seed, tied, weighting):
    case = case_of(design, seed, tied, weighting)
    twins, total = case.designs(), case.data.total
    cuts = {twin: lines.cut(total, case.expected(twin.final)[0], 0.23) for twin in twins}
    share = both(
        twins, lambda one, w: lines.top_share(total, one.final(w), 0.23, cuts[one])[..., None]
    )
    assert_agrees(
        fc.concentration(case.cohort(), 0.23, by=case.by).to_frame(), case.expected(share)
    )


def test_a_replicate_fits_the_weights_again():
    case = Case(5, True, None)
    [twin], total = case.designs(pooled=True), case.data.total
    found = fc.concentration(case.cohort(), 0.3, interval="bootstrap-normal", n_resamples=4, rng=3)
    for [share], counts in zip(found.replicates, multiplicities(3, 0, 0, 4, 90), strict=True):
        v = twin.final(counts + 0.0)
        assert share == pytest.approx(lines.top_share(total, v, 0.3, lines.cut(total, v, 0.3)))


def test_limits_warnings_and_small_cells():
    cost = np.random.default_rng(0).lognormal(7, 1, 1000) * (np.arange(1000) < 400)
    cohort = fc.Cohort.from_costs({"cost": cost})
    share, lower, upper = values(
        quietly(lambda: fc.concentration(cohort, 0.1)), "estimate", "lower", "upper"
    )
    assert share == pytest.approx(np.sort(cost)[-100:].sum() / cost.sum())
    assert logit(lower) + logit(upper) == pytest.approx(2 * logit(share))
    with pytest.warns(fc.CostWarning, match="top 1% has under 20"):
        found = fc.concentration(cohort, [0.01, 0.05, 0.055, 0.5])
    assert values(found, "estimate")[3] == pytest.approx(1) and np.isnan(values(found, "se")[3])
    assert np.isnan(values(fc.concentration(cohort, 0.0005), "se"))
    masked = found.table(min_cell=11)
    assert [f"Dearest {top}%" in masked for top in (1, 5, 5.5, 50)] == [False, True, False, True]
    assert found.plot().lines[0].get_ydata()[[0, -1]] == pytest.approx([1, 0])
    with pytest.raises(fc.DataError, match="not above 0"):
        fc.concentration(fc.Cohort.from_costs({"cost": 0 * cost}))


def test_equal_costs_are_shared_equally():
    found = fc.concentration(fc.Cohort.from_costs({"cost": [7.1] * 333}), [0.1, 0.5])
    assert_allclose(values(found, "estimate", "se"), [[0.1, 0], [0.5, 0]])


def test_the_command():
    found = frame_of("concentration", TRIAL, "--horizon", 10, "--by", "group", "--top", 0.5)
    expected = fc.concentration(fc.Cohort.from_records(TRIAL, horizon=10), 0.5, by="group")
    assert_allclose(found[["top", "estimate", "se"]], values(expected, "top", "estimate", "se"))
