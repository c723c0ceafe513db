"""What can make a regression mislead: its weights, its terms, rare levels, and predictions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._censoring.dependence import are_strong
from .._data.data import CohortData
from .._design.differences import effective_size
from .._errors import DataError
from .._formulas.matrix import Matrix, Recipe
from .._inference.caveats import (
    FEW_COMPLETE,
    Span,
    judge_complete,
    judged_counts,
    note_even_cells,
    warn_of_few_clusters,
)
from .._inference.estimates import ROUNDING
from .._messages import listing
from .._results.about import Notes
from .._results.rows import Count
from .._runtime.products import times
from ..kernels.arrays import Codes, Flags, Floats
from ..kernels.kaplan_meier import kaplan_meier
from ..kernels.records import HORIZON_TOLERANCE
from .least_squares import LeastSquares
from .setting import Setting

#: Breslow's rule for ties biases costs by about 1% where a fifth leave at once; below this, hardly.
_LUMP = 0.05
NEGATIVE_ADVICE = (
    "A linear model has no floor at 0. Its averages stand, but do not quote its predictions there; "
    "categories or splines for the terms may fit better."
)
#: Nearly every column with more than two values shows that in this many rows, which saves a pass.
_GLANCE = 100
#: A small level's last subject is often censored by chance. It matters if surely more than this
#: share of the level is alive then.
_LEFT_ALIVE = 0.1
#: With fewer subjects than this beyond a quantile, its estimate is far from normal.
_FEW_BEYOND = 5


def check_weights(setting: Setting, notes: Notes) -> list[Count]:
    """Each stratum's count, with the largest of the weights in use."""
    if not setting.censoring.names:
        return judged_counts(setting.strata, notes)
    judge_complete(setting.strata, notes)
    if (share := setting.censoring.largest_lump()) > _LUMP:
        cause = "of those at risk are censored at one time, which biases the Cox model's weights"
        advice = (
            "Give its terms to censored (--censored) instead, whose model is exact for any ties."
        )
        notes.warn(f"As many as {share:.0%} {cause}. {advice}", discreet=f"Many {cause}. {advice}")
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
    censored = int(np.count_nonzero(~setting.censoring.complete))
    if censored == 0:
        return
    strong = are_strong(setting.censoring.log_rank_scores(matrix.values, setting.work), censored)
    terms = [term for term, columns in recipe.terms.items() if strong[columns].any()]
    if terms:
        notes.warn(
            f"Censoring depends on {listing(terms)}, which the weights do not allow for, so "
            "coefficients can show effects that are not there. Add what predicts censoring to "
            "censored, censoring_strata or censoring_covariates. For calendar time that cannot "
            "help, since late entrants never reach the horizon: shorten the horizon, or leave the "
            "term out."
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


def check_predictions(fit: LeastSquares, notes: Notes) -> None:
    fitted = times(fit.setting.design.matrix, fit.beta.sum(axis=0))
    if negative := below_zero(fitted):
        what = "The model predicts a negative cost for"
        notes.add(
            f"{what} {negative:,} of {fitted.size:,} subjects. {NEGATIVE_ADVICE}",
            discreet=f"{what} some subjects. {NEGATIVE_ADVICE}",
        )


class _Level(NamedTuple):
    name: str
    members: Flags
    columns: list[int]  # whose coefficients rest on its mean


def _upper_of_two(column: Floats) -> Flags | None:
    """Who has the greater value, if there are just two."""
    if np.unique(column[:_GLANCE]).size > 2:
        return None
    low, high = column.min(), column.max()
    upper = column == high
    return upper if low < high and (upper | (column == low)).all() else None


def _levels(matrix: Matrix, recipe: Recipe) -> Iterator[_Level]:
    """Those of each term whose columns are indicators, and the rest, who are its base level."""
    intercept = [j for j, name in enumerate(matrix.names) if name == "Intercept"]
    for term, columns in recipe.terms.items():
        found = {j: _upper_of_two(matrix.values[:, j]) for j in columns}
        indicators = {j: members for j, members in found.items() if members is not None}
        for j, members in indicators.items():
            yield _Level(matrix.names[j], members, [j])
        if indicators and len(indicators) == len(columns):
            base = ~np.logical_or.reduce(list(indicators.values()))
            if base.any():
                yield _Level(f"{term} at its base level", base, intercept + columns)


def check_levels(matrix: Matrix, recipe: Recipe, complete: Flags, notes: Notes) -> set[int]:
    """Warns of rare levels. Returns the columns that rest on one subject, who is fitted exactly."""
    if np.count_nonzero(complete) < FEW_COMPLETE:
        return set()  # The whole cohort has been warned of.
    rare, lone = {}, set[int]()
    for level in _levels(matrix, recipe):
        count = np.count_nonzero(level.members & complete)
        if count < FEW_COMPLETE:
            rare[level.name] = count
        if count == 1:
            lone.update(level.columns)
    if rare:
        cause = (
            f"There are too few complete cases with {listing(rare)} for intervals to be reliable"
        )
        advice = "Merge levels, or leave the term out."
        discreet = f"Some levels have too few complete cases for reliable intervals. {advice}"
        notes.warn(f"{cause}: as few as {min(rare.values())}. {advice}", discreet=discreet)
    if lone:
        names = listing(matrix.names[j] for j in sorted(lone))
        notes.add(
            f"One subject shows no spread, so there is no interval or test for {names}.",
            discreet="Some coefficients have no interval or test.",
        )
    return lone


def check_beyond(
    matrix: Matrix, recipe: Recipe, weights: Floats, shares: list[float], notes: Notes
) -> list[set[int]]:
    """Warns of extreme quantiles. For each, the columns with not even one subject beyond it."""
    everyone, counted = list(range(len(matrix.names))), weights > 0
    sizes = [("", effective_size(weights) / len(everyone), everyone)]
    for level in _levels(matrix, recipe):
        sizes.append((level.name, float(np.count_nonzero(level.members & counted)), level.columns))
    unbounded = []
    for q in shares:
        beyond = [(name, size * min(q, 1 - q), columns) for name, size, columns in sizes]
        unbounded.append({j for _, size, columns in beyond if size < 1 for j in columns})
        if few := [name for name, size, _ in beyond if size < _FEW_BEYOND]:
            whose = f"with {listing(few)}" if few[0] else "for each term"
            what = f"lie beyond the quantile at q = {q:g}, so intervals are too short"
            if unbounded[-1]:
                what += "; where not even one does, there are none"
            advice = "Choose a q nearer to 0.5, use fewer terms, or merge levels."
            notes.warn(
                f"Few complete subjects {whose} {what}. {advice}",
                discreet=f"Few complete subjects {what}. {advice}",
            )
    return unbounded


def check_tails(
    matrix: Matrix, recipe: Recipe, time: Floats, complete: Flags, notes: Notes
) -> None:
    """No model of censoring finds stand-ins for a level whose longest follow-up is censored."""
    longest, short = time == time.max(), []
    for level in _levels(matrix, recipe):
        if not (level.members & longest).any():
            own, ended = time[level.members], complete[level.members]
            _, alive, variance, _ = kaplan_meier(np.sort(own[ended]), np.sort(own[~ended]), False)
            if alive[-1] - 2 * np.sqrt(variance[-1]) > _LEFT_ALIVE:
                short.append(level.name)
    if short:
        advice = (
            "Only those who died early speak for them, whatever the model of censoring, so "
            "coefficients can be far off. Shorten the horizon, or merge levels."
        )
        notes.warn(
            f"Nobody with {listing(short)} is followed to the horizon, though many are alive "
            f"when their follow-up ends. {advice}",
            discreet=f"In some levels, nobody is followed to the horizon. {advice}",
        )


def check_clusters(matrix: Matrix, recipe: Recipe, codes: Codes, notes: Notes) -> set[int]:
    """The same for levels in few clusters. A level's own cluster is fitted exactly too."""
    spans, lone = {}, set[int]()
    for level in _levels(matrix, recipe):
        span = Span.of(codes[level.members])
        if span.number == 1:
            lone.update(level.columns)
        elif span.few:
            spans[level.name] = span
    if spans and not Span.of(codes).few:  # Otherwise the whole cohort has been warned of.
        warn_of_few_clusters(f"with {listing(spans)}", list(spans.values()), notes)
    if lone:
        names = listing(matrix.names[j] for j in sorted(lone))
        notes.warn(
            f"One cluster shows no spread, so there is no interval or test for {names}. Its effect "
            "cannot be told from that of the cluster.",
            discreet="Some coefficients rest on one cluster, and have no interval or test.",
        )
    return lone


def refuse_costless(matrix: Matrix, recipe: Recipe, spending: Flags) -> None:
    """The logarithm of such a level's mean would be −∞."""
    if not spending.any():
        raise DataError("link='log' needs costs, and no complete subject has any. Check the audit.")
    empty = [level.name for level in _levels(matrix, recipe) if not spending[level.members].any()]
    if empty:
        raise DataError(
            "No complete subject with {levels} has any cost, so link='log' has no coefficient for "
            "it. Merge levels, or use link='identity'.",
            levels=listing(empty),
        )
