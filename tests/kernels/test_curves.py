import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastcost as fc
from fastcost._cohort.cohort import data_of
from fastcost._inference.groups import Groups, raw_groups
from fastcost._quantiles import efficient
from fastcost._quantiles.methods import distributions
from fastcost._results.about import Notes

from ..reference import censoring, chen2012, zhao2012
from ..strategies import UNIT, any_data, tied_data


def columns(result, *names):
    return [result.to_frame()[name].to_numpy() for name in names]


@given(any_data)
def test_kaplan_meier_equals_scipy(data):
    time, survival, lower, upper, at_risk = columns(
        fc.kaplan_meier(data.cohort()), "time", "survival", "lower", "upper", "at_risk"
    )
    died = data.event & (data.raw_time <= data.horizon)
    peer = scipy.stats.ecdf(scipy.stats.CensoredData.right_censored(data.time, ~died)).sf
    assert_array_equal(time, peer.quantiles)
    assert_allclose(survival, peer.probabilities, atol=1e-14)
    assert at_risk.tolist() == [(data.time >= t).sum() for t in time]
    if survival[-1] > 0:  # SciPy has no interval at 0.
        band = peer.confidence_interval()
        assert_allclose(
            [lower, upper], [band.low.probabilities, band.high.probabilities], atol=1e-13
        )


@given(any_data)
def test_censoring_curve_puts_events_first(data):
    time, survival = columns(fc.kaplan_meier(data.cohort(), censoring=True), "time", "survival")
    assert_allclose(
        survival, [censoring.uncensored(data.time, data.complete, t) for t in time], atol=1e-14
    )


def off_the_ties(data, cost):
    """Continuous totals agree only to rounding, so the reference is asked just above each."""
    return cost if not (data.total % 1).any() else cost + 1e-9


@given(any_data)
def test_sw_equals_equations_1_and_3(data):
    cost, survival, se = columns(
        fc.cost_survival(data.cohort(), method="sw"), "cost", "survival", "se"
    )
    assert_allclose(cost, np.unique(data.total[data.complete]), atol=1e-11)
    expected = [zhao2012.simple(data, x) for x in off_the_ties(data, cost)]
    assert_allclose(np.column_stack([survival, se**2]), expected, atol=1e-13)


@given(any_data)
def test_ef_equals_equations_4_and_6(data):
    cost, survival, se = columns(fc.cost_survival(data.cohort()), "cost", "survival", "se")
    assert_allclose(cost, np.unique(data.total), atol=1e-11)
    some = slice(None, None, 1 + cost.size // 10)
    expected = [zhao2012.efficient(data, x) for x in off_the_ties(data, cost[some])]
    assert_allclose(np.column_stack([survival, se**2])[some], expected, atol=1e-13)


@given(
    tied_data(),
    st.lists(st.integers(-12, 40), min_size=1, max_size=8),
    st.sampled_from(["ef", "sw"]),
)
def test_curves_at_any_costs_in_any_order(data, quarters, method):
    at = UNIT * np.array(quarters) / 4
    cost, survival, se = columns(
        fc.cost_survival(data.cohort(), method=method, at=at), "cost", "survival", "se"
    )
    literal = zhao2012.efficient if method == "ef" else zhao2012.simple
    assert_array_equal(cost, at)
    assert_allclose(np.column_stack([survival, se**2]), [literal(data, x) for x in at], atol=1e-13)


@given(any_data)
def test_all_jumps_leave_ef_flat_between_them_and_it_falls_only_at_totals(data):
    cohort = data.cohort()
    cost, survival = columns(fc.cost_survival(cohort, at="all"), "cost", "survival")
    (before,) = columns(fc.cost_survival(cohort, at=np.nextafter(cost, -np.inf)), "survival")
    assert_allclose(before, [1, *survival[:-1]], atol=1e-14)
    assert np.isin(cost[survival < before - 1e-12], cohort.subjects["total_cost"]).all()


@given(any_data)
def test_redistribution_to_the_right_equals_sw(data):
    costs, shares = chen2012.redistribution(data, improved=False)
    cost, survival = columns(fc.cost_survival(data.cohort(), method="sw"), "cost", "survival")
    assert_allclose(
        survival, [shares[costs > x].sum() for x in off_the_ties(data, cost)], atol=1e-13
    )


@given(st.one_of(any_data, tied_data().map(lambda data: data.repeated(np.full(data.n, 14)))))
def test_rrimp_equals_equation_2_13(data):
    cohort = data.cohort()
    costs, shares = chen2012.redistribution(data, improved=True)
    cost, survival = columns(fc.cost_survival(cohort, method="rrimp", at="all"), "cost", "survival")
    if not (data.total % 1).any():  # Exact costs, so the jumps themselves can be compared.
        assert_allclose(survival, [shares[costs > x].sum() for x in cost], atol=1e-12)
    middles = (cost[1:] + cost[:-1])[np.diff(cost) > 1e-6] / 2
    (between,) = columns(fc.cost_survival(cohort, method="rrimp", at=[-1e9, *middles]), "survival")
    assert_allclose(between, [1, *(shares[costs > x].sum() for x in middles)], atol=1e-12)
    assert cost[0] + survival[:-1] @ np.diff(cost) == pytest.approx(costs @ shares, abs=1e-7)
    q = np.array([0.01, 0.25, 0.5, 0.9])
    (found,) = columns(fc.quantile(cohort, q, method="rrimp", n_resamples=2, rng=0), "estimate")
    assert_array_equal(found, [cost[survival <= 1 - share + 1e-10][0] for share in q])


def source_of(cohort):
    data = data_of(cohort)
    return distributions(Groups(data, raw_groups(data, None), [], Notes()), "ef", None)[0].source


@given(any_data, st.integers(1, 5))
def test_bounds_hold_between_rungs(data, stride):
    cohort = data.cohort()
    cost, survival, se = columns(fc.cost_survival(cohort, at="all"), "cost", "survival", "se")
    rungs = np.arange(0, cost.size, stride * (1 + cost.size // 20))
    probed = source_of(cohort).survey(cost[rungs]).values
    assert_array_equal(probed[:, 0], survival[rungs])  # A survey and a sweep agree to the bit.
    assert_array_equal(np.sqrt(probed[:, 1]), se[rungs])
    for low, high, (_, _, lowest, highest, widest) in zip(
        rungs, rungs[1:], probed[1:], strict=False
    ):
        assert lowest - 1e-13 <= survival[low : high + 1].min()
        assert survival[low : high + 1].max() <= highest + 1e-13
        assert se[low : high + 1].max() ** 2 <= widest + 1e-13


@given(any_data, st.integers(1, 9), st.data())
def test_those_who_move_between_two_rungs_give_the_curve_there(data, stride, draws):
    cohort = data.cohort()
    cost, survival = columns(fc.cost_survival(cohort, at="all"), "cost", "survival")
    rungs = np.arange(0, cost.size, stride * (1 + cost.size // 20))
    low = draws.draw(st.integers(0, rungs.size - 1))
    high = draws.draw(st.integers(low, rungs.size - 1))
    movers = source_of(cohort).survey(cost[rungs]).between(low, high)
    between = slice(rungs[low], rungs[high] + 1)
    assert_array_equal(movers.sweep(cost[between])[:, 0], survival[between])
    few = slice(rungs[low], rungs[high] + 1, 1 + cost.size // 20)
    assert_array_equal(movers.survey(cost[few]).values[:, 0], survival[few])


def test_curve_is_the_same_in_pieces_and_on_any_number_of_threads(monkeypatch, always_parallel):
    cohort = fc.simulate.zhao2012(300, censoring="heavy", rng=0).cohort()
    whole = fc.cost_survival(cohort).to_frame()
    monkeypatch.setattr(efficient, "MAX_MOVES", 1)
    assert fc.cost_survival(cohort).to_frame().equals(whole)
    fc.set_threads(1)
    assert fc.cost_survival(cohort).to_frame().equals(whole)
