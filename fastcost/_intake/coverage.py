"""Spans of enrolment, and the last day of the stretch of them that holds each date of entry."""

import contextlib
from collections.abc import Generator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data.remarks import Behind, Figures, Remark
from .._errors import check_names, warn_discreetly, whole_number
from .._messages import listing, own
from .._reading.batch import Batch
from .._reading.dates import DateColumn, Dates
from .._reading.ids import SubjectIds
from .._reading.source import as_source, open_tables
from ..kernels.arrays import Codes, Floats, Ints
from ..kernels.jit import thread_map
from . import distributed
from .audit import Notebook
from .stops import stop_like
from .subjects import distinct_strays, refuse_other_spellings, sampled_strays

#: A century: the most that a gap or a grace can be.
MOST_DAYS = 36_525
#: Stands for the stop of a span that has none. No date is as far from 1970.
_OPEN = 1 << 29
#: Each subject has this many days on one common line, so that no gap reaches the next subject.
_DAYS_PER_SUBJECT = 4 * _OPEN
#: Stretches are joined again once they have grown by this factor, which bounds the sorting.
_GROWTH = 2
_ROLE = own("the coverage")


@dataclass(frozen=True, eq=False)
class Coverage:
    """Spans of enrolment, as an `end` of `Cohort.from_claims`.

    Follow-up ends with the stretch of spans that holds the date of entry.

    Parameters
    ----------
    source
        A row per span, in any order: a table, a stream, a path, a glob, a `Source`, or a Dask
        DataFrame.
    start, stop : str
        A span's first and last day. Where the stop is empty, the subject is still covered. With
        dates by month and no stop column, a span lasts its month.
    id : str, optional
        The subject's id; by default, named as in the subjects table.
    gap : int
        Spans with at most this many uncovered days between them join.

    Examples
    --------
    January is not covered, but the gap is allowed.

    >>> import fastcost as fc
    >>> spans = {"id": [1, 1], "from": ["2018-12-01", "2019-02-01"]}
    >>> spans["to"] = ["2018-12-31", "2019-02-28"]
    >>> coverage = fc.Coverage(spans, start="from", stop="to", gap=31)
    >>> paid = {"id": [1], "day": ["2019-02-10"], "paid": [900]}
    >>> cohort = fc.Cohort.from_claims(
    ...     fc.Claims(paid, start="day", cost="paid"), {"id": [1]},
    ...     id="id", entry="2018-12-01", end=coverage, horizon="1y",
    ... )
    >>> cohort.subjects["followup"].tolist()
    [90.0]
    """

    __module__ = "fastcost"

    source: Any
    _: KW_ONLY
    start: str
    stop: str | None = None
    id: str | None = None
    gap: int = 0

    def __post_init__(self) -> None:
        check_names(start=self.start, required=True)
        check_names(stop=self.stop, id=self.id)
        whole_number("gap", self.gap, 0, MOST_DAYS)


def covered_until(
    coverages: Sequence[Coverage], id: str, ids: SubjectIds, entry: Floats
) -> tuple[Floats, dict[Remark, Figures]]:
    """Each subject's last day under all: ∞ if still covered, and −∞ if not covered at entry."""
    last = np.full(entry.size, np.inf)
    all_strays: list[object] = []
    unknown_rows = 0
    notebook = Notebook()
    for coverage in coverages:
        reader = _SpanReader(coverage, coverage.id or id, ids)
        gap = int(coverage.gap)
        parts = [_Spans(np.zeros(0, np.int64), np.zeros(0, np.int64))]
        strays: list[object] = []
        idle = np.ones(entry.size, bool)
        with contextlib.closing(reader.batches()) as batches:
            for read in thread_map(reader.read, batches):
                known = read.subject[read.subject >= 0]
                idle[known] = False
                unknown_rows += read.subject.size - known.size
                strays = distinct_strays(strays + read.strays)
                notebook.add(read.notebook)
                parts.append(read.stretches)
                if sum(part.start.size for part in parts) > _GROWTH * parts[0].start.size:
                    parts = [_joined(parts, gap)]
        if strays:
            refuse_other_spellings(strays, ids, idle, own("span"), all_unknown=bool(idle.all()))
        all_strays = distinct_strays(all_strays + strays)
        last = np.minimum(last, _last_days(_joined(parts, gap), entry))
    remarks = notebook.remarks()
    if unknown_rows:
        remarks[Remark.UNKNOWN_SPAN] = Figures(unknown_rows, 0.0, Behind(len(all_strays), 0))
    return last, remarks


class _Spans(NamedTuple):
    """As points of the common line."""

    start: Ints
    stop: Ints


def _on_line(subject: Codes | Ints, days: Floats) -> Ints:
    return subject.astype(np.int64) * _DAYS_PER_SUBJECT + np.fmin(days, _OPEN).astype(np.int64)


def _joined(parts: Sequence[_Spans], gap: int) -> _Spans:
    """Stretches, in order. With starts and stops each sorted, the days between the k-th stop and
    the next start are just those that no span covers.
    """
    start = np.concatenate([part.start for part in parts])
    stop = np.concatenate([part.stop for part in parts])
    if not start.size:
        return _Spans(start, stop)
    start.sort()
    stop.sort()
    apart = start[1:] - stop[:-1] - 1 > gap
    return _Spans(start[np.append(True, apart)], stop[np.append(apart, True)])


def _warn_of_unused_stops(columns: list[str], start: str) -> None:
    if found := stop_like(columns, start, used=[]):
        warn_discreetly(
            f"The coverage has no stop column, so each span lasts its month, and {listing(found)} "
            "goes unused. If spans last until then, name it with stop= (--coverage-stop)."
        )


class _Read(NamedTuple):
    """What one batch leaves behind."""

    stretches: _Spans
    subject: Codes
    strays: list[object]
    notebook: Notebook


@dataclass(frozen=True)
class _SpanReader:
    coverage: Coverage
    id: str
    ids: SubjectIds

    def batches(self) -> Generator[Batch, None, None]:
        names = (self.id, self.coverage.start, self.coverage.stop)
        columns = [name for name in names if name is not None]
        source = as_source(self.coverage.source)
        if distributed.is_dask(source.data):
            tables = distributed.fetched_tables(source, columns, _ROLE)
        else:
            tables = open_tables(source, columns, _ROLE)
        for table in tables:
            if self.coverage.stop is None:
                _warn_of_unused_stops(table.named_columns(), self.coverage.start)
            yield from table.batches(columns, self.id)

    def _dates(self, batch: Batch) -> tuple[Dates, Dates]:
        start_name, stop_name = self.coverage.start, self.coverage.stop
        stops = [] if stop_name is None else [DateColumn(stop_name, "open-ended")]
        dates = batch.dates(DateColumn(start_name), *stops)
        start, stop = dates[0], dates[-1]
        batch.refuse(np.isnan(start.first), start_name, "is a missing start. Fill it in")
        if stop_name is None:
            batch.refuse(
                start.last == start.first,
                start_name,
                "is a day, and a Coverage without stop= needs dates by month. Name the column of "
                "last days with stop= (--coverage-stop), or write months, as 2009-12",
            )
        else:
            backwards = stop.last < start.first
            batch.refuse(backwards, stop_name, "is before the start. Correct one of them")
        return start, stop

    def read(self, batch: Batch) -> _Read:
        start, stop = self._dates(batch)
        subject = self.ids.find(batch, self.id)
        known = subject >= 0
        spans = _Spans(_on_line(subject, start.first)[known], _on_line(subject, stop.last)[known])
        strays = sampled_strays(batch, self.id, subject)
        notebook = Notebook(len(self.ids.values))
        notebook.note(Remark.PLACEHOLDER_SPAN, stop.emptied, subject)
        return _Read(_joined([spans], int(self.coverage.gap)), subject, strays, notebook)


def _last_days(stretches: _Spans, entry: Floats) -> Floats:
    subject = np.arange(entry.size)
    point = _on_line(subject, entry)
    last = np.full(entry.size, -np.inf)
    if stretches.start.size:
        latest_begun = np.searchsorted(stretches.start, point, side="right") - 1
        stop = stretches.stop[latest_begun]
        covered = (latest_begun >= 0) & (stop >= point)
        last[covered] = (stop - subject * _DAYS_PER_SUBJECT)[covered]
    last[last == _OPEN] = np.inf
    return last
