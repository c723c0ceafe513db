"""Small, awkward cohorts for Hypothesis: ties everywhere, zeros, overlaps and refunds."""

import numpy as np
from hypothesis import strategies as st

from .reference.data import Data

# Every length of a record divides these amounts, so tied costs tie exactly in floating point.
UNIT = 27720


@st.composite
def tied_data(draw, most=14, refunds=True, like=None):
    """With `like`, other amounts for the same follow-up."""
    horizon = like.horizon if like else draw(st.integers(3, 8))
    if like is None:
        follow_up = draw(
            st.lists(st.tuples(st.integers(0, 10), st.booleans()), min_size=1, max_size=most)
        )
        follow_up.append((draw(st.integers(horizon, 10)), draw(st.booleans())))
        time, event = map(np.array, zip(*follow_up, strict=True))
    else:
        time, event = like.raw_time, like.event
    record = st.tuples(
        st.integers(0, len(time) - 1),
        st.integers(0, 8),
        st.sampled_from([0, 0, 0, 1, 2, 3, 7]),
        st.integers(-2 * refunds, 4),
    )
    drawn = draw(st.lists(record, min_size=len(time), max_size=4 * len(time)))
    records = [(i, start, start + length, UNIT * amount) for i, start, length, amount in drawn]
    return Data(time, event, records, horizon, draw(st.booleans()))


@st.composite
def continuous_data(draw, most=40):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size = draw(st.integers(3, most))
    time, event = np.append(rng.uniform(0, 12, size), 11), rng.random(size + 1) < 0.5
    start = rng.uniform(0, 9, 4 * size)
    stop = start + rng.exponential(3, start.size) * (rng.random(start.size) < 0.6)
    amount = rng.normal(100, 90, start.size)
    records = list(zip(rng.integers(0, size + 1, start.size), start, stop, amount, strict=True))
    return Data(time, event, records, 10, draw(st.booleans()))


any_data = st.one_of(tied_data(), tied_data(), continuous_data())
