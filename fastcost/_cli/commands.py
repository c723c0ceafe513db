"""The commands. Each takes sections of the table of options, and has examples for ``--help``."""

from functools import partial
from pathlib import Path

import click

import fastcost as fc

from .. import _choices as choices
from .. import _options as options
from .._errors import DataError
from .._messages import own
from .._options import DATA, EFFECT, GROUPS, INFERENCE, OPTIONAL_MODEL, OUTPUT, THREADS
from .files import PROMISING, Outputs, ending_of, print_text, write_text
from .flags import Commands, as_typed, curve_points, prices_in, times_or_width
from .running import Run, command

_ESTIMATING = DATA + THREADS + OUTPUT
_TRIAL = "trial.csv --horizon 10"
_QUARTILES = (0.25, 0.5, 0.75)
_DESIGNS = ("registry", "zhao2012", "bang-zhao2012", "chen2012", "chen2012-curves", "lin2000")
_DELIVERY = "seer-medicare"
_TABLE_ENDINGS = {"csv", "parquet"}


@command(
    DATA + options.BALANCED_BY + options.BUILD + options.MIN_CELL + THREADS,
    f"{_TRIAL} --unit year --output trial.fastcost",
    "study.toml --output study.fastcost",
    heading="What to save",
)
def build(run: Run) -> None:
    """Read the data once, and save the Cohort for other commands."""
    from .._cohort.cohort import with_columns
    from .loading import subject_columns_in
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
    cohort = run.cohort(kept=kept, whole=not flags.covariates, writes="saved")
    balance = balance_of(cohort, run.rule)
    if flags.saved and flags.covariates:
        cohort = with_columns(cohort, kept)
    if balance:
        run.say(balance_text(balance))
    cohort.save(flags.output)
    if flags.format:
        tables = [
            (fc.flow(cohort)._under(run.rule) if run.rule else cohort.audit).table(flags.format)
        ]
        tables += [balance.table(flags.format)] if balance else []
        write_text("\n".join(tables), None)


@command(
    _ESTIMATING + options.QUANTILE + GROUPS + INFERENCE,
    f"{_TRIAL} --by group --q 0.5 --q 0.75",
    "study.toml --by arm --balance 'age + C(stage)'",
)
def quantile(run: Run) -> None:
    """The median or other quantiles of cost, and their ratios."""
    run.flags.check_method()
    run.finish(fc.quantile(run.cohort(), **run.keywords("quantile")))


@command(
    _ESTIMATING + options.CURVE + options.BY + INFERENCE,
    f"{_TRIAL} --by group --at 20000,30000 --plot curve.svg",
)
def curve(run: Run) -> None:
    """The share of subjects whose cost exceeds each amount."""
    from .._cohort.cohort import data_of
    from .._quantiles.methods import curve_method

    flags = run.flags
    points = curve_points(flags.at)
    flags.check_method()
    cohort = run.cohort()
    used = curve_method(data_of(cohort), flags.method)
    if used != "ef":
        flags.needless("monotone", because=f"only EF can rise, and this curve is by {used}")
    if used == "rrimp" and flags.interval not in choices.BOOTSTRAP:
        flags.needless("confidence_level", because="RRimp has a band only by the bootstrap")
    run.finish(fc.cost_survival(cohort, **run.keywords("cost_survival", at=points)))


@command(
    _ESTIMATING + options.CONCENTRATION + GROUPS + INFERENCE,
    f"{_TRIAL} --top 0.25 --top 0.5 --plot lorenz.svg",
)
def concentration(run: Run) -> None:
    """The share of all cost that falls on the dearest subjects."""
    run.finish(fc.concentration(run.cohort(), **run.keywords("concentration")))


@command(
    _ESTIMATING + options.MEAN + GROUPS + OPTIONAL_MODEL + INFERENCE,
    f"{_TRIAL} --by group --amount-unit USD --format markdown",
    "study.toml --by arm --formula 'arm * age' --output means.tex",
)
def mean(run: Run) -> None:
    """Mean cost, and its difference between groups."""
    from .inputs import standardising

    model = standardising(run.flags, run.by)
    run.flags.check_method()
    cohort = run.cohort(model)
    estimator = partial(model.fit(cohort).margins) if model else partial(fc.mean_cost, cohort)
    run.finish(estimator(**run.keywords("mean_cost")))


@command(
    _ESTIMATING + options.CUMULATIVE + GROUPS + INFERENCE, f"{_TRIAL} --by group --at 1,2,5,10"
)
def cumulative(run: Run) -> None:
    """Mean cost up to each time, and its difference between groups."""
    cohort = run.cohort()
    keywords = run.keywords("cumulative_cost", at=times_or_width(run.flags.at))
    run.finish(fc.cumulative_cost(cohort, **keywords))


@command(
    _ESTIMATING + options.PHASES + GROUPS + INFERENCE,
    f"{_TRIAL} --unit year --initial 6m --per month",
)
def phases(run: Run) -> None:
    """Cost per unit of time in each phase of care."""
    run.finish(fc.phase_costs(run.cohort(), **run.keywords("phase_costs")))


@command(
    _ESTIMATING + options.RATES + GROUPS + INFERENCE, f"{_TRIAL} --unit year --by group --per month"
)
def rates(run: Run) -> None:
    """Observed cost over observed time, as per member per month."""
    cohort = run.cohort()
    run.finish(fc.rates(cohort, **run.keywords("rates", at=times_or_width(run.flags.at))))


@command(
    _ESTIMATING + options.CENSORING + options.BY + INFERENCE,
    f"{_TRIAL} --censored 'C(group)' --recent 1",
)
def censoring(run: Run) -> None:
    """The model of who drops out, with its hazard ratios."""
    run.finish(fc.censoring_model(run.cohort(), **run.keywords("censoring_model")))


@command(
    _ESTIMATING + options.ACER + GROUPS + EFFECT + INFERENCE,
    f"{_TRIAL} --unit year --by group --per month",
)
def acer(run: Run) -> None:
    """Mean cost per unit of effect."""
    from .inputs import effect_keywords

    run.finish(fc.acer(run.cohort(), **run.keywords("acer", **effect_keywords(run.flags))))


@command(
    _ESTIMATING + options.ICER + GROUPS + EFFECT + OPTIONAL_MODEL + INFERENCE,
    f"{_TRIAL} --unit year --by group --wtp 0:50000:10000",
    "study.toml --by arm --effect qalys.toml --wtp 30000",
)
def icer(run: Run) -> None:
    """Extra cost per extra unit of effect, and net benefit."""
    from .._economics.frontier import rankable
    from .inputs import effect_keywords, standardising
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
    if is_table(flags) and rankable(len(ratio._about.counts), partial(run.once, "Note: ")):
        run.finish(ratio, *benefits, ratio.frontier(), *(one.best() for one in benefits))
    else:
        run.finish(ratio, *benefits)


@command(
    _ESTIMATING + options.REGRESS + options.MODEL + options.BALANCED_BY + INFERENCE,
    f"{_TRIAL} --formula 'C(group)' --breaks 1",
    "study.toml --formula 'arm + age + C(stage)' --link log",
    f"{_TRIAL} --formula 'C(group)' --q 0.5 --q 0.75",
)
def regress(run: Run) -> None:
    """Regression of mean cost on covariates or, with --q, of quantiles."""
    from .inputs import of_quantiles, planned

    if run.flags.by is not None and run.flags.balance is None:
        raise DataError(
            "In regress, --by only names the groups for --balance. Add that or, to compare groups "
            "by the regression alone, put their column in --formula."
        )
    run.flags.check_method()
    model = planned(run.flags)
    name = "quantile_regress" if run.flags.q else "regress"
    keywords = of_quantiles(run.flags, model) if run.flags.q else model.keywords
    run.finish(getattr(fc, name)(run.cohort(model), **run.keywords(name, **keywords)))


@command(
    _ESTIMATING + options.DESCRIBE + options.BY,
    "study.toml --by arm --columns age,sex,stage --min-cell 11 --format markdown",
    heading="What to describe",
)
def describe(run: Run) -> None:
    """A paper's first table: the subjects' columns, by group."""
    from .._cohort.description import column_in
    from .loading import subject_columns_in

    names = [name for text in run.flags.columns for name in subject_columns_in(run.flags, text)]
    cohort = run.cohort(kept=list(map(column_in, names)), whole=not names)
    run.finish(fc.describe(cohort, names or None, by=run.by))


@command(_ESTIMATING + options.BALANCED_BY, "study.toml --where 'age >= 66' --plot flow.svg")
def flow(run: Run) -> None:
    """Who was left out at each step, as a table or a flow diagram."""
    run.finish(fc.flow(run.cohort()))


@command((), "", "seer-medicare", arguments=[click.Argument(["name"], required=False)])
def recipe(run: Run) -> None:
    """Print a study file to start from, or list them."""
    from .._study.recipes import recipe_named, summaries

    name = click.get_current_context().params["name"]
    print_text(summaries() if name is None else recipe_named(name))


@command((), "")
def precompile(run: Run) -> None:
    """Compile all kernels now, as for a container image."""
    print_text(f"{fc.precompile()}\n")


@command(
    DATA
    + options.REPORT
    + options.MIN_CELL
    + GROUPS
    + EFFECT
    + OPTIONAL_MODEL
    + INFERENCE
    + THREADS,
    "trial.csv --horizon 10 --by group --output report.html",
    "study.toml --by arm --balance age --min-cell 11 --output report.html",
    heading="What to report",
)
def report(run: Run) -> None:
    """A study's results section as one HTML page."""
    from .._report.plan import Plan
    from .._report.sections import report as report_page
    from .inputs import effect_keywords, money_of, standardising

    flags = run.flags
    if flags.interval not in choices.BOOTSTRAP:
        flags.without_bootstrap()
    if flags.by is None:
        flags.needless("wtp", because="net benefit compares groups", remedy="add --by")
    by = run.by
    prices, model = prices_in(flags.wtp), standardising(flags, by)
    cohort = run.cohort(model, writes="html")
    plan = Plan(
        q=flags.q or _QUARTILES,
        wtp=prices,
        fit=model.fit if model else None,
        formula=flags.formula,
        by=by,
        reference=flags.reference,
        effect=effect_keywords(flags)["effect"],
        per=flags.per,
        interval=flags.interval,
        change_from=flags.change_from,
        rates=flags.rates,
        prices=money_of(flags),
        censoring_covariates=flags.censoring_covariates,
        censoring_strata=flags.censoring_strata,
        confidence_level=flags.confidence_level,
        n_resamples=flags.n_resamples,
        rng=run.seed,
    )
    write_text(report_page(cohort, plan, run.rule), flags.output)


@command(
    options.SIMULATE + options.SIMULATED_OUTPUT,
    "zhao2012 --n 150 --survival exponential --seed 3 --output trial.csv",
    "registry --n 2000 --dates --confounded --seed 1 --output registry",
    "seer-medicare --n 3000 --seed 1 --output delivery",
    heading="What to simulate",
    arguments=[click.Argument(["design"], type=click.Choice([*_DESIGNS, _DELIVERY]))],
)
def simulate(run: Run) -> None:
    """Simulated data, from a paper's design or like a registry's."""
    flags, output = run.flags, run.flags.output
    simulator, is_delivery = flags.design.replace("-", "_"), flags.design == _DELIVERY
    for option in options.SIMULATE:
        has_it = option.flag in ("n", "seed") if is_delivery else simulator in option.of.split()
        if option.flag in flags.typed and not has_it:
            raise DataError(
                "The design {design} has no {flag}. Leave it out.",
                design=own(flags.design),
                flag=as_typed(option.flag),
            )
    if is_delivery:
        _write_delivery(run)
        return
    ending = "csv" if output is None else ending_of(output)
    if ending in PROMISING - _TABLE_ENDINGS and not Path(output).expanduser().is_dir():
        raise DataError(
            "--output cannot write a .{ending} file. End its name in .csv or .parquet, or name a "
            "folder.",
            ending=own(ending),
        )
    data = getattr(fc.simulate, simulator)(**flags.keywords(simulator))
    if ending in _TABLE_ENDINGS:
        _write_long_table(data, output, ending)
    else:
        _write_folder(data, Path(output).expanduser())
    run.say(f"{data!r}. Analyse it with {_advice(data)}.")
    if flags.confounded:
        run.say(_true_effect(data))


def _write_delivery(run: Run) -> None:
    from .._simulation.delivery import delivery

    if run.flags.output is None:
        raise DataError("A delivery is many files. Give a folder as --output.")
    folder = Path(run.flags.output).expanduser()
    with Outputs() as outputs:
        outputs.make_folder(folder)
        for name, content in delivery(**run.flags.keywords("registry")):
            with outputs.open(folder / name) as file:
                file.write(content)
    run.say(
        f"All of it is invented. Put the study file of 'fastcost recipe {_DELIVERY}' beside it."
    )


def _true_effect(data: "fc.simulate.Simulation") -> str:
    """What an adjusted analysis of all subjects should find, without discounting."""
    from .._data.settings import DAYS

    mean = data.truth.mean()
    cost = mean["cost_1"] - mean["cost_0"]
    years = (mean["time_1"] - mean["time_0"]) / DAYS["year"]
    return (
        f"The truth: by day {data.horizon}, treatment changes mean cost by {cost:+,.0f} "
        f"and life by {years:+.3f} years."
    )


def _advice(data: "fc.simulate.Simulation") -> str:
    """The flags that these data need, and none that would have no effect."""
    flags = f"--horizon {data.horizon}"
    if "entry" in data.subjects:
        flags += " --entry entry --death death --end end"
    else:
        flags += f" --unit {data.unit}"
        if data.inclusive and "stop" in data.records:
            flags += " --inclusive"
    if "dropped" in data.subjects:
        flags += " --recent 3m --dropped dropped"
    if "category" in data.records:
        flags += " --category category"
    return flags


def _write_folder(data: "fc.simulate.Simulation", folder: Path) -> None:
    truth = data.subjects[["id"]].join(data.truth)
    tables = {"subjects": data.subjects, "records": data.records, "truth": truth}
    with Outputs() as outputs:
        outputs.make_folder(folder)
        for name, table in tables.items():
            with outputs.open(folder / f"{name}.csv") as file:
                table.to_csv(file, index=False)


def _write_long_table(data: "fc.simulate.Simulation", target: str | None, ending: str) -> None:
    """The records, with follow-up repeated on each."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    if "entry" in data.subjects:
        raise DataError("Claims with dates need a subjects file too. Give a folder as --output.")
    # A subject without records gets one of no cost, so that it stays in the table.
    table = data.subjects.merge(data.records, how="left")
    if "category" in table:
        table["category"] = table["category"].fillna("outpatient")  # Every row needs one.
    table = table.fillna(dict.fromkeys(("start", "stop", "cost"), 0))
    with Outputs() as outputs, outputs.open(target) as file:
        if ending == "csv":
            table.to_csv(file, index=False)
        else:  # Not through pandas, which opens the file's name afresh, and removes it on failure.
            pq.write_table(pa.Table.from_pandas(table, preserve_index=False), file)


_ESTIMATORS = (
    quantile,
    curve,
    concentration,
    mean,
    cumulative,
    phases,
    rates,
    acer,
    icer,
    regress,
    censoring,
)


@click.group(
    cls=Commands,
    commands=[simulate, recipe, report, build, flow, describe, *_ESTIMATORS, precompile],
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
