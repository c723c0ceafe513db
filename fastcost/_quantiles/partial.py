"""A cost survival function that is worked out only where a quantile needs it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._censoring.kaplan_meier import Censoring
from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.efficient import HIGHEST, LOWEST, MARGIN, SURVIVAL, VARIANCE, WIDEST
from .efficient import Crossings, Survey

#: A curve with at most this many points, and points × states, is swept sooner than searched.
_SMALL_GRID, _SMALL_SWEEP = 2000, 4_000_000
#: A later survey has about this many rungs, and cuts each gap into at least this many parts.
_LATER_RUNGS, _FEWEST_PARTS = 32, 4
#: A sweep does this many thresholds for the work of one rung of a survey, which needs a table and
#: bounds, and leaves something to sweep all the same.
_SWEPT_PER_RUNG = 12
#: Reading a subject's history for another round costs about as much as sweeping this many states.
_STATES_PER_SUBJECT = 400
#: A wider sweep lists moves by the million, for a gap that a survey would most likely rule out.
_MOST_SWEPT = 30_000
#: Gaps with more than this many stretches of the first survey between them are opened apart.
_APART = 4
#: The columns that stand in for the bounds at a point that has no gap before it.
_AS_BOUNDS = [SURVIVAL, VARIANCE, SURVIVAL, SURVIVAL, VARIANCE]

#: A single's leading 16 bits cut costs into cells that are under 1% wide, whatever their scale.
_CELL_SHIFT = 16
#: The interval reaches two standard errors from the estimate, and the guess errs by about one.
_NEAR_ERRORS = 3
#: Further out, a gap is this share of its distance from the guess, and its bounds then rule it out.
#: The wider fails now and then, and serves where each rung takes megabytes: with fewer subjects
#: than this for each censoring time.
_GAP_SHARE, _WIDE_GAP_SHARE, _SUBJECTS_PER_TIME = 0.4, 0.5, 10
#: The bound on σ is loose where few subjects lie below a gap. So gaps also narrow towards the least
#: cost, as if there were a guess this share of the lowest one's way below it.
_LOWEST_SHARE = 0.25
#: The spacing of rungs is worked out at this many distances from each guess.
_MESH = 200


def guessed_costs(censoring: Censoring, total: Floats, levels: Floats) -> Floats:
    """SW's quantiles, which need no histories; from a histogram, which needs no sorting."""
    with np.errstate(over="ignore"):
        cells = np.maximum(total.astype(np.float32).view(np.int32) >> _CELL_SHIFT, 0)
    below = np.append(0.0, np.cumsum(np.bincount(cells, censoring.weights)))
    places = np.interp((1 - levels) * below[-1], below, np.arange(below.size))
    with np.errstate(invalid="ignore"):  # Past the largest single, any guess will do.
        return (places * 2**_CELL_SHIFT).astype(np.int32).view(np.float32).astype(np.float64)


def first_rungs(
    censoring: Censoring, total: Floats, grid: Floats, levels: Floats, most: int
) -> Ints:
    """At most so many points inside the grid: close together near each guess, and ever less so.

    The search looks there first. A poor guess costs time, and changes no answer.
    """
    levels = np.sort(levels)[:: 1 + levels.size // most]  # More could not each have a rung.
    centres = np.searchsorted(grid, guessed_costs(censoring, total, levels))[:, None]
    errors = np.sqrt(levels * (1 - levels) / censoring.effective_size)[:, None]
    near = np.maximum(_NEAR_ERRORS * errors * grid.size, 1.0)
    distances = np.geomspace(1, grid.size, _MESH)
    around = np.append(centres, 0)[:, None] + np.append(-distances, distances)
    mesh = np.unique(np.clip(around, 0, grid.size - 1))
    middles = (mesh[:-1] + mesh[1:]) / 2
    from_guess = (np.abs(middles - centres) + near).min(axis=0)
    cheap = total.size > _SUBJECTS_PER_TIME * censoring.sample.times.size
    share = _GAP_SHARE if cheap else _WIDE_GAP_SHARE
    spacing = share * np.minimum(from_guess, middles + _LOWEST_SHARE * (centres + near).min())
    rungs_below = np.append(0.0, np.cumsum(np.diff(mesh) / spacing))
    wanted = np.linspace(0, rungs_below[-1], min(int(rungs_below[-1]), most) + 2)[1:-1]
    return np.interp(wanted, rungs_below, mesh).astype(np.int64)


def is_small(grid: Floats, source: Crossings) -> bool:
    return grid.size <= _SMALL_GRID and grid.size * source.states <= _SMALL_SWEEP


def _bounded(source: Crossings, thresholds: Floats) -> Floats:
    """Of all but the first. Each survey starts at the last one's end, so no gap lacks bounds."""
    most = source.most_rungs
    starts = range(0, thresholds.size - 1, most - 1)
    parts = (thresholds[k : k + most] for k in starts)
    return np.concatenate([source.survey(part).values[1 - part.size :] for part in parts])


def _opened(source: Crossings, grid: Floats, begins: Ints, ends: Ints) -> tuple[Ints, Floats]:
    """New points and their rows, which cut some gaps finer or, if that is cheaper, fill them."""
    widths = ends - begins
    parts = max(_LATER_RUNGS // ends.size - 1, _FEWEST_PARTS)
    reading = min(_STATES_PER_SUBJECT * source.total.size / source.states, _MOST_SWEPT)
    if widths.sum() <= _SWEPT_PER_RUNG * parts * ends.size + reading:
        fresh = np.repeat(ends - np.cumsum(widths), widths) + np.arange(widths.sum()) + 1
        return fresh, source.sweep(grid[fresh])[:, _AS_BOUNDS]
    cuts = begins[:, None] + widths[:, None] * np.arange(parts + 1) // parts
    rungs = np.unique(cuts)
    inside = np.isin(rungs[1:], cuts[cuts > begins[:, None]])
    return rungs[1:][inside], _bounded(source, grid[rungs])[inside]


def _opened_apart(survey: Survey, grid: Floats, begins: Ints, ends: Ints) -> tuple[Ints, Floats]:
    """Only the histories that move in each run of gaps are read again."""
    stretch = np.searchsorted(survey.thresholds, grid[ends])
    parts = []
    for run in np.split(np.arange(ends.size), np.flatnonzero(np.diff(stretch) > _APART) + 1):
        movers = survey.between(int(stretch[run[0]]) - 1, int(stretch[run[-1]]))
        parts.append(_opened(movers, grid, begins[run], ends[run]))
    points, rows = zip(*parts, strict=True)
    return np.concatenate(points), np.concatenate(rows)


@dataclass(frozen=True)
class PartialCurve:
    """A cost survival function, exact at some grid points and bounded in the gaps between them.

    A quantile needs only the stretch where the curve passes 1 − q, so gaps are opened as needed
    (docs/methods.md, "Computing EF"). A curve known everywhere has no gaps, and no `source`.
    """

    grid: Floats
    known: Ints  # positions in the grid, its two ends among them
    values: Floats  # a row per known point; its bounds are for the gap before it
    #: From where some gaps begin and end, new points up to each end, and their rows.
    source: Callable[[Ints, Ints], tuple[Ints, Floats]] | None = None

    @classmethod
    def whole(cls, grid: Floats, survival: Floats, variance: Floats) -> "PartialCurve":
        values = np.column_stack([survival, variance])[:, _AS_BOUNDS]
        return cls(grid, np.arange(grid.size), values)

    @classmethod
    def surveyed(cls, source: Crossings, grid: Floats, rungs: Ints) -> "PartialCurve":
        """Any `rungs` give the same answers in the end, and well-placed ones sooner."""
        known = np.unique([0, *rungs, grid.size - 1])
        survey = source.survey(grid[known])
        return cls(grid, known, survey.values, functools.partial(_opened_apart, survey, grid))

    @property
    def survival(self) -> Floats:
        return self.values[:, SURVIVAL]

    @property
    def variance(self) -> Floats:
        return self.values[:, VARIANCE]

    @property
    def gap(self) -> Flags:
        """Whether unknown points lie just before each known one."""
        return np.diff(self.known, prepend=-1) > 1

    def bounds(self) -> tuple[Floats, Floats, Floats]:
        """Per gap, the least and the greatest survival, and the greatest standard error."""
        lowest, highest, widest = self.values[:, [LOWEST, HIGHEST, WIDEST]].T
        return lowest - MARGIN, highest + MARGIN, np.sqrt(np.maximum(widest, 0)) + MARGIN

    def opened(self, gaps: Flags) -> "PartialCurve":
        """With more known in the chosen gaps."""
        assert self.source is not None
        points, rows = self.source(self.known[np.flatnonzero(gaps) - 1], self.known[gaps])
        known, first = np.unique(np.append(points, self.known), return_index=True)
        return PartialCurve(self.grid, known, np.vstack([rows, self.values])[first], self.source)
