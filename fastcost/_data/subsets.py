"""Some of a cohort's subjects, with all that is known of them."""

import functools
from dataclasses import replace
from typing import Any

import pandas as pd

from .._reading.ids import SubjectIds
from ..kernels.arrays import Ints
from .data import Amounts, CohortData, Subjects
from .histories import Derived, taken


def _amounts(amounts: Amounts, rows: Ints) -> Amounts:
    histories = amounts.histories and taken(amounts.histories, rows)
    return amounts._replace(total=amounts.total[rows], histories=histories)


def _column(values: Any, rows: Ints) -> Any:
    if isinstance(values, pd.Series):
        return values.take(rows).reset_index(drop=True)
    return values[rows]


def _subjects(subjects: Subjects, rows: Ints) -> Subjects:
    return replace(
        subjects,
        follow_up=subjects.follow_up.take(rows),
        columns={name: _column(values, rows) for name, values in subjects.columns.items()},
        ids=subjects.ids and SubjectIds(subjects.ids.values.take(rows)),
        origin=None if subjects.ids else subjects.places._replace(rows=subjects.places.rows[rows]),
    )


def subset(data: CohortData, rows: Ints) -> CohortData:
    """The subjects at these rising rows. The audit stays that of all of them."""
    return replace(
        data,
        subjects=_subjects(data.subjects, rows),
        costs=_amounts(data.costs, rows),
        categories=Derived(data.categories, functools.partial(taken, rows=rows)),
        weighting=data.weighting and data.weighting.take(rows),
    )


def with_weight(data: CohortData) -> CohortData:
    """What estimators see: a subject whose weight is 0 is not there."""
    if data.weighting is None or data.weighting.kept is None:
        return data
    unweighted = subset(replace(data, weighting=None), data.weighting.kept)
    return replace(unweighted, weighting=data.weighting.positive, whole=data)
