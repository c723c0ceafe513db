"""Follow-up weights that differ from subject to subject (docs/follow-up-weights.md).

Bins are as in `censoring`. In bin b, a subject's weight is a factor that its whole group shares,
times exp(its hazard of dropout before b), times a factor for the strategy that it is counted under.
"""

import math
from typing import NamedTuple

import numpy as np

from .arrays import Codes, Flags, Floats, index, unsigned
from .hazard import END, NEVER, RISK, SPARE, Exposure, load_episodes
from .jit import inline

#: Columns per bin: the shared factor; the cumulative hazards of dropout and of starting treatment,
#: at r = 1; and the number of periods that had ended by the last time before the bin.
SHARED, DROPOUT, STARTING, PERIOD = range(4)
BIN_COLUMNS = 4
#: In an episode, the hazard of dropout is this column plus r times the bin's.
BASE = SPARE
NO_STRATEGY, NOT_WITHIN, WITHIN = range(3)


class Plan(NamedTuple):
    """The strategy that some subjects are counted under. Without one, its arrays are empty."""

    strategy: int
    starts: Flags  # whether each starts treatment within the grace period
    settled: Codes  # the first bin in which it has started, or else the first after all starts


class Following(NamedTuple):
    """For each row of weights, the fitted models."""

    by_bin: Floats
    gamma: Floats  # of dropout; without columns if all share their weights
    start_risk: Floats  # per subject


class Follower(NamedTuple):
    """What is known of one subject, beside its episodes."""

    episodes: int
    started: int
    settled: int
    final: float  # its strategy's factor from then on
    start_risk: float
    start_hazard: float  # of the whole grace period


@inline
def follow(
    exposure: Exposure, plan: Plan, following: Following, r: int, i: int, episodes: Floats
) -> Follower:
    by_bin, count = following.by_bin[r], 0
    if following.gamma.shape[1]:
        count, hazard, before = load_episodes(exposure, following.gamma[r], i, episodes), 0.0, 0.0
        for e in range(count):
            episodes[e, BASE] = hazard - episodes[e, RISK] * before
            before = by_bin[np.uint32(episodes[e, END]), DROPOUT]
            hazard = episodes[e, BASE] + episodes[e, RISK] * before
    started = index(exposure.started[i]) if exposure.started.size else NEVER
    if plan.strategy == NO_STRATEGY:
        return Follower(count, started, 0, 1.0, 0.0, 0.0)
    risk = following.start_risk[r, i]
    whole, final = risk * by_bin[-1, STARTING], 0.0
    if plan.strategy == WITHIN and plan.starts[i]:
        final = -1 / math.expm1(-whole)
    elif plan.strategy == NOT_WITHIN and not plan.starts[i]:
        final = math.exp(whole)
    return Follower(count, started, index(plan.settled[i]), final, risk, whole)


@inline
def episode_of(by_bin: Floats, who: Follower, b: int) -> int:
    return unsigned(by_bin[np.uint32(b), PERIOD]) + unsigned(b > who.started)


@inline
def unplanned_weight(by_bin: Floats, episodes: Floats, who: Follower, b: int) -> float:
    """All but the strategy's factor."""
    shared = by_bin[np.uint32(b), SHARED]
    if who.episodes == 0:
        return shared
    e = episode_of(by_bin, who, b)
    return shared * math.exp(episodes[e, BASE] + episodes[e, RISK] * by_bin[np.uint32(b), DROPOUT])


@inline
def while_waiting(strategy: int, so_far: float, whole: float) -> tuple[float, float, float]:
    """The factor before any start, and its slopes in the hazard so far and in the whole hazard."""
    if strategy == NOT_WITHIN:
        return math.exp(so_far), math.exp(so_far), 0.0
    ever = -math.expm1(-whole)
    factor, never = -math.expm1(so_far - whole) / ever, math.exp(so_far - whole) / ever
    return factor, -never, never - factor * (1 - ever) / ever


@inline
def weight_in(strategy: int, by_bin: Floats, episodes: Floats, who: Follower, b: int) -> float:
    factor = who.final
    if b < who.settled:
        so_far = who.start_risk * by_bin[b, STARTING]
        factor = while_waiting(strategy, so_far, who.start_hazard)[0]
    return factor * unplanned_weight(by_bin, episodes, who, b)
