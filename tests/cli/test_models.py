"""--link, --family, --formula, ranges of --wtp, and the rankings of three or more groups."""

import json

import numpy as np
import pandas as pd
import pytest

import fastcost as fc

from ..support import command, frame_of, refusal

SIZE, FORMULA = 600, "C(arm) + age"
TOTALS = ["wide.csv", "--horizon", 2]
MODEL = [*TOTALS, "--by", "arm", "--formula", FORMULA]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    age, arm, time = rng.normal(size=SIZE), rng.integers(0, 3, SIZE), rng.uniform(0.2, 5, SIZE)
    columns = {"time": time.clip(max=2), "event": rng.random(SIZE) < 0.7 - 0.2 * arm}
    columns |= {"age": age, "arm": arm, "pair": arm % 2, "site": np.arange(SIZE) % 21}
    for year in (1, 2):
        columns[f"c{year}"] = rng.gamma(4, np.exp(3 + arm / 2 + age / 4)) * (time > year - 1)
        columns[f"q{year}"] = rng.uniform(0.2 * arm, 1) * (time > year - 1)
    table = pd.DataFrame(columns).eval("cost = c1 + c2")
    monkeypatch.chdir(tmp_path)
    table.to_csv("wide.csv", index=False)
    return table


@pytest.fixture
def cohort(table):
    covariates = table[["age", "arm", "pair"]]
    return fc.Cohort.from_totals(
        table["time"], table["event"], table["cost"], horizon=2, covariates=covariates
    )


def assert_same(found, *results, names=("estimate", "se", "lower", "upper")):
    expected = pd.concat([result.to_frame() for result in results])
    np.testing.assert_allclose(found[[*names]].astype(float), expected[[*names]], rtol=1e-9)


@pytest.mark.parametrize("family", [None, "poisson"])
def test_regress_takes_a_link_and_a_family(cohort, family):
    flags = ["--formula", FORMULA, "--link", "log", *(["--family", family] if family else [])]
    model = fc.regress(cohort, FORMULA, link="log", family=family)
    assert_same(frame_of("regress", *TOTALS, *flags), model, names=("ratio", "ratio_upper"))


def test_mean_is_standardised(cohort):
    flags = ["--link", "log", "--censoring-strata", "arm", "--reference", 1, "--interval", "skew"]
    model = fc.regress(cohort, FORMULA, link="log", censoring_strata="arm")
    assert_same(
        frame_of("mean", *MODEL, *flags), model.margins("arm", reference=1, interval="skew")
    )


def test_with_balance_it_is_doubly_robust(cohort):
    flags = [*MODEL, "--balance", "age"]
    model = fc.regress(cohort.balanced("arm", "age"), FORMULA)
    assert_same(frame_of("mean", *flags), model.margins("arm"))
    assert "This estimate is doubly robust" in command("icer", *flags).stderr


@pytest.mark.parametrize(
    ("flags", "breaks"), [(["--breaks", 1], 1), (["--cost-breaks", 1, "--breaks", 2], 2)]
)
def test_icer_is_standardised_over_breaks(table, flags, breaks):
    def yearly(letter):
        amounts, known = table[[f"{letter}1", f"{letter}2"]], table[["age", "arm"]]
        return fc.Cohort.from_intervals(
            table["time"], table["event"], amounts, breaks=[0, 1, 2], horizon=2, covariates=known
        )

    model, effect = fc.regress(yearly("c"), FORMULA, breaks=breaks), yearly("q")
    flags = [*flags, "--costs", "c1,c2", "--effect", "q1,q2", "--wtp", "0:200:100"]
    benefit = model.net_benefit([0, 100, 200], "arm", effect=effect)
    assert_same(frame_of("icer", *MODEL, *flags), model.icer("arm", effect=effect), benefit)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["mean", *MODEL, "--method", "zt"], "--method cannot be given with --formula"),
        (["icer", *MODEL, "--method", "bt"], "--method cannot be given with --formula"),
        (["mean", *MODEL, "--categories"], "--categories cannot"),
        (["mean", *MODEL, "--interval", "bootstrap-t"], "bootstrap-t cannot"),
        (["mean", *MODEL, "--family", "gamma"], "--family goes with --link log"),
        (["mean", *TOTALS, "--formula", "age"], "Name their column with --by"),
        (["report", *TOTALS, "--by", "arm", "--formula", "age"], "--formula lacks 'arm'"),
        (["mean", *TOTALS, "--by", "arm", "--formula", ""], "An empty --formula"),
        (["mean", *TOTALS, "--link", "log"], "--link describes a model"),
        (["report", *TOTALS, "--censoring-strata", "arm"], "--censoring-strata describes a model"),
        (["report", *TOTALS, "--breaks", 1], "--breaks describes the columns of --costs"),
        (["icer", *MODEL, "--wtp", "0:9"], "start:stop:step"),
        (["icer", *MODEL, "--wtp", "20,000"], "start:stop:step"),
        (["icer", *MODEL, "--wtp", "0:inf:1"], "finite numbers"),
        (["icer", *MODEL, "--wtp", "9:0:1"], "must rise"),
        (["icer", *MODEL, "--wtp", "0:9:0"], "must rise"),
        (["report", *MODEL, "--wtp", "0:1e300:1e-300"], "over 10,000 prices"),
    ],
)
def test_what_cannot_apply_is_refused(arguments, words):
    assert words in refusal(*arguments)


def prices_in(texts):
    flags = [word for text in texts for word in ("--wtp", text)]
    rows = frame_of("icer", *TOTALS, "--by", "arm", *flags)
    return list(dict.fromkeys(rows["wtp"].dropna()))


def test_a_range_includes_both_ends():
    assert prices_in(["0:0.4:0.1"]) == [0, 0.1, 0.2, 0.3, 0.4]
    assert prices_in(["7", "0:25:10", "3:3:1"]) == [7, 0, 10, 20, 25, 3]
    assert len(prices_in(["1:10000:1"])) == 10_000


def test_three_groups_are_ranked_in_a_table_only(cohort):
    flags = ["icer", *TOTALS, "--by", "arm", "--wtp", 900]
    text, benefit = command(*flags).stdout, fc.net_benefit(cohort, 900, by="arm")
    assert fc.icer(cohort, by="arm").frontier()._grid().text() in text
    assert benefit.best()._grid().text() in text
    assert_same(frame_of(*flags), fc.icer(cohort, by="arm"), benefit)
    assert len(json.loads(command(*flags, "--format", "json").stdout)) == 8
    assert "Efficiency frontier" in command("icer", *MODEL).stdout


def test_two_groups_or_too_many_are_not_ranked():
    two, many = (command("icer", *TOTALS, "--by", by, "--wtp", 9) for by in ("pair", "site"))
    assert (two.exit_code, many.exit_code) == (0, 0)
    assert "frontier" not in two.output + many.stdout
    assert "at most 20 groups can be ranked" in many.stderr


def test_a_long_title_stays_in_the_picture(cohort):
    from matplotlib.figure import Figure

    model = fc.regress(cohort.balanced("arm", "age"), "C(arm) * age", link="log")
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    ax = model.margins("arm").plot(figure.subplots())
    figure.draw_without_rendering()
    assert ax._left_title.get_window_extent().x1 < figure.bbox.x1
