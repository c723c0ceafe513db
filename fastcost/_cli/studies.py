"""A study file in place of data files and their flags."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, is_dataclass

from .._errors import DataError
from .._messages import shown
from .._saved.container import is_saved
from .._study.keys import CLAIMS, COVERAGE, SUBJECTS, TOP
from .._study.study import Study
from .declaring import as_typed
from .flags import DataFlags, DesignFlags, EffectFlags, RegressionFlags, ViewFlags, is_study
from .needless import TypedFlags

#: Flags of the other layouts. No key of a study file says the same.
_NOT_FOR_CLAIMS = {
    *("time", "event", "event_value", "inclusive", "beyond_horizon"),
    *("costs", "breaks", "cost_breaks", "accrual"),
}


def _flag_names(owner: object) -> Iterator[str]:
    if is_dataclass(owner):
        for field in fields(owner):
            yield from _flag_names(field.type) if is_dataclass(field.type) else [field.name]


def refuse_data_flags(
    typed: TypedFlags,
    regression: RegressionFlags | None,
    refusal: Callable[[str], str],
    honoured: Sequence[str] = (),
) -> None:
    """Those that say how to read data files, where there are none."""
    honoured = [*honoured, "files", "horizon", *_flag_names(ViewFlags), *_flag_names(DesignFlags)]
    if regression is not None:
        honoured.append("breaks")  # Those of the fit.
    for name in [*_flag_names(DataFlags), "cost_breaks"]:
        if name in typed.names and name not in honoured:
            raise DataError(refusal(as_typed(name)))


def _with_key(flag: str) -> str:
    """The key that says the same, and its place. Messages about the data advise flags."""
    key = flag.removeprefix("--").replace("-", "_")
    if key.startswith("coverage_"):
        key, kinds = key.removeprefix("coverage_"), [COVERAGE]
    elif key in ("start", "stop"):
        kinds = [CLAIMS]
    else:
        kinds = [TOP, SUBJECTS, COVERAGE, CLAIMS]
    places = [kind.where for kind in kinds if key in kind.keys]
    if not places or key in ("subjects", "coverage"):  # Those are tables.
        return ""
    return f", with the key {shown(key)} {', or '.join(places)}"


def study_of_costs(path: str, typed: TypedFlags, regression: RegressionFlags | None) -> Study:
    def refusal(flag: str) -> str:
        remedy = f"Say it in that file{_with_key(flag)}."
        if flag in map(as_typed, _NOT_FOR_CLAIMS):
            remedy = "They are claims with calendar dates, so leave it out."
        return f"{flag} cannot be given with {path}, which describes the data. {remedy}"

    refuse_data_flags(typed, regression, refusal, honoured=["amount_unit"])
    return Study.read(path)


def study_of_effects(flags: EffectFlags | None) -> Study | None:
    """What ``--effect`` names, unless it is saved, where the costs are in a study file or saved."""
    if flags is None or not flags.effect or any(map(is_saved, flags.effect)):
        return None
    if len(flags.effect) > 1 or not is_study(flags.effect[0]):
        raise DataError(
            "With a study file or a saved Cohort, --effect names one more, and not "
            f"{shown(flags.effect[-1])}. Give a .toml file, or build a Cohort, of the same "
            "subjects whose amounts are the effects."
        )
    return Study.read(flags.effect[0])


def words_in_studies(data: DataFlags, effects: EffectFlags) -> list[str]:
    """Like flags, they were typed, and tell nothing of the data."""
    if not (data.study or data.saved):
        return []
    words = list(Study.read(data.study).words()) if data.study else []
    if of_effects := study_of_effects(effects):
        words += of_effects.words()
    return words
