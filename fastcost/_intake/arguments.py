"""Arrays that a caller passes one by one, matched by position, as a table of subjects."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .._errors import DataError
from .._messages import listing
from .._reading.arrays import to_arrow
from .._reading.batch import Batch
from .._reading.events import warn_if_censoring_flag
from .._reading.series import tidied
from .._reading.source import open_table
from .wide import SubjectRows

#: A message gives the lengths of time, event and two columns of costs, which may be thousands.
_LENGTHS_SHOWN = 4


def _vector(name: str, values: Any) -> Any:
    if hasattr(values, "__arrow_c_stream__") and not isinstance(values, pd.Series):
        return to_arrow(pa.chunked_array(values))
    if not isinstance(values, list | tuple) and np.ndim(values) != 1:
        raise DataError(f"{name} must be a vector with one value per subject.")
    if isinstance(values, np.ma.MaskedArray | list | tuple):
        values = pd.Series(values)
    if isinstance(values, pd.Series) and not isinstance(values.dtype, np.dtype):
        return values
    return np.asarray(values)


def _as_batch(vectors: Mapping[str, Any]) -> Batch:
    columns = {name: _vector(name, values) for name, values in vectors.items()}
    sizes = {len(values) for values in columns.values()}
    if len(sizes) > 1 or sizes == {0}:
        first = islice(columns.items(), _LENGTHS_SHOWN)
        lengths = ", ".join(f"{name} has {len(values):,}" for name, values in first)
        raise DataError(f"Give one value per subject, for at least one subject: {lengths}.")
    return Batch("the arguments", columns, range(sizes.pop()))


def matrix_columns(costs: Any) -> dict[str, Any]:
    if hasattr(costs, "columns"):
        names = getattr(costs, "column_names", costs.columns)
        if len(set(names)) < len(names):
            raise DataError(
                "The columns of costs need distinct names. Rename them, or give a matrix."
            )
        return {f"costs[{k}] ({name})": costs[name] for k, name in enumerate(names)}
    try:
        matrix = np.asarray(costs)
    except ValueError:
        matrix = np.zeros(0)
    if matrix.ndim != 2:
        raise DataError(
            "costs must be a matrix, with a row per subject and a column per interval. For one "
            "total per subject, use from_totals."
        )
    return {f"costs[{k}]": column for k, column in enumerate(matrix.T)}


def _covariate_columns(covariates: Any, size: int) -> dict[str, pd.Series]:
    if covariates is None:
        return {}
    if isinstance(covariates, dict):
        if short := [name for name, values in covariates.items() if np.shape(values) != (size,)]:
            raise DataError(
                f"The covariates {listing(short)} need one value for each of the {size:,} subjects."
            )
        covariates = pd.DataFrame({name: pd.Series(v).array for name, v in covariates.items()})
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame()
    if isinstance(covariates, pd.DataFrame):
        frame = covariates.reset_index(drop=True).copy()
    else:
        table = open_table(covariates, (), "covariates")
        batch = table.whole(table.named_columns())
        frame = pd.DataFrame({name: batch.series(name) for name in batch.columns})
    if len(frame) != size or frame.columns.has_duplicates:
        raise DataError(
            f"covariates needs distinct column names and a row for each of the {size:,} subjects; "
            f"it has {len(frame):,} rows."
        )
    return {str(name): tidied(column) for name, column in frame.items()}


def subject_rows(
    time: Any, event: Any, amounts: Mapping[str, Any], covariates: Any, event_value: Any
) -> SubjectRows:
    if event_value is None:
        warn_if_censoring_flag(str(getattr(event, "name", "")))
    batch = _as_batch({"time": time, "event": event, **amounts})
    return SubjectRows(
        batch,
        time="time",
        event="event",
        event_value=event_value,
        amounts=list(amounts),
        covariates=_covariate_columns(covariates, len(batch)),
    )
