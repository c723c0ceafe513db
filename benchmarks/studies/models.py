"""Studies of quantile regression, of the two-part model, and of the dearest patients' share."""

import numpy as np
import pandas as pd
from scipy.special import expit

import fastcost as fc

from . import summaries
from .cells import Cell, cell
from .follow_up import Lives, followed, lives

SHARES, EFFECTS = (0.25, 0.5, 0.9), {"Intercept": 1, "treated": 0.5, "need": 0.8}


def alike(rng, n):
    """Lives that differ by chance alone, so that the terms can scale every quantile."""
    return lives(rng, pd.DataFrame({"age": np.zeros(n), "severe": 0}), np.full(n, np.inf))


def scale(treated, need):
    return 1 + EFFECTS["treated"] * treated + EFFECTS["need"] * need


def two_parts(treated, need):
    return expit(-0.3 + 0.6 * treated + need), np.exp(0.3 * treated + 0.5 * need)


class Models(Cell):
    """Half of 1,000 subjects are censored."""

    def draw(self, rng):
        people = pd.DataFrame({"treated": rng.integers(0, 2, 1000), "need": rng.random(1000)})
        life, factor = alike(rng, 1000), scale(**people)
        if self.name == "two parts":
            chance, size = two_parts(**people)
            factor = size * (rng.random(1000) < chance)
        life = Lives(life.death, life.costs * factor.to_numpy()[:, None], life.usual)
        return followed(people, life, rng.integers(1, 29, 1000))

    def run(self, data, rng):
        cohort = data.cohort()
        found = {"censored": (1 - cohort.subjects["complete"].mean(),)}
        if self.name == "two parts":
            model = fc.regress(cohort, "treated + need", link="log", two_part=True)
            names = ("margin 0", "margin 1", "margins")
            rows = dict(zip(names, model.margins("treated")._rows, strict=False))
        else:
            rows = {"top 10%": fc.concentration(cohort, 0.1)._rows[0]}
            for method in ("sw", "ef"):
                model = fc.quantile_regress(cohort, "treated + need", SHARES, method=method)
                rows |= {f"{method} q={row.q} {row.term}": row for row in model._rows}
        return found | {name: (row.estimate, row.lower, row.upper) for name, row in rows.items()}

    def true_values(self, size):
        rng = np.random.default_rng(0)
        costs = np.hstack([alike(rng, 100_000).outcomes[0] for _ in range(4 * size // 100_000)])
        need = rng.random(costs.size)
        means = [costs.mean() * np.multiply(*two_parts(arm, need)).mean() for arm in (0, 1)]
        found = {"margin 0": means[0], "margin 1": means[1], "margins": means[1] - means[0]}
        scaled = np.sort(costs * scale(rng.integers(0, 2, costs.size), need))
        found["top 10%"] = scaled[-scaled.size // 10 :].sum() / scaled.sum()
        for q, value in zip(SHARES, np.quantile(costs, SHARES), strict=True):
            for term, effect in EFFECTS.items():
                found |= {f"{method} q={q} {term}": value * effect for method in ("sw", "ef")}
        return found

    def summarise(self, runs, size):
        true_values = self.true_values(size)
        yield "censored", {"share": summaries.mean(runs.pop("censored")[0])}
        for row, (estimates, lower, upper) in runs.items():
            true = true_values[row]
            found = {
                "coverage": summaries.interval(lower, upper, true)["coverage"],
                "bias": summaries.mean((estimates - true) / estimates.std(ddof=1)),
            }
            if row.startswith("ef"):
                own, other = ((e - e.mean()) ** 2 for e in (estimates, runs[f"sw{row[2:]}"][0]))
                saved = 1 - own.mean() / other.mean()
                error = summaries.mean(((1 - saved) * other - own) / other.mean())[1]
                found["variance saved"] = saved, error
            yield row, found


MODELS = [cell(Models, "models", name, 2000) for name in ("quantiles", "two parts")]
