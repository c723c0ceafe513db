"""The weights 1/K, from the Kaplan–Meier curve K of censoring."""

import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from ..support import values


def test_tied_death_and_censoring():
    data = ([1, 2, 2, 3], [1, 1, 0, 1], [10, 20, 5, 40])
    assert values(fc.mean_cost(fc.Cohort.from_totals(*data, horizon=3)), "estimate") == 27.5
    hcost = fc.Cohort.from_totals(*data, horizon=3, ties="hcost")
    assert values(fc.mean_cost(hcost), "estimate") == 25
    for estimator in (
        fc.quantile,
        fc.cost_survival,
        fc.kaplan_meier,
        fc.replaced_costs,
        lambda c: fc.regress(c, "1"),
    ):
        with pytest.raises(fc.DataError, match="hcost"):
            estimator(hcost)


def test_few_subjects_with_most_of_the_weight():
    cohort = fc.Cohort.from_totals(range(1, 51), [0] * 48 + [1, 1], range(50), horizon=50)
    with pytest.warns(fc.CostWarning, match="1 of 50 subjects carry half") as caught:
        result = fc.mean_cost(cohort)
    assert caught[0].filename == __file__
    assert_allclose(result.counts.iloc[0, 1:].astype(float), [50, 2, 0.96, 25])
