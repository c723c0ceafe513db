"""Regression of censored costs on covariates."""

import functools
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._choices import BIASED, FAMILIES, LINKS, REGRESSION_INTERVALS, REGRESSION_METHODS
from .._cohort.cohort import Cohort, data_of
from .._data.data import Amounts, CohortData, Subjects, cloned
from .._data.designs import STRATEGY
from .._data.partition import By, by_columns
from .._data.settings import interval_ends
from .._errors import DataError, choose, plain_name
from .._formulas.matrix import Matrix, categories_in, model_matrix
from .._formulas.parsing import formula_text, variables
from .._inference.bootstrap import resample
from .._inference.caveats import judge_design, repeat_warnings
from .._inference.estimates import ROUNDING, Estimates
from .._inference.group import Group
from .._inference.groups import Groups, raw_groups, settle_tails
from .._inference.intervals import Uncertainty, note_few_supporting
from .._inference.options import Inference, Seed
from .._inference.skew import Shape
from .._messages import counted, own
from .._results.about import Notes, Topic
from .._results.format import label, shown_as
from .._results.rows import Row
from .._runtime.progress import ProgressOption
from ..kernels.arrays import Floats
from . import checks
from .least_squares import LeastSquares
from .log_linear import LogLinear, check_log_link
from .margins import Model
from .prediction import Predictor
from .result import Regression, Spread
from .setting import Fit, Setting

#: Intervals × terms², the size of the normal equations, of which the kernel keeps about 600 MB.
MAX_CELLS = 50_000_000


def regress(
    cohort: Cohort,
    formula: str,
    *,
    breaks: ArrayLike | str | None = None,
    censoring_strata: str | Sequence[str] | None = None,
    censoring_covariates: str | Sequence[str] | None = None,
    censoring_periods: Any = None,
    link: str = "identity",
    family: str | None = None,
    method: str = "weighted",
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> Regression:
    """Regress cost up to the horizon on covariates, weighting for censoring.

    Parameters
    ----------
    cohort : Cohort
    formula : str
        A right-hand side in formulaic's language, such as ``"age + C(stage)"``. A formula is code:
        never pass one from someone you do not trust.
    breaks : array_like, float or str, optional
        Fit each interval and add up, which uses the censored subjects' costs too. Give the breaks,
        or a width such as ``30`` or ``"month"``. The last interval ends at the horizon.
    censoring_strata : str or list of str, optional
        Subject columns within whose levels censoring is estimated apart.
    censoring_covariates : str or list of str, optional
        A formula or columns for a Cox model of censoring. Without it, Kaplan–Meier is used.
    censoring_periods : table, optional
        For censoring covariates that change: the cohort's id, ``start``, ``stop``, and their values
        on (start, stop].
    link : {"identity", "log"}
        Under "log", terms multiply the mean cost, and the frame adds their ratios.
    family : {"gamma", "poisson"}
        For the log link: whether the spread of costs grows as their mean does, the default, or as
        its square root. Both take zero costs, and neither assumes a distribution.
    method : {"weighted", "naive-complete"}
        Least squares on the complete cases is biased, and is there for comparison.
    interval : {"normal", "skew", "bootstrap-percentile", "bootstrap-normal"}
    confidence_level, n_resamples, rng, progress, executor
        As in `quantile`.

    Returns
    -------
    Regression

    References
    ----------
    Lin (2000). Linear regression analysis of censored medical costs. Biostatistics 1(1), 35–47.
    Lin (2003). Regression analysis of incomplete medical cost data. Stat Med 22(7), 1181–1200.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.registry(500, confounded=True, rng=1).cohort()
    >>> model = fc.regress(cohort, "treatment + age + C(stage)", link="log", breaks="year")
    >>> model.to_frame()[["term", "ratio", "ratio_lower", "ratio_upper"]][1:].round(2)
                       term  ratio  ratio_lower  ratio_upper
    1  treatment[T.treated]   0.95         0.75         1.20
    2                   age   1.02         1.00         1.03
    3        C(stage)[T.II]   1.78         1.33         2.37
    4       C(stage)[T.III]   2.06         1.55         2.72
    """
    source = data_of(cohort)
    source.refuse_hcost()
    source.refuse_late_entry("regress")
    data = design_data(source, formula_text(formula), censoring_covariates)
    inference = Inference.checked(
        REGRESSION_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )
    notes, formula = Notes(), formula_text(formula)
    family = _family(link, family)
    ends, data = _ends(data, breaks), _without_weightless_levels(data, formula)
    check_terms = functools.partial(_check_cells, ends.size)
    matrix, recipe = model_matrix(
        formula, data.column, data.size, data.subjects.name, by_column=True, check_terms=check_terms
    )
    for remark in recipe.remarks:
        notes.warn(remark)
    predictor = Predictor.of(data, recipe)
    naive = choose("method", method, REGRESSION_METHODS) == "naive-complete"
    if naive:
        source.refuse_weights("method='naive-complete'", "method='weighted'")
    if naive and any(o is not None for o in (breaks, censoring_strata, censoring_covariates)):
        raise DataError(
            "method='naive-complete' has no intervals and no model of censoring. Leave those "
            "options out."
        )
    if censoring_covariates is not None and data.follow_up.complete.all():
        notes.add("Nobody is censored, so no Cox model is needed.")
        censoring_covariates = censoring_periods = None
    if family is not None:
        check_log_link(data, matrix, ends.size)

    used, matrix = _complete_cases(data, matrix) if naive else (data, matrix)
    repeat_warnings(data, notes)
    if censoring_periods is not None and censoring_covariates is None:
        raise DataError(
            "censoring_periods needs censoring_covariates, to say which columns to use."
        )
    strata = strata_of(used if naive else source, censoring_strata, notes)

    setting = Setting.of(used, matrix, ends, strata, censoring_covariates, censoring_periods)
    fit: Fit
    if family is None:
        fit = LeastSquares.fit(setting, matrix)
    else:
        fit = LogLinear.fit(setting, matrix, recipe, family)

    if naive:
        how, counts = f"complete cases ({BIASED})", [raw_groups(data, None)[0].count()]
    else:
        how, counts = _how(setting, source), checks.check_weights(setting, notes)
    if family is not None:
        how = f"log link ({family}), {how}"
    if not source.reweighted:
        checks.check_terms(setting, matrix, recipe, notes)
    lone = checks.check_levels(matrix, recipe, used.follow_up.complete, notes)
    checks.check_tails(
        matrix, recipe, used.follow_up.time, setting.complete_for(ends.size - 1), notes
    )
    checks.check_cells(used, setting, notes)
    if isinstance(fit, LeastSquares):
        checks.check_predictions(fit, notes)
    if _has_one_cluster(source, notes):
        lone = set(range(len(matrix.names)))
    elif source.weighting and source.weighting.clusters:
        assert data.weighting and data.weighting.clusters
        lone |= checks.check_clusters(matrix, recipe, data.weighting.clusters.codes, notes)

    groups = Groups(data, strata, counts, notes, design=source.design)
    spread, shapes, uncertainty = _spread(fit, groups, inference)
    terms = [shown_as(name, recipe.labelled(name)) for name in matrix.names]
    heads = [Row(estimand="coefficient", method=method, term=term) for term in terms]
    rows = uncertainty.rows(_coefficients(heads, fit, spread, shapes))
    rows = [row.without_interval() if j in lone else row for j, row in enumerate(rows)]
    if family is not None:
        rows = [row.with_ratio() for row in rows]
    cautions = tuple(notes)
    note_few_supporting(rows, notes)

    if names := by_columns(censoring_strata):
        how += f" within each level of {' and '.join(map(label, names))}"
    about = inference.about(Topic("Regression of cost", method, how), groups)
    model = Model(data, source, recipe, fit, how, cautions, naive)
    about = about.behind(cells=model.cells(), countable=not source.strategies)
    return Regression(about, rows, spread, predictor, model)


def _family(link: str, family: str | None) -> str | None:
    """None for the linear model."""
    if choose("link", link, LINKS) == "log":
        return FAMILIES[0] if family is None else str(choose("family", family, FAMILIES))
    if family is not None:
        raise DataError("family= goes with link='log' only. Give that too, or leave it out.")
    return None


def _ends(data: CohortData, breaks: Any) -> Floats:
    if breaks is None:
        return np.array([data.settings.horizon])
    ends = interval_ends(breaks, data.settings)
    if ends.size > 1 and data.costs.histories is None:
        raise DataError(
            "breaks= needs cost histories, and this cohort has only totals. Leave it out, or make "
            "the Cohort from records, intervals or claims."
        )
    return ends


def _check_cells(intervals: int, terms: int) -> None:
    if intervals * terms**2 > MAX_CELLS:
        raise DataError(
            "{intervals:,} intervals with {terms:,} terms are past the limit of {limit:,} for "
            "intervals × terms². Use wider intervals.",
            intervals=intervals,
            terms=terms,
            limit=MAX_CELLS,
        )


def _without_weightless_levels(data: CohortData, formula: str) -> CohortData:
    """Those whom balancing leaves no weight take a level that others have, since theirs is moot."""
    propensity = data.weighting and data.weighting.propensity
    if not (propensity and propensity.separating):
        return data
    weightless, columns = propensity.alone, dict(data.subjects.columns)
    factors = set(map(plain_name, categories_in(formula, data.column)))
    for name, column in data.subjects.columns.items():
        if plain_name(name) in factors:
            theirs = weightless & ~column.isin(column[~weightless].unique()) & column.notna()
            columns[name] = column.mask(theirs, column[~weightless].iloc[0])
    return replace(data, subjects=replace(data.subjects, columns=columns))


def _complete_cases(data: CohortData, matrix: Matrix) -> tuple[CohortData, Matrix]:
    keep = data.follow_up.complete
    if not keep.any():
        raise DataError("Nobody in the cohort is complete. Shorten the horizon.")
    subjects = Subjects(data.follow_up.take(np.flatnonzero(keep)))
    kept = replace(data, subjects=subjects, costs=Amounts(data.costs.total[keep]))
    return kept, replace(matrix, values=matrix.values[keep])


def design_data(data: CohortData, formula: str, censoring_covariates: Any = None) -> CohortData:
    """With a row for each that the design has: under strategies, two for each subject."""
    if data.reweighted and censoring_covariates is not None:
        raise DataError(
            "This cohort has {design}, so censoring_covariates cannot model censoring again. Give "
            "those terms to censored (--censored), and leave censoring_covariates out.",
            design=own(data.reweighted),
        )
    if not data.strategies:
        return data
    if STRATEGY not in map(plain_name, variables(formula)):
        raise DataError(
            "Under strategies everyone counts twice, so the formula must keep them apart. Add "
            "strategy to it."
        )
    return cloned(data)


def strata_of(data: CohortData, by: By, notes: Notes) -> list[Group]:
    names = by_columns(by)
    if data.strategies and STRATEGY not in map(plain_name, names):
        names.append(STRATEGY)
    groups = raw_groups(data, names)
    for group in groups:
        if not group.complete_cases:
            raise DataError(
                "There are too few complete subjects in {name}: none of {size:,}. Merge censoring "
                "strata, or shorten the horizon.",
                name=group.name,
                size=group.size,
            )
    return settle_tails(data, groups, notes)


def _has_one_cluster(data: CohortData, notes: Notes) -> bool:
    """Also judges the design, for the cohort as a whole."""
    if data.weighting is None:
        return False
    everyone = Groups(data, [Group(None, np.arange(data.size), data.follow_up)], [], notes)
    judge_design(data.weighting, everyone.members, notes)
    return bool(everyone.lone())


def _spread(
    fit: Fit, groups: Groups, inference: Inference
) -> tuple[Spread, Shape | None, Uncertainty]:
    """Without a bootstrap, also the shape of the influences on each coefficient."""
    storable = replace(inference, progress=None, executor=None)  # These need not pickle.
    if not inference.bootstrap:
        linearised = fit.linearised()
        covariance = linearised.covariance()
        se = np.sqrt(np.abs(np.diag(fit.setting.change @ covariance @ fit.setting.change.T)))
        if inference.interval == "skew" and fit.exact() is not fit:
            linearised = fit.exact().linearised()
        shapes = linearised.shapes(fit.setting.change, se)
        return Spread(storable, covariance, None), shapes, Uncertainty(inference, groups.notes)
    job = fit.setting.job(fit.statistic(), fit.beta.size)
    (flat,), uncertainty = resample([job], groups, inference)
    replicates = flat.reshape(-1, *fit.beta.shape)
    defined = replicates[~np.isnan(flat).any(axis=1)]
    if len(defined) < 2:
        raise DataError(
            "The model can hardly ever be fitted to a bootstrap sample. Use fewer terms."
        )
    covariance = np.atleast_2d(np.cov(fit.total(defined), rowvar=False))
    return Spread(storable, covariance, replicates), None, uncertainty


def _coefficients(
    heads: list[Row], fit: Fit, spread: Spread, shapes: Shape | None
) -> Iterator[Estimates]:
    sums = fit.total(fit.beta)[None]
    if spread.replicates is not None:
        sums = np.vstack([sums, fit.total(spread.replicates)])
    for j, (head, change) in enumerate(zip(heads, fit.setting.change, strict=True)):
        values, variance = sums @ change, change @ spread.covariance @ change
        # Where the model fits exactly, rounding must not pass for a significant effect.
        rounding = ROUNDING * np.linalg.norm(change) * np.linalg.norm(sums[0])
        values[np.abs(values) < rounding] = 0.0
        if variance < rounding**2:
            variance = 0.0
        shape = None if shapes is None else functools.partial(shapes.at, j)
        yield Estimates(head, values, null=0.0).varying(np.array([variance]), shape)


def _how(setting: Setting, data: CohortData) -> str:
    if not data.settings.timed:
        return "no censoring"
    model = "modelled" if data.reweighted else "Cox" if setting.censoring.names else "Kaplan–Meier"
    return f"{counted(setting.design.ends.size, 'interval')}, {model} weights"
