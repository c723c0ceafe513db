"""A text file's encoding, separator and header, as its first lines show them; a sheet's header."""

import codecs
import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import DataError, plain_name
from .content import decode_leniently, open_bytes, spaces_to_tabs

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
_NOT_ASCII = bytes(range(128, 256))


class Header(NamedTuple):
    position: int
    hits: int  # how many of the expected names it has


def find_header(rows: Sequence[Sequence[Any]], expected: Sequence[str]) -> Header:
    """The row with the most of the expected names; failing that, the first that is nearly full."""
    wanted = {plain_name(name) for name in expected}
    hits = [len(wanted & {plain_name(cell) for cell in row}) for row in rows[:_CANDIDATE_ROWS]]
    filled = [sum(str(cell).strip() != "" for cell in row) for row in rows]
    enough = _NEARLY_FULL * max(filled)
    best = max(range(len(hits)), key=lambda i: (hits[i], filled[i] > enough, -i))
    return Header(best, hits[best])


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
    header = find_header(rows, expected)
    header_line = end_lines[header.position]
    names = [name.strip() for name in rows[header.position]]
    body = [row for row in rows[header.position + 1 :] if "".join(row).strip()]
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
    return TextShape(delimiter, names, header_line, header.hits, regularity)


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
    return encoding, best
