"""The same costs give the same discounted estimates, however they are laid out."""

import numpy as np
import pandas as pd
import pytest

import fastcost as fc

from ..support import ROOT, values

SIZE, HORIZON = 150, 3650
OPTIONS = {"horizon": HORIZON, "unit": "day", "discount": 0.035}


def study(seed=0):
    """Each subject spends at a rate of its own, from day 1 to the end of its follow-up."""
    rng = np.random.default_rng(seed)
    death, censoring = rng.exponential(3000, SIZE), rng.uniform(0, 6000, SIZE)
    time = np.ceil(np.minimum(np.minimum(death, censoring), HORIZON))
    columns = {"time": time, "event": death < censoring, "arm": np.arange(SIZE) % 2}
    return pd.DataFrame({"id": range(SIZE), **columns, "daily": rng.gamma(4, 25, SIZE)})


def long_records(people, **options):
    records = {"id": people.id, "start": 1, "stop": people.time, "cost": people.daily * people.time}
    return fc.Cohort.from_records(
        pd.DataFrame(records), people, inclusive=True, **OPTIONS | options
    )


def daily_rows(people, **options):
    rows = people.loc[people.index.repeat(people.time), ["id", "daily"]]
    rows = rows.assign(start=rows.groupby("id").cumcount() + 1)
    return fc.Cohort.from_records(rows, people, cost="daily", **OPTIONS | options)


def yearly_cells(people, **options):
    breaks = 365 * np.arange(11)
    days = np.diff(np.minimum(people.time.to_numpy()[:, None], breaks))
    cells, given = days * people.daily.to_numpy()[:, None], OPTIONS | options
    return fc.Cohort.from_intervals(
        people.time, people.event, cells, breaks, covariates=people, **given
    )


ESTIMATORS = {
    "zt": lambda cohort: fc.mean_cost(cohort),
    "bt": lambda cohort: fc.mean_cost(cohort, method="bt"),
    "ef": lambda cohort: fc.quantile(cohort, [0.25, 0.5]),
    "rrimp": lambda cohort: fc.cost_survival(cohort, method="rrimp", at=[5e4, 1e5]),
    "weighted": lambda cohort: fc.mean_cost(cohort.weighted("daily")),
    "a year": lambda cohort: fc.mean_cost(cohort.until(365)),
    "a month": lambda cohort: fc.mean_cost(cohort.until(30)),
    "cumulative": lambda cohort: fc.cumulative_cost(cohort, at=[10, 400, 2000]),
    "periods": lambda cohort: fc.cumulative_cost(cohort, at=100, per_period=True),
    "phases": lambda cohort: fc.phase_costs(cohort, initial=365, terminal=200),
    "regression": lambda cohort: fc.regress(cohort, "daily", breaks=500),
}


@pytest.mark.parametrize("layout", [long_records, yearly_cells])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_estimates_agree_with_those_of_daily_rows(layout, name):
    people, estimator = study(), ESTIMATORS[name]
    found, expected = (estimator(one(people)).to_frame() for one in (layout, daily_rows))
    for column in {"estimate", "survival", "se"}.intersection(found):
        np.testing.assert_allclose(found[column], expected[column], rtol=1e-4)


def test_a_flat_rate_is_the_same_in_every_phase():
    cohort = yearly_cells(study().assign(daily=100.0))
    assert values(fc.phase_costs(cohort), "estimate") == pytest.approx([100] * 3, rel=1e-12)


def test_costs_and_effects_may_each_have_their_own_rate():
    people = study()
    lived = people.assign(daily=np.sqrt(people.daily))

    def covariance(layout):
        result = fc.mean_effect(layout(people), effect=layout(lived, discount=0.015))
        return values(result, "estimate", "se", "cost_covariance")

    found, expected = covariance(long_records), covariance(daily_rows)
    assert found[:2] == pytest.approx(expected[:2], rel=1e-4)
    assert found[2] == pytest.approx(expected[2], rel=0.01)


def test_a_saved_cohort_stays_discounted_between_its_knots(tmp_path):
    cohort = long_records(study())
    cohort.save(tmp_path / "long.fastcost")
    loaded = fc.Cohort.load(tmp_path / "long.fastcost")
    results = [fc.mean_cost(one.until(365)) for one in (cohort, loaded)]
    assert values(results[0], "estimate", "se") == values(results[1], "estimate", "se")
    assert not results[1].notes


def test_format_1_gives_what_it_gave_and_says_that_long_records_are_biased(tmp_path):
    folder = ROOT / "tests" / "saved" / "format-1"
    old = fc.Cohort.load(folder / "long-records.fastcost")
    old.save(tmp_path / "again.fastcost")
    for cohort in (old, fc.Cohort.load(tmp_path / "again.fastcost")):
        result = fc.mean_cost(cohort.until(1))
        average = (1 - 1.1**-4) / (4 * np.log(1.1))
        assert values(result, "estimate") == pytest.approx(25 * average, rel=1e-14)
        assert any("one average discount factor" in note for note in result.notes)
    short_records = fc.mean_cost(fc.Cohort.load(folder / "claims.fastcost"))
    assert not any("average discount" in note for note in short_records.notes)


def test_very_many_overlapping_spans_of_one_subject():
    rng = np.random.default_rng(0)
    start = rng.uniform(0, 5, 300_000)
    stop = start + np.where(rng.random(start.size) < 0.01, 1e-9, rng.uniform(0, 5, start.size))
    records = pd.DataFrame({"id": 1, "start": start, "stop": stop, "cost": 3.0})
    cohort = fc.Cohort.from_records(records, {"id": [1], "time": [10], "event": [1]}, horizon=10)
    times = np.array([0.01, 2.5, 7, 9.9])
    expected = 3 * np.clip((times[:, None] - start) / (stop - start), 0, 1).sum(axis=1)
    found = [cohort.until(time).subjects["total_cost"][0] for time in times]
    np.testing.assert_allclose(found, expected, rtol=1e-12)
