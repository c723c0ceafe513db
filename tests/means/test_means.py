import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from ..reference.data import Data
from ..support import quietly, uncensored, values


def test_chens_five_histories():
    levels = [[10], [20, 50], [30, 60, 100], [10, 20, 40, 60], [5, 10, 20, 30, 40]]
    records = [
        (i, t, t + 1, amount)
        for i, own in enumerate(levels)
        for t, amount in enumerate(np.diff(own, prepend=0))
    ]
    cohort = Data([1, 2, 3, 4, 5], [1, 0, 1, 0, 1], records, 5).cohort()
    assert_allclose(
        [values(fc.mean_cost(cohort, method=m), "estimate") for m in ("bt", "zt")],
        [50, 62],
        rtol=1e-15,
    )
    assert_allclose(fc.replaced_costs(cohort), [10, 90, 100, 70, 40], rtol=1e-15)


def test_a_negative_zt_variance_gives_way_to_that_of_the_influences():
    data = Data(
        [1, 3, 3, 1], [0, 1, 1, 0], [(0, 0, 0, 50), (3, 0, 0, 50), (1, 0, 0, 100), (2, 2, 2, 1)], 3
    )
    cohort = data.repeated([9, 1, 1, 9]).cohort()
    result = fc.mean_cost(cohort)
    assert "is negative" in " ".join(result.notes)
    assert values(result, "se") == pytest.approx(values(fc.mean_cost(cohort.weighted()), "se"))


def test_effects_must_fit_the_cohort():
    cohort = fc.Cohort.from_totals(
        [2, 3], [1, 1], [1, 1], horizon=5, covariates={"t": [2.5, 1], "yes": [1, 1], "no": [0, 0]}
    )
    for effect, message in (
        (fc.EventFree("t", "yes"), "after the end"),
        (fc.EventFree("t", "no"), "one censoring time"),
        (uncensored([1, 2]), "same subjects"),
        ("qaly", "takes None"),
    ):
        with pytest.raises(fc.DataError, match=message):
            fc.acer(cohort, effect=effect)


@pytest.mark.parametrize("seed", range(8))
def test_rounding_is_no_significant_difference(seed):
    time = np.append(np.random.default_rng(seed).integers(1, 5, 50), [5] * 10)
    cohort = fc.Cohort.from_totals(
        time, 0 * time, 0.7 + 0 * time, horizon=5, covariates={"arm": np.arange(60) % 2}
    )
    for estimator in (fc.mean_effect, fc.mean_cost, fc.acer):
        assert values(estimator(cohort, by="arm"), "estimate", "p_value")[2] == [0, 1]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("method", ["bt", "zt"])
def test_equal_costs_have_no_error(method, seed):
    """Everyone pays 0.7 a year and lives to the horizon, so all complete costs are equal."""
    time = np.append(np.random.default_rng(seed).uniform(0, 3, 40), [3] * 20)
    records = [(i, 0, 3, 2.1) for i in range(60)]
    cohort = Data(time, 0 * time, records, 3).cohort()
    result = quietly(lambda: fc.mean_cost(cohort, method=method))
    assert values(result, "se") == 0
    assert values(result, "lower", "upper") == pytest.approx([2.1, 2.1], rel=1e-14)
    assert values(quietly(lambda: fc.acer(cohort, method=method)), "se") == 0
