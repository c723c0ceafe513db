"""The options that every Cohort takes, and lengths of time given as text."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import DataError, choose, real_number, warn_discreetly
from .._messages import own
from .._options import BREAKS, check_types
from ..kernels.records import HORIZON_TOLERANCE

#: Enough for a daily interval over fifty years. More is likely a width in the wrong unit.
MAX_INTERVALS = 20_000
#: A count of intervals is cut to this, since an infinite one cannot be rounded.
_HUGE_COUNT = 1e18
#: The limits of `real_number` are exclusive, and a rate may be 0.
_JUST_BELOW_ZERO = -1e-300
#: Nobody means this many years, months or weeks, however much the horizon leaves out.
_SURELY_DAYS = 365
DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
#: A number, a unit's name or its first letters, or both.
_LENGTH = re.compile(
    r"\s*(?P<number>(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)?\s*(?P<letters>[a-z]*?)s?\s*"
)


def _names_a_unit(given: Any) -> bool:
    found = _LENGTH.fullmatch(given.lower()) if isinstance(given, str) else None
    return found is not None and found["letters"] != ""


def _from_text(option: str, text: str, unit: str | None) -> float | str:
    """The length that "5y", "month", "30" or "1e3" stands for. Other text is returned as it is."""
    found = _LENGTH.fullmatch(text.lower())
    if not found:
        return text
    number, letters = found.groups()
    if not letters:
        return float(number) if number else text
    named = next((name for name in DAYS if name.startswith(letters)), None)
    if named is None:
        return text
    if unit is None:
        raise DataError(
            "{option}={text!r} needs the unit of the data's times. Give unit= (--unit), or a plain "
            "number.",
            option=own(option),
            text=text,
        )
    return float(number or 1) * DAYS[named] / DAYS[unit]


def duration(option: str, value: Any, unit: str | None) -> float:
    """A positive length of time in the cohort's unit, from a number or text such as "5y"."""
    if isinstance(value, str):
        value = _from_text(option, value, unit)
    return real_number(
        option, value, 0, math.inf, "a positive number, or text such as '5y' or '6m'"
    )


def in_whole_days(times: Any, given: Any, unit: str | None) -> Any:
    """Months and years, when named as such, end on the nearest whole day."""
    if _names_a_unit(given) and unit == "day":
        return np.maximum(np.round(times), 1)
    return times


def length_of_time(option: str, given: Any, unit: str | None) -> float:
    """A `duration` that is `in_whole_days`. Not for a width, whose multiples are rounded."""
    return float(in_whole_days(duration(option, given, unit), given, unit))


def _checked_label(amount_unit: Any) -> str | None:
    if amount_unit is None:
        return None
    # Split first, since a space that does not break is not printable.
    text = " ".join(amount_unit.split()) if isinstance(amount_unit, str) else ""
    if not text or not text.isprintable():
        raise DataError(
            "amount_unit={amount_unit!r} cannot be used. Give text such as '£', '$1000' or "
            "'QALYs'.",
            amount_unit=amount_unit,
        )
    return text


@dataclass(frozen=True)
class Settings:
    horizon: float
    unit: str | None
    discount: float
    ties: str
    tail: str
    #: Whether the horizon was given as a number alone, which may be meant in another unit.
    bare_horizon: bool = field(default=False, compare=False)
    #: What amounts are in, such as "£" or "QALYs". It is a label, and changes no number.
    amount_unit: str | None = None
    baseline: float | None = None  # the length of the time before entry whose costs were kept
    timed: bool = True  # if not, costs are complete, and everyone is followed to a horizon of 1

    @classmethod
    def checked(
        cls,
        horizon: float | str,
        unit: str | None,
        discount: float | None,
        ties: str,
        tail: str,
        amount_unit: str | None = None,
    ) -> "Settings":
        choose("unit", unit, (*DAYS, None))
        choose("ties", ties, ("events-first", "hcost"))
        choose("tail", tail, ("error", "complete"))
        given = 0 if discount is None or discount is False else discount
        rate = real_number("discount", given, _JUST_BELOW_ZERO, 1, "a yearly rate such as 0.03")
        if rate and unit is None:
            raise DataError("discount= is a yearly rate, so it needs unit= (--unit) for the times.")
        length = length_of_time("horizon", horizon, unit)
        bare = not _names_a_unit(horizon)
        return cls(length, unit, rate, ties, tail, bare, _checked_label(amount_unit))

    def unit_in(self, per: str) -> float:
        """One unit of time, in days, weeks, months or years."""
        choose("per", per, tuple(DAYS))
        if self.unit is None:
            raise DataError(
                "per={per!r} needs the unit of the times. Give the Cohort unit= (--unit).", per=per
            )
        return DAYS[self.unit] / DAYS[per]

    @property
    def unit_days(self) -> float:
        """For timedeltas, which are read as days unless a unit is given."""
        return DAYS[self.unit or "day"]

    @property
    def rate(self) -> float:
        """The continuous discount rate per unit of time."""
        return math.log1p(self.discount) * self.unit_in("year") if self.discount else 0.0

    def discounted_time(self, time: np.ndarray) -> np.ndarray:
        return -np.expm1(-self.rate * time) / self.rate if self.rate else time

    def warn_if_mostly_later(self, counted: float, later: float) -> None:
        """Of a horizon that may have been meant in years or months, and is counted in days."""
        in_doubt = self.bare_horizon and self.unit == "day" and self.horizon < _SURELY_DAYS
        if in_doubt and abs(later) > abs(counted):
            number = f"{self.horizon:.10g}"
            warn_discreetly(
                f"The horizon {number} is counted in days, and most of the money falls past it. "
                f"For years or months, write '{number}y' or '{number}m'. If days are meant, write "
                f"'{number}d'."
            )

    def in_words(self, time: float) -> str:
        if not self.unit:
            return f"{time:.10g}"
        units = self.unit if time == 1 else f"{self.unit}s"
        return f"{time:.10g} {units}"

    def length(self) -> str:
        """The horizon, in words."""
        return self.in_words(self.horizon)

    def describe(self) -> str:
        text = f"horizon {self.length()}" if self.timed else "complete costs"
        if self.amount_unit:
            text += f", amounts in {self.amount_unit}"
        if self.discount:
            text += f", discounted at {100 * self.discount:g}% a year"
        return text


def checked_breaks(breaks: Any) -> np.ndarray:
    try:
        edges = np.array(breaks, dtype=np.float64)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    rising = edges.ndim == 1 and edges.size > 1 and (np.diff(edges) > 0).all()
    if not rising or edges[0] != 0 or np.isinf(edges[-1]):
        raise DataError(
            "breaks must be finite numbers that start at 0 and rise, such as 0, 1, 2, 3."
        )
    return edges


def even_breaks(width: Any, count: int, unit: str | None) -> np.ndarray:
    ends = duration("breaks", width, unit) * np.arange(1, count + 1)
    return np.append(0.0, in_whole_days(ends, width, unit))


def interval_ends(breaks: Any, settings: Settings, option: str = "breaks") -> np.ndarray:
    """From breaks or a width, the ends of intervals that run from 0 to the horizon."""
    check_types(BREAKS, breaks=breaks)
    is_width = np.isscalar(breaks)
    if is_width:
        width = duration("breaks", breaks, settings.unit)
        count = math.ceil(min(settings.horizon / width, _HUGE_COUNT))
    else:
        breaks = list(breaks)
        count = len(breaks) - 1
    if count > MAX_INTERVALS:
        raise DataError(
            "{option}= makes {count:,} intervals, and the limit is {most}. Use wider ones.",
            option=own(option),
            count=count,
            most=own(MAX_INTERVALS),
        )
    if is_width:
        edges = np.unique(even_breaks(breaks, count, settings.unit))
    elif breaks[:1] == [0]:
        edges = checked_breaks(breaks)
    else:
        edges = checked_breaks([0, *breaks])
    ends = edges[1:]
    before_horizon = ends < settings.horizon * (1 - HORIZON_TOLERANCE)
    return np.append(ends[before_horizon], settings.horizon)
