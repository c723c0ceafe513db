"""Covariates of censoring that change over time, from a table with a row for each period."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.data import CohortData, Subjects
from .._errors import DataError
from .._formulas.matrix import Matrix, model_matrix
from .._formulas.parsing import variables
from .._reading.batch import Batch
from .._reading.source import open_table
from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.records import HORIZON_TOLERANCE


class Periods(NamedTuple):
    """In order of subject and time."""

    subject: Ints
    stop: Floats  # infinite for a subject's last
    matrix: Matrix


def _subject_rows(data: CohortData, batch: Batch, id: str) -> Ints:
    """−1 for an id that `where` may have left out."""
    subjects = data.subjects
    if subjects.ids is None:
        position = batch.numbers(id)
        row = np.where(np.isin(position, np.arange(subjects.size)), position, -1)
    else:
        row = subjects.ids.find(batch, id)
        if any(step.kind == "where" for step in data.steps):
            return row.astype(np.int64)  # A misspelt id still shows, as a gap in its periods.
    batch.refuse(
        row < 0,
        id,
        "is not one of the cohort's ids (or, if it has none, positions from 0). Correct it",
    )
    return row.astype(np.int64)


def _kept_rows(data: CohortData, rows: Ints) -> Ints:
    """From rows among all subjects to those among the ones with weight; −1 for the others."""
    if data.whole is None or data.whole.weighting is None:
        return rows
    place = np.full(data.whole.size, -1)
    place[data.whole.weighting.kept] = np.arange(data.size)
    return np.where(rows >= 0, place[rows], -1)


def _check_unbroken(
    subjects: Subjects, row: Ints, start: Floats, stop: Floats, last: Flags
) -> None:
    first = np.diff(row, prepend=-1) > 0
    broken = np.bincount(row, minlength=subjects.size) == 0
    broken[row[start != np.where(first, 0, np.roll(stop, 1))]] = True
    broken[row[last & (stop < subjects.follow_up.time[row] * (1 - HORIZON_TOLERANCE))]] = True
    if broken.any():
        raise DataError(
            "censoring_periods has a gap or an overlap for {who}. Each subject's periods must run "
            "from 0 to the end of follow-up, each starting where the last stopped.",
            who=subjects.name(broken),
        )


def read_periods(data: CohortData, source: Any, formula: str) -> Periods:
    subjects = data.subjects
    id = subjects.id_name or "id"
    table = open_table(source, [id, "start", "stop"], "censoring_periods")
    changing = [name for name in variables(formula) if table.has(name)]
    batch = table.whole(list(dict.fromkeys([id, "start", "stop", *changing])), id)
    row = _kept_rows(data, _subject_rows(data.whole or data, batch, id))
    start, stop = batch.times("start"), batch.times("stop")
    batch.refuse(stop < start, "stop", "is before 'start'. Correct one of them")
    order = np.lexsort((stop, start, row))
    order = order[row[order] >= 0]
    order = order[(start[order] < subjects.follow_up.time[row[order]]) | (start[order] == 0)]
    row, start, stop = row[order], start[order], stop[order]
    last = np.diff(row, append=data.size) > 0
    _check_unbroken(subjects, row, start, stop, last)

    def column(name: str) -> pd.Series:
        if name in changing:
            return batch.series(name).take(order).reset_index(drop=True)
        return data.column(name).take(row).reset_index(drop=True)

    def whose(chosen: Flags) -> str:
        return subjects.name(np.bincount(row[chosen], minlength=data.size) > 0)

    matrix, _ = model_matrix(formula, column, row.size, whose, of_cohort=False)
    return Periods(row, np.where(last, np.inf, stop), matrix)
