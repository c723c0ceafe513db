"""The papers' studies: their cells, what one run computes, and how runs are summed up.

The inner loops read results' private rows, and Lin's skips the formula: with 120,000 cohorts,
building data frames would take longer than the estimators do.
"""

import itertools

import numpy as np

import fastcost as fc
from fastcost._cohort.cohort import data_of
from fastcost._formulas.matrix import Matrix
from fastcost._inference.groups import make_groups
from fastcost._inference.intervals import normal_interval, percentile_interval
from fastcost._regression.least_squares import LeastSquares
from fastcost._regression.setting import Setting

from . import summaries
from .cells import Cell, cell, limits
from .follow_up import FOLLOW_UP
from .guards import GUARDS
from .models import MODELS
from .over_time import OVER_TIME
from .robustness import ROBUSTNESS
from .weights import WEIGHTS

QUARTILES = (0.25, 0.5, 0.75)
SETTINGS = list(itertools.product(("light", "heavy"), ("uniform", "exponential")))
CURVES = {"KM": "naive-km", "CP": "naive-complete", "AL": "naive-all", "SW": "sw", "EF": "ef"}
Z = 1.959963984540054


class Zhao(Cell):
    design, by = "zhao2012", "group"

    def run(self, data, rng):
        cohort, found = data.cohort(), {}
        for name, method in CURVES.items():
            if self.study == "ties" and name not in ("SW", "EF"):
                continue
            for row in fc.quantile(cohort, QUARTILES, method=method, by="group")._rows:
                kind = row.estimand.split("_")[-1]
                if row.group == 1 and (kind == "quantile" or name in ("SW", "EF")):
                    found[f"{kind} q={row.q:g} {name}"] = limits(row)
        for method in ("bt", "zt") if self.study == "ties" else ():
            row = fc.mean_cost(cohort, method=method, by="group")._rows[1]
            found[f"mean {method.upper()}"] = (*limits(row), row.estimate, row.se)
        return found

    def summarise(self, runs, size):
        cost = self.truth(size).groupby("group")["cost"]
        quantiles = {f"q={q:g}": cost.quantile(q).to_numpy() for q in QUARTILES}
        for row, values in runs.items():
            kind, which = row.split()[:2]
            one, other = cost.mean() if kind == "mean" else quantiles[which]
            true = {"ratio": other / one, "difference": other - one}.get(kind, other)
            yield row, summaries.interval(*values[:2], true)
            if kind == "mean":
                yield (
                    row,
                    {
                        "bias": summaries.mean(values[2] - true),
                        "sd": summaries.sd(values[2]),
                        "estimated sd": summaries.mean(values[3]),
                    },
                )


class Mover(Zhao):
    """Zhao et al.'s designs under MOVER, with its lengths relative to those of the W search."""

    def run(self, data, rng):
        cohort, found = data.cohort(), {}
        for name in ("SW", "EF"):
            options = {"method": CURVES[name], "by": "group"}
            searched = fc.quantile(cohort, **options)._rows
            recovered = fc.quantile(cohort, interval="mover", **options)._rows
            for row, other in zip(recovered[1:], searched[1:], strict=True):
                kind = row.estimand.split("_")[-1]
                found[f"{kind} q=0.5 {name}"] = (*limits(row), other.upper - other.lower)
        return found

    def summarise(self, runs, size):
        yield from super().summarise(runs, size)
        for row, (lower, upper, searched) in runs.items():
            yield row, {"relative length": summaries.median((upper - lower) / searched)}


class Bang(Cell):
    design = "bang_zhao2012"

    def run(self, data, rng):
        cohort = data.cohort()
        naive = fc.mean_cost(cohort, method="naive-all")._rows[0].estimate
        found = {"naive": (naive / fc.mean_effect(cohort, method="bt")._rows[0].estimate,)}
        for method in ("bt", "zt"):
            name, row = method.upper(), fc.acer(cohort, method=method)._rows[0]
            estimate, margin = row.estimate, Z * row.se
            found |= {
                name: (estimate,),
                f"{name} fieller": limits(row),
                f"{name} taylor": (estimate - margin, estimate + margin),
            }
            result = fc.acer(cohort, method=method, interval="bootstrap-t", rng=rng, progress=False)
            replicates = result.replicates[:, 0]  # The other two intervals take the same ones.
            percentile = percentile_interval(replicates, 0.95)
            normal = normal_interval(estimate, percentile.se, Z)
            found[f"{name} bootstrap-percentile"] = limits(percentile)
            found[f"{name} bootstrap-normal"] = limits(normal)
            found[f"{name} bootstrap-t"] = limits(result._rows[0])
        return found

    def summarise(self, runs, size):
        means = self.truth(size).mean()
        true = means["cost"] / means["time"]
        for row, values in runs.items():
            if " " in row:
                yield row, summaries.interval(*values, true)
            else:
                yield row, {"bias": summaries.mean(values[0] - true)}


def in_set(row, ratio):
    if row.shape == "two rays":
        return not row.excluded_lower < ratio < row.excluded_upper
    return row.lower <= ratio <= row.upper


class Chen(Cell):
    design, by = "chen2012", "group"

    def run(self, data, rng):
        cohort = data.cohort()
        options = {"by": "group", "effect": fc.EventFree("hf_time", "hf_event")}
        found = {}
        for cost, effect in zip(
            fc.mean_cost(cohort, by="group")._rows[:2],
            fc.mean_effect(cohort, **options)._rows,
            strict=False,
        ):
            found[f"group={cost.group}"] = (
                cost.estimate,
                cost.se**2,
                effect.estimate,
                effect.se**2,
                effect.cost_covariance,
            )
        for level in (0.95, 0.9, 0.8):
            found[f"ICER level={level}"] = (
                fc.icer(cohort, confidence_level=level, **options)._rows[2],
            )
        return found

    def summarise(self, runs, size):
        means = self.truth(size).groupby("group")[["cost", "event_free_time"]].mean().to_numpy()
        for row, values in runs.items():
            if row.startswith("ICER"):
                true = np.divide(*(means[1] - means[0]))
                covered = np.array([in_set(one, true) for one in values[0]], float)
                yield row, {"coverage": summaries.mean(covered)}
                continue
            for name, true, estimate, variance in zip(
                ("cost", "effect"), means[int(row[-1])], values[0:4:2], values[1:4:2], strict=True
            ):
                spreads = {
                    "variance": summaries.covariance(estimate, estimate),
                    "estimated variance": summaries.mean(variance[~np.isnan(variance)]),
                }
                yield f"{name} {row}", {"bias": summaries.mean(estimate - true), **spreads}
            yield (
                f"both {row}",
                {
                    "covariance": summaries.covariance(values[0], values[2]),
                    "estimated covariance": summaries.mean(values[4]),
                },
            )


class ChenCurves(Cell):
    """Figures 4–6, at costs that span the middle of the distribution."""

    design = "chen2012_curves"

    @property
    def costs(self):
        if dict(self.options).get("extreme"):
            return np.linspace(2000, 42_000, 11)
        return np.linspace(22_000, 46_000, 11)

    def run(self, data, rng):
        cohort, found = data.cohort(), {}
        for name, method in (("SW", "sw"), ("EF", "ef"), ("RRimp", "rrimp")):
            found[name] = fc.cost_survival(cohort, method=method, at=self.costs)._curves[0].survival
        curve = fc.cost_survival(cohort, monotone=True)._curves[0]
        step = np.searchsorted(curve.x, self.costs, side="right")
        found["monotone EF"] = np.append(1, curve.survival)[step]
        return found

    def summarise(self, runs, size):
        true = (self.truth(size)["cost"].to_numpy() > self.costs[:, None]).mean(axis=1)
        for row, values in runs.items():
            errors = 100 * (values - true[:, None])
            worst = errors[abs(errors.mean(axis=1)).argmax()]
            variance = ((errors - errors.mean(axis=1, keepdims=True)) ** 2).mean(axis=0)
            yield (
                row,
                {
                    "largest bias": summaries.mean(worst),
                    "variance": summaries.mean(variance),
                    "mean squared error": summaries.mean((errors**2).mean(axis=0)),
                },
            )


class Lin(Cell):
    design = "lin2000"

    def run(self, data, rng):
        cohort, found = data_of(data.cohort()), {}
        group = data.subjects["group"].to_numpy()
        matrix = Matrix(np.column_stack([np.ones(group.size), group]), ["Intercept", "group"])
        strata = make_groups(cohort, None).members
        for count in (1, 10):
            setting = Setting.of(cohort, matrix, np.linspace(0, 10, count + 1)[1:], strata)
            fit = LeastSquares.fit(setting, matrix)
            found[f"K={count}"] = (
                setting.change[1] @ fit.beta.sum(axis=0),
                np.sqrt(setting.change[1] @ fit.linearised().covariance() @ setting.change[1]),
            )
        return found

    def summarise(self, runs, size):
        for row, (estimate, se) in runs.items():
            covered = 1.0 * (abs(estimate) <= Z * se)
            yield (
                row,
                {
                    "bias": summaries.mean(estimate),
                    "sd": summaries.sd(estimate),
                    "estimated sd": summaries.mean(se),
                    "coverage": summaries.mean(covered),
                },
            )


def crossed(kind, study, runs, sizes, prefix="", **options):
    return [
        cell(
            kind,
            study,
            f"{prefix}n={n} {survival} {censoring}",
            runs,
            n=n,
            survival=survival,
            censoring=censoring,
            **options,
        )
        for n in sizes
        for censoring, survival in SETTINGS
    ]


CELLS = [
    *crossed(Zhao, "zhao", 1000, (100, 300)),
    *(
        one
        for k in (1, 2)
        for one in crossed(Bang, "bang", 1000, (100, 200), f"scenario={k} ", scenario=k)
    ),
    *(
        cell(Chen, "chen", f"n={n} {costs}", 2000, n=n, costs=costs)
        for costs in ("lognormal", "uniform")
        for n in (100, 200, 400)
    ),
    *crossed(ChenCurves, "curves", 1000, (100,)),
    *(cell(ChenCurves, "curves", f"n={n} extreme", 1000, n=n, extreme=True) for n in (100, 400)),
    *crossed(Lin, "lin", 10_000, (100, 200, 500)),
    *(
        cell(
            Zhao,
            "ties",
            name,
            2000,
            n=300,
            survival="exponential",
            censoring="heavy",
            time_step=step,
        )
        for name, step in (("continuous", None), ("monthly", 1 / 12), ("yearly", 1))
    ),
    *crossed(Mover, "mover", 2000, (100, 300)),
    *GUARDS,
    *OVER_TIME,
    *WEIGHTS,
    *ROBUSTNESS,
    *FOLLOW_UP,
    *MODELS,
]
