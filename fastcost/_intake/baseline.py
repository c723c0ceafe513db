"""What subjects cost in a period before entry."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.data import BASELINE_COST, CohortData
from .._data.settings import length_of_time
from .._errors import DataError, plain_name, warn_discreetly
from .._reading.dates import year_of
from ..kernels.arrays import Codes, Floats, Ints
from ..kernels.records import Records, touching_baseline
from .columns import Categorised, Prices

#: Sums are rounded, so that a claim and its refund make exactly 0.
_PLACES = 6


def checked_length(baseline: Any) -> float:
    days = length_of_time("baseline", baseline, "day")
    if days % 1:
        raise DataError("baseline= counts whole days. Give a whole number, or text such as '1y'.")
    return days


class Early(NamedTuple):
    """The parts of some claims of one category that lie in the baseline."""

    category: str | None
    subject: Codes
    amount: Floats


class Baseline(NamedTuple):
    days: float
    eve: Floats  # each subject's last day of it
    prices: Prices | None

    def parts(self, records: Records, categories: Categorised | None) -> tuple[Ints, list[Early]]:
        """Also returns the rows that they come from."""
        rows = touching_baseline(records, self.eve, self.days)
        subject, amount = records.subject[rows], records.amount[rows]
        start, stop = records.start[rows], records.stop[rows]
        first, last = np.maximum(start, self.eve[subject] + 1 - self.days), self.eve[subject]
        amount = amount * ((np.minimum(stop, last) - first + 1) / (stop - start + 1))
        if self.prices is not None:
            amount *= self.prices.factors_for(year_of(first))
        if categories is None or categories.codes is None:
            return rows, [Early(categories.names[0] if categories else None, subject, amount)]
        among = Categorised(categories.names, categories.codes[rows]).rows()
        return rows, [Early(name, subject[own], amount[own]) for name, own in among]


class BaselineSums:
    def __init__(self, subjects: int) -> None:
        self._subjects = subjects
        self._by_category: dict[str | None, Floats] = {}

    def add(self, parts: Iterable[Early]) -> None:
        for category, subject, amount in parts:
            if category not in self._by_category:
                self._by_category[category] = np.zeros(self._subjects)
            np.add.at(self._by_category[category], subject, amount)

    def put_into(self, data: CohortData) -> None:
        nothing = np.zeros(self._subjects)
        sums = {BASELINE_COST: sum(self._by_category.values(), nothing)}
        if not sums[BASELINE_COST].any():
            warn_discreetly(
                "Nobody has any cost in the baseline. If the claims begin at entry, add those of "
                "the time before it, or leave baseline= out."
            )
        for category in data.categories:
            sums[f"{BASELINE_COST}_{category}"] = self._by_category.get(category, nothing)
        taken = set(map(plain_name, data.subjects.own_columns()))
        for name, values in sums.items():
            if plain_name(name) in taken:
                raise DataError(
                    "The subjects have a column {name!r} already, and baseline= needs that name. "
                    "Rename it, or leave it out with covariates=.",
                    name=name,
                )
            data.subjects.columns[name] = pd.Series(values.round(_PLACES) + 0.0)
