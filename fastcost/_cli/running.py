"""What every command does round its body: flags, threads, errors, warnings and notes."""

import contextlib
import functools
import gc
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from .._errors import CostWarning, DataError
from .._results.format import label
from .declaring import arguments_of, decorators_of
from .failures import FAILED, INTERRUPTED, explained, is_foreseen, is_interruption
from .flags import DataFlags, EffectFlags, OutputFlags, RegressionFlags
from .needless import TypedFlags

if TYPE_CHECKING:
    from .._cohort.balance import Balance
    from .._cohort.cohort import Cohort
    from .._data.partition import By
    from .._means.effects import Effect
    from .._report.disclosure import Disclosure
    from .._results.results import Result
    from .models import ModelPlan

#: Imports and the compiler make millions of objects that last. At Python's own pace of collecting,
#: a first run would spend a second going over them.
_OBJECTS_PER_COLLECTION = 100_000


class Run:
    """The steps before and after a command's estimator, and what has been said so far."""

    def __init__(self) -> None:
        self.typed = TypedFlags(())
        self._said: set[str] = set()
        #: Under --min-cell, what every message must pass through.
        self.rules: Disclosure | None = None
        self._cohort: Cohort | None = None

    def _allowed(self, text: str, cause: object = None) -> str:
        return text if self.rules is None else self.rules.message(text, cause)

    def say(self, text: str) -> None:
        """The one way to standard error."""
        click.echo(text, err=True)

    def once(self, kind: str, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self.say(f"{kind}: {label(message)}")

    def show_warning(self, message: Warning | str, *_: object, **__: object) -> None:
        self.once("Warning", self._allowed(str(message), message))

    def fail(self, error: BaseException) -> int:
        """Say what went wrong, if standard error can still be written, and give the exit code."""
        message, code = f"Error: {label(self._allowed(explained(error), error))}", FAILED
        if is_interruption(error):
            message, code = "Interrupted.", INTERRUPTED
        with contextlib.suppress(OSError):
            self.say(message)
        return code

    def by(self, data: DataFlags, text: str | None) -> Any:
        """``--by`` as the estimators take it: nothing, a column, or a list of several."""
        from .commas import subject_columns_in

        if text is None:
            return None
        names = subject_columns_in(data, text)
        return names if len(names) > 1 else text

    def cohort(
        self,
        data: DataFlags,
        output: OutputFlags,
        by: "By",
        *covariates: "By",
        effects: EffectFlags | None = None,
        model: "ModelPlan | None" = None,
        whole: bool = False,
    ) -> "Cohort":
        """Read the data and show their audit, once it is clear that the result can be written.

        Only the subject columns that the command needs are read, unless it takes them `whole`.
        """
        from .._cohort.cohort import with_settings
        from .._data.partition import by_columns
        from .design import check_design, columns_of_design
        from .output import check_output
        from .saved import check_flags, path_of_effects, saved_costs
        from .studies import study_of_costs, study_of_effects
        from .unused import warn_of_no_deaths
        from .views import columns_of_conditions, in_the_data

        check_design(data.design, by)
        regression = model.flags if model else None
        wanted = [by, *covariates, model.columns if model else None]
        wanted += effects.subject_columns if effects else ()
        names = [name for covariate in wanted for name in by_columns(covariate) if name]
        names += columns_of_conditions(data) + in_the_data(data, columns_of_design(data.design))
        others = [regression.censoring_periods if regression else None, path_of_effects(effects)]
        if (data.saved or data.study) and (of_effects := study_of_effects(effects)):
            others += of_effects.inputs
        if data.saved:
            check_flags(data.saved, self.typed, regression)
            check_output(output, [data.saved, *others])
            cohort = saved_costs(data.saved, data, self.typed)
        elif data.study:
            study = study_of_costs(data.study, self.typed, regression)
            check_output(output, [*study.inputs, *others])
            if "death" not in study.subjects.keywords:
                warn_of_no_deaths("with the key 'death' under [subjects]")
            cohort = study.cohort(data.horizon, study.covariates_with(names) if whole else names)
            if "amount_unit" in self.typed.names:
                cohort = with_settings(cohort, amount_unit=data.settings.amount_unit or "")
        else:
            check_output(output, [*data.inputs, *others])
            cohort = self._from_flags(data, None if whole else names, regression)
        self._cohort = cohort = self._prepared(cohort, data, by)
        if self.rules is None:
            self.say(f"{cohort!r}\n{cohort.audit!r}\n")
        else:
            self.say(self.rules.summary(cohort))
        return cohort

    def _prepared(self, cohort: "Cohort", data: DataFlags, by: "By") -> "Cohort":
        """The part to analyse, with its weights."""
        from .._report.streams import warning_only_of
        from .design import designed
        from .saved import shorter_horizon
        from .views import viewed

        horizon = shorter_horizon(cohort, data.horizon, data.saved) if data.saved else None
        if self.rules is None:
            return designed(viewed(cohort, data.view, horizon), data.design, by)
        with warning_only_of(None):  # One of poor overlap names a group, which may prove small.
            cohort = designed(viewed(cohort, data.view, horizon), data.design, by)
            self.rules.check_balanced(cohort)
        return cohort

    def balance(self) -> "Balance | None":
        from .._cohort.cohort import is_balanced

        return self._cohort.balance if self._cohort and is_balanced(self._cohort) else None

    def _from_flags(
        self, data: DataFlags, covariates: list[str] | None, regression: RegressionFlags | None
    ) -> "Cohort":
        from .layouts import layout_of
        from .loading import load_costs
        from .unused import remark_on_stops, warn_of_unused_flags

        periods = regression.censoring_periods if regression else None
        cost_breaks = regression.cost_breaks if regression else None
        if data.breaks and not data.costs and regression is None:
            raise DataError("--breaks describes the columns of --costs. Give both, or neither.")
        layout = layout_of(data, cost_breaks)
        warn_of_unused_flags(self.typed, data, layout, [periods, data.claims.coverage.coverage])
        cohort = load_costs(data, layout, covariates, cost_breaks)
        if remark := remark_on_stops(self.typed, data, layout):
            self.say(label(self._allowed(remark)))
        return cohort

    def effect(
        self, data: DataFlags, effects: EffectFlags, model: "ModelPlan | None" = None
    ) -> "Effect":
        from .effects import load_effect

        if effects.effect:
            self.typed.needless("per", because="the amounts of --effect keep their own unit")
        if model and model.flags.cost_breaks:  # The effect's columns are laid out as the costs'.
            data = replace(data, breaks=model.flags.cost_breaks)
        return load_effect(data, effects)

    def finish(self, output: OutputFlags, *results: "Result") -> None:
        from .output import caption, write_results

        if all(result.seed is None for result in results):
            self.typed.without_bootstrap()
        balance = self.balance()
        if text := caption(results, balance, output):
            self.say(text)
        write_results(results, balance, output)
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


def running(body: Callable[..., None]) -> Callable[..., None]:
    """Make a command of ``body(run, ...)``, whose further parameters declare its flags.

    Any failure ends with one message and exit code 2, and Ctrl-C with 130.
    """

    @functools.wraps(body)
    def command(**parsed: Any) -> None:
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
                run.typed = TypedFlags.checked()
                body(run, **arguments_of(body, parsed))
        except (Exception, KeyboardInterrupt) as error:
            if sys.flags.dev_mode and run.rules is None and not is_foreseen(error):
                raise
            code = run.fail(error)
        else:
            return
        # Only here is the traceback let go, and with it any generator that holds a thread pool.
        sys.exit(code)

    decorated: Callable[..., None] = command
    for decorator in reversed(list(decorators_of(body))):  # As if stacked above the function.
        decorated = decorator(decorated)
    return decorated
