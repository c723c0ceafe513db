"""The views `censored` and `strategies`: from the columns they name to their models' inputs."""

import contextlib
import contextvars
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._censoring import dependence
from .._censoring.strategies import Starting
from .._data.data import CohortData, with_weight
from .._data.designs import STRATEGY, Dropout, Recent, Strategies
from .._data.histories import all_categories, share_spread, summed
from .._data.settings import interval_ends, length_of_time
from .._data.trail import Step
from .._errors import DataError, plain_name
from .._formulas.matrix import Matrix, model_matrix
from .._formulas.parsing import formula_text, variables
from .._messages import LISTED_COLUMNS, listing, own
from .._reading.batch import Batch
from .._reading.dates import DateColumn
from .._reading.events import Statuses
from .._results.about import Note, Notes
from ..kernels.arrays import Flags, Floats
from ..kernels.history import Histories
from ..kernels.records import HORIZON_TOLERANCE
from .conditions import outcomes_among
from .weights import column_name, doubting, noting

#: Periods × subjects whose costs may be kept: 4 GB.
_MOST_PERIODS = 500_000_000
#: With calendar dates, a larger number is a date such as 20110131, or a count of days as in SAS.
_LATEST_DAY = 10_000
_TESTING = contextvars.ContextVar("testing dropout", default=True)
_AS_DROPPED = own("Give dropped= a column that is true for those who left, and else false.")
_BOTH = (
    "Everyone is under both strategies, so no subject has a value of 'strategy'. Give "
    "by='strategy' to an estimator, or put strategy in a model's formula."
)


def tested(data: CohortData) -> CohortData:
    """For a Cohort that has just been built."""
    return doubting(data, dependence.on_recent_costs(data)) if _TESTING.get() else data


@contextlib.contextmanager
def untested(skip: bool = True) -> Iterator[None]:
    """For building a Cohort that is about to get a model of dropout, or that holds effects."""
    token = _TESTING.set(_TESTING.get() and not skip)
    try:
        yield
    finally:
        _TESTING.reset(token)


def _refuse_others(data: CohortData, view: str) -> None:
    data.refuse_late_entry(view)
    data.refuse_untimed(view)
    if data.settings.ties == "hcost":
        raise DataError(
            "{view} has no form for ties='hcost', which exists to match old results. Make the "
            "Cohort with the default, ties='events-first'.",
            view=own(view),
        )


def _terms(data: CohortData, formula: Any) -> tuple[CohortData, str, Matrix]:
    """Without an intercept, since each time has its own hazard. The data gain any notes."""
    if formula is None:
        return data, "", Matrix(np.zeros((data.size, 0)), [])
    formula, used = formula_text(formula), with_weight(data)
    if outcomes := outcomes_among(data, variables(formula)):
        raise DataError(
            "The formula has {outcomes}, which follow-up decides. Give only what is known at "
            "entry; for costs so far, use recent= (--recent).",
            outcomes=listing(outcomes),
        )
    matrix, recipe = model_matrix(
        formula, used.column, used.size, used.subjects.name, by_column=True
    )
    first = int(matrix.names[0] == "Intercept")
    values = np.full((data.size, len(matrix.names) - first), np.nan)
    kept = data.weighting.kept if data.weighting else None
    values[slice(None) if kept is None else kept] = matrix.values[:, first:]
    matrix = replace(matrix, values=values, names=matrix.names[first:])
    return noting(data, recipe.remarks), formula, matrix


def _all_costs(data: CohortData) -> Histories:
    """Of all categories, whichever `only` has left out."""
    if data.costs.histories is None:
        raise DataError(
            "recent= needs cost histories, and this cohort has only totals. Leave it out, or make "
            "the Cohort from records, intervals or claims."
        )
    chosen = [step for step in data.steps if step.kind == "only"]
    narrowed = [k for k, step in enumerate(chosen) if step.subjects]
    if not narrowed:
        return data.costs.histories
    everything = all_categories(data.categories)
    if ", ".join(everything) in [step.label for step in chosen[narrowed[0] :]]:
        raise DataError(
            "recent= takes the costs of all categories, and this Cohort was saved with only some. "
            "Call censored before only, and save it then."
        )
    return summed(list(everything.values()))


def _recent(data: CohortData, width: Any) -> Recent:
    settings, histories, cells = data.settings, _all_costs(data), data.costs.cells
    length = length_of_time("recent", width, settings.unit)
    ends = interval_ends(width, settings, "recent")[:-1]
    if not ends.size:
        raise DataError(
            "With recent={width!r} no period ends before the horizon, {horizon:.10g}. Give a "
            "shorter one.",
            width=width,
            horizon=settings.horizon,
        )
    if (periods := data.follow_up.time.sum() / length) > _MOST_PERIODS:
        raise DataError(
            "recent={width!r} makes {periods:,.0f} periods over all subjects, and the limit is "
            "{most}. Give a longer one.",
            width=width,
            periods=periods,
            most=own(_MOST_PERIODS),
        )
    if cells is not None:
        near = cells.breaks.take(
            np.searchsorted(cells.breaks, ends * (1 - HORIZON_TOLERANCE)), mode="clip"
        )
        if not np.allclose(near, ends, rtol=HORIZON_TOLERANCE, atol=0):
            raise DataError(
                "Costs are known only by interval, so the periods of recent={width!r} must end at "
                "breaks: an interval's later costs would leak into them. The breaks are {breaks}.",
                width=width,
                breaks=listing(cells.breaks, most=LISTED_COLUMNS),
            )
        ends = near
    rows, words = np.arange(data.size), settings.in_words(length)
    return Recent.of(words, histories, rows, data.follow_up.time, ends)


def _leaking(data: CohortData, width: Any) -> list[Note]:
    length = length_of_time("recent", width, data.settings.unit) * (1 + HORIZON_TOLERANCE)
    if data.costs.cells or share_spread(_all_costs(data), length) <= dependence.LEAKING_SHARE:
        return []
    text = (
        "Over a fifth of the money is in records that are longer than the period of recent=. "
        "Spread evenly, their later costs leak into the period before, and can show a dependence "
        "that is not there. Give a longer period, or leave recent= out."
    )
    return [Note(text, text)]


def _dropped(data: CohortData, name: str) -> Flags:
    """The column may be empty for whoever is complete."""
    rows = np.flatnonzero(~data.follow_up.complete)
    dropped = np.zeros(data.size, bool)
    if len(batch := data.batch(name).take(rows)):
        with batch.locating(name):
            dropped[rows] = Statuses(batch.arrow(name), own("dropped=")).true(_AS_DROPPED)
    return dropped


def censored(data: CohortData, formula: Any, recent: Any, dropped: Any) -> CohortData:
    _refuse_others(data, "censored")
    follow_up = data.follow_up
    if dropped is not None:
        left = _dropped(data, column_name("dropped", dropped))
        follow_up = replace(follow_up, ended=~(follow_up.complete | left))
    data, formula, matrix = _terms(data, formula)  # First, since it needs the most room.
    periods = None if recent is None else _recent(data, recent)
    model = Dropout(formula, matrix, data.settings.horizon, follow_up, periods)
    step = Step("censored", f"on {model.terms or 'no terms'}", int(follow_up.dropped.sum()))
    # Without any terms the weights are still Kaplan–Meier's, and so the doubts stand.
    doubts = () if model.terms or data.strategies else data.doubts
    view = replace(data, dropout=model, doubts=doubts).after(step)
    return view if recent is None else doubting(view, _leaking(data, recent))


def _start_times(data: CohortData, batch: Batch, name: str) -> Floats:
    """NaN for never."""
    column, eve = data.column(name), data.subjects.eve
    if column.isna().all():
        return np.full(data.size, np.nan)
    if column.dtype.kind == "m":  # Since entry, which with calendar dates is day 1.
        days = (column / np.timedelta64(1, "D")).to_numpy(float, na_value=np.nan)
        return np.asarray(days / data.settings.unit_days if eve is None else np.floor(days) + 1)
    if column.dtype.kind in "iuf" and (eve is None or column.max() <= _LATEST_DAY):
        return batch.numbers(name)
    if eve is None or column.dtype.kind == "b":
        raise DataError(
            "Column {name!r} must say when treatment started, and be empty for never. Give the "
            "time since entry, or a date if the Cohort is of claims and was not saved in format 1.",
            name=name,
        )
    return np.asarray(batch.dates(DateColumn(name, "empty"))[0].first - eve)


def _starts(data: CohortData, name: str) -> Floats:
    """Infinite for whoever is not seen to start."""
    batch, follow_up = data.batch(name), data.follow_up
    start, entry = _start_times(data, batch, name), int(data.subjects.eve is not None)
    batch.refuse(
        start < entry,
        name,
        "is a start before entry, which is at time {entry}; with dates, the day of entry is "
        "day 1. For never, leave the cell empty. Leave out whoever was treated already",
        entry=own(entry),
    )
    later = start > follow_up.time * (1 + HORIZON_TOLERANCE)
    batch.refuse(
        later & follow_up.died & np.isfinite(start),
        name,
        "is a start after death. Correct it; for whoever never starts, leave it empty",
    )
    return np.where(later | np.isnan(start), np.inf, np.minimum(start, follow_up.time))


def strategies(data: CohortData, started: Any, within: Any, formula: Any) -> CohortData:
    _refuse_others(data, "strategies")
    settings, name = data.settings, column_name("started", started)
    if STRATEGY in map(plain_name, data.subjects.columns):
        raise DataError(
            "The subjects have a column 'strategy' already, and strategies needs that name. Rename "
            "it, or leave it out with covariates=."
        )
    grace = length_of_time("within", within, settings.unit)
    if grace > settings.horizon:
        raise DataError(
            "within={within!r} is longer than the horizon, {horizon:.10g}. Shorten it.",
            within=within,
            horizon=settings.horizon,
        )
    start, time = _starts(data, name), data.follow_up.time
    start[(start > grace) & (start <= grace * (1 + HORIZON_TOLERANCE))] = grace
    daily = settings.unit == "day" and all((one == np.floor(one)).all() for one in (start, time))
    followed, length = np.minimum(time, grace), settings.in_words(grace)
    data, formula, matrix = _terms(data, formula)
    plan = Strategies(name, grace, length, daily, start, followed, formula, matrix)
    unusable, outcomes = {**data.subjects.unusable, STRATEGY: own(_BOTH)}, data.subjects.outcomes
    subjects = replace(data.subjects, unusable=unusable, outcomes=(*outcomes, name))
    step = Step("strategies", plan.describe(), int(plan.starts.sum()))
    view = replace(data, subjects=subjects, strategies=plan).after(step)

    used = with_weight(view)
    assert used.strategies is not None
    Starting.of(used.strategies, used.whole_weights).judge(Notes())
    return view if data.dropout else doubting(view, dependence.on_treatment(used, used.strategies))
