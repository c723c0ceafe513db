"""What a custodian would look for in who was left out, the baseline, and the parts of a mean."""

import numpy as np
import pandas as pd
import pytest

import fastcost as fc

from .custodian import HORIZON, number, patients, release, totals

SIZE = 300
WHO = np.arange(2 * SIZE)


@pytest.fixture
def table():
    """In each group, the first 120 die, 80 are censored, and the last 100 reach the horizon."""
    rng = np.random.default_rng(0)
    table = pd.concat([patients(120, 80, 100, group=name) for name in "AB"], ignore_index=True)
    age, stage = rng.normal(70, 8, WHO.size), rng.choice(["I", "II", "III"], WHO.size)
    return table.assign(id=WHO, age=age, stage=stage, w=rng.integers(1, 5, WHO.size))


def of_totals(folder, table, *more):
    return [*totals(folder, table[:SIZE], table[SIZE:]), *more]


def test_few_who_are_left_out_are_not_the_total_less_the_rest(tmp_path, table):
    flags = of_totals(tmp_path, table, "--where", "id >= 3", "--where", "age > 60")
    assert {3, 600} <= set(release(*flags, min_cell=1).numbers)
    found = release(*flags)
    assert not {3, 600} & set(found.numbers)
    lines = found.lines("Who was left out")
    assert lines["In the data"] == ("", "hidden")


@pytest.mark.parametrize("sizes", [(3, 50, 50), (50, 50, 3), (50, 3, 50)])
def test_few_deaths_or_survivors_are_not_the_complete_less_the_others(tmp_path, sizes):
    found = release(*totals(tmp_path, patients(*sizes)))
    assert not {3, 50} & set(found.numbers) - ({50} if sizes[1] == 50 else set())
    assert found.counts[0]["died"] == found.counts[0]["reached the horizon"] == "hidden"


def rare_level(table):
    return np.where(WHO.astype(bool) & (WHO < 4), "Secret", np.where(WHO % 2, "x", "y"))


def all_but_few(table):
    return (WHO % SIZE > 2).astype(int)


def one_other_number(table):
    return np.where(WHO < SIZE, np.where(WHO == 0, 8765, 1), table["age"])


def three_numbers(table):
    return np.where(WHO % SIZE < 3, 2, WHO % 2)


def a_level_and_few_more(table):
    chosen = table["stage"] == "III"
    chosen[table.index[~chosen][:3]] = True
    return chosen


def the_censored_and_few_more(table):
    return (WHO % SIZE >= 117) & (WHO % SIZE < 200)


@pytest.mark.parametrize(
    "spoil",
    [
        rare_level,
        all_but_few,
        one_other_number,
        three_numbers,
        a_level_and_few_more,
        the_censored_and_few_more,
    ],
)
def test_a_variable_that_counts_few_leaves_the_baseline(tmp_path, table, spoil):
    table["odd"] = spoil(table)
    found = release(*of_totals(tmp_path, table, "--formula", "group + age + stage + odd"))
    kept = ["age, mean (SD)", "median (quartiles)", "stage, n (%)", "I", "II", "III"]
    one_level = ["odd, n (%)", "y"] * (spoil is rare_level)  # It leaves x and the few together.
    assert list(found.lines("The groups at baseline")) == kept + one_level
    assert "figures of odd" in found.text and "Secret" not in found.page + found.stderr


def test_three_indicators_do_not_leave_the_rest_by_subtraction(tmp_path, table):
    stage = np.tile(np.repeat(range(4), [103, 95, 99, 3]), 2)
    table = table.assign(**{f"s{k}": 1 * (stage == k) for k in range(3)}).sample(
        frac=1, random_state=1
    )
    table[["time", "event"]] = table[["time", "event"]].sample(frac=1, random_state=2).to_numpy()
    flags = of_totals(tmp_path, table.sort_values("group"), "--formula", "group + s0 + s1 + s2")
    assert {103, 95, 99} <= set(release(*flags, min_cell=1).numbers)
    found = release(*flags)
    assert [name for name in found.lines("The groups at baseline") if "n (%)" in name] == [
        "s0, n (%)",
        "s1, n (%)",
    ]
    assert not found.rows("Intercept")


def test_the_baseline_is_weighted_and_withheld_if_that_gives_one_patients_age(tmp_path, table):
    def mean_age(min_cell):
        flags = of_totals(tmp_path, table, "--weights", "w", "--formula", "group + age")
        found = release(*flags, min_cell=min_cell)
        return number(found.lines("The groups at baseline")["age, mean (SD)"][0].split()[0])

    own = table[:SIZE]
    assert mean_age(11) == round(np.average(own["age"], weights=own["w"]), 1)
    table.loc[250, ["w", "age"]] = 10**6, 104
    assert (mean_age(1), mean_age(11)) == (104, None)


def test_the_baseline_has_the_columns_as_they_are_now(tmp_path, table):
    cohort = fc.Cohort.from_totals(
        table["time"], table["event"], table["cost"], horizon=HORIZON + 100, covariates=table
    )
    view = cohort.balanced("group", "age + stage").assign(age=lambda s: s.age.where(s.age > 60))
    view.save(tmp_path / "a.fastcost")
    found = release(tmp_path / "a.fastcost", "--by", "group")
    assert "figures of age" not in found.text and "missing" in found.text
    assert "stage, n (%)" in found.lines("The groups at baseline")


def paid(who, day, kind="care", cost=None):
    """A record for each of them who is still followed."""
    rng = np.random.default_rng([day, len(kind)])
    amounts = rng.integers(100, 900, len(who)) if cost is None else cost
    return pd.DataFrame({"id": who, "start": day, "cost": amounts, "kind": kind})


def of_records(folder, table, *parts):
    records = pd.concat(parts)
    records = records[records["start"].to_numpy() <= table["time"].to_numpy()[records["id"]]]
    records.to_csv(folder / "r.csv", index=False)
    table.drop(columns="cost").to_csv(folder / "s.csv", index=False)
    flags = ["--horizon", HORIZON, "--by", "group", "--category", "kind"]
    return [folder / "r.csv", "--subjects", folder / "s.csv", *flags]


def times(found):
    """The table's, which must be the picture's too."""
    tabled = [float(cell.line.replace(",", "")) for cell in found.rows("cumulative", "B")]
    [(_, drawn, _)] = found.drawn["series"]
    assert [row.time for row in drawn[-1]] == tabled
    return tabled


def test_ordinary_periods_and_categories_are_shown_whole(tmp_path, table):
    parts = [paid(WHO, day, kind) for day in range(100, HORIZON, 200) for kind in ("care", "drugs")]
    flags = [*of_records(tmp_path, table, *parts), "--weights", "w"]
    masked, full = release(*flags), release(*flags, min_cell=1)
    assert times(masked) == [200, 400, 600, 800, 1000]
    for kind in ("cumulative", "category"):
        assert masked.cells(kind) == full.cells(kind) != []


@pytest.mark.parametrize(
    ("day", "left"),
    [(100, [400, 600, 800, 1000]), (500, [200, 400, 800, 1000]), (900, [200, 400, 600, 1000])],
)
def test_one_patients_cost_is_not_the_step_between_two_times(tmp_path, table, day, left):
    table["time"], table["event"] = HORIZON, 0
    others = [paid(WHO, own) for own in range(100, HORIZON, 200) if own != day]
    flags = of_records(tmp_path, table, *others, paid([7], day, cost=876_000))
    curve = [0, *(cell.estimate for cell in release(*flags, min_cell=1).rows("cumulative", "A"))]
    assert SIZE * np.diff(curve)[day // 200] == pytest.approx(876_000, abs=SIZE)
    assert times(release(*flags)) == left


def test_a_flat_rate_does_not_date_the_one_death_of_a_period(tmp_path, table):
    table["event"] = (WHO % SIZE < 100) | (WHO == 100)
    table["time"] = np.where(WHO % SIZE < 100, 20 + WHO % SIZE, np.where(WHO == 100, 437, HORIZON))
    daily = [paid(WHO, day, cost=0.1) for day in range(1, HORIZON, 10)]
    found = release(*of_records(tmp_path, table, paid(WHO, 1), *daily))
    assert times(found) == [600, 800, 1000]  # Day 437 is left in a period with the early deaths.


def test_weights_do_not_leave_a_period_or_a_category_to_one_patient(tmp_path, table):
    table["w"] = np.where((WHO > 200) & (WHO < 230), 1e-9, 1)
    late = [*range(200, 230), *range(500, 600)]
    parts = [paid(WHO, 100), paid(WHO, 100, "drugs"), paid(late, 900, "hospice")]
    flags = of_records(tmp_path, table, *parts)
    assert len(times(release(*flags))) == 5 and len(release(*flags).rows("category", "A")) == 4
    found = release(*flags, "--weights", "w")
    assert times(found) == [1000] and "hospice" not in found.page


def test_a_rare_category_is_not_named_nor_the_whole_less_the_others(tmp_path, table):
    small = paid(WHO[SIZE:], 50, "aids and appliances", cost=WHO[SIZE:] / 100)  # None in group A.
    parts = [paid(WHO, 50), paid(WHO, 60), paid(WHO, 50, "drugs"), small]
    flags = of_records(tmp_path, table, *parts, paid([250], 50, "Secret", 876_000))
    assert "Secret" in release(*flags, min_cell=1).page
    found = release(*flags)
    assert [cell.line for cell in found.rows("category", "A")] == ["All categories", "care"]
    assert "Secret" not in found.page + found.stderr + repr(found.drawn)
    assert "Withheld from “Mean cost in each category" in found.text


def test_of_two_categories_a_rare_one_takes_the_other(tmp_path, table):
    found = release(*of_records(tmp_path, table, paid(WHO, 50), paid([250, 251], 50, "Secret")))
    assert found.rows("mean cost") and not found.cells("category")
    assert "estimates" not in found.drawn and "Secret" not in found.page + found.stderr


def test_a_group_whose_mean_tells_has_no_parts(tmp_path, table):
    def run(cost):
        parts = [paid(WHO[SIZE:], 50, kind) for kind in ("care", "drugs")]
        rare = paid(range(120, 140), 50, cost=cost)  # None of the complete has any, but one.
        return release(*of_records(tmp_path, table, *parts, rare, paid([250], 900, cost=cost)))

    one, other = run(123.45), run(9e9)
    assert {cell.column for cell in one.cells("cumulative") + one.cells("category")} == {"B"}
    assert (one.page, one.stderr) == (other.page, other.stderr)
    assert repr(one.drawn["series"]) == repr(other.drawn["series"])
