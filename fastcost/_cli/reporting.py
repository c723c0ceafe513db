"""The command ``report``."""

from typing import Annotated

import click

from .. import _choices as choices
from .declaring import Flag, OutputFlag, as_typed
from .flags import (
    DataFlags,
    EffectFlags,
    GroupFlags,
    InferenceFlags,
    ModelFlags,
    OutputFlags,
    Shares,
    WillingnessToPay,
    interval_flag,
)
from .running import Run, running
from .values import prices_in

_QUARTILES = (0.25, 0.5, 0.75)


def _names_given(data: DataFlags, effects: EffectFlags, model: ModelFlags) -> list[str]:
    """The running command's flags, with the files and columns that they name or default to."""
    from .._formulas.parsing import variables
    from .design import columns_of_design
    from .studies import words_in_studies

    columns = data.columns
    names = [*columns.id_names, *columns.cost_names, columns.start_name, "stop"]
    for flag, given in click.get_current_context().params.items():
        values = given if isinstance(given, tuple) else (given,)
        names += [as_typed(flag), *(value for value in values if isinstance(value, str))]
    if data.design.balance:
        names += columns_of_design(data.design)
    for formula in (model.formula, model.censoring_covariates):
        names += variables(formula) if formula and formula.strip() else []
    return [*names, *words_in_studies(data, effects)]


def _money_of(data: DataFlags) -> str | None:
    """The year to which a price index brings the claims, in words."""
    from .._study.study import Study

    index, year = data.claims.price_index, data.claims.price_year
    if data.study:
        keywords = Study.read(data.study).keywords
        index, year = keywords.get("price_index"), keywords.get("price_year")
    return str(year or "its last year") if index else None


@click.command()
@running
def report(
    run: Run,
    data: DataFlags,
    q: Shares,
    groups: GroupFlags,
    effects: EffectFlags,
    wtp: WillingnessToPay,
    modelling: ModelFlags,
    min_cell: Annotated[
        int,
        Flag("Withhold what tells of fewer patients than this.", type=click.IntRange(1), default=1),
    ],
    interval: Annotated[str | None, interval_flag("skew", *choices.BOOTSTRAP)],
    inference: InferenceFlags,
    output: Annotated[str | None, OutputFlag("Write the page here, not to standard output.")],
) -> None:
    """A study's results section as one HTML page."""
    from .._report.disclosure import Disclosure
    from .._report.plan import Plan
    from .._report.sections import report as report_page
    from .._report.streams import without_progress
    from .files import write_bytes
    from .models import standardising

    rules = Disclosure(min_cell, typed=_names_given(data, effects, modelling))
    if rules.active:
        run.rules = rules
    if interval not in choices.BOOTSTRAP:
        run.typed.without_bootstrap()
    if groups.by is None:
        run.typed.needless("wtp", because="net benefit compares groups", remedy="add --by")
    page_only = OutputFlags(format="html", output=output, plot=None)
    by = run.by(data, groups.by)
    prices, model = prices_in(wtp), standardising(modelling, data, by, run.typed, interval)
    with without_progress(rules):
        cohort = run.cohort(data, page_only, by, effects=effects, model=model)
        effect = run.effect(data, effects, model)
    plan = Plan(
        q=q or _QUARTILES,
        wtp=prices,
        fit=model.fit if model else None,
        formula=model.flags.formula if model else None,
        by=by,
        reference=groups.reference,
        effect=effect,
        per=effects.per,
        interval=interval,
        prices=_money_of(data),
        censoring_covariates=modelling.censoring_covariates,
        censoring_strata=modelling.censoring_strata,
        **inference.keywords(),
    )
    write_bytes(report_page(cohort, plan, rules).encode(), output)
