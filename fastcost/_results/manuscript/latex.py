"""A table as LaTeX that stays on the page: wide ones wrap or split, and long ones run on."""

import math
import re
import unicodedata
from typing import NamedTuple

from .table import (
    GAP,
    LINE_WIDTH,
    Line,
    Table,
    column_widths,
    is_long,
    must_wrap,
    panels,
    pieces_of,
    text_width,
)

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


def _greek(found: re.Match[str]) -> str:
    _, case, _, name = unicodedata.name(found[0]).replace("LAMDA", "LAMBDA").split()
    command = name.capitalize() if case == "CAPITAL" else name.lower()
    return rf"\ensuremath{{\{command}}}"


def latex_text(text: str) -> str:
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
        widths = column_widths(panel)
        room = LINE_WIDTH - GAP * (len(widths) - 1)
        least, whole = sum(w.least for w in widths), sum(w.whole for w in widths)
        if least <= room:
            own = [w.least + (w.whole - w.least) * (room - least) / (whole - least) for w in widths]
        else:  # The widest give way, since a narrow column holds a number that cannot break.
            spare = [max(w.least - room / len(widths) / 2, 0) for w in widths]
            squeeze = (least - room) / sum(spare)
            own = [w.least - squeeze * more for w, more in zip(widths, spare, strict=True)]
        return cls([width / LINE_WIDTH for width in own], tight=least > room)

    def _piece(self, text: str) -> str:
        if is_long(text):
            return r"\allowbreak{}".join(map(latex_text, text))
        return latex_text(text) if self.tight else latex_text(text).replace(" ", "~")

    def cell(self, text: str) -> str:
        """Limits always stand below their estimate, so that a column reads evenly."""
        if found := _WITH_LIMITS.fullmatch(text):
            return r"\linebreak ".join(map(self._piece, found.groups()))
        return self.name(text)

    def name(self, text: str) -> str:
        return " ".join(map(self._piece, pieces_of(text)))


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
        name, cells = latex_text(line.name), map(latex_text, line.cells)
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


def _height(panel: Table) -> int:
    """In lines of text, if cells that wrap take two."""
    return (1 + len(panel.lines)) * (2 if must_wrap(panel) else 1)


def as_latex(table: Table) -> str:
    first, *others = panels(table)
    caption = rf"\caption{{{latex_text(table.caption)}}}"
    below = [rf"\noindent {latex_text(text)}\par" for text in table.paragraphs]
    below.insert(0, r"\raggedright")
    height = sum(map(_height, (first, *others)))
    height += sum(math.ceil(text_width(text) / LINE_WIDTH) for text in table.paragraphs)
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
