"""Pictures stay legible in grey, and with long or many labels."""

import itertools

import numpy as np
import pandas as pd
import pytest

import fastcost as fc
from fastcost._results.canvas import fitted_apart
from fastcost._results.results import Estimate
from fastcost._results.rows import Row

from ..support import uncensored

Figure = pytest.importorskip("matplotlib.figure").Figure

LONG = "Chemotherapy with $5 & $10 co-payments, followed by WIDE RESECTION and radiotherapy"
NAMES = [f"{LONG} {k}, and then {LONG}" for k in range(4)] + ["_x", r"$\bad$"]


@pytest.fixture(scope="module")
def cohort():
    data = fc.simulate.chen2012(150, rng=1)
    data.subjects[LONG] = np.resize(NAMES, len(data.subjects))
    records = data.records.assign(cost=data.records["cost"] * 1e5)
    return fc.Cohort.from_records(
        records, data.subjects, horizon=3, unit="year", amount_unit="thousands of 2019 US$"
    )


@pytest.fixture
def laid_out():
    """A plot on the figure that it makes for itself."""
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")

    def draw(result):
        ax = result.plot()
        ax.figure.draw_without_rendering()
        return ax

    yield draw
    plt.close("all")


def ticks_in_view(axis):
    low, high = sorted(axis.get_view_interval())
    return [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]


@pytest.mark.filterwarnings("ignore::fastcost.CostWarning")
@pytest.mark.parametrize(
    "estimator",
    [fc.acer, fc.icer, fc.phase_costs, lambda *a, **k: fc.icer(*a, **k).frontier()],
    ids=["rows", "plane", "bars", "frontier"],
)
def test_no_text_covers_another_or_leaves_the_picture(cohort, estimator, laid_out):
    ax = laid_out(estimator(cohort, by=LONG))
    legend = ax.get_legend().get_texts() if ax.get_legend() else []
    texts = [ax._left_title, ax.xaxis.label, ax.yaxis.label, *legend]
    texts += [*ticks_in_view(ax.xaxis), *ticks_in_view(ax.yaxis)]
    boxes = [text.get_window_extent() for text in texts]
    assert not any(box.overlaps(ax.bbox) for box in boxes)
    boxes += [super(type(tag), tag).get_window_extent() for tag in ax.texts if tag.get_text()]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    page = ax.figure.bbox.padded(1)
    assert all(page.contains(*box.min) and page.contains(*box.max) for box in boxes)
    names = [text.get_text() for text in legend or ax.get_yticklabels()]
    assert len(set(names)) == len(names) >= len(NAMES) - 1
    assert "2019" in ax.get_xlabel() + ax.get_ylabel()


@pytest.mark.parametrize("groups", [4, 5, 28])
def test_lines_differ_without_their_colours(groups):
    cohort = uncensored(np.ones(20 * groups), site=np.arange(20 * groups) % groups)
    lines = fc.kaplan_meier(cohort, by="site").plot(Figure().subplots(), q=[]).lines
    assert len({(line.get_linestyle(), line.get_marker()) for line in lines}) == groups


def test_names_that_differ_only_in_the_middle_stay_apart():
    assert fitted_apart(NAMES[:2], 1, 10, 1) == ["… 0, …", "… 1, …"]
    assert fitted_apart(NAMES[:2], 2, 10, 1)[1] == "… radiotherapy 1, and …"


def test_the_title_names_a_view_and_its_weights(cohort):
    view = cohort.where("id > 10").assign(w=lambda s: 1 + s.id % 2).weighted("w")
    title = fc.icer(view, by="group").plot(Figure().subplots()).get_title("left")
    assert "\nwhere id > 10\nweighted by w" in title


def test_an_effect_is_named_with_its_unit(cohort):
    for estimator in (fc.mean_effect, fc.acer):
        ax = estimator(cohort, per="month").plot(Figure(figsize=(20, 4)).subplots())
        assert "survival time in months" in ax.get_xlabel()


def test_rows_that_do_not_fit_are_owned_up_to_and_a_callers_figure_keeps_its_size():
    table = pd.DataFrame({"site": np.arange(500) % 50})
    cohort = fc.Cohort.from_totals(
        np.ones(500), np.ones(500), np.arange(500), horizon=2, covariates=table
    )
    result = fc.mean_cost(cohort, by="site")
    ax = result.plot(Figure(figsize=(6, 5)).subplots())
    assert ax.get_ylabel() == "Group (the first 40 of 50 rows)"
    assert ax.figure.get_size_inches().tolist() == [6, 5]


def test_a_side_without_a_limit_is_an_arrow_and_a_test_shows_its_statistic(cohort):
    row = Row(estimand="quantile", q=0.9, estimate=5, lower=4, upper=np.inf)
    ax = Estimate(fc.mean_cost(cohort)._about, [row]).plot(Figure().subplots())
    assert [arrow.xy for arrow in ax.texts] == [(1, 0)]
    test = fc.regress(cohort, "group").wald_test("group")
    assert test.plot(Figure().subplots()).patches[0].get_width() == test.statistic
