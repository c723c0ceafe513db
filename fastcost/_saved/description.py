"""A Cohort as the file's description and columns. Each part's writer stands above its reader.

Nothing that is read is evaluated, and all is checked before a kernel sees it. Of a propensity model
the inputs are kept, and not the fit.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._choices import TARGETS
from .._data.data import Amounts, CohortData, Origin, Subjects
from .._data.follow_up import FollowUp
from .._data.partition import MAX_GROUPS
from .._design.propensity import Balancing
from .._design.weighting import Clusters, Sampling, Weighting
from .._errors import MISSING_MARKS, DataError
from .._formulas.matrix import Matrix
from .._reading.ids import SubjectIds
from . import accounts
from .columns import decoded, encoded, restored, stored
from .container import Container
from .entries import Entry, Fields, Form, demand
from .histories import Cutter, Gatherer, whole_columns


def of_cohort(data: CohortData, fields: Fields, histories: Cutter) -> Form:
    """Adds the fields that it names."""
    subjects = _of_subjects(data.subjects, fields)
    fields.add("total_cost", data.costs.total)
    return {
        "settings": accounts.of_settings(data.settings),
        "batches": np.diff(histories.edges).tolist(),
        **subjects,
        "histories": histories.forms(),
        "cells": data.costs.cells and accounts.of_cells(data.costs.cells),
        "audit": accounts.of_audit(data.tally, data.remarks),
        "steps": list(map(accounts.of_step, data.steps)),
        "design": data.weighting and _of_weighting(data.weighting, fields),
        "categories": histories.categories,
    }


def cohort_in(container: Container) -> CohortData:
    cohort = container.cohort
    settings, design = accounts.settings_in(cohort.at("settings")), cohort.optional("design")
    demand(not design or settings.ties != "hcost", "it has both weights and hcost's ties")
    gatherer = Gatherer(container, settings.horizon)
    fields = whole_columns(*container.read(gatherer.take))
    subjects = _subjects_in(cohort, fields, settings.horizon)
    total, cells = fields.finite("total_cost", "the totals"), cohort.optional("cells")
    whole = gatherer.histories.get("history")
    if whole is None:
        demand(
            not (gatherer.histories or cells), "it has categories or intervals, but no histories"
        )
    return CohortData(
        settings,
        subjects,
        Amounts(total, whole, accounts.cells_in(cells) if cells else None),
        *accounts.audit_in(cohort.at("audit")),
        weighting=_weighting_in(design, fields, subjects.size) if design else None,
        categories=gatherer.categories(cohort.at("categories")),
        steps=tuple(map(accounts.step_in, cohort.at("steps").items())),
    )


def _of_subjects(subjects: Subjects, fields: Fields) -> Form:
    ids = rows = None
    if subjects.ids is not None:
        ids = {"name": subjects.id_name, "field": fields.add("id", subjects.ids.values)}
    if origin := subjects.origin:
        rows = {"of": origin.size, "field": fields.add("row", origin.rows)}
    fields.add("followup", subjects.follow_up.time)
    fields.add("died", subjects.follow_up.died)
    return {
        "ids": ids,
        "rows": rows,
        "columns": [_of_column(name, values, fields) for name, values in subjects.columns.items()],
        "unusable": [{"name": name, "error": error} for name, error in subjects.unusable.items()],
    }


def _subjects_in(cohort: Entry, fields: Fields, horizon: float) -> Subjects:
    time = fields.finite("followup", "the times of follow-up")
    demand(not np.signbit(time).any() and time.max() <= horizon, "follow-up is outside the horizon")
    ids, rows = cohort.optional("ids"), cohort.optional("rows")
    return Subjects(
        FollowUp.within(time, fields.filled("died", pa.bool_(), "the deaths"), horizon),
        {name: _column_in(one, fields) for name, one in cohort.at("columns").by_name().items()},
        _ids_in(ids, fields) if ids else None,
        ids.at("name").text() if ids else None,
        {name: one.at("error").text() for name, one in cohort.at("unusable").by_name().items()},
        _origin_in(rows, fields) if rows else None,
    )


def column_names_in(cohort: Entry) -> list[str]:
    ids = cohort.optional("ids")
    names = [*cohort.at("columns").by_name(), *cohort.at("unusable").by_name()]
    return [ids.at("name").text(), *names] if ids else names


def _ids_in(entry: Entry, fields: Fields) -> SubjectIds:
    ids = fields.array(entry.at("field"))
    typed = ids.type in (pa.int64(), pa.large_string()) and not ids.null_count
    demand(typed, "the ids have gaps, or another type")
    demand(pc.all(pc.less(ids[:-1], ids[1:]), min_count=0).as_py(), "the ids do not rise")
    return SubjectIds(ids)


def _origin_in(entry: Entry, fields: Fields) -> Origin:
    rows, size = fields.filled(entry.at("field"), pa.int64(), "the rows"), entry.at("of").tally()
    within = rows.min() >= 0 and rows.max() < size
    demand(within and (np.diff(rows) > 0).all(), "the rows of a view are out of order or of range")
    return Origin(rows, size)


def _of_column(name: str, values: object, fields: Fields) -> Form:
    try:
        array, form = stored(pd.Series(values, dtype=getattr(values, "dtype", None), copy=False))
    except TypeError as kind:
        raise DataError(
            "Column {name!r} holds objects of the type {kind}, which cannot be saved. Replace them "
            "with text or numbers by assign, or leave it out with covariates=.",
            name=name,
            kind=kind,
        ) from None
    marks = getattr(values, "attrs", {}).get(MISSING_MARKS, [])
    field = fields.add(f"subject:{name}", array)
    return {"name": name, "field": field, "form": form, "missing_marks": marks}


def _column_in(entry: Entry, fields: Fields) -> pd.Series:
    column = restored(fields.array(entry.at("field")), entry.at("form"))
    if marks := [mark.text() for mark in entry.at("missing_marks").items()]:
        column.attrs[MISSING_MARKS] = marks
    return column


def _of_weighting(weighting: Weighting, fields: Fields) -> Form:
    form: Form = {"weights": None, "clusters": None, "balance": None}
    if sampling := weighting.sampling:
        form["weights"] = {"name": sampling.name, "field": fields.add("weight", sampling.weights)}
    if clusters := weighting.clusters:
        form["clusters"] = {"name": clusters.name, "field": fields.add("cluster", clusters.codes)}
    if weighting.balancing:
        form["balance"] = _of_balancing(weighting.balancing, fields)
    return form


def _weighting_in(entry: Entry, fields: Fields, size: int) -> Weighting:
    weights, clusters, balance = map(entry.optional, ("weights", "clusters", "balance"))
    sampling = _sampling_in(weights, fields) if weights else None
    return Weighting(
        size,
        sampling,
        _clusters_in(clusters, fields) if clusters else None,
        _balancing_in(balance, fields, sampling) if balance else None,
    )


def _sampling_in(entry: Entry, fields: Fields) -> Sampling:
    weights = fields.finite(entry.at("field"), "the weights")
    demand(weights.min() >= 0 and weights.any(), "a weight is negative, or all are 0")
    return Sampling(entry.at("name").text(), weights)


def _clusters_in(entry: Entry, fields: Fields) -> Clusters:
    codes = fields.filled(entry.at("field"), pa.int32(), "the clusters")
    return Clusters(entry.at("name").text(), pd.factorize(codes)[0].astype(np.int32))


def _of_balancing(balancing: Balancing, fields: Fields) -> Form:
    group = fields.add("group", pa.array(balancing.group, mask=balancing.group < 0))
    terms = [
        {"name": name, "field": fields.add(f"term:{name}", column)}
        for name, column in zip(balancing.matrix.names, balancing.matrix.values.T, strict=True)
    ]
    return {
        "by": balancing.by,
        "formula": balancing.formula,
        "target": balancing.target,
        "labels": list(map(encoded, balancing.labels)),
        "field": group,
        "terms": terms,
    }


def _balancing_in(entry: Entry, fields: Fields, sampling: Sampling | None) -> Balancing:
    by = [name.text() for name in entry.at("by").items()]
    labels = list(map(decoded, entry.at("labels").items()))
    demand(by and 2 <= len(labels) <= MAX_GROUPS, "it balances too few groups, or too many")
    group = _groups_in(entry.at("field"), fields, len(labels), sampling)
    terms = entry.at("terms").items()
    columns = [fields.finite(term.at("field"), "the terms") for term in terms]
    demand(columns and (columns[0][group >= 0] == 1).all(), "the first term is no intercept")
    matrix = Matrix(np.stack(columns).T, [term.at("name").text() for term in terms])
    formula, target = entry.at("formula").text(), entry.at("target").choice(TARGETS)
    return Balancing(by, formula, target, labels, group, matrix)


def _groups_in(entry: Entry, fields: Fields, groups: int, sampling: Sampling | None) -> np.ndarray:
    array = fields.array(entry)
    demand(array.type == pa.int32(), "the groups have another type")
    group = np.array(array.fill_null(-1).to_numpy())
    present = np.unique(array.drop_null().to_numpy())
    demand(np.array_equal(present, np.arange(groups)), "the groups do not match their labels")
    weightless = sampling.weights == 0 if sampling else False
    demand(((group >= 0) | weightless).all(), "a subject with weight is in no group")
    return group
