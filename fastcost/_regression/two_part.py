"""The two-part model: a logistic model of any cost, and the log link for its size."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import DataError
from .._formulas.basis import dependent_terms
from .._formulas.matrix import Matrix, Recipe
from .._inference.bootstrap import Statistic, kernel_statistic
from .._inference.caveats import FEW_COMPLETE
from .._messages import Message, listing
from .._results.about import Notes
from .._runtime.products import gram, times
from ..kernels import two_part
from ..kernels.arrays import Floats, Weights
from ..kernels.jit import each
from .checks import refuse_costless
from .setting import Fit, Sandwich, Setting

PARTS = ("any", "size")
#: Where a coefficient runs off, each of Newton's steps adds about 1 to some subjects' log odds.
_RUNNING = 0.05
#: Below this share of the largest, an eigenvalue or a loading is rounding.
_NOTHING = 1e-9


class _Derivatives(NamedTuple):
    residuals: Floats
    inverse: Floats  # of the information


def _refuse_unfitted(setting: Setting, matrix: Matrix, recipe: Recipe) -> None:
    spending = setting.complete_for(0) & (setting.design.total > 0)
    refuse_costless(matrix, recipe, spending)
    dependence = dependent_terms(matrix.values[spending], matrix.names)
    cause = Message(" Among those with a cost, {dependence}.", dependence=dependence)
    raise DataError(
        "The two-part model cannot be fitted.{cause} Merge levels, or use fewer terms.",
        cause=cause if dependence else Message(),
    )


@dataclass(frozen=True)
class TwoPart(Fit):
    """`beta` has one row: the coefficients of any cost, and then those of its size."""

    gamma: bool  # or else Poisson
    weights: Floats

    @classmethod
    def fit(cls, setting: Setting, matrix: Matrix, recipe: Recipe, family: str) -> "TwoPart":
        setting.check_complete(matrix, np.zeros(1, bool))
        basis, cost, weights = setting.design.matrix, setting.design.total, setting.final_weights()
        spending = weights * (cost > 0)
        if not spending.any():
            _refuse_unfitted(setting, matrix, recipe)
        if not (weights * (cost == 0)).any():
            raise DataError(
                "Every complete subject has a cost, so there is no first part to fit. Leave out "
                "two_part (--two-part)."
            )
        beta = np.zeros((len(PARTS), basis.shape[1]))
        beta[1, 0] = np.log(np.average(cost, weights=spending)) / basis[0, 0]
        fit = cls(setting, beta.reshape(1, -1), family == "gamma", weights)

        def converges(k: int) -> bool:
            return two_part.fit_part(fit._kinds[k], basis, cost, weights, beta[k])

        if not all(each(converges, range(len(PARTS)), setting.work)):
            _refuse_unfitted(setting, matrix, recipe)
        return fit

    @property
    def _kinds(self) -> tuple[int, int]:
        return two_part.ANY, two_part.GAMMA if self.gamma else two_part.POISSON

    @property
    def change(self) -> Floats:
        return np.asarray(np.kron(np.eye(len(PARTS)), self.setting.change), np.float64)

    def total(self, beta: Floats) -> Floats:
        return beta[..., 0, :]

    def of_intervals(self, beta: Floats, *, cumulative: bool) -> Floats:
        return beta

    def linear(self, rows: Floats, totals: Floats) -> Floats:
        of_any, of_size = np.split(totals, 2, axis=max(totals.ndim - 2, 0))
        with np.errstate(invalid="ignore"):
            return np.asarray(rows @ of_size - np.logaddexp(0, -(rows @ of_any)))

    def tangents(self, rows: Floats) -> Floats:
        without_cost = np.exp(-np.logaddexp(0, rows @ self.beta[0, : rows.shape[1]]))
        return np.hstack([without_cost[:, None] * rows, rows])

    def mean(self, linear: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(linear)

    def slope(self, mean: Floats) -> Floats:
        return mean

    def _derivatives(self, k: int) -> _Derivatives:
        basis, cost = self.setting.design.matrix, self.setting.design.total
        linear = times(basis, self.beta.reshape(len(PARTS), -1)[k])
        residuals, bends = two_part.derivatives(self._kinds[k], cost, linear) * (self.weights > 0)
        information = gram(basis * np.sqrt(self.weights * bends)[:, None])
        if self._kinds[k] == two_part.ANY:
            information += two_part.RIDGE * self.weights.sum() * np.eye(len(information))
        return _Derivatives(residuals, np.asarray(np.linalg.inv(information), np.float64))

    def influences(self) -> Floats:
        parts = map(self._derivatives, range(len(PARTS)))
        return np.hstack(
            [times(self.setting.score_influences(own), inverse) for own, inverse in parts]
        )

    def by_interval(self, cumulative: bool) -> Iterator[Sandwich]:
        yield self.linearised()

    def _replicates(self, weights: Weights) -> Floats:
        design, work = self.setting.design, 10 * self.setting.work  # five steps for each part
        fixed = (self._kinds[1], design.matrix, design.total, self.beta[0])
        fits = kernel_statistic(
            two_part.replicate_parts, *fixed, work=work, shape=(self.beta.size,)
        )
        return fits(self.setting.final_weights(weights))

    def statistic(self) -> Statistic:
        return functools.partial(TwoPart._replicates, self)

    def infinite(self, names: list[str], notes: Notes) -> set[int]:
        """The first part's coefficients that run off. Also warns if few are without a cost."""
        basis, (residuals, inverse) = self.setting.design.matrix, self._derivatives(0)
        costless = np.count_nonzero(self.weights * (self.setting.design.total == 0))
        if costless < FEW_COMPLETE:
            notes.warn(
                "Very few complete subjects are without a cost, so the first part's intervals are "
                "not reliable. A model of one part would do."
            )
        step = inverse @ ((self.weights * residuals) @ basis)
        settled = np.abs(times(basis, step)) < _RUNNING
        if settled.all():
            return set()
        sizes, directions = np.linalg.eigh(gram(basis[settled & (self.weights > 0)]))
        free = directions[:, sizes <= _NOTHING * sizes.max()]
        change = self.setting.change
        loadings = np.linalg.norm(change @ free, axis=1) / np.linalg.norm(change, axis=1)
        columns = np.flatnonzero(loadings > _NOTHING**0.5).tolist()
        if columns:
            rest = "Predictions and margins stand, and take that for certain. If it is a "
            rest += "base level, choose another as the base."
            notes.warn(
                f"At some values of {listing(names[j] for j in columns)}, every complete subject "
                f"has a cost, or none has. The odds ratio is infinite, and is not given. {rest}",
                discreet=f"Some odds ratios are infinite, and are not given. {rest}",
            )
        return set(columns)
