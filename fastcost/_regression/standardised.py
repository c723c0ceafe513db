"""Standardised mean costs, their ICER and their net benefit, as results."""

import functools
from dataclasses import replace

import numpy as np

from .._data.data import Amounts
from .._economics.comparisons import Compared, require_two
from .._errors import DataError, plain_name
from .._inference.estimates import contrasts, difference, ratio
from .._inference.groups import Groups
from .._inference.intervals import without_lone
from .._inference.options import Inference
from .._means.effects import Effect, Measured, measure
from .._results.about import Notes, Topic
from .._results.format import label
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
_NO_RATIO = (
    "A standardised mean is not above 0, so {} is undefined. The difference stands; link='log' "
    "keeps means positive."
)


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


def _how(model: Model, margins: Margins) -> str:
    population, formula = label(margins.population.words), label(model.recipe.formula)
    return f"standardised to {population} ({formula}, {model.how})"


def margins(model: Model, question: Question, inference: Inference) -> Estimate:
    notes = _notes_of(model)

    found = Margins.of(model, question, None, notes)
    groups = found.groups
    _note_robustness(model, question, groups, notes)

    [means], uncertainty = found.with_uncertainty(
        inference, Row(estimand="mean_cost", method=_METHOD)
    )
    kinds = (difference, functools.partial(ratio, undefined=_NO_RATIO))
    rows = without_lone(uncertainty.rows(means + contrasts(groups, means, *kinds)), groups)

    return Estimate(inference.about(Topic("Mean cost", _METHOD, _how(model, found)), groups), rows)


def _accruing(lived: Floats) -> Histories:
    """Time as an amount: each history ramps from 0 to its total, on a clock that runs alike."""
    knots = np.column_stack([np.zeros(lived.size), lived]).ravel()
    offsets = 2 * np.arange(lived.size + 1)
    return of_knots(offsets, 0.0 - knots, knots, True)


def _effect_fit(model: Model, measured: Measured) -> LeastSquares:
    setting, amounts = model.fit.setting, measured.amounts
    ends = setting.design.ends
    if measured.clock is not None:
        amounts, ends = Amounts(amounts.total, _accruing(amounts.total)), measured.clock(ends)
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
    return fit


def compared(
    model: Model, question: Question, effect: Effect, per: str | None, inference: Inference
) -> Compared:
    notes = _notes_of(model)
    measured = measure(model.data, effect, per, (), notes)
    found = Margins.of(model, question, _effect_fit(model, measured), notes)
    require_two(found.groups)
    _note_robustness(model, question, found.groups, notes)
    heads = [replace(head, method=_METHOD) for head in measured.heads(_METHOD)]
    (costs, effects), uncertainty = found.with_uncertainty(inference, *heads)
    return Compared(found.groups, costs, effects, uncertainty, measured, _how(model, found))
