"""The JIT policy: compile flags, caching, and the one place that starts threads.

No kernel uses ``fastmath``, so a result has the same bits in scalar and in vector code. Kernels
never raise: they get validated input, and division follows NumPy's rules. Ctrl-C is heard
when a kernel returns, so long work is split over many calls.
"""

import contextlib
import multiprocessing
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from numba.np.ufunc import parallel as numba_pool

from . import cache, interrupts

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

#: Below this many inner-loop steps, starting threads costs more than it saves.
PARALLEL_WORK = 2_000_000

# Linux marks a process that was forked and has started no new program since: see proc_pid_stat(5).
_FORKED_WITHOUT_EXEC = 0x40
_FLAGS_AFTER_NAME = 6

_config: Any = numba.config
_njit: Any = numba.njit

prange = cast(Callable[[int], range], numba.prange)


def _compiled(function: _Function, *, cached: bool = True, **flags: bool) -> _Function:
    policy = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = _njit(pipeline_class=interrupts.Pipeline, **policy, **flags)(function)
    if cached and not _config.DISABLE_JIT:
        interrupts.shelter_compiling(dispatcher)
        cache.attach(dispatcher, flags)
        # By name. Numba would send a worker the function's code, which finds nothing in the cache.
        dispatcher.__reduce_ex__ = lambda protocol: function.__name__
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """A serial kernel, callable from Python and from other kernels."""
    return _compiled(function)


def inline(function: _Function) -> _Function:
    """A step of an inner loop: inlined, allocates nothing, and only kernels can call it.

    It counts no references, so it must return no array: the caller would free that twice.
    """
    return _compiled(function, cached=False, forceinline=True, _nrt=False, no_cpython_wrapper=True)


def parallel(function: _Function) -> _Function:
    """A ``prange`` over its first argument, the number of tasks. Call it through `launch`.

    Numba cannot pass a nested tuple into a ``prange`` loop, so the kernels' tuples are flat.
    """
    return _compiled(function, parallel=True)


def _layer_started() -> bool:
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


def _may_be_forked() -> bool:
    """Whether this process may be a copy of another, made before this module could take note."""
    if multiprocessing.parent_process() is not None:
        return True
    if sys.platform != "linux":  # Only GNU OpenMP, which Numba uses on Linux, minds a fork.
        return False
    try:
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        return bool(int(fields[_FLAGS_AFTER_NAME]) & _FORKED_WITHOUT_EXEC)
    except (OSError, IndexError, ValueError):
        return True


class _State:
    threads: int | None = None
    compiling = False
    lock = threading.Lock()
    # A thread pool does not survive a fork; using it kills the child under OpenMP.
    inherited_pool = _layer_started() and _may_be_forked()


def _after_fork() -> None:
    _State.lock = threading.Lock()
    _State.inherited_pool = _layer_started()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def set_threads(count: int | None) -> int | None:
    previous, _State.threads = _State.threads, count
    return previous


def _of_pool(name: str, *args: int) -> Any:
    """Numba's `get_num_threads` or `set_num_threads`, without their check that the pool is started.

    That takes a lock in Python code, which Ctrl-C can leave held for good. Until the pool has
    started there is no bare function, so the check runs where no handler does.
    """
    if bare := getattr(numba_pool, f"_{name}", None):
        return bare(*args)
    return interrupts.sheltered(getattr(numba, name), *args)


def thread_count() -> int:
    available = int(_config.NUMBA_NUM_THREADS)
    if _State.threads is not None:
        return min(_State.threads, available)
    if _layer_started() and not _State.inherited_pool:
        return int(_of_pool("get_num_threads"))
    return available


@contextlib.contextmanager
def compiling_both() -> Iterator[None]:
    """Make each `launch` compile its parallel form and run its serial one."""
    _State.compiling = True
    try:
        yield
    finally:
        _State.compiling = False


def launch(function: Callable[..., None], work: float, *args: Any) -> None:
    """Run a `parallel` kernel, on several threads where that is safe and worth it.

    Otherwise its Python body runs as a single task, which needs no second compilation. The
    workqueue layer aborts on concurrent launches, so a caller that finds the pool busy goes alone.
    """
    threads = thread_count()
    lock = _State.lock
    if _State.compiling and hasattr(function, "py_func"):
        interrupts.sheltered(cast(Any, function).compile, tuple(map(numba.typeof, (1, *args))))
        work = 0
    wanted = threads > 1 and work >= PARALLEL_WORK and not _State.inherited_pool
    if not (wanted and lock.acquire(blocking=False)):
        getattr(function, "py_func", function)(1, *args)
        return
    try:
        host_setting = _of_pool("get_num_threads")
        _of_pool("set_num_threads", threads)
        try:
            function(threads, *args)
        finally:
            _of_pool("set_num_threads", host_setting)
    finally:
        lock.release()


def thread_map(
    function: Callable[[_Item], _Value],
    items: Iterable[_Item],
    ahead: int = 0,
    *,
    worth_threads: bool = True,
) -> Iterator[_Value]:
    """``map`` for steps that mix Arrow, NumPy and kernels, with few items in memory at once.

    Where items come in bursts, `ahead` more of them keep the threads busy in between.
    """
    threads = thread_count()
    lone = isinstance(items, Sized) and len(items) < 2
    if threads == 1 or lone or not worth_threads:
        yield from map(function, items)
        return
    with interrupts.helpers(threads) as submit:
        pending: deque[interrupts.Task] = deque()
        for item in items:
            pending.append(submit(function, item))
            if len(pending) > threads + ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def each(function: Callable[[_Item], _Value], items: Iterable[_Item], work: float) -> list[_Value]:
    """On threads, if the `work` of all is worth them. Unlike `launch`, it compiles nothing more.

    The calling thread takes items too: waking it after each would cost a fifth of a short job.
    """
    waiting = deque(enumerate(items))
    helpers = min(thread_count(), len(waiting)) - 1 if work >= PARALLEL_WORK else 0
    if helpers < 1:
        return [function(item) for _, item in waiting]
    found: list[Any] = [None] * len(waiting)

    def take_items() -> None:
        try:
            while next_one := _popped(waiting):
                place, item = next_one
                found[place] = function(item)
        finally:
            waiting.clear()  # After an error or Ctrl-C, the others stop too.

    with interrupts.helpers(helpers) as submit:
        try:
            running = [submit(take_items) for _ in range(helpers)]
            take_items()
        finally:
            waiting.clear()  # Ctrl-C may fall while the threads start.
        for helper in running:
            helper.result()
    return found


def _popped(shared: deque[_Item]) -> _Item | None:
    try:
        return shared.popleft()
    except IndexError:
        return None


@register_jitable
def share(task: int, tasks: int, size: int) -> tuple[int, int]:
    """The stretch of ``range(size)`` that falls to one task. Plain Python too, for `launch`."""
    return size * task // tasks, size * (task + 1) // tasks


def shares(tasks: int, size: int) -> list[tuple[int, int]]:
    return [share(task, tasks, size) for task in range(tasks)]
