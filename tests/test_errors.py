import numpy as np
import pandas as pd
import pytest

import fastcost as fc
from fastcost._messages import counted


@pytest.mark.parametrize(
    ("n", "text"), [(0, "0 intervals"), (1, "1 interval"), (1000, "1,000 intervals")]
)
def test_a_count_agrees_with_its_noun(n, text):
    assert counted(n, "interval") == text


@pytest.mark.parametrize("column", [pd.Series([1.0, 2.0]), np.array([1.0, 2.0])])
def test_a_column_in_place_of_one_value_is_named_and_not_printed(column):
    with pytest.raises(fc.DataError, match=r"horizon=<\w+ of 2 values> cannot be used"):
        fc.Cohort.from_totals(column, [1, 1], column, horizon=column)
    cohort = fc.Cohort.from_totals(column, [1, 1], column, horizon=2)
    with pytest.raises(fc.DataError, match=r"of 2 values> cannot make groups.* the name of"):
        fc.mean_cost(cohort, by=column)


@pytest.mark.parametrize("columns", [{"id": [1, 2], "cost": [5]}, {"id": 1, "cost": 5}])
def test_a_dict_that_is_no_table_is_refused(columns):
    with pytest.raises(fc.DataError, match="The dict given as the records is not a table"):
        fc.Cohort.from_records(columns, horizon=1)


def test_one_name_is_not_taken_for_its_letters():
    assert list(fc.Source({"id": [1], "cost": [5]}).read("id")) == ["id"]


PEOPLE = pd.DataFrame({"id": [1, 2], "time": 2, "event": 1, "arm": [0, 1], "day": "2020-01-01"})
PAID = pd.DataFrame({"id": [1, 2], "start": 1, "day": "2020-02-01", "cost": [5.0, 7.0]})


def from_records(**options):
    return fc.Cohort.from_records(PAID, PEOPLE, horizon=2, unit="year", **options)


def claims(**options):
    return fc.Claims(PAID, **{"start": "day", "cost": "cost"} | options)


def from_claims(**options):
    usual = {"id": "id", "entry": "day", "end": "2022-01-01", "horizon": "1y"}
    return fc.Cohort.from_claims(claims(), PEOPLE, **usual | options)


def coverage(**options):
    return fc.Coverage(PEOPLE, **{"start": "day"} | options)


def event_free(**options):
    return fc.EventFree(**{"time": "time", "event": "event"} | options)


def compared(**options):
    return fc.mean_cost(from_records(), by="arm", **options)


TAKE_NO_COLUMN = {
    from_records: ["id", "time", "event", "start", "stop", "cost", "discount"],
    from_claims: ["id", "entry", "death", "end", "discount"],
    claims: ["id", "start", "stop", "cost"],
    coverage: ["id", "start", "stop"],
    event_free: ["time", "event"],
    compared: ["reference"],
}


@pytest.mark.parametrize(
    ("call", "option"), [(call, name) for call, names in TAKE_NO_COLUMN.items() for name in names]
)
def test_a_column_in_place_of_its_name_or_a_value_is_refused_by_its_option(call, option):
    with pytest.raises(fc.DataError, match=f"^{option}="):
        call(**{option: PAID["cost"]})


@pytest.mark.parametrize(
    ("call", "option"),
    [(claims, "start"), (claims, "cost"), (coverage, "start"), (event_free, "event")],
)
def test_a_required_column_cannot_be_none(call, option):
    with pytest.raises(fc.DataError, match=f"^{option}= takes the name"):
        call(**{option: None})


def test_none_is_no_formula():
    with pytest.raises(fc.DataError, match=r"None is not a formula\. Give text such as"):
        from_records().balanced("arm", None)
    with pytest.raises(fc.DataError, match="None is not a formula"):
        fc.regress(from_records(), None)


@pytest.mark.parametrize("terms", [None, 1, []])
def test_a_wald_test_needs_names(trial, terms):
    with pytest.raises(fc.DataError, match="Name at least one term"):
        fc.regress(trial, "group").wald_test(terms)


def test_a_column_is_no_kind_of_interval(trial):
    with pytest.raises(fc.DataError, match="interval=<Series of 2 values> is not offered"):
        fc.quantile(trial, interval=pd.Series(["inversion", "mover"]))


@pytest.mark.parametrize("code", [2**60, -(2**63)])
def test_long_numbers_that_differ_within_a_subject_are_told_apart(code):
    rows = {"id": [1, 1, 2, 2], "start": [0, 1, 0, 1], "cost": 5.0, "time": 3.0, "event": 1}
    codes = {"claim": [code, code + 1] * 2, "provider": [code, code, code + 1, code + 1]}
    cohort = fc.Cohort.from_records(pd.DataFrame(rows | codes), horizon=3)
    assert cohort.subjects["provider"].tolist() == [code, code + 1]
    with pytest.raises(fc.DataError, match="differs between the rows of one subject"):
        fc.mean_cost(cohort, by="claim")


def test_the_term_1_is_the_intercept(trial):
    model = fc.regress(trial, "group")
    assert model.wald_test([1]).statistic == model.wald_test("Intercept").statistic
