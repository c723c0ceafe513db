"""Flags in which a comma separates several values, unless the data show that it is part of one."""

import warnings

import pyarrow.compute as pc

from .._errors import CostWarning, DataError, plain_name, warn_discreetly
from .._messages import shown
from .._reading.batch import Batch
from .._reading.cells import decoded
from .._reading.source import Table
from .._saved.loading import column_names
from .._study.study import Study
from .flags import DataFlags
from .layouts import first_table


def _subjects_table(data: DataFlags) -> Table:
    return first_table(data, data.subjects or data.files[0])


def is_subject_column(data: DataFlags, name: str) -> bool:
    if data.saved:
        return plain_name(name) in map(plain_name, column_names(data.saved))
    if data.study:
        return Study.read(data.study).has_subject_column(name)
    return _subjects_table(data).has(name)


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def subject_columns_in(data: DataFlags, text: str) -> list[str]:
    if "," not in text or is_subject_column(data, text):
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


def event_values(data: DataFlags) -> str | list[str] | None:
    """``1,2`` is two values, unless the column has it as one: a label, or a decimal number."""
    text, column = data.columns.event_value, data.columns.event
    if text is None or "," not in text:
        return text
    batch = _subjects_table(data).whole([column])
    parts = _parts(text)
    if not _marks_events(batch, column, text):
        return parts
    cells = pc.unique(decoded(batch.arrow(column))).to_pylist()
    in_doubt = data.spelling.decimal != "," and not any("," in str(cell) for cell in cells)
    if in_doubt and all(_marks_events(batch, column, part) for part in parts):
        warn_discreetly(
            f"--event-value {shown(text)} is read as one number with a decimal comma. For two "
            f"values, write {shown(', '.join(parts))}, with the space."
        )
    return text
