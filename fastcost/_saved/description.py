"""Weights, clusters and the propensity model's inputs in the file. The fit itself is not kept."""

import numpy as np
import pandas as pd
import pyarrow as pa

from .._choices import TARGETS
from .._data.partition import MAX_GROUPS
from .._design.propensity import Balancing
from .._design.weighting import Clusters, Sampling, Weighting
from .._formulas.matrix import Matrix
from .columns import Form
from .entries import Entry, demand
from .fields import Fields
from .values import decoded, encoded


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


def of_weighting(weighting: Weighting, fields: Fields) -> Form:
    form: Form = {"weights": None, "clusters": None, "balance": None}
    if sampling := weighting.sampling:
        form["weights"] = {"name": sampling.name, "field": fields.add("weight", sampling.weights)}
    if clusters := weighting.clusters:
        form["clusters"] = {"name": clusters.name, "field": fields.add("cluster", clusters.codes)}
    if weighting.balancing:
        form["balance"] = _of_balancing(weighting.balancing, fields)
    return form


def _sampling_in(entry: Entry, fields: Fields) -> Sampling:
    weights = fields.finite(entry.at("field"), "the weights")
    demand(weights.min() >= 0 and weights.any(), "a weight is negative, or all are 0")
    return Sampling(entry.at("name").text(), weights)


def _clusters_in(entry: Entry, fields: Fields) -> Clusters:
    codes = fields.filled(entry.at("field"), pa.int32(), "the clusters")
    return Clusters(entry.at("name").text(), pd.factorize(codes)[0].astype(np.int32))


def _groups_in(entry: Entry, fields: Fields, groups: int, sampling: Sampling | None) -> np.ndarray:
    array = fields.array(entry)
    demand(array.type == pa.int32(), "the groups have another type")
    group = np.array(array.fill_null(-1).to_numpy())
    present = np.unique(array.drop_null().to_numpy())
    demand(np.array_equal(present, np.arange(groups)), "the groups do not match their labels")
    weightless = sampling.weights == 0 if sampling else False
    demand(((group >= 0) | weightless).all(), "a subject with weight is in no group")
    return group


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


def weighting_in(entry: Entry, fields: Fields, size: int) -> Weighting:
    weights, clusters, balance = map(entry.optional, ("weights", "clusters", "balance"))
    sampling = _sampling_in(weights, fields) if weights else None
    return Weighting(
        size,
        sampling,
        _clusters_in(clusters, fields) if clusters else None,
        _balancing_in(balance, fields, sampling) if balance else None,
    )
