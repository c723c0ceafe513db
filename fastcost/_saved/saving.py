"""From a Cohort to its file."""

import itertools
import json
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from .._data.data import CohortData, Subjects
from .._errors import MISSING_MARKS, DataError
from .._messages import shown
from ..kernels.history import Histories
from ..kernels.jit import thread_map
from . import accounts, container
from .columns import Form, stored
from .design import of_weighting
from .drafts import replacing
from .fields import Fields, free_name
from .knots import Knots, time_type

#: A batch has about this many knots and subjects together: some 5 MB, which stays in cache from its
#: checksum to its copy, and is worth the millisecond that Python spends on it.
BATCH_ITEMS = 1 << 19


def _of_column(name: str, values: object, fields: Fields) -> Form:
    try:
        array, form = stored(pd.Series(values, dtype=getattr(values, "dtype", None), copy=False))
    except TypeError as kind:
        raise DataError(
            f"Column {shown(name)} holds objects of the type {kind}, which cannot be saved. "
            "Replace them with text or numbers by assign, or leave it out with covariates=."
        ) from None
    marks = getattr(values, "attrs", {}).get(MISSING_MARKS, [])
    field = fields.add(f"subject:{name}", array)
    return {"name": name, "field": field, "form": form, "missing_marks": marks}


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


def _histories_of(data: CohortData) -> tuple[dict[str, Histories], list[Form]]:
    """By their fields, and the categories. A lone category has the field of the whole."""
    if data.costs.histories is None:
        return {}, []
    histories, categories = {"history": data.costs.histories}, list[Form]()
    for name in data.categories:
        field = "history"
        if len(data.categories) > 1:
            field = free_name(f"category:{name}", histories)
            histories[field] = data.categories[name]
        categories.append({"name": name, "field": field})
    return histories, categories


def _blocks(size: int, histories: Mapping[str, Histories]) -> list[slice]:
    items = sum((own.offsets for own in histories.values()), np.arange(size + 1))
    cuts = np.searchsorted(items, np.arange(BATCH_ITEMS, items[-1], BATCH_ITEMS))
    return list(itertools.starmap(slice, itertools.pairwise(np.unique([0, *cuts, size]).tolist())))


def _description(
    data: CohortData, fields: Fields, histories: Mapping[str, Histories], blocks: list[slice]
) -> Form:
    """Adds the fields that it names."""
    edges = [0, *(block.stop for block in blocks)]
    subjects = _of_subjects(data.subjects, fields)
    fields.add("total_cost", data.costs.total)
    return {
        "settings": accounts.of_settings(data.settings),
        "batches": np.diff(edges).tolist(),
        **subjects,
        "histories": [
            {
                "field": field,
                "ramps": bool(own.ramps),
                "knots": np.diff(own.offsets[edges]).tolist(),
            }
            for field, own in histories.items()
        ],
        "cells": data.costs.cells and accounts.of_cells(data.costs.cells),
        "audit": accounts.of_audit(data.tally, data.remarks),
        "steps": list(map(accounts.of_step, data.steps)),
        "design": data.weighting and of_weighting(data.weighting, fields),
    }


def _write(data: CohortData, target: Path) -> None:
    fields = Fields()
    histories, categories = _histories_of(data)
    blocks = _blocks(data.size, histories)
    description = _description(data, fields, histories, blocks) | {"categories": categories}
    times = {field: time_type(own, blocks) for field, own in histories.items()}

    def batch(block: slice) -> pa.RecordBatch:
        arrays = {name: array[block] for name, array in fields.arrays.items()}
        for field, own in histories.items():
            knots = Knots.of(own, block, times[field])
            knots.check(data.follow_up.time[block], own.ramps)  # Rather now than when it is loaded.
            arrays[field] = knots.to_arrow()
        return pa.record_batch(arrays)

    text = json.dumps(description, allow_nan=False)
    with replacing(target) as file:
        container.write(file, batch(slice(0, 0)), text, thread_map(batch, blocks), len(blocks))


def save(data: CohortData, path: str | os.PathLike[str]) -> None:
    given = Path(path).expanduser()
    try:
        if given.exists() and not given.is_file():
            raise DataError(f"{given} is a folder, a device or a pipe. Name a regular file.")
        _write(data, Path(os.path.realpath(given)))
    except OSError as error:
        raise DataError(
            f"{given} cannot be written: {error.strerror or error}. Any earlier file there is as "
            "it was. Choose another place."
        ) from error
