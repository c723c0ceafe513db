"""What a model of dropout and the designs of registry studies cost in time and memory."""

import functools
import json
import shutil
import subprocess
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fastcost as fc

from . import memory
from .bench_files import python
from .workloads import best_of_three, in_turns, workload

TERMS = [f"x{j + 1}" for j in range(5)]
FORMULA = " + ".join(TERMS)
COXPH = """
rows <- read.csv(commandArgs(TRUE)[1])
terms <- setdiff(names(rows), c("start", "stop", "left"))
model <- reformulate(terms, quote(survival::Surv(start, stop, left)))
seconds <- system.time(fit <- survival::coxph(model, rows))[["elapsed"]]
cat(seconds, coef(fit))
"""


def leavers(size):
    return workload(size, covariates=5, dropout=True)


def modelled(cohort):
    return cohort.censored(FORMULA, recent="3m", dropped="dropped")


@functools.cache
def designed(size):
    """Half start treatment in the first 200 days. Four in ten enter late, or have a gap."""
    load, rng = workload(size, covariates=5, dates=True), np.random.default_rng(0)
    people = load.data.subjects
    n, last = len(people), people[["death", "end"]].min(axis=1)

    def during(longest):
        days = np.minimum((last - people["entry"]).dt.days, longest)
        return people["entry"] + pd.to_timedelta(np.floor(rng.random(n) * days), "D")

    people = people.assign(surgery=during(200).where(rng.random(n) < 0.5))
    back, kind = during(1500), rng.random(n)
    later = people[["id"]].assign(start=back.where(kind < 0.4, people["entry"]), stop=people["end"])
    earlier = later.assign(start=people["entry"], stop=back - (back - people["entry"]) / 2)
    spans = pd.concat([later, earlier[kind < 0.2].assign(stop=lambda s: s["stop"].dt.floor("D"))])
    claims = fc.Claims(load.data.records, start="start", cost="cost")
    coverage = fc.Coverage(spans, start="start", stop="stop", reenter=True)
    options = {"id": "id", "entry": "entry", "death": "death", "horizon": "5y"}
    late = fc.Cohort.from_claims(claims, people, end=["end", coverage], **options)
    return load, replace(load.data, subjects=people).cohort(), late


def work_on(size):
    """By name, each job and its target in passes."""
    cohort, (_, plain, late) = leavers(size).cohort, designed(size)
    fitted = modelled(cohort)

    def strategies():
        return fc.mean_cost(plain.strategies("surgery", within=90, formula=FORMULA), by="strategy")

    return {
        "ZT mean under censored, with the fit": (lambda: fc.mean_cost(modelled(cohort)), 25),
        "A second mean": (lambda: fc.mean_cost(fitted), 5),
        "Its EF median": (lambda: fc.quantile(fitted), 8),
        "strategies and the difference of means": (strategies, 15),
        "A mean with late entry and gaps": (lambda: fc.mean_cost(late), None),
        "rates": (lambda: fc.rates(late), 1),
    }


def bench_follow_up_weights(record):
    large, tenth = work_on("large"), work_on("tenth")
    for name, (job, target) in large.items():
        assert job().to_frame()["estimate"][0] > 0 < tenth[name][0]().to_frame()["estimate"][0]
        seconds, small = in_turns(job, tenth[name][0])
        if target:
            passes = seconds / designed("large")[0].one_pass
            record(name, passes, f"<= {target}", "passes", seconds=seconds)
        record(f"{name}, from a tenth", seconds / small, "<= 12", "-fold")
    _, plain, late = designed("large")
    seconds, usual = in_turns(lambda: fc.mean_cost(late), lambda: fc.mean_cost(plain))
    record("A mean with late entry and gaps", seconds / usual, "<= 2", "× plain", seconds=seconds)


def periods(data):
    """A row for each subject and period, as `coxph` needs them."""
    people, ends = data.subjects, np.round(91.3125 * np.arange(1, 20))
    time = np.minimum(people["time"].to_numpy(), data.horizon)
    spent = np.zeros((time.size, ends.size + 2))
    cells = data.records["id"].to_numpy() - 1, 1 + np.searchsorted(ends, data.records["start"])
    np.add.at(spent, cells, data.records["cost"].to_numpy())
    subject, k = np.nonzero(np.append(0, ends) <= time[:, None])
    stop, cost = np.minimum(np.append(ends - 1, np.inf)[k], time[subject]), spent[subject, k]
    left = people["dropped"].to_numpy()[subject] & (stop == time[subject])
    rows = people[TERMS].iloc[subject].assign(any=1 * (cost > 0))
    rows = rows.assign(log=np.log(np.where(cost > 0, cost, 1)), left=1 * left)
    return rows.assign(start=np.append(0, ends)[k] - 1, stop=stop)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="the peer R is not installed")
def bench_the_fit_against_coxph(record, tmp_path):
    load = leavers("medium")
    periods(load.data).to_csv(tmp_path / "rows.csv", index=False)
    run = subprocess.run(["Rscript", "-e", COXPH, tmp_path / "rows.csv"], capture_output=True)
    theirs, *coefficients = map(float, run.stdout.split())
    found = fc.censoring_model(modelled(load.cohort)).to_frame()
    assert found["estimate"].tolist() == pytest.approx(coefficients, abs=0.05)  # Efron's ties.
    seconds = best_of_three(lambda: fc.censoring_model(modelled(load.cohort)))
    record("The model of dropout, medium", theirs / seconds, ">= 20", "× coxph", seconds=seconds)


def extra_memory():
    """In bytes a claim, above those of a plain mean."""
    load, found = leavers("large"), []
    for view in (modelled, modelled, lambda cohort: cohort):  # The first loads the kernels.
        cohort = load.cohort
        before = memory.settled()
        fc.mean_cost(view(cohort))
        found.append((memory.peak() - before) / load.claims)
    return found[1] - found[2]


@memory.needs_proc
def bench_memory_of_the_model(record):
    extra = json.loads(python("-m", __name__).stdout)
    record("Further memory under censored", extra, "<= 8", "bytes a claim")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fc.CostWarning)
    fc.set_threads(2)
    print(json.dumps(extra_memory()))
