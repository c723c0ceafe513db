"""Excel workbooks."""

import datetime
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from .._errors import DataError, find_name, require
from .._messages import listing
from .content import open_bytes
from .excel_errors import failed_cells
from .header import find_header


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
                titles = [titles[find_name(sheet, titles, f"the list of sheets of {path}")]]
            sheets = {t: book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in titles}
        except calamine.CalamineError as error:
            raise OSError(str(error)) from error
        headers = {title: find_header(rows, expected) for title, rows in sheets.items() if rows}
        if not headers:
            raise DataError(f"{path} is empty. Give a workbook with a header and rows.")
        most = max(header.hits for header in headers.values())
        fitting = [title for title, header in headers.items() if header.hits == most]
        if len(fitting) > 1:
            raise DataError(
                f"The sheets {listing(fitting)} of {path} fit equally well. Name one with --sheet "
                "(in Python, fc.Source(..., sheet=...))."
            )
        [title] = fitting
        rows = sheets[title]
        for row, column, text in failed_cells(content, title):
            _put(rows, row, column, text)
        top = headers[title].position
        self.names = [str(_cell_text(cell)).strip() for cell in rows[top]]
        self._rows = rows[top + 1 :]
        self.first_row = top + 2  # Below the header, and counted from 1.
        self.size: int | None = len(self._rows)

    def read(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [_sheet_column([row[position] for row in self._rows]) for position in positions]
