"""EF in bootstrap replicates, which all climb one ladder of thresholds."""

import functools
from collections.abc import Sequence

import numpy as np

from .._errors import DataError
from .._inference.bootstrap import Statistic, kernel_statistic
from .._results.rows import LEVEL_TOLERANCE
from ..kernels import efficient, efficient_search
from ..kernels.arrays import Floats, Ints, Weights
from ..kernels.crossings import Ladder
from .efficient import Crossings
from .inversion import Inverted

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


def _survival(sweep: Statistic, weights: Weights) -> Floats:
    """Without the variance, which the sweep gives as well."""
    return sweep(weights)[:, :, efficient.SURVIVAL]


def curve_statistic(source: Crossings, costs: Floats) -> Statistic:
    ladder, _ = source.ladder(costs, _CURVE_ROOM * source.room)
    if ladder is None:
        raise DataError(
            "A bootstrap of the EF curve at {costs:,} costs would not fit in memory. Give fewer "
            "costs with at=.",
            costs=costs.size,
        )
    work, shape = 2 * costs.size * source.states, (costs.size, 2)
    sweep = kernel_statistic(
        efficient.replicate_curve, ladder, source.states, work=work, shape=shape
    )
    return functools.partial(_survival, sweep)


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


def quantile_statistic(source: Crossings, found: Sequence[Inverted]) -> Statistic:
    """For the quantiles that were `found` on one curve, in rising order."""
    ladder, rungs = _ladder(source, found)
    levels = np.array([one.level for one in found]) + LEVEL_TOLERANCE
    route = efficient_search.Route(source.total, found[0].curve.grid, rungs, levels)
    arguments = (source.histories, source.sample, ladder, route)
    work = 20 * (source.total.size + 10 * source.states)  # a tally, then many recursions
    return kernel_statistic(
        efficient_search.replicate_quantiles, *arguments, work=work, shape=levels.shape
    )
