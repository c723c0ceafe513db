"""What every command does round its estimator: flags, threads, errors, warnings and notes."""

import contextlib
import functools
import gc
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from .._errors import CostWarning, DataError, MissingExtra, system_words
from .._messages import Message, own
from .._options import DATA, Options, keywords_of
from .._results.format import label
from .declaring import Command
from .flags import CommandLine

if TYPE_CHECKING:
    from .._cohort.cohort import Cohort
    from .._report.disclosure import Disclosure
    from .._results.results import Result
    from .models import ModelPlan

FAILED = 2
#: What shells give for Ctrl-C: 128 and the number of SIGINT.
_INTERRUPTED = 130
#: Imports and the compiler make millions of objects that last. At Python's own pace of collecting,
#: a first run would spend a second going over them.
_OBJECTS_PER_COLLECTION = 100_000


def _is_interruption(error: BaseException | None) -> bool:
    """Ctrl-C inside compiled code arrives as the cause of another error."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__
    return error is not None


def _is_foreseen(error: BaseException) -> bool:
    return isinstance(error, DataError | MissingExtra | MemoryError | OSError)


def explained(error: BaseException) -> DataError:
    """Any failure as one of ours, whose message keeps another library's words in a field."""
    if isinstance(error, DataError):
        return error
    if isinstance(error, MissingExtra):
        return DataError("{problem}", problem=own(str(error)))
    if isinstance(error, MemoryError):
        return DataError(
            "There is not enough memory. Use fewer subjects, replicates or --threads, or a larger "
            "machine."
        )
    if isinstance(error, OSError):
        cause = system_words(error)
        if error.filename is not None:
            cause = Message("{cause} ({file})", cause=cause, file=error.filename)
        return DataError(
            "The system refused a step: {cause}. Check permissions and free space.", cause=cause
        )
    return DataError(
        "fastcost failed unexpectedly ({kind}: {error}). Unless the machine is short of memory, "
        "this is a bug: please report it, with the traceback that PYTHONDEVMODE=1 gives.",
        kind=own(type(error).__name__),
        error=error,
    )


class Run:
    """The steps before and after a command's estimator, and what has been said so far."""

    flags: CommandLine

    def __init__(self) -> None:
        self._said: set[str] = set()
        #: Under --min-cell, what every message must pass through.
        self.rules: Disclosure | None = None

    def _allowed(self, cause: Exception | str) -> str:
        return str(cause) if self.rules is None else self.rules.message(str(cause), cause)

    def say(self, text: str) -> None:
        """The one way to standard error."""
        click.echo(text, err=True)

    def once(self, kind: str, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self.say(f"{kind}: {label(message)}")

    def remark(self, message: Message) -> None:
        """A line about the data, which is masked as an error is."""
        self.say(label(self._allowed(DataError("{remark}", remark=message))))

    def show_warning(self, message: Warning | str, *_: object, **__: object) -> None:
        self.once("Warning", self._allowed(message))

    def fail(self, error: BaseException) -> int:
        """Say what went wrong, if standard error can still be written, and give the exit code."""
        message, code = f"Error: {label(self._allowed(explained(error)))}", FAILED
        if _is_interruption(error):
            message, code = "Interrupted.", _INTERRUPTED
        with contextlib.suppress(OSError):
            self.say(message)
        return code

    @functools.cached_property
    def by(self) -> Any:
        """``--by`` as the estimators take it: nothing, a column, or a list of several."""
        from .layouts import subject_columns_in

        text: str | None = self.flags.by
        if text is None:
            return None
        names = subject_columns_in(self.flags, text)
        return names if len(names) > 1 else text

    @functools.cached_property
    def seed(self) -> int:
        """Without ``--seed`` one is drawn, which all of a command's estimators share."""
        from .._inference.options import seed_from

        return seed_from(self.flags.seed)

    def keywords(self, estimator: str, /, **ready: object) -> dict[str, Any]:
        """Its flags, with the groups and the seed, and with what the command has made `ready`."""
        if "by" in keywords_of(estimator):
            ready["by"] = self.by
        return self.flags.keywords(estimator, rng=self.seed, **ready)

    def cohort(self, model: "ModelPlan | None" = None) -> "Cohort":
        from .cohorts import cohort_of

        return cohort_of(self, model)

    def finish(self, cohort: "Cohort", *results: "Result") -> None:
        from .output import balance_of, caption, write_results

        if all(result.seed is None for result in results):
            self.flags.without_bootstrap()
        balance = balance_of(cohort)
        if text := caption(results, balance, self.flags):
            self.say(text)
        write_results(results, balance, self.flags)
        for result in results:
            for note in result.notes:
                self.once("Note", note)


@contextlib.contextmanager
def _announcing_compilation(run: Run) -> Iterator[None]:
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                run.say(
                    "Compiling for this machine. It takes some seconds, and later runs reuse it."
                )

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    previous = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*previous)


@contextlib.contextmanager
def _using_threads(count: int | None) -> Iterator[None]:
    from .._runtime.threads import set_threads

    previous = set_threads(count)
    try:
        yield
    finally:
        set_threads(previous)


def _perform(body: Callable[[Run], None], options: Options, **parsed: Any) -> None:
    """Any failure ends with one message and exit code 2, and Ctrl-C with 130."""
    run = Run()
    try:
        with (
            _collecting_seldom(),
            _using_threads(parsed.get("threads")),
            _announcing_compilation(run),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("always", CostWarning)
            warnings.showwarning = run.show_warning
            run.flags = CommandLine.checked(options, click.get_current_context())
            body(run)
    except (Exception, KeyboardInterrupt) as error:
        if sys.flags.dev_mode and run.rules is None and not _is_foreseen(error):
            raise
        code = run.fail(error)
    else:
        return
    # Only here is the traceback let go, and with it any generator that holds a thread pool.
    sys.exit(code)


def command(
    options: Options,
    *examples: str,
    heading: str = "What to estimate",
    arguments: Sequence[click.Argument] = (),
) -> Callable[[Callable[[Run], None]], Command]:
    """Make a command of a function, with these flags and, if they describe data, with FILES."""
    if options[: len(DATA)] == DATA:
        arguments = [click.Argument(["files"], nargs=-1, required=True)]

    def decorate(body: Callable[[Run], None]) -> Command:
        callback = functools.partial(_perform, body, options)
        return Command(
            body.__name__,
            arguments,
            options,
            examples,
            heading,
            callback=callback,
            help=body.__doc__,
        )

    return decorate
