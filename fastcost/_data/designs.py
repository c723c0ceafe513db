"""What a Cohort keeps for its models of dropout and of treatment: their inputs, not their fits."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import DataError
from .._formulas.matrix import Matrix
from .._messages import own
from .._results.format import label
from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.hazard import recent_costs
from ..kernels.history import Histories
from ..kernels.jit import each, shares
from ..kernels.lookup import make_lookup, ranks
from ..kernels.records import HORIZON_TOLERANCE
from .follow_up import FollowUp, ragged_places

#: The column that a cohort has under strategies, and its levels. The first is the reference.
STRATEGY, STRATEGIES = "strategy", ("not within", "within")
#: Recent costs are found for this many runs of subjects, each period in about so many steps.
_PARTS, _PERIOD_WORK = 8, 10


class Recent(NamedTuple):
    """Each subject's cost in the periods that have ended by the end of its follow-up."""

    length: str  # in words
    ends: Floats  # of all periods that end before the horizon
    first: Ints  # where each subject's begin among the logarithms, and where the last one's end
    logarithms: Floats  # NaN where the cost is not positive

    @staticmethod
    def places(time: Floats, ends: Floats) -> Ints:
        """`first`, for these times of follow-up. One within rounding of an end is at it."""
        earliest = np.nextafter(ends * (1 - HORIZON_TOLERANCE), -np.inf)
        return np.append(0, np.cumsum(ranks(make_lookup(earliest), time), dtype=np.int64))

    @classmethod
    def of(
        cls, length: str, histories: Histories, rows: Ints, time: Floats, ends: Floats
    ) -> "Recent":
        """For the histories at `rows`, which are followed for these times."""
        first = cls.places(time, ends)
        out = np.empty(first[-1])

        def fill(part: tuple[int, int]) -> None:
            low, high = part
            recent_costs(histories, rows[low:high], ends, first[low : high + 1], out)
            np.log(own := out[first[low] : first[high]], out=own)

        each(fill, shares(_PARTS, rows.size), _PERIOD_WORK * out.size)
        return cls(length, ends, first, out)

    def take(self, rows: Ints) -> "Recent":
        first, places = ragged_places(self.first, rows)
        return self._replace(first=first, logarithms=self.logarithms[places])


def _rows_of(matrix: Matrix, rows: Ints) -> Matrix:
    return replace(matrix, values=matrix.values[rows])


@dataclass(frozen=True, eq=False)
class Dropout:
    """What dropout depends on. It has follow-up and costs of its own, which `until` and `only`
    leave as they were."""

    formula: str  # only a label, and empty without one
    #: Without an intercept, and by row. NaN for whoever had no weight when the model was made.
    matrix: Matrix
    horizon: float
    follow_up: FollowUp
    recent: Recent | None

    def take(self, rows: Ints) -> "Dropout":
        matrix, recent = _rows_of(self.matrix, rows), self.recent and self.recent.take(rows)
        return replace(self, matrix=matrix, follow_up=self.follow_up.take(rows), recent=recent)

    @functools.cached_property
    def fits(self) -> list[Any]:
        """Those that `_censoring` has made of it, for the next call."""
        return []

    @property
    def terms(self) -> str:
        """In words. Empty if there are none."""
        recent = self.recent and f"the cost of the last {self.recent.length}"
        return " and ".join(filter(None, [label(self.formula), recent]))

    def describe(self) -> str:
        return f"dropout modelled on {self.terms}" if self.terms else "dropout modelled"


@dataclass(frozen=True, eq=False)
class Strategies:
    """Treatment starts within a grace period, or it does not. `until` leaves this as it was."""

    name: str  # of the column that the starts came from
    within: float
    length: str  # the same, in words
    #: Whether times count days, so that all of a day's costs come after a start on that day.
    daily: bool
    start: Floats  # infinite for whoever is not seen to start
    followed: Floats  # up to the end of the grace period
    formula: str
    matrix: Matrix  # as that of `Dropout`

    def take(self, rows: Ints) -> "Strategies":
        matrix = _rows_of(self.matrix, rows)
        return replace(self, start=self.start[rows], followed=self.followed[rows], matrix=matrix)

    @functools.cached_property
    def fits(self) -> list[Any]:
        """As those of `Dropout`."""
        return []

    @functools.cached_property
    def starts(self) -> Flags:
        """Who does so in time."""
        return self.start <= self.within

    @functools.cached_property
    def times(self) -> Floats:
        """At which somebody does."""
        return np.unique(self.start[self.starts])

    @property
    def edges(self) -> Floats:
        """The last moment before each of those."""
        return self.times - 1 if self.daily else np.nextafter(self.times, -np.inf)

    def check_followed(self) -> None:
        waited = ~self.starts & (self.followed >= self.times.max(initial=0))
        if not (self.starts.any() and waited.any()):
            raise DataError(
                "Nobody follows the strategy {strategy!r}: {who} starts within {length}. Check the "
                "column {name!r}, and its unit; or choose another within= (--started-within).",
                strategy=own(STRATEGIES[not self.starts.any()]),
                who=own("everyone who is followed" if self.starts.any() else "nobody"),
                length=self.length,
                name=self.name,
            )

    def following(self, strategy: int, follow_up: FollowUp, rows: Ints) -> FollowUp:
        """That of the subjects at `rows`, censored where they depart from a strategy."""
        start, starts = self.start[rows], self.starts[rows]
        if strategy == STRATEGIES.index("within"):
            # Nobody can start in time after the last who did.
            departure = np.where(starts, np.inf, self.times[-1])
        else:
            departure = np.where(starts, start, np.inf)
        kept = departure > follow_up.time
        time = np.minimum(follow_up.time, departure)
        return FollowUp(time, follow_up.died & kept, follow_up.complete & kept)

    def describe(self) -> str:
        on = f", modelled on {label(self.formula)}" if self.formula else ""
        return f"{label(self.name)} within {self.length} or not{on}"
