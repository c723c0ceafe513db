"""Standardised mean costs, their ICER and their net benefit, as results."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._data.data import Amounts
from .._economics import comparisons
from .._economics.comparisons import Compared
from .._economics.ratio_rows import cost_row
from .._economics.results import Icer, NetBenefit
from .._errors import DataError, plain_name
from .._inference.groups import Groups
from .._inference.intervals import Uncertainty, without_lone
from .._inference.options import Inference
from .._means.effects import Effect, accrued_or_lived
from .._means.moments import Moments
from .._results.about import Topic
from .._results.format import label
from .._results.notes import Notes
from .._results.results import Estimate
from .._results.rows import Row
from .._runtime.products import gram
from ..kernels.arrays import Floats
from ..kernels.history import Histories, of_knots
from .least_squares import LeastSquares
from .log_linear import LogLinear
from .margins import Margins, Model, Question

_METHOD = "standardised"
#: A group has a term of its own if all but this share of its indicator lies in the design.
_SPANNED = 1e-8


def _notes_of(model: Model) -> Notes:
    if model.naive:
        raise DataError(
            "A model of the complete cases is biased, so it is not standardised. Use "
            "method='weighted'."
        )
    notes = Notes()
    for note in model.cautions:
        notes.add(note.text, discreet=note.discreet)
    return notes


def _has_own_terms(model: Model, groups: Groups) -> bool:
    basis = model.fit.setting.design.matrix
    sums = np.array([basis[group.rows].sum(axis=0) for group in groups])
    explained = np.einsum("ga,ag->g", sums, np.linalg.solve(gram(basis), sums.T))
    return bool((explained > (1 - _SPANNED) * np.array([group.size for group in groups])).all())


def _note_robustness(model: Model, question: Question, groups: Groups, notes: Notes) -> None:
    weighting = model.data.weighting
    if weighting is None or (balancing := weighting.balancing) is None:
        return
    balanced, asked = (set(map(plain_name, names)) for names in (balancing.by, groups.by))
    obstacles = {
        "the cohort is balanced on other groups": balanced != asked,
        "its target is 'overlap'": balancing.target == "overlap",
        "its family is 'gamma'; 'poisson' would be": isinstance(model.fit, LogLinear)
        and model.fit.gamma,
        "it is for a subgroup; balance a view of it instead": question.where is not None,
        "the formula lacks a term for each group": not _has_own_terms(model, groups),
    }
    if obstacle := next((cause for cause, holds in obstacles.items() if holds), None):
        notes.add(f"This estimate is not doubly robust, since {obstacle}. The model must be right.")
    else:
        notes.add(
            "This estimate is doubly robust: it holds if either the propensity model or the "
            "regression is right, provided that no confounder is missing and censoring is modelled."
        )


def _ratio_row(uncertainty: Uncertainty, row: Row, own: Moments, base: Moments) -> Row:
    """Limits and the test are on the logarithm, but for a bootstrap's."""
    if not (own.cost[0] > 0 and base.cost[0] > 0):
        uncertainty.notes.warn(
            f"A standardised mean is not above 0, so {row.describe()} is undefined. The difference "
            "stands; link='log' keeps means positive."
        )
        replicates = np.full(own.cost.size - 1, np.nan) if own.cost.size > 1 else None
        return replace(row, replicates=replicates)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(own.minus(base).cost == 0, 1.0, own.cost / base.cost)
    if uncertainty.inference.bootstrap:
        return uncertainty.fill(row, ratios, null=1.0)
    assert own.influences and base.influences
    mine, theirs = float(1 / own.cost[0]), float(1 / base.cost[0])
    influence = mine * own.influences.cost - theirs * base.influences.cost
    row = uncertainty.fill(row, np.log(ratios), influence.variance(), 0.0, influence.shape)
    with np.errstate(over="ignore"):
        lower, upper = np.exp([row.lower, row.upper]).tolist()
    return replace(row, estimate=float(ratios[0]), se=row.se * ratios[0], lower=lower, upper=upper)


def _how(model: Model, margins: Margins) -> str:
    population, formula = label(margins.population.words), label(model.recipe.formula)
    return f"standardised to {population} ({formula}, {model.how})"


def margins(model: Model, question: Question, inference: Inference) -> Estimate:
    notes = _notes_of(model)

    found = Margins.of(model, question, None, notes)
    groups = found.groups
    _note_robustness(model, question, groups, notes)

    moments, uncertainty = found.with_uncertainty(inference, notes)
    rows = [
        cost_row(uncertainty, groups.row("mean_cost", index, _METHOD), own)
        for index, own in enumerate(moments)
    ]
    base = moments[groups.reference]
    for index in groups.compared:
        row = groups.contrast("mean_cost_difference", index, _METHOD)
        rows.append(cost_row(uncertainty, row, moments[index].minus(base), null=0.0))
        row = groups.contrast("mean_cost_ratio", index, _METHOD)
        rows.append(_ratio_row(uncertainty, row, moments[index], base))
    rows = without_lone(rows, groups, notes)

    topic = Topic("Mean cost", _METHOD, _how(model, found))
    return Estimate(inference.about(topic, model.data, groups, notes), rows)


def _accruing(lived: Floats) -> Histories:
    """Time as an amount: each history ramps from 0 to its total, on a clock that runs alike."""
    knots = np.column_stack([np.zeros(lived.size), lived]).ravel()
    offsets = 2 * np.arange(lived.size + 1)
    return of_knots(offsets, 0.0 - knots, knots, True)


def _effect_fit(
    model: Model, effect: Effect, per: str | None, notes: Notes
) -> tuple[LeastSquares, str]:
    data, setting = model.data, model.fit.setting
    amounts, clock, words = accrued_or_lived(data, effect, per, notes)
    ends = setting.design.ends
    if clock is not None:
        amounts, ends = Amounts(amounts.total, _accruing(amounts.total)), clock(ends)
    elif amounts.histories is None and ends.size > 1:
        raise DataError(
            "The model has intervals, and the effect has only totals. Fit it without breaks=, or "
            "make the effect's Cohort from records or intervals."
        )
    fit = LeastSquares.of(setting.for_amounts(amounts, ends))
    if np.isnan(fit.beta).any():
        raise DataError(
            "An interval has too few complete subjects for the effect's model. Use fewer terms, or "
            "a shorter horizon."
        )
    return fit, words


def _compared(
    model: Model, question: Question, effect: Effect, per: str | None, inference: Inference
) -> Compared:
    notes = _notes_of(model)
    fit, words = _effect_fit(model, effect, per, notes)
    found = Margins.of(model, question, fit, notes)
    comparisons.require_two(found.groups)
    _note_robustness(model, question, found.groups, notes)
    moments, uncertainty = found.with_uncertainty(inference, notes)
    how, methods = _how(model, found), (_METHOD, _METHOD)
    return Compared(model.data, found.groups, moments, uncertainty, methods, words, how)


def icer(
    model: Model, question: Question, effect: Effect, per: str | None, inference: Inference
) -> Icer:
    return comparisons.icer_result(_compared(model, question, effect, per, inference))


def net_benefit(
    model: Model,
    question: Question,
    wtp: ArrayLike,
    effect: Effect,
    per: str | None,
    inference: Inference,
) -> NetBenefit:
    prices = comparisons.checked_prices(wtp, inference)
    return comparisons.benefit_result(_compared(model, question, effect, per, inference), prices)
