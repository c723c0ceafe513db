"""The frontier against a search over willingness to pay, and the chances of being best."""

import itertools
import pickle
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import fastcost as fc

from ..inference.test_weighted_bootstrap import BOOTSTRAP
from ..regression.model_cases import PLAIN, WEIGHTED, Case
from ..support import uncensored

#: On the frontier, dominated by extension, dominated, on the frontier, and tied with that.
EVERY_KIND = [(0, 0), (3, 1), (5, 1), (4, 3), (4, 3)]
PRICES = [0, 5000, 30_000, 200_000]


def trial_of(points):
    """Three subjects for each (cost, effect), whose means are those, scaled and rounded."""
    cost, effect = np.repeat(points, 3, axis=0).T
    arm = np.repeat(np.arange(len(points)), 3)
    cost = 100.1 * (cost + 9) + (arm + 1) * np.resize([-0.7, 0.1, 0.6], arm.size)
    time = 0.3 * (effect + 9) + (arm + 1) * np.resize([0.01, -0.03, 0.02], arm.size)
    return uncensored(cost, time, arm=arm)


def ever_best(points):
    """In exact arithmetic, at and between all the positive prices where two options break even."""
    pairs = itertools.combinations(points, 2)
    even = {Fraction(c - d, e - f) for (c, e), (d, f) in pairs if e != f}
    even = [0, *sorted(price for price in even if price > 0)]
    between = [Fraction(low + high, 2) for low, high in itertools.pairwise(even)]
    found = set()
    for price in [*even[1:], *between, even[-1] + 1]:
        benefits = {(cost, effect): price * effect - cost for cost, effect in points}
        found |= {point for point, own in benefits.items() if own == max(benefits.values())}
    return sorted(found)


def dominates(one, other):
    return one != other and one[0] <= other[0] and one[1] >= other[1]


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 5)), min_size=2, max_size=8),
    st.integers(0, 7),
    st.booleans(),
)
@example(EVERY_KIND, 0, False)
@example([(0, 0), (1, 1), (2, 2), (3, 3)], 1, False)
@example([(0, 0), (3, 1), (3, 1), (4, 3)], 0, True)
@example([(1, 2), (2, 2), (3, 2)], 2, True)
@example([(1, 2), (1, 2), (1, 2)], 0, False)
@example([(1, 2), (1, 2), (1, 2)], 1, True)
def test_the_frontier_is_what_some_price_would_choose(points, reference, adjusted):
    cohort, reference = trial_of(points), reference % len(points)
    if adjusted:
        result = fc.regress(cohort, "C(arm)").icer("arm", reference=reference)
    else:
        result = fc.icer(cohort, by="arm", reference=reference)
    frame, efficient = result.frontier().to_frame(), ever_best(points)
    assert sorted(frame["group"]) == list(range(len(points)))
    shown = np.array([points[group] for group in frame["group"]])
    assert (np.diff(shown[:, 0]) >= 0).all()
    assert_allclose(
        frame[["cost", "effect"]], (shown - points[reference]) * [100.1, 0.3], atol=1e-9
    )

    chain = frame[frame["dominance"].isna()]
    assert [points[group] for group in chain["group"]] == efficient
    assert list(chain["reference"]) == [None, *chain["group"][:-1]]
    steps = np.diff(efficient, axis=0) * [100.1, 0.3]
    assert_allclose(chain["icer"], [np.nan, *(steps[:, 0] / steps[:, 1])], rtol=1e-9)

    for row in frame[frame["dominance"].notna()].itertuples():
        own = points[row.group]
        if own in efficient:
            assert (row.dominance, points[row.reference]) == ("tied", own)
        elif any(dominates(other, own) for other in points):
            assert row.dominance == "dominated" and dominates(points[row.reference], own)
        else:
            assert row.dominance == "extended"
        assert np.isnan(row.icer)


def net_benefit_of(study, adjusted):
    if adjusted:
        return partial(Case(study, "poisson", crossed=True).fit().net_benefit, by=study.by)
    return partial(fc.net_benefit, study.cohort(), by=study.by)


TWO = {"plain": PLAIN, "clusters": WEIGHTED["zeros and clusters"], "att": WEIGHTED["att"]}
THREE = {
    "plain": replace(PLAIN, by="three"),
    "weights": replace(PLAIN, by="three", weights="real"),
    "clusters": replace(PLAIN, by="three", cluster="site"),
    "overlap": WEIGHTED["overlap of three"],
}
crude_and_adjusted = pytest.mark.parametrize("adjusted", [False, True], ids=["crude", "adjusted"])


@crude_and_adjusted
@pytest.mark.parametrize("options", [{}, BOOTSTRAP | {"n_resamples": 40}], ids=["normal", "boot"])
@pytest.mark.parametrize("name", TWO)
def test_of_two_groups_the_chance_of_being_best_is_the_acceptability(name, adjusted, options):
    result = net_benefit_of(replace(TWO[name], n=150), adjusted)(PRICES, **options)
    frame, best = result.to_frame(), result.best().to_frame()
    first, second = best[best["group"] == 0], best[best["group"] == 1]
    assert list(second["wtp"]) == PRICES
    assert_allclose(second["probability"], frame["acceptability"], atol=1e-12 if options else 1e-4)
    assert_allclose(first["probability"], 1 - second["probability"].to_numpy(), atol=1e-12)
    assert list(second["best"]) == list(frame["estimate"] > 0) == list(~first["best"])


@crude_and_adjusted
@pytest.mark.parametrize("name", THREE)
def test_of_three_groups_it_is_a_normal_orthants_chance(name, adjusted):
    """The variances of the contrasts between each pair give the covariance of two of them."""
    benefit = net_benefit_of(THREE[name], adjusted)
    against = [benefit(PRICES, reference=group) for group in range(3)]
    frames = [result.to_frame().set_index(["wtp", "group"]) for result in against]
    expected = []
    for price, own in itertools.product(PRICES, range(3)):
        one, other = (group for group in range(3) if group != own)
        rivals = frames[own].loc[[(price, one), (price, other)]]
        variances = rivals["se"].to_numpy() ** 2
        shared = (variances.sum() - frames[one].loc[(price, other), "se"] ** 2) / 2
        covariance = [[variances[0], shared], [shared, variances[1]]]
        expected.append(stats.multivariate_normal(rivals["estimate"], covariance).cdf([0, 0]))
    for result in against:
        assert_allclose(result.best().to_frame()["probability"], expected, atol=1e-3)


@crude_and_adjusted
def test_after_a_bootstrap_it_is_the_share_of_replicates(adjusted):
    benefit = net_benefit_of(replace(THREE["overlap"], n=150), adjusted)
    result = benefit([5000], **BOOTSTRAP | {"n_resamples": 50})
    winners = np.column_stack([np.zeros(50), result.replicates]).argmax(axis=1)
    assert_allclose(result.best().to_frame()["probability"], np.bincount(winners, minlength=3) / 50)


@crude_and_adjusted
@pytest.mark.parametrize("cluster", [None, "site"])
@pytest.mark.parametrize("options", [{}, BOOTSTRAP | {"n_resamples": 60}], ids=["normal", "boot"])
def test_a_step_has_the_limits_of_the_icer_between_its_ends(adjusted, cluster, options):
    rng, arm = np.random.default_rng(0), np.arange(300) % 3
    cost, time = rng.gamma(9, 100 * (1 + arm**2)), rng.gamma(20, 0.1 * (1 + arm))
    cohort = uncensored(cost, time, arm=arm, x=rng.normal(size=300), site=np.arange(300) // 4)
    cohort = cohort.weighted(cluster=cluster) if cluster else cohort
    icer = fc.regress(cohort, "C(arm) * x").icer if adjusted else partial(fc.icer, cohort)
    steps = icer(by="arm", **options).frontier().to_frame()
    for step in (1, 2):
        direct = icer(by="arm", reference=step - 1, **options).to_frame()
        direct = direct[(direct["estimand"] == "icer") & (direct["group"] == step)]
        found = steps[["icer", "lower", "upper"]][step : step + 1]
        assert_allclose(found, direct[["estimate", "lower", "upper"]], rtol=1e-8)


def test_equal_options_are_both_the_best_estimate():
    best = fc.net_benefit(trial_of(EVERY_KIND), [0, 1000], by="arm").best().to_frame()
    assert best[best["best"]][["wtp", "group"]].to_numpy().tolist() == [
        [0, 0],
        [1000, 3],
        [1000, 4],
    ]
    assert_allclose(best["probability"], [1, 0, 0, 0, 0, 0, 0, 0, 0.5, 0.5], atol=1e-3)


def test_the_pictures_show_the_frames_and_results_pickle():
    from matplotlib.figure import Figure

    cohort = trial_of(EVERY_KIND)
    frontier = pickle.loads(pickle.dumps(fc.icer(cohort, by="arm"))).frontier()
    lines = frontier.plot(Figure().subplots()).lines
    drawn = {line.get_label(): line.get_xydata() / [0.3, 100.1] for line in lines}
    assert_allclose(drawn["Frontier"], [[0, 0], [3, 4]])
    assert_allclose(drawn["Dominated"], [[1, 5]])
    assert_allclose(drawn["Dominated by extension"], [[1, 3]])
    assert "dominated by extension" in str(frontier)

    best = pickle.loads(pickle.dumps(fc.net_benefit(cohort, PRICES, by="arm").best()))
    curves = [line.get_ydata() for line in best.plot(Figure().subplots()).lines]
    assert_allclose(np.transpose(curves).ravel(), best.to_frame()["probability"])
