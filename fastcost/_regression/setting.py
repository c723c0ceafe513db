"""What a regression needs whatever its link: the design, and the weights for censoring."""

import abc
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._censoring.cox import CensoringModel, CoxFit, Strata
from .._censoring.reweighted import Reweighted
from .._censoring.weighers import ReweightedStrata
from .._data.data import Amounts, CohortData
from .._design.weighting import Weighting
from .._errors import DataError
from .._formulas.basis import dependent_terms, orthonormal
from .._formulas.matrix import Matrix
from .._inference.bootstrap import Job, Statistic, kernel_statistic
from .._inference.group import Group
from .._inference.influence import Units
from .._inference.skew import Shape, shapes_of
from .._messages import Message
from .._runtime.products import gram
from ..kernels import regression_influence as influence
from ..kernels.arrays import Flags, Floats, Weights
from ..kernels.censoring import Sample
from ..kernels.history import Histories, no_histories
from ..kernels.jit import PARALLEL_WORK, each, shares
from ..kernels.lookup import make_lookup, ranks
from ..kernels.records import HORIZON_TOLERANCE
from ..kernels.regression import Design, intervals_of_days

#: In place of a log link's fitted values.
_LINEAR = np.zeros(0)
#: A large cohort is summed in this many blocks, which is the most threads that it can use.
_BLOCKS = 8
#: A whole weight of this size has kept five digits.
_LEAST_WHOLE = 1e5


def summed(parts: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """The blocks' pairs of sums, added to the first."""
    one, other = parts[0]
    for part in parts[1:]:
        one += part[0]
        other += part[1]
    return one, other


def _refuse_uneven(basis: Floats, whole: Floats, weighting: Weighting) -> None:
    """Weights are rounded to whole numbers. No coefficient may rest only on the lightest."""
    if weighting.sampling is None or whole.min() >= _LEAST_WHOLE:
        return
    rooted = basis * np.sqrt(whole)[:, None]
    if np.linalg.eigvalsh(gram(rooted) / len(basis))[0] < _LEAST_WHOLE:
        raise DataError(
            "The weights in {name!r} are too far apart: some coefficients rest only on subjects "
            "whose weights are lost in rounding beside the largest. Scale each group's weights to "
            "a like size, cap the largest, or fit the groups apart.",
            name=weighting.sampling.name,
        )


def _replicates(
    fixed: tuple[Any, ...], table_for: Statistic, work: int, size: int, weights: Weights
) -> Floats:
    return kernel_statistic(*fixed, table_for(weights), work=work, shape=(size,))(weights)


class Sandwich(NamedTuple):
    """The influences on some coefficients are `bread` @ `scores`, a column for each unit."""

    bread: Floats
    scores: Floats

    def covariance(self) -> Floats:
        return np.asarray(self.bread @ gram(self.scores.T) @ self.bread.T)

    def shapes(self, combinations: Floats, se: Floats) -> Shape:
        return shapes_of(combinations @ self.bread, self.scores, se)


@dataclass(frozen=True)
class Setting:
    """The design is in an orthonormal basis, and `change` takes coefficients back to the terms."""

    strata: list[Group]
    censoring: CensoringModel
    design: Design
    histories: Histories
    change: Floats
    weighting: Weighting | None

    @classmethod
    def of(
        cls,
        data: CohortData,
        matrix: Matrix,
        ends: Floats,
        strata: list[Group],
        covariates: str | Sequence[str] | None = None,
        periods: Any = None,
    ) -> "Setting":
        """`covariates` and `periods` are those of a Cox model for censoring."""
        basis, change = orthonormal(matrix, "The terms")
        weights: Weights = np.ones(data.size, np.uint8)
        if data.weighting is not None:
            weights = data.whole_weights
            _refuse_uneven(basis, weights, data.weighting)
        parts = [group.censoring for group in strata]
        if modelled := [own for own in parts if isinstance(own, Reweighted)]:
            censoring: CensoringModel = ReweightedStrata.over(data, modelled, weights, ends)
        else:
            censoring = CensoringModel.of(data, parts, weights, covariates, periods)
        earliest = ends * (1 - HORIZON_TOLERANCE)  # A time within rounding of a break is at it.
        passed = ranks(make_lookup(np.nextafter(earliest, -np.inf)), data.follow_up.time)
        end_bins = censoring.bins_at(earliest)
        design = Design(basis, data.costs.total, ends, passed, end_bins, intervals_of_days(ends))
        histories = data.costs.histories or no_histories()
        weighting = data.weighting or (Weighting(data.size) if modelled else None)
        return cls(strata, censoring, design, histories, change, weighting)

    @property
    def weights(self) -> Weights:
        return self.censoring.own_weights

    @property
    def arguments(self) -> tuple[Sample, Strata, Design, Histories]:
        """Those that the kernels of replicates start with. They fit censoring again."""
        return self.censoring.sample, self.censoring.strata, self.design, self.histories

    @property
    def data_arguments(self) -> tuple[Sample, Strata, Design, Histories, CoxFit, Weights]:
        """Those that the kernels for the data start with."""
        return *self.arguments, self.censoring.fit, self.weights

    def for_amounts(self, amounts: Amounts, ends: Floats) -> "Setting":
        """With the same terms and weights. `ends` are the intervals' on the amounts' own clock."""
        design = self.design._replace(
            total=amounts.total, ends=ends, interval_of_day=intervals_of_days(ends)
        )
        return replace(self, design=design, histories=amounts.histories or no_histories())

    def complete_for(self, k: int) -> Flags:
        """Whoever is complete for an interval is complete for all earlier ones."""
        return np.asarray((self.design.passed > k) | self.censoring.complete)

    def check_complete(self, matrix: Matrix, singular: Flags) -> None:
        """`singular` is for each interval."""
        ends, terms = self.design.ends, len(matrix.names)
        k = int(singular.argmax()) if singular.any() else ends.size - 1
        complete = self.complete_for(k)
        if singular.any() or np.count_nonzero(complete) <= terms:
            dependence = dependent_terms(matrix.values[complete], matrix.names)
            cause = (
                Message(" Among them, {dependence}.", dependence=dependence)
                if dependence
                else Message()
            )
            raise DataError(
                "The interval that ends at {end:.10g} has too few complete subjects: {complete:,}, "
                "for {terms} terms.{cause} Use fewer terms, or a shorter horizon.",
                end=ends[k],
                complete=complete.sum(),
                terms=terms,
                cause=cause,
            )

    @property
    def work(self) -> int:
        """The inner-loop steps of a pass over the subjects."""
        return self.design.matrix.size * (self.design.matrix.shape[1] + self.design.ends.size)

    def blocks(self, table_rows: int = 1) -> list[tuple[int, int]]:
        """Of places in `strata.members`. Their number never follows that of the threads, so nor
        do the bits of any sum. Each may need a table, and those stay smaller than the design."""
        subjects = self.weights.size
        count = np.clip(subjects // table_rows, 2, _BLOCKS) if self.work >= PARALLEL_WORK else 1
        return shares(int(count), subjects)

    def xi(
        self,
        beta: Floats,
        span: range,
        *,
        exact: bool,
        relative: Floats = _LINEAR,
        gamma: bool = False,
    ) -> tuple[Floats, Floats]:
        """Lin's ξ for a stretch of intervals, and the Cox score residuals. For a weight of 1."""
        own = beta[span]
        remaining = np.cumsum(own[::-1], axis=0)[::-1].copy()
        fitted = influence.Fitted(span.start, own.T.copy(), remaining, relative, gamma)
        xi, bins = np.empty(self.design.matrix.shape), self.censoring.fit.censored.size + 1
        add_up = functools.partial(influence.own_terms, *self.data_arguments, fitted)

        def own_terms(places: tuple[int, int]) -> tuple[Floats, Floats]:
            later = np.zeros((bins, self.design.matrix.shape[1]))
            return later, add_up(places, xi, later)

        later, sensitivity = summed(each(own_terms, self.blocks(bins), self.work))
        in_blocks = functools.partial(each, items=self.blocks(), work=self.work)
        return xi, self.censoring.add_influences(
            xi, later, sensitivity, in_blocks, exact=exact, span=span
        )

    def final_weights(self, weights: Weights | None = None) -> Floats:
        """In a model of one interval, own × follow-up weights: the data's, or each sample's."""
        if weights is None:
            return np.asarray(self.weights * self.censoring.weights(self.design))
        return self.censoring.final_weights(self.design, weights)

    def score_influences(self, residuals: Floats) -> Floats:
        """Subjects × terms: through each one's own weight, on Σ final weight × residual × terms."""
        scored = replace(self, design=self.design._replace(total=residuals))
        return self.weighted(scored.xi(np.zeros((1, len(self.change))), range(1), exact=True)[0])

    def weighted(self, values: Floats) -> Floats:
        """Each subject's row times its weight, in place."""
        if self.weighting is not None:
            values *= self.weights[:, None]
        return values

    def by_unit(self, own: Floats) -> Sandwich:
        """From the subjects' influences through their own weights, as subjects × terms."""
        influences = Units.of(self.weighting).influences(np.arange(len(own)), own.T)
        return Sandwich(np.eye(own.shape[1]), influences)

    def censoring_covariance(self) -> Floats:
        """Of the Cox coefficients: the model's own or, with weights, that of the influences."""
        inverse = np.asarray(np.linalg.inv(self.censoring.information), np.float64)
        if self.weighting is None or not inverse.size:
            return inverse
        _, scores = self.xi(np.zeros((1, len(self.change))), range(1), exact=True)
        return self.by_unit(self.weighted(scores))._replace(bread=inverse).covariance()

    def statistic(self, kernel: Callable[..., None], *more: Any, work: int, size: int) -> Statistic:
        """From a kernel of replicates, which takes `more` after the `arguments`."""
        fixed = (kernel, *self.arguments, *more)
        return functools.partial(_replicates, fixed, self.censoring.table_for, work, size)

    def job(self, statistic: Statistic, width: int) -> Job:
        """The whole cohort is resampled together: the sizes of censoring strata are random too."""
        return Job(statistic, np.arange(self.design.total.size), width, self.censoring.endings())


@dataclass(frozen=True)
class Fit(abc.ABC):
    """A fitted model. The methods that take `beta` take a stack of replicates' as well."""

    setting: Setting
    beta: Floats  # intervals × terms, as the kernel has them

    @abc.abstractmethod
    def total(self, beta: Floats) -> Floats:
        """The coefficients for the cost up to the horizon, on the link's scale."""

    @abc.abstractmethod
    def of_intervals(self, beta: Floats, *, cumulative: bool) -> Floats:
        """The same for each interval's cost, or for the cost up to its end."""

    @abc.abstractmethod
    def influences(self) -> Floats:
        """Subjects × terms: on `total`, through each one's own weight."""

    @abc.abstractmethod
    def by_interval(self, cumulative: bool) -> Iterator[Sandwich]:
        """For `of_intervals`."""

    @abc.abstractmethod
    def statistic(self) -> Statistic:
        """Gives each replicate's `beta`, flattened."""

    @abc.abstractmethod
    def mean(self, linear: Floats) -> Floats:
        """The inverse of the link."""

    @abc.abstractmethod
    def slope(self, mean: Floats) -> Floats:
        """The derivative of that inverse, where it has this value."""

    @property
    def change(self) -> Floats:
        """From `total` to the coefficients of the terms."""
        return self.setting.change

    def linear(self, rows: Floats, totals: Floats) -> Floats:
        """Predictions on the link's scale, for rows of the design and columns of `totals`."""
        return np.asarray(rows @ totals)

    def tangents(self, rows: Floats) -> Floats:
        """Their derivatives in `total`."""
        return rows

    def linearised(self) -> Sandwich:
        """For `total`."""
        return self.setting.by_unit(self.influences())

    def exact(self) -> "Fit":
        """With the influences themselves, where a paper's variance has terms of its own."""
        return self
