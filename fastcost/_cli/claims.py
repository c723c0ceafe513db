"""From flags to a Cohort of claims with calendar dates."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from .._cohort.cohort import Cohort
from .._errors import DataError
from .._intake.claims import Claims
from .._intake.coverage import Coverage
from .._reading.source import Source, open_table, open_tables
from .declaring import as_typed
from .flags import DataFlags
from .layouts import first_table, source_of


def _stop_in(data: DataFlags, path: str) -> str | None:
    if data.columns.stop:
        return data.columns.stop
    return "stop" if first_table(data, path).has("stop") else None


def _claims(data: DataFlags, paths: list[str], stop: str | None, amounts: Sequence[str]) -> Claims:
    flags = data.claims
    return Claims(
        source_of(paths, data.spelling),
        id=data.columns.id_names[0],
        start=data.columns.start_name,
        stop=stop,
        cost=amounts,
        category=data.columns.category or None,
        claim_id=flags.claim_id or None,
        missing_cost=flags.missing_cost or "error",
        missing_stop=flags.missing_stop or "start",
    )


def _sources(data: DataFlags, amounts: Sequence[str]) -> list[Claims]:
    """With claim ids the files are one source, since a claim's lines may be in several."""
    stops = [_stop_in(data, path) for path in data.files]
    if not data.claims.claim_id:
        pairs = zip(data.files, stops, strict=True)
        return [_claims(data, [path], stop, amounts) for path, stop in pairs]
    if len(set(stops)) > 1:
        raise DataError(
            "With --claim-id the files are one source, but only some have a column 'stop'. "
            "Describe each kind of file in a study file."
        )
    return [_claims(data, list(data.files), stops[0], amounts)]


def _coverage(data: DataFlags) -> list[Coverage]:
    flags = data.claims.coverage
    if not flags.coverage:
        if given := [name for name, value in asdict(flags).items() if value not in (None, "")]:
            raise DataError(f"{as_typed(given[0])} needs --coverage, the file of enrolment spans.")
        return []
    source = source_of(flags.coverage, data.spelling)
    id = flags.coverage_id or data.columns.id_names[-1]
    start = flags.coverage_start or "start"
    stop = flags.coverage_stop or None
    if stop is None and next(open_tables(source, [id, start], "the coverage")).has("stop"):
        stop = "stop"
    return [Coverage(source, id=id, start=start, stop=stop, gap=flags.gap or 0)]


def _price_index(data: DataFlags) -> dict[Any, float] | None:
    if data.claims.price_index is None:
        return None
    names = ["year", "index"]
    source = Source(data.claims.price_index, decimal=data.spelling.decimal)
    rows = open_table(source, names, "the price index").whole(names)
    years = rows.times("year")
    if np.unique(years).size < years.size:
        raise DataError(f"{rows.place} has a year twice. Give one index for each year.")
    return dict(zip(years.tolist(), rows.numbers("index").tolist(), strict=True))


def from_claims(data: DataFlags, amounts: Sequence[str], covariates: list[str] | None) -> Cohort:
    flags = data.claims
    ends = [*flags.end, *_coverage(data)]
    needed = {"--subjects": data.subjects, "--entry": flags.entry, "--end (or --coverage)": ends}
    if lacking := [name for name, value in needed.items() if not value]:
        raise DataError(f"Claims with calendar dates also need {' and '.join(lacking)}.")
    assert data.subjects and flags.entry
    return Cohort.from_claims(
        _sources(data, amounts),
        source_of(data.subjects, data.spelling),
        horizon=data.needed_horizon,
        id=data.columns.id_names[-1],
        entry=flags.entry,
        death=flags.death or None,
        end=ends,
        death_grace=flags.death_grace or 0,
        invalid=flags.invalid or "error",
        after_death=flags.after_death or "exclude",
        price_index=_price_index(data),
        price_year=flags.price_year,
        covariates=covariates,
        **asdict(data.settings),
    )
