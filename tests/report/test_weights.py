"""The page of a weighted or balanced cohort, and what it may disclose."""

import numpy as np
import pandas as pd
import pytest

from ..support import command, frame_of, refusal
from .custodian import patients, release, totals

BALANCE = ["--balance", "age + C(stage)"]


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    groups = [patients(120, 80, 100, group=name) for name in "AB"]
    table = pd.concat(groups, ignore_index=True)
    age = rng.normal(size=600) + (table["group"] == "B") * 0.7
    stage = rng.choice(["I", "II", "III"], 600)
    return table.assign(age=age, stage=stage, w=rng.integers(1, 5, 600), site=np.arange(600) // 5)


def flags_for(folder, table):
    return totals(folder, *(own for _, own in table.groupby("group")))


def terms(found):
    return list(found.lines("Balance on"))


def test_the_page_tells_the_design_and_shows_the_balance(tmp_path, table):
    flags = [*flags_for(tmp_path, table), *BALANCE, "--weights", "w", "--cluster", "site"]
    flags += ["--target", "att", "--interval", "skew"]
    found = release(*flags, "--wtp", 9, min_cell=1)
    page = found.page
    assert found.sections[1:3] == ["The groups at baseline", "Follow-up"]
    assert "; weighted by w; group balanced, weighted to those in group B (ATT)" in page
    assert page.count("<img") == 6
    for words in ("Effective size", "stage: II", "MOVER for their", "as one cluster"):
        assert words in page
    assert f"{frame_of('mean', *flags)['upper'][2]:,.0f}" in page


def test_an_ordinary_balance_loses_only_the_scores(tmp_path, table):
    flags = [*flags_for(tmp_path, table), *BALANCE]
    masked, full = release(*flags), release(*flags, min_cell=1)
    assert masked.counts == [row | {"largest weight": "hidden"} for row in full.counts]
    assert masked.table("Balance on") == full.table("Balance on")
    assert masked.rows("mean cost") == full.rows("mean cost")
    assert full.table("Propensity") and not masked.table("Propensity")
    assert "overlap" in full.drawn and "overlap" not in masked.drawn


@pytest.mark.parametrize("level", ["Rare", "A rare"])
def test_a_level_of_few_goes_with_its_name_and_the_scores(tmp_path, table, level):
    table.loc[[0, 1, 2, *range(300, 330)], "stage"] = level
    found = release(*flags_for(tmp_path, table), *BALANCE)
    assert terms(found) == ["age", "stage: I", "stage: II"]  # The third would leave the few.
    drawn = found.drawn["differences"][0][1]["term"].tolist()
    assert len(drawn) == 3
    assert not found.table("Propensity") and level not in found.page + found.stderr


@pytest.mark.parametrize("weight", [2, 1e-9])
def test_the_effective_size_does_not_count_a_few_odd_weights(tmp_path, table, weight):
    table["w"] = np.where(table.index < 3, weight, 1)
    flags = [*flags_for(tmp_path, table), "--weights", "w"]
    assert round(float(release(*flags, min_cell=1).counts[0]["effective size"])) == 297
    assert [row["effective size"] for row in release(*flags).counts] == ["hidden", "300.0"]


def test_a_mean_that_is_one_heavy_patients_cost_is_withheld(tmp_path, table):
    table.loc[250, "w"] = 10**12
    flags = [*flags_for(tmp_path, table), "--weights", "w"]
    assert round(table["cost"][250]) in release(*flags, min_cell=1).numbers
    found = release(*flags)
    assert not np.isclose(found.numbers, table["cost"][250], rtol=0, atol=1).any()
    assert [cell.column for cell in found.cells("mean cost")] == ["B"]
    assert found.counts[0]["effective size"] == "hidden"


def test_the_error_of_one_patient_outside_a_cluster_is_withheld(tmp_path, table):
    table.loc[1:299, "site"] = -1
    found = release(*flags_for(tmp_path, table), "--cluster", "site")
    assert [cell.column for cell in found.cells("mean cost")] == ["B"]
    assert "few clusters in group 'A'. " in found.stderr


def test_few_without_weight_cannot_be_counted(tmp_path, table):
    table.loc[:6, "w"] = 0
    flags = [*flags_for(tmp_path, table), *BALANCE, "--weights", "w"]
    assert {7, 600} <= set(release(*flags, min_cell=1).numbers)
    found = release(*flags)
    assert not {7, 600} & set(found.numbers)


def test_no_warning_or_error_of_the_model_names_a_small_group_or_a_level(tmp_path, table):
    table["group"] = np.where(table.index < 40, "Secret", "B")
    table["age"] += np.where(table.index.isin(range(1, 40)), 5, 0)
    table.loc[0, "age"] = -1
    flags = ["report", *flags_for(tmp_path, table), "--balance", "age"]
    assert "overlap poorly: in group 'Secret'" in command("mean", *flags[1:]).stderr
    assert "Secret" not in refusal(*flags, "--min-cell", 50)
    table.loc[:2, "stage"] = "Rare"
    said = refusal("report", *flags_for(tmp_path, table), "--balance", "stage", "--min-cell", 11)
    assert "separated by" in said and "Rare" not in said
