"""Registry files as they come: each source of claims, read batch by batch into one ledger."""

import contextlib
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._data.data import CohortData
from .._data.settings import Settings
from .._data.trail import Remark
from .._errors import DataError, check_names, choose, warn_discreetly
from .._messages import Message, listing, own, shown
from .._options import COLUMN, check_types
from .._reading.batch import Batch
from .._reading.dates import DateColumn, is_placeholder
from .._reading.source import (
    OpenTable,
    Source,
    as_source,
    batches_of,
    check_distinct,
    computed,
    delayed_partitions,
    fetched_tables,
    is_dask,
    open_tables,
)
from .._runtime.progress import ProgressOption, reporting
from .._runtime.workers import Parcel
from ..kernels.arrays import Codes, Floats, Ints
from ..kernels.fingerprints import CONFLICTING, REPEATED
from ..kernels.jit import thread_map
from ..kernels.records import Records
from .audit import Notebook
from .baseline import Baseline, BaselineSums
from .columns import (
    FILL_IN_AMOUNT,
    Categorised,
    PriceIndex,
    Roster,
    categories_in,
    category_name,
    check_amount_names,
    check_few,
    checked_price_index,
    names_of,
    summed_amounts,
    summed_with_zeros,
    warn_of_unused_stops,
)
from .completeness import Followed, Footprint, Found, gather, judged
from .dated import Calendar, read_follow_up
from .intake import Digest, Intake, Ledger, as_records, window_of
from .repeats import DealtPrints, MoneySample, SeenClaims, sample_of

ROLE = own("the claims")
_IF_COST_IS_MISSING = Message(
    '{advice}. To take all missing costs as 0, give missing_cost="zero" (--missing-cost zero)',
    advice=FILL_IN_AMOUNT,
)
#: Partitions that are folded together on a worker: more shrink further, but take more memory there.
_PARTITIONS_PER_BUNDLE = 8
#: Bundles that are fetched at a time: work for many workers, without all results arriving at once.
_BUNDLES_PER_WAVE = 32
#: What a worker needs beside its partition. The source is without its data.
_Job = Parcel[tuple["Digester", Source]]


@dataclass(frozen=True, eq=False)
class Claims:
    """One source of claims, and the names of its columns.

    Parameters
    ----------
    source
        A table, a stream, a path, a glob, a `Source`, or a Dask DataFrame.
    id : str, optional
        The subject's id; by default, named as in the subjects table.
    start, stop : str
        The from-date and the through-date. Without the second, a claim lasts its day or month.
    cost : str or list of str
        The amount, or several to add up.
    category : str, optional
        A column with each claim's category of cost. There may be 64.
    claim_id : str, optional
        Rows of one subject with the same claim id are one claim, counted once, wherever in this
        source they are. If they differ in dates, amount or category, that is an error.
    missing_cost : {"error", "zero"}
        What an empty amount means.
    missing_stop : {"start", "ongoing"}
        What an empty through-date means: the from-date, or the end of the subject's follow-up,
        before the cut at the horizon.

    Examples
    --------
    Two lines repeat one claim's total, which counts once.

    >>> import fastcost as fc
    >>> lines = {"id": [1, 1], "claim": [7, 7], "day": ["2018-05-02"] * 2, "paid": [900, 900]}
    >>> claims = fc.Claims(lines, start="day", cost="paid", claim_id="claim")
    >>> cohort = fc.Cohort.from_claims(
    ...     claims, {"id": [1]}, id="id", entry="2018-01-01", end="2019-12-31", horizon="1y"
    ... )
    >>> cohort.subjects["total_cost"].tolist()
    [900.0]
    """

    __module__ = "fastcost"

    source: Any
    _: KW_ONLY
    start: str
    cost: str | Sequence[str]
    id: str | None = None
    stop: str | None = None
    category: str | None = None
    claim_id: str | None = None
    missing_cost: str = "error"
    missing_stop: str = "start"

    def __post_init__(self) -> None:
        check_names(start=self.start, required=True)
        check_names(id=self.id, stop=self.stop)
        check_amount_names(self.cost)
        choose("missing_cost", self.missing_cost, ("error", "zero"))
        choose("missing_stop", self.missing_stop, ("start", "ongoing"))
        if self.missing_stop == "ongoing" and self.stop is None:
            raise DataError(
                "missing_stop='ongoing' needs stop= (--stop), the column that is empty for an "
                "ongoing claim."
            )
        check_types(COLUMN, claim_id=self.claim_id, category=self.category)


Sources = Claims | Sequence[Claims] | Mapping[str, Claims | Sequence[Claims]]

#: A block of text yields a few batches at once. They queue up while the next block is parsed.
_BATCHES_AHEAD = 2
_IF_REPEATED = (
    "If each line of a claim carries the claim's total, name the claim's id with claim_id= "
    "(--claim-id). Check too that no file is a copy of another, as c.csv.gz is of c.csv, and "
    "that no two sources hold the same claims."
)


def load_claims(
    claims: Sources,
    subjects_table: Any,
    calendar: Calendar,
    settings: Settings,
    price_index: PriceIndex | None,
    price_year: int | None,
    progress: ProgressOption,
) -> CohortData:
    """Follow-up from the subjects table, and then every source's claims into one ledger."""
    sources = _with_names(claims)
    if settings.unit != "day":
        raise DataError(
            "Calendar dates count in whole days, so unit={unit!r} (--unit) cannot be used. Leave "
            "it out, and give the horizon as text such as '5y'.",
            unit=settings.unit,
        )
    if settings.horizon % 1:
        raise DataError(
            "Calendar dates count in whole days. Give the horizon in days, or as text such as '5y'."
        )
    dated = read_follow_up(subjects_table, calendar, settings)
    assert dated.subjects.eve is not None
    window = window_of(dated.subjects.follow_up, settings, inclusive=True)._replace(
        origin=dated.subjects.eve, move_after_death=calendar.after_death == "include"
    )
    intake = Intake(window, checked_price_index(price_index, price_year))
    # Opening every file first finds a wrong name before the long read, not after it.
    opened = []
    followed = Followed.of(dated.subjects, int(settings.baseline or 0))
    baseline = None
    if settings.baseline:
        baseline = Baseline(settings.baseline, dated.subjects.eve, intake.prices)
    for number, (one, name) in enumerate(sources):
        names_only = replace(one, source=None, id=one.id or calendar.id)
        last_day = dated.last_day if one.missing_stop == "ongoing" else None
        digester = Digester(
            names_only, number, dated.roster, followed, intake, baseline, last_day, name
        )
        source = as_source(one.source)
        if is_dask(source.data):
            opened.append(_Opened(digester, [], source))
        else:
            opened.append(_Opened(digester, list(open_tables(source, digester.columns, ROLE))))
    check_distinct([(table, one.digester.columns) for one in opened for table in one.tables])
    _check_stops(opened)
    sizes = [table.size for one in opened for table in one.tables]
    uncounted = None in sizes or any(one.remote for one in opened)
    total = None if uncounted else sum(filter(None, sizes))
    named = list(dict.fromkeys(name for _, name in sources if name is not None))
    ledger = Ledger(intake, streamed=True, named=named)
    footprints: dict[int, Footprint] = {}
    before_entry = BaselineSums(dated.subjects.size)
    with reporting(progress, "Claims") as report:
        for digest in _all_digests(opened):
            ledger.add([digest])
            gather(footprints, digest.footprints)
            before_entry.add(digest.baseline)
            report(ledger.rows, total)
    ledger.warn_of_slips(settings, _IF_REPEATED)
    data = ledger.close(dated.subjects, settings)
    if baseline:
        before_entry.put_into(data)
    found = [
        Found(one.place(len(opened)), one.digester.name, footprints.get(number))
        for number, one in enumerate(opened)
    ]
    notes = tuple(judged(found, followed))
    return replace(data, remarks={**dated.remarks, **data.remarks}, notes=notes)


class _Rows(NamedTuple):
    """A batch, read. Subjects are numbered as on the roster, and times are calendar days."""

    batch: Batch
    records: Records
    changed: dict[Remark, Ints]  # the rows in which something was filled in
    categories: Categorised | None
    footprint: Footprint


@dataclass(frozen=True)
class Digester:
    """Turns a source's batches into digests, here or on a worker."""

    claims: Claims  # with an id, and without data
    number: int  # among the sources
    roster: Roster
    followed: Followed
    intake: Intake
    baseline: Baseline | None
    last_day: Floats | None  # of each follow-up on the roster, if claims can be ongoing
    name: str | None = None  # the category of all its claims, unless a column gives each one's

    @property
    def columns(self) -> list[str]:
        claims = self.claims
        labels = [claims.id, claims.claim_id, claims.category]
        names = [*labels, claims.start, claims.stop, *names_of(claims.cost)]
        return [name for name in names if name is not None]

    def batches(self, tables: Iterable[OpenTable]) -> Generator[Batch, None, None]:
        return batches_of(tables, self.columns, self.claims.id)

    def _days(
        self, batch: Batch, subject: Codes, changed: dict[Remark, Ints]
    ) -> tuple[Floats, Floats]:
        start_name, stop_name = self.claims.start, self.claims.stop
        stops = [] if stop_name is None else [DateColumn(stop_name, "empty")]
        dates = batch.dates(DateColumn(start_name), *stops)
        start, stop = dates[0].first, dates[-1].last
        batch.refuse(np.isnan(start), start_name, "is a missing from-date. Fill it in")
        if stop_name is None:
            return start, stop
        batch.refuse(stop < start, stop_name, "is before the from-date. Correct one of them")
        missing = np.isnan(stop)
        if not missing.any():
            return start, stop
        changed[Remark.PLACEHOLDER_STOP] = dates[-1].emptied
        instead = dates[0].last
        if self.last_day is not None:
            changed[Remark.ONGOING] = np.flatnonzero(missing)
            instead = np.where(subject >= 0, np.maximum(start, self.last_day[subject]), start)
            batch.refuse(
                missing & is_placeholder(instead),
                stop_name,
                "makes a claim last until the end of a follow-up that has none. Give the last date "
                "of the data as a further end=",
            )
        return start, np.where(missing, instead, stop)

    def _read(self, batch: Batch) -> _Rows:
        changed: dict[Remark, Ints] = {}
        subject = self.roster.ids.find(batch, str(self.claims.id))
        start, stop = self._days(batch, subject, changed)
        without_amount = 0
        if self.claims.missing_cost == "zero":
            amount, missing, empty = summed_with_zeros(batch, self.claims.cost)
            without_amount = int(empty.sum())
            changed[Remark.NO_COST] = np.flatnonzero(missing)
        else:
            amount = summed_amounts(batch, self.claims.cost, _IF_COST_IS_MISSING)
        records = as_records(subject, start, stop, amount)
        categories = None if self.name is None else Categorised([self.name])
        if self.claims.category is not None:
            categories = categories_in(batch, self.claims.category)
        footprint = self.followed.footprint(records, without_amount)
        return _Rows(batch, records, changed, categories, footprint)

    def _digest_rows(self, rows: _Rows, repeated: Ints) -> Digest:
        subject, start, stop, amount = records = rows.records
        notebook = Notebook(self.roster.size)
        stays = np.ones(subject.size, bool)
        stays[repeated] = False
        notebook.note(Remark.REPEATED, repeated, subject, amount)
        for remark, dropped in self.roster.dropped.items():
            theirs = np.flatnonzero(dropped[subject] & stays)
            stays[theirs] = False
            notebook.note(remark, theirs, subject, amount)
        for remark, changed in rows.changed.items():
            notebook.note(remark, changed[stays[changed]], subject)
        categories = rows.categories
        if repeated.size or self.roster.dropped:
            member = self.roster.in_cohort(subject[stays])
            records = as_records(member, start[stays], stop[stays], amount[stays])
            categories = categories and categories.among(stays)
        digest = self.intake.digest(records, categories)
        if self.baseline:
            early, digest.baseline = self.baseline.parts(records, categories)
            notebook.note(Remark.IN_BASELINE, np.flatnonzero(stays)[early], subject)
        digest.notebook, digest.footprints = notebook, {self.number: rows.footprint}
        digest.sample = sample_of(records)
        digest.note_strays(rows.batch, str(self.claims.id), subject)
        return digest

    def digest(self, batch: Batch) -> Digest:
        """For claims without ids, whose batches need nothing from each other."""
        return self._digest_rows(self._read(batch), repeated=np.zeros(0, np.int64))

    def _read_with_prints(self, batch: Batch) -> tuple[_Rows, DealtPrints]:
        rows = self._read(batch)
        return rows, DealtPrints(batch, str(self.claims.claim_id), rows.records, rows.categories)

    def digests_of_distinct_claims(self, tables: Iterable[OpenTable]) -> Iterator[Digest]:
        """Batches are read side by side, and then meet the earlier claims in their order."""
        seen, sample = SeenClaims(), MoneySample()
        with contextlib.closing(self.batches(tables)) as batches:
            for rows, prints in thread_map(self._read_with_prints, batches):
                verdicts = seen.verdicts(prints)
                self._refuse_conflicts(rows.batch, prints.rows[verdicts == CONFLICTING])
                digest = self._digest_rows(rows, prints.rows[verdicts == REPEATED])
                sample, digest.sample = sample.joined(digest.sample), MoneySample()
                yield digest
        # Their ids tell these claims from each other, but not from those of another source.
        closing = self.intake.digest(as_records(*np.zeros((4, 0))))
        closing.sample = sample.distinct()
        yield closing

    def _refuse_conflicts(self, batch: Batch, conflicting: Ints) -> None:
        wrong = np.zeros(len(batch), bool)
        wrong[conflicting] = True
        more = own("" if self.claims.category is None else " or category")
        batch.refuse(
            wrong,
            str(self.claims.claim_id),
            "is a claim that has other dates or another amount{more} in an earlier row of this "
            "subject. If rows are versions of a claim, keep the final one; if each has an amount "
            "of its own, leave out claim_id= (--claim-id)",
            more=more,
        )


class _Opened(NamedTuple):
    """A source of claims, with its tables or else its Dask DataFrame."""

    digester: Digester
    tables: list[OpenTable]
    remote: Source | None = None

    def place(self, sources: int) -> Message:
        """How a note refers to it. A note may be published, so it names no folder."""
        digester = self.digester
        if digester.name is not None:
            return Message("the claims {name!r}", name=digester.name)
        if sources == 1:
            return ROLE
        if len(self.tables) == 1 and self.tables[0].identity:
            return Message("{file}", file=Path(self.tables[0].place).name)
        return Message("source {number} of the claims", number=own(digester.number + 1))


def _listed(claims: Any) -> list[Claims]:
    sources = list(claims) if isinstance(claims, list | tuple) else [claims]
    if not sources or not all(isinstance(one, Claims) for one in sources):
        raise DataError(
            "claims takes one or several fc.Claims(source, id=..., start=..., cost=...), or a dict "
            "of those by category."
        )
    return sources


def _with_names(claims: Any) -> list[tuple[Claims, str | None]]:
    """Each source, with the category of its claims where no column gives that."""
    if not (isinstance(claims, Mapping) and claims):
        sources = _listed(claims)
        if len({one.category is None for one in sources}) > 1:
            raise DataError(
                "Only some of the Claims have category=, so the parts would not add up to the "
                "whole. Name the others, as in {'drugs': Claims(...), ...}."
            )
        return [(one, None) for one in sources]
    names = [category_name(key) for key in claims]
    if None in claims or not all(names) or len(set(names)) < len(names):
        raise DataError(
            "Each category needs a name of its own, and these are {claims}.", claims=listing(claims)
        )
    check_few(names)
    return [
        (one, name if one.category is None else None)
        for name, sources in zip(names, claims.values(), strict=True)
        for one in _listed(sources)
    ]


def _check_stops(sources: list[_Opened]) -> None:
    """Sources that use the same names share one warning, however many files they have."""
    columns_by_start: dict[str, list[str]] = {}
    for digester, tables, remote in sources:
        if digester.claims.stop is None:
            columns = columns_by_start.setdefault(digester.claims.start, [])
            columns += map(str, remote.data.columns) if remote else []
            columns += [name for table in tables for name in table.named_columns()]
    for start, columns in columns_by_start.items():
        warn_of_unused_stops(columns, start, used=[])


def _all_digests(sources: list[_Opened]) -> Iterator[Digest]:
    jobs = (
        (digester, batch)
        for digester, tables, _ in sources
        if digester.claims.claim_id is None
        for batch in digester.batches(tables)
    )
    with contextlib.closing(jobs):
        yield from thread_map(lambda job: Digester.digest(*job), jobs, _BATCHES_AHEAD)
    for digester, tables, remote in sources:
        if digester.claims.claim_id is not None:
            # Each claim must meet all the earlier ones, so those on workers are fetched.
            here = fetched_tables(remote, digester.columns, ROLE) if remote else tables
            yield from digester.digests_of_distinct_claims(here)
        elif remote:
            yield from _folded_on_workers(digester, remote)


def _digest_partition(parcel: _Job, frame: Any) -> list[Digest]:
    digester, source = parcel.data
    tables = open_tables(replace(source, data=frame), digester.columns, ROLE)
    return [digester.digest(batch) for batch in digester.batches(tables)]


def _merge_bundle(parcel: _Job, *partitions: list[Digest]) -> Digest:
    digester, _ = parcel.data
    return digester.intake.merge([digest for partition in partitions for digest in partition])


def _folded_on_workers(digester: Digester, source: Source) -> Iterator[Digest]:
    """Claims in a Dask DataFrame are cut and folded there, so that little travels back."""
    import dask

    job = Parcel((digester, replace(source, data=None)))
    parcel = dask.delayed(job, traverse=False, pure=False)  # Sent to each worker once.
    partitions = delayed_partitions(source, digester.columns, ROLE)
    digested = [dask.delayed(_digest_partition)(parcel, partition) for partition in partitions]
    bundles = [
        dask.delayed(_merge_bundle)(parcel, *digested[first : first + _PARTITIONS_PER_BUNDLE])
        for first in range(0, len(digested), _PARTITIONS_PER_BUNDLE)
    ]
    has_placeholders = False
    for digest in computed(bundles, _BUNDLES_PER_WAVE):
        has_placeholders |= Remark.PLACEHOLDER_STOP in digest.notebook
        yield digest
    if has_placeholders:  # A worker's own warning may stay in its log.
        warn_discreetly(
            f"Column {shown(digester.claims.stop)} of {ROLE} has placeholders for dates. They are "
            "read as empty. If they stand for real dates, fill those in."
        )
