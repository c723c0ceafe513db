"""Fits a model of when subjects drop out or start treatment, and gives the fit's influences.

The first axis of each array runs over samples: the data, or some replicates. A sample's steps never
depend on the others, so neither do its bits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._runtime.threads import kept_property
from ..kernels import hazard as kernels
from ..kernels.arrays import Flags, Floats
from ..kernels.hazard import CHANGING, Events, Exposure, Leverage, Profile
from ..kernels.jit import launch

#: A fit takes about five steps. A coefficient that runs off takes one for each factor of e.
_MOST_STEPS = 80
#: In standard deviations of the terms: a step this short is the last, and none is longer than that.
_LAST_STEP, _LONGEST_STEP = 1e-7, 3.0
#: Jumps that were guessed to within this share leave the information all the digits that matter.
_GOOD_GUESS = 1e-5
#: With less information than this for each event, a mix of terms does not vary among those at risk.
#: A coefficient that runs off stops there too, while the sums over risk sets still have ten digits.
_NO_INFORMATION = 1e-7
#: Near the maximum, rounding alone can lower the log likelihood by this share.
_LIKELIHOOD_ROUNDING = 1e-9
#: A term is part of a mix if it has this share of it.
_PART = 1e-3
#: From this many subjects on, they are summed in blocks whose number never follows the threads'.
_SPLIT_FROM, _MOST_BLOCKS = 20_000, 8
#: The inner-loop steps of one episode, with its exponential.
EPISODE_WORK = 30


def blocks_for(subjects: int, table_rows: int) -> int:
    """Each block has a table, and those stay smaller than the subjects' own arrays."""
    return int(np.clip(subjects // table_rows, 2, _MOST_BLOCKS)) if subjects >= _SPLIT_FROM else 1


def running_sums(values: Floats) -> Floats:
    """Along the second axis, from 0."""
    out = np.zeros((len(values), values.shape[1] + 1, *values.shape[2:]))
    np.cumsum(values, axis=1, out=out[:, 1:])
    return out


def sums_after(values: Floats) -> Floats:
    """Along the second axis, of all later entries."""
    return running_sums(values[:, :0:-1])[:, ::-1]


class HazardFit(NamedTuple):
    gamma: Floats
    jumps: Floats  # λ
    diagonal: Floats  # as in `Profile`
    mean: Floats
    inverse: Floats  # of the information of γ, as far as that has one
    uninformed: Flags  # per term: whether it is part of a mix of which the data say nothing
    converged: Flags

    @property
    def cumulative(self) -> Floats:
        return running_sums(self.jumps)


@dataclass(frozen=True, eq=False)
class Hazard:
    exposure: Exposure
    times: int
    names: list[str]  # of all terms, and empty for a changing one that is not in use
    scales: Floats  # their standard deviations, or else 1

    @classmethod
    def of(cls, exposure: Exposure, times: int, names: list[str], spreads: Floats) -> "Hazard":
        scales = np.append(np.where(spreads > 0, spreads, 1.0), np.ones(CHANGING))
        return cls(exposure, times, names, scales)

    @property
    def work(self) -> int:
        """Of a pass over the subjects."""
        rows, first = self.exposure.rows, self.exposure.first_recent
        episodes_each = 1 + (self.exposure.recent.size // first.size if first.size else 0)
        return EPISODE_WORK * rows.size * episodes_each

    @kept_property
    def _events(self) -> Events:
        subjects = np.flatnonzero(self.exposure.event)
        stays = self.exposure.stays[subjects]
        subjects = subjects[np.argsort(stays.astype(np.min_scalar_type(self.times)), kind="stable")]
        first = np.append(0, np.cumsum(np.bincount(stays, minlength=self.times)))
        return Events(first, subjects, kernels.terms_at_events(self.exposure, subjects))

    def _profile(self, gamma: Floats, guess: Floats, weights: Floats) -> Profile:
        """`guess` is what the jumps are expected to be."""
        (samples, width), times = gamma.shape, self.times
        blocks, cumulative = blocks_for(weights.shape[1], times + 1), running_sums(guess)
        sums = np.zeros((samples, blocks, times + 1, kernels.FIRST_TERM + width))
        squares = np.zeros((samples, blocks, width, width))
        point, work = (gamma, cumulative, weights), samples * self.work
        launch(kernels.sum_staying, work, self.exposure, *point, sums, squares)
        jumps, diagonal = np.zeros((2, samples, times))
        mean, score = np.zeros((samples, times, width)), np.zeros(gamma.shape)
        out = Profile(np.zeros(samples), score, squares.sum(axis=1), jumps, diagonal, mean)
        launch(kernels.profile, work * (samples > 1), self._events, *point, sums.sum(axis=1), out)
        return out

    def _inverted(self, information: Floats, events: Floats) -> tuple[Floats, Flags]:
        units = np.outer(self.scales, self.scales)
        values, vectors = np.linalg.eigh(np.nan_to_num(information / units, posinf=0, neginf=0))
        known = (values > _NO_INFORMATION * events[:, None])[:, None, :]
        scaled = np.divide(vectors, values[:, None, :], np.zeros(vectors.shape), where=known)
        return scaled @ vectors.swapaxes(1, 2) / units, (~known * vectors**2).sum(axis=2) > _PART

    def _without_terms(self, weights: Floats) -> Floats:
        """The jumps of Kaplan–Meier's curve, for one sample."""
        stays, times = self.exposure.stays, self.times
        last_seen = np.bincount(stays, weights[0], times + 1).astype(float)
        staying = sums_after(last_seen[None])[:, :times]
        leaving = np.bincount(stays, weights[0] * self.exposure.event, times + 1)[None, :times]
        return np.log1p(np.divide(leaving, staying, np.zeros(staying.shape), where=staying > 0))

    def fit(self, weights: Floats, start: HazardFit | None = None) -> HazardFit:
        """By Newton's method on γ, with λ profiled out. Replicates `start` from the data's fit."""
        samples, width = len(weights), self.scales.size
        jumps = self._without_terms(weights) if start is None else start.jumps
        fit = HazardFit(
            np.zeros((samples, width)) if start is None else start.gamma.repeat(samples, axis=0),
            jumps.repeat(samples, axis=0),
            np.zeros((samples, self.times)),
            np.zeros((samples, self.times, width)),
            np.zeros((samples, width, width)),
            np.zeros((samples, width), bool),
            np.zeros(samples, bool),
        )
        events = weights.take(self._events.subject, axis=1).sum(axis=1)
        step, best = np.zeros((samples, width)), np.full(samples, -np.inf)
        for _ in range(_MOST_STEPS):
            going = np.flatnonzero(~fit.converged)
            if not going.size:
                break
            some = slice(None) if going.size == samples else going
            with np.errstate(all="ignore"):  # A step too far can overflow, and is then halved.
                gamma, guess = _moved(fit.gamma[some], fit.jumps[some], fit.mean[some], step[some])
                found = self._profile(gamma, guess, weights[some])
                least = best[some] - _LIKELIHOOD_ROUNDING * np.abs(best[some])
            better = (found.likelihood >= least) & np.isfinite(found.score).all(axis=1)
            step[going[~better]] /= 2
            moved, found = going[better], Profile(*(part[better] for part in found))
            fit.gamma[moved], fit.jumps[moved] = gamma[better], found.jumps
            fit.diagonal[moved], fit.mean[moved] = found.diagonal, found.mean
            inverse, fit.uninformed[moved] = self._inverted(found.information, events[moved])
            newton = (inverse @ found.score[:, :, None])[:, :, 0]
            length = np.abs(newton * self.scales).max(axis=1)
            step[moved] = newton / np.maximum(length / _LONGEST_STEP, 1)[:, None]
            fit.inverse[moved], best[moved] = inverse, found.likelihood
            # The information was summed at the guess, and a poor one can make any step look short.
            foreseen = np.isclose(guess[better], found.jumps, rtol=_GOOD_GUESS, atol=0).all(axis=1)
            fit.converged[moved] = (length < _LAST_STEP) & (foreseen | (not any(self.names)))
        gamma, jumps = _moved(fit.gamma, fit.jumps, fit.mean, step * fit.converged[:, None])
        return fit._replace(gamma=gamma, jumps=jumps)

    def add_slopes(self, fit: HazardFit, on_jumps: Floats, on_terms: Floats, out: Floats) -> None:
        """From some estimates' slopes in each λ and in γ, add those in each subject's weight.

        The last axis of all three runs over the estimates.
        """
        jumps, diagonal = fit.jumps[:, :, None], fit.diagonal[:, :, None]
        on_logarithms = jumps * on_jumps
        shift = fit.inverse @ (on_terms - fit.mean.swapaxes(1, 2) @ on_logarithms)
        at_time = np.divide(on_logarithms, diagonal, np.zeros(on_jumps.shape), where=diagonal > 0)
        at_time -= fit.mean @ shift
        leverage = Leverage(at_time, running_sums(jumps * at_time), shift)
        arguments = (self.exposure, fit.gamma, fit.cumulative, leverage, out)
        launch(kernels.add_scores, len(out) * self.work * out.shape[2], *arguments)

    def runaways(self, fit: HazardFit, weights: Floats) -> list[str]:
        """The terms that separate the events in the data: they vary, and their fit runs off."""
        if fit.converged[0] and not (fit.uninformed[0] & (fit.gamma[0] != 0)).any():
            return []
        flat = self._profile(np.zeros(fit.gamma.shape), self._without_terms(weights), weights)
        events = weights[:, self._events.subject].sum(axis=1)
        varies = ~self._inverted(flat.information, events)[1][0]
        sizes = np.abs(fit.gamma[0] * self.scales)
        blamed = fit.uninformed[0] & varies if fit.converged[0] else sizes == sizes.max()
        return [self.names[j] for j in np.flatnonzero(blamed)]


def _moved(gamma: Floats, jumps: Floats, mean: Floats, step: Floats) -> tuple[Floats, Floats]:
    """γ after a step, and the jumps that go with it to first order."""
    return gamma + step, jumps * np.exp(-(mean @ step[:, :, None])[:, :, 0])
