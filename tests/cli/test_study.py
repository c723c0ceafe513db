"""A study file in place of data files."""

import datetime
import re
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastcost as fc
from fastcost._cli import cli

from ..reference import zhao2012
from ..small_study import FILES, QUERY, changed, write_study
from ..support import command, frame_of, refusal
from .flags import reading_flags


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study("small")


SMALL = "small/study.toml"
KINDS = ["inpatient", "outpatient", "carrier", "nursing", "home", "hospice", "drugs"]
HORIZON = 120


def day(number):
    return datetime.date(2020, 1, 1) + datetime.timedelta(int(number))


@pytest.fixture
def registry(tmp_path):
    """Seven claims files, and each subject's follow-up and cost as counted day by day."""
    rng = np.random.default_rng(0)
    people, spans, claims = [], [], {kind: [] for kind in KINDS}
    followed, complete, total = [], [], []
    for id in range(120):
        entry = rng.integers(100)
        death, pause, gap = entry + rng.integers(400), entry + rng.integers(300), rng.integers(60)
        people.append((id, day(entry), day(death), id % 2, rng.integers(65, 90)))
        spans += [(id, day(pause + gap + 1), None), (id, day(-50), day(pause))]
        last = min(death, entry + HORIZON - 1, pause if gap > 31 else 999)
        paid = 0.0
        for number, kind in enumerate(KINDS):
            for claim in range(rng.integers(3)):
                start, days = entry + rng.integers(-10, 140), rng.integers(1, 15)
                amount = rng.integers(1, 100_000) / 100
                lines = rng.integers(1, 4) if number < 3 else 1
                claims[kind] += [(id, claim, day(start), day(start + days - 1), amount)] * lines
                paid += sum(amount / days for d in range(start, start + days) if entry <= d <= last)
        followed.append(last - entry + 1)
        complete.append(last in (death, entry + HORIZON - 1))
        total.append(paid)
    pd.DataFrame(people, columns=["BENE", "INDEX", "DIED", "arm", "age"]).to_csv("bene.csv")
    pd.DataFrame(spans, columns=["BENE", "FROM", "TO"]).to_csv("enrolment.csv")
    text = f"""
        horizon = "{HORIZON}d"
        subjects = {{ source = "bene.csv", id = "BENE", entry = "INDEX", death = "DIED" }}
        coverage = {{ source = "enrolment.csv", start = "FROM", stop = "TO", gap = 31 }}
    """
    text = textwrap.dedent(text)
    for kind, rows in claims.items():
        names = {key: f"{kind}_{key}" for key in ("id", "claim_id", "start", "stop", "cost")}
        frame = pd.DataFrame(rows, columns=list(names.values())).sample(frac=1, random_state=0)
        if kind == "drugs":
            frame.to_parquet("drugs.parquet")
            text += "[claims.drugs]\nsql = \"from 'drugs.parquet'\"\n"
        else:
            frame.to_csv(f"{kind}.csv", index=False)
            text += f'[claims.{kind}]\nsource = "{kind}.csv"\n'
        text += "".join(f'{key} = "{name}"\n' for key, name in names.items())
    (tmp_path / "study.toml").write_text(text)
    return np.array(followed, float), np.array(complete), np.array(total)


def test_seven_files_to_a_median_with_one_command(registry):
    time, complete, total = registry
    assert 5 < (~complete).sum() < 60
    costs = np.sort(total[complete])
    median = next(x for x in costs if zhao2012.weighted(time, complete, total > x)[0] <= 0.5)
    [found] = frame_of("quantile", "study.toml", "--method", "sw").estimate
    assert found == pytest.approx(median, rel=1e-12)
    subjects = fc.Cohort.from_study("study.toml").subjects
    assert subjects.followup.tolist() == time.tolist()
    np.testing.assert_allclose(subjects.total_cost, total, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "flags", "estimate"),
    [
        ("mean", ["--by", "arm"], lambda c: fc.mean_cost(c, by="arm")),
        ("quantile", [], fc.quantile),
        ("acer", [], fc.acer),
        ("icer", ["--by", "arm"], lambda c: fc.icer(c, by="arm")),
        (
            "regress",
            ["--formula", "age", "--breaks", 30],
            lambda c: fc.regress(c, "age", breaks=30),
        ),
    ],
)
def test_commands_give_what_python_does(registry, name, flags, estimate):
    expected = estimate(fc.Cohort.from_study("study.toml")).to_frame().estimate
    np.testing.assert_allclose(frame_of(name, "study.toml", *flags).estimate, expected, rtol=1e-12)


def test_every_command_with_data_takes_one(registry):
    taking = {name for name, one in cli.commands.items() if "files" in [p.name for p in one.params]}
    estimating = {"mean", "quantile", "acer", "icer", "regress", "curve", "cumulative", "phases"}
    others = ("concentration", "rates", "censoring", "describe", "flow", "report", "build")
    assert taking == {*estimating, *others}
    assert command("curve", "study.toml").exit_code == 0
    assert "<html" in command("report", "study.toml", "--by", "arm", "--min-cell", 11).stdout


def test_the_horizon_can_only_shorten():
    assert frame_of("mean", SMALL, "--horizon", "10d").estimate[0] == pytest.approx(70 / 3)
    assert command("mean", SMALL, "--horizon", 365).exit_code == 0
    assert "can only shorten" in refusal("mean", SMALL, "--horizon", 366)
    assert "Missing option '--horizon'" in refusal("mean", "small/drugs.csv")


def test_the_effect_is_a_second_study():
    write_study("small", changed("price * 2", "price"), "effect.toml")
    ratio = frame_of("acer", SMALL, "--effect", "small/effect.toml", "--horizon", "10d")
    assert ratio.estimate[0] == pytest.approx(2)
    assert "--effect names one more" in refusal("acer", SMALL, "--effect", "qaly")


def test_the_flag_takes_the_place_of_the_files_unit():
    study = Path(SMALL)
    study.write_text(f'amount_unit = "€"\n{study.read_text(encoding="utf-8")}', encoding="utf-8")
    own, flagged = command("mean", SMALL), command("mean", SMALL, "--amount-unit", "CHF")
    assert "mean cost (€)" in own.stdout and "amount (€)" in own.stderr
    assert "mean cost (CHF)" in flagged.stdout and "amount (CHF)" in flagged.stderr


def test_every_other_data_flag_is_refused():
    options = reading_flags("mean", but={"amount_unit"})
    assert {"gap", "dates", "ties", "id", "subjects"} <= {option.name for option in options}
    for option in options:
        value = [] if option.is_flag else [getattr(option.type, "choices", ["1"])[0]]
        assert f"{option.opts[0]} cannot be given" in refusal("mean", SMALL, option.opts[0], *value)
    assert "--cost-breaks" in refusal("regress", SMALL, "--formula", "age", "--cost-breaks", 1)
    assert "stands alone" in refusal("mean", SMALL, "small/drugs.csv")


def test_only_the_needed_subject_columns_are_read():
    sql = "select *, (arm || id)::int as broken, 1 as \\\"a,b\\\" from 'people.csv'"
    write_study("small", changed('source = "people.csv"', f'sql = "{sql}"'))
    for by in ("arm", "a,b"):
        assert command("mean", SMALL, "--by", by, "--method", "bt").exit_code == 0
    assert "Could not convert" in refusal("mean", SMALL, "--by", "broken")
    write_study("small", changed('id = "id"', 'id = "id"\ncovariates = ["agee"]'))
    assert "key 'covariates'" in refusal("mean", SMALL)


@pytest.mark.parametrize("file", ["study.toml", "effect.toml", "qalys.csv", *FILES])
def test_no_input_is_overwritten(tmp_path, file):
    write_study("small", changed("drugs.csv", "qal*.csv"), "effect.toml")
    (tmp_path / "small/qalys.csv").write_text(FILES["drugs.csv"])
    flags = ["--effect", "small/effect.toml", "--output", f"small/{file}"]
    for name in ("acer", "report"):
        assert "is one of the inputs" in refusal(name, SMALL, *flags)


def test_a_hidden_ending_and_no_deaths():
    path = write_study("small", changed('death = "died"', ""), "Study.TOML.txt")
    run = command("mean", path)
    assert run.exit_code == 0
    assert "Warning: No dates of death" in run.stderr


def test_a_failing_query_is_one_line_and_masked_under_min_cell():
    write_study("small", changed(QUERY, QUERY.replace("price * 2", "('Smith' || price)::int")))
    assert re.fullmatch(r"Error: In small/study.toml.*Smith5.*\n", refusal("mean", SMALL))
    assert "Smith" not in refusal("report", SMALL, "--min-cell", 11)


def test_min_cell_keeps_the_words_of_the_study():
    write_study("small", changed("horizon", "horizn"))
    assert "'horizn'" in refusal("report", SMALL, "--min-cell", 11)
    write_study("small", changed('"out"', '"outt"'))
    said = refusal("report", SMALL, "--min-cell", 11)
    assert "[claims.stays], key 'stop': There is no column 'outt'" in said


def test_min_cell_masks_a_cell_that_an_error_of_the_study_quotes():
    write_study("small")
    Path("small/data/new_1.csv").write_text("id,in,out,paid\n1,2020-03-01,,Smith\n")
    assert re.search(r"In small/study.toml, reading small/data.*Smith", refusal("mean", SMALL))
    said = refusal("report", SMALL, "--min-cell", 11)
    assert "In small/study.toml, reading small/data/new_1.csv" in said
    assert "Smith" not in said


def test_an_enum_orders_the_groups_also_in_a_saved_cohort():
    query = "select * replace (arm::enum('b', 'a') as arm) from 'people.csv'"
    write_study("small", changed('source = "people.csv"', f'sql = "{query}"'))
    command("build", SMALL, "--output", "saved.fastcost")
    for source in (SMALL, "saved.fastcost"):
        assert "a vs b" in command("mean", source, "--by", "arm").stdout


@pytest.mark.parametrize(
    ("flag", "value", "remedy"),
    [
        ("--invalid", "drop", "the key 'invalid' at the top"),
        ("--claim-id", "claim", "the key 'claim_id' under [claims.NAME]"),
        ("--coverage-stop", "to", "the key 'stop' under [coverage]"),
        ("--stop", "out", "the key 'stop' under [claims.NAME]."),
        ("--subjects", "people.csv", "Say it in that file."),
    ],
)
def test_a_refused_flag_names_its_key(flag, value, remedy):
    assert remedy in refusal("mean", SMALL, flag, value)
