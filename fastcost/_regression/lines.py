"""The line of one quantile of cost: its linear program, its sandwich, and EF's caps."""

import functools
import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._data.data import CohortData
from .._design.differences import effective_size
from .._inference.bootstrap import kernel_statistic
from .._inference.options import critical_value
from .._runtime.products import gram, times
from ..kernels import quantile_lines
from ..kernels.arrays import Floats, Weights
from ..kernels.jit import each
from ..kernels.quantile_lines import Problem
from .setting import Sandwich, Setting

#: Outcomes are shaken by up to this share: far above rounding, and far below a cent.
_SHAKE = 1e-9
#: Under the log link, a cost of 0 stands so far below the least logarithm.
_DEPTH = 100.0
#: A tilt of this size picks the lowest of equally good lines, as a quantile is the least such cost.
#: A part of it points in no special direction, to tell apart lines of the same mean height.
_TILT, _ASKEW = 1e-10, 0.1
#: Each fit starts from that to a share of its subjects, while those are this many for each term.
_THINNING, _FEWEST_PER_TERM = 8, 100
#: The band that is searched first holds this many times the share of subjects that a start from
#: fewer is expected to miss by.
_BAND = 2.5
#: EF's caps lie so many standard errors above SW's line.
_CAP_ERRORS = 3
#: Fitted values that differ by less than this share of the typical outcome are equal.
_EQUAL = 1e-9
#: A matrix with a smaller ratio of eigenvalues than this is singular.
_SINGULAR = 1e-12


class Solution(NamedTuple):
    beta: Floats  # NaN if the line falls among the zeros of a log link
    shaken: Floats  # the line for the shaken outcomes, from which another search can start
    slope: float  # the least out of the optimum; NaN if the subjects determine no line


@dataclass(frozen=True)
class Program:
    """For any q: minimise Σ weight × ρ_q(outcome − β′z)."""

    setting: Setting
    weights: Floats
    problem: Problem
    log: bool
    typical: float  # the size of an outcome

    @classmethod
    def of(cls, setting: Setting, cost: Floats, log: bool) -> "Program":
        outcome, floor, typical = cost, -math.inf, 1.0
        if log:
            floor = math.log(cost.min(where=cost > 0, initial=1)) - _DEPTH
            outcome = np.log(cost, np.full(cost.size, floor), where=cost > 0)
        elif (some := cost[cost != 0]).size:
            typical = float(np.median(np.abs(some[:: some.size // 1000 + 1])))
        shakes = np.random.default_rng(0).random(cost.size) * (np.abs(outcome) + typical)
        problem = Problem(setting.design.matrix, outcome, outcome + _SHAKE * shakes, floor)
        return cls(setting, setting.final_weights(), problem, log, typical)

    @functools.cached_property
    def size(self) -> float:
        return effective_size(self.weights)

    @functools.cached_property
    def _tilt(self) -> Floats:
        mean = np.einsum("i,ia", self.weights, self.problem.matrix) / self.weights.sum()
        return np.asarray(_TILT * (mean + _ASKEW * np.random.default_rng(0).normal(size=mean.size)))

    def _band(self, behind_start: float) -> float:
        return _BAND * math.sqrt(self._tilt.size / behind_start)

    def _from(self, start: Floats, q: float, stride: int, band: float, sense: int = 1) -> Solution:
        shaken, beta, tilt = start.copy(), np.empty(start.size), sense * self._tilt
        slope = quantile_lines.solve(
            self.problem, self.weights, q, tilt, stride, band, shaken, beta
        )
        return Solution(beta, shaken, slope)

    def solve(self, q: float) -> Solution:
        terms, stride = self._tilt.size, 1
        while self.size / (stride * _THINNING) >= _FEWEST_PER_TERM * terms:
            stride *= _THINNING
        found = self._from(np.zeros(terms), q, stride, 1.0)
        while stride > 1:
            band, stride = self._band(self.size / stride), stride // _THINNING
            found = self._from(found.shaken, q, stride, band)
        return found

    def is_unique(self, q: float, found: Solution) -> bool:
        """Whether the opposite tilt gives the same line."""
        if found.slope > 2 * np.linalg.norm(self._tilt):
            return True
        other = self._from(found.shaken, q, 1, self._band(self.size), sense=-1)
        return bool(np.linalg.norm(other.beta - found.beta) <= _EQUAL * self.typical)

    def replicates(self, q: float, found: Solution, weights: Weights) -> Floats:
        fixed = (self.problem, q, self._tilt, self._band(self.size), found.shaken)
        work, shape = 10 * self.setting.work, found.beta.shape
        lines = kernel_statistic(quantile_lines.replicate_lines, *fixed, work=work, shape=shape)
        return lines(self.setting.final_weights(weights))

    def gaps(self, values: Floats) -> Floats:
        """Differences of outcomes or of fitted values, with rounding taken for 0."""
        return np.where(np.abs(values) <= _EQUAL * self.typical, 0.0, values)

    def residuals(self, beta: Floats) -> Floats:
        return self.gaps(self.problem.outcome - times(self.problem.matrix, beta))

    def share_on(self, beta: Floats) -> float:
        """Of the subjects who are tied on a line. A whole level of a term would count as 1."""
        rows, terms = np.flatnonzero((self.residuals(beta) == 0) & (self.weights > 0)), beta.size
        if rows.size <= 2 * terms:
            return 0.0
        share = (
            self.weights[rows] @ (self.problem.matrix[rows] ** 2).sum(axis=1) / self.weights.sum()
        )
        return float(share * (1 - terms / rows.size))  # Any line has as many as it has terms.

    def capped(self, data: CohortData, beta: Floats, covariance: Floats) -> "Program":
        """EF's, from SW's line. Above the line, it does not matter by how much."""
        matrix = self.problem.matrix
        se = np.sqrt(np.abs(np.einsum("ia,ia->i", times(matrix, covariance), matrix)))
        caps = times(matrix, beta) + _CAP_ERRORS * se
        with np.errstate(over="ignore"):
            caps = np.exp(caps) if self.log else caps
        censoring, design = self.setting.censoring.until_passing(data, self.setting.design, caps)
        setting = replace(self.setting, censoring=censoring, design=design)
        return self.of(setting, np.minimum(data.costs.total, caps), self.log)


def bandwidth(q: float, size: float) -> float:
    """Hall and Sheather's, halved until both q − h and q + h are shares."""
    normal = NormalDist()
    z = normal.inv_cdf(q)
    h = (critical_value(0.95) ** 2 * 1.5 * normal.pdf(z) ** 2 / (2 * z * z + 1) / size) ** (1 / 3)
    while h >= min(q, 1 - q):
        h /= 2
    return float(h)


@dataclass(frozen=True)
class Line:
    """A quantile's solution, with what SW's lines on either side of it say of the density."""

    program: Program
    q: float
    found: Solution
    h: float
    below: Floats  # the line at q − h; NaN if that is among the zeros of a log link
    density: Floats  # of each subject's outcome, at the line; 0 where those two meet or cross

    @classmethod
    def of(cls, program: Program, q: float) -> "Line":
        h = bandwidth(q, program.size)
        found, low, high = each(program.solve, (q, q - h, q + h), program.setting.work)
        rise = program.gaps(times(program.problem.matrix, high.beta - low.beta))
        density = np.divide(2 * h, rise, np.zeros(rise.size), where=rise > 0)
        return cls(program, q, found, h, low.beta, density)

    @functools.cached_property
    def sandwich(self) -> Sandwich | None:
        """None if too many subjects have no density."""
        program, setting = self.program, self.program.setting
        slope = gram(program.problem.matrix * np.sqrt(program.weights * self.density)[:, None])
        least, *_, most = np.linalg.eigvalsh(slope).repeat(2)
        if least <= _SINGULAR * most:
            return None
        scores = setting.score_influences(
            np.where(program.residuals(self.found.beta) < 0, self.q - 1, self.q)
        )
        return setting.by_unit(scores)._replace(bread=np.asarray(np.linalg.inv(slope), np.float64))

    def efficient(self, data: CohortData) -> "Line":
        """As it is, if it has no standard errors to set caps by."""
        if self.sandwich is None:
            return self
        program = self.program.capped(data, self.found.beta, self.sandwich.covariance())
        return replace(self, program=program, found=program.solve(self.q))

    @functools.cached_property
    def is_tied(self) -> bool:
        """Whether equal costs, on the line or just below it, could fill a quarter of the 2h."""
        shares = map(self.program.share_on, (self.found.beta, self.below))
        return bool(np.isnan(self.below).any()) or max(shares) > self.h / 2

    @property
    def share_crossed(self) -> float:
        weights = self.program.weights
        return float(weights[self.density == 0].sum() / weights.sum())
