"""The commands. Each one's parameters declare its flags, in the order of its ``--help``."""

from functools import partial
from typing import Annotated

import click

import fastcost as fc

from .. import _choices as choices
from .declaring import Flag
from .flags import (
    BalancedBy,
    By,
    DataFlags,
    EffectFlags,
    GroupFlags,
    InferenceFlags,
    ModelFlags,
    OutputFlags,
    RegressionFlags,
    Shares,
    Threads,
    WillingnessToPay,
    interval_flag,
    method_flag,
)
from .help import Commands
from .reporting import report
from .running import Run, running
from .simulating import simulate
from .stdout import print_text
from .values import curve_points, prices_in, times_or_width

_MEDIAN = 0.5


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(fc.__version__, prog_name="fastcost")
def cli() -> None:
    """Medical costs under censoring.

    FILES may be delimited text, Parquet, Stata, SAS or Excel. They hold a total for each subject,
    records over time (--start), a column for each interval (--costs), or claims with calendar
    dates (--entry). One study file, STUDY.toml, can stand for the files and their flags,
    and so can a Cohort that build has saved.
    """


cli.add_command(simulate)
cli.add_command(report)


@cli.command()
@running
def build(
    run: Run,
    data: DataFlags,
    by: BalancedBy,
    covariates: Annotated[
        tuple[str, ...],
        Flag(
            "The subject columns to keep, as a,b.  [default: all]", metavar="COLUMNS", multiple=True
        ),
    ],
    threads: Threads,
    output: Annotated[
        str, Flag("The file to write, as STUDY.fastcost.", metavar="FILE", required=True)
    ],
    format: Annotated[
        str | None,
        Flag("Also print the audit and any balance, for a manuscript.", *choices.TABLE_FORMATS),
    ],
) -> None:
    """Read the data once, and save the Cohort for other commands."""
    from .._cohort.cohort import with_columns
    from .._data.partition import by_columns
    from .files import write_bytes
    from .output import balance_text

    if by is not None and data.design.balance is None:
        raise fc.DataError(
            "In build, --by only names the groups for --balance. Add that, or leave it out."
        )
    if output == "-":
        raise fc.DataError(
            "A saved Cohort cannot go to standard output. Name a file, as STUDY.fastcost."
        )
    kept = [run.by(data, text) for text in covariates]
    saved = OutputFlags(format="saved", output=output, plot=None)
    cohort = run.cohort(data, saved, run.by(data, by), *kept, whole=not covariates)
    if data.saved and covariates:
        cohort = with_columns(cohort, [name for own in kept for name in by_columns(own) if name])
    if balance := run.balance():
        run.say(balance_text(balance))
    cohort.save(output)
    if format:
        tables = [cohort.audit.table(format), *([balance.table(format)] if balance else [])]
        write_bytes("\n".join(tables).encode(), None)


@cli.command()
@running
def quantile(
    run: Run,
    data: DataFlags,
    q: Shares,
    method: Annotated[str | None, method_flag(*choices.CURVE_METHODS)],
    groups: GroupFlags,
    interval: Annotated[str | None, interval_flag(*choices.QUANTILE_INTERVALS)],
    inference: InferenceFlags,
    output: OutputFlags,
) -> None:
    """The median or other quantiles of cost, and their ratios."""
    run.typed.with_method(method)
    by = run.by(data, groups.by)
    cohort = run.cohort(data, output, by)
    result = fc.quantile(
        cohort,
        q or _MEDIAN,
        method=method,
        by=by,
        reference=groups.reference,
        interval=interval,
        **inference.keywords(),
    )
    run.finish(output, result)


@cli.command()
@running
def curve(
    run: Run,
    data: DataFlags,
    method: Annotated[str | None, method_flag(*choices.CURVE_METHODS)],
    by: By,
    at: Annotated[
        tuple[str, ...],
        Flag("The costs at which to give the curve, as 100,200, or 'all'.", multiple=True),
    ],
    monotone: Annotated[bool, Flag("Give the isotonic projection of EF.", is_flag=True)],
    interval: Annotated[str | None, interval_flag(*choices.CURVE_INTERVALS)],
    inference: InferenceFlags,
    output: OutputFlags,
) -> None:
    """The share of subjects whose cost exceeds each amount."""
    from .._cohort.cohort import data_of
    from .._quantiles.distributions import curve_method

    points = curve_points(at)
    run.typed.with_method(method)
    columns = run.by(data, by)
    cohort = run.cohort(data, output, columns)
    used = curve_method(data_of(cohort), method)
    if used != "ef":
        run.typed.needless("monotone", because=f"only EF can rise, and this curve is by {used}")
    if used == "rrimp" and interval not in choices.BOOTSTRAP:
        run.typed.needless("confidence_level", because="RRimp has a band only by the bootstrap")
    result = fc.cost_survival(
        cohort,
        at=points,
        method=method,
        by=columns,
        monotone=monotone,
        interval=interval,
        **inference.keywords(),
    )
    run.finish(output, result)


@cli.command()
@running
def mean(
    run: Run,
    data: DataFlags,
    method: Annotated[str | None, method_flag(*choices.MEAN_METHODS, *choices.NAIVE)],
    groups: GroupFlags,
    categories: Annotated[bool, Flag("Also give each category of cost.", is_flag=True)],
    modelling: ModelFlags,
    interval: Annotated[str | None, interval_flag(*choices.MEAN_INTERVALS)],
    inference: InferenceFlags,
    output: OutputFlags,
) -> None:
    """Mean cost, and its difference between groups."""
    from .models import standardising

    by = run.by(data, groups.by)
    model = standardising(modelling, data, by, run.typed, interval)
    run.typed.with_method(method)
    cohort = run.cohort(data, output, by, model=model)
    estimator = partial(fc.mean_cost, cohort, categories=categories, method=method)
    if model:
        estimator = partial(model.fit(cohort).margins)
    result = estimator(by=by, reference=groups.reference, interval=interval, **inference.keywords())
    run.finish(output, result)


@cli.command()
@running
def cumulative(
    run: Run,
    data: DataFlags,
    at: Annotated[
        tuple[str, ...],
        Flag(
            "A step, as 30 or month; or times, as 6m,1y,5y.  [default: at most 100 round steps]",
            multiple=True,
        ),
    ],
    per_period: Annotated[bool, Flag("Give the cost of each step, not the sum.", is_flag=True)],
    groups: GroupFlags,
    interval: Annotated[str | None, interval_flag(*choices.MEAN_INTERVALS)],
    inference: InferenceFlags,
    output: OutputFlags,
) -> None:
    """Mean cost up to each time, and its difference between groups."""
    by = run.by(data, groups.by)
    cohort = run.cohort(data, output, by)
    result = fc.cumulative_cost(
        cohort,
        at=times_or_width(at),
        per_period=per_period,
        by=by,
        reference=groups.reference,
        interval=interval,
        **inference.keywords(),
    )
    run.finish(output, result)


@cli.command()
@running
def phases(
    run: Run,
    data: DataFlags,
    initial: Annotated[str, Flag("The initial phase: a number, or text such as 6m.", default="1y")],
    terminal: Annotated[str, Flag("The phase before a death, likewise.", default="1y")],
    per: Annotated[str | None, Flag("Give costs per this unit of time.", *choices.PERIODS)],
    groups: GroupFlags,
    interval: Annotated[str | None, interval_flag(*choices.MEAN_INTERVALS)],
    inference: InferenceFlags,
    output: OutputFlags,
) -> None:
    """Cost per unit of time in each phase of care."""
    by = run.by(data, groups.by)
    cohort = run.cohort(data, output, by)
    result = fc.phase_costs(
        cohort,
        initial=initial,
        terminal=terminal,
        per=per,
        by=by,
        reference=groups.reference,
        interval=interval,
        **inference.keywords(),
    )
    run.finish(output, result)


@cli.command()
@running
def acer(
    run: Run,
    data: DataFlags,
    method: Annotated[str | None, method_flag(*choices.MEAN_METHODS)],
    groups: GroupFlags,
    effects: EffectFlags,
    interval: Annotated[str | None, interval_flag(*choices.ACER_INTERVALS)],
    inference: InferenceFlags,
    output: OutputFlags,
) -> None:
    """Mean cost per unit of effect."""
    by = run.by(data, groups.by)
    cohort = run.cohort(data, output, by, effects=effects)
    result = fc.acer(
        cohort,
        effect=run.effect(data, effects),
        per=effects.time_unit,
        method=method,
        by=by,
        reference=groups.reference,
        interval=interval,
        **inference.keywords(),
    )
    run.finish(output, result)


@cli.command()
@running
def icer(
    run: Run,
    data: DataFlags,
    method: Annotated[str | None, method_flag(*choices.MEAN_METHODS)],
    groups: GroupFlags,
    effects: EffectFlags,
    wtp: WillingnessToPay,
    modelling: ModelFlags,
    interval: Annotated[str | None, interval_flag(*choices.ICER_INTERVALS, "skew")],
    inference: InferenceFlags,
    output: OutputFlags,
) -> None:
    """Extra cost per extra unit of effect, and net benefit."""
    from .._economics.frontier import rankable
    from .models import standardising
    from .output import is_table

    if groups.by is None:
        raise fc.DataError("An ICER compares groups. Name their column with --by.")
    if interval == "skew" and not wtp:
        raise fc.DataError(
            "--interval skew is for net benefit, and a ratio has no such interval. Add --wtp, or "
            "leave it out."
        )
    prices, by = prices_in(wtp), run.by(data, groups.by)
    model = standardising(modelling, data, by, run.typed, interval)
    cohort = run.cohort(data, output, by, effects=effects, model=model)
    effect = run.effect(data, effects, model)
    ratio_of = partial(fc.icer, cohort, method=method)
    benefit_of = partial(fc.net_benefit, cohort, method=method)
    if model:
        fitted = model.fit(cohort)
        ratio_of, benefit_of = partial(fitted.icer), partial(fitted.net_benefit)
    keywords = {"effect": effect, "per": effects.time_unit, "by": by, "reference": groups.reference}
    keywords |= inference.keywords()
    ratio = ratio_of(interval=None if interval == "skew" else interval, **keywords)
    # Fieller's and Taylor's intervals are for ratios, and net benefit is a difference.
    benefit_interval = interval if interval in choices.MEAN_INTERVALS else "normal"
    benefits = [benefit_of(prices, interval=benefit_interval, **keywords)] if prices else []
    # CSV and JSON are one frame, in which the rankings' columns have no place.
    if is_table(output) and rankable(len(ratio._about.counts), partial(run.once, "Note")):
        run.finish(output, ratio, *benefits, ratio.frontier(), *(one.best() for one in benefits))
    else:
        run.finish(output, ratio, *benefits)


@cli.command()
@running
def regress(
    run: Run,
    data: DataFlags,
    regression: RegressionFlags,
    by: BalancedBy,
    method: Annotated[str, Flag("The estimator.", *choices.REGRESSION_METHODS, default="weighted")],
    interval: Annotated[str | None, interval_flag(*choices.REGRESSION_INTERVALS)],
    inference: InferenceFlags,
    output: OutputFlags,
) -> None:
    """Regression of cost on covariates, at once or over --breaks."""
    from .models import planned

    if by is not None and data.design.balance is None:
        raise fc.DataError(
            "In regress, --by only names the groups for --balance. Add that or, to compare groups "
            "by the regression alone, put their column in --formula."
        )
    run.typed.with_method(method)
    groups = run.by(data, by)
    model = planned(regression, data)
    cohort = run.cohort(data, output, groups, model=model)
    result = model.fit(cohort, method=method, interval=interval, **inference.keywords())
    run.finish(output, result)


@cli.command()
@running
def precompile(run: Run) -> None:
    """Compile all kernels now, as for a container image."""
    print_text(f"{fc.precompile()}\n")
