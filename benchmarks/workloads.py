"""The registry workloads, and the yardsticks that times are measured against."""

import functools
import math
import time
import timeit
from collections.abc import Callable

import numpy as np

import fastcost as fc

#: Subjects, and claims per subject.
SIZES = {"large": (1_000_000, 21), "tenth": (100_000, 21), "medium": (100_000, 50)}
KINDS = {"days": {}, "spans": {"spans": 0.1}, "continuous": {"continuous": True}}
#: Two sides take this many turns each. Before a turn, the other's BLAS threads get time to stop.
_TURNS, _PAUSE_SECONDS = 5, 0.2


def best_of_three(function: Callable[[], object]) -> float:
    return min(timeit.repeat(function, number=1, repeat=3))


def in_turns(*sides: Callable[[], object]) -> list[float]:
    """Each side's best time. A slow spell of the host then falls on all of them alike."""
    best = [math.inf] * len(sides)
    for _ in range(_TURNS):
        for k, side in enumerate(sides):
            time.sleep(_PAUSE_SECONDS)
            best[k] = min(best[k], timeit.timeit(side, number=1))
    return best


class Workload:
    def __init__(self, size: str, kind: str, **options: object) -> None:
        n, claims = SIZES[size]
        options = {"covariates": 10 if size == "medium" else 2} | options
        self.data = fc.simulate.registry(n, claims=claims, rng=1, **KINDS[kind], **options)
        self.claims = len(self.data.records)
        self._best_pass = math.inf

    @functools.cached_property
    def cohort(self) -> fc.Cohort:
        return self.data.cohort()

    @property
    def one_pass(self) -> float:
        """The best so far, since a slow pass would flatter whatever is measured in it."""
        cost = self.data.records["cost"].to_numpy()
        self._best_pass = min(self._best_pass, best_of_three(lambda: np.cumsum(cost)))
        return self._best_pass


@functools.cache
def workload(size: str, kind: str = "days", **options: object) -> Workload:
    return Workload(size, kind, **options)
