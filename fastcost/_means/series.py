"""From each group's series of estimates, over times or phases, to rows with their intervals."""

import abc
import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._censoring.reweighted import Reweighted
from .._data.data import CohortData
from .._errors import DataError
from .._inference.blockwise import Blockwise, Stream, Sums
from .._inference.bootstrap import Job, Statistic, divisible, resample
from .._inference.estimates import CANCELLED, ROUNDING, Estimates, contrasts, difference
from .._inference.groups import Groups
from .._inference.influence import Units
from .._inference.intervals import Uncertainty, without_lone
from .._inference.options import Inference
from .._inference.skew import from_sums
from .._messages import own
from .._results.about import Notes
from .._results.rows import Row
from ..kernels.arrays import Codes, Floats, Ints, Weights
from ..kernels.censoring import Sample
from ..kernels.history import Histories
from ..kernels.jit import each, thread_count
from ..kernels.means import LANES
from ..kernels.periods import BIN_COLUMNS, Terms, Timeline, paid_by_bin

#: Times that are equal as decimals can differ by this share of the horizon, once they are sums or
#: products of doubles.
TIME_ROUNDING = 2.0**-48
_NO_TERMS = Terms(*np.zeros((3, 0)))


def histories_of(data: CohortData, estimator: str) -> Histories:
    data.refuse_hcost()
    if data.costs.histories is None:
        raise DataError(
            "{estimator} needs cost histories, and this cohort has only totals, which do not say "
            "when costs arose. Make the Cohort from records, intervals or claims.",
            estimator=own(estimator),
        )
    return data.costs.histories


def all_whole(*times: Floats) -> bool:
    """Whole numbers add and compare exactly, and need no allowance for rounding."""
    return all((np.rint(one) == one).all() for one in times)


def last_bins(times: Floats, edges: Floats) -> Ints:
    """Of the periods that end at `edges`, which are among the bins' `times`, and of the rest."""
    return np.append(np.searchsorted(times, edges), times.size)


class SeriesValues(NamedTuple):
    values: Floats  # samples × estimates
    terms: Terms
    weights: Weights


@dataclass(frozen=True, eq=False)
class Series(abc.ABC):
    """One group's estimator."""

    sample: Sample
    histories: Histories
    timeline: Timeline

    @property
    @abc.abstractmethod
    def width(self) -> int:
        """The number of estimates."""

    @property
    @abc.abstractmethod
    def slot_columns(self) -> int:
        """Of `Terms.by_slot`."""

    @abc.abstractmethod
    def _fit(self, paid: Floats, weights: Weights, values: Floats, terms: Terms) -> None:
        """Fill in `values`, and any `terms`, from the weighted amounts in each bin."""

    @abc.abstractmethod
    def _add(self, terms: Terms, shares: Floats, members: Ints, places: Codes, out: Floats) -> None:
        """As `Stream.add`, for weights that sum to 1."""

    @property
    def work(self) -> int:
        """The steps of one reading of the histories."""
        knots_each = self.histories.level.size // self.histories.offsets.size
        return self.sample.rows.size * (2 + knots_each)

    def fit(self, weights: Weights, *, linearise: bool) -> SeriesValues:
        samples, bins = len(weights), self.sample.times.size + 1
        kept = samples if linearise else 0
        values = np.empty((samples, self.width))
        by_bin, by_slot = (kept, bins, BIN_COLUMNS), (kept, 2 * bins, self.slot_columns)
        terms = Terms(np.empty(by_bin), np.empty(by_slot), np.empty((kept, 2, self.width)))

        def fit_some(some: slice) -> None:
            paid = paid_by_bin(self.sample, self.histories, self.timeline.until, weights[some])
            self._fit(paid, weights[some], values[some], _of_samples(terms, some))

        lanes = min(LANES, math.ceil(samples / thread_count()))
        parts = (slice(low, low + lanes) for low in range(0, samples, lanes))
        each(fit_some, parts, divisible(self.work, weights))
        values[np.abs(values) < ROUNDING * _largest(values)] = 0.0
        return SeriesValues(values, terms, weights)

    def estimates(self, weights: Weights) -> Floats:
        return self.fit(weights, linearise=False).values

    def stream(self, fitted: SeriesValues) -> Stream:
        shares = fitted.weights / fitted.weights.sum(axis=1, dtype=np.float64, keepdims=True)

        def add(some: slice, members: Ints, places: Codes, out: Floats) -> None:
            self._add(_of_samples(fitted.terms, some), shares[some], members, places, out)

        return Stream(self.sample.rows, add)


@dataclass(frozen=True, eq=False)
class ByColumn(abc.ABC):
    """One group's estimator under modelled weights. Each estimate's influences take a pass."""

    censoring: Reweighted
    work: ClassVar = 0  # Each pass has threads of its own.

    @abc.abstractmethod
    def estimates(self, weights: Weights) -> Floats:
        """Samples × estimates."""

    @abc.abstractmethod
    def influences(self, weights: Weights) -> Iterator[Floats]:
        """For each estimate, samples × subjects."""

    def fit(self, weights: Weights, *, linearise: bool) -> SeriesValues:
        return SeriesValues(self.estimates(weights), _NO_TERMS, weights)


def _of_samples(terms: Terms, some: slice) -> Terms:
    return Terms(terms.by_bin[some], terms.by_slot[some], terms.by_period[some])


def _largest(values: Floats) -> Floats:
    """Each sample's largest estimate, in size."""
    return np.asarray(np.fmax.reduce(np.abs(values), axis=1, keepdims=True, initial=0.0))


def _blockwise(series: Sequence[Series], samples: int, scale: float) -> Blockwise:
    work = sum(one.work + one.sample.rows.size * one.width for one in series)
    return Blockwise(samples, series[0].width, scale, work)


def _sums(
    series: Sequence[Any],
    fits: Sequence[SeriesValues],
    reference: int,
    scale: float,
    units: Units,
) -> Sums:
    if isinstance(series[0], ByColumn):
        columns = (one.influences(fit.weights) for one, fit in zip(series, fits, strict=True))
        reaches = [one.censoring.reach for one in series]
        found = [units.sums(reaches, own, reference, scale) for own in zip(*columns, strict=True)]
        return Sums(*np.stack(found, axis=-1))
    streams = [one.stream(fit) for one, fit in zip(series, fits, strict=True)]
    return _blockwise(series, len(fits[0].values), scale).sums(streams, reference, units)


def _studentised_alone(series: Series, scale: float, counts: Weights) -> Floats:
    """An unweighted group's estimates, then the sums of their influences' squares."""
    fit = series.fit(counts, linearise=True)
    sums = _blockwise([series], len(counts), scale).alone(series.stream(fit), counts)
    return np.hstack([fit.values, sums[:, 0]])


def _studentised_jointly(
    series: Sequence[Series], reference: int, scale: float, units: Units, weights: list[Floats]
) -> list[Floats]:
    """The same for each weighted group, then the squares for its differences."""
    fits = [one.fit(rows, linearise=True) for one, rows in zip(series, weights, strict=True)]
    sums = _sums(series, fits, reference, scale, units)
    return [
        np.hstack([fit.values, one[:, 0], gap[:, 0]])
        for fit, one, gap in zip(fits, *sums, strict=True)
    ]


def _cleared(variances: Floats, sizes: Floats, subjects: int) -> Floats:
    """Where everyone's amounts are equal, what is left of a variance is rounding, and becomes 0."""
    sizes = sizes[: len(variances)]
    cancelled = subjects * variances <= CANCELLED * sizes**2
    cancelled |= np.sqrt(variances) <= ROUNDING * _largest(sizes)
    return np.where(cancelled, 0.0, variances)


@dataclass(frozen=True)
class SeriesFit:
    """The groups' estimates for the data, and what it takes to find their uncertainty."""

    groups: Groups
    series: Sequence[Any]  # each a Series, or each a ByColumn
    fits: Sequence[SeriesValues]

    @classmethod
    def of(cls, groups: Groups, series: Sequence[Series | ByColumn]) -> "SeriesFit":
        def fit(index: int) -> SeriesValues:
            return series[index].fit(groups.members[index].weights[None], linearise=True)

        return cls(groups, series, each(fit, range(len(groups)), sum(one.work for one in series)))

    @functools.cached_property
    def _scale(self) -> float:
        """A power of two, so that dividing by it rounds nothing."""
        largest = max(_largest(fit.values)[0, 0] for fit in self.fits)
        return math.ldexp(1.0, math.frexp(largest)[1])

    def _replicates(self, groups: Groups, inference: Inference) -> tuple[list[Floats], Uncertainty]:
        studentised, jointly, jobs = inference.interval == "bootstrap-t", None, []
        if studentised and groups.weighting is not None:
            arguments = (self.series, groups.reference, self._scale)
            jointly = functools.partial(_studentised_jointly, *arguments)
        for group, series in zip(groups, self.series, strict=True):
            statistic: Statistic = series.estimates
            width, lanes = series.width, LANES
            if studentised:
                statistic = functools.partial(_studentised_alone, series, self._scale)
                width, lanes = series.width * (3 if jointly else 2), 1
            censoring = group.censoring
            jobs.append(Job(statistic, censoring.reach, width, [censoring.ending()], lanes))
        return resample(jobs, groups, inference, jointly)

    def _varying(
        self,
        series: Sequence[Estimates],
        sizes: Floats,
        powers: Floats,
        more: Floats,
        subjects: int,
    ) -> list[Estimates]:
        """With the sums of the data's influences' `powers`, and `more` of replicates' squares."""
        variances = _cleared(np.vstack([powers[0], more]) * self._scale**2, sizes, subjects)
        shape = from_sums(self._scale, *powers)
        return [
            one.varying(variances[:, k], functools.partial(shape.at, k))
            for k, one in enumerate(series)
        ]

    def _estimates(
        self, heads: Sequence[Row], replicates: Sequence[Floats]
    ) -> list[list[Estimates]]:
        """Each group's series, and then each contrast's, as far as they have `heads`."""
        groups, base, width = self.groups, self.groups.reference, self.series[0].width
        sums = _sums(self.series, self.fits, base, self._scale, groups.units())
        values, squares, gap_squares, found = [], [], [], []
        for index, group in enumerate(groups):
            more, alone, gaps = np.hsplit(replicates[index], [width, 2 * width])
            values.append(np.vstack([self.fits[index].values, more]))
            squares.append(alone.reshape(-1, width))
            gap_squares.append(gaps.reshape(-1, width))
            rows = (replace(head, group=group.label) for head in heads)
            series = list(map(Estimates, rows, values[index].T))
            powers = sums.own[index, 0]
            found.append(self._varying(series, values[index], powers, squares[index], group.size))
        differences = contrasts(groups, found, lambda one, other: list(map(difference, one, other)))
        for index, series in zip(groups.compared, differences, strict=True):
            sizes = np.maximum(np.abs(values[index]), np.abs(values[base]))
            more = gap_squares[index] if groups.weighting else squares[index] + squares[base]
            subjects = groups.members[index].size + groups.members[base].size
            found.append(self._varying(series, sizes, sums.gaps[index, 0], more, subjects))
        return found

    def rows(self, heads: Sequence[Row], inference: Inference) -> list[Row]:
        """For each group and then each contrast, a row for each of `heads`: times, or phases."""
        gathered = Notes()
        replicates = [np.zeros((0, self.series[0].width)) for _ in self.groups]
        uncertainty = Uncertainty(inference, gathered)
        if inference.bootstrap:
            replicates, uncertainty = self._replicates(
                replace(self.groups, notes=gathered), inference
            )
        # Times go on last, or each would get notes of its own.
        timeless, rows = [replace(head, time=None) for head in heads], []
        for series in self._estimates(timeless, replicates):
            for head, row in zip(heads, uncertainty.rows(series), strict=True):
                row = replace(row, time=head.time)
                rows.append(row.without_interval() if math.isnan(row.estimate) else row)
        _add_once(gathered, self.groups.notes)
        return without_lone(rows, self.groups)


def _add_once(gathered: Notes, notes: Notes) -> None:
    """Notes that differ from time to time only in a count become one, without the count."""
    repeats = Counter(note.discreet for note in gathered)
    for note in gathered:
        text = note.text if repeats[note.discreet] == 1 else note.discreet
        notes.add(text, discreet=note.discreet)
