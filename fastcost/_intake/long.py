"""The long layout: a row per cost record, with follow-up on each row or in a subjects table."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.data import CohortData, Subjects, name_subjects
from .._data.follow_up import FollowUp
from .._data.settings import Settings
from .._errors import DataError, check_names, message_of
from .._messages import own
from .._options import COLUMN, COLUMN_NAMES, SWITCH, check_types
from .._reading.batch import BATCH_ROWS, Batch
from .._reading.cells import is_numpy_number
from .._reading.ids import SubjectIds, ids_of_records, ids_of_subjects
from .._reading.source import OpenTable, check_distinct, open_table, open_tables
from ..kernels.arrays import Codes, read_only
from ..kernels.jit import thread_map
from ..kernels.records import find_first_rows, mark_varying
from .columns import (
    SUBJECTS_TABLE,
    categories_in,
    check_amount_names,
    keep_columns,
    names_of,
    subject_columns,
    summed_amounts,
    warn_of_unused_stops,
)
from .intake import Digest, Intake, Ledger, as_records, window_of
from .repeats import sample_of

_ROLE = own("the records")


@dataclass(frozen=True, kw_only=True)
class LongLayout:
    """The arguments of `Cohort.from_records`, and the reading of them."""

    records: Any
    subjects: Any
    settings: Settings
    ids: Sequence[Any]  # the records' name, and then the subjects' if that differs
    time: str
    event: str
    start: str
    stop: str | None
    cost: str | Sequence[str]
    category: str | None
    inclusive: bool
    observed_from: str | None
    event_value: Any
    covariates: Sequence[str] | None

    def __post_init__(self) -> None:
        check_types(COLUMN, category=self.category, observed_from=self.observed_from)
        for name in self.ids:
            check_names(id=name, required=True)
        tables = 1 if self.subjects is None else 2
        if not 1 <= len(self.ids) <= tables:
            raise DataError(
                "id= takes one name or, with a subjects table, the records' and the subjects'."
            )
        check_names(start=self.start, required=True)
        check_names(time=self.time, event=self.event, stop=self.stop)
        check_types(SWITCH, inclusive=self.inclusive)
        check_types(COLUMN_NAMES, covariates=self.covariates)
        check_amount_names(self.cost)

    @property
    def _id(self) -> str:
        return str(self.ids[0])

    @property
    def _of_follow_up(self) -> list[str]:
        return [name for name in (self.time, self.event, self.observed_from) if name is not None]

    def _follow_up(self, rows: Batch, by_subject: Callable[[str, Any], Any]) -> FollowUp:
        """`by_subject` takes a column's name and values to one value for each subject."""
        days, horizon, late = self.settings.unit_days, self.settings.horizon, self.observed_from
        time = rows.times(self.time, days)
        event = by_subject(self.event, rows.events(self.event, self.event_value))
        follow_up = FollowUp.cut(by_subject(self.time, time), event, horizon)
        if late is None:
            return follow_up
        start = rows.times(late, days) + 0.0
        rows.refuse(
            (start >= time) & (start > 0),
            late,
            "is not before the end of follow-up, so the subject was never observed. Correct it, or "
            "leave the subject out",
        )
        everyone = np.arange(follow_up.time.size)
        return follow_up.observed(everyone, by_subject(late, start), follow_up.time, horizon)

    def load(self) -> CohortData:
        return self._from_one_table() if self.subjects is None else self._from_two_tables()

    def _from_two_tables(self) -> CohortData:
        id, subject_id = self._id, str(self.ids[-1])
        needed = [subject_id, *self._of_follow_up]
        table = open_table(self.subjects, needed, SUBJECTS_TABLE)
        names = subject_columns(table, needed, self.covariates)
        rows = table.whole(names, subject_id)
        ids, order = ids_of_subjects(rows, subject_id)
        follow_up = self._follow_up(rows, lambda name, values: values[order])
        subjects = Subjects(
            follow_up, ids=ids, id_name=subject_id, outcomes=(self.time, self.event)
        )
        keep_columns(subjects, rows, names, order)

        opened = open_tables(self.records, [id, *self._record_columns()], _ROLE)
        tables = [(table, [id, *self._record_columns(table)]) for table in opened]
        check_distinct(tables)
        self._check_stops([table for table, _ in tables])
        batches = (batch for table, columns in tables for batch in table.batches(columns, id))
        intake = Intake(window_of(follow_up, self.settings, inclusive=self.inclusive))
        # In one table equal records are usual, since their times are often coarse. Among several,
        # they tell of a copy.
        sampled = len(tables) > 1

        def digest(batch: Batch) -> Digest:
            return self._digest(intake, batch, ids.find(batch, id), sampled=sampled)

        with contextlib.closing(batches):
            return self._collect(subjects, intake, thread_map(digest, batches))

    def _from_one_table(self) -> CohortData:
        needed = [self._id, *self._of_follow_up]
        table = open_table(self.records, [*needed, *self._record_columns()], _ROLE)
        of_records = self._record_columns(table)
        names = subject_columns(table, [*needed, *of_records], self.covariates)
        whole = table.whole(names, self._id)
        self._check_stops([table])
        ids = ids_of_records(whole, self._id)
        subject = np.concatenate([ids.find(batch, self._id) for batch in whole.slices(BATCH_ROWS)])
        others = [name for name in names if name not in (*needed, *of_records)]
        subjects = self._subjects_of(whole, others, ids, subject)

        intake = Intake(window_of(subjects.follow_up, self.settings, inclusive=self.inclusive))
        parts = np.split(subject, range(BATCH_ROWS, subject.size, BATCH_ROWS))
        jobs = zip(whole.slices(BATCH_ROWS), parts, strict=True)
        digests = thread_map(lambda job: self._digest(intake, *job), jobs)
        return self._collect(subjects, intake, digests)

    def _subjects_of(
        self, whole: Batch, others: list[str], ids: SubjectIds, subject: Codes
    ) -> Subjects:
        """From each one's first row. Follow-up must be the same in all, and `others` if used."""
        first = np.empty(len(ids.values), np.int64)
        find_first_rows(subject, first)

        def constant(name: str, values: np.ndarray) -> np.ndarray:
            numbers, differs = read_only(values, np.float64), np.zeros(first.size, bool)
            mark_varying(subject, numbers, numbers[first], differs)
            if differs.any():
                raise DataError(
                    "Column {name!r} of {place} differs between the rows of one subject ({whom}). "
                    "Give each subject one value.",
                    name=name,
                    place=whole.place,
                    whom=name_subjects(ids, differs),
                )
            return np.asarray(values[first])

        follow_up = self._follow_up(whole, constant)
        subjects = Subjects(follow_up, ids=ids, id_name=self._id, outcomes=(self.time, self.event))
        kept = [self._id, *self._of_follow_up]
        for name in others:
            try:
                constant(name, _comparable(whole.series(name)))
                kept.append(name)
            except DataError as error:
                subjects.unusable[name] = message_of(error)
        keep_columns(subjects, whole.take(first), kept, np.arange(first.size))
        return subjects

    def _record_columns(self, table: OpenTable | None = None) -> list[str]:
        """The column "stop" may be absent, unless it was given another name."""
        lacks_stop = self.stop == "stop" and table is not None and not table.has("stop")
        names = [self.category, self.start, None if lacks_stop else self.stop, *names_of(self.cost)]
        return [name for name in names if name is not None]

    def _check_stops(self, tables: Sequence[OpenTable]) -> None:
        """With ``stop=None`` the caller has said that there is none."""
        if self.stop == "stop":
            lacking = [table for table in tables if not table.has("stop")]
            columns = [name for table in lacking for name in table.named_columns()]
            used = [self._id, self.time, self.event, *names_of(self.cost)]
            warn_of_unused_stops(columns, self.start, used)

    def _digest(
        self, intake: Intake, batch: Batch, subject: Codes, sampled: bool = False
    ) -> Digest:
        start = stop = batch.times(self.start, self.settings.unit_days)
        if self.stop in batch.columns:
            stop = batch.times(str(self.stop), self.settings.unit_days)
            batch.refuse(
                stop < start,
                str(self.stop),
                "is before {start!r}. Correct one of them",
                start=self.start,
            )
        records = as_records(subject, start, stop, summed_amounts(batch, self.cost))
        categories = None if self.category is None else categories_in(batch, self.category)
        digest = intake.digest(records, categories)
        if sampled:
            digest.sample = sample_of(records)
        digest.note_strays(batch, self._id, subject)
        return digest

    def _collect(self, subjects: Subjects, intake: Intake, digests: Iterable[Digest]) -> CohortData:
        ledger = Ledger(intake, streamed=False)
        ledger.add(digests)
        advice = "Check that no file is a copy of another, or overlaps it."
        ledger.warn_of_slips(self.settings, advice)
        return ledger.close(subjects, self.settings)


def _comparable(column: pd.Series) -> np.ndarray:
    if is_numpy_number(column):
        values = column.to_numpy()
        # Doubles could take two larger ones for one, as they do long claim numbers.
        if values.dtype.kind not in "iu" or max(int(values.max()), -int(values.min())) <= 2**53:
            return values
    try:
        return np.asarray(pd.factorize(column)[0])
    except TypeError:  # Lists and other cells that cannot be hashed.
        return np.asarray(pd.factorize(column.astype(str))[0])
