"""Runs all the studies, and writes their results and the validation page."""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

from . import page
from .designs import CELLS
from .runner import run


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.studies", description=__doc__)
    parser.add_argument(
        "--scheduler", help="a Dask scheduler's address; by default, local processes"
    )
    parser.add_argument(
        "--page-only", action="store_true", help="rewrite the page from results.csv"
    )
    arguments = parser.parse_args()
    if not arguments.page_only:
        if arguments.scheduler:
            from distributed import Client

            pool = Client(arguments.scheduler)
        else:
            pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))
        began = time.monotonic()

        def report(cell):
            print(f"{time.monotonic() - began:5.0f} s  {cell.study} {cell.name}", flush=True)

        with pool:
            run(CELLS, executor=pool, report=report).to_csv(
                page.RESULTS, index=False, float_format="%.6g"
            )
    page.write()


if __name__ == "__main__":
    main()
