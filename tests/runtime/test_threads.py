"""Kernels under a host program's threads and forks."""

import os
import sys
import time

import numba
import pytest

import fastcost as fc
from fastcost.kernels import jit

from ..support import python

THREADS_AND_FORK = """
import multiprocessing, sys
from concurrent.futures import ThreadPoolExecutor
import numba, numpy as np
try:
    numba.get_num_threads()
except ValueError:
    print("absent"); sys.exit()
import fastcost as fc
cohort = fc.simulate.registry(20_000, claims=3, rng=0).cohort()
def run(seed):
    options = {"interval": "bootstrap-normal", "n_resamples": 400, "rng": seed}
    return fc.mean_cost(cohort, method="bt", **options).replicates
expected = [run(seed) for seed in range(8)]
with ThreadPoolExecutor(8) as pool:
    assert np.array_equal(list(pool.map(run, range(8))), expected)
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert np.array_equal(pool.map_async(run, range(8)).get(200), expected)
assert np.array_equal(run(0), expected[0])
assert fc.kernels.resample.draw.signatures and "kernels" not in sys.modules
print(numba.threading_layer())
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
@pytest.mark.slow
def test_eight_threads_and_a_forked_child(layer):
    said = python(THREADS_AND_FORK, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2")
    said = said.split()[-1]  # Under TBB, Numba prints a notice of its own at a fork.
    if said == "absent":
        pytest.skip(f"the {layer} layer is not installed")
    assert said == layer


LATE_IMPORT = """
import multiprocessing, os, sys
import numba, numpy as np
try:
    numba.get_num_threads()
except ValueError:
    print("absent"); sys.exit()
numba.njit(parallel=True)(lambda values: values + 1)(np.ones(1000))
def job():
    import fastcost as fc
    from fastcost.kernels import jit, resample
    jit.PARALLEL_WORK = 0
    cohort = fc.simulate.lin2000(rng=0).cohort()
    result = fc.mean_cost(cohort, method="bt", interval="bootstrap-normal", n_resamples=20, rng=0)
    print(result.replicates.sum(), bool(resample.draw.signatures), flush=True)
if os.fork() == 0:
    job(); os._exit(0)
assert os.wait()[1] == 0
child = multiprocessing.get_context("fork").Process(target=job)
child.start(); child.join()
assert child.exitcode == 0
job()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only GNU OpenMP minds a fork")
@pytest.mark.slow
def test_a_child_may_import_fastcost_after_its_parent_used_openmp():
    said = python(LATE_IMPORT, NUMBA_THREADING_LAYER="omp", NUMBA_NUM_THREADS="2").splitlines()
    if said == ["absent"]:
        pytest.skip("the omp layer is not installed")
    total = said[-1].split()[0]
    # The children run on one thread; the parent, which owns the pool, still uses it.
    assert said == [f"{total} False", f"{total} False", f"{total} True"]


def test_the_hosts_thread_count_is_left_alone(always_parallel):
    before = numba.get_num_threads()
    try:
        numba.set_num_threads(1)
        assert fc.set_threads(2) is None
        fc.mean_cost(fc.simulate.lin2000(rng=0).cohort(), method="bt", interval="bootstrap-normal")
        assert numba.get_num_threads() == 1
        assert fc.set_threads(None) == 2
    finally:
        numba.set_num_threads(before)


def test_each_keeps_the_order_and_stops_at_an_error(always_parallel):
    assert jit.each(lambda k: k * k, iter(range(200)), 1) == [k * k for k in range(200)]
    assert jit.each(str, [], 1) == []
    for failing in (0, 1, 5):
        seen = []

        def work(k, failing=failing, seen=seen):
            seen.append(k)
            time.sleep(0.001)
            return 1 / (k - failing)

        with pytest.raises(ZeroDivisionError):
            jit.each(work, range(10_000), 1)
        assert len(seen) < 10_000
