"""Bootstrap samples as multiplicities. Each replicate has its own stream of random numbers."""

import numpy as np
from numpy.typing import NDArray

from .arrays import Counts
from .jit import inline, kernel, parallel, prange, share

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOW_HALF = np.uint64(0xFFFFFFFF)


@inline
def _mix(value: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@inline
def _rotate(value: np.uint64, bits: int) -> np.uint64:
    return (value << np.uint64(bits)) | (value >> np.uint64(64 - bits))


@kernel
def _draw(key: NDArray[np.uint64], first: int, counts: Counts) -> None:
    """xoshiro256++ (Blackman and Vigna 2021), two exactly uniform draws an output (Lemire 2019).

    A count of 256 would overflow; its chance is below 1e-500.
    """
    size = np.uint64(counts.shape[1])
    unfair = (np.uint64(1) << np.uint64(32)) % size
    for r in range(counts.shape[0]):
        row = counts[r]
        row[:] = 0
        step = np.uint64(first + r) * _GOLDEN
        a, b, c, d = (
            _mix(key[0] + step),
            _mix(key[1] + step),
            _mix(key[2] + step),
            _mix(key[3] + step),
        )
        left = counts.shape[1]
        while left:
            bits = _rotate(a + d, 23) + a
            shifted = b << np.uint64(17)
            c ^= a
            d ^= b
            b ^= c
            a ^= d
            c ^= shifted
            d = _rotate(d, 45)
            scaled = (bits >> np.uint64(32)) * size
            if scaled & _LOW_HALF >= unfair:
                row[scaled >> np.uint64(32)] += 1
                left -= 1
            scaled = (bits & _LOW_HALF) * size
            if left and scaled & _LOW_HALF >= unfair:
                row[scaled >> np.uint64(32)] += 1
                left -= 1


@parallel
def draw(tasks: int, key: NDArray[np.uint64], first: int, counts: Counts) -> None:
    """Fill row r with the multinomial counts of replicate ``first + r``."""
    for task in prange(tasks):
        low, high = share(task, tasks, counts.shape[0])
        _draw(key, first + low, counts[low:high])
