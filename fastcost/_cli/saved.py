"""A saved Cohort in place of data files and their flags."""

from .._cohort.cohort import Cohort, settings_of, unbalanced, with_settings
from .._data.settings import length_of_time
from .._errors import DataError
from .._saved.container import is_saved
from ..kernels.records import HORIZON_TOLERANCE
from .flags import DataFlags, EffectFlags, RegressionFlags
from .needless import TypedFlags
from .studies import refuse_data_flags

#: These play no part in reading, so they can take the place of the file's own.
_OF_ESTIMATION = ("ties", "tail", "amount_unit")


def check_flags(path: str, typed: TypedFlags, regression: RegressionFlags | None) -> None:
    def refusal(flag: str) -> str:
        return (
            f"{flag} cannot be given with {path}, a saved Cohort whose data have been read. Leave "
            "it out, or give it to 'fastcost build' with the data files."
        )

    refuse_data_flags(typed, regression, refusal, honoured=_OF_ESTIMATION)


def saved_costs(path: str, data: DataFlags, typed: TypedFlags) -> Cohort:
    changes = {name: getattr(data.settings, name) for name in _OF_ESTIMATION if name in typed.names}
    cohort = with_settings(Cohort.load(path), **changes)
    return unbalanced(cohort) if data.design.balance else cohort  # --where would fit it again.


def shorter_horizon(cohort: Cohort, horizon: str | None, path: str) -> str | None:
    """``--horizon``, unless it is the file's own."""
    if horizon is None:
        return None
    settings = settings_of(cohort)
    length = length_of_time("horizon", horizon, settings.unit)
    if length > settings.horizon * (1 + HORIZON_TOLERANCE):
        raise DataError(
            f"--horizon {horizon} is longer than that of {path}, which is {settings.length()}. It "
            "can only shorten: build the file again."
        )
    return horizon if length < settings.horizon * (1 - HORIZON_TOLERANCE) else None


def path_of_effects(flags: EffectFlags | None) -> str | None:
    """What ``--effect`` names, if that is a saved Cohort."""
    if flags is None or not any(map(is_saved, flags.effect)):
        return None
    if len(flags.effect) > 1:
        raise DataError("A saved Cohort stands alone as the effect. Give --effect once.")
    return flags.effect[0]


def saved_effects(path: str, horizon: str | None) -> Cohort:
    cohort = Cohort.load(path)
    shorter = shorter_horizon(cohort, horizon, path)
    return cohort.until(shorter) if shorter else cohort
