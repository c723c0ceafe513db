"""Costs known only by interval (docs/methods.md)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from ..reference.data import Data
from ..support import quietly, values

NOTE = "accrual='end'"


def yearly(n, seed, **options):
    """Each year's 1,200 is spent in its first two months. The mean over three years is 3,600."""
    time = np.minimum(np.random.default_rng(seed).uniform(0, 5, n), 3)
    cells = 1200 * np.clip(6 * (time[:, None] - np.arange(3)), 0, 1)
    return fc.Cohort.from_intervals(time, 0 * time, cells, range(4), horizon=3, **options)


def test_paying_at_the_end_removes_the_bias_of_uneven_spending():
    even, end = (
        quietly(lambda a=a: fc.mean_cost(yearly(20_000, 0, accrual=a))) for a in ("even", "end")
    )
    assert values(even, "estimate") > 1.03 * 3600
    assert NOTE in repr(even)
    assert values(end, "estimate") == pytest.approx(3600, rel=1e-12)
    assert not end.notes


def test_who_carries_the_note():
    cohort = yearly(300, 0)
    for result in (
        fc.quantile(cohort),
        fc.cost_survival(cohort, method="rrimp", at=1),
        fc.acer(cohort),
        fc.mean_effect(cohort, effect=cohort),
        fc.regress(cohort, "1", breaks=0.5),
    ):
        assert NOTE in repr(result)
    at_breaks = fc.Cohort.from_intervals(
        np.float32([0.1, 0.2] * 20), [0] * 40, [[1, 0], [1, 1]] * 20, [0, 0.1, 0.2], horizon=0.2
    )
    for result in (
        fc.mean_cost(cohort, method="bt"),
        fc.quantile(cohort, method="sw"),
        fc.mean_effect(cohort),
        fc.regress(cohort, "1", breaks=1),
        fc.mean_cost(at_breaks),
    ):
        assert NOTE not in repr(result)


def test_each_cell_is_paid_at_its_end_at_death_or_at_the_horizon():
    time, event = [1.5, 1.5, 1, 3, 2.75, 2.25, 0], [0, 1, 0, 0, 1, 0, 1]
    cells = [[10, 6, 0], [10, 7, 0], [9, 0, 0], [1, 2, 30], [1, 2, 30], [1, 2, 5], [4, 0, 0]]
    options = {"horizon": 2.5, "unit": "year", "discount": 0.05}
    cohort = quietly(
        lambda: fc.Cohort.from_intervals(time, event, cells, range(4), accrual="end", **options)
    )
    paid = [(0, 1, 10), (1, 1, 10), (1, 1.5, 7), (2, 1, 9), (3, 2.5, 15), (4, 2.5, 20), (6, 0, 4)]
    paid += [(i, year, year) for i in (3, 4, 5) for year in (1, 2)]
    records = [(i, when, when, amount) for i, when, amount in paid]
    expected = Data(time, event, records, 2.5).cohort(unit="year", discount=0.05)
    assert_allclose(cohort.subjects["total_cost"], expected.subjects["total_cost"], rtol=1e-14)
    assert_allclose(*(values(fc.mean_cost(c), "estimate", "se") for c in (cohort, expected)))
    audit = cohort.audit
    assert (audit.amount_in, audit.amount_counted, audit.rows_prorated) == (np.sum(cells), 84, 2)
    assert audit.amount_left_out["after censoring"] == 11
    assert audit.amount_left_out["past horizon"] == 25


def test_months_stored_as_years_keep_their_last_cell():
    def mean(time, width):
        cells = np.arange(1.0, 25) * (np.arange(24) < months[:, None])
        breaks = width * np.arange(25)
        cohort = fc.Cohort.from_intervals(
            time, months % 5 == 0, cells, breaks, horizon=24 * width, accrual="end"
        )
        return values(fc.mean_cost(cohort), "estimate", "se")

    months = np.arange(120) % 24 + 1
    assert_allclose(mean(np.float32(months / 12), 1 / 12), mean(months, 1), rtol=1e-12)


def test_another_accrual_is_refused():
    with pytest.raises(fc.DataError, match="'even', 'end'"):
        yearly(10, 0, accrual="start")
