"""What the parsers of cells share: text as Arrow, missing values, and the report of a bad cell."""

import string
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import warn
from .._messages import Message

#: A conversion that fails is slow, so it is tried on this many cells before the whole column.
TRIAL_CELLS = 64

_MISSING_MARKS = pa.array(
    ["", ".", "na", "n/a", "#n/a", "nan", "nat", "null", "<na>", "\\n"]
    + [f".{letter}" for letter in "_" + string.ascii_lowercase]  # Those of Stata and SAS.
)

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


Style = CellStyle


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
