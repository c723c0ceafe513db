"""Histories as the file has them: for each subject, a list of time, level and whether it ramps."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.history import Histories, signed_times
from .entries import demand

#: Whole days take two bytes, which leaves 10 of a knot's 16 to be read and checked.
_WHOLE_TIME, _ANY_TIME = np.dtype(np.uint16), np.dtype(np.float64)


def list_type(time: np.dtype) -> pa.DataType:
    fields = {"time": pa.from_numpy_dtype(time), "level": pa.float64(), "ramp": pa.bool_()}
    return pa.list_(pa.struct(fields))


LIST_TYPES = (list_type(_WHOLE_TIME), list_type(_ANY_TIME))


def type_in_memory(stored: pa.DataType, horizon: float) -> type:
    fits = stored == list_type(_WHOLE_TIME) and horizon <= np.iinfo(np.int16).max
    return np.int16 if fits else np.float64


#: The least that a knot takes in a file.
KNOT_BYTES = _WHOLE_TIME.itemsize + _ANY_TIME.itemsize


def time_type(histories: Histories, blocks: list[slice]) -> np.dtype:
    if histories.day.size:
        return _WHOLE_TIME
    for block in blocks:
        time = np.abs(
            histories.time[histories.offsets[block.start] : histories.offsets[block.stop]]
        )
        if time.max(initial=0) > np.iinfo(_WHOLE_TIME).max or (time != np.rint(time)).any():
            return _ANY_TIME
    return _WHOLE_TIME


class Knots(NamedTuple):
    """Those of a run of subjects."""

    offsets: Ints  # from 0
    time: NDArray[np.uint16] | Floats
    level: Floats
    ramp: Flags

    @classmethod
    def of(cls, histories: Histories, block: slice, time: np.dtype) -> "Knots":
        offsets = histories.offsets[block.start : block.stop + 1]
        own = slice(offsets[0], offsets[-1])
        signed = signed_times(histories)[own]
        times = np.abs(signed).astype(time, copy=False)
        return cls(offsets - offsets[0], times, histories.level[own], signed < 0)

    def to_arrow(self) -> pa.Array:
        kind = list_type(self.time.dtype)
        knots = pa.StructArray.from_arrays(self[1:], fields=list(kind.value_type))
        return pa.ListArray.from_arrays(pa.array(self.offsets, pa.int32()), knots, kind)

    @classmethod
    def from_arrow(cls, lists: pa.Array) -> "Knots":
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
