"""``--formula`` and the flags that go with it: the model that a command fits."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from .._data.partition import By, by_columns
from .._errors import DataError, plain_name
from .._formulas.parsing import variables
from .._messages import listing
from .._reading.source import Source, open_table
from .._regression.regress import regress
from .._regression.result import Regression
from .commas import subject_columns_in
from .declaring import as_typed
from .flags import DataFlags, ModelFlags, RegressionFlags, SpellingFlags
from .layouts import source_of
from .needless import TypedFlags
from .values import breaks_or_width


class ModelPlan(NamedTuple):
    flags: RegressionFlags
    columns: list[str]  # of the subjects, to be read
    fit: Callable[..., Regression]  # takes the Cohort, and any further keywords of `regress`


def _censoring_strata(flags: RegressionFlags, data: DataFlags) -> list[str]:
    return [name for text in flags.censoring_strata for name in subject_columns_in(data, text)]


def _regression_inputs(
    flags: RegressionFlags, spelling: SpellingFlags
) -> tuple[list[str], Source | None]:
    """The subject columns that a regression's formulas need, and its changing covariates."""
    covariates = list(variables(flags.formula))
    periods = None
    if flags.censoring_periods is not None:
        periods = source_of(flags.censoring_periods, spelling)
    if flags.censoring_covariates:
        of_censoring = list(variables(flags.censoring_covariates))
        if periods is not None:
            table = open_table(periods, ["start", "stop"], "censoring_periods")
            of_censoring = [name for name in of_censoring if not table.has(name)]
        covariates += of_censoring
    return covariates, periods


def planned(flags: RegressionFlags, data: DataFlags) -> ModelPlan:
    if flags.family and flags.link != "log":
        raise DataError("--family goes with --link log only. Add that, or leave it out.")
    strata = _censoring_strata(flags, data)
    covariates, periods = _regression_inputs(flags, data.spelling)
    fit = partial(
        regress,
        formula=flags.formula,
        breaks=data.breaks and breaks_or_width(data.breaks),
        censoring_strata=strata or None,
        censoring_covariates=flags.censoring_covariates,
        censoring_periods=periods,
        link=flags.link,
        family=flags.family,
    )
    return ModelPlan(flags, [*covariates, *strata], fit)


def _check_groups(formula: str, by: By) -> None:
    if not by_columns(by):
        raise DataError(
            "--formula gives each group's standardised result. Name their column with --by or, "
            "for the coefficients alone, use 'fastcost regress'."
        )
    used = set(map(plain_name, variables(formula)))
    if lacking := [name for name in by_columns(by) if plain_name(name) not in used]:
        raise DataError(
            f"--formula lacks {listing(lacking)}, which --by names, so the model cannot tell the "
            "groups apart. Add it to the formula, alone or crossed with the other terms by '*'."
        )


def standardising(
    flags: ModelFlags, data: DataFlags, by: By, typed: TypedFlags, interval: str | None
) -> ModelPlan | None:
    """None without ``--formula``. What cannot apply is refused before any reading."""
    if "formula" not in typed.names:
        if given := [name for name in vars(flags) if name in typed.names]:
            raise DataError(
                f"{as_typed(given[0])} describes a model. Give its terms with --formula, or leave "
                "it out."
            )
        return None
    if not flags.formula.strip():
        raise DataError("An empty --formula would standardise nothing. Give its terms.")
    obstacles = {
        "--method": ("method" in typed.names, "the model is the estimator"),
        "--categories": ("categories" in typed.names, "a model is of one cost, as from --only"),
        "--interval bootstrap-t": (
            interval == "bootstrap-t",
            "a model has skew and bootstrap-percentile in its place",
        ),
    }
    for flag, (present, cause) in obstacles.items():
        if present:
            raise DataError(f"{flag} cannot be given with --formula: {cause}. Leave one out.")
    _check_groups(flags.formula, by)
    return planned(flags, data)
