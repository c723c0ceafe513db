"""Amounts as they were seen, without follow-up weights."""

import numpy as np

from .arrays import Floats, Ints, Weights
from .history import Histories, ask_ahead, level_at
from .jit import kernel, parallel, prange, share


@kernel
def levels_at(histories: Histories, rows: Ints, time: float, out: Floats) -> None:
    for i in range(rows.size):
        ask_ahead(histories, rows, i)
        out[i] = level_at(histories, rows[i], time)


@kernel
def _ratios(amounts: Floats, weights: Weights, out: Floats) -> None:
    sums = np.zeros(amounts.shape[1])
    for i in range(weights.size):
        for k in range(sums.size):
            sums[k] += weights[i] * amounts[i, k]
    for k in range(out.size):
        out[k] = sums[2 * k] / sums[2 * k + 1] if sums[2 * k + 1] > 0 else np.nan


@parallel
def replicate_ratios(tasks: int, amounts: Floats, weights: Weights, out: Floats) -> None:
    """For each row of weights, the sum of each even column over that of the next."""
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        for r in range(low, high):
            _ratios(amounts, weights[r], out[r])
