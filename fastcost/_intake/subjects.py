"""What every layout boils down to: follow-up and columns per subject, and their costs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._data.data import Amounts, CohortData, Subjects
from .._data.histories import totals_of
from .._data.partition import check_spellings
from .._data.settings import Settings
from .._errors import DataError, warn
from .._reading.batch import Batch
from .._reading.ids import SubjectIds
from .._reading.source import Table
from ..kernels import records
from ..kernels.records import Window
from .amounts import names_of
from .ledger import Ledger
from .strays import report_strays


def window_of(subjects: Subjects, settings: Settings, *, inclusive: bool = False) -> Window:
    reason = np.full(subjects.size, records.AFTER_CENSORING, np.int32)
    reason[subjects.follow_up.time == settings.horizon] = records.PAST_HORIZON
    reason[subjects.follow_up.died] = records.AFTER_DEATH
    return Window(
        end=subjects.follow_up.time,
        reason=reason,
        origin=np.zeros(0),
        horizon=settings.horizon,
        pad=float(bool(inclusive)),
        rate=settings.rate,
        move_after_death=False,
    )


def subject_columns(
    table: Table, needed: Sequence[str], covariates: Sequence[str] | None
) -> list[str]:
    """The needed columns under the caller's names, then the covariates: by default, all others."""
    if covariates is None:
        taken = {table.position(name) for name in needed}
        covariates = [name for name in table.named_columns() if table.position(name) not in taken]
    return list(dict.fromkeys([*needed, *names_of(covariates)]))


def keep_columns(subjects: Subjects, batch: Batch, names: Sequence[str], rows: np.ndarray) -> None:
    """Copy a table's columns in the cohort's order. One that cannot be read fails only if used."""
    for name in names:
        if name != subjects.id_name or isinstance(batch.columns[name], pd.Series):
            try:
                subjects.columns[name] = batch.series(name).take(rows).reset_index(drop=True)
            except DataError as error:
                subjects.unusable[name] = str(error)


def close_ledger(subjects: Subjects, ledger: Ledger, settings: Settings) -> CohortData:
    if ledger.rows == 0:
        warn("There are no cost records at all, so every subject costs 0. Check the files.")
    histories, categories = ledger.histories()
    check_spellings("The costs have categories", categories)
    idle = histories.offsets[1:] == histories.offsets[:-1]
    if ledger.strays and subjects.ids is not None:
        report_strays(ledger, subjects.ids, idle)
    if subjects.ids is not None:
        subjects.ids = SubjectIds(subjects.ids.values)  # Without the tables that found them.
    return CohortData(
        settings,
        subjects,
        Amounts(totals_of(histories), histories),
        ledger.tally,
        categories=categories,
    )
