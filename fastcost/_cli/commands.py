"""The commands. Each takes sections of the table of options, and has examples for ``--help``."""

from functools import partial

import click

import fastcost as fc

from .. import _choices as choices
from .. import _options as options
from .._errors import DataError
from .._options import DATA, EFFECT, GROUPS, INFERENCE, OPTIONAL_MODEL, OUTPUT, THREADS
from .declaring import Commands
from .files import print_text, write_bytes
from .flags import curve_points, prices_in, times_or_width
from .reporting import report
from .running import Run, command
from .simulating import simulate

_ESTIMATING = DATA + THREADS + OUTPUT
_TRIAL = "trial.csv --horizon 10"


@command(
    DATA + options.BALANCED_BY + options.BUILD + THREADS,
    f"{_TRIAL} --unit year --output trial.fastcost",
    "study.toml --output study.fastcost",
    heading="What to save",
)
def build(run: Run) -> None:
    """Read the data once, and save the Cohort for other commands."""
    from .._cohort.cohort import with_columns
    from .cohorts import cohort_of
    from .layouts import subject_columns_in
    from .output import balance_of, balance_text

    flags = run.flags
    if flags.by is not None and flags.balance is None:
        raise DataError(
            "In build, --by only names the groups for --balance. Add that, or leave it out."
        )
    if flags.output is None:
        raise DataError(
            "A saved Cohort cannot go to standard output. Name a file, as STUDY.fastcost."
        )
    kept = [name for text in flags.covariates for name in subject_columns_in(flags, text) if name]
    cohort = cohort_of(run, kept=kept, whole=not flags.covariates, writes="saved")
    balance = balance_of(cohort)
    if flags.saved and flags.covariates:
        cohort = with_columns(cohort, kept)
    if balance:
        run.say(balance_text(balance))
    cohort.save(flags.output)
    if flags.format:
        tables = [cohort.audit.table(flags.format)]
        tables += [balance.table(flags.format)] if balance else []
        write_bytes("\n".join(tables).encode(), None)


@command(
    _ESTIMATING + options.QUANTILE + GROUPS + INFERENCE,
    f"{_TRIAL} --by group --q 0.5 --q 0.75",
    "study.toml --by arm --balance 'age + C(stage)'",
)
def quantile(run: Run) -> None:
    """The median or other quantiles of cost, and their ratios."""
    run.flags.check_method()
    cohort = run.cohort()
    run.finish(cohort, fc.quantile(cohort, **run.keywords("quantile")))


@command(
    _ESTIMATING + options.CURVE + options.BY + INFERENCE,
    f"{_TRIAL} --by group --at 20000,30000 --plot curve.svg",
)
def curve(run: Run) -> None:
    """The share of subjects whose cost exceeds each amount."""
    from .._cohort.cohort import data_of
    from .._quantiles.distributions import curve_method

    flags = run.flags
    points = curve_points(flags.at)
    flags.check_method()
    cohort = run.cohort()
    used = curve_method(data_of(cohort), flags.method)
    if used != "ef":
        flags.needless("monotone", because=f"only EF can rise, and this curve is by {used}")
    if used == "rrimp" and flags.interval not in choices.BOOTSTRAP:
        flags.needless("confidence_level", because="RRimp has a band only by the bootstrap")
    run.finish(cohort, fc.cost_survival(cohort, **run.keywords("cost_survival", at=points)))


@command(
    _ESTIMATING + options.MEAN + GROUPS + OPTIONAL_MODEL + INFERENCE,
    f"{_TRIAL} --by group --amount-unit USD --format markdown",
    "study.toml --by arm --formula 'arm * age' --output means.tex",
)
def mean(run: Run) -> None:
    """Mean cost, and its difference between groups."""
    from .models import standardising

    model = standardising(run.flags, run.by)
    run.flags.check_method()
    cohort = run.cohort(model)
    estimator = partial(model.fit(cohort).margins) if model else partial(fc.mean_cost, cohort)
    run.finish(cohort, estimator(**run.keywords("mean_cost")))


@command(
    _ESTIMATING + options.CUMULATIVE + GROUPS + INFERENCE, f"{_TRIAL} --by group --at 1,2,5,10"
)
def cumulative(run: Run) -> None:
    """Mean cost up to each time, and its difference between groups."""
    cohort = run.cohort()
    keywords = run.keywords("cumulative_cost", at=times_or_width(run.flags.at))
    run.finish(cohort, fc.cumulative_cost(cohort, **keywords))


@command(
    _ESTIMATING + options.PHASES + GROUPS + INFERENCE,
    f"{_TRIAL} --unit year --initial 6m --per month",
)
def phases(run: Run) -> None:
    """Cost per unit of time in each phase of care."""
    cohort = run.cohort()
    run.finish(cohort, fc.phase_costs(cohort, **run.keywords("phase_costs")))


@command(
    _ESTIMATING + options.ACER + GROUPS + EFFECT + INFERENCE,
    f"{_TRIAL} --unit year --by group --per month",
)
def acer(run: Run) -> None:
    """Mean cost per unit of effect."""
    from .effects import effect_keywords

    cohort = run.cohort()
    run.finish(cohort, fc.acer(cohort, **run.keywords("acer", **effect_keywords(run.flags))))


@command(
    _ESTIMATING + options.ICER + GROUPS + EFFECT + OPTIONAL_MODEL + INFERENCE,
    f"{_TRIAL} --unit year --by group --wtp 0:50000:10000",
    "study.toml --by arm --effect qalys.toml --wtp 30000",
)
def icer(run: Run) -> None:
    """Extra cost per extra unit of effect, and net benefit."""
    from .._economics.frontier import rankable
    from .effects import effect_keywords
    from .models import standardising
    from .output import is_table

    flags = run.flags
    if flags.by is None:
        raise DataError("An ICER compares groups. Name their column with --by.")
    if flags.interval == "skew" and not flags.wtp:
        raise DataError(
            "--interval skew is for net benefit, and a ratio has no such interval. Add --wtp, or "
            "leave it out."
        )
    prices = prices_in(flags.wtp)
    model = standardising(flags, run.by)
    cohort = run.cohort(model)
    effect = effect_keywords(flags)
    ratio_of, benefit_of = partial(fc.icer, cohort), partial(fc.net_benefit, cohort)
    if model:
        fitted = model.fit(cohort)
        ratio_of, benefit_of = partial(fitted.icer), partial(fitted.net_benefit)
    interval = None if flags.interval == "skew" else flags.interval
    ratio = ratio_of(**run.keywords("icer", interval=interval, **effect))
    # Fieller's and Taylor's intervals are for ratios, and net benefit is a difference.
    interval = flags.interval if flags.interval in choices.MEAN_INTERVALS else "normal"
    keywords = run.keywords("net_benefit", wtp=prices, interval=interval, **effect)
    benefits = [benefit_of(**keywords)] if prices else []
    # CSV and JSON are one frame, in which the rankings' columns have no place.
    if is_table(flags) and rankable(len(ratio._about.counts), partial(run.once, "Note")):
        run.finish(cohort, ratio, *benefits, ratio.frontier(), *(one.best() for one in benefits))
    else:
        run.finish(cohort, ratio, *benefits)


@command(
    _ESTIMATING + options.REGRESS + options.MODEL + options.BALANCED_BY + INFERENCE,
    f"{_TRIAL} --formula 'C(group)' --breaks 1",
    "study.toml --formula 'arm + age + C(stage)' --link log",
)
def regress(run: Run) -> None:
    """Regression of cost on covariates, at once or over --breaks."""
    from .models import planned

    if run.flags.by is not None and run.flags.balance is None:
        raise DataError(
            "In regress, --by only names the groups for --balance. Add that or, to compare groups "
            "by the regression alone, put their column in --formula."
        )
    run.flags.check_method()
    model = planned(run.flags)
    cohort = run.cohort(model)
    run.finish(cohort, fc.regress(cohort, **run.keywords("regress", **model.keywords)))


@command((), "")
def precompile(run: Run) -> None:
    """Compile all kernels now, as for a container image."""
    print_text(f"{fc.precompile()}\n")


_ESTIMATORS = (quantile, curve, mean, cumulative, phases, acer, icer, regress)


@click.group(
    cls=Commands,
    commands=[simulate, report, build, *_ESTIMATORS, precompile],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(fc.__version__, prog_name="fastcost")
def cli() -> None:
    """Medical costs under censoring.

    FILES may be delimited text, Parquet, Stata, SAS or Excel. They hold a total for each subject,
    records over time (--start), a column for each interval (--costs), or claims with calendar
    dates (--entry). One study file, STUDY.toml, can stand for the files and their flags,
    and so can a Cohort that build has saved.
    """
