"""fastcost build, and its file in place of data files."""

import os
from pathlib import Path

import pandas as pd
import pytest

import fastcost as fc

from ..report.custodian import release
from ..small_study import changed, write_study
from ..support import TRIAL, command, frame_of, refusal
from .flags import reading_flags

DATA, SAVED = ["trial.csv", "--horizon", 10], "trial.fastcost"
BALANCE = ["--by", "group", "--balance", "age"]


def build(*arguments, output=SAVED):
    run = command("build", *arguments, "--output", output)
    assert (run.exit_code, run.stdout) == (0, ""), run.stderr
    return run.stderr


@pytest.fixture(autouse=True)
def built(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.read_csv(TRIAL).eval("age = 60 + id % 23").eval("qaly = stop - start")
    table.assign(kind=table.index % 2).to_csv("trial.csv", index=False)
    build(*DATA, "--category", "kind")


@pytest.mark.parametrize(
    "flags",
    [
        ["quantile", "--by", "group"],
        ["curve", "--at", 20000],
        ["cumulative", "--at", 5, *BALANCE],
        ["phases", "--initial", 1, "--terminal", 1],
        ["mean", "--ties", "hcost", "--amount-unit", "£"],
        ["acer", "--weights", "age", "--cluster", "age"],
        ["icer", *BALANCE, "--where", "age > 62"],
        ["regress", "--formula", "group", "--breaks", 5],
    ],
)
def test_every_command_prints_what_it_does_from_the_data(flags):
    assert command(*flags, SAVED).stdout == command(*flags, *DATA).stdout != ""


def test_views_mean_the_same_as_with_the_data():
    views = ["--only", 1, "--where", "total_cost > 2000", "--where", "age > 62", "--horizon", 6]
    found, expected = (
        frame_of("mean", SAVED, *views),
        frame_of("mean", "trial.csv", "--category", "kind", *views),
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-10)
    said = command("mean", SAVED, *views).stderr
    for step in ("1, where age", "2, until 6", "3, only 1", "4, where total_cost"):
        assert f"step {step}" in said


def test_the_horizon_can_only_shorten():
    assert command("mean", SAVED, "--horizon", 10).output == command("mean", SAVED).output
    assert "which is 10. It can only shorten" in refusal("mean", SAVED, "--horizon", 11)


@pytest.mark.parametrize("costs", [[SAVED], [SAVED, "--horizon", 6], ["trial.csv", "--horizon", 6]])
def test_a_saved_effect_follows_the_costs(costs):
    build(*DATA, "--cost", "qaly", output="effect")
    flags = [*BALANCE, "--where", "age > 62"]
    expected = frame_of("icer", *DATA, *costs[1:], *flags, "--effect", "qaly")
    found = frame_of("icer", *costs, *flags, "--effect", "effect")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    assert "is one of the inputs" in refusal("acer", *costs, "--effect=effect", "--output=effect")


def test_studies_and_saved_cohorts_go_together():
    study = write_study("small", changed('id = "id"', 'id = "id"\ncovariates = ["arm"]'))
    build(study, "--weights", "age")
    loaded = fc.Cohort.load(SAVED)
    assert {"arm", "age"} <= set(loaded.subjects) and loaded.categories == ("stays", "drugs")
    for costs, effect in ((SAVED, study), (study, SAVED)):
        assert frame_of("acer", costs, "--effect", effect)["estimate"][0] == pytest.approx(1)


@pytest.mark.parametrize("layout", [["--cost", "c1"], ["--costs", "c1,c2", "--breaks", 1]])
def test_build_keeps_all_columns_or_those_named(layout):
    Path("a.csv").write_text('time,event,c1,c2,arm,"x,y",w\n2,1,5,6,a,1,1\n2,0,7,8,b,2,2\n')
    build("a.csv", "--horizon", 2, *layout)
    assert frame_of("mean", SAVED, "--by", "x,y")["group"].tolist() == [1, 2, 2]
    assert "c1" not in fc.Cohort.load(SAVED).subjects
    build("a.csv", "--horizon", 2, *layout, "--covariates", "arm", "--weights", "w")
    assert list(fc.Cohort.load(SAVED).subjects)[:-3] == ["arm", "w"]


def test_a_saved_design_holds_without_its_flags():
    assert "standardised difference" in build(SAVED, *BALANCE, output="b.fastcost")
    expected = command("mean", *DATA, *BALANCE).stdout
    assert command("mean", "b.fastcost", "--by", "group").stdout == expected
    assert "no form for a weighted" in refusal("mean", "b.fastcost", "--ties", "hcost")
    found = release("b.fastcost")
    assert "Withheld: the balance" in found.text and found.rows("mean cost")


def test_a_file_is_known_by_its_content():
    expected, content = command("mean", SAVED).stdout, Path(SAVED).read_bytes()
    for name in ("a.csv", "a.toml"):
        Path(name).write_bytes(content)
        assert command("mean", name).stdout == expected
    for broken, cause in ((content[:-999], "is cut short"), (b"x" + content[1:], "is damaged")):
        Path("a").write_bytes(broken)
        assert cause in refusal("mean", "a")
    os.replace("trial.csv", SAVED)
    assert "is not a saved Cohort" in refusal("mean", SAVED)


def test_flags_for_reading_are_refused():
    for option in reading_flags("build", but={"ties", "tail", "amount_unit"}):
        value = [] if option.is_flag else [getattr(option.type, "choices", ["1"])[0]]
        said = refusal("build", SAVED, option.opts[0], *value, "--output", "b")
        assert f"{option.opts[0]} cannot be given" in said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mean", SAVED, "trial.csv"], "stands alone"),
        (["acer", SAVED, "--effect", "qaly"], "--effect names one more"),
        (["acer", SAVED, "--effect", SAVED, "--effect", "qaly"], "stands alone as the effect"),
        (["mean", *DATA, "--output", "b.fastcost"], "cannot write a .fastcost"),
        (["build", SAVED, "--output", SAVED], "is one of the inputs"),
        (["build", *DATA, "--output", "b.csv"], "End --output in .fastcost"),
        (["build", *DATA, "--output", "b", "--by", "group"], "only names the groups"),
    ],
)
def test_what_would_mislead_is_refused(arguments, message):
    assert message in refusal(*arguments)


def test_balance_replaces_the_files_own_before_any_condition():
    build(SAVED, *BALANCE, output="balanced")
    build(*DATA, "--where", "group == 1", output="one")
    for path in ("balanced", "one"):
        fc.Cohort.load(path).assign(odd=lambda s: s.id % 2).save(path)
    flags = ["--by", "odd", "--balance", "age"]
    found = frame_of("mean", "balanced", *flags, "--where", "group == 1")
    pd.testing.assert_frame_equal(found, frame_of("mean", "one", *flags))


def test_covariates_drop_a_saved_cohorts_other_columns():
    build(SAVED, "--covariates", "group", "--where", "age > 62", output="few")
    few = fc.Cohort.load("few").subjects
    assert list(few) == ["id", "group", "followup", "complete", "total_cost"]
    assert few.equals(fc.Cohort.load(SAVED).where("age > 62").subjects[list(few)])
    build(SAVED, "--covariates", "group", "--cluster", "age", output="few")
    assert "age" in fc.Cohort.load("few").subjects
    assert "no column 'arm'" in refusal("build", SAVED, "--covariates", "arm", "--output", "few")
