"""What tests share: running commands, here or in a fresh process, and small cohorts."""

import io
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pyarrow.csv
import pytest
from click.testing import CliRunner

import fastcost as fc
from fastcost._cli import cli
from fastcost._cohort.cohort import data_of
from fastcost._inference.groups import make_groups
from fastcost._inference.options import Inference
from fastcost._means.effects import measure
from fastcost._means.fit import MeanFit

ROOT = Path(__file__).resolve().parents[1]
TRIAL = ROOT / "examples" / "trial.csv"


def command(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def frame_of(*arguments):
    run = command(*arguments, "--format", "csv")
    assert run.exit_code == 0, run.stderr
    return pyarrow.csv.read_csv(io.BytesIO(run.stdout_bytes)).to_pandas()


def refusal(*arguments):
    run = command(*arguments)
    assert (run.exit_code, run.stdout) == (2, "")
    return run.stderr


def child_environment(**changes):
    return os.environ | {"PYTHONPATH": str(Path(fc.__file__).parents[1])} | changes


def python(code, cwd=None, **environment):
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=cwd,
        env=child_environment(**environment),
        capture_output=True,
        text=True,
        timeout=900,  # Compiling every kernel takes over five minutes beside other work.
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


def values(result, *names):
    return result.to_frame()[list(names)].to_numpy().squeeze().tolist()


def uncensored(cost, time=1.0, **covariates):
    time = np.broadcast_to(time, np.shape(cost))
    return fc.Cohort.from_totals(
        time, np.ones(len(cost)), cost, horizon=100, covariates=covariates or None
    )


def moments_of(cohort, method, effect=None, seed=None, runs=2):
    """Cost, effect, their variances and their covariance, for the data and each replicate."""
    data = data_of(cohort)
    groups = make_groups(data, None)
    measured = measure(data, effect, None, groups.members, groups.notes)
    fit = MeanFit.of(groups, method, data.costs, measured)
    papers = fit.tables[0][:, [0, 1, 2, 4, 3]]  # Before any negative variance gives way.
    inference = Inference("bootstrap-t", 0.95, runs, seed)
    ([cost], [effect]), _ = fit.with_uncertainty(inference, *measured.heads(method))
    moments = [cost.values, effect.values, cost.variance, effect.variance, cost.covariance(effect)]
    return np.vstack([papers, np.transpose(moments)[1:]])


def quietly(call):
    """The result of a call that must not warn."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", fc.CostWarning)
        return call()


def r_environment(**settings):
    """For Rscript with this Python. Skips the test where R cannot start it, fastcost apart."""
    environment = child_environment(RETICULATE_PYTHON=sys.executable, **settings)
    probe = ["Rscript", "-e", 'reticulate::import("sys")']
    if (
        not shutil.which("Rscript")
        or subprocess.run(probe, env=environment, capture_output=True).returncode
    ):
        pytest.skip("R lacks a reticulate that can start this Python")
    return environment


def r_with(*packages):
    """The start of a command that runs some code. Skips the test where R lacks the packages."""
    probe = "".join(f"loadNamespace('{name}');" for name in packages)
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", probe], capture_output=True).returncode
    ):
        pytest.skip(f"R lacks {' or '.join(packages)}")
    return ["Rscript", "-e"]
