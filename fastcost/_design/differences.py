"""How far apart the groups are on each term, how even their weights, and notes of poor overlap."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._formulas.matrix import Matrix
from .._messages import listing, shown
from .._results.about import Note
from ..kernels.arrays import Flags, Floats, read_only
from ..kernels.jit import each, shares
from ..kernels.propensity import Assignment, group_sums, weight_sums
from .propensity import BLOCKS, Balancing, Propensity

#: A difference of means below this share of the means is rounding.
_ROUNDING = 1e-12
#: The usual limit for a standardised difference that is taken to be negligible.
NEGLIGIBLE = 0.1
#: A few subjects carry most of a group's weight when its effective size is at most this share of
#: it, as it is whenever a twentieth of them carry half.
_FEW_SHARE = 0.2


class Differences(NamedTuple):
    """Standardised differences: a row for each pair of groups, and a column for each term."""

    terms: list[str]
    pairs: list[tuple[int, int]]  # the reference, and the other group
    before: Floats
    after: Floats


class WeightSums(NamedTuple):
    """Per group. A factor is what balancing has multiplied a sampling weight by."""

    subjects: Floats
    base_squares: Floats
    factors: Floats
    factor_squares: Floats


def _summed(
    add_up: Callable[..., Floats], balancing: Balancing, propensity: Propensity, base: Floats
) -> Floats:
    """Over those whom the model is fitted on: late entrants, as survivors, need not be alike."""
    weights = map(balancing.informing, (base, propensity.weights))
    own = functools.partial(add_up, propensity.model, *weights)
    work = propensity.model.columns.size
    return np.asarray(np.sum(each(own, shares(BLOCKS, base.size), work), axis=0))


def sums_of_weights(balancing: Balancing, propensity: Propensity, base: Floats) -> WeightSums:
    return WeightSums(*_summed(weight_sums, balancing, propensity, base).T)


def standardised(means: Floats, spreads: Floats, pairs: list[tuple[int, int]]) -> Floats:
    first, second = np.transpose(pairs)
    gap = means[second] - means[first]
    gap[np.abs(gap) <= _ROUNDING * np.abs(means[first])] = 0.0
    pooled = np.sqrt((spreads[first] + spreads[second]) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(gap == 0, 0.0, gap / pooled)


def _with_bases(matrix: Matrix, centres: Floats, sums: Floats) -> tuple[list[str], Floats]:
    """The terms and their sums, with each factor's base level in front of its others."""
    names, rows = list(matrix.names), list(sums)
    for name, others in matrix.bases.items():
        columns = [matrix.names.index(other) for other in others]
        # Its indicator is 1 less theirs, and is its own square. It is not centred.
        own = sums[0] * (1 - centres[columns].sum()) - sums[columns].sum(axis=0)
        own[..., 1] = own[..., 0]
        rows.insert(place := names.index(others[0]), own)
        names.insert(place, name)
    return names, np.array(rows)


def differences(
    balancing: Balancing, propensity: Propensity, base: Floats, of_weights: WeightSums
) -> Differences:
    sums = _summed(group_sums, balancing, propensity, base)
    return _differences(balancing.matrix, propensity.model.centres, sums, of_weights.base_squares)


def differences_of_two(matrix: Matrix, second: Flags, before: Floats, after: Floats) -> Differences:
    """For weights from elsewhere. The matrix has no intercept."""
    columns = np.vstack([np.ones(second.size), matrix.values.T])
    centres, group = np.append(0.0, matrix.values[0]), second.astype(np.int32)
    model = Assignment(
        read_only(columns, np.float64), centres, np.zeros((0, 0)), group, 2, 0, np.zeros(0, bool)
    )
    sums = group_sums(model, before, after, (0, second.size))
    whole = replace(matrix, names=["Intercept", *matrix.names])
    return _differences(whole, centres, sums, np.bincount(group, before**2, 2).astype(float))


def _differences(matrix: Matrix, centres: Floats, sums: Floats, squares: Floats) -> Differences:
    """Both are in units of the pair's pooled standard deviation before balancing.

    `sums` are those of `group_sums`, and `squares` each group's of its weights before.
    """
    names, sums = _with_bases(matrix, centres, sums)
    groups, squares = squares.size, squares[:, None]
    # The intercept is not centred, so its sums are those of the weights.
    (total, _, total_after), (plain, squared, weighted) = sums[:1].T, sums[1:].T
    means = plain / total
    # With equal weights, the divisor is n − 1.
    freedom = np.where(total**2 > squares * (1 + _ROUNDING), total - squares / total, np.inf)
    spreads = np.maximum(squared - plain * means, 0) / freedom
    pairs = list(itertools.combinations(range(groups), 2))
    before = standardised(means, spreads, pairs)
    after = standardised(weighted / total_after, spreads, pairs)
    return Differences(names[1:], pairs, before, after)


def effective_size(weights: Floats) -> float:
    """Kish's (Σw)²/Σw²: the equally weighted subjects who would tell as much."""
    return float(weights.sum() ** 2 / np.einsum("i,i", weights, weights))


def separated_notes(terms: list[str]) -> list[Note]:
    if not terms:
        return []
    text = (
        f"The groups are separated by {listing(terms)}: for some values, one of them has nobody. "
        "Those subjects get no weight, which this target allows. If the term follows from the "
        "group, it is no confounder: take it out of the formula."
    )
    return [Note(text, "Some subjects have no counterparts, and get no weight.")]


def _or_overlap(balancing: Balancing) -> str:
    if balancing.target == "overlap":
        return "."
    return (
        ", or use target='overlap' (--target overlap), which keeps to those who have counterparts."
    )


def uneven_notes(balancing: Balancing, sums: WeightSums) -> list[Note]:
    """Sampling weights that were uneven already are no sign of poor overlap."""
    notes, sizes, effective = [], sums.subjects, sums.factors**2 / sums.factor_squares
    advice = "Estimates rest on them. Leave out the subjects who have no counterparts"
    advice += _or_overlap(balancing)
    for k, label in enumerate(balancing.labels):
        if effective[k] <= _FEW_SHARE * sizes[k]:
            where = f"The groups overlap poorly: in group {shown(label)},"
            notes.append(
                Note(
                    f"{where} a few subjects carry most of the weight, so that {sizes[k]:,.0f} "
                    f"tell as much as {effective[k]:,.1f}. {advice}",
                    f"{where} a few subjects carry most of the weight. {advice}",
                )
            )
    return notes


def imbalance_notes(balancing: Balancing, found: Differences) -> list[Note]:
    largest = np.abs(found.after).max(axis=0)
    terms = [found.terms[j] for j in np.argsort(-largest) if largest[j] > NEGLIGIBLE]
    if not terms:
        return []
    advice = (
        "Comparisons may still be confounded. See cohort.balance; add squares, splines or "
        f"interactions to the formula{_or_overlap(balancing)}"
    )
    text = (
        f"After balancing, the groups still differ in {listing(terms)}: a standardised difference "
        f"is {largest.max():.2f}, above the usual limit of {NEGLIGIBLE}. {advice}"
    )
    return [Note(text, f"After balancing, the groups still differ in some terms. {advice}")]
