"""A column's cells as Arrow, as text and as numbers, and the report of a bad one.

Numbers are read as people write them: with currency signs, thousands separators, decimal commas
and brackets.
"""

import contextlib
import string
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import warn
from .._messages import Message, own

#: A conversion that fails is slow, so it is tried on this many cells before the whole column.
TRIAL_CELLS = 64

_MISSING_MARKS = pa.array(
    ["", ".", "na", "n/a", "#n/a", "nan", "nat", "null", "<na>", "\\n"]
    + [f".{letter}" for letter in "_" + string.ascii_lowercase]  # Those of Stata and SAS.
)

_MISSING_IN_R = -(2**31)
_UUID_BYTES, _UUID_DASHES = 16, [8, 12, 16, 20]

#: Our mark for a spreadsheet's formula that has no stored result.
NO_VALUE = "#NO VALUE"
#: #N/A is not among them: it is a spreadsheet's own mark of a missing value.
FAILED_FORMULAS = (
    *("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"),
    NO_VALUE,
)
FAILED_FORMULA = Message(
    "is a formula that failed, or was never calculated. Correct it in the spreadsheet, and save "
    "that again"
)
#: What pandas calls objects that are all dates or times.
_ALL_TEMPORAL = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period")
_CURRENCY = r"(?:US\$|[$€£¥]|USD|EUR|GBP)"
_SPACES = "[ \u00a0\u202f'’]"
_SIGNED_CURRENCY = rf"^([-−+(]?){_SPACES}*{_CURRENCY}{_SPACES}*|{_SPACES}*{_CURRENCY}([-)]?)$"
_NEGATIVE = r"^\((.*)\)$|^[-−](.*)$|^(.*\d)-$"
_SCIENTIFIC = r"^\d\.\d+[eE][-+]?\d+$"
_AMBIGUOUS = r"^[1-9]\d{0,2}[.,]\d{3}$"
_NOT_A_NUMBER = Message("is not a number. Correct it, or name another column")
_TWO_READINGS = Message(
    "could hold a decimal mark or a thousands separator, and no other value settles it. Say which "
    "is the decimal mark: --decimal . or --decimal , (in Python, fc.Source(..., decimal=...))"
)


class BadCell(Exception):
    """Raised with positions in a batch, which knows the file and the rows."""

    def __init__(self, positions: np.ndarray, problem: Message) -> None:
        super().__init__(positions, problem)
        self.positions = positions
        self.problem = problem


class Ambiguous(BadCell):
    """A cell that has two readings."""


@dataclass
class CellStyle:
    """How one file spells numbers and dates: as the user says, or as its cells have shown."""

    decimal: str | None = None
    dates: tuple[str, ...] = ("mdy", "dmy", "ymd")
    dates_stated: bool = False
    months: bool = False  # whether a date may be a month
    #: The letter of Stata's format, as m of %tm, by the position of each column that has one.
    periods: dict[int, str] = field(default_factory=dict)
    #: Stata's and SPSS's labels of values, likewise.
    labels: dict[int, dict[float, str]] = field(default_factory=dict)
    #: Whether 1.234 may mean a thousand and more, as in files that are not comma-separated.
    point_in_doubt: bool = False
    shown_decimal: str | None = None
    _warned: dict[tuple[str, str], object] = field(default_factory=dict)

    def warn_once(
        self, column: str, about: str, message: Message, discreet: str | None = None
    ) -> None:
        """Once for the file, though its batches are many and on several threads."""
        mine = object()
        if self._warned.setdefault((column, about), mine) is mine:
            warn("{message}", message=message, discreet=discreet)


def _converted(values: Any) -> pa.Array | pa.ChunkedArray:
    """Objects of mixed types become text."""
    dtype = getattr(values, "dtype", None)
    if isinstance(values, np.ndarray) and values.dtype.kind == "m":
        values = values.astype("timedelta64[us]")  # Arrow has no unit above the second.
    with contextlib.suppress(pa.ArrowException, OverflowError, TypeError):
        array = pa.array(values, from_pandas=True)
        # After one date, Arrow takes any number for a count from 1970.
        guessed = pd.api.types.is_object_dtype(dtype) and pa.types.is_temporal(array.type)
        if not guessed or pd.api.types.infer_dtype(pd.Series(values).dropna()) in _ALL_TEMPORAL:
            return array
    return pa.array(pd.Series(values).astype("string"), from_pandas=True)


def _uuid_text(stored: pa.Array) -> pa.Array:
    """As 123e4567-e89b-12d3-a456-426614174000, which is how other files have the same ids."""
    content = np.frombuffer(stored.buffers()[1], np.uint8).reshape(-1, _UUID_BYTES)
    content = content[stored.offset : stored.offset + len(stored)]
    digits = np.frombuffer(content.tobytes().hex().encode(), np.uint8).reshape(-1, 2 * _UUID_BYTES)
    dashed = np.ascontiguousarray(np.insert(digits, _UUID_DASHES, ord("-"), axis=1))
    text = pa.array(dashed.view(f"S{dashed.shape[1]}").ravel()).cast(pa.string())
    return pc.if_else(pc.is_null(stored), None, text)


def with_gaps_of_r(values: Any) -> Any:
    """R marks a missing integer by the lowest there is, which reaches us as that number."""
    is_integer = is_numpy_number(values) and values.dtype.kind == "i" and len(values)
    if is_integer and values.min() == _MISSING_IN_R:
        column = pd.Series(values)
        return column.mask(column == _MISSING_IN_R)
    return values


def without_runs(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    return pc.run_end_decode(values) if pa.types.is_run_end_encoded(values.type) else values


def to_arrow(values: Any) -> pa.Array:
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        values = _converted(values)
    if isinstance(values, pa.ChunkedArray):
        values = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
    values = without_runs(values)
    if getattr(values.type, "extension_name", None) == "arrow.uuid":
        values = _uuid_text(values.storage)
    if pa.types.is_string_view(values.type):
        values = values.cast(pa.large_string())
    if pa.types.is_dictionary(values.type) and pa.types.is_string_view(values.type.value_type):
        values = pa.DictionaryArray.from_arrays(
            values.indices.cast(pa.int64()),
            to_arrow(values.dictionary),
            ordered=values.type.ordered,
        )
    return values


def is_text(values: pa.Array) -> bool:
    return bool(pa.types.is_string(values.type) or pa.types.is_large_string(values.type))


def is_numpy_number(values: Any) -> bool:
    """Whether a column holds NumPy's own floats, integers or booleans."""
    dtype = getattr(values, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def decoded(values: pa.Array) -> pa.Array:
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def trimmed(values: pa.Array) -> pa.Array:
    """Text without padding, and null where it is one of the usual marks of a missing value."""
    text = pc.utf8_trim_whitespace(values)
    missing = pc.is_in(pc.utf8_lower(text), _MISSING_MARKS.cast(text.type))
    return pc.if_else(missing, pa.scalar(None, text.type), text)


def as_mask(truths: pa.Array) -> np.ndarray:
    return np.asarray(pc.fill_null(truths, False).to_numpy(zero_copy_only=False))


def as_floats(values: pa.Array) -> np.ndarray:
    """Numbers as float64, with NaN for null."""
    return np.asarray(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def reject(wrong: np.ndarray, problem: Message, kind: type[BadCell] = BadCell) -> None:
    if wrong.any():
        raise kind(np.flatnonzero(wrong), problem)


def reject_text(text: pa.Array, wrong: Sequence[str], problem: Message) -> None:
    reject(as_mask(pc.is_in(text, pa.array(wrong, text.type))), problem)


def _all_between(text: pa.Array, lowest: str, highest: str, *, at_end: bool = False) -> bool:
    """Whether each cell's first character, or its last, is surely in this range of ASCII."""
    _, offsets, data = text.buffers()
    if not len(text) or not data:
        return False
    width = "int64" if pa.types.is_large_string(text.type) else "int32"
    bounds = np.frombuffer(offsets, width, text.offset + len(text) + 1)[text.offset :]
    if (bounds[:-1] == bounds[1:]).any():
        return False
    codes = np.frombuffer(data, np.uint8).take(bounds[1:] - 1 if at_end else bounds[:-1])
    return bool(codes.min() >= ord(lowest) and codes.max() <= ord(highest))


def _all_start_visibly(text: pa.Array) -> bool:
    return _all_between(text, "!", "~")


def all_numbered(text: pa.Array) -> bool:
    """Whether all cells are like P007: unpadded, with a last digit that no mark or label has."""
    if text.null_count:
        return False
    return _all_start_visibly(text) and _all_between(text, "0", "9", at_end=True)


def blank_text(text: pa.Array) -> np.ndarray:
    """Whether a cell is there, but holds nothing or only spaces."""
    if _all_start_visibly(text):  # A fifth of the work, and nearly always so.
        return np.zeros(len(text), bool)
    return as_mask(pc.or_(pc.equal(pc.binary_length(text), 0), pc.utf8_is_space(text)))


def distinct(values: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The distinct values, null among them, and each cell's position in them."""
    encoded = pc.dictionary_encode(values, null_encoding="encode")
    return encoded.dictionary, encoded.indices.to_numpy()


def _number_pattern(decimal: str) -> str:
    """An unsigned number with this decimal mark, its digits in groups or not."""
    separator = "," if decimal == "." else r"\."
    grouped = (
        rf"[1-9]\d{{0,2}}(?:(?:{separator}|{_SPACES})\d{{2,3}})*(?:{separator}|{_SPACES})\d{{3}}"
    )
    return rf"^(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return as_mask(pc.match_substring_regex(text, pattern))


def _decimal_mark(text: pa.Array, fits: dict[str, np.ndarray], style: CellStyle) -> str:
    """The mark that this column shows, else the one that the file has shown, else a safe one."""
    only_point = int((fits["."] & ~fits[","]).sum())
    only_comma = int((fits[","] & ~fits["."]).sum())
    if only_point or only_comma:
        style.shown_decimal = "." if only_point >= only_comma else ","
    ambiguous = matches(text, _AMBIGUOUS)
    if not style.point_in_doubt and not only_comma:
        ambiguous &= matches(text, ",")
        if not ambiguous.any():
            return "."
    if style.shown_decimal is None:
        reject(ambiguous, _TWO_READINGS, Ambiguous)
    return style.shown_decimal or "."


def _parse_text(values: pa.Array, style: CellStyle) -> np.ndarray:
    text = trimmed(values)
    text = pc.replace_substring_regex(text, rf"^{_CURRENCY}\s*-$", "0")  # An accountant's zero.
    text = pc.replace_substring_regex(text, _SIGNED_CURRENCY, r"\1\2")
    negative = matches(text, _NEGATIVE)
    text = pc.utf8_trim_whitespace(
        pc.replace_substring_regex(text, _NEGATIVE + r"|^\+(.*)$", r"\1\2\3\4")
    )
    scientific = matches(text, _SCIENTIFIC)
    fits = {mark: matches(text, _number_pattern(mark)) | scientific for mark in ".,"}
    present = as_mask(pc.is_valid(text))
    reject(present & ~fits["."] & ~fits[","], _NOT_A_NUMBER)
    mark = style.decimal or _decimal_mark(text, fits, style)
    problem = Message(
        "is not a number with {mark!r} as its decimal mark. Write the column in one way, or name "
        "the mark with --decimal (in Python, fc.Source(..., decimal=...))",
        mark=own(mark),
    )
    reject(present & ~fits[mark], problem)
    thousands = "," if mark == "." else "."
    bare = pc.replace_substring_regex(text, f"{_SPACES}|[{thousands}]", "")
    numbers = as_floats(pc.if_else(scientific, text, pc.replace_substring(bare, ",", ".")))
    return np.where(negative, -numbers, numbers)


def _plain_numbers(text: pa.Array, style: CellStyle) -> np.ndarray | None:
    """The quick way, for text that Arrow can cast and in which a point is surely decimal."""
    mark = style.decimal or style.shown_decimal
    if mark == ",":
        return None
    try:
        as_floats(text[:TRIAL_CELLS])
        numbers = as_floats(text)
    except pa.ArrowInvalid:
        return None
    in_doubt = mark is None and style.point_in_doubt
    if in_doubt and pc.any(pc.match_substring(text, ".")).as_py():
        return None
    return numbers


def parse_numbers(values: pa.Array, style: CellStyle) -> np.ndarray:
    """Float64, with NaN for a missing value."""
    values = decoded(values)
    if not is_text(values):
        if pa.types.is_temporal(values.type) or pa.types.is_nested(values.type):
            problem = Message(
                "has the type {kind}, where plain numbers are needed. Convert it", kind=values.type
            )
            raise BadCell(np.arange(len(values)), problem)
        if pa.types.is_decimal(values.type):  # Arrow's direct cast is not correctly rounded.
            values = values.cast(pa.string())
        return as_floats(values)
    if (numbers := _plain_numbers(values, style)) is not None:
        return numbers
    levels, codes = distinct(values)
    try:
        return np.asarray(_parse_text(levels, style)[codes])
    except BadCell as bad:
        bad.positions = np.flatnonzero(np.isin(codes, bad.positions))
        raise
