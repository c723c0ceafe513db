"""Array types of the kernels. But for `Weights`, each has one dtype, so a kernel compiles once."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]
Days = NDArray[np.int16]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
#: How often each subject occurs in a sample: all ones for the data, multinomial for a replicate.
Counts = NDArray[np.uint8]
#: What each subject counts for: `Counts` or, on a weighted cohort, whole numbers in doubles
#: (`weights.make_whole`). One kernel serves both, and is compiled for the one that it meets.
Weights = NDArray[Any]

#: Widens to the one integer type that indexes have. To a type checker that is plain ``int``.
index = cast(Callable[[Any], int], np.int64)

_Scalar = TypeVar("_Scalar", bound=np.generic)


def read_only(values: NDArray[np.generic], dtype: type[_Scalar]) -> NDArray[_Scalar]:
    """A read-only view, for arrays that may belong to the caller: Numba types the two apart."""
    view = np.ascontiguousarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view


def sum_type(weights: Weights) -> Any:
    """The narrowest type that holds sums of these weights exactly."""
    return np.int32 if weights.dtype == np.uint8 else np.float64


@overload(sum_type)
def _compiled_sum_type(weights: Any) -> Callable[[Any], Any]:
    kind = np.int32 if weights.dtype.name == "uint8" else np.float64

    def constant(weights: Any) -> Any:
        return kind

    return constant


#: As an index it needs no test for a negative value. To a type checker it is a plain integer.
unsigned = cast(Callable[[Any], int], np.uint32)
