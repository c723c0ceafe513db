"""The options that every Cohort takes: the horizon, its unit, the tail and discounting."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcost as fc
from fastcost._data.settings import Settings, interval_ends

from ..intake.tables import totals
from ..reference.data import Data
from ..support import values


@pytest.mark.parametrize(
    "estimator", [fc.quantile, fc.mean_cost, fc.cost_survival, lambda c: fc.regress(c, "1")]
)
def test_a_censored_tail_names_the_largest_usable_horizon(estimator):
    with pytest.raises(fc.DataError, match=r"largest usable horizon is 4\."):
        estimator(totals([1, 2, 3, 4], [1, 1, 0, 0], horizon=5))
    with pytest.raises(fc.DataError, match=r"largest usable horizon is 5\."):
        estimator(totals([2, 3, 5, 5], [1, 0, 1, 0], horizon=6))


def test_the_tail_is_judged_within_groups_and_can_count_as_complete():
    options = {"horizon": 5, "covariates": {"arm": list("aabb")}}
    with pytest.raises(fc.DataError, match="group 'a' is censored at 2"):
        fc.mean_cost(totals([1, 2, 3, 5], [1, 0, 1, 0], **options), by="arm")
    result = fc.mean_cost(
        totals([1, 2, 3, 5], [1, 0, 1, 0], [2, 4, 6, 8], tail="complete", **options), by="arm"
    )
    assert values(result, "estimate") == [3, 7, 4]
    assert "count as complete" in result.notes[0]


def test_reaching_the_horizon_is_complete():
    assert totals([2, 3, 5, 5], [1, 0, 1, 0], horizon=5).subjects["complete"].tolist() == [
        True,
        False,
        True,
        True,
    ]
    for horizon in (3.3, 1.1):  # float32 rounds one down and the other up
        assert (
            values(
                fc.quantile(totals(np.float32([horizon]), [0], [9], horizon=horizon)), "estimate"
            )
            == 9
        )
        records = pd.DataFrame(
            {
                "id": [1],
                "start": np.float32([horizon]),
                "cost": 9,
                "time": np.float32([horizon]),
                "event": 0,
            }
        )
        assert fc.Cohort.from_records(records, horizon=horizon).audit.amount_counted == 9


def test_discounting_of_costs_and_of_time():
    rate, records = np.log(1.05), [(0, 24, 24, 100), (0, 12, 60, 400)]
    cohort = Data([36], [1], records, 48).cohort(unit="month", discount=0.05)
    assert_allclose(
        cohort.subjects["total_cost"],
        100 / 1.05**2 + 100 * (1.05**-1 - 1.05**-3) / rate,
        rtol=1e-14,
    )
    assert values(fc.mean_effect(cohort, per="year"), "estimate") == pytest.approx(
        (1 - 1.05**-3) / rate, rel=1e-14
    )
    assert cohort.audit.amount_counted == 300
    with pytest.warns(fc.CostWarning, match="spread evenly"):
        assert_allclose(
            totals([2], [1], [10], horizon=3, unit="year", discount=0.05).subjects["total_cost"],
            5 * (1 - 1.05**-2) / rate,
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 0.03}, "needs unit"),
        ({"discount": 3, "unit": "day"}, "such as 0.03"),
        ({"horizon": "5y"}, "unit"),
        ({"horizon": 0}, "positive"),
        ({"ties": "x"}, "hcost"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fc.DataError, match=message):
        totals([1], [1], **{"horizon": 2} | options)


@pytest.mark.parametrize(
    ("text", "unit", "horizon"),
    [
        ("5y", "day", 1826),
        ("1 year", "day", 365),
        ("6m", "year", 0.5),
        ("2w", "day", 14),
        ("90", None, 90),
    ],
)
def test_horizon_as_text(text, unit, horizon):
    assert totals([0.1], [1], horizon=text, unit=unit).horizon == horizon


@pytest.mark.parametrize(
    ("text", "days"), [("1e3", 1000), ("1E+3", 1000), ("2.5e0", 2.5), ("1e1y", 3652), ("5e-1", 0.5)]
)
def test_an_exponent_is_not_a_unit(text, days):
    assert totals([0.1], [1], horizon=text, unit="day").horizon == days


def test_a_width_with_an_exponent_is_not_rounded_to_days():
    settings = Settings.checked(5, "day", None, "events-first", "error")
    assert interval_ends("25e-1", settings).tolist() == [2.5, 5]


@pytest.mark.parametrize("text", ["1e", "e3", "1e400", "1e3.5"])
def test_other_text_is_still_refused(text):
    with pytest.raises(fc.DataError, match="positive number"):
        totals([0.1], [1], horizon=text, unit="day")
