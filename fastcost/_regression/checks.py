"""What can make a fitted regression mislead: its weights, its terms and its predictions."""

import numpy as np

from .._data.data import CohortData
from .._formulas.matrix import Matrix, Recipe
from .._inference.caveats import judge_complete, judged_counts, note_even_cells
from .._inference.estimates import ROUNDING
from .._messages import listing
from .._results.about import Notes
from .._results.rows import Count
from .._runtime.products import times
from ..kernels.arrays import Floats
from ..kernels.records import HORIZON_TOLERANCE
from .least_squares import LeastSquares
from .setting import Setting

#: A term predicts censoring when its log-rank z passes the first, which noise does once in 370.
#: The second is about the log hazard ratio for a standard deviation of the term: among millions of
#: subjects a smaller one is significant, and harmless.
_LEAST_Z, _LEAST_EFFECT = 3, 0.1


def check_weights(setting: Setting, notes: Notes) -> list[Count]:
    """Each stratum's count, with the largest of the weights in use."""
    if not setting.censoring.names:
        return judged_counts(setting.strata, notes)
    judge_complete(setting.strata, notes)
    weights = setting.censoring.weights(setting.design)
    if setting.censoring.are_wild(weights):
        cause = (
            "The Cox model gives some subjects almost no chance of being followed to the horizon"
        )
        advice = (
            "Very few complete cases speak for them, so estimates may be biased and intervals too "
            "short. Shorten the horizon, or leave such subjects out of the study's population."
        )
        notes.warn(
            f"{cause}; the largest weight is {weights.max():.1f}. {advice}",
            discreet=f"{cause}. {advice}",
        )
    in_all = [group.of(weights) * group.weights / group.weights.mean() for group in setting.strata]
    return [
        group.count(float(own.max())) for group, own in zip(setting.strata, in_all, strict=True)
    ]


def check_terms(setting: Setting, matrix: Matrix, recipe: Recipe, notes: Notes) -> None:
    """Warn of terms that predict censoring (docs/methods.md, "Regression")."""
    censored = np.count_nonzero(~setting.censoring.complete)
    if censored == 0:
        return
    least = max(_LEAST_Z, _LEAST_EFFECT * np.sqrt(censored))
    strong = np.abs(setting.censoring.log_rank_scores(matrix.values, setting.work)) > least
    terms = [term for term, columns in recipe.terms.items() if strong[columns].any()]
    if terms:
        notes.warn(
            f"Censoring depends on {listing(terms)}, which the weights do not allow for, so "
            "coefficients can show effects that are not there. Add what predicts censoring to "
            "censoring_strata or censoring_covariates. For calendar time that cannot help, since "
            "late entrants never reach the horizon: shorten the horizon, or leave the term out."
        )


def check_cells(data: CohortData, setting: Setting, notes: Notes) -> None:
    """Only a break inside one of the cohort's own intervals relies on how costs were spread."""
    if data.costs.cells is not None:
        inner = setting.design.ends[:-1]
        breaks = data.costs.cells.breaks
        nearest = breaks.take(np.searchsorted(breaks, inner * (1 - HORIZON_TOLERANCE)), mode="clip")
        if not np.allclose(nearest, inner, rtol=HORIZON_TOLERANCE, atol=0):
            note_even_cells(data.costs, setting.strata, notes)


def below_zero(predicted: Floats) -> int:
    """How many predictions are negative by more than rounding."""
    return int(np.count_nonzero(predicted < -ROUNDING * np.abs(predicted).max()))


NEGATIVE_ADVICE = (
    "A linear model has no floor at 0. Its averages stand, but do not quote its predictions there; "
    "categories or splines for the terms may fit better."
)


def check_predictions(fit: LeastSquares, notes: Notes) -> None:
    fitted = times(fit.setting.design.matrix, fit.beta.sum(axis=0))
    if negative := below_zero(fitted):
        what = "The model predicts a negative cost for"
        notes.add(
            f"{what} {negative:,} of {fitted.size:,} subjects. {NEGATIVE_ADVICE}",
            discreet=f"{what} some subjects. {NEGATIVE_ADVICE}",
        )
