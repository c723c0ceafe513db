"""A model's predictions with everyone set to each level in turn, averaged over a population."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._cohort.conditions import Condition, Query, chosen_by, label_of
from .._data.data import Amounts, CohortData, amounts_at
from .._data.partition import By, by_columns, reference_index
from .._design.propensity import Linearised
from .._economics.comparisons import Compared, require_two
from .._errors import DataError, plain_name
from .._formulas.matrix import Recipe
from .._formulas.parsing import columns_by_term
from .._inference import moments
from .._inference.bootstrap import Statistic, resample
from .._inference.caveats import judge_complete, judge_grouping, judge_reference
from .._inference.estimates import Estimates, contrasts, difference, ratio
from .._inference.group import Group
from .._inference.groups import Groups, raw_groups, settle_tails
from .._inference.influence import Influence, Units
from .._inference.intervals import Uncertainty, without_lone
from .._inference.options import Inference
from .._means.effects import Effect, Measured, measure
from .._messages import Message, listing
from .._results.about import Note, Notes, Topic
from .._results.disclosure.patients import Cells
from .._results.format import label
from .._results.results import Estimate
from .._results.rows import Row
from .._runtime.products import gram, row_products
from ..kernels.arrays import Flags, Floats, Weights
from ..kernels.history import Histories, of_knots
from .cells import cells_under
from .least_squares import LeastSquares
from .log_linear import LogLinear
from .setting import Fit
from .two_part import TwoPart

#: Levels × subjects × terms that may be held: 8 GB.
_MOST_VALUES = 10**9
#: More levels than this come from naming a term that is a number, such as age.
MAX_LEVELS = 200
_METHOD = "standardised"
#: A group has a term of its own if all but this share of its indicator lies in the design.
_SPANNED = 1e-8
_NO_RATIO = (
    "A standardised mean is not above 0, so {} is undefined. The difference stands; link='log' "
    "keeps means positive."
)


class Model(NamedTuple):
    """What a regression keeps for standardising."""

    data: CohortData  # with a row for each of the design's
    source: CohortData
    recipe: Recipe
    fit: Fit
    how: str
    cautions: tuple[Note, ...]  # the notes that hold for all that is made of it
    naive: bool

    def cells(self, averaged: Floats | None = None) -> Cells:
        return cells_under(self.data, self.recipe, self.fit.setting.strata, averaged)


class Question(NamedTuple):
    by: By
    reference: Any
    where: Condition | None
    scope: Mapping[str, Any]  # the caller's variables, for `where`


def _levels(model: Model, question: Question, notes: Notes) -> Groups:
    names, used = by_columns(question.by), {plain_name(name) for name in model.recipe.kinds}
    if not names:
        raise DataError("by= must name the column of the model's formula whose levels to compare.")
    if not used.issuperset(map(plain_name, names)):
        raise DataError(
            "by= must name columns of the model's formula, which has {columns}. Add {by!r} to it.",
            columns=listing(model.recipe.kinds, most=12) or Message("none"),
            by=question.by,
        )
    members = raw_groups(replace(model.data, dropout=None), names)
    values = len(members) * model.fit.setting.design.matrix.size
    if len(members) > MAX_LEVELS or values > _MOST_VALUES:
        raise DataError(
            "{names} has {levels:,} values, too many to standardise at each. Name a column with "
            "few, or use predict.",
            names=listing(names),
            levels=len(members),
        )
    judge_grouping(model.data, names, notes)
    if model.data.settings.tail == "error":  # Otherwise the model warns where it matters.
        settle_tails(model.data, members, notes)
    judge_complete(members, notes)
    base = reference_index([group.label for group in members], question.reference)
    judge_reference(model.data.weighting, names, members[base].label, notes)
    counts = [group.count() for group in members]
    return Groups(model.data, members, counts, notes, names, base, model.source.design)


def _design_at(model: Model, names: Sequence[str], group: Group) -> Floats:
    """Everyone's row of the basis, were they all in this group."""
    data, changed = model.data, set(map(plain_name, names))

    def column(name: str) -> pd.Series:
        own = data.column(name)
        return own.take(np.full(data.size, group.rows[0])) if plain_name(name) in changed else own

    return model.recipe.apply(column, data.size, data.subjects.name) @ model.fit.setting.change


def _overlap_tilt(chances: Floats) -> Floats:
    """From samples × groups × subjects. A chance can underflow where a replicate is separated."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / (1 / chances).sum(axis=1))


@dataclass(frozen=True)
class Population:
    """Those whom the predictions are averaged over."""

    weights: Floats  # the sampling weights of those who count, and 0 for the rest
    tilted: bool  # whether they are also weighted by the overlap's tilt
    words: str

    @classmethod
    def of(cls, data: CohortData, question: Question) -> "Population":
        chosen: Flags = np.ones(data.size, bool)
        words = "all subjects"
        if question.where is not None:
            chosen = chosen_by(question.where, data, question.scope)
            words = f"those with {label_of(question.where)}"
        weighting = data.weighting
        balancing = weighting.balancing if weighting else None
        if balancing and balancing.focus is not None:
            chosen = chosen & (balancing.group == balancing.focus)
            words += f" in group {balancing.labels[balancing.focus]}"
        tilted = bool(balancing and balancing.target == "overlap")
        if tilted:
            words = f"the overlap among {words}"
        if not chosen.any():
            raise DataError(
                "There is nobody to average over among {words}. Check where=.", words=words
            )
        weights = np.where(chosen, weighting.base if weighting else 1.0, 0.0)
        return cls(weights, tilted, words)

    def shares(self, copies: Weights | None, propensity: Linearised | None) -> Floats:
        """Samples × subjects, summing to 1. NaN for a replicate that has none of them."""
        weights = self.weights[None] if copies is None else copies * self.weights
        if self.tilted and propensity is not None:
            weights = weights * _overlap_tilt(propensity.chances)
        with np.errstate(invalid="ignore"):
            return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def units(self, units: Units) -> Units:
        """For the influences of the averaging, whose weights follow the model only if tilted."""
        clusters, propensity, _ = units.design
        return Units(clusters, propensity.of_tilt() if propensity and self.tilted else None)


@dataclass(frozen=True)
class Margins:
    """Of the cost, and of the effect if there is a second fit."""

    groups: Groups
    fits: Sequence[Fit]
    designs: Sequence[Floats]  # per level
    population: Population

    @classmethod
    def of(cls, model: Model, question: Question, effect: Fit | None, notes: Notes) -> "Margins":
        groups = _levels(model, question, notes)
        designs = [_design_at(model, groups.by, group) for group in groups]
        fits = [model.fit] if effect is None else [model.fit, effect]
        return cls(groups, fits, designs, Population.of(model.data, question))

    def _linearised(self, fit: Fit, joined: Units) -> list[tuple[Floats, Influence]]:
        """Each level's margin, with the influences of the coefficients and of the averaging."""
        units = self.groups.units()
        shares = self.population.shares(None, units.design[1])[0]
        everyone, own = np.arange(shares.size), fit.influences()
        found = []
        for design in self.designs:
            predicted = fit.mean(fit.linear(design, fit.total(fit.beta)))
            margin = shares @ predicted
            gradient = (shares * fit.slope(predicted)) @ fit.tangents(design)
            averaging = (shares * (predicted - margin))[None]
            influences = units.influences(everyone, (own @ gradient)[None])
            influences = influences + self.population.units(units).influences(everyone, averaging)
            found.append((np.array([margin]), joined.influence(everyone, influences.view)))
        return found

    def _replicates(self, statistics: list[Statistic], weights: Weights, shares: Floats) -> Floats:
        """Replicates × (levels × fits). A product for each keeps its bits in any chunk."""
        out = np.empty((len(weights), len(self.designs), len(self.fits)))
        for j, (fit, statistic) in enumerate(zip(self.fits, statistics, strict=True)):
            totals = fit.total(statistic(weights).reshape(-1, *fit.beta.shape))
            for level, design in enumerate(self.designs):
                predicted = fit.mean(fit.linear(design, totals[:, :, None])[:, :, 0])
                out[:, level, j] = row_products(shares, predicted)
        return out.reshape(len(weights), -1)

    def _unweighted(self, statistics: list[Statistic], counts: Weights) -> Floats:
        return self._replicates(statistics, counts, self.population.shares(counts, None))

    def _weighted(
        self, statistics: list[Statistic], units: Units, weights: list[Floats]
    ) -> list[Floats]:
        clusters, propensity, copies = units.design
        assert copies is not None
        copies = copies if clusters is None else copies.take(clusters.codes, axis=1)
        return [
            self._replicates(statistics, weights[0], self.population.shares(copies, propensity))
        ]

    def with_uncertainty(
        self, inference: Inference, *heads: Row
    ) -> tuple[list[list[Estimates]], Uncertainty]:
        """For each fit, whose labels are in `heads`, each level's estimates."""
        groups, joined = self.groups, Units()  # The influences are by unit already.
        by_level = list(zip(*(self._linearised(fit, joined) for fit in self.fits), strict=True))
        influences = [[influence for _, influence in level] for level in by_level]
        base, subjects = influences[groups.reference], groups.data.size
        tables = [
            moments.table_by_influence([margin for margin, _ in level], own, base, subjects)
            for level, own in zip(by_level, influences, strict=True)
        ]
        uncertainty = Uncertainty(inference, groups.notes)
        if inference.bootstrap:  # Of the whole cohort: the models are fitted and averaged again.
            statistics, width = [fit.statistic() for fit in self.fits], len(groups) * len(heads)
            job = self.fits[0].setting.job(functools.partial(self._unweighted, statistics), width)
            jointly = functools.partial(self._weighted, statistics)
            [flat], uncertainty = resample([job], groups, inference, jointly)
            tables = list(map(moments.with_replicates, tables, np.hsplit(flat, len(groups))))
        return moments.estimates_of(groups, heads, tables, influences, papers=False), uncertainty


def _notes_of(model: Model) -> Notes:
    if model.naive:
        raise DataError(
            "A model of the complete cases is biased, so it is not standardised. Use "
            "method='weighted'."
        )
    return Notes(model.cautions)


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
        "the model has two parts": isinstance(model.fit, TwoPart),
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


def _note_same_contrast(model: Model, question: Question, groups: Groups, notes: Notes) -> None:
    if question.where is None:
        return
    asked = set(Query(question.where).columns) if isinstance(question.where, str) else set()
    chosen_by(question.where, model.data, question.scope, asked)
    by = set(map(plain_name, groups.by))
    subgroup = set(map(plain_name, asked)) - by
    terms = [set(map(plain_name, term)) for term in columns_by_term(model.recipe.formula)]
    if subgroup and not any(term & by and term & subgroup for term in terms):
        notes.add(
            f"The formula has no interaction of {listing(groups.by)} with "
            f"{listing(sorted(asked))}, so the model takes their effect to be the same in this "
            "subgroup as in any other. "
            "To estimate the subgroup's own, cross them with '*'."
        )


def _how(model: Model, margins: Margins) -> str:
    population, formula = label(margins.population.words), label(model.recipe.formula)
    return f"standardised to {population} ({formula}, {model.how})"


def standardised(model: Model, question: Question, inference: Inference) -> Estimate:
    notes = _notes_of(model)

    found = Margins.of(model, question, None, notes)
    groups = found.groups
    _note_robustness(model, question, groups, notes)
    _note_same_contrast(model, question, groups, notes)

    head = Row(estimand="mean_cost", method=_METHOD)
    [means], uncertainty = found.with_uncertainty(inference, head)
    kinds = (difference, functools.partial(ratio, undefined=_NO_RATIO))
    rows = without_lone(uncertainty.rows(means + contrasts(groups, means, *kinds)), groups)

    about = inference.about(Topic("Mean cost", _METHOD, _how(model, found)), groups)
    return Estimate(about.behind(cells=model.cells(found.population.weights)), rows)


def _accruing(lived: Floats) -> Histories:
    """Time as an amount: each history ramps from 0 to its total, on a clock that runs alike."""
    knots = np.column_stack([np.zeros(lived.size), lived]).ravel()
    offsets = 2 * np.arange(lived.size + 1)
    return of_knots(offsets, 0.0 - knots, knots, True, 0.0)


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
    measured = measure(model.source, effect, per, (), notes)
    if model.source.strategies:
        twice = np.tile(np.arange(model.source.size), 2)
        measured = measured._replace(amounts=amounts_at(measured.amounts, twice), ends=None)
    found = Margins.of(model, question, _effect_fit(model, measured), notes)
    require_two(found.groups)
    _note_robustness(model, question, found.groups, notes)
    _note_same_contrast(model, question, found.groups, notes)
    heads = [replace(head, method=_METHOD) for head in measured.heads(_METHOD)]
    (costs, effects), uncertainty = found.with_uncertainty(inference, *heads)
    how, cells = _how(model, found), model.cells(found.population.weights)
    return Compared(found.groups, costs, effects, uncertainty, measured, how, cells)
