"""Proportional hazards of an event that is exact under ties (Prentice and Gloeckler 1978).

Whoever is at risk at the u-th of some times has the event with the chance 1 − exp(−λ_u r), where
r = exp(γ′z). A subject's terms stay the same within each of a few *episodes*, so sums over risk
sets come from the episodes' ends, and never from a row for each subject and time.
"""

import math
from typing import NamedTuple

import numpy as np

from .arrays import Codes, Flags, Floats, Ints, index
from .history import ROUNDING, Histories, knot_time, level_from
from .jit import inline, kernel, parallel, prange, share
from .records import HORIZON_TOLERANCE

#: Later than all times.
NEVER = 2**31 - 1
#: The terms that change over time come last: whether the last period had a cost, its logarithm, and
#: whether treatment has started. One that is not in use stays 0.
CHANGING = 3
#: Columns of a subject's episodes: those terms, the first time that the episode does not cover, and
#: r. The rest are for the caller.
END, RISK, SPARE, EPISODE_COLUMNS = 3, 4, 5, 8
#: Columns of the sums over those who stay: of their weights, of r, and from there on of r z.
_STAYING, _RISKS, FIRST_TERM = range(3)
#: Newton's method for one λ comes from below, by at least one unit of λr in each step.
_MOST_STEPS = 100
#: A step of this share leaves an error of about its square.
_LAST_STEP = 1e-8
#: From here on the chance of the event is 1 to all digits, and exp(λr) is about to overflow.
_CERTAIN = 700.0


class Exposure(NamedTuple):
    """Some of a cohort's subjects. Times are given by their places among the model's own."""

    rows: Ints  # in the cohort
    stays: Codes  # how many times each passes without the event
    event: Flags  # whether it has the event at the next
    started: Codes  # the first time by which its treatment has started; empty if that is no term
    terms: Floats  # the cohort's subjects × the terms that are fixed
    centres: Floats
    first_recent: Ints  # where each of the cohort's subjects begins in `recent`; or empty
    recent: Floats  # the logarithm of each period's cost, or NaN if that is not positive
    period_ends: Codes  # the first time by which each period has ended


class Events(NamedTuple):
    first: Ints  # per time
    subject: Ints
    terms: Floats  # at the event, and centred


@kernel
def recent_costs(histories: Histories, rows: Ints, ends: Floats, first: Ints, out: Floats) -> None:
    """Some subjects' costs in their first periods, or NaN. `first` has their places in `out`."""
    for i in range(rows.size):
        row, level = rows[i], 0.0
        knot, last = histories.offsets[row] - 1, histories.offsets[row + 1] - 1
        for k in range(first[i + 1] - first[i]):
            latest = ends[k] * (1 + HORIZON_TOLERANCE)
            while knot < last and knot_time(histories, knot + 1) <= latest:
                knot += 1
            before, level = level, level_from(histories, row, knot, ends[k])
            out[first[i] + k] = level - before if level - before > ROUNDING * abs(level) else np.nan


@kernel
def room_for_episodes(exposure: Exposure) -> Floats:
    return np.zeros((exposure.period_ends.size + 3, EPISODE_COLUMNS))


@inline
def _put(out: Floats, e: int, end: int, risk: float, spent: float, treated: float) -> None:
    known = not math.isnan(spent)
    out[e, 0], out[e, 1], out[e, 2] = 1.0 * known, spent if known else 0.0, treated
    out[e, END], out[e, RISK] = end, risk


@inline
def load_episodes(exposure: Exposure, gamma: Floats, i: int, out: Floats) -> int:
    """Returns how many there are. The last holds the event's time, and one with r = 0 follows."""
    row, fixed, linear = exposure.rows[i], exposure.centres.size, 0.0
    for a in range(fixed):
        linear += gamma[a] * (exposure.terms[row, a] - exposure.centres[a])
    first = periods = 0
    if exposure.first_recent.size:
        first = exposure.first_recent[row]
        periods = exposure.first_recent[row + 1] - first
    stays, started = exposure.stays[i], exposure.started[i] if exposure.started.size else NEVER
    e, treated = 0, 0.0
    for k in range(periods + 1):
        spent = exposure.recent[np.uint64(first + k - 1)] if k else np.nan
        recent = 0.0 if math.isnan(spent) else gamma[fixed] + gamma[fixed + 1] * spent
        end = exposure.period_ends[k] if k < periods else NEVER
        if started < end:
            _put(out, e, min(started, stays), math.exp(linear + recent), spent, treated)
            e, treated, started, linear = e + 1, 1.0, NEVER, linear + gamma[fixed + 2]
        _put(out, e, min(end, stays), math.exp(linear + recent), spent, treated)
        e += 1
    out[e, RISK] = 0.0
    return e


@kernel
def terms_at_events(exposure: Exposure, subjects: Ints) -> Floats:
    fixed = exposure.centres.size
    out, gamma = np.empty((subjects.size, fixed + CHANGING)), np.zeros(fixed + CHANGING)
    episodes = room_for_episodes(exposure)
    for j in range(subjects.size):
        last = load_episodes(exposure, gamma, subjects[j], episodes) - 1
        for a in range(fixed):
            out[j, a] = exposure.terms[exposure.rows[subjects[j]], a] - exposure.centres[a]
        for a in range(CHANGING):
            out[j, fixed + a] = episodes[last, a]
    return out


@kernel
def hazards_until(
    exposure: Exposure, gamma: Floats, cumulative: Floats, usual: Floats, subjects: Ints
) -> Floats:
    """Some subjects' cumulative hazards at the last time. After their own follow-up their recent
    costs are the usual ones, under which the cumulative hazard is `usual`."""
    out, episodes = np.zeros(subjects.size), room_for_episodes(exposure)
    fixed = exposure.centres.size
    for j in range(subjects.size):
        last, before = load_episodes(exposure, gamma, subjects[j], episodes) - 1, 0.0
        for e in range(last + 1):
            reached = cumulative[index(episodes[e, END])]
            out[j], before = out[j] + episodes[e, RISK] * (reached - before), reached
        recent = gamma[fixed] * episodes[last, 0] + gamma[fixed + 1] * episodes[last, 1]
        remaining = usual[-1] - usual[index(episodes[last, END])]
        out[j] += episodes[last, RISK] * math.exp(-recent) * remaining
    return out


@kernel
def _sum_staying(
    exposure: Exposure,
    gamma: Floats,
    cumulative: Floats,
    weights: Floats,
    subjects: tuple[int, int],
    sums: Floats,
    squares: Floats,
) -> None:
    """A row of `sums` counts at all earlier times. `squares` gets the triangle of Σ λ r z z′."""
    fixed, episodes = exposure.centres.size, room_for_episodes(exposure)
    terms, exposed = np.empty(fixed), np.empty(CHANGING)
    for i in range(subjects[0], subjects[1]):
        weight = weights[i]
        if weight == 0:
            continue
        count, hazard, before = load_episodes(exposure, gamma, i, episodes), 0.0, 0.0
        sums[exposure.stays[i], _STAYING] += weight
        for a in range(fixed):
            terms[a] = exposure.terms[exposure.rows[i], a] - exposure.centres[a]
        for a in range(CHANGING):
            exposed[a] = 0.0
        for e in range(count):
            end = np.uint32(episodes[e, END])
            risk, following = weight * episodes[e, RISK], weight * episodes[e + 1, RISK]
            sums[end, _RISKS] += risk - following
            for a in range(fixed):
                sums[end, FIRST_TERM + a] += (risk - following) * terms[a]
            own, before = risk * (cumulative[end] - before), cumulative[end]
            hazard += own
            for a in range(CHANGING):
                change = risk * episodes[e, a] - following * episodes[e + 1, a]
                sums[end, FIRST_TERM + fixed + a] += change
                exposed[a] += own * episodes[e, a]
                for c in range(a + 1):
                    squares[fixed + a, fixed + c] += own * episodes[e, a] * episodes[e, c]
        for a in range(fixed):
            for c in range(a + 1):
                squares[a, c] += hazard * terms[a] * terms[c]
            for c in range(CHANGING):
                squares[fixed + c, a] += exposed[c] * terms[a]


@parallel
def sum_staying(
    tasks: int,
    exposure: Exposure,
    gamma: Floats,
    cumulative: Floats,
    weights: Floats,
    sums: Floats,
    squares: Floats,
) -> None:
    """For each row of weights, and each of as many blocks of subjects as the outputs have."""
    samples, blocks = sums.shape[:2]
    for task in prange(tasks):
        low, high = share(task, tasks, samples * blocks)
        for job in range(low, high):
            r, k = job // blocks, job % blocks
            some = share(k, blocks, weights.shape[1])
            own, square = sums[r, k], squares[r, k]
            _sum_staying(exposure, gamma[r], cumulative[r], weights[r], some, own, square)


@inline
def _event_score(hazard: float) -> float:
    """The derivative of log(1 − exp(−λr)) by log λr."""
    return 1.0 if hazard == 0 else hazard / math.expm1(hazard) if hazard < _CERTAIN else 0.0


@inline
def _best_jump(weights: Floats, risks: Floats, staying: float) -> float:
    """The λ of one time, given its events' weights and risks, and Σ w r of those who stay."""
    leaving = halved = 0.0
    for j in range(risks.size):
        leaving, halved = leaving + weights[j], halved + weights[j] * risks[j] / 2
    jump = leaving / (staying + halved)
    for _ in range(_MOST_STEPS):
        score, bend = -jump * staying, jump * staying
        for j in range(risks.size):
            own = _event_score(jump * risks[j])
            score += weights[j] * own
            bend += weights[j] * own * (own + jump * risks[j] - 1)
        jump += jump * score / bend
        if not abs(score) > _LAST_STEP * bend:
            break
    return jump


class Profile(NamedTuple):
    """For each row of weights, the likelihood at γ and the best λ."""

    likelihood: Floats
    score: Floats
    information: Floats  # of γ, with λ profiled out, as a lower triangle
    jumps: Floats  # λ
    diagonal: Floats  # the information of each log λ
    mean: Floats  # −∂ log λ/∂γ


@kernel
def _profile(
    events: Events,
    gamma: Floats,
    guess: Floats,
    weights: Floats,
    sums: Floats,
    r: int,
    out: Profile,
) -> None:
    """The information comes in as the stayers' squares, which were summed at a `guess` of Λ.

    At a time that nobody outlasts there is taken to be no event.
    """
    width, score, information = gamma.size, out.score[r], out.information[r]
    own, risks = np.empty(events.subject.size), np.empty(events.subject.size)
    staying, bent = np.zeros(sums.shape[1]), np.empty(width)
    for u in range(out.jumps.shape[1] - 1, -1, -1):
        for a in range(staying.size):
            staying[a] += sums[u + 1, a]
        if staying[_STAYING] == 0:
            continue
        low, high, leaving = events.first[u], events.first[u + 1], 0.0
        for j in range(low, high):
            linear = 0.0
            for a in range(width):
                linear += gamma[a] * events.terms[j, a]
            own[j], risks[j] = weights[events.subject[j]], math.exp(linear)
            leaving += own[j]
        jump = _best_jump(own[low:high], risks[low:high], staying[_RISKS]) if leaving else 0.0
        bend = 0.0
        for a in range(width):
            bent[a] = 0.0
        for j in range(low, high):
            if own[j] == 0:
                continue
            hazard = jump * risks[j]
            slope = _event_score(hazard)
            curve = own[j] * slope * (slope + hazard - 1)
            out.likelihood[r] += own[j] * np.log(-math.expm1(-hazard))
            bend += curve
            for a in range(width):
                score[a] += own[j] * slope * events.terms[j, a]
                bent[a] += curve * events.terms[j, a]
                for c in range(a + 1):
                    information[a, c] += curve * events.terms[j, a] * events.terms[j, c]
        if leaving:
            out.likelihood[r] -= jump * staying[_RISKS]
            out.jumps[r, u], out.diagonal[r, u] = jump, bend + jump * staying[_RISKS]
            for a in range(width):
                score[a] -= jump * staying[FIRST_TERM + a]
                out.mean[r, u, a] = (bent[a] + jump * staying[FIRST_TERM + a]) / out.diagonal[r, u]
        guessed = guess[u + 1] - guess[u]
        bend += guessed * staying[_RISKS]
        for a in range(width if bend > 0 else 0):
            bent[a] += guessed * staying[FIRST_TERM + a]
            for c in range(a + 1):
                information[a, c] -= bent[a] * bent[c] / bend


@parallel
def profile(
    tasks: int,
    events: Events,
    gamma: Floats,
    guess: Floats,
    weights: Floats,
    sums: Floats,
    out: Profile,
) -> None:
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        for r in range(low, high):
            _profile(events, gamma[r], guess[r], weights[r], sums[r], r, out)


class Leverage(NamedTuple):
    """For each sample, what a unit of a subject's score does to each of some estimates."""

    at_time: Floats  # times × estimates, through λ
    summed: Floats  # the sums of λ times that, before each time
    shift: Floats  # terms × estimates, through γ


@kernel
def _add_scores(
    exposure: Exposure,
    gamma: Floats,
    cumulative: Floats,
    r: int,
    leverage: Leverage,
    subjects: tuple[int, int],
    out: Floats,
) -> None:
    at_time, summed, shift = leverage.at_time[r], leverage.summed[r], leverage.shift[r]
    fixed, episodes = exposure.centres.size, room_for_episodes(exposure)
    scores = np.empty(gamma.size)
    for i in range(subjects[0], subjects[1]):
        count, stays = load_episodes(exposure, gamma, i, episodes), exposure.stays[i]
        jump = cumulative[stays + 1] - cumulative[stays] if exposure.event[i] else 0.0
        at_event = _event_score(jump * episodes[count - 1, RISK]) if jump > 0 else 0.0
        score, before = at_event, 0.0
        for a in range(CHANGING):
            scores[fixed + a] = at_event * episodes[count - 1, a]
        for e in range(count):
            reached = cumulative[np.uint32(episodes[e, END])]
            hazard, before = episodes[e, RISK] * (reached - before), reached
            score -= hazard
            for a in range(CHANGING):
                scores[fixed + a] -= hazard * episodes[e, a]
        for a in range(fixed):
            scores[a] = score * (exposure.terms[exposure.rows[i], a] - exposure.centres[a])
        for k in range(out.shape[1]):
            own = at_event * at_time[stays, k] if jump > 0 else 0.0
            for e in range(count):
                change = episodes[e, RISK] - episodes[e + 1, RISK]
                own -= change * summed[np.uint32(episodes[e, END]), k]
            for a in range(scores.size):
                own += scores[a] * shift[a, k]
            out[i, k] += own


@parallel
def add_scores(
    tasks: int,
    exposure: Exposure,
    gamma: Floats,
    cumulative: Floats,
    leverage: Leverage,
    out: Floats,
) -> None:
    """Add to samples × subjects × estimates what a weight of 1 does through the fit."""
    samples, subjects = out.shape[:2]
    blocks = -(-tasks // samples)
    for task in prange(tasks):
        low, high = share(task, tasks, samples * blocks)
        for job in range(low, high):
            r, some = job // blocks, share(job % blocks, blocks, subjects)
            _add_scores(exposure, gamma[r], cumulative[r], r, leverage, some, out[r])
