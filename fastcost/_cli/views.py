"""``--where`` and ``--only``: the part of a Cohort that a command analyses."""

import itertools

from .._cohort.cohort import Cohort
from .._cohort.conditions import Query
from .._data.data import OUR_COLUMNS
from .._errors import plain_name
from .commas import is_subject_column
from .flags import DataFlags, ViewFlags


def columns_of_conditions(data: DataFlags) -> list[str]:
    """Those that must be read. A condition that cannot be parsed fails here, before the reading."""
    return in_the_data(data, [name for text in data.view.where for name in Query(text).columns])


def in_the_data(data: DataFlags, names: list[str]) -> list[str]:
    """Without the columns that a Cohort adds."""
    return [
        name
        for name in names
        if plain_name(name) not in OUR_COLUMNS or is_subject_column(data, name)
    ]


def _categories(cohort: Cohort, text: str) -> list[str]:
    """A comma separates, unless it is part of a name."""
    return [text] if text in cohort.categories else text.split(",")


def _on_outcomes(condition: str) -> bool:
    return any(plain_name(name) in OUR_COLUMNS for name in Query(condition).columns)


def viewed(cohort: Cohort, flags: ViewFlags, horizon: str | None = None) -> Cohort:
    """In the order where, until, only.

    But a condition on a column such as ``total_cost`` comes last. It then speaks of the cost that
    is analysed, and means the same with a saved Cohort as with its data files.
    """
    for condition in itertools.filterfalse(_on_outcomes, flags.where):
        cohort = cohort.where(condition)
    if horizon is not None:
        cohort = cohort.until(horizon)
    if flags.only:
        cohort = cohort.only(*(name for text in flags.only for name in _categories(cohort, text)))
    for condition in filter(_on_outcomes, flags.where):
        cohort = cohort.where(condition)
    return cohort
