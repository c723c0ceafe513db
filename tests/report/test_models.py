"""The page with a model or three groups, and what it may disclose."""

import numpy as np
import pandas as pd
import pytest

from ..support import command, frame_of, refusal
from .custodian import patients, release, totals

RANKED = {"frontier", "best"}


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = pd.concat([patients(120, 80, 100, group=name) for name in "ABC"], ignore_index=True)
    return table.assign(age=rng.normal(size=900), stage=rng.choice(["I", "II"], 900))


def flags_for(folder, table, *more):
    return [*totals(folder, *(own for _, own in table.groupby("group"))), *more]


def rankings(found):
    return [name for name in ("Efficiency frontier", "Chance of being best") if found.table(name)]


def test_an_ordinary_model_is_shown_whole(tmp_path, table):
    flags = flags_for(tmp_path, table, "--formula", "group * stage + age", "--link", "log")
    found = release(*flags, "--wtp", "0:100:50", "--interval", "skew")
    assert "Cost ratio" in found.table("Regression")[0] and len(rankings(found)) == 2
    assert set(found.drawn) >= RANKED
    for name, cell, estimand, rounding in [
        ("mean", found.cells("standardised", "Ratio")[0], "mean_cost_ratio", 0.005),
        ("icer", found.cells("icer", "Difference in mean eff")[0], "mean_effect_difference", 0.05),
    ]:
        expected = frame_of(name, *flags).set_index("estimand")["estimate"][estimand].iloc[0]
        assert cell.estimate == pytest.approx(expected, abs=rounding)
    assert len(found.rows("net benefit")) == 6
    assert "log link (gamma)" in found.methods and "Lin DY (2003)" in found.methods


def test_the_pictures_are_drawn(tmp_path, table):
    flags = flags_for(tmp_path, table, "--formula", "group + age", "--wtp", 9)
    page = command("report", *flags).stdout
    for words in ('alt="Standardised mean cost', 'alt="The efficiency frontier', "Lin DY (2000)"):
        assert words in page


def rare_level(table):
    table.loc[[3, 4, 303], "stage"] = "Secret"
    return "group + stage"


def rare_cell(table):
    table.loc[300:599, "stage"] = np.where(np.arange(300) < 4, "I", "II")
    return "group * stage"


def few_paying(table):
    table.loc[table.index[table["stage"] == "II"][5:], "cost"] = 0
    return "group + stage"


def terms_that_differ_in_one(table):
    table["other"] = table["age"] + (table.index == 3)
    return "group + age + other"


@pytest.mark.parametrize("spoil", [rare_level, rare_cell, few_paying, terms_that_differ_in_one])
def test_a_term_that_tells_takes_all_of_the_model_with_it(tmp_path, table, spoil):
    formula = spoil(table)
    flags = flags_for(tmp_path, table, "--formula", formula, "--wtp", 9)
    found = release(*flags)
    assert len(found.rows("mean cost")) == 3  # The crude ones.
    for name in ("standardised", "Intercept", "icer", "net benefit"):
        assert not found.rows(name)
    assert not rankings(found)
    assert not {*RANKED, "plane", "acceptability"} & set(found.drawn)
    assert "Withheld from “Regression" in found.text and "Secret" not in found.text
    assert release(*flags, min_cell=1).rows("Intercept")


def test_few_deaths_at_a_level_leave_only_the_costs(tmp_path, table):
    table.loc[table.index[table["event"] == 1][3:], "stage"] = "I"
    table.loc[:2, "stage"] = "II"
    found = release(*flags_for(tmp_path, table, "--formula", "group + stage", "--wtp", 9))
    assert found.rows("standardised") and not found.rows("icer")


@pytest.mark.parametrize("model", [[], ["--formula", "group + age"]])
def test_a_group_that_tells_takes_the_rankings_with_it(tmp_path, table, model):
    table.loc[604:, "cost"] = 0
    found = release(*flags_for(tmp_path, table, "--wtp", 9, *model))
    assert not rankings(found)
    assert not RANKED & set(found.drawn) and not found.rows("standardised")
    assert len(found.rows("icer")) == (0 if model else 1)
    assert "Withheld from “Efficiency frontier" in found.text


def test_a_small_stratum_of_censoring_is_not_named(tmp_path, table):
    table.loc[[3, 4, 303], "stage"] = "Secret"
    flags = flags_for(tmp_path, table, "--formula", "group", "--censoring-strata", "stage")
    said = refusal("report", *flags, "--min-cell", 11)
    assert "fewer than 11 subjects" in said and "Secret" not in said


@pytest.fixture
def designed(table):
    return table.assign(w=np.random.default_rng(1).integers(1, 5, 900), site=np.arange(900) % 60)


DESIGN = ["--weights", "w", "--cluster", "site", "--formula", "group + stage + age", "--wtp", 9]


def test_an_ordinary_model_of_a_weighted_clustered_and_balanced_cohort_is_whole(tmp_path, designed):
    flags = flags_for(tmp_path, designed, *DESIGN, "--balance", "age")
    masked, full = release(*flags), release(*flags, min_cell=1)
    for kind in ("standardised", "Intercept", "icer", "net benefit"):
        assert masked.cells(kind, ".") == full.cells(kind, ".") != []


def some_complete(table):
    return table.index[table["event"] == 1][::9]


def one_weight_carries_a_level(table):
    table.loc[some_complete(table), ["stage", "w"]] = "III", 0
    table["w"] = table["w"] + 1e-6
    table.loc[0, "w"] = 1


def one_weight_carries_a_levels_costs(table):
    table.loc[::4, ["stage", "cost"]] = "III", 0
    table.loc[some_complete(table), ["stage", "cost", "w"]] = "III", 5000, 0
    table.loc[some_complete(table), "cost"] += table["age"]
    table["w"] = table["w"] + 1e-6
    table.loc[0, ["cost", "w"]] = 8765, 1


def a_level_is_one_cluster_and_one_patient(table):
    table.loc[some_complete(table), ["stage", "site"]] = "III", -1
    table.loc[0, "site"] = 0


def a_weight_gives_one_patient_the_slope(table):
    table.loc[0, ["age", "w"]] = 15, 15


@pytest.mark.parametrize(
    "spoil",
    [
        one_weight_carries_a_level,
        one_weight_carries_a_levels_costs,
        a_level_is_one_cluster_and_one_patient,
        a_weight_gives_one_patient_the_slope,
    ],
)
def test_a_term_that_tells_only_through_the_design_takes_the_model(tmp_path, designed, spoil):
    spoil(designed)
    assert release(*flags_for(tmp_path, designed, *DESIGN[4:6])).rows("Intercept")
    found = release(*flags_for(tmp_path, designed, *DESIGN))
    assert len(found.rows("mean cost")) == 3
    for kind in ("standardised", "Intercept", "icer", "net benefit"):
        assert not found.cells(kind, ".")
    assert set(found.drawn) == {"curves"} and "Withheld from “Regression" in found.text
