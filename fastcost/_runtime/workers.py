"""Spreading numbered runs over an executor, so that their data travel to each worker once."""

import os
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor, as_completed
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._errors import DataError
from .progress import Callback

_Part = TypeVar("_Part")
_Content = TypeVar("_Content")

#: Several tasks each, so that a slow worker holds up little and progress moves in small steps.
_TASKS_PER_WORKER = 8


class Parcel(Generic[_Content]):
    """Data that Dask sends as one object. It would take a tuple, list or dataclass apart."""

    def __init__(self, data: _Content) -> None:
        self.data = data


class _Plan(NamedTuple):
    executor: Executor
    parcel: Any  # to send with each task: a Parcel, or Dask's handle on one that workers have
    tasks: int


def _unchanged(parcel: Parcel[_Content]) -> Parcel[_Content]:
    return parcel


def _on_cluster(client: Any, parcel: Parcel[Any]) -> Any:
    """As the result of a task, which the scheduler can make again when workers die.

    Scattered data would not do, even if broadcast: Dask drops the copies that no task is waiting
    for, and the last one can then go with its worker.
    """
    import dask

    # Its warning of a large graph advises scattering.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
        return client.submit(_unchanged, parcel, key=f"fastcost-data-{uuid.uuid4().hex}")


def _plan_for(executor: Any, data: Any) -> _Plan:
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor()
    if not isinstance(executor, Executor):
        raise DataError("executor= takes a concurrent.futures.Executor, such as a Dask client's.")
    client = getattr(executor, "_client", None)
    if client is not None and hasattr(client, "nthreads"):
        shared = _on_cluster(client, Parcel(data))
        workers = max(1, sum(client.nthreads().values()))
        return _Plan(executor, shared, workers * _TASKS_PER_WORKER)
    workers = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    if isinstance(executor, ThreadPoolExecutor):
        return _Plan(executor, Parcel(data), workers * _TASKS_PER_WORKER)
    # Other executors can only send data along with a task, so they get one task per worker.
    return _Plan(executor, Parcel(data), workers)


def _run(
    function: Callable[[Any, int, int], _Part], parcel: Parcel[Any], first: int, count: int
) -> _Part:
    return function(parcel.data, first, count)


def spread(
    executor: Executor,
    function: Callable[[Any, int, int], _Part],
    data: Any,
    total: int,
    report: Callback,
) -> list[_Part]:
    """``function(data, first, count)`` over stretches that cover ``range(total)``, in order."""
    plan = _plan_for(executor, data)
    edges = np.linspace(0, total, min(plan.tasks, total) + 1).astype(int).tolist()
    futures = {
        plan.executor.submit(_run, function, plan.parcel, first, end - first): end - first
        for first, end in pairwise(edges)
    }
    try:
        done = 0
        for future in as_completed(futures):
            future.result()
            done += futures[future]
            report(done, total)
        return [future.result() for future in futures]
    except CancelledError:
        raise DataError(
            "The executor cancelled the work, as one does that is shut down or restarted. Run it "
            "again, or leave executor= out."
        ) from None
    finally:
        for future in futures:
            future.cancel()
