"""Regression of censored costs on covariates."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._choices import BIASED, FAMILIES, LINKS, REGRESSION_INTERVALS, REGRESSION_METHODS
from .._cohort.cohort import Cohort, data_of
from .._data.data import Amounts, CohortData, Subjects
from .._data.settings import interval_ends
from .._errors import DataError, choose
from .._formulas.matrix import Matrix
from .._formulas.parsing import formula_text
from .._inference.bootstrap import resample
from .._inference.caveats import repeat_warnings
from .._inference.groups import Groups, raw_groups
from .._inference.intervals import Uncertainty, note_few_supporting
from .._inference.options import Inference, Seed
from .._inference.skew import Shape
from .._messages import counted
from .._options import SWITCH, check_types
from .._results.about import About, Notes, Topic
from .._results.disclosure.patients import Outcome
from .._results.format import shown_as
from .._results.rows import Row
from .._runtime.progress import ProgressOption
from ..kernels.arrays import Floats
from . import checks
from .coefficients import Spread, coefficients, covariance_of
from .least_squares import LeastSquares
from .log_linear import LogLinear, check_log_link
from .margins import Model
from .prediction import Predictor
from .preparation import design_data, judge_terms, strata_of, terms_of, weights_in_words
from .result import Regression
from .setting import Fit, Setting
from .two_part import PARTS, TwoPart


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
    two_part: bool = False,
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
    two_part : bool
        With the log link: a logistic model of having any cost, and the log link for its size. The
        frame's ``part`` is "any" or "size". Predictions and margins are of their product.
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
    _check_two_parts(two_part, family, breaks)
    ends = _ends(data, breaks)
    data, matrix, recipe = terms_of(data, formula, ends.size, notes)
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
        fit = (TwoPart if two_part else LogLinear).fit(setting, matrix, recipe, family)

    if naive:
        how, counts = f"complete cases ({BIASED})", [raw_groups(data, None)[0].count()]
    else:
        counts = checks.check_weights(setting, notes)
        how = weights_in_words(setting, source, censoring_strata)
        how = f"{counted(ends.size, 'interval')}, {how}" if source.settings.timed else how
    if family is not None:
        how = f"{'two parts, ' * two_part}log link ({family}), {how}"
    informative = used.follow_up.complete & ((used.costs.total > 0) if two_part else True)
    lone = judge_terms(source, used, setting, matrix, recipe, informative, notes)
    infinite = fit.infinite(matrix.names, notes) if isinstance(fit, TwoPart) else set()
    checks.check_cells(used, setting, notes)
    if isinstance(fit, LeastSquares):
        checks.check_predictions(fit, notes)

    groups = Groups(data, strata, counts, notes, design=source.design)
    spread, shapes, uncertainty = _spread(fit, groups, inference)
    terms = [shown_as(name, recipe.labelled(name)) for name in matrix.names]
    heads = [
        Row(estimand="coefficient", method=method, part=part, term=term)
        for part in (PARTS if two_part else [None])
        for term in terms
    ]
    sums = fit.total(fit.beta)[None]
    if spread.replicates is not None:
        sums = np.vstack([sums, fit.total(spread.replicates)])
    rows = uncertainty.rows(coefficients(heads, fit.change, sums, spread.covariance, shapes))
    rows = [row.without_interval() if j % len(terms) in lone else row for j, row in enumerate(rows)]
    for j in infinite:
        rows[j] = replace(rows[j].without_interval(), estimate=np.nan)
    if family is not None:
        rows = [row.with_ratio() for row in rows]
    cautions = tuple(notes)
    note_few_supporting(rows, notes)

    about = inference.about(Topic("Regression of cost", method, how), groups)
    model = Model(data, source, recipe, fit, how, cautions, naive)
    about = about.behind(cells=model.cells(), countable=not source.strategies)
    about = _with_costless(about, data) if two_part else about
    return Regression(about, rows, spread, predictor, model)


def _check_two_parts(two_part: bool, family: str | None, breaks: Any) -> None:
    check_types(SWITCH, two_part=two_part)
    if two_part and (family is None or breaks is not None):
        raise DataError(
            "A two-part model has a log link, and one interval. Give link='log' (--link log), and "
            "no breaks (--breaks)."
        )


def _with_costless(about: About, data: CohortData) -> About:
    """The first part counts those without a cost, so under `min_cell` they must be many too."""
    assert about.patients is not None
    costs, costless = (
        about.patients.outcomes["cost"],
        data.follow_up.complete & (data.costs.total == 0),
    )
    return about.behind(outcomes={"cost": lambda: [*costs(), Outcome(1.0 * costless)]})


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


def _complete_cases(data: CohortData, matrix: Matrix) -> tuple[CohortData, Matrix]:
    keep = data.follow_up.complete
    if not keep.any():
        raise DataError("Nobody in the cohort is complete. Shorten the horizon.")
    subjects = Subjects(data.follow_up.take(np.flatnonzero(keep)))
    kept = replace(data, subjects=subjects, costs=Amounts(data.costs.total[keep]))
    return kept, replace(matrix, values=matrix.values[keep])


def _spread(
    fit: Fit, groups: Groups, inference: Inference
) -> tuple[Spread, Shape | None, Uncertainty]:
    """Without a bootstrap, also the shape of the influences on each coefficient."""
    storable = replace(inference, progress=None, executor=None)  # These need not pickle.
    if not inference.bootstrap:
        linearised = fit.linearised()
        covariance = linearised.covariance()
        se = np.sqrt(np.abs(np.diag(fit.change @ covariance @ fit.change.T)))
        if inference.interval == "skew" and fit.exact() is not fit:
            linearised = fit.exact().linearised()
        shapes = linearised.shapes(fit.change, se)
        return Spread(storable, covariance, None), shapes, Uncertainty(inference, groups.notes)
    job = fit.setting.job(fit.statistic(), fit.beta.size)
    (flat,), uncertainty = resample([job], groups, inference)
    replicates = flat.reshape(-1, *fit.beta.shape)
    covariance = covariance_of(fit.total(replicates))
    return Spread(storable, covariance, replicates), None, uncertainty
