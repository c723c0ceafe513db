"""From flags and data files to a Cohort: which of the four layouts they have, and its reading."""

import contextlib
import fnmatch
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._cohort.cohort import Cohort, data_of
from .._cohort.conditions import Query
from .._cohort.designs import tested
from .._data.settings import Settings, checked_breaks, even_breaks
from .._errors import DataError, holding_warnings, plain_name, warn_discreetly
from .._intake import wide
from .._intake.claims import Claims
from .._intake.columns import stop_like
from .._intake.coverage import Coverage
from .._messages import LISTED_COLUMNS, Message, counted, listing, own, shown
from .._options import CLAIMS, COVERAGE, SETTINGS
from .._reading.batch import Batch, empty_cells
from .._reading.cells import decoded
from .._reading.delimited import DelimitedFile
from .._reading.excel import ExcelFile
from .._reading.formats import FeatherFile, ParquetFile
from .._reading.ids import ids_of_subjects
from .._reading.source import OpenTable, Source, open_table, open_tables
from .._saved.cohorts import column_names
from .._study.study import Study
from ..kernels.records import HORIZON_TOLERANCE
from .flags import CommandLine, as_typed, breaks_or_width

#: The subject columns to read. None stands for all.
_Covariates = list[str] | None

_Layout = Literal["complete costs", "totals", "intervals", "records", "claims"]

#: The flags that only some layouts have.
_ONLY_FOR = {
    ("claims",): [option.flag for option in CLAIMS + COVERAGE],
    ("records", "claims"): ["subjects", "start", "stop", "inclusive", "category", "observed_from"],
    ("totals",): ["beyond_horizon"],
    ("intervals",): ["costs", "cost_breaks", "accrual"],
    ("complete costs", "totals", "records", "claims"): ["cost"],
    ("totals", "intervals", "records", "claims"): ["horizon", "unit", "discount", "event_value"],
}


def source_of(flags: CommandLine, paths: str | list[str]) -> Source:
    if flags.delimiter in ("tab", "\\t"):  # A tab is hard to type in a shell.
        flags = flags.changed(delimiter="\t")
    if not isinstance(paths, list) and paths not in flags.files:
        flags = flags.changed(layout=None, step=None)  # No two kinds of file share one.
    return Source(paths, **flags.keywords("Source"))


def _tables_at(flags: CommandLine, path: str) -> Iterator[OpenTable]:
    """The files that a path stands for, to see what they are and which columns they have."""
    expected = [*flags.id_names, flags.time, flags.event, *flags.cost_names, flags.start_name]
    return open_tables(source_of(flags, path), expected, own("the data"))


def _first_table(flags: CommandLine, path: str) -> OpenTable:
    return next(_tables_at(flags, path))


def _find_layout(flags: CommandLine) -> _Layout:
    if flags.complete:
        return "complete costs"
    if flags.entry or flags.death or flags.end or flags.coverage:
        return "claims"
    if flags.costs:
        return "intervals"
    if flags.subjects or flags.start or flags.stop or flags.inclusive or flags.observed_from:
        return "records"
    table = _first_table(flags, flags.files[0])
    return "records" if table.has("start") or table.has("stop") else "totals"


def _layout_of(flags: CommandLine) -> _Layout:
    """Flags that mean nothing in it are refused. Ignoring one in silence would mislead."""
    layout = _find_layout(flags)
    for layouts, names in _ONLY_FOR.items():
        given = [name for name in names if flags.get(name) or type(flags.get(name)) is int]
        if given and layout not in layouts:
            *others, last = layouts
            raise DataError(
                "{flag} is for {layouts}, but these data are read as {layout}. Leave it out.",
                flag=as_typed(given[0]),
                layouts=own(" or ".join(filter(None, [", ".join(others), last]))),
                layout=own(layout),
            )
    return layout


def _matching(table: OpenTable, pattern: str) -> list[str]:
    """A pattern's columns are in the order of the numbers in their names."""
    if "*" not in pattern and "?" not in pattern:
        return [pattern]
    names = table.named_columns()
    found = [name for name in names if fnmatch.fnmatchcase(plain_name(name), plain_name(pattern))]
    if not found:
        raise DataError(
            "No column of {place} matches {pattern!r}. Its columns are {names}.",
            place=table.place,
            pattern=pattern,
            names=listing(names, most=LISTED_COLUMNS),
        )
    return sorted(found, key=lambda name: [int(digits) for digits in re.findall(r"\d+", name)])


def _interval_columns(table: OpenTable, texts: Sequence[str]) -> list[str]:
    """The columns that ``--costs`` stands for. A comma separates, unless it is part of a name."""
    patterns = [one for text in texts for one in ([text] if table.has(text) else text.split(","))]
    return [name for pattern in patterns for name in _matching(table, pattern)]


def _subjects_table(flags: CommandLine) -> OpenTable:
    return _first_table(flags, flags.subjects or flags.files[0])


def is_subject_column(flags: CommandLine, name: str) -> bool:
    if flags.saved:
        return plain_name(name) in map(plain_name, column_names(flags.saved))
    if flags.study:
        return Study.read(flags.study).has_subject_column(name)
    return _subjects_table(flags).has(name)


def subject_columns_in(flags: CommandLine, text: str) -> list[str]:
    """A comma separates, unless it is part of a name."""
    if "," not in text or is_subject_column(flags, text):
        return [text]
    return [part.strip() for part in text.split(",")]


def _marks_events(batch: Batch, column: str, value: str) -> bool:
    with holding_warnings():  # This is a trial; the real reading warns.
        try:
            batch.events(column, value)
        except DataError:
            return False
    return True


def _event_values(flags: CommandLine) -> str | list[str] | None:
    """``1,2`` is two values, unless the column has it as one: a label, or a decimal number."""
    text, column = flags.event_value, flags.event
    if text is None or "," not in text:
        return text
    batch = _subjects_table(flags).whole([column])
    parts = [part.strip() for part in text.split(",")]
    if not _marks_events(batch, column, text):
        return parts
    cells = pc.unique(decoded(batch.arrow(column))).to_pylist()
    in_doubt = flags.decimal != "," and not any("," in str(cell) for cell in cells)
    if in_doubt and all(_marks_events(batch, column, part) for part in parts):
        warn_discreetly(
            f"--event-value {shown(text)} is read as one number with a decimal comma. For two "
            f"values, write {shown(', '.join(parts))}, with the space."
        )
    return text


def _warn_of_unused_flags(flags: CommandLine, layout: _Layout) -> None:
    _check_ids(flags.id, layout)
    if layout == "claims":
        flags.needless(
            "time",
            "event",
            "event_value",
            because="claims take follow-up from --entry, --death and --end",
        )
        flags.needless("inclusive", because="both end days of a dated claim always count")
        _check_deaths(flags)
    elif layout == "complete costs":
        flags.needless("time", "event", "dates", "ties", "tail", because="--complete has no times")
    else:
        flags.needless("dates", because=f"{layout} have times, not calendar dates")
    if {"sheet", "delimiter", "encoding"}.intersection(flags.typed):
        _check_spelling(flags)


def warn_of_no_deaths(remedy: str) -> None:
    """Forgetting them is easy, and the dead would then be followed at no cost."""
    warn_discreetly(
        "No dates of death are given, so nobody dies, and a subject's last date counts as "
        f"censoring. If any died, name the column {remedy}."
    )


def _check_deaths(flags: CommandLine) -> None:
    if not (flags.entry and flags.subjects):
        return  # That is an error, which comes next.
    if not flags.death:
        warn_of_no_deaths("with --death")
        flags.needless("death_grace", "after_death", because="nobody dies", remedy="add --death")
    elif "death_grace" in flags.typed and not flags.coverage:
        subjects = _first_table(flags, flags.subjects)
        if flags.end and not any(map(subjects.has, flags.end)):
            flags.needless(
                "death_grace", because="it follows the end of a column or of --coverage, not a date"
            )


def _check_ids(ids: Sequence[str], layout: _Layout) -> None:
    used, rule = {*ids[:1]}, f"{layout} have one id, which is the first"
    if layout in ("records", "claims"):
        used.update(ids[-1:])
        rule = "the first names the records' id, the last the subjects'"
    if unused := [id for id in ids if id not in used]:
        warn_discreetly(
            f"--id {listing(unused)} has no effect: {rule}. Leave it out. An id in several columns "
            "must first be joined into one."
        )


def _check_spelling(flags: CommandLine) -> None:
    paths = [*flags.files, flags.subjects, flags.get("censoring_periods"), flags.coverage]
    # A file that cannot be opened is reported where it is read, with its own columns.
    with contextlib.suppress(DataError):
        readers = {type(t._reader) for path in paths if path for t in _tables_at(flags, path)}
        if ExcelFile not in readers:
            flags.needless("sheet", because="none of the data is in an Excel file")
        if DelimitedFile not in readers:
            flags.needless("delimiter", because="none of the data is in a text file")
        if readers <= {ExcelFile, FeatherFile, ParquetFile}:
            flags.needless("encoding", because="Parquet and Excel files fix their own")


def _remark_on_stops(flags: CommandLine, layout: _Layout) -> Message | None:
    """A line for records without a stop. Where a column looks like one, the Cohort has warned."""
    if layout not in ("records", "claims") or flags.stop not in (None, "", "stop"):
        return None
    tables = [_first_table(flags, path) for path in flags.files]
    lacking = [table for table in tables if not table.has("stop")]
    if not lacking:
        return None
    if layout == "records" and len(lacking) == len(tables):
        flags.needless("stop", "inclusive", because="the records have no stop column")
    if layout == "claims" and len(lacking) == len(tables):
        flags.needless(
            "missing_stop", because="the claims have no stop column", remedy="add --stop"
        )
    used = [flags.time, flags.event]
    if any(stop_like(table.named_columns(), flags.start_name, used) for table in lacking):
        return None
    places = listing(table.place for table in lacking)
    if layout == "claims" and flags.dates == "month":
        return Message(
            "There is no stop column in {places}, so a claim lasts its month, or its one day.",
            places=places,
        )
    return Message(
        "There is no stop column in {places}, so each amount falls at its start.", places=places
    )


def load_costs(
    flags: CommandLine, covariates: _Covariates, has_model: bool, say: Callable[[Message], None]
) -> Cohort:
    if flags.breaks and not flags.costs and not has_model:
        raise DataError("--breaks describes the columns of --costs. Give both, or neither.")
    layout = _layout_of(flags)
    _warn_of_unused_flags(flags, layout)
    wanted = None if covariates is None else [name for name in dict.fromkeys(covariates) if name]
    cohort = _LOADERS[layout](flags, flags.costs or flags.cost_names, wanted)
    if remark := _remark_on_stops(flags, layout):
        say(remark)
    return cohort


def load_effects(flags: CommandLine) -> Cohort:
    """From the columns of ``--effect``, which are laid out like the costs."""
    flags = flags.changed(breaks=flags.get("cost_breaks") or flags.breaks, cost_breaks=None)
    layout = _layout_of(flags)
    if layout == "intervals":
        _check_effect_columns(flags)
    # An effect is not money.
    plain = flags.changed(price_index=None, price_year=None, amount_unit=None, category=None)
    return _LOADERS[layout](plain, flags.effect, [])


def _check_effect_columns(flags: CommandLine) -> None:
    """Effects share ``--breaks`` with costs. Other columns will do only if they span follow-up."""
    table = _open_wide(flags, flags.effect)
    effects, costs = (len(_interval_columns(table, names)) for names in (flags.effect, flags.costs))
    if effects == costs or flags.breaks is None:
        return
    width = breaks_or_width(flags.breaks)
    if isinstance(width, str):
        settings = _checked_settings(flags)
        subjects, _ = _read_wide(flags, table, [], []).follow_up(settings)
        last_break = even_breaks(width, effects, settings.unit)[-1]
        if subjects.follow_up.time.max() <= last_break * (1 + HORIZON_TOLERANCE):
            return
    raise DataError(
        "--effect has {effects} and --costs has {costs}, but both are read by the intervals of "
        "--breaks. Give an effect for each interval or, if there is one total per subject, give "
        "the costs as a total too, with --cost.",
        effects=counted(effects, "column"),
        costs=costs,
    )


def _checked_settings(flags: CommandLine) -> Settings:
    settings = {option.name: flags.get(option.flag) for option in SETTINGS}
    return Settings.checked(flags.needed_horizon, **settings)


def _open_wide(flags: CommandLine, amounts: Sequence[str]) -> OpenTable:
    expected = [flags.id_names[0], flags.time, flags.event, *amounts]
    return open_table(source_of(flags, list(flags.files)), expected, own("the data"))


def _filled_where_left_out(
    flags: CommandLine, table: OpenTable, batch: Batch, amounts: Sequence[str]
) -> Batch:
    """Rows that ``--where`` will leave out may have empty cells. They stay, so as to be counted."""
    needed = dict.fromkeys([flags.time, flags.event, *amounts])
    gaps = {name: empty for name in needed if (empty := empty_cells(batch.columns[name])).any()}
    queries = [Query(text) for text in flags.where] if gaps else []
    queries = [query for query in queries if all(map(table.has, query.columns))]
    if not queries:
        return batch
    names = list(dict.fromkeys(name for query in queries for name in query.columns))
    conditions = table.whole(list(dict.fromkeys([*batch.columns, *names])))
    stand_in = np.ones(len(batch))
    columns = {name: conditions.series(name) for name in names}
    subjects = data_of(Cohort.from_totals(*[stand_in] * 3, horizon=1, covariates=columns))
    left_out = np.logical_or.reduce([query.truth(subjects, {}).false for query in queries])
    filled = dict(batch.columns)
    for name, empty in gaps.items():
        values = decoded(batch.arrow(name))
        filler = pa.scalar(0).cast(values.type) if name in amounts else values[int(empty.argmin())]
        filled[name] = pc.if_else(empty & left_out, filler, values)
    return replace(batch, columns=filled)


def _read_wide(
    flags: CommandLine, table: OpenTable, amounts: Sequence[str], covariates: _Covariates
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
    columns = {name: batch.series(name) for name in covariates}
    if flags.where:
        batch = _filled_where_left_out(flags, table, batch, amounts)
    return wide.SubjectRows(
        batch,
        time=flags.time,
        event=flags.event,
        event_value=_event_values(flags),
        amounts=amounts,
        covariates=columns,
        outcomes=(flags.time, flags.event),
    )


def _from_costs(flags: CommandLine, amounts: Sequence[str], covariates: _Covariates) -> Cohort:
    id = flags.id_names[0] if flags.id or _open_wide(flags, amounts).has("id") else None
    source, unit = source_of(flags, list(flags.files)), flags.amount_unit
    return Cohort.from_costs(source, cost=amounts, id=id, covariates=covariates, amount_unit=unit)


def _from_totals(flags: CommandLine, amounts: Sequence[str], covariates: _Covariates) -> Cohort:
    settings = _checked_settings(flags)
    rows = _read_wide(flags, _open_wide(flags, amounts), amounts, covariates)
    return Cohort(wide.load_totals(rows, settings, flags.beyond_horizon or "error"))


def _column_breaks(flags: CommandLine, columns: int, unit: str | None) -> np.ndarray:
    """The breaks of ``--costs``. An error names the flag that gave them."""
    flag = "--cost-breaks" if flags.get("cost_breaks") else "--breaks"
    text = flags.get("cost_breaks") or flags.breaks
    if text is None:
        raise DataError("--costs needs --breaks: the intervals' ends, as 0,1,2, or their width.")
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


def _from_intervals(flags: CommandLine, patterns: Sequence[str], covariates: _Covariates) -> Cohort:
    settings = _checked_settings(flags)
    table = _open_wide(flags, patterns)
    amounts = _interval_columns(table, patterns)
    rows = _read_wide(flags, table, amounts, covariates)
    breaks = _column_breaks(flags, len(amounts), settings.unit)
    return Cohort(tested(wide.load_intervals(rows, settings, breaks, flags.accrual or "even")))


def _from_records(flags: CommandLine, amounts: Sequence[str], covariates: _Covariates) -> Cohort:
    ids = flags.id_names
    records = source_of(flags, list(flags.files))
    subjects = source_of(flags, flags.subjects) if flags.subjects else None
    keywords = flags.keywords(
        "from_records",
        horizon=flags.needed_horizon,
        id=ids[0] if len(ids) == 1 else (ids[0], ids[-1]),
        event_value=_event_values(flags),
        cost=amounts,
        covariates=covariates,
    )
    return Cohort.from_records(records, subjects, **keywords)


def _claims(flags: CommandLine, amounts: Sequence[str]) -> list[Claims]:
    """With claim ids the files are one source, since a claim's lines may be in several."""

    def claims_in(paths: list[str], stop: str | None) -> Claims:
        columns = {"id": flags.id_names[0], "start": flags.start_name, "stop": stop}
        return Claims(source_of(flags, paths), **flags.keywords("Claims", cost=amounts, **columns))

    stops = [
        flags.stop or ("stop" if _first_table(flags, path).has("stop") else None)
        for path in flags.files
    ]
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
        if given := [
            one.flag for one in COVERAGE if one.flag in flags.typed and flags.get(one.flag) != ""
        ]:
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
        progress=flags.progress,
        covariates=covariates,
    )
    return Cohort.from_claims(claims, source_of(flags, flags.subjects), **keywords)


_LOADERS: dict[_Layout, Callable[[CommandLine, Sequence[str], _Covariates], Cohort]] = {
    "complete costs": _from_costs,
    "totals": _from_totals,
    "intervals": _from_intervals,
    "records": _from_records,
    "claims": _from_claims,
}
