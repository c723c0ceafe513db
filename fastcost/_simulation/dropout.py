"""When a simulated registry's subjects leave, by the model that `Cohort.censored` fits."""

import itertools

import numpy as np

from .._data.settings import DAYS
from .simulation import Columns

#: The days on which the first twenty periods of three months end, and the first four years.
_PERIOD_ENDS = np.round(3 * DAYS["month"] * np.arange(1, 21))
_ANNIVERSARIES = np.round(DAYS["year"] * np.arange(1, 5))
#: At a relative hazard of 1: on each day, and on each anniversary. Three in ten then leave.
_DAILY_HAZARD, _LUMP = 3.6e-4, 0.07
#: The log hazard ratio in each group, for a factor of e in recent cost above a usual small one.
_PER_LOG_COST, _USUAL_LOG_COST = np.array([0.15, 0.35]), 6.0
#: A period without any cost counts as one with this logarithm.
_NO_COST = 2.0
#: The same for each year of age above the middle one.
_PER_YEAR_OF_AGE, _MIDDLE_AGE = 0.02, 70


def _cost_by(records: Columns, day: float, pad: float, subjects: int) -> np.ndarray:
    start, stop = records["start"], records.get("stop", records["start"])
    share = np.ones(start.size)
    np.divide(day - start + pad, stop - start + pad, share, where=(start <= day) & (day < stop))
    return np.bincount(records["id"] - 1, records["cost"] * share * (start <= day), subjects)


def dropout_times(
    records: Columns,
    group: np.ndarray,
    columns: Columns,
    continuous: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """From all the claims of a life. Infinite for whoever stays."""
    n, pad = group.size, 0.0 if continuous else 1.0
    of_age = _PER_YEAR_OF_AGE * (columns.get("age", _MIDDLE_AGE) - _MIDDLE_AGE)
    leaves, before, recent = np.full(n, np.inf), np.zeros(n), np.zeros(n)
    for begin, end in itertools.pairwise([pad, *_PERIOD_ENDS]):
        logarithm = np.log(recent, np.full(n, _NO_COST), where=recent > 0)
        risk = np.exp(of_age + _PER_LOG_COST[group] * (logarithm - _USUAL_LOG_COST))
        wait = rng.exponential(1 / (_DAILY_HAZARD * risk))
        time = begin + (wait if continuous else np.floor(wait))
        for day in _ANNIVERSARIES[(begin <= _ANNIVERSARIES) & (end > _ANNIVERSARIES)]:
            time = np.where(rng.exponential(size=n) < _LUMP * risk, np.minimum(time, day), time)
        leaves = np.minimum(leaves, np.where(time < end, time, np.inf))
        so_far = _cost_by(records, end, pad, n)
        before, recent = so_far, so_far - before
    return leaves
