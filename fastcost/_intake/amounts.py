"""Columns of money, or of another amount that accrues."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import DataError
from .._reading.batch import Batch

#: Amounts this large count as infinite. Below it, sums of their squares cannot overflow.
INFINITE_AMOUNT = 1e100
#: A Cohort cannot tell whether its amounts are costs or effects, so the advice must suit both.
FILL_IN_AMOUNT = (
    "Fill it in, or impute it if it is unknown. Zero suits a cost where nothing was paid, but not "
    "an effect: as a QALY it means that the subject was dead"
)


def _holds_numbers(given: Any) -> bool:
    return np.ndim(given) > 0 and np.issubdtype(np.asarray(given).dtype, np.number)


def check_amount_names(cost: Any) -> None:
    names = cost if isinstance(cost, list | tuple) else [cost]
    if cost is None or any(map(_holds_numbers, names)):
        raise DataError(
            "cost= takes the name of a column, or a list of names to add up. Put the amounts in "
            "the table, and give their column's name."
        )


def names_of(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _checked_amounts(batch: Batch, name: str, if_missing: str) -> np.ndarray:
    values = batch.numbers(name)
    usable = np.abs(values) < INFINITE_AMOUNT  # False for NaN too.
    batch.refuse(~usable, name, f"is missing or infinite where an amount is needed. {if_missing}")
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
    batch: Batch, names: str | Sequence[str], if_missing: str = FILL_IN_AMOUNT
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
