"""From each group's series of estimates, over times or phases, to rows with their intervals."""

import abc
import functools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data.data import CohortData
from .._errors import DataError
from .._inference.blockwise import Blockwise, Stream, Sums
from .._inference.bootstrap import Job, Statistic, divisible, ending_of, resample
from .._inference.groups import Groups
from .._inference.influence import Units
from .._inference.intervals import ROUNDING, Uncertainty
from .._inference.options import Inference
from .._inference.skew import from_sums
from .._results.notes import Notes
from .._results.rows import Row
from ..kernels.arrays import Codes, Floats, Ints, Weights
from ..kernels.censoring import Sample
from ..kernels.history import Histories
from ..kernels.jit import each, thread_count
from ..kernels.means import LANES
from ..kernels.periods import BIN_COLUMNS, Terms, Timeline, paid_by_bin
from .moments import CANCELLED, difference

#: Times that are equal as decimals can differ by this share of the horizon, once they are sums or
#: products of doubles.
TIME_ROUNDING = 2.0**-48


def histories_of(data: CohortData, estimator: str) -> Histories:
    data.refuse_hcost()
    if data.costs.histories is None:
        raise DataError(
            f"{estimator} needs cost histories, and this cohort has only totals, which do not say "
            "when costs arose. Make the Cohort from records, intervals or claims."
        )
    return data.costs.histories


def all_whole(*times: Floats) -> bool:
    """Whole numbers add and compare exactly, and need no allowance for rounding."""
    return all((np.rint(own) == own).all() for own in times)


def last_bins(times: Floats, edges: Floats) -> Ints:
    """Of the periods that end at `edges`, which are among the bins' `times`, and of the rest."""
    return np.append(np.searchsorted(times, edges), times.size)


class Fitted(NamedTuple):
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

    def fit(self, weights: Weights, *, linearise: bool) -> Fitted:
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
        return Fitted(values, terms, weights)

    def estimates(self, weights: Weights) -> Floats:
        return self.fit(weights, linearise=False).values

    def stream(self, fitted: Fitted) -> Stream:
        shares = fitted.weights / fitted.weights.sum(axis=1, dtype=np.float64, keepdims=True)

        def add(some: slice, members: Ints, places: Codes, out: Floats) -> None:
            self._add(_of_samples(fitted.terms, some), shares[some], members, places, out)

        return Stream(self.sample.rows, add)


def _of_samples(terms: Terms, some: slice) -> Terms:
    return Terms(terms.by_bin[some], terms.by_slot[some], terms.by_period[some])


def _largest(values: Floats) -> Floats:
    """Each sample's largest estimate, in size."""
    return np.asarray(np.fmax.reduce(np.abs(values), axis=1, keepdims=True, initial=0.0))


def _blockwise(series: Sequence[Series], samples: int, scale: float) -> Blockwise:
    work = sum(own.work + own.sample.rows.size * own.width for own in series)
    return Blockwise(samples, series[0].width, scale, work)


def _sums(
    series: Sequence[Series], fits: Sequence[Fitted], reference: int, scale: float, units: Units
) -> Sums:
    streams = [own.stream(fit) for own, fit in zip(series, fits, strict=True)]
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
    fits = [own.fit(rows, linearise=True) for own, rows in zip(series, weights, strict=True)]
    sums = _sums(series, fits, reference, scale, units)
    return [
        np.hstack([fit.values, own[:, 0], gap[:, 0]])
        for fit, own, gap in zip(fits, *sums, strict=True)
    ]


class _Spread(NamedTuple):
    """Of one group or one contrast. The data's row is followed by each replicate's."""

    values: Floats
    variances: Floats  # for replicates only under bootstrap-t
    powers: Floats  # the data's, as in `Sums`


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
    series: Sequence[Series]
    fits: Sequence[Fitted]

    @classmethod
    def of(cls, groups: Groups, series: Sequence[Series]) -> "SeriesFit":
        def fit(index: int) -> Fitted:
            return series[index].fit(groups.members[index].weights[None], linearise=True)

        return cls(groups, series, each(fit, range(len(groups)), sum(own.work for own in series)))

    @functools.cached_property
    def _scale(self) -> float:
        """A power of two, so that dividing by it rounds nothing."""
        largest = max(_largest(fit.values)[0, 0] for fit in self.fits)
        return math.ldexp(1.0, math.frexp(largest)[1])

    def _replicates(self, inference: Inference, notes: Notes) -> tuple[list[Floats], Uncertainty]:
        weighting, jointly, jobs = self.groups.weighting, None, []
        studentised = inference.interval == "bootstrap-t"
        if studentised and weighting is not None:
            arguments = (self.series, self.groups.reference, self._scale)
            jointly = functools.partial(_studentised_jointly, *arguments)
        for group, own in zip(self.groups, self.series, strict=True):
            statistic: Statistic = own.estimates
            width, lanes = own.width, LANES
            if studentised:
                statistic = functools.partial(_studentised_alone, own, self._scale)
                width, lanes = own.width * (3 if jointly else 2), 1
            jobs.append(Job(statistic, group.rows, width, [ending_of(group)], lanes))
        return resample(jobs, weighting, inference, notes, jointly)

    def _spreads(self, replicates: Sequence[Floats]) -> tuple[list[_Spread], list[_Spread]]:
        """The groups', and their contrasts'."""
        groups, scale, width = self.groups, self._scale, self.series[0].width
        sums = _sums(self.series, self.fits, groups.reference, scale, groups.units())
        values, squares, gap_squares = [], [], []
        for fit, found in zip(self.fits, replicates, strict=True):
            more, own, gap = np.hsplit(found, [width, 2 * width])
            values.append(np.vstack([fit.values, more]))
            squares.append(own.reshape(-1, width))
            gap_squares.append(gap.reshape(-1, width))

        def spread(values: Floats, sizes: Floats, powers: Floats, more: Floats, n: int) -> _Spread:
            variances = np.vstack([powers[0], more]) * scale**2
            return _Spread(values, _cleared(variances, sizes, n), powers)

        own_spreads = [
            spread(values[index], values[index], sums.own[index, 0], squares[index], group.size)
            for index, group in enumerate(groups)
        ]
        gaps, base = [], groups.reference
        for index in groups.compared:
            gap = difference(values[index], values[base])
            sizes = np.maximum(np.abs(values[index]), np.abs(values[base]))
            more = gap_squares[index] if groups.weighting else squares[index] + squares[base]
            subjects = groups.members[index].size + groups.members[base].size
            gaps.append(spread(gap, sizes, sums.gaps[index, 0], more, subjects))
        return own_spreads, gaps

    def rows(
        self,
        estimand: str,
        method: str,
        places: Sequence[float | str],
        inference: Inference,
        notes: Notes,
    ) -> list[Row]:
        """For each group and then each contrast, a row for each of `places`: times, or phases."""
        groups, gathered = self.groups, Notes()
        replicates = [np.zeros((0, self.series[0].width)) for _ in groups]
        uncertainty = Uncertainty(inference, gathered)
        if inference.bootstrap:
            replicates, uncertainty = self._replicates(inference, gathered)
        own, gaps = self._spreads(replicates)
        heads = [groups.row(estimand, index, method) for index in range(len(groups))]
        heads += [groups.contrast(f"{estimand}_difference", k, method) for k in groups.compared]
        rows = []
        for head, spread in zip(heads, [*own, *gaps], strict=True):
            shape = from_sums(self._scale, *spread.powers)
            null = None if head.estimand == estimand else 0.0
            for k, place in enumerate(places):
                values, variances = spread.values[:, k], spread.variances[:, k]
                row = replace(head, phase=place) if isinstance(place, str) else head
                row = uncertainty.fill(row, values, variances, null, functools.partial(shape.at, k))
                if not isinstance(place, str):  # Only now, or each time would get its own notes.
                    row = replace(row, time=place)
                rows.append(row.without_interval() if math.isnan(values[0]) else row)
        _add_once(gathered, notes)
        return rows


def _add_once(gathered: Notes, notes: Notes) -> None:
    """Notes that differ from time to time only in a count become one, without the count."""
    repeats = Counter(note.discreet for note in gathered)
    for note in gathered:
        text = note.text if repeats[note.discreet] == 1 else note.discreet
        notes.add(text, discreet=note.discreet)
