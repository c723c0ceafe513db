"""Regression of the median, or of other quantiles, of censored costs on covariates."""

import functools
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._choices import CURVE_INTERVALS, LINE_METHODS, LINKS, method_name
from .._cohort.cohort import Cohort, data_of
from .._data.data import CohortData
from .._errors import DataError, choose, real_numbers
from .._formulas.matrix import Matrix
from .._formulas.parsing import formula_text
from .._inference.bootstrap import resample
from .._inference.caveats import note_even_cells, repeat_warnings
from .._inference.groups import Groups
from .._inference.intervals import Uncertainty
from .._inference.options import Inference, Seed
from .._messages import own
from .._results.about import Notes, Topic
from .._results.format import shown_as
from .._results.rows import Row
from .._runtime.products import gram, times
from .._runtime.progress import ProgressOption
from ..kernels.arrays import Floats, Weights
from . import checks
from .cells import cells_under
from .coefficients import Spread, coefficients, covariance_of
from .lines import Line, Program
from .prediction import Predictor
from .preparation import design_data, judge_terms, strata_of, terms_of, weights_in_words
from .quantile_result import QuantileRegression, block_of, count_crossing
from .setting import Setting

#: Every percentile.
_MOST_QUANTILES = 99
#: Quantiles × subjects × terms, of which the covariance needs two copies: 8 GB.
_MOST_VALUES = 500_000_000
#: Lines cross for a few far subjects in many a sound model. More than this share get a note.
_CROSSED = 0.01


def quantile_regress(
    cohort: Cohort,
    formula: str,
    q: ArrayLike = 0.5,
    *,
    method: str | None = None,
    link: str = "identity",
    censoring_strata: str | Sequence[str] | None = None,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> QuantileRegression:
    """Regress the median cost up to the horizon, or other quantiles of it, on covariates.

    Parameters
    ----------
    cohort : Cohort
    formula : str
        As in `regress`.
    q : float or array_like
        Shares between 0 and 1. Each has coefficients of its own.
    method : {"ef", "sw"}
        SW weights the complete subjects. EF, the default where there are cost histories, also uses
        the censored whose cost had already passed the quantile.
    link : {"identity", "log"}
        Under "log", terms multiply the quantile, and the frame adds their ratios.
    censoring_strata : str or list of str, optional
        Subject columns within whose levels censoring is estimated apart.
    interval : {"normal", "bootstrap-percentile", "bootstrap-normal"}
    confidence_level, n_resamples, rng, progress, executor
        As in `quantile`.

    Returns
    -------
    QuantileRegression

    References
    ----------
    Bang and Tsiatis (2002). Median regression with censored cost data. Biometrics 58(3), 643–649.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.registry(2000, confounded=True, rng=1).cohort()
    >>> model = fc.quantile_regress(cohort, "treatment + age + C(stage)", link="log")
    >>> model.to_frame()[["q", "term", "ratio", "ratio_lower", "ratio_upper"]][1:].round(2)
         q                  term  ratio  ratio_lower  ratio_upper
    1  0.5  treatment[T.treated]   1.04         0.88         1.23
    2  0.5                   age   1.00         1.00         1.01
    3  0.5        C(stage)[T.II]   1.59         1.32         1.92
    4  0.5       C(stage)[T.III]   2.16         1.76         2.65
    """
    source, formula, notes = data_of(cohort), formula_text(formula), Notes()
    source.refuse_hcost()
    source.refuse_late_entry("quantile_regress")
    method, log = _method(source, method), choose("link", link, LINKS) == "log"
    wanted = "a share between 0 and 1, such as 0.5"
    shares = list(dict.fromkeys(real_numbers("q", q, (0, 1), wanted, _MOST_QUANTILES)))
    inference = Inference.checked(
        CURVE_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )

    data, matrix, recipe = terms_of(design_data(source, formula), formula, 1, notes)
    _check_size(len(shares) * matrix.values.size)
    repeat_warnings(data, notes)
    strata = strata_of(source, censoring_strata, notes)
    setting = Setting.of(data, matrix, np.array([data.settings.horizon]), strata)
    setting.check_complete(matrix, np.zeros(1, bool))
    groups = Groups(data, strata, checks.check_weights(setting, notes), notes, design=source.design)
    lone = judge_terms(source, data, setting, matrix, recipe, data.follow_up.complete, notes)

    program = Program.of(setting, data.costs.total, log)
    lines = [_checked(Line.of(program, one), matrix) for one in shares]
    unbounded = checks.check_beyond(matrix, recipe, program.weights, shares, notes)
    for line, columns in zip(lines, unbounded, strict=True):
        if len(columns) < len(matrix.names):
            _judge_density(line, method, inference, notes)
    if method == "ef" and not setting.censoring.complete.all():
        note_even_cells(data.costs, strata, notes)
        lines = [_checked(line.efficient(data), matrix) for line in lines]
    _judge_lines(lines, notes)

    spread, uncertainty = _spread(lines, groups, inference)
    terms, rows = [shown_as(name, recipe.labelled(name)) for name in matrix.names], []
    for k, line in enumerate(lines):
        heads = [Row(estimand="coefficient", method=method, q=line.q, term=term) for term in terms]
        sums = line.found.beta[None]
        if spread.replicates is not None:
            sums = np.vstack([sums, spread.replicates[:, k]])
        covariance = block_of(spread.covariance, k, len(terms))
        found = uncertainty.rows(coefficients(heads, setting.change, sums, covariance, None))
        vague = not inference.bootstrap and line.sandwich is None
        for j, row in enumerate(found):
            rows.append(row.without_interval() if vague or j in lone | unbounded[k] else row)
    rows = [row.with_ratio() for row in rows] if log else rows

    how = f"{method_name(method)}, {'log link, ' * log}"
    how += weights_in_words(setting, source, censoring_strata)
    about = inference.about(Topic("Quantile regression of cost", method, how), groups)
    about = about.behind(cells=cells_under(data, recipe, strata), countable=not source.strategies)
    betas = np.array([line.found.beta for line in lines])
    average = np.einsum("i,ia", setting.weights, setting.design.matrix) / setting.weights.sum()
    fitted = (setting.change, betas, average, data.settings.horizon)
    return QuantileRegression(about, rows, spread, Predictor.of(data, recipe), *fitted)


def _method(data: CohortData, method: str | None) -> str:
    if method is None:
        return "sw" if data.costs.histories is None else "ef"
    if choose("method", method, LINE_METHODS) == "ef":
        data.histories_for(method, "sw")
    return method


def _check_size(values: int) -> None:
    if values > _MOST_VALUES:
        raise DataError(
            "Quantiles × subjects × terms are past the limit of {most}. Fit fewer at once.",
            most=own(_MOST_VALUES),
        )


def _checked(line: Line, matrix: Matrix) -> Line:
    if np.isnan(line.found.slope):
        line.program.setting.check_complete(matrix, np.ones(1, bool))
    if np.isnan(line.found.beta).any():
        raise DataError(
            "At q = {q:g}, the quantile falls among the costs of 0 for some subjects, and has no "
            "logarithm there. Choose a much higher q, use link='identity', or model any cost "
            "with regress and two_part=True (--two-part).",
            q=line.q,
        )
    return line


def _judge_density(line: Line, method: str, inference: Inference, notes: Notes) -> None:
    """A normal interval needs costs that are spread smoothly round the quantile."""
    at, remedy = f"At q = {line.q:g}", "Use interval='bootstrap-percentile'"
    tied = (
        f"{at}, many subjects have the same cost at the quantile or just below it, as when it is "
        "near the zeros or a flat fee."
    )
    if line.sandwich is None and method == "ef":
        notes.add(f"{at}, there is no standard error to set EF's caps by, so the line is SW's.")
    if inference.bootstrap:
        if line.is_tied:
            notes.add(f"{tied} An interval can then be a single point.")
    elif line.sandwich is None:
        cause = tied if line.is_tied else f"{at}, the lines just above and below meet or cross."
        notes.warn(f"{cause} The estimates stand, but have no normal intervals. {remedy}.")
    elif line.is_tied:
        notes.warn(f"{tied} Normal intervals are then only rough. {remedy}, or another q.")
    elif line.share_crossed > _CROSSED:
        notes.warn(
            f"{at}, the lines just above and below cross for some subjects, so normal intervals "
            f"may be too short. {remedy}; other terms, or the other link, may also fit better."
        )


def _judge_lines(lines: Sequence[Line], notes: Notes) -> None:
    for line in lines:
        if not line.program.is_unique(line.q, line.found):
            notes.add(
                f"At q = {line.q:g} the solution is not unique, as the median of an even number of "
                "values is not. The lowest line is given."
            )
    if len(lines) > 1:
        betas = np.array([line.found.beta for line in lines])
        fitted = times(lines[0].program.problem.matrix, betas.T)
        if crossing := count_crossing(fitted, [line.q for line in lines]):
            rest = (
                "subjects, a higher quantile is fitted below a lower one. Do not quote predictions "
                "for such subjects; other terms, or the other link, may fit better."
            )
            notes.add(
                f"The lines cross: for {crossing:,} of {len(fitted):,} {rest}",
                discreet=f"The lines cross: for some {rest}",
            )


def _replicates(lines: Sequence[functools.partial[Floats]], weights: Weights) -> Floats:
    return np.hstack([line(weights) for line in lines])


def _spread(
    lines: Sequence[Line], groups: Groups, inference: Inference
) -> tuple[Spread, Uncertainty]:
    """Of all lines together. One without a sandwich has zeros there."""
    storable = replace(inference, progress=None, executor=None)  # These need not pickle.
    terms = lines[0].found.beta.size
    if inference.bootstrap:
        each = [functools.partial(line.program.replicates, line.q, line.found) for line in lines]
        statistic = functools.partial(_replicates, each)
        job = lines[0].program.setting.job(statistic, terms * len(lines))
        [flat], uncertainty = resample([job], groups, inference)
        return Spread(
            storable, covariance_of(flat), flat.reshape(len(flat), -1, terms)
        ), uncertainty
    covariance = np.zeros((terms * len(lines),) * 2)
    if known := [line.sandwich for line in lines if line.sandwich]:
        places = np.repeat([line.sandwich is not None for line in lines], terms)
        influences = np.hstack([times(one.scores.T, one.bread) for one in known])
        covariance[np.ix_(places, places)] = gram(influences)
    return Spread(storable, covariance, None), Uncertainty(inference, groups.notes)
