"""`table(min_cell=)` and ``--min-cell``: the one rule, on any table."""

import itertools
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcost as fc
from fastcost._results.disclosure.rule import Rule

from ..support import TRIAL, command, frame_of, refusal

LEAST = 11
CALLS = {
    "survival": fc.kaplan_meier,
    "curve": fc.cost_survival,
    "asked": lambda c, by: fc.cost_survival(c, by=by, at=[2000, 5000, 10**6]),
    "quantile": lambda c, by: fc.quantile(c, [0.5, 0.75], by=by),
    "mean": lambda c, by: fc.mean_cost(c, by=by, categories=True, change_from="before"),
    "periods": lambda c, by: fc.cumulative_cost(c, by=by, at="year", per_period=True),
    "phases": lambda c, by: fc.phase_costs(c, by=by, initial="6m", terminal="6m"),
    "rates": lambda c, by: fc.rates(c, by=by, at="year"),
    "effect": fc.mean_effect,
    "acer": fc.acer,
    "icer": fc.icer,
    "frontier": lambda c, by: fc.icer(c, by=by).frontier(),
    "best": lambda c, by: fc.net_benefit(c, 10, by=by).best(),
    "model": lambda c, by: fc.regress(c, f"{by} + age + stage"),
    "margins": lambda c, by: fc.regress(c, f"{by} + stage").margins(by),
    "dropout": lambda c, by: fc.censoring_model(c.censored("age + stage"), by=by),
    "balance": lambda c, by: c.balanced(by, "age + stage").balance,
    "describe": lambda c, by: fc.describe(c, ["age", "stage", "event", "before"], by=by),
    "flow": lambda c, by: fc.flow(c),
}


def registry(n, seed):
    data = fc.simulate.registry(n, confounded=True, categories=True, rng=seed)
    data.subjects["before"] = np.random.default_rng(seed).gamma(1, 900, n)
    return data


@pytest.fixture(scope="module")
def ordinary():
    return registry(4000, 1).cohort(horizon="3y").where("age > 55")


@pytest.mark.parametrize("name", CALLS)
def test_an_ordinary_study_is_shown(ordinary, name):
    result = CALLS[name](ordinary, by="treatment")
    masked, plain = result.table(min_cell=LEAST), result.table()
    assert "Withheld" not in masked and masked.count("hidden") <= (name == "survival")
    assert result.table(min_cell=1) == plain
    if name not in ("survival", "curve", "asked", "quantile", "describe"):  # Those are rounded.
        assert cells(masked) == cells(plain)


def cells(table):
    lines = [line for line in table.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[:1] + lines[2:]]


def counts_in(name, table):
    """For each column, the counts that it states. The first is that of all its patients."""
    header, *lines = cells(table)
    if name == "flow":
        yield [
            int(cell.replace(",", "")) for line in lines for cell in line[1:] if cell[:1].isdigit()
        ]
    for k, heading in enumerate(header):
        if size := re.search(r"n = ([\d,]+)", heading):
            counted = [line[k] for line in lines if not re.search("mean|median", line[0])]
            found = [re.match(r"[\d,]*", cell)[0] for cell in counted if name == "describe"]
            yield [int(text.replace(",", "")) for text in [size[1], *found] if text]
    for size, share in re.findall(r"([\d,]+) \(([\d.]+)% censored", table):
        size = int(size.replace(",", ""))
        yield [size, round(size * float(share) / 100)]


@pytest.mark.parametrize("seed", range(12))
def test_a_planted_rare_patient_is_in_no_table_or_difference(seed):
    """A few have a level, a category, a gap, or a reason to be left out that nobody else has."""
    rng, data = np.random.default_rng(seed), registry(500, seed)
    people, claims = data.subjects, data.records.astype({"category": str})
    few = rng.choice(people.index[people["treatment"] == "treated"], rng.integers(1, LEAST), False)
    people.loc[few, "stage"] = rng.choice(["Secret", "0 Secret", None])
    claims.loc[claims["id"].isin(people["id"][few[:1]]), ["category", "cost"]] = "Secret", 87654.32
    people["gone"] = people.index.isin(rng.choice(500, rng.integers(1, LEAST), False))
    cohort = fc.Cohort.from_records(claims, people, horizon="2y", unit="day", category="category")
    for condition in rng.permutation(["~gone", "age > 54", "age < 88"]):
        cohort = cohort.where(condition)
    for name, call in CALLS.items():
        try:
            table = call(cohort, by="treatment").table(min_cell=LEAST)
        except fc.DataError as error:  # A model refuses the gap, or the level of one group.
            assert re.search("missing|empty|separated", str(error))
            continue
        assert "Secret" not in table and "gone" not in table and "87,654" not in table
        for counts in counts_in(name, table):
            assert not any(0 < count < LEAST for count in counts)
            if name == "flow":
                remaining = [int(line[2]) for line in cells(table)[1:] if line[2].isdigit()]
                assert not any(0 < a - b < LEAST for a, b in itertools.combinations(remaining, 2))
            elif name == "describe":
                levels = [line for line in cells(table)[1:] if line[0].endswith("I")]
                for k in (1, 2):
                    rest = int(re.search(r"n = (\d+)", cells(table)[0][k])[1])
                    rest -= sum(int(line[k].split()[0]) for line in levels)
                    assert not 0 < rest < LEAST
            else:
                assert not any(0 < counts[0] - count < LEAST for count in counts)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_no_sum_or_difference_of_indicators_that_pass_counts_a_few(seed, width):
    rng = np.random.default_rng(seed)
    kinds = rng.integers(0, 2, (rng.integers(2, 9), width))
    columns = kinds.repeat(rng.choice([1, 4, 11, 30], len(kinds)), axis=0)
    signs = np.array(list(itertools.product([-1, 0, 1], repeat=width + 1)))
    sums = np.column_stack([np.ones(len(columns)), columns]) @ signs.T
    sizes = sums.sum(axis=0)[np.isin(sums, [0, 1]).all(axis=0)]
    if ((sizes > 0) & (sizes < LEAST)).any():
        assert Rule(LEAST).isolates(list(columns.T))


def test_a_small_table_of_unrelated_columns_passes():
    columns = np.random.default_rng(1).integers(0, 2, (5, 60))
    assert not Rule(LEAST).isolates(list(columns))
    assert not Rule(LEAST).isolates([1 * (np.arange(22) < 11)])


def test_what_says_nothing_of_its_patients_is_withheld(ordinary):
    test = fc.quantile(ordinary, by="treatment").test(ratio=1.2)
    assert "All figures" in test.table(min_cell=LEAST) and "All figures" not in test.table()


def test_a_pickled_result_leaves_its_patients_behind(ordinary):
    result = fc.mean_cost(ordinary, by="treatment")
    content = pickle.dumps(result)
    assert len(content) < 5000
    assert pickle.loads(content).table() == result.table()
    with pytest.raises(fc.DataError, match="estimate it again"):
        pickle.loads(content).table(min_cell=LEAST)


@pytest.mark.parametrize(
    "line",
    [
        "mean --by group",
        "quantile --by group",
        "curve",
        "cumulative --at 5",
        "phases --initial 1 --terminal 1",
        "rates --unit year",
        "acer",
        "icer --by group --wtp 9",
        "regress --formula group --by group --balance I(id%3)",
        "censoring --censored group",
        "describe",
        "flow",
    ],
)
@pytest.mark.parametrize("format", ["table", "csv", "markdown"])
def test_every_command_keeps_the_rule(line, format):
    name, *flags = line.split()
    flags += ["--horizon", 10, "--where", "id != 77", "--format", format]
    run = command(name, TRIAL, *flags, "--min-cell", LEAST)
    assert run.exit_code == 0, run.stderr
    assert "!= 77" not in run.stdout + run.stderr and "left out:" not in run.stderr
    assert "largest weight" not in run.stdout + run.stderr


def test_a_command_rounds_its_frame_and_refuses_a_picture_of_more(tmp_path):
    flags = [TRIAL, "--horizon", 10, "--min-cell", LEAST]
    assert frame_of("quantile", *flags, "--by", "group")["estimate"].tolist()[:2] == [16800, 29000]
    picture = ["--formula", "group", "--plot", tmp_path / "a.png"]
    assert "Leave out --plot" in refusal("regress", *flags, *picture)
    pd.DataFrame({"cost": [0] * 30 + [876]}).to_csv(tmp_path / "a.csv", index=False)
    run = command(
        "mean", tmp_path / "a.csv", "--complete", "--min-cell", LEAST, "--plot", picture[-1]
    )
    assert "hidden" in run.stdout and "Withheld" in run.stderr and "28.2" not in run.stdout
    run = command("build", *flags, "--output", tmp_path / "a.fastcost", "--format", "markdown")
    assert "In the data" in run.stdout and "counted" not in run.stdout + run.stderr
