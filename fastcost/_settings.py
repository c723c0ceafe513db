"""The options that every Cohort takes, and lengths of time given as text."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._errors import DataError, choose, real_number, shown

DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


def duration(option: str, value: Any, unit: str | None) -> float:
    """A positive length of time in the cohort's unit, from a number or text such as "5y"."""
    if isinstance(value, str):
        found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)?\s*([a-z]*?)s?\s*", value.lower())
        if found and found[2] and (names := [name for name in DAYS if name.startswith(found[2])]):
            if unit is None:
                raise DataError(
                    f"{option}={shown(value)} needs the unit of the data's times. Give unit= "
                    "(--unit), or a plain number."
                )
            value = float(found[1] or 1) * DAYS[names[0]] / DAYS[unit]
        elif found and found[1] and not found[2]:
            value = float(found[1])
    return real_number(
        option, value, 0, math.inf, "a positive number, or text such as '5y' or '6m'"
    )


def in_whole_days(times: Any, given: Any, unit: str | None) -> Any:
    """Months and years, when named as such, end on the nearest whole day."""
    named = isinstance(given, str) and re.search("[A-Za-z]", given)
    return np.maximum(np.round(times), 1) if named and unit == "day" else times


@dataclass(frozen=True)
class Settings:
    horizon: float
    unit: str | None
    discount: float
    ties: str
    tail: str

    @classmethod
    def checked(
        cls, horizon: float | str, unit: str | None, discount: float | None, ties: str, tail: str
    ) -> "Settings":
        choose("unit", unit, (*DAYS, None))
        choose("ties", ties, ("events-first", "hcost"))
        choose("tail", tail, ("error", "complete"))
        rate = real_number("discount", discount or 0, -1e-300, 1, "a yearly rate such as 0.03")
        if rate and unit is None:
            raise DataError("discount= is a yearly rate, so it needs unit= (--unit) for the times.")
        length = in_whole_days(duration("horizon", horizon, unit), horizon, unit)
        return cls(float(length), unit, rate, ties, tail)

    @property
    def years(self) -> float:
        """Years in one unit of time."""
        if self.unit is None:
            raise DataError(
                "per='year' needs the unit of the times. Give the Cohort unit= (--unit)."
            )
        return DAYS[self.unit] / DAYS["year"]

    @property
    def rate(self) -> float:
        """The continuous discount rate per unit of time."""
        return math.log1p(self.discount) * self.years if self.discount else 0.0

    def discounted_time(self, time: np.ndarray) -> np.ndarray:
        return -np.expm1(-self.rate * time) / self.rate if self.rate else time

    def describe(self) -> str:
        unit = f" {self.unit}{'s' * (self.horizon != 1)}" if self.unit else ""
        discount = f", discounted at {100 * self.discount:g}% a year" if self.discount else ""
        return f"horizon {self.horizon:.10g}{unit}{discount}"
