"""Cost per unit of time in each phase of care, and each subject's influence (docs/over-time.md).

That a moment is not terminal becomes known a terminal phase later. So the sample's times are moved
back by that length, and the initial and the continuing phase are then two periods. The terminal
phase is known at death, like the value of a BT mean.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Codes, Flags, Floats, Ints, Weights, index
from .censoring import Sample, fit_censoring, tally
from .history import Histories, level_at
from .influence import through_censoring
from .jit import kernel
from .periods import INVERSE, PERIOD, Terms, Timeline, add_own_amounts, fill_bins

_TERMINAL, PHASES = 2, 3
#: Rows of `Terms.by_period`: each phase's rate, and one over its mean time.
_RATE, _PER_TIME = range(2)


class Stays(NamedTuple):
    """What does not depend on weights. Times are discounted."""

    width: Floats  # per bin, the time that it makes known of those who outlast it
    partial: Floats  # per subject, the time that its own bin makes known
    terminal_time: Floats  # per subject; 0 for those not seen to die
    terminal_cost: Floats
    least: float  # a phase with no more mean time than this is empty


@kernel
def costs_after(histories: Histories, rows: Ints, chosen: Flags, times: Floats) -> Floats:
    """What each chosen subject pays after its own time; 0 for the others."""
    out = np.zeros(rows.size)
    for i in range(rows.size):
        end = histories.offsets[rows[i] + 1]
        if chosen[i] and end > histories.offsets[rows[i]]:
            out[i] = histories.level[end - 1] - level_at(histories, rows[i], times[i])
    return out


@kernel
def fit_phases(
    sample: Sample,
    discount: float,
    last: Ints,
    stays: Stays,
    paid: Floats,
    weights: Weights,
    rates: Floats,
    terms: Terms,
) -> None:
    """For each row of weights, the rates, NaN for an empty phase, and the terms of influences."""
    bins = paid.shape[0]
    for r in range(weights.shape[0]):
        fit = fit_censoring(sample, weights[r], tally(sample, weights[r]))
        ending = np.zeros((bins, 3))
        for i in range(sample.slot.size):
            own, weight = np.uint32(sample.slot[i] >> 1), weights[r, i]
            ending[own, 0] += weight * stays.partial[i]
            ending[own, 1] += weight * stays.terminal_time[i]
            ending[own, 2] += weight * stays.terminal_cost[i]
        for phase in range(PHASES):
            first = last[0] + 1 if phase == 1 else 0
            final = bins - 1 if phase == _TERMINAL else last[phase]
            cost, time = np.zeros(bins), np.zeros(bins)
            all_cost = all_time = 0.0
            for b in range(first, final + 1):
                if phase == _TERMINAL:
                    cost[b], time[b] = ending[b, 2], ending[b, 1]
                else:
                    cost[b], time[b] = paid[b, r], ending[b, 0] + fit.beyond[b] * stays.width[b]
                all_cost += cost[b] * fit.inverse[b]
                all_time += time[b] * fit.inverse[b]
            empty = all_time <= stays.least * fit.size
            rate = 0.0 if empty else all_cost / all_time
            rates[r, phase] = np.nan if empty else rate
            if not terms.by_period.size:
                continue
            terms.by_period[r, _RATE, phase] = rate
            terms.by_period[r, _PER_TIME, phase] = 0.0 if empty else fit.size / all_time
            # The rate's influences are those on the mean of cost − rate × time, over the mean time.
            for b in range(first, final + 1):
                cost[b] = (cost[b] - rate * time[b]) * fit.inverse[b]
            through, outlasted = through_censoring(fit, cost), 0.0
            for b in range(bins):
                for slot in range(2 * b, 2 * b + 2):
                    terms.by_slot[r, slot, phase] = through[slot] - rate * outlasted
                if phase != _TERMINAL and first <= b <= final:
                    outlasted += stays.width[b] * fit.inverse[b]
        if terms.by_period.size:
            fill_bins(sample.times, discount, last, fit, terms.by_bin[r])


@kernel
def add_phase_influences(
    sample: Sample,
    histories: Histories,
    timeline: Timeline,
    stays: Stays,
    terms: Terms,
    weights: Floats,
    members: Ints,
    places: Codes,
    out: Floats,
) -> None:
    """As `periods.add_period_influences`."""
    own = np.empty(PHASES)
    for r in range(out.shape[0]):
        by_bin, by_slot = terms.by_bin[r], terms.by_slot[r]
        rate, per_time = terms.by_period[r, _RATE], terms.by_period[r, _PER_TIME]
        for j in range(members.size):
            i, place = members[j], np.uint32(places[j])
            weight, slot = weights[r, i], sample.slot[i]
            if weight == 0:
                continue
            for phase in range(PHASES):
                own[phase] = by_slot[slot, phase]
            add_own_amounts(sample, histories, timeline, by_bin, i, own)
            inverse, ending = by_bin[slot >> 1, INVERSE], index(by_bin[slot >> 1, PERIOD])
            own[ending] -= rate[ending] * stays.partial[i] * inverse
            excess = stays.terminal_cost[i] - rate[_TERMINAL] * stays.terminal_time[i]
            own[_TERMINAL] += excess * inverse
            for phase in range(PHASES):
                out[r, place, phase] += weight * own[phase] * per_time[phase]
