"""Runs cells on any executor. A run's data depend only on its cell and its number."""

import warnings
import zlib
from concurrent.futures import Executor

import numpy as np
import pandas as pd

import fastcost as fc
from fastcost._workers import spread


def run_range(cell, first, count):
    seed = zlib.crc32(f"{cell.study} {cell.name}".encode())
    previous = fc.set_threads(1)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fc.CostWarning)
            return [
                cell.run(np.random.default_rng([seed, run])) for run in range(first, first + count)
            ]
    finally:
        fc.set_threads(previous)


def run(cells, *, executor: Executor | None = None, share=1.0, truth_size=1_000_000, report=None):
    """A row per cell, method and statistic, from this share of each paper's number of runs."""
    rows = []
    for cell in cells:
        total = round(share * cell.runs)
        if executor is None:
            found = run_range(cell, 0, total)
        else:
            found = [
                one
                for part in spread(executor, run_range, cell, total, lambda *_: None)
                for one in part
            ]
        runs = {row: np.array([one[row] for one in found]).T for row in found[0]}
        for row, statistics in cell.summarise(runs, truth_size):
            rows += [
                (cell.study, cell.name, row, name, *pair, total)
                for name, pair in statistics.items()
            ]
        if report:
            report(cell)
    return pd.DataFrame(
        rows, columns=["study", "cell", "row", "statistic", "ours", "error", "runs"]
    )
