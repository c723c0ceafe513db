"""The well-conditioned basis of a design matrix that the kernels work in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._errors import DataError
from .._messages import Message, listing, own
from .._runtime.products import gram, times
from ..kernels.arrays import Floats
from ..kernels.jit import each
from .matrix import Matrix

#: A column is collinear when less than this share of its length is its own.
_COLLINEAR = 1e-9
#: An earlier column with less than this share in a collinear one is there only by rounding.
_PARTNER = 1e-7
#: A block of rows stays in cache, and is tall enough that its triangle is a small part of it.
#: Other numbers would change the last bits of a seed's replicates.
_BLOCK_ROWS, _ROWS_PER_TERM = 4096, 8
#: A pilot's blocks have this many cells, for which BLAS starts no threads (see `products`).
_PILOT_CELLS = 4096
#: A basis is made for this many rows at a time, which stay in cache.
_BASIS_ROWS = 32_768
#: A tall matrix takes its basis from this many of its rows, evenly spread, if it has four times as
#: many. The basis is then orthonormal to about 1%, and that is all that the kernels need.
_PILOT_ROWS = 30_000
#: If the pilot's rows are so unlike the rest that this condition number is passed, all are used.
_WORST_CONDITION = 10
#: Correlations with this condition number cost two digits, where there are six to spare.
_WORST_CORRELATIONS = 100


def _reduced(columns: Floats, block_rows: int) -> Floats:
    """Fewer rows with the same triangle: those of each block's own."""
    rows, width = columns.shape
    height = max(block_rows, _ROWS_PER_TERM * width)
    whole = rows // height * height
    if whole <= height:
        return columns
    blocks = np.linalg.qr(columns[:whole].reshape(-1, height, width), mode="r")
    return np.vstack([*blocks, columns[whole:]])


def _triangle(columns: Floats) -> Floats:
    """R of the QR decomposition."""
    width = columns.shape[1]
    triangle = np.linalg.qr(_reduced(columns, _BLOCK_ROWS), mode="r")
    return np.pad(triangle, [(0, width - len(triangle)), (0, 0)])


def dependent_terms(columns: Floats, names: Sequence[str]) -> Message | None:
    """In words, the first column that the earlier ones determine."""
    return _dependence(_triangle(columns), names)


def _first_dependent(triangle: Floats) -> int | None:
    weak = np.abs(np.diag(triangle)) <= _COLLINEAR * np.hypot.reduce(triangle, axis=0)
    return int(weak.argmax()) if weak.any() else None


def _dependence(triangle: Floats, names: Sequence[str]) -> Message | None:
    last, lengths = _first_dependent(triangle), np.hypot.reduce(triangle, axis=0)
    if last is None:
        return None
    if lengths[last] == 0:
        return Message("{name!r} does not vary", name=names[last])
    shares = np.linalg.solve(
        triangle[:last, :last] / lengths[:last], triangle[:last, last] / lengths[last]
    )
    partners = [names[j] for j in np.flatnonzero(np.abs(shares) > _PARTNER).tolist()]
    return Message(
        "{name!r} is a linear combination of {others}",
        name=names[last],
        others=listing(partners, most=10),
    )


def _centred(matrix: Matrix) -> tuple[Floats, Floats]:
    """Where there is an intercept, so that a large offset costs no digits. Also the change."""
    columns, change = matrix.values, np.eye(len(matrix.names))
    if (columns[:, 0] == 1).all():
        centres = np.append(0.0, columns[0, 1:])  # Any value among the data will do, and is exact.
        columns = columns - centres
        change[0] -= centres
    return columns, change


def _scaled_inverse(triangle: Floats, rows: int) -> Floats:
    lengths = np.hypot.reduce(triangle, axis=0)
    return np.asarray(np.linalg.inv(triangle / lengths) / lengths[:, None] * np.sqrt(rows))


def _from_pilot(matrix: Matrix) -> tuple[Floats, Floats] | None:
    rows, width = matrix.values.shape
    if rows < 4 * _PILOT_ROWS:
        return None
    few = np.ascontiguousarray(matrix.values[:: rows // _PILOT_ROWS])
    centres, inverse = spanning(replace(matrix, values=few), pilot=True)
    if inverse.shape[1] < width or (centres.any() and not (matrix.values[:, 0] == 1).all()):
        return None
    basis, starts = np.empty((rows, width)), range(0, rows, _BASIS_ROWS)

    def fill(low: int) -> Floats:
        block = slice(low, low + _BASIS_ROWS)
        basis[block] = times(matrix.values[block] - centres, inverse, alone=True)
        return gram(basis[block], alone=True)

    if not np.linalg.cond(sum(each(fill, starts, basis.size))) < _WORST_CONDITION:
        return None
    change = inverse.copy()
    change[0] -= centres @ inverse
    return basis, change


def orthonormal(matrix: Matrix, what: str) -> tuple[Floats, Floats]:
    """A basis of the columns with mean square 1, and the matrix that takes them to it.

    `what` is the package's own words for the terms.
    """
    if found := _from_pilot(matrix):
        return found
    matrix = replace(matrix, values=np.ascontiguousarray(matrix.values))
    columns, change = _centred(matrix)
    triangle = _triangle(columns)
    if dependence := _dependence(triangle, matrix.names):
        raise DataError(
            "{what} are collinear: {how}. Remove or merge terms.", what=own(what), how=dependence
        )
    inverse = _scaled_inverse(triangle, len(columns))
    return np.ascontiguousarray(columns @ inverse), change @ inverse


def spanning(matrix: Matrix, *, pilot: bool = False) -> tuple[Floats, Floats]:
    """Centres, and a change that makes the centred columns orthonormal.

    It is for a model of which only the fitted values matter, and passes over collinear columns.
    """
    columns, change = _centred(matrix)
    if pilot:  # Twice, since the first round's triangles are still too many for one block.
        block_rows = _PILOT_CELLS // len(matrix.names)
        columns = _reduced(_reduced(columns, block_rows), block_rows)
    triangle, kept = _triangle(columns), np.arange(len(matrix.names))
    while (dependent := _first_dependent(triangle)) is not None:
        kept = np.delete(kept, dependent)
        triangle = _triangle(np.delete(triangle, dependent, axis=1))
    inverse = np.zeros((len(matrix.names), kept.size))
    inverse[kept] = _scaled_inverse(triangle, len(matrix.values))
    return np.eye(len(change))[0] - change[0], inverse


def standardising(matrix: Matrix) -> tuple[Floats, Floats] | None:
    """As `spanning`, if centring and scaling each column is enough. The intercept is first.

    The change is then diagonal, and costs next to nothing to apply.
    """
    centres = np.append(0.0, matrix.values[:, 1:].mean(axis=0))
    centred = matrix.values - centres
    with np.errstate(all="ignore"):
        products = gram(centred) / len(centred)
        change = np.diag(np.diag(products) ** -0.5)
        correlations = change @ products @ change
    if np.isfinite(correlations).all() and np.linalg.cond(correlations) < _WORST_CORRELATIONS:
        return centres, change
    return None
