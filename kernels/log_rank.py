"""The log-rank score test of censoring on each term of a regression, within strata."""

import numpy as np

from .arrays import Floats
from .censoring import Sample
from .cox import CoxFit, Strata
from .jit import inline, kernel
from .prefetch import prefetch

#: Among continuous times, a subject's row of the sums is asked for this many subjects early.
_SUBJECTS_AHEAD = 16


@inline
def _join(sums: Floats, b: int, risk: float, row: Floats, origin: Floats) -> None:
    """Add a subject's terms and their squares to the risk sets of bin `b` and all earlier ones."""
    for a in range(row.size):
        value = row[a] - origin[a]
        sums[b, a, 0] += risk * value
        sums[b, a, 1] += risk * value * value


@kernel
def log_rank(
    sample: Sample, strata: Strata, model: CoxFit, columns: Floats
) -> tuple[Floats, Floats]:
    """Each term's score and its variance, beyond what the model of censoring explains.

    Under Kaplan–Meier the variance is the hypergeometric one. Under Cox it is Breslow's, and takes
    the model's coefficients as known, which makes the test a little conservative.
    """
    matrix, terms = columns.T, columns.shape[0]
    score, variance = np.zeros(terms), np.zeros(terms)
    sums = np.zeros((model.censored.size + 1, terms, 2))
    for s in range(strata.first_bin.size - 1):
        first, last = strata.first_bin[s], strata.first_bin[s + 1] - 1
        members = strata.members[strata.first_member[s] : strata.first_member[s + 1]]
        origin = matrix[members[0]]  # So that a term that is constant here is exactly 0.
        for place in range(members.size):
            prefetch(
                sums, sample.slot[members[min(place + _SUBJECTS_AHEAD, members.size - 1)]] >> 1
            )
            i, begin = members[place], first
            for e in range(strata.first_episode[i], strata.first_episode[i + 1]):
                end = strata.episode_end[e]
                if end > first:
                    _join(sums, end - 1, model.risk[e], matrix[i], origin)
                if begin > first:
                    _join(sums, begin - 1, -model.risk[e], matrix[i], origin)
                begin = end
            if not model.complete[sample.slot[i]]:
                for a in range(terms):
                    score[a] += matrix[i, a] - origin[a]
        for b in range(last - 1, first - 1, -1):
            censored, at_risk = model.censored[b], model.at_risk[b]
            ties = 1.0
            if model.gamma.size == 0 and censored > 1:
                ties = (at_risk - censored) / (at_risk - 1)
            for a in range(terms):
                sums[b, a, 0] += sums[b + 1, a, 0]
                sums[b, a, 1] += sums[b + 1, a, 1]
                if censored > 0:
                    mean = sums[b, a, 0] / at_risk
                    score[a] -= censored * mean
                    variance[a] += censored * ties * (sums[b, a, 1] / at_risk - mean * mean)
    return score, variance
