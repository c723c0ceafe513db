"""Mean cost by period of follow-up, and each subject's influence on it (docs/over-time.md).

The ends of periods stand among the sample's censoring times, though nobody may be censored there.
Each bin thus lies in one period, and one lookup gives a knot both its weight and its period.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Codes, Floats, Ints, Weights, index
from .censoring import Sample, Uncensored, fit_censoring, knot_bin, look_ahead, tally
from .history import Histories, elapsed, is_ramp, knot_time
from .jit import inline, kernel

#: Columns per bin: 1/K, the area under it up to the bin's end, and the bin's period. A fourth is
#: left empty, so that no row straddles two cache lines.
INVERSE, _AREA, PERIOD, BIN_COLUMNS = 0, 1, 2, 4
#: What a weight of 1 does through K and the mean. Per slot: to the period in which follow-up ends,
#: and to each unit of later amounts. Per period: its amounts, and the effect of outlasting it.
_AT_END, _AFTER_END = _KNOWN, _OUTLASTED = range(2)


class Timeline(NamedTuple):
    until: Floats  # per subject; later costs do not count. It lies in the subject's own bin.
    last: Ints  # per period, its last bin


class Terms(NamedTuple):
    """For each row of weights, what influences are made of. Without rows, they are not wanted."""

    by_bin: Floats
    by_slot: Floats
    by_period: Floats


@inline
def _cut(
    sample: Sample, histories: Histories, i: int, knot: int, begin: float, until: float
) -> tuple[float, float, int]:
    """Of a ramp from `begin` that runs past `until`: the share that counts, its end, its bin."""
    in_all = elapsed(histories.rate, begin, knot_time(histories, knot))
    return elapsed(histories.rate, begin, until) / in_all, until, index(sample.slot[i] >> 1)


@inline
def _add(table: Floats, row: int, weights: Floats, amount: float) -> None:
    for lane in range(weights.size):
        table[np.uint64(row), lane] += weights[lane] * amount


@kernel
def paid_by_bin(sample: Sample, histories: Histories, until: Floats, weights: Weights) -> Floats:
    """Bins × rows of weights: the weighted amounts. The rows share one reading of the histories."""
    times, lanes, discount = sample.times, weights.shape[0], histories.rate
    paid, weight = np.zeros((times.size + 1, lanes)), np.empty(lanes)
    # Changes in the rate at which ramps pay in the bins that they span, and in their number.
    spanned = times.size + 1 if histories.ramps else 0
    rate, running = np.zeros((spanned, lanes)), np.zeros(spanned, np.int32)
    for i in range(sample.rows.size):
        for lane in range(lanes):
            weight[lane] = weights[lane, i]
        level, time, b, row, end = 0.0, 0.0, 0, sample.rows[i], until[i]
        for knot in range(histories.offsets[row], histories.offsets[row + 1]):
            before, begin, amount = b, time, histories.level[np.uint64(knot)] - level
            level, time = histories.level[np.uint64(knot)], knot_time(histories, knot)
            ramp = is_ramp(histories, knot)
            if time <= end:
                b = knot_bin(sample, histories, knot)
                look_ahead(histories, knot, paid)
            elif ramp and begin < end:
                share, time, b = _cut(sample, histories, i, knot, begin, end)
                amount *= share
            else:
                break
            if ramp and b > before:
                slope = amount / elapsed(discount, begin, time)
                _add(paid, before, weight, slope * elapsed(discount, begin, times[before]))
                if b > before + 1:
                    _add(rate, before + 1, weight, slope)
                    _add(rate, b, weight, -slope)
                    running[before + 1] += 1
                    running[b] -= 1
                amount = slope * elapsed(discount, times[b - 1], time)
            if lanes == 1:  # The data alone, for which a vector loop is all overhead.
                paid[np.uint64(b), 0] += weight[0] * amount
            else:
                _add(paid, b, weight, amount)
    for b in range(1, spanned - 1):
        running[b] += running[b - 1]
        width = elapsed(discount, times[b - 1], times[b])
        for lane in range(lanes):
            # Without a ramp, what is left of the rate is rounding.
            rate[b, lane] = rate[b, lane] + rate[b - 1, lane] if running[b] else 0.0
            paid[b, lane] += rate[b, lane] * width
    return paid


@inline
def fill_bins(times: Floats, discount: float, last: Ints, fit: Uncensored, by_bin: Floats) -> None:
    period, area = 0, 0.0
    for b in range(times.size + 1):
        while last[period] < b:
            period += 1
        if 0 < b < times.size:
            area += fit.inverse[b] * elapsed(discount, times[b - 1], times[b])
        by_bin[b, INVERSE], by_bin[b, _AREA], by_bin[b, PERIOD] = fit.inverse[b], area, period


@inline
def add_own_amounts(
    sample: Sample, histories: Histories, timeline: Timeline, by_bin: Floats, i: int, out: Floats
) -> None:
    """Add each of a subject's amounts, over K, to its period."""
    times, row, end, discount = sample.times, sample.rows[i], timeline.until[i], histories.rate
    level, time, b = 0.0, 0.0, 0
    for knot in range(histories.offsets[row], histories.offsets[row + 1]):
        before, begin, amount = b, time, histories.level[knot] - level
        level, time = histories.level[knot], knot_time(histories, knot)
        ramp = is_ramp(histories, knot)
        if time <= end:
            b = knot_bin(sample, histories, knot)
            look_ahead(histories, knot, by_bin)
        elif ramp and begin < end:
            share, time, b = _cut(sample, histories, i, knot, begin, end)
            amount *= share
        else:
            break
        period = index(by_bin[np.uint64(b), PERIOD])
        if ramp and b > before:
            slope, first = amount / elapsed(discount, begin, time), index(by_bin[before, PERIOD])
            out[first] += slope * elapsed(discount, begin, times[before]) * by_bin[before, INVERSE]
            reached = by_bin[before, _AREA]
            for passed in range(first, period):
                area = by_bin[timeline.last[passed], _AREA]
                out[passed] += slope * (area - reached)
                reached = area
            out[period] += slope * (by_bin[b - 1, _AREA] - reached)
            amount = slope * elapsed(discount, times[b - 1], time)
        out[np.uint64(period)] += amount * by_bin[np.uint64(b), INVERSE]


@inline
def _through_censoring(
    fit: Uncensored, last: Ints, later: Floats, by_slot: Floats, by_period: Floats
) -> None:
    """`influence.through_censoring` for all periods in one sweep, less their means.

    `later` has, for each bin, the amounts that the rest of its period makes known.
    """
    first, passed = 0, 1 / fit.size
    for period in range(last.size):
        known = by_period[_KNOWN, period]
        lowered = passed * known
        for b in range(first, last[period] + 1):
            raised = 1 / (fit.beyond[b] + fit.censored[b]) if fit.censored[b] > 0 else 0.0
            by_slot[2 * b, _AT_END], by_slot[2 * b, _AFTER_END] = -lowered, -passed
            by_slot[2 * b + 1, _AT_END] = raised * later[b] - lowered
            by_slot[2 * b + 1, _AFTER_END] = raised - passed
            if fit.censored[b] > 0:
                hazard = raised * fit.censored[b] / fit.beyond[b]
                lowered += hazard * later[b]
                passed += hazard
        by_period[_OUTLASTED, period], first = -lowered, last[period] + 1


@kernel
def fit_periods(
    sample: Sample,
    discount: float,
    last: Ints,
    paid: Floats,
    weights: Weights,
    means: Floats,
    terms: Terms,
) -> None:
    """For each row of weights, the periods' ZT means, and the terms of their influences."""
    later = np.empty(paid.shape[0])
    for r in range(weights.shape[0]):
        fit = fit_censoring(sample, weights[r], tally(sample, weights[r]))
        first = 0
        for period in range(last.size):
            known = 0.0
            for b in range(last[period], first - 1, -1):
                later[b] = known
                known += paid[b, r] * fit.inverse[b]
            means[r, period], first = known / fit.size, last[period] + 1
            if terms.by_period.size:
                terms.by_period[r, _KNOWN, period] = known
        if terms.by_period.size:
            fill_bins(sample.times, discount, last, fit, terms.by_bin[r])
            _through_censoring(fit, last, later, terms.by_slot[r], terms.by_period[r])


@kernel
def add_period_influences(
    sample: Sample,
    histories: Histories,
    timeline: Timeline,
    cumulative: bool,
    terms: Terms,
    weights: Floats,
    members: Ints,
    places: Codes,
    out: Floats,
) -> None:
    """Add the influences of some `members` to their `places` in `out`: samples × units × periods.

    The `weights` of each sample sum to 1.
    """
    own = np.empty(timeline.last.size)
    for r in range(out.shape[0]):
        by_bin, by_slot = terms.by_bin[r], terms.by_slot[r]
        known, outlasted = terms.by_period[r, _KNOWN], terms.by_period[r, _OUTLASTED]
        for j in range(members.size):
            i, place = members[j], np.uint32(places[j])
            weight, slot = weights[r, i], sample.slot[i]
            if weight == 0:
                continue
            ending, after = index(by_bin[slot >> 1, PERIOD]), by_slot[slot, _AFTER_END]
            for period in range(own.size):
                one, other = outlasted[period], known[period] * after
                own[period] = one if period < ending else other
            own[ending] = by_slot[slot, _AT_END]
            add_own_amounts(sample, histories, timeline, by_bin, i, own)
            if cumulative:
                so_far = 0.0
                for period in range(own.size):
                    so_far += own[period]
                    out[r, place, period] += weight * so_far
            else:
                for period in range(own.size):
                    out[r, place, period] += weight * own[period]
