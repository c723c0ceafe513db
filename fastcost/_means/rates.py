"""Spending over the time observed, as payers give it: per member per month."""

import functools
import math
import operator
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._choices import REGRESSION_INTERVALS
from .._cohort.cohort import Cohort, data_of
from .._data.data import CohortData
from .._data.follow_up import FollowUp, Spells
from .._data.partition import By
from .._errors import DataError
from .._inference.bootstrap import resample
from .._inference.estimates import contrasts, difference, ratio
from .._inference.group import Group
from .._inference.groups import Groups, make_groups
from .._inference.intervals import Uncertainty, without_lone
from .._inference.options import Inference, Seed
from .._messages import own
from .._results.about import Topic
from .._results.disclosure import patients
from .._results.format import split
from .._results.results import Rates
from .._results.rows import Row
from .._runtime.progress import ProgressOption
from ..kernels.arrays import Floats
from .cumulative import At, costs_by, note_inside_cells, times_of
from .seen import ratio_of_sums, ratios_job
from .series import histories_of

#: Subjects × periods that a bootstrap may hold, each with a cost and a time: 4 GB.
_MOST_CELLS = 250_000_000
_NO_RATIO = "A rate is not above 0, so {} is undefined. The difference stands."


def rates(
    cohort: Cohort,
    *,
    per: str | None = "month",
    at: At = None,
    by: By = None,
    reference: Any = None,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> Rates:
    """All the cost that was observed over all the time that was, such as per member per month.

    It describes the spending that was seen, and makes no correction for censoring. For what a
    cohort would spend if nobody were lost, use `acer`.

    Parameters
    ----------
    cohort : Cohort
    per : {"month", "year", "week", "day", None}
        The unit of time of the rates. None is the cohort's own.
    at : list of times, or a width such as ``"year"``, optional
        Give the rate of each period since entry that ends at these times, as in `cumulative_cost`.
    interval : {"normal", "skew", "bootstrap-percentile", "bootstrap-normal"}
    by, reference, confidence_level, n_resamples, rng, progress, executor
        As in `quantile`.

    Returns
    -------
    Estimate
        With the column ``person_time``, in the unit of `per`, neither weighted nor discounted.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.Cohort.from_totals([6, 12], [0, 1], [300, 1500], horizon=12, unit="month")
    >>> fc.rates(cohort).to_frame()[["estimand", "estimate", "person_time"]]
        estimand  estimate  person_time
    0  cost_rate     100.0         18.0
    """
    data = data_of(cohort)
    data.refuse_untimed("rates")
    if data.strategies:
        raise DataError(
            "rates has no follow-up weights, so it cannot compare strategies. Use acer, or the "
            "cohort as it was before strategies."
        )
    inference = Inference.checked(
        REGRESSION_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )
    times = None if at is None else _ends_of_periods(data, at)
    clock = _Clock(data, 1.0 if per is None else data.settings.unit_in(per), times)

    groups = _as_seen(data, by, reference)
    if data.settings.discount:
        groups.notes.add("Time is discounted as cost is, so a steady rate stays as it is.")
    if times is not None:
        note_inside_cells(data, times, groups.notes)

    replicates, uncertainty = _replicates(groups, clock, inference)
    kinds = (difference, functools.partial(ratio, undefined=_NO_RATIO))
    rows = []
    for k, periods in enumerate(zip(*map(clock.periods, groups), strict=True)):
        head = Row(
            estimand="cost_rate", method="observed", time=None if times is None else times[k]
        )
        units, found = groups.units(), []
        for group, period, more in zip(groups, periods, replicates, strict=True):
            row = replace(head, group=group.label, person_time=period.person_time)
            found.append(ratio_of_sums(row, group, units, period.cost, period.time, more[:, k]))
        rows += uncertainty.rows(found + contrasts(groups, found, *kinds))

    unit = per or data.settings.unit
    topic = Topic(f"Cost per {unit or 'unit of time'} observed", "observed", "as it was seen")
    rows = without_lone(_in_order(rows, groups), groups)
    about = inference.about(topic, groups, seen=clock.outcomes)
    parts = patients.Periods(clock.so_far, np.full(data.size, np.inf), data.settings.horizon)
    about = about.behind(parts=parts, countable=data.follow_up.spells is None)
    return Rates(about, rows, data.settings.unit, unit)


def _ends_of_periods(data: CohortData, at: At) -> Floats:
    histories_of(data, "rates with at=")
    times = times_of(at, data)
    if not times.any():
        raise DataError("at= needs a time after 0, at which a period ends.")
    return np.asarray(times[times > 0])


def _as_seen(data: CohortData, by: By, reference: Any) -> Groups:
    """Without all that follow-up weights need, and all that is said of them."""
    subjects = replace(data.subjects, follow_up=replace(data.follow_up, spells=None))
    bare = replace(data, subjects=subjects, dropout=None, doubts=())
    groups = make_groups(bare, by, reference, inverse_weights=False, needs_complete=False)
    return replace(groups, design=replace(data, dropout=None).design)


class _Period(NamedTuple):
    """Of a group's subjects."""

    cost: Floats
    time: Floats  # discounted as the cost is
    person_time: float


class _Clock(NamedTuple):
    data: CohortData
    units: float  # of the rates' time, in one of the cohort's
    ends: Floats | None

    def so_far(self, end: float) -> list[Floats]:
        """Everyone's cost and time."""
        follow_up = self.data.follow_up
        return [costs_by(self.data, end), self._observed_by(follow_up, follow_up.spells, end)[0]]

    def outcomes(self) -> list[patients.Outcome]:
        """Beside a mean, a rate also gives the cost of the censored and the time of the dead."""
        (cost, time), ends = self.so_far(self.data.settings.horizon), self.data.follow_up
        sums = (cost, time.max() - time, cost * ~ends.complete, time * ends.died)
        return [patients.Outcome(own, known=True) for own in sums]

    def _observed_by(
        self, follow_up: FollowUp, spells: Spells | None, end: float
    ) -> tuple[Floats, float]:
        """Each one's discounted time, and the sum of the plain times."""
        discounted = self.data.settings.discounted_time
        if spells is None:
            stop = np.minimum(follow_up.time, end)
            return discounted(stop), float(stop.sum())
        start, stop = np.minimum(spells.start, end), np.minimum(spells.stop, end)
        lengths = discounted(stop) - discounted(start)
        return np.add.reduceat(lengths, spells.first[:-1]), float((stop - start).sum())

    def periods(self, group: Group) -> Iterator[_Period]:
        spells, before = self.data.follow_up.spells, None
        spells = spells and (spells if group.size == self.data.size else spells.take(group.rows))
        for end in [self.data.settings.horizon] if self.ends is None else self.ends.tolist():
            time, in_all = self._observed_by(group.follow_up, spells, end)
            so_far = _Period(
                costs_by(self.data, end, group.rows), self.units * time, self.units * in_all
            )
            yield so_far if before is None else _Period(*map(operator.sub, so_far, before))
            before = so_far


def _replicates(
    groups: Groups, clock: _Clock, inference: Inference
) -> tuple[list[Floats], Uncertainty]:
    width = 1 if clock.ends is None else clock.ends.size
    if not inference.bootstrap:
        return [np.zeros((0, width))] * len(groups), Uncertainty(inference, groups.notes)
    if groups.data.size * width > _MOST_CELLS:
        raise DataError(
            "A bootstrap of rates can hold {most} subjects × periods. Give fewer times in at=.",
            most=own(_MOST_CELLS),
        )
    jobs = [ratios_job(one, [(p.cost, p.time) for p in clock.periods(one)]) for one in groups]
    return resample(jobs, groups, inference)


def _in_order(rows: list[Row], groups: Groups) -> list[Row]:
    """Each group's periods together, then each contrast's, which has no time of its own."""
    if any(row.person_time == 0 for row in rows):
        groups.notes.add("Where no time was observed, there is no rate.")
    rows = [row if row.reference is None else replace(row, person_time=None) for row in rows]
    rows = [row.without_interval() if math.isnan(row.estimate) else row for row in rows]
    series = split(rows, lambda row: (row.estimand, row.group)).values()
    return [row for one in series for row in one]
