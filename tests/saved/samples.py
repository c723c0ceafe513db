"""Cohorts that hold one of everything between them, and what is compared after loading them.

`format-1` has their files and summaries as the first release of that format wrote them. Never write
those again: a new format gets a folder of its own, by ``python -m tests.saved.samples FOLDER``.
"""

import dataclasses
import datetime
import decimal
import json
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

import fastcost as fc
from fastcost._data.data import CohortData
from fastcost._data.trail import AMOUNT, ROUNDING
from fastcost._reading.ids import SubjectIds

SIZE = 48
DAY = pd.to_datetime(["2020-01-01", None, "1999-12-31"]).as_unit("s")
#: Three values of each type that a subject column can have.
COLUMNS = {
    "small": pd.Series([1, -2, 3], dtype="int8"),
    "unsigned": pd.Series([0, 2**64 - 1, 3], dtype="uint64"),
    "single": pd.Series([0.1, np.nan, np.inf], dtype="float32"),
    "flag": pd.Series([True, False, True]),
    "Int64": pd.Series([2**60 + 1, None, 3], dtype="Int64"),
    "Float32": pd.Series([0.1, None, 3], dtype="Float32"),
    "boolean": pd.Series([True, None, False], dtype="boolean"),
    "text": pd.Series(["é", None, "b"]),
    "string": pd.Series(["a", None, "b"], dtype="string"),
    "text objects": pd.Series(["a", np.nan, "b"], dtype=object),
    "flag objects": pd.Series([True, None, False], dtype=object),
    "dates": pd.Series([datetime.date(9999, 12, 31), None, datetime.date(2020, 1, 1)]),
    "instants": pd.Series(DAY),
    "zoned": pd.Series(DAY.tz_localize("Europe/Paris")),
    "lengths": pd.Series(DAY - DAY[0]),
    "ordered": pd.Series(pd.Categorical(["lo", None, "hi"], ["lo", "unused", "hi"], ordered=True)),
    "coded": pd.Series(pd.Categorical([3, 1, 3], [3, 1])),
    "bands": pd.Series(pd.cut([1, 70, 200], [0, 65, 100])),
    "quarters": pd.Series(DAY.to_period("Q")),
    "arrow": pd.Series([1, None, 3], dtype=pd.ArrowDtype(pa.int16())),
    "mixed": pd.Series([1, "1", 1.5]),
    "rare": pd.Series([decimal.Decimal("1.10"), b"\xff", datetime.time(9, 30)]),
    "nested": pd.Series([(1, "a"), [pd.Timedelta("1h"), pd.NA], {"at": DAY.tz_localize("UTC")[0]}]),
}


def of_claims():
    """Text ids, categories, spans, remarks, every type of column, and every kind of step."""
    rng = np.random.default_rng(0)
    entry = pd.Timestamp("2020-01-01")

    def days(low, high, size):
        return entry + pd.to_timedelta(rng.integers(low, high, size), "D")

    ids = [f"P{number:02}" for number in range(SIZE)]
    people = pd.DataFrame(COLUMNS).take(np.arange(SIZE) % 3).reset_index(drop=True)
    people = people.assign(id=ids, death=days(-40, 900, SIZE), end=days(99, 900, SIZE))
    people = people.assign(age=rng.integers(60, 90, SIZE), arm=rng.choice(["new", "old"], SIZE))
    sources = {}
    for kind, longest in (("stays", 20), ("drugs", 1), ("other", 1)):
        start = days(-9, 420, 4 * SIZE)
        claims = {"id": rng.choice([*ids, "X"], start.size), "start": start}
        claims["stop"] = start + (days(0, longest, start.size) - entry)
        claims["cost"] = np.append(np.nan, rng.integers(-999, 99_999, start.size - 1) / 100)
        names = {name: name for name in ("start", "stop", "cost")}
        sources[kind] = fc.Claims(claims, **names, missing_cost="zero")
    names = {name: name for name in ("id", "death", "end")}
    cohort = fc.Cohort.from_claims(
        sources,
        people,
        horizon="1y",
        entry=entry,
        **names,
        invalid="drop",
        discount=0.03,
        amount_unit="£",
    )
    cohort = cohort.where("age > 61").until("10m").only("stays", "drugs")
    cohort = cohort.assign(w=lambda s: s.age % 9 / 4, site=lambda s: s.age // 2)
    return cohort.weighted("w", cluster="site").balanced("arm", "age + flag", target="att")


def _follow_up():
    rng = np.random.default_rng(1)
    covariates = {"arm": np.arange(SIZE) % 2, "age": rng.integers(60, 90, SIZE)}
    return rng.uniform(0, 4, SIZE), rng.random(SIZE) < 0.5, rng.gamma(1, 99, (SIZE, 3)), covariates


def of_intervals():
    """No ids, times that are not whole, and a view."""
    time, event, costs, covariates = _follow_up()
    cohort = fc.Cohort.from_intervals(
        time, event, costs, [0, 1, 2, 3], horizon=2.5, covariates=covariates, unit="year"
    )
    return cohort.where("age > 63")


def of_totals():
    time, event, costs, covariates = _follow_up()
    options = {"beyond_horizon": "prorate", "ties": "hcost", "tail": "complete"}
    return fc.Cohort.from_totals(
        time, event, costs[:, 0], horizon=3, covariates=covariates, **options
    )


def _dated(**options):
    data = fc.simulate.registry(
        3 * SIZE, claims=4, dates=True, confounded=True, dropout=True, rng=1
    )
    people = data.subjects.assign(arm=data.subjects["group"]).astype({"id": str})
    people["later"] = people["entry"] + pd.to_timedelta(people.index % 3 * people["age"], "D")
    people["later"] = people["later"].mask(people["later"] > people["death"], people["entry"])
    options["covariates"] = ["arm", "treatment", "age", "stage", "later"]
    claims = fc.Claims(data.records, start="start", cost="cost")
    names = {"id": "id", "entry": "entry", "death": "death", "end": ["end", "2019-12-31"]}
    return fc.Cohort.from_claims(claims, people, horizon="2y", **names, **options)


def of_designs():
    """A baseline, a model of dropout that outlasts the horizon, and strategies."""
    cohort = _dated(baseline="1y").censored("age", recent="6m").until("18m")
    cohort = cohort.balanced("treatment", "C(stage)", target="atc", treated="control", trim=0.01)
    return cohort.strategies("later", within="90d", formula="C(stage)")


def of_late_entry():
    return _dated(observed_from="later", invalid="drop").balanced("arm", "age")


FORMAT_1 = {"claims": of_claims, "intervals": of_intervals, "totals": of_totals}
SAMPLES = FORMAT_1 | {"designs": of_designs, "late": of_late_entry}


def summary(cohort):
    """What a user can see of a Cohort, as numbers and text."""
    results = {"mean": fc.mean_cost(cohort, by="strategy" if cohort._data.strategies else "arm")}
    if cohort.categories:
        results["median"] = fc.quantile(cohort, by="arm")
        results["stays"] = fc.mean_cost(cohort.only("stays").until(100).where("age > 65"))
    frames = {name: one.to_frame()[["estimate", "lower", "upper"]] for name, one in results.items()}
    frames["subjects"] = cohort.subjects[["followup", "complete", "total_cost", "age"]]
    frames["audit"] = cohort.audit.to_frame()[["rows", "amount"]]
    numbers = {name: frame.to_numpy(float).ravel().tolist() for name, frame in frames.items()}
    return numbers | {"remarks": list(cohort.audit.remarks.values()), "horizon": [cohort.horizon]}


def assert_same(one, other):
    """To the bit, and field by field, so that a new field which is not saved is noticed."""
    if isinstance(one, fc.Cohort):
        one, other = one._data, other._data
    if isinstance(one, CohortData):  # An amount is saved with its rounding error added.
        one, other = (dataclasses.replace(data, tally=_added(data.tally)) for data in (one, other))
    if dataclasses.is_dataclass(one):
        for field in dataclasses.fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, pd.Series):
        pd.testing.assert_series_equal(one, other, check_exact=True, check_names=False)
        assert list(map(repr, one)) == list(map(repr, other))
        assert one.attrs == other.attrs
    elif isinstance(one, np.ndarray):
        assert (one.dtype, one.shape, one.tobytes()) == (other.dtype, other.shape, other.tobytes())
        assert one.flags.f_contiguous == other.flags.f_contiguous and other.flags.writeable
    elif isinstance(one, SubjectIds):
        assert one.values.equals(other.values)
    elif isinstance(one, Mapping):
        assert_same(list(one.items()), list(other.items()))
    elif isinstance(one, tuple | list):
        for mine, theirs in zip(one, other, strict=True):
            assert_same(mine, theirs)
    else:
        assert one == other and str(one) == str(other)


def _added(tally):
    tally = tally.copy()
    tally[:, AMOUNT], tally[:, ROUNDING] = tally[:, AMOUNT] + tally[:, ROUNDING], 0
    return tally


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name, make in SAMPLES.items():
        make().save(folder / f"{name}.fastcost")
        (folder / f"{name}.json").write_text(json.dumps(summary(make())) + "\n")
