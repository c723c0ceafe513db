"""For how long each subject is seen, and how that ends."""

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.records import HORIZON_TOLERANCE


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Everyone is seen from time 0. Each array has an entry per subject."""

    time: Floats  # cut at the horizon
    died: Flags  # by the horizon
    complete: Flags  # whose amounts are known in full; the others are censored

    @classmethod
    def within(cls, time: Floats, died: Flags, horizon: float) -> "FollowUp":
        """From times that are cut at the horizon already."""
        return cls(time, died, died | (time == horizon))

    @classmethod
    def cut(cls, time: Floats, event: Flags, horizon: float) -> "FollowUp":
        """A time within rounding of the horizon is at it."""
        reached = time >= horizon * (1 - HORIZON_TOLERANCE)
        in_time = time <= horizon * (1 + HORIZON_TOLERANCE)
        cut = np.where(reached, horizon, time + 0.0)  # Adding 0 turns −0 into 0.
        return cls.within(cut, event & in_time, horizon)

    def take(self, rows: Ints | Flags) -> "FollowUp":
        return FollowUp(self.time[rows], self.died[rows], self.complete[rows])

    def completing(self, others: Flags) -> "FollowUp":
        """With these subjects counted as complete too."""
        return replace(self, complete=self.complete | others)
