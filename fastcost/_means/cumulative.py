"""Mean cost up to each of many times, or within the periods between them."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from .._censoring.kaplan_meier import located
from .._choices import MEAN_INTERVALS
from .._cohort.cohort import Cohort, data_of
from .._data.data import CohortData
from .._data.partition import By
from .._data.settings import MAX_INTERVALS, Settings, duration, in_whole_days, length_of_time
from .._errors import DataError
from .._inference.bootstrap import kernel_statistic
from .._inference.caveats import note_even_cells
from .._inference.group import Group
from .._inference.groups import Groups, make_groups
from .._inference.options import Inference, Seed
from .._messages import LISTED_COLUMNS, listing
from .._options import SWITCH, check_types
from .._results.about import Notes, Topic
from .._results.disclosure import patients
from .._results.results import OverTime
from .._results.rows import Row
from .._runtime.progress import ProgressOption
from ..kernels import periods
from ..kernels.arrays import Codes, Floats, Ints, Weights
from ..kernels.history import Histories
from ..kernels.jit import each, shares, thread_count
from ..kernels.means import improved_means
from ..kernels.periods import Terms, Timeline
from ..kernels.rates import levels_at
from ..kernels.records import HORIZON_TOLERANCE
from .reweighted import Periods
from .series import TIME_ROUNDING, Series, SeriesFit, all_whole, histories_of, last_bins

At = float | str | Iterable[float | str] | None
#: Enough for a smooth curve, and few enough for a table.
_DEFAULT_STEPS = 100
_ROUND_FACTORS = (1, 2, 5, 10)
#: Multiples of a width are rounded to this many digits, so that 3 × 0.1 is 0.3.
_DIGITS = 15
#: The inner-loop steps of finding one subject's cost so far.
_SEARCH_WORK = 30


def cumulative_cost(
    cohort: Cohort,
    *,
    at: At = None,
    by: By = None,
    per_period: bool = False,
    reference: Any = None,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> OverTime:
    """Mean cost up to each time, and its difference between groups.

    Each point is the ZT mean of the histories cut at its time, so the curve ends at `mean_cost`.
    Standard errors come from the subjects' influences, and intervals are pointwise.

    Parameters
    ----------
    cohort : Cohort
        With cost histories.
    at : list of times, or a width such as ``30`` or ``"month"``, optional
        A width's steps end with the horizon. By default, at most 100 round steps.
    per_period : bool
        Give the cost since the time before, per subject who entered, in place of the running sum.
    by, reference, confidence_level, interval, n_resamples, rng, progress, executor
        As in `mean_cost`.

    Returns
    -------
    Estimate
        With the column ``time``.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.zhao2012(rng=1).cohort()
    >>> result = fc.cumulative_cost(cohort, at=[1, 5, 10])
    >>> result.to_frame()[["time", "estimate", "lower", "upper"]].round()
       time  estimate    lower    upper
    0   1.0   16370.0  15267.0  17473.0
    1   5.0   22130.0  20564.0  23695.0
    2  10.0   28029.0  26242.0  29816.0
    """
    data = data_of(cohort)
    histories = histories_of(data, "cumulative_cost")
    times = times_of(at, data)
    check_types(SWITCH, per_period=per_period)
    inference = Inference.checked(
        MEAN_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )

    groups = make_groups(data, by, reference)
    note_even_cells(data.costs, groups.members, groups.notes)
    note_inside_cells(data, times, groups.notes)

    edges = edges_of(data, histories, times)
    fit = _fit(groups, histories, edges, times.size, cumulative=not per_period)

    head = Row(estimand="period_cost" if per_period else "cumulative_cost", method="zt")
    rows = fit.rows([replace(head, time=time) for time in times.tolist()], inference)

    topic = Topic("Mean cost in each period" if per_period else "Mean cumulative cost", "zt")
    parts = patients.Periods(
        lambda end: [costs_by(data, end)], data.follow_up.time, data.settings.horizon
    )
    return OverTime(inference.about(topic, groups).behind(parts=parts), rows, data.settings.unit)


def costs_by(data: CohortData, end: float, rows: Ints | None = None) -> Floats:
    """What everyone, or those at `rows`, were seen to cost up to a time."""
    if end == data.settings.horizon:
        return (
            data.costs.total if rows is None or rows.size == data.size else data.costs.total[rows]
        )
    chosen = np.arange(data.size) if rows is None else rows
    histories, out = histories_of(data, "at="), np.empty(chosen.size)
    [edge] = edges_of(data, histories, np.array([end]))
    parts = [slice(*part) for part in shares(thread_count(), chosen.size)]
    work = _SEARCH_WORK * chosen.size
    each(lambda part: levels_at(histories, chosen[part], edge, out[part]), parts, work)
    return out


@dataclass(frozen=True, eq=False)
class _Periods(Series):
    cumulative: bool

    @property
    def width(self) -> int:
        return self.timeline.last.size

    @property
    def slot_columns(self) -> int:
        return 2

    def _fit(self, paid: Floats, weights: Weights, values: Floats, terms: Terms) -> None:
        fixed = (self.sample, self.histories.rate, self.timeline.last)
        periods.fit_periods(*fixed, paid, weights, values, terms)
        if self.cumulative:
            np.cumsum(values, axis=1, out=values)

    def _add(self, terms: Terms, shares: Floats, members: Ints, places: Codes, out: Floats) -> None:
        fixed = (self.sample, self.histories, self.timeline, self.cumulative)
        periods.add_period_influences(*fixed, terms, shares, members, places, out)

    def mean(self, group: Group) -> float:
        """That of `mean_cost` to the bit, which a sum by periods is not."""
        sample, histories = self.sample, self.histories
        if histories.ramps:  # Further bins would cut them into other pieces.
            sample, histories = group.censoring.sample, histories._replace(bins=histories.bins[:0])
        statistic = kernel_statistic(improved_means, sample, histories, work=self.work)
        return float(statistic(group.weights[None])[0])


def edges_of(data: CohortData, histories: Histories, times: Floats) -> Floats:
    """Where periods end, but for the last, which takes all the rest up to the horizon.

    A payment that is late only by rounding is on time, as in `until`. The allowance for float32
    would also take in some of a record that spans the time, so ramps get only that for doubles.
    """
    edges = times[times < data.settings.horizon]
    if all_whole(edges, data.follow_up.time):
        return edges
    return edges * (1 + (TIME_ROUNDING if histories.ramps else HORIZON_TOLERANCE))


def _fit(
    groups: Groups, histories: Histories, edges: Floats, width: int, *, cumulative: bool
) -> SeriesFit:
    if modelled := groups.reweighted:
        fixed = (histories, edges, width, cumulative)
        return SeriesFit.of(groups, [Periods(own.cut_at(edges), *fixed) for own in modelled])
    samples = [group.censoring.sample_cut_at(edges) for group in groups]
    histories = located(histories, samples)
    series = []
    for group, sample in zip(groups, samples, strict=True):
        timeline = Timeline(np.full(group.size, np.inf), last_bins(sample.times, edges))
        series.append(_Periods(sample, histories, timeline, cumulative))
    if not cumulative:
        return SeriesFit.of(groups, series)
    steps = [lambda: SeriesFit.of(groups, series), lambda: list(map(_Periods.mean, series, groups))]
    found: list[Any] = each(lambda step: step(), steps, sum(own.work for own in series))
    fit: SeriesFit = found[0]
    for own, mean in zip(fit.fits, found[1], strict=True):
        own.values[own.values == own.values[0, -1]] = mean  # A flat end stays flat.
    return fit


def note_inside_cells(data: CohortData, times: Floats, notes: Notes) -> None:
    if data.costs.cells is None:
        return
    breaks = data.costs.cells.breaks
    inside = times[times < data.settings.horizon] * (1 - HORIZON_TOLERANCE)
    following = breaks[np.minimum(np.searchsorted(breaks, inside), breaks.size - 1)]
    if (following > inside * (1 + 3 * HORIZON_TOLERANCE)).any():
        notes.add("Costs are known only by interval, and are taken to accrue evenly within each.")


def _steps(width: float, given: Any, settings: Settings) -> Floats:
    """The last ends with the horizon."""
    if settings.horizon > MAX_INTERVALS * width:
        raise DataError(
            "at={given!r} makes more than {limit:,} steps up to the horizon. Use wider ones.",
            given=given,
            limit=MAX_INTERVALS,
        )
    multiples = width * np.arange(1, math.ceil(settings.horizon / width))
    ends = np.array([float(f"{end:.{_DIGITS}g}") for end in multiples])
    ends = np.minimum(in_whole_days(ends, given, settings.unit), settings.horizon)
    return np.append(ends, settings.horizon)


def _round_width(settings: Settings) -> float:
    least = settings.horizon / _DEFAULT_STEPS
    power = 10.0 ** math.floor(math.log10(least))
    widths = (factor * power for factor in _ROUND_FACTORS)
    width = next(width for width in widths if width * (1 + HORIZON_TOLERANCE) >= least)
    return max(width, 1.0) if settings.unit == "day" and settings.horizon > 1 else width


def _listed(at: Iterable[Any], settings: Settings) -> Floats:
    given = list(islice(at, MAX_INTERVALS + 1))
    if not 0 < len(given) <= MAX_INTERVALS:
        raise DataError("at= takes from 1 to {limit:,} times, or one width.", limit=MAX_INTERVALS)
    times = np.zeros(len(given))
    for k, one in enumerate(given):
        at_entry = isinstance(one, str | Real) and one is not False and one in (0, "0")
        if not at_entry:
            times[k] = length_of_time("at", one, settings.unit)
    if (late := times > settings.horizon * (1 + HORIZON_TOLERANCE)).any():
        raise DataError(
            "at= has {late}, past the cohort's horizon, {horizon:.10g}, and later costs were not "
            "kept. Leave them out, or build the Cohort again with a longer horizon.",
            late=listing(given[k] for k in np.flatnonzero(late)),
            horizon=settings.horizon,
        )
    return times


def _on_breaks(times: Floats, ends: Floats) -> Floats:
    """Under accrual="end": each time as the break that it stands for."""
    known = np.append(0.0, ends)
    nearest = np.searchsorted(known, times * (1 - HORIZON_TOLERANCE))
    breaks = known[np.minimum(nearest, ends.size)]
    if (between := breaks > times * (1 + HORIZON_TOLERANCE)).any():
        raise DataError(
            "With accrual='end' costs are known only at the breaks, so at= cannot have {between}. "
            "Give some of {ends}.",
            between=listing(times[between]),
            ends=listing(ends, most=LISTED_COLUMNS),
        )
    return breaks


def times_of(at: At, data: CohortData) -> Floats:
    """In order, and each once."""
    settings, horizon, ends = data.settings, data.settings.horizon, data.known_ends
    at = at.tolist() if isinstance(at, np.ndarray) else at
    if at is None and ends is not None:
        stride = math.ceil(ends.size / _DEFAULT_STEPS)
        times = np.append(ends[stride - 1 :: stride], horizon)
    elif at is None:
        times = _steps(_round_width(settings), None, settings)
    elif isinstance(at, Iterable) and not isinstance(at, str):
        times = _listed(at, settings)
    else:
        times = _steps(duration("at", at, settings.unit), at, settings)
    if ends is not None:
        times = _on_breaks(times, ends)
    return np.unique(np.where(times < horizon * (1 - HORIZON_TOLERANCE), times, horizon))
