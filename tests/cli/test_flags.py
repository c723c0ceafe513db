"""No flag is ignored or overridden in silence."""

import numpy as np
import pandas as pd
import pytest

import fastcost as fc
from fastcost._cli import cli

from ..support import TRIAL, command, frame_of, refusal

RECORDS = [TRIAL, "--horizon", 10]
TOTALS = ["totals.csv", "--horizon", 1]
WIDE = [*TOTALS, "--costs", "cost"]
DATED = ["--subjects", "people.csv", "--entry", "entry", "--death", "death", "--end", "end"]
CLAIMS = ["claims.csv", *DATED, "--horizon", "1y"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flags")
    row = np.arange(120)
    totals = pd.DataFrame({"id": row, "time": 1, "event": 1, "cost": row, "Trt": row % 2})
    totals = totals.assign(LBBB=row // 60, status=row % 3, **{"site, arm": row % 3})
    totals.to_csv(folder / "totals.csv", index=False)
    totals.to_parquet(folder / "totals.parquet")
    totals.to_excel(folder / "totals.xlsx", index=False)
    totals.assign(start=0).to_csv(folder / "points.csv", index=False)
    totals.assign(start=0, time=3, end=3, cost=300).to_csv(folder / "ends.csv", index=False)
    registry = fc.simulate.registry(300, dates=True, spans=0.1, rng=0)
    registry.records.to_csv(folder / "claims.csv", index=False)
    registry.subjects.to_csv(folder / "people.csv", index=False)
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def warnings_of(*arguments):
    run = command(*arguments)
    assert run.exit_code == 0, run.stderr
    return [line for line in run.stderr.splitlines() if line.startswith("Warning:")]


@pytest.mark.parametrize(
    ("base", "flag", "first", "last"),
    [
        (TOTALS, "--by", "Trt", "LBBB"),
        (TOTALS, "--event-value", "0", "1"),
        (TOTALS, "--method", "no-such", "bt"),
        (TOTALS, "--confidence-level", "0.5", "0.9"),
        (["totals.csv"], "--horizon", "5", "1"),
        (CLAIMS, "--death", "entry", "death"),
        (CLAIMS, "--subjects", "totals.csv", "people.csv"),
    ],
)
def test_the_last_of_two_values_wins_with_a_warning(base, flag, first, last):
    once, twice = ["mean", *base, flag, last], ["mean", *base, flag, first, flag, last]
    assert command(*twice).stdout == command(*once).stdout
    [warning] = warnings_of(*twice)
    assert warning.startswith(f"Warning: {flag} is given as")
    assert warnings_of(*once, flag, last) == []


@pytest.mark.parametrize("name", sorted(set(cli.commands) - {"precompile", "recipe"}))
def test_every_single_valued_flag_is_watched(name):
    options = [one for one in cli.commands[name].params if one.param_type_name == "option"]
    single = [one for one in options if not (one.multiple or one.is_flag)]
    assert {type(one).__name__ for one in single} == {"_SingleValued"}


@pytest.mark.parametrize(
    ("base", "needless"),
    [
        (["mean", *RECORDS], ["--seed", 1, "--n-resamples", 1000]),
        (["regress", *RECORDS, "--formula", "group"], ["--seed", 0]),
        (["mean", *RECORDS], ["--dates", "mdy"]),
        (["mean", *RECORDS], ["--sheet", "a"]),
        (["mean", *RECORDS], ["--subjects", ""]),
        (["mean", "totals.parquet", "--horizon", 1], ["--delimiter", ";"]),
        (["mean", "totals.xlsx", "--horizon", 1], ["--encoding", "cp1252"]),
        (["mean", *TOTALS, "--id", "id"], ["--id", "Trt"]),
        (["mean", *CLAIMS], ["--id", "id", "--id", "other", "--id", "id"]),
        (["mean", *CLAIMS], ["--time", "time", "--event", "x", "--event-value", "1,2"]),
        (["mean", *CLAIMS], ["--inclusive"]),
        (["mean", "points.csv", "--horizon", 1], ["--stop", "stop", "--inclusive"]),
        (["mean", *RECORDS, "--method", "naive-all"], ["--tail", "complete", "--ties", "hcost"]),
        (["curve", *RECORDS, "--method", "sw"], ["--monotone"]),
        (["curve", *TOTALS], ["--monotone"]),
        (["curve", *RECORDS, "--method", "rrimp"], ["--confidence-level", 0.9]),
        (["acer", *RECORDS, "--effect", "cost"], ["--per", "year"]),
        (["report", *TOTALS], ["--wtp", 100]),
        (["report", *TOTALS], ["--seed", 1]),
    ],
    ids=lambda words: " ".join(map(str, words[:1])),
)
def test_a_needless_flag_warns_once_and_changes_nothing(base, needless):
    plain, run = command(*base), command(*base, *needless)
    assert (run.exit_code, run.stdout) == (0, plain.stdout)
    assert "Warning" not in plain.stderr
    [warning] = [line for line in run.stderr.splitlines() if line.startswith("Warning:")]
    assert all(word in warning for word in needless if str(word).startswith("--"))


@pytest.mark.parametrize(
    "arguments",
    [
        ["mean", *RECORDS, "--interval", "bootstrap-t", "--seed", 1, "--n-resamples", 200],
        ["quantile", *RECORDS, "--method", "rrimp", "--seed", 1, "--n-resamples", 200],
        ["curve", *RECORDS, "--monotone"],
        ["mean", *RECORDS, "--delimiter", ",", "--encoding", "utf-8"],
        ["mean", "totals.xlsx", "--horizon", 1, "--sheet", "Sheet1"],
        ["acer", *CLAIMS, "--per", "year", "--dates", "ymd", "--id", "id", "--id", "id"],
    ],
)
def test_a_flag_that_acts_does_not_warn(arguments):
    assert warnings_of(*arguments) == []


@pytest.mark.parametrize("design", [["registry"], ["registry", "--dates", "--spans", 0.1]])
def test_the_advice_of_simulate_runs_without_a_warning(design, tmp_path):
    said = command("simulate", *design, "--n", 2000, "--seed", 1, "--output", tmp_path).stderr
    flags = said.strip().removesuffix(".").split("Analyse it with ")[1].split()
    files = [tmp_path / "records.csv", "--subjects", tmp_path / "subjects.csv"]
    assert warnings_of("mean", *files, *flags) == []


def test_by_takes_several_columns():
    found = frame_of("mean", *TOTALS, "--by", "Trt,LBBB")[:4]
    assert found["group"].tolist() == ["0, 0", "0, 1", "1, 0", "1, 1"]
    assert found["estimate"].tolist() == pytest.approx([29, 89, 30, 90], rel=1e-14)
    assert "0, 1" in command("report", *TOTALS, "--by", "Trt, LBBB").stdout


def test_a_comma_in_the_name_of_a_column_stays():
    found = frame_of("mean", *TOTALS, "--by", "site, arm")[:3]
    assert found["estimate"].tolist() == pytest.approx([58.5, 59.5, 60.5], rel=1e-14)


def test_censoring_strata_take_several_columns():
    base = ["regress", *TOTALS, "--formula", "Trt", "--censoring-strata"]
    apart = command(*base, "Trt", "--censoring-strata", "LBBB")
    assert command(*base, "Trt,LBBB").stdout == apart.stdout != ""


@pytest.mark.parametrize(
    ("cells", "value", "complete", "in_doubt"),
    [
        (["0", "1", "2"], "1,2", 3, False),
        (["alive", "cancer", "other"], "cancer, other", 3, False),
        (["0,0", "1,0", "2,0"], "1,0", 2, False),
        (["alive", "dead, cancer", "dead"], "dead, cancer", 2, False),
        (["0", "1", "2"], "1,0", 2, True),
        (["0", "1", "2"], "1, 0", 3, False),
    ],
)
def test_a_comma_separates_event_values_unless_it_is_in_one(
    cells, value, complete, in_doubt, tmp_path
):
    frame = pd.DataFrame({"time": [1, 2, 3, 9], "event": [*cells, cells[2]], "cost": 5})
    frame.to_csv(tmp_path / "a.csv", sep=";", index=False)
    run = command("mean", tmp_path / "a.csv", "--horizon", 9, "--event-value", value)
    assert f"4 subjects, {complete} complete" in run.stderr
    assert ("decimal comma" in run.stderr) == in_doubt


def test_a_bare_horizon_on_claims_warns_once():
    said = warnings_of("acer", "claims.csv", *DATED, "--horizon", 2, "--effect", "cost")
    assert sum("'2y'" in line for line in said) == 1


def test_a_horizon_may_have_an_exponent():
    assert "horizon 1000 days" in command("mean", "claims.csv", *DATED, "--horizon", "1e3").stdout


def test_a_missing_stop_is_remarked_on_and_an_unused_one_warned_of():
    points = command("mean", "points.csv", "--horizon", 1).stderr
    assert "There is no stop column in 'points.csv'" in points
    assert "Warning" not in points
    ends = ["mean", "ends.csv", "--horizon", 1]
    [warning] = warnings_of(*ends)
    assert "'end' goes unused" in warning
    assert command(*ends).stderr.count("no stop column") == 1
    assert frame_of(*ends, "--stop", "end")["estimate"].tolist() == pytest.approx([100], rel=1e-14)
    assert "stop column" not in command(*ends, "--stop", "start").stderr


@pytest.mark.parametrize("breaks", ["0,x", "soon", "1,0", "0,1,2", "1y"])
def test_bad_breaks_are_blamed_on_their_own_flag(breaks):
    said = refusal("regress", *WIDE, "--formula", "Trt", "--breaks", 1, "--cost-breaks", breaks)
    assert "--cost-breaks" in said
    assert "--breaks" in refusal("mean", *WIDE, "--breaks", breaks)


def test_a_unit_with_claims_is_named_as_the_cause():
    assert "--unit" in refusal("mean", *CLAIMS, "--unit", "year")


def test_accrual_reaches_costs_and_effects(tmp_path):
    rng = np.random.default_rng(0)
    time, event = rng.uniform(0.2, 3, 200), rng.integers(0, 2, 200)
    cells = {name: rng.uniform(1, 9, (200, 3)) * (time[:, None] > np.arange(3)) for name in "cq"}
    columns = {f"{name}{k}": cells[name][:, k] for name in cells for k in range(3)}
    pd.DataFrame({"time": time, "event": event, **columns}).to_parquet(tmp_path / "a.parquet")
    flags = ["--horizon", 2, "--costs", "c?", "--effect", "q?", "--breaks", 1]

    def expected(**accruals):
        costs, effects = (
            fc.Cohort.from_intervals(time, event, cells[name], range(4), horizon=2, accrual=accrual)
            for name, accrual in accruals.items()
        )
        return fc.acer(costs, effect=effects).to_frame()["estimate"].item()

    def found(*more):
        return frame_of("acer", tmp_path / "a.parquet", *flags, *more)["estimate"].item()

    assert found() == found("--accrual", "even") == expected(c="even", q="even")
    assert found("--accrual", "end") == expected(c="end", q="end") != expected(c="end", q="even")
    assert "--accrual is for intervals" in refusal("mean", *RECORDS, "--accrual", "end")
