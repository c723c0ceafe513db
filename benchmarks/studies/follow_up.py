"""Studies of dropout, and of the designs of registry studies."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import fastcost as fc
from fastcost import simulate

from . import summaries
from .cells import Cell, cell, limits, truth
from .weights import coverage, patients

#: A bias of 0.5% is to be told from none, so true values come from this many times the usual size.
_FINER = 4
MEANS = ("mean 0", "mean 1", "means")


def figures(cohort, by, name, medians=True):
    """Each estimate with its limits, and what Fieller's set leaves out if it is two rays."""
    rows = dict(zip(MEANS, fc.mean_cost(cohort, by=by)._rows, strict=True))
    rows["ICER"] = fc.icer(cohort, by=by)._rows[2]
    if medians:
        found = fc.quantile(cohort, by=by, interval="mover")._rows
        rows |= {"median 0": found[0], "median 1": found[1], "medians": found[3]}
    return {f"{name}: {kind}": kept(row) for kind, row in rows.items()}


def kept(row):
    excluded = np.array([row.excluded_lower, row.excluded_upper], float)
    return row.estimate, *limits(row), *excluded


def true_figures(costs, times):
    """From both groups' uncensored outcomes. Each with the value that its bias is a share of."""
    found = {}
    for kind, summary in (("mean", np.mean), ("median", np.median)):
        one, other = map(summary, costs)
        found |= {f"{kind} 0": (one, one), f"{kind} 1": (other, other)}
        found[f"{kind}s"] = (other - one, one)
    return found | {"ICER": (found["means"][0] / (times[1].mean() - times[0].mean()), None)}


def judged(runs, true_values):
    for row, values in runs.items():
        if row == "warning":
            yield row, {"fired": summaries.mean(1.0 * values)}
            continue
        true, scale = true_values[row.partition(": ")[2]]
        bias = {"relative bias": summaries.mean((values[0] - true) / scale)} if scale else {}
        yield row, {"coverage": coverage(values, true), **bias}


def is_warned(cohort):
    return any("Dropout depends" in note for note in fc.mean_cost(cohort).notes)


class Registry(Cell):
    """The simulated registry with its own dropout. Its costs are very skewed."""

    by = "group"
    design = (("confounded", True), ("cost_ratio", 1.2), ("life_ratio", 2.0))

    def draw(self, rng):
        return simulate.registry(2000, **dict(self.design), dropout=True, rng=rng)

    def run(self, data, rng):
        cohort = data.cohort()
        modelled = cohort.censored("age", recent="3m", dropped="dropped")
        skew = fc.mean_cost(modelled, by="group", interval="skew")._rows
        found = {f"skew: {kind}": kept(row) for kind, row in zip(MEANS, skew, strict=True)}
        found |= figures(modelled, "group", "modelled") | figures(cohort, "group", "usual")
        return found | {"warning": is_warned(cohort)}

    def summarise(self, runs, size):
        everyone = truth("registry", _FINER * size, **dict(self.design))
        groups = [part for _, part in everyone.groupby("group")]
        return judged(runs, true_figures(*([g[name] for g in groups] for name in ("cost", "time"))))


HORIZON, GRACE = 24, 3
MONTHS = np.arange(1, HORIZON + 1)


def first_month(rng, hazard):
    """Of an event with these hazards, as subjects × months. Infinite if it does not happen."""
    return np.where(rng.exponential(size=hazard.shape) < hazard, MONTHS, np.inf).min(axis=1)


def risk(people, age, severe):
    return np.exp(age * people["age"] + severe * people["severe"]).to_numpy()[:, None]


def start_hazards(people):
    """The younger and the more severe start sooner, and few start after the first months."""
    return risk(people, -0.3, 0.5) * np.where(MONTHS <= GRACE, 0.2, 0.01)


class Lives(NamedTuple):
    death: np.ndarray
    costs: np.ndarray  # subjects × months
    usual: np.ndarray  # each one's cost of a quiet month

    @property
    def outcomes(self):
        return self.costs.sum(axis=1), np.minimum(self.death, HORIZON)


def lives(rng, people, start):
    """The first months are the most deadly and the dearest. Treatment costs, and lengthens life."""
    n, treated = len(people), start[:, None] <= MONTHS
    early = 1 + 2 * np.exp(-MONTHS / 3)
    death = first_month(rng, 0.03 * early * risk(people, 0.3, 0.4) * np.where(treated, 0.6, 1))
    usual = rng.lognormal(6.5, 0.4, (n, 1)) * risk(people, 0.2, 0.3)
    costs = usual * early * rng.gamma(1, size=(n, HORIZON))
    costs += rng.lognormal(9.5, 0.3, (n, 1)) * (start[:, None] == MONTHS)
    costs += rng.lognormal(8.5, 0.6, (n, 1)) * (death[:, None] == MONTHS)
    return Lives(death, costs * (death[:, None] >= MONTHS), usual[:, 0])


def followed(people, life, end):
    time = np.minimum(np.minimum(life.death, end), HORIZON)
    subject, month = np.nonzero(time[:, None] >= MONTHS)
    records = pd.DataFrame({"id": subject, "start": month + 1, "cost": life.costs[subject, month]})
    subjects = people.assign(id=np.arange(time.size), time=time, event=time == life.death)
    return simulate.Simulation(subjects, records, pd.DataFrame(), HORIZON, "month")


def end_of_data(rng, n):
    return rng.integers(1, 3 * HORIZON, n)


@functools.cache
def true_of(starts, size):
    """`starts` gives everyone's month of starting, in either group."""
    rng, outcomes = np.random.default_rng(0), ([], [])
    for _ in range(_FINER * size // 100_000):
        people = patients(rng, 100_000)
        for found, start in zip(outcomes, starts(rng, people), strict=True):
            found.append(lives(rng, people, start).outcomes)
    return true_figures(*zip(*map(np.hstack, outcomes), strict=True))


def by_strategy(rng, people):
    hazards = start_hazards(people)
    chances = -np.expm1(-hazards[:, :GRACE].cumsum(axis=1))
    within = 1 + (rng.random((len(people), 1)) * chances[:, -1:] > chances).sum(axis=1)
    return first_month(rng, hazards * (MONTHS > GRACE)), within


def by_arm(rng, people):
    return np.full(len(people), np.inf), np.ones(len(people))


class Delayed(Cell):
    """Treatment within three months or not. In one cell the treated are less apt to leave."""

    def draw(self, rng):
        people = patients(rng, 2000)
        start = first_month(rng, start_hazards(people))
        life, end = lives(rng, people, start), end_of_data(rng, 2000)
        hazards = 0.04 * risk(people, 0.3, 0) * np.where(start[:, None] <= MONTHS, 0.3, 1)
        leaves = first_month(rng, hazards * (self.name == "leaving"))
        data = followed(people, life, np.minimum(end, leaves))
        seen = start <= data.subjects["time"]
        data.subjects["start_month"] = np.where(seen, start, np.nan)
        data.subjects["ever"] = seen & (start <= GRACE)
        data.subjects["dropped"] = leaves < end
        return data

    def run(self, data, rng):
        cohort = data.cohort()
        plan = {"started": "start_month", "within": GRACE, "formula": "age + severe"}
        if self.name == "leaving":
            right = cohort.censored("age", dropped="dropped").strategies(**plan)
            wrong = figures(cohort.strategies(**plan), "strategy", "usual")
        else:
            right = cohort.strategies(**plan)
            wrong = figures(cohort.balanced("ever", "age + severe"), "ever", "usual")
        return figures(right, "strategy", "modelled") | wrong

    def summarise(self, runs, size):
        return judged(runs, true_of(by_strategy, size))


def arms(rng, confounded):
    people = patients(rng, 2000)
    people["treated"] = 1 * (rng.random(2000) < (people["chance"] if confounded else 0.5))
    return people, lives(rng, people, np.where(people["treated"], 1, np.inf))


class Leavers(Cell):
    """Three in ten leave, many of them at the end of the first year. The older leave sooner, and
    so do those whose last quarter was dear: smoothly, or above a threshold. Or neither matters."""

    by = "treated"
    hazards = 0.022 + 0.25 * (MONTHS == 12)
    usual_quarter, threshold = 3000, 4000

    def risks(self, people, life):
        if self.name == "random":
            return np.full(life.costs.shape, 1.1)
        quarters = life.costs.reshape(len(people), -1, 3).sum(axis=2)
        last = np.where(MONTHS < 3, self.usual_quarter, quarters[:, MONTHS // 3 - 1])
        if self.name == "threshold":
            return risk(people, 0.3, 0) * np.where(last > self.threshold, 2.4, 0.8)
        return risk(people, 0.3, 0) * (last / self.usual_quarter) ** 0.6

    def draw(self, rng):
        people, life = arms(rng, False)
        leaves, end = (
            first_month(rng, self.hazards * self.risks(people, life)),
            end_of_data(rng, 2000),
        )
        return followed(people.assign(dropped=leaves < end), life, np.minimum(end, leaves))

    def run(self, data, rng):
        cohort = data.cohort()
        found = {"warning": is_warned(cohort)}
        if self.name == "random":
            return found
        modelled = cohort.censored("age", recent=3, dropped="dropped")
        return found | figures(modelled, self.by, "modelled") | figures(cohort, self.by, "usual")

    def summarise(self, runs, size):
        return judged(runs, true_of(by_arm, size))


class Late(Cell):
    """Four in ten enrol in the first year, if they live so long. Nothing earlier is on record."""

    by = "treated"

    def draw(self, rng):
        people, life = arms(rng, self.name == "balanced")
        people["enrolled"] = enrolled = rng.integers(1, 13, 2000) * (rng.random(2000) < 0.4)
        data = followed(people, life, end_of_data(rng, 2000))
        seen = data.records["start"] > enrolled[data.records["id"]]
        return replace(
            data, subjects=data.subjects.query("time > enrolled"), records=data.records[seen]
        )

    def run(self, data, rng):
        found = {}
        for name, options in (("modelled", {"observed_from": "enrolled"}), ("usual", {})):
            cohort = data.cohort(**options)
            if self.name == "balanced":
                cohort = cohort.balanced("treated", "age + severe")
            found |= figures(cohort, "treated", name, medians=False)
        return found

    def summarise(self, runs, size):
        return judged(runs, true_of(by_arm, size))


class Baseline(Cell):
    """The treated cost more already, by the same amount before entry and after. Nobody dies."""

    by = "treated"
    effect, trend = 400, 100

    def draw(self, rng):
        people = patients(rng, 2000)
        people["treated"] = treated = 1 * (rng.random(2000) < people["chance"].to_numpy())
        usual = lives(rng, people, np.full(2000, np.inf)).usual[:, None]
        people["before"] = rng.gamma(HORIZON, usual[:, 0])
        costs = (usual + self.trend + self.effect * treated[:, None]) * rng.gamma(
            1, size=(2000, HORIZON)
        )
        return followed(people, Lives(np.full(2000, np.inf), costs, usual), end_of_data(rng, 2000))

    def run(self, data, rng):
        rows = fc.mean_cost(data.cohort(), by="treated", change_from="before")._rows
        return {"modelled: change": kept(rows[-1]), "usual: change": kept(rows[2])}

    def summarise(self, runs, size):
        controls = self.draw(np.random.default_rng(0)).subjects.query("treated == 0")
        scale = controls["before"].mean() + HORIZON * self.trend
        return judged(runs, {"change": (HORIZON * self.effect, scale)})


class Spending(Cell):
    """The rate that the payer sees, with follow-up that ends evenly over the horizon and beyond."""

    def draw(self, rng):
        return followed(*arms(rng, False), rng.integers(1, HORIZON + 7, 2000))

    def run(self, data, rng):
        [rate], [acer] = fc.rates(cohort := data.cohort())._rows, fc.acer(cohort)._rows
        return {"modelled: rate": kept(rate), "usual: rate": kept(acer)}

    def summarise(self, runs, size):
        draws = (self.draw(np.random.default_rng(k)) for k in range(_FINER * size // 2000))
        cost, time = np.sum([(d.records["cost"].sum(), d.subjects["time"].sum()) for d in draws], 0)
        return judged(runs, {"rate": (cost / time, cost / time)})


FOLLOW_UP = [
    *(cell(Leavers, "dropout", name, 2000) for name in ("smooth", "threshold", "random")),
    cell(Registry, "dropout", "registry", 2000),
    *(cell(Delayed, "strategies", name, 2000) for name in ("staying", "leaving")),
    *(cell(Late, "late-entry", name, 2000) for name in ("randomised", "balanced")),
    cell(Baseline, "baseline", "n=2000", 2000),
    cell(Spending, "rates", "n=2000", 2000),
]
