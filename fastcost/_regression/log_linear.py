"""The model with a log link: its coefficients, their influences, and replicates."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._data.data import CohortData
from .._errors import DataError
from .._formulas.basis import dependent_terms
from .._formulas.matrix import Matrix, Recipe
from .._inference.bootstrap import Statistic
from .._messages import Message, listing
from .._runtime.products import times
from ..kernels import log_link
from ..kernels.arrays import Floats
from ..kernels.jit import each, thread_map
from ..kernels.log_link import EXPOSED, OBSERVED, Search
from .checks import refuse_costless
from .setting import Fit, Sandwich, Setting, summed

#: A term is blamed for a failed fit if its share of the last step is this much of the largest.
_BLAMED = 0.1


def check_log_link(data: CohortData, matrix: Matrix, intervals: int) -> None:
    if matrix.names[0] != "Intercept":
        raise DataError(
            "link='log' needs an intercept, since each interval has a level of its own. Take the "
            "'0' or '- 1' out of the formula; margins gives each group's mean."
        )
    negative = (data.costs.total < 0) & (data.follow_up.complete | (intervals > 1))
    if negative.any():
        raise DataError(
            "link='log' cannot model a negative total cost, as of {who}: their refunds exceed what "
            "was paid. Correct the claims, keep to where('total_cost >= 0'), or use "
            "link='identity'.",
            who=data.subjects.name(negative),
        )


def _with_unit_column(setting: Setting) -> Setting:
    """The basis has a constant first column already, but of either sign."""
    setting.design.matrix[:, 0] = 1.0
    change = setting.change.copy()
    change[0, 0] = 1.0
    return replace(setting, change=change)


def _newton(setting: Setting, gamma: bool) -> tuple[Search, Floats, bool]:
    """Where the search ends, its last sums, and whether that is at a solution."""
    width, intervals = setting.design.matrix.shape[1], setting.design.ends.size
    search, state = log_link.start_search(intervals, width), log_link.GOING
    evaluate = functools.partial(log_link.evaluate, *setting.data_arguments, gamma, search)
    while state == log_link.GOING:
        with np.errstate(all="ignore"):  # A step too far can overflow, and is then halved.
            sums, curvature = summed(each(evaluate, setting.blocks(), setting.work))
        state = log_link.advance(search, sums, curvature, gamma)
    return search, sums, state == log_link.CONVERGED


def _no_convergence(setting: Setting, matrix: Matrix, search: Search) -> DataError:
    sizes = np.abs(setting.change[:, 1:] @ search.step) * matrix.values.std(axis=0)
    blamed = [matrix.names[j] for j in np.argsort(-sizes) if sizes[j] > _BLAMED * sizes.max()]
    cause = Message(": the coefficient of {terms} runs off", terms=listing(blamed))
    return DataError(
        "The model with link='log' does not converge{cause}. Most likely all costs lie at one "
        "end of a term, or a few subjects hold nearly all of them. Merge levels, use fewer terms, "
        "or try the other family or link='identity'.",
        cause=cause if blamed else Message(),
    )


def _logarithm(levels: Floats) -> Floats:
    """−∞ for an interval without costs, and NaN for one whose refunds exceed them."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(levels)


@dataclass(frozen=True)
class LogLinear(Fit):
    """Each row of `beta` has its interval's level exp(α), and then the β that all share."""

    gamma: bool  # or else Poisson
    sums: Floats  # of `kernels.log_link.evaluate`
    jacobian: Floats

    @classmethod
    def fit(cls, setting: Setting, matrix: Matrix, recipe: Recipe, family: str) -> "LogLinear":
        setting, intervals = _with_unit_column(setting), setting.design.ends.size
        setting.check_complete(matrix, np.zeros(intervals, bool))
        search, sums, converged = _newton(setting, family == "gamma")
        if not converged:
            used = setting.complete_for(0)
            if dependent_terms(matrix.values[used], matrix.names):
                setting.check_complete(matrix, np.ones(intervals, bool))
            refuse_costless(matrix, recipe, used & (setting.design.total > 0))
            raise _no_convergence(setting, matrix, search)
        beta = np.tile(search.beta, (intervals, 1))
        beta[:, 0] = search.levels
        return cls(setting, beta, family == "gamma", sums, search.jacobian)

    def total(self, beta: Floats) -> Floats:
        return self.of_intervals(beta, cumulative=True)[..., -1, :]

    def of_intervals(self, beta: Floats, *, cumulative: bool) -> Floats:
        levels, out = beta[..., 0], beta.copy()
        out[..., 0] = _logarithm(np.cumsum(levels, axis=-1) if cumulative else levels)
        return out

    def mean(self, linear: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(linear)

    def slope(self, mean: Floats) -> Floats:
        return mean

    def _relative(self) -> Floats:
        """Each subject's exp(β′Z)."""
        slopes = np.append(0.0, self.beta[0, 1:])
        return np.asarray(np.exp(times(self.setting.design.matrix, slopes)))

    def _scores(self, relative: Floats, k: int) -> Floats:
        """Subjects × terms: the influences on one interval's equations."""
        span = range(k, k + 1)
        xi, _ = self.setting.xi(self.beta, span, exact=True, relative=relative, gamma=self.gamma)
        return self.setting.weighted(xi)

    @property
    def _level_slopes(self) -> Floats:
        """Intervals × terms: −∂ level/∂β."""
        slopes = self.sums[OBSERVED] if self.gamma else self.beta[:, :1] * self.sums[EXPOSED]
        return np.asarray(slopes[:, 1:] / self.sums[EXPOSED, :, :1])

    def _bread(self, k: int) -> Floats:
        """Takes the influences on one interval's equations to those on `total`."""
        inverse, exposed = np.linalg.inv(self.jacobian), self.sums[EXPOSED, k]
        pull, total = self._level_slopes.sum(axis=0), self.beta[:, 0].sum()
        on_beta = inverse @ np.column_stack([-exposed[1:] / exposed[0], np.eye(len(inverse))])
        on_levels = np.eye(exposed.size)[0] / exposed[0] - pull @ on_beta
        return np.vstack([on_levels / total, on_beta])

    def influences(self) -> Floats:
        relative = self._relative()

        def of_interval(k: int) -> Floats:
            return times(self._scores(relative, k), self._bread(k).T)

        return np.asarray(functools.reduce(np.add, thread_map(of_interval, range(len(self.beta)))))

    def linearised(self) -> Sandwich:
        if len(self.beta) > 1:
            return super().linearised()
        scores = self.setting.by_unit(self._scores(self._relative(), 0))
        return scores._replace(bread=self._bread(0))

    def by_interval(self, cumulative: bool) -> Iterator[Sandwich]:
        own, relative, slopes = self.influences(), self._relative(), self._level_slopes
        level, on_level = 0.0, np.zeros(len(own))
        for k in range(len(self.beta)):
            direct = self._scores(relative, k)[:, 0] / self.sums[EXPOSED, k, 0]
            on_level = cumulative * on_level + direct - own[:, 1:] @ slopes[k]
            level = cumulative * level + self.beta[k, 0]
            on_logarithm = on_level / level if level > 0 else np.zeros(len(own))
            yield self.setting.by_unit(np.column_stack([on_logarithm, own[:, 1:]]))

    def statistic(self) -> Statistic:
        work = 50 * self.setting.weights.size * self.beta.size  # five steps
        kernel, size = log_link.replicate_log_link, self.beta.size
        return self.setting.statistic(kernel, self.gamma, self.beta, work=work, size=size)
