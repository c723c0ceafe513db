"""The file's columns with one value per subject: named when added, and checked when taken."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa

from .._results.format import label
from .entries import Entry, demand


class Fields:
    def __init__(self, arrays: dict[str, pa.Array] | None = None) -> None:
        self.arrays = arrays or {}

    def add(self, name: str, values: pa.Array | np.ndarray) -> str:
        """Returns the field's name, which the description holds beside the user's own."""
        name = free_name(name, self.arrays)
        self.arrays[name] = values if isinstance(values, pa.Array) else pa.array(values)
        return name

    def array(self, field: Entry | str) -> pa.Array:
        name = field if isinstance(field, str) else field.text()
        demand(name in self.arrays, "one of its columns is missing")
        return self.arrays[name]

    def filled(self, field: Entry | str, kind: pa.DataType, what: str) -> np.ndarray:
        """Writable, as the kernels are compiled for."""
        array = self.array(field)
        demand(array.type == kind and not array.null_count, f"{what} have gaps, or another type")
        return np.asarray(array.to_numpy(zero_copy_only=False, writable=True))

    def finite(self, field: Entry | str, what: str) -> np.ndarray:
        values = self.filled(field, pa.float64(), what)
        demand(np.isfinite(values).all(), f"{what} are not all finite")
        return values


def free_name(name: str, taken: Collection[str]) -> str:
    """Printable, so that any reader takes it."""
    name = label(name)
    while name in taken:
        name += "_"
    return name
