"""The reader of workbooks. Calamine reads the cells, but gives a formula that failed as empty."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pyarrow as pa

from .._errors import DataError, find_name, require
from .._messages import Message, listing
from .batch import Reader
from .cells import NO_VALUE
from .delimited import find_header
from .files import ZIP_SIGNATURE, open_bytes

#: A cell's row and column, from 0, and its text, such as #REF!.
_Failure = tuple[int, int, str]
#: Most sheets have no formula and no error, and need not be parsed a second time.
_FORMULA_OR_ERROR = re.compile(rb"""[<:]f[ >/]|t=["']e["']""")
#: The binary formats' codes for errors.
_ERRORS = {
    **{0x00: "#NULL!", 0x07: "#DIV/0!", 0x0F: "#VALUE!", 0x17: "#REF!"},
    **{0x1D: "#NAME?", 0x24: "#NUM!", 0x2A: "#N/A"},
}
#: The records of .xlsb that matter here: a row's start, a cell or formula in error, and a sheet.
_ROW, _IN_ERROR, _SHEET = 0, (3, 11), 156
#: Those records start with two numbers of four bytes.
_WORD = 4


def _linked_part(book: zipfile.ZipFile, workbook: str, link: str) -> bytes:
    links = ElementTree.fromstring(book.read(f"xl/_rels/{workbook}.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return book.read("xl/" + target.removeprefix("/").removeprefix("xl/"))


def _sheet_xml(book: zipfile.ZipFile, title: str) -> bytes:
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
    link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
    return _linked_part(book, "workbook.xml", link)


def _column_number(reference: str) -> int:
    """From 1, for a reference such as AB12."""
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _failure(cell: ElementTree.Element) -> str | None:
    value = cell.findtext("{*}v")
    if cell.get("t") == "e":
        return value or NO_VALUE
    gave_empty_text = cell.get("t") in ("str", "inlineStr")
    if not value and not gave_empty_text and cell.find("{*}f") is not None:
        return NO_VALUE
    return None


def _failures(sheet: bytes) -> Iterator[_Failure]:
    """A row or cell without a reference follows the one before it."""
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(sheet)):
        if element.tag.endswith("}row"):
            row = int(element.get("r", row + 1))
            reference, steps = "", 0
            for cell in element:
                if "r" in cell.attrib:
                    reference, steps = cell.attrib["r"], 0
                else:
                    steps += 1
                if failure := _failure(cell):
                    yield row - 1, _column_number(reference) + steps - 1, failure
            element.clear()


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """Of .xlsb. Each starts with its kind and its length, seven bits to a byte."""
    stream = io.BytesIO(part)

    def number() -> int:
        value = shift = 0
        while (byte := stream.read(1)[0]) & 0x80:
            value, shift = value | (byte & 0x7F) << shift, shift + 7
        return value | byte << shift

    while stream.tell() < len(part):
        yield number(), stream.read(number())


def _number_at(record: bytes, start: int = 0) -> int:
    return int.from_bytes(record[start : start + _WORD], "little")


def _texts_in(record: bytes) -> Iterator[str]:
    start = 2 * _WORD
    while start < len(record):
        end = start + _WORD + 2 * _number_at(record, start)
        yield record[start + _WORD : end].decode("utf-16-le")
        start = end


def _failures_in_xlsb(book: zipfile.ZipFile, title: str) -> Iterator[_Failure]:
    records = _records(book.read("xl/workbook.bin"))
    sheets = (_texts_in(record) for kind, record in records if kind == _SHEET)
    link = next(link for link, name in sheets if name == title)
    row = 0
    for kind, record in _records(_linked_part(book, "workbook.bin", link)):
        if kind == _ROW:
            row = _number_at(record)
        elif kind in _IN_ERROR:
            yield row, _number_at(record), _ERRORS.get(record[2 * _WORD], NO_VALUE)


def _failures_in_xls(workbook: bytes, title: str) -> Iterator[_Failure]:
    xlrd = require("xlrd", "files")
    book = xlrd.open_workbook(file_contents=workbook, on_demand=True, logfile=io.StringIO())
    sheet = book.sheet_by_name(title)
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                yield row, column, _ERRORS.get(sheet.cell_value(row, column), NO_VALUE)


def _failed_cells(workbook: bytes, title: str) -> list[_Failure]:
    """Those whose formulas failed or, in .xlsx, never ran."""
    try:
        if not workbook.startswith(ZIP_SIGNATURE):
            return list(_failures_in_xls(workbook, title))
        with zipfile.ZipFile(io.BytesIO(workbook)) as book:
            if "xl/workbook.bin" in book.namelist():
                return list(_failures_in_xlsb(book, title))
            if "xl/workbook.xml" not in book.namelist():
                return []
            sheet = _sheet_xml(book, title)
            return list(_failures(sheet)) if _FORMULA_OR_ERROR.search(sheet) else []
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # Each parser has errors of its own.
        raise OSError(Message("its sheet is malformed ({error})", error=repr(error))) from error


def _cell_text(cell: Any) -> str | None:
    """Text for a column of mixed cells, in a form that no decimal mark can make ambiguous."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.17e}"
    return None if cell is None else str(cell)


def _sheet_column(cells: list[Any]) -> pa.Array:
    cells = [None if cell == "" else cell for cell in cells]
    kinds = set(map(type, cells)) - {type(None)}
    if kinds in ({bool}, {datetime.date}) or kinds <= {int, float}:
        return pa.array(cells)
    return pa.array(map(_cell_text, cells), pa.string())


class ExcelFile(Reader):
    from_text = True

    def __init__(self, path: Path, expected: Sequence[str], sheet: str | None) -> None:
        calamine = require("python_calamine", "files")
        try:
            with open_bytes(path) as file:
                content = file.read()
            book = calamine.load_workbook(io.BytesIO(content))
            titles = book.sheet_names
            if sheet is not None:
                place = Message("the list of sheets of {path}", path=path)
                titles = [titles[find_name(sheet, titles, place)]]
            sheets = {t: book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in titles}
        except calamine.CalamineError as error:
            raise OSError(str(error)) from error
        headers = {title: find_header(rows, expected) for title, rows in sheets.items() if rows}
        if not headers:
            raise DataError("{path} is empty. Give a workbook with a header and rows.", path=path)
        most = max(hits for _, hits in headers.values())
        fitting = [title for title, (_, hits) in headers.items() if hits == most]
        if len(fitting) > 1:
            raise DataError(
                "The sheets {titles} of {path} fit equally well. Name one with --sheet (in Python, "
                "fc.Source(..., sheet=...)).",
                titles=listing(fitting),
                path=path,
            )
        [title] = fitting
        rows = sheets[title]
        width = len(rows[0])
        for row, column, text in _failed_cells(content, title):
            if column < width:  # A formula without a value may lie below the last row that has any.
                rows.extend([""] * width for _ in range(len(rows), row + 1))
                rows[row][column] = text
        top, _ = headers[title]
        self.names = [str(_cell_text(cell)).strip() for cell in rows[top]]
        self._rows = rows[top + 1 :]
        self.first_row = top + 2  # Below the header, and counted from 1.
        self.size = len(self._rows)

    def read(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [_sheet_column([row[position] for row in self._rows]) for position in positions]
