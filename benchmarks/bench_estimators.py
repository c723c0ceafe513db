"""Rows 1–6, 9–11 and 13: building a Cohort, and the estimators with their analytic intervals."""

import ctypes
import gc
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fastcost as fc

from .workloads import KINDS, best_of_three, workload

each_kind = pytest.mark.parametrize("kind", KINDS)


def estimates(result):
    return result.to_frame()["estimate"].to_numpy()


@each_kind
@pytest.mark.parametrize("order", ["in order", "shuffled"])
def bench_01_cohort(timed, record, kind, order):
    load = workload("large", kind)
    data = load.data
    if order == "shuffled":
        data = replace(data, records=data.records.sample(frac=1, random_state=0, ignore_index=True))
    cohort, seconds = timed(data.cohort)
    assert cohort.audit.rows_in == load.claims
    record(
        1,
        f"Cohort, {order}, {kind}",
        seconds,
        seconds / load.one_pass,
        "<= 80" if order == "shuffled" else "<= 25",
        "passes",
    )


@each_kind
def bench_02_median(timed, record, kind):
    load = workload("large", kind)
    result, seconds = timed(lambda: fc.quantile(load.cohort))
    assert estimates(result) == pytest.approx(load.data.truth["cost"].median(), rel=0.01)
    record(2, f"EF median, {kind}", seconds, seconds / load.one_pass, "<= 8", "passes")


@pytest.mark.parametrize(("kind", "ratio"), [*((kind, 1) for kind in KINDS), ("days", 1.3)])
def bench_03_two_medians(timed, record, kind, ratio):
    load = workload("large", kind) if ratio == 1 else workload("large", kind, cost_ratio=ratio)
    result, seconds = timed(lambda: fc.quantile(load.cohort, by="group"))
    assert estimates(result)[2] == pytest.approx(ratio, rel=0.02)
    record(
        3,
        f"Two EF medians, true ratio {ratio}, {kind}",
        seconds,
        seconds / load.one_pass,
        "<= 16",
        "passes",
    )


@each_kind
def bench_04_curve(timed, record, kind):
    load = workload("medium", kind)
    result, seconds = timed(lambda: fc.cost_survival(load.cohort))
    assert result.to_frame()["survival"].iloc[-1] == 0
    record(4, f"Whole EF curve, {kind}", seconds, seconds / load.one_pass, "<= 60", "passes")


ESTIMATORS = {
    "EF median": fc.quantile,
    "ZT mean": fc.mean_cost,
    "regression": lambda cohort: fc.regress(cohort, "x1 + x2"),
}


@pytest.mark.parametrize("kind", ["days", "continuous"])
@pytest.mark.parametrize("name", ESTIMATORS)
def bench_05_scaling(timed, record, kind, name):
    large, tenth = (workload(size, kind).cohort for size in ("large", "tenth"))
    result, seconds = timed(lambda: ESTIMATORS[name](large))
    assert estimates(result)[0] == pytest.approx(estimates(ESTIMATORS[name](tenth))[0], rel=0.03)
    ratio = seconds / best_of_three(lambda: ESTIMATORS[name](tenth))
    record(5, f"{name}, 10 × the subjects, {kind}", seconds, ratio, "<= 15", "times as long")


@each_kind
def bench_06_mean(timed, record, kind):
    load = workload("large", kind)
    result, seconds = timed(lambda: fc.mean_cost(load.cohort))
    assert estimates(result) == pytest.approx(load.data.truth["cost"].mean(), rel=0.01)
    record(6, f"ZT mean with variance, {kind}", seconds, seconds / load.one_pass, "<= 4", "passes")


def bench_09_kaplan_meier(timed, record):
    lifelines = pytest.importorskip("lifelines", reason="the peer lifelines is not installed")
    subjects = workload("large", "continuous").data.subjects
    time, event = subjects["time"].to_numpy(), subjects["event"].to_numpy()
    cost = np.zeros(time.size)
    result, seconds = timed(
        lambda: fc.kaplan_meier(fc.Cohort.from_totals(time, event, cost, horizon=time.max()))
    )
    peer = lifelines.KaplanMeierFitter()
    ratio = best_of_three(lambda: peer.fit(time, event)) / seconds
    assert result.to_frame()["survival"].iloc[1000] == pytest.approx(
        peer.survival_function_.iloc[1001, 0]
    )
    record(9, "Kaplan–Meier from arrays", seconds, ratio, ">= 8", "× lifelines")


METS = """
if (!requireNamespace("mets", quietly = TRUE)) quit(status = 3)
suppressMessages(library(mets))
d <- as.data.frame(matrix(readBin(commandArgs(TRUE), "double", 5e6), ncol = 5, byrow = TRUE))
names(d) <- c("time", "event", "x1", "x2", "cost")
fit <- function() resmeanIPCW(Event(time, event) ~ x1 + x2, d,
                              time = 1826, model = "lin", Ydirect = d$cost)
seconds <- min(replicate(3, system.time(out <<- fit())[["elapsed"]]))
cat(seconds, out$coef)
"""


@pytest.mark.parametrize("kind", ["days", "continuous"])
def bench_10_regression(timed, record, tmp_path, kind):
    if not shutil.which("Rscript"):
        pytest.skip("the peer R is not installed")
    cohort = workload("large", kind).cohort
    cohort.subjects[["time", "event", "x1", "x2", "total_cost"]].to_numpy(float).tofile(
        tmp_path / "data"
    )
    (tmp_path / "peer.R").write_text(METS)
    peer = subprocess.run(
        ["Rscript", tmp_path / "peer.R", tmp_path / "data"], capture_output=True, text=True
    )
    if peer.returncode == 3:
        pytest.skip("the peer mets is not installed in R")
    assert peer.returncode == 0, peer.stderr
    peer_seconds, *coefficients = map(float, peer.stdout.split())
    result, seconds = timed(lambda: fc.regress(cohort, "x1 + x2"))
    # mets weights the outcome and Lin the whole equation, so they differ by sampling error.
    assert (abs(estimates(result) - coefficients) < result.to_frame()["se"]).all()
    record(
        10, f"Regression, one interval, {kind}", seconds, peer_seconds / seconds, ">= 15", "× mets"
    )


@each_kind
def bench_11_intervals(timed, record, kind):
    cohort, names = workload("medium", kind).cohort, [f"x{j + 1}" for j in range(10)]
    result, seconds = timed(lambda: fc.regress(cohort, " + ".join(names), breaks="month"))
    assert "60 intervals" in repr(result)
    subjects = cohort.subjects
    design, cost = (
        np.column_stack([np.ones(len(cohort)), subjects[names]]),
        subjects["total_cost"].to_numpy(),
    )
    ratio = seconds / best_of_three(lambda: np.linalg.lstsq(design, cost))
    record(11, f"Regression, 60 intervals, {kind}", seconds, ratio, "<= 60", "lstsq calls")


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def settled_memory():
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    return resident("VmRSS")


@each_kind
def bench_13_memory(record, kind):
    if not Path("/proc/self/clear_refs").exists():
        pytest.skip("resident memory is read from Linux's /proc")
    load = workload("large", kind)
    fc.quantile(load.cohort)  # The compiler's memory is not the data's.
    data = replace(load.data, subjects=load.data.subjects[["id", "time", "event", "group"]])
    before = settled_memory()
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    cohort = data.cohort()
    assert estimates(fc.quantile(cohort))[0] > 0
    peak, kept = resident("VmHWM") - before, settled_memory() - before
    record(13, f"Peak memory, {kind}", None, peak / load.claims, "<= 40", "bytes a claim")
    record(13, f"Memory kept, {kind}", None, kept / load.claims, "<= 20", "bytes a claim")
