"""Whole days are held in two bytes, and no result may show it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcost as fc
from fastcost._cohort.cohort import data_of

LAST_DAY = np.iinfo(np.int16).max


def in_days(cohort):
    histories = data_of(cohort).costs.histories
    assert histories.day.size + histories.time.size == histories.level.size
    return bool(histories.day.size)


def stretched(factor):
    """By a power of two, which is exact."""
    data = fc.simulate.registry(1500, claims=5, spans=0.3, rng=0)
    records, subjects = data.records.copy(), data.subjects.copy()
    records[["start", "stop"]] *= factor
    subjects["time"] *= factor
    records["kind"] = np.arange(len(records)) % 3
    return fc.Cohort.from_records(records, subjects, horizon=1824 * factor, category="kind")


def results(cohort, factor):
    ends = factor * np.array([100, 731.5, 1824])
    found = [
        fc.quantile(cohort, by="group"),
        fc.mean_cost(cohort.until(900.5 * factor)),
        fc.mean_cost(cohort.only(0, 2).where("group == 1")),
        fc.mean_cost(cohort, interval="bootstrap-normal", n_resamples=5, rng=0),
        fc.cumulative_cost(cohort, at=ends),
        fc.regress(cohort, "group", breaks=ends),
    ]
    return pd.concat([result.to_frame()[["estimate", "lower"]] for result in found])


@pytest.mark.parametrize("factor", [1 / 4, 32.0])
def test_fractions_and_long_times_give_what_days_give(tmp_path, factor):
    days, other = stretched(1.0), stretched(factor)
    assert in_days(days) and not in_days(other)
    assert_allclose(results(other, factor), results(days, 1.0), rtol=1e-12)
    for cohort in (days, other):
        cohort.save(tmp_path / "saved.fastcost")
        assert in_days(fc.Cohort.load(tmp_path / "saved.fastcost")) == in_days(cohort)


@pytest.mark.parametrize("last", [LAST_DAY, LAST_DAY + 1, 2 * LAST_DAY + 3, 100.5])
def test_one_time_of_the_last_subject_decides(last):
    n = 10_000  # in several piles
    subjects = pd.DataFrame({"id": range(n), "time": 70_000, "event": 1})
    records = pd.DataFrame({"id": range(n), "start": 0, "stop": 10.0, "cost": 10.0})
    records.loc[n - 1, ["stop", "cost"]] = last
    cohort = fc.Cohort.from_records(records, subjects, horizon=70_000)
    assert in_days(cohort) == (last == LAST_DAY)
    for time in (4, 50, LAST_DAY, LAST_DAY + 1):
        paid = cohort.until(time).subjects["total_cost"]
        assert_allclose(paid, np.minimum(records["stop"], time), rtol=1e-14)
