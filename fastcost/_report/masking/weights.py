"""What weights, clusters and a propensity model would tell of a few patients."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._cohort.balance import Balance
from ..._design.differences import effective_size
from ..._design.propensity import Balancing
from ..._design.weighting import Weighting
from ..._inference.group import Group
from ..._results.format import Grid
from ..._results.rows import Count
from ...kernels.arrays import Flags, Floats
from ..disclosure import Disclosure
from .shown import HIDDEN

#: An effective size is printed to one decimal, and is judged as it is printed.
_SIZE_PLACES = 1


def size_tells(count: Count, rules: Disclosure) -> bool:
    """With k weights that are doubled or next to nothing, the size falls short by about k."""
    if count.effective_size is None:
        return False
    size = round(count.effective_size, _SIZE_PLACES)
    return rules.small(size, count.subjects - size)


def carried_by_few(group: Group, values: Floats, usual: float, rules: Disclosure) -> bool:
    """Whether weights leave a mean to few of the complete, or to few with an unusual value."""
    if group.given is None:
        return False
    weights = group.given[group.follow_up.complete]
    parts = [weights, weights[values[group.follow_up.complete] != usual]]
    sizes = [round(effective_size(part), _SIZE_PLACES) for part in parts if part.any()]
    return rules.small(*sizes)


def few_outside_a_cluster(group: Group, weighting: Weighting | None, rules: Disclosure) -> bool:
    """The clusters' influences add up to 0, so the standard error is then that of those few."""
    if weighting is None or weighting.clusters is None:
        return False
    return rules.small(group.size - np.bincount(group.of(weighting.clusters.codes)).max())


def _factors(names: Sequence[str]) -> list[list[int]]:
    """The columns that are levels of one factor, such as ``C(stage)[T.2]``."""
    columns: dict[str, list[int]] = {}
    for j, name in enumerate(names):
        if "[" in name and ":" not in name:
            columns.setdefault(name.split("[")[0], []).append(j)
    return list(columns.values())


def telling_terms(balancing: Balancing, rules: Disclosure) -> Flags:
    """For each term but the intercept: whether, in some group, only a few patients stand out.

    Its difference would count them, and its name may be their level.
    """
    names = balancing.matrix.names[1:]
    telling = np.zeros(len(names), bool)
    for group in range(len(balancing.labels)):
        values = balancing.matrix.values[balancing.group == group, 1:]
        telling |= [rules.mean_tells(column, usual=0) for column in values.T]
        for levels in _factors(names):  # The first level has no term: it is what the others leave.
            telling[levels] |= rules.small(np.count_nonzero(~values[:, levels].any(axis=1)))
    return telling


def without_terms(balance: Balance, withheld: Flags) -> Balance:
    found, kept = balance._differences, np.flatnonzero(~withheld)
    terms = [found.terms[j] for j in kept]
    found = found._replace(terms=terms, before=found.before[:, kept], after=found.after[:, kept])
    return replace(balance, _differences=found)


def masked_scores(balance: Balance, weighting: Weighting, rules: Disclosure) -> Grid:
    """A score with few patients beyond it is one of theirs."""
    assert weighting.balancing is not None and weighting.propensity is not None
    labels, grid = weighting.balancing.labels, balance._score_grid()
    lines = []
    for line, own in zip(grid.rows, balance._scores, strict=True):
        members = weighting.balancing.group == labels.index(own.group)
        ranked = np.sort(weighting.propensity.chances[labels.index(own.chance_of), members])
        cells = [HIDDEN if rules.extreme(q, ranked) else f"{q:.2f}" for q in own.quantiles]
        lines.append([*line[: grid.labels], *cells])
    return grid._replace(rows=lines)
