"""One self-contained HTML page, with numbered tables and figures. All its text is escaped."""

import base64
import html
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar, cast

from .._results.about import Note, View
from .._results.canvas import picture
from .._results.disclosure.rule import Rule
from .._results.format import label
from .._results.manuscript.table import Table, must_wrap, panels, written
from .._results.results import Result, Withheld

_Result = TypeVar("_Result", bound=Result)

TITLE = "Costs under censoring"
#: Sharp on a screen and on office paper, at some 60 KB a picture.
_DOTS_PER_INCH = 170
#: A table of more lines than this may run on to the next printed page.
_MOST_UNBROKEN = 25
#: A cell may break before a short bracket, and not within it.
_SHORT_BRACKET = re.compile(r"(\([^()<>]{1,40}\))(?=</t[dh]>)")
#: In a wide table all limits stand below their estimates, so that a column reads evenly.
_LIMITS = re.compile(r"(\([^()<> ]+ to [^()<> ]+\))(?=</td>)")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; max-width: 52rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.2rem; break-after: avoid; }
.table { overflow-x: auto; margin: 1.4rem 0; break-inside: avoid; }
.long { break-inside: auto; }
.table p { margin: 0.4rem 0 0; color: #444; line-height: 1.3; break-before: avoid; }
table { width: 100%; font-size: 0.92em; font-variant-numeric: tabular-nums; }
table + table { margin-top: 1rem; }
caption { padding-bottom: 0.3rem; break-after: avoid; }
tr { break-inside: avoid; }
th, td { vertical-align: top; max-width: 14em; }
th { overflow-wrap: anywhere; min-width: 5.5em; }
th:first-child { min-width: 9em; }
thead th { vertical-align: bottom; }
td span, th span { white-space: nowrap; }
.stacked .limits { display: block; }
figure { margin: 1.4rem 0; break-inside: avoid; }
figcaption { font-size: 0.92em; font-weight: bold; }
img { display: block; max-width: min(100%, 42rem); margin-top: 0.3rem; }
.note { border-left: 3px solid #E69F00; padding-left: 0.7rem; color: #444; font-size: 0.92em;
        break-inside: avoid; break-before: avoid; }
.reference { font-size: 0.92em; margin: 0.3rem 0; padding-left: 2em; text-indent: -2em; }
@page { margin: 18mm; }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0; }
  .table { overflow-x: visible; }
  img { max-width: 140mm; max-height: 220mm; }
}
"""


class Page:
    """A result reaches it only through `shown`, and so only as the `rule` allows."""

    def __init__(self, rule: Rule | None) -> None:
        self.rule, self._parts, self._noted = rule, list[str](), set[str]()
        self._tables = self._figures = 0

    def add(self, tag: str, text: str, style: str = "") -> None:
        attribute = f' class="{style}"' if style else ""
        self._parts.append(f"<{tag}{attribute}>{html.escape(label(text))}</{tag}>")

    def note(self, text: str) -> None:
        self.add("p", text, "note")

    def notes(self, notes: Iterable[Note]) -> None:
        """Each once."""
        for note in (own.discreet if self.rule else own.text for own in notes):
            if note not in self._noted:
                self._noted.add(note)
                self.note(note)

    def table(self, table: Table) -> None:
        """One that is too wide for paper comes in panels."""
        self._tables += 1
        parts = list(panels(table))
        for place, panel in enumerate(parts, start=1):
            caption = f"Table {self._tables}. {table.caption}"
            if place > 1:
                caption = f"Table {self._tables}, continued"
            footnote = table.footnote if place == len(parts) else ""
            text = written(panel._replace(caption=caption, footnote=footnote), "html")
            style = "table long" if len(table.lines) > _MOST_UNBROKEN else "table"
            if must_wrap(panel):
                style += " stacked"
            text = _LIMITS.sub(r'<span class="limits">\1</span>', text)
            text = _SHORT_BRACKET.sub(r"<span>\1</span>", text)
            self._parts.append(f'<div class="{style}">{text}</div>')

    def shown(self, result: _Result) -> _Result | None:
        """What is left of it, if anything. Its view and its counts stand once on the page."""
        found = result._under(self.rule)
        if isinstance(found, Withheld):
            self.notes(found._about.notes)
            return None
        return cast(_Result, replace(found, _about=replace(found._about, view=View(), counts=())))

    def result(self, result: _Result) -> _Result | None:
        """As a table. Returns what is `shown` of it."""
        if shown := self.shown(result):
            self.tabulate(shown)
        return shown

    def tabulate(self, shown: Result) -> None:
        self.table(shown._table()._replace(notes=()))
        self.notes(shown._about.notes)

    def figure(self, shown: Result | None, caption: str, **options: Any) -> None:
        """The caption takes the place of the plot's title."""
        if shown is None:
            return

        def draw(ax: Any) -> None:
            shown.plot(ax, **options).set_title("", loc="left")

        self._figures += 1
        data = base64.b64encode(picture(draw, "png", _DOTS_PER_INCH)).decode()
        words = html.escape(caption)
        self._parts.append(
            f"<figure><figcaption>Figure {self._figures}. {words}</figcaption>"
            f'<img alt="{words}" src="data:image/png;base64,{data}"></figure>'
        )
        if self.rule:
            self.notes(shown._about.notes)

    def html(self) -> str:
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; img-src data:; "
            "style-src 'unsafe-inline'\">"
            f"<title>{TITLE}</title><style>{_STYLE}</style></head><body>\n"
            + "\n".join(self._parts)
            + "\n</body></html>\n"
        )
