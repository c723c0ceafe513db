"""The Cohort that a command analyses: its data read, its part chosen, and its weights given."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._cohort.cohort import Cohort, with_settings
from .._cohort.conditions import Query
from .._data.data import OUR_COLUMNS
from .._data.partition import By, by_columns
from .._errors import DataError, plain_name
from .._formulas.parsing import variables
from .._options import DESIGN
from .._report.streams import warning_only_of
from . import studies
from .declaring import as_typed
from .flags import CommandLine
from .layouts import is_subject_column, layout_of
from .loading import load_costs
from .output import check_output
from .unused import remark_on_stops, warn_of_no_deaths, warn_of_unused_flags

if TYPE_CHECKING:
    from .models import ModelPlan
    from .running import Run


def cohort_of(
    run: "Run",
    model: "ModelPlan | None" = None,
    *,
    kept: Sequence[str] = (),
    whole: bool = False,
    writes: str | None = None,
) -> Cohort:
    """Read the data and show their audit, once it is clear that the result can be written.

    Only the subject columns that are `kept` or needed are read, unless they are taken `whole`.
    """
    flags, has_model = run.flags, model is not None
    _check_design(flags, run.by)
    names = _columns_needed(flags, [*by_columns(run.by), *kept, *(model.columns if model else ())])
    others = [flags.get("censoring_periods"), studies.path_of_effects(flags)]
    if of_effects := studies.study_of_effects(flags):
        others += of_effects.inputs
    if flags.saved:
        studies.check_beside_saved(flags.saved, flags, has_model)
        check_output(flags, [flags.saved, *others], writes)
        cohort = studies.saved_costs(flags.saved, flags)
    elif flags.study:
        study = studies.study_of_costs(flags.study, flags, has_model)
        check_output(flags, [*study.inputs, *others], writes)
        if "death" not in study.subjects.keywords:
            warn_of_no_deaths("with the key 'death' under [subjects]")
        covariates = study.covariates_with(names) if whole else names
        cohort = study.passed_to(Cohort.from_claims, flags.horizon, covariates)
        if "amount_unit" in flags.typed:
            cohort = with_settings(cohort, amount_unit=flags.amount_unit)
    else:
        inputs = [*flags.files, flags.subjects, flags.coverage, flags.price_index]
        check_output(flags, [*inputs, *others], writes)
        cohort = _from_data_files(run, None if whole else names, has_model)
    cohort = _prepared(run, cohort)
    run.say(f"{cohort!r}\n{cohort.audit!r}\n" if run.rules is None else run.rules.summary(cohort))
    return cohort


def _check_design(flags: CommandLine, by: By) -> None:
    """Before any reading. An empty value is refused: an unweighted result would pass for one."""
    for option in DESIGN:
        value = flags.get(option.flag)
        if value is not None and not value.strip():
            raise DataError(
                "{flag} is empty. Give it a value, or leave it out.", flag=as_typed(option.flag)
            )
    if flags.target and not flags.balance:
        raise DataError(
            "--target names the population to which --balance weights the groups. Give their "
            "confounders too, as in --balance 'age + C(stage)', or leave it out."
        )
    if flags.balance and not by_columns(by):
        raise DataError("--balance makes groups alike. Name their column with --by.")


def _columns_needed(flags: CommandLine, of_estimator: Sequence[str]) -> list[str]:
    """A condition that cannot be parsed fails here, before the reading."""

    def is_read(name: str) -> bool:
        """A Cohort adds some columns, unless the data have them."""
        return plain_name(name) not in OUR_COLUMNS or is_subject_column(flags, name)

    of_effect = [flags.get("effect_time"), flags.get("effect_event")]
    of_conditions = [name for text in flags.where for name in Query(text).columns]
    of_design = [name for name in (flags.weights, flags.cluster) if name]
    of_design += variables(flags.balance) if flags.balance else []
    return [*filter(None, [*of_estimator, *of_effect]), *filter(is_read, of_conditions + of_design)]


def _from_data_files(run: "Run", covariates: list[str] | None, has_model: bool) -> Cohort:
    flags = run.flags
    if flags.breaks and not flags.costs and not has_model:
        raise DataError("--breaks describes the columns of --costs. Give both, or neither.")
    layout = layout_of(flags)
    warn_of_unused_flags(flags, layout)
    cohort = load_costs(flags, layout, covariates)
    if remark := remark_on_stops(flags, layout):
        run.remark(remark)
    return cohort


def _prepared(run: "Run", cohort: Cohort) -> Cohort:
    """The part to analyse, with its weights."""
    flags = run.flags
    horizon = studies.shorter_horizon(cohort, flags.horizon, flags.saved) if flags.saved else None
    if run.rules is None:
        return _designed(_viewed(cohort, flags, horizon), flags, run.by)
    with warning_only_of(None):  # One of poor overlap names a group, which may prove small.
        cohort = _designed(_viewed(cohort, flags, horizon), flags, run.by)
        run.rules.check_balanced(cohort)
    return cohort


def _categories(cohort: Cohort, text: str) -> list[str]:
    """A comma separates, unless it is part of a name."""
    return [text] if text in cohort.categories else text.split(",")


def _on_outcomes(condition: str) -> bool:
    return any(plain_name(name) in OUR_COLUMNS for name in Query(condition).columns)


def _viewed(cohort: Cohort, flags: CommandLine, horizon: str | None) -> Cohort:
    """In the order where, until, only.

    But a condition on a column such as ``total_cost`` comes last. It then speaks of the cost that
    is analysed, and means the same with a saved Cohort as with its data files.
    """
    for condition in itertools.filterfalse(_on_outcomes, flags.where):
        cohort = cohort.where(condition)
    if horizon is not None:
        cohort = cohort.until(horizon)
    if flags.only:
        cohort = cohort.only(*(name for text in flags.only for name in _categories(cohort, text)))
    for condition in filter(_on_outcomes, flags.where):
        cohort = cohort.where(condition)
    return cohort


def _designed(cohort: Cohort, flags: CommandLine, by: By) -> Cohort:
    """Weights come first, since the propensity model is fitted with them."""
    if flags.weights or flags.cluster:
        cohort = cohort.weighted(**flags.keywords("weighted"))
    if flags.balance:
        cohort = cohort.balanced(**flags.keywords("balanced", by=by))
    return cohort
