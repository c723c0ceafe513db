"""What every command does round its estimator: flags, threads, errors, warnings and notes."""

import contextlib
import functools
import gc
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

import fastcost as fc

from .._errors import CostWarning, DataError, MissingExtra, system_words
from .._messages import Message, own
from .._options import DATA, Options, keywords_of
from .._results.format import label
from .flags import Command, CommandLine

if TYPE_CHECKING:
    from .._cohort.cohort import Cohort
    from .._results.disclosure.rule import Rule
    from .._results.results import Result
    from .discretion import Discretion
    from .inputs import ModelPlan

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
    _cohort: "Cohort"

    def __init__(self) -> None:
        self.at_end = contextlib.ExitStack()
        self._said: set[str] = set()
        #: Under --min-cell, what every message must pass through.
        self.discretion: Discretion | None = None

    def begin(self, flags: CommandLine) -> None:
        self.flags = flags
        if (flags.get("min_cell") or 1) > 1:
            from .._results.disclosure.rule import Rule
            from .discretion import Discretion
            from .inputs import names_given

            self.discretion = Discretion(Rule(flags.min_cell), names_given(flags))

    @property
    def rule(self) -> "Rule | None":
        return self.discretion.rule if self.discretion else None

    def _allowed(self, cause: Exception | str) -> str:
        return self.discretion.message(str(cause), cause) if self.discretion else str(cause)

    def say(self, text: str) -> None:
        """The one way to standard error."""
        click.echo(text, err=True)

    def once(self, prefix: str, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self.say(prefix + label(message))

    def remark(self, message: Message) -> None:
        """A line about the data, which is masked as an error is."""
        self.say(label(self._allowed(DataError("{remark}", remark=message))))

    def show_warning(self, message: Warning | str, *_: object, **__: object) -> None:
        self.once("Warning: ", self._allowed(message))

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
        from .loading import subject_columns_in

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

    def cohort(self, model: "ModelPlan | None" = None, **how: Any) -> "Cohort":
        from .inputs import cohort_of

        self._cohort = cohort_of(self, model, **how)
        return self._cohort

    def finish(self, *results: "Result") -> None:
        from .output import balance_of, caption, is_table, write_results

        if all(result.seed is None for result in results):
            self.flags.without_bootstrap()
        if self.rule and self.flags.plot and not results[0]._plots_its_rows:
            raise DataError(
                "This picture has figures that --min-cell cannot judge. Leave out --plot."
            )
        results = tuple(result._under(self.rule) for result in results)
        balance = balance_of(self._cohort, self.rule) if results[0]._about.counts else None
        if not is_table(self.flags):
            self.say(caption(results, balance))
        write_results(results, balance, self.flags)
        for result in [*results, balance] if balance and self.rule else results:
            for note in result.notes:
                self.once("Note: ", note)


def _announcing_compilation(run: Run) -> Any:
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, _: Any) -> None:
            text = "Compiling for this machine. It takes some seconds, and later runs reuse it."
            run.once("", text)

        def on_end(self, _: Any) -> None:
            pass

    return event.install_listener("numba:compile", Announcer())


def _perform(body: Callable[[Run], None], options: Options, **parsed: Any) -> None:
    """Any failure ends with one message and exit code 2, and Ctrl-C with 130."""
    run = Run()
    try:
        with run.at_end as at_end:
            at_end.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(_OBJECTS_PER_COLLECTION)
            threads_before = fc.set_threads(parsed.get("threads"))
            at_end.callback(fc.set_threads, threads_before)
            at_end.enter_context(_announcing_compilation(run))
            at_end.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always", CostWarning)
            warnings.showwarning = run.show_warning
            run.begin(CommandLine.checked(options, click.get_current_context()))
            body(run)
    except (Exception, KeyboardInterrupt) as error:
        foreseen = isinstance(error, DataError | MissingExtra | MemoryError | OSError)
        if sys.flags.dev_mode and run.rule is None and not foreseen:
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
        settings = {"callback": callback, "help": body.__doc__}
        return Command(body.__name__, arguments, options, examples, heading, **settings)

    return decorate
