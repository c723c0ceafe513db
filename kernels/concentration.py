"""The share of all cost that falls on the dearest subjects."""

import numpy as np

from .arrays import Floats, Ints
from .jit import kernel, parallel, prange, share

#: As a quantile is found, so that five weights of 0.1 make 0.5.
_LEVEL_TOLERANCE = 1e-10


@kernel
def top_shares(order: Ints, total: Floats, tops: Floats, weights: Floats, out: Floats) -> None:
    """For rising `tops`, a row of shares and one of the costs at which they are cut off.

    `order` runs from the dearest down. The shares are NaN unless the mean cost is above 0.
    """
    size = money = 0.0
    for i in order:
        size += weights[i]
        money += weights[i] * total[i]
    place, above, spent, cut = 0, 0.0, 0.0, np.nan
    for k in range(tops.size):
        while place < order.size:
            weight, cost = weights[order[place]], total[order[place]]
            cut = cost if weight > 0 else cut
            if above + weight > (tops[k] + _LEVEL_TOLERANCE) * size:
                break
            place, above, spent = place + 1, above + weight, spent + weight * cost
        out[0, k] = (spent + (tops[k] * size - above) * cut) / money if money > 0 else np.nan
        out[1, k] = cut


@parallel
def replicate_shares(
    tasks: int, order: Ints, total: Floats, tops: Floats, weights: Floats, out: Floats
) -> None:
    for task in prange(tasks):
        low, high = share(task, tasks, weights.shape[0])
        for r in range(low, high):
            top_shares(order, total, tops, weights[r], out[r])
