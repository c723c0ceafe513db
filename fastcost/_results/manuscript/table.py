"""A table as plain text, which each writer escapes in its own way, and its width on paper."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..format import Grid, label

#: Widths are counted in digits of a footnote's size. So many fill a line of LaTeX's "article".
LINE_WIDTH = 80
#: The space between two columns, and before an indented name.
GAP, _INDENT = 1.9, 2
#: Of the characters in Computer Modern that differ much from a digit, but for the capitals.
_WIDTHS = dict.fromkeys(" ,.:;'|[]ijlf", 0.65) | dict.fromkeys("()rst-", 0.8)
_WIDTHS |= dict.fromkeys("−<>=+≥≤%&#mw", 1.65)
_CAPITAL_WIDTH, _USUAL_WIDTH = 1.5, 1.03
#: The names' column is not squeezed below this, since a line for each word reads badly.
_LEAST_NAME_WIDTH = 12
#: A word of more characters than this is a name from the data, and may break anywhere.
_LONGEST_WORD = 20
#: Two groups, their difference and its p-value stay side by side, however tight that is.
_NEVER_SPLIT = 4
#: A space that is not within a short bracket, such as an interval.
_BREAK = re.compile(r" (?![^()]{0,30}\))")


def _printable(text: str) -> str:
    return label(text).strip()


class Line(NamedTuple):
    name: str
    cells: Sequence[str]
    indented: bool = False  # whether it belongs to a line above


class Table(NamedTuple):
    caption: str
    header: Line
    lines: Sequence[Line]
    footnote: str = ""  # how the figures were made
    notes: Sequence[str] = ()
    span: int = 1  # how many columns each group has, which a split must keep together

    @classmethod
    def of_grid(cls, caption: str, grid: Grid, footnote: str = "") -> "Table":
        """With the cells of a printed table, as they are."""
        header, *lines = (
            Line(name.strip(), cells, indented=name.startswith(" "))
            for name, *cells in (grid.header, *grid.rows)
        )
        return cls(caption, header, lines, footnote)

    @property
    def paragraphs(self) -> list[str]:
        """What stands below the table."""
        notes = [f"Note: {note}" for note in self.notes]
        return [self.footnote, *notes] if self.footnote else notes

    def printable(self) -> "Table":
        """With line breaks and other control characters spelt out, as in a printed result."""
        table = self.with_lines(
            lambda line: Line(_printable(line.name), [*map(_printable, line.cells)], line.indented)
        )
        caption, footnote, *notes = map(_printable, (self.caption, self.footnote, *self.notes))
        return table._replace(caption=caption, footnote=footnote, notes=notes)

    def in_unit(self, unit: str | None) -> "Table":
        """For cells that all have one unit, which the caption then gives."""
        return self._replace(caption=f"{self.caption}, in {unit}") if unit else self

    def without_empty_columns(self) -> "Table":
        keep = [
            j for j in range(len(self.header.cells)) if any(line.cells[j] for line in self.lines)
        ]
        span = sum(j < self.span for j in keep)
        return self.with_columns(keep)._replace(span=max(span, 1))

    def with_columns(self, positions: Sequence[int]) -> "Table":
        return self.with_lines(lambda line: line._replace(cells=[line.cells[j] for j in positions]))

    def with_lines(self, changed: Callable[[Line], Line]) -> "Table":
        """The header is changed too."""
        header, *lines = map(changed, (self.header, *self.lines))
        return self._replace(header=header, lines=lines)


def text_width(text: str) -> float:
    return sum(
        _CAPITAL_WIDTH if char.isupper() else _WIDTHS.get(char, _USUAL_WIDTH) for char in text
    )


def is_long(piece: str) -> bool:
    return len(piece) > _LONGEST_WORD and not piece.startswith("(")


def pieces_of(text: str) -> list[str]:
    """Those that stay together on a line."""
    words = _BREAK.split(text)
    return [part for word in words for part in (word.split(" ") if is_long(word) else [word])]


class _Width(NamedTuple):
    least: float  # if its cells wrap
    whole: float

    @classmethod
    def of(cls, texts: Sequence[str]) -> "_Width":
        pieces = [piece for text in texts for piece in pieces_of(text)]
        least = max(
            text_width(piece[:_LONGEST_WORD] if is_long(piece) else piece) for piece in pieces
        )
        return cls(least, max(map(text_width, texts)))


def column_widths(table: Table) -> list[_Width]:
    """Of the names' column, and then of the others."""
    lines = [table.header, *table.lines]
    names = _Width.of([line.name for line in lines])
    indent = _INDENT if any(line.indented for line in lines) else 0
    least = max(names.least, min(names.whole, _LEAST_NAME_WIDTH))
    columns = zip(*(line.cells for line in lines), strict=True)
    return [_Width(least + indent, names.whole + indent), *map(_Width.of, columns)]


def must_wrap(table: Table) -> bool:
    widths = column_widths(table)
    return sum(width.whole for width in widths) + GAP * (len(widths) - 1) > LINE_WIDTH


def panels(table: Table) -> Iterator[Table]:
    """As many columns as fit side by side, each time with the lines' names."""
    names, *columns = column_widths(table)
    chosen: list[int] = []
    used = names.least
    for first in range(0, len(columns), table.span):
        together = range(first, min(first + table.span, len(columns)))
        width = sum(columns[j].least + GAP for j in together)
        if chosen and used + width > LINE_WIDTH and len(columns) > _NEVER_SPLIT:
            yield table.with_columns(chosen)
            chosen, used = [], names.least
        chosen += together
        used += width
    yield table.with_columns(chosen)
