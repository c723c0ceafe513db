"""``--formula`` and the flags that go with it: the model that a command fits."""

from typing import Any, NamedTuple

from .._cohort.cohort import Cohort
from .._data.partition import By, by_columns
from .._errors import DataError, plain_name
from .._formulas.parsing import variables
from .._messages import listing, own
from .._options import MODEL
from .._reading.source import open_table
from .._regression.regress import regress
from .._regression.result import Regression
from .declaring import as_typed
from .flags import CommandLine, breaks_or_width
from .layouts import source_of, subject_columns_in


class ModelPlan(NamedTuple):
    columns: list[str]  # of the subjects, to be read
    keywords: dict[str, Any]  # of `regress`

    def fit(self, cohort: Cohort, **more: Any) -> Regression:
        return regress(cohort, **self.keywords | more)


def planned(flags: CommandLine) -> ModelPlan:
    if flags.family and flags.link != "log":
        raise DataError("--family goes with --link log only. Add that, or leave it out.")
    strata = [name for text in flags.censoring_strata for name in subject_columns_in(flags, text)]
    covariates = list(variables(flags.formula))
    periods = None if flags.censoring_periods is None else source_of(flags, flags.censoring_periods)
    if flags.censoring_covariates:
        of_censoring = list(variables(flags.censoring_covariates))
        if periods is not None:  # It holds those that change.
            table = open_table(periods, ["start", "stop"], own("censoring_periods"))
            of_censoring = [name for name in of_censoring if not table.has(name)]
        covariates += of_censoring
    keywords = flags.keywords(
        "regress",
        MODEL,
        formula=flags.formula,
        breaks=flags.breaks and breaks_or_width(flags.breaks),
        censoring_strata=strata or None,
        censoring_periods=periods,
    )
    return ModelPlan([*covariates, *strata], keywords)


def _check_groups(formula: str, by: By) -> None:
    if not by_columns(by):
        raise DataError(
            "--formula gives each group's standardised result. Name their column with --by or, "
            "for the coefficients alone, use 'fastcost regress'."
        )
    used = set(map(plain_name, variables(formula)))
    if lacking := [name for name in by_columns(by) if plain_name(name) not in used]:
        raise DataError(
            "--formula lacks {names}, which --by names, so the model cannot tell the "
            "groups apart. Add it to the formula, alone or crossed with the other terms by '*'.",
            names=listing(lacking),
        )


def standardising(flags: CommandLine, by: By) -> ModelPlan | None:
    """None without ``--formula``. What cannot apply is refused before any reading."""
    if "formula" not in flags.typed:
        if given := [option.flag for option in MODEL if option.flag in flags.typed]:
            raise DataError(
                "{flag} describes a model. Give its terms with --formula, or leave it out.",
                flag=as_typed(given[0]),
            )
        return None
    if not flags.formula.strip():
        raise DataError("An empty --formula would standardise nothing. Give its terms.")
    obstacles = {
        "--method": ("method" in flags.typed, "the model is the estimator"),
        "--categories": ("categories" in flags.typed, "a model is of one cost, as from --only"),
        "--interval bootstrap-t": (
            flags.interval == "bootstrap-t",
            "a model has skew and bootstrap-percentile in its place",
        ),
    }
    for flag, (present, cause) in obstacles.items():
        if present:
            raise DataError(
                "{flag} cannot be given with --formula: {cause}. Leave one out.",
                flag=own(flag),
                cause=own(cause),
            )
    _check_groups(flags.formula, by)
    return planned(flags)
