"""Effects: time lived, time free of another event, or an amount that accrues, such as QALYs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._cohort.cohort import Cohort, data_of
from .._cohort.views import following
from .._data.data import Amounts, CohortData, Subjects, subset
from .._data.follow_up import FollowUp
from .._data.histories import accruing, totals_of
from .._data.settings import DAYS
from .._errors import DataError, check_names, choose, plain_name
from .._inference.group import Group
from .._inference.groups import settle_tails
from .._messages import Message, listing, shown
from .._results.about import Notes, Topic
from .._results.disclosure.patients import Outcome, Outcomes
from .._results.rows import Row
from ..kernels.arrays import Floats
from ..kernels.records import HORIZON_TOLERANCE


@dataclass(frozen=True)
class EventFree:
    """An effect: the time until another event or death, whichever is first. Costs run on to death.

    Parameters
    ----------
    time, event : str
        Subject columns: when the other event happened, and whether it did. Without the event,
        the time is the end of follow-up, or empty.
    event_value : optional
        The value that marks the event, where `event` is not 0/1, True/False or yes/no.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.chen2012(300, rng=1).cohort()
    >>> result = fc.mean_effect(cohort, effect=fc.EventFree("hf_time", "hf_event"))
    >>> result.to_frame()[["estimand", "estimate", "lower", "upper"]].round(2)
          estimand  estimate  lower  upper
    0  mean_effect      4.09    3.8   4.37
    """

    __module__ = "fastcost"

    time: str
    event: str
    event_value: Any = None

    def __post_init__(self) -> None:
        check_names(time=self.time, event=self.event, required=True)


Effect = EventFree | Cohort | None


class Measured(NamedTuple):
    """An effect in the form of a cost."""

    amounts: Amounts
    name: str
    groups: Sequence[Group] = ()  # the costs' own, unless the effect ends at another event
    #: For a time: takes times since entry to the effect that they are worth.
    clock: Callable[[Floats], Floats] | None = None
    ends: FollowUp | None = None  # where they are not those of the costs

    def outcomes(self, data: CohortData) -> Outcomes:
        """An accrued effect stops at death, and so tells of that as a time does."""
        ends, total, horizon = (
            self.ends or data.follow_up,
            self.amounts.total,
            data.settings.horizon,
        )
        known, accrued = False if self.ends is None else ends.complete, not self.amounts.lived
        return lambda: [Outcome(horizon - ends.time, known), *[Outcome(total)] * accrued]

    def heads(self, method: str) -> tuple[Row, Row]:
        """The labels of the mean cost and the mean effect. Without histories there is only BT."""
        own = "bt" if self.amounts.histories is None else method
        return Row(estimand="mean_cost", method=method), Row(estimand="mean_effect", method=own)

    def topic(self, what: str, method: str | None = None, how: str = "") -> Topic:
        """`what` has {} for the effect."""
        unit = self.amounts.unit
        words = f"{self.name} in {unit}" if unit else self.name
        return Topic(what.format(words), method, how, words, unit)


def _event_free(data: CohortData, effect: EventFree) -> FollowUp:
    """Follow-up until the other event or death."""
    followed, batch = data.follow_up.time, data.batch(effect.time, effect.event)
    happened = batch.events(effect.event, effect.event_value)
    given = batch.numbers(effect.time)
    batch.refuse(
        happened & ~np.isfinite(given),
        effect.time,
        "is missing, though the event happened. Fill it in",
    )
    batch.refuse(given < 0, effect.time, "is negative. Count time from each subject's entry")
    given = np.where(np.isnan(given), np.inf, given)
    time = FollowUp.cut(given, happened, data.settings.horizon).time
    batch.refuse(
        happened & (time > followed * (1 + HORIZON_TOLERANCE)),
        effect.time,
        "is an event after the end of follow-up. Correct one of the two times",
    )
    batch.refuse(
        ~happened & (time < followed * (1 - HORIZON_TOLERANCE)),
        effect.time,
        "ends follow-up for this event before that for costs, but the method needs one censoring "
        "time for both. Censor the costs at this time too",
    )
    time = np.where(happened, np.minimum(time, followed), followed)
    return replace(data.follow_up, time=time).completing(happened)


def _mismatch(costs: CohortData, effects: CohortData) -> Message | None:
    mine, theirs = costs.subjects, effects.subjects
    if costs.size != effects.size or costs.settings.horizon != effects.settings.horizon:
        return Message(
            "The costs are a {costs}, but the effect is a {effects}",
            costs=repr(Cohort(costs)),
            effects=repr(Cohort(effects)),
        )
    if mine.ids and theirs.ids and not mine.ids.values.equals(theirs.ids.values):
        return Message("The cohort of effects has other ids than the cohort of costs")
    one, other = mine.origin, theirs.origin
    if one and other and one.size == other.size and not np.array_equal(one.rows, other.rows):
        return Message("The costs and the effect are views of different subjects")
    differs = costs.follow_up.time != effects.follow_up.time
    differs |= costs.follow_up.complete != effects.follow_up.complete
    spells = costs.follow_up.spells or (), effects.follow_up.spells or ()
    if len(spells[0]) != len(spells[1]) or not all(map(np.array_equal, *spells)):
        return Message("The costs and the effect are not observed at the same times")
    if differs.any():
        return Message(
            "Follow-up differs between costs and effects, for {who}", who=mine.name(differs)
        )
    return None


def _judge_order(costs: Subjects, effects: Subjects, notes: Notes) -> None:
    """Without ids on both sides, subjects are matched by row. Shared columns can belie that."""
    if costs.ids and effects.ids:
        return
    mine, theirs = (
        {plain_name(name): (name, pd.Series(values)) for name, values in own.own_columns().items()}
        for own in (costs, effects)
    )
    disagreeing = []
    for name, one, other in ((*mine[key], theirs[key][1]) for key in mine if key in theirs):
        if one.equals(other):
            continue
        both = pd.concat([one.astype(object), other.astype(object)], ignore_index=True)
        first, second = np.split(pd.factorize(both.where(both.notna(), None))[0], 2)
        if np.array_equal(first, second):
            continue
        if np.array_equal(first, np.arange(first.size)) and np.array_equal(first, np.sort(second)):
            raise DataError(
                "The costs and the effect have the same values of {name!r} in different orders, so "
                "each subject would get another's effect. Sort both tables by {name!r}.",
                name=name,
            )
        disagreeing.append(name)
    if disagreeing:
        notes.warn(
            f"The costs and the effect are matched by row, but differ in {listing(disagreeing)}. "
            "If their rows are not the same subjects in the same order, sort both by their ids."
        )


def _of_same_subjects(data: CohortData, effects: CohortData, notes: Notes) -> CohortData:
    """An effect takes the weights of the costs, and so loses the subjects who have none."""
    effects = effects.whole or effects
    own = effects.weighting
    if own is not None and (data.weighting is None or own.describe() != data.weighting.describe()):
        notes.warn(
            "The effect's own weights and clusters are not used: an effect takes those of the "
            "cohort of costs. Give them to that one."
        )
    effects = following(effects, data.whole or data)
    if data.whole is not None and data.whole.weighting and effects.size == data.whole.size:
        assert data.whole.weighting.kept is not None
        return subset(replace(effects, weighting=None), data.whole.weighting.kept)
    return effects


def _accrued(data: CohortData, effects: CohortData, per: str | None, notes: Notes) -> Amounts:
    effects = _of_same_subjects(data, effects, notes)
    if effects.size == data.size:
        _judge_order(data.subjects, effects.subjects, notes)
    if problem := _mismatch(data, effects):
        raise DataError(
            "{problem}. Make both cohorts from the same subjects, follow-up, horizon and unit.",
            problem=problem,
        )
    if effects.settings.discount != data.settings.discount:
        notes.warn(
            f"Costs are discounted at {data.settings.discount:g} and effects at "
            f"{effects.settings.discount:g}: each Cohort has its own discount=."
        )
    if per is not None:
        notes.add(f"per={shown(per)} does not rescale an accrued effect, which keeps its own unit.")
    return effects.costs


def measure(
    data: CohortData, effect: Effect, per: str | None, groups: Sequence[Group], notes: Notes
) -> Measured:
    """A model, which follows an effect as long as the costs, has no `groups`."""
    settings = data.settings
    choose("per", per, (None, *DAYS))
    if isinstance(effect, Cohort):
        return Measured(_accrued(data, data_of(effect), per, notes), "accrued effect", groups)
    data.refuse_untimed("An effect in time")
    if isinstance(effect, EventFree):
        data.refuse_late_entry("EventFree")
        follow_up, name = _event_free(data, effect), "event-free time"
        free = [replace(group, follow_up=follow_up.take(group.rows)) for group in groups]
        groups = settle_tails(data, free, notes)
    elif effect is None:
        follow_up, name = data.follow_up, "survival time"
    else:
        raise DataError(
            "effect= takes None (survival time), an fc.EventFree, or a Cohort of effects."
        )

    def clock(times: Floats) -> Floats:
        lived = settings.discounted_time(times)
        return lived if per is None else lived * settings.unit_in(per)

    unit = per or settings.unit
    amounts = Amounts(clock(follow_up.time), unit=unit and f"{unit}s", lived=True)
    if spells := follow_up.spells:  # Survival is then the mean of the time observed, as a cost is.
        histories = accruing(follow_up, clock(spells.stop) - clock(spells.start), settings.rate)
        amounts = Amounts(totals_of(histories), histories, unit=amounts.unit)
    return Measured(amounts, name, groups, clock, None if effect is None else follow_up)
