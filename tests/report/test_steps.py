"""The flow of subjects and the amount counted, under --min-cell."""

import numpy as np
import pytest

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
    assert list(page.lines(FLOW).values()) == [("", "400"), ("100", "300"), ("50", "250")]
    assert page.amount == 2500 and not page.audit


def test_a_condition_on_few_is_hidden_with_all_that_gives_them_away(tmp_path):
    page = released(tmp_path, cohort().where("id != 123").where("id >= 100"))
    assert "123" not in page.text + page.methods + repr(page.drawn["flow"])
    assert page.lines(FLOW) == {
        "In the data": ("", HIDDEN),
        "Did not meet a condition that is hidden": (HIDDEN, "399"),
        "Did not meet id >= 100": ("100", "299"),
    }


def test_late_money_of_few_is_not_on_the_page(tmp_path):
    page = released(tmp_path, cohort(late=3).until(5))
    assert page.amount == 4000 and not {30, 4030, 806} & set(page.numbers)


def test_few_without_weight_cannot_be_counted_or_priced(tmp_path):
    page = released(tmp_path, cohort().assign(w=lambda s: 1 * (s.id >= 2)).weighted("w"))
    assert page.lines(FLOW)["Had a weight of 0"] == (HIDDEN, "398")
    assert "Cohort of 398 subjects" in page.stderr
    assert not {SIZE, 4000} & set(page.numbers)


def test_two_exclusions_of_like_size_are_shown(tmp_path):
    page = released(tmp_path, cohort().where("id >= 100").where("id >= 205"))
    assert list(page.lines(FLOW).values()) == [("", "400"), ("100", "300"), ("105", "195")]


def of_claims(claims, death=None, **options):
    people = {"id": range(SIZE), "death": death or [None] * SIZE}
    dates = {"entry": "2010-06-01", "end": "2015-01-01", "horizon": "1y"}
    claims = fc.Claims(claims, start="day", cost="paid")
    return fc.Cohort.from_claims(claims, people, id="id", death="death", **dates, **options)


def test_prices_do_not_give_the_one_claim_of_another_year(tmp_path):
    paid = np.random.default_rng(1).integers(100, 900, SIZE)
    claims = {"id": [*range(SIZE), 399], "day": ["2010-07-01"] * SIZE + ["2011-02-01"]}
    claims["paid"] = [*paid, 8765.43]
    view = of_claims(claims, price_index={2010: 100, 2011: 200}, price_year=2010).where("id >= 50")
    assert view.audit.amount_left_out["discounting and prices"] == pytest.approx(8765.43 / 2)
    found = released(tmp_path, view).numbers
    differences = np.abs(found[:, None] - np.append(found, 0))
    assert not np.isclose(differences[..., None], [8765.43, 8765.43 / 2], atol=0.06, rtol=0).any()


def test_placeholders_do_not_count_those_who_died_after_the_horizon(tmp_path):
    death = ["2010-12-01"] * 70 + ["2013-01-01"] * 3 + ["9999-12-31"] * 327
    view = of_claims({"id": range(SIZE), "day": "2010-07-01", "paid": range(SIZE)}, death)
    assert view.audit.remarks["subjects: placeholder as death"] == 327
    assert not {3, 327} & set(released(tmp_path, view).numbers)
