"""All subjects' histories, made from others: of fewer subjects, a shorter time, or a sum."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..kernels.arrays import Days, Floats, Ints
from ..kernels.history import Histories, of_knots, signed_times, spread_amounts, take_histories
from ..kernels.jit import thread_map
from ..kernels.views import cut_histories, merge_histories
from .follow_up import FollowUp, Spells

#: Work goes by blocks of about this many knots: 2 MB, which stays in cache until it is copied out.
_BLOCK_KNOTS = 1 << 17
#: Continuous times show among the first few, which spares converting the rest.
_TRIAL_TIMES = 64
#: A share of the money is judged by about this many subjects, evenly spread.
_JUDGED_SUBJECTS = 20_000


class Derived(Mapping[str, Histories]):
    """Categories under a view. Each is worked out when looked up, since most analyses need none."""

    def __init__(
        self,
        source: Mapping[str, Histories],
        change: Callable[[Histories], Histories] | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        # Without categories, nothing is kept alive.
        self._source, self._change = (source, change) if source else ({}, None)
        self._names = tuple(source if names is None else names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Histories:
        if name not in self._names:
            raise KeyError(name)
        histories = self._source[name]
        return histories if self._change is None else self._change(histories)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def all_categories(categories: Mapping[str, Histories]) -> Mapping[str, Histories]:
    """With those that `only` has left out, if they are still in memory."""
    if not isinstance(categories, Derived):
        return categories
    return Derived(all_categories(categories._source), categories._change)


def totals_of(histories: Histories) -> Floats:
    """Each subject's last level."""
    ends = histories.offsets[1:]
    if not histories.level.size:
        return np.zeros(ends.size)
    return np.where(ends > histories.offsets[:-1], histories.level[ends - 1], 0.0)


def _blocks(offsets: Ints) -> list[slice]:
    """Runs of subjects, by the knots that they have."""
    cuts = np.searchsorted(offsets, np.arange(_BLOCK_KNOTS, offsets[-1], _BLOCK_KNOTS))
    edges = np.unique([0, *cuts, offsets.size - 1]).tolist()
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


def _part(histories: Histories, block: slice) -> Histories:
    return histories._replace(offsets=histories.offsets[block.start : block.stop + 1])


def as_days(times: Floats) -> Days | None:
    """In two bytes each, if that loses nothing."""
    for some in (times[:_TRIAL_TIMES], times):
        with np.errstate(invalid="ignore"):
            days = some.astype(np.int16)
        if not np.array_equal(days, some):
            return None
    # The least number has no opposite, which a ramp's time needs.
    return None if days.min(initial=0) == np.iinfo(np.int16).min else days


def narrowed(histories: Histories) -> Histories:
    """With its times as days, if they are."""
    days = None if histories.day.size else as_days(histories.time)
    return histories if days is None else histories._replace(time=np.empty(0), day=days)


class Collector:
    """Puts the histories of runs of subjects one after another."""

    def __init__(self, room: int) -> None:
        """`room` is for the most knots there can be. Pages that stay untouched take no memory."""
        self._times: Days | Floats = np.empty(room, np.int16)
        self._level = np.empty(room)
        self._offsets = [np.zeros(1, np.int64)]
        self._ramps, self._rate = False, 0.0
        self.knots = 0

    def add(self, part: Histories) -> None:
        """The whole has days if every part has."""
        if part.time.size and self._times.dtype == np.int16:
            days, self._times = self._times[: self.knots], np.empty(self._level.size)
            self._times[: self.knots] = days
        end = self.knots + part.level.size
        self._times[self.knots : end] = signed_times(part)
        self._level[self.knots : end] = part.level
        self._offsets.append(part.offsets[1:] + self.knots)
        self._ramps, self._rate = self._ramps or part.ramps, part.rate
        self.knots = end

    def histories(self) -> Histories:
        self._times.resize(self.knots, refcheck=False)
        self._level.resize(self.knots, refcheck=False)
        offsets = np.concatenate(self._offsets)
        return with_times(offsets, self._times, self._level, self._ramps, self._rate)


def with_times(
    offsets: Ints, times: np.ndarray, level: Floats, ramps: bool, rate: float
) -> Histories:
    """`times` are days or doubles."""
    if times.dtype == np.int16:
        return of_knots(offsets, np.empty(0), level, ramps, rate)._replace(day=times)
    return of_knots(offsets, times, level, ramps, rate)


def _by_blocks(make: Callable[[slice], Histories], offsets: Ints, room: int) -> Histories:
    collector = Collector(room)
    for part in thread_map(lambda block: narrowed(make(block)), _blocks(offsets)):
        collector.add(part)
    return collector.histories()


def taken(histories: Histories, rows: Ints) -> Histories:
    """Those of the subjects at these rows."""
    offsets = np.append(0, np.cumsum(np.diff(histories.offsets)[rows]))
    knots = int(offsets[-1])
    times = np.empty(knots, signed_times(histories).dtype)
    out = with_times(offsets, times, np.empty(knots), histories.ramps, histories.rate)

    def take(block: slice) -> None:
        take_histories(histories, rows[block], _part(out, block))

    list(thread_map(take, _blocks(offsets)))
    return out


def cut(histories: Histories, horizon: float) -> Histories:
    room = histories.level.size + histories.offsets.size
    return _by_blocks(
        lambda block: cut_histories(_part(histories, block), horizon), histories.offsets, room
    )


def _merged(parts: Sequence[Histories]) -> Histories:
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return merge_histories(_merged(parts[:half]), _merged(parts[half:]))


def summed(parts: Sequence[Histories]) -> Histories:
    """Subject by subject."""
    if len(parts) == 1:
        return parts[0]
    offsets = parts[0].offsets
    for part in parts[1:]:
        offsets = offsets + part.offsets
    room = 2 * int(offsets[-1])  # A jump during another part's ramp takes two knots.
    return _by_blocks(lambda block: _merged([_part(one, block) for one in parts]), offsets, room)


def share_spread(histories: Histories, length: float) -> float:
    """About the share of the money that is in records longer than `length`."""
    if not histories.ramps:
        return 0.0
    subjects = histories.offsets.size - 1
    rows = np.arange(0, subjects, max(subjects // _JUDGED_SUBJECTS, 1))
    spread, gross = spread_amounts(histories, rows, float(length))
    return spread / gross if spread else 0.0


def accruing(follow_up: FollowUp, lived: Floats, rate: float) -> Histories:
    """Time as an amount, which accrues evenly in each spell up to what that has `lived`."""
    size = follow_up.time.size
    spells = follow_up.spells or Spells(np.arange(size + 1), np.zeros(size), follow_up.time)
    after = lived if lived.size == size else pd.Series(lived).groupby(spells.subject).cumsum()
    before = np.roll(after, 1)
    before[spells.first[:-1]] = 0.0
    times = np.column_stack([spells.start, 0.0 - spells.stop]).ravel()
    return of_knots(2 * spells.first, times, np.column_stack([before, after]).ravel(), True, rate)
