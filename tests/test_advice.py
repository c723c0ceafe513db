"""Results that would mislead without a word, and advice that must fit the case."""

import numpy as np
import pandas as pd
import pytest

import fastcost as fc
from fastcost._formulas import evaluation
from fastcost._quantiles import distributions, efficient

from .support import quietly, uncensored, values

REGISTRY = fc.simulate.registry(2000, confounded=True, rng=1).cohort()


def test_costs_and_effects_in_different_orders():
    table = pd.DataFrame({"id": np.arange(40), "arm": [0, 0, 1, 1] * 10, "sex": [0, 1] * 20})
    table = table.assign(
        cost=table["id"] + 100.0 * table["arm"], qaly=table["id"] % 3 + table["arm"]
    )

    def icer(rows, *shared):
        effects = uncensored(rows["qaly"], **{name: rows[name] for name in shared})
        return fc.icer(
            uncensored(table["cost"], **table[["id", "arm", "sex"]]), by="arm", effect=effects
        )

    quietly(lambda: icer(table.astype({"id": float}), "id", "sex"))
    with pytest.raises(fc.DataError, match="same values of 'id' in different orders"):
        icer(table[::-1], "sex", "id")
    with pytest.warns(fc.CostWarning, match="matched by row, but differ in 'sex'"):
        icer(table[::-1], "sex")


def test_a_tail_is_called_complete_only_near_the_horizon():
    def mean(horizon, **options):
        time, event = [1.0] * 10 + [2.0] * 30, [1] * 10 + [0] * 30
        return fc.mean_cost(
            fc.Cohort.from_totals(time, event, range(40), horizon=horizon, **options)
        )

    for horizon, advised in [(2.1, True), (10, False)]:
        with pytest.raises(fc.DataError, match="largest usable horizon is 2") as caught:
            mean(horizon)
        assert ("tail='complete'" in str(caught.value)) == advised
    quietly(lambda: mean(2.1, tail="complete"))
    with pytest.warns(fc.CostWarning, match="last 8 of the horizon 10, though 75% are alive"):
        mean(10, tail="complete")


def test_cox_weights_warn_where_many_leave_at_once():
    rng = np.random.default_rng(1)
    end = np.where(rng.random(400) < 0.3, 1.0, rng.uniform(1, 6, 400))
    columns = {"x": rng.normal(size=400)}
    cohort = fc.Cohort.from_totals(
        np.minimum(end, 3), np.zeros(400), end.clip(0, 3), horizon=3, covariates=columns
    )
    with pytest.warns(
        fc.CostWarning, match=r"As many as \d\d% of those at risk are censored at one"
    ):
        fc.regress(cohort, "x", censoring_covariates="x")
    quietly(lambda: fc.regress(REGISTRY, "age", censoring_covariates="age"))


def test_every_level_of_a_factor_has_its_row_in_the_balance(tmp_path):
    def balance(formula):
        REGISTRY.balanced("treatment", formula).save(tmp_path / "cohort")
        frame = fc.Cohort.load(tmp_path / "cohort").balance.to_frame()
        return frame.set_index("term")[["before", "after"]]

    first, second = balance("age + stage"), balance("age + C(stage, contr.treatment('II'))")
    assert first.index.tolist() == ["age", "stage[T.I]", "stage[T.II]", "stage[T.III]"]
    np.testing.assert_allclose(first, second.iloc[[0, 2, 1, 3]], atol=1e-9)


@pytest.mark.parametrize("reference", [0, 1])
def test_mover_where_a_median_is_0(reference):
    rng, arm = np.random.default_rng(1), np.repeat([0, 1], 200)
    cost = rng.gamma(9, 100, 400) * (rng.random(400) < np.where(arm, 0.3, 1))
    result = fc.quantile(uncensored(cost, arm=arm), by="arm", interval="mover", reference=reference)
    rows = result.to_frame().set_index("estimand")
    ratio, difference = rows.loc["quantile_ratio"], rows.loc["quantile_difference"]
    assert difference["p_value"] < 1e-4
    if reference == 0:
        assert ratio["upper"] < 1
        assert ratio["p_value"] == pytest.approx(difference["p_value"], rel=1e-6, abs=0)
    else:
        assert np.isnan(ratio["estimate"]) and any("ratio" in note for note in result.notes)


def test_a_ratio_has_enough_digits_to_tell_its_limits_apart():
    rng = np.random.default_rng(1)
    income = rng.uniform(0, 1e5, 3000)
    cohort = uncensored(rng.gamma(50, np.exp(9.7e-6 * income)), income=income)
    model = fc.regress(cohort, "income", link="log")
    assert "1.0000099 (1.0000097 to 1.0000100)" in model.table()
    lower, upper = next(line for line in repr(model).split("\n") if line[:6] == "income").split()[
        -2:
    ]
    assert 1 < float(lower) < float(upper)


@pytest.mark.parametrize("where", ["stage == 'I'", lambda subjects: subjects["stage"] == "I"])
def test_a_subgroup_has_no_effect_of_its_own_without_an_interaction(where):
    for formula, noted in [("treatment + stage", True), ("treatment * C(stage)", False)]:
        model = fc.regress(REGISTRY, formula)
        for result in (
            model.margins("treatment", where=where),
            model.net_benefit(5, "treatment", where=where),
        ):
            assert any("no interaction" in note for note in result.notes) == noted


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("offset(log(followup))", "follow-up is already allowed for"),
        ("cluster(stage)", r"weighted\(cluster="),
        ("(1 | stage)", r"weighted\(cluster="),
        ("(1 + age | stage)", r"weighted\(cluster="),
    ],
)
def test_terms_of_other_programs(term, advice):
    with pytest.raises(fc.DataError, match=advice):
        fc.regress(REGISTRY, f"age + {term}")


@pytest.mark.parametrize("level", ["0", "IV"])
@pytest.mark.parametrize("target", ["att", "overlap"])
def test_subjects_of_no_weight_take_their_level_with_them(target, level):
    def alone(subjects):
        return (subjects["group"] == 0) & (subjects["id"] % 7 == 0)

    cohort = REGISTRY.assign(stage=lambda s: s["stage"].astype(object).mask(alone(s), level))
    balanced = cohort.balanced("treatment", "age + C(stage)", target=target)
    model = fc.regress(balanced, "treatment + age + C(stage)", link="log")
    others = cohort.where(f"stage != '{level}'").balanced(
        "treatment", "age + C(stage)", target=target
    )
    expected = fc.regress(others, "treatment + age + C(stage)", link="log")
    for found, wanted in [
        (model, expected),
        (model.margins("treatment"), expected.margins("treatment")),
    ]:
        np.testing.assert_allclose(
            values(found, "estimate", "se"), values(wanted, "estimate", "se"), rtol=1e-6
        )


def test_no_advice_names_the_target_that_is_in_use():
    rng = np.random.default_rng(1)
    x = rng.normal(size=1000)
    cohort = uncensored(rng.gamma(2, 9, 1000), x=x, arm=x * 30 + rng.logistic(size=1000) > 0)
    for target in ("ate", "overlap"):
        notes = " ".join(cohort.balanced("arm", "x", target=target).balance.notes)
        assert "The groups overlap poorly" in notes or "still differ" in notes
        assert ("target='overlap'" in notes) == (target == "ate")


def test_weights_that_are_far_apart():
    arm, cost = np.repeat([0, 1], 500), np.random.default_rng(1).gamma(9, 1000, 1000)

    def intercept(weights):
        model = fc.regress(uncensored(cost, arm=arm, w=weights).weighted("w"), "arm")
        return model.to_frame()["estimate"][0]

    assert intercept(1e6**arm) == pytest.approx(cost[:500].mean(), rel=1e-7)
    assert intercept(np.append(1e-14, np.ones(999))) == pytest.approx(cost[1:500].mean())
    for apart in (1e9, 1e12, 1e20):
        with pytest.raises(fc.DataError, match="weights in 'w' are too far apart"):
            intercept(apart**arm)


def test_too_many_terms_are_refused_before_they_are_built(monkeypatch):
    monkeypatch.setattr(evaluation.FittedFactor, "values", None)
    with pytest.raises(fc.DataError, match="5,001 terms"):
        fc.regress(REGISTRY, "bs(age, df=5000)")
    with pytest.raises(fc.DataError, match="intervals × terms²"):
        fc.regress(REGISTRY, "bs(age, 900)", breaks=1)


def test_a_long_curve_is_thinned_and_swept_in_parts(monkeypatch):
    whole = fc.cost_survival(REGISTRY).to_frame()
    monkeypatch.setattr(efficient, "_SWEPT_AT_ONCE", 100_000)
    pd.testing.assert_frame_equal(fc.cost_survival(REGISTRY).to_frame(), whole, check_exact=True)
    monkeypatch.setattr(distributions, "_USUAL_SWEEP", 1)
    thinned = fc.cost_survival(REGISTRY)
    assert "some of its jumps" in thinned.notes[0]
    assert len(thinned.to_frame().merge(whole)) == len(thinned.to_frame()) == 200


@pytest.mark.parametrize(
    "call",
    [
        lambda: fc.Claims({}, start="day", cost=1),
        lambda: fc.cost_survival(REGISTRY, monotone=pd.Series([True, False])),
        lambda: fc.kaplan_meier(REGISTRY, censoring="False"),
        lambda: fc.regress(REGISTRY, "age", breaks=np.ones((2, 2))),
        lambda: fc.Source("a.csv", encoding=1),
        lambda: fc.Source({"a": [1]}).read(2.5),
        lambda: fc.Cohort.from_records({}, horizon=1, inclusive="no"),
        lambda: fc.Cohort.from_records({}, horizon=1, covariates=3),
        lambda: fc.Cohort.load(3),
        lambda: fc.simulate.registry(dates="False"),
    ],
)
def test_an_option_of_the_wrong_type(call):
    with pytest.raises(fc.DataError, match=r"^\w+= cannot be .*\. Give "):
        call()
