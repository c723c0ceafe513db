"""Running a report, and keeping all that leaves the building."""

import functools
import html
import re
from dataclasses import dataclass
from typing import NamedTuple
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from fastcost._report import page
from fastcost._results import diagram, plots

from ..support import command

LEAST, HORIZON = 11, 1000
HIDDEN = "hidden"
#: For each kind of figure, how its table's caption starts, and its line's name.
_PLACES = {
    "mean cost": ("Mean cost(, by|$)", "Mean cost"),
    "standardised": ("Mean cost, standardised", "Mean cost"),
    "quantile": ("Cost quantiles", "Lower quartile|Median|Upper quartile|Quantile"),
    "cumulative": ("Mean cumulative cost", ""),
    "category": ("Mean cost in each category", ""),
    "mean effect": ("Mean (survival|event-free|accrued)", "Mean effect"),
    "acer": ("Cost per unit", "ACER"),
    "icer": ("Extra cost", "ICER"),
    "net benefit": ("Net benefit", ""),
    "Intercept": ("Regression", "Intercept"),
}
_FIGURE = re.compile(r"(\S+)(?: \((\S+) to (\S+)\))?")


def number(text):
    """None for a word."""
    try:
        return float(text.replace(",", "").replace("−", "-").replace("∞", "inf"))
    except (ValueError, AttributeError):
        return None


class Cell(NamedTuple):
    line: str
    column: str
    estimate: float | None
    lower: float | None
    upper: float | None

    @classmethod
    def of(cls, line, column, text):
        return cls(line, column, *map(number, _FIGURE.match(text).groups()))


def _text(markup):
    return html.unescape(re.sub("<[^>]*>", "", markup)).strip()


@dataclass
class Released:
    page: str
    stderr: str
    drawn: dict  # by the plot's name, the arguments of each call

    @functools.cached_property
    def tables(self):
        """By caption, the lines with the header first. Panels are put together again."""
        found = {}
        for table in re.findall("<table.*?</table>", self.page, re.DOTALL):
            lines = [
                list(map(_text, re.findall("<t[dh] .*?</t[dh]>", line)))
                for line in re.findall("<tr.*?</tr>", table)
            ]
            caption = _text(re.search("<caption.*?</caption>", table)[0])
            if caption.endswith(", continued"):
                for line, more in zip([*found.values()][-1], lines, strict=True):
                    line += more[1:]
            else:
                found[caption.partition(". ")[2]] = lines
        return found

    def table(self, caption):
        return next((own for name, own in self.tables.items() if re.match(caption, name)), [])

    def lines(self, caption):
        return {name: tuple(cells) for name, *cells in self.table(caption)[1:]}

    @property
    def audit(self):
        return self.lines("Rows and amounts")

    @property
    def amount(self):
        """That which is counted, where it stands for the audit. None if it is hidden."""
        return number(re.search(r"without weights: (\S+)\.<", self.page)[1])

    @property
    def counts(self):
        """For each group, the table of follow-up without its percentages."""
        lines = {name.split(",")[0].lower(): own for name, own in self.lines("Follow-up").items()}
        return [
            {name: cell.split(" ")[0] for name, cell in zip(lines, column, strict=True)}
            for column in zip(*lines.values(), strict=True)
        ]

    def cells(self, kind, line=None):
        caption, usual = _PLACES[kind]
        header, *lines = self.table(caption) or [[]]
        return [
            Cell.of(name, column, text)
            for name, *texts in lines
            if re.match(line or usual, name)
            for column, text in zip(header[1:], texts, strict=True)
            if text not in ("", "reference") and column not in ("p", "Acceptability")
        ]

    def rows(self, kind, group=None):
        """Without the differences that stand beside the groups."""
        own = [cell for cell in self.cells(kind) if not cell.column.startswith("Difference")]
        return [cell for cell in own if group in (None, cell.column)]

    def curves(self, axis):
        calls = self.drawn.get("curves", [])
        return {c.group: c for _, layout, own, *_ in calls if layout.axis == axis for c in own}

    @property
    def sections(self):
        return re.findall("<h2>(.*?)</h2>", self.page)

    @property
    def methods(self):
        return _text(self.page.split("<h2>Methods</h2>")[1])

    @property
    def text(self):
        body = self.page.split("<body>")[1].split("<h2>Methods")[0]
        body = re.sub(r"(Table|Figure) \d+", "", body)
        return html.unescape(re.sub("<[^>]*>", " ", body)) + self.stderr

    @property
    def numbers(self):
        return np.array(list(map(number, re.findall(r"\d[\d,]*(?:\.\d+)?", self.text))))


_PLOTS = ("curves", "estimates", "differences", "overlap", "series")
_PLOTS += ("plane", "acceptability", "frontier", "best")


def release(*flags, min_cell=LEAST):
    """The plots' data are kept, and not drawn."""
    drawn = {}

    def keep(name, ax, *arguments):
        drawn.setdefault(name, []).append(arguments)
        return ax

    with pytest.MonkeyPatch.context() as patch:
        for name in _PLOTS:
            patch.setattr(plots, name, functools.partial(keep, name))
        patch.setattr(diagram, "flow", functools.partial(keep, "flow"))
        patch.setattr(page, "picture", lambda draw, *_: draw(Mock()) or b"")
        run = command("report", *flags, "--min-cell", min_cell)
    assert run.exit_code == 0, run.stderr
    return Released(run.stdout, run.stderr, drawn)


def patients(died=0, censored=0, alive=0, group="A", paying=None, seed=0):
    """A group with distinct times and costs. `paying` leaves a cost only to the first so many."""
    rng = np.random.default_rng([seed, ord(group[-1])])
    early = rng.permutation(np.arange(101, HORIZON - 100))[: died + censored]
    table = pd.DataFrame(
        {
            "time": np.append(early, [HORIZON + 100] * alive),
            "event": [1] * died + [0] * (censored + alive),
            "cost": rng.integers(2_000, 90_000, died + censored + alive) + 0.37,
            "group": group,
        }
    )
    if paying is not None:
        table.loc[paying:, "cost"] = 0
    return table


def totals(folder, *groups, beyond="keep"):
    """The flags for a file of these groups."""
    pd.concat(groups).to_csv(folder / "a.csv", index=False)
    by = ["--by", "group"] if len(groups) > 1 else []
    return [folder / "a.csv", "--horizon", HORIZON, "--beyond-horizon", beyond, *by]


def records(folder, subjects, *more):
    """Each subject's cost in two records, then `more` as (id, time, cost). Ids count from 7001."""
    subjects = subjects.assign(id=7001 + np.arange(len(subjects)))
    halves = [subjects[["id"]].assign(start=day, cost=subjects["cost"] / 2) for day in (1, 50)]
    extra = [pd.DataFrame(more, columns=["id", "start", "cost"])] if more else []
    pd.concat(halves + extra).to_csv(folder / "r.csv", index=False)
    subjects.drop(columns="cost").to_csv(folder / "s.csv", index=False)
    by = ["--by", "group"] if subjects["group"].nunique() > 1 else []
    return [folder / "r.csv", "--subjects", folder / "s.csv", "--horizon", HORIZON, *by]
