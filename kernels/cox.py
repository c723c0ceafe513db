"""The stratified model for censoring (Lin 2000, equation 9): Cox's, or Kaplan–Meier without
covariates. Deaths leave before tied censorings, and tied censorings follow Breslow."""

from typing import NamedTuple

import numpy as np

from .arrays import Codes, Flags, Floats, Ints, Weights
from .censoring import Sample, fit_censoring, tally
from .cholesky import add_outer, solve_packed
from .jit import kernel

#: Newton's method needs only a few steps near a maximum. The rest are room for halved steps, and a
#: fit that uses them all is given up, as when a coefficient runs off to infinity.
_MAX_STEPS = 40
#: A step this short, summed over the coefficients, is the last: the error that a Newton step
#: leaves is of the order of its square, which is below rounding.
_CONVERGED_STEP = 1e-9
#: Near the maximum, rounding alone can lower the log likelihood. A relative fall this small is no
#: reason to halve the step.
_LIKELIHOOD_ROUNDING = 1e-10


class Strata(NamedTuple):
    """The strata's bins lie end to end, and a subject's slot counts along all of them.

    A subject has one episode, or one for each spell in which its covariates stay the same.
    """

    members: Ints  # the subjects, by stratum
    first_member: Ints
    first_bin: Ints
    first_episode: Ints  # per subject
    episode_end: Codes  # the first censoring time that the episode does not cover
    covariates: Floats  # per episode; no columns for Kaplan–Meier


class CoxFit(NamedTuple):
    """Per bin unless said otherwise. Cumulative arrays stop short of its censoring time."""

    complete: Flags  # per slot
    censored: Floats
    inverse: Floats  # 1/K by Kaplan–Meier
    risk: Floats  # per episode, exp(γ'W)
    at_risk: Floats  # S⁽⁰⁾
    mean: Floats  # S⁽¹⁾/S⁽⁰⁾
    hazard: Floats  # cumulative
    drift: Floats  # cumulative, of mean × hazard
    gamma: Floats  # NaN if the fit failed
    information: Floats  # packed
    given: Floats  # subjects × intervals, where the follow-up weights come from elsewhere; or empty


@kernel
def _evaluate(
    sample: Sample, strata: Strata, weights: Weights, model: CoxFit, score: Floats
) -> float:
    """Bring the model up to date with its γ. Returns the log partial likelihood."""
    covariates, width = strata.covariates, model.gamma.size
    at_risk, mean, likelihood = model.at_risk, model.mean, 0.0
    at_risk[:], mean[:], score[:], model.information[:] = 0.0, 0.0, 0.0, 0.0
    for s in range(strata.first_bin.size - 1):
        first = strata.first_bin[s]
        for i in strata.members[strata.first_member[s] : strata.first_member[s + 1]]:
            begin, linear = first, 0.0
            for e in range(strata.first_episode[i], strata.first_episode[i + 1]):
                end, linear = strata.episode_end[e], 0.0
                for a in range(width):
                    linear += model.gamma[a] * covariates[e, a]
                model.risk[e] = np.exp(linear)
                for b, risk in ((end, model.risk[e]), (np.int32(begin), -model.risk[e])):
                    if b > first:
                        at_risk[b - 1] += weights[i] * risk
                        for a in range(width):
                            mean[b - 1, a] += weights[i] * risk * covariates[e, a]
                begin = end
            if not model.complete[sample.slot[i]]:
                likelihood += weights[i] * linear
                for a in range(width):
                    score[a] += weights[i] * covariates[strata.first_episode[i + 1] - 1, a]
        for b in range(strata.first_bin[s + 1] - 2, first - 1, -1):
            at_risk[b] += at_risk[b + 1]
            for a in range(width):
                mean[b, a] += mean[b + 1, a]
    for b in range(at_risk.size):
        censored = model.censored[b]
        jump = censored / at_risk[b] if censored > 0 else 0.0
        model.hazard[b + 1] = model.hazard[b] + jump
        for a in range(width):
            mean[b, a] = mean[b, a] / at_risk[b] if censored > 0 else 0.0
            model.drift[b + 1, a] = model.drift[b, a] + jump * mean[b, a]
            score[a] -= censored * mean[b, a]
        if censored > 0:
            likelihood -= censored * np.log(at_risk[b])
            add_outer(model.information, mean[b], -censored)
    for s in range(strata.first_bin.size - 1):
        for i in strata.members[strata.first_member[s] : strata.first_member[s + 1]]:
            begin = strata.first_bin[s]
            for e in range(strata.first_episode[i], strata.first_episode[i + 1]):
                exposure = model.hazard[strata.episode_end[e]] - model.hazard[begin]
                add_outer(model.information, covariates[e], weights[i] * model.risk[e] * exposure)
                begin = strata.episode_end[e]
    return likelihood


@kernel
def fit_model(sample: Sample, strata: Strata, weights: Weights, given: Floats) -> CoxFit:
    """Newton's method from γ = 0, halving any step that lowers the likelihood."""
    bins, width = strata.first_bin[-1], strata.covariates.shape[1]
    model = CoxFit(
        np.zeros(2 * bins, np.bool_),
        np.zeros(bins),
        np.zeros(bins),
        np.zeros(strata.episode_end.size),
        np.zeros(bins),
        np.zeros((bins, width)),
        np.zeros(bins + 1),
        np.zeros((bins + 1, width)),
        np.zeros(width),
        np.zeros(width * (width + 1) // 2),
        given,
    )
    sizes, events = tally(sample, weights), 0.0
    for s in range(strata.first_bin.size - 1):
        first, end = strata.first_bin[s], strata.first_bin[s + 1]
        fit = fit_censoring(sample, weights, sizes[2 * first : 2 * end])
        for b in range(end - first):
            model.censored[first + b], model.inverse[first + b] = fit.censored[b], fit.inverse[b]
            model.complete[2 * (first + b)] = True
            model.complete[2 * (first + b) + 1] = 2 * b + 1 == fit.tail
            model.at_risk[first + b] = fit.beyond[b] + sizes[2 * (first + b) + 1]
            events += fit.censored[b]
    if width == 0:  # The tallies have given all that a pass over the subjects would.
        model.risk[:] = 1.0
        for b in range(bins):
            jump = model.censored[b] / model.at_risk[b] if model.censored[b] > 0 else 0.0
            model.hazard[b + 1] = model.hazard[b] + jump
        return model
    score, step = np.zeros(width), np.zeros(width)
    best, length = -np.inf, np.inf
    for _ in range(_MAX_STEPS):
        likelihood = _evaluate(sample, strata, weights, model, score)
        if events == 0 or length < _CONVERGED_STEP:
            return model
        if likelihood >= best - _LIKELIHOOD_ROUNDING * abs(best) and likelihood < np.inf:
            if not solve_packed(model.information.copy(), score):
                break
            best, length = likelihood, 0.0
            for a in range(width):
                step[a] = score[a]
                model.gamma[a] += step[a]
                length += abs(step[a])
        else:
            for a in range(width):
                step[a] /= 2
                model.gamma[a] -= step[a]
    model.gamma[:] = np.nan
    return model
