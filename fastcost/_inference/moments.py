"""Groups' means of a few amounts with their covariances, as tables that a bootstrap can fill.

A group's table has a row for the data or for each replicate. Its columns are the means, then the
covariance of each pair of them and, on a weighted cohort, of each with each of the reference's.
What is not wanted is NaN.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from .._results.rows import Row
from ..kernels.arrays import Floats
from .estimates import CANCELLED, Estimates, Variation
from .groups import Groups
from .influence import Influence


def pair_columns(means: int) -> dict[tuple[int, int], int]:
    pairs = itertools.combinations_with_replacement(range(means), 2)
    return {(a, b): column for column, (a, b) in enumerate(pairs, means)}


def _shared_columns(means: int) -> dict[tuple[int, int], int]:
    pairs = itertools.product(range(means), range(means))
    return {pair: column for column, pair in enumerate(pairs, means + len(pair_columns(means)))}


def clear_rounding(table: Floats, means: int, subjects: int) -> None:
    """Where all amounts are equal, what is left of a variance is rounding, and becomes 0."""
    columns = pair_columns(means)
    for a in range(means):
        nothing = subjects * np.abs(table[:, columns[a, a]]) <= CANCELLED * table[:, a] ** 2
        for column in (columns[pair] for pair in columns if a in pair):
            table[nothing & ~np.isnan(table[:, column]), column] = 0.0


def table_by_influence(
    means: Sequence[Floats], own: Sequence[Influence], base: Sequence[Influence], subjects: int
) -> Floats:
    """From a group's means, the influences on them, and those on the reference's."""
    pairs, shared = pair_columns(len(means)), _shared_columns(len(means))
    table = np.zeros((means[0].size, len(means) + len(pairs) + len(shared)))
    table[:, : len(means)] = np.transpose(means)
    for (a, b), column in pairs.items():
        table[:, column] = own[a].covariance(own[b])
    if own is not base:
        for (a, b), column in shared.items():
            table[:, column] = own[a].covariance(base[b])
    clear_rounding(table, len(means), subjects)
    return table


def with_replicates(table: Floats, replicates: Floats) -> Floats:
    """The replicates may have only the first columns."""
    unwanted = [(0, 0), (0, table.shape[1] - replicates.shape[1])]
    return np.vstack([table, np.pad(replicates, unwanted, constant_values=np.nan)])


def estimates_of(
    groups: Groups,
    heads: Sequence[Row],
    tables: Sequence[Floats],
    influences: Sequence[Sequence[Influence]],
    *,
    papers: bool,
) -> list[list[Estimates]]:
    """For each mean, whose labels are in `heads`, each group's estimates."""
    pairs, count = pair_columns(len(heads)), len(heads)
    varying = [
        [Variation(table[:, pairs[a, a]], own[a], papers) for a in range(count)]
        for table, own in zip(tables, influences, strict=True)
    ]
    base = varying[groups.reference]
    for table, own in zip(tables, varying, strict=True):
        for a, b in itertools.combinations(range(count), 2):
            own[a].covariances[own[b]] = table[:, pairs[a, b]]
        if not papers and own is not base:
            for (a, b), column in _shared_columns(count).items():
                own[a].covariances[base[b]] = table[:, column]
    return [
        [
            Estimates(row, table[:, a], ((1.0, own[a]),))
            for row, table, own in zip(groups.rows(head), tables, varying, strict=True)
        ]
        for a, head in enumerate(heads)
    ]
