"""A price index, which brings the amounts of each calendar year to one year's money."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._errors import DataError, real_number, whole_number
from .._messages import listing, shown
from ..kernels.arrays import Floats

PriceIndex: TypeAlias = Mapping[int, float] | pd.Series


class Prices(NamedTuple):
    first_year: int
    factors: Floats  # NaN for a year without an index, and at both ends

    def factors_for(self, years: np.ndarray) -> Floats:
        factors = self.factors.take(years - self.first_year, mode="clip")
        if np.isnan(factors).any():
            lacking = listing(np.unique(years[np.isnan(factors)]))
            raise DataError(
                f"price_index has no value for {lacking}, when some claims fall. Add them."
            )
        return factors


def _calendar_year(key: Any) -> int:
    """A year of four digits, which may come as text, as from JSON or an R list."""
    if str(key).isdigit():
        key = int(key)
    return whole_number("price_index", key, 1000, 9999)


def checked_price_index(index: PriceIndex | None, price_year: int | None) -> Prices | None:
    if index is None:
        if price_year is not None:
            raise DataError("price_year= needs price_index=.")
        return None
    if not hasattr(index, "items"):
        raise DataError("price_index= maps each year to its index, as in {2008: 100, 2009: 104}.")
    levels = {}
    for key, level in dict(index).items():
        year = _calendar_year(key)
        levels[year] = real_number(f"price_index[{key}]", level, 0, np.inf, "a positive number")
    if price_year is None:
        price_year = max(levels, default=None)
    if price_year is None or price_year not in levels:
        raise DataError(
            f"price_year={shown(price_year)} is not among the years of price_index: "
            f"{listing(levels)}."
        )
    first_year = min(levels) - 1
    last_year = max(levels) + 1
    factors = np.full(last_year - first_year + 1, np.nan)
    for year, level in levels.items():
        factors[year - first_year] = levels[price_year] / level
    return Prices(first_year, factors)
