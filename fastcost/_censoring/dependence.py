"""Log-rank tests of whether dropout depends on what Kaplan–Meier's weights do not allow for."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._data.data import CohortData
from .._data.designs import Recent, Strategies
from .._data.follow_up import FollowUp
from .._data.histories import share_spread
from .._messages import listing
from .._results.about import Note
from ..kernels.arrays import Codes, Flags, Floats, Ints

#: A term predicts censoring when its log-rank z passes the first, which noise does once in 370.
#: The second is about the log hazard ratio for a standard deviation of the term: among millions of
#: subjects a smaller one is significant, and harmless.
_LEAST_Z, _LEAST_EFFECT = 3, 0.1
#: With fewer dropouts than this, or fewer subjects with a cost, z is far from normal.
_FEWEST = 10
#: A test takes at most so many subjects, or so many dropouts: those tell an effect of 0.1 to ±0.02.
_MOST_SUBJECTS, _MOST_DROPOUTS = 100_000, 2500
#: The horizon is cut into this many periods, for the cost of the last.
_PERIODS = 20
#: With more of the money than this in records longer than a period, later costs leak into it.
LEAKING_SHARE = 0.2
_BIASED = "which the weights for censoring do not allow for, so estimates can be biased."


def are_strong(z: Floats, censored: int) -> Flags:
    return np.abs(z) > max(_LEAST_Z, _LEAST_EFFECT * math.sqrt(censored))


def _tested(follow_up: FollowUp) -> Ints:
    """Evenly spread among the subjects. Nobody, if too few drop out."""
    subjects, dropouts = follow_up.time.size, np.count_nonzero(follow_up.dropped)
    stride = math.ceil(max(subjects / _MOST_SUBJECTS, dropouts / _MOST_DROPOUTS, 1))
    return np.arange(0, subjects if dropouts >= _FEWEST else 0, stride)


class _RiskSets:
    """At the times of some dropouts. Whoever else leaves at such a time has left before."""

    def __init__(self, time: Floats, dropped: Flags) -> None:
        self.times, self._dropped = np.unique(time[dropped]), dropped
        self.reach = np.searchsorted(self.times, time) + dropped
        self._events = np.bincount(self.reach[dropped], minlength=self.times.size + 1)[1:]
        self._at_risk = self.sums(self.reach)

    def sums(self, reach: Ints, values: Floats | None = None) -> Floats:
        """At each time, over those who `reach` it."""
        return np.cumsum(np.bincount(reach, values, self.times.size + 1)[:0:-1], dtype=float)[::-1]

    def score(self, at_events: float, plain: Floats, squares: Floats) -> Floats:
        """With its hypergeometric variance, from a term's sums over events and risk sets."""
        events, at_risk, mean = self._events, self._at_risk, plain / self._at_risk
        spread = (squares / at_risk - mean**2) * (at_risk - events) / np.maximum(at_risk - 1, 1)
        return np.array([at_events - events @ mean, events @ spread])

    def score_of(self, term: Floats) -> Floats:
        term = term - term[0]  # So that one which does not vary is exactly 0.
        sums = (self.sums(self.reach, own) for own in (term, term**2))
        return self.score(float(term[self._dropped].sum()), *sums)


def _are_strong(scores: Floats, dropped: Flags) -> Flags:
    score, variance = np.transpose(scores)
    z = np.divide(score, np.sqrt(np.abs(variance)), np.zeros(score.shape), where=variance > 0)
    return are_strong(z, int(dropped.sum()))


def _period_ends(data: CohortData) -> tuple[Floats, float] | None:
    """With the period's length. None where long records would mislead the test."""
    horizon, cells, time = data.settings.horizon, data.costs.cells, data.follow_up.time
    if cells is not None:
        return cells.breaks[cells.breaks < horizon][1:], float(cells.breaks[1])
    length = horizon / _PERIODS
    if (time == np.rint(time)).all():
        length = math.ceil(length)
    if data.costs.histories is None or share_spread(data.costs.histories, length) > LEAKING_SHARE:
        return None
    return length * np.arange(1.0, math.ceil(horizon / length)), length


def on_recent_costs(data: CohortData) -> list[Note]:
    """By the ranks of the cost in the last period that has ended."""
    rows = _tested(data.follow_up)
    if not rows.size or data.follow_up.spells or not (periods := _period_ends(data)):
        return []
    assert data.costs.histories is not None
    (ends, length), follow_up = periods, data.follow_up.take(rows)
    time, dropped = follow_up.time, follow_up.dropped
    recent = Recent.of("", data.costs.histories, rows, time, ends)
    ended, scores = np.diff(recent.first), np.zeros(2)
    for k in np.unique(ended[dropped & (ended > 0)]).tolist():
        there = np.flatnonzero(ended >= k)
        costs = np.nan_to_num(recent.logarithms[recent.first[there] + k - 1], nan=-np.inf)
        if np.count_nonzero(np.isfinite(costs)) < _FEWEST:
            continue
        ranks = pd.Series(costs).rank(pct=True).to_numpy()
        scores += _RiskSets(time[there], dropped[there] & (ended[there] == k)).score_of(ranks)
    if not _are_strong(scores[None], dropped)[0]:
        return []
    text = (
        f"Dropout depends on recent costs, {_BIASED} Those who have lately cost more leave "
        f"{'sooner' if scores[0] > 0 else 'later'}. Model that with censored(recent={length:.10g}) "
        f"(--recent {length:.10g}), and give it any other terms that predict who leaves."
    )
    return [Note(text, text)]


def on_terms(data: CohortData, matrix: Floats, names: Sequence[str], group: Codes) -> list[Note]:
    """Within each group."""
    rows = _tested(data.follow_up)
    follow_up, scores = data.follow_up.take(rows), np.zeros((len(names), 2))
    for own in pd.Series(rows).groupby(group[rows]).indices.values():
        risk_sets = _RiskSets(follow_up.time[own], follow_up.dropped[own])
        scores += [risk_sets.score_of(term) for term in matrix[rows[own]].T]
    strong = [names[j] for j in np.flatnonzero(_are_strong(scores, follow_up.dropped)).tolist()]
    if not strong or data.follow_up.spells:
        return []
    advice = (
        f"{_BIASED} Model that with censored (--censored). For calendar time that cannot help, "
        "since late entrants never reach the horizon: shorten the horizon, or leave the term out."
    )
    text = f"Dropout depends on {listing(strong)}, {advice}"
    return [Note(text, f"Dropout depends on some of the confounders, {advice}")]


def on_treatment(data: CohortData, plan: Strategies) -> list[Note]:
    """On whether it has started."""
    rows = _tested(data.follow_up)
    follow_up, start = data.follow_up.take(rows), plan.start[rows]
    risk_sets = _RiskSets(follow_up.time, follow_up.dropped)
    waiting = np.minimum(risk_sets.reach, np.searchsorted(risk_sets.times, start))
    started = risk_sets.sums(risk_sets.reach) - risk_sets.sums(waiting)
    scores = risk_sets.score(np.isfinite(start[follow_up.dropped]).sum(), started, started)
    if not _are_strong(scores[None], follow_up.dropped)[0]:
        return []
    text = (
        f"Dropout depends on whether treatment has started, {_BIASED} Call censored (--censored) "
        "too, which then has that as a term."
    )
    return [Note(text, text)]
