"""The model of dropout, as a result: its hazard ratios, and the weights that it gives."""

import functools
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._censoring.dropout import Leaving, Modelled, kept_leaving
from .._censoring.reweighted import Reweighted
from .._choices import CURVE_INTERVALS
from .._cohort.cohort import Cohort, data_of
from .._data.data import CohortData
from .._data.designs import STRATEGY, Dropout
from .._data.partition import By, by_columns
from .._errors import DataError, plain_name
from .._inference.bootstrap import Job, resample
from .._inference.estimates import Estimates
from .._inference.group import Group
from .._inference.groups import Groups, make_groups
from .._inference.intervals import Uncertainty
from .._inference.options import Inference, Seed
from .._messages import listing
from .._results import plots
from .._results.about import Topic
from .._results.disclosure.patients import Outcome
from .._results.manuscript import estimates
from .._results.manuscript.table import Table
from .._results.results import Estimate
from .._results.rows import Row
from .._runtime.progress import ProgressOption
from ..kernels.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The plot shows these quantiles of the weights, at so many times, among about so many subjects.
_SHARES, _TIMES, _SUBJECTS = (0.01, 0.25, 0.5, 0.75, 0.99), 41, 20_000


@dataclass(frozen=True, eq=False, repr=False)
class DropoutModel(Estimate):
    """A row for each term in each group. `to_frame` adds ``term`` and the hazard ratio."""

    _spreads: Sequence[plots.WeightSpread]
    _time_unit: str | None
    _plots_its_rows = False

    def to_frame(self) -> pd.DataFrame:
        frame = super().to_frame()
        return frame.reindex(
            columns=[*dict.fromkeys([*frame, "term", "ratio", "ratio_lower", "ratio_upper"])]
        )

    def _table(self) -> Table:
        return estimates.of_hazards(self._about, self._rows)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The weights of those still followed: their median, middle half, and 1% to 99%."""
        return plots.weights_over_time(ax, self._about, self._spreads, self._time_unit)


def censoring_model(
    cohort: Cohort,
    *,
    by: By = None,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> DropoutModel:
    """The model of dropout that `Cohort.censored` describes, as the estimators fit it.

    Parameters
    ----------
    cohort : Cohort
    by : str or list of str, optional
        Each group has a model of its own, as it has in an estimator with the same `by`.
    interval : {"normal", "bootstrap-percentile", "bootstrap-normal"}
    confidence_level, n_resamples, rng, progress, executor
        As in `quantile`.

    Returns
    -------
    Estimate
        The rows are ``log_hazard_ratio``. The terms of ``recent=`` are ``recent_any``, for any cost
        in the last period, and ``recent_log``, for its logarithm.

    References
    ----------
    Prentice and Gloeckler (1978). Regression analysis of grouped survival data with application to
    breast cancer data. Biometrics 34(1), 57–67.

    Examples
    --------
    Nobody leaves for a reason here, so the hazard ratio is near 1.

    >>> import fastcost as fc
    >>> cohort = fc.simulate.registry(2000, confounded=True, rng=1).cohort().censored("age")
    >>> frame = fc.censoring_model(cohort).to_frame()
    >>> frame[["term", "ratio", "ratio_lower", "ratio_upper"]].round(2)
      term  ratio  ratio_lower  ratio_upper
    0  age    1.0          1.0         1.01
    """
    data = data_of(cohort)
    if data.dropout is None:
        raise DataError(
            "This cohort has no model of dropout. Give it one with cohort.censored(...), or with "
            "--censored or --recent."
        )
    inference = Inference.checked(
        CURVE_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )

    groups = _modelled_groups(data, by)
    models = [kept_leaving(data, group.rows, group.weights) for group in groups]

    replicates = [np.zeros((0, model.names.size)) for model in models]
    uncertainty = Uncertainty(inference, groups.notes)
    if inference.bootstrap:
        jobs = [
            Job(model.coefficients, group.rows, model.names.size, [])
            for model, group in zip(models, groups, strict=True)
        ]
        replicates, uncertainty = resample(jobs, groups, inference)
    rows = []
    for group, model, more in zip(groups, models, replicates, strict=True):
        rows += _rows(group, model, more, groups, uncertainty)
    if not rows:
        groups.notes.add("The model has no terms, so its weights are Kaplan–Meier's.")

    topic = Topic("Hazard of dropout", "hazards", "proportional hazards", of_costs=False)
    about = inference.about(topic, groups, dropout=functools.partial(_outcomes, data.dropout))
    about = about.behind(cells=lambda rule: [])  # All groups name each term, so they go together.
    spreads = [_spread(group, data.settings.horizon) for group in groups]
    return DropoutModel(about, rows, spreads, data.settings.unit)


def _outcomes(model: Dropout) -> list[Outcome]:
    """A hazard ratio compares those who left with those who stayed, so both must be many."""
    terms, left = model.matrix, model.follow_up.dropped
    columns = [np.ones(left.size), *terms.values.T]
    for others in terms.bases.values():
        columns.append(1 - terms.values[:, list(map(terms.names.index, others))].sum(axis=1))
    return [Outcome(column * some, known=True) for column in columns for some in (left, ~left)]


def _modelled_groups(data: CohortData, by: By) -> Groups:
    """Both strategies share one model, so they are not kept apart."""
    names = [
        name for name in by_columns(by) if not (data.strategies and plain_name(name) == STRATEGY)
    ]
    groups = make_groups(replace(data, dropout=None, strategies=None), names, inverse_weights=False)
    members, counts = [], []
    for group in groups:
        leaving = kept_leaving(data, group.rows, group.weights.astype(np.float64))
        members.append(group := replace(group, weigher=Modelled(leaving)))
        group.censoring.judge(group.name, groups.notes)
        counts.append(group.count(float(group.censoring.heaviest()[0])))
    return replace(groups, data=data, members=members, counts=counts)


def _rows(
    group: Group, model: Leaving, replicates: Floats, groups: Groups, uncertainty: Uncertainty
) -> list[Row]:
    values = np.vstack([model.coefficients(group.weights[None]), replicates])
    influences, rows = groups.units().influences(group.rows, model.influences()), []
    for j, term in enumerate(model.names.tolist()):
        head = Row(estimand="log_hazard_ratio", group=group.label, method="hazards", term=term)
        variance = np.array([influences[j] @ influences[j]])
        row = uncertainty.row(Estimates(head, values[:, j], null=0.0).varying(variance))
        rows.append((row.without_interval() if np.isnan(row.estimate) else row).with_ratio())
    if unknown := [row.term for row in rows if np.isnan(row.estimate)]:
        cause = "nobody drops out"
        if model.exposure.event.any():
            cause = "it does not vary, follows from other terms, or separates the dropouts"
        groups.notes.add(
            f"In {group.name} there is no hazard ratio for {listing(unknown)}, since {cause}.",
            discreet=f"In {group.name}, some terms have no hazard ratio.",
        )
    return rows


def _spread(group: Group, horizon: float) -> plots.WeightSpread:
    censoring, time = group.censoring, group.follow_up.time
    assert isinstance(censoring, Reweighted)
    some = np.arange(group.size) % (group.size // _SUBJECTS + 1) == 0
    times = np.linspace(0, min(time[some].max(), horizon), _TIMES)
    quantiles = np.empty((_TIMES, len(_SHARES)))
    for k, b in enumerate(censoring.bins_of(times)):
        there = some & (time >= times[k])
        weights = censoring.weights_in(np.full(group.size, b), there, group.weights[None])
        quantiles[k] = np.quantile(weights[0, there], _SHARES)
    return plots.WeightSpread(group.label, times, quantiles.T)
