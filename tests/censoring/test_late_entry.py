"""Late entry and gaps, and rates over the time that is observed."""

import functools
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import fastcost as fc

from ..reference.data import Data
from ..reference.follow_up import Observed
from ..support import quietly, r_environment, values
from .cases import HORIZON, SEEDS, WEIGHTINGS, Case, assert_agrees, both

TIMES = [2.0, 5.0, HORIZON]


def late_entries(case):
    rng, time = np.random.default_rng(case.seed), case.data.raw_time
    start = time * rng.random(time.size) * (rng.random(time.size) < 0.5)
    start[:8] = 0
    return np.floor(start) if case.tied else start


def assert_estimators(cohort, case, twins, informs, per=None):
    def agrees(result, estimator):
        assert_agrees(result.to_frame(), case.expected(both(twins, estimator), informs))

    agrees(fc.cumulative_cost(cohort, by="arm", at=TIMES), lambda one, w: one.cumulative(TIMES, w))
    agrees(fc.mean_effect(cohort, by="arm"), lambda one, w: one.cumulative([HORIZON], w, True))
    agrees(
        fc.acer(cohort, by="arm", interval="taylor"),
        lambda one, w: one.cumulative([HORIZON], w) / one.cumulative([HORIZON], w, True),
    )
    for at in (TIMES, None):
        rates = fc.rates(cohort, by="arm", per=per, at=at).to_frame()
        estimator = both(twins, lambda one, w, at=at: one.rates(at or [HORIZON], w))
        assert_agrees(
            rates.query("estimand != 'cost_rate_ratio'"), case.expected(estimator, informs)
        )
    curves = fc.kaplan_meier(cohort, by="arm").to_frame().groupby("group")
    for twin, (_, curve) in zip(twins, curves, strict=True):
        expected = case.expected(functools.partial(twin.survival, curve["time"]), informs)
        assert_allclose(curve["survival"], expected[0], rtol=1e-9)
        if case.weighting != "plain":  # Greenwood's formula is compared with R's, below.
            assert_allclose(curve["se"], expected[1], rtol=1e-7, atol=1e-12)


@settings(SEEDS, max_examples=15)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(WEIGHTINGS))
def test_late_entry_in_records(seed, tied, weighting):
    case = Case(seed, tied, None, weighting=weighting, discount=0.1 * (seed % 2))
    start, options = late_entries(case), {"unit": "year", "discount": case.discount}
    cohort = case.data.cohort(case.columns | {"from": start}, observed_from="from", **options)
    spells, rate = [[(own, np.inf)] for own in start], np.log1p(case.discount)
    twins = [Observed(case.data, case.columns["arm"] == arm, spells, rate) for arm in (0, 1)]
    assert_estimators(case.weighted(cohort), case, twins, start == 0)
    audit = cohort.audit
    assert audit.amount_in == pytest.approx(sum(record[3] for record in case.data.records))
    assert audit.rows_in == len(case.data.records)
    assert audit.remarks["subjects: entered late"] == np.count_nonzero(start)


def with_gaps(case):
    """Dated claims, of subjects who are covered on some days. Day 0 is left out."""
    data, rng = case.data, np.random.default_rng(case.seed)
    covered = rng.random((data.n, 12)) < 0.7
    covered[:8] = True
    covered[:, 0] = False
    records = [(i, start + 1, stop + 1, amount) for i, start, stop, amount in data.records]
    data = Data(data.raw_time + 1, data.event, records, HORIZON, inclusive=True)
    covered[np.arange(data.n), np.minimum(data.raw_time, 11).astype(int) // 2 + 1] = True
    covered[~(covered & (np.arange(12) <= data.raw_time[:, None])).any(axis=1), 1] = True
    eve = np.datetime64("2020-01-01") + rng.integers(0, 30, data.n)

    def dated(subject, day):
        return eve[subject] + np.asarray(day).astype(int)

    everyone, (subject, day) = np.arange(data.n), np.nonzero(covered)
    people = pd.DataFrame(case.columns).assign(
        id=everyone, entry=dated(everyone, 1), last=dated(everyone, data.raw_time)
    )
    people["death"] = people["last"].where(data.event)
    spans = {"id": subject, "from": dated(subject, day)}
    who, start, stop, paid = np.transpose(records)
    who = who.astype(int)
    claims = {"id": who, "from": dated(who, start), "to": dated(who, stop), "paid": paid}

    def cohort(horizon=HORIZON, **options):
        return fc.Cohort.from_claims(
            fc.Claims(claims, start="from", stop="to", cost="paid"),
            people,
            id="id",
            entry="entry",
            death="death",
            end=["last", fc.Coverage(spans, start="from", stop="from", reenter=True)],
            horizon=horizon,
            **options,
        )

    spells = [[(day - 1, day) for day in np.flatnonzero(own)] for own in covered]
    return cohort, data, spells, covered[:, 1]


@settings(SEEDS, max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(WEIGHTINGS))
def test_gaps_in_coverage(seed, weighting):
    case = Case(seed, True, None, weighting=weighting)
    cohort, data, spells, from_the_start = with_gaps(case)
    twins = [Observed(data, case.columns["arm"] == arm, spells) for arm in (0, 1)]
    assert_estimators(case.weighted(cohort()), case, twins, from_the_start)
    assert cohort().audit.amount_in == pytest.approx(sum(record[3] for record in data.records))


def test_views_and_files_keep_the_spells(tmp_path):
    cohort, *_ = with_gaps(Case(1, True, None))
    cohort(after_death="include").balanced("arm", "x").until(5).save(tmp_path / "cohort")
    loaded = fc.Cohort.load(tmp_path / "cohort")
    afresh = cohort(5, after_death="include").balanced("arm", "x")
    for one, other in [(loaded, afresh), (loaded.where("x < 1"), afresh.where("x < 1"))]:
        found, expected = (fc.acer(own, by="arm").to_frame() for own in (one, other))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-10)
    assert "not observed" in loaded.audit.amount_left_out


def test_with_nobody_late_the_results_are_the_same():
    case = Case(1, True, None)
    plain = case.data.cohort(case.columns)
    late = case.data.cohort(case.columns | {"from": 0}, observed_from="from")
    assert repr(late.audit) == repr(plain.audit)
    for estimator in (fc.mean_cost, fc.quantile, fc.kaplan_meier):
        assert repr(estimator(late, by="arm")) == repr(estimator(plain, by="arm"))


@pytest.fixture(scope="module")
def late():
    case = Case(1, True, None)
    return case.data.cohort(case.columns | {"from": late_entries(case)}, observed_from="from")


def test_survival_is_that_of_r(late, tmp_path):
    late.subjects.query("time > 0").to_csv(tmp_path / "late.csv")
    code = f"""
    if (!requireNamespace("survival", quietly = TRUE)) quit(status = 3)
    d <- read.csv("{tmp_path / "late.csv"}")
    fit <- survival::survfit(survival::Surv(from, time, event == "True") ~ 1, d)
    found <- summary(fit, times = 1:8)
    cat(format(c(found$surv, found$std.err), digits = 15))
    """
    run = subprocess.run(
        ["Rscript", "-"], input=code, env=r_environment(), capture_output=True, text=True
    )
    if run.returncode == 3:
        pytest.skip("R lacks the package survival")
    found = fc.kaplan_meier(late.where("time > 0")).to_frame()
    expected = np.array(run.stdout.split(), float)
    assert_allclose([*found["survival"], *found["se"]], expected, rtol=1e-12)


def test_survival_is_that_of_statsmodels(late):
    table = late.subjects.query("time > 0")
    theirs = SurvfuncRight(table["time"], table["event"], entry=table["from"] + 0.5)
    found = fc.kaplan_meier(late.where("time > 0")).to_frame().set_index("time")
    within = theirs.surv_times <= HORIZON
    assert_allclose(found["survival"][theirs.surv_times[within]], theirs.surv_prob[within])


@pytest.mark.parametrize(
    "call",
    [
        fc.quantile,
        fc.cost_survival,
        lambda cohort: fc.mean_cost(cohort, method="bt"),
        lambda cohort: fc.mean_cost(cohort, change_from="before"),
        lambda cohort: fc.phase_costs(cohort, initial=1, terminal=1),
        lambda cohort: fc.regress(cohort, "x"),
        lambda cohort: fc.mean_effect(cohort, effect=fc.EventFree("time", "event")),
        lambda cohort: cohort.censored("x"),
        lambda cohort: cohort.strategies("began", within=3),
    ],
)
def test_what_needs_whole_histories_is_refused(late, call):
    with pytest.raises(fc.DataError, match=r"late entry or gaps .* Use mean_cost"):
        call(late)


def small(start, time, **options):
    people = {"id": range(len(start)), "from": start, "time": time, "event": 0, "start": time}
    return fc.Cohort.from_records(people | {"cost": 6}, horizon=4, observed_from="from", **options)


def test_times_at_which_nobody_or_hardly_anybody_is_observed():
    with pytest.raises(fc.DataError, match="Nobody in the cohort is observed from time 1 to 2"):
        fc.mean_cost(small([0, 2], [1, 4]))
    with pytest.warns(fc.CostWarning, match="only 3 are observed at time 2"):
        fc.mean_cost(small([0] * 3 + [2] * 30, [4] * 33))
    after_the_horizon = small([0] * 30 + [5], [4] * 30 + [6])
    assert_allclose(values(quietly(lambda: fc.mean_cost(after_the_horizon)), "estimate"), 6, 1e-14)
    with pytest.raises(fc.DataError, match="not before the end of follow-up"):
        small([0, 2], [1, 2])
    with pytest.raises(fc.DataError, match="Nobody in group True is observed from time 0"):
        small([0, 0, 2], [4, 4, 4]).assign(late=lambda s: s["from"] > 0).balanced("late", "id")


def test_rates_are_observed_cost_over_observed_time():
    cohort = small([0, 1, 2], [2, 4, 3], unit="year")
    found = fc.rates(cohort.assign(arm=lambda s: s["id"] > 0), by="arm", at=[2, 4])
    frame = found.to_frame().query("estimand == 'cost_rate'")
    assert_allclose(frame["person_time"], [24, 0, 12, 36])
    assert_allclose(frame["estimate"], [6 / 24, np.nan, 0, 12 / 36])
    assert "Where no time was observed, there is no rate." in found.notes
    assert "cost per month" in found.table() and found.plot().get_ylabel() == "Cost per month"
    assert fc.rates(cohort, per="year").plot().get_xlabel() == "Cost per year"


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_bootstrap_errors_agree_with_the_analytic_ones(weighting):
    data = fc.simulate.registry(1500, confounded=True, rng=1)
    rng, people = np.random.default_rng(1), data.subjects
    start = np.floor(people["time"] * rng.random(1500)) * (rng.random(1500) < 0.4)
    people = people.assign(start=start, arm=people["group"], x=people["age"], w=people["age"])
    people = people.assign(site=people["id"] // 2, before=people["age"] * 100)
    options = {"horizon": 1000, "unit": "day", "tail": "complete"}
    case = Case(1, True, None, weighting=weighting)
    # One huge claim would decide every error, and the two kinds then differ.
    records = data.records.assign(cost=data.records["cost"].clip(upper=5000))
    late = fc.Cohort.from_records(records, people, observed_from="start", **options)
    plain = fc.Cohort.from_records(records, people, **options)
    for call in (
        functools.partial(fc.acer, case.weighted(late), by="arm"),
        functools.partial(fc.rates, case.weighted(late), by="arm", at=500),
        functools.partial(fc.mean_cost, case.weighted(plain), by="arm", change_from="before"),
    ):
        analytic = call(interval="taylor" if call.func is fc.acer else None).to_frame()
        resampled = call(interval="bootstrap-normal", n_resamples=400, rng=1).to_frame()
        linear = analytic["estimand"] != "cost_rate_ratio"
        assert_allclose(resampled["estimate"], analytic["estimate"])
        assert_allclose(resampled["se"][linear], analytic["se"][linear], rtol=0.15)
