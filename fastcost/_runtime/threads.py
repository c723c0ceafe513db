"""The number of threads, apart from the host's Numba settings; and a cache that they share."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from .._errors import whole_number
from ..kernels import jit

#: More than any machine has, so that only a mistake is refused.
_MOST_THREADS = 65_536
_Value = TypeVar("_Value")


def set_threads(count: int | None) -> int | None:
    """Use at most `count` threads in this process; None follows Numba. Returns the old setting.

    Numba's own thread count is changed only for the length of a kernel, in the calling thread.

    Examples
    --------
    >>> import fastcost as fc
    >>> before = fc.set_threads(1)
    >>> fc.set_threads(before)
    1
    """
    if count is not None:
        count = whole_number("threads", count, 1, _MOST_THREADS)
    return jit.set_threads(count)


class kept_property(Generic[_Value]):
    """A cached property that threads work out side by side. Python 3.11's own has one lock."""

    def __init__(self, work_out: Callable[[Any], _Value]) -> None:
        self._work_out = work_out
        self.__doc__ = work_out.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._work_out.__name__] = self._work_out(instance)
        return value
