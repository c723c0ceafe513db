"""Who stands behind each line of the audit, against a count made day by day."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcost as fc
from fastcost._cohort.cohort import data_of
from fastcost._data.trail import WITH_AMOUNT, WITH_ROWS
from fastcost._intake.columns import MOST_STRAYS
from fastcost.kernels import records as lines

HORIZON = 6
DAY_0 = np.datetime64("2010-01-01")
pytestmark = pytest.mark.filterwarnings("ignore::fastcost.CostWarning")


def behind(cohort):
    """A saved Cohort holds these counts."""
    counts = data_of(cohort).tally[:, [WITH_ROWS, WITH_AMOUNT]].astype(int).tolist()
    return {line: tuple(own) for line, own in enumerate(counts) if any(own)}


def day_by_day(subjects, claims, move):
    with_rows, with_amount = defaultdict(set), defaultdict(set)
    for who, start, more, amount in claims:
        if who >= len(subjects):
            with_rows[lines.UNKNOWN_ID].add(who)
            with_amount[lines.UNKNOWN_ID].add(who)
            continue
        time, died = subjects[who]
        late = lines.PAST_HORIZON if time >= HORIZON else lines.AFTER_CENSORING
        if died and time <= HORIZON:
            late = lines.MOVED if move else lines.AFTER_DEATH
        fates = [
            lines.BEFORE_ENTRY if day < 1 else late if day > min(time, HORIZON) else lines.COUNTED
            for day in range(start, start + more + 1)
        ]
        kept = {lines.COUNTED, lines.MOVED} & set(fates)
        rows, amounts = {fates[0]}, set(fates)
        if kept:
            rows = kept | {lines.COUNTED}
            amounts.add(lines.COUNTED)
        if lines.COUNTED in fates and set(fates) - kept:
            rows.add(lines.PRORATED)
        if set(fates) == {lines.COUNTED}:
            rows.add(lines.INTACT)
            amounts.add(lines.INTACT)
        for line in rows:
            with_rows[line].add(who)
        for line in amounts if amount else ():
            with_amount[line].add(who)
    return {
        line: (len(with_rows[line]), len(with_amount[line])) for line in {*with_rows, *with_amount}
    }


def from_claims(subjects, claims, move, split):
    time, died = np.array(subjects).T
    table = pd.DataFrame({"id": range(time.size), "entry": DAY_0 + 1, "end": DAY_0 + time})
    table["death"] = table["end"].where(died == 1)
    who, start, more, cost = np.array(claims).T
    frame = pd.DataFrame({"id": who, "a": DAY_0 + start, "b": DAY_0 + start + more, "cost": cost})
    return fc.Cohort.from_claims(
        [fc.Claims(part, start="a", stop="b", cost="cost") for part in split(frame)],
        table,
        horizon=HORIZON,
        id="id",
        entry="entry",
        death="death",
        end="end",
        after_death="include" if move else "exclude",
    )


def in_three(frame):
    return [frame[first::3] for first in range(min(3, len(frame)))]


@given(
    st.lists(st.tuples(st.integers(1, 8), st.booleans()), min_size=1, max_size=5),
    st.lists(
        st.tuples(st.integers(0, 6), st.integers(-2, 9), st.integers(0, 5), st.integers(-1, 2))
    ),
    st.booleans(),
)
def test_subjects_behind_each_line_over_several_batches(subjects, claims, move):
    claims = [(0, 1, 0, 1), *claims]
    assert behind(from_claims(subjects, claims, move, in_three)) == day_by_day(
        subjects, claims, move
    )


def test_subjects_behind_each_line_over_dask_partitions():
    dd = pytest.importorskip("dask.dataframe")
    rng = np.random.default_rng(0)
    subjects = rng.integers([1, 0], [9, 2], (200, 2)).tolist()
    claims = rng.integers([0, -2, 0, 0], [210, 9, 5, 3], (900, 4)).tolist()
    cohort = from_claims(subjects, claims, True, lambda frame: [dd.from_pandas(frame, 11)])
    assert behind(cohort) == day_by_day(subjects, claims, True)


def test_the_count_of_unknown_ids_is_capped():
    claims = [(who, 1, 0, 1) for who in range(2 * MOST_STRAYS)]
    cohort = from_claims([(3, True)], claims, False, in_three)
    assert behind(cohort)[lines.UNKNOWN_ID][0] == MOST_STRAYS


def test_totals_and_intervals_count_their_subjects_too():
    time, event = [1, 2, 3, 4, 4], [1, 0, 0, 0, 0]
    totals = fc.Cohort.from_totals(
        time, event, [5, 0, 6, 0, 8], horizon=2, beyond_horizon="prorate"
    )
    assert behind(totals) == {
        lines.COUNTED: (5, 3),
        lines.INTACT: (2, 1),
        lines.PRORATED: (3, 0),
        lines.PAST_HORIZON: (0, 2),
    }
    costs = [[1, 2, 3], [0, 0, 0], [1, 1, 1], [0, 0, 0], [0, 1, 0]]
    intervals = fc.Cohort.from_intervals(time, event, costs, [0, 1, 2, 4], horizon=4)
    assert behind(intervals) == {
        lines.COUNTED: (5, 3),
        lines.INTACT: (5, 3),
        lines.AFTER_DEATH: (1, 1),
    }


def test_cells_paid_at_their_end_count_the_subjects_who_are_cut_at_the_horizon():
    costs = [[0, 8], [0, 0], [3, 8], [0, 8]]
    cohort = fc.Cohort.from_intervals(
        [4, 4, 4, 1.5], [0] * 4, costs, [0, 1, 4], horizon=2, accrual="end"
    )
    assert behind(cohort) == {
        lines.COUNTED: (4, 2),
        lines.INTACT: (4, 1),
        lines.PRORATED: (3, 0),
        lines.PAST_HORIZON: (0, 2),
        lines.AFTER_CENSORING: (1, 1),
    }


@pytest.mark.parametrize("rounded", [np.float32, lambda time: time * (1 - 2e-16)])
def test_a_record_at_the_end_of_follow_up_survives_rounding(rounded):
    months = np.arange(1, 60)
    subjects = pd.DataFrame({"id": months, "time": rounded(months / 12), "event": months % 2})
    records = pd.DataFrame({"id": months, "start": months / 12, "cost": 100})
    assert (records["start"] > subjects["time"]).any()
    cohort = fc.Cohort.from_records(records, subjects, horizon=5)
    assert (cohort.subjects["total_cost"] == 100).all()
    records["start"] *= 1 + 1e-5
    assert fc.Cohort.from_records(records, subjects, horizon=5).audit.rows_counted == 0
