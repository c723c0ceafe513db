"""For how long each subject is seen, and how that ends."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.records import HORIZON_TOLERANCE


def ragged_places(first: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """Of some subjects' runs of items: where each begins once they are taken, and the items."""
    counts = np.diff(first)[rows]
    taken = np.append(0, np.cumsum(counts))
    return taken, np.arange(taken[-1]) + np.repeat(first[rows] - taken[:-1], counts)


class Spells(NamedTuple):
    """When subjects are observed: after each start, or from it on if it is 0, and up to its stop.

    Each subject has at least one, in order, and its last stops with its follow-up. Whoever is not
    observed before the horizon has one that starts and stops there.
    """

    first: Ints  # where each subject's begin, and where the last one's end
    start: Floats
    stop: Floats

    @property
    def subject(self) -> Ints:
        return np.repeat(np.arange(self.first.size - 1), np.diff(self.first))

    def take(self, rows: Ints) -> "Spells":
        first, places = ragged_places(self.first, rows)
        return Spells(first, self.start[places], self.stop[places])


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each array has an entry per subject."""

    time: Floats  # cut at the horizon
    died: Flags  # by the horizon
    complete: Flags  # who died or reached the horizon; the others are censored
    #: Who is censored only because the data end. None if that is known of nobody.
    ended: Flags | None = None
    spells: Spells | None = None  # None if everyone is observed from time 0, without a gap

    @classmethod
    def within(
        cls, time: Floats, died: Flags, horizon: float, ended: Flags | None = None
    ) -> "FollowUp":
        """From times that are cut at the horizon already."""
        complete = died | (time == horizon)
        return cls(time, died, complete, None if ended is None else ended & ~complete)

    @classmethod
    def cut(
        cls, time: Floats, event: Flags, horizon: float, ended: Flags | None = None
    ) -> "FollowUp":
        """A time within rounding of the horizon is at it."""
        reached = time >= horizon * (1 - HORIZON_TOLERANCE)
        in_time = time <= horizon * (1 + HORIZON_TOLERANCE)
        cut = np.where(reached, horizon, time + 0.0)  # Adding 0 turns −0 into 0.
        return cls.within(cut, event & in_time, horizon, ended)

    @property
    def dropped(self) -> Flags:
        """The censored who left while the data went on."""
        return ~(self.complete if self.ended is None else self.complete | self.ended)

    @property
    def from_the_start(self) -> Flags | None:
        """Who is observed from time 0, unless that is everyone."""
        if self.spells is None:
            return None
        return np.asarray(self.spells.start[self.spells.first[:-1]] == 0)

    def with_spells(self, spells: Spells) -> "FollowUp":
        """From spells that fit it already."""
        last = spells.first[1:] - 1
        seen = (spells.start[last] < self.time) | (spells.start[last] == 0)
        return replace(self, complete=self.complete & seen, spells=spells)

    def observed(self, subject: Ints, start: Floats, stop: Floats, horizon: float) -> "FollowUp":
        """Only in these stretches, which are in order. It ends with the last that it reaches."""
        size, stop = self.time.size, np.minimum(stop, self.time[subject])
        kept = (start < stop) | (start == 0)
        subject, start, stop = subject[kept], start[kept], stop[kept]
        counts = np.bincount(subject, minlength=size)
        unseen = np.flatnonzero(counts == 0)
        places = np.searchsorted(subject, unseen)
        start, stop = (np.insert(times, places, horizon) for times in (start, stop))
        first = np.append(0, np.cumsum(np.maximum(counts, 1)))
        time = stop[first[1:] - 1]
        died = self.died & (time == self.time) & (counts > 0)
        follow_up = FollowUp.within(time, died, horizon, self.ended)
        return follow_up.with_spells(Spells(first, start, stop)).simplified()

    def simplified(self) -> "FollowUp":
        """Without spells, if nobody is late or has a gap."""
        return self if self.spells and self.spells.start.any() else replace(self, spells=None)

    def until(self, horizon: float) -> "FollowUp":
        cut, spells = FollowUp.cut(self.time, self.died, horizon, self.ended), self.spells
        return cut.observed(spells.subject, spells.start, spells.stop, horizon) if spells else cut

    def take(self, rows: Ints) -> "FollowUp":
        ended = None if self.ended is None else self.ended[rows]
        spells = self.spells and self.spells.take(rows)
        return FollowUp(self.time[rows], self.died[rows], self.complete[rows], ended, spells)

    def completing(self, others: Flags) -> "FollowUp":
        """With these subjects counted as complete too."""
        return replace(self, complete=self.complete | others)
