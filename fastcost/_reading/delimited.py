"""Delimited text, cut into blocks of whole rows, whose cells Arrow reads as text.

Arrow's streaming reader would do the cutting, but on a thread that reads far ahead and cannot be
stopped. After an error, that thread calls into an interpreter that is closing, and aborts it.
"""

import codecs
import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from mmap import mmap
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from .._errors import DataError, plain_name, warn
from .._messages import Message
from ..kernels.interrupts import helpers
from .batch import Reader
from .cells import to_arrow
from .files import Transcoded, decode_leniently, open_bytes, spaces_to_tabs

#: The text in one batch: some hundred thousand short rows, like a batch of the other formats.
_BLOCK_BYTES = 1 << 24
#: Arrow splits only at ASCII, so a separator such as § becomes ASCII's own unit separator.
_STAND_IN = "\x1f"
_QUOTE = ord('"')
_LAST_ASCII = 0x7F
#: Whether a quote is open nearly always shows in the last few rows, so these are searched first.
_TAIL_BYTES = 1 << 14
#: The header is sought among this many rows: titles and notes take far fewer.
_CANDIDATE_ROWS = 100
#: A row with more than this share of the fullest row's cells is nearly full. A title fills a cell
#: or two, while a header may leave a few columns without a name.
_NEARLY_FULL = 0.6
#: The rows on which each separator is tried: those that may hold the header, and 200 below them.
_SAMPLE_ROWS = 300
#: Room for that many rows of some 400 bytes.
_SAMPLE_BYTES = 1 << 17
#: Of those that fit equally well, the earlier is taken.
_DELIMITERS = ",;\t| "
#: UTF-32 comes first, since its little-endian mark starts like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: None,
}
#: Half the bytes of Latin text in UTF-16 are zero, and none in UTF-8. This is midway.
_UTF16_ZERO_SHARE = 0.25
#: Names such as cost_2019 are at most this share of digits, and nearly every record has more.
_MOSTLY_DIGITS = 0.45
#: A first line that is longer than this is not just the name of one column.
_LONGEST_NAME = 20
_NOT_ASCII = bytes(range(128, 256))


def find_header(rows: Sequence[Sequence[Any]], expected: Sequence[str]) -> tuple[int, int]:
    """The row with the most of the expected names; failing that, the first that is nearly full.

    Returns its position, and how many of those names it has.
    """
    wanted = {plain_name(name) for name in expected}
    hits = [len(wanted & {plain_name(cell) for cell in row}) for row in rows[:_CANDIDATE_ROWS]]
    filled = [sum(str(cell).strip() != "" for cell in row) for row in rows]
    enough = _NEARLY_FULL * max(filled)
    best = max(range(len(hits)), key=lambda i: (hits[i], filled[i] > enough, -i))
    return best, hits[best]


class TextShape(NamedTuple):
    """How the text looks when it is split at one delimiter."""

    delimiter: str
    names: list[str]
    header_line: int
    hits: int  # of the expected names; −1 if there are no rows
    regularity: float  # the share of rows that are as wide as the header


def _sniff_encoding(sample: bytes, stated: str | None) -> str | None:
    """None stands for UTF-8 or, where cells turn out not to be that, Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if sample.startswith(mark):
            return encoding
    if stated is None and sample.count(0) > _UTF16_ZERO_SHARE * len(sample):
        zeros_come_second = sample[1::2].count(0) > sample[::2].count(0)
        return "utf-16-le" if zeros_come_second else "utf-16-be"
    return stated


def _first_rows(text: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line on which each ends."""
    if delimiter == " ":
        text = spaces_to_tabs(text)
        delimiter = "\t"
    reader = csv.reader(io.StringIO(text), delimiter=delimiter)
    rows, end_lines = [], []
    with contextlib.suppress(csv.Error):
        for row in islice(reader, _SAMPLE_ROWS):
            rows.append(row)
            end_lines.append(reader.line_num)
    return rows, end_lines


def _shape_of(text: str, delimiter: str, expected: Sequence[str]) -> TextShape:
    rows, end_lines = _first_rows(text, delimiter)
    if not any(rows):
        return TextShape(delimiter, names=[], header_line=0, hits=-1, regularity=0.0)
    header, hits = find_header(rows, expected)
    header_line = end_lines[header]
    names = [name.strip() for name in rows[header]]
    body = [row for row in rows[header + 1 :] if "".join(row).strip()]
    width = len(names)
    regularity = 1.0
    if body:
        [(width, count)] = Counter(map(len, body)).most_common(1)
        regularity = count / len(body)
    if width == len(names) + 1 and regularity == 1:
        if not any(row[-1].strip() for row in body):  # A separator ends each line.
            names.append("")
        elif re.match(r'"\d+"', text.split("\n")[header_line]):  # R's row names.
            names.insert(0, "")
    if width != len(names) or width <= 1:
        regularity = 0.0
    return TextShape(delimiter, names, header_line, hits, regularity)


def sniff(
    path: Path, expected: Sequence[str], delimiter: str | None, encoding: str | None
) -> tuple[str | None, TextShape]:
    """The file's encoding and its likeliest shape, given what the user has stated of them."""
    with open_bytes(path) as file:
        sample = file.read(_SAMPLE_BYTES)
    encoding = _sniff_encoding(sample, encoding)
    if encoding:
        text = sample.decode(encoding, errors="replace")
    else:  # The sample may end within a character.
        text = decode_leniently(sample.removeprefix(codecs.BOM_UTF8).rstrip(_NOT_ASCII))
    if "\0" in text:
        raise DataError(
            "{path} has NUL bytes, so it is not text; nor is it Parquet, Feather, Stata, SAS, "
            "SPSS or Excel. Remove those bytes, or save it as one of these.",
            path=path,
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if len(sample) == _SAMPLE_BYTES and "\n" in text:
        text = text[: text.rindex("\n")]
    shapes = [_shape_of(text, candidate, expected) for candidate in delimiter or _DELIMITERS]
    best = max(shapes, key=lambda shape: (shape.hits, shape.regularity))
    if not best.names:
        raise DataError("{path} is empty. Give a file with a header and rows.", path=path)
    if not best.hits:
        _refuse_headerless(path, text, best, bool(expected))
    return encoding, best


def _refuse_headerless(path: Path, text: str, shape: TextShape, names_expected: bool) -> None:
    """Or a patient's record would be taken for the names, and messages would list those."""
    lines = text.rstrip("\n").split("\n")
    header = "".join(shape.names).replace(" ", "")
    is_record = sum(map(str.isdigit, header)) >= _MOSTLY_DIGITS * len(header)
    is_aligned = len(lines) > 1 and len(set(map(len, lines))) == 1
    is_undivided = shape.delimiter == " " or len(shape.names) == 1 or not shape.regularity
    if is_undivided and len(lines[0]) > _LONGEST_NAME and (is_record or is_aligned):
        raise DataError(
            "{path} looks like fixed-width text, without a header. Give its SAS program as "
            "layout= (--layout), or export it with a row of names and a separator.",
            path=path,
        )
    if is_record and names_expected:
        raise DataError(
            "{path} has none of the columns that are needed, and its first row looks like data. "
            "Add a row of names above it.",
            path=path,
        )


class _EndlessRow(Exception):
    """No row ends within a whole block."""


def _line_start(text: mmap, end: int) -> int:
    """Just after the last line end before `end`. A last CR may be half of CR LF, so it is none."""
    return text.rfind(b"\n", 0, end) + 1 or text.rfind(b"\r", 0, min(end, len(text) - 1)) + 1


def _open_quote(text: mmap, end: int, separator: str) -> int | None:
    """Where the quoted cell starts that is still open at `end`, if one is.

    An even run of quotes changes nothing. An odd run opens or closes at the start of a cell.
    Anywhere else it closes or is a plain character, so no quote is open after it.
    """
    for start in (_line_start(text, max(end - _TAIL_BYTES, 0)), 0):
        codes = np.frombuffer(text, np.uint8)[start:end]
        quotes = np.flatnonzero(codes == _QUOTE)
        first_of_run = np.flatnonzero(np.diff(quotes, prepend=-2) > 1)
        is_odd = np.diff(first_of_run, append=quotes.size) % 2 == 1
        runs = quotes[first_of_run[is_odd]]
        starts_cell = np.isin(codes[runs - 1], list(f"{separator}\r\n".encode())) | (runs == 0)
        closing = np.flatnonzero(~starts_cell)
        if closing.size:
            runs = runs[closing[-1] + 1 :]
            break
    return start + int(runs[-1]) if runs.size % 2 else None


def whole_rows(text: mmap, separator: str) -> int:
    """How many bytes the whole rows take, in text that starts with a row."""
    end = _line_start(text, len(text))
    if text.find(b'"', 0, end) >= 0:
        while (quote := _open_quote(text, end, separator)) is not None:
            end = _line_start(text, quote)
    return end


class _Block(NamedTuple):
    content: memoryview
    has_quotes: bool
    is_ascii: bool

    def line_count(self) -> int:
        codes = np.frombuffer(self.content, np.uint8)
        ends = np.count_nonzero(codes == ord("\n")) or np.count_nonzero(codes == ord("\r"))
        last_is_unended = self.content[-1] not in b"\r\n"
        return int(ends) + last_is_unended


class _Blocks:
    """The rows below a header, in blocks of about `size` bytes."""

    def __init__(self, stream: Any, header_lines: int, separator: str, size: int) -> None:
        self._stream = stream
        self._separator = separator
        header = re.compile(rb"(?:[^\r\n]*+(?:\r\n|\r|\n)){%d}+(?=.)" % header_lines, re.DOTALL)
        text = b""
        while not (found := header.match(text)) and (more := stream.read(_TAIL_BYTES)):
            text += more
        self._rest = text[found.end() :] if found else b""
        # One is parsed while the other fills. Fresh memory for each block would cost more than
        # reading it, and a small file touches only a few of their pages.
        size += len(self._rest)
        self._buffers = cycle([mmap(-1, size), mmap(-1, size)])

    def take(self) -> _Block | None:
        """The next block, which stays valid until the one after the next is taken."""
        text = next(self._buffers)
        view = memoryview(text)
        end = len(self._rest)
        view[:end] = self._rest
        while end < len(text) and (count := self._stream.readinto(view[end:])):
            end += count
        if end == len(text):
            end = whole_rows(text, self._separator)
            if not end:
                raise _EndlessRow
            self._rest = text[end:]
        else:
            self._rest = b""
            while end and text[end - 1] in b"\r\n":  # Empty rows would take a second pass.
                end -= 1
        if not end:
            return None
        is_ascii = bool(np.frombuffer(text, np.uint8, end).max() <= _LAST_ASCII)
        return _Block(view[:end], text.find(b'"', 0, end) >= 0, is_ascii)


class DelimitedFile(Reader):
    from_text = True

    def __init__(
        self, path: Path, expected: Sequence[str], delimiter: str | None, encoding: str | None
    ) -> None:
        self._path = path
        self._encoding, shape = sniff(path, expected, delimiter, encoding)
        self.delimiter = shape.delimiter
        self.names = shape.names
        self.first_row = shape.header_line + 1
        #: What is between the cells once `_as_utf8` has rewritten them.
        self._separator = "\t" if self.delimiter == " " else self.delimiter
        if not self.delimiter.isascii():
            self._separator = _STAND_IN
        self._warned = False

    def _as_text(self, column: pa.ChunkedArray) -> pa.Array:
        values = to_arrow(column)
        try:
            text = values.cast(pa.string())
        except pa.ArrowInvalid:
            if not self._warned:
                self._warned = True
                warn(
                    "{path} is not UTF-8, so its text is read as Windows-1252. If labels "
                    "look wrong, name the encoding with --encoding (in Python, fc.Source(..., "
                    "encoding=...)).",
                    path=self._path,
                )
            coded = values.dictionary_encode()
            levels = pa.array(map(decode_leniently, coded.dictionary.to_pylist()), pa.string())
            text = levels.take(coded.indices)
        if self.delimiter.isascii():
            return text
        return pc.replace_substring(text, _STAND_IN, self.delimiter)  # Those within quotes.

    def _with_separator(self, text: str) -> str:
        if self.delimiter == " ":
            return spaces_to_tabs(text)
        if self._separator != self.delimiter:
            in_windows_1252 = self.delimiter.encode("cp1252", errors="ignore")
            for spelling in (self.delimiter, in_windows_1252.decode(errors="surrogateescape")):
                text = text.replace(spelling or self.delimiter, _STAND_IN)
        return text

    def _as_utf8(self, raw: IO[bytes]) -> IO[bytes]:
        if self._separator != self.delimiter or self._encoding:
            return io.BufferedReader(Transcoded(raw, self._encoding, self._with_separator))
        return raw

    def _swallows_a_row(self, cell: str) -> bool:
        further_lines = cell.split("\n")[1:]
        return any(line.count(self._separator) == len(self.names) - 1 for line in further_lines)

    def _check_quotes(self) -> None:
        """A cell may hold line breaks, but not whole rows that a stray quote has swallowed."""
        sound_lines = 0
        with open_bytes(self._path) as raw:
            text = io.TextIOWrapper(self._as_utf8(raw), "utf-8-sig", errors="replace")
            body = islice(text, self.first_row - 1, None)
            reader = csv.reader(body, delimiter=self._separator)
            with contextlib.suppress(csv.Error):  # A cell past the csv module's limit on size.
                for row in reader:
                    if any(self._swallows_a_row(cell) for cell in row if "\n" in cell):
                        break
                    sound_lines = reader.line_num
                else:
                    return
        raise DataError(
            "In {path}, a quote that opens on line {line} runs on over further rows, which would "
            "be lost. Close the quote, or remove it.",
            path=self._path,
            line=self.first_row + sound_lines,
        )

    def _parse(self, block: _Block, keys: list[str], rows_above: int) -> tuple[pa.Table, int]:
        """A block's cells, and how many rows it has. A column's key is its position.

        ASCII is text as it stands. Anything else stays bytes, for `_as_text` to check.
        """
        short_and_empty: list[arrow_csv.InvalidRow] = []
        ragged: list[arrow_csv.InvalidRow] = []

        def on_ragged_row(row: arrow_csv.InvalidRow) -> str:
            if not row.text.strip(' \t\x1a"' + self._separator):
                short_and_empty.append(row)
                return "skip"
            ragged.append(row)
            return "error"

        content = pa.py_buffer(block.content)  # Held here, so that no thread of Arrow's frees it.
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(content),
                arrow_csv.ReadOptions(
                    use_threads=False,
                    block_size=len(content) + 1,
                    column_names=[str(i) for i in range(len(self.names))],
                ),
                arrow_csv.ParseOptions(
                    delimiter=self._separator,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                    invalid_row_handler=on_ragged_row,
                ),
                arrow_csv.ConvertOptions(
                    include_columns=list(dict.fromkeys(keys)),
                    column_types=dict.fromkeys(
                        keys, pa.string() if block.is_ascii else pa.binary()
                    ),
                    check_utf8=False,
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            if not ragged:
                raise
            row = ragged[0]
            raise DataError(
                "In {path}, row {row} has {cells} cells where the header has {names}. "
                "Put quotes round values that hold the separator, mark empty cells, and remove "
                "totals and notes from under the table.",
                path=self._path,
                row=rows_above + row.number,
                cells=row.actual_columns,
                names=row.expected_columns,
            ) from None
        return table, table.num_rows + len(short_and_empty)

    def read(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        keys = [str(position) for position in positions]
        rows_above = self.first_row - 1
        quotes_join_lines = False
        try:
            with open_bytes(self._path) as raw:
                blocks = _Blocks(self._as_utf8(raw), rows_above, self._separator, _BLOCK_BYTES)
                block = blocks.take()
                while block:
                    # The thread ends before each yield, so none is left if the caller fails.
                    with helpers(1) as submit:
                        following = submit(blocks.take)
                        table, rows = self._parse(block, keys, rows_above)
                        quotes_join_lines |= block.has_quotes and block.line_count() > rows
                        block = following.result()
                    rows_above += rows
                    yield [self._as_text(table[key]) for key in keys]
        except _EndlessRow:
            self._check_quotes()
            reason = Message("one of its rows is longer than {most:,} bytes", most=_BLOCK_BYTES)
            raise OSError(reason) from None
        if quotes_join_lines:
            self._check_quotes()
