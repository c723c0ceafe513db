"""The arithmetic on estimates, against figures worked out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastcost._cohort.cohort import data_of
from fastcost._inference.estimates import (
    Estimates,
    Variation,
    contrasts,
    derived,
    difference,
    ratio,
)
from fastcost._inference.groups import make_groups
from fastcost._inference.influence import Units
from fastcost._results.rows import Row

from ..support import uncensored

BENEFIT = Row(estimand="net_benefit")
UNDEFINED = "{} is undefined."


def mean(values, source=None, group=None, **options):
    """From the data, and then from any replicates."""
    terms = () if source is None else ((1.0, source),)
    row = Row(estimand="mean_cost", group=group)
    return Estimates(row, np.array(values, float, ndmin=1), terms, **options)


def independent(values, variance, group=None):
    return mean(values, group=group).varying(np.array(variance, float, ndmin=1))


def influenced(units, value, influences, rows=(0, 1, 2), papers=False):
    own = np.array([influences], float)
    influence = units.influence(np.array(rows), lambda: own)
    return mean(value, Variation((own**2).sum(axis=1), influence, papers))


def test_a_difference_has_that_of_each_replicate_and_the_sum_of_the_variances():
    found = difference(independent([10, 12], [4, 5], "new"), independent([7, 13], [9, 1], "old"))
    assert_array_equal(found.values, [3, -1])
    assert_array_equal(found.variance, [13, 6])
    row = found.row
    assert (row.estimand, row.group, row.reference) == ("mean_cost_difference", "new", "old")
    assert (found.null, found.logarithmic) == (0, False)


def test_two_differences_share_the_variance_of_their_reference():
    base = independent(7, 9)
    one, other = (difference(own, base) for own in (independent(10, 4), independent(5, 1)))
    assert one.covariance(other) == other.covariance(one) == 9
    assert one.covariance(base) == -9
    assert one.covariance(one) == 13
    assert difference(one, other).variance == 4 + 1


def test_with_only_replicates_there_is_no_variance_and_no_influence():
    found = difference(mean([10, 12]), mean([7, 13]))
    assert_array_equal(found.values, [3, -1])
    assert_array_equal(found.variance, [np.nan, np.nan])
    assert (found.influence, found.shape()) == (None, None)


def test_rounding_is_no_difference_unless_the_values_are_exact():
    assert difference(mean(0.1 + 0.2), mean(0.3)).values == 0
    assert difference(mean(0.1 + 0.2, exact=True), mean(0.3, exact=True)).values == 2.0**-54
    assert difference(mean(1 + 2.0**-30), mean(1)).values == 2.0**-30
    assert ratio(independent(0.1 + 0.2, 1), independent(0.3, 1), UNDEFINED).values == 1


def test_a_function_of_estimates_takes_their_covariance_and_each_replicates_slope():
    of_cost = Variation(np.array([9.0, 16]))
    of_effect = Variation(np.array([4.0, 1]), covariances={of_cost: np.array([3.0, -2])})
    cost, effect = mean([12, 20], of_cost), mean([2, 4], of_effect)
    benefit = derived(BENEFIT, 5 * effect.values - cost.values, (5.0, effect), (-1.0, cost))
    assert_array_equal(benefit.variance, [25 * 4 + 9 - 10 * 3, 25 * 1 + 16 + 10 * 2])
    slopes = (np.array([1 / 2, 1 / 4]), cost), (np.array([-3, -5 / 4]), effect)
    acer = derived(Row(estimand="acer"), np.array([6.0, 5]), *slopes)
    assert_array_equal(acer.variance, [9 / 4 + 9 * 4 - 3 * 3, 1 + 25 / 16 + 5 / 4])


def test_slopes_multiply_along_a_chain():
    cost = independent(10, 4)
    tripled = derived(BENEFIT, 3 * cost.values, (3.0, cost))
    assert derived(BENEFIT, 5 * cost.values, (2.0, tripled), (-1.0, cost)).variance == 25 * 4


def test_influences_on_the_same_subjects_give_the_covariance_and_the_shape():
    units = Units()
    own, base = influenced(units, 10, [3, -1, -2]), influenced(units, 7, [1, 0, -1])
    assert own.covariance(base) == 3 + 0 + 2
    found = difference(own, base)  # Its influences are 2, -1 and -1.
    assert found.variance == found.influence.variance() == 6
    assert_allclose(found.shape(), [6**0.5, 6 / 6**1.5, 36 / 18], rtol=1e-14)


def test_influences_on_other_subjects_are_independent():
    units = Units()
    own, base = influenced(units, 10, [3, -1, -2]), influenced(units, 7, [1, 0, -1], (3, 4, 5))
    assert own.covariance(base) == 0
    assert difference(own, base).variance == 14 + 2


def test_a_papers_variance_takes_no_covariance_from_influences():
    units = Units()
    own, base = (influenced(units, 1, u, papers=True) for u in ([3, -1, -2], [1, 0, -1]))
    assert difference(own, base).variance == 14 + 2


def test_one_part_without_influences_leaves_the_whole_without():
    found = difference(influenced(Units(), 10, [3, -1, -2]), independent(7, 9))
    assert (found.variance, found.influence, found.shape()) == (14 + 9, None, None)


def test_a_variance_that_cancels_is_exactly_0_and_so_are_its_covariances():
    cost = independent(10, 7)
    nothing = derived(BENEFIT, np.zeros(1), (0.1 + 0.2, cost), (-0.3, cost))
    assert nothing.variance == 0
    assert nothing.covariance(cost) == cost.covariance(nothing) == 0


@pytest.mark.parametrize(("papers", "variance"), [(True, -2), (False, 0)])
def test_only_a_papers_variance_can_be_negative(papers, variance):
    of_base = Variation(np.ones(1), papers=papers)
    of_own = Variation(np.ones(1), papers=papers, covariances={of_base: np.array([2.0])})
    assert difference(mean(10, of_own), mean(7, of_base)).variance == variance


def test_a_ratio_has_the_variance_of_its_logarithm():
    found = ratio(independent(8, 4, "new"), independent(2, 1, "old"), UNDEFINED)
    assert (found.values, found.variance) == (4, 4 / 64 + 1 / 4)
    row = found.row
    assert (row.estimand, row.group, row.reference) == ("mean_cost_ratio", "new", "old")
    assert (found.null, found.logarithmic, found.undefined) == (1, True, "")


@pytest.mark.parametrize(("own", "base"), [(0, 2), (8, 0), (-8, 2), (-8, -2)])
def test_a_ratio_with_a_variance_needs_both_above_0(own, base):
    found = ratio(independent(own, 4), independent(base, 1), UNDEFINED)
    assert np.isnan([found.values, found.variance]).all()
    assert (found.null, found.undefined) == (None, UNDEFINED)


def test_a_ratio_with_only_replicates_needs_only_its_reference_above_0():
    found = ratio(mean([0, 6, 1]), mean([2, 3, 0]), UNDEFINED)
    assert_array_equal(found.values, [0, 2, np.inf])
    assert (found.null, found.logarithmic, found.undefined) == (1, False, "")
    found = ratio(mean([8, 6]), mean([0, 3]), UNDEFINED)
    assert_array_equal(found.values, [np.nan, 2])
    assert (found.null, found.undefined) == (None, UNDEFINED)


def test_contrasts_come_group_by_group_in_each_of_the_ways():
    cohort = uncensored(np.arange(30), arm=np.repeat(["a", "b", "c"], 10))
    groups = make_groups(data_of(cohort), "arm", "b")
    means = [mean(value, group=arm) for arm, value in zip("abc", [6, 2, 1], strict=True)]
    found = contrasts(groups, means, difference, lambda own, base: ratio(own, base, UNDEFINED))
    assert [(one.row.estimand, one.row.group, one.row.reference, *one.values) for one in found] == [
        ("mean_cost_difference", "a", "b", 4),
        ("mean_cost_ratio", "a", "b", 3),
        ("mean_cost_difference", "c", "b", -1),
        ("mean_cost_ratio", "c", "b", 0.5),
    ]
