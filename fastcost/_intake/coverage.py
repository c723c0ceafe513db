"""Spans of enrolment, joined into stretches on one line that all subjects share."""

import contextlib
from collections.abc import Generator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.trail import Behind, Figures, Remark
from .._errors import check_names, warn_discreetly, whole_number
from .._messages import listing, own
from .._options import SWITCH, check_types
from .._reading.batch import Batch
from .._reading.dates import DateColumn
from .._reading.ids import SubjectIds
from .._reading.source import as_source, fetched_tables, is_dask, open_tables
from ..kernels.arrays import Codes, Flags, Floats, Ints
from ..kernels.jit import thread_map
from .audit import Notebook
from .columns import (
    distinct_strays,
    refuse_other_spellings,
    sampled_strays,
    stop_like,
)

#: A century: the most that a gap or a grace can be.
MOST_DAYS = 36_525
#: Stands for the stop of a span that has none. No date is as far from 1970.
_OPEN = 1 << 29
#: Each subject has this many days on one common line, so that no gap reaches the next subject.
_DAYS_PER_SUBJECT = 4 * _OPEN
#: Stretches are joined again once they have grown by this factor, which bounds the sorting.
_GROWTH = 2
#: So many spans do not stop on one day by chance, with nobody else covered; nor are they few.
_MANY_SPANS = 30
_ROLE = own("the coverage")


@dataclass(frozen=True, eq=False)
class Coverage:
    """Spans of enrolment, as an `end` of `Cohort.from_claims`.

    Follow-up ends with the stretch of spans that holds the date of entry, but for `reenter`.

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
    reenter : bool
        Subjects are observed whenever they are covered, also after a gap, and need not be covered
        at entry.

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
    reenter: bool = False

    def __post_init__(self) -> None:
        check_names(start=self.start, required=True)
        check_names(stop=self.stop, id=self.id)
        whole_number("gap", self.gap, 0, MOST_DAYS)
        check_types(SWITCH, reenter=self.reenter)


class Stretches(NamedTuple):
    """Calendar days, both included, in order of subject and time. A stop may be infinite."""

    subject: Ints
    start: Floats
    stop: Floats

    def among(self, chosen: Flags) -> "Stretches":
        return Stretches(self.subject[chosen], self.start[chosen], self.stop[chosen])


def covered(
    coverages: Sequence[Coverage], id: str, ids: SubjectIds, first_day: Floats
) -> tuple[Stretches, dict[Remark, Figures]]:
    """When all of them hold. Without `reenter`, only the stretch with one's `first_day` counts."""
    common: _Spans | None = None
    all_strays: list[object] = []
    unknown_rows = 0
    notebook = Notebook()
    for coverage in coverages:
        coverage = replace(coverage, id=coverage.id or id)
        gap = int(coverage.gap)
        parts = [_Spans(np.zeros(0, np.int64), np.zeros(0, np.int64))]
        strays: list[object] = []
        idle = np.ones(first_day.size, bool)
        with contextlib.closing(_batches_of(coverage)) as batches:
            read = thread_map(partial(_read_spans, coverage, ids), batches)
            for stretches, subject, unknown, notes in read:
                known = subject[subject >= 0]
                idle[known] = False
                unknown_rows += subject.size - known.size
                strays = distinct_strays(strays + unknown)
                notebook.add(notes)
                parts.append(stretches)
                if sum(part.start.size for part in parts) > _GROWTH * parts[0].start.size:
                    parts = [_joined(parts, gap)]
        if strays:
            refuse_other_spellings(strays, ids, idle, own("span"), all_unknown=bool(idle.all()))
        all_strays = distinct_strays(all_strays + strays)
        own_spans = _joined(parts, gap)
        _warn_of_empty_time(own_spans)
        own_spans = own_spans if coverage.reenter else _holding(own_spans, first_day)
        common = own_spans if common is None else _shared(common, own_spans)
    remarks = notebook.remarks()
    if unknown_rows:
        remarks[Remark.UNKNOWN_SPAN] = Figures(unknown_rows, 0.0, Behind(len(all_strays), 0))
    assert common is not None
    return _in_days(common), remarks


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


def _batches_of(coverage: Coverage) -> Generator[Batch, None, None]:
    columns = [name for name in (coverage.id, coverage.start, coverage.stop) if name is not None]
    source = as_source(coverage.source)
    opened = fetched_tables if is_dask(source.data) else open_tables
    for table in opened(source, columns, _ROLE):
        header = table.named_columns()
        if coverage.stop is None and (found := stop_like(header, coverage.start, used=[])):
            warn_discreetly(
                "The coverage has no stop column, so each span lasts its month, and "
                f"{listing(found)} goes unused. If spans last until then, name it with stop= "
                "(--coverage-stop)."
            )
        yield from table.batches(columns, coverage.id)


def _read_spans(
    coverage: Coverage, ids: SubjectIds, batch: Batch
) -> tuple[_Spans, Codes, list[object], Notebook]:
    """A batch's stretches, each row's subject, some of its unknown ids, and its remarks."""
    stops = [] if coverage.stop is None else [DateColumn(coverage.stop, "open-ended")]
    dates = batch.dates(DateColumn(coverage.start), *stops)
    start, stop = dates[0].first, dates[-1].last
    batch.refuse(np.isnan(start), coverage.start, "is a missing start. Fill it in")
    if coverage.stop is None:
        batch.refuse(
            stop == start,
            coverage.start,
            "is a day, and a Coverage without stop= needs dates by month. Name the column of "
            "last days with stop= (--coverage-stop), or write months, as 2009-12",
        )
    else:
        batch.refuse(stop < start, coverage.stop, "is before the start. Correct one of them")
    subject = ids.find(batch, str(coverage.id))
    known = subject >= 0
    spans = _Spans(_on_line(subject, start)[known], _on_line(subject, stop)[known])
    strays = sampled_strays(batch, str(coverage.id), subject)
    notebook = Notebook(len(ids.values))
    notebook.note(Remark.PLACEHOLDER_SPAN, dates[-1].emptied, subject)
    return _joined([spans], int(coverage.gap)), subject, strays, notebook


def _subject_of(stretches: _Spans) -> Ints:
    return (stretches.start + _OPEN) // _DAYS_PER_SUBJECT


def _in_days(spans: _Spans) -> Stretches:
    whose = _subject_of(spans)
    start, stop = ((points - whose * _DAYS_PER_SUBJECT).astype(float) for points in spans)
    return Stretches(whose, start, np.where(stop == _OPEN, np.inf, stop))


def _warn_of_empty_time(spans: _Spans) -> None:
    """A year's file that is missing would end everyone's follow-up there."""
    start, stop = (np.sort(days) for days in _in_days(spans)[1:])
    last_before = np.flatnonzero(start[1:] > stop[:-1] + 1)
    stopping = last_before + 1 - np.searchsorted(stop, stop[last_before])
    starting = np.searchsorted(start, start[last_before + 1], side="right") - last_before - 1
    for place in last_before[np.minimum(stopping, starting) >= _MANY_SPANS][:1]:
        first, last = np.array([stop[place] + 1, start[place + 1] - 1], int).astype("M8[D]")
        warn_discreetly(
            f"Nobody is covered from {first} to {last}, though many are before and after. "
            "Check that no file of enrolment is missing."
        )


def _holding(stretches: _Spans, days: Floats) -> _Spans:
    """Those that hold their subject's day."""
    point = _on_line(np.arange(days.size), days)[_subject_of(stretches)]
    holds = (stretches.start <= point) & (point <= stretches.stop)
    return _Spans(stretches.start[holds], stretches.stop[holds])


def _shared(one: _Spans, other: _Spans) -> _Spans:
    """In order, a start that comes before the stop in front of it begins a day that both cover."""
    start, stop = (np.sort(np.append(*ends)) for ends in zip(one, other, strict=True))
    both = start[1:] <= stop[:-1]
    return _Spans(start[1:][both], stop[:-1][both])
