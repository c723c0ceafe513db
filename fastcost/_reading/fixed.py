"""Fixed-width text. Only the columns that are needed are cut out of each block of lines."""

import codecs
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib.stride_tricks import sliding_window_view

from .._errors import DataError, warn
from .._messages import Message, own
from ..kernels.arrays import Flags, Ints
from .batch import BATCH_ROWS, Reader
from .cells import as_floats, as_mask, matches
from .files import decode_leniently, open_bytes
from .layouts import LONGEST, Field, Layout

#: A block stays in the processor's cache from its unpacking to its cutting.
_BLOCK_BYTES = 1 << 20
#: A batch ends after this much of the file, so that Ctrl-C and other files need not wait long.
_BATCH_BYTES = 1 << 26
#: This many lines of one length, some of which end in blanks, were not cut short one by one.
_TELLING_LINES = 10
_NEWLINE, _RETURN, _BLANK = b"\n\r "
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?$"
_NO_NUMBER = pa.array(["", "."])
_TYPES = {"text": pa.string(), "number": pa.float64(), "date": pa.date32()}
_PARTS = {"Y": r"(?P<Y>\d{4})", "m": r"(?P<m>\d\d?)", "d": r"(?P<d>\d\d?)", "b": r"(?P<b>\w{3})"}
_MONTHS = pa.array(
    ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
)


class _Lines(NamedTuple):
    block: np.ndarray  # of bytes, with room after the last line for any field
    start: Ints
    length: Ints
    number: Ints  # in the file, from 1

    def cells(self, field: Field) -> np.ndarray:
        """Lines × the field's bytes, with blanks where a line has ended."""
        cells = sliding_window_view(self.block, field.width)[self.start + field.start]
        if (short := np.flatnonzero(self.length < field.start + field.width)).size:
            past = field.start + np.arange(field.width) >= self.length[short, None]
            cells[short] = np.where(past, np.uint8(_BLANK), cells[short])
        return cells


def _dates(text: pa.Array, order: str) -> tuple[pa.Array, Flags]:
    """And which cells are none. A year needs its four digits."""
    pattern = "[-/. ]?".join(_PARTS[letter] for letter in order)
    found = pc.extract_regex(pc.utf8_upper(text), f"^{pattern}$")
    parts = dict(zip(order, found.flatten(), strict=True))
    if "b" in parts:
        parts["m"] = pc.add(pc.index_in(parts["b"], _MONTHS), 1)
    year, month, day = (np.nan_to_num(as_floats(parts[name])).astype(np.int64) for name in "Ymd")
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    if "b" not in order:  # Without separators, 2015111 has two readings.
        real &= ~matches(text, r"^\d{1,7}$")
    return pa.array(days, mask=~real), ~real & as_mask(text.is_valid())


def _numbers(text: pa.Array, decimals: int) -> tuple[pa.Array, Flags]:
    """And which cells are none."""
    try:
        numbers = text.cast(pa.float64())
        wrong = as_mask(pc.invert(pc.is_finite(numbers)))
    except pa.ArrowInvalid:
        return text, ~matches(text, _NUMBER) & as_mask(text.is_valid())
    if decimals:
        implied = pc.divide(numbers, 10.0**decimals)
        numbers = pc.if_else(pc.match_substring(text, "."), numbers, implied)
    return numbers, wrong


class FixedWidthFile(Reader):
    """Empty lines are passed over. Columns count bytes, as they do for SAS."""

    sound_rows = True

    def __init__(self, path: Path, layout: Layout, encoding: str | None) -> None:
        self._path, self._layout, self._encoding = path, layout, encoding
        self._reach = max(field.start + field.width for field in layout.fields)
        self.names, self.from_text = [field.name for field in layout.fields], not layout.typed
        for lines in itertools.islice(self._lines(), 1):
            self._warn_if_narrower(lines)

    def types(self) -> list[pa.DataType]:
        return [_TYPES[field.kind] for field in self._layout.fields]

    def _misfit(self, line: int, problem: Message) -> DataError:
        return DataError(
            "In {path}, line {line}: {problem}. Check that {layout} is the one that came with this "
            "file, since positions change between deliveries, and that the file is whole.",
            path=self._path,
            line=line,
            problem=problem,
            layout=self._layout.place,
        )

    def _warn_if_narrower(self, lines: _Lines) -> None:
        length = lines.length[0]
        if lines.length.size < _TELLING_LINES or np.ptp(lines.length) or length >= self._reach:
            return
        if (lines.block[lines.start + length - 1] == _BLANK).any():
            warn(
                "The lines of {path} all have {length} columns, but {layout} has {reach}. If it is "
                "that of another delivery, the fields are misread.",
                path=self._path,
                length=own(int(length)),
                layout=self._layout.place,
                reach=own(self._reach),
            )

    def _blocks(self) -> Iterator[tuple[np.ndarray, Ints]]:
        """Some bytes that begin with a line, and where each of their whole lines ends."""
        block = np.zeros(_BLOCK_BYTES + 4 * LONGEST, np.uint8)
        with open_bytes(self._path) as file:
            start = file.read(len(codecs.BOM_UTF8)).removeprefix(codecs.BOM_UTF8)
            block[: (held := len(start))] = list(start)
            while count := file.readinto(block[held : held + _BLOCK_BYTES].data):  # type: ignore[attr-defined]
                size = held + count
                ends = np.flatnonzero(block[:size] == _NEWLINE)
                done = ends[-1] + 1 if ends.size else 0
                if size - done > LONGEST:  # It is refused for its length.
                    ends = np.append(ends, done := size)
                yield block, ends
                block[: (held := size - done)] = block[done:size].copy()
        if block[:held].tobytes().strip(b"\x1a"):  # An old program ends a file with that.
            yield block, np.array([held])

    def _lines(self) -> Iterator[_Lines]:
        """Each is good only until the next."""
        layout, above = self._layout, 0
        longest = min(layout.longest or LONGEST, LONGEST)
        for block, ends in self._blocks():
            start = np.append(0, ends + 1)[:-1]
            length = ends - start - ((block[ends - 1] == _RETURN) & (ends > start))
            number, above = above + 1 + np.arange(ends.size), above + ends.size
            kept = (length > 0) & (number > layout.headings)
            lines = _Lines(block, start[kept], length[kept], number[kept])
            if (long := lines.length > longest).any():
                problem = Message("it is longer than {longest} columns", longest=own(longest))
                raise self._misfit(lines.number[long][0], problem)
            if not layout.padded and (short := lines.length < self._reach).any():
                problem = Message(
                    "it ends before column {reach}, and the program's INFILE has no MISSOVER PAD",
                    reach=own(self._reach),
                )
                raise self._misfit(lines.number[short][0], problem)
            if kept.any():
                yield lines

    def _text(self, cells: np.ndarray) -> pa.Array:
        count, width = cells.shape
        raw = pa.Array.from_buffers(pa.binary(width), count, [None, pa.py_buffer(cells)])
        raw = raw.cast(pa.binary())
        if cells.max() < 128:
            return pc.ascii_trim_whitespace(raw.view(pa.string()))
        coded = raw.dictionary_encode()
        levels = [
            cell.decode(self._encoding) if self._encoding else decode_leniently(cell)
            for cell in coded.dictionary.to_pylist()
        ]
        return pc.ascii_trim_whitespace(pa.array(levels, pa.string())).take(coded.indices)

    def _column(self, field: Field, cells: np.ndarray, numbers: Ints) -> pa.Array:
        text = self._text(cells)
        empty = pc.is_in(text, pa.concat_arrays([_NO_NUMBER, pa.array(field.missing, pa.string())]))
        values, wrong = pc.if_else(empty, None, text), (cells == 0).any(axis=1)
        if field.kind == "number":
            values, wrong = _numbers(values, field.decimals)
        elif field.kind == "date":
            values, wrong = _dates(values, field.order)
        if wrong.any():
            problem = Message(
                "the field {name!r}, in columns {first} to {last}, cannot be read as {kind}",
                name=own(field.name),
                first=own(field.start + 1),
                last=own(field.start + field.width),
                kind=own("text" if field.kind == "text" else "a " + field.kind),
            )
            raise self._misfit(numbers[wrong][0], problem)
        return values

    def _needed(self, positions: Sequence[int]) -> list[Field]:
        fields = [self._layout.fields[position] for position in positions]
        for field in fields:
            if field.problem:
                raise DataError(
                    "The field {name!r} of {layout} cannot be read, since {problem}. Write it as "
                    "in '@16 NAME $char8.' or '@16 NAME 12.2', or do without it.",
                    name=own(field.name),
                    layout=self._layout.place,
                    problem=field.problem,
                )
        return fields

    def read(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        fields, blocks = self._needed(positions), self._lines()
        while True:
            parts, rows, size = [], 0, 0
            for lines in blocks:
                parts.append([lines.number, *map(lines.cells, fields)])
                rows, size = rows + lines.start.size, size + lines.length.sum()
                if rows >= BATCH_ROWS // 2 or size >= _BATCH_BYTES:
                    break
            if not parts:
                return
            numbers, *cut = map(np.concatenate, zip(*parts, strict=True))
            yield [
                self._column(one, cells, numbers) for one, cells in zip(fields, cut, strict=True)
            ]
