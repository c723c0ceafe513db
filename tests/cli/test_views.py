"""The flags for views, categories and units."""

import pandas as pd
import pytest

import fastcost as fc

from ..small_study import write_study
from ..support import command, frame_of, refusal

STUDY = fc.simulate.registry(200, claims=5, covariates=1, rng=2)
TABLE = STUDY.records.merge(STUDY.subjects).assign(
    kind=lambda t: (t.index % 3).map({0: "a", 1: "b", 2: "c,d"}), qaly=lambda t: t["start"] % 2
)
SETTINGS = ("--horizon", 900, "--unit", "day")


@pytest.fixture
def path(tmp_path):
    TABLE.to_csv(tmp_path / "records.csv", index=False)
    return tmp_path / "records.csv"


def cohort(**options):
    return fc.Cohort.from_records(TABLE, horizon=900, unit="day", **options)


def assert_same(found, *results):
    expected = pd.concat([result.to_frame() for result in results])
    for name in ("estimate", "se"):
        assert found[name].tolist() == pytest.approx(expected[name].tolist(), nan_ok=True)


def test_mean_takes_categories_and_views(path):
    flags = ("--category", "kind", "--only", "c,d", "--only", "A", "--categories")
    conditions = ("--where", "x1 > -1 and ID > 5", "--where", "total_cost > 0")
    found = frame_of("mean", path, *SETTINGS, *flags, *conditions)
    view = cohort(category="kind").only("a", "c,d").where("x1 > -1 and id > 5 and total_cost > 0")
    assert_same(found, fc.mean_cost(view, categories=True))
    assert found["category"].tolist()[1:] == ["a", "c,d"]
    run = command(
        "mean", path, *SETTINGS, "--category", "kind", "--only", "a,b", "--amount-unit", "£"
    )
    assert "left out: step 1, only a, b" in run.stderr
    assert "amounts in £" in run.stdout


def test_an_effect_follows_the_condition_and_has_no_categories(path):
    flags = ("--category", "kind", "--only", "a", "--where", "total_cost > 0", "--effect", "qaly")
    view = cohort(category="kind").only("a").where("total_cost > 0")
    expected = fc.acer(view, effect=cohort(cost="qaly"))
    assert_same(frame_of("acer", path, *SETTINGS, *flags).query("estimand == 'acer'"), expected)


def test_an_effect_among_totals_follows_too(tmp_path):
    (tmp_path / "t.csv").write_text(
        "time,event,cost,qaly,age\n1,1,10,1,60\n1,1,20,2,70\n1,1,40,3,80\n"
    )
    flags = ("--horizon", 1, "--effect", "qaly", "--where", "age > 65")
    found = frame_of("acer", tmp_path / "t.csv", *flags).set_index("estimand")
    assert found.loc["acer", "estimate"] == 12


def test_time_may_be_per_month(path):
    found = frame_of("acer", path, *SETTINGS, "--per", "month").query("estimand == 'acer'")
    assert_same(found, fc.acer(cohort(), per="month"))


def test_a_study_file_takes_views(tmp_path):
    found = frame_of("mean", write_study(tmp_path), "--only", "drugs", "--where", "age != 75")
    assert found["estimate"].tolist() == [35]


def test_the_report_names_no_patient_who_is_left_out(path):
    run = command("report", path, *SETTINGS, "--where", "id != 177", "--min-cell", 11)
    assert run.exit_code == 0, run.stderr
    assert "a condition that is hidden" in run.stdout
    assert "!= 177" not in run.stdout + run.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--where", "x1 >"), "cannot be read"),
        (("--where", "x9 > 1"), "no column 'x9'"),
        (("--where", "x1 > 99"), "holds for no subject"),
        (("--where", "kind == 'a'"), "differs between the rows"),
        (("--only", "a"), "this cohort has none"),
        (("--categories",), "this cohort has none"),
        (("--category", "kind", "--only", "e"), "no category 'e'"),
    ],
)
def test_a_view_that_cannot_be_made_is_refused(path, flags, message):
    assert message in refusal("mean", path, *SETTINGS, *flags)
