"""The Cohort itself, whichever layout it was made from."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import fastcost as fc

from ..intake.tables import long_table, totals


def test_a_cohort_is_immutable_and_apart_from_the_callers_data():
    table, cost = long_table(), np.array([1.0, 2.0])
    covariates = pd.DataFrame({"x": [1, 2]})
    cohorts = (
        fc.Cohort.from_records(table, horizon=3),
        totals([1, 2], [1, 1], cost, horizon=2, covariates=covariates),
    )
    assert table.equals(long_table())
    before = [pickle.loads(pickle.dumps(cohort)).subjects for cohort in cohorts]
    table.iloc[:, :6], cost[:], covariates.iloc[:] = 0, 0, 0
    for cohort, subjects in zip(cohorts, before, strict=True):
        handed_out = cohort.subjects
        handed_out.loc[:, "total_cost"] = -1.0
        assert cohort.subjects.equals(subjects)
        with pytest.raises(dataclasses.FrozenInstanceError):
            cohort.horizon = 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: totals([1, 1], [1, 0.9999999], horizon=2),
        lambda: totals([1, 1], [1, 1], [[1], [1, 2]], horizon=2),
        lambda: totals([1, 1], [1, 1], [b"1", b"x"], horizon=2),
        lambda: totals([1, 1], [1, 1], horizon=2, covariates={"a": [1, 2], "b": [1]}),
        lambda: fc.Cohort.from_intervals(
            [1], [1], pd.DataFrame([[1, 2]], columns=["a", "a"]), [0, 1, 2], horizon=2
        ),
        lambda: fc.Cohort.from_records(long_table(), horizon=3, id=3),
        lambda: fc.regress(totals([1, 1], [1, 1], horizon=2), "1", breaks=[0, [1, 2]]),
        lambda: fc.Source("a.csv", encoding="hex"),
    ],
)
def test_malformed_arguments_get_a_data_error(call):
    with pytest.raises(fc.DataError):
        call()
