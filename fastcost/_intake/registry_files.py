"""Registry files as they come: a subjects table and claims, all with calendar dates."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._data.data import CohortData
from .._data.settings import Settings
from .._errors import DataError
from .._messages import listing
from .._reading.source import Source, as_source, check_distinct
from .._reading.table import Table
from .._runtime.progress import ProgressOption, reporting
from ..kernels.jit import thread_map
from . import distributed
from .categories import category_name, check_few
from .claims import Claims, Digester
from .columns import PriceIndex, checked_price_index
from .dated import Calendar, DatedSubjects, read_follow_up
from .intake import Digest, Intake, window_of
from .ledger import Ledger
from .stops import warn_of_unused_stops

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
    dated = read_follow_up(subjects_table, calendar, settings.horizon)
    window = window_of(dated.subjects.follow_up, settings, inclusive=True)._replace(
        origin=dated.origin, move_after_death=calendar.after_death == "include"
    )
    intake = Intake(window, checked_price_index(price_index, price_year))
    # Opening every file first finds a wrong name before the long read, not after it.
    opened = [_open(one, name, calendar.id, dated, intake) for one, name in sources]
    check_distinct([(table, one.digester.columns) for one in opened for table in one.tables])
    _check_stops(opened)
    total = _rows_in(opened)
    named = list(dict.fromkeys(name for _, name in sources if name is not None))
    ledger = Ledger(intake, streamed=True, named=named)
    with reporting(progress, "Claims") as report:
        for digest in _all_digests(opened):
            ledger.add([digest])
            report(ledger.rows, total)
    ledger.warn_of_slips(settings, _IF_REPEATED)
    data = ledger.close(dated.subjects, settings)
    return replace(data, remarks={**dated.remarks, **data.remarks})


class _Opened(NamedTuple):
    """A source of claims, with its tables or else its Dask DataFrame."""

    digester: Digester
    tables: list[Table]
    remote: Source | None = None

    @property
    def header(self) -> list[str]:
        if self.remote is not None:
            return list(map(str, self.remote.data.columns))
        return [name for table in self.tables for name in table.named_columns()]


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


def _open(
    claims: Claims, name: str | None, id: str, dated: DatedSubjects, intake: Intake
) -> _Opened:
    names_only = replace(claims, source=None, id=claims.id or id)
    last_day = dated.last_day if claims.missing_stop == "ongoing" else None
    digester = Digester(names_only, dated.roster, intake, last_day, name)
    source = as_source(claims.source)
    if distributed.is_dask(source.data):
        return _Opened(digester, [], source)
    return _Opened(digester, list(digester.tables(source)))


def _check_stops(sources: list[_Opened]) -> None:
    """Sources that use the same names share one warning, however many files they have."""
    columns_by_start: dict[str, list[str]] = {}
    for source in sources:
        claims = source.digester.claims
        if claims.stop is None:
            columns_by_start.setdefault(claims.start, []).extend(source.header)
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
        if remote is not None:
            yield from distributed.digests(digester, remote)
        elif digester.claims.claim_id is not None:
            yield from digester.digests_of_distinct_claims(tables)


def _rows_in(sources: list[_Opened]) -> int | None:
    sizes = [table.size for source in sources for table in source.tables]
    if None in sizes or any(source.remote for source in sources):
        return None
    return sum(filter(None, sizes))
