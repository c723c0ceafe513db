"""What can make groups' estimates mislead: few subjects or clusters, imbalance, or coarse costs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._cohort.conditions import caveat, caveat_of
from .._data.data import Amounts, CohortData
from .._design.differences import effective_size
from .._design.weighting import Weighting
from .._errors import plain_name
from .._messages import listing
from .._results.about import Notes
from .._results.rows import Count
from ..kernels.arrays import Codes, Floats
from ..kernels.jit import each
from .group import SUBJECT_WORK, Group

#: Weights rest on few subjects when half of their sum is with the heaviest few, and with at
#: most this share of the group, so that a small group without censoring is not blamed.
_FEW_CARRIERS_SHARE = 0.1
#: With fewer complete subjects than this, 95% intervals cover as little as 70%.
FEW_COMPLETE = 10
#: With fewer clusters than this, 95% intervals cover 93% at best.
_FEW = 30
#: Unequal sizes do the same, from about this effective number down. Where one cluster holds most of
#: the subjects, coverage falls below 60%.
_FEW_EFFECTIVE = 15


def named(groups: Sequence[Group]) -> str:
    if len(groups) == 1:
        return groups[0].name
    return f"the groups {listing(group.label for group in groups)}"


def judge_complete(groups: Sequence[Group], notes: Notes) -> None:
    few = [group for group in groups if group.complete_cases < FEW_COMPLETE]
    if not few:
        return
    cause = f"There are too few complete cases in {named(few)} for intervals to be reliable"
    advice = "Shorten the horizon." if len(groups) == 1 else "Merge groups, or shorten the horizon."
    fewest = min(few, key=lambda group: group.complete_cases).count()
    figures = f"{fewest.complete} of {fewest.subjects:,}"
    if len(few) > 1:
        figures = f"as few as {figures}"
    notes.warn(f"{cause}: {figures}. {advice}", discreet=f"{cause}. {advice}")


def _judge_carriers(group: Group, heaviest: Floats, notes: Notes) -> None:
    half = group.size / 2 - 1e-9  # Weights that make exactly half do so only to within rounding.
    carriers = int(np.searchsorted(np.cumsum(heaviest), half)) + 1
    if carriers <= min(heaviest.size, _FEW_CARRIERS_SHARE * group.size):
        remedy = "A shorter horizon gives"
        if group.given is not None:
            remedy = "More even weights, or a shorter horizon, give"
        advice = (
            f"Estimates and intervals rest on very few complete cases. {remedy} steadier results."
        )
        notes.warn(
            f"In {group.name}, {carriers} of {group.size:,} subjects carry half of the weight; the "
            f"heaviest stands for {heaviest[0]:.1f}. {advice}",
            discreet=f"In {group.name}, a few subjects carry half of the weight. {advice}",
        )


def judge_design(weighting: Weighting | None, groups: Sequence[Group], notes: Notes) -> None:
    """Repeats what balancing warned of, and warns of few clusters."""
    if weighting is None:
        return
    notes.extend(weighting.notes)
    if (clusters := weighting.clusters) is not None:
        spans = {group: Span.of(clusters.codes[group.rows]) for group in groups}
        if few := [group for group, span in spans.items() if span.few]:
            warn_of_few_clusters(f"in {named(few)}", [spans[group] for group in few], notes)


def repeat_warnings(data: CohortData, notes: Notes) -> None:
    """Those of the reading, and of `where`."""
    notes.extend(data.notes + data.doubts)
    if text := caveat(data, data.steps):
        notes.add(text)


def judge_grouping(data: CohortData, by: list[str], notes: Notes) -> None:
    if text := caveat_of(data, by, "grouped"):
        notes.warn(text)


def note_unbalanced(weighting: Weighting | None, by: list[str], notes: Notes) -> None:
    balancing = weighting.balancing if weighting else None
    if balancing and by and set(map(plain_name, by)) != set(map(plain_name, balancing.by)):
        notes.add(
            f"The weights balance the groups of {listing(balancing.by)} in the cohort as a whole. "
            f"These groups, by {listing(by)}, are not balanced. To compare within a subgroup, "
            "balance a view of it."
        )


def judge_reference(
    weighting: Weighting | None, by: list[str], reference: Any, notes: Notes
) -> None:
    """The ATT takes the second group for the treated, which a reference seldom is."""
    balancing = weighting.balancing if weighting else None
    if balancing is None or balancing.focus is None or balancing.treated is not None:
        return
    same_groups = list(map(plain_name, by)) == list(map(plain_name, balancing.by))
    if same_groups and reference == balancing.labels[-1]:
        notes.warn(
            f"The {balancing.target.upper()} is for {balancing.population}, since the second in "
            "order is taken for the treated; but that is the reference. If the other group is the "
            "treated one, name it with treated= (--treated) when you balance."
        )


def judged_counts(groups: Sequence[Group], notes: Notes) -> list[Count]:
    """The counts under Kaplan–Meier weights, with a warning where a few subjects decide."""
    judge_complete(groups, notes)
    counts, work = [], SUBJECT_WORK * sum(group.size for group in groups)
    found = each(lambda group: group.censoring.heaviest(), groups, work)
    for group, heaviest in zip(groups, found, strict=True):
        group.censoring.judge(group.name, notes)
        _judge_carriers(group, heaviest, notes)
        counts.append(group.count(float(heaviest[0])))
    return counts


class Span(NamedTuple):
    """The clusters of some subjects."""

    number: int
    effective: float  # (Σn)²/Σn² of their sizes

    @classmethod
    def of(cls, codes: Codes) -> "Span":
        sizes = np.bincount(codes).astype(np.float64)
        return cls(int(np.count_nonzero(sizes)), effective_size(sizes))

    @property
    def few(self) -> bool:
        return self.number < _FEW or self.effective < _FEW_EFFECTIVE


def warn_of_few_clusters(whose: str, spans: Sequence[Span], notes: Notes) -> None:
    cause, worst = f"There are few clusters {whose}", min(spans, key=lambda span: span.effective)
    figures = f"as few as {worst.number}"
    if worst.number >= _FEW:
        cause = f"A few large clusters hold most of the subjects {whose}"
        figures = f"{worst.number:,} clusters tell as much as {worst.effective:.1f} equal ones"
    advice = (
        "Intervals are then too short, and p-values too small. Cluster on a smaller unit if "
        "subjects in different ones are independent, and split any cluster that only means unknown."
    )
    notes.warn(f"{cause} ({figures}). {advice}", discreet=f"{cause}. {advice}")


def note_even_cells(amounts: Amounts, groups: Sequence[Group], notes: Notes) -> None:
    """For an estimator that compares the censored with what others had spent by the same time."""
    if amounts.cells is None or amounts.cells.accrual != "even":
        return
    breaks = amounts.cells.breaks
    if any(not np.isin(group.censoring.sample.times, breaks).all() for group in groups):
        notes.add(
            "Amounts are known only by interval, and some subjects were censored inside one. If "
            "amounts accrue unevenly within intervals, this estimate is biased: compare it with "
            "that under accrual='end' (--accrual end)."
        )
