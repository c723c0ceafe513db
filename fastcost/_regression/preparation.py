"""What every model of cost does first: its rows, its terms and its strata, and their checks."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.data import CohortData, cloned
from .._data.designs import STRATEGY
from .._data.partition import By, by_columns
from .._errors import DataError, plain_name
from .._formulas.matrix import Matrix, Recipe, categories_in, model_matrix
from .._formulas.parsing import variables
from .._inference.caveats import judge_design
from .._inference.group import Group
from .._inference.groups import Groups, raw_groups, settle_tails
from .._messages import own
from .._results.about import Notes
from .._results.format import label
from ..kernels.arrays import Flags
from . import checks
from .setting import Setting

#: Intervals × terms², the size of the normal equations, of which the kernel keeps about 600 MB.
MAX_CELLS = 50_000_000


def terms_of(
    data: CohortData, formula: str, intervals: int, notes: Notes
) -> tuple[CohortData, Matrix, Recipe]:
    data = _without_weightless_levels(data, formula)
    check_terms = functools.partial(_check_cells, intervals)
    matrix, recipe = model_matrix(
        formula, data.column, data.size, data.subjects.name, by_column=True, check_terms=check_terms
    )
    for remark in recipe.remarks:
        notes.warn(remark)
    return data, matrix, recipe


def _check_cells(intervals: int, terms: int) -> None:
    if intervals * terms**2 > MAX_CELLS:
        raise DataError(
            "{intervals:,} intervals with {terms:,} terms are past the limit of {limit:,} for "
            "intervals × terms². Use wider intervals.",
            intervals=intervals,
            terms=terms,
            limit=MAX_CELLS,
        )


def _without_weightless_levels(data: CohortData, formula: str) -> CohortData:
    """Those whom balancing leaves no weight take a level that others have, since theirs is moot."""
    propensity = data.weighting and data.weighting.propensity
    if not (propensity and propensity.separating):
        return data
    weightless, columns = propensity.alone, dict(data.subjects.columns)
    factors = set(map(plain_name, categories_in(formula, data.column)))
    for name, column in data.subjects.columns.items():
        if plain_name(name) in factors:
            theirs = weightless & ~column.isin(column[~weightless].unique()) & column.notna()
            columns[name] = column.mask(theirs, column[~weightless].iloc[0])
    return replace(data, subjects=replace(data.subjects, columns=columns))


def design_data(data: CohortData, formula: str, censoring_covariates: Any = None) -> CohortData:
    """With a row for each that the design has: under strategies, two for each subject."""
    if data.reweighted and censoring_covariates is not None:
        raise DataError(
            "This cohort has {design}, so censoring_covariates cannot model censoring again. Give "
            "those terms to censored (--censored), and leave censoring_covariates out.",
            design=own(data.reweighted),
        )
    if not data.strategies:
        return data
    if STRATEGY not in map(plain_name, variables(formula)):
        raise DataError(
            "Under strategies everyone counts twice, so the formula must keep them apart. Add "
            "strategy to it."
        )
    return cloned(data)


def strata_of(data: CohortData, by: By, notes: Notes) -> list[Group]:
    names = by_columns(by)
    if data.strategies and STRATEGY not in map(plain_name, names):
        names.append(STRATEGY)
    groups = raw_groups(data, names)
    for group in groups:
        if not group.complete_cases:
            raise DataError(
                "There are too few complete subjects in {name}: none of {size:,}. Merge censoring "
                "strata, or shorten the horizon.",
                name=group.name,
                size=group.size,
            )
    return settle_tails(data, groups, notes)


def _has_one_cluster(data: CohortData, notes: Notes) -> bool:
    """Also judges the design, for the cohort as a whole."""
    if data.weighting is None:
        return False
    everyone = Groups(data, [Group(None, np.arange(data.size), data.follow_up)], [], notes)
    judge_design(data.weighting, everyone.members, notes)
    return bool(everyone.lone())


def judge_terms(
    source: CohortData,
    data: CohortData,
    setting: Setting,
    matrix: Matrix,
    recipe: Recipe,
    informative: Flags,
    notes: Notes,
) -> set[int]:
    """Warns of what can mislead. Returns the columns that rest on one subject or cluster."""
    if not source.reweighted:
        checks.check_terms(setting, matrix, recipe, notes)
    lone = checks.check_levels(matrix, recipe, informative, notes)
    complete = setting.complete_for(setting.design.ends.size - 1)
    checks.check_tails(matrix, recipe, data.follow_up.time, complete, notes)
    if _has_one_cluster(source, notes):
        return set(range(len(matrix.names)))
    if source.weighting and source.weighting.clusters:
        assert data.weighting and data.weighting.clusters
        lone |= checks.check_clusters(matrix, recipe, data.weighting.clusters.codes, notes)
    return lone


def weights_in_words(setting: Setting, data: CohortData, strata: By) -> str:
    if not data.settings.timed:
        return "no censoring"
    model = "modelled" if data.reweighted else "Cox" if setting.censoring.names else "Kaplan–Meier"
    names = " and ".join(map(label, by_columns(strata)))
    return f"{model} weights" + f" within each level of {names}" * bool(names)
