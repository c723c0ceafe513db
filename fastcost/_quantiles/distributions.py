"""The estimators of the cost survival function, behind one face for curves and for quantiles."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import DataError
from .._inference.bootstrap import Job, Statistic, kernel_statistic
from .._inference.group import Group
from .._messages import own
from .._results.about import Notes
from .._results.rows import LEVEL_TOLERANCE
from ..kernels import efficient, efficient_search, replacement, simple_weighted
from ..kernels.arrays import Floats, Ints, Weights
from ..kernels.censoring import Sample
from ..kernels.crossings import CROSSED, Ladder, netted_levels
from ..kernels.history import Histories
from .efficient import Crossings
from .inversion import Inverted, Target, resolve
from .partial import PartialCurve, first_rungs, is_small

#: The most levels that ``at="all"`` may gather in one group: a frame of about 400 MB.
MAX_POINTS = 10_000_000
#: RRimp's default grid has at most this many points, which is finer than a plot can show.
RRIMP_POINTS = 1000
#: Up to this many pairs are listed, to see whether their distinct costs fit in that grid.
_RRIMP_LISTED = 100 * RRIMP_POINTS
#: The most steps (pairs, or their worth in sorting) of a call of RRimp: hours of work.
RRIMP_STEPS = 10**12
#: Roughly, the passes over the pairs that an RRimp quantile takes, and the steps for each pair.
_RRIMP_PASSES, _RRIMP_PAIR_WORK = 5, 30
#: A ladder that serves every replicate may be this many times as large as one that is used once.
#: A curve cannot do without any of its rungs; a quantile can.
_CURVE_ROOM, _QUANTILE_ROOM = 4, 2
#: A replicate's quantile lies within this many standard errors of the estimate, or, where those are
#: tiny, this many grid points. All those points are rungs.
_NEAR_ERRORS, _NEAR_POINTS = 8, 64
#: Further down, the search only has to bound the curve, which it can over ever longer stretches.
#: So each rung is this many times as far away as the last, and this many reach past any grid.
_FAR_GROWTH, _FAR_RUNGS = 1.35, 60
#: A ladder that does not fit keeps one rung in this many, until it does.
_THINNING = 4
#: EF's usual grid is thinned to this many costs × states, which take a few seconds. Whole days stay
#: within it up to two million subjects. No grid is thinned to fewer points than a plot needs.
_USUAL_SWEEP, FEWEST_POINTS = 12 * 10**9, 200


class Survival(NamedTuple):
    x: Floats
    survival: Floats
    variance: Floats
    at_risk: Ints | None = None


def evenly(some: int, of: int) -> Ints:
    """Positions from the first to the last."""
    return np.linspace(0, of - 1, some).round().astype(np.int64)


def _too_many(what: str) -> DataError:
    return DataError(
        "at='all' would need more than the limit of {limit:,} {what}. Leave at= out for the usual "
        "grid, or give the costs at which you want the curve.",
        limit=MAX_POINTS,
        what=own(what),
    )


def all_levels(histories: Histories, sample: Sample, total: Floats) -> Floats:
    """The costs at which EF can jump."""
    levels = np.empty(MAX_POINTS + 1)
    size = netted_levels(histories, sample, levels)
    if size > MAX_POINTS:
        raise _too_many("levels of cost histories")
    return np.union1d(total, levels[:size])


@dataclass(frozen=True)
class Distribution:
    """One group's estimator. Subclasses give the whole curve, or override what rests on it."""

    group: Group
    total: Floats

    @property
    def size(self) -> float:
        """The subjects on whom the curve rests."""
        return self.group.even_size

    @property
    def effective_size(self) -> float:
        return self.group.censoring.effective_size

    @property
    def quick_steps(self) -> bool:
        """Whether a whole stretch of the curve is worked out about as soon as one point of it."""
        return True

    def whole(self) -> Survival:
        """The curve at each of its jumps."""
        raise NotImplementedError

    def usual_costs(self, notes: Notes) -> Floats | None:
        """Where the curve is given by default. None stands for all its downward jumps."""
        return None

    def curve(self, at: Floats | str | None) -> Survival:
        whole = self.whole()
        if not isinstance(at, np.ndarray):
            return whole
        step = np.searchsorted(whole.x, at, side="right")
        survival, variance = np.append(1.0, whole.survival), np.append(0.0, whole.variance)
        return Survival(at, survival[step], variance[step])

    def partial(self, targets: Sequence[Target]) -> PartialCurve:
        """The curve, to start a search for these quantiles on."""
        whole = self.whole()
        return PartialCurve.whole(whole.x, whole.survival, whole.variance)

    def ladders(self, costs: Floats) -> Iterator[Ladder]:
        """The subjects' states at some rising costs, in stretches that fit in memory."""
        raise NotImplementedError

    def influences(self, costs: Floats, block: int) -> Iterator[Floats]:
        """On survival at some rising costs, at most a `block` of rows at a time."""
        for ladder in self.ladders(costs):
            yield from self.group.censoring.survival_influences(ladder, block)

    def statistic(self, at: Floats, *, invert: bool = False) -> Statistic:
        """Survival at some rising costs; with `invert`, the first costs at some falling levels."""
        raise NotImplementedError

    def quantiles(self, levels: Floats) -> tuple[Floats, Job]:
        """The estimates, and the job that gives their replicates."""
        statistic = self.statistic(levels + LEVEL_TOLERANCE, invert=True)
        return statistic(self.group.weights[None])[0], self._job(statistic, levels.size)

    def guessed(self, target: Target) -> Target:
        """With a rough variance for a weighted cohort, which only guides a search."""
        return target._replace(variance=target.level * (1 - target.level) / self.effective_size)

    def curve_job(self, costs: Floats) -> Job:
        return self._job(self.statistic(costs), costs.size)

    def _job(self, statistic: Statistic, width: int) -> Job:
        censoring = self.group.censoring
        return Job(statistic, censoring.reach, width, [censoring.ending()])


@dataclass(frozen=True)
class Naive(Distribution):
    method: str

    @property
    def size(self) -> float:
        if self.method == "naive-complete":
            return self.group.complete_cases
        return self.group.size

    @property
    def effective_size(self) -> float:
        return self.size

    def whole(self) -> Survival:
        cost, survival, variance, _ = self.group.naive_curve(self.total, self.method)
        jumps = np.diff(survival, prepend=1.0) < 0
        return Survival(cost[jumps], survival[jumps], variance[jumps])


@dataclass(frozen=True)
class SimpleWeighted(Distribution):
    @functools.cached_property
    def _ranked(self) -> simple_weighted.Ranked:
        order = np.argsort(self.total)
        total = self.total[order]
        same = np.diff(total) == 0
        tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
        # Ties go by slot, so that sums have the same bits for any order of rows.
        order[tied] = order[tied][
            np.lexsort((self.group.censoring.sample.slot[order[tied]], total[tied]))
        ]
        return simple_weighted.Ranked(order, total)

    def whole(self) -> Survival:
        sample, fit, ranked = self.group.censoring.sample, self.group.censoring.curve, self._ranked
        survival = simple_weighted.survival_by_rank(sample, ranked, self.group.weights, fit)
        variance = np.zeros(survival.size)
        if self.group.given is None:
            variance = simple_weighted.variance_by_rank(sample, ranked, fit, survival)
        ranks = np.flatnonzero(self.group.follow_up.complete[ranked.order])
        ranks = ranks[np.diff(ranked.total[ranks], append=np.inf) > 0]
        return Survival(ranked.total[ranks], survival[ranks + 1], variance[ranks + 1])

    def ladders(self, costs: Floats) -> Iterator[Ladder]:
        """SW is EF for histories that stay at 0 until they are complete."""
        slot, order = self.group.censoring.sample.slot, self._ranked.order
        settled = 3 * (slot >> 1) + (slot & 1)
        above = self.group.follow_up.complete & (self.total > costs[0])
        movers = order[(above & (self.total <= costs[-1]))[order]]
        offsets = np.append(0, np.searchsorted(self.total[movers], costs, side="right"))
        moves = np.column_stack([movers, settled[movers] + CROSSED, settled[movers]])
        yield Ladder((settled + CROSSED * above).astype(np.int32), offsets, moves.astype(np.int32))

    def statistic(self, at: Floats, *, invert: bool = False) -> Statistic:
        arguments = (self.group.censoring.sample, self._ranked, at, invert)
        work = 10 * self.group.size  # a tally, then two passes in the order of cost
        return kernel_statistic(simple_weighted.replicate_sw, *arguments, work=work, shape=at.shape)


@dataclass(frozen=True)
class Efficient(Distribution):
    source: Crossings

    def usual_costs(self, notes: Notes) -> Floats:
        jumps, most = np.unique(self.total), max(_USUAL_SWEEP // self.source.states, FEWEST_POINTS)
        if jumps.size <= most:
            return jumps
        notes.add(
            "Each point of the curve takes a pass over the censoring times, which are many, so it "
            "is given at some of its jumps, evenly spread. For other costs, give at=."
        )
        return jumps[evenly(most, jumps.size)]

    def curve(self, at: Floats | str | None) -> Survival:
        assert at is not None
        if isinstance(at, str):
            at = all_levels(self.source.histories, self.source.sample, self.total)
        survival, variance = self.source.sweep(at).T
        return Survival(at, survival, variance)

    def partial(self, targets: Sequence[Target]) -> PartialCurve:
        grid = np.unique(self.total)
        if is_small(grid, self.source):
            return PartialCurve.whole(grid, *self.source.sweep(grid).T)
        levels, inside = np.array([target.level for target in targets]), self.source.most_rungs - 2
        rungs = first_rungs(self.group.censoring, self.total, grid, levels, inside)
        return PartialCurve.surveyed(self.source, grid, rungs)

    def ladders(self, costs: Floats) -> Iterator[Ladder]:
        ladder, _ = self.source.ladder(costs, self.source.room)
        if ladder is not None:
            yield ladder
            return
        for half in np.array_split(costs, 2):
            yield from self.ladders(half)

    def statistic(self, at: Floats, *, invert: bool = False) -> Statistic:
        assert not invert  # Its quantiles have a search of their own.
        ladder, _ = self.source.ladder(at, _CURVE_ROOM * self.source.room)
        if ladder is None:
            raise DataError(
                "A bootstrap of the EF curve at {costs:,} costs would not fit in memory. Give "
                "fewer costs with at=.",
                costs=at.size,
            )
        work, shape = 2 * at.size * self.source.states, (at.size, 2)
        arguments = (efficient.replicate_curve, ladder, self.source.states)
        return functools.partial(_survival, kernel_statistic(*arguments, work=work, shape=shape))

    def quantiles(self, levels: Floats) -> tuple[Floats, Job]:
        """The search for the estimates shows where the replicates will have to look."""
        targets = [Target(level) for level in levels]
        if self.group.given is not None:
            targets = [self.guessed(target) for target in targets]
        found = resolve(self.partial(targets), targets, 0.0, steps=False)
        statistic = _searching(self.source, found)
        return np.array([one.estimate for one in found]), self._job(statistic, levels.size)


@dataclass(frozen=True)
class Replaced(Distribution):
    donors: replacement.Donors
    samples: int  # the data, or the replicates

    def _pairs(self, most_censored: float = np.inf) -> int:
        """Of a censored subject and a complete one who outlives it."""
        fit = self.group.censoring.curve
        bins = self.group.censoring.sample.slot[self.group.follow_up.complete] >> 1
        complete = np.bincount(bins, minlength=fit.beyond.size)
        return int(np.minimum(fit.censored, most_censored) @ (complete.sum() - np.cumsum(complete)))

    def _grid(self, everything: bool) -> Floats:
        pairs, complete = self._pairs(), self.total[self.group.follow_up.complete]
        if everything and pairs > MAX_POINTS:
            raise _too_many("pairs of a censored and a complete subject")
        listing = everything or pairs <= _RRIMP_LISTED
        listed = np.empty(pairs) if listing else np.empty(0)
        cells = replacement.distribution(self.donors, self.group.weights, np.zeros(1), listed)
        if listing:
            grid = np.union1d(complete, listed)
            if everything or grid.size <= RRIMP_POINTS:
                return grid
        by_value = np.linspace(cells[:, 1].min(), cells[:, 2].max(), RRIMP_POINTS // 2)
        by_rank = np.quantile(complete, np.linspace(0, 1, RRIMP_POINTS // 2), method="lower")
        return np.union1d(by_value, by_rank)

    def _checked_steps(self) -> int:
        """The steps of one pass over the pairs."""
        steps = self._pairs(replacement.SORT_ABOVE)
        if (in_all := steps * _RRIMP_PASSES * self.samples) > RRIMP_STEPS:
            raise DataError(
                "RRimp would take about {steps:.1e} steps for {name}, and the limit is "
                "{limit:.0e}. Use method='ef', or fewer replicates.",
                steps=in_all,
                name=self.group.name,
                limit=RRIMP_STEPS,
            )
        return steps

    def curve(self, at: Floats | str | None) -> Survival:
        self._checked_steps()
        grid = at if isinstance(at, np.ndarray) else self._grid(everything=at is not None)
        survival = self.statistic(grid)(self.group.weights[None])[0]
        return Survival(grid, survival, np.full(grid.size, np.nan))

    def statistic(self, at: Floats, *, invert: bool = False) -> Statistic:
        arguments, work = (*self.donors, at, invert), _RRIMP_PAIR_WORK * self._checked_steps()
        return kernel_statistic(replacement.replicate_rrimp, *arguments, work=work, shape=at.shape)


def _survival(sweep: Statistic, weights: Weights) -> Floats:
    """Without the variance, which the sweep gives as well."""
    return sweep(weights)[:, :, efficient.SURVIVAL]


def _rungs_for(quantile: Inverted, stride: int) -> Ints:
    """Grid points that this quantile's replicates are likely to need, one in every `stride`."""
    curve = quantile.curve
    centre = int(curve.known[quantile.position])
    se = np.sqrt(quantile.variance)
    width = int(_NEAR_ERRORS * curve.grid.size * se) + _NEAR_POINTS
    if stride >= _FAR_RUNGS * width:  # Nothing is left to thin.
        return np.zeros(0, np.int64)
    near = np.arange(centre - width, centre + width, stride)
    far = centre - (width * _FAR_GROWTH ** np.arange(1, _FAR_RUNGS + 1)).astype(np.int64)
    return np.append(far[:: 1 + stride // width], near)


def _ladder(source: Crossings, found: Sequence[Inverted]) -> tuple[Ladder, Ints]:
    """The finest ladder that fits, and its rungs' places in the grid. Its two ends always fit."""
    grid, stride = found[0].curve.grid, 1
    while True:
        parts = [np.array([0, grid.size - 1]), *(_rungs_for(one, stride) for one in found)]
        rungs = np.unique(np.clip(np.concatenate(parts), 0, grid.size - 1))
        ladder, _ = source.ladder(grid[rungs], _QUANTILE_ROOM * source.room)
        if ladder is not None:
            return ladder, rungs
        stride *= _THINNING


def _searching(source: Crossings, found: Sequence[Inverted]) -> Statistic:
    """EF's replicates of the quantiles `found` on one curve. They all climb one ladder."""
    ladder, rungs = _ladder(source, found)
    levels = np.array([one.level for one in found]) + LEVEL_TOLERANCE
    route = efficient_search.Route(source.total, found[0].curve.grid, rungs, levels)
    arguments = (source.histories, source.sample, ladder, route)
    work = 20 * (source.total.size + 10 * source.states)  # a tally, then many recursions
    return kernel_statistic(
        efficient_search.replicate_quantiles, *arguments, work=work, shape=levels.shape
    )
