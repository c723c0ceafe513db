"""Sorting and folding records, against pandas."""

import numpy as np
import pandas as pd
import pytest
from fastcost.kernels.records import Window
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fastcost._intake import intake


@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 3, 70, 4096]),
    st.sampled_from([0, 1, 40, 3000]),
    st.sampled_from([0.0, 5e-324, 0.37, 1.0, 1e300]),
    st.sampled_from([1, 50, 8192]),
    st.booleans(),
)
def test_folded_records_are_sums_by_subject_and_times(seed, subjects, size, step, part, ordered):
    rng = np.random.default_rng(seed)
    subject = rng.integers(0, subjects, size, np.int32)
    start = step * rng.integers(0, 30, size)
    stop = start + step * rng.integers(0, 2, size)
    columns = [np.sort(subject) if ordered else subject, start, stop, rng.integers(-9, 99, size)]
    frame = pd.DataFrame(dict(zip(intake.Piece._fields, columns, strict=False)))
    expected = frame.groupby(["subject", "start", "stop"]).sum().reset_index()
    window = Window(*[np.zeros(subjects)] * len(Window._fields))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(intake, "_RECORDS_IN_PART", part)
        (folded,) = intake.Intake(window).folded(0, [intake.Piece(*columns, None)])
    assert_array_equal(np.column_stack(folded[:4]), expected)
