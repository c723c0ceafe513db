"""Means by category of cost, and effects that follow a view of the costs."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fastcost as fc

STUDY = fc.simulate.registry(240, claims=6, spans=0.3, covariates=1, rng=3)
SUBJECTS = STUDY.subjects.assign(w=lambda s: s["id"] % 7, site=lambda s: s["id"] % 41)
RECORDS = STUDY.records.assign(kind=lambda r: np.array(["drugs", "stays", "$visits$"])[r.index % 3])
DESIGNS = {
    "plain": lambda cohort: cohort,
    "clustered": lambda cohort: cohort.weighted("w", cluster="site"),
    "balanced": lambda cohort: cohort.balanced("group", "x1").where("x1 > -1").until(900),
}


def built(records=RECORDS, subjects=SUBJECTS, horizon=1000, **options):
    return fc.Cohort.from_records(records, subjects, horizon=horizon, inclusive=True, **options)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("method", "interval"),
    [("zt", "normal"), ("bt", "skew"), ("zt", "bootstrap-percentile"), ("bt", "bootstrap-t")],
)
def test_each_part_is_the_mean_of_its_category_and_they_add_up(design, method, interval):
    cohort = DESIGNS[design](built(category="kind"))
    options = {"by": "group", "method": method, "interval": interval, "n_resamples": 20, "rng": 1}
    result = fc.mean_cost(cohort, categories=True, **options)
    frame = result.to_frame()
    assert frame["category"].tolist() == np.repeat([None, *cohort.categories], 3).tolist()
    for place, name in enumerate([None, *cohort.categories]):
        records = RECORDS if name is None else RECORDS[RECORDS["kind"] == name]
        alone = fc.mean_cost(DESIGNS[design](built(records)), **options).to_frame()
        rows = frame.drop(columns="category")[3 * place : 3 * place + 3].reset_index(drop=True)
        pd.testing.assert_frame_equal(rows, alone, rtol=1e-10)
    values = frame["estimate"].to_numpy()[None]
    if result.replicates is not None:
        values = np.vstack([values, result.replicates])
    whole, *parts = np.split(values, 4, axis=1)
    np.testing.assert_allclose(sum(parts), whole, rtol=1e-10)


def test_categories_are_named_in_the_table_and_the_plot():
    result = fc.mean_cost(built(category="kind"), categories=True)
    assert "mean cost  drugs" in repr(result)
    labels = [text.get_text() for text in result.plot(Figure().subplots()).get_yticklabels()]
    assert labels[:3] == ["All subjects", r"All subjects, \$visits\$", "All subjects, drugs"]
    assert "category" not in fc.mean_cost(built(category="kind")).to_frame()


def test_parts_are_refused_where_there_are_none_or_they_would_not_add_up():
    with pytest.raises(fc.DataError, match="this cohort has none"):
        fc.mean_cost(built(), categories=True)
    with pytest.raises(fc.DataError, match="would not add up"):
        fc.mean_cost(built(category="kind"), categories=True, method="naive-km")
    with pytest.raises(fc.DataError, match="true or false"):
        fc.mean_cost(built(category="kind"), categories=["drugs"])


EFFECTS = RECORDS.assign(cost=lambda r: 1 + r["start"] % 3)


@pytest.mark.parametrize("weights", [None, "w"])
def test_an_effect_follows_a_view_of_the_costs(weights):
    def view(cohort):
        return cohort.where("x1 > -0.5").until(700)

    def icer(costs, effects):
        costs = costs.weighted(weights) if weights else costs
        return fc.icer(costs, by="group", effect=effects).to_frame()

    subjects = SUBJECTS.query("x1 > -0.5")
    theirs = RECORDS["id"].isin(subjects["id"])
    expected = icer(built(RECORDS[theirs], subjects, 700), built(EFFECTS[theirs], subjects, 700))
    effects = built(EFFECTS)
    for effect in (effects, view(effects), effects.where("x1 > -1").until(800)):
        pd.testing.assert_frame_equal(icer(view(built()), effect), expected, rtol=1e-10)
    for effect in (effects.where("x1 > 0"), effects.where("x1 < 2"), effects.until(600)):
        with pytest.raises(fc.DataError, match="same subjects"):
            icer(view(built()), effect)


def test_without_ids_an_effect_follows_by_rows():
    def totals(amounts):
        size = len(amounts)
        columns = {"row": range(size)}
        return fc.Cohort.from_totals([1] * size, [1] * size, amounts, horizon=1, covariates=columns)

    costs, effects = totals([1, 2, 3, 4, 5]).where("row > 0"), totals([10, 20, 40, 80, 160])
    result = fc.mean_effect(costs.where("row != 3"), effect=effects)
    assert result.to_frame()["estimate"][0] == pytest.approx((20 + 40 + 160) / 3)
    for other in (effects.where("row < 4"), totals([1] * 6)):
        with pytest.raises(fc.DataError, match="same subjects"):
            fc.mean_effect(costs, effect=other)
