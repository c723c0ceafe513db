"""Some rows of a table, which convert their columns and can say where a bad cell is."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import EXACT_BELOW, MISSING_MARKS, VALUE_LABELS, DataError, plain_name
from .._messages import LISTED_VALUES, Message, joined, listing
from .cells import (
    FAILED_FORMULA,
    FAILED_FORMULAS,
    Ambiguous,
    BadCell,
    CellStyle,
    as_floats,
    as_mask,
    blank_text,
    decoded,
    is_numpy_number,
    is_text,
    matches,
    parse_numbers,
    reject_text,
    to_arrow,
    trimmed,
)
from .dates import (
    DateColumn,
    Dates,
    Spelled,
    likeliest_orders,
    placeholders_among,
    shifted_midnight,
)
from .events import Statuses, warn_if_censoring_flag

#: Enough rows that Python's work per batch is slight, and only 2 MB in a column of floats.
BATCH_ROWS = 1 << 18

TOTALS = Message("is in a row of totals, which is neither a subject nor a record. Remove the row")
_REPEATED_HEADER = Message(
    "is in a row that repeats the header, as when files are joined. Remove the row"
)

_LABELS = (
    *("total", "totals", "grand total", "subtotal", "sub-total", "overall", "average"),
    *("gesamt", "summe", "totaal", "totale"),
)
#: What such a row has in place of an id, in each spelling: lowering every id would take longer.
TOTALS_LABELS = [
    spelling + colon
    for label in _LABELS
    for spelling in (label, label.upper(), label.title(), label.capitalize())
    for colon in ("", ":")
]
#: A total may have been rounded to a whole unit.
_ROUNDING = 0.5
#: But a small number is within that of a sum too easily.
_MOST_RELATIVE_ROUNDING = 1e-3
#: With fewer rows above it, an ordinary row is their sum too often: 1, 2, 3.
_FEWEST_ROWS_SUMMED = 3
#: A row without a label is one of totals if this many columns add up: time, event and a cost.
_TELLING_SUMS = 3
#: Codes repeat, while a measurement that is spelled in two ways has nearly as many values as rows.
_FEW_CODES = 20
_ROWS_PER_CODE = 5
#: Text that would not survive as a number: with leading zeros, or over 15 digits.
_CODE = r"^0\d|^\d{16,}$|^[A-Za-z]+$"


class Reader:
    """What each format offers: its columns' names, and their cells some rows at a time."""

    names: list[str]
    size: int | None = None  # the rows, if that is known before they are read
    first_row = 1  # as the user would count
    from_text = False
    #: Whether it passes over empty rows by itself, so that no other columns need be consulted.
    sound_rows = False

    def read(self, positions: Sequence[int]) -> Iterator[list[Any]]:
        raise NotImplementedError

    def types(self) -> list[pa.DataType]:
        """As its first rows show them."""
        first = next(self.read(range(len(self.names))), [pa.nulls(0)] * len(self.names))
        kinds = [decoded(to_arrow(values)).type for values in first]
        return [pa.string() if pa.types.is_null(kind) else kind for kind in kinds]


def _by_position(values: Any) -> Any:
    """What to slice: for a pandas column, its `iloc`."""
    return getattr(values, "iloc", values)


@dataclass(frozen=True)
class Batch:
    place: str  # the file or argument: a Message, or else it is masked like a value
    columns: dict[str, Any]  # Arrow arrays, or the caller's own pandas or NumPy columns
    rows: range | np.ndarray  # as the user would count them
    style: CellStyle = field(default_factory=CellStyle)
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
        """Whether the last cell of a column is the sum of those above it."""
        values = self.arrow(name)
        if len(values) > _FEWEST_ROWS_SUMMED:
            with contextlib.suppress(BadCell, pa.ArrowException), np.errstate(all="ignore"):
                numbers = parse_numbers(values, replace(self.style))
                total = np.nansum(numbers[:-1])
                allowed = min(_ROUNDING, _MOST_RELATIVE_ROUNDING * abs(total))
                return bool(abs(numbers[-1] - total) < allowed)
        return False

    def _columns_ending_in_sums(self) -> int:
        return sum(self._ends_in_its_sum(name) for name in self.columns if name != self.id)

    def _has_a_real_id(self, position: int) -> bool:
        return self.id is not None and any(map(str.isdigit, str(self._cell(self.id, position))))

    def _fault_of_row(self, position: int) -> Message | None:
        """What is wrong with a bad cell's whole row, if the fault lies there."""
        row = {name: self._cell(name, position) for name in self.columns}
        own_names = sum(plain_name(cell) == plain_name(name) for name, cell in row.items())
        if 2 * own_names > len(row):
            return _REPEATED_HEADER
        if self._has_a_real_id(position):
            return None
        if any(str(cell).strip() in TOTALS_LABELS for cell in row.values()):
            return TOTALS
        has_gaps = any(pd.isna(cell) is True for cell in row.values())
        if position == len(self) - 1 and has_gaps and self._columns_ending_in_sums():
            return TOTALS
        return None

    def _error(self, positions: np.ndarray, name: str, problem: Message) -> DataError:
        if fault := self._fault_of_row(positions[0]):
            positions, problem = positions[:1], fault
        first = self.take(positions[:LISTED_VALUES])
        value = first._cell(name, 0)
        if isinstance(value, str) and value in FAILED_FORMULAS:
            problem = FAILED_FORMULA
        empty = value is None or value == ""
        cell = Message("an empty cell") if empty else Message("the value {value!r}", value=value)
        affected = Message()
        if self.id is not None and self.id != name:
            ids = pc.unique(decoded(self.arrow(self.id).take(positions)))
            listed = listing(ids[:LISTED_VALUES].to_pylist(), len(ids))
            affected = Message(" Ids affected: {ids}.", ids=listed)
        elif positions.size > 1:
            affected = Message(" Rows affected: {rows}.", rows=listing(first.rows, positions.size))
        return DataError(
            "In {place}, row {row}, column {name!r}: {fault}.{affected}",
            place=self.place,
            row=first.rows[0],
            name=name,
            fault=joined(" ", [cell, problem]),
            affected=affected,
        )

    def _column(self, name: str) -> Message:
        """How messages refer to it, after the word "column"."""
        return Message("{name!r} of {place}", name=name, place=self.place)

    @contextlib.contextmanager
    def locating(self, name: str) -> Iterator[None]:
        try:
            yield
        except BadCell as bad:
            raise self._error(bad.positions, name, bad.problem) from None
        except pa.ArrowException as error:
            raise DataError(
                "Column {column} has the type {kind}, which cannot be used here. Convert it to "
                "numbers, dates or text.",
                column=self._column(name),
                kind=self.arrow(name).type,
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
        may_be_durations = unit_days is not None and not is_numpy_number(self.columns[name])
        if may_be_durations and pa.types.is_duration((ticks := self.arrow(name)).type):
            ticks_in_day = np.timedelta64(1, "D") / np.timedelta64(1, ticks.type.unit)
            values = np.asarray(as_floats(ticks.cast(pa.int64())) / ticks_in_day) / unit_days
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
                if clock := shifted_midnight(values):
                    message = Message(
                        "The times in column {column} are all at {clock}. If they are local "
                        "midnights stored in another zone, such as UTC, the dates may be a day "
                        "early. Convert the column to dates in its own zone.",
                        column=self._column(name),
                        clock=clock,
                    )
                    self.style.warn_once(name, "zone", message)
        orders = likeliest_orders(spelled, self.style.dates)
        dates = []
        for column, cells in zip(columns, spelled, strict=True):
            with self.locating(column.name):
                dates.append(self._without_placeholders(cells.resolve(orders), column))
        self.style.dates = orders
        return dates

    def _without_placeholders(self, dates: Dates, column: DateColumn) -> Dates:
        name, meaning = column
        found = placeholders_among(dates.first, far_future_is_a_date=meaning == "open-ended")
        if not found.size:
            return dates
        if meaning == "error":
            raise BadCell(
                found, Message("is a placeholder, where a real date is needed. Fill it in")
            )
        where = Message("Column {column} has placeholders for dates", column=self._column(name))
        advice = Message("They are read as empty. If they stand for real dates, fill those in.")
        example = Message("{where}, such as {cell!r}", where=where, cell=self._cell(name, found[0]))
        message = joined(". ", [example, advice])
        self.style.warn_once(name, "placeholders", message, discreet=f"{where}. {advice}")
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
            statuses = Statuses(self.arrow(name), self._column(name))
            return statuses.true() if event_value is None else statuses.among(event_value)

    def series(self, name: str) -> pd.Series:
        """A column with the type that it has or, in a text file, that its cells show."""
        values = self.columns[name]
        with self.locating(name):
            if isinstance(values, pd.Series | np.ndarray):
                return tidied(pd.Series(values).reset_index(drop=True))
            if self.from_text:
                return series_from_text(to_arrow(values), self.style, name, self._column(name))
            column = plain_series(to_arrow(values))
        if labels := self.style.labels.get(self.positions.get(name, -1)):
            column.attrs[VALUE_LABELS] = labels
        return column

    def blank(self) -> np.ndarray:
        """Whether a row is empty in all columns."""
        blank = np.ones(len(self), bool)
        # Callers name numbers last, which are the quickest to check.
        for values in reversed(self.columns.values()):
            blank &= empty_cells(values)
            if not blank.any():
                break
        return blank


def empty_cells(values: Any) -> np.ndarray:
    if isinstance(values, pd.Series):
        return np.asarray(values.isna())
    values = decoded(to_arrow(values))
    missing = as_mask(pc.is_null(values, nan_is_null=True))
    return missing | blank_text(values) if is_text(values) else missing


def _categorical(values: pa.DictionaryArray) -> pd.Series:
    """Unlike pandas, Arrow allows a category twice, or a missing one."""
    code_of_level, categories = pd.factorize(plain_series(values.dictionary))
    level_of_row = pc.fill_null(values.indices.cast(pa.int64()), -1).to_numpy()
    codes = np.append(code_of_level, -1)[level_of_row]
    return pd.Series(pd.Categorical.from_codes(codes, categories, values.type.ordered))


def plain_series(values: pa.Array) -> pd.Series:
    if pa.types.is_dictionary(values.type):
        return _categorical(values)
    if pa.types.is_decimal(values.type) or pa.types.is_floating(values.type):
        column = pd.Series(parse_numbers(values, CellStyle()), copy=True)
        # Widened, it would hide that long codes have been rounded.
        may_be_rounded = pa.types.is_float32(values.type) and column.abs().max() >= EXACT_BELOW[4]
        return column.astype(np.float32) if may_be_rounded else column
    if is_text(values) and (blank := blank_text(values)).any():
        values = pc.if_else(blank, None, values)
    try:
        return pd.Series(values.to_pandas())
    except (ValueError, OverflowError):  # A date outside Python's years 1 to 9999.
        return pd.Series(values.cast(pa.string()).to_pandas())


def tidied(column: pd.Series) -> pd.Series:
    """A caller's own column, in which empty text is missing, as it is in a text file."""
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype) and (
        pa.types.is_dictionary(dtype.pyarrow_dtype) or pa.types.is_decimal(dtype.pyarrow_dtype)
    ):
        return plain_series(to_arrow(column)).set_axis(column.index)
    if isinstance(dtype, pd.CategoricalDtype):
        blank = tidied(dtype.categories.to_series()).isna().to_numpy()
        return column.cat.remove_categories(dtype.categories[blank]) if blank.any() else column
    if pd.api.types.is_string_dtype(dtype):
        with contextlib.suppress(UnicodeError):
            values = to_arrow(column)
            if is_text(values) and (blank := blank_text(values)).any():
                return column.mask(blank)
    return column


def _twin_codes(levels: pa.Array, rows: int) -> list[str]:
    """Two codes such as 250.0 and 250.00, which would be one number, if there are any."""
    if len(levels) > max(_FEW_CODES, rows / _ROWS_PER_CODE):
        return []
    codes = levels.filter(pc.match_substring_regex(levels, r"^\d+\.\d+$")).to_pandas()
    bare = codes.str.rstrip("0")
    repeated = bare[bare.duplicated()]
    return [] if repeated.empty else sorted(codes[bare == repeated.iloc[0]])[:2]


def _numbers_or_text(text: pa.Array, style: CellStyle, name: str, column: Message) -> pa.Array:
    levels = pc.unique(text)
    if matches(levels, _CODE).any():
        return text
    try:
        numbers = parse_numbers(text, replace(style))
    except Ambiguous:
        raise
    except BadCell:
        return text
    if twins := _twin_codes(levels, len(text)):
        kept = Message("Column {column} is kept as text, since", column=column)
        both = Message("it has both {one!r} and {other!r}.", one=twins[0], other=twins[1])
        advice = Message("If they are numbers and not codes, write each in one way.")
        discreet = f"{kept} some values differ only in their last zeros. {advice}"
        style.warn_once(name, "codes", joined(" ", [kept, both, advice]), discreet)
        return text
    return pa.array(numbers, from_pandas=True)


def series_from_text(values: pa.Array, style: CellStyle, name: str, column: Message) -> pd.Series:
    """With the type that the cells show. `column` is how messages refer to it."""
    marks = []
    if is_text(values):
        text = trimmed(values)
        reject_text(text, FAILED_FORMULAS, FAILED_FORMULA)
        marks = pc.unique(values.filter(pc.is_null(text))).drop_null().to_pylist()
        values = _numbers_or_text(text, style, name, column)
    if pa.types.is_floating(values.type) and not values.null_count:
        with contextlib.suppress(pa.ArrowInvalid):
            values = values.cast(pa.int64())
    series = pd.Series(values.to_pandas())
    if marks := sorted({mark.strip() for mark in marks} - {""}):
        series.attrs[MISSING_MARKS] = marks
    return series
