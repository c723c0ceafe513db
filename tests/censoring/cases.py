"""Small studies with dropout and treatment, as a Cohort and as its twins."""

import functools
from dataclasses import dataclass

import numpy as np
from hypothesis import Phase, settings
from numpy.testing import assert_allclose

from ..reference import weighted
from ..reference.data import Data
from ..reference.follow_up import Design
from ..strategies import UNIT

HORIZON, RECENT, GRACE = 8, 2, 3
WEIGHTINGS = ("plain", "clustered", "balanced")
#: For cases that are seeds, among which none is simpler than another.
SEEDS = settings(phases=[Phase.generate])


@functools.lru_cache(maxsize=4)
def drawn(seed, tied, n=90):
    """The first eight reach the horizon, in each arm with and without treatment."""
    rng = np.random.default_rng(seed)
    time = rng.integers(0, 12, n) * 1.0 if tied else rng.uniform(0, 12, n)
    event, x = rng.random(n) < 0.35, rng.normal(size=n)
    start = rng.integers(0, 7, n) * 1.0 if tied else rng.uniform(0, 6, n)
    arm, first = 1 * (0.5 * x + rng.logistic(size=n) > 0), np.arange(8)
    time[first], arm[first], start[first] = 9, first % 2, np.where(first // 2 % 2, 1, 20)
    start[start > np.minimum(time, HORIZON)] = np.inf
    size = 4 * n
    begin = rng.integers(0, 8, size) * 1.0 if tied else rng.uniform(0, 8, size)
    length = rng.choice([0, 0, 0, 1, 2, 3, 7], size) * (1 if tied else rng.random(size))
    amount = UNIT * rng.integers(-1, 7, size) * (1 if tied else rng.lognormal(0, 0.3, size))
    records = [*zip(rng.integers(0, n, size), begin, begin + length, amount, strict=True)]
    records += [(i, 0, 0, 3 * UNIT) for i in range(n)]  # No total is below 0.
    columns = {
        "x": x,
        "arm": arm,
        "left": rng.random(n) < 0.8,
        "began": np.where(np.isfinite(start), start, np.nan),
        "w": rng.lognormal(0, 0.4, n),
        "site": rng.integers(0, 40, n),
        "before": rng.gamma(2, UNIT, n),
    }
    return Data(time, event, records, HORIZON), columns, start


@dataclass(frozen=True)
class Case:
    seed: int
    tied: bool
    dropout: str | None  # "terms", or "recent" for those and the recent cost
    strategies: bool = False
    weighting: str = "plain"
    discount: float = 0.0

    @property
    def data(self):
        return drawn(self.seed, self.tied)[0]

    @property
    def columns(self):
        return drawn(self.seed, self.tied)[1]

    @property
    def by(self):
        return "strategy" if self.strategies else "arm"

    def weighted(self, cohort):
        if self.weighting == "clustered":
            return cohort.weighted("w", cluster="site")
        return cohort.balanced("arm", "x") if self.weighting == "balanced" else cohort

    def cohort(self):
        cohort = self.weighted(self.data.cohort(self.columns, unit="year", discount=self.discount))
        if self.dropout:
            recent = RECENT if self.dropout == "recent" else None
            cohort = cohort.censored("x", recent=recent, dropped="left")
        return cohort.strategies("began", within=GRACE, formula="x") if self.strategies else cohort

    def designs(self, pooled=False):
        """One for each level of `by`."""
        data, columns, start = drawn(self.seed, self.tied)
        x, given = columns["x"][:, None], {"rate": np.log1p(self.discount)}
        if self.dropout:
            given |= {"dropout_terms": x, "dropped": columns["left"]}
            given["recent"] = RECENT if self.dropout == "recent" else None
        everyone = np.ones(data.n, bool)
        if self.strategies:
            given |= {"start": start, "grace": GRACE, "start_terms": x}
            return [Design(data, everyone, strategy=s, **given) for s in ("not within", "within")]
        groups = [everyone] if pooled else [columns["arm"] == 0, columns["arm"] == 1]
        return [Design(data, members, **given) for members in groups]

    def expected(self, estimator, informs=None):
        """Estimates and their standard errors, from a function of the subjects' weights."""
        columns, n = self.columns, self.data.n

        def of_sampling(w):
            if self.weighting != "balanced":
                return estimator(w)
            terms, arm = np.column_stack([np.ones(n), columns["x"]]), columns["arm"]
            chances = weighted.propensities(terms, arm, w if informs is None else w * informs)
            return estimator(w / np.where(arm == 1, chances[..., 1], chances[..., 0]))

        clustered = self.weighting == "clustered"
        values, influences = weighted.influences(
            of_sampling, columns["w"] if clustered else np.ones(n)
        )
        if clustered:
            influences = weighted.within(columns["site"], influences)
        return values, np.sqrt((influences**2).sum(axis=0))


def both(designs, estimator, difference=True):
    """Of the weights: each group's estimates, and then their differences."""

    def estimates(w):
        one, other = (estimator(design, w) for design in designs)
        return np.concatenate([one, other, *[other - one] * difference], axis=-1)

    return estimates


def assert_agrees(frame, expected, column="estimate"):
    for found, wanted in zip((frame[column], frame["se"]), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-7, atol=1e-8 * np.abs(wanted).max())
