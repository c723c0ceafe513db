"""What a command hands to its estimator: the Cohort, any effect, and any model.

A Cohort comes from data files, a study file or a saved file. Then a part is chosen, and weighted.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from .._cohort.cohort import Cohort, of_study, settings_of, unbalanced, with_settings
from .._cohort.conditions import Query
from .._cohort.designs import untested
from .._data.data import BASELINE_COST, OUR_COLUMNS
from .._data.designs import STRATEGY
from .._data.partition import By, by_columns
from .._data.settings import length_of_time
from .._data.trail import Remark
from .._errors import DataError, plain_name, warn
from .._formulas.parsing import variables
from .._means.effects import EventFree
from .._messages import counted, listing, own, shown
from .._options import CENSORED, DESIGN, MODEL, READING, STRATEGIES, Option
from .._reading.source import open_table
from .._regression.regress import regress
from .._regression.result import Regression
from .._saved.container import is_saved
from .._study.study import ALL_TABLES, CLAIMS, COVERAGE, TABLES_OF_A_STUDY, Study
from ..kernels.records import HORIZON_TOLERANCE
from . import loading
from .flags import CommandLine, as_typed, breaks_or_width, is_study
from .loading import is_subject_column, source_of, subject_columns_in
from .output import check_output

if TYPE_CHECKING:
    from .running import Run


#: Flags of the other layouts. No key of a study file says the same.
_NOT_FOR_CLAIMS = {
    *("time", "event", "event_value", "complete", "inclusive", "beyond_horizon"),
    *("costs", "breaks", "cost_breaks", "accrual"),
}
_AMENDED = {"censored": CENSORED, "strategies": STRATEGIES}
#: These play no part in reading, so they can take the place of the file's own.
_OF_ESTIMATION = ("ties", "tail", "amount_unit")


class ModelPlan(NamedTuple):
    columns: list[str]  # of the subjects, to be read
    keywords: dict[str, Any]  # of `regress`

    def fit(self, cohort: Cohort, **more: Any) -> Regression:
        return regress(cohort, **self.keywords | more)


def cohort_of(
    run: "Run",
    model: ModelPlan | None = None,
    *,
    kept: Sequence[str] = (),
    whole: bool = False,
    writes: str | None = None,
) -> Cohort:
    """Read the data and show their audit, once it is clear that the result can be written.

    Only the subject columns that are `kept` or needed are read, unless they are taken `whole`.
    """
    flags, has_model = _with_study_views(run.flags), model is not None
    _check_design(flags, run.by)
    names = _columns_needed(flags, [*by_columns(run.by), *kept, *(model.columns if model else ())])
    others = [flags.get("censoring_periods"), _path_of_effects(flags)]
    if of_effects := _study_of_effects(flags):
        others += of_effects.inputs
    if flags.saved:
        _check_beside_saved(flags.saved, flags, has_model)
        check_output(flags, [flags.saved, *others], writes)
        changes = {name: flags.get(name) for name in _OF_ESTIMATION if name in flags.typed}
        cohort = with_settings(Cohort.load(flags.saved), **changes)
    elif flags.study:
        study = _study_of_costs(flags.study, flags, has_model)
        check_output(flags, [*study.inputs, *others], writes)
        if "death" not in study.subjects.keywords:
            loading.warn_of_no_deaths("with the key 'death' under [subjects]")
        names += filter(functools.partial(_is_read, flags), study.columns_of_views())
        covariates = study.covariates_with(names) if whole else names
        views = {
            name: view
            for name, view in study.views.items()
            if not flags.keywords(name) or name not in _AMENDED
        }
        study = replace(study, views=views)
        with untested(_models_dropout(flags)):
            cohort = _from_study(study, flags, covariates)
        if "amount_unit" in flags.typed:
            cohort = with_settings(cohort, amount_unit=flags.amount_unit)
    else:
        inputs = [*flags.files, flags.subjects, flags.coverage, flags.price_index]
        check_output(flags, [*inputs, *others], writes)
        with untested(_models_dropout(flags)):
            cohort = loading.load_costs(flags, None if whole else names, has_model, run.remark)
    if flags.balance:
        cohort = unbalanced(cohort)  # --where would fit a model that it has again.
    if run.discretion:
        run.at_end.enter_context(run.discretion.holding())
    cohort = _prepared(cohort, flags, run.by)
    run.say(run.discretion.summary(cohort) if run.discretion else f"{cohort!r}\n{cohort.audit!r}\n")
    return cohort


def _from_study(study: Study, flags: CommandLine, covariates: Sequence[str] | None) -> Cohort:
    from_claims = functools.partial(Cohort.from_claims, progress=flags.progress)
    return of_study(study, from_claims, flags.horizon, covariates)


def _with_study_views(flags: CommandLine) -> CommandLine:
    """Flags amend a study file's table, whose other keys stay."""
    for name, options in _AMENDED.items():
        if (
            flags.keywords(name)
            and flags.study
            and (view := Study.read(flags.study).views.get(name))
        ):
            unset = [option for option in options if flags.get(option.flag) is None]
            flags = flags.changed(**{one.flag: view.keywords.get(one.name) for one in unset})
    return flags


def _models_dropout(flags: CommandLine) -> bool:
    return any(flags.get(option.flag) for option in CENSORED)


def _check_design(flags: CommandLine, by: By) -> None:
    """Before any reading. An empty value is refused: an unweighted result would pass for one."""
    for option in DESIGN + CENSORED + STRATEGIES:
        value = flags.get(option.flag)
        if isinstance(value, str) and not value.strip():
            raise DataError(
                "{flag} is empty. Give it a value, or leave it out.", flag=as_typed(option.flag)
            )
    if flags.target and not flags.balance:
        raise DataError(
            "--target names the population to which --balance weights the groups. Give their "
            "confounders too, as in --balance 'age + C(stage)', or leave it out."
        )
    if not flags.balance and (flags.treated or flags.trim is not None):
        raise DataError("--treated and --trim go with --balance. Give it, or leave them out.")
    started = (flags.started, flags.started_within)
    if any((*started, flags.started_formula)) and not all(started):
        raise DataError(
            "Strategies need both --started, the column of starts, and --started-within, the grace "
            "period."
        )
    if flags.balance and not by_columns(by):
        raise DataError("--balance makes groups alike. Name their column with --by.")


def _is_read(flags: CommandLine, name: str) -> bool:
    """A Cohort adds some columns, unless the data have them."""
    plain = plain_name(name)
    is_added = plain in (*OUR_COLUMNS, STRATEGY) or plain.startswith(BASELINE_COST)
    return not is_added or is_subject_column(flags, name)


def _columns_needed(flags: CommandLine, of_estimator: Sequence[str]) -> list[str]:
    """A condition that cannot be parsed fails here, before the reading."""
    named = (
        "effect_time",
        "effect_event",
        "change_from",
        "weights",
        "cluster",
        "dropped",
        "started",
    )
    names = [*of_estimator, *map(flags.get, named)]
    names += [name for text in flags.where for name in Query(text).columns]
    for formula in filter(None, (flags.balance, flags.censored, flags.started_formula)):
        names += variables(formula)
    return [name for name in names if name and _is_read(flags, name)]


def _on_outcomes(condition: str) -> bool:
    return any(plain_name(name) in OUR_COLUMNS for name in Query(condition).columns)


def _prepared(cohort: Cohort, flags: CommandLine, by: By) -> Cohort:
    """The part to analyse, in the order where, until, only; and then its weights.

    But a condition on a column such as ``total_cost`` comes last. It then speaks of the cost that
    is analysed, and means the same with a saved Cohort as with its data files.
    """
    horizon = _shorter_horizon(cohort, flags.horizon, flags.saved) if flags.saved else None
    for condition in itertools.filterfalse(_on_outcomes, flags.where):
        cohort = cohort.where(condition)
    if horizon is not None:
        cohort = cohort.until(horizon)
    if flags.only:  # A comma separates, unless it is part of a name.
        lists = ([text] if text in cohort.categories else text.split(",") for text in flags.only)
        cohort = cohort.only(*itertools.chain(*lists))
    for condition in filter(_on_outcomes, flags.where):
        cohort = cohort.where(condition)
    if flags.weights or flags.cluster:  # First, since the propensity model is fitted with them.
        cohort = cohort.weighted(**flags.keywords("weighted"))
    if _models_dropout(flags):
        cohort = cohort.censored(**flags.keywords("censored"))
    if flags.started:
        cohort = cohort.strategies(**flags.keywords("strategies"))
    if flags.balance:
        cohort = cohort.balanced(**flags.keywords("balanced", by=by))
    return cohort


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


def _study_of_costs(path: str, flags: CommandLine, has_model: bool) -> Study:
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


def _study_of_effects(flags: CommandLine) -> Study | None:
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


def _check_beside_saved(path: str, flags: CommandLine, has_model: bool) -> None:
    if option := _reading_flag(flags, has_model, honoured=_OF_ESTIMATION):
        raise DataError(
            "{flag} cannot be given with {path}, a saved Cohort whose data have been read. Leave "
            "it out, or give it to 'fastcost build' with the data files.",
            flag=as_typed(option.flag),
            path=path,
        )


def _shorter_horizon(cohort: Cohort, horizon: str | None, path: str) -> str | None:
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


def _path_of_effects(flags: CommandLine) -> str | None:
    """What ``--effect`` names, if that is a saved Cohort."""
    effect: Sequence[str] = flags.get("effect") or ()
    if not any(map(is_saved, effect)):
        return None
    if len(effect) > 1:
        raise DataError("A saved Cohort stands alone as the effect. Give --effect once.")
    return effect[0]


def _accrued_effect(flags: CommandLine) -> Cohort:
    """What ``--effect`` names: a saved Cohort, a study file, or columns laid out like the costs."""
    if path := _path_of_effects(flags):
        effects = Cohort.load(path)
        if shorter := _shorter_horizon(effects, flags.horizon, path):
            effects = effects.until(shorter)
    elif study := _study_of_effects(flags):
        effects = _from_study(replace(study, views={}), flags, covariates=[])
    else:
        effects = loading.load_effects(flags)
    # The effect's audit is not printed, and a 0 means more in it than among costs.
    if filled := effects.audit.remarks.get(Remark.NO_COST.value):
        advice = own("A QALY of 0 stands for death: if they are unknown, impute them.")
        warn(
            "In {rows} an empty cell of the effect is taken as 0. {advice}",
            rows=counted(filled, "row"),
            advice=advice,
            discreet=f"Empty cells of the effect are taken as 0. {advice}",
        )
    return effects


def effect_keywords(flags: CommandLine) -> dict[str, Any]:
    """The effect and, where it is a time, its unit."""
    if flags.effect:
        flags.needless("per", because="the amounts of --effect keep their own unit")
    if flags.effect_time and flags.effect_event and not flags.effect:
        return {"effect": EventFree(**flags.keywords("EventFree")), "per": flags.per}
    if flags.effect_time or flags.effect_event:
        raise DataError("Give either --effect, or both --effect-time and --effect-event.")
    if flags.effect:
        with untested():
            return {"effect": _accrued_effect(flags), "per": None}
    return {"effect": None, "per": flags.per}


def names_given(flags: CommandLine) -> list[str]:
    """The flags, with the files and columns that they name or default to."""
    names = [*flags.id_names, *flags.cost_names, flags.start_name, "stop"]
    for flag, given in flags.values.items():
        values = given if isinstance(given, tuple) else (given,)
        names += [as_typed(flag), *(value for value in values if isinstance(value, str))]
    of_design = (flags.balance, flags.censored, flags.started_formula)
    for formula in (*of_design, flags.get("formula"), flags.get("censoring_covariates")):
        names += variables(formula) if formula and formula.strip() else []
    # Like flags, the words of a study file were typed, and tell nothing of the data.
    studies = [Study.read(flags.study) if flags.study else None, _study_of_effects(flags)]
    return names + [word for study in studies if study for word in study.words()]


def money_of(flags: CommandLine) -> str | None:
    """The year to which a price index brings the claims, in words."""
    given = Study.read(flags.study).keywords if flags.study else flags.values
    return str(given.get("price_year") or "its last year") if given.get("price_index") else None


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
    describes_costs = flags.two_part and flags.costs and not flags.cost_breaks
    keywords = flags.keywords(
        "regress",
        MODEL,
        formula=flags.formula,
        breaks=None if describes_costs else flags.breaks and breaks_or_width(flags.breaks),
        censoring_strata=strata or None,
        censoring_periods=periods,
    )
    return ModelPlan([*covariates, *strata], keywords)


def of_quantiles(flags: CommandLine, model: ModelPlan) -> dict[str, Any]:
    """The keywords of `quantile_regress`. With its one interval, --breaks is for --costs."""
    of_means = ["family", "two_part", "censoring_covariates", "censoring_periods"]
    of_means += [] if flags.costs and not flags.cost_breaks else ["breaks"]
    if given := [name for name in of_means if name in flags.typed]:
        raise DataError(
            "{flag} is for a model of the mean, and --q makes one of quantiles. Leave one out.",
            flag=as_typed(given[0]),
        )
    return {name: model.keywords[name] for name in ("formula", "censoring_strata")}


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
        "--change-from": ("change_from" in flags.typed, "a model takes the baseline as a term"),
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
    if not by_columns(by):
        raise DataError(
            "--formula gives each group's standardised result. Name their column with --by or, "
            "for the coefficients alone, use 'fastcost regress'."
        )
    used = set(map(plain_name, variables(flags.formula)))
    if lacking := [name for name in by_columns(by) if plain_name(name) not in used]:
        raise DataError(
            "--formula lacks {names}, which --by names, so the model cannot tell the "
            "groups apart. Add it to the formula, alone or crossed with the other terms by '*'.",
            names=listing(lacking),
        )
    return planned(flags)
