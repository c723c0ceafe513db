import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from ..support import TRIAL, command, frame_of, refusal

BY_GROUP = [TRIAL, "--horizon", 10, "--by", "group"]
BOOTSTRAP = ["--interval", "bootstrap-percentile", "--n-resamples", 50, "--seed", 4, "--threads", 1]


@pytest.mark.parametrize(
    ("flags", "call"),
    [
        (
            ["quantile", "--q", 0.25, "--q", 0.5, "--reference", 1],
            lambda c: fc.quantile(c, [0.25, 0.5], by="group", reference=1),
        ),
        (
            ["quantile", "--method", "sw", *BOOTSTRAP],
            lambda c: fc.quantile(
                c, by="group", method="sw", interval="bootstrap-percentile", n_resamples=50, rng=4
            ),
        ),
        (
            ["curve", "--at", "20000,30000", "--monotone"],
            lambda c: fc.cost_survival(c, by="group", at=[2e4, 3e4], monotone=True),
        ),
        (
            ["mean", "--confidence-level", 0.9],
            lambda c: fc.mean_cost(c, by="group", confidence_level=0.9),
        ),
        (["acer", "--interval", "taylor"], lambda c: fc.acer(c, by="group", interval="taylor")),
        (["icer", "--method", "bt"], lambda c: fc.icer(c, by="group", method="bt")),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_commands_give_what_the_api_gives(flags, call):
    expected, names = (
        call(fc.Cohort.from_records(TRIAL, horizon=10)).to_frame(),
        ["se", "lower", "upper"],
    )
    assert frame_of(*flags, *BY_GROUP)[names].astype(float).equals(expected[names])
    run = command(*flags, *BY_GROUP, "--format", "json")
    rows = json.loads(run.stdout, parse_constant=pytest.fail)
    assert [list(row) for row in rows] == [list(expected)] * len(expected)
    assert "subjects  complete  censored" in run.stderr
    assert "subjects  complete  censored" in command(*flags, *BY_GROUP).stdout


def test_the_four_layouts_agree(tmp_path):
    data = fc.simulate.registry(300, covariates=1, dates=True, rng=0)
    plain = fc.simulate.registry(300, covariates=1, rng=0)
    for name, frame in (
        ("claims", data.records),
        ("people", data.subjects),
        ("records", plain.records),
        ("subjects", plain.subjects),
    ):
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    cells = plain.records.assign(k=(plain.records["start"] - 1) // 166).pivot_table(
        "cost", "id", "k", "sum"
    )
    wide = plain.subjects.join(
        cells.reindex(plain.subjects["id"]).fillna(0).rename(columns="c.{:.0f}".format), on="id"
    )
    wide.iloc[:, ::-1].assign(cost=plain.cohort().subjects["total_cost"]).to_csv(
        tmp_path / "wide.csv", index=False
    )
    wide.assign(time=wide["time"].clip(upper=1826)).assign(
        event=wide["event"] * (wide["time"] <= 1826)
    ).to_csv(tmp_path / "cut.csv", index=False)
    expected = fc.regress(plain.cohort(), "C(group) + x1").to_frame()["estimate"]
    for layout in (
        [
            tmp_path / "claims.csv",
            "--subjects",
            tmp_path / "people.csv",
            "--entry",
            "entry",
            "--death",
            "death",
            "--end",
            "end",
        ],
        [tmp_path / "records.csv", "--subjects", tmp_path / "subjects.csv"],
        [tmp_path / "wide.csv", "--beyond-horizon", "keep"],
        [tmp_path / "cut.csv", "--costs", "c.*", "--cost-breaks", 166],
    ):
        assert_allclose(
            frame_of("regress", *layout, "--horizon", 1826, "--formula", "C(group) + x1")[
                "estimate"
            ],
            expected,
            rtol=1e-10,
        )


def test_other_effects_and_net_benefit(tmp_path):
    assert (
        command("simulate", "chen2012", "--seed", 0, "--output", tmp_path / "a.parquet").exit_code
        == 0
    )
    flags, cohort = (
        [tmp_path / "a.parquet", "--horizon", 10, "--by", "group"],
        fc.simulate.chen2012(rng=0).cohort(),
    )
    options = {"by": "group", "effect": fc.EventFree("hf_time", "hf_event")}
    expected = pd.concat(
        [
            fc.icer(cohort, **options).to_frame(),
            fc.net_benefit(cohort, 5000, **options).to_frame()[["estimate"]],
        ]
    )
    found = frame_of(
        "icer", *flags, "--effect-time", "hf_time", "--effect-event", "hf_event", "--wtp", 5000
    )
    assert found["estimate"].tolist() == expected["estimate"].tolist()
    assert frame_of("acer", *flags, "--effect", "cost")["estimate"].tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mean", "nowhere.csv", "--horizon", 1], "no file 'nowhere.csv'"),
        (["mean", TRIAL, "--horizon", "soon"], "positive number"),
        (["mean", TRIAL, "--horizon", 10, "--by", "grup"], "nearest names are 'group'"),
        (["mean", TRIAL, "--horizon", 10, "--beyond-horizon", "keep"], "is for totals"),
        (["mean", TRIAL, "--horizon", 10, "--entry", "x"], "also need --subjects"),
        (["mean", TRIAL, "--horizon", 10, "--plot", "a.txt"], ".png"),
        (["mean", TRIAL, "--horizon", 10, "--output", "no/such/folder.csv"], "cannot be written"),
        (["mean", TRIAL, "--horizon", 10, "--n-resamples", 10**12], "1,000,000"),
        (["icer", TRIAL, "--horizon", 10], "--by"),
        (["curve", TRIAL, "--horizon", 10, "--at", "much"], "takes numbers"),
        (["simulate", "lin2000", "--dates"], "has no --dates"),
    ],
)
def test_bad_input_exits_2_with_one_message(arguments, message):
    said = refusal(*arguments)
    assert message in said
    assert said.count("Error:") == 1


def test_records_without_their_time_are_not_taken_for_totals(tmp_path):
    pd.read_csv(TRIAL).rename(columns={"start": "from", "stop": "to"}).to_csv(tmp_path / "a.csv")
    assert "--start" in refusal("mean", tmp_path / "a.csv", "--horizon", 10)


def test_text_cannot_run_as_a_formula(tmp_path):
    labels = ["=1+1", "@SUM(A1)", "+cmd", "-2+3", "a;=1"]
    pd.DataFrame({"time": 1, "event": 1, "cost": [-5, 1, 2, 3, 4], "arm": labels}).to_csv(
        tmp_path / "a.csv"
    )
    found = frame_of("mean", tmp_path / "a.csv", "--horizon", 1, "--by", "arm")
    assert set(found["group"]) == {"'=1+1", "'@SUM(A1)", "'+cmd", "'-2+3", "a;=1"}
    assert found["estimate"].min() < 0
    assert (
        '"a;=1"'
        in command(
            "mean", tmp_path / "a.csv", "--horizon", 1, "--by", "arm", "--format", "csv"
        ).stdout
    )


def test_output_is_whole_and_never_over_an_input(tmp_path):
    source, link, target = tmp_path / "a.csv", tmp_path / "link.csv", tmp_path / "out.json"
    source.write_bytes(TRIAL.read_bytes())
    link.symlink_to(source)
    assert "one of the inputs" in refusal(
        "mean", tmp_path / "a*.csv", "--horizon", 10, "--output", link
    )
    assert source.read_bytes() == TRIAL.read_bytes()
    assert (
        command(
            "mean", source, "--horizon", 10, "--output", target, "--plot", tmp_path / "p.png"
        ).stdout
        == ""
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(target.read_text())[0]["estimand"] == "mean_cost"
    assert len(list(tmp_path.iterdir())) == 4
