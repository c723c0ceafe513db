import re

import pandas as pd
import pytest

import fastcost as fc

from ..support import ROOT, TRIAL, command, frame_of
from .custodian import patients, records, release, totals


def test_the_report_is_one_page_that_keeps_text_as_text(tmp_path):
    table = pd.read_csv(TRIAL)
    table["<u>arm"] = table["group"].map({0: "<script>alert(1)</script>", 1: '"><img src=x>'})
    table.to_csv(tmp_path / "a.csv", index=False)
    page = command(
        "report", tmp_path / "a.csv", "--horizon", 10, "--by", "<u>arm", "--wtp", 9
    ).stdout
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Subjects",
        "Follow-up",
        "Means and quantiles",
        "Cumulative cost",
        "Cost-effectiveness",
        "Methods",
    ]
    assert not re.search("<script|<u>|<img src=x|https?:", page)
    assert page.count('src="data:image/png') == page.count("<img") == 5
    assert (
        f"{frame_of('mean', TRIAL, '--horizon', 10, '--by', 'group')['estimate'][0]:,.0f}" in page
    )


@pytest.mark.parametrize(
    ("flags", "effect"),
    [
        ([], None),
        (["--per", "month"], "restricted mean survival time, in months."),
        (
            ["--effect", "cost"],
            "the mean accrued effect, not discounted. It comes from the Zhao–Tian",
        ),
        (["--wtp", 9], "restricted mean survival time, in years. It comes from the Bang–Tsiatis"),
    ],
)
def test_cost_effectiveness_is_there_only_if_it_is_asked_for(flags, effect):
    found = release(TRIAL, "--horizon", 10, "--unit", "year", "--by", "group", *flags, min_cell=1)
    asked = effect is not None
    assert bool(found.rows("icer")) == ("Cost-effectiveness" in found.sections) == asked
    assert bool(re.search("ICER|ACER|Fieller|he effect|Mean effect", found.page)) == asked
    assert not asked or f"The effect is {effect}" in found.methods


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Claims with categories, of which 20 patients die before entry."""
    folder = tmp_path_factory.mktemp("study")
    data = fc.simulate.registry(900, dates=True, confounded=True, categories=True, rng=1)
    data.subjects.loc[:19, "death"] = pd.Timestamp("2001-01-01")
    data.subjects.to_csv(folder / "s.csv", index=False)
    data.records.to_csv(folder / "r.csv", index=False)
    years = pd.DataFrame({"year": range(2000, 2030), "index": range(100, 130)})
    years.to_csv(folder / "i.csv", index=False)
    flags = [folder / "r.csv", "--subjects", folder / "s.csv", "--price-index", folder / "i.csv"]
    flags += ["--entry=entry", "--death=death", "--end=end", "--horizon=2y", "--invalid=drop"]
    flags += ["--category=category", "--amount-unit=£", "--discount=0.03", "--price-year=2015"]
    flags += ["--by=treatment", "--where=age >= 60", "--balance=age + C(stage)"]
    found = release(*flags, "--formula=treatment + age", "--censoring-strata=stage", min_cell=1)
    return flags, data.subjects, found


def test_who_was_left_out_adds_up_and_the_baseline_describes_the_rest(study):
    _, subjects, found = study
    kept = subjects[20:].query("age >= 60")
    assert found.lines("Who was left out") == {
        "In the data": ("", "900"),
        "Died before entry": ("20", "880"),
        "Did not meet age >= 60": (str(880 - len(kept)), str(len(kept))),
    }
    treated, lines = kept.query("treatment == 'treated'"), found.lines("The groups at baseline")
    assert lines["age, mean (SD)"][1] == f"{treated['age'].mean():.1f} ({treated['age'].std():.1f})"
    late = treated["stage"] == "III"
    assert lines["III"][1] == f"{late.sum()} ({100 * late.mean():.1f})"
    assert lines["III"][2] == found.lines("Balance on")["stage: III"][0]


def test_cumulative_cost_and_categories_are_those_of_their_commands(study):
    flags, _, found = study
    for kind, frame in [
        ("cumulative", frame_of("cumulative", *flags, "--at", "6m")),
        ("category", frame_of("mean", *flags, "--categories")),
    ]:
        expected = frame.query("group == 'control'")["upper"]
        shown = [cell.upper for cell in found.rows(kind, "control")]
        assert shown == pytest.approx(expected.tolist(), abs=0.5)


def test_a_note_on_an_estimate_stands_with_it_and_not_under_follow_up(tmp_path):
    table = patients(100, 50, 100)
    table.loc[0, "cost"] = 5e6
    before, after = release(*totals(tmp_path, table), min_cell=1).page.split("<h2>Means and")
    assert "The standard error of" in after and "The standard error of" not in before


def test_a_note_on_a_curve_gives_its_times_together(tmp_path):
    table = patients(100, 50, 100)
    table.loc[0, "cost"] = 5e6
    page = release(*records(tmp_path, table), min_cell=1).page
    assert re.search(r"error of the cumulative cost at \d+ times from \d+ to 1000 rests", page)


@pytest.mark.parametrize(("left_out", "named"), [(3, False), (30, True)])
def test_a_condition_is_named_unless_it_leaves_out_few(tmp_path, left_out, named):
    table = patients(100, 50, 100).assign(ticket=range(250))
    condition = f"ticket not in {list(range(7, 7 + left_out))}"
    found = release(*totals(tmp_path, table), "--where", condition)
    assert ("ticket" in found.page + found.stderr + repr(found.drawn)) == named
    words = f"who met {condition if named else 'a condition that is hidden'}."
    assert words in found.methods and words in found.text


def test_every_table_of_money_has_its_unit(study):
    tables = study[2].tables
    without = [name for name, lines in tables.items() if "£" not in name + str(lines)]
    counts = ["Who was left out, and why", "The groups at baseline, by treatment"]
    assert without == [*counts, "Balance on age + C(stage)", "Propensity scores", "Follow-up"]


def test_the_methods_tell_the_options_and_cite_what_they_use(study):
    methods = study[2].methods
    for words in (
        "the subjects who met age >= 60. Costs, in £,",
        "horizon of 730 days, and were discounted at 3% a year",
        "the money of 2015",
        "logistic model in age + C(stage)",
        "regressed on treatment + age, with a linear link",
        "Kaplan–Meier, within each level of stage",
        f"fastcost {fc.__version__}",
    ):
        assert words in methods
    titles = re.findall("\n    title: (.*)", (ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert [title in methods for title in titles] == [True, True, True, True, False, False]

    flags = ["--interval=bootstrap-normal", "--n-resamples=50", "--seed=7", "--tail=complete"]
    plain = release(TRIAL, "--horizon", 10, *flags, "--confidence-level=0.9", min_cell=1).methods
    for words in ("not discounted", "50 replicates with seed 7", "counted as complete", "90%"):
        assert words in plain
    assert not re.search("Lin|propensity|price|categor|withheld", plain)


def test_a_wide_table_comes_in_panels_and_loses_no_group(tmp_path):
    found = release(*totals(tmp_path, *(patients(30, 20, 30, name) for name in "ABCDEFG")))
    assert ", continued" in found.page
    assert [cell.column for cell in found.rows("mean cost")] == [*"ABCDEFG"]
