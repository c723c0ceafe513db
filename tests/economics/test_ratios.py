"""Average and incremental ratios, and net benefit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import fastcost as fc

from ..support import uncensored, values


def arms(extra_cost, extra_time):
    rng = np.random.default_rng(0)
    cost, time = rng.uniform(50, 150, 60), rng.uniform(3, 7, 60)
    return uncensored(
        np.append(cost, cost + extra_cost),
        np.append(time, time + extra_time),
        arm=np.repeat([0, 1], 60),
    )


@pytest.mark.parametrize("interval", ["fieller", "bootstrap-percentile"])
@pytest.mark.parametrize(
    ("cost", "time", "quadrant", "dominance", "shape"),
    [
        (40, 2, "north-east", None, "bounded"),
        (-40, -2, "south-west", None, "bounded"),
        (-40, 2, "south-east", "dominates", "bounded"),
        (40, -2, "north-west", "dominated", "bounded"),
        (40, 0.01, "north-east", None, "two rays"),
        (40, 0, "north", "dominated", "two rays"),
        (0.1, 0.01, "north-east", None, "whole line"),
        (0, 0, "origin", None, "whole line"),
    ],
)
def test_icer_round_the_plane(cost, time, quadrant, dominance, shape, interval):
    result = fc.icer(arms(cost, time), by="arm", interval=interval, rng=0)
    row = result.to_frame().iloc[2]
    assert (row["quadrant"], row["shape"]) == (quadrant, shape)
    assert row["dominance"] == dominance if dominance else pd.isna(row["dominance"])
    assert quadrant in repr(result)
    assert (dominance or "icer") in repr(result)
    assert_allclose(row["estimate"], cost / time if time else np.nan, rtol=1e-9)
    if shape == "bounded":
        assert row["lower"] < cost / time < row["upper"]
    else:
        assert (row["lower"], row["upper"]) == (-np.inf, np.inf)
        assert shape in repr(result)
    if shape == "two rays":
        assert row["excluded_lower"] < 0 < row["excluded_upper"]


@pytest.mark.parametrize("time", [2, 0.01])
def test_fiellers_limits_are_where_net_benefit_is_just_significant(time):
    row = fc.icer(arms(40, time), by="arm").to_frame().iloc[2]
    limits = row[
        ["lower", "upper"] if row["shape"] == "bounded" else ["excluded_lower", "excluded_upper"]
    ]
    benefit = fc.net_benefit(arms(40, time), [*limits, row["estimate"]], by="arm").to_frame()
    assert_allclose(benefit["p_value"], [0.05, 0.05, 1], rtol=1e-9)
    assert_allclose(
        benefit["acceptability"], norm.cdf(benefit["estimate"] / benefit["se"]), rtol=1e-12
    )


def test_acer_by_taylor_and_by_fieller(trial):
    cost, effect = (e(trial, by="group").to_frame()[:2] for e in (fc.mean_cost, fc.mean_effect))
    x, y, xx, yy, xy = (
        cost["estimate"],
        effect["estimate"],
        cost["se"] ** 2,
        effect["se"] ** 2,
        effect["cost_covariance"],
    )
    taylor, fieller = (
        fc.acer(trial, by="group", interval=kind).to_frame() for kind in ("taylor", "fieller")
    )
    variance, z2 = (x / y) ** 2 * (xx / x**2 + yy / y**2 - 2 * xy / (x * y)), norm.ppf(0.975) ** 2
    assert_allclose(taylor["se"] ** 2, [*variance, variance.sum()], rtol=1e-12)
    root = np.sqrt((x * y - z2 * xy) ** 2 - (x**2 - z2 * xx) * (y**2 - z2 * yy))
    assert_allclose(fieller["lower"][:2], (x * y - z2 * xy - root) / (y**2 - z2 * yy), rtol=1e-12)
    assert fieller["se"][2] ** 2 == pytest.approx(
        ((root / (y**2 - z2 * yy)) ** 2).sum() / z2, rel=1e-11
    )


def test_per_year_rescales_effects_and_ratios():
    cohort = fc.simulate.registry(400, rng=0).cohort()
    for estimator, factor in ((fc.mean_effect, 1 / 365.25), (fc.acer, 365.25)):
        daily, yearly = (
            values(estimator(cohort, per=per), "estimate", "se", "lower") for per in (None, "year")
        )
        assert_allclose(yearly, np.array(daily) * factor, rtol=1e-12)
    with pytest.raises(fc.DataError, match="unit="):
        fc.acer(uncensored([1, 2]), per="year")
