"""Dropout and the designs, from flags, a study file, a saved file and the report."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from ..support import command, frame_of, refusal

STUDY = """
horizon = "1y"
baseline = "1y"
[subjects]
source = "people.csv"
id = "id"
entry = "index"
death = "death"
end = ["end", "2019-12-31"]
invalid = "drop"
[claims.all]
source = "claims.csv"
start = "start"
cost = "cost"
"""
READING = "claims.csv --subjects people.csv --entry index --death death --end end --end 2019-12-31 "
READING += "--invalid drop --horizon 1y --baseline 1y"
#: The flags, the tables of a study file, the same in Python, and what the report must say.
DESIGNS = {
    "dropout": (
        "--by group --censored age --recent 3m",
        '[censored]\nformula = "age"\nrecent = "3m"',
        lambda cohort: cohort.censored("age", recent="3m"),
        ["Prentice", "recent_log"],
    ),
    "strategies": (
        "--by strategy --started surgery --started-within 90d --started-formula baseline_cost",
        '[strategies]\nstarted = "surgery"\nwithin = "90d"\nformula = "baseline_cost"',
        lambda cohort: cohort.strategies("surgery", within="90d", formula="baseline_cost"),
        ["not within", "Hernán"],
    ),
    "trimmed": (
        "--by group --balance age+stage --target atc --treated 0 --trim 0.25",
        '[balanced]\nby = "group"\nformula = "age+stage"\ntarget = "atc"\ntreated = 0\ntrim = 0.25',
        lambda c: c.balanced("group", "age+stage", target="atc", treated=0, trim=0.25),
        ["propensity of 0.25"],
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The study begins a year after the simulated entry."""
    folder, rng = tmp_path_factory.mktemp("registry"), np.random.default_rng(1)
    data = fc.simulate.registry(3000, dates=True, confounded=True, dropout=True, rng=1)
    people = data.subjects.assign(index=data.subjects["entry"] + pd.Timedelta(days=365))
    later = people["index"] + pd.to_timedelta(rng.integers(0, 200, 3000), "D")
    people["surgery"] = later.mask(later > people["death"])
    people["seen"] = later.where(rng.random(3000) < 0.3, people["index"])
    people.to_csv(folder / "people.csv", index=False)
    data.records.to_csv(folder / "claims.csv", index=False)
    (folder / "plain.toml").write_text(STUDY)
    return folder


@pytest.fixture(autouse=True)
def within(folder, monkeypatch):
    monkeypatch.chdir(folder)


def report(*arguments):
    run = command("report", *arguments)
    assert run.exit_code == 0, run.stderr
    return html.unescape(re.sub(r"(?s)<svg.*?</svg>|<[^>]*>", " ", run.stdout))


def assert_same(frame, result):
    columns = ["estimate", "lower", "upper"]
    assert_allclose(frame[columns], result.to_frame()[columns], rtol=1e-12)


@pytest.mark.parametrize("name", DESIGNS)
def test_every_way_in_gives_the_same(folder, name):
    flags, tables, view, words = DESIGNS[name]
    flags, study = flags.split(), folder / f"{name}.toml"
    study.write_text(STUDY + tables)
    cohort = view(fc.Cohort.from_study("plain.toml"))
    expected = fc.mean_cost(cohort, by=flags[1], change_from="baseline_cost")
    cohort.save("view.fastcost")
    for source in (
        [*READING.split(), *flags],
        ["plain.toml", *flags],
        [study, *flags[:2]],
        ["view.fastcost", *flags[:2]],
    ):
        assert_same(frame_of("mean", *source, "--change-from", "baseline_cost"), expected)
    assert repr(fc.Cohort.from_study(study).audit) == repr(cohort.audit)
    for cell in (1, 11):
        page = report(study, *flags[:2], "--change-from", "baseline_cost", "--min-cell", cell)
        assert all(word in page for word in words)
        assert f"{expected.to_frame()['estimate'].iloc[-1]:,.0f}".lstrip("-") in page


def test_the_commands_censoring_and_rates():
    cohort = fc.Cohort.from_study("plain.toml")
    found = frame_of("censoring", "plain.toml", "--censored", "age", "--dropped", "dropped")
    assert_same(found, fc.censoring_model(cohort.censored("age", dropped="dropped")))
    found = frame_of("rates", "plain.toml", "--by", "group", "--at", "6m", "--per", "year")
    assert_same(found, fc.rates(cohort, by="group", at="6m", per="year"))


def test_late_entry(folder):
    text = STUDY.replace('baseline = "1y"', "").replace(
        "invalid", 'observed_from = "seen"\ninvalid'
    )
    (folder / "late.toml").write_text(text)
    cohort = fc.Cohort.from_study("late.toml")
    flags = [*READING.split()[:-2], "--observed-from", "seen", "--by", "group"]
    assert_same(frame_of("mean", *flags), fc.mean_cost(cohort, by="group"))
    assert "late entry" in refusal("quantile", *flags)
    rate = fc.rates(cohort, by="group").to_frame()["estimate"][0]
    for cell in (1, 11):
        page = report(*flags, "--rates", "--min-cell", cell)
        assert (
            "late entry" in page
            and ("not observed" in page) == (cell == 1)
            and f"{rate:,.0f}" in page
        )


def test_few_dropouts_are_withheld_from_the_report():
    people = pd.read_csv("people.csv")
    few = people["dropped"] & people["end"].gt(people["index"]) & (people.index < 60)
    people.assign(few=few).to_csv("few.csv", index=False)
    flags = [*READING.replace("people", "few").split(), "--censored", "age", "--dropped", "few"]
    ratio = frame_of("censoring", *flags)["ratio_upper"][0]
    assert f"to {ratio:.2f}" in report(*flags)
    assert "Withheld from “Hazard of dropout" in report(*flags, "--min-cell", 11)


def test_a_flag_amends_the_study_files_table(folder):
    (folder / "both.toml").write_text(STUDY + DESIGNS["dropout"][1])
    expected = fc.mean_cost(fc.Cohort.from_study("plain.toml").censored("age", recent="6m"))
    assert_same(frame_of("mean", "both.toml", "--recent", "6m"), expected)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--started surgery", "--started-within"),
        ("--trim 0.1", "--balance"),
        ("--started surgery --started-within 90d", "--by strategy"),
    ],
)
def test_flags_that_need_others(flags, words):
    assert words in refusal("mean", "plain.toml", *flags.split())
