"""The quick ways through a column of text give what the slow ones do."""

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from fastcost._reading.batch import TOTALS_LABELS
from fastcost._reading.cells import FAILED_FORMULAS, all_numbered, blank_text, trimmed


@given(
    st.lists(st.none() | st.text("a1!~ \t\u00a0\u2003é", max_size=2), max_size=5),
    st.sampled_from([pa.string(), pa.large_string()]),
    st.integers(0, 2),
)
def test_blank_text_equals_strip(cells, kind, skipped):
    blank = blank_text(pa.array(cells, kind)[skipped:])
    assert blank.tolist() == [cell is not None and not cell.strip() for cell in cells[skipped:]]


@given(
    st.lists(st.none() | st.text("P07. \u00a0", max_size=3), max_size=2),
    st.sampled_from(["P1", "NA", ".a", *TOTALS_LABELS, *FAILED_FORMULAS]),
)
def test_numbered_cells_need_no_further_look(cells, last):
    text = pa.array([*cells, last], pa.large_string())
    assert all_numbered(text[-1:]) == (last == "P1")
    if all_numbered(text[:-1]):
        assert None not in cells
        assert trimmed(text[:-1]).to_pylist() == cells
