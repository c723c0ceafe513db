"""Amounts times their follow-up weights, and the slopes of their sum in the fitted models.

A ramp pays in every bin that it spans, each with a weight of its own. Over a stretch in which the
hazard hardly grows, a few terms of the exponential's series give the whole sum from running sums.
"""

import math
from typing import NamedTuple

import numpy as np

from .arrays import Floats, index, unsigned
from .censoring import Sample, bin_of, knot_bin, look_ahead
from .following import (
    BASE,
    DROPOUT,
    NO_STRATEGY,
    NOT_WITHIN,
    SHARED,
    STARTING,
    Follower,
    Following,
    Plan,
    episode_of,
    follow,
    unplanned_weight,
    while_waiting,
)
from .hazard import CHANGING, END, RISK, Exposure, room_for_episodes
from .history import Histories, ask_ahead, elapsed, is_ramp, knot_time
from .jit import inline, kernel, parallel, prange, share

#: Tables by bin: the weighted amounts; and their slopes in each jump of the hazard of dropout, and
#: in each of the hazard of starting. A row of those two counts for all jumps before its bin.
KNOWN, ON_DROPOUT, ON_STARTING = range(3)
TABLES = 3
#: Further columns of an episode: its weighted amounts, and those times the cumulative hazard.
_PAID, _MOMENT = BASE + 1, BASE + 2
#: A subject's slopes in its hazard of starting: so far, times that hazard; and over the whole.
_SO_FAR, _WHOLE = range(2)

#: With a hazard of up to _REACH across a stretch, this many terms leave an error below 1e-11.
_TERMS, _REACH = 10, 0.25
#: Stretches have equal shares of the hazard. With this many, nearly every subject is within reach.
_STRETCHES = 32
#: Fewer bins than this are quicker one by one.
_SERIES_FROM = 8
#: Columns of the series' table: a bin's stretch's end and its hazard at the start, the bin's time,
#: and the sums over all earlier bins of time × shared factor × each power of the hazard since then.
_STRETCH_END, _ORIGIN, _WIDTH, _POWERS = range(4)


class Weighed(NamedTuple):
    """For each row of weights. The last two are for each block of subjects and each factor too."""

    own: Floats  # per subject, its amounts times their follow-up weights
    on_start_terms: Floats  # per subject, the slope of that in its log risk of starting; or empty
    tables: Floats  # bins × TABLES, or only the first where no slopes are wanted
    on_terms: Floats  # the slopes in the coefficients of dropout


class _Sheet(NamedTuple):
    """One task's arrays."""

    strategy: int
    by_bin: Floats
    episodes: Floats
    shares: Floats  # the subject's own weight, times each of its factors
    waiting: Floats
    tables: Floats
    series: Floats
    changes: Floats  # per bin, in the coefficients of the polynomial that ramps pay by


@inline
def _book(sheet: _Sheet, b: int, table: int, amount: float) -> None:
    if sheet.shares.size == 1:  # For which a vector loop is all overhead.
        sheet.tables[np.uint32(b), table, 0] += amount * sheet.shares[0]
    else:
        for k in range(sheet.shares.size):
            sheet.tables[np.uint32(b), table, k] += amount * sheet.shares[k]


@inline
def _final_slope(strategy: int, who: Follower) -> float:
    """Of the logarithm of the strategy's last factor, in the whole hazard of starting."""
    return 1.0 if strategy == NOT_WITHIN else -1 / math.expm1(min(who.start_hazard, 700.0))


@inline
def _pay(sheet: _Sheet, who: Follower, b: int, amount: float) -> float:
    by_bin, episodes, slopes = sheet.by_bin, sheet.episodes, sheet.tables.shape[1] > 1
    paid = amount * unplanned_weight(by_bin, episodes, who, b)
    if b >= who.settled:
        paid *= who.final
    else:
        so_far = who.start_risk * by_bin[b, STARTING]
        factor, on_so_far, on_whole = while_waiting(sheet.strategy, so_far, who.start_hazard)
        if slopes:
            _book(sheet, b, ON_STARTING, paid * on_so_far * who.start_risk)
            sheet.waiting[_SO_FAR] += paid * on_so_far * so_far
            sheet.waiting[_WHOLE] += paid * (on_whole - factor * _final_slope(sheet.strategy, who))
        paid *= factor
    _book(sheet, b, KNOWN, paid)
    if slopes and who.episodes:
        e = episode_of(by_bin, who, b)
        _book(sheet, b, ON_DROPOUT, paid * episodes[e, RISK])
        episodes[e, _PAID] += paid
        episodes[e, _MOMENT] += paid * by_bin[np.uint32(b), DROPOUT]
    return paid


@kernel
def _series_table(times: Floats, rate: float, by_bin: Floats) -> Floats:
    bins = times.size + 1
    series, reach = np.zeros((bins + 1, _POWERS + _TERMS + 1)), by_bin[-1, DROPOUT] / _STRETCHES
    origin = 0.0
    for b in range(1, bins - 1):
        if by_bin[b, DROPOUT] - origin > reach:
            origin = by_bin[b, DROPOUT]
        series[b, _ORIGIN], series[b, _WIDTH] = origin, elapsed(rate, times[b - 1], times[b])
        power = series[b, _WIDTH] * by_bin[b, SHARED]
        for k in range(_POWERS, _POWERS + _TERMS + 1):
            series[b + 1, k] = series[b, k] + power
            power *= by_bin[b, DROPOUT] - origin
    end = bins - 1
    for b in range(bins - 2, 0, -1):
        series[b, _STRETCH_END] = end
        if series[b - 1, _ORIGIN] != series[b, _ORIGIN]:
            end = b
    return series


@inline
def _pay_evenly(sheet: _Sheet, who: Follower, low: int, high: int, slope: float) -> float:
    """In the whole of bins ``low:high``."""
    series, episodes, own, b = sheet.series, sheet.episodes, 0.0, low
    while b < high and (b < who.settled or who.final > 0):
        e, end = episode_of(sheet.by_bin, who, b), min(high, index(series[b, _STRETCH_END]))
        end = min(end, index(episodes[e, END]) + 1) if who.episodes else end
        risk, origin = episodes[e, RISK], series[b, _ORIGIN]
        far = risk * (sheet.by_bin[end - 1, DROPOUT] - origin) > _REACH
        if far or end - b < _SERIES_FROM or b < who.settled:
            own += _pay(sheet, who, b, slope * series[b, _WIDTH])
            b += 1
            continue
        term = slope * who.final * math.exp(episodes[e, BASE] + risk * origin)
        paid = moment = 0.0
        for k in range(_TERMS):
            paid += term * (series[end, _POWERS + k] - series[b, _POWERS + k])
            moment += term * (series[end, _POWERS + k + 1] - series[b, _POWERS + k + 1])
            sheet.changes[b, k] += term * sheet.shares[0]
            sheet.changes[end, k] -= term * sheet.shares[0]
            term *= risk / (k + 1)
        episodes[e, _PAID] += paid
        episodes[e, _MOMENT] += moment + paid * origin
        own, b = own + paid, end
    return own


@inline
def _book_series(sheet: _Sheet) -> None:
    """The slope in the hazard is the derivative of the polynomial."""
    changes = sheet.changes
    for b in range(1, changes.shape[0] - 1):
        power = sheet.series[b, _WIDTH] * sheet.by_bin[b, SHARED]
        since = sheet.by_bin[b, DROPOUT] - sheet.series[b, _ORIGIN]
        for k in range(_TERMS):
            changes[b, k] += changes[b - 1, k]
        for k in range(_TERMS):
            sheet.tables[b, KNOWN, 0] += changes[b, k] * power
            if k + 1 < _TERMS and sheet.tables.shape[1] > 1:
                sheet.tables[b, ON_DROPOUT, 0] += (k + 1) * changes[b, k + 1] * power
            power *= since


@inline
def _pay_history(
    sheet: _Sheet, who: Follower, sample: Sample, histories: Histories, i: int, until: float
) -> float:
    times, row, rate = sample.times, sample.rows[i], histories.rate
    level, time, b, own = 0.0, 0.0, 0, 0.0
    for knot in range(histories.offsets[row], histories.offsets[row + 1]):
        before, begin, amount = b, time, histories.level[np.uint64(knot)] - level
        level, time = histories.level[np.uint64(knot)], knot_time(histories, knot)
        ramp = is_ramp(histories, knot)
        if time > until and not (ramp and begin < until):
            break
        b = knot_bin(sample, histories, knot)
        look_ahead(histories, knot, sheet.by_bin)
        if ramp:
            slope = amount / elapsed(rate, begin, time)
            if time > until:
                time, b = until, bin_of(sample, until)
                amount = slope * elapsed(rate, begin, time)
            if b > before:
                own += _pay(sheet, who, before, slope * elapsed(rate, begin, times[before]))
                own += _pay_evenly(sheet, who, before + 1, b, slope)
                amount = slope * elapsed(rate, times[b - 1], time)
        if b >= who.settled and who.final == 0:
            break
        own += _pay(sheet, who, b, amount)
    return own


@inline
def _book_episodes(sheet: _Sheet, who: Follower, exposure: Exposure, i: int, out: Floats) -> None:
    """What is paid later outlasts each episode at that one's risk. `out` is terms × factors."""
    episodes, fixed, later, exposed = sheet.episodes, exposure.centres.size, 0.0, 0.0
    for e in range(who.episodes - 1, -1, -1):
        end, risk = unsigned(episodes[e, END]), episodes[e, RISK]
        before = sheet.by_bin[np.uint32(episodes[e - 1, END]), DROPOUT] if e else 0.0
        _book(sheet, end, ON_DROPOUT, (risk - episodes[e + 1, RISK]) * later)
        own = episodes[e, _MOMENT] + later * sheet.by_bin[end, DROPOUT]
        later += episodes[e, _PAID]
        own = risk * (own - later * before)
        exposed, episodes[e, _PAID], episodes[e, _MOMENT] = exposed + own, 0.0, own
    for a in range(fixed + CHANGING):
        if a < fixed:
            own = exposed * (exposure.terms[exposure.rows[i], a] - exposure.centres[a])
        else:
            own = 0.0
            for e in range(who.episodes):
                own += episodes[e, _MOMENT] * episodes[e, a - fixed]
        for k in range(sheet.shares.size):
            out[a, k] += own * sheet.shares[k]
    for e in range(who.episodes):
        episodes[e, _MOMENT] = 0.0


@kernel
def _weigh(
    exposure: Exposure,
    plan: Plan,
    following: Following,
    sample: Sample,
    histories: Histories,
    until: Floats,
    factors: Floats,
    weights: Floats,
    job: tuple[int, int],
    out: Weighed,
) -> None:
    r, block = job
    by_bin, tables = following.by_bin[r], out.tables[r, block]
    spanned = sample.times if histories.ramps else sample.times[:0]
    series = _series_table(spanned, histories.rate, by_bin)
    changes, shares = np.zeros((spanned.size + 1, _TERMS)), np.empty(tables.shape[2])
    episodes, waiting = room_for_episodes(exposure), np.zeros(2)
    sheet = _Sheet(plan.strategy, by_bin, episodes, shares, waiting, tables, series, changes)
    low, high = share(block, out.tables.shape[1], weights.shape[1])
    for i in range(low, high):
        ask_ahead(histories, sample.rows, i)
        row = sample.rows[i]
        if weights[r, i] == 0 or histories.offsets[row] == histories.offsets[row + 1]:
            continue
        for k in range(shares.size):
            shares[k] = weights[r, i] * (factors[r, i, k] if factors.size else 1.0)
        who = follow(exposure, plan, following, r, i, episodes)
        own = _pay_history(sheet, who, sample, histories, i, until[i] if until.size else np.inf)
        out.own[r, i] = own
        if tables.shape[1] > 1 and who.episodes:
            _book_episodes(sheet, who, exposure, i, out.on_terms[r, block])
        if tables.shape[1] > 1 and plan.strategy != NO_STRATEGY:
            on_whole = waiting[_WHOLE] + own * _final_slope(plan.strategy, who)
            _book(sheet, by_bin.shape[0] - 1, ON_STARTING, on_whole * who.start_risk)
            out.on_start_terms[r, i] = waiting[_SO_FAR] + on_whole * who.start_hazard
            waiting[_SO_FAR] = waiting[_WHOLE] = 0.0
    _book_series(sheet)


@parallel
def weigh(
    tasks: int,
    exposure: Exposure,
    plan: Plan,
    following: Following,
    sample: Sample,
    histories: Histories,
    until: Floats,
    factors: Floats,
    weights: Floats,
    out: Weighed,
) -> None:
    """The histories of `sample.rows`, each up to its time in `until`, if that has any.

    With `factors`, as samples × subjects × columns, each subject's amounts count that many times in
    each column of the tables. Such histories have no ramps.
    """
    samples, blocks = out.tables.shape[:2]
    for task in prange(tasks):
        low, high = share(task, tasks, samples * blocks)
        for job in range(low, high):
            own = (job // blocks, job % blocks)
            _weigh(exposure, plan, following, sample, histories, until, factors, weights, own, out)
