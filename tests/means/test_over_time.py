"""What `cumulative_cost` and `phase_costs` promise, and what they refuse."""

import pickle
import shutil
import subprocess
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastcost as fc
from fastcost._inference import blockwise, bootstrap
from fastcost.kernels import jit

from ..reference.data import Data
from ..support import uncensored, values

#: Invented: each subject's follow-up, whether it ends in death, and the times of its visits.
VISITS = [
    (1.3, True, [0.2, 0.9]),
    (2.1, False, [0.5, 1.1, 1.9]),
    (2.8, True, []),
    (3.4, False, [0.7, 2.4, 3.1]),
    (3.9, True, [1.5, 2.2, 3.0, 3.7]),
    (0.8, False, [0.3]),
    (4.6, False, [2.6, 4.2]),
    (5.2, True, [0.1, 3.6, 4.8, 5.1]),
    (6.5, False, [1.7, 4.4, 5.6]),
    (7.0, False, [2.9, 5.9]),
]
#: From `recurrentMarginal` of mets 1.3.2, at the times 1 to 6.
METS_MEANS = [0.611111111111111, 1.05555555555556, 1.69047619047619]
METS_MEANS += [2.12222222222222, 2.63015873015873, 3.23968253968254]
METS = """
if (!requireNamespace("mets", quietly = TRUE)) quit(status = 3)
suppressMessages(library(mets))
d <- read.csv(commandArgs(TRUE))
visits <- phreg(Surv(start, stop, visit) ~ cluster(id), data = d)
deaths <- phreg(Surv(start, stop, death) ~ cluster(id), data = d)
out <- recurrentMarginal(visits, deaths)
cat(sprintf("%.15g", out$mu[findInterval(1:6, out$times)]))
"""


def visit_curve():
    time, died, visits = zip(*VISITS, strict=True)
    records = [(i, day, day, 1) for i, own in enumerate(visits) for day in own]
    return values(fc.cumulative_cost(Data(time, died, records, 6).cohort(), at=1), "estimate")


def test_unit_costs_give_the_marginal_mean_of_recurrent_events():
    assert_allclose(visit_curve(), METS_MEANS, rtol=1e-13)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_mets_still_says_so(tmp_path):
    spells = [
        (i, start, stop, 1 * (stop < end), 1 * (stop == end and died))
        for i, (end, died, own) in enumerate(VISITS)
        for start, stop in zip([0, *own], [*own, end], strict=True)
    ]
    table = pd.DataFrame(spells, columns=["id", "start", "stop", "visit", "death"])
    table.to_csv(tmp_path / "spells.csv", index=False)
    (tmp_path / "peer.R").write_text(METS)
    command = ["Rscript", tmp_path / "peer.R", tmp_path / "spells.csv"]
    peer = subprocess.run(command, capture_output=True, text=True, timeout=120)
    if peer.returncode == 3:
        pytest.skip("mets is not installed in R")
    assert peer.returncode == 0, peer.stderr
    assert_allclose(visit_curve(), list(map(float, peer.stdout.split())), rtol=1e-13)


def test_four_subjects_by_hand():
    """One is censored at 2, with three at risk, so K falls to 2/3 after that."""
    records = [(0, 1, 1, 12), (1, 1, 1, 8), (1, 2, 2, 4), (2, 2, 2, 6), (2, 3, 3, 10), (3, 0, 4, 8)]
    cohort = Data([3, 2, 1, 4], [1, 0, 1, 0], records, 4).cohort()  # The third's come too late.
    assert values(fc.cumulative_cost(cohort, at=[1, 2, 4]), "estimate") == [22 / 4, 7, 34 / 4]
    # Three first years are known at 2, and three later ones after it. Two years end in death.
    rates = values(fc.phase_costs(cohort, initial=1, terminal=1), "estimate")
    assert_allclose(rates, [22 / 3, (1.5 * 4) / (1.5 * 3), 0])


@pytest.fixture(scope="module")
def registry():
    return fc.simulate.registry(300, claims=8, spans=0.2, covariates=1, rng=3).cohort()


@pytest.mark.parametrize("kind", [{}, {"spans": 0.3}, {"spans": 0.3, "continuous": True}])
def test_the_curve_ends_at_the_mean_to_the_bit_and_passes_through_shorter_ones(kind):
    plain = fc.simulate.registry(300, covariates=1, rng=1, **kind).cohort(discount=0.03)
    for cohort in (plain, plain.balanced("group", "x1")):
        curve = fc.cumulative_cost(cohort, by="group", at="6m").to_frame()
        ends = curve.query("time == 1826")["estimate"].tolist()
        assert ends == values(fc.mean_cost(cohort, by="group"), "estimate")
    shorter = values(fc.mean_cost(cohort.until("1y"), by="group"), "estimate", "se")
    assert_allclose(curve.query("time == 365")[["estimate", "se"]], shorter, rtol=1e-10)
    steps = fc.cumulative_cost(cohort, by="group", at="6m", per_period=True).to_frame()
    assert list(steps["estimand"].unique()) == ["period_cost", "period_cost_difference"]
    assert_allclose(steps["estimate"].to_numpy().reshape(3, -1).sum(axis=1), ends, rtol=1e-10)


@pytest.mark.parametrize(
    ("at", "times"),
    [
        (None, [*range(20, 1826, 20), 1826]),
        (600, [600, 1200, 1800, 1826]),
        ("2y", [730, 1461, 1826]),
        ("year", [365, 730, 1096, 1461, 1826]),
        (1e300, [1826]),
        (["5y", 30, "6m", 30.0, 0], [0, 30, 183, 1826]),
        (np.array([10, 5]), [5, 10]),
        (range(1, 3), [1, 2]),
        (pd.Series([7]), [7]),
    ],
)
def test_times(registry, at, times):
    assert fc.cumulative_cost(registry, at=at).to_frame()["time"].tolist() == times


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": [30, "6y"]}, "'6y', past the cohort's horizon"),
        ({"at": []}, "from 1 to 20,000 times"),
        ({"at": [-1]}, "at=-1 cannot be used"),
        ({"at": [np.nan]}, "cannot be used"),
        ({"at": [False]}, "cannot be used"),
        ({"at": 0}, "at=0 cannot be used"),
        ({"at": "often"}, "at='often' cannot be used"),
        ({"at": 0.01}, "more than 20,000 steps"),
        ({"per_period": "month"}, "true or false"),
        ({"interval": "fieller"}, "not offered"),
        ({"initial": 0}, "initial=0 cannot be used"),
        ({"terminal": "soon"}, "terminal='soon' cannot be used"),
        ({"per": "decade"}, "not offered"),
    ],
)
def test_bad_options(registry, options, message):
    phases = options.keys() & {"initial", "terminal", "per"}
    with pytest.raises(fc.DataError, match=message):
        (fc.phase_costs if phases else fc.cumulative_cost)(registry, **options)


@pytest.mark.parametrize("estimator", [fc.cumulative_cost, fc.phase_costs])
def test_totals_and_hcost_are_refused(estimator):
    with pytest.raises(fc.DataError, match=f"{estimator.__name__} needs cost histories"):
        estimator(uncensored([1.0, 2.0]))
    with pytest.raises(fc.DataError, match="default ties"):
        estimator(Data([1, 2], [1, 1], [(0, 1, 1, 5)], 2).cohort(ties="hcost"))


def by_interval(accrual):
    cells, time = [[4.0, 2, 1], [6, 3, 0], [5, 1, 7], [2, 0, 0]], [3, 1.5, 3, 0.5]
    options = {"breaks": [0, 1, 2, 3], "horizon": 2.5, "accrual": accrual}
    return fc.Cohort.from_intervals(time, [0, 0, 1, 1], np.array(cells), **options)


def test_costs_that_are_paid_at_the_ends_of_intervals_take_only_breaks():
    cohort = by_interval("end")
    for at in (None, 1, [1, 2 - 1e-9, 2.5]):
        assert values(fc.cumulative_cost(cohort, at=at), "time") == [1, 2, 2.5]
    for at in (0.5, [1.5]):
        with pytest.raises(fc.DataError, match=r"only at the breaks.*1, 2, 2\.5"):
            fc.cumulative_cost(cohort, at=at)


def test_costs_by_interval_have_their_notes():
    def noted(result, words):
        return any(words in note for note in result.notes)

    cohort = by_interval("even")
    assert noted(fc.cumulative_cost(cohort, at=0.5), "taken to accrue evenly")
    assert not noted(fc.cumulative_cost(cohort, at=1), "taken to accrue evenly")
    assert noted(fc.cumulative_cost(cohort, at=1), "censored inside one")
    assert noted(fc.phase_costs(cohort, initial=1, terminal=1), "approximate")


def test_decimal_times_tie_as_decimals():
    late = float(np.float32(0.1))
    cohort = Data([0.3, 1], [1, 0], [(0, 0.1, 0.1, 6), (1, late, late, 2)], 1).cohort()
    curve = fc.cumulative_cost(cohort, at=0.1).to_frame()
    assert curve["time"].tolist() == [k / 10 for k in range(1, 11)]
    assert curve["estimate"].tolist() == [4] * 10
    rates = values(fc.phase_costs(cohort, initial=0.5, terminal=0.2), "estimate")
    assert_allclose(rates, [8 / 0.6, 0, 0])


@pytest.mark.parametrize("interval", ["normal", "skew", "bootstrap-t", "bootstrap-percentile"])
def test_an_empty_phase_is_nan_with_a_note(interval):
    one = Data([4, 4, 3], [0, 0, 0], [(0, 1, 1, 5), (1, 0, 4, 8)], 4)
    cohort = one.beside(Data([2, 3, 4], [1, 1, 0], [(0, 2, 2, 5), (2, 1, 1, 9)], 4))
    options = {"by": "group", "interval": interval, "n_resamples": 20, "rng": 0}
    result = fc.phase_costs(cohort, initial=3, terminal=1, **options)
    frame = result.to_frame()
    assert frame["phase"].tolist() == ["initial", "continuing", "terminal"] * 3
    empty = [False, True, True, False, True, False, False, True, True]
    assert frame["estimate"].isna().tolist() == empty
    assert frame.loc[empty, ["se", "lower", "upper", "p_value"]].isna().all(axis=None)
    notes = "".join(result.notes)
    assert "continuing phase is empty in the groups 0, 1" in notes
    assert "terminal phase is empty in group 0" in notes


def test_equal_costs_have_no_spread_and_no_significant_difference():
    data = Data([1, 2, 3, 3, 3], [0] * 5, [(i, 0, 3, 0.7) for i in range(5)], 3)
    cohort = data.beside(data.repeated([2, 1, 3, 1, 1]))
    for result in (
        fc.cumulative_cost(cohort, at=[0, 0.7, 3], by="group"),
        fc.cumulative_cost(cohort, at=1, by="group", per_period=True),
        fc.phase_costs(cohort, initial=1, terminal=1, by="group"),
    ):
        frame = result.to_frame().dropna(subset="estimate")
        assert (frame["se"] == 0).all()
        assert set(frame["p_value"].dropna()) == {1}


def test_notes_are_not_repeated_for_each_time(registry):
    normal = fc.cumulative_cost(registry, at=[1, 1826]).notes
    assert sum("cumulative cost at time 1" in note and "'skew'" in note for note in normal) == 1
    assert not fc.cumulative_cost(registry, at=[1, 1826], interval="skew").notes
    options = {"interval": "bootstrap-t", "n_resamples": 50, "rng": 0, "per_period": True}
    notes = fc.cumulative_cost(registry, at=5, **options).notes
    assert sum("no positive variance" in note for note in notes) == 1


@pytest.mark.parametrize(("per", "days"), [("year", 365.25), ("month", 365.25 / 12), ("week", 7)])
def test_per(registry, per, days):
    columns = ("estimate", "se", "lower")
    daily = np.array(values(fc.phase_costs(registry), *columns))
    result = fc.phase_costs(registry, per=per)
    assert_allclose(values(result, *columns), days * daily, rtol=1e-10)
    assert repr(result).startswith(f"Cost per {per} in each phase")


@pytest.mark.parametrize("estimator", [fc.cumulative_cost, fc.phase_costs])
def test_threads_and_chunks_change_no_bit(registry, estimator, monkeypatch):
    monkeypatch.setattr(blockwise, "_BLOCK_VALUES", 400)
    options = {"by": "group", "interval": "bootstrap-t", "n_resamples": 5, "rng": 0}
    cohorts = [registry, registry.weighted(cluster="time").balanced("group", "x1")]
    fc.set_threads(1)
    alone = [estimator(cohort, **options).to_frame() for cohort in cohorts]
    fc.set_threads(2)
    monkeypatch.setattr(bootstrap, "CHUNK_BYTES", 1)
    for module in (blockwise, jit):
        monkeypatch.setattr(module, "PARALLEL_WORK", 0)
    for cohort, expected in zip(cohorts, alone, strict=True):
        pd.testing.assert_frame_equal(
            estimator(cohort, **options).to_frame(), expected, check_exact=True
        )


@pytest.mark.parametrize("estimator", [fc.cumulative_cost, fc.phase_costs])
def test_replicates_can_be_sent_to_other_processes(registry, estimator, monkeypatch):
    options = {"interval": "bootstrap-t", "n_resamples": 3, "rng": 0}
    cohort, run = registry.weighted(), bootstrap._run
    expected = estimator(cohort, **options).replicates
    monkeypatch.setattr(bootstrap, "_run", lambda *given: run(*pickle.loads(pickle.dumps(given))))
    assert_array_equal(estimator(cohort, **options).replicates, expected)


def test_no_array_of_subjects_by_times_is_held():
    subjects, times = 10_000, 366
    cohort = fc.simulate.registry(subjects, claims=2, covariates=1, rng=0).cohort()
    for one in (cohort, cohort.weighted(cluster="id").balanced("group", "x1")):
        fc.cumulative_cost(one, at=[1], by="group")
        tracemalloc.start()
        fc.cumulative_cost(one, at=5, by="group")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 * subjects * times / 4


def test_tables_and_plots(registry):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    curve = fc.cumulative_cost(registry, by="group")
    assert "(12 of 92 times)" in repr(curve)
    assert "times)" not in repr(fc.cumulative_cost(registry, at="month"))
    drawn = curve.plot().lines[1].get_xydata()
    assert_array_equal(drawn, values(curve, "time", "estimate")[92:184])
    steps = fc.cumulative_cost(registry, at="1y", per_period=True).plot().lines[0]
    assert steps.get_xdata().tolist() == [0, 365, 730, 1096, 1461, 1826]
    rates = fc.phase_costs(registry, by="group")
    assert "continuing" in rates._repr_html_()
    assert [bar.get_height() for bar in rates.plot().patches] == values(rates, "estimate")[:6]
    pyplot.close("all")


def test_a_time_before_any_cost_has_no_note_on_its_replicates():
    study = fc.simulate.registry(300, rng=1)
    records = study.records.query("start > 0")
    cohort = fc.Cohort.from_records(records, study.subjects, horizon="2y", unit="day")
    curve = fc.cumulative_cost(cohort, at=[0, 365], interval="bootstrap-t", n_resamples=99, rng=1)
    assert not any("variance" in note for note in curve.notes)
    assert curve.to_frame().loc[0, ["estimate", "lower", "upper"]].tolist() == [0, 0, 0]


def test_an_open_tail_after_the_last_time_names_until():
    cohort = fc.Cohort.from_intervals([1, 3], [1, 0], [[1, 0], [2, 3]], breaks=[0, 2, 4], horizon=4)
    with pytest.raises(fc.DataError, match=r"usable horizon is 3\b.*until"):
        fc.cumulative_cost(cohort, at=[1, 2])
    assert len(fc.cumulative_cost(cohort.until(3), at=[1, 2]).to_frame()) == 2
