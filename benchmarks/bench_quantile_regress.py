"""Quantile regression against R's `quantreg`, which is given the weights."""

import shutil
import subprocess

import numpy as np
import pytest

import fastcost as fc

from .workloads import in_turns, workload

TERMS = [f"x{j + 1}" for j in range(10)]
QUANTREG = """
file <- commandArgs(TRUE)[1]
rows <- as.data.frame(matrix(readBin(file, "double", file.size(file) / 8), ncol = 12, byrow = TRUE))
model <- reformulate(paste0("V", 3:12), "V1")
invisible(loadNamespace("quantreg"))
set.seed(1)
seconds <- system.time({
  fit <- quantreg::rq(model, 0.5, rows, weights = V2, method = "pfn")
  found <- summary(fit, se = "nid")
})[["elapsed"]]
cat(seconds, coef(fit))
"""


def fitted(size):
    cohort = workload(size, covariates=10).cohort
    return lambda: fc.quantile_regress(cohort, " + ".join(TERMS), method="sw")


def final_weights(subjects):
    """One over Kaplan–Meier's chance of being followed, for times in whole days."""
    day, complete = subjects["followup"].to_numpy(int), subjects["complete"].to_numpy()
    leaving, censored = np.bincount(day), np.bincount(day, ~complete)
    at_risk = day.size - np.cumsum(leaving) + censored
    followed = np.append(1, np.cumprod(1 - censored / np.maximum(at_risk, 1)))
    return complete / followed[day]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="the peer R is not installed")
def bench_against_quantreg(record, tmp_path):
    subjects = workload("large", covariates=10).cohort.subjects
    rows = subjects.assign(weight=final_weights(subjects)).query("complete")
    rows[["total_cost", "weight", *TERMS]].to_numpy(float).tofile(tmp_path / "rows")
    run = subprocess.run(["Rscript", "-e", QUANTREG, tmp_path / "rows"], capture_output=True)
    theirs, *coefficients = map(float, run.stdout.split())
    assert fitted("large")().to_frame()["estimate"].tolist() == pytest.approx(
        coefficients, rel=1e-4
    )
    seconds, small = in_turns(fitted("large"), fitted("tenth"))
    record("quantile_regress, SW, large", theirs / seconds, ">= 3", "× quantreg", seconds=seconds)
    record("quantile_regress, SW, from a tenth", seconds / small, "<= 12", "-fold")
