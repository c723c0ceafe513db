"""Follow-up weights under a strategy of treatment, from a hazard model of when it starts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.designs import Strategies
from .._errors import DataError
from .._messages import listing
from .._results.about import Notes
from .._runtime.threads import kept_property
from ..kernels import following, weighing
from ..kernels.arrays import Floats, Ints
from ..kernels.following import Plan
from ..kernels.hazard import CHANGING
from ..kernels.weighing import Weighed
from .dropout import Leaving, Refits, bare_exposure, hazard_on
from .hazard import Hazard, HazardFit, sums_after
from .reweighted import Fitted, Weigher

#: In the order of `designs.STRATEGIES`.
_KINDS = (following.NOT_WITHIN, following.WITHIN)
#: A strategy is all but ruled out for a subject whose chance of following it is below this. As for
#: censoring, that is warned of from the second share of the subjects on.
_RULED_OUT, _RULED_OUT_SHARE = 0.01, 0.02
#: Of this many deaths, some would have come before a start that takes any time.
_TELLING_DEATHS = 50


@dataclass(frozen=True, eq=False)
class Starting:
    """When the whole cohort starts treatment. It is fitted to the data once, and kept."""

    hazard: Hazard
    weights: Floats

    @classmethod
    def of(cls, plan: Strategies, weights: Floats) -> "Starting":
        for kept in list(plan.fits):
            if np.array_equal(kept.weights, weights):
                return kept
        plan.check_followed()
        times, starts = plan.times, plan.starts
        stays = np.searchsorted(times, np.minimum(plan.start, plan.followed), side="right") - starts
        exposure = bare_exposure(np.arange(starts.size), stays.astype(np.int32))
        exposure, unused = exposure._replace(event=starts), [""] * CHANGING
        hazard = hazard_on(plan.matrix, exposure, times.size, unused, "strategies")
        plan.fits[:] = [starting := cls(hazard, weights)]
        return starting

    @kept_property
    def of_data(self) -> HazardFit:
        fit = self.hazard.fit(self.weights[None])
        if terms := self.hazard.runaways(fit, self.weights[None]):
            raise DataError(
                "The start of treatment is separated by {terms}: for some values nobody starts in "
                "time, or everybody does, and no weights can make up for that. Merge levels, or "
                "leave such subjects out.",
                terms=listing(terms),
            )
        return fit

    @kept_property
    def centred(self) -> Floats:
        return np.asarray(self.hazard.exposure.terms - self.hazard.exposure.centres)

    def risks(self, fit: HazardFit) -> Floats:
        return np.asarray(np.exp(self.centred @ fit.gamma[:, :-CHANGING, None])[:, :, 0])

    @kept_property
    def chances(self) -> Floats:
        """Each subject's chance of starting in time, if it is followed for that long."""
        return np.asarray(-np.expm1(-self.risks(self.of_data)[0] * self.of_data.jumps.sum()))

    def judge(self, notes: Notes) -> None:
        rare = np.minimum(self.chances, 1 - self.chances) < _RULED_OUT
        if (share := np.average(rare, weights=self.weights)) > _RULED_OUT_SHARE:
            problem = (
                "have almost no chance of following one of the strategies, so very few speak for "
                "them there. Leave them out of the study's population, or choose another within=."
            )
            notes.warn(
                f"{share:.0%} of the subjects {problem}", discreet=f"Some subjects {problem}"
            )


class _Parts(NamedTuple):
    leaving: object
    starting: HazardFit


@dataclass(frozen=True, eq=False)
class Choosing:
    """Both models, for some subjects under either strategy."""

    plan: Strategies
    starting: Starting
    leaving: Leaving

    @property
    def weights(self) -> Floats:
        return self.starting.weights

    @property
    def members(self) -> Ints | slice:
        rows = self.leaving.exposure.rows
        return slice(None) if rows.size == self.weights.size else rows

    @kept_property
    def last_bins(self) -> Ints:
        """For each time at which some start, the last bin before it."""
        return np.searchsorted(self.leaving.times.values, self.plan.edges)

    def _joined(self, left: Fitted, fit: HazardFit) -> Fitted:
        by_bin = left.following.by_bin.copy()
        begun = np.searchsorted(self.last_bins, np.arange(by_bin.shape[1]))
        by_bin[:, :, following.STARTING] = fit.cumulative[:, begun]
        by_bin[~fit.converged, :, following.SHARED] = np.nan
        risks = np.ascontiguousarray(self.starting.risks(fit)[:, self.members])
        both = left.following._replace(by_bin=by_bin, start_risk=risks)
        return Fitted(both, left.last, _Parts(left.parts, fit))

    @kept_property
    def of_data(self) -> Fitted:
        return self._joined(self.leaving.of_data, self.starting.of_data)

    def fit(self, weights: Floats, start: Fitted) -> Fitted:
        own = np.ascontiguousarray(weights[:, self.members])
        left = self.leaving.fit(own, self.leaving.of_data)
        return self._joined(left, self.starting.hazard.fit(weights, start.parts.starting))


class Planned(Weigher):
    """For some subjects under one strategy. Everyone bears on the model of starting."""

    def __init__(self, choosing: Choosing, refits: Refits, strategy: int) -> None:
        self._choosing, self._refits, self._strategy = choosing, refits, strategy
        self.weights, self.members = choosing.weights, choosing.members
        self.reach = choosing.starting.hazard.exposure.rows
        self.times, self.exposure = choosing.leaving.times, choosing.leaving.exposure
        begins = choosing.starting.hazard.exposure
        starts = begins.event[self.members]
        settled = 1 + choosing.last_bins[np.where(starts, begins.stays[self.members], -1)]
        self.plan = Plan(_KINDS[strategy], starts, settled.astype(np.int32))

    @classmethod
    def both(cls, choosing: Choosing) -> list["Planned"]:
        refits = Refits(choosing)
        return [cls(choosing, refits, strategy) for strategy in range(len(_KINDS))]

    def fitted(self, weights: Floats) -> Fitted:
        return self._refits(weights)

    def slopes(self, fitted: Fitted, weighed: Weighed, shares: Floats) -> Floats:
        starting, columns = self._choosing.starting, shares.shape[2]
        out = np.zeros((len(shares), self.reach.size, columns))
        out[:, self.members] = self._choosing.leaving.slopes(fitted.parts.leaving, weighed)
        later = sums_after(weighed.tables[:, :, weighing.ON_STARTING])
        on_terms = np.zeros((len(shares), starting.hazard.scales.size, columns))
        pulls = weighed.on_start_terms[:, :, None] * shares
        on_terms[:, :-CHANGING] = starting.centred[self.members].T @ pulls
        on_jumps = later[:, self._choosing.last_bins]
        starting.hazard.add_slopes(fitted.parts.starting, on_jumps, on_terms, out)
        return out

    def cut_at(self, edges: Floats) -> "Planned":
        own = self._choosing
        finer = Choosing(own.plan, own.starting, own.leaving.cut_at(edges))
        return self.both(finer)[self._strategy]

    def judge(self, name: str, weights: Floats, notes: Notes) -> None:
        self._choosing.starting.judge(notes)
        start, died = self._choosing.plan.start[self.members], self._choosing.leaving.follow_up.died
        if np.count_nonzero(died) >= _TELLING_DEATHS and np.isfinite(start[died]).all():
            notes.warn(
                f"In {name}, nobody dies untreated. If the cohort has only those who were treated "
                "at some time, they were chosen for surviving until then, and that immortal time "
                "biases both strategies. Keep those who never started too."
            )
        self._choosing.leaving.judge(name, weights / self.weights[self.members], notes)
