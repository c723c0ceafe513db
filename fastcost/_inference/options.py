"""The options for intervals that every estimator takes."""

import secrets
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from .._choices import STUDENTISED
from .._errors import choose, real_number, whole_number
from .._results.about import About, Topic, View
from .._results.disclosure.patients import Outcomes
from .._runtime.progress import ProgressOption
from .groups import Groups

Seed = int | np.random.Generator | None

#: Far more than any interval needs: a larger number is a slip of the finger.
MAX_RESAMPLES = 1_000_000
#: Drawn seeds stay below this, so that R and Stata can hold them.
_DRAWN_SEEDS = 2**31 - 1
#: NumPy's own fresh seeds have 128 bits.
_LARGEST_SEED = 2**128
_PROPER_NAMES = {"fieller": "Fieller", "taylor": "Taylor", "mover": "MOVER"}


def critical_value(level: float) -> float:
    """The z of a two-sided interval. SciPy would be slow to import."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def checked_seed(rng: object) -> int:
    return whole_number("rng", rng, 0, _LARGEST_SEED)


def seed_from(rng: Seed) -> int:
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(_DRAWN_SEEDS))
    if rng is None:
        return secrets.randbelow(_DRAWN_SEEDS)
    return checked_seed(rng)


@dataclass(frozen=True)
class Inference:
    interval: str
    level: float
    resamples: int
    seed: int | None
    progress: ProgressOption = None
    executor: Executor | None = None

    @classmethod
    def checked(
        cls,
        offered: Sequence[str],
        interval: str | None,
        confidence_level: float,
        n_resamples: int,
        rng: Seed,
        progress: ProgressOption,
        executor: Executor | None,
    ) -> "Inference":
        """The first of the `offered` intervals is the default."""
        kind = offered[0] if interval is None else choose("interval", interval, offered)
        level = real_number("confidence_level", confidence_level, 0, 1, "a share, such as 0.95")
        resamples = whole_number("n_resamples", n_resamples, 2, MAX_RESAMPLES)
        seed = seed_from(rng) if kind in STUDENTISED else None
        return cls(kind, level, resamples, seed, progress, executor)

    @property
    def bootstrap(self) -> bool:
        return self.seed is not None

    @property
    def z(self) -> float:
        return critical_value(self.level)

    def describe(self) -> str:
        if self.bootstrap:
            return f"{self.interval} intervals from {self.resamples:,} replicates, seed {self.seed}"
        return f"{_PROPER_NAMES.get(self.interval, self.interval)} intervals"

    def about(self, topic: Topic, groups: Groups, **outcomes: Outcomes) -> About:
        """For a result on this `topic`: for whom it was estimated, and how.

        The `outcomes` are whatever it averages besides the costs.
        """
        data = groups.data
        return About(
            topic,
            by=tuple(groups.by),
            view=data.view if topic.of_costs else View(data.view.conditions),
            settings=data.settings.describe(),
            discounted=bool(data.settings.discount),
            design=groups.design or data.design,
            intervals=self.describe(),
            level=self.level,
            counts=tuple(groups.counts),
            notes=tuple(groups.notes),
            seed=self.seed,
            amount_unit=data.settings.amount_unit,
            patients=groups.patients().also(**outcomes),
        )
