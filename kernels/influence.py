"""Each subject's influence w ∂θ/∂w on a mean of amounts that are weighted by 1/K.

One formula serves them all (docs/methods.md, "Influence"): a subject's own weighted amounts less
the mean, plus what it does to everyone's through K.
"""

import numpy as np

from .arrays import Codes, Floats, Weights
from .censoring import Sample, Uncensored, bin_of_day, fit_censoring, knot_bin, look_ahead, tally
from .crossings import CENSORED, CROSSED, Ladder
from .history import Histories, ask_ahead, elapsed, is_ramp, knot_time
from .jit import inline, kernel, parallel, prange, share

#: Columns per bin, side by side so that a knot touches one cache line: 1/K, the area under it up to
#: the bin's end, the weighted amounts paid in the bin, and the change in their rate from ramps.
_INVERSE, _AREA, _PAID, _RATE = range(4)


@kernel
def through_censoring(fit: Uncensored, known: Floats) -> Floats:
    """Per slot, ∂/∂w through K of a sum of weighted terms, of which each bin makes so much `known`.

    To be censored at a time raises the weights of all that is known later; to pass it lowers them.
    """
    out, later = np.zeros(2 * known.size), 0.0
    for b in range(known.size - 1, -1, -1):
        if fit.censored[b] > 0:
            out[2 * b + 1] = later / (fit.beyond[b] + fit.censored[b])
        later += known[b]
    passed = 0.0
    for b in range(known.size):
        own = out[2 * b + 1]
        out[2 * b], out[2 * b + 1] = -passed, own - passed
        if fit.censored[b] > 0:
            passed += own * fit.censored[b] / fit.beyond[b]
    return out


@kernel
def to_influences(
    sample: Sample, fit: Uncensored, known: Floats, weights: Weights, mean: float, out: Floats
) -> None:
    """`out` holds each subject's sum of amounts over K, and gets its influence on their mean."""
    through, per_weight = through_censoring(fit, known), 1 / fit.size
    for i in range(out.size):
        out[i] = weights[i] * per_weight * (out[i] - mean + through[np.uint32(sample.slot[i])])


@kernel
def _simple(sample: Sample, values: Floats, weights: Weights, out: Floats) -> float:
    """BT: a subject's value is known at the end of its follow-up."""
    fit = fit_censoring(sample, weights, tally(sample, weights))
    known = np.zeros(fit.censored.size)
    for i in range(out.size):
        slot = np.uint32(sample.slot[i])
        out[i] = values[i] * fit.weight[slot]
        known[slot >> np.uint32(1)] += weights[i] * out[i]
    mean = known.sum() / fit.size
    to_influences(sample, fit, known, weights, mean, out)
    return float(mean)


@inline
def _book_days(
    sample: Sample, histories: Histories, row: int, weight: float, table: Floats
) -> float:
    """A subject's jumps on whole days, for which the loop of `_improved` takes twice as long."""
    level, own = 0.0, 0.0
    for knot in range(histories.offsets[row], histories.offsets[row + 1]):
        b = np.uint64(bin_of_day(sample, histories.day[np.uint64(knot)]))
        amount, level = histories.level[np.uint64(knot)] - level, histories.level[np.uint64(knot)]
        own += amount * table[b, _INVERSE]
        table[b, _PAID] += weight * amount
    return own


@kernel
def _improved(sample: Sample, histories: Histories, weights: Weights, out: Floats) -> float:
    """ZT: each amount is known when it is paid. The mean is that of `means`, to the bit."""
    fit, times = fit_censoring(sample, weights, tally(sample, weights)), sample.times
    bins, discount = times.size + 1, histories.rate
    table = np.zeros((bins, 4))
    for b in range(bins):
        table[b, _INVERSE] = fit.inverse[b]
    for b in range(1, bins - 1):
        width = elapsed(discount, times[b - 1], times[b])
        table[b, _AREA] = table[b - 1, _AREA] + fit.inverse[b] * width
    total, plain = 0.0, histories.day.size > 0 and sample.whole and not histories.ramps
    for i in range(sample.rows.size):
        ask_ahead(histories, sample.rows, i)
        level, b, own = 0.0, 0, 0.0
        row, weight = sample.rows[i], float(weights[i])
        if plain:
            out[i] = _book_days(sample, histories, row, weight, table)
            total += weight * out[i]
            continue
        for knot in range(histories.offsets[row], histories.offsets[row + 1]):
            before, amount = b, histories.level[np.uint64(knot)] - level
            level, b = histories.level[np.uint64(knot)], knot_bin(sample, histories, knot)
            look_ahead(histories, knot, table)
            if is_ramp(histories, knot) and b > before:
                begin, time = knot_time(histories, knot - 1), knot_time(histories, knot)
                slope = amount / elapsed(discount, begin, time)
                opening = slope * elapsed(discount, begin, times[before])
                amount = slope * elapsed(discount, times[b - 1], time)
                own += opening * table[before, _INVERSE]
                own += slope * (table[b - 1, _AREA] - table[before, _AREA])
                table[before, _PAID] += weight * opening
                if b > before + 1:
                    table[before + 1, _RATE] += weight * slope
                    table[b, _RATE] -= weight * slope
            own += amount * table[np.uint64(b), _INVERSE]
            table[np.uint64(b), _PAID] += weight * amount
        out[i] = own
        total += weight * own
    known, rate = np.empty(bins), 0.0
    for b in range(bins):
        rate += table[b, _RATE]
        spanning = 0.0
        if 0 < b < bins - 1 and histories.ramps:
            spanning = rate * elapsed(discount, times[b - 1], times[b])
        known[b] = (table[b, _PAID] + spanning) * fit.inverse[b]
    to_influences(sample, fit, known, weights, total / fit.size, out)
    return total / fit.size


@parallel
def simple_influences(
    tasks: int, sample: Sample, values: Floats, weights: Weights, means: Floats, out: Floats
) -> None:
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        for r in range(low, high):
            means[r] = _simple(sample, values, weights[r], out[r])


@parallel
def improved_influences(
    tasks: int, sample: Sample, histories: Histories, weights: Weights, means: Floats, out: Floats
) -> None:
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        for r in range(low, high):
            means[r] = _improved(sample, histories, weights[r], out[r])


@kernel
def survival_influences(
    sample: Sample, ladder: Ladder, weights: Floats, first: int, state: Codes, out: Floats
) -> None:
    """On the share with a higher cost, at the rungs from `first` on: BT on redefined endpoints.

    `state` has each subject's state at the rung before, and is kept up to date.
    """
    bins = sample.times.size + 1
    states, sizes, known = np.empty(3 * bins), np.empty(2 * bins), np.empty(bins)
    for row in range(out.shape[0]):
        for at in range(ladder.offsets[first + row], ladder.offsets[first + row + 1]):
            state[ladder.moves[at, 0]] = ladder.moves[at, 2]
        states[:] = 0.0
        for i in range(state.size):
            states[np.uint32(state[i])] += weights[i]
        for b in range(bins):
            sizes[2 * b] = states[3 * b] + states[3 * b + CROSSED]
            sizes[2 * b + 1] = states[3 * b + CENSORED]
        fit = fit_censoring(sample, weights, sizes)
        for b in range(bins):
            known[b] = states[3 * b + CROSSED] * fit.inverse[b]
        through, survival = through_censoring(fit, known), known.sum() / fit.size
        for b in range(bins):  # From here on, each state's influence for a weight of 1.
            states[3 * b] = (through[2 * b] - survival) / fit.size
            states[3 * b + CENSORED] = (through[2 * b + 1] - survival) / fit.size
            states[3 * b + CROSSED] = states[3 * b] + fit.inverse[b] / fit.size
        for i in range(state.size):
            out[row, i] = weights[i] * states[np.uint32(state[i])]
