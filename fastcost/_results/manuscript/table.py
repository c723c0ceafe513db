"""A table of plain text, its width on paper, and how Markdown, HTML and LaTeX write it.

In LaTeX it stays on the page: a wide one wraps or splits, and a long one runs on.
"""

import html
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..._choices import TABLE_FORMATS
from ..._errors import choose
from ..format import Grid, label

#: Widths are counted in digits of a footnote's size. So many fill a line of LaTeX's "article".
_LINE_WIDTH = 80
#: The space between two columns, and before an indented name.
_GAP, _INDENT = 1.9, 2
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

#: What CommonMark, GitHub or Pandoc would read as markup in the middle of a line.
_MARKUP = re.compile(r"[\\`*_\[\]|~^$@]")
#: What could begin an entity or a tag. Not all readers of Markdown honour a backslash before it.
_HTML_OPENING = re.compile(r"&(?=#|\w+;)|<(?![\d =])")
#: A column's rule is a colon and at least two dashes.
_LEAST_WIDTH = 3
_RULE = "1px solid"

_PACKAGES = r"% In the preamble: \usepackage{array,booktabs,longtable}"
_STYLE = r"\footnotesize\setlength{\tabcolsep}{4pt}"
#: A float cannot break across pages. With its caption, this many lines of text fill one.
_MOST_FLOATING_LINES = 48
_WITH_LIMITS = re.compile(r"(\S+) (\(\S+ to \S+\))")
_COMMANDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
    "`": "textasciigrave",
    "£": "pounds",
    "€": "texteuro",
}
#: Signs that pdfLaTeX knows only in mathematics.
_MATHEMATICS = {
    "−": "-",
    "≥": r"\geq",
    "≤": r"\leq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∞": r"\infty",
    "√": r"\surd",
    "′": "'",
}
_REPLACEMENTS = str.maketrans(
    {sign: rf"\{sign}" for sign in "&%$#_{}"}
    | {sign: rf"\{name}{{}}" for sign, name in _COMMANDS.items()}
    | {sign: rf"\ensuremath{{{command}}}" for sign, command in _MATHEMATICS.items()}
    # At the start of a row, these would be taken for arguments of the line break before it.
    | {sign: f"{{{sign}}}" for sign in "[]*"}
    # The text font has no straight double quote, and babel makes a command of it.
    | {'"': r"\texttt{\char34}"}
)
#: The first of two characters that a font would join into a dash or a quote.
_LIGATURE = re.compile(r"([-',])(?=\1)")
#: A Greek letter that stands as a symbol, and not in a Greek word. The rest look like Latin ones.
_GREEK_SYMBOL = re.compile(r"(?<![Ά-ώ])[α-ξπρσ-ωΓΔΘΛΞΠΣΥΦΨΩ](?![Ά-ώ])")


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


def _text_width(text: str) -> float:
    return sum(
        _CAPITAL_WIDTH if char.isupper() else _WIDTHS.get(char, _USUAL_WIDTH) for char in text
    )


def _is_long(piece: str) -> bool:
    return len(piece) > _LONGEST_WORD and not piece.startswith("(")


def _pieces_of(text: str) -> list[str]:
    """Those that stay together on a line."""
    words = _BREAK.split(text)
    return [part for word in words for part in (word.split(" ") if _is_long(word) else [word])]


class _Width(NamedTuple):
    least: float  # if its cells wrap
    whole: float

    @classmethod
    def of(cls, texts: Sequence[str]) -> "_Width":
        pieces = [piece for text in texts for piece in _pieces_of(text)]
        least = max(
            _text_width(piece[:_LONGEST_WORD] if _is_long(piece) else piece) for piece in pieces
        )
        return cls(least, max(map(_text_width, texts)))


def _column_widths(table: Table) -> list[_Width]:
    """Of the names' column, and then of the others."""
    lines = [table.header, *table.lines]
    names = _Width.of([line.name for line in lines])
    indent = _INDENT if any(line.indented for line in lines) else 0
    least = max(names.least, min(names.whole, _LEAST_NAME_WIDTH))
    columns = zip(*(line.cells for line in lines), strict=True)
    return [_Width(least + indent, names.whole + indent), *map(_Width.of, columns)]


def must_wrap(table: Table) -> bool:
    widths = _column_widths(table)
    return sum(width.whole for width in widths) + _GAP * (len(widths) - 1) > _LINE_WIDTH


def panels(table: Table) -> Iterator[Table]:
    """As many columns as fit side by side, each time with the lines' names."""
    names, *columns = _column_widths(table)
    chosen: list[int] = []
    used = names.least
    for first in range(0, len(columns), table.span):
        together = range(first, min(first + table.span, len(columns)))
        width = sum(columns[j].least + _GAP for j in together)
        if chosen and used + width > _LINE_WIDTH and len(columns) > _NEVER_SPLIT:
            yield table.with_columns(chosen)
            chosen, used = [], names.least
        chosen += together
        used += width
    yield table.with_columns(chosen)


def _markdown_text(text: str) -> str:
    text = _HTML_OPENING.sub(lambda found: html.escape(found[0]), text)
    return _MARKUP.sub(r"\\\g<0>", text)


def _markdown_cells(line: Line) -> list[str]:
    indent = "&emsp;" if line.indented else ""
    return [indent + _markdown_text(line.name), *map(_markdown_text, line.cells)]


def _as_markdown(table: Table) -> str:
    header, *body = map(_markdown_cells, (table.header, *table.lines))
    first, *others = (
        max(_LEAST_WIDTH, *map(len, column)) for column in zip(header, *body, strict=True)
    )
    rule = [":".ljust(first, "-"), *(":".rjust(width, "-") for width in others)]
    rows = [
        f"| {' | '.join([name.ljust(first), *map(str.rjust, cells, others)])} |"
        for name, *cells in (header, rule, *body)
    ]
    caption = f"**{_markdown_text(table.caption)}**"
    return "\n\n".join([caption, "\n".join(rows), *map(_markdown_text, table.paragraphs)]) + "\n"


def _html_cell(tag: str, text: str, style: str, scope: str | None = None) -> str:
    scoped = f' scope="{scope}"' if scope else ""
    return f'<{tag}{scoped} style="padding:0.2em 0.6em;{style}">{html.escape(text)}</{tag}>'


def _html_line(line: Line) -> str:
    indent = ";padding-left:1.8em" if line.indented else ""
    cells = [_html_cell("th", line.name, f"text-align:left;font-weight:normal{indent}", "row")]
    cells += [_html_cell("td", text, "text-align:right") for text in line.cells]
    return f"<tr>{''.join(cells)}</tr>"


def _as_html(table: Table) -> str:
    """A fragment whose styles are its own, so that they survive a paste into a word processor."""
    header = _html_cell("th", table.header.name, "text-align:left", "col")
    for text in table.header.cells:
        header += _html_cell("th", text, "text-align:right", "col")
    rows = [
        f'<table style="border-collapse:collapse;border-bottom:{_RULE}">',
        f'<caption style="text-align:left;font-weight:bold">{html.escape(table.caption)}</caption>',
        f'<thead><tr style="border-top:{_RULE};border-bottom:{_RULE}">{header}</tr></thead>',
        "<tbody>",
        *map(_html_line, table.lines),
        "</tbody>",
        "</table>",
        *(f"<p><small>{html.escape(text)}</small></p>" for text in table.paragraphs),
    ]
    return "\n".join(rows) + "\n"


def _greek(found: re.Match[str]) -> str:
    _, case, _, name = unicodedata.name(found[0]).replace("LAMDA", "LAMBDA").split()
    command = name.capitalize() if case == "CAPITAL" else name.lower()
    return rf"\ensuremath{{\{command}}}"


def _latex_text(text: str) -> str:
    """Letters of other scripts stay as they are, for an engine and a font that have them."""
    text = unicodedata.normalize("NFC", text)  # pdfLaTeX has no combining accents.
    text = _LIGATURE.sub(r"\1{}", text.translate(_REPLACEMENTS))
    return _GREEK_SYMBOL.sub(_greek, text)


class _Wrapping(NamedTuple):
    shares: list[float]  # of the line, for each column
    tight: bool  # whether even brackets must break

    @classmethod
    def of(cls, panel: Table) -> "_Wrapping | None":
        """None if the cells fit the line as they are."""
        if not must_wrap(panel):
            return None
        widths = _column_widths(panel)
        room = _LINE_WIDTH - _GAP * (len(widths) - 1)
        least, whole = sum(w.least for w in widths), sum(w.whole for w in widths)
        if least <= room:
            own = [w.least + (w.whole - w.least) * (room - least) / (whole - least) for w in widths]
        else:  # The widest give way, since a narrow column holds a number that cannot break.
            spare = [max(w.least - room / len(widths) / 2, 0) for w in widths]
            squeeze = (least - room) / sum(spare)
            own = [w.least - squeeze * more for w, more in zip(widths, spare, strict=True)]
        return cls([width / _LINE_WIDTH for width in own], tight=least > room)

    def _piece(self, text: str) -> str:
        if _is_long(text):
            return r"\allowbreak{}".join(map(_latex_text, text))
        return _latex_text(text) if self.tight else _latex_text(text).replace(" ", "~")

    def cell(self, text: str) -> str:
        """Limits always stand below their estimate, so that a column reads evenly."""
        if found := _WITH_LIMITS.fullmatch(text):
            return r"\linebreak ".join(map(self._piece, found.groups()))
        return self.name(text)

    def name(self, text: str) -> str:
        return " ".join(map(self._piece, _pieces_of(text)))


def _columns(wrapping: _Wrapping | None, count: int) -> str:
    if wrapping is None:
        return f"@{{}}l{'r' * count}@{{}}"
    sides = ["raggedright", *["raggedleft"] * count]
    columns = (
        rf">{{\{side}\arraybackslash}}p{{{share:.3f}\linewidth}}"
        for side, share in zip(sides, wrapping.shares, strict=True)
    )
    return "@{}" + "\n  ".join(columns) + "@{}"


def _row(line: Line, wrapping: _Wrapping | None) -> str:
    if wrapping:
        name, cells = wrapping.name(line.name), map(wrapping.cell, line.cells)
    else:
        name, cells = _latex_text(line.name), map(_latex_text, line.cells)
    if line.indented:
        name = (r"\hangindent=1em" if wrapping else "") + rf"\quad {name}"
    return " & ".join([name, *cells]) + r" \\"


def _tabular(panel: Table, *, long: bool, caption: str | None = None) -> list[str]:
    wrapping = _Wrapping.of(panel)
    header, *body = (_row(line, wrapping) for line in (panel.header, *panel.lines))
    head = [r"\toprule", header, r"\midrule"]
    if long:
        first = [rf"{caption} \\", *head, r"\endfirsthead"] if caption else []
        head = [*first, *head, r"\endhead"]
    kind = "longtable" if long else "tabular"
    opening = rf"\begin{{{kind}}}{{{_columns(wrapping, len(panel.header.cells))}}}"
    return [opening, *head, *body, r"\bottomrule", rf"\end{{{kind}}}"]


def _as_latex(table: Table) -> str:
    first, *others = panels(table)
    caption = rf"\caption{{{_latex_text(table.caption)}}}"
    below = [rf"\noindent {_latex_text(text)}\par" for text in table.paragraphs]
    below.insert(0, r"\raggedright")
    # In lines of text, if cells that wrap take two.
    height = sum((1 + len(own.lines)) * (2 if must_wrap(own) else 1) for own in (first, *others))
    height += sum(math.ceil(_text_width(text) / _LINE_WIDTH) for text in table.paragraphs)
    if height > _MOST_FLOATING_LINES:
        body = _tabular(first, long=True, caption=caption)
        for panel in others:  # Each longtable takes a number, even without a caption.
            body += [r"\addtocounter{table}{-1}", *_tabular(panel, long=True)]
        rows = [rf"\begingroup{_STYLE}\setlength{{\LTcapwidth}}{{\linewidth}}", *body, *below]
        rows.append(r"\endgroup")
    else:
        rows = [r"\begin{table}[htbp]", rf"\centering{_STYLE}", caption, r"\smallskip"]
        for panel in (first, *others):
            rows += [*_tabular(panel, long=False), r"\par\medskip"]
        rows += [*below, r"\end{table}"]
    return "\n".join([_PACKAGES, *rows]) + "\n"


def _printable(text: str) -> str:
    return label(text).strip()


def written(table: Table, format: str) -> str:
    """With line breaks and other control characters spelt out, as in a printed result."""
    writers = {"markdown": _as_markdown, "latex": _as_latex, "html": _as_html}
    write = writers[choose("format", format, TABLE_FORMATS)]
    table = table.with_lines(
        lambda line: Line(_printable(line.name), [*map(_printable, line.cells)], line.indented)
    )
    caption, footnote, *notes = map(_printable, (table.caption, table.footnote, *table.notes))
    return write(table._replace(caption=caption, footnote=footnote, notes=notes))
