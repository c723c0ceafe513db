"""The audit's lines for views, under --min-cell."""

import numpy as np

import fastcost as fc

from .custodian import HIDDEN, release

SIZE = 400
FLOW = "Who was left out"


def cohort(late=0):
    """Each has two records at time 1. The last so many have two more, at time 9."""
    who = np.arange(SIZE)
    subjects = {"id": who, "time": np.full(SIZE, 10), "event": np.zeros(SIZE)}
    records = {"id": [*who, *who[SIZE - late :]] * 2, "start": ([1] * SIZE + [9] * late) * 2}
    return fc.Cohort.from_records(
        records | {"cost": [5] * len(records["id"])}, subjects, horizon=10
    )


def released(folder, view):
    view.save(folder / "a.fastcost")
    return release(folder / "a.fastcost")


def test_steps_on_many_patients_are_shown(tmp_path):
    view = cohort().where("id >= 100").assign(w=lambda s: 1 * (s.id >= 150)).weighted("w")
    page = released(tmp_path, view)
    lines, flow = page.audit, page.lines(FLOW)
    assert not any(HIDDEN in cells for cells in (lines | flow).values())
    assert lines["left out: step 1, where id >= 100"] == ("", "1,000.00")
    assert flow["Had a weight of 0"] == ("50",)


def test_a_condition_on_few_is_hidden_with_all_that_gives_them_away(tmp_path):
    page = released(tmp_path, cohort().where("id != 123").where("id >= 100"))
    lines, flow = page.audit, page.lines(FLOW)
    assert "123" not in page.text + page.methods
    assert lines["left out: step 1, where hidden"] == ("", HIDDEN)
    assert flow["Did not meet a condition that is hidden"] == flow["Did not meet id >= 100"]
    assert flow["Did not meet id >= 100"] == (HIDDEN,)
    assert lines["in"] == lines["counted as read"] == (HIDDEN, HIDDEN)


def test_late_money_of_few_is_hidden_with_the_sums(tmp_path):
    lines = released(tmp_path, cohort(late=3).until(5)).audit
    assert lines["left out: step 1, until 5"] == ("", HIDDEN)
    assert lines["in"] == lines["counted as read"] == ("806", HIDDEN)
    assert lines["counted"] == ("", "4,000.00")


def test_few_without_weight_cannot_be_counted_or_priced(tmp_path):
    page = released(tmp_path, cohort().assign(w=lambda s: 1 * (s.id >= 2)).weighted("w"))
    assert page.lines(FLOW)["Had a weight of 0"] == (HIDDEN,)
    assert page.audit["in"] == page.audit["counted"] == (HIDDEN, HIDDEN)
    assert "Cohort of 398 subjects" in page.stderr
    assert str(SIZE) not in page.stderr.replace(str(tmp_path), "")
