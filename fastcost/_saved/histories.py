"""Histories as the file has them: for each subject, a list of time, level and whether it ramps."""

from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .._data.data import CohortData
from .._data.histories import with_times
from .._data.settings import Settings
from .._intake.columns import MOST_CATEGORIES
from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.history import Histories, signed_times
from ..kernels.jit import each
from .container import Container, Entry, Fields, Form, demand, free_name

#: Whole days take two bytes, which leaves 10 of a knot's 16 to be read and checked.
_WHOLE_TIME, _ANY_TIME = np.dtype(np.uint16), np.dtype(np.float64)
#: The least that a knot takes in a file.
_KNOT_BYTES = _WHOLE_TIME.itemsize + _ANY_TIME.itemsize
#: A batch has about this many knots and subjects together: some 5 MB, which stays in cache from its
#: checksum to its copy, and is worth the millisecond that Python spends on it.
BATCH_ITEMS = 1 << 19


def _list_type(time: np.dtype) -> pa.DataType:
    fields = {"time": pa.from_numpy_dtype(time), "level": pa.float64(), "ramp": pa.bool_()}
    return pa.list_(pa.struct(fields))


def _type_in_file(histories: Histories, blocks: list[slice]) -> np.dtype:
    if histories.day.size:
        return _WHOLE_TIME
    for block in blocks:
        low, high = histories.offsets[[block.start, block.stop]]
        time = np.abs(histories.time[low:high])
        if time.max(initial=0) > np.iinfo(_WHOLE_TIME).max or (time != np.rint(time)).any():
            return _ANY_TIME
    return _WHOLE_TIME


class _Knots(NamedTuple):
    """Those of a run of subjects."""

    offsets: Ints  # from 0
    time: NDArray[np.uint16] | Floats
    level: Floats
    ramp: Flags

    @classmethod
    def of(cls, histories: Histories, block: slice, time: np.dtype) -> "_Knots":
        offsets = histories.offsets[block.start : block.stop + 1]
        own = slice(offsets[0], offsets[-1])
        signed = signed_times(histories)[own]
        times = np.abs(signed).astype(time, copy=False)
        return cls(offsets - offsets[0], times, histories.level[own], signed < 0)

    def to_arrow(self) -> pa.Array:
        kind = _list_type(self.time.dtype)
        knots = pa.StructArray.from_arrays(self[1:], fields=list(kind.value_type))
        return pa.ListArray.from_arrays(pa.array(self.offsets, pa.int32()), knots, kind)

    @classmethod
    def from_arrow(cls, lists: pa.Array) -> "_Knots":
        """Of an array that Arrow has validated."""
        knots = lists.values
        time, level, ramp = map(knots.field, range(3))
        arrays = (lists, knots, time, level, ramp)
        demand(not any(array.null_count for array in arrays), "a history has missing values")
        offsets = lists.offsets.to_numpy().astype(np.int64)
        demand(offsets[0] == 0 and offsets[-1] == len(knots), "some knots belong to no subject")
        bits = np.frombuffer(ramp.buffers()[1] or b"", np.uint8)
        # Ten times as quick as Arrow's own conversion.
        flags = np.unpackbits(bits, count=len(knots), bitorder="little").view(bool)
        return cls(offsets, time.to_numpy(), level.to_numpy(), flags)

    def check(self, followup: Floats, ramps: bool) -> None:
        """All that the kernels rely on. Each comparison fails for NaN."""
        offsets, time, level, ramp = self
        filled = offsets[1:] > offsets[:-1]
        first, last = offsets[:-1][filled], offsets[1:][filled] - 1
        in_order = np.ones(time.size, bool)
        in_order[1:] = (time[1:] > time[:-1]) | ((time[1:] == time[:-1]) & ~ramp[1:])
        in_order[first] = ~ramp[first]
        demand(in_order.all(), "a history runs backwards, or ramps from nowhere")
        within = (time[first] >= 0).all() and (time[last] <= followup[filled]).all()
        demand(within, "a history lies outside its subject's follow-up")
        demand(np.isfinite(level).all(), "a history has a level that is not finite")
        demand(ramps or not ramp.any(), "a history of jumps has a ramp")

    def check_ends(self, total: Floats) -> None:
        filled = self.offsets[1:] > self.offsets[:-1]
        ends = np.zeros(filled.size)
        ends[filled] = self.level[self.offsets[1:][filled] - 1]
        demand(np.array_equal(ends, total), "a total is not where its history ends")

    def put(self, histories: Histories, subject: int, knot: int) -> None:
        """Into their place, which starts at this subject and this knot."""
        own = slice(knot, knot + self.time.size)
        histories.offsets[subject + 1 : subject + self.offsets.size] = self.offsets[1:] + knot
        histories.level[own] = self.level
        times = signed_times(histories)[own]
        times[:] = self.time
        if histories.ramps:
            times *= 1 - 2 * self.ramp.view(np.int8)


class Cutter:
    """Names a Cohort's histories, and cuts them into the blocks of subjects that make batches."""

    def __init__(self, data: CohortData) -> None:
        self._followup = data.follow_up.time
        self._histories: dict[str, Histories] = {}
        self.categories: list[Form] = []
        if data.costs.histories is not None:
            self._histories["history"] = data.costs.histories
            for name in data.categories:
                field = "history"  # A lone category has the field of the whole.
                if len(data.categories) > 1:
                    field = free_name(f"category:{name}", self._histories)
                    self._histories[field] = data.categories[name]
                self.categories.append({"name": name, "field": field})
        items = sum((own.offsets for own in self._histories.values()), np.arange(data.size + 1))
        cuts = np.searchsorted(items, np.arange(BATCH_ITEMS, items[-1], BATCH_ITEMS))
        self.edges: list[int] = np.unique([0, *cuts, data.size]).tolist()
        self.blocks = list(starmap(slice, pairwise(self.edges)))
        self._times = {key: _type_in_file(own, self.blocks) for key, own in self._histories.items()}
        self.forms: list[Form] = []
        for field, own in self._histories.items():
            knots = np.diff(own.offsets[self.edges]).tolist()
            shape = {"ramps": bool(own.ramps), "discounted": bool(own.rate)}
            self.forms.append({"field": field, **shape, "knots": knots})

    def batch(self, fields: Fields, block: slice) -> pa.RecordBatch:
        arrays = {name: array[block] for name, array in fields.arrays.items()}
        for field, own in self._histories.items():
            knots = _Knots.of(own, block, self._times[field])
            knots.check(self._followup[block], own.ramps)  # Rather now than when it is loaded.
            arrays[field] = knots.to_arrow()
        return pa.record_batch(arrays)


def _starts(counts: Entry, sizes: list[int], bytes_each: int) -> list[int]:
    """Where each batch's share begins. Memory is set aside only for what the file has room for."""
    own = [count.tally() for count in counts.items()]
    demand(len(own) == len(sizes), "its batches are miscounted")
    fit = all(count * bytes_each <= size for count, size in zip(own, sizes, strict=True))
    demand(fit, "it counts more than it holds")
    return [0, *np.cumsum(own).tolist()]


class Gatherer:
    """Puts each batch's knots into their place, and keeps copies of its other columns."""

    def __init__(self, container: Container, settings: Settings) -> None:
        schema, sizes = container.schema, container.sizes
        demand(len(set(schema.names)) == len(schema.names), "two of its columns have one name")
        self._subjects = _starts(container.cohort.at("batches"), sizes, np.float64().itemsize)
        self.histories: dict[str, Histories] = {}
        self._knots: dict[str, list[int]] = {}
        for entry in container.cohort.at("histories").items():
            field = entry.at("field").choice(schema.names)
            stored = schema.field(field).type
            whole = stored == _list_type(_WHOLE_TIME)
            demand(whole or stored == _list_type(_ANY_TIME), "a history has another type")
            kind = np.int16 if whole and settings.horizon <= np.iinfo(np.int16).max else np.float64
            self._knots[field] = _starts(entry.at("knots"), sizes, _KNOT_BYTES)
            knots, offsets = self._knots[field][-1], np.zeros(self._subjects[-1] + 1, np.int64)
            times: np.ndarray = np.empty(knots, kind)
            ramps, discounted = entry.at("ramps").flag(), entry.added("discounted")
            rate = settings.rate if discounted and discounted.flag() else 0.0
            self.histories[field] = with_times(offsets, times, np.empty(knots), ramps, rate)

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
            knots = _Knots.from_arrow(arrays.pop(field))
            low, high = self._knots[field][number : number + 2]
            demand(knots.time.size == high - low, "its knots are miscounted")
            knots.check(followup, histories.ramps)
            if field == "history":
                knots.check_ends(Fields(arrays).finite("total_cost", "the totals"))
            knots.put(histories, first, low)
        return {name: pa.concat_arrays([array]) for name, array in arrays.items()}

    def categories(self, entry: Entry) -> dict[str, Histories]:
        named, histories = entry.by_name(), self.histories
        demand(len(named) <= MOST_CATEGORIES, "it has too many categories")
        return {name: histories[one.at("field").choice(histories)] for name, one in named.items()}


def whole_columns(head: pa.RecordBatch, parts: list[dict[str, pa.Array]]) -> Fields:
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
