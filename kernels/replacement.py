"""Replace from the right: Chen (2012), chapter II."""

from typing import NamedTuple

import numpy as np

from .arrays import Counts, Floats, Ints
from .censoring import Sample, Uncensored, fit_censoring, tally
from .history import Histories, knot_time, level_from
from .jit import inline, kernel, parallel, prange, share

#: With more censored at one time than this, sorting the donors beats visiting every pair.
SORT_ABOVE = 12
#: Edges of the histogram that closes in on a quantile. Each round visits all replaced costs and
#: narrows the range by about this factor, while placing a cost takes only its logarithm in steps.
_EDGES = 64


@kernel
def mean_additions(fit: Uncensored, complete: Floats, kept: Floats, so_far: Floats) -> Floats:
    """What equations 2.2 and 2.5 add to those censored at each time.

    Per bin, `complete` is the total cost of the complete, `kept` what the censored keep of their
    own costs, and `so_far` the sum of what those beyond its censoring time have kept by then.
    """
    additions = np.zeros(complete.size)
    later = 0.0
    for b in range(complete.size - 1, -1, -1):
        if fit.censored[b] > 0:
            additions[b] = (later - so_far[b]) / fit.beyond[b]
        later += complete[b] + kept[b] + fit.censored[b] * additions[b]
    return additions


class Donors(NamedTuple):
    """For equation 2.14, where the censored borrow the later costs of the complete."""

    histories: Histories
    sample: Sample
    total: Floats
    order: Ints  # of the subjects, by slot


@inline
def _cell(edges: Floats, value: float) -> int:
    if value <= edges[0]:
        return 0
    if value > edges[-1]:
        return edges.size
    low, width = 0, edges.size
    while width > 1:
        half = width >> 1
        low += half if edges[low + half] < value else 0
        width -= half
    return low + 1


@inline
def _deposit(cells: Floats, cell: int, mass: float, least: float, most: float) -> None:
    cells[cell, 0] += mass
    cells[cell, 1], cells[cell, 2] = min(cells[cell, 1], least), max(cells[cell, 2], most)


@inline
def _deposit_sorted(
    cells: Floats, edges: Floats, own: float, scale: float, later: Floats, masses: Floats
) -> None:
    """Deposit ``own + later``, a cell's worth at a time. `masses` is cumulative, from 0."""
    first = 0
    while first < later.size:
        cell = _cell(edges, own + later[first])
        end = first + 1 if cell < edges.size else later.size
        high = later.size
        while end < high:
            middle = (end + high) >> 1
            if own + later[middle] <= edges[cell]:
                end = middle + 1
            else:
                high = middle
        mass = scale * (masses[end] - masses[first])
        _deposit(cells, cell, mass, own + later[first], own + later[end - 1])
        first = end


@kernel
def distribution(donors: Donors, counts: Counts, edges: Floats, listed: Floats) -> Floats:
    """Equation 2.13 as a histogram: per cell, its share, its least and its greatest cost.

    Cell j ends at edge j. If `listed` has room, every replaced cost is written to it too.
    """
    histories, sample, total, order = donors
    fit = fit_censoring(sample, counts, tally(sample, counts))
    cells = np.zeros((edges.size + 1, 3))
    cells[:, 1], cells[:, 2] = np.inf, -np.inf
    complete, knots = np.empty(order.size, np.int64), np.empty(order.size, np.int64)
    masses, later = np.empty(order.size), np.empty(order.size)
    size = 0
    for i in order:
        if counts[i] and fit.weight[sample.slot[i]] > 0:
            _deposit(cells, _cell(edges, total[i]), counts[i] / fit.size, total[i], total[i])
            complete[size], knots[size] = i, histories.offsets[sample.rows[i]] - 1
            masses[size] = counts[i] * fit.weight[sample.slot[i]]
            size += 1
    first, position, written = 0, 0, 0
    ranked, cumulative = np.empty(size), np.zeros(size + 1)
    for b in range(sample.times.size):
        if fit.censored[b] == 0:
            continue
        time = sample.times[b]
        while sample.slot[complete[first]] <= 2 * b:
            first += 1
        for j in range(first, size):
            row = sample.rows[complete[j]]
            while (
                knots[j] + 1 < histories.offsets[row + 1]
                and knot_time(histories, knots[j] + 1) <= time
            ):
                knots[j] += 1
            later[j] = total[complete[j]] - level_from(histories, row, knots[j], time)
        sort = fit.censored[b] > SORT_ABOVE and listed.size == 0
        if sort:
            for k, j in enumerate(np.argsort(later[first:size])):
                ranked[k], cumulative[k + 1] = later[first + j], cumulative[k] + masses[first + j]
        while sample.slot[order[position]] <= 2 * b + 1:
            i = order[position]
            position += 1
            if counts[i] == 0 or sample.slot[i] != 2 * b + 1:
                continue
            scale = counts[i] / (fit.size * fit.beyond[b] * fit.inverse[b + 1])
            if sort:
                _deposit_sorted(cells, edges, total[i], scale, ranked[: size - first], cumulative)
                continue
            for j in range(first, size):
                cost = total[i] + later[j]
                _deposit(cells, _cell(edges, cost), scale * masses[j], cost, cost)
                if written < listed.size:
                    listed[written] = cost
                    written += 1
    return cells


@kernel
def _quantile(donors: Donors, counts: Counts, level: float) -> float:
    """Narrow the histogram round the quantile until its cell holds one cost."""
    edges = np.empty(_EDGES)
    low, high = np.inf, -np.inf
    for cost in donors.total:
        low, high = min(low, cost), max(high, cost)
    least, most = -np.inf, np.inf
    while True:
        for j in range(_EDGES):
            edges[j] = min(low + (high - low) * j / (_EDGES - 1), high)
        edges[-1] = high
        cells = distribution(donors, counts, edges, edges[:0])
        found, above = _EDGES, 0.0
        for cell in range(_EDGES, -1, -1):
            if above <= level and cells[cell, 0] > 0:
                found = cell
            above += cells[cell, 0]
        low = least = max(least, cells[found, 1])
        high = most = min(most, cells[found, 2])
        if low >= high:
            return low


@kernel
def _replicates(donors: Donors, at: Floats, invert: bool, counts: Counts, out: Floats) -> None:
    for r in range(counts.shape[0]):
        if invert:
            for k in range(at.size):
                out[r, k] = _quantile(donors, counts[r], at[k])
        else:
            cells, above = distribution(donors, counts[r], at, at[:0]), 0.0
            for k in range(at.size - 1, -1, -1):
                above += cells[k + 1, 0]
                out[r, k] = min(above, 1.0)


@parallel
def replicate_rrimp(
    tasks: int,
    histories: Histories,
    sample: Sample,
    total: Floats,
    order: Ints,
    at: Floats,
    invert: bool,
    counts: Counts,
    out: Floats,
) -> None:
    """Per row of counts, S at each cost; with `invert`, the first cost at each level of S."""
    for task in prange(tasks):
        low, high = share(task, tasks, counts.shape[0])
        donors = Donors(histories, sample, total, order)
        _replicates(donors, at, invert, counts[low:high], out[low:high])
