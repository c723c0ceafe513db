"""What balancing has done: the groups' differences, their effective sizes, and their scores."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._censoring.strategies import Starting
from .._data.data import CohortData, Subjects
from .._data.designs import STRATEGIES, Strategies
from .._data.evidence import patients_of, people_of
from .._design.differences import NEGLIGIBLE, Differences, differences_of_two, effective_size
from .._design.weighting import Weighting
from .._errors import DataError, choose
from .._formulas.matrix import Matrix
from .._results import plots
from .._results.about import About, Topic, View
from .._results.disclosure.patients import Patients, admitted
from .._results.disclosure.rule import Rule
from .._results.format import Grid, code_of, label
from .._results.manuscript.estimates import subjects
from .._results.manuscript.figures import group_name, rounded, term_name, versus
from .._results.manuscript.table import Line, Table
from .._results.plots import Scores
from .._results.results import Result
from .._results.rows import Count
from ..kernels.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The shares at which the scores are printed, with their headings.
_SCORE_SHARES = {"least": 0, "5%": 0.05, "median": 0.5, "95%": 0.95, "greatest": 1}
#: The plot's bars, from a chance of 0 to one of 1.
_SCORE_BINS = 40
#: The decimals of a standardised difference.
_PLACES = 3


@dataclass(frozen=True, eq=False, repr=False)
class Balance(Result):
    """Each term's standardised difference between groups, before and after balancing.

    `counts` has the groups' effective sizes.
    """

    _differences: Differences
    _labels: list[Any]
    _scores: list[Scores]
    _method: str
    _subjects: Subjects
    _chances: Floats  # groups × subjects
    _weights: Floats
    _terms: Matrix

    def _shown(self, patients: Patients, rule: Rule) -> tuple["Balance | None", str]:
        """A term goes with its name, which may be a rare level's. Scores are patients' own."""
        found, terms = self._differences, self._terms
        columns = dict(zip(terms.names, terms.values.T, strict=True))
        columns |= {
            name: 1 - sum(columns[j] for j in others) for name, others in terms.bases.items()
        }
        own = [columns[term] for term in found.terms]
        kept = np.flatnonzero(admitted(own, patients.groups, rule))
        if not kept.size or any(rule.too_heavy(self._weights[g.rows]) for g in patients.groups):
            return None, "all of it"
        names = [found.terms[j] for j in kept]
        found = found._replace(
            terms=names, before=found.before[:, kept], after=found.after[:, kept]
        )
        return replace(self, _differences=found, _scores=[]), "some terms" * (kept.size < len(own))

    @property
    def scores(self) -> pd.DataFrame:
        """By id, each subject's propensity for each group, and its ``weight``."""
        ids, columns = self._subjects.ids, [*map(code_of, self._labels), "weight"]
        index = pd.Index(self._subjects.places.rows if ids is None else ids.values.to_pandas())
        values = np.vstack([self._chances, self._weights]).T
        return pd.DataFrame(values, index.rename(self._subjects.id_name), columns)

    def to_frame(self) -> pd.DataFrame:
        """The columns ``term, group, reference, before, after``, for each pair of groups."""
        found, terms = self._differences, len(self._differences.terms)
        labels = pd.Series(list(map(code_of, self._labels)), dtype=object).to_numpy()
        reference, group = labels[np.repeat(found.pairs, terms, axis=0).T]
        columns = {"term": found.terms * len(found.pairs), "group": group, "reference": reference}
        return pd.DataFrame(
            columns | {"before": found.before.ravel(), "after": found.after.ravel()}
        )

    def _grid(self) -> Grid:
        found, names = self._differences, list(map(label, self._labels))
        rows = [
            [label(term), f"{names[group]} vs {names[base]}", f"{before:.3f}", f"{after:z.3f}"]
            for (base, group), *of_pair in zip(found.pairs, found.before, found.after, strict=True)
            for term, before, after in zip(found.terms, *of_pair, strict=True)
        ]
        return Grid(["standardised difference", "group", "before", "after"], rows, 2)

    def _table(self) -> Table:
        about, found = self._about, self._differences
        headings = []
        for base, other in found.pairs:
            pair = versus(group_name(self._labels[other]), self._labels[base])
            headings += [f"{pair}, before", f"{pair}, after"]
        by_term = np.stack([found.before.T, found.after.T], axis=-1).reshape(-1, len(headings))
        lines = [
            Line(term_name(term), [rounded(value, _PLACES) for value in own])
            for term, own in zip(found.terms, by_term.tolist(), strict=True)
        ]
        footnote = (
            "Standardised differences before and after weighting, both in pooled standard "
            f"deviations before it. One within ±{NEGLIGIBLE:g} is commonly taken as negligible. "
            f"Method: {self._method}. Weights: {about.design}. "
            f"{subjects(about)}"
        )
        return Table(about.caption, Line("Term", headings), lines, footnote, self.notes, span=2)

    def _score_grid(self) -> Grid:
        rows = [
            [label(own.chance_of), label(own.group), *(f"{value:.3f}" for value in own.quantiles)]
            for own in self._scores
        ]
        return Grid(["chance of", "in group", *_SCORE_SHARES], rows, 2)

    def _counts_as(self, result: Result) -> bool:
        """Whether a result's counts are those of the balanced groups."""
        own, other = ([count[:3] for count in one._about.counts] for one in (self, result))
        return own == other

    def _grids(self) -> list[Grid]:
        return [self._grid(), self._count_grid(), *[self._score_grid()] * bool(self._scores)]

    def plot(self, ax: "Axes | None" = None, *, kind: str = "differences") -> "Axes":
        """The differences before and after or, with ``kind="overlap"``, the groups' scores."""
        if choose("kind", kind, ("differences", "overlap")) == "overlap":
            return plots.overlap(ax, self._about, self._scores)
        return plots.differences(ax, self._about, self.to_frame(), NEGLIGIBLE)


class _Weighed(NamedTuple):
    """Groups, and weights that are to make them alike."""

    labels: list[Any]
    members: list[Ints]
    chances: Floats
    weights: Floats  # as `Weighting.base` is scaled
    differences: Differences
    terms: Matrix
    formula: str
    method: str


def _of_balancing(weighting: Weighting) -> _Weighed:
    balancing, propensity = weighting.balancing, weighting.propensity
    assert balancing is not None and propensity is not None
    members = [np.flatnonzero(balancing.group == k) for k in range(len(balancing.labels))]
    method = "propensity weights from a logistic model"
    if balancing.informs is not None:
        method += ", among those who are observed from time 0"
    found = (propensity.chances, weighting.weights, weighting.differences, balancing.matrix)
    return _Weighed(balancing.labels, members, *found, balancing.formula, method)


def _of_strategies(data: CohortData, plan: Strategies, base: Floats) -> _Weighed:
    """Among those who are alive and followed when the grace period ends."""
    chance = Starting.of(plan, data.whole_weights).chances
    before = base * (plan.followed >= plan.within)
    own = np.where(plan.starts, chance, 1 - chance)
    after = np.divide(before, own, np.zeros(own.size), where=before > 0)
    members = [np.flatnonzero((before > 0) & (plan.starts == starts)) for starts in (False, True)]
    if not all(rows.size for rows in members):
        raise DataError(
            "Under one strategy nobody is followed to the end of the grace period, so there is no "
            "balance to show. Shorten within=."
        )
    differences = differences_of_two(plan.matrix, plan.starts, before, after)
    method = "weights from a hazard model of the start, at the end of the grace period"
    chances = np.array([1 - chance, chance])
    return _Weighed(
        [*STRATEGIES], members, chances, after, differences, plan.matrix, plan.formula, method
    )


def has_balance(data: CohortData) -> bool:
    of_strategies = data.strategies and data.strategies.matrix.names
    return bool(of_strategies or (data.weighting and data.weighting.balancing))


def balance_of(data: CohortData) -> Balance:
    if not has_balance(data):
        raise DataError(
            "This cohort is not balanced. Make one with cohort.balanced(by, formula), or give "
            "strategies a formula."
        )
    weighting = data.weighting or Weighting(data.size)
    if weighting.balancing or not data.strategies:
        found = _of_balancing(weighting)
    else:
        found = _of_strategies(data, data.strategies, weighting.base)
    labels = found.labels

    counts = []
    for group, rows in zip(labels, found.members, strict=True):
        weights, complete = found.weights[rows], int(data.follow_up.complete[rows].sum())
        sizes = (rows.size, complete, 1 - complete / rows.size)
        counts.append(Count(group, *sizes, weights.max() / weights.mean(), effective_size(weights)))

    scores = []
    first = 1 if len(labels) == 2 else 0  # Of two chances, one says it all.
    for k in range(first, len(labels)):
        for group, rows in zip(labels, found.members, strict=True):
            own, base = found.chances[k, rows], weighting.base[rows]
            shares = np.histogram(own, _SCORE_BINS, (0, 1), weights=base / base.sum())[0]
            scores.append(
                Scores(labels[k], group, np.quantile(own, [*_SCORE_SHARES.values()]), shares)
            )

    people = [
        people_of(data, group, rows, data.follow_up.take(rows), None)
        for group, rows in zip(labels, found.members, strict=True)
    ]
    about = About(
        Topic(f"Balance on {label(found.formula)}"),
        view=View(data.view.conditions),
        design=data.design,
        patients=patients_of(data, people),
        counts=tuple(counts),
        notes=tuple(weighting.notes),
    )
    scale = weighting.sampling.weights.max() / weighting.base.max() if weighting.sampling else 1
    of_subjects = (data.subjects, found.chances, found.weights * scale, found.terms)
    return Balance(about, found.differences, labels, scores, found.method, *of_subjects)
