"""What a data custodian would look for on the page, and in the data of its plots."""

import numpy as np
import pandas as pd
import pytest

from ..support import command, refusal
from .custodian import HORIZON, LEAST, patients, records, release, totals

HIDDEN = ("hidden", "hidden")
ORDINARY = {"died": 60, "censored": 40, "alive": 50}
LIFE = ("--unit", "day", "--per", "day")


def small(count):
    return 0 < count < LEAST


def test_an_ordinary_cohort_loses_only_digits_and_the_largest_weight(tmp_path):
    large = {"died": 200, "censored": 150, "alive": 150}
    flags = [*totals(tmp_path, patients(**large), patients(**large, group="B")), "--wtp", 50]
    masked, full = release(*flags), release(*flags, min_cell=1)
    assert "Withheld" not in masked.text
    assert not masked.audit and f"{masked.amount:,.2f}" == full.audit["counted"][1]
    assert masked.counts == [row | {"largest weight": "hidden"} for row in full.counts]
    changed = [name for name in masked.tables if masked.tables[name] != full.tables[name]]
    assert changed == ["Follow-up", "Cost quantiles, by group"]
    assert len(masked.cells("quantile", ".")) == len(full.cells("quantile", "."))
    assert masked.page.count("<img") == full.page.count("<img") == 4
    assert "hidden" not in full.text


def test_three_at_the_horizon_follow_neither_from_the_weight_nor_by_subtraction(tmp_path):
    table = patients(died=30, censored=32, alive=3)
    table.loc[table["event"] == 1, "time"] = np.arange(10, 40)  # So the weight is (32 + 3) / 3.
    flags = totals(tmp_path, table, beyond="prorate")
    full, masked = release(*flags, min_cell=1), release(*flags)
    assert {3, 11.67} <= set(full.numbers)
    assert not {3, 11.67, 30} & set(masked.numbers)
    assert masked.counts[0]["complete"] == "33"
    assert not masked.curves("time")  # Its level would give the 30 deaths.


def test_37_of_40_in_part(tmp_path):
    found = release(*totals(tmp_path, patients(died=3, alive=37), beyond="prorate"))
    assert not {3, 37} & set(found.numbers)


def test_rows_in_part_cannot_be_taken_from_the_complete(tmp_path):
    found = release(*totals(tmp_path, patients(4, 30, 37), beyond="prorate"))
    assert found.counts[0]["complete"] == "41"
    assert 37 not in found.numbers


def test_a_line_less_one_group_does_not_leave_the_few_of_another(tmp_path):
    table = pd.concat([patients(**ORDINARY), patients(30, 3, 30, group="B")], ignore_index=True)
    censored = table.index[(table["event"] == 0) & (table["time"] < HORIZON)]
    flags = records(tmp_path, table, *[(7001 + who, 990, 10) for who in censored])
    assert release(*flags, min_cell=1).audit["left out: after censoring"][0] == "43"
    found = release(*flags)
    assert (found.counts[0]["subjects"], found.counts[0]["complete"]) == ("150", "110")
    assert 43 not in found.numbers


@pytest.mark.parametrize("flat", [0, 250])
def test_one_patient_with_any_cost_or_with_another_than_all_the_rest(tmp_path, flat):
    table = patients(died=20, alive=20, paying=1)
    table["cost"] += flat
    flags = [*totals(tmp_path, table), *LIFE]
    [mean] = release(*flags, min_cell=1).rows("mean cost")
    assert 40 * (mean.upper - mean.estimate) / 1.96 == pytest.approx(
        table["cost"][0] - flat, rel=0.02
    )
    found = release(*flags)
    assert found.amount is None
    assert not found.rows("mean cost") + found.rows("acer") + found.rows("quantile")
    assert list(found.drawn) == ["curves"]
    assert not found.curves("cost")
    assert found.rows("mean effect")
    assert "Withheld from “Mean cost, BT”: all of it" in found.text


def test_the_cost_of_one_censored_patient_is_not_the_total_less_the_mean(tmp_path):
    table = patients(died=20, censored=1, alive=20)
    table.loc[20, "time"] = 5
    flags = totals(tmp_path, table)
    full = release(*flags, min_cell=1)
    amount, mean = full.audit["counted"][1].replace(",", ""), full.rows("mean cost")[0].estimate
    assert float(amount) - 40 * mean == pytest.approx(table["cost"][20], abs=40 * 0.5)
    assert release(*flags).amount is None


def test_one_death(tmp_path):
    lone = patients(died=1, alive=39, group="B")
    flags = [*totals(tmp_path, patients(**ORDINARY), lone), "--wtp", 50]
    [mean] = release(*flags, min_cell=1).rows("mean effect", "B")
    assert 40 * mean.estimate - 39 * HORIZON == pytest.approx(lone["time"][0], abs=40 * 0.5)
    found = release(*flags)
    for name in ("mean effect", "acer"):
        assert [cell.column for cell in found.cells(name)] == ["A"]
    assert not found.cells("icer", ".") + found.cells("net benefit")
    assert found.cells("mean cost")[-1].column == "Difference, B vs A"
    assert set(found.drawn) == {"curves"}
    assert list(found.curves("time")) == ["A"]
    assert "confidence set" not in found.text


def test_one_other_event_and_one_accrued_effect(tmp_path):
    table = patients(alive=40).assign(relapse=0, when=HORIZON + 100, admissions=0)
    table.loc[0, ["relapse", "when", "admissions"]] = 1, 437, 5
    flags = totals(tmp_path, table)
    assert release(*flags, *LIFE).rows("mean effect")
    for effect in (["--effect-time=when", "--effect-event=relapse"], ["--effect=admissions"]):
        assert not release(*flags, *effect).rows("mean effect")


def test_of_three_groups_the_two_safe_ones_are_still_compared(tmp_path):
    def run(cost, day):
        lone = patients(died=1, alive=39, paying=1)
        lone.loc[0, ["cost", "time"]] = cost, day
        others = (patients(**ORDINARY, group=name) for name in "BC")
        return release(*totals(tmp_path, lone, *others), "--reference", "B", "--wtp", 50)

    one, other = run(9e9, 200), run(1234.56, 700)
    compared = one.rows("icer") + one.rows("net benefit")
    assert [cell.column for cell in compared] == ["C vs B", "Net benefit, C vs B"]
    assert (one.page, one.stderr) == (other.page, other.stderr)
    assert set(one.drawn) == {"curves", "plane", "acceptability"}
    assert repr(one.drawn) == repr(other.drawn)  # With the range of the acceptability curve.


@pytest.mark.parametrize("q", [0.99, 0.01, 0.8])
def test_a_quantile_with_few_beyond_it(tmp_path, q):
    table = patients(died=20, alive=20)
    found = release(*totals(tmp_path, table), "--q", q, "--q", 0.5)
    assert [cell.line for cell in found.rows("quantile")] == ["Median"]
    assert "Withheld from “Cost quantiles, SW”: some lines" in found.text
    outer = np.sort(table["cost"])[np.r_[:10, -10:0]]
    assert not {float(f"{cost:.3g}") for cost in outer} & set(found.numbers)


def test_a_limit_with_few_beyond_it_is_blank_and_its_quantile_stays(tmp_path):
    found = release(*totals(tmp_path, patients(died=30, alive=30)), "--q", 0.8, "--q", 0.5)
    outer, median = found.rows("quantile")
    assert (outer.upper, all(median), bool(outer.lower)) == (None, True, True)
    assert "to hidden)" in found.text and "the limits that are not given" in found.text


def test_many_quantiles_do_not_list_the_patients(tmp_path):
    shares = [f"--q={q / 100}" for q in range(1, 100)]
    found = release(*totals(tmp_path, patients(died=30, alive=30)), *shares)
    assert [cell.line for cell in found.rows("quantile")] == [
        "Quantile 0.31",
        "Median",
        "Quantile 0.67",
    ]


@pytest.mark.parametrize("interval", [[], ["--interval=bootstrap-normal", "--seed=1"]])
def test_contrasts_add_no_digits_to_the_quantiles(tmp_path, interval):
    one = patients(**ORDINARY)
    other = patients(**ORDINARY, group="B")
    found = release(*totals(tmp_path, one, other), "--q", 0.5, *interval)
    a, b = (cell.estimate for cell in found.rows("quantile"))
    [ratio], [difference] = found.cells("quantile", "Ratio"), found.cells("quantile", "Difference")
    assert a % 100 == b % 100 == 0
    assert (ratio.estimate, difference.estimate) == (round(float(f"{b / a:.3g}"), 2), b - a)
    assert difference.lower % 100 == difference.upper % 100 == 0
    for cell in found.rows("quantile") if interval else []:
        assert cell.lower + cell.upper == 2 * cell.estimate


def test_group_labels_stay_intact_while_notes_lose_their_figures(tmp_path):
    first = patients(died=20, censored=60, alive=1, group="Arm 1 of 2")
    first.loc[:19, "time"] = np.arange(10, 30)
    flags = totals(tmp_path, first, patients(**ORDINARY, group="Arm 2 of 2"))
    assert "the heaviest stands for 61.0" in release(*flags, min_cell=1).stderr
    found = release(*flags)
    assert found.text.count("In group 'Arm 1 of 2', a few subjects carry half of the weight") == 2
    assert "Arm fewer" not in found.text
    assert 61 not in found.numbers


def test_the_last_censored_subject_is_not_dated_or_counted(tmp_path):
    table = patients(died=30, censored=30)
    table.loc[59, "time"] = 987
    flags = totals(tmp_path, table)
    found = release(*flags, "--tail", "complete")
    assert "the last censored subjects count as complete" in found.text
    assert not {987, 30} & set(found.numbers)  # 31 are complete, with that subject.
    message = refusal("report", *flags, "--min-cell", LEAST)
    assert "--tail complete" in message
    assert "987" not in message


def test_few_complete_cost_a_group_its_rows_and_only_few_subjects_cost_the_page(tmp_path):
    found = release(*totals(tmp_path, patients(**ORDINARY), patients(3, 30, 3, group="B")))
    assert list(found.counts[1].values()) == ["36", *["hidden"] * 5]
    assert [header for header, *_ in found.tables.values()][2:] == [["", "A"]] * 2
    flags = totals(tmp_path, patients(**ORDINARY), patients(3, 0, 3, group="Rare"))
    message = refusal("report", *flags, "--min-cell", LEAST)
    assert "fewer than 11 subjects" in message
    assert "Rare" not in message


def test_a_masked_page_is_drawn_with_blank_limits_and_lacking_groups(tmp_path):
    flags = totals(tmp_path, patients(**ORDINARY), patients(1, 3, 30, group="B", paying=2))
    assert command("report", *flags, "--min-cell", LEAST).stdout.count("<img") == 2


def check_curves(found, name, own):
    complete = (own["event"] == 1) | (own["time"] > HORIZON)
    censored = own["time"][~complete]
    for axis, falls in (("time", own["time"][own["event"] == 1]), ("cost", own["cost"][complete])):
        if (curve := found.curves(axis).get(name)) is None:
            continue
        assert curve.at_risk is None
        assert np.isnan(curve.se).all()
        assert all(float(f"{x:.2g}") == x for x in curve.x)
        edges = [-np.inf, *curve.x, np.inf]
        assert not any(map(small, pd.cut(falls, edges).value_counts()))
        assert not small(censored.size)
        if axis == "time":
            assert not any(map(small, pd.cut(censored, edges).value_counts()))
            assert not small((own["time"][complete] > curve.x[-1]).sum())


def check_estimates(found, name, own):
    paid = own["cost"][(own["event"] == 1) | (own["time"] > HORIZON)]
    telling_cost = paid.size < LEAST or small((paid > 0).sum()) or small((own["cost"] > 0).sum())
    telling_death = paid.size < LEAST or small(own["event"].sum())
    assert bool(found.rows("mean cost", name)) != telling_cost
    assert bool(found.rows("mean effect", name)) != telling_death
    assert bool(found.rows("acer", name)) != (telling_cost or telling_death)
    for row in found.rows("quantile", name):
        for value in (row.estimate, row.lower, row.upper):
            if 0 < (value or 0) < np.inf:
                assert min((paid > value * 0.995).sum(), (paid < value * 1.005).sum()) >= LEAST


@pytest.mark.parametrize("seed", range(40))
def test_generated_cohorts_with_planted_small_cells(tmp_path, seed):
    rng = np.random.default_rng(seed)
    groups = {}
    for name in "AB":
        sizes = rng.integers(25, 90, 3)
        planted = rng.random(3) < 0.3
        planted[rng.integers(3)] = False
        sizes[planted] = rng.integers(1, LEAST, planted.sum())
        paying = rng.choice([None, None, None, 1, 7])
        groups[name] = patients(*sizes, group=name, paying=paying, seed=seed)
    table = pd.concat(groups.values(), ignore_index=True)
    if seed % 2:
        flags = totals(tmp_path, *groups.values())
    else:
        flags = records(tmp_path, table, *[(7001, 999, 4321.09)] * 40, *[(99, 5, 8765.43)] * 40)
    found = release(*flags, "--wtp", 50, "--q", 0.5, "--q", 0.9)

    counts = [int(n) for row in found.counts for n in row.values() if n.isdigit()]
    assert not any(map(small, counts))
    for row in found.counts:
        assert (row["complete"] == "hidden") == (row["censored"] == "hidden")
        assert (row["died"] == "hidden") == (row["reached the horizon"] == "hidden")
        assert row["died"] == "hidden" or row["complete"] != "hidden"
    assert f"Cohort of {len(table)} subjects; horizon" in found.stderr
    for name, own in groups.items():
        check_curves(found, name, own)
        check_estimates(found, name, own)

    # No figure is a patient's cost or a left-out line of one patient.
    readable = found.numbers
    secrets = [*table["cost"][table["cost"] > 0], 40 * 4321.09, 40 * 8765.43, 40 * 13086.52]
    assert not np.isclose(np.array(readable)[:, None], secrets, rtol=0, atol=0.001).any()
