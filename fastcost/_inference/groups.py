"""The first step of every estimator: the groups that it compares."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._censoring.reweighted import Reweighted
from .._censoring.weighers import weighers
from .._data.data import CohortData, cloned
from .._data.designs import STRATEGY
from .._data.evidence import patients_of, people_of
from .._data.follow_up import FollowUp
from .._data.partition import By, by_columns, partition, reference_index
from .._design.weighting import Weighting, whole_weights
from .._errors import DataError, plain_name
from .._messages import Message, own
from .._results.about import Note, Notes
from .._results.disclosure.patients import Patients
from .._results.rows import Count, Row
from ..kernels.arrays import Ints
from ..kernels.jit import each
from ..kernels.kaplan_meier import kaplan_meier
from . import caveats
from .group import SUBJECT_WORK, Group
from .influence import Units

#: The last subjects can pass for complete if at most this share of the horizon is left.
_NEAR = 0.1


class _Tail(NamedTuple):
    """A longest follow-up that is censored."""

    time: float
    name: Message
    subjects: int
    follow_up: FollowUp

    def share_alive(self) -> float:
        time, ended = self.follow_up.time, self.follow_up.complete
        return float(kaplan_meier(np.sort(time[ended]), np.sort(time[~ended]), False)[1][-1])


def _unknown_tail(tail: _Tail, horizon: float) -> DataError:
    near = own(" Or count those last subjects as complete, with tail='complete' (--tail complete).")
    return DataError(
        "The longest follow-up in {name} is censored at {time:.10g}, before the horizon "
        "{horizon:.10g}, so nothing is known of later costs. The largest usable horizon is "
        "{time:.10g}.{near} To shorten the horizon, also for earlier times of a curve, use until "
        "(--horizon).",
        name=tail.name,
        time=tail.time,
        horizon=horizon,
        near=near if tail.time >= (1 - _NEAR) * horizon else own(""),
    )


def _note_tail(tail: _Tail, horizon: float, notes: Notes) -> None:
    counted = f"In {tail.name}, the last {tail.subjects:,} censored at {tail.time:.10g} count as"
    discreet = f"In {tail.name}, the last censored subjects count as complete."
    if tail.time >= (1 - _NEAR) * horizon:
        notes.add(f"{counted} complete.", discreet=discreet)
        return
    advice = "Costs are too low for this horizon: shorten it."
    notes.warn(
        f"{counted} complete. That leaves out the last {horizon - tail.time:.10g} of the horizon "
        f"{horizon:.10g}, though {tail.share_alive():.0%} are alive when it begins. {advice}",
        discreet=f"{discreet} That leaves out much of the horizon. {advice}",
    )


def settle_tails(data: CohortData, groups: Sequence[Group], notes: Notes) -> list[Group]:
    """Deal with a longest follow-up that is censored (docs/methods.md, "Horizon and tail")."""
    horizon, settled, tails = data.settings.horizon, [], []
    for group in groups:
        follow_up, longest = group.follow_up, group.follow_up.time.max()
        if longest < horizon and (last := (follow_up.time == longest) & ~follow_up.complete).any():
            tails.append(_Tail(longest, group.name, int(last.sum()), follow_up))
            group = replace(group, follow_up=follow_up.completing(last))
        settled.append(group)
    if tails and data.settings.tail == "error":
        raise _unknown_tail(min(tails, key=lambda tail: tail.time), horizon)
    for tail in tails:
        _note_tail(tail, horizon, notes)
    return settled


def raw_groups(data: CohortData, by: By) -> list[Group]:
    """The groups with their follow-up as it is, so that their weights 1/K may be undefined."""
    hcost = data.settings.ties == "hcost"
    weights = data.weights
    if data.strategies:
        return _under_strategies(data, by)

    def group_of(part: tuple[Any, Ints]) -> Group:
        label, rows = part
        given = None if weights is None else whole_weights(weights[None], rows)[0]
        follow_up = data.follow_up if rows.size == data.size else data.follow_up.take(rows)
        weigher = None
        if data.reweighted:
            [weigher] = weighers(data, rows, np.ones(rows.size) if given is None else given)
        return Group(label, rows, follow_up, hcost, given, weigher)

    return each(group_of, partition(data, by), SUBJECT_WORK * data.size)


def _under_strategies(data: CohortData, by: By) -> list[Group]:
    """The same subjects make a group under each."""
    plan, names = data.strategies, by_columns(by)
    if STRATEGY not in map(plain_name, names):
        raise DataError(
            "Under strategies everyone counts twice, so they must be kept apart. Give "
            "by='strategy' (--by strategy), alone or with other columns."
        )
    weights = data.whole_weights
    assert plan is not None
    groups, found = [], {}
    for label, copies in partition(cloned(data, names), names):
        strategy = int(copies[0] // data.size)
        rows = copies - strategy * data.size
        if rows[0] not in found:
            found[rows[0]] = weighers(data, rows, weights)
        follow_up = plan.following(strategy, data.follow_up.take(rows), rows)
        given = None if data.weighting is None else weights[rows]
        groups.append(Group(label, rows, follow_up, False, given, found[rows[0]][strategy]))
    return groups


@dataclass(frozen=True)
class Groups:
    """The groups of one analysis, and the one that the others are compared with."""

    data: CohortData
    members: list[Group]
    counts: list[Count]
    notes: Notes  # all that the analysis has to say
    by: Sequence[str] = ()  # the columns whose values they are
    reference: int = 0
    design: str | None = None  # in words, where `data` is not the cohort as it was given
    caveats: tuple[Note, ...] = ()  # those of the notes that are on the groups themselves

    def __iter__(self) -> Iterator[Group]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    @property
    def compared(self) -> list[int]:
        """The positions of all but the reference."""
        return [index for index in range(len(self)) if index != self.reference]

    @property
    def weighting(self) -> Weighting | None:
        """A cohort that is not plain is resampled and linearised as a weighted one is."""
        return None if self.data.plain else self.data.weighting or Weighting(self.data.size)

    @property
    def reweighted(self) -> list[Reweighted]:
        """Each group's censoring, unless that is Kaplan–Meier's."""
        return [one.censoring for one in self if isinstance(one.censoring, Reweighted)]

    def patients(self) -> Patients:
        people = [people_of(self.data, g.label, g.rows, g.follow_up, g.given) for g in self]
        return patients_of(self.data, people, self.caveats)

    def units(self) -> Units:
        return Units.of(self.weighting)

    def rows(self, head: Row) -> list[Row]:
        """Each group's, with the other labels of `head`."""
        return [replace(head, group=group.label) for group in self]

    def lone(self) -> set[Any]:
        """The labels of the groups with one subject or cluster, which shows no spread."""
        lone, unit = [group for group in self.members if group.size == 1], "subject"
        if self.weighting and (clusters := self.weighting.clusters):
            lone = [group for group in self if np.ptp(group.of(clusters.codes)) == 0]
            unit = "cluster"
        if lone:
            what = f"is no interval or test for {caveats.named(lone)}."
            self.notes.add(f"One {unit} shows no spread, so there {what}", discreet=f"There {what}")
        return {group.label for group in lone}


def make_groups(
    data: CohortData,
    by: By,
    reference: Any = None,
    notes: Notes | None = None,
    *,
    inverse_weights: bool = True,
    needs_complete: bool = True,
) -> Groups:
    """With `inverse_weights`, the weights 1/K are checked, and defined in every group."""
    members, notes = raw_groups(data, by), notes or Notes()
    base = reference_index([group.label for group in members], reference)
    caveats.judge_grouping(data, by_columns(by), notes)
    if inverse_weights:
        members = settle_tails(data, members, notes)
        counts = caveats.judged_counts(members, notes)
    else:
        caveats.judge_complete(members if needs_complete else [], notes)
        counts = [group.count() for group in members]
    caveats.judge_design(data.weighting, members, notes)
    caveats.note_unbalanced(data.weighting, by_columns(by), notes)
    caveats.judge_reference(data.weighting, by_columns(by), members[base].label, notes)
    caveats.repeat_warnings(data, notes)
    return Groups(data, members, counts, notes, by_columns(by), base, caveats=tuple(notes))
