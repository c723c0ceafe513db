"""``--effect`` and its kin: from flags to the effect that costs are weighed against."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from .._cohort.cohort import Cohort
from .._data.remarks import Remark
from .._data.settings import Settings, even_breaks
from .._errors import DataError, warn
from .._means.effects import Effect, EventFree
from .._messages import counted
from ..kernels.records import HORIZON_TOLERANCE
from .flags import DataFlags, EffectFlags
from .layouts import interval_columns, layout_of
from .loading import load_amounts, open_wide, read_wide
from .saved import path_of_effects, saved_effects
from .studies import study_of_effects
from .values import breaks_or_width


def _check_effect_columns(data: DataFlags, patterns: Sequence[str]) -> None:
    """Effects share ``--breaks`` with costs. Other columns will do only if they span follow-up."""
    table = open_wide(data, patterns)
    effects, costs = (len(interval_columns(table, names)) for names in (patterns, data.costs))
    if effects == costs or data.breaks is None:
        return
    width = breaks_or_width(data.breaks, "--breaks")
    if isinstance(width, str):
        settings = Settings.checked(data.needed_horizon, **asdict(data.settings))
        subjects, _ = read_wide(data, table, [], []).follow_up(settings)
        last_break = even_breaks(width, effects, settings.unit)[-1]
        if subjects.follow_up.time.max() <= last_break * (1 + HORIZON_TOLERANCE):
            return
    raise DataError(
        f"--effect has {counted(effects, 'column')} and --costs has {costs}, but both are read by "
        "the intervals of --breaks. Give an effect for each interval or, if there is one total per "
        "subject, give the costs as a total too, with --cost."
    )


def _with_zeros_told(effects: Cohort) -> Cohort:
    """The effect's audit is not printed, and a 0 means more in it than among costs."""
    if filled := effects.audit.remarks.get(Remark.NO_COST.value):
        advice = "A QALY of 0 stands for death: if they are unknown, impute them."
        warn(
            f"In {counted(filled, 'row')} an empty cell of the effect is taken as 0. {advice}",
            discreet=f"Empty cells of the effect are taken as 0. {advice}",
        )
    return effects


def load_effect(data: DataFlags, flags: EffectFlags) -> Effect:
    if flags.effect_time and flags.effect_event and not flags.effect:
        return EventFree(flags.effect_time, flags.effect_event)
    if flags.effect_time or flags.effect_event:
        raise DataError("Give either --effect, or both --effect-time and --effect-event.")
    if not flags.effect:
        return None
    if path := path_of_effects(flags):
        return _with_zeros_told(saved_effects(path, data.horizon))
    if (data.study or data.saved) and (study := study_of_effects(flags)):
        return _with_zeros_told(study.cohort(data.horizon, covariates=[]))
    layout = layout_of(data)
    if layout == "intervals":
        _check_effect_columns(data, flags.effect)
    unpriced = replace(data.claims, price_index=None, price_year=None)  # An effect is not money.
    settings = replace(data.settings, amount_unit=None)
    columns = replace(data.columns, category=None)
    plain = replace(data, claims=unpriced, settings=settings, columns=columns)
    effects = load_amounts(plain, layout, flags.effect, covariates=[])
    return _with_zeros_told(effects)
