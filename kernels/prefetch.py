"""Asking the processor for a table's row before it is needed."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

#: The processor fetches memory in cache lines of 64 bytes.
DOUBLES_IN_LINE = 8


def prefetch(table: NDArray[Any], row: Any) -> None:
    """Only a hint: it changes nothing, and is harmless for a row outside the table."""


@intrinsic
def _prefetch(_: Any, table: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(table)(context, builder, arguments[0])
        position = context.cast(builder, arguments[1], row, types.intp)
        offset = builder.mul(position, builder.extract_value(array.strides, 0))
        address = cgutils.pointer_add(builder, array.data, offset, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data
        return context.get_dummy_value()

    return types.void(table, row), emit


# Inlined by LLVM. After inlining of its own, Numba drops stores into arrays that a tuple holds.
_INLINED: Any = {"forceinline": True, "_nrt": False}
overload(prefetch, jit_options=_INLINED, strict=False)(
    lambda table, row: lambda table, row: _prefetch(table, row)  # type: ignore[call-arg]
)
