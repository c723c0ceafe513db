"""What can make a fitted regression mislead: its weights, its terms and its predictions."""

import functools

import numpy as np

from .._data.data import CohortData
from .._formulas.matrix import Matrix, Recipe
from .._inference.caveats import judge_complete, judged_counts
from .._inference.cells import note_even_cells
from .._inference.intervals import ROUNDING
from .._messages import listing
from .._results.notes import Notes
from .._results.rows import Count
from .._runtime.products import times
from ..kernels.arrays import Floats, read_only
from ..kernels.cox import Model, fit_model
from ..kernels.jit import each, thread_count
from ..kernels.log_rank import log_rank
from ..kernels.records import HORIZON_TOLERANCE
from ..kernels.regression import last_weights
from .least_squares import LeastSquares
from .setting import Setting

#: A term predicts censoring when its log-rank z passes the first, which noise does once in 370.
#: The second is about the log hazard ratio for a standard deviation of the term: among millions of
#: subjects a smaller one is significant, and harmless.
_LEAST_Z, _LEAST_EFFECT = 3, 0.1
#: A Cox weight is heavy from here on: a chance of 5% of being followed.
_HEAVY_WEIGHT = 20
#: The weights are wild if a heavy one leaves (Σw²)²/Σw⁴, the number of subjects on whom a variance
#: rests, below this.
_FEW_SUBJECTS = 10
#: The worst samples have no heavy weight, since all who would carry one were censored. So weights
#: are also wild if this share of the subjects would be heavy at the horizon. In simulations,
#: coverage was above 90% at a share of 0.5%, and at most 80% at 5%.
_HEAVY_SHARE = 0.02


def _hazards_to_horizon(setting: Setting) -> Floats:
    """Each subject's cumulative hazard of censoring, were its last covariates to stay."""
    strata, hazard = setting.layout.strata, setting.model.hazard
    stratum = np.searchsorted(strata.first_bin, setting.layout.sample.slot >> 1, side="right") - 1
    first, last = strata.first_episode[:-1], strata.first_episode[1:] - 1
    end = strata.episode_end.copy()
    end[last] = strata.first_bin[stratum + 1]
    begin = np.roll(end, 1)
    begin[first] = strata.first_bin[stratum]
    return np.add.reduceat(setting.model.risk * (hazard[end] - hazard[begin]), first)


def _are_wild(weights: Floats, setting: Setting) -> bool:
    squares = (weights / weights.max()) ** 2
    if weights.max() > _HEAVY_WEIGHT and squares.sum() ** 2 < _FEW_SUBJECTS * (squares @ squares):
        return True
    return bool(np.mean(_hazards_to_horizon(setting) > np.log(_HEAVY_WEIGHT)) > _HEAVY_SHARE)


def check_weights(setting: Setting, notes: Notes) -> list[Count]:
    """Each stratum's count, with the largest of the weights in use."""
    layout = setting.layout
    if not layout.names:
        return judged_counts(layout.groups, notes)
    judge_complete(layout.groups, notes)
    weights = last_weights(layout.sample, layout.strata, setting.design, setting.model)
    if _are_wild(weights, setting):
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
    in_all = [group.of(weights) * group.weights / group.weights.mean() for group in layout.groups]
    return [group.count(float(own.max())) for group, own in zip(layout.groups, in_all, strict=True)]


def _model_of_subjects(setting: Setting) -> Model:
    """The test counts people, whatever their weights."""
    if setting.weighting is None:
        return setting.model
    return fit_model(
        setting.layout.sample, setting.layout.strata, np.ones(setting.weights.size, np.uint8)
    )


def censoring_scores(setting: Setting, matrix: Matrix) -> Floats:
    """The log-rank z of each column; 0 for one that is constant within strata."""
    columns, layout = read_only(matrix.values.T, np.float64), setting.layout
    test = functools.partial(log_rank, layout.sample, layout.strata, _model_of_subjects(setting))
    first = int((columns[0] == 1).all())  # An intercept has no score.
    z, tested = np.zeros(len(columns)), columns[first:]
    if len(tested):
        parts = np.array_split(tested, min(thread_count(), len(tested)))
        score, variance = np.hstack(each(test, parts, setting.work))
        np.divide(score, np.sqrt(np.abs(variance)), z[first:], where=variance > 0)
    return z


def check_terms(setting: Setting, matrix: Matrix, recipe: Recipe, notes: Notes) -> None:
    """Warn of terms that predict censoring (docs/methods.md, "Regression")."""
    censored = np.count_nonzero(~setting.ends_complete)
    if censored == 0:
        return
    least = max(_LEAST_Z, _LEAST_EFFECT * np.sqrt(censored))
    strong = np.abs(censoring_scores(setting, matrix)) > least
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
            note_even_cells(data.costs, setting.layout.groups, notes)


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
