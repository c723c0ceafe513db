"""Follow-up weights from Kaplan–Meier for the end of the data, and a hazard model for dropout."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._data.data import CohortData
from .._data.designs import Dropout, Strategies
from .._data.follow_up import FollowUp, ragged_places
from .._errors import DataError
from .._formulas.matrix import Matrix
from .._messages import listing, own
from .._results.about import Notes
from .._runtime.threads import kept_property
from ..kernels import following, weighing
from ..kernels.arrays import Codes, Floats, Ints
from ..kernels.following import Following, Plan
from ..kernels.hazard import CHANGING, NEVER, Exposure, hazards_until
from ..kernels.lookup import Lookup, make_lookup, ranks
from ..kernels.records import HORIZON_TOLERANCE
from ..kernels.weighing import Weighed
from ..kernels.weights import add_by_unit
from .cox import are_wild
from .hazard import Hazard, HazardFit, running_sums, sums_after
from .kaplan_meier import distinct
from .reweighted import Fitted, Weigher

#: How follow-up ends, in the order within one time. A slot is 3 × bin, plus one of these.
_COMPLETE, _ENDED, _DROPPED = range(3)
#: Fits are kept for the next call until their groups hold this many times the cohort's subjects.
_KEPT_COHORTS = 3
#: The share of subjects with almost no chance of being followed is judged by about this many.
_JUDGED_SUBJECTS = 50_000
#: Where everyone drops out, the fit stops at twice this hazard or more.
_CERTAIN_HAZARD = 10
_NO_CODES = np.zeros(0, np.int32)
NO_PLAN = Plan(following.NO_STRATEGY, np.zeros(0, bool), _NO_CODES)


def bare_exposure(rows: Ints, stays: Codes) -> Exposure:
    """Without events or terms."""
    nothing, event = np.zeros(0), np.zeros(rows.size, bool)
    recent = (np.zeros(0, np.int64), nothing, _NO_CODES)
    return Exposure(rows, stays, event, _NO_CODES, np.zeros((0, 0)), nothing, *recent)


def hazard_on(
    matrix: Matrix, exposure: Exposure, times: int, changing: list[str], view: str
) -> Hazard:
    """Terms are centred at a subject's value, so that one which does not vary is exactly 0."""
    values, rows = matrix.values, exposure.rows
    if matrix.names and np.isnan(values[rows, 0]).any():
        raise DataError(
            "These weights bring back subjects who had none when {view} was called. Call weighted "
            "first.",
            view=own(view),
        )
    some = values[rows[:: max(rows.size // _JUDGED_SUBJECTS, 1)]]
    centres = np.quantile(some, 0.5, axis=0, method="lower")
    exposure = exposure._replace(terms=values, centres=centres)
    return Hazard.of(exposure, times, [*matrix.names, *changing], (some - centres).std(axis=0))


class _Parts(NamedTuple):
    sizes: Floats  # samples × bins × the ways to end
    dropout: HazardFit | None


@dataclass(frozen=True, eq=False)
class Leaving:
    """How some of a cohort's subjects leave. It is fitted to the data once, and kept."""

    model: Dropout | None  # Without one, Kaplan–Meier takes all censoring.
    plan: Strategies | None
    follow_up: FollowUp
    weights: Floats
    times: Lookup
    slot: Codes
    exposure: Exposure
    hazard: Hazard | None
    period: Ints  # as the column of `following`

    @classmethod
    def of(
        cls,
        model: Dropout | None,
        plan: Strategies | None,
        rows: Ints,
        follow_up: FollowUp,
        weights: Floats,
        edges: Floats,
    ) -> "Leaving":
        """Its bins end at each censoring, before each start of treatment, and at `edges`."""
        edges = np.append(edges, plan.edges if plan else [])
        times = make_lookup(np.union1d(distinct(follow_up.time[~follow_up.complete]), edges))
        bins, count = ranks(times, follow_up.time), times.values.size
        given, slot = (model, plan, follow_up, weights, times), 3 * bins + ~follow_up.complete
        exposure, period = bare_exposure(rows, bins), np.zeros(count + 1, np.int64)
        if model is None:
            return cls(*given, slot, exposure, None, period)
        exposure, names = exposure._replace(event=follow_up.dropped), [""] * CHANGING
        if recent := model.recent:
            earliest = recent.ends * (1 - HORIZON_TOLERANCE)
            names[:2] = ["recent_any", "recent_log"]
            period[1:] = np.searchsorted(earliest, times.values, side="right")
            ends = ranks(times, earliest)
            exposure = exposure._replace(
                first_recent=recent.first, recent=recent.logarithms, period_ends=ends
            )
        if plan:
            start, names[2] = plan.start[rows], "started"
            started = np.where(np.isfinite(start), ranks(times, start), np.int32(NEVER))
            exposure = exposure._replace(started=started)
        hazard = hazard_on(model.matrix, exposure, count, names, "censored")
        return cls(*given, slot + exposure.event, hazard.exposure, hazard, period)

    def cut_at(self, edges: Floats) -> "Leaving":
        subjects = (self.exposure.rows, self.follow_up, self.weights)
        return self.of(self.model, self.plan, *subjects, edges)

    @kept_property
    def of_data(self) -> Fitted:
        return self.fit(self.weights[None])

    def fit(self, weights: Floats, start: Fitted | None = None) -> Fitted:
        samples, bins = len(weights), self.period.size
        sizes = np.zeros((samples, bins, 3))
        add_by_unit(self.slot, weights, sizes.reshape(samples, -1))
        by_bin = np.zeros((samples, bins, following.BIN_COLUMNS))
        gamma, fit = np.zeros((samples, 0)), None
        by_bin[:, :, following.SHARED], by_bin[:, :, following.PERIOD] = 1.0, self.period
        staying, at_risk = _still_in_the_data(sizes)
        steps = np.divide(at_risk, staying, np.ones(staying.shape), where=staying > 0)
        np.cumprod(steps[:, :-1], axis=1, out=by_bin[:, 1:, following.SHARED])
        if self.hazard is not None:
            fit = self.hazard.fit(weights, start and start.parts.dropout)
            gamma, by_bin[:, :, following.DROPOUT] = fit.gamma, fit.cumulative
            by_bin[~fit.converged, :, following.SHARED] = np.nan
        last = None
        if start is not None:  # The data's own are settled beforehand, or refused.
            latest = bins - 1 - np.argmax(sizes.sum(axis=2)[:, ::-1] > 0, axis=1)
            if sizes[np.arange(samples), latest, _ENDED:].any():
                last = self.exposure.stays == latest[:, None]
        return Fitted(Following(by_bin, gamma, np.zeros((0, 0))), last, _Parts(sizes, fit))

    def slopes(self, parts: Any, weighed: Weighed) -> Floats:
        """To leave with the data raises the weights of all that follows; to stay lowers them."""
        later = sums_after(weighed.tables[:, :, weighing.KNOWN])
        staying, at_risk = (count[:, :, None] for count in _still_in_the_data(parts.sizes))
        raised = np.divide(later, at_risk, np.zeros(later.shape), where=staying > 0)
        lowered = raised * parts.sizes[:, :, _ENDED, None] / np.maximum(staying, 1)
        passed = running_sums(lowered)
        by_slot = np.stack([-passed[:, :-1], raised - passed[:, :-1], -passed[:, 1:]], axis=2)
        out = by_slot.reshape(len(later), -1, later.shape[2]).take(self.slot, axis=1)
        if self.hazard is not None and parts.dropout is not None:
            on_jumps = sums_after(weighed.tables[:, :, weighing.ON_DROPOUT])[:, :-1]
            self.hazard.add_slopes(parts.dropout, on_jumps, weighed.on_terms, out)
        return out

    @property
    def names(self) -> np.ndarray:
        """Of the terms that are in use."""
        assert self.hazard is not None
        return np.array([name for name in self.hazard.names if name], object)

    @property
    def _used(self) -> Ints:
        assert self.hazard is not None
        return np.flatnonzero([bool(name) for name in self.hazard.names])

    def coefficients(self, weights: Floats) -> Floats:
        """For each row of weights. NaN where the data do not determine one."""
        fit: HazardFit = Refits(self)(weights).parts.dropout
        return np.where(fit.uninformed | ~fit.converged[:, None], np.nan, fit.gamma)[:, self._used]

    def influences(self) -> Floats:
        """On those of the data: terms × subjects."""
        assert self.hazard is not None
        on_terms = np.eye(len(self.hazard.names))[None, :, self._used]
        out, on_jumps = (
            np.zeros((1, size, self._used.size)) for size in (self.slot.size, self.hazard.times)
        )
        self.hazard.add_slopes(self.of_data.parts.dropout, on_jumps, on_terms, out)
        return np.asarray(out[0].T * self.weights)

    @kept_property
    def separating(self) -> list[str]:
        if self.hazard is None:
            return []
        return self.hazard.runaways(self.of_data.parts.dropout, self.weights[None])

    def _usual_risks(self, gamma: Floats, some: Ints) -> Floats:
        """At each time, the mean factor by which some subjects' recent costs raise their risk."""
        exposure, (on_any, on_log, _) = self.exposure, gamma[-CHANGING:]
        if not exposure.first_recent.size:
            return np.ones(self.period.size - 1)
        first, places = ragged_places(exposure.first_recent, exposure.rows[some])
        period = 1 + np.arange(places.size) - np.repeat(first[:-1], np.diff(first))
        risks = np.nan_to_num(np.exp(on_any + on_log * exposure.recent[places]), nan=1.0)
        sums, counts = (np.bincount(period, own, self.period[-1] + 1) for own in (risks, None))
        return np.divide(sums, counts, np.ones(sums.size), where=counts > 0)[self.period[1:]]

    @kept_property
    def hazards_to_horizon(self) -> Floats:
        """Some subjects' cumulative hazards of dropout, had they all lived so long."""
        fit: HazardFit = self.of_data.parts.dropout
        some = np.arange(0, self.slot.size, max(self.slot.size // _JUDGED_SUBJECTS, 1))
        [usual] = running_sums(fit.jumps * self._usual_risks(fit.gamma[0], some))
        return hazards_until(self.exposure, fit.gamma[0], fit.cumulative[0], usual, some)

    def judge(self, name: str, weights: Floats, notes: Notes) -> None:
        """`weights` are the follow-up weights of the complete, and 0 for the rest."""
        if self.hazard is None:
            return
        converged = self.of_data.parts.dropout.converged[0]
        wild = not converged or are_wild(weights, self.hazards_to_horizon)
        if self.separating and (not converged or self.hazards_to_horizon.max() > _CERTAIN_HAZARD):
            raise DataError(
                "In {name}, the dropouts are separated by {terms}: for some values, everyone drops "
                "out, and no weights can make up for that. Merge levels, or leave such subjects "
                "out. If they leave because the data end, say so with dropped= (--dropped).",
                name=name,
                terms=listing(self.separating),
            )
        if self.separating:
            advice = (
                "Their weights stand, but the coefficient does not. Merge levels if you need it."
            )
            notes.warn(
                f"In {name}, nobody drops out at some values of {listing(self.separating)}. "
                f"{advice}",
                discreet=f"At some values of the terms, nobody drops out. {advice}",
            )
        if wild:
            cause = (
                f"In {name}, the model of dropout gives some subjects almost no chance of staying"
            )
            advice = (
                "Very few complete cases speak for them, so estimates may be biased and intervals "
                "too short. Shorten the horizon, or leave such subjects out of the study's "
                "population. If they leave because the data end, say so with dropped= (--dropped)."
            )
            notes.warn(
                f"{cause}; the largest weight is {weights.max():.1f}. {advice}",
                discreet=f"{cause}. {advice}",
            )


def _still_in_the_data(sizes: Floats) -> tuple[Floats, Floats]:
    """At each time, the weight that passes the end of the data, and that is at risk of it."""
    staying = sums_after(sizes.sum(axis=2)) + sizes[:, :, _DROPPED]
    return staying, staying + sizes[:, :, _ENDED]


def kept_leaving(data: CohortData, rows: Ints, weights: Floats) -> Leaving:
    """That of an earlier call on the same subjects and weights, if there was one."""
    model, plan = data.dropout, data.strategies
    fits = model.fits if model else []
    for kept in list(fits):
        same_subjects = kept.plan is plan and np.array_equal(kept.exposure.rows, rows)
        if same_subjects and np.array_equal(kept.weights, weights):
            return kept
    if sum(kept.slot.size for kept in fits) >= _KEPT_COHORTS * data.size:
        fits.clear()
    follow_up = model.follow_up if model else data.follow_up
    follow_up = follow_up if rows.size == data.size else follow_up.take(rows)
    fits.append(leaving := Leaving.of(model, plan, rows, follow_up, weights, np.zeros(0)))
    return leaving


class _Fitting(Protocol):
    @property
    def weights(self) -> Floats: ...

    @property
    def of_data(self) -> Any: ...

    def fit(self, weights: Floats, start: Fitted) -> Fitted: ...


class Refits:
    """Fits a model to the data or to replicates. Costs and effects then ask for the same again."""

    def __init__(self, model: _Fitting) -> None:
        self._model = model
        self._last: tuple[Floats, Fitted] | None = None

    def __call__(self, weights: Floats) -> Fitted:
        if np.may_share_memory(weights, self._model.weights):
            return self._model.of_data
        last = self._last
        if last is None or not np.array_equal(last[0], weights):
            last = self._last = weights.copy(), self._model.fit(weights, self._model.of_data)
        return last[1]


class Modelled(Weigher):
    """For a cohort with a model of dropout."""

    def __init__(self, leaving: Leaving) -> None:
        self.leaving, self._refits = leaving, Refits(leaving)
        self.reach, self.members, self.weights = leaving.exposure.rows, slice(None), leaving.weights
        self.times, self.exposure, self.plan = leaving.times, leaving.exposure, NO_PLAN

    def fitted(self, weights: Floats) -> Fitted:
        return self._refits(weights)

    def slopes(self, fitted: Fitted, weighed: Weighed, shares: Floats) -> Floats:
        return self.leaving.slopes(fitted.parts, weighed)

    def cut_at(self, edges: Floats) -> "Modelled":
        return Modelled(self.leaving.cut_at(edges))

    def judge(self, name: str, weights: Floats, notes: Notes) -> None:
        self.leaving.judge(name, weights / self.weights, notes)
