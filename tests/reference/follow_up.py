"""Follow-up weights a_i(s) as they are defined, and the estimators that are made of them.

`w` is as in `weighted`. The hazard models have a row for each subject and time at risk.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from . import log_link
from .data import Data
from .over_time import mean_discount, payments
from .weighted import costs_by, newton, product_limit


def remembered(function):
    """Of arrays. Each estimator asks for the same fits again."""
    found = {}

    def lookup(*arrays):
        key = tuple((one.shape, hash(one.tobytes())) for one in arrays)
        if key not in found:
            found[key] = function(*arrays)
        return found[key]

    return lookup


@remembered
def hazard_model(terms, at_risk, event, w):
    """λ and γ. `terms` is subjects × times × terms; the other two are subjects × times."""
    subject, time = np.nonzero(at_risk)
    x = np.column_stack([np.eye(event.shape[1])[time], terms[subject, time]])
    y, own = event[subject, time], w[..., subject]

    def score_and_information(theta):
        h = np.exp(theta @ x.T)
        slope = h * np.exp(-h) / -np.expm1(-h)
        bend = np.where(y, slope * (slope + h - 1), h)
        score = (own * np.where(y, slope, -h)) @ x
        return score, (x.T * (own * bend)[..., None, :]) @ x

    start = np.append(np.log(event.sum(axis=0) / at_risk.sum(axis=0)), np.zeros(terms.shape[2]))
    theta = newton(score_and_information, start + np.zeros((*w.shape[:-1], 1)))
    return np.exp(theta[..., : event.shape[1]]), theta[..., event.shape[1] :]


@dataclass(frozen=True, eq=False)
class Design:
    """What is None is not modelled. `members` is the group within which censoring is fitted."""

    data: Data
    members: np.ndarray
    dropout_terms: np.ndarray | None = None
    recent: float | None = None
    dropped: np.ndarray | None = None
    start: np.ndarray | None = None
    grace: float = 0.0
    start_terms: np.ndarray | None = None
    strategy: str | None = None
    rate: float = 0.0

    @property
    def left(self):
        if self.dropout_terms is None:
            return np.zeros(self.data.n, bool)
        return ~self.data.complete & (True if self.dropped is None else self.dropped)

    def _recent_terms(self, u):
        ends = np.arange(self.recent, self.data.horizon, self.recent)
        subject, time, amount = payments(self.data, ends, self.rate)
        ended = np.searchsorted(ends, u, side="right")
        cost = np.bincount(
            subject, amount * (np.searchsorted(ends, time) == ended - 1), self.data.n
        )
        return [cost > 1e-6, np.log(np.where(cost > 1e-6, cost, 1))]

    @functools.cached_property
    def dropout_rows(self):
        """The times, the terms, who is at risk, and who drops out."""
        time = self.data.time[:, None]
        times = np.unique(self.data.time[self.left & self.members])
        terms = []
        for u in times:
            changing = self._recent_terms(u) if self.recent else []
            changing += [] if self.start is None else [self.start <= u]
            terms.append(np.column_stack([self.dropout_terms, *changing]))
        event = (time == times) & (self.left & self.members)[:, None]
        return times, np.stack(terms, axis=1), (time > times) & self.members[:, None] | event, event

    def _over_dropout(self, subject, s, w):
        if not (self.left & self.members).any():
            return 1
        times, terms, *rows = self.dropout_rows
        jumps, gamma = hazard_model(terms, *rows, w)
        hazards = jumps[..., None, :] * np.exp(np.einsum("iua,...a->...iu", terms, gamma))
        return np.exp((hazards[..., subject, :] * (times < s[:, None])).sum(axis=-1))

    def _for_strategy(self, subject, s, w):
        if self.strategy is None:
            return 1
        start, starts = self.start[:, None], self.start <= self.grace
        times = np.unique(self.start[starts])
        at_risk = (self.data.time[:, None] >= times) & (start >= times)
        terms = np.repeat(self.start_terms[:, None], times.size, axis=1)
        jumps, gamma = hazard_model(terms, at_risk, start == times, w)
        risk = np.exp(gamma @ self.start_terms.T)[..., subject]
        so_far = -np.expm1(-risk * (jumps @ (times[:, None] <= s)))
        ever = -np.expm1(-risk * jumps.sum(axis=-1, keepdims=True))
        started = self.start[subject] <= np.minimum(s, self.grace)
        if self.strategy == "not within":
            return np.where(started, 0, 1 / (1 - so_far))
        return np.where(started, 1 / ever, (1 - so_far / ever) / (1 - so_far))

    def weights(self, subject, s, w):
        """w_i a_i(s), and 0 outside the group."""
        time, complete, members = self.data.time, self.data.complete, self.members

        def exposed(u):
            return members & ((time > u) | (time == u) & ~complete)

        g = product_limit(time, ~complete & ~self.left & members, exposed, w, s, before=True)
        modelled = self._over_dropout(subject, s, w) * self._for_strategy(subject, s, w)
        return w[..., subject] * members[subject] * modelled / g

    def size(self, w):
        return (w * self.members).sum(axis=-1, keepdims=True)

    @property
    def cuts(self):
        starts = [] if self.start is None else self.start[np.isfinite(self.start)]
        return np.unique([0, *self.data.time, *starts])

    def cumulative(self, times, w):
        subject, time, amount = payments(self.data, [*times, *self.cuts], self.rate)
        paid = self.weights(subject, time, w) * amount
        return paid @ (time[:, None] <= np.asarray(times)) / self.size(w)

    def final(self, w):
        return self.weights(np.arange(self.data.n), self.data.time, w) * self.data.complete

    def bt(self, w):
        return self.final(w) @ self.data.total[:, None] / self.size(w)

    def of_complete(self, values, w):
        final = self.final(w)
        return final @ values / final.sum(axis=-1, keepdims=True)

    def ef(self, costs, w):
        """The weight is the same from just after one of these moments up to the next."""
        data, shares = self.data, []
        moments = np.union1d(self.cuts, np.maximum(self.cuts - 1e-9, 0))
        for x in costs:
            passing = np.flatnonzero(data.total > x)
            when = [next(t for t in moments if data.netted(i, t) > x) for i in passing]
            shares.append(self.weights(passing, np.array(when), w).sum(axis=-1))
        return np.stack(shares, axis=-1) / self.size(w)

    def phases(self, initial, terminal, w):
        data, cuts = self.data, [initial, *(self.cuts - terminal)]
        died = data.event & (data.raw_time <= data.horizon)

        def sums(subject, time, amount):
            outlived = time + terminal <= data.time[subject]
            early = time <= initial
            phases = [outlived & early, outlived & ~early, ~outlived & died[subject]]
            known = np.where(outlived, time + terminal, data.time[subject])
            return (self.weights(subject, known, w) * amount) @ np.transpose(phases)

        moments = [
            (i, (a + b) / 2, (b - a) * mean_discount(self.rate, a, b))
            for i, end in enumerate(data.time)
            for a, b in itertools.pairwise(np.unique([0, end, *(c for c in cuts if 0 < c < end)]))
        ]
        subject, time, length = np.transpose(moments)
        return sums(*payments(data, cuts, self.rate)) / sums(subject.astype(int), time, length)

    def intervals(self, ends, w):
        """Each interval's costs, and their weights: intervals × subjects."""
        data, everyone = self.data, np.arange(self.data.n)
        costs = np.diff([np.zeros(data.n), *(costs_by(data, end) for end in ends)], axis=0)
        weights = [
            self.weights(everyone, np.minimum(data.time, end), w)
            * (data.complete | (data.time >= end))
            for end in ends
        ]
        return costs, np.stack(weights, axis=-2)


def regression(designs, matrices, ends, link, w):
    """Each design has a matrix with a row for each subject, whose first column is 1."""
    costs, weights = zip(*(design.intervals(ends, w) for design in designs), strict=True)
    y, v, z = np.hstack(costs), np.concatenate(weights, axis=-1), np.vstack(matrices)
    if link == "log":
        levels, beta = log_link.solve(y, z[:, 1:], v, "poisson")
        return np.concatenate([np.log(levels.sum(axis=-1, keepdims=True)), beta], axis=-1)
    products = (z.T * v[..., None, :]) @ z
    return np.linalg.solve(products, ((v * y) @ z)[..., None])[..., 0].sum(axis=-2)


@dataclass(frozen=True, eq=False)
class Observed:
    """A group whose subjects are seen after each start, or from 0, up to each stop."""

    data: Data
    members: np.ndarray
    spells: list  # for each subject, pairs
    rate: float = 0.0

    def sees(self, i, t):
        within = any((start < t or start == 0) and t <= stop for start, stop in self.spells[i])
        return within and t <= self.data.time[i] and bool(self.members[i])

    def at_risk(self, t):
        return np.array([self.sees(i, t) for i in range(self.data.n)])

    def survival(self, at, w, before=False):
        data = self.data
        died = data.event & (data.raw_time <= data.horizon)
        died = died & [self.sees(i, t) for i, t in enumerate(data.time)]
        return product_limit(data.time, died, self.at_risk, w, np.asarray(at), before)

    def cuts(self, times):
        return np.unique([*times, *self.data.time, *np.concatenate(self.spells).ravel()])

    def payments(self, times):
        subject, time, amount = payments(self.data, self.cuts(times), self.rate)
        seen = np.array(list(map(self.sees, subject, time)))
        return subject[seen], time[seen], amount[seen]

    def moments(self, times):
        cuts = self.cuts([0, *times])
        found = [
            (i, (a + b) / 2, (b - a) * mean_discount(self.rate, a, b))
            for a, b in itertools.pairwise(cuts)
            for i in np.flatnonzero(self.at_risk((a + b) / 2))
        ]
        subject, time, length = np.transpose(found)
        return subject.astype(int), time, length

    def cumulative(self, times, w, of_time=False):
        subject, time, amount = self.moments(times) if of_time else self.payments(times)
        observed = w @ np.transpose([self.at_risk(t) for t in time])
        paid = w[..., subject] * amount * self.survival(time, w, before=True) / observed
        return paid @ (time[:, None] <= np.asarray(times))

    def rates(self, times, w):
        cost, time = (
            (w[..., subject] * amount) @ (np.searchsorted(times, at)[:, None] == range(len(times)))
            for subject, at, amount in (self.payments(times), self.moments(times))
        )
        return cost / time
