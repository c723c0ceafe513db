"""From flags to a Cohort, in each of the four layouts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._cohort.cohort import Cohort
from .._data.settings import Settings, checked_breaks, even_breaks
from .._errors import DataError
from .._intake import wide
from .._intake.claims import Claims
from .._intake.coverage import Coverage
from .._messages import own
from .._options import COVERAGE, SETTINGS
from .._reading.ids import ids_of_subjects
from .._reading.source import Source, Table, open_table, open_tables
from .declaring import as_typed
from .flags import CommandLine, breaks_or_width
from .layouts import Layout, event_values, first_table, interval_columns, source_of

#: The subject columns to read. None stands for all.
_Covariates = list[str] | None


def load_costs(flags: CommandLine, layout: Layout, covariates: _Covariates) -> Cohort:
    amounts = flags.costs or flags.cost_names
    wanted = None if covariates is None else [name for name in dict.fromkeys(covariates) if name]
    if breaks := flags.get("cost_breaks"):
        return _from_intervals(flags.changed(breaks=breaks), amounts, wanted, "--cost-breaks")
    return load_amounts(flags, layout, amounts, wanted)


def load_amounts(
    flags: CommandLine, layout: Layout, amounts: Sequence[str], covariates: _Covariates
) -> Cohort:
    loaders: dict[Layout, Callable[[CommandLine, Sequence[str], _Covariates], Cohort]] = {
        "totals": _from_totals,
        "intervals": _from_intervals,
        "records": _from_records,
        "claims": _from_claims,
    }
    return loaders[layout](flags, amounts, covariates)


def checked_settings(flags: CommandLine) -> Settings:
    settings = {option.name: flags.get(option.flag) for option in SETTINGS}
    return Settings.checked(flags.needed_horizon, **settings)


def open_wide(flags: CommandLine, amounts: Sequence[str]) -> Table:
    expected = [flags.id_names[0], flags.time, flags.event, *amounts]
    return open_table(source_of(flags, list(flags.files)), expected, own("the data"))


def read_wide(
    flags: CommandLine, table: Table, amounts: Sequence[str], covariates: _Covariates
) -> wide.SubjectRows:
    """A row per subject. Ids are optional, and serve only to notice records taken for subjects."""
    if covariates is None:
        taken = set(map(table.position, amounts))
        covariates = [name for name in table.named_columns() if table.position(name) not in taken]
    names = [flags.time, flags.event, *amounts, *covariates]
    id = flags.id_names[0]
    if flags.id or table.has(id):
        batch = table.whole(list(dict.fromkeys([id, *names])), id)
        try:
            ids_of_subjects(batch, id)
        except DataError as error:
            raise DataError(
                "{problem} If these are records over time, name their time with --start.",
                problem=error._message,
            ) from None
    else:
        batch = table.whole(list(dict.fromkeys(names)))
    return wide.SubjectRows(
        batch,
        time=flags.time,
        event=flags.event,
        event_value=event_values(flags),
        amounts=amounts,
        covariates={name: batch.series(name) for name in covariates},
    )


def _from_totals(flags: CommandLine, amounts: Sequence[str], covariates: _Covariates) -> Cohort:
    settings = checked_settings(flags)
    rows = read_wide(flags, open_wide(flags, amounts), amounts, covariates)
    return Cohort(wide.load_totals(rows, settings, flags.beyond_horizon or "error"))


def _column_breaks(flag: str, text: str, columns: int, unit: str | None) -> np.ndarray:
    """The breaks of ``--costs``. An error names the flag that gave them."""
    given = breaks_or_width(text, flag)
    try:
        edges = even_breaks(given, columns, unit) if isinstance(given, str) else given
        breaks = checked_breaks(edges)
    except DataError as error:
        raise DataError("In {flag}: {problem}", flag=own(flag), problem=error._message) from None
    if breaks.size != columns + 1:
        raise DataError(
            "{columns} columns need {needed} breaks, but {flag} has {given}. Give the end of each "
            "column, after a 0.",
            columns=columns,
            needed=columns + 1,
            flag=own(flag),
            given=breaks.size,
        )
    return breaks


def _from_intervals(
    flags: CommandLine,
    patterns: Sequence[str],
    covariates: _Covariates,
    breaks_flag: str = "--breaks",
) -> Cohort:
    settings = checked_settings(flags)
    table = open_wide(flags, patterns)
    amounts = interval_columns(table, patterns)
    rows = read_wide(flags, table, amounts, covariates)
    if flags.breaks is None:
        raise DataError("--costs needs --breaks: the intervals' ends, as 0,1,2, or their width.")
    breaks = _column_breaks(breaks_flag, flags.breaks, len(amounts), settings.unit)
    return Cohort(wide.load_intervals(rows, settings, breaks, flags.accrual or "even"))


def _from_records(flags: CommandLine, amounts: Sequence[str], covariates: _Covariates) -> Cohort:
    ids = flags.id_names
    records = source_of(flags, list(flags.files))
    subjects = source_of(flags, flags.subjects) if flags.subjects else None
    keywords = flags.keywords(
        "from_records",
        horizon=flags.needed_horizon,
        id=ids[0] if len(ids) == 1 else (ids[0], ids[-1]),
        event_value=event_values(flags),
        cost=amounts,
        covariates=covariates,
    )
    return Cohort.from_records(records, subjects, **keywords)


def _stop_in(flags: CommandLine, path: str) -> str | None:
    return flags.stop or ("stop" if first_table(flags, path).has("stop") else None)


def _claims(flags: CommandLine, amounts: Sequence[str]) -> list[Claims]:
    """With claim ids the files are one source, since a claim's lines may be in several."""

    def claims_in(paths: list[str], stop: str | None) -> Claims:
        columns = {"id": flags.id_names[0], "start": flags.start_name, "stop": stop}
        return Claims(source_of(flags, paths), **flags.keywords("Claims", cost=amounts, **columns))

    stops = [_stop_in(flags, path) for path in flags.files]
    if not flags.claim_id:
        return [claims_in([path], stop) for path, stop in zip(flags.files, stops, strict=True)]
    if len(set(stops)) > 1:
        raise DataError(
            "With --claim-id the files are one source, but only some have a column 'stop'. "
            "Describe each kind of file in a study file."
        )
    return [claims_in(list(flags.files), stops[0])]


def _coverage(flags: CommandLine) -> list[Coverage]:
    if not flags.coverage:
        if given := [one.flag for one in COVERAGE if flags.get(one.flag) not in (None, "")]:
            raise DataError(
                "{flag} needs --coverage, the file of enrolment spans.", flag=as_typed(given[0])
            )
        return []
    source = source_of(flags, flags.coverage)
    id = flags.coverage_id or flags.id_names[-1]
    start = flags.coverage_start or "start"
    stop = flags.coverage_stop or None
    if stop is None and next(open_tables(source, [id, start], own("the coverage"))).has("stop"):
        stop = "stop"
    return [Coverage(source, **flags.keywords("Coverage", id=id, start=start, stop=stop))]


def _price_index(flags: CommandLine) -> dict[Any, float] | None:
    if flags.price_index is None:
        return None
    names = ["year", "index"]
    source = Source(flags.price_index, decimal=flags.decimal)
    rows = open_table(source, names, own("the price index")).whole(names)
    years = rows.times("year")
    if np.unique(years).size < years.size:
        raise DataError("{place} has a year twice. Give one index for each year.", place=rows.place)
    return dict(zip(years.tolist(), rows.numbers("index").tolist(), strict=True))


def _from_claims(flags: CommandLine, amounts: Sequence[str], covariates: _Covariates) -> Cohort:
    ends = [*flags.end, *_coverage(flags)]
    needed = {"--subjects": flags.subjects, "--entry": flags.entry, "--end (or --coverage)": ends}
    if lacking := [name for name, value in needed.items() if not value]:
        raise DataError(
            "Claims with calendar dates also need {flags}.", flags=own(" and ".join(lacking))
        )
    claims = _claims(flags, amounts)
    keywords = flags.keywords(
        "from_claims",
        horizon=flags.needed_horizon,
        id=flags.id_names[-1],
        end=ends,
        price_index=_price_index(flags),
        covariates=covariates,
    )
    return Cohort.from_claims(claims, source_of(flags, flags.subjects), **keywords)
