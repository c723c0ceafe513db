"""The result of a regression: its table, tests of several terms, and cost over time."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._choices import ICER_INTERVALS, REGRESSION_INTERVALS
from .._cohort.conditions import Condition, callers_scope
from .._data.partition import By
from .._economics.comparisons import checked_prices
from .._economics.results import Icer, NetBenefit
from .._errors import DataError, warn
from .._inference.intervals import pointwise, two_sided_p
from .._inference.options import Inference, Seed
from .._inference.skew import Shape
from .._means.effects import Effect
from .._messages import own
from .._results import plots
from .._results.results import Estimate
from .._runtime.progress import ProgressOption
from ..kernels.arrays import Floats
from .checks import NEGATIVE_ADVICE, below_zero
from .coefficients import Coefficients
from .margins import Model, Question, compared, standardised
from .setting import Fit
from .two_part import TwoPart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Rows × intervals of one table of predictions, which then takes about a gigabyte.
MAX_PREDICTIONS = 10_000_000
#: A row of that table takes the memory of about this many of its replicates.
_REPLICATES_PER_ROW = 10


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Coefficients):
    """A model for mean cost. `to_frame` has a row for each term, named in ``term``."""

    _model: Model
    _plots_its_rows = False

    @property
    def _fit(self) -> Fit:
        return self._model.fit

    @property
    def _change(self) -> Floats:
        return self._fit.change

    @property
    def _total(self) -> Floats:
        return self._fit.total(self._fit.beta)

    @property
    def censoring_model(self) -> pd.DataFrame:
        """The Cox model for censoring: ``term, estimate, se, p_value``. Empty without one."""
        setting = self._fit.setting
        change, terms = setting.censoring.change, setting.censoring.names
        estimate = change @ setting.censoring.fit.gamma
        se = np.sqrt(np.diag(change @ setting.censoring_covariance() @ change.T))
        p = [two_sided_p(z) for z in estimate / se]
        return pd.DataFrame({"term": terms, "estimate": estimate, "se": se, "p_value": p})

    def _combinations(self, weights: Floats, *, cumulative: bool) -> pd.DataFrame:
        """Each row of `weights` times each interval's coefficients, as a long table."""
        beta, replicates = self._fit.beta, self._spread.replicates
        size = float(len(weights) * len(beta))
        if replicates is not None:
            replicates = replicates[~np.isnan(replicates).any(axis=(1, 2))]
            size *= len(replicates) / _REPLICATES_PER_ROW
        if size > MAX_PREDICTIONS:
            raise DataError(
                "{rows:,} rows over {intervals:,} intervals are too many at once. Give fewer rows.",
                rows=len(weights),
                intervals=len(beta),
            )

        def combined(coefficients: Floats) -> Floats:
            coefficients = self._fit.of_intervals(coefficients, cumulative=cumulative)
            first, rest = coefficients[..., 0], coefficients[..., 1:]
            if np.isfinite(first).all():
                return self._fit.linear(weights, np.swapaxes(coefficients, -2, -1))
            # The logarithm of an interval without costs must not spoil the rows that lack it.
            lacking = weights[:, :1] == 0
            levels = np.where(lacking, 0.0, first[..., None, :])
            of_level = np.where(lacking, 1.0, weights[:, :1]) * levels
            return np.asarray(of_level + weights[:, 1:] @ np.swapaxes(rest, -2, -1))

        estimate = combined(beta)
        se, inference = np.full(estimate.shape, np.nan), self._spread.inference
        shapes, tangents = [], self._fit.tangents(weights)
        if replicates is None:
            for k, linearised in enumerate(self._fit.by_interval(cumulative)):
                variance = ((tangents @ linearised.covariance()) * tangents).sum(axis=1)
                se[:, k] = np.sqrt(np.maximum(variance, 0))
            if inference.interval == "skew":
                exact = self._fit.exact().by_interval(cumulative)
                shapes = [one.shapes(tangents, se[:, k]) for k, one in enumerate(exact)]
        else:
            replicates = combined(replicates)
        shape = Shape(*np.stack(shapes, axis=-1)) if shapes else None
        if cumulative and replicates is not None:  # Predictions, which are costs under any link.
            estimate, replicates = self._fit.mean(estimate), self._fit.mean(replicates)
        with np.errstate(invalid="ignore"):
            se, lower, upper = pointwise(inference, estimate, se, replicates, shape)
        if cumulative and replicates is None:
            estimate, lower, upper = map(self._fit.mean, (estimate, lower, upper))
            se = se * self._fit.slope(estimate)
        se = np.where(np.isfinite(estimate), se, np.nan)
        if np.isposinf(estimate).any():
            warn("Some predictions overflow: their terms lie far outside the data. Check them.")
        elif np.isnan(se).any():
            warn(
                "Under the log link, an interval has no logarithm if it is without costs or its "
                "refunds exceed them, in the data or in a replicate. Those rows have no standard "
                "error; wider intervals would. The model's own coefficients stand."
            )
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def by_interval(self) -> pd.DataFrame:
        """Each interval's own coefficients: ``term, start, stop, estimate, se, lower, upper``."""
        if isinstance(self._fit, TwoPart):
            raise DataError("A two-part model has one interval. Its coefficients are in to_frame.")
        ends, terms = self._fit.setting.design.ends, self._terms
        labels = {
            "term": np.repeat(terms, ends.size),
            "start": np.tile(np.append(0.0, ends[:-1]), len(terms)),
            "stop": np.tile(ends, len(terms)),
        }
        return pd.DataFrame(labels).join(
            self._combinations(self._fit.setting.change, cumulative=False)
        )

    def predict(self, covariates: Any = None) -> pd.DataFrame:
        """Mean cumulative cost at the end of each interval (Lin 2000, Figure 2).

        Parameters
        ----------
        covariates : table, optional
            A row for each kind of subject. By default, the cohort's distinct kinds if there are at
            most six, else its average subject.

        Returns
        -------
        pandas.DataFrame
            ``row, profile, time, estimate, se, lower, upper``: the row of `covariates`, that row in
            words, and the cost by that time.
        """
        fit, given = self._fit.setting, self._predictor.rows(covariates)
        if given is None:
            shares = None if fit.weighting is None else fit.weights
            weights, profiles = np.average(fit.design.matrix, 0, shares)[None], ["average subject"]
        else:
            weights, profiles = given[0] @ fit.change, given[1]
        values = self._combinations(weights, cumulative=True)
        if negative := below_zero(values["estimate"].to_numpy()):
            warn(
                "{negative:,} of {rows:,} predictions are negative. {advice}",
                negative=negative,
                rows=len(values),
                advice=own(NEGATIVE_ADVICE),
            )
        ends = fit.design.ends
        row = np.repeat(np.arange(len(profiles)), ends.size)
        time = np.tile(ends, len(profiles))
        labels = pd.DataFrame({"row": row, "profile": np.array(profiles)[row], "time": time})
        return labels.join(values)

    def plot(self, ax: "Axes | None" = None, *, covariates: Any = None) -> "Axes":
        """Cumulative cost over time, for `covariates` as in `predict`."""
        unit = self._model.data.settings.unit
        return plots.predicted(ax, self._about, self.predict(covariates), unit)

    def margins(
        self,
        by: By,
        *,
        where: Condition | None = None,
        reference: Any = None,
        confidence_level: float = 0.95,
        interval: str | None = None,
        n_resamples: int = 1000,
        rng: Seed = None,
        progress: ProgressOption = None,
        executor: Executor | None = None,
    ) -> Estimate:
        """Standardised mean costs: what the same subjects would cost at each level of `by`.

        They are averaged over the cohort or, if it is balanced, over its target population.

        Parameters
        ----------
        by : str or list of str
            A column of the formula, or several.
        where : str or callable, optional
            A condition, as in `Cohort.where`, that picks the subjects to average over. The model
            stays that of all.
        interval : {"normal", "skew", "bootstrap-percentile", "bootstrap-normal"}
        reference, confidence_level, n_resamples, rng, progress, executor
            As in `quantile`.

        Returns
        -------
        Estimate
            ``mean_cost``, then ``mean_cost_difference`` and ``mean_cost_ratio``.
        """
        inference = Inference.checked(
            REGRESSION_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
        )
        question = Question(by, reference, where, callers_scope())
        return standardised(self._model, question, inference)

    def icer(
        self,
        by: By,
        *,
        effect: Effect = None,
        per: str | None = None,
        where: Condition | None = None,
        reference: Any = None,
        confidence_level: float = 0.95,
        interval: str | None = None,
        n_resamples: int = 1000,
        rng: Seed = None,
        progress: ProgressOption = None,
        executor: Executor | None = None,
    ) -> Icer:
        """As `fastcost.icer`, from costs and effects that are standardised as in `margins`.

        The effect gets a linear model, with the same terms, intervals and weights.
        """
        inference = Inference.checked(
            ICER_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
        )
        question = Question(by, reference, where, callers_scope())
        return compared(self._model, question, effect, per, inference).icer()

    def net_benefit(
        self,
        wtp: ArrayLike,
        by: By,
        *,
        effect: Effect = None,
        per: str | None = None,
        where: Condition | None = None,
        reference: Any = None,
        confidence_level: float = 0.95,
        interval: str | None = None,
        n_resamples: int = 1000,
        rng: Seed = None,
        progress: ProgressOption = None,
        executor: Executor | None = None,
    ) -> NetBenefit:
        """As `fastcost.net_benefit`, from the standardised costs and effects of `icer`."""
        inference = Inference.checked(
            REGRESSION_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
        )
        question = Question(by, reference, where, callers_scope())
        prices = checked_prices(wtp, inference)
        return compared(self._model, question, effect, per, inference).net_benefit(prices)
