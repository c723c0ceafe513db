"""Whether some figures would count, or single out, fewer patients than may be told of."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd

from ..._errors import DataError, whole_number
from ..._messages import own
from ...kernels.arrays import Floats, Ints

HIDDEN = "hidden"
HIDDEN_CONDITION = f"a condition that is {HIDDEN}"
#: A group's size, mean and deviation give the counts of so many distinct values.
_SOLVED_VALUES = 3
#: The significant digits of a quantile: far finer than its interval, and far coarser than a cent.
_DIGITS = 3
#: Far above the rounding of a linear program, and far below one patient.
_SLACK = 1e-6
_Stop = TypeVar("_Stop")


@dataclass(frozen=True, eq=False)
class Rule:
    """Counts of patients from 1 to ``least − 1`` are small."""

    least: int
    #: The notes that went with withheld figures, so that they are not given as warnings either.
    unsaid: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, min_cell: int | None) -> "Rule | None":
        least = 1 if min_cell is None else whole_number("min_cell", min_cell, 1, 10**9)
        return cls(least) if least > 1 else None

    @property
    def few(self) -> str:
        return f"fewer than {self.least}"

    def small(self, *counts: float | np.integer) -> bool:
        """Whether any of the counts is."""
        return any(0 < count < self.least for count in counts)

    def check_sizes(self, sizes: Iterable[int]) -> None:
        if self.small(*sizes):
            raise DataError(
                "A group has {few} subjects, so even its name could tell of them. Merge groups, or "
                "leave those subjects out.",
                few=own(self.few),
            )

    def stands_out(self, values: Floats) -> bool:
        """Whether all but a few of the values are 0, or one of two that many share.

        Their mean and its error then give those few: a lone cost among zeros, or a lone death among
        patients who pay a flat rate.
        """
        values = values.astype(np.float32)  # Sums of equal costs differ in their last bits.
        for some in (values, values[values != 0]):
            counts = -np.sort(-np.unique(some, return_counts=True)[1])
            usual = np.cumsum(counts[counts >= self.least][:2])
            if self.small(some.size, *(some.size - usual)):
                return True
            if some is values and counts.size <= _SOLVED_VALUES and self.small(*counts):
                return True
        return False

    def too_heavy(self, weights: Floats) -> bool:
        """Whether weights leave a mean to few."""
        return bool(weights.any()) and self.small(
            round(weights.sum() ** 2 / (weights @ weights), 1)
        )

    def isolates(self, columns: Sequence[Ints]) -> bool:
        """Whether the sums of some indicators give a small count.

        That takes a combination of them, and of the number of patients, which is 1 for a few and 0
        for the rest. Each of those few then has a high leverage, and a short way to be set apart.
        """
        from scipy.linalg import null_space

        pattern = np.zeros(len(columns[0]), np.int64)
        for column in columns:
            pattern = pd.factorize(pattern * (1 + column.max(initial=0)) + column)[0]
        _, first, counts = np.unique(pattern, return_index=True, return_counts=True)
        rows = np.column_stack([np.ones(first.size), *(column[first] for column in columns)])
        inverse = np.linalg.pinv((rows.T * counts) @ rows, hermitian=True, rtol=1e-13)
        rare = ((rows @ inverse) * rows).sum(axis=1) * self.least > 1 + _SLACK
        others = rows[~rare].T @ rows[~rare]
        apart = np.round(rows[rare] @ null_space(others, rcond=1e-13), 9)
        return any(
            _fewest_with(row, apart, counts[rare]) < self.least - _SLACK
            for row in apart[apart.any(axis=1)]
        )

    def extreme(self, value: float, ranked: Floats) -> bool:
        """Whether a value has few of the `ranked` ones on one side, with its ties or without."""
        below, up_to = np.searchsorted(ranked, value), np.searchsorted(ranked, value, side="right")
        if self.small(below, up_to, ranked.size - below, ranked.size - up_to):
            return True
        outside = up_to == 0 or below == ranked.size
        return bool(outside) and value != 0 and math.isfinite(value)

    def promise(self) -> str:
        return (
            f"No count of 1 to {self.least - 1} patients can be read off this page or found by "
            "subtracting its figures, and nor can a single patient's exact cost or time of death. "
            "What would tell is withheld, with a line that says so. Quantiles and their limits are "
            "rounded to three digits, which leaves a whole amount below 1,000 as some patient had "
            f"it. Curves join round points at least {self.least} patients apart. This holds for "
            "this page alone: not when it is compared with another run or with what is known from "
            "elsewhere, nor against solving the estimators' equations. A mean can still be "
            "dominated by one very costly patient."
        )


def _fewest_with(row: Floats, rows: Floats, counts: Ints) -> float:
    """A floor for the number of patients in any combination that is 1 on one of the `rows`."""
    from scipy.optimize import linprog

    # The dual of: least Σ counts × |rows @ a|, given row @ a = 1.
    bounds = [*zip(-counts, counts, strict=True), (None, None)]
    aim, balance = np.append(np.zeros(counts.size), -1), np.column_stack([rows.T, -row])
    found = linprog(aim, A_eq=balance, b_eq=np.zeros(row.size), bounds=bounds)
    return float(-found.fun) if found.success else 0.0


def stops(
    first: _Stop, candidates: Iterable[_Stop], allowed: Callable[[_Stop, _Stop], bool]
) -> list[_Stop]:
    """Running totals give their differences, so each must be `allowed` after the last one kept."""
    kept = [first]
    for stop in candidates:
        if allowed(kept[-1], stop):
            kept.append(stop)
    return kept


def places_of(value: float) -> int:
    """The decimal places that leave `_DIGITS` digits; below 0 for tens, hundreds and so on."""
    return _DIGITS - 1 - int(f"{value:.{_DIGITS - 1}e}".split("e")[1])


def coarse(value: float, most_places: float = math.inf) -> float:
    """A patient's own value, as it may be shown."""
    finite = math.isfinite(value)
    return round(float(value), int(min(places_of(value), most_places))) if finite else value
