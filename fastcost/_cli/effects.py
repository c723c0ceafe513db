"""``--effect`` and its kin: from flags to the effect that costs are weighed against."""

from collections.abc import Sequence
from typing import Any

from .._cohort.cohort import Cohort
from .._data.remarks import Remark
from .._data.settings import even_breaks
from .._errors import DataError, warn
from .._means.effects import Effect, EventFree
from .._messages import counted, own
from ..kernels.records import HORIZON_TOLERANCE
from .flags import CommandLine, breaks_or_width
from .layouts import interval_columns, layout_of
from .loading import checked_settings, load_amounts, open_wide, read_wide
from .studies import path_of_effects, shorter_horizon, study_of_effects


def _check_effect_columns(flags: CommandLine, patterns: Sequence[str]) -> None:
    """Effects share ``--breaks`` with costs. Other columns will do only if they span follow-up."""
    table = open_wide(flags, patterns)
    effects, costs = (len(interval_columns(table, names)) for names in (patterns, flags.costs))
    if effects == costs or flags.breaks is None:
        return
    width = breaks_or_width(flags.breaks, "--breaks")
    if isinstance(width, str):
        settings = checked_settings(flags)
        subjects, _ = read_wide(flags, table, [], []).follow_up(settings)
        last_break = even_breaks(width, effects, settings.unit)[-1]
        if subjects.follow_up.time.max() <= last_break * (1 + HORIZON_TOLERANCE):
            return
    raise DataError(
        "--effect has {effects} and --costs has {costs}, but both are read by the intervals of "
        "--breaks. Give an effect for each interval or, if there is one total per subject, give "
        "the costs as a total too, with --cost.",
        effects=counted(effects, "column"),
        costs=costs,
    )


def _with_zeros_told(effects: Cohort) -> Cohort:
    """The effect's audit is not printed, and a 0 means more in it than among costs."""
    if filled := effects.audit.remarks.get(Remark.NO_COST.value):
        advice = own("A QALY of 0 stands for death: if they are unknown, impute them.")
        warn(
            "In {rows} an empty cell of the effect is taken as 0. {advice}",
            rows=counted(filled, "row"),
            advice=advice,
            discreet=f"Empty cells of the effect are taken as 0. {advice}",
        )
    return effects


def _amounts(flags: CommandLine) -> Cohort:
    """What ``--effect`` names: a saved Cohort, a study file, or columns laid out like the costs."""
    if path := path_of_effects(flags):
        cohort = Cohort.load(path)
        shorter = shorter_horizon(cohort, flags.horizon, path)
        return cohort.until(shorter) if shorter else cohort
    if study := study_of_effects(flags):
        return study.passed_to(Cohort.from_claims, flags.horizon, covariates=[])
    flags = flags.changed(breaks=flags.get("cost_breaks") or flags.breaks)
    layout = layout_of(flags)
    if layout == "intervals":
        _check_effect_columns(flags, flags.effect)
    # An effect is not money.
    plain = flags.changed(price_index=None, price_year=None, amount_unit=None, category=None)
    return load_amounts(plain, layout, flags.effect, covariates=[])


def _effect(flags: CommandLine) -> Effect:
    if flags.effect_time and flags.effect_event and not flags.effect:
        return EventFree(**flags.keywords("EventFree"))
    if flags.effect_time or flags.effect_event:
        raise DataError("Give either --effect, or both --effect-time and --effect-event.")
    return _with_zeros_told(_amounts(flags)) if flags.effect else None


def effect_keywords(flags: CommandLine) -> dict[str, Any]:
    """The effect and, where it is a time, its unit."""
    if flags.effect:
        flags.needless("per", because="the amounts of --effect keep their own unit")
    return {"effect": _effect(flags), "per": None if flags.effect else flags.per}
