"""Lin's (2000) linear model: its coefficients, their influences, and replicates."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._censoring.cox import lower_triangle
from .._formulas.matrix import Matrix
from .._inference.bootstrap import Statistic
from .._runtime.products import gram, times
from ..kernels import regression
from ..kernels.arrays import Floats
from ..kernels.jit import each, thread_map
from .setting import Fit, Sandwich, Setting, summed


@dataclass(frozen=True)
class LeastSquares(Fit):
    factors: Floats  # per interval, of its weighted Σ ZZ′
    papers: bool  # whether Lin's ξ stand for the influences, as they do in unweighted variances

    @classmethod
    def of(cls, setting: Setting) -> "LeastSquares":
        """An interval whose system is singular has NaN."""
        table_rows = setting.design.ends.size * len(setting.change)
        add_up = functools.partial(regression.normal_equations, *setting.data_arguments)
        products, costs = summed(each(add_up, setting.blocks(table_rows), setting.work))
        beta = regression.solve_intervals(products, costs)
        return cls(setting, beta, products, papers=setting.weighting is None)

    @classmethod
    def fit(cls, setting: Setting, matrix: Matrix) -> "LeastSquares":
        fit = cls.of(setting)
        setting.check_complete(matrix, np.isnan(fit.beta[:, 0]))
        return fit

    def total(self, beta: Floats) -> Floats:
        return np.asarray(beta.sum(axis=-2))

    def of_intervals(self, beta: Floats, *, cumulative: bool) -> Floats:
        return np.cumsum(beta, axis=-2) if cumulative else beta

    def mean(self, linear: Floats) -> Floats:
        return linear

    def slope(self, mean: Floats) -> Floats:
        return np.ones(mean.shape)

    def _own(self, k: int) -> Floats:
        """Subjects × terms, for one interval: ξ, or the influences themselves."""
        xi, _ = self.setting.xi(self.beta, range(k, k + 1), exact=not self.papers)
        if self.papers:
            return xi
        root = np.linalg.inv(lower_triangle(self.factors[k], xi.shape[1]))
        return times(self.setting.weighted(xi), root.T @ root)

    def _summed(self) -> Floats:
        intervals = range(len(self.beta))
        if self.papers:
            return self.setting.xi(self.beta, intervals, exact=False)[0]
        return np.asarray(functools.reduce(np.add, thread_map(self._own, intervals)))

    @functools.cached_property
    def _bread(self) -> Floats:
        return np.asarray(np.linalg.inv(gram(self.setting.design.matrix)), np.float64)

    def _linearised(self, own: Floats) -> Sandwich:
        return Sandwich(self._bread, own.T) if self.papers else self.setting.by_unit(own)

    def influences(self) -> Floats:
        return times(self._summed(), self._bread) if self.papers else self._summed()

    def linearised(self) -> Sandwich:
        """Without weights it gives Â⁻¹B̂Â⁻¹/n."""
        return self._linearised(self._summed())

    def by_interval(self, cumulative: bool) -> Iterator[Sandwich]:
        so_far = np.zeros(self.setting.design.matrix.shape)
        for k in range(len(self.beta)):
            so_far = so_far + self._own(k) if cumulative else self._own(k)
            yield self._linearised(so_far)

    def exact(self) -> "LeastSquares":
        """Each interval then needs a pass."""
        return replace(self, papers=False) if self.papers else self

    def statistic(self) -> Statistic:
        # A subject's cost, weight and products, for each coefficient.
        work = 10 * self.setting.weights.size * self.beta.size
        kernel = regression.replicate_coefficients
        return self.setting.statistic(kernel, work=work, size=self.beta.size)
