"""`describe`, `flow` and `from_costs`."""

import math
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcost as fc

from ..support import command, frame_of, r_with, refusal, values


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(1), 400
    table = pd.DataFrame({"arm": rng.choice(["a", "b"], n), "cost": rng.gamma(1, 900, n)})
    table["age"] = pd.Series(rng.integers(60, 90, n) + 3 * (table["arm"] == "b")).mask(
        table.index < 9
    )
    table["stage"] = pd.Series(rng.choice(["I", "II", "III"], n)).mask(table.index > 380)
    table["smokes"], table["grade"] = rng.random(n) < 0.3, rng.integers(1, 4, n)
    return table.assign(w=rng.lognormal(0, 0.6, n), seen=pd.Timestamp("2020-01-01"), id=range(n))


def test_it_equals_pandas(people):
    found = fc.describe(
        fc.Cohort.from_costs(people), ["age", "stage", "C(grade)"], by="arm"
    ).to_frame()
    assert " ".join(found) == (
        "column level group count percent mean sd median lower_quartile upper_quartile missing "
        "standardised_difference"
    )
    groups, age = people.groupby("arm"), found.query("column == 'age'")
    ours = age[["count", "mean", "sd", "lower_quartile", "median", "upper_quartile"]]
    assert_allclose(ours, groups["age"].describe().drop(columns=["min", "max"]), rtol=1e-13)
    assert age["missing"].tolist() == (groups.size() - groups["age"].count()).tolist()
    for name in ("stage", "grade"):
        own = found[found["column"] == name].set_index(["group", "level"]).sort_index()
        assert own["count"].tolist() == groups[name].value_counts().sort_index().tolist()
        assert_allclose(own["percent"], 100 * groups[name].value_counts(True).sort_index(), 1e-13)


@pytest.mark.parametrize("weighted", [False, True])
def test_standardised_differences_are_those_of_rs_survey(people, weighted, tmp_path):
    """From svymean and svyvar, as tableone takes them. With equal weights they are mean and var."""
    stages = pd.get_dummies(people["stage"], dtype=float).mask(people["stage"].isna())
    people.join(stages).assign(w=people["w"] if weighted else 1).to_csv(tmp_path / "a.csv")
    code = """design <- survey::svydesign(~1, weights = ~w, data = read.csv(commandArgs(TRUE)[1]))
    of <- function(x, f) survey::svyby(reformulate(x), ~arm, design, f, na.rm = TRUE)[, 2]
    smd <- function(x) diff(of(x, survey::svymean)) / sqrt(mean(of(x, survey::svyvar)))
    cat(format(sapply(c("age", "I", "II", "III"), smd), digits = 16))"""
    run = subprocess.run([*r_with("survey"), code, tmp_path / "a.csv"], capture_output=True)
    cohort = fc.Cohort.from_costs(people)
    found = fc.describe(cohort.weighted("w") if weighted else cohort, ["age", "stage"], by="arm")
    differences = found.to_frame().query("group == 'b'")["standardised_difference"]
    assert_allclose(differences, np.array(run.stdout.split(), float), rtol=1e-11)


def test_it_follows_the_weights_but_for_the_counts(people):
    cohort = fc.Cohort.from_costs(people).balanced("arm", "smokes", target="overlap")
    found = fc.describe(cohort, "smokes", by="arm").to_frame()
    assert_allclose(found["standardised_difference"][1::2], 0, atol=1e-9)
    assert found["count"].sum() == len(people)
    weighted = fc.describe(
        fc.Cohort.from_costs({"cost": [1, 2, 9], "w": [1, 1, 5]}).weighted("w"), "cost"
    )
    assert values(weighted, "mean", "median", "lower_quartile") == [pytest.approx(48 / 7), 9, 2]


def test_by_default_it_says_what_it_leaves_out(people):
    cohort = fc.Cohort.from_costs(people, id="id")
    found = fc.describe(cohort, by="arm")
    assert set(found.to_frame()["column"]) == {"cost", "age", "stage", "smokes", "grade", "w"}
    assert "seen" in found.notes[0] and "age, mean (SD)" in repr(found)
    assert len(found.plot().get_yticklabels()) == 9
    with pytest.raises(fc.DataError, match=r"'seen' cannot be described.*assign"):
        fc.describe(cohort, "seen")


def test_few_gaps_leave_the_counts_but_not_their_divisor(people):
    table = fc.describe(fc.Cohort.from_costs(people[:385]), ["stage", "age"]).table(min_cell=11)
    assert table.count("(hidden)") == 2 and table.count("hidden") == 4
    assert f"{people['age'][:385].mean():.1f}" in table


def test_masked_quartiles_keep_a_year():
    people = {"cost": np.arange(90), "year": np.arange(90) % 5 + 2012}
    table = fc.describe(fc.Cohort.from_costs(people), "year").table(min_cell=11)
    assert "2,014 (2,013 to 2,015)" in table


def test_codes_with_labels_are_levels(people, tmp_path):
    names = {1: "low", 2: "middle", 3: "high"}
    labels = {"grade": names, "age": {99: "unknown"}}
    people[["cost", "grade", "age"]].to_stata(tmp_path / "a.dta", value_labels=labels)
    found = fc.describe(fc.Cohort.from_costs(tmp_path / "a.dta"), ["grade", "age"])
    assert list(found.to_frame()["level"]) == [1, 2, 3, None]
    assert all(name in found.table() for name in names.values())


def test_the_flow_and_its_diagram():
    people = {"id": range(9), "entry": ["2020-01-01"] * 8 + [None], "w": [0, 0, *[1] * 7]}
    claims = fc.Claims({"id": [1], "day": ["2020-02-01"], "paid": [5]}, start="day", cost="paid")
    options = {"id": "id", "entry": "entry", "end": "2022-01-01", "horizon": 99, "invalid": "drop"}
    cohort = fc.Cohort.from_claims(claims, people, **options).weighted("w").where("id != 0")
    found = fc.flow(cohort.where("id < 99"))
    assert found.to_frame().to_numpy().tolist() == [
        ["In the data", 0, 9],
        ["Without a date of entry", 1, 8],
        ["Did not meet id != 0", 1, 7],
        ["Did not meet id < 99", 0, 7],
        ["Had a weight of 0", 1, 6],
    ]
    texts = [text.get_text() for text in found.plot().texts]
    assert {"In the data (n = 9)", "Had a weight of 0\n(n = 1)", "Analysed (n = 6)"} <= set(texts)


def test_complete_costs_are_a_plain_sample(people, tmp_path):
    fc.Cohort.from_costs(people, amount_unit="£").save(tmp_path / "a.fastcost")
    cohort, cost = fc.Cohort.load(tmp_path / "a.fastcost"), people["cost"]
    mean = fc.mean_cost(cohort)
    assert_allclose(values(mean, "estimate", "se"), [cost.mean(), cost.std(ddof=0) / 20], 1e-12)
    assert values(fc.quantile(cohort), "estimate") == cost.quantile(0.5, "lower")
    assert "complete costs" in repr(mean) and "orizon" not in repr(mean) + mean.table()
    assert cohort.horizon == math.inf and cohort.audit.amount_counted == pytest.approx(cost.sum())
    slope = values(fc.regress(cohort, "grade"), "estimate")[1]
    assert slope == pytest.approx(np.polyfit(people["grade"], cost, 1)[0])
    for call in (fc.acer, fc.rates, fc.kaplan_meier, fc.Cohort.censored):
        with pytest.raises(fc.DataError, match="needs times of follow-up"):
            call(cohort)
    with pytest.raises(fc.DataError, match="totals"):
        cohort.until(0.5)


def test_the_commands(people, tmp_path):
    people.to_csv(path := tmp_path / "a.csv", index=False)
    found = frame_of("describe", path, "--complete", "--by", "arm", "--columns", "age,C(grade)")
    expected = fc.describe(fc.Cohort.from_costs(people), ["age", "C(grade)"], by="arm").to_frame()
    assert_allclose(found["standardised_difference"], expected["standardised_difference"])
    assert frame_of("flow", path, "--complete", "--where", "grade > 1")["remaining"][0] == 400
    assert "--horizon" in refusal("mean", path, "--complete", "--horizon", 1)
    assert "--horizon" in refusal("mean", path)
    page = command("report", path, "--complete", "--by", "arm", "--formula", "arm + grade").stdout
    assert "Mean cost" in page and "orizon" not in page.split("</style>")[1].split("<img")[0]
    assert "Kaplan" not in page
