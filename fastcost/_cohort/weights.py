"""The views `weighted` and `balanced`: from the columns that they name to a `Weighting`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._censoring import dependence
from .._choices import TARGETS
from .._data.data import CohortData, with_weight
from .._data.partition import By, by_columns, group_codes, reference_index
from .._data.trail import Step
from .._design.propensity import Balancing
from .._design.weighting import Clusters, Sampling, Weighting
from .._errors import (
    DataError,
    about_marks,
    check_unrounded,
    choose,
    plain_name,
    warn,
    warn_discreetly,
)
from .._formulas.matrix import Matrix, model_matrix
from .._formulas.parsing import formula_text, variables
from .._messages import own
from .._results.about import Note


def column_name(option: str, name: Any) -> str:
    if isinstance(name, list | tuple) and all(isinstance(part, str) for part in name[:2]):
        raise DataError(
            "{option}= takes one column's name. Join several into one with assign.",
            option=own(option),
        )
    if not isinstance(name, str):
        raise DataError(
            "{option}= takes the name of a subject column, not its values: subjects are sorted by "
            "id, so another order would go unnoticed. Add the values to the cohort as a column.",
            option=own(option),
        )
    return name


def _sampling(data: CohortData, name: str) -> Sampling:
    batch = data.batch(name)
    first = str(data.column(name).iloc[0]).strip().lower()  # A file's True and False stay text.
    weights = np.array(
        batch.events(name, None) if first in ("true", "false") else batch.numbers(name), np.float64
    )
    advice = own("A weight of 0 leaves a subject out")
    batch.refuse(
        np.isnan(weights), name, "is a missing weight. Fill it in. {advice}", advice=advice
    )
    batch.refuse(weights < 0, name, "is a negative weight. Correct it. {advice}", advice=advice)
    batch.refuse(np.isinf(weights), name, "is an infinite weight. Correct it, or cap the weights")
    return Sampling(name, weights)


def _clusters(data: CohortData, name: str) -> Clusters:
    """Those who lack one share a code, and are refused if they have weight."""
    column = data.column(name)
    check_unrounded(name, column)
    return Clusters(name, pd.factorize(column, use_na_sentinel=False)[0].astype(np.int32))


def _refuse_missing_clusters(data: CohortData, weighting: Weighting) -> None:
    """Matching leaves the unmatched with a weight of 0 and no set, which is no fault."""
    if weighting.clusters is None:
        return
    column = data.column(weighting.clusters.name)
    missing = column.isna().to_numpy()
    if missing.any() and weighting.sampling is not None:
        missing = missing & (weighting.sampling.weights > 0)
    if missing.any():
        raise DataError(
            "The cluster {name!r} is missing for {whom}. {marks}Fill it in, give each of them a "
            "cluster of its own, or leave them out with a weight of 0.",
            name=weighting.clusters.name,
            whom=data.subjects.name(missing),
            marks=about_marks(column),
        )


def _weighting_of(data: CohortData) -> Weighting:
    if data.settings.ties == "hcost":
        raise DataError(
            "ties='hcost' has no weighted form: it exists to match old results. Make the Cohort "
            "with the default, ties='events-first'."
        )
    return data.weighting or Weighting(data.size)


def settled(data: CohortData) -> CohortData:
    """After a change of subjects or weights: fits the model now, and tells of what is wrong."""
    if data.weighting is not None:
        for note in data.weighting.positive.notes:
            warn(note.text, discreet=note.discreet)
    return data


def noting(data: CohortData, remarks: Sequence[str]) -> CohortData:
    """With some warnings on a formula, which tell of no patient. Every result repeats them."""
    for text in remarks:
        warn_discreetly(text)
    return replace(data, notes=(*data.notes, *(Note(text, text) for text in remarks)))


def doubting(data: CohortData, doubts: Iterable[Note]) -> CohortData:
    """Warns that dropout is not random, and has results repeat that until it is modelled."""
    new = [note for note in doubts if note not in data.doubts]
    for note in new:
        warn(note.text, discreet=note.discreet)
    return replace(data, doubts=(*data.doubts, *new))


def _weighted_step(weighting: Weighting) -> Step:
    sampling, clusters = weighting.sampling, weighting.clusters
    parts = [f"by {sampling.name}" if sampling else "equally"]
    if clusters:
        parts.append(f"in clusters of {clusters.name}")
    weightless = int(np.count_nonzero(sampling.weights == 0)) if sampling else 0
    return Step("weighted", ", ".join(parts), weightless)


def weighted(data: CohortData, weights: Any, cluster: Any) -> CohortData:
    weighting = _weighting_of(data)
    if weights is not None:
        weighting = replace(weighting, sampling=_sampling(data, column_name("weights", weights)))
    if cluster is not None:
        weighting = replace(weighting, clusters=_clusters(data, column_name("cluster", cluster)))
    _refuse_missing_clusters(data, weighting)
    return settled(replace(data, weighting=weighting).after(_weighted_step(weighting)))


def _refuse_groups_as_terms(by: list[str], formula: str) -> None:
    used = {plain_name(name) for name in variables(formula)}
    if shared := [name for name in by if plain_name(name) in used]:
        raise DataError(
            "The formula has {name!r}, which makes the groups. Give only the confounders, as in "
            "'age + C(stage)'.",
            name=shared[0],
        )


def _with_intercept(matrix: Matrix) -> Matrix:
    values, names = matrix.values, matrix.names
    if names[0] != "Intercept":
        values, names = np.column_stack([np.ones(len(values)), values]), ["Intercept", *names]
    return replace(matrix, values=np.asfortranarray(values), names=names)


def balanced(data: CohortData, by: By, formula: Any, target: str, treated: Any) -> CohortData:
    """Its model is not yet fitted."""
    weighting, names = _weighting_of(data), by_columns(by)
    choose("target", target, TARGETS)
    if not names:
        raise DataError("by= must name the subject column whose groups are to be balanced.")
    if treated is not None and target not in ("att", "atc"):
        raise DataError("treated= goes with target='att' or 'atc'. Give one, or leave it out.")
    formula = formula_text(formula)
    _refuse_groups_as_terms(names, formula)

    used = with_weight(data)
    labels, codes = group_codes(used, names)
    matrix, recipe = model_matrix(
        formula, used.column, used.size, used.subjects.name, by_column=True
    )
    matrix = _with_intercept(matrix)
    group = codes.astype(np.int32)
    if data.dropout is None:
        data = doubting(data, dependence.on_terms(used, matrix.values, matrix.names, group))
    if weighting.kept is not None:
        group = np.full(data.size, -1, np.int32)
        values = np.zeros((data.size, len(matrix.names)), order="F")
        group[weighting.kept], values[weighting.kept] = codes, matrix.values
        matrix = replace(matrix, values=values)
    place = None if treated is None else reference_index(labels, treated, "treated")
    balancing = Balancing(
        names, formula, target, labels, group, matrix, place, data.follow_up.from_the_start
    )
    data = noting(data, recipe.remarks)
    step = Step("balanced", f"{' and '.join(names)} on {formula} ({target.upper()})")
    return replace(data, weighting=replace(weighting, balancing=balancing)).after(step)
