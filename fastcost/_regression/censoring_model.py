"""Lays out strata and covariates, fixed or changing, for the regression's model of censoring."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.data import CohortData, Subjects
from .._data.partition import By
from .._errors import DataError
from .._formulas.basis import orthonormal
from .._formulas.matrix import Matrix, model_matrix
from .._formulas.parsing import formula_text, variables
from .._inference.group import Group
from .._inference.groups import raw_groups, settle_tails
from .._reading.batch import Batch
from .._reading.source import open_table
from .._results.notes import Notes
from ..kernels.arrays import Codes, Flags, Floats, Ints
from ..kernels.censoring import Sample
from ..kernels.cox import Strata
from ..kernels.records import HORIZON_TOLERANCE


@dataclass(frozen=True)
class CensoringLayout:
    groups: list[Group]
    sample: Sample
    strata: Strata
    names: list[str]  # of the Cox model's covariates
    change: Floats  # from the kernel's coefficients to theirs

    def bins_at(self, times: Floats) -> Codes:
        """Strata × times."""
        own = [np.searchsorted(group.sample.times, times) for group in self.groups]
        return (np.array(own) + self.strata.first_bin[:-1, None]).astype(np.int32)


class _Periods(NamedTuple):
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
            f"censoring_periods has a gap or an overlap for {subjects.name(broken)}. Each "
            "subject's periods must run from 0 to the end of follow-up, each starting where the "
            "last stopped."
        )


def _read_periods(data: CohortData, source: Any, formula: str) -> _Periods:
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
    return _Periods(row, np.where(last, np.inf, stop), matrix)


def _basis(matrix: Matrix, stratum: Ints) -> tuple[Floats, Floats, list[str]]:
    """Without an intercept, and centred within strata, whose baseline hazards absorb both."""
    keep = [j for j, name in enumerate(matrix.names) if name != "Intercept"]
    if not keep:
        raise DataError(
            "censoring_covariates names no covariate. Leave it out for Kaplan–Meier weights."
        )
    frame = pd.DataFrame(matrix.values[:, keep])
    frame -= frame.groupby(stratum).transform("first")  # Exactly 0 where a column is constant.
    frame -= frame.groupby(stratum).transform("mean")
    centred = Matrix(frame.to_numpy(), [matrix.names[j] for j in keep])
    basis, change = orthonormal(centred, "Within strata, the censoring covariates")
    return basis, change, centred.names


def _episodes(strata: Strata, periods: _Periods, groups: list[Group], stratum: Ints) -> Strata:
    """With an episode for each period, in place of one for each subject."""
    ends = strata.episode_end[periods.subject]
    for s, own in pd.Series(periods.stop).groupby(stratum[periods.subject]).indices.items():
        covered = np.searchsorted(groups[s].sample.times, periods.stop[own], side="right")
        ends[own] = np.minimum(ends[own], strata.first_bin[s] + covered)
    first = np.searchsorted(periods.subject, strata.first_episode)
    return strata._replace(first_episode=first, episode_end=ends)


def _strata_groups(data: CohortData, by: By, notes: Notes) -> list[Group]:
    groups = raw_groups(data, by)
    for group in groups:
        if not group.follow_up.complete.any():
            raise DataError(
                f"There are too few complete subjects in {group.name}: none of {group.size:,}. "
                "Merge censoring strata, or shorten the horizon."
            )
    return settle_tails(data, groups, notes)


def lay_out(
    data: CohortData, by: By, covariates: str | Sequence[str] | None, periods: Any, notes: Notes
) -> CensoringLayout:
    if periods is not None and covariates is None:
        raise DataError(
            "censoring_periods needs censoring_covariates, to say which columns to use."
        )
    groups = _strata_groups(data, by, notes)
    first_bin = np.cumsum([0, *(group.sample.times.size + 1 for group in groups)])
    slot, stratum = np.empty(data.size, np.int32), np.empty(data.size, np.int64)
    for s, group in enumerate(groups):
        slot[group.rows] = group.sample.slot + 2 * first_bin[s]
        stratum[group.rows] = s
    strata = Strata(
        members=np.concatenate([group.rows for group in groups]),
        first_member=np.cumsum([0, *(group.size for group in groups)]),
        first_bin=first_bin,
        first_episode=np.arange(data.size + 1),
        episode_end=(slot + 1) >> 1,
        covariates=np.zeros((data.size, 0)),
    )
    # The kernels take only the slots from this sample, and their number from its times.
    times = np.zeros(first_bin[-1] - 1)
    sample = groups[0].sample._replace(rows=strata.members, slot=slot, times=times)
    if covariates is None:
        return CensoringLayout(groups, sample, strata, [], np.zeros((0, 0)))
    formula = formula_text(covariates)
    if periods is None:
        matrix, _ = model_matrix(formula, data.column, data.size, data.subjects.name)
    else:
        changing = _read_periods(data, periods, formula)
        strata = _episodes(strata, changing, groups, stratum)
        matrix, stratum = changing.matrix, stratum[changing.subject]
    basis, change, names = _basis(matrix, stratum)
    return CensoringLayout(groups, sample, strata._replace(covariates=basis), names, change)
