"""Excel workbooks."""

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
from .cells import NO_VALUE
from .content import open_bytes
from .sniffing import find_header

#: Most sheets have no formula and no error, and need not be parsed a second time.
_FORMULA_OR_ERROR = re.compile(rb"""[<:]f[ >/]|t=["']e["']""")


def _sheet_xml(book: zipfile.ZipFile, title: str) -> bytes:
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
    link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return book.read("xl/" + target.removeprefix("/").removeprefix("xl/"))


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


def _failures(sheet: bytes) -> Iterator[tuple[int, int, str]]:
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


def _failed_cells(workbook: bytes, title: str) -> list[tuple[int, int, str]]:
    """Those of an .xlsx sheet whose formulas failed or never ran, which Calamine gives as empty.

    Each has its row and column, from 0, and its text, such as #REF!.
    """
    if not workbook.startswith(b"PK"):
        return []
    with zipfile.ZipFile(io.BytesIO(workbook)) as book:
        if "xl/workbook.xml" not in book.namelist():
            return []
        try:
            sheet = _sheet_xml(book, title)
            return list(_failures(sheet)) if _FORMULA_OR_ERROR.search(sheet) else []
        except (KeyError, StopIteration, ValueError, ElementTree.ParseError) as error:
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


def _put(rows: list[list[Any]], row: int, column: int, text: str) -> None:
    """A formula without a value may lie below the last row that has any."""
    width = len(rows[0])
    if column < width:
        rows.extend([""] * width for _ in range(len(rows), row + 1))
        rows[row][column] = text


class ExcelFile:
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
        most = max(header.hits for header in headers.values())
        fitting = [title for title, header in headers.items() if header.hits == most]
        if len(fitting) > 1:
            raise DataError(
                "The sheets {titles} of {path} fit equally well. Name one with --sheet (in Python, "
                "fc.Source(..., sheet=...)).",
                titles=listing(fitting),
                path=path,
            )
        [title] = fitting
        rows = sheets[title]
        for row, column, text in _failed_cells(content, title):
            _put(rows, row, column, text)
        top = headers[title].position
        self.names = [str(_cell_text(cell)).strip() for cell in rows[top]]
        self._rows = rows[top + 1 :]
        self.first_row = top + 2  # Below the header, and counted from 1.
        self.size: int | None = len(self._rows)

    def read(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [_sheet_column([row[position] for row in self._rows]) for position in positions]
