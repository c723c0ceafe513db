"""The inner view of a Cohort: the arrays that estimators work on."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._design.weighting import Clusters, Weighting, whole_weights
from .._errors import DataError, find_name, plain_name
from .._messages import LISTED_VALUES, Message, listing, own
from .._reading.batch import Batch
from .._reading.ids import SubjectIds
from .._results.about import Note, View
from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.history import Histories
from .designs import STRATEGIES, STRATEGY, Dropout, Strategies
from .follow_up import FollowUp
from .histories import Derived, taken
from .settings import Settings
from .trail import Remarks, Step

#: What every subjects table has, beside the subjects' own columns.
OUR_COLUMNS = ("followup", "complete", "total_cost")
#: The column that a baseline adds. Each category has one that begins so.
BASELINE_COST = "baseline_cost"


class Origin(NamedTuple):
    """Where the subjects of a view were in the cohort that was made or loaded. It is not saved."""

    rows: Ints
    size: int  # of that cohort


@dataclass
class Subjects:
    """Who is in the cohort, and for how long. Subjects with ids are sorted by id."""

    follow_up: FollowUp
    columns: dict[str, Any] = field(default_factory=dict)
    ids: SubjectIds | None = None
    id_name: str | None = None
    #: Columns that have no one value per subject, each with the error for whoever asks for it.
    unusable: dict[str, str] = field(default_factory=dict)
    #: Stands in for ids, so that an effect can follow a view of the costs.
    origin: Origin | None = None
    #: The columns that follow-up was made from, but for entry, and those computed from them.
    outcomes: tuple[str, ...] = ()
    #: With calendar dates, the day before each one's entry, counted from 1970. It is time 0.
    eve: Floats | None = None

    @property
    def size(self) -> int:
        return self.follow_up.time.size

    @property
    def places(self) -> Origin:
        return self.origin or Origin(np.arange(self.size), self.size)

    def own_columns(self) -> dict[str, Any]:
        """With the ids first."""
        if self.ids is None or self.id_name in self.columns:
            return dict(self.columns)
        return {str(self.id_name): self.ids.values.to_pandas(), **self.columns}

    def name(self, chosen: Flags) -> Message:
        return name_subjects(self.ids, chosen)


def name_subjects(ids: SubjectIds | None, chosen: Flags) -> Message:
    """Some of the chosen subjects, for a message."""
    rows = np.flatnonzero(chosen)
    first = rows[:LISTED_VALUES]
    if ids is None:
        return Message("rows {rows}", rows=listing(first, rows.size))
    return Message("ids {ids}", ids=listing(ids.values.take(first).to_pylist(), rows.size))


class Cells(NamedTuple):
    """The intervals by which amounts were given, and how each was taken to accrue."""

    breaks: Floats
    accrual: str


class Amounts(NamedTuple):
    """What each subject accrues: costs, time lived or QALYs."""

    total: Floats
    histories: Histories | None = None
    cells: Cells | None = None
    unit: str | None = None  # what it is in, such as £, years or QALYs
    lived: bool = False  # whether the totals are the times of follow-up, on some clock


@dataclass(frozen=True, eq=False)
class CohortData:
    """All that a Cohort knows. Each array has an entry per subject, and is never written to.

    What describes the data or the study's design belongs here, and not among an estimator's
    keywords. It reaches the kernels through the groups that `_inference.groups` makes of it.

    The fields are plain arrays, text and numbers, and `saved` must write any new one. A view
    holds what a Cohort built afresh would, but for its audit: `tally` and `remarks` stay those of
    the reading, and `steps` tells what happened since.
    """

    settings: Settings
    subjects: Subjects
    costs: Amounts
    tally: Floats  # of `kernels.records.cut_records`, for the audit
    remarks: Remarks = field(default_factory=dict)  # the audit's further lines
    weighting: Weighting | None = None
    dropout: Dropout | None = None
    strategies: Strategies | None = None
    #: By name and in order, the histories of each category of cost, which add up to those of
    #: `costs`. A view works one out each time it is looked up, so take them one at a time.
    categories: Mapping[str, Histories] = field(default_factory=dict)
    steps: tuple[Step, ...] = ()
    notes: tuple[Note, ...] = ()  # of what was found in the data; every result repeats them
    doubts: tuple[Note, ...] = ()  # the same of dropout, until `censored` answers them
    #: Where subjects with a weight of 0 were left out, the data that still has them.
    whole: "CohortData | None" = None

    def __post_init__(self) -> None:
        """The costs are in the settings' unit, however either was made or replaced."""
        object.__setattr__(self, "costs", self.costs._replace(unit=self.settings.amount_unit))

    @property
    def size(self) -> int:
        return self.subjects.size

    @property
    def follow_up(self) -> FollowUp:
        return self.subjects.follow_up

    def columns(self) -> dict[str, Any]:
        """The subjects' own columns, then ours, with an underscore where a name is taken."""
        columns = self.subjects.own_columns()
        ours = (self.follow_up.time, self.follow_up.complete, self.costs.total)
        for name, values in zip(OUR_COLUMNS, ours, strict=True):
            while name in columns:
                name += "_"
            columns[name] = values
        return columns

    def table(self) -> pd.DataFrame:
        """A copy of `columns`."""
        return pd.DataFrame(self.columns(), copy=True)

    def column(self, name: str) -> pd.Series:
        """A subject column, by its name or one that differs only in case and spacing."""
        subjects = self.subjects
        columns = subjects.columns if name in subjects.columns else self.columns()
        names = [*columns, *subjects.unusable]
        found = names[find_name(name, names, own("the cohort's subjects"))]
        if found in subjects.unusable:
            raise DataError("{problem}", problem=subjects.unusable[found])
        column = pd.Series(columns[found], copy=False)
        column.attrs = getattr(columns[found], "attrs", {})
        return column

    def batch(self, *names: str) -> Batch:
        """Some subject columns, to be checked and converted with errors that give the ids."""
        id_name = self.subjects.id_name
        columns = {name: self.column(name) for name in (*names, id_name) if name}
        return Batch(own("cohort.subjects"), columns, range(self.size), id=id_name)

    @property
    def known_ends(self) -> Floats | None:
        """Under accrual="end", the only times after entry at which costs so far are known."""
        cells, horizon = self.costs.cells, self.settings.horizon
        if cells is None or cells.accrual != "end":
            return None
        return np.append(cells.breaks[cells.breaks < horizon][1:], horizon)

    def after(self, step: Step) -> "CohortData":
        return replace(self, steps=(*self.steps, step))

    @property
    def view(self) -> View:
        """Each `only` chooses among the categories of the one before, so the last says it all."""
        conditions = dict.fromkeys(step.label for step in self.steps if step.kind == "where")
        categories = [step.label for step in self.steps if step.kind == "only"]
        return View(tuple(conditions), categories[-1] if categories else "")

    @property
    def reweighted(self) -> str:
        """Why its follow-up weights are not Kaplan–Meier's, if they are not."""
        if self.follow_up.spells is not None:
            return "late entry or gaps"
        return "strategies" if self.strategies else "a model of dropout" if self.dropout else ""

    @property
    def weights(self) -> Floats | None:
        """Of sampling and of balancing together, if there are any."""
        return self.weighting.weights if self.weighting else None

    @property
    def plain(self) -> bool:
        """Whether the papers' own variances hold, so that none need come from influences."""
        return self.weighting is None and not self.reweighted

    @property
    def whole_weights(self) -> Floats:
        """Everyone's own, as the kernels take them."""
        if self.weighting is None:
            return np.ones(self.size)
        return np.asarray(whole_weights(self.weighting.weights[None], np.arange(self.size))[0])

    @property
    def design(self) -> str:
        """For a title. Empty for a plain cohort."""
        parts = [one.describe() for one in (self.weighting, self.strategies, self.dropout) if one]
        return "; ".join(parts if self.follow_up.spells is None else [*parts, self.reweighted])

    def describe(self) -> str:
        return "; ".join(filter(None, [self.settings.describe(), self.design]))

    def refuse_weights(self, what: str, instead: str) -> None:
        if not self.plain:
            kind = "a weighted, clustered or balanced cohort"
            if self.reweighted:
                kind = "a cohort with " + self.reweighted
            raise DataError(
                "{what} has no form for {kind}. Use {instead}.",
                what=own(what),
                kind=own(kind),
                instead=own(instead),
            )

    def refuse_untimed(self, what: str) -> None:
        if not self.settings.timed:
            raise DataError(
                "{what} needs times of follow-up, and this cohort has only complete costs. Make it "
                "with from_totals or from_records, or name an effect's column with effect=.",
                what=own(what),
            )

    def refuse_late_entry(self, what: str) -> None:
        if self.follow_up.spells is not None:
            raise DataError(
                "{what} needs each subject's whole history, and with late entry or gaps nobody's "
                "is known. Use mean_cost with method='zt', cumulative_cost or rates; or make the "
                "Cohort of those who are observed from the start, up to their first gap.",
                what=own(what),
            )

    def histories_for(self, method: str, instead: str) -> Histories:
        if self.costs.histories is None:
            raise DataError(
                "method={method!r} needs cost histories, and this cohort has only totals. Use "
                "method={instead!r}, or make the Cohort from records, intervals or claims.",
                method=own(method),
                instead=own(instead),
            )
        return self.costs.histories

    def require_categories(self, what: str) -> Mapping[str, Histories]:
        if not self.categories:
            raise DataError(
                "{what} needs categories of cost, and this cohort has none. Name their column with "
                "category= (--category), or give each source of claims a name.",
                what=own(what),
            )
        return self.categories

    def refuse_hcost(self) -> None:
        if self.settings.ties == "hcost":
            raise DataError(
                "ties='hcost' exists to match old results for means and their ratios. For this "
                "estimator, make the Cohort with the default ties."
            )


def amounts_at(amounts: Amounts, rows: Ints) -> Amounts:
    histories = amounts.histories and taken(amounts.histories, rows)
    return amounts._replace(total=amounts.total[rows], histories=histories)


def _column(values: Any, rows: Ints) -> Any:
    if isinstance(values, pd.Series):
        return values.take(rows).reset_index(drop=True)
    return values[rows]


def _subjects(subjects: Subjects, rows: Ints) -> Subjects:
    return replace(
        subjects,
        follow_up=subjects.follow_up.take(rows).simplified(),
        columns={name: _column(values, rows) for name, values in subjects.columns.items()},
        ids=subjects.ids and SubjectIds(subjects.ids.values.take(rows)),
        origin=None if subjects.ids else subjects.places._replace(rows=subjects.places.rows[rows]),
        eve=None if subjects.eve is None else subjects.eve[rows],
    )


def subset(data: CohortData, rows: Ints) -> CohortData:
    """The subjects at these rising rows. The audit stays that of all of them."""
    return replace(
        data,
        subjects=_subjects(data.subjects, rows),
        costs=amounts_at(data.costs, rows),
        categories=Derived(data.categories, functools.partial(taken, rows=rows)),
        weighting=data.weighting and data.weighting.take(rows),
        dropout=data.dropout and data.dropout.take(rows),
        strategies=data.strategies and data.strategies.take(rows),
    )


def with_weight(data: CohortData) -> CohortData:
    """What estimators see: a subject whose weight is 0 is not there."""
    if data.weighting is None or data.weighting.kept is None:
        return data
    unweighted = subset(replace(data, weighting=None), data.weighting.kept)
    return replace(unweighted, weighting=data.weighting.positive, whole=data)


def cloned(data: CohortData, names: Sequence[str] | None = None) -> CohortData:
    """Everyone under the first strategy, then under the second, as a cohort without strategies.

    With `names` it has only those columns, and serves only to make groups.
    """
    rows, subjects = np.tile(np.arange(data.size), 2), data.subjects
    strategy = pd.Categorical.from_codes(
        np.repeat(np.arange(2, dtype=np.int8), data.size), STRATEGIES
    )
    unusable = {name: why for name, why in subjects.unusable.items() if name != STRATEGY}
    subjects = replace(subjects, unusable=unusable)
    data = replace(data, subjects=subjects, strategies=None, dropout=None, categories={})
    if names is not None:
        kept = {name: data.column(name) for name in names if plain_name(name) != STRATEGY}
        subjects = replace(subjects, columns=kept, ids=subjects.ids if kept else None)
        data = replace(data, subjects=subjects, costs=Amounts(data.costs.total), weighting=None)
    twice = subset(data, rows)
    twice.subjects.columns[STRATEGY] = pd.Series(strategy)
    if names is not None:
        return replace(twice, whole=None)
    weighting = twice.weighting or Weighting(rows.size)
    clusters = weighting.clusters or Clusters("subject", rows.astype(np.int32))
    return replace(twice, weighting=replace(weighting, clusters=clusters), whole=None)
