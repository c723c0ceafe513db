"""Cost records, and the cumulative cost that they define."""

import numpy as np
import pandas as pd

import fastcost as fc


class Data:
    def __init__(self, time, event, records, horizon, inclusive=False):
        self.raw_time, self.event = np.asarray(time, float), np.asarray(event, bool)
        self.records, self.horizon, self.inclusive = list(records), horizon, inclusive
        self.n = len(self.raw_time)
        self.time = np.minimum(self.raw_time, horizon)
        self.complete = self.event | (self.raw_time >= horizon)
        self._own = [[r[1:] for r in self.records if r[0] == i] for i in range(self.n)]
        self.total = self.costs(horizon)

    def __repr__(self):
        follow_up = f"{self.raw_time.tolist()}, {self.event.tolist()}"
        return f"Data({follow_up}, {self.records}, {self.horizon}, {self.inclusive})"

    def cost(self, i, t, just_before=False):
        t, pad, paid = min(t, self.time[i]), int(self.inclusive), 0.0
        for start, stop, amount in self._own[i]:
            if t > start or (t == start and not just_before):
                paid += amount if t >= stop else amount * (t - start + pad) / (stop - start + pad)
        return paid

    def costs(self, t):
        return np.array([self.cost(i, t) for i in range(self.n)])

    def netted(self, i, t):
        """The least of M(s) over s ≥ t. M is linear between the ends of records."""
        later = [s for r in self._own[i] for s in (*r[:2], self.time[i]) if t < s <= self.time[i]]
        return min(
            [self.cost(i, t), *(self.cost(i, s, side) for s in later for side in (True, False))]
        )

    def cohort(self, covariates=None, **options):
        subjects = pd.DataFrame(
            {"id": range(self.n), "time": self.raw_time, "event": self.event, **(covariates or {})}
        )
        records = pd.DataFrame(self.records, columns=["id", "start", "stop", "cost"])
        return fc.Cohort.from_records(
            records, subjects, horizon=self.horizon, inclusive=self.inclusive, **options
        )

    def repeated(self, counts):
        rows = np.repeat(np.arange(self.n), counts)
        records = [(new, *record) for new, old in enumerate(rows) for record in self._own[old]]
        return Data(self.raw_time[rows], self.event[rows], records, self.horizon, self.inclusive)

    def beside(self, other, **covariates):
        """Both as one cohort, in the groups 0 and 1."""
        records = self.records + [(i + self.n, *rest) for i, *rest in other.records]
        time, event = np.append(self.raw_time, other.raw_time), np.append(self.event, other.event)
        both = Data(time, event, records, min(self.horizon, other.horizon), self.inclusive)
        return both.cohort({"group": np.repeat([0, 1], [self.n, other.n]), **covariates})
