"""Whether each source of claims spans the time that is followed, and has its amounts."""

import functools
import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._data.data import Subjects
from .._errors import DataError
from .._messages import Message
from .._results.about import Notes
from ..kernels.arrays import Floats, Ints
from ..kernels.records import Records

#: So many claims of a batch show where its days lie, and take no time beside reading it.
_SAMPLED = 4096
#: Claims that are dated by month, or still to be paid, leave up to this many days without any.
_USUAL_GAP = 62
#: Nor is a stretch a gap unless it is this many times as long as the source's usual step, as from
#: one yearly total to the next.
_USUAL_STEPS = 1.5
#: A gap matters from this share of the time followed, and if at the source's own rate it would hold
#: this many of the sampled claims, which is beyond chance even for claims that come in bunches.
_LEAST_SHARE, _LEAST_EXPECTED = 0.01, 10
#: Claims that start on fewer days than this show no pace of their own.
_FEWEST_DAYS = 10
#: Some claims lie outside the years of their file. This share at each end does not count.
_STRAGGLERS = 0.05
#: With a larger share of empty amounts, they are more likely unknown than 0.
_MOST_EMPTY = 0.2


class Footprint(NamedTuple):
    """What some batches of one source held."""

    rows: int
    without_amount: int
    #: Of a sample, how many start and how many stop on each of `Followed`'s days.
    starts: Ints
    stops: Ints

    def joined(self, other: "Footprint") -> "Footprint":
        return Footprint(*map(operator.add, self, other))

    def core(self) -> range:
        """The days on which nearly all of its claims start."""
        so_far = self.starts.cumsum() / self.starts.sum()
        first, last = np.searchsorted(so_far, [_STRAGGLERS, 1 - _STRAGGLERS])
        return range(first, last + 1)


def gather(by_source: dict[int, Footprint], more: dict[int, Footprint]) -> None:
    for number, footprint in more.items():
        by_source[number] = (
            footprint.joined(by_source[number]) if number in by_source else footprint
        )


class Followed(NamedTuple):
    """How many subjects are followed on each calendar day. On the first and the last, none is."""

    first_day: float
    subjects: Ints

    @classmethod
    def of(cls, subjects: Subjects, baseline: int) -> "Followed":
        """The days of the `baseline` count too."""
        eve, time, spells = subjects.eve, subjects.follow_up.time, subjects.follow_up.spells
        assert eve is not None
        before = np.full(eve.size, -float(baseline))
        if spells is not None:
            eve, time = eve[spells.subject], spells.stop
            before = np.where(spells.start > 0, spells.start, -baseline)
        first_day = (eve + before).min()
        enter, leave = ((eve + 1 + own - first_day).astype(np.int64) for own in (before, time))
        days = leave.max() + 1
        return cls(first_day, (np.bincount(enter, minlength=days) - np.bincount(leave)).cumsum())

    def _counts(self, days: Floats) -> Ints:
        places = np.clip(days - self.first_day, 0, self.subjects.size - 1).astype(np.int64)
        return np.bincount(places, minlength=self.subjects.size)

    def footprint(self, records: Records, without_amount: int) -> Footprint:
        sample = slice(None, None, records.start.size // _SAMPLED + 1)
        starts, stops = self._counts(records.start[sample]), self._counts(records.stop[sample])
        return Footprint(records.start.size, without_amount, starts, stops)

    def date(self, place: int) -> str:
        return str(np.datetime64(int(self.first_day) + place, "D"))

    def gaps(self, footprint: Footprint) -> Iterator[tuple[int, int, float]]:
        """The first and last day of each stretch without claims, and its share of the time."""
        starts, stops = footprint.starts, footprint.stops
        active = np.flatnonzero(starts.cumsum() - stops.cumsum() + stops)
        usual = np.median(np.diff(active)) if active.size > 1 else 0
        edges = np.union1d(active, [0, self.subjects.size - 1])
        time, claims = self.subjects.cumsum() / self.subjects.sum(), starts[1:-1].sum()
        for k in np.flatnonzero(np.diff(edges) > max(_USUAL_GAP, _USUAL_STEPS * usual)).tolist():
            before, after = edges[k : k + 2].tolist()
            share = time[after - 1] - time[before]
            beyond_chance = claims * share >= _LEAST_EXPECTED * (1 - share)
            if share >= _LEAST_SHARE and beyond_chance:
                yield before + 1, after - 1, share


class Found(NamedTuple):
    place: Message  # how messages refer to the source
    category: str | None
    footprint: Footprint | None  # None if it has no rows


def _judge_amounts(place: Message, footprint: Footprint, notes: Notes) -> None:
    if (share := footprint.without_amount / footprint.rows) > _MOST_EMPTY:
        what = f"of the amounts in {place} are empty, and count as 0"
        advice = "If they are unknown, costs are too low: name a fuller column, or impute them."
        notes.warn(f"{share:.0%} {what}. {advice}", discreet=f"Many {what}. {advice}")


def _in_series(sources: Sequence[Found]) -> list[list[Found]]:
    """Sources of one category that follow each other, as yearly files do, are judged together."""

    def apart(one: Found, other: Found) -> bool:
        assert one.footprint and other.footprint
        mine, theirs = one.footprint.core(), other.footprint.core()
        return one.category == other.category and (mine[-1] < theirs[0] or theirs[-1] < mine[0])

    series: list[list[Found]] = []
    for source in sources:
        home = next((own for own in series if all(apart(source, one) for one in own)), None)
        if home is None:
            series.append(home := [])
        home.append(source)
    return series


def _judge_days(series: Sequence[Found], followed: Followed, notes: Notes) -> None:
    whole = functools.reduce(Footprint.joined, (one.footprint for one in series if one.footprint))
    if np.count_nonzero(whole.starts) < _FEWEST_DAYS or not (gaps := list(followed.gaps(whole))):
        return
    place = str(series[0].place) + (" and the files that go with it" if len(series) > 1 else "")
    when = " and ".join(f"from {followed.date(a)} to {followed.date(b)}" for a, b, _ in gaps)
    advice = (
        "That time counts as costing nothing there. If a file is missing, add it. If the data do "
        "not cover that time, keep entry and end within what they do."
    )
    notes.warn(
        f"Subjects are followed {when}, which is {sum(share for *_, share in gaps):.0%} of all "
        f"follow-up, but there are next to no claims then in {place}. {advice}",
        discreet=f"For part of follow-up there are next to no claims in {place}. {advice}",
    )


def judged(sources: Sequence[Found], followed: Followed) -> Notes:
    """Warns of each fault, and gives the notes for results to repeat."""
    notes, filled = Notes(), [source for source in sources if source.footprint]
    if filled and all(one and one.without_amount == one.rows for *_, one in filled):
        raise DataError(
            'Every amount in the claims is empty, so missing_cost="zero" would make them all 0. '
            "Name the column that holds the amounts with cost= (--cost)."
        )
    for place, _, footprint in sources:
        if footprint:
            _judge_amounts(place, footprint, notes)
        elif filled:  # If all are empty, the ledger says so.
            notes.warn(f"There are no rows in {place}, which so adds no cost. Check that source.")
    for series in _in_series(filled):
        _judge_days(series, followed, notes)
    return notes
