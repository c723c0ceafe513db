"""EF under modelled follow-up weights: each subject counts with its weight as its cost passes x.

The curve is worked out at some thresholds, the rungs. All that it rises and falls by between two
of them is added up too, which bounds it there.
"""

import numpy as np

from .arrays import Codes, Floats, Ints, index
from .censoring import Sample, knot_bin
from .crossings import crossing
from .following import Following, Plan, follow, weight_in
from .hazard import Exposure, room_for_episodes
from .history import Histories, ask_ahead, is_ramp
from .jit import inline, kernel, parallel, prange, share
from .lookup import Lookup, rank

#: Columns per rung, of the weighted changes on the way up to it.
RISE, FALL = range(2)


@inline
def _file(changes: Floats, rung: int, above: float, below: float) -> None:
    changes[np.uint32(rung), RISE] += max(above - below, 0.0)
    changes[np.uint32(rung), FALL] += max(below - above, 0.0)


@kernel
def _descend(
    exposure: Exposure,
    plan: Plan,
    following: Following,
    sample: Sample,
    histories: Histories,
    rungs: Lookup,
    weights: Floats,
    r: int,
    subjects: tuple[int, int],
    changes: Floats,
) -> None:
    """Histories are read backwards, which nets refunds. `changes` has a last row for all above."""
    by_bin, episodes = following.by_bin[r], room_for_episodes(exposure)
    bottom, top = rungs.values[0], rungs.values[-1]
    for i in range(subjects[0], subjects[1]):
        ask_ahead(histories, sample.rows, i)
        first, end = histories.offsets[sample.rows[i]], histories.offsets[sample.rows[i] + 1]
        lowest = histories.level[end - 1] if end > first else 0.0
        weight, counted = weights[r, i], 0.0
        if weight == 0 or lowest <= bottom:
            continue
        who = follow(exposure, plan, following, r, i, episodes)
        for knot in range(end - 1, first - 1, -1):
            before = histories.level[np.uint64(knot - 1)] if knot > first else 0.0
            if before < lowest and before <= top:
                rung, b = rank(rungs, lowest), knot_bin(sample, histories, knot)
                while True:
                    here = weight * weight_in(plan.strategy, by_bin, episodes, who, b)
                    _file(changes, rung, counted, here)
                    counted = here
                    if not is_ramp(histories, knot):
                        break
                    rung = rank(rungs, lowest)
                    if rung == 0 or rungs.values[rung - 1] < before:
                        break
                    _, b, lowest = crossing(histories, sample, first, knot, rungs.values[rung - 1])
            lowest = min(lowest, before)
            if lowest <= bottom:
                break
        if lowest > bottom:  # Any cost below 0 is passed at entry.
            here = weight * weight_in(plan.strategy, by_bin, episodes, who, 0)
            _file(changes, rank(rungs, lowest), counted, here)


@parallel
def survey_passages(
    tasks: int,
    exposure: Exposure,
    plan: Plan,
    following: Following,
    sample: Sample,
    histories: Histories,
    rungs: Lookup,
    weights: Floats,
    out: Floats,
) -> None:
    """For each row of weights, and each of as many blocks of subjects as `out` has."""
    samples, blocks = out.shape[:2]
    for task in prange(tasks):
        low, high = share(task, tasks, samples * blocks)
        for job in range(low, high):
            r, k = job // blocks, job % blocks
            some, own = share(k, blocks, weights.shape[1]), out[r, k]
            _descend(exposure, plan, following, sample, histories, rungs, weights, r, some, own)


@kernel
def _heights(changes: Floats) -> Floats:
    heights = np.zeros(changes.shape[0])
    for rung in range(heights.size - 2, -1, -1):
        heights[rung] = heights[rung + 1] + changes[rung + 1, FALL] - changes[rung + 1, RISE]
    return heights


@kernel
def _first_at_most(
    exposure: Exposure,
    plan: Plan,
    following: Following,
    sample: Sample,
    histories: Histories,
    rungs: Lookup,
    places: Ints,
    grid: Floats,
    weights: Floats,
    r: int,
    levels: Floats,
    out: Floats,
) -> None:
    everyone, coarse = (index(0), weights.shape[1]), np.zeros((places.size + 1, 2))
    _descend(exposure, plan, following, sample, histories, rungs, weights, r, everyone, coarse)
    heights, size, rung = _heights(coarse), weights[r].sum(), 0
    for k in range(levels.size):
        level, found = levels[k] * size, -1
        while found < 0:
            low, high = places[rung - 1] + 1 if rung else 0, places[rung]
            if high > low and heights[rung] - coarse[rung, RISE] <= level:
                one_bucket = np.array([0, high - low], np.int32)
                gap = Lookup(grid[low:high], one_bucket, 0.0, 0.0, False)
                fine = np.zeros((high - low + 1, 2))
                _descend(
                    exposure, plan, following, sample, histories, gap, weights, r, everyone, fine
                )
                inside = _heights(fine)
                for place in range(high - 1, low - 1, -1):
                    found = place if inside[place - low] <= level else found
            if found < 0 and (heights[rung] <= level or rung == places.size - 1):
                found = high
            rung += found < 0
        out[r, k] = grid[found]


@parallel
def replicate_passages(
    tasks: int,
    exposure: Exposure,
    plan: Plan,
    following: Following,
    sample: Sample,
    histories: Histories,
    rungs: Lookup,
    places: Ints,
    grid: Floats,
    weights: Floats,
    levels: Floats,
    out: Floats,
) -> None:
    """For each row of weights, the first cost of the `grid` at each of some falling levels.

    The `rungs` are at those `places` of the grid, and include its two ends.
    """
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        for r in range(low, high):
            _first_at_most(
                exposure,
                plan,
                following,
                sample,
                histories,
                rungs,
                places,
                grid,
                weights,
                r,
                levels,
                out,
            )


@kernel
def passage_bins(histories: Histories, sample: Sample, thresholds: Floats, out: Codes) -> None:
    """The bin in which each subject's cost passes its threshold, or the only one; or else −1."""
    for i in range(out.size):
        threshold = thresholds[min(i, thresholds.size - 1)]
        first, end = histories.offsets[sample.rows[i]], histories.offsets[sample.rows[i] + 1]
        total = histories.level[end - 1] if end > first else 0.0
        out[i] = (
            crossing(histories, sample, first, end - 1, threshold)[1] if total > threshold else -1
        )
