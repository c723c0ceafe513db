"""The memory of the large cohort, in a fresh process: a used heap has holes that count as kept."""

import json
import sys
from dataclasses import replace

import pytest

import fastcost as fc

from . import memory
from .bench_files import python
from .workloads import KINDS, workload


def measured(kind):
    load = workload("large", kind)
    fc.quantile(load.cohort)  # The compiler's memory is not the data's.
    data = replace(load.data, subjects=load.data.subjects[["id", "time", "event", "group"]])
    before = memory.settled()
    cohort = data.cohort()
    median = fc.quantile(cohort).to_frame()["estimate"][0]
    return median, (memory.peak() - before) / load.claims, (memory.settled() - before) / load.claims


@memory.needs_proc
@pytest.mark.parametrize("kind", KINDS)
def bench_memory(record, kind):
    median, peak, _ = json.loads(python("-m", __name__, kind).stdout)
    # glibc does not trim the ends of threads' own heaps, which move the figure by 20 MB either way.
    _, _, kept = json.loads(python("-m", __name__, kind, MALLOC_ARENA_MAX="1").stdout)
    assert median > 0
    record(f"Peak memory, {kind}", peak, "<= 40", "bytes a claim")
    target = "<= 20" if kind == "continuous" else "<= 12"
    record(f"Memory kept, {kind}", kept, target, "bytes a claim")


if __name__ == "__main__":
    fc.set_threads(2)
    print(json.dumps(measured(sys.argv[1])))
