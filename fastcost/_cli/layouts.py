"""What the flags and a file's header say about the data: their layout, and its columns."""

import fnmatch
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Literal

from .._errors import DataError, plain_name
from .._messages import LISTED_COLUMNS, listing, shown
from .._reading.source import Source, Table, open_tables
from .declaring import as_typed
from .flags import DataFlags, SpellingFlags

Layout = Literal["totals", "intervals", "records", "claims"]


def source_of(paths: str | list[str], spelling: SpellingFlags) -> Source:
    if spelling.delimiter in ("tab", "\\t"):  # A tab is hard to type in a shell.
        spelling = replace(spelling, delimiter="\t")
    return Source(paths, **asdict(spelling))


def tables_at(data: DataFlags, path: str) -> Iterator[Table]:
    """The files that a path stands for, to see what they are and which columns they have."""
    columns = data.columns
    expected = [
        *columns.id_names,
        columns.time,
        columns.event,
        *columns.cost_names,
        columns.start_name,
    ]
    return open_tables(source_of(path, data.spelling), expected, "the data")


def first_table(data: DataFlags, path: str) -> Table:
    return next(tables_at(data, path))


def _find_layout(data: DataFlags) -> Layout:
    dated = data.claims
    if dated.entry or dated.death or dated.end or dated.coverage.coverage:
        return "claims"
    if data.costs:
        return "intervals"
    if data.subjects or data.columns.start or data.columns.stop or data.inclusive:
        return "records"
    table = first_table(data, data.files[0])
    return "records" if table.has("start") or table.has("stop") else "totals"


def _only_for(allowed: Sequence[Layout], layout: Layout, **flags: object) -> None:
    """Refuse flags that mean nothing in this layout. Ignoring one in silence would mislead."""
    given = [name for name, value in flags.items() if value or type(value) is int]
    if layout in allowed or not given:
        return
    *others, last = allowed
    layouts = f"{', '.join(others)} or {last}" if others else last
    raise DataError(
        f"{as_typed(given[0])} is for {layouts}, but these data are read as {layout}. Leave it out."
    )


def layout_of(data: DataFlags, cost_breaks: str | None = None) -> Layout:
    layout = _find_layout(data)
    _only_for(["claims"], layout, **asdict(data.claims) | asdict(data.claims.coverage))
    _only_for(
        ["records", "claims"],
        layout,
        subjects=data.subjects,
        start=data.columns.start,
        stop=data.columns.stop,
        inclusive=data.inclusive,
        category=data.columns.category,
    )
    _only_for(["totals"], layout, beyond_horizon=data.beyond_horizon)
    _only_for(
        ["intervals"], layout, costs=data.costs, cost_breaks=cost_breaks, accrual=data.accrual
    )
    _only_for(["totals", "records", "claims"], layout, cost=data.columns.cost)
    return layout


def _numbers_in(name: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", name)]


def _matching(table: Table, pattern: str) -> list[str]:
    """A pattern's columns are in the order of the numbers in their names."""
    if "*" not in pattern and "?" not in pattern:
        return [pattern]
    names = table.named_columns()
    found = [name for name in names if fnmatch.fnmatchcase(plain_name(name), plain_name(pattern))]
    if not found:
        raise DataError(
            f"No column of {table.place} matches {shown(pattern)}. Its columns are "
            f"{listing(names, most=LISTED_COLUMNS)}."
        )
    return sorted(found, key=_numbers_in)


def interval_columns(table: Table, texts: Sequence[str]) -> list[str]:
    """The columns that ``--costs`` stands for. A comma separates, unless it is part of a name."""
    names = []
    for text in texts:
        patterns = [text] if table.has(text) else text.split(",")
        for pattern in patterns:
            names += _matching(table, pattern)
    return names
