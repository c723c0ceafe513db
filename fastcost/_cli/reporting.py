"""The command ``report``."""

from .._choices import BOOTSTRAP
from .._options import DATA, EFFECT, GROUPS, INFERENCE, OPTIONAL_MODEL, REPORT, THREADS
from .declaring import as_typed
from .files import write_bytes
from .flags import CommandLine, prices_in
from .running import Run, command

_QUARTILES = (0.25, 0.5, 0.75)


def _names_given(flags: CommandLine) -> list[str]:
    """The flags, with the files and columns that they name or default to."""
    from .._formulas.parsing import variables
    from .studies import words_in_studies

    names = [*flags.id_names, *flags.cost_names, flags.start_name, "stop"]
    for flag, given in flags.values.items():
        values = given if isinstance(given, tuple) else (given,)
        names += [as_typed(flag), *(value for value in values if isinstance(value, str))]
    names += variables(flags.balance) if flags.balance else []
    for formula in (flags.formula, flags.censoring_covariates):
        names += variables(formula) if formula and formula.strip() else []
    return [*names, *words_in_studies(flags)]


def _money_of(flags: CommandLine) -> str | None:
    """The year to which a price index brings the claims, in words."""
    from .._study.study import Study

    index, year = flags.price_index, flags.price_year
    if flags.study:
        keywords = Study.read(flags.study).keywords
        index, year = keywords.get("price_index"), keywords.get("price_year")
    return str(year or "its last year") if index else None


@command(
    DATA + REPORT + GROUPS + EFFECT + OPTIONAL_MODEL + INFERENCE + THREADS,
    "trial.csv --horizon 10 --by group --output report.html",
    "study.toml --by arm --balance age --min-cell 11 --output report.html",
    heading="What to report",
)
def report(run: Run) -> None:
    """A study's results section as one HTML page."""
    from .._report.disclosure import Disclosure
    from .._report.plan import Plan
    from .._report.sections import report as report_page
    from .._report.streams import without_progress
    from .cohorts import cohort_of
    from .effects import effect_keywords
    from .models import standardising

    flags = run.flags
    rules = Disclosure(flags.min_cell, typed=_names_given(flags))
    if rules.active:
        run.rules = rules
    if flags.interval not in BOOTSTRAP:
        flags.without_bootstrap()
    if flags.by is None:
        flags.needless("wtp", because="net benefit compares groups", remedy="add --by")
    by = run.by
    prices, model = prices_in(flags.wtp), standardising(flags, by)
    with without_progress(rules):
        cohort = cohort_of(run, model, writes="html")
        effect = effect_keywords(flags)["effect"]
    plan = Plan(
        q=flags.q or _QUARTILES,
        wtp=prices,
        fit=model.fit if model else None,
        formula=flags.formula,
        by=by,
        reference=flags.reference,
        effect=effect,
        per=flags.per,
        interval=flags.interval,
        prices=_money_of(flags),
        censoring_covariates=flags.censoring_covariates,
        censoring_strata=flags.censoring_strata,
        confidence_level=flags.confidence_level,
        n_resamples=flags.n_resamples,
        rng=run.seed,
    )
    write_bytes(report_page(cohort, plan, rules).encode(), flags.output)
