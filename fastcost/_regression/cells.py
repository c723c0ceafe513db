"""The sets of patients that a model fits apart, whose means follow from its results."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._data.data import CohortData
from .._data.evidence import people_of
from .._formulas.matrix import Recipe
from .._inference.group import Group
from .._results.disclosure.patients import Cells, People
from .._results.disclosure.rule import Rule
from ..kernels.arrays import Flags, Floats, Ints

#: Past this leverage, most of a patient's fitted value is the patient's own.
_MOST_LEVERAGE = 0.5


def _largest_leverage(rows: Floats) -> float:
    basis = np.linalg.qr(rows)[0]
    return float(np.einsum("ij,ij->i", basis, basis).max(initial=0))


def _crossed(recipe: Recipe, highest: Flags, two_valued: Flags) -> Iterator[Ints]:
    """For each term, those who share a level of it and of the terms that it crosses."""
    terms = [(set(term.factors), own) for term, own in recipe.spec.term_indices.items()]
    for factors, _ in terms:
        columns = [j for other, own in terms if other <= factors for j in own if two_valued[j]]
        if columns:
            patterns = pd.DataFrame(np.packbits(highest[:, columns], axis=1))
            yield from map(np.asarray, patterns.groupby(list(patterns)).indices.values())


def cells_under(
    data: CohortData, recipe: Recipe, strata: Sequence[Group], averaged: Floats | None = None
) -> Cells:
    """For the rule on small cells. A note on follow-up names its stratum of censoring."""

    def under(rule: Rule) -> list[People] | None:
        rule.check_sizes(group.size for group in strata)
        return _cells_of(data, recipe, averaged, rule)

    return under


def _cells_of(
    data: CohortData, recipe: Recipe, averaged: Floats | None, rule: Rule
) -> list[People] | None:
    """None if a few stand out in a term or in a mix of them, or carry the `averaged` weights."""
    matrix, complete = (
        recipe.apply(data.column, data.size, data.subjects.name),
        data.follow_up.complete,
    )
    highest, weights = matrix == matrix.max(axis=0), data.weights
    two_valued = (highest | (matrix == matrix.min(axis=0))).all(axis=0)
    indicators = [np.zeros(data.size, np.int64), *(1 * highest.T[two_valued])]
    roots = [np.ones(1)] if weights is None else [np.ones(1), np.sqrt(weights[complete, None])]
    if (
        (averaged is not None and rule.too_heavy(averaged))
        or any(map(rule.stands_out, matrix[complete].T))
        or rule.isolates([own[complete] for own in indicators])
        or any(_largest_leverage(matrix[complete] * root) > _MOST_LEVERAGE for root in roots)
    ):
        return None
    return [
        people_of(
            data, None, rows, data.follow_up.take(rows), None if weights is None else weights[rows]
        )
        for rows in _crossed(recipe, highest, two_valued)
    ]
