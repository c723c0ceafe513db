"""Drives the EF kernels: ladders of thresholds, whole sweeps, and curves known only in part."""

from dataclasses import dataclass

import numpy as np

from .kernels import efficient
from .kernels.arrays import Flags, Floats, Ints
from .kernels.censoring import Sample
from .kernels.crossings import Ladder, descend
from .kernels.efficient import HIGHEST, LOWEST, MARGIN, SURVIVAL, VARIANCE, WIDEST
from .kernels.history import Histories
from .kernels.jit import launch, thread_count
from .kernels.lookup import make_lookup

#: A ladder lists at most this many moves, of 12 bytes each, or four per subject.
MAX_MOVES = 1 << 23
#: The stretches of the grid that an open one is cut into.
_BRANCHES = 6


@dataclass(frozen=True)
class Crossings:
    """One group's histories, ready to be cut at any thresholds."""

    histories: Histories
    sample: Sample
    total: Floats

    @property
    def states(self) -> int:
        return 3 * (self.sample.times.size + 1)

    @property
    def room(self) -> int:
        return max(MAX_MOVES, 4 * self.total.size)

    def _descend(self, thresholds: Floats, ladder: Ladder, cursors: Ints) -> None:
        rungs = make_lookup(thresholds)
        work = 100 * self.total.size
        launch(descend, work, self.histories, self.sample, self.total, rungs, ladder, cursors)

    def count_moves(self, thresholds: Floats) -> Ints:
        """Per block of subjects and rung."""
        moves = np.zeros(
            (thread_count(), thresholds.size + 16), np.int64
        )  # Padded: no shared line.
        base = np.empty(self.total.size, np.int32)
        self._descend(thresholds, Ladder(base, moves[0], np.zeros((0, 3), np.int32)), moves)
        return moves[:, : thresholds.size]

    def ladder(self, thresholds: Floats, moves: Ints) -> Ladder:
        moves = moves * (np.arange(thresholds.size) > 0)
        offsets = np.concatenate([[0], np.cumsum(moves.sum(axis=0))])
        cursors = np.zeros((len(moves), thresholds.size + 16), np.int64)
        cursors[:, : thresholds.size] = offsets[:-1] + np.cumsum(moves, axis=0) - moves
        ladder = Ladder(
            np.empty(self.total.size, np.int32), offsets, np.empty((offsets[-1], 3), np.int32)
        )
        self._descend(thresholds, ladder, cursors)
        return ladder

    def evaluate(self, thresholds: Floats, bounded: Flags | None = None) -> Floats:
        """A row per threshold, with the columns that `kernels.efficient` names.

        Thresholds are sorted and distinct. They go in stretches whose moves fit in memory.
        """
        out = np.empty((thresholds.size, 2 if bounded is None else 5))
        moves = self.count_moves(thresholds)
        reached = np.cumsum(moves.sum(axis=0))
        ones, low = np.ones(self.total.size, np.uint8), 0
        while True:
            high = int(np.searchsorted(reached, reached[low] + self.room, side="right"))
            ladder = self.ladder(thresholds[low:high], moves[:, low:high])
            part = np.empty((high - low, out.shape[1]))
            work = (high - low) * self.states
            if bounded is None:
                launch(efficient.sweep, work / 4, ladder, self.states, ones, part)
            else:
                wanted = bounded[low:high] & (np.arange(high - low) > 0)
                launch(efficient.probe, 4 * work, ladder, self.states, ones, wanted, part)
            out[low + (low > 0) : high] = part[int(low > 0) :]
            if high == thresholds.size:
                return out
            low = high - 1


@dataclass(frozen=True)
class PartialCurve:
    """A cost survival function, exact at some grid points and bounded in the gaps between them.

    A quantile needs only the stretch where the curve passes 1 − q, so gaps are opened as needed
    (docs/methods.md, "Computing EF"). A curve known everywhere has no gaps, and no `source`.
    """

    grid: Floats
    known: Ints  # positions in the grid, its two ends among them
    values: Floats  # a row per known point; its bounds are for the gap before it
    source: Crossings | None = None

    @classmethod
    def whole(cls, grid: Floats, survival: Floats, variance: Floats) -> "PartialCurve":
        values = np.column_stack([survival, variance, survival, survival, variance])
        return cls(grid, np.arange(grid.size), values)

    @classmethod
    def start(cls, source: Crossings) -> "PartialCurve":
        grid = np.unique(source.total)
        if grid.size <= 2000 and grid.size * source.states <= 4_000_000:
            return cls.whole(grid, *source.evaluate(grid).T)
        known = np.unique(np.linspace(0, grid.size - 1, _BRANCHES + 1).astype(np.int64))
        return cls(grid, known, source.evaluate(grid[known], known > 0), source)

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
        with np.errstate(invalid="ignore"):  # Rows without a gap hold no bounds.
            return lowest - MARGIN, highest + MARGIN, np.sqrt(np.maximum(widest, 0)) + MARGIN

    def opened(self, gaps: Flags) -> "PartialCurve":
        """With the chosen gaps cut finer or, when a sweep is the cheaper way, known in full."""
        assert self.source is not None
        ends = self.known[gaps]
        begins = self.known[np.flatnonzero(gaps) - 1]
        widths = ends - begins
        # Per threshold, a sweep does about a sixteenth of the work of a probe.
        budget = 16 * _BRANCHES * 2 * ends.size + 200 * self.source.total.size / self.source.states
        if widths.sum() <= budget:
            fresh = np.repeat(ends - np.cumsum(widths), widths) + np.arange(widths.sum()) + 1
            values = self.source.evaluate(self.grid[fresh])[:, [0, 1, 0, 0, 1]]
        else:
            cuts = begins[:, None] + widths[:, None] * np.arange(_BRANCHES + 1) // _BRANCHES
            rungs = np.unique(cuts)
            inside = np.isin(rungs, cuts[cuts > begins[:, None]])
            fresh, values = rungs[inside], self.source.evaluate(self.grid[rungs], inside)[inside]
        known, first = np.unique(np.concatenate([fresh, self.known]), return_index=True)
        return PartialCurve(
            self.grid, known, np.concatenate([values, self.values])[first], self.source
        )
