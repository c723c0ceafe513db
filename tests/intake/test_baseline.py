"""Costs before entry, and late entry with dates."""

import pandas as pd
import pytest

import fastcost as fc

from ..support import values

PEOPLE = {"id": [1, 2, 3], "entry": ["2020-01-11"] * 3, "seen": ["2019-01-01", "2020-01-16", None]}
CLAIMS = pd.DataFrame(
    [
        (1, "2019-12-31", "2019-12-31", 1, "drugs"),  # The eve of a baseline of ten days.
        (1, "2020-01-01", "2020-01-01", 20, "drugs"),
        (1, "2020-01-09", "2020-01-13", 500, "stays"),  # Two days before entry, and three after.
        (2, "2019-12-30", "2020-01-02", 4000, "stays"),
        (2, "2020-01-15", "2020-01-16", 60, "drugs"),
    ],
    columns=["id", "from", "to", "paid", "kind"],
)


def cohort(people=PEOPLE, **options):
    claims = fc.Claims(CLAIMS, start="from", stop="to", cost="paid", category="kind")
    options = {"end": "2021-01-01", "horizon": 10, **options}
    return fc.Cohort.from_claims(claims, people, id="id", entry="entry", **options)


def test_what_accrued_before_entry_by_category():
    found, plain = cohort(baseline="10d", discount=0.5), cohort(discount=0.5)
    assert found.subjects.filter(like="baseline").to_dict("list") == {
        "baseline_cost": [220, 2000, 0],
        "baseline_cost_drugs": [20, 0, 0],
        "baseline_cost_stays": [200, 2000, 0],
    }
    assert found.subjects["total_cost"].equals(plain.subjects["total_cost"])
    assert found.audit.amount_left_out == plain.audit.amount_left_out
    assert "baseline" in repr(found.audit)


def test_a_baseline_is_at_the_same_prices():
    found = cohort(baseline=12, price_index={2019: 50, 2020: 100}, price_year=2020)
    assert found.subjects["baseline_cost"].tolist() == [222, 8000, 0]


def test_whoever_is_not_covered_throughout_is_invalid():
    spans = {"id": [1, 2, 3], "start": ["2020-01-01", "2020-01-02", "2019-01-01"]}
    end = fc.Coverage(spans | {"stop": ["2021-01-01"] * 3}, start="start", stop="stop")
    with pytest.raises(fc.DataError, match=r"(?s)baseline.*--invalid drop"):
        cohort(baseline=10, end=end)
    found = cohort(baseline=10, end=end, invalid="drop")
    assert found.subjects["id"].tolist() == [1, 3]
    assert found.audit.amount_in == CLAIMS["paid"].sum()


def test_the_change_and_what_can_mislead_in_it():
    found = fc.mean_cost(cohort(baseline=10), change_from="baseline_cost")
    assert values(found, "estimate") == pytest.approx([120, 740, -620])
    with pytest.warns(fc.CostWarning, match="unequal times"):
        fc.mean_cost(cohort(baseline=9), change_from="baseline_cost")
    with pytest.warns(fc.CostWarning, match="of all categories"):
        fc.mean_cost(cohort(baseline=10).only("drugs"), change_from="baseline_cost")


def test_a_record_counts_for_its_observed_part():
    people = PEOPLE | {"seen": ["2019-01-01", "2020-01-16", "2020-01-11"]}
    found = cohort(people, observed_from="seen")
    assert found.subjects["total_cost"].tolist() == [300, 30, 0]
    assert found.audit.amount_left_out["not observed"] == 30
    assert values(fc.rates(found, per="day"), "estimate", "person_time") == [330 / 25, 25]
    with pytest.raises(fc.DataError, match="'seen'"):
        cohort(observed_from="seen")


def test_a_baseline_without_any_claims_is_warned_of():
    with pytest.warns(fc.CostWarning, match="Nobody has any cost in the baseline"):
        cohort(PEOPLE | {"entry": ["2019-12-01"] * 3}, baseline=10, horizon=60)
