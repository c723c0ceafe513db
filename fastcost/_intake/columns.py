"""Columns of records: their names, their amounts, and the price index that revalues those."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._errors import DataError, real_number, whole_number
from .._messages import Message, listing, own
from .._reading.batch import Batch
from ..kernels.arrays import Floats

#: Amounts this large count as infinite. Below it, sums of their squares cannot overflow.
INFINITE_AMOUNT = 1e100
#: A Cohort cannot tell whether its amounts are costs or effects, so the advice must suit both.
FILL_IN_AMOUNT = own(
    "Fill it in, or impute it if it is unknown. Zero suits a cost where nothing was paid, but not "
    "an effect: as a QALY it means that the subject was dead"
)
PriceIndex: TypeAlias = Mapping[int, float] | pd.Series


def _holds_numbers(given: Any) -> bool:
    return np.ndim(given) > 0 and np.issubdtype(np.asarray(given).dtype, np.number)


def check_amount_names(cost: Any) -> None:
    names = cost if isinstance(cost, list | tuple) else [cost]
    if cost is None or any(map(_holds_numbers, names)):
        raise DataError(
            "cost= takes the name of a column, or a list of names to add up. Put the amounts in "
            "the table, and give their column's name."
        )


def check_text_names(**options: Any) -> None:
    for option, name in options.items():
        if not isinstance(name, str | None):
            raise DataError("{option}= takes the name of one column.", option=own(option))


def names_of(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _checked_amounts(batch: Batch, name: str, if_missing: Message) -> np.ndarray:
    values = batch.numbers(name)
    usable = np.abs(values) < INFINITE_AMOUNT  # False for NaN too.
    batch.refuse(
        ~usable,
        name,
        "is missing or infinite where an amount is needed. {if_missing}",
        if_missing=if_missing,
    )
    return values


def _cost_columns(batch: Batch, names: str | Sequence[str]) -> list[str]:
    columns = names_of(names)
    distinct = {batch.positions.get(name, name) for name in columns}  # cost and COST may be one.
    if not columns or len(distinct) < len(columns):
        raise DataError(
            "cost= (--cost) needs at least one column, and each column only once, however its "
            "name is spelled."
        )
    return columns


def summed_amounts(
    batch: Batch, names: str | Sequence[str], if_missing: Message = FILL_IN_AMOUNT
) -> np.ndarray:
    """May be the caller's own memory: never write to it."""
    first, *others = _cost_columns(batch, names)
    total = _checked_amounts(batch, first, if_missing)
    for name in others:
        total = total + _checked_amounts(batch, name, if_missing)
    return total


def summed_with_zeros(batch: Batch, names: str | Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """With 0 for a missing cell. Also returns whether each row has one."""
    total, any_missing = np.zeros(len(batch)), np.zeros(len(batch), bool)
    for name in _cost_columns(batch, names):
        values = batch.numbers(name)
        batch.refuse(np.abs(values) >= INFINITE_AMOUNT, name, "is infinite. Correct it")
        missing = np.isnan(values)
        total += np.where(missing, 0.0, values)
        any_missing |= missing
    return total, any_missing


class Prices(NamedTuple):
    first_year: int
    factors: Floats  # NaN for a year without an index, and at both ends

    def factors_for(self, years: np.ndarray) -> Floats:
        factors = self.factors.take(years - self.first_year, mode="clip")
        if np.isnan(factors).any():
            lacking = listing(np.unique(years[np.isnan(factors)]))
            raise DataError(
                "price_index has no value for {lacking}, when some claims fall. Add them.",
                lacking=lacking,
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
        year, option = _calendar_year(key), Message("price_index[{key}]", key=key)
        levels[year] = real_number(option, level, 0, np.inf, "a positive number")
    if price_year is None:
        price_year = max(levels, default=None)
    if price_year is None or price_year not in levels:
        raise DataError(
            "price_year={price_year!r} is not among the years of price_index: {levels}.",
            price_year=price_year,
            levels=listing(levels),
        )
    first_year = min(levels) - 1
    last_year = max(levels) + 1
    factors = np.full(last_year - first_year + 1, np.nan)
    for year, level in levels.items():
        factors[year - first_year] = levels[price_year] / level
    return Prices(first_year, factors)
