"""``--weights``, ``--cluster`` and ``--balance``: the study's design, given to a Cohort."""

from .._cohort.cohort import Cohort
from .._data.partition import By, by_columns
from .._errors import DataError
from .._formulas.parsing import variables
from .flags import DesignFlags


def check_design(flags: DesignFlags, by: By) -> None:
    """Before any reading. An empty value is refused: an unweighted result would pass for one."""
    for name, value in vars(flags).items():
        if value is not None and not value.strip():
            raise DataError(f"--{name} is empty. Give it a value, or leave it out.")
    if flags.target and not flags.balance:
        raise DataError(
            "--target names the population to which --balance weights the groups. Give their "
            "confounders too, as in --balance 'age + C(stage)', or leave it out."
        )
    if flags.balance and not by_columns(by):
        raise DataError("--balance makes groups alike. Name their column with --by.")


def columns_of_design(flags: DesignFlags) -> list[str]:
    named = [name for name in (flags.weights, flags.cluster) if name]
    return named + variables(flags.balance) if flags.balance else named


def designed(cohort: Cohort, flags: DesignFlags, by: By) -> Cohort:
    """Weights come first, since the propensity model is fitted with them."""
    if flags.weights or flags.cluster:
        cohort = cohort.weighted(flags.weights, cluster=flags.cluster)
    if flags.balance:
        cohort = cohort.balanced(by, flags.balance, target=flags.target or "ate")
    return cohort
