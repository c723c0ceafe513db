"""What a regression, and all that is standardised by it, would tell of a few patients."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._design.differences import effective_size
from ..._regression.margins import Model
from ...kernels.arrays import Flags, Floats, Ints
from ..disclosure import Disclosure

#: Past this leverage, most of a patient's fitted value is the patient's own.
_MOST_LEVERAGE = 0.5


class Outcome(NamedTuple):
    """Of every subject."""

    values: Floats
    complete: Flags
    usual: float  # no cost, or the horizon


def _cells(model: Model, matrix: Floats) -> Iterator[Ints]:
    """For each term, those who share a level of it and of the terms that it crosses."""
    highest = matrix == matrix.max(axis=0)
    two_valued = (highest | (matrix == matrix.min(axis=0))).all(axis=0)
    terms = [(set(term.factors), own) for term, own in model.recipe.spec.term_indices.items()]
    for factors, _ in terms:
        columns = [j for other, own in terms if other <= factors for j in own if two_valued[j]]
        if columns:
            patterns = pd.DataFrame(np.packbits(highest[:, columns], axis=1))
            yield from map(np.asarray, patterns.groupby(list(patterns)).indices.values())


def _largest_leverage(rows: Floats) -> float:
    basis = np.linalg.qr(rows)[0]
    return float(np.einsum("ij,ij->i", basis, basis).max())


class ModelCells:
    """The sets of patients that a model fits apart, whose means follow from its results."""

    def __init__(self, model: Model, rules: Disclosure) -> None:
        self._model, self._rules, data = model, rules, model.data
        # A note on follow-up names its stratum.
        rules.check_sizes(group.size for group in model.fit.setting.layout.groups)
        self._matrix = model.recipe.apply(data.column, data.size, data.subjects.name)
        self._cells = list(_cells(model, self._matrix))

    def _cell_tells(self, cell: Ints, outcome: Outcome) -> bool:
        rules, weighting = self._rules, self._model.data.weighting
        complete = cell[outcome.complete[cell]]
        if rules.mean_tells(outcome.values[complete], outcome.usual):
            return True
        if weighting is None:
            return False
        weights = self._model.fit.setting.weights[complete].astype(float)
        parts = [weights, weights[outcome.values[complete] != outcome.usual]]
        counts = [round(effective_size(part), 1) for part in parts if part.any()]
        if weighting.clusters is not None:
            counts.append(cell.size - np.bincount(weighting.clusters.codes[cell]).max())
        return rules.small(*counts)

    def _few_stand_out(self, complete: Flags) -> bool:
        """In one term, or in a combination, as when two terms differ for one patient."""
        if any(self._rules.mean_tells(column[complete], usual=0) for column in self._matrix.T):
            return True
        setting = self._model.fit.setting
        rows = setting.design.matrix[complete]
        if _largest_leverage(rows) > _MOST_LEVERAGE:
            return True
        if setting.weighting is None:
            return False
        roots = np.sqrt(setting.weights[complete].astype(float))
        return _largest_leverage(rows * roots[:, None]) > _MOST_LEVERAGE

    def tell(self, outcome: Outcome) -> bool:
        if any(self._cell_tells(cell, outcome) for cell in self._cells):
            return True
        return self._few_stand_out(outcome.complete)
