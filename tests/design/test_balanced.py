"""The propensity model, and what `weighted` and `balanced` refuse or warn of."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import fastcost as fc
from fastcost._cohort.cohort import data_of

FORMULA = "x + C(stage)"


def subjects(n=400, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=n), "stage": rng.choice(list("abc"), n)})
    frame["arm"] = (rng.random(n) < 1 / (1 + np.exp(-frame["x"]))).astype(int)
    frame["three"] = frame["arm"] + (rng.random(n) < 0.4)
    return frame.assign(w=rng.integers(1, 4, n), site=rng.integers(0, 50, n))


def cohort_of(frame, **options):
    rng, n = np.random.default_rng(1), len(frame)
    follow_up = rng.integers(1, 9, n), rng.random(n) < 0.7, rng.gamma(2, 100, n)
    return fc.Cohort.from_totals(*follow_up, horizon=8, covariates=frame, **options)


def model_of(cohort):
    return data_of(cohort).weighting.propensity


def terms_of(frame):
    stages = [frame["stage"] == stage for stage in "bc"]
    return np.column_stack([np.ones(len(frame)), frame["x"], *stages])


@pytest.mark.parametrize("by", ["arm", "three"])
@pytest.mark.parametrize("n", [400, 250_000])  # The larger starts from a pilot.
def test_the_model_is_that_of_statsmodels(by, n):
    frame = subjects(n)
    peer = sm.MNLogit(frame[by], terms_of(frame)).fit(disp=False)
    ours = model_of(cohort_of(frame).balanced(by, FORMULA))
    np.testing.assert_allclose(ours.coefficients, peer.params.T, atol=1e-11)
    np.testing.assert_allclose(ours.chances.T, peer.predict(), rtol=1e-11)


def test_the_model_is_fitted_with_the_sampling_weights_in_either_order():
    frame = subjects()
    family = sm.families.Binomial()
    peer = sm.GLM(frame["arm"], terms_of(frame), family, freq_weights=frame["w"]).fit(tol=1e-13)
    cohort = cohort_of(frame)
    for both in (
        cohort.weighted("w").balanced("arm", FORMULA),
        cohort.balanced("arm", FORMULA).weighted("w"),
    ):
        np.testing.assert_allclose(model_of(both).coefficients[0], peer.params, atol=1e-11)


def test_collinear_terms_and_a_missing_intercept_change_no_weight():
    cohort = cohort_of(subjects())
    plain = model_of(cohort.balanced("arm", "x")).weights
    for formula in ("x + I(2 * x + 1)", "0 + x", "I(1e6 + x)"):
        np.testing.assert_allclose(model_of(cohort.balanced("arm", formula)).weights, plain, 1e-9)


def test_standardised_differences_and_effective_sizes():
    frame = subjects()
    cohort = cohort_of(frame).balanced("three", FORMULA)
    weights, found = model_of(cohort).weights, cohort.balance.to_frame()
    assert list(found) == ["term", "group", "reference", "before", "after"]
    assert len(found) == 3 * 4
    for row in found[found["term"] == "x"].itertuples():
        pair = [frame["three"] == level for level in (row.group, row.reference)]
        spread = np.sqrt(np.mean([frame["x"][own].var() for own in pair]))
        before = [frame["x"][own].mean() for own in pair]
        after = [np.average(frame["x"][own], weights=weights[own]) for own in pair]
        assert row.before == pytest.approx((before[0] - before[1]) / spread, abs=1e-13)
        assert row.after == pytest.approx((after[0] - after[1]) / spread, abs=1e-13)
    own = weights[frame["three"] == 2]
    size = cohort.balance.counts["effective_size"][2]
    assert size == pytest.approx(own.sum() ** 2 / (own**2).sum(), rel=1e-13)


def test_overlap_weights_balance_two_groups_exactly():
    balance = cohort_of(subjects()).balanced("arm", FORMULA, target="overlap").balance
    assert balance.to_frame()["after"].abs().max() < 1e-12
    assert "effective size" in repr(balance) and "chance of" in repr(balance)


@pytest.mark.parametrize("by", ["arm", "three"])
def test_the_balance_plots(by):
    balance = cohort_of(subjects()).balanced(by, FORMULA).balance
    ticks = [tick.get_text() for tick in balance.plot().get_yticklabels()]
    assert ticks[0] == "x" and len(ticks) == 4
    assert len(balance.plot(kind="overlap").get_legend().get_texts()) == 2 + (by == "three")


@pytest.mark.parametrize(
    ("formula", "term"),
    [("x + rare", r"rare\[T.z\]"), ("x + dose", "'dose'"), ("C(stage) + copy", "'copy'")],
)
def test_separation_names_its_term(formula, term):
    frame = subjects()
    frame["rare"] = np.where(frame.index == frame["arm"].idxmax(), "z", frame["stage"])
    frame = frame.assign(dose=frame["arm"] * frame["w"], copy=frame["arm"])
    with pytest.raises(fc.DataError, match=f"separated by [^:]*{term}"):
        cohort_of(frame).balanced("arm", formula)


def test_poor_overlap_names_the_group_and_the_term():
    frame = subjects(2000)
    frame["x"] += 2.5 * frame["arm"]
    frame.loc[frame["arm"].idxmax(), "x"] = -2.0
    with pytest.warns(fc.CostWarning) as caught:
        cohort = cohort_of(frame).balanced("arm", "x")
    told = " ".join(str(warning.message) for warning in caught)
    assert "overlap poorly: in group 1" in told and "still differ in 'x'" in told
    assert len(cohort.balance.notes) == len(caught)


@pytest.mark.parametrize(
    ("value", "cause"),
    [(np.nan, "missing weight"), (-1, "negative weight"), (np.inf, "infinite weight")],
)
def test_bad_weights(value, cause):
    frame = subjects().astype({"w": float})
    frame.loc[7, "w"] = value
    with pytest.raises(fc.DataError, match=cause):
        cohort_of(frame).weighted("w")


def test_a_cluster_may_be_missing_only_without_weight():
    frame = subjects()
    frame.loc[7, "site"] = np.nan
    with pytest.raises(fc.DataError, match="'site' is missing for rows 7"):
        cohort_of(frame).weighted("w", cluster="site")
    frame.loc[7, "w"] = 0
    counts = fc.mean_cost(cohort_of(frame).weighted("w", cluster="site")).counts
    assert counts["subjects"].tolist() == [len(frame) - 1]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda c: c.weighted(np.ones(400)), "name of a subject column"),
        (lambda c: c.weighted("nothing"), "is 0, which leaves nobody"),
        (lambda c: c.weighted("arm").balanced("arm", "x"), "'arm' is 0 has a weight of 0"),
        (lambda c: c.weighted("some").balanced("arm", "x").weighted("w"), "weighted first"),
        (lambda c: c.balanced("nothing", "x"), "nothing to balance"),
        (lambda c: c.balanced(None, "x"), "by= must name"),
        (lambda c: c.balanced("three", "x", target="att"), "needs two groups"),
        (lambda c: c.balanced("arm", "x", target="all"), "'ate', 'att'"),
        (lambda c: c.balanced("arm", "x + C(arm)"), "makes the groups"),
        (lambda c: c.balance, "not balanced"),
    ],
)
def test_refusals(make, cause):
    frame = subjects()
    with pytest.raises(fc.DataError, match=cause):
        make(cohort_of(frame.assign(nothing=0, some=frame["w"] - 1)))


def test_hcost_has_no_weighted_form():
    with pytest.raises(fc.DataError, match=r"no weighted form.*events-first"):
        cohort_of(subjects(), ties="hcost").weighted("w")


@pytest.mark.parametrize("target", ["att", "overlap"])
def test_a_level_of_controls_alone_gets_no_weight_where_the_target_allows(target):
    frame = subjects()
    frame.loc[frame.index[frame["arm"] == 0][:20], "stage"] = "z"
    cohort = cohort_of(frame)
    with pytest.warns(fc.CostWarning, match=r"separated by .*\[T.z\].*no weight"):
        kept = cohort.balanced("arm", FORMULA, target=target)
    left_out = cohort.where("stage != 'z'").balanced("arm", FORMULA, target=target)
    found, expected = (fc.mean_cost(own, by="arm").to_frame() for own in (kept, left_out))
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-7)
    with pytest.raises(fc.DataError, match="separated"):
        cohort.assign(copy=lambda s: s["arm"]).balanced("arm", "copy", target=target)


def test_att_refuses_a_level_of_the_treated_alone():
    frame = subjects()
    frame.loc[frame.index[frame["arm"] == 1][:5], "stage"] = "z"
    with pytest.raises(fc.DataError, match="separated"):
        cohort_of(frame).balanced("arm", FORMULA, target="att")


def test_other_groups_than_the_balanced_ones_get_a_note():
    cohort = cohort_of(subjects()).balanced("arm", FORMULA)
    assert "are not balanced" in " ".join(fc.mean_cost(cohort, by="stage").notes)
    assert "not balanced" not in " ".join(fc.mean_cost(cohort, by="arm").notes)
    assert "(ATE)" in fc.mean_cost(cohort, by="arm").plot().get_title("left")


def test_one_large_cluster_among_many_warns():
    frame = subjects()
    frame["site"] = np.where(frame.index % 4, -1, frame.index)
    with pytest.warns(fc.CostWarning, match="few large clusters"):
        fc.quantile(cohort_of(frame).weighted(cluster="site"))


def test_a_term_in_few_clusters_warns_and_in_one_has_no_interval():
    frame = subjects()
    cohort = cohort_of(frame.assign(one=frame["site"] == 0, few=frame["site"] < 5))
    clustered = cohort.weighted(cluster="site")
    with pytest.warns(fc.CostWarning, match="few clusters with 'few"):
        fc.regress(clustered, "few")
    with pytest.warns(fc.CostWarning, match="no interval or test for 'one"):
        errors = fc.regress(clustered, "one + x").to_frame()["se"]
    assert errors.isna().tolist() == [False, True, False]


def test_true_and_false_as_text_are_weights():
    frame = subjects()
    cohort = cohort_of(frame.assign(text=(frame["w"] > 1).astype(str), flag=frame["w"] > 1))
    by_text, by_flag = (fc.mean_cost(cohort.weighted(name)) for name in ("text", "flag"))
    assert by_text.to_frame().equals(by_flag.to_frame())


def test_an_att_for_the_reference_group_is_warned_of_and_a_categorical_mends_it():
    frame = subjects()
    cohort = cohort_of(frame.assign(arm=np.where(frame["arm"], "new", "usual")))
    backwards = cohort.balanced("arm", FORMULA, target="att")
    warning = "ATT is for those in group usual.* that is the reference"
    with pytest.warns(fc.CostWarning, match=warning):
        fc.mean_cost(backwards, by="arm", reference="usual")
    with pytest.warns(fc.CostWarning, match=warning):
        fc.regress(backwards, "arm + x").margins("arm", reference="usual")

    ordered = cohort.assign(arm=lambda table: pd.Categorical(table["arm"], ["usual", "new"]))
    result = fc.mean_cost(ordered.balanced("arm", FORMULA, target="att"), by="arm")
    coded = fc.mean_cost(cohort_of(frame).balanced("arm", FORMULA, target="att"), by="arm")
    np.testing.assert_allclose(result.to_frame()["estimate"], coded.to_frame()["estimate"])
    assert not any("reference" in note for note in result.notes)


def test_the_condition_that_an_error_gives_leaves_out_those_with_missing_terms():
    frame = subjects()
    frame["tumour size"] = frame["w"].where(frame.index > 2)
    frame.loc[9, "x"] = np.nan
    cohort, formula = cohort_of(frame), "x + `tumour size` + stage"
    with pytest.raises(fc.DataError, match=r"where \(--where\)") as refused:
        cohort.balanced("arm", formula)
    condition = str(refused.value).partition("the condition ")[2].removesuffix(".")
    assert len(cohort.where(condition).balanced("arm", formula).subjects) == len(frame) - 4


def test_a_name_with_a_space_is_told_its_backticks():
    with pytest.raises(fc.DataError, match="a name with a space in backticks"):
        cohort_of(subjects()).balanced("arm", "x + tumour size")


@pytest.mark.parametrize("options", [{}, {"interval": "bootstrap-t", "n_resamples": 5, "rng": 0}])
def test_the_influence_of_the_fit_is_the_same_in_blocks(monkeypatch, always_parallel, options):
    cohort = fc.simulate.registry(600, confounded=True, rng=0).cohort()
    by_stage = cohort.balanced("stage", "age + treatment")  # Three groups.

    def figures():
        return fc.mean_cost(by_stage, by="stage", **options).to_frame()[["se", "lower", "upper"]]

    whole = figures()
    monkeypatch.setattr("fastcost._design.propensity._IN_CACHE", 37)
    np.testing.assert_allclose(figures(), whole, rtol=1e-12)
