"""Registry files of every shape, against a calculation one calendar day at a time."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from fastcost.kernels.history import signed_times
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fastcost as fc
from fastcost._cohort.cohort import data_of

from ..reference.claims import Line, Person, Span, Study, day_by_day, first_day, last_day

#: Around the end of a year and a leap day.
FIRST_DAYS = np.arange("2011-11", "2012-06", dtype="M8[M]").astype("M8[D]").astype(int).tolist()
MONTHS = [range(FIRST_DAYS[k], FIRST_DAYS[k + 1]) for k in range(len(FIRST_DAYS) - 1)]
MONTH_SPELLINGS = ["%Y%m", "%Y-%m", "%b%Y"]


def written(date, spelling):
    if date is None:
        return None
    form = spelling if isinstance(date, range) else "%Y-%m-%d"
    return pd.Timestamp(first_day(date), unit="D").strftime(form).upper()


def table(rows, dates, spelling):
    columns = {name: [getattr(row, name) for row in rows] for name in rows[0]._fields}
    for name in dates:
        columns[name] = pa.array([written(date, spelling) for date in columns[name]], pa.string())
    return pa.table(columns)


def in_parts(whole, parts):
    tables = [whole.take(list(range(k, len(whole), parts))) for k in range(min(parts, len(whole)))]
    return fc.Source(tables, dates="month")


@st.composite
def registries(draw, kind):
    """Days are from a short stretch, so that they tie and abut often."""
    days = st.integers(FIRST_DAYS[2] - 6, FIRST_DAYS[2] + 8)
    months = st.sampled_from(MONTHS)
    date = {"days": days, "months": months, "mixed": days | months}[kind]
    maybe = st.none() | date

    def period():
        start, stop = draw(date), draw(maybe)
        if stop is not None and last_day(stop) < first_day(start):
            return stop, start
        return start, stop

    size = draw(st.integers(1, 5))
    people = [Person(draw(date), draw(maybe), draw(maybe)) for _ in range(size)]
    people[0] = Person(MONTHS[0], people[0].death, None)  # So that somebody is left.
    who = st.integers(0, size)
    spans = [Span(0, MONTHS[0], draw(date))]
    spans += [Span(draw(who), *period()) for _ in range(draw(st.integers(0, 16)))]
    lines = []
    for subject in range(size + 1):
        for claim in range(draw(st.integers(subject == 0, 3))):
            cost = draw(st.none() | st.integers(-2, 6))
            lines += [Line(subject, claim, *period(), cost)] * draw(st.integers(1, 3))
    gaps = st.sampled_from([0, 1, 2, 3, 28, 29, 30, 31])
    study = Study(
        horizon=draw(st.integers(1, 200)),
        data_end=draw(st.sampled_from([FIRST_DAYS[2] + 5, FIRST_DAYS[4] - 1, FIRST_DAYS[-1]])),
        gap=draw(gaps),
        death_grace=draw(gaps),
        by_claim_id=draw(st.booleans()),
        ongoing=draw(st.booleans()),
    )
    assume(not lines or any(line.cost is not None for line in lines))
    return people, draw(st.permutations(spans)), draw(st.permutations(lines)), study


def cohort_of(people, spans, lines, study, parts, spelling):
    period = {"id": "who", "start": "start", "stop": "stop"}
    claims = fc.Claims(
        in_parts(table(lines, ["start", "stop"], spelling), parts),
        **period,
        cost="cost",
        claim_id="claim" if study.by_claim_id else None,
        missing_cost="zero",
        missing_stop="ongoing" if study.ongoing else "start",
    )
    enrolment = in_parts(table(spans, ["start", "stop"], spelling), parts)
    subjects = table(people, Person._fields, spelling).append_column("id", [range(len(people))])
    return fc.Cohort.from_claims(
        claims,
        fc.Source(subjects, dates="month"),
        id="id",
        entry="entry",
        death="death",
        end=["end", fc.Coverage(enrolment, **period, gap=study.gap), written(study.data_end, "")],
        horizon=study.horizon,
        death_grace=study.death_grace,
        invalid="drop",
    )


def levels_by_day(histories, row, days):
    """A jump's knot follows that of a ramp to the same day, and holds at the day's end."""
    own = slice(histories.offsets[row], histories.offsets[row + 1])
    time, level = np.append(0, signed_times(histories)[own]), np.append(0, histories.level[own])
    levels = []
    for day in days:
        knot = np.flatnonzero(np.abs(time) <= day)[-1]
        pair = slice(knot, knot + 2)
        ramps = time[pair][-1] < 0
        levels.append(np.interp(day, np.abs(time[pair]), level[pair]) if ramps else level[knot])
    return levels


@pytest.mark.parametrize("kind", ["days", "months", "mixed"])
@settings(max_examples=120)
@given(st.data(), st.integers(1, 3), st.sampled_from(MONTH_SPELLINGS))
def test_follow_up_costs_and_audit(kind, data, parts, spelling):
    registry = data.draw(registries(kind))
    expected = day_by_day(*registry)
    cohort = cohort_of(*registry, parts, spelling)
    subjects = cohort.subjects[["id", "followup", "complete"]].to_numpy().tolist()
    assert {who: (days, complete) for who, days, complete in subjects} == expected.followup
    for row, (who, followed, _) in enumerate(subjects):
        days = range(1, int(followed) + 1)
        levels = np.cumsum([expected.daily[who][day] for day in days]).astype(float)
        found = levels_by_day(data_of(cohort).costs.histories, row, days)
        np.testing.assert_allclose(found, levels, rtol=0, atol=1e-12)
    audit = cohort.audit.to_frame().set_index("item")
    assert audit.loc["in", "rows"] == len(registry[2])
    assert audit.loc["in", "amount"] == pytest.approx(
        sum(line.cost or 0 for line in registry[2]), abs=1e-12
    )
    assert set(expected.rows) <= set(audit.index)
    for item, rows, amount in audit.drop("in").itertuples():
        assert rows == expected.rows[item]
        assert amount == pytest.approx(float(expected.amounts[item]), abs=1e-12)
    assert cohort.audit.remarks == +expected.remarks
