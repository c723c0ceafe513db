"""What the flags and a file's header say about the data: their layout, and its columns."""

import fnmatch
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Literal

import pyarrow.compute as pc

from .._errors import CostWarning, DataError, plain_name, warn_discreetly
from .._messages import LISTED_COLUMNS, listing, own, shown
from .._options import CLAIMS, COVERAGE
from .._reading.batch import Batch
from .._reading.cells import decoded
from .._reading.source import Source, Table, open_tables
from .._saved.loading import column_names
from .._study.study import Study
from .declaring import as_typed
from .flags import CommandLine

Layout = Literal["totals", "intervals", "records", "claims"]

#: The flags that only some layouts have.
_ONLY_FOR = {
    ("claims",): [option.flag for option in CLAIMS + COVERAGE],
    ("records", "claims"): ["subjects", "start", "stop", "inclusive", "category"],
    ("totals",): ["beyond_horizon"],
    ("intervals",): ["costs", "cost_breaks", "accrual"],
    ("totals", "records", "claims"): ["cost"],
}


def source_of(flags: CommandLine, paths: str | list[str]) -> Source:
    if flags.delimiter in ("tab", "\\t"):  # A tab is hard to type in a shell.
        flags = flags.changed(delimiter="\t")
    return Source(paths, **flags.keywords("Source"))


def tables_at(flags: CommandLine, path: str) -> Iterator[Table]:
    """The files that a path stands for, to see what they are and which columns they have."""
    expected = [*flags.id_names, flags.time, flags.event, *flags.cost_names, flags.start_name]
    return open_tables(source_of(flags, path), expected, own("the data"))


def first_table(flags: CommandLine, path: str) -> Table:
    return next(tables_at(flags, path))


def _find_layout(flags: CommandLine) -> Layout:
    if flags.entry or flags.death or flags.end or flags.coverage:
        return "claims"
    if flags.costs:
        return "intervals"
    if flags.subjects or flags.start or flags.stop or flags.inclusive:
        return "records"
    table = first_table(flags, flags.files[0])
    return "records" if table.has("start") or table.has("stop") else "totals"


def layout_of(flags: CommandLine) -> Layout:
    """Flags that mean nothing in it are refused. Ignoring one in silence would mislead."""
    layout = _find_layout(flags)
    for layouts, names in _ONLY_FOR.items():
        given = [name for name in names if flags.get(name) or type(flags.get(name)) is int]
        if given and layout not in layouts:
            *others, last = layouts
            raise DataError(
                "{flag} is for {layouts}, but these data are read as {layout}. Leave it out.",
                flag=as_typed(given[0]),
                layouts=own(f"{', '.join(others)} or {last}" if others else last),
                layout=own(layout),
            )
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
            "No column of {place} matches {pattern!r}. Its columns are {names}.",
            place=table.place,
            pattern=pattern,
            names=listing(names, most=LISTED_COLUMNS),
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


def _subjects_table(flags: CommandLine) -> Table:
    return first_table(flags, flags.subjects or flags.files[0])


def is_subject_column(flags: CommandLine, name: str) -> bool:
    if flags.saved:
        return plain_name(name) in map(plain_name, column_names(flags.saved))
    if flags.study:
        return Study.read(flags.study).has_subject_column(name)
    return _subjects_table(flags).has(name)


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def subject_columns_in(flags: CommandLine, text: str) -> list[str]:
    """A comma separates, unless it is part of a name."""
    if "," not in text or is_subject_column(flags, text):
        return [text]
    return _parts(text)


def _marks_events(batch: Batch, column: str, value: str) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CostWarning)  # This is a trial; the real reading warns.
        try:
            batch.events(column, value)
        except DataError:
            return False
    return True


def event_values(flags: CommandLine) -> str | list[str] | None:
    """``1,2`` is two values, unless the column has it as one: a label, or a decimal number."""
    text, column = flags.event_value, flags.event
    if text is None or "," not in text:
        return text
    batch = _subjects_table(flags).whole([column])
    parts = _parts(text)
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
