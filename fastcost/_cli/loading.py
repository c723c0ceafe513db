"""From flags to a Cohort, in each of the four layouts."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np

from .._cohort.cohort import Cohort
from .._data.settings import Settings, checked_breaks, even_breaks
from .._errors import DataError
from .._intake import wide
from .._reading.ids import ids_of_subjects
from .._reading.source import Source, Table, open_table
from .claims import from_claims
from .commas import event_values
from .flags import DataFlags
from .layouts import Layout, interval_columns, source_of
from .values import breaks_or_width


def load_costs(
    data: DataFlags, layout: Layout, covariates: Sequence[str] | None, cost_breaks: str | None
) -> Cohort:
    """Without `covariates`, all columns of the subjects are read."""
    amounts = data.costs or data.columns.cost_names
    wanted = None if covariates is None else [name for name in dict.fromkeys(covariates) if name]
    if cost_breaks:
        return _from_intervals(replace(data, breaks=cost_breaks), amounts, wanted, "--cost-breaks")
    return load_amounts(data, layout, amounts, wanted)


def load_amounts(
    data: DataFlags, layout: Layout, amounts: Sequence[str], covariates: list[str] | None
) -> Cohort:
    loaders: dict[Layout, Callable[[DataFlags, Sequence[str], list[str] | None], Cohort]] = {
        "totals": _from_totals,
        "intervals": _from_intervals,
        "records": _from_records,
        "claims": from_claims,
    }
    return loaders[layout](data, amounts, covariates)


def open_wide(data: DataFlags, amounts: Sequence[str]) -> Table:
    columns = data.columns
    expected = [columns.id_names[0], columns.time, columns.event, *amounts]
    return open_table(source_of(list(data.files), data.spelling), expected, "the data")


def read_wide(
    data: DataFlags, table: Table, amounts: Sequence[str], covariates: list[str] | None
) -> wide.SubjectRows:
    """A row per subject. Ids are optional, and serve only to notice records taken for subjects."""
    columns = data.columns
    if covariates is None:
        taken = set(map(table.position, amounts))
        covariates = [name for name in table.named_columns() if table.position(name) not in taken]
    names = [columns.time, columns.event, *amounts, *covariates]
    id = columns.id_names[0]
    if columns.id or table.has(id):
        batch = table.whole(list(dict.fromkeys([id, *names])), id)
        try:
            ids_of_subjects(batch, id)
        except DataError as error:
            raise DataError(
                f"{error} If these are records over time, name their time with --start."
            ) from None
    else:
        batch = table.whole(list(dict.fromkeys(names)))
    return wide.SubjectRows(
        batch,
        time=columns.time,
        event=columns.event,
        event_value=event_values(data),
        amounts=amounts,
        covariates={name: batch.series(name) for name in covariates},
    )


def _from_totals(data: DataFlags, amounts: Sequence[str], covariates: list[str] | None) -> Cohort:
    settings = Settings.checked(data.needed_horizon, **asdict(data.settings))
    rows = read_wide(data, open_wide(data, amounts), amounts, covariates)
    return Cohort(wide.load_totals(rows, settings, data.beyond_horizon or "error"))


def _column_breaks(flag: str, text: str, columns: int, unit: str | None) -> np.ndarray:
    """The breaks of ``--costs``. An error names the flag that gave them."""
    given = breaks_or_width(text, flag)
    try:
        edges = even_breaks(given, columns, unit) if isinstance(given, str) else given
        breaks = checked_breaks(edges)
    except DataError as error:
        raise DataError(f"In {flag}: {error}") from None
    if breaks.size != columns + 1:
        raise DataError(
            f"{columns} columns need {columns + 1} breaks, but {flag} has {breaks.size}. Give the "
            "end of each column, after a 0."
        )
    return breaks


def _from_intervals(
    data: DataFlags,
    patterns: Sequence[str],
    covariates: list[str] | None,
    breaks_flag: str = "--breaks",
) -> Cohort:
    settings = Settings.checked(data.needed_horizon, **asdict(data.settings))
    table = open_wide(data, patterns)
    amounts = interval_columns(table, patterns)
    rows = read_wide(data, table, amounts, covariates)
    if data.breaks is None:
        raise DataError("--costs needs --breaks: the intervals' ends, as 0,1,2, or their width.")
    breaks = _column_breaks(breaks_flag, data.breaks, len(amounts), settings.unit)
    return Cohort(wide.load_intervals(rows, settings, breaks, data.accrual or "even"))


def _subjects_source(data: DataFlags) -> Source | None:
    return source_of(data.subjects, data.spelling) if data.subjects else None


def _from_records(data: DataFlags, amounts: Sequence[str], covariates: list[str] | None) -> Cohort:
    columns = data.columns
    ids = columns.id_names
    id = ids[0] if len(ids) == 1 else (ids[0], ids[-1])
    return Cohort.from_records(
        source_of(list(data.files), data.spelling),
        _subjects_source(data),
        horizon=data.needed_horizon,
        id=id,
        time=columns.time,
        event=columns.event,
        event_value=event_values(data),
        start=columns.start_name,
        stop=columns.stop or "stop",
        cost=amounts,
        category=columns.category or None,
        inclusive=data.inclusive,
        covariates=covariates,
        **asdict(data.settings),
    )
