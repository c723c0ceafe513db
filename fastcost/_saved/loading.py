"""From a file to a Cohort. Nothing is evaluated, and all is checked before a kernel sees it."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._data.data import Amounts, CohortData, Origin, Subjects
from .._data.follow_up import FollowUp
from .._data.histories import with_times
from .._errors import MISSING_MARKS, DataError
from .._intake.categories import MOST_CATEGORIES
from .._reading.ids import SubjectIds
from ..kernels.history import Histories
from ..kernels.jit import each
from . import accounts
from .columns import restored
from .container import Container, Refused
from .design import weighting_in
from .entries import Entry, Impossible, demand
from .fields import Fields
from .knots import KNOT_BYTES, LIST_TYPES, Knots, type_in_memory

#: How Arrow, pandas and Python refuse values that are not what their types say.
_MALFORMED = (
    pa.ArrowException,
    ValueError,
    TypeError,
    LookupError,
    ArithmeticError,
    RecursionError,
)


@contextlib.contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[Container]:
    given = Path(path).expanduser()
    try:
        if given.exists() and not given.is_file():
            raise Refused(f"{given} is a folder, a device or a pipe. Name a saved Cohort's file.")
        with given.open("rb") as file:
            yield Container(file, str(given))
    except Refused as refusal:
        raise DataError(str(refusal)) from None
    except MemoryError:  # Arrow's is among its other errors too.
        raise
    except (Impossible, OSError, StopIteration, *_MALFORMED) as error:
        if isinstance(error, OSError) and error.strerror:  # Arrow's own have none.
            raise DataError(f"{given} cannot be read: {error.strerror}. Check its name.") from error
        cause = error if isinstance(error, Impossible) else f"a value is malformed ({error})"
        raise DataError(
            f"{given} matches its checksums, but no Cohort could have been saved so: {cause}. "
            "Build it again from the data."
        ) from error


def _starts(counts: Entry, sizes: list[int], bytes_each: int) -> list[int]:
    """Where each batch's share begins. Memory is set aside only for what the file has room for."""
    own = [count.tally() for count in counts.items()]
    demand(len(own) == len(sizes), "its batches are miscounted")
    fit = all(count * bytes_each <= size for count, size in zip(own, sizes, strict=True))
    demand(fit, "it counts more than it holds")
    return [0, *np.cumsum(own).tolist()]


class _Gatherer:
    """Puts each batch's knots into their place, and keeps copies of its other columns."""

    def __init__(self, container: Container, horizon: float) -> None:
        schema, sizes = container.schema, container.sizes
        demand(len(set(schema.names)) == len(schema.names), "two of its columns have one name")
        self._subjects = _starts(container.cohort.at("batches"), sizes, np.float64().itemsize)
        self.histories: dict[str, Histories] = {}
        self._knots: dict[str, list[int]] = {}
        for entry in container.cohort.at("histories").items():
            field = entry.at("field").choice(schema.names)
            demand(schema.field(field).type in LIST_TYPES, "a history has another type")
            self._knots[field] = _starts(entry.at("knots"), sizes, KNOT_BYTES)
            knots, offsets = self._knots[field][-1], np.zeros(self._subjects[-1] + 1, np.int64)
            times: np.ndarray = np.empty(knots, type_in_memory(schema.field(field).type, horizon))
            ramps = entry.at("ramps").flag()
            self.histories[field] = with_times(offsets, times, np.empty(knots), ramps)

    def take(self, number: int, batch: pa.RecordBatch) -> dict[str, pa.Array]:
        first, end = self._subjects[number : number + 2]
        demand(batch.num_rows == end - first, "its subjects are miscounted")
        batch.validate()
        arrays = {}
        for name, array in zip(batch.schema.names, batch.columns, strict=True):
            if pa.types.is_dictionary(array.type):  # The head has the levels, once for all.
                array = array.indices
            array.validate(full=True)
            arrays[name] = array
        followup = Fields(arrays).finite("followup", "the times of follow-up")
        for field, histories in self.histories.items():
            knots, (low, high) = (
                Knots.from_arrow(arrays.pop(field)),
                self._knots[field][number : number + 2],
            )
            demand(knots.time.size == high - low, "its knots are miscounted")
            knots.check(followup, histories.ramps)
            if field == "history":
                knots.check_ends(Fields(arrays).finite("total_cost", "the totals"))
            knots.put(histories, first, low)
        return {name: pa.concat_arrays([array]) for name, array in arrays.items()}


def _joined(head: pa.RecordBatch, parts: list[dict[str, pa.Array]]) -> Fields:
    def column(name: str) -> pa.Array:
        array, empty = pa.concat_arrays([part.pop(name) for part in parts]), head.column(name)
        if pa.types.is_dictionary(empty.type):
            empty.validate(full=True)
            levels = pa.concat_arrays([empty.dictionary])
            array = pa.DictionaryArray.from_arrays(array, levels, ordered=empty.type.ordered)
        return array

    names = list(parts[0])
    work = len(parts) * sum(array.nbytes for array in parts[0].values())
    return Fields(dict(zip(names, each(column, names, work), strict=True)))


def _by_name(entry: Entry) -> dict[str, Entry]:
    named = {one.at("name").text(): one for one in entry.items()}
    demand(len(named) == len(entry.items()), f"{entry.place} has a name twice")
    return named


def _column_in(entry: Entry, fields: Fields) -> pd.Series:
    column = restored(fields.array(entry.at("field")), entry.at("form"))
    if marks := [mark.text() for mark in entry.at("missing_marks").items()]:
        column.attrs[MISSING_MARKS] = marks
    return column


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


def _subjects_in(cohort: Entry, fields: Fields, horizon: float) -> Subjects:
    time = fields.finite("followup", "the times of follow-up")
    demand(not np.signbit(time).any() and time.max() <= horizon, "follow-up is outside the horizon")
    ids, rows = cohort.optional("ids"), cohort.optional("rows")
    return Subjects(
        FollowUp.within(time, fields.filled("died", pa.bool_(), "the deaths"), horizon),
        {name: _column_in(one, fields) for name, one in _by_name(cohort.at("columns")).items()},
        _ids_in(ids, fields) if ids else None,
        ids.at("name").text() if ids else None,
        {name: one.at("error").text() for name, one in _by_name(cohort.at("unusable")).items()},
        _origin_in(rows, fields) if rows else None,
    )


def _costs_in(cohort: Entry, fields: Fields, histories: dict[str, Histories]) -> Amounts:
    total, cells = fields.finite("total_cost", "the totals"), cohort.optional("cells")
    whole = histories.get("history")
    if whole is None:
        demand(not histories and not cells, "it has categories or intervals, but no histories")
    return Amounts(total, whole, accounts.cells_in(cells) if cells else None)


def _categories_in(entry: Entry, histories: dict[str, Histories]) -> dict[str, Histories]:
    named = _by_name(entry)
    demand(len(named) <= MOST_CATEGORIES, "it has too many categories")
    return {name: histories[one.at("field").choice(histories)] for name, one in named.items()}


def load(path: str | os.PathLike[str]) -> CohortData:
    with _opened(path) as container:
        cohort = container.cohort
        settings, design = accounts.settings_in(cohort.at("settings")), cohort.optional("design")
        demand(not design or settings.ties != "hcost", "it has both weights and hcost's ties")
        gatherer = _Gatherer(container, settings.horizon)
        fields = _joined(*container.read(gatherer.take))
        subjects = _subjects_in(cohort, fields, settings.horizon)
        return CohortData(
            settings,
            subjects,
            _costs_in(cohort, fields, gatherer.histories),
            *accounts.audit_in(cohort.at("audit")),
            weighting=weighting_in(design, fields, subjects.size) if design else None,
            categories=_categories_in(cohort.at("categories"), gatherer.histories),
            steps=tuple(map(accounts.step_in, cohort.at("steps").items())),
        )


def column_names(path: str | os.PathLike[str]) -> list[str]:
    """Of the subjects' own columns, from the footer alone."""
    with _opened(path) as container:
        cohort = container.cohort
        ids = cohort.optional("ids")
        names = [*_by_name(cohort.at("columns")), *_by_name(cohort.at("unusable"))]
        return [ids.at("name").text(), *names] if ids else names
