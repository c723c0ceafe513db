"""Products of matrices with a row for each subject, on our own threads.

BLAS would start its own, which then spin for a tenth of a second on the cores that the next kernel
needs. So the rows go to it in blocks that it finds too small to share out.
"""

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.jit import each, shares

#: OpenBLAS keeps a product to the calling thread up to about twice this many multiplications.
_BLOCK_WORK = 1 << 17
#: Where blocks would have fewer rows than this, the product is long enough to be worth its threads.
_FEWEST_ROWS = 256
#: Blocks are summed in this many stretches however many threads there are, for the same bits.
_STRETCHES = 8

#: Some rows, and the number of equal blocks that they make.
_Stretch = tuple[slice, int]


def _stretches(rows: int, work_each: int, alone: bool) -> list[_Stretch]:
    height = _BLOCK_WORK // max(work_each, 1)
    if height < _FEWEST_ROWS or rows <= height:
        return [(slice(0, rows), 1)]
    blocks = rows // height
    parts = shares(1 if alone else _STRETCHES, blocks)
    whole = [(slice(low * height, high * height), high - low) for low, high in parts if high > low]
    return [*whole, (slice(blocks * height, rows), 1)]


def _stacked(tall: Floats, rows: slice, blocks: int) -> Floats:
    """A view, as blocks × rows × columns."""
    return tall[rows].reshape(blocks, (rows.stop - rows.start) // blocks, tall.shape[1])


def times(tall: Floats, small: Floats, *, alone: bool = False) -> Floats:
    """``tall @ small``, for a matrix or a vector. `alone` is for a caller that has its threads."""
    factor = small.reshape(len(small), -1)
    out = np.empty((len(tall), factor.shape[1]))

    def multiply(stretch: _Stretch) -> None:
        np.matmul(_stacked(tall, *stretch), factor, out=_stacked(out, *stretch))

    each(multiply, _stretches(len(tall), small.size, alone), 0 if alone else len(tall) * small.size)
    return out.reshape(len(tall), *small.shape[1:])


def gram(tall: Floats, *, alone: bool = False) -> Floats:
    """``tall.T @ tall``."""
    work_each = tall.shape[1] ** 2

    def add_up(stretch: _Stretch) -> Floats:
        blocks = _stacked(tall, *stretch)
        return np.asarray((blocks.transpose(0, 2, 1) @ blocks).sum(axis=0))

    work = 0 if alone else len(tall) * work_each
    return np.asarray(sum(each(add_up, _stretches(len(tall), work_each, alone), work)))


def row_products(one: Floats, other: Floats) -> Floats:
    """Each row's inner product. By `einsum`, a replicate's rounding would follow its chunk."""
    return np.asarray(np.multiply(one, other, order="C").sum(axis=1))
