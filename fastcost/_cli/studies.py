"""A study file or a saved Cohort, in place of data files and their flags."""

from collections.abc import Sequence

from .._cohort.cohort import Cohort, settings_of, unbalanced, with_settings
from .._data.settings import length_of_time
from .._errors import DataError
from .._messages import own, shown
from .._options import READING, Option
from .._saved.container import is_saved
from .._study.keys import ALL_TABLES, CLAIMS, COVERAGE, TABLES_OF_A_STUDY
from .._study.study import Study
from ..kernels.records import HORIZON_TOLERANCE
from .declaring import as_typed
from .flags import CommandLine, is_study

#: Flags of the other layouts. No key of a study file says the same.
_NOT_FOR_CLAIMS = {
    *("time", "event", "event_value", "inclusive", "beyond_horizon"),
    *("costs", "breaks", "cost_breaks", "accrual"),
}
#: These play no part in reading, so they can take the place of the file's own.
_OF_ESTIMATION = ("ties", "tail", "amount_unit")


def _reading_flag(flags: CommandLine, has_model: bool, honoured: Sequence[str]) -> Option | None:
    """The first that is typed of those that say how to read data files, where there are none."""
    if has_model:
        honoured = [*honoured, "breaks"]  # Those of the fit.
    reading = [*READING, *(option for option in flags.options if option.flag == "cost_breaks")]
    return next((o for o in reading if o.flag in flags.typed and o.flag not in honoured), None)


def _with_key(option: Option) -> str:
    """The key that says the same, and its place. Messages about the data advise flags."""
    tables = list(ALL_TABLES)
    if option.of == "Coverage":
        tables = [COVERAGE]
    elif option.name in ("start", "stop"):
        tables = [CLAIMS]
    places = [table.where for table in tables if option.name in table.kinds]
    if not places or option.name in TABLES_OF_A_STUDY:
        return ""
    return f", with the key {shown(option.name)} {', or '.join(places)}"


def study_of_costs(path: str, flags: CommandLine, has_model: bool) -> Study:
    if option := _reading_flag(flags, has_model, honoured=["amount_unit"]):
        remedy = f"Say it in that file{_with_key(option)}."
        if option.flag in _NOT_FOR_CLAIMS:
            remedy = "They are claims with calendar dates, so leave it out."
        raise DataError(
            "{flag} cannot be given with {path}, which describes the data. {remedy}",
            flag=as_typed(option.flag),
            path=path,
            remedy=own(remedy),
        )
    return Study.read(path)


def study_of_effects(flags: CommandLine) -> Study | None:
    """What ``--effect`` names, unless it is saved, where the costs are in a study file or saved."""
    effect = flags.get("effect")
    if not (flags.saved or flags.study) or not effect or any(map(is_saved, effect)):
        return None
    if len(effect) > 1 or not is_study(effect[0]):
        raise DataError(
            "With a study file or a saved Cohort, --effect names one more, and not {effect!r}. "
            "Give a .toml file, or build a Cohort, of the same subjects whose amounts are the "
            "effects.",
            effect=effect[-1],
        )
    return Study.read(effect[0])


def words_in_studies(flags: CommandLine) -> list[str]:
    """Like flags, they were typed, and tell nothing of the data."""
    studies = [Study.read(flags.study) if flags.study else None, study_of_effects(flags)]
    return [word for study in studies if study for word in study.words()]


def check_beside_saved(path: str, flags: CommandLine, has_model: bool) -> None:
    if option := _reading_flag(flags, has_model, honoured=_OF_ESTIMATION):
        raise DataError(
            "{flag} cannot be given with {path}, a saved Cohort whose data have been read. Leave "
            "it out, or give it to 'fastcost build' with the data files.",
            flag=as_typed(option.flag),
            path=path,
        )


def saved_costs(path: str, flags: CommandLine) -> Cohort:
    changes = {name: flags.get(name) for name in _OF_ESTIMATION if name in flags.typed}
    cohort = with_settings(Cohort.load(path), **changes)
    return unbalanced(cohort) if flags.balance else cohort  # --where would fit it again.


def shorter_horizon(cohort: Cohort, horizon: str | None, path: str) -> str | None:
    """``--horizon``, unless it is the file's own."""
    if horizon is None:
        return None
    settings = settings_of(cohort)
    length = length_of_time("horizon", horizon, settings.unit)
    if length > settings.horizon * (1 + HORIZON_TOLERANCE):
        raise DataError(
            "--horizon {horizon} is longer than that of {path}, which is {longest}. It can only "
            "shorten: build the file again.",
            horizon=horizon,
            path=path,
            longest=own(settings.length()),
        )
    return horizon if length < settings.horizon * (1 - HORIZON_TOLERANCE) else None


def path_of_effects(flags: CommandLine) -> str | None:
    """What ``--effect`` names, if that is a saved Cohort."""
    effect: Sequence[str] = flags.get("effect") or ()
    if not any(map(is_saved, effect)):
        return None
    if len(effect) > 1:
        raise DataError("A saved Cohort stands alone as the effect. Give --effect once.")
    return effect[0]
