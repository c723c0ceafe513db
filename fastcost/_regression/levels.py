"""Levels of a term with too few complete subjects for their coefficients' errors to be trusted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import DataError
from .._formulas.matrix import Matrix, Recipe
from .._inference.caveats import FEW_COMPLETE, Span, warn_of_few_clusters
from .._messages import listing
from .._results.about import Notes
from ..kernels.arrays import Codes, Flags, Floats
from ..kernels.kaplan_meier import kaplan_meier

#: Nearly every column with more than two values shows that in this many rows, which saves a pass.
_GLANCE = 100
#: A small level's last subject is often censored by chance. It matters if surely more than this
#: share of the level is alive then.
_LEFT_ALIVE = 0.1


class _Level(NamedTuple):
    name: str
    members: Flags
    columns: list[int]  # whose coefficients rest on its mean


def _upper_of_two(column: Floats) -> Flags | None:
    """Who has the greater value, if there are just two."""
    if np.unique(column[:_GLANCE]).size > 2:
        return None
    low, high = column.min(), column.max()
    upper = column == high
    return upper if low < high and (upper | (column == low)).all() else None


def _levels(matrix: Matrix, recipe: Recipe) -> Iterator[_Level]:
    """Those of each term whose columns are indicators, and the rest, who are its base level."""
    intercept = [j for j, name in enumerate(matrix.names) if name == "Intercept"]
    for term, columns in recipe.terms.items():
        found = {j: _upper_of_two(matrix.values[:, j]) for j in columns}
        indicators = {j: members for j, members in found.items() if members is not None}
        for j, members in indicators.items():
            yield _Level(matrix.names[j], members, [j])
        if indicators and len(indicators) == len(columns):
            base = ~np.logical_or.reduce(list(indicators.values()))
            if base.any():
                yield _Level(f"{term} at its base level", base, intercept + columns)


def check_levels(matrix: Matrix, recipe: Recipe, complete: Flags, notes: Notes) -> set[int]:
    """Warns of rare levels. Returns the columns that rest on one subject, who is fitted exactly."""
    if np.count_nonzero(complete) < FEW_COMPLETE:
        return set()  # The whole cohort has been warned of.
    rare, lone = {}, set[int]()
    for level in _levels(matrix, recipe):
        count = np.count_nonzero(level.members & complete)
        if count < FEW_COMPLETE:
            rare[level.name] = count
        if count == 1:
            lone.update(level.columns)
    if rare:
        cause = (
            f"There are too few complete cases with {listing(rare)} for intervals to be reliable"
        )
        advice = "Merge levels, or leave the term out."
        discreet = f"Some levels have too few complete cases for reliable intervals. {advice}"
        notes.warn(f"{cause}: as few as {min(rare.values())}. {advice}", discreet=discreet)
    if lone:
        names = listing(matrix.names[j] for j in sorted(lone))
        notes.add(
            f"One subject shows no spread, so there is no interval or test for {names}.",
            discreet="Some coefficients have no interval or test.",
        )
    return lone


def check_tails(
    matrix: Matrix, recipe: Recipe, time: Floats, complete: Flags, notes: Notes
) -> None:
    """No model of censoring finds stand-ins for a level whose longest follow-up is censored."""
    longest, short = time == time.max(), []
    for level in _levels(matrix, recipe):
        if not (level.members & longest).any():
            own, ended = time[level.members], complete[level.members]
            _, alive, variance, _ = kaplan_meier(np.sort(own[ended]), np.sort(own[~ended]), False)
            if alive[-1] - 2 * np.sqrt(variance[-1]) > _LEFT_ALIVE:
                short.append(level.name)
    if short:
        advice = (
            "Only those who died early speak for them, whatever the model of censoring, so "
            "coefficients can be far off. Shorten the horizon, or merge levels."
        )
        notes.warn(
            f"Nobody with {listing(short)} is followed to the horizon, though many are alive "
            f"when their follow-up ends. {advice}",
            discreet=f"In some levels, nobody is followed to the horizon. {advice}",
        )


def check_clusters(matrix: Matrix, recipe: Recipe, codes: Codes, notes: Notes) -> set[int]:
    """The same for levels in few clusters. A level's own cluster is fitted exactly too."""
    spans, lone = {}, set[int]()
    for level in _levels(matrix, recipe):
        span = Span.of(codes[level.members])
        if span.number == 1:
            lone.update(level.columns)
        elif span.few:
            spans[level.name] = span
    if spans and not Span.of(codes).few:  # Otherwise the whole cohort has been warned of.
        warn_of_few_clusters(f"with {listing(spans)}", list(spans.values()), notes)
    if lone:
        names = listing(matrix.names[j] for j in sorted(lone))
        notes.warn(
            f"One cluster shows no spread, so there is no interval or test for {names}. Its effect "
            "cannot be told from that of the cluster.",
            discreet="Some coefficients rest on one cluster, and have no interval or test.",
        )
    return lone


def refuse_costless(matrix: Matrix, recipe: Recipe, spending: Flags) -> None:
    """The logarithm of such a level's mean would be −∞."""
    if not spending.any():
        raise DataError("link='log' needs costs, and no complete subject has any. Check the audit.")
    empty = [level.name for level in _levels(matrix, recipe) if not spending[level.members].any()]
    if empty:
        raise DataError(
            "No complete subject with {levels} has any cost, so link='log' has no coefficient for "
            "it. Merge levels, or use link='identity'.",
            levels=listing(empty),
        )
