"""Follow-up weights under late entry and gaps: survival over the share that is observed."""

from typing import NamedTuple

import numpy as np

from .._data.follow_up import FollowUp
from .._errors import DataError
from .._results.about import Notes
from .._runtime.threads import kept_property
from ..kernels import following, weighing
from ..kernels.arrays import Floats, Ints
from ..kernels.following import Following
from ..kernels.lookup import make_lookup, ranks
from ..kernels.weighing import Weighed
from ..kernels.weights import add_by_unit
from .dropout import NO_PLAN, Refits, bare_exposure
from .hazard import running_sums, sums_after
from .kaplan_meier import distinct
from .reweighted import Fitted, Weigher

#: With fewer subjects than this at some time, one death moves every later estimate by a tenth.
_FEW_OBSERVED = 10


class Observed(NamedTuple):
    """Samples × bins."""

    at_risk: Floats  # the weight that is observed and alive
    deaths: Floats
    survival: Floats  # at the bin's end


class Entering:
    """When one group's subjects are observed. Nobody enters or leaves within a bin."""

    def __init__(self, follow_up: FollowUp, weights: Floats, edges: Floats) -> None:
        assert follow_up.spells is not None
        self.follow_up, self.weights, spells = follow_up, weights, follow_up.spells
        late = spells.start > 0
        moments = distinct(np.append(spells.start[late], spells.stop))
        self.times = make_lookup(np.union1d(moments, edges))
        self.bins = self.times.values.size + 1
        self._enters = (ranks(self.times, spells.start) + 1) * late
        self._leaves = ranks(self.times, spells.stop) + 1
        self.last_bin = self._leaves[spells.first[1:] - 1] - 1
        #: Each spell's subject, unless each has one.
        self._whose = spells.subject if spells.stop.size > weights.size else slice(None)

    def observed(self, weights: Floats) -> Observed:
        entering, leaving, deaths = np.zeros((3, len(weights), self.bins))
        of_spells = np.ascontiguousarray(weights[:, self._whose])
        add_by_unit(self._enters, of_spells, entering)
        add_by_unit(self._leaves, of_spells, leaving)
        add_by_unit(self.last_bin, weights * self.follow_up.died, deaths)
        at_risk = np.cumsum(entering - leaving, axis=1)
        surviving = np.divide(at_risk - deaths, at_risk, np.ones(deaths.shape), where=deaths > 0)
        return Observed(at_risk, deaths, np.cumprod(surviving, axis=1, dtype=float))

    @kept_property
    def people(self) -> Observed:
        """Whatever their weights."""
        return self.observed(np.ones((1, self.weights.size)))

    def fit(self, weights: Floats, start: Fitted | None = None) -> Fitted:
        seen = self.observed(weights)
        alive = np.column_stack([np.ones(len(weights)), seen.survival[:, :-1]])
        by_bin = np.zeros((len(weights), self.bins, following.BIN_COLUMNS))
        alive *= weights.sum(axis=1, keepdims=True)
        np.divide(alive, seen.at_risk, by_bin[:, :, following.SHARED], where=seen.at_risk > 0)
        return Fitted(Following(by_bin, np.zeros((len(weights), 0)), np.zeros((0, 0))), None, seen)

    @kept_property
    def of_data(self) -> Fitted:
        return self.fit(self.weights[None])

    def slopes(self, seen: Observed, known: Floats, later: Floats) -> Floats:
        """Of sums whose terms are `known` in each bin, or are `later` and rest on surviving it."""
        at_risk, deaths = seen.at_risk[:, :, None], seen.deaths[:, :, None]
        dying = np.divide(later, at_risk - deaths, np.zeros(later.shape), where=at_risk > deaths)
        staying = np.divide(
            dying * deaths - known, at_risk, np.zeros(later.shape), where=at_risk > 0
        )
        so_far = running_sums(staying)
        out = so_far.take(self._leaves, axis=1) - so_far.take(self._enters, axis=1)
        if not isinstance(self._whose, slice):
            assert self.follow_up.spells is not None
            out = np.add.reduceat(out, self.follow_up.spells.first[:-1], axis=1)
        return np.asarray(out - dying.take(self.last_bin, axis=1) * self.follow_up.died[:, None])

    def survival_influences(self, bins: Ints) -> Floats:
        """For the data, on survival at the end of some bins: bins × subjects."""
        seen = self.of_data.parts
        later = seen.survival[0, bins] * (np.arange(self.bins)[:, None] <= bins)
        return np.asarray(self.slopes(seen, np.zeros(1), later[None])[0].T * self.weights)


class LateEntry(Weigher):
    def __init__(self, rows: Ints, entering: Entering) -> None:
        self.entering, self._refits = entering, Refits(entering)
        self.reach, self.members, self.weights = rows, slice(None), entering.weights
        self.times, self.plan = entering.times, NO_PLAN
        self.exposure = bare_exposure(rows, entering.last_bin)

    def fitted(self, weights: Floats) -> Fitted:
        return self._refits(weights)

    def slopes(self, fitted: Fitted, weighed: Weighed, shares: Floats) -> Floats:
        known = weighed.tables[:, :, weighing.KNOWN]
        out = self.entering.slopes(fitted.parts, known, sums_after(known))
        return np.asarray(out + running_sums(known)[:, -1:] / shares.sum(axis=1, keepdims=True))

    def cut_at(self, edges: Floats) -> "LateEntry":
        return LateEntry(self.reach, Entering(self.entering.follow_up, self.weights, edges))

    def judge(self, name: str, weights: Floats, notes: Notes) -> None:
        """Few are rightly left where most have died. Any other thin stretch misleads."""
        times, people = self.times.values, self.entering.people
        count = people.at_risk[0, : self.entering.last_bin.max() + 1]
        begins = np.append(0.0, times)
        if not count.all():
            empty = count.argmin()
            raise DataError(
                "Nobody in {name} is observed from time {begin:.10g} to {end:.10g}, so costs and "
                "survival then are unknown. Merge groups, or count time from a later date.",
                name=name,
                begin=begins[empty],
                end=times[empty],
            )
        mostly_alive = np.append(1.0, people.survival[0])[: count.size] > 1 / _FEW_OBSERVED
        if (thin := (count < _FEW_OBSERVED) & mostly_alive).any():
            fewest = np.flatnonzero(thin)[count[thin].argmin()]
            advice = (
                "One death or one large cost then moves the whole estimate. Merge groups, or leave "
                "that time out by a later entry or a shorter horizon."
            )
            notes.warn(
                f"In {name}, only {count[fewest]:.0f} are observed at time {times[fewest]:.10g}. "
                f"{advice}",
                discreet=f"In {name}, very few are observed at some times. {advice}",
            )
