"""Some rows of a table, which convert their columns and can say where a bad cell is."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import DataError
from .._messages import Message, listing, shown
from .arrays import to_arrow
from .cells import (
    FAILED_FORMULA,
    FAILED_FORMULAS,
    BadCell,
    Style,
    as_floats,
    as_mask,
    blank_text,
    decoded,
    is_numpy_number,
    is_text,
)
from .dates import DateColumn, Dates, Spelled, likeliest_orders
from .events import Statuses, warn_if_censoring_flag
from .numbers import parse_numbers
from .odd_rows import REPEATED_HEADER, TOTALS, ends_in_its_sum, is_labelled_total, repeats_header
from .placeholders import placeholders_among
from .series import plain_series, series_from_text, tidied
from .zones import shifted_midnight

#: Enough rows that Python's work per batch is slight, and only 2 MB in a column of floats.
BATCH_ROWS = 1 << 18
#: A message takes its ids from this many of the wrong rows, which may be millions.
_ROWS_FOR_MESSAGE = 200
#: A row without a label is one of totals if this many columns add up: time, event and a cost.
_TELLING_SUMS = 3


def _by_position(values: Any) -> Any:
    """What to slice: for a pandas column, its `iloc`."""
    return getattr(values, "iloc", values)


@dataclass(frozen=True)
class Batch:
    place: str  # the file or argument, for messages
    columns: dict[str, Any]  # Arrow arrays, or the caller's own pandas or NumPy columns
    rows: range | np.ndarray  # as the user would count them
    style: Style = field(default_factory=Style)
    from_text: bool = False  # whether types were lost on the way, as in CSV
    id: str | None = None
    positions: dict[str, int] = field(default_factory=dict)  # of the columns in their table

    def __len__(self) -> int:
        return len(self.rows)

    def arrow(self, name: str) -> pa.Array:
        return to_arrow(self.columns[name])

    def take(self, index: np.ndarray) -> "Batch":
        columns = {name: values.take(index) for name, values in self.columns.items()}
        rows = self.rows.start + index if isinstance(self.rows, range) else self.rows[index]
        return replace(self, columns=columns, rows=rows)

    def slices(self, size: int) -> Iterator["Batch"]:
        for low in range(0, len(self), size):
            part = slice(low, low + size)
            columns = {name: _by_position(values)[part] for name, values in self.columns.items()}
            yield replace(self, columns=columns, rows=self.rows[part])

    def refuse(self, wrong: np.ndarray, name: str, problem: str, /, **fields: Any) -> None:
        """Raise for the first of the `wrong` cells, if there are any. `problem` is a template."""
        if wrong.any():
            raise self._error(np.flatnonzero(wrong), name, Message(problem, **fields))

    def _cell(self, name: str, position: int) -> Any:
        cell = to_arrow(_by_position(self.columns[name])[position : position + 1])
        try:
            return cell[0].as_py()
        except (OverflowError, ValueError):  # A date outside Python's years 1 to 9999.
            return cell.cast(pa.string())[0].as_py()

    def _ends_in_its_sum(self, name: str) -> bool:
        return ends_in_its_sum(self.arrow(name), replace(self.style))

    def _columns_ending_in_sums(self) -> int:
        return sum(self._ends_in_its_sum(name) for name in self.columns if name != self.id)

    def _has_a_real_id(self, position: int) -> bool:
        return self.id is not None and any(map(str.isdigit, str(self._cell(self.id, position))))

    def _fault_of_row(self, position: int) -> str | None:
        """What is wrong with a bad cell's whole row, if the fault lies there."""
        row = {name: self._cell(name, position) for name in self.columns}
        if repeats_header(row):
            return REPEATED_HEADER
        if self._has_a_real_id(position):
            return None
        if is_labelled_total(row):
            return TOTALS
        has_gaps = any(pd.isna(cell) is True for cell in row.values())
        if position == len(self) - 1 and has_gaps and self._columns_ending_in_sums():
            return TOTALS
        return None

    def _error(self, positions: np.ndarray, name: str, problem: str) -> DataError:
        if fault := self._fault_of_row(positions[0]):
            positions, problem = positions[:1], fault
        first = self.take(positions[:_ROWS_FOR_MESSAGE])
        value = first._cell(name, 0)
        if isinstance(value, str) and value in FAILED_FORMULAS:
            problem = FAILED_FORMULA
        cell = "an empty cell" if value is None or value == "" else f"the value {shown(value)}"
        message = f"In {self.place}, row {first.rows[0]}, column {shown(name)}: {cell} {problem}."
        if self.id is not None and self.id != name:
            ids = pc.unique(decoded(first.arrow(self.id)))
            message += f" Ids affected: {listing(ids.to_pylist())}."
        elif positions.size > 1:
            message += f" Rows affected: {listing(first.rows, positions.size)}."
        return DataError(message)

    @contextlib.contextmanager
    def locating(self, name: str) -> Iterator[None]:
        try:
            yield
        except BadCell as bad:
            raise self._error(bad.positions, name, bad.problem) from None
        except pa.ArrowException as error:
            raise DataError(
                f"Column {shown(name)} of {self.place} has the type {self.arrow(name).type}, which "
                "cannot be used here. Convert it to numbers, dates or text."
            ) from error

    def numbers(self, name: str) -> np.ndarray:
        """Float64, NaN where missing. May be the caller's own memory: never write to it."""
        values = self.columns[name]
        if is_numpy_number(values):
            return np.asarray(values, dtype=np.float64)
        with self.locating(name):
            return parse_numbers(self.arrow(name), self.style)

    def times(self, name: str, unit_days: float | None = None) -> np.ndarray:
        """Timedeltas are taken too, if the days in the unit of time are given."""
        if unit_days is not None and (days := _durations_in_days(self.columns[name])) is not None:
            values = days / unit_days
        else:
            values = self.numbers(name)
        self.refuse(
            ~np.isfinite(values), name, "is missing or infinite where a time is needed. Fill it in"
        )
        self.refuse(values < 0, name, "is negative. Count time from each subject's entry")
        return values

    def dates(self, *columns: DateColumn) -> list[Dates]:
        """The columns settle day against month together."""
        spelled = []
        for name, _ in columns:
            with self.locating(name):
                values = self.arrow(name)
                period = self.style.periods.get(self.positions.get(name, -1))
                spelled.append(Spelled(values, self.style, period))
                self._check_zone(name, values)
        orders = likeliest_orders(spelled, self.style.dates)
        dates = []
        for column, cells in zip(columns, spelled, strict=True):
            with self.locating(column.name):
                dates.append(self._without_placeholders(cells.resolve(orders), column))
        self.style.dates = orders
        return dates

    def _check_zone(self, name: str, values: pa.Array) -> None:
        if clock := shifted_midnight(values):
            self.style.warn_once(
                name,
                "zone",
                f"The times in column {shown(name)} of {self.place} are all at {clock}. If they "
                "are local midnights stored in another zone, such as UTC, the dates may be a day "
                "early. Convert the column to dates in its own zone.",
            )

    def _without_placeholders(self, dates: Dates, column: DateColumn) -> Dates:
        name, meaning = column
        found = placeholders_among(dates.first, far_future_is_a_date=meaning == "open-ended")
        if not found.size:
            return dates
        if meaning == "error":
            raise BadCell(found, "is a placeholder, where a real date is needed. Fill it in")
        where = f"Column {shown(name)} of {self.place} has placeholders for dates"
        advice = "They are read as empty. If they stand for real dates, fill those in."
        example = shown(self._cell(name, found[0]))
        self.style.warn_once(
            name, "placeholders", f"{where}, such as {example}. {advice}", f"{where}. {advice}"
        )
        return dates.without(found)

    def _ends_in_totals(self, event: str) -> bool:
        """Whether the last row, though each cell could be a subject's, adds up the others."""
        last = len(self) - 1
        count = str(self._cell(event, last)).strip()
        if not count[:1].isdigit() or self._has_a_real_id(last):
            return False
        # Small tables in programs add up by chance, and seldom have totals.
        if count in ("1", "1.0") and not self.from_text:
            return False
        return self._ends_in_its_sum(event) and self._columns_ending_in_sums() >= _TELLING_SUMS

    def events(self, name: str, event_value: Any = None) -> np.ndarray:
        """Whether each row has `event_value`, or one of a list; by default 1, True or yes."""
        values = self.columns[name]
        if event_value is None:
            warn_if_censoring_flag(name)
        if event_value is None and isinstance(values, np.ndarray) and is_numpy_number(values):
            happened = values == 1
            if (happened | (values == 0)).all():
                return happened
        with self.locating(name):
            if self._ends_in_totals(name):
                raise BadCell(np.array([len(self) - 1]), TOTALS)
            statuses = Statuses(self.arrow(name), f"column {shown(name)} of {self.place}")
            return statuses.true() if event_value is None else statuses.among(event_value)

    def series(self, name: str) -> pd.Series:
        """A column with the type that it has or, in a text file, that its cells show."""
        values = self.columns[name]
        with self.locating(name):
            if isinstance(values, pd.Series | np.ndarray):
                return tidied(pd.Series(values).reset_index(drop=True))
            if self.from_text:
                return series_from_text(to_arrow(values), self.style, name, self.place)
            return plain_series(to_arrow(values))

    def blank(self) -> np.ndarray:
        """Whether a row is empty in all columns."""
        blank = np.ones(len(self), bool)
        # Callers name numbers last, which are the quickest to check.
        for values in reversed(self.columns.values()):
            blank &= _empty_cells(values)
            if not blank.any():
                break
        return blank


def _durations_in_days(values: Any) -> np.ndarray | None:
    if is_numpy_number(values) or not pa.types.is_duration((values := to_arrow(values)).type):
        return None
    ticks_in_day = np.timedelta64(1, "D") / np.timedelta64(1, values.type.unit)
    return np.asarray(as_floats(values.cast(pa.int64())) / ticks_in_day)


def _empty_cells(values: Any) -> np.ndarray:
    if isinstance(values, pd.Series):
        return np.asarray(values.isna())
    values = decoded(to_arrow(values))
    missing = as_mask(pc.is_null(values, nan_is_null=True))
    return missing | blank_text(values) if is_text(values) else missing
