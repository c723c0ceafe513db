"""What a simulator returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._cohort.cohort import Cohort
from .._inference.options import Seed, checked_seed
from .._intake.claims import Claims

#: A table in the making.
Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Censored data, and the truth behind them.

    Attributes
    ----------
    subjects : pandas.DataFrame
        ``id, time, event`` and covariates; with dates, ``id, entry, death, end`` and covariates.
    records : pandas.DataFrame
        ``id, start, stop, cost``, as far as they were observed. No ``stop`` if none spans time.
        A registry's may have a ``category``.
    truth : pandas.DataFrame
        In the subjects' order, ``cost`` and ``time`` up to the horizon, had nobody been censored.

    Examples
    --------
    Censoring hides part of the true mean cost.

    >>> import fastcost as fc
    >>> data: fc.simulate.Simulation = fc.simulate.zhao2012(rng=1)
    >>> round(data.records["cost"].sum() / len(data.subjects)), round(data.truth["cost"].mean())
    (24544, 27919)
    """

    __module__ = "fastcost.simulate"

    subjects: pd.DataFrame
    records: pd.DataFrame
    truth: pd.DataFrame
    horizon: float
    unit: str
    inclusive: bool = False

    def cohort(self, **options: Any) -> Cohort:
        """The Cohort of these data. Options go to its constructor; ``tail`` is "complete".

        Examples
        --------
        >>> import fastcost as fc
        >>> fc.simulate.zhao2012(rng=1).cohort(horizon=5, discount=0.03).horizon
        5.0
        """
        options = {"horizon": self.horizon, "unit": self.unit, "tail": "complete", **options}
        category = "category" if "category" in self.records else None
        if "entry" not in self.subjects:
            options = {"category": category, **options}
            return Cohort.from_records(
                self.records, self.subjects, inclusive=self.inclusive, **options
            )
        stop = "stop" if "stop" in self.records else None
        claims = Claims(self.records, start="start", stop=stop, cost="cost", category=category)
        return Cohort.from_claims(
            claims, self.subjects, id="id", entry="entry", death="death", end="end", **options
        )

    def __repr__(self) -> str:
        return f"Simulation of {len(self.subjects):,} subjects and {len(self.records):,} records"


def simulated(subjects: Columns, records: Columns, truth: Columns, **settings: Any) -> Simulation:
    tables = (pd.DataFrame(columns, copy=False) for columns in (subjects, records, truth))
    return Simulation(*tables, **settings)


def generator(rng: Seed) -> np.random.Generator:
    if rng is None or isinstance(rng, np.random.Generator):
        return np.random.default_rng(rng)
    return np.random.default_rng(checked_seed(rng))
