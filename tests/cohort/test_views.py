"""A view gives what a Cohort built afresh gives, and its audit adds up."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fastcost as fc

from ..support import quietly, values

SUBJECTS = pd.DataFrame(
    {
        "id": ["d", "b", "a", "c"],
        "time": [10, 4, 8, 12],
        "event": [0, 1, 1, 0],
        "age": [70, 60, 80, 66],
        "w": [1, 0, 2, 0],
    }
)
RECORDS = pd.DataFrame(
    {
        "id": list("aabcdx"),
        "start": [0, 7, 1, 5, 2, 1],
        "stop": [8, 7, 1, 15, 2, 1],
        "cost": [80.0, 5, 20, 100, 7.25, 3],
    }
)


@pytest.fixture
def cohort():
    with pytest.warns(fc.CostWarning):
        return fc.Cohort.from_records(RECORDS, SUBJECTS, horizon=10, unit="year")


def test_each_step_has_its_line_and_the_audit_adds_up(cohort):
    view = cohort.where("age >= 66").until(6).assign(old=lambda s: s.age > 75).weighted("w")
    assert view.subjects["total_cost"].tolist() == [60, 10, 7.25]
    audit = view.audit
    lines = audit.to_frame().set_index("item")
    assert lines["amount"].iloc[-4:].to_dict() == {
        "step 1, where age >= 66": 20,
        "step 2, until 6 years": 65,
        "step 3, assign old": 0,
        "step 4, weighted by w": 0,
    }
    assert lines.iloc[0].tolist() == lines.iloc[1:].sum().tolist() == [6, 215.25]
    assert audit.amount_counted == 77.25 == audit.amount_in - sum(audit.amount_left_out.values())
    assert audit.remarks == {
        "subjects: left out in step 1": 1,
        "subjects: with a weight of 0 in step 4": 1,
    }
    printed = [" ".join(line.split()) for line in repr(audit).splitlines()]
    assert printed[2] == "counted as read 5 162.25"
    assert printed[-1] == "counted 77.25"
    assert "step" not in repr(cohort.audit)


def test_discounting_has_a_line_once_a_view_leaves_money_out():
    cohort = fc.Cohort.from_records(RECORDS[:5], SUBJECTS, horizon=10, unit="year", discount=0.1)
    assert cohort.weighted("w").audit.amount_counted == cohort.audit.amount_counted == 162.25
    view = cohort.where("age < 80")
    total = cohort.subjects["total_cost"]
    left_out = view.audit.amount_left_out
    assert left_out["discounting and prices"] == pytest.approx(162.25 - total.sum(), rel=1e-13)
    assert left_out["step 1, where age < 80"] == total[0]
    assert view.audit.amount_counted == total[1:].sum()


def test_a_label_stays_text(cohort):
    audit = cohort.where("id != '<b>\x1b'").audit
    assert "\x1b" not in repr(audit)
    assert "<b>" not in audit._repr_html_()


def test_a_view_can_be_pickled(cohort):
    view = cohort.where(lambda s: s.age > 60).until(6)
    copy = pickle.loads(pickle.dumps(view))
    pd.testing.assert_frame_equal(copy.subjects, view.subjects)


def test_a_table_is_joined_by_id_in_any_order(cohort, tmp_path):
    table = pd.DataFrame({"ID": list("zdcba"), "site": list("ZDCBA"), "age": [0, 1, 2, 3, 4]})
    table.to_csv(tmp_path / "more.csv", index=False)
    for source in (table, tmp_path / "more.csv"):
        view = quietly(lambda s=source: cohort.assign(s, twice=lambda s: 2 * s.age))
        assert view.subjects["site"].tolist() == list("ABCD")
        assert view.subjects["twice"].tolist() == [8, 6, 4, 2]
    assert cohort.subjects["age"].tolist() == [80, 60, 66, 70]


def test_subjects_without_a_row_are_told_of(cohort):
    with pytest.warns(fc.CostWarning, match="no row for 2 subjects.*ids 'b', 'c'"):
        view = cohort.assign({"id": ["d", "a"], "x": [1, 2]})
    np.testing.assert_array_equal(view.subjects["x"], [2, np.nan, np.nan, 1])
    assert view.audit.remarks == {"subjects: without a row in step 1": 2}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.assign(), "needs a table"),
        (lambda c: c.assign(x=[1, 2, 3, 4]), "not values"),
        (lambda c: c.assign(x=lambda s: s.age[1:]), "one value for each row"),
        (lambda c: c.assign(x=lambda s: s.agee), "asks for 'agee'"),
        (lambda c: c.assign(id=lambda s: s.age), "holds the subjects' ids"),
        (lambda c: c.weighted("w").assign(w=lambda s: 1), "holds the cohort's weights"),
        (lambda c: c.assign({"id": ["a", "a"], "x": [1, 2]}), "an earlier row has too"),
        (lambda c: c.assign({"id": ["q"], "x": [1]}), "No id in"),
        (lambda c: c.assign({"id": ["a"]}), "no column but the id"),
        (lambda c: c.assign({"x": [1, 2, 3, 4]}), "no column 'id'"),
        (lambda c: c.until(11), "past the cohort's horizon"),
        (lambda c: c.until(0), "positive number"),
        (lambda c: c.only("drugs"), "this cohort has none"),
        (lambda c: c.weighted("w").where("w == 0"), "leaves nobody"),
    ],
)
def test_what_cannot_be_done_is_refused(cohort, call, message):
    with pytest.raises(fc.DataError, match=message):
        call(cohort)


def test_totals_cannot_be_cut_or_joined():
    cohort = fc.Cohort.from_totals([1, 2], [1, 1], [5, 6], horizon=2)
    with pytest.raises(fc.DataError, match="only totals"):
        cohort.until(1)
    with pytest.raises(fc.DataError, match="has no ids"):
        cohort.assign({"id": [0, 1], "x": [1, 2]})


@pytest.mark.parametrize(("accrual", "horizon"), [("even", 1.25), ("even", 2), ("end", 2)])
def test_intervals_are_cut_as_if_built_afresh(accrual, horizon):
    rng = np.random.default_rng(0)
    time, event = rng.integers(1, 14, 40) / 4, rng.random(40) < 0.5
    cells = rng.gamma(2, 50, (40, 4)) * (np.arange(4) < time[:, None])

    def built(horizon):
        return fc.Cohort.from_intervals(
            time, event, cells, range(5), horizon=horizon, accrual=accrual
        )

    view, fresh = built(2.5).until(horizon), built(horizon)
    pd.testing.assert_frame_equal(view.subjects, fresh.subjects, rtol=1e-12)
    for estimator in (fc.mean_cost, fc.quantile):
        pd.testing.assert_frame_equal(
            estimator(view).to_frame(), estimator(fresh).to_frame(), rtol=1e-10
        )
    if accrual == "end":
        with pytest.raises(fc.DataError, match=r"only at the breaks.*one of 1, 2, 2\.5"):
            built(2.5).until(1.5)


def test_times_within_rounding_of_the_new_horizon_are_at_it():
    late = float(np.float32(0.3))
    subjects = {"id": [1, 2], "time": [late, 1], "event": [1, 0]}
    records = {"id": [1, 2, 2], "start": [late, 0, late], "stop": [late] * 3, "cost": [1, 2, 4]}
    view = fc.Cohort.from_records(records, subjects, horizon=1).until(0.3)
    fresh = fc.Cohort.from_records(records, subjects, horizon=0.3)
    assert view.subjects["total_cost"].tolist() == [1, 6]
    pd.testing.assert_frame_equal(view.subjects, fresh.subjects)


def test_a_discounted_record_that_spans_the_cut_is_discounted_up_to_it():
    records = {"id": [1], "start": [0], "stop": [4], "cost": [100], "time": [4], "event": [1]}
    cohort = fc.Cohort.from_records(records, horizon=4, unit="year", discount=0.1)
    average = (1 - 1.1**-1) / np.log(1.1)
    assert cohort.until(1).subjects["total_cost"][0] == pytest.approx(25 * average, rel=1e-14)


def test_a_bare_horizon_in_days_is_doubted_as_when_building():
    cohort = fc.simulate.registry(50, rng=0).cohort()
    with pytest.warns(fc.CostWarning, match="write '2y'"):
        cohort.until(2)
    assert quietly(lambda: cohort.until("2y")).horizon == 730


def test_the_unit_of_amounts_is_a_label_that_views_keep():
    cohort = fc.Cohort.from_records(RECORDS[:5], SUBJECTS, horizon=10, amount_unit="£")
    view = cohort.until(5).where("age > 0")
    assert "amounts in £" in repr(view)
    assert "amounts in £" in repr(fc.mean_cost(view))
    for wrong in ("", 1000, "a\x1b"):
        with pytest.raises(fc.DataError, match="amount_unit="):
            fc.Cohort.from_totals([1], [1], [1], horizon=1, amount_unit=wrong)


@pytest.mark.parametrize(("per", "days"), [("day", 1), ("week", 7), ("month", 30.4375)])
def test_time_is_given_in_any_unit(per, days):
    cohort = fc.Cohort.from_totals([2, 4], [1, 1], [70, 140], horizon=5, unit="week")
    assert values(fc.mean_effect(cohort, per=per), "estimate") == pytest.approx(21 / days)
    ratios = fc.acer(cohort, per=per).to_frame().set_index("estimand")
    assert ratios.loc["acer", "estimate"] == pytest.approx(5 * days)
    with pytest.raises(fc.DataError, match=f"per='{per}' needs the unit"):
        fc.acer(fc.Cohort.from_totals([2], [1], [7], horizon=5), per=per)
