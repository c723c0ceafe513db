"""Selecting on the outcome is warned of, and every result says so."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fastcost as fc
from fastcost._cohort.cohort import data_of

from ..support import TRIAL, command, quietly

COHORT = fc.Cohort.from_records(TRIAL, horizon=10)


@pytest.mark.parametrize(
    ("condition", "name"),
    [
        ("complete", "complete"),
        ("group >= 0 and `Followup` > 1", "followup"),
        (lambda s: s.total_cost > 10000, "total_cost"),
    ],
)
def test_the_warning_becomes_a_note_that_survives_saving(condition, name, tmp_path):
    said = f"selected on '{name}'"
    with pytest.warns(fc.CostWarning, match=said):
        COHORT.where(condition).save(tmp_path / "view")
    view = fc.Cohort.load(tmp_path / "view").where("id > 3")
    fit = fc.regress(view, "group")
    for result in (fc.mean_cost(view), fc.quantile(view), fit, fit.margins("group")):
        assert sum(said in note for note in result.notes) == 1


def test_other_conditions_pass_in_silence():
    named = COHORT.assign(state=lambda s: s.group.map({0: "complete", 1: "open"}))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        view = named.where("state == 'complete'").where(lambda s: s.id > 3)
    assert not any("selected" in note for note in fc.mean_cost(view).notes)


PEOPLE = pd.DataFrame({"id": range(40), "years": np.arange(40) % 5 + 1.0, "arm": [0, 1] * 20})
PEOPLE = PEOPLE.assign(dead=(PEOPLE["id"] % 3 > 0) * 1, entered="2020-01-01", paid=5.0, start=0)
PEOPLE["entered"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(PEOPLE["id"], "D")
PEOPLE["last seen"] = PEOPLE["entered"] + pd.to_timedelta(PEOPLE["years"], "D")
PEOPLE["died"] = PEOPLE["last seen"].where(PEOPLE["dead"] == 1)
USUAL = {"horizon": 5, "tail": "complete"}
NAMED = {"time": "years", "event": "dead", "cost": "paid", **USUAL}


def of_claims():
    claims = fc.Claims(PEOPLE, start="entered", cost="paid")
    dates = {"entry": "entered", "death": "died", "end": "last seen"}
    return fc.Cohort.from_claims(claims, PEOPLE, id="id", **dates, **USUAL)


def of_totals(as_given):
    columns = (as_given(PEOPLE[name]) for name in ("years", "dead", "paid"))
    return fc.Cohort.from_totals(*columns, covariates=PEOPLE, **USUAL)


@pytest.mark.parametrize(
    "make",
    [
        lambda: of_totals(pd.Series),
        lambda: of_totals(list),
        lambda: fc.Cohort.from_records(PEOPLE, **NAMED),
        lambda: fc.Cohort.from_records(PEOPLE, PEOPLE, **NAMED),
    ],
)
def test_the_time_and_the_event_are_outcomes_too(make, tmp_path):
    make().save(tmp_path / "cohort")
    cohort = fc.Cohort.load(tmp_path / "cohort")
    with pytest.warns(fc.CostWarning, match="selected on 'years'"):
        cohort.where("Years > 1")
    with pytest.warns(fc.CostWarning, match="selected on 'long'"):
        cohort.assign(long=lambda s: s.years > 1).where("long")
    with pytest.warns(fc.CostWarning, match="grouped on 'dead'"):
        assert "grouped on 'dead'" in fc.mean_cost(cohort, by="dead").notes[0]
    quietly(lambda: fc.mean_cost(cohort.where("id > 0"), by="arm"))


def test_dates_of_death_and_of_the_end_are_outcomes_but_entry_is_not():
    cohort = of_claims()
    with pytest.warns(fc.CostWarning, match="selected on 'died'"):
        cohort.where("died.notna()")
    with pytest.warns(fc.CostWarning, match="selected on 'last seen'"):
        view = cohort.where(lambda s: s["last seen"] > "2020-01-10")
    assert "selected on 'last seen'" in fc.mean_cost(view).notes[-1]
    quietly(lambda: cohort.where("entered > '2020-01-10'"))


def test_the_command_warns_of_groups_by_the_event(tmp_path):
    PEOPLE.drop(columns="start").to_csv(path := tmp_path / "totals.csv")
    flags = [part for name, value in NAMED.items() for part in (f"--{name}", value)]
    assert "grouped on 'dead'" in command("mean", path, *flags, "--by", "dead").stderr


def test_the_day_before_entry_follows_a_view_into_its_file(tmp_path):
    of_claims().where("id >= 38").save(tmp_path / "view")
    eve = data_of(fc.Cohort.load(tmp_path / "view")).subjects.eve
    assert eve.astype("datetime64[D]").astype(str).tolist() == ["2020-02-07", "2020-02-08"]
