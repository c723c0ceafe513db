"""Array types of the kernels. Each argument has one dtype, so that a kernel compiles once."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
#: How often each subject occurs in a sample: all ones for the data, multinomial for a replicate.
Counts = NDArray[np.uint8]

#: Widens to the one integer type that indexes have. To a type checker that is plain ``int``.
index = cast(Callable[[Any], int], np.int64)

_Scalar = TypeVar("_Scalar", bound=np.generic)


def read_only(values: NDArray[np.generic], dtype: type[_Scalar]) -> NDArray[_Scalar]:
    """A read-only view, for arrays that may belong to the caller: Numba types the two apart."""
    view = np.ascontiguousarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view
