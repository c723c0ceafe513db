"""One group of subjects, with its follow-up and its weights."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._censoring.kaplan_meier import Censoring
from .._censoring.reweighted import Reweighted, Weigher
from .._data.follow_up import FollowUp
from .._design.differences import effective_size
from .._errors import DataError
from .._messages import Message
from .._results.rows import Count
from .._runtime.threads import kept_property
from ..kernels.arrays import Floats, Ints, Weights
from ..kernels.kaplan_meier import kaplan_meier

#: The inner-loop steps of picking out a subject's follow-up and weight, or of fitting K to them.
SUBJECT_WORK = 10


@dataclass(frozen=True, eq=False)
class Group:
    """Some of a cohort's subjects. Its arrays have an entry for each of them."""

    label: Any
    rows: Ints
    follow_up: FollowUp
    hcost: bool = False
    given: Floats | None = None  # a weighted cohort's weights, made whole
    weigher: Weigher | None = None  # where its follow-up weights are not Kaplan–Meier's

    @property
    def size(self) -> int:
        return self.rows.size

    @property
    def name(self) -> Message:
        if self.label is None:
            return Message("the cohort")
        return Message("group {label!r}", label=self.label)

    @kept_property
    def censoring(self) -> Censoring:
        own = (self.rows, self.follow_up, self.hcost, self.given)
        return Censoring(*own) if self.weigher is None else Reweighted(*own, self.weigher)

    @property
    def weights(self) -> Weights:
        """Those of the data themselves, for all within the censoring's reach."""
        return self.censoring.own_weights

    @kept_property
    def even_size(self) -> float:
        """(Σw)²/Σw² of those weights: the equally weighted who would tell as much."""
        return self.size if self.given is None else effective_size(self.given)

    @property
    def complete_cases(self) -> int:
        return int(np.count_nonzero(self.follow_up.complete))

    def of(self, values: np.ndarray) -> np.ndarray:
        """The group's part of a cohort-wide array."""
        return values if self.size == values.size else values[self.rows]

    def count(self, largest_weight: float = math.nan) -> Count:
        complete, even_size = self.complete_cases, None if self.given is None else self.even_size
        censored = 1 - complete / self.size
        return Count(self.label, self.size, complete, censored, largest_weight, even_size)

    def naive_curve(self, total: Floats, method: str) -> tuple[Floats, Floats, Floats, Ints]:
        """Kaplan–Meier on costs, which without censored ones is the plain sample distribution."""
        counted = self.follow_up.complete | (method == "naive-all")
        if not counted.any():
            raise DataError("Nobody in {name} is complete. Shorten the horizon.", name=self.name)
        censored = total[~counted] if method == "naive-km" else np.zeros(0)
        return kaplan_meier(np.sort(total[counted]), np.sort(censored), False)
