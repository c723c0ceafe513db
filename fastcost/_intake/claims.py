"""One source of claims, and the work on each of its batches."""

import contextlib
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data.remarks import Remark
from .._errors import DataError, check_names, choose
from .._messages import Message, own
from .._reading.batch import Batch
from .._reading.dates import DateColumn
from .._reading.placeholders import is_placeholder
from .._reading.source import open_tables
from .._reading.table import Table
from ..kernels.arrays import Codes, Flags, Floats, Ints
from ..kernels.fingerprints import CONFLICTING, REPEATED
from ..kernels.jit import thread_map
from ..kernels.records import Records
from .audit import Notebook
from .categories import Categorised, categories_in
from .columns import (
    FILL_IN_AMOUNT,
    check_amount_names,
    check_text_names,
    names_of,
    summed_amounts,
    summed_with_zeros,
)
from .intake import Digest, Intake, as_records
from .repeats import DealtPrints, MoneySample, SeenClaims, sample_of
from .subjects import Roster

ROLE = own("the claims")
_IF_COST_IS_MISSING = Message(
    '{advice}. To take all missing costs as 0, give missing_cost="zero" (--missing-cost zero)',
    advice=FILL_IN_AMOUNT,
)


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
        check_text_names(claim_id=self.claim_id, category=self.category)


class _Rows(NamedTuple):
    """A batch, read. Subjects are numbered as on the roster, and times are calendar days."""

    batch: Batch
    records: Records
    changed: dict[Remark, Ints]  # the rows in which something was filled in
    categories: Categorised | None


@dataclass(frozen=True)
class Digester:
    """Turns a source's batches into digests, here or on a worker."""

    claims: Claims  # with an id, and without data
    roster: Roster
    intake: Intake
    last_day: Floats | None  # of each follow-up on the roster, if claims can be ongoing
    name: str | None = None  # the category of all its claims, unless a column gives each one's

    @property
    def columns(self) -> list[str]:
        claims = self.claims
        labels = [claims.id, claims.claim_id, claims.category]
        names = [*labels, claims.start, claims.stop, *names_of(claims.cost)]
        return [name for name in names if name is not None]

    def tables(self, data: Any) -> Iterator[Table]:
        return open_tables(data, self.columns, ROLE)

    def batches(self, tables: Iterable[Table]) -> Generator[Batch, None, None]:
        for table in tables:
            yield from table.batches(self.columns, self.claims.id)

    def _ongoing_stops(self, batch: Batch, subject: Codes, start: Floats, ongoing: Flags) -> Floats:
        assert self.last_day is not None
        stop = np.where(subject >= 0, np.maximum(start, self.last_day[subject]), start)
        batch.refuse(
            ongoing & is_placeholder(stop),
            str(self.claims.stop),
            "makes a claim last until the end of a follow-up that has none. Give the last date of "
            "the data as a further end=",
        )
        return stop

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
        if self.claims.missing_stop == "ongoing":
            changed[Remark.ONGOING] = np.flatnonzero(missing)
            instead = self._ongoing_stops(batch, subject, start, missing)
        return start, np.where(missing, instead, stop)

    def _read(self, batch: Batch) -> _Rows:
        changed: dict[Remark, Ints] = {}
        subject = self.roster.ids.find(batch, str(self.claims.id))
        start, stop = self._days(batch, subject, changed)
        if self.claims.missing_cost == "zero":
            amount, missing = summed_with_zeros(batch, self.claims.cost)
            changed[Remark.NO_COST] = np.flatnonzero(missing)
        else:
            amount = summed_amounts(batch, self.claims.cost, _IF_COST_IS_MISSING)
        records = as_records(subject, start, stop, amount)
        return _Rows(batch, records, changed, self._categories(batch))

    def _categories(self, batch: Batch) -> Categorised | None:
        if self.claims.category is not None:
            return categories_in(batch, self.claims.category)
        return None if self.name is None else Categorised([self.name])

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
        digest.notebook = notebook
        digest.sample = sample_of(records)
        digest.note_strays(rows.batch, str(self.claims.id), subject)
        return digest

    def digest(self, batch: Batch) -> Digest:
        """For claims without ids, whose batches need nothing from each other."""
        return self._digest_rows(self._read(batch), repeated=np.zeros(0, np.int64))

    def _read_with_prints(self, batch: Batch) -> tuple[_Rows, DealtPrints]:
        rows = self._read(batch)
        return rows, DealtPrints(batch, str(self.claims.claim_id), rows.records, rows.categories)

    def digests_of_distinct_claims(self, tables: Iterable[Table]) -> Iterator[Digest]:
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
