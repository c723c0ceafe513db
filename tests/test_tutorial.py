"""What the tutorial teaches is so. `test_docs` checks that the outputs which it shows are real."""

import re
import tomllib

import pytest

import fastcost as fc

from .support import ROOT, frame_of, refusal
from .test_docs import blocks, quoted_tables

TUTORIAL = ROOT / "docs" / "tutorial.md"


def number(text):
    return float(text.replace(",", "").replace("−", "-"))


def estimates(table):
    """Each estimate that is shown with limits, as (estimate, lower, upper)."""
    cells = re.findall(r"(\S*\d) \((\S+) to (\S+)\)", table)
    return [tuple(map(number, cell)) for cell in cells]


@pytest.mark.slow
def test_the_crude_answer_misses_the_truth_and_the_adjusted_ones_hit():
    text = TUTORIAL.read_text(encoding="utf-8")
    cost, life = map(number, re.search(r"cost by (\S+) and life by (\S+) years", text).groups())
    ratio = number(re.search(r"ICER is about (\S+) a year", text)[1])
    assert ratio == pytest.approx(cost / life, abs=50)

    tables = [estimates(table) for table in quoted_tables(TUTORIAL) if "| ICER" in table]
    (crude_cost, crude_life), weighted, doubly_robust = tables
    assert crude_cost[0] == pytest.approx(2 * cost, rel=0.1)
    assert crude_cost[1] > cost
    assert crude_life[2] < 0 < life
    for adjusted in (weighted, doubly_robust):
        for (_, lower, upper), truth in zip(adjusted, (cost, life, ratio), strict=True):
            assert lower < truth < upper


def test_the_manual_s_query_brings_in_confounders(tmp_path):
    (subjects,) = [code for _, code in blocks(ROOT / "docs" / "study.md") if "tumours.csv" in code]
    assert list(tomllib.loads(subjects)) == ["subjects"]
    files = {
        "people.csv": "id,born,diagnosed,died\n"
        "1,1950-06-02,2016-06-01,2016-09-01\n2,1940-01-01,2016-06-01,\n",
        "tumours.csv": "id,stage\n1,II\n",
        "claims.csv": "id,day,paid\n"
        "1,2015-06-01,7\n1,2016-05-31,40\n1,2016-06-01,900\n2,2016-07-01,5\n",
        "study.toml": f'horizon = "1y"\n{subjects}\n'
        '[claims]\nsource = "claims.csv"\nstart = "day"\ncost = "paid"\n',
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    study = tmp_path / "study.toml"
    found = fc.Cohort.from_study(study).subjects
    assert found["age"].tolist() == [65, 76]
    assert "stage" in refusal("regress", study, "--formula", "C(stage)")
    assert frame_of("mean", study, "--where", "stage.notna()")["estimate"].tolist() == [900]
