"""The simulators against the papers' true values, and a small slice of each study."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcost as fc
from benchmarks.studies import over_time, page, results
from benchmarks.studies.cells import truth
from benchmarks.studies.designs import CELLS
from benchmarks.studies.runner import run

SIZE = 200_000


@pytest.mark.slow
def test_true_values_are_the_papers():
    for survival, medians in (("uniform", [19_912, 32_393]), ("exponential", [17_679, 30_241])):
        assert_allclose(
            truth("zhao2012", SIZE, survival=survival).groupby("group")["cost"].median(),
            medians,
            rtol=0.006,
        )
    for survival, mean in (("uniform", 10_990), ("exponential", 10_786)):
        assert truth("bang_zhao2012", SIZE, survival=survival)["cost"].mean() == pytest.approx(
            mean, rel=0.004
        )
    for costs, means in (("lognormal", [18_998, 31_651]), ("uniform", [23_646, 43_505])):
        found = truth("chen2012", SIZE, costs=costs).groupby("group").mean()
        assert_allclose(found[["cost", "event_free_time"]].T, [means, [3.49, 4.58]], rtol=0.005)


@pytest.mark.parametrize(
    ("study", "share"), [("zhao", 0.2), ("bang", 0.1), ("chen", 0.1), ("lin", 0.03)]
)
@pytest.mark.slow
def test_a_slice_agrees_with_the_published_table(study, share):
    cell = next(cell for cell in CELLS if cell.study == study)
    compared = results.compare(run([cell], share=share, truth_size=SIZE)).dropna(subset="published")
    # The paper's naive quartiles take σ elsewhere than its equation 9 does (docs/validation.md).
    compared = compared[~compared["row"].str.contains(r"q=0\.[27]5 (?:KM|CP|AL)")]
    assert len(compared) >= 8
    assert (compared["errors"].abs() < 4).all(), compared.to_string()


@pytest.mark.parametrize(
    ("study", "rows"),
    [
        ("balanced", "a|overlap"),
        ("doubly-robust", ".* (?:propensity|regression)"),
        ("matched", "paired"),
        ("skew", ".* skew"),
        ("dropout", "modelled"),
        ("strategies", "modelled"),
        ("late-entry", "modelled"),
    ],
)
@pytest.mark.slow
def test_a_slice_of_our_own_studies_covers(study, rows):
    cell = next(cell for cell in CELLS if cell.study == study)
    found = run([cell], share=0.01, truth_size=SIZE).query("statistic == 'coverage'")
    coverage = found.loc[found["row"].str.match(rows), "ours"]
    assert len(coverage) >= 2 and coverage.min() >= 0.8  # Five misses in 20 have a chance of 0.3%.


def test_an_executor_gives_the_same_results():
    cells = [next(cell for cell in CELLS if cell.study == study) for study in ("curves", "ties")]
    with ThreadPoolExecutor(1) as executor:
        assert run(cells, share=0.01, truth_size=SIZE, executor=executor).equals(
            run(cells, share=0.01, truth_size=SIZE)
        )


@pytest.fixture
def prose():
    return page.PROSE.read_text(encoding="utf-8")


def test_the_generated_pages_are_up_to_date(prose):
    files = page.render(results.compare(results.load()), prose)
    assert set(files) == {page.PAGE, *page.TABLES.glob("*.md")}
    for path, text in files.items():
        assert path.read_text(encoding="utf-8") == text, "Run benchmarks.studies --page-only."


def test_every_cell_has_results():
    saved = {(row.study, row.cell) for row in results.load().itertuples()}
    assert saved == {(cell.study, cell.name) for cell in CELLS}


def test_an_outlier_without_a_cause_is_refused(prose):
    ours = results.load()
    ours.loc[(ours["study"] == "lin") & (ours["statistic"] == "coverage"), "ours"] = 0.5
    with pytest.raises(ValueError, match=r"(?s)Explain these.*lin.*coverage"):
        page.render(results.compare(ours), prose)


def test_a_new_study_needs_a_section_but_no_published_figures(prose):
    saved = results.load()
    new = pd.DataFrame([["new", "n=50 light", "ZT", "coverage", 0.95, 0.01, 500]])
    compared = results.compare(pd.concat([saved, new.set_axis(saved.columns, axis=1)]))
    with pytest.raises(ValueError, match=r"'new'.*needs both results and a section"):
        page.render(compared, prose)
    files = page.render(compared, prose + "## Novel\n\n[Table]({{table: new}})")
    assert files[page.PAGE].endswith("[Table](../benchmarks/studies/tables/new.md)")
    assert files[page.TABLES / "new.md"].startswith("# Novel\n")
    assert files[page.TABLES / "new.md"].endswith("| n=50 | ZT | coverage | 0.950 ±0.010 |\n")


def test_saving_one_study_keeps_the_rows_of_the_others(tmp_path):
    path = tmp_path / "results.csv"
    before = results.RESULTS.read_text().splitlines()
    path.write_text("\n".join(before))
    fresh = results.load().query("study == 'chen'").head(1).assign(ours=0.25, error=0.5, runs=7)
    results.save(fresh, path)
    first = next(j for j, line in enumerate(before) if line.startswith("chen,"))
    expected = [line for line in before if not line.startswith("chen,")]
    expected.insert(first, "chen,n=100 lognormal,data,open tail,0.25,0.5,7")
    assert path.read_text().splitlines() == expected


def test_the_unweighted_phase_costs_of_the_study_are_ours_without_censoring():
    death, records = over_time.population(200, np.random.default_rng(0))
    subjects = pd.DataFrame({"id": range(200), "time": death, "event": 1})
    ours = fc.phase_costs(fc.Cohort.from_records(records, subjects, horizon=5, unit="year"))
    costs, times = over_time.unweighted(np.minimum(death, 5), death <= 5, records, to_the_end=False)
    assert_allclose(ours.to_frame()["estimate"], costs.sum(axis=1) / times.sum(axis=1), rtol=1e-12)
