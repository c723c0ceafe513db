"""Warnings for groups that rest on few subjects or clusters, or were not balanced."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._cohort.selection import caveat
from .._data.data import CohortData
from .._design.weighting import Weighting
from .._errors import plain_name
from .._messages import listing
from .._results.notes import Notes
from .._results.rows import Count
from ..kernels.arrays import Floats
from ..kernels.jit import each
from .clusters import Span, warn_of_few
from .group import SUBJECT_WORK, Group

#: Weights rest on few subjects when half of their sum is with `HEAVIEST` at most, and this share of
#: the group. The share keeps a small group without censoring from being blamed.
_FEW_CARRIERS_SHARE = 0.1
#: With fewer complete subjects than this, 95% intervals cover as little as 70%.
FEW_COMPLETE = 10


def named(groups: Sequence[Group]) -> str:
    if len(groups) == 1:
        return groups[0].name
    return f"the groups {listing(group.label for group in groups)}"


def judge_complete(groups: Sequence[Group], notes: Notes) -> None:
    few = [group for group in groups if np.count_nonzero(group.follow_up.complete) < FEW_COMPLETE]
    if not few:
        return
    cause = f"There are too few complete cases in {named(few)} for intervals to be reliable"
    advice = "Shorten the horizon." if len(groups) == 1 else "Merge groups, or shorten the horizon."
    fewest = min(few, key=lambda group: np.count_nonzero(group.follow_up.complete)).count()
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
    for note in weighting.notes:
        notes.add(note.text, discreet=note.discreet)
    if (clusters := weighting.clusters) is not None:
        spans = {group: Span.of(clusters.codes[group.rows]) for group in groups}
        if few := [group for group, span in spans.items() if span.few]:
            warn_of_few(f"in {named(few)}", [spans[group] for group in few], notes)


def note_selection(data: CohortData, notes: Notes) -> None:
    """Repeats what `where` warned of."""
    if text := caveat(data, data.steps):
        notes.add(text)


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
    if balancing is None or balancing.target != "att":
        return
    same_groups = list(map(plain_name, by)) == list(map(plain_name, balancing.by))
    if same_groups and reference == balancing.labels[-1]:
        notes.warn(
            f"The ATT is for {balancing.population}, the second in order, but that is the "
            "reference. If the other group is the treated one, put it second and balance again: "
            "make the column a pandas Categorical or, in a study file's query, an enum."
        )


def judged_counts(groups: Sequence[Group], notes: Notes) -> list[Count]:
    """The counts under Kaplan–Meier weights, with a warning where a few subjects decide."""
    judge_complete(groups, notes)
    counts, work = [], SUBJECT_WORK * sum(group.size for group in groups)
    for group, heaviest in zip(groups, each(Group.heaviest, groups, work), strict=True):
        _judge_carriers(group, heaviest, notes)
        counts.append(group.count(float(heaviest[0])))
    return counts
