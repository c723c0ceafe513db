"""Makes Ctrl-C safe: inside Numba, which cannot bear what a handler raises, and among threads.

A handler runs in the main thread, at the next line of Python after its signal. For a signal that
falls during a kernel, that line would be Numba's: it runs Python to unpickle the class of each
array it returns, and to build a named tuple. It checks neither for failure, so Ctrl-C there gives
a SystemError or a crash. Here a kernel's result is made without any Python, and the handler runs
in the kernel's caller.
"""

import _thread
import contextlib
import contextvars
import functools
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, cast

from numba.core import types
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUContext
from numba.core.pythonapi import PythonAPI


class _Results(PythonAPI):
    """Writes the code that makes objects of a result, with classes from the kernel's constants."""

    def __init__(self, context: Any, builder: Any, constants: Any) -> None:
        super().__init__(context, builder)
        self._constants = constants

    def _constant(self, value: Any) -> Any:
        return self._constants.read_const(self._constants.add_const(value))

    def serialize_object(self, obj: Any) -> Any:
        return obj

    def unserialize(self, structptr: Any) -> Any:
        found = self._constant(structptr)
        self.incref(found)
        return found

    def boxed(self, kind: Any, value: Any) -> Any:
        if not isinstance(kind, types.BaseTuple):
            return self.from_native_value(kind, value, self._constants)
        plain = self.tuple_new(len(kind))
        for place, own in enumerate(cast(Any, kind)):
            item = self.boxed(own, self.builder.extract_value(value, place))
            self.tuple_setitem(plain, place, item)
        if not isinstance(kind, types.BaseNamedTuple):
            return plain
        # The class's own __new__ is written in Python.
        new, named = self._constant(tuple.__new__), self._constant(cast(Any, kind).instance_class)
        result = self.call_function_objargs(new, [named, plain])
        self.decref(plain)
        return result


class _Wrapper(PythonAPI):
    def from_native_return(self, typ: Any, val: Any, env_manager: Any) -> Any:
        return _Results(self.context, self.builder, env_manager).boxed(typ, val)


class _Context(CPUContext):
    def get_python_api(self, builder: Any) -> Any:
        return _Wrapper(self, builder)


class Pipeline(Compiler):
    """Numba's compiler, for kernels that run no Python as they return."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.state.targetctx.__class__ = _Context  # A copy, so others' functions are as they were.


def sheltered(step: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Compile or load a kernel on a thread that runs no handlers, while the main one waits.

    LLVM calls back into Python, where Ctrl-C would be lost, and Numba's tables would stay half
    filled. After Ctrl-C the step runs to its end, and its kernel is there for the next call.
    """
    on_main = threading.get_ident() == threading.main_thread().ident
    if not on_main or global_compiler_lock.is_locked():  # By this thread, which the other awaits.
        return step(*args, **kwargs)
    task = Task(functools.partial(step, *args, **kwargs))
    try:
        threading.Thread(target=task.run, name="fastcost-compiler").start()
    except RuntimeError:  # There are no more threads to be had, as when Python is shutting down.
        task.run()
    return task.result()


def shelter_compiling(dispatcher: Any) -> None:
    """For the calls that find no code for their arguments' types. The others pay nothing."""
    dispatcher._compile_for_args = functools.partial(sheltered, dispatcher._compile_for_args)


class Task:
    """A call that a helper makes."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._call = functools.partial(contextvars.copy_context().run, function, *args)
        self._outcome: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def run(self) -> None:
        try:
            self._outcome.put((self._call(), None))
        except BaseException as error:
            self._outcome.put((None, error))
        del self._call  # Its arguments may be large.

    def result(self) -> Any:
        """It can be taken once."""
        value, error = self._outcome.get()
        if error is not None:
            raise error
        return value


@contextlib.contextmanager
def helpers(count: int) -> Iterator[Callable[..., Task]]:
    """Threads, as ``submit(function, *args)``. On leaving, only what has begun is waited for.

    Python's own pools take locks in Python code, where Ctrl-C can leave one held for good.
    """
    waiting: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
    ended: queue.SimpleQueue[None] = queue.SimpleQueue()
    started, leaving = 0, False

    def serve() -> None:
        while (task := waiting.get()) and not leaving:
            task.run()
            del task
        ended.put(None)

    def submit(function: Callable[..., Any], *args: Any) -> Task:
        waiting.put(task := Task(function, *args))
        return task

    try:
        for _ in range(count):
            _thread.start_new_thread(serve, ())
            started += 1
        yield submit
    finally:
        leaving = True
        for _ in range(count):
            waiting.put(None)
        for _ in range(0 if sys.is_finalizing() else started):
            ended.get()
