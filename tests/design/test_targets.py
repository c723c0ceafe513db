"""Whom `balanced` weights to, whom it trims, and the scores that it shows."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import fastcost as fc

from ..support import values

FORMULA = "age + C(stage)"


@pytest.fixture(scope="module")
def cohort():
    return fc.simulate.registry(1500, confounded=True, rng=1).cohort()


def means(cohort):
    return values(fc.mean_cost(cohort, by="treatment"), "estimate", "se")


def test_scores_and_weights_are_the_logistic_models(cohort):
    p = smf.logit(f"group ~ {FORMULA}", cohort.subjects).fit(disp=0, tol=1e-12).predict()
    scores = cohort.balanced("treatment", FORMULA, target="atc").balance.scores
    assert list(scores) == ["control", "treated", "weight"]
    assert scores.index.tolist() == cohort.subjects["id"].tolist()
    assert_allclose(scores["treated"], p, rtol=1e-9)
    assert_allclose(scores["weight"], np.where(cohort.subjects["group"], (1 - p) / p, 1), 1e-9)


def test_the_untreated_are_the_treated_of_the_other_group(cohort):
    found = cohort.balanced("treatment", FORMULA, target="atc")
    assert_allclose(
        means(found), means(cohort.balanced("treatment", FORMULA, target="att", treated="control"))
    )
    flipped = cohort.assign(flipped=lambda s: 1 - s.group)
    assert_allclose(means(found), means(flipped.balanced("flipped", FORMULA, target="att")), 1e-9)
    assert means(found)[0] == pytest.approx(means(cohort.weighted())[0])


def test_trimming_fits_again_and_is_in_the_audit(cohort):
    scores = cohort.balanced("treatment", FORMULA).balance.scores
    kept = scores["treated"].between(0.25, 0.75).to_numpy()
    found = cohort.balanced("treatment", FORMULA, trim=0.25)
    assert 0 < len(found) == kept.sum() < len(cohort)
    assert_allclose(
        means(found), means(cohort.where(lambda _: kept).balanced("treatment", FORMULA)), 1e-10
    )
    assert "a propensity of 0.25" in repr(found.audit)
    assert found.audit.amount_in == cohort.audit.amount_in


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"treated": "control"}, "target='att'"),
        ({"treated": "placebo", "target": "att"}, "'control'"),
        ({"trim": 0.5}, "between 0 and 0.5"),
    ],
)
def test_refusals(cohort, options, words):
    with pytest.raises(fc.DataError, match=words):
        cohort.balanced("treatment", FORMULA, **options)
