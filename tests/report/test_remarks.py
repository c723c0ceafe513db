"""The audit's lines that only claims have, under --min-cell."""

import numpy as np
import pandas as pd
import pytest

import fastcost as fc

from .custodian import HIDDEN, release

SIZE = 400


def masked(folder, dead=0, late=0, unpaid=0, repeating=0):
    """So many subjects of each kind. Each has 20 claims, so that rows are never few."""
    who = np.arange(SIZE)
    death = np.select([who < dead, who >= SIZE - late], ["2009-01-01", "2012-01-01"], "")
    claims = pd.DataFrame({"id": who.repeat(20), "claim": range(20 * SIZE), "day": "2010-01-01"})
    claims["paid"] = np.where(claims["id"] < unpaid, np.nan, 5)
    claims = pd.concat([claims, claims[claims["id"] < repeating]])
    cohort = fc.Cohort.from_claims(
        fc.Claims(claims, start="day", cost="paid", claim_id="claim", missing_cost="zero"),
        {"id": who, "death": death},
        id="id",
        entry="2010-01-01",
        death="death",
        end="2011-01-01",
        horizon="1y",
        invalid="drop",
    )
    cohort.save(folder / "a.fastcost")
    return release(folder / "a.fastcost").audit


def test_lines_of_many_patients_are_shown(tmp_path):
    lines = masked(tmp_path, dead=20, late=30, unpaid=60, repeating=80)
    assert not any(HIDDEN in cells for cells in lines.values())
    assert lines["left out: repeated line"] == ("1,600", "2,000.00")
    assert lines["subjects: death after the end"] == ("30", "")


@pytest.mark.parametrize(
    ("kind", "name"),
    [("dead", "left out: subject died before entry"), ("repeating", "left out: repeated line")],
)
def test_money_of_few_patients_is_hidden_with_the_sum(tmp_path, kind, name):
    lines = masked(tmp_path, **{kind: 3})
    assert lines[name] == lines["in"] == (HIDDEN, HIDDEN)


@pytest.mark.parametrize("count", [3, SIZE - 3])
def test_a_remark_on_few_or_on_all_but_few_is_hidden_alone(tmp_path, count):
    lines = masked(tmp_path, late=count)
    assert lines["subjects: death after the end"] == (HIDDEN, "")
    assert lines["in"] == ("8,000", "40,000.00")
    assert masked(tmp_path, unpaid=count)["claims: missing cost taken as 0"] == (HIDDEN, "")
