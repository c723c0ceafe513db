"""The parts of a result: rows of estimates, points of curves, their counts and their units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..kernels.arrays import Floats, Ints
from .estimands import ESTIMANDS, Estimand
from .format import code_of

#: Survival is compared with 1 − q within this, so that five weights of 0.1 make 0.5.
LEVEL_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True, slots=True)
class Row:
    """One estimate or test. The fields are the columns of `to_frame`, in their order."""

    estimand: str
    group: Any = None
    reference: Any = None
    method: str | None = None
    q: float | None = None
    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan
    # A frame has each of the following only if one of its rows does.
    category: str | None = None
    part: str | None = None
    term: str | None = None
    ratio: float | None = None
    ratio_lower: float | None = None
    ratio_upper: float | None = None
    top: float | None = None
    wtp: float | None = None
    time: float | None = None
    person_time: float | None = None
    phase: str | None = None
    hypothesis: float | None = None
    statistic: float | None = None
    df: int | None = None
    degenerate: int | None = None
    cost_covariance: float | None = None
    shape: str | None = None
    excluded_lower: float | None = None
    excluded_upper: float | None = None
    quadrant: str | None = None
    dominance: str | None = None
    acceptability: float | None = None
    #: After a bootstrap, the estimate in each replicate. Not a column.
    replicates: Floats | None = None
    #: Under a normal interval, the number of subjects on whom `se` rests. Not a column.
    support: float = math.inf

    @property
    def kind(self) -> Estimand:
        return ESTIMANDS[self.estimand]

    def with_ratio(self) -> "Row":
        """For an estimate that is a logarithm."""
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp([self.estimate, self.lower, self.upper]).tolist()
        return replace(self, ratio=ratio, ratio_lower=lower, ratio_upper=upper)

    def without_interval(self) -> "Row":
        row = replace(self, se=math.nan, lower=math.nan, upper=math.nan, p_value=math.nan)
        row = replace(row, support=math.inf)
        if self.shape is not None:
            row = replace(row, shape=None, excluded_lower=math.nan, excluded_upper=math.nan)
        if self.ratio is not None:
            row = replace(row, ratio_lower=math.nan, ratio_upper=math.nan)
        if self.acceptability is not None:
            row = replace(row, acceptability=math.nan)
        return row

    def describe(self) -> str:
        """In words, for a note."""
        words = f"the {self.phase} " if self.phase is not None else "the "
        words += self.kind.words
        if self.category is not None:
            words += f" in the category {self.category!r}"
        if self.term is not None:
            words += f" of {self.term}"
        if self.part is not None:
            words += f" in the part {self.part!r}"
        if self.top is not None:
            words += f" of the top {100 * self.top:.4g}%"
        if self.q is not None:
            words += f" at q = {self.q:g}"
        if self.group is not None:
            words += f" of group {self.group}"
        if self.time is not None:
            words += f" at time {self.time:.10g}"
        return words


_COLUMNS = [field.name for field in fields(Row) if field.name not in ("replicates", "support")]
_ALWAYS = _COLUMNS[: _COLUMNS.index("p_value") + 1]


def _column(name: str, values: list[Any]) -> pd.Series | Floats:
    if name in ("group", "reference"):
        return pd.Series(values, dtype=object)
    if name not in ("estimand", "method") and not any(isinstance(v, str) for v in values):
        return np.array(values, dtype=np.float64)
    if all(values):
        return pd.Series(values)
    return pd.Series(values, dtype=object)  # So that None stays None.


def frame_of(rows: Sequence[Row]) -> pd.DataFrame:
    values = {name: [code_of(getattr(row, name)) for row in rows] for name in _COLUMNS}
    used = {name for name in _COLUMNS if any(value is not None for value in values[name])}
    if "quadrant" in used:
        used.add("dominance")  # Its absence is a finding too.
    if "excluded_lower" in used:
        used.add("shape")
    names = [name for name in _COLUMNS if name in _ALWAYS or name in used]
    return pd.DataFrame({name: _column(name, values[name]) for name in names})


class Points(NamedTuple):
    """One group's survival curve, over time or over cost."""

    group: Any
    x: Floats
    survival: Floats
    se: Floats
    lower: Floats
    upper: Floats
    at_risk: Ints | None = None

    def columns(self, axis: str) -> dict[str, np.ndarray]:
        """The arrays by their names in a frame, where x is called `axis`."""
        columns: dict[str, np.ndarray] = {axis: self.x, "survival": self.survival, "se": self.se}
        columns |= {"lower": self.lower, "upper": self.upper}
        if self.at_risk is not None:
            columns["at_risk"] = self.at_risk
        return columns

    def take(self, positions: Ints) -> "Points":
        return Points(self.group, *(values[positions] for values in self.columns("x").values()))

    def quantile(self, q: float) -> float | None:
        reached = self.survival <= 1 - q + LEVEL_TOLERANCE
        return float(self.x[reached.argmax()]) if reached.any() else None


class Count(NamedTuple):
    """What stands behind a group's result."""

    group: Any
    subjects: int
    complete: float  # a whole number, or NaN where it is withheld
    share_censored: float
    largest_weight: float
    #: (Σw)²/Σw² for the cohort's own weights. None, and no column, if it has none.
    effective_size: float | None = None


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


class UnitNames(NamedTuple):
    """Each is None where it is not known."""

    amount: str | None = None
    effect: str | None = None  # in the plural
    time: str | None = None  # in the singular
    per: str | None = None  # the time of a rate, where it is another

    @property
    def times(self) -> str | None:
        return self.time and f"{self.time}s"

    @property
    def price(self) -> str | None:
        """Of a cost-effectiveness ratio, or a willingness to pay."""
        if self.effect is None:
            return self.amount and f"{self.amount} per unit of effect"
        one = self.effect if self.effect.endswith(("ss", "us")) else self.effect.removesuffix("s")
        return f"{self.amount or 'cost'} per {one}"

    def of(self, row: Row) -> str | None:
        """Of a row's estimate or, in a test, of its hypothesis."""
        if row.kind.measure is None or row.ratio is not None:
            return None  # A coefficient that has a ratio is its logarithm.
        rate = f"{self.amount or 'cost'} per {self.per or self.time or 'unit of time'}"
        units = {"amount": self.amount, "effect": self.effect, "price": self.price, "rate": rate}
        return units[row.kind.measure]
