"""Who was left out at each step, and why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._data.evidence import patients_of
from .._data.trail import CLAIMS_OF, Remark
from .._results import diagram
from .._results.about import About, Topic
from .._results.disclosure.patients import Patients
from .._results.disclosure.rule import HIDDEN, HIDDEN_CONDITION, Rule, stops
from .._results.format import Grid, capitalised, label
from .._results.manuscript.table import Line, Table
from .._results.results import Result
from .cohort import Cohort, data_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DROPPED = {why: capitalised(why.value.partition(", ")[2]) for why in CLAIMS_OF}
_DROPPED[Remark.ENDED] = "Follow-up ended before entry"
_UNMET = "Did not meet "


class _Step(NamedTuple):
    """Its counts are NaN where they are withheld."""

    step: str
    left_out: float
    remaining: float

    def cells(self) -> list[str]:
        counts = (HIDDEN if math.isnan(count) else f"{count:,}" for count in self[1:])
        return [label(self.step), *counts]


@dataclass(frozen=True, eq=False, repr=False)
class Flow(Result):
    """The first row has all the subjects in the data, and the last one's remain for analysis."""

    _steps: Sequence[_Step]

    def to_frame(self) -> pd.DataFrame:
        """The columns ``step, left_out, remaining``."""
        return pd.DataFrame(self._steps)

    def _grid(self) -> Grid:
        (first, _, everyone), *others = (step.cells() for step in self._steps)
        return Grid(["step", "left out", "remaining"], [[first, "", everyone], *others], 1)

    def _table(self) -> Table:
        table = Table.of_grid(self._about.caption, self._grid())
        return table._replace(header=Line("", ["Left out", "Remaining"]), notes=self.notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """A paper's flow diagram."""
        return diagram.flow(ax, [step.cells() for step in self._steps])

    def _shown(self, patients: Patients, rule: Rule) -> tuple["Flow | None", str]:
        """A step of few goes with its neighbour, so that only their sum can be found."""
        steps, last = self._steps, len(self._steps) - 1
        rule.check_sizes([int(steps[last].remaining)])

        def allowed(later: int, k: int) -> bool:
            return not rule.small(steps[k].remaining - steps[later].remaining)

        kept, shown = stops(last, range(last)[::-1], allowed), []
        for k, (name, left_out, remaining) in enumerate(steps):
            if rule.small(left_out) and name.startswith(_UNMET):
                name = _UNMET + HIDDEN_CONDITION
            known = not left_out or (k in kept and k - 1 in kept)
            shown.append(
                _Step(name, left_out if known else math.nan, remaining if k in kept else math.nan)
            )
        return replace(self, _steps=shown), "some counts" * (len(kept) < len(steps))


def flow(cohort: Cohort) -> Flow:
    """Who was left out at each step, and why. Its `plot` is a paper's flow diagram.

    The steps are those of ``invalid="drop"``, each `where` and ``trim=``, and weights of 0. Rows
    that a query leaves out never reach the Cohort, and are not counted.

    Returns
    -------
    Result
        With the columns ``step, left_out, remaining``.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.registry(1000, confounded=True, rng=1).cohort()
    >>> fc.flow(cohort.where("age >= 66")).to_frame()
                         step  left_out  remaining
    0             In the data         0       1000
    1  Did not meet age >= 66       387        613
    """
    data = data_of(cohort)
    steps = [("In the data", 0)]
    steps += [
        (words, data.remarks[why].rows) for why, words in _DROPPED.items() if why in data.remarks
    ]
    steps += [(_UNMET + step.label, step.subjects) for step in data.steps if step.kind == "where"]
    if weightless := len(cohort) - data.size:
        steps.append(("Had a weight of 0", weightless))
    names, left_out = zip(*steps, strict=True)
    remaining = (data.size + sum(left_out) - np.cumsum(left_out)).tolist()
    about = About(Topic("Who was left out, and why"), patients=patients_of(data, []))
    return Flow(about, list(map(_Step, names, left_out, remaining)))
