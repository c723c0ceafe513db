"""The result of `quantile_regress`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import warn
from .._inference.intervals import pointwise
from .._results import plots
from .._results.disclosure.patients import Patients
from .._results.disclosure.rule import Rule, coarse
from .._results.format import split
from .._results.results import Estimate
from .._results.rows import Row
from ..kernels.arrays import Floats
from .coefficients import Coefficients

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Lines that differ by less than this share of the largest fitted value only touch.
_TOUCHING = 1e-9
_FIGURES = ("estimate", "se", "lower", "upper", "ratio", "ratio_lower", "ratio_upper")


def block_of(covariance: Floats, k: int, terms: int) -> Floats:
    """That of one quantile's coefficients."""
    own = slice(k * terms, (k + 1) * terms)
    return covariance[own, own]


def count_crossing(fitted: Floats, shares: Sequence[float]) -> int:
    """The rows whose values do not rise with the share that each column is for."""
    rises = np.diff(fitted[:, np.argsort(shares)], axis=1)
    return int(np.count_nonzero((rises < -_TOUCHING * np.abs(fitted).max()).any(axis=1)))


def _rounded(row: Row) -> Row:
    changes: Any = {name: coarse(value) for name in _FIGURES if (value := getattr(row, name))}
    return replace(row, **changes)


@dataclass(frozen=True, eq=False, repr=False)
class QuantileRegression(Coefficients):
    """A model for quantiles of cost. `to_frame` has a row for each ``q`` and ``term``."""

    _basis: Floats  # takes one quantile's coefficients to those of the terms
    _betas: Floats  # quantiles × basis
    _average: Floats  # the average subject's row of the basis
    _horizon: float

    @property
    def _change(self) -> Floats:
        return np.asarray(np.kron(np.eye(len(self._betas)), self._basis), np.float64)

    @property
    def _total(self) -> Floats:
        return self._betas.ravel()

    def _shown(self, patients: Patients, rule: Rule) -> tuple[Estimate | None, str]:
        """A line goes through some patients' own costs, so it needs many on each side of it."""
        rows = patients.shown(self._rows, rule)
        if rows and patients.cells:
            sets = [*patients.groups, *(patients.cells(rule) or ())]
            fewest = min(np.count_nonzero(people.complete) for people in sets)
            rows = [row for row in rows if row.q and fewest * min(row.q, 1 - row.q) >= rule.least]
        return self._with_rows(list(map(_rounded, rows)))

    def _predicted(self, rows: Floats, k: int, own: Sequence[Row]) -> Floats:
        """For one quantile: estimates, standard errors and both limits."""
        inference, covariance, replicates = self._spread
        log, estimate = own[0].ratio is not None, rows @ self._betas[k]
        variance = (rows @ block_of(covariance, k, rows.shape[1]) * rows).sum(axis=1)
        se = np.sqrt(np.maximum(variance, 0))
        with np.errstate(over="ignore", invalid="ignore"):
            if replicates is not None:
                replicates = replicates[~np.isnan(replicates[:, k, 0]), k] @ rows.T
                if log:
                    estimate, replicates = np.exp(estimate), np.exp(replicates)
            se, lower, upper = pointwise(inference, estimate, se, replicates)
            if log and replicates is None:
                estimate, lower, upper = np.exp([estimate, lower, upper])
                se = se * estimate
        found = np.array([estimate, se, lower, upper])
        if all(math.isnan(row.se) for row in own):
            warn("At q = {q:g} the model has no intervals. Its notes say why.", q=own[0].q)
            found[1:] = np.nan
        return found

    def predict(self, covariates: Any = None) -> pd.DataFrame:
        """Each quantile of cost up to the horizon, for some kinds of subject.

        Parameters
        ----------
        covariates : table, optional
            As for `regress`: by default, the cohort's distinct kinds or its average subject.

        Returns
        -------
        pandas.DataFrame
            ``row, profile, time, q, estimate, se, lower, upper``. The time is the horizon.
        """
        given = self._predictor.rows(covariates)
        rows, profiles = self._average[None], ["average subject"]
        if given is not None:
            rows, profiles = given[0] @ self._basis, given[1]
        by_share = split(self._rows, lambda row: row.q or 0.0)
        found = np.dstack(
            [self._predicted(rows, k, own) for k, own in enumerate(by_share.values())]
        )
        if crossing := count_crossing(rows @ self._betas.T, list(by_share)):
            warn(
                "The lines cross: in {crossing:,} of {rows:,} rows, a higher quantile is predicted "
                "below a lower one. Do not quote those.",
                crossing=crossing,
                rows=len(rows),
            )
        row = np.repeat(np.arange(len(rows)), len(by_share))
        columns = {"row": row, "profile": np.array(profiles)[row], "time": self._horizon}
        columns["q"] = np.tile(list(by_share), len(rows))
        return pd.DataFrame(columns | dict(zip(_FIGURES, found.reshape(4, -1), strict=False)))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each coefficient against q, in a panel of its own. Returns the first."""
        return plots.coefficients(ax, self._about, self._rows)
