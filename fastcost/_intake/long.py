"""The long layout: a row per cost record, with follow-up on each row or in a subjects table."""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.data import CohortData, Subjects
from .._data.follow_up import FollowUp
from .._data.settings import Settings
from .._errors import DataError, check_names
from .._messages import shown
from .._reading.batch import BATCH_ROWS, Batch
from .._reading.cells import is_numpy_number
from .._reading.ids import SubjectIds, ids_of_records, ids_of_subjects
from .._reading.source import Table, check_distinct, open_table, open_tables
from ..kernels.arrays import Codes, read_only
from ..kernels.jit import thread_map
from ..kernels.records import find_first_rows, mark_varying
from .amounts import check_amount_names, names_of, summed_amounts
from .categories import categories_in
from .horizon import warn_of_bare_horizon
from .intake import Digest, Intake, as_records
from .ledger import Ledger
from .repeats import sample_of, warn_of_repeats
from .stops import warn_of_unused_stops
from .strays import with_strays
from .subjects import close_ledger, keep_columns, subject_columns, window_of


@dataclass(frozen=True, kw_only=True)
class LongOptions:
    """The columns' names, and how to read them, as `Cohort.from_records` takes them."""

    record_id: str
    subject_id: str
    time: str
    event: str
    start: str
    stop: str | None
    cost: str | Sequence[str]
    category: str | None
    inclusive: bool
    event_value: Any
    covariates: Sequence[str] | None

    def __post_init__(self) -> None:
        check_names(time=self.time, event=self.event, start=self.start, stop=self.stop)
        check_amount_names(self.cost)

    def record_columns(self, table: Table | None = None) -> list[str]:
        """The column "stop" may be absent, unless it was given another name."""
        lacks_stop = self.stop == "stop" and table is not None and not table.has("stop")
        names = [self.category, self.start, None if lacks_stop else self.stop, *names_of(self.cost)]
        return [name for name in names if name is not None]


def _check_stops(tables: Sequence[Table], options: LongOptions) -> None:
    """With ``stop=None`` the caller has said that there is none."""
    if options.stop == "stop":
        lacking = [table for table in tables if not table.has("stop")]
        columns = [name for table in lacking for name in table.named_columns()]
        used = [options.record_id, options.time, options.event, *names_of(options.cost)]
        warn_of_unused_stops(columns, options.start, used)


def _digest_records(
    options: LongOptions,
    settings: Settings,
    intake: Intake,
    batch: Batch,
    subject: Codes,
    *,
    sampled: bool = False,
) -> Digest:
    start = stop = batch.times(options.start, settings.unit_days)
    if options.stop in batch.columns:
        stop = batch.times(str(options.stop), settings.unit_days)
        batch.refuse(
            stop < start,
            str(options.stop),
            f"is before {shown(options.start)}. Correct one of them",
        )
    records = as_records(subject, start, stop, summed_amounts(batch, options.cost))
    categories = None if options.category is None else categories_in(batch, options.category)
    digest = intake.digest(*records, categories)
    if sampled:
        digest.sample = sample_of(records)
    return with_strays(digest, batch, options.record_id, subject)


def _collect(
    subjects: Subjects, settings: Settings, intake: Intake, digests: Iterable[Digest]
) -> CohortData:
    ledger = Ledger(intake, streamed=False)
    ledger.add(digests)
    warn_of_bare_horizon(settings, ledger.tally)
    warn_of_repeats(ledger.sample, "Check that no file is a copy of another, or overlaps it.")
    return close_ledger(subjects, ledger, settings)


def load_with_subjects(
    records: Any, source: Any, options: LongOptions, settings: Settings
) -> CohortData:
    needed = [options.subject_id, options.time, options.event]
    table = open_table(source, needed, "the subjects table")
    names = subject_columns(table, needed, options.covariates)
    rows = table.whole(names, options.subject_id)
    ids, order = ids_of_subjects(rows, options.subject_id)
    time = rows.times(options.time, settings.unit_days)
    event = rows.events(options.event, options.event_value)
    follow_up = FollowUp.cut(time[order], event[order], settings.horizon)
    subjects = Subjects(follow_up, ids=ids, id_name=options.subject_id)
    keep_columns(subjects, rows, names, order)
    intake = Intake(window_of(subjects, settings, inclusive=options.inclusive))
    id = options.record_id
    tables = [
        (table, [id, *options.record_columns(table)])
        for table in open_tables(records, [id, *options.record_columns()], "the records")
    ]
    check_distinct(tables)
    _check_stops([table for table, _ in tables], options)
    batches = (batch for table, columns in tables for batch in table.batches(columns, id))
    # In one table equal records are usual, since their times are often coarse. Among several,
    # they tell of a copy.
    sampled = len(tables) > 1

    def digest(batch: Batch) -> Digest:
        return _digest_records(
            options, settings, intake, batch, ids.find(batch, id), sampled=sampled
        )

    with contextlib.closing(batches):
        return _collect(subjects, settings, intake, thread_map(digest, batches))


def _beyond_doubles(values: np.ndarray) -> bool:
    """Whether doubles could take two of these for one, as they do long claim numbers."""
    if values.dtype.kind not in "iu":
        return False
    return max(int(values.max(initial=0)), -int(values.min(initial=0))) > 2**53


def _comparable(column: pd.Series) -> np.ndarray:
    if is_numpy_number(column) and not _beyond_doubles(column.to_numpy()):
        return column.to_numpy()
    try:
        return np.asarray(pd.factorize(column)[0])
    except TypeError:  # Lists and other cells that cannot be hashed.
        return np.asarray(pd.factorize(column.astype(str))[0])


def _subjects_of(
    whole: Batch,
    names: list[str],
    ids: SubjectIds,
    subject: Codes,
    options: LongOptions,
    settings: Settings,
) -> Subjects:
    first = np.empty(len(ids.values), np.int64)
    find_first_rows(subject, first)
    unknown = FollowUp.within(np.zeros(0), np.zeros(0, bool), settings.horizon)
    subjects = Subjects(unknown, ids=ids, id_name=options.subject_id)

    def constant(name: str, values: np.ndarray) -> bool:
        numbers, differs = read_only(values, np.float64), np.zeros(first.size, bool)
        mark_varying(subject, numbers, numbers[first], differs)
        if differs.any():
            subjects.unusable[name] = (
                f"Column {shown(name)} of {whole.place} differs between the rows of one subject "
                f"({subjects.name(differs)}). Give each subject one value."
            )
        return not differs.any()

    def follow_up(name: str, values: np.ndarray) -> np.ndarray:
        if not constant(name, values):
            raise DataError(subjects.unusable[name])
        return np.asarray(values[first])

    time = follow_up(options.time, whole.times(options.time, settings.unit_days))
    event = follow_up(options.event, whole.events(options.event, options.event_value))
    subjects.follow_up = FollowUp.cut(time, event, settings.horizon)
    kept = [options.record_id, options.time, options.event]
    for name in names:
        if name in kept:
            continue
        try:
            if constant(name, _comparable(whole.series(name))):
                kept.append(name)
        except DataError as error:
            subjects.unusable[name] = str(error)
    keep_columns(subjects, whole.take(first), kept, np.arange(first.size))
    return subjects


def load_long(records: Any, options: LongOptions, settings: Settings) -> CohortData:
    id = options.record_id
    needed = [id, options.time, options.event]
    table = open_table(records, [*needed, *options.record_columns()], "the records")
    of_records = options.record_columns(table)
    names = subject_columns(table, [*needed, *of_records], options.covariates)
    whole = table.whole(names, id)
    _check_stops([table], options)
    ids = ids_of_records(whole, id)
    subject = np.concatenate([ids.find(batch, id) for batch in whole.slices(BATCH_ROWS)])
    of_subjects = [name for name in names if name in needed or name not in of_records]
    subjects = _subjects_of(whole, of_subjects, ids, subject, options, settings)
    intake = Intake(window_of(subjects, settings, inclusive=options.inclusive))
    parts = np.split(subject, range(BATCH_ROWS, subject.size, BATCH_ROWS))
    jobs = zip(whole.slices(BATCH_ROWS), parts, strict=True)
    digests = thread_map(lambda job: _digest_records(options, settings, intake, *job), jobs)
    return _collect(subjects, settings, intake, digests)
