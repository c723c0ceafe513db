"""The flags that commands share, by job. Each is named after the keyword that it sets."""

import functools
from dataclasses import dataclass
from typing import Annotated, TypedDict

import click

from .._choices import FAMILIES, LINKS, PERIODS, TABLE_FORMATS, TARGETS
from .._errors import DataError
from .declaring import ColumnFlag, Flag, Job, OutputFlag, Positional

#: Notepad adds ".txt" to a name, and Windows then hides it.
_STUDY_ENDINGS = (".toml", ".toml.txt")


def is_study(path: str) -> bool:
    return path.lower().endswith(_STUDY_ENDINGS)


@dataclass(frozen=True)
class ColumnFlags:
    """The columns of follow-up and costs. Those whose presence tells the layout have no default."""

    JOB = Job.COLUMNS

    id: Annotated[
        tuple[str, ...],
        ColumnFlag(
            "Subject id; twice for the records' and the subjects'.  [default: id]", multiple=True
        ),
    ]
    time: Annotated[str, ColumnFlag("Follow-up time.", default="time")]
    event: Annotated[str, ColumnFlag("Whether follow-up ended in death.", default="event")]
    event_value: Annotated[
        str | None, Flag("The value that marks a death, if not 1, True or yes; or several, as 1,2.")
    ]
    start: Annotated[
        str | None,
        ColumnFlag("When a record starts. Without one, rows are totals.  [default: start]"),
    ]
    stop: Annotated[str | None, ColumnFlag("When a record stops.  [default: stop, if it exists]")]
    cost: Annotated[
        tuple[str, ...],
        ColumnFlag("The amount; repeat to add up several.  [default: cost]", multiple=True),
    ]
    category: Annotated[str | None, ColumnFlag("Each record's or claim's category of cost.")]

    @property
    def id_names(self) -> tuple[str, ...]:
        """The records' name comes first, and the subjects' last."""
        return self.id or ("id",)

    @property
    def start_name(self) -> str:
        return self.start or "start"

    @property
    def cost_names(self) -> tuple[str, ...]:
        return self.cost or ("cost",)


@dataclass(frozen=True)
class CoverageFlags:
    """The keywords of `Coverage`."""

    JOB = Job.COVERAGE

    coverage: Annotated[
        str | None, Flag("Spans of enrolment, which end follow-up.", metavar="FILE")
    ]
    coverage_start: Annotated[str | None, ColumnFlag("A span's first day.  [default: start]")]
    coverage_stop: Annotated[str | None, ColumnFlag("Its last.  [default: stop, if it exists]")]
    coverage_id: Annotated[str | None, ColumnFlag("Its subject.  [default: the subjects' id]")]
    gap: Annotated[
        int | None,
        Flag("Join spans with at most this many days between.  [default: 0]", type=int),
    ]


@dataclass(frozen=True)
class ClaimFlags:
    """What only claims with calendar dates have."""

    JOB = Job.CLAIMS

    entry: Annotated[str | None, Flag("The column of entry dates, or one date.")]
    death: Annotated[str | None, ColumnFlag("The date of death.")]
    end: Annotated[
        tuple[str, ...],
        Flag("The last date of data, or a column; repeat for both.", multiple=True),
    ]
    coverage: CoverageFlags
    death_grace: Annotated[
        int | None,
        Flag("Count a death up to this many days after a subject's end.  [default: 0]", type=int),
    ]
    invalid: Annotated[
        str | None, Flag("Subjects who are dead, ended or not covered at entry.", "error", "drop")
    ]
    claim_id: Annotated[str | None, ColumnFlag("Count once the rows that share this claim id.")]
    missing_cost: Annotated[str | None, Flag("A claim without an amount.", "error", "zero")]
    missing_stop: Annotated[str | None, Flag("A claim without a stop.", "start", "ongoing")]
    after_death: Annotated[str | None, Flag("Claims dated after death.", "exclude", "include")]
    price_index: Annotated[
        str | None, Flag("A file with the columns year and index.", metavar="FILE")
    ]
    price_year: Annotated[int | None, Flag("The year whose money to use.", type=int)]


@dataclass(frozen=True)
class SettingFlags:
    """The keywords that every Cohort takes, beside its horizon."""

    JOB = Job.SETTINGS

    unit: Annotated[str | None, Flag("The unit of the times.", "day", "week", "month", "year")]
    discount: Annotated[float | None, Flag("A yearly rate, such as 0.03.", type=float)]
    ties: Annotated[
        str,
        Flag("Who leaves first at tied times.", "events-first", "hcost", default="events-first"),
    ]
    tail: Annotated[
        str, Flag("If the longest follow-up is censored.", "error", "complete", default="error")
    ]
    amount_unit: Annotated[
        str | None, Flag("What amounts are in, such as £ or $1000. Without it, plots show $.")
    ]


@dataclass(frozen=True)
class ViewFlags:
    """The part of the Cohort to analyse."""

    JOB = Job.VIEW

    where: Annotated[
        tuple[str, ...],
        Flag("Only the subjects for whom this holds, as 'age >= 66'; repeat.", multiple=True),
    ]
    only: Annotated[
        tuple[str, ...],
        Flag("Only the costs of these categories, as a,b.", metavar="CATEGORIES", multiple=True),
    ]


@dataclass(frozen=True)
class DesignFlags:
    """The keywords of `Cohort.weighted` and `Cohort.balanced`."""

    JOB = Job.DESIGN

    weights: Annotated[str | None, ColumnFlag("Sampling or matching weights.")]
    cluster: Annotated[str | None, ColumnFlag("Clusters, such as matched sets or hospitals.")]
    balance: Annotated[
        str | None,
        Flag("Make the groups of --by alike in these, as 'age + C(stage)'.", metavar="FORMULA"),
    ]
    target: Annotated[
        str | None,
        Flag(
            "The population that --balance weights to: everyone, the second group in order, or "
            "those who could be in any.  [default: ate]",
            *TARGETS,
        ),
    ]


@dataclass(frozen=True)
class SpellingFlags:
    """How the files are written: the keywords of `Source`."""

    JOB = Job.SPELLING

    decimal: Annotated[str | None, Flag("The decimal mark, where a file leaves doubt.", ".", ",")]
    dates: Annotated[
        str | None,
        Flag(
            "How dates are written, likewise.",
            "mdy",
            "dmy",
            "ymd",
            "sas",
            "stata",
            "excel",
            "month",
        ),
    ]
    encoding: Annotated[str | None, Flag("The files' encoding, likewise.")]
    delimiter: Annotated[str | None, Flag("The files' separator, likewise.")]
    sheet: Annotated[str | None, Flag("The Excel sheet, likewise.")]


@dataclass(frozen=True)
class DataFlags:
    """All that makes a Cohort."""

    JOB = Job.LAYOUTS

    files: Annotated[tuple[str, ...], Positional(nargs=-1, required=True)]
    horizon: Annotated[
        str | None,
        Flag(
            "Count up to this time: a number, or text such as 5y. Optional with a study file or a "
            "saved Cohort.",
            job=Job.SETTINGS,
        ),
    ]
    subjects: Annotated[
        str | None, Flag("A file with a row per subject.", metavar="FILE", job=Job.COLUMNS)
    ]
    columns: ColumnFlags
    inclusive: Annotated[bool, Flag("Both end days of a record count, as in hcost.", is_flag=True)]
    beyond_horizon: Annotated[
        str | None, Flag("Totals whose follow-up passes the horizon.", "error", "keep", "prorate")
    ]
    costs: Annotated[
        tuple[str, ...],
        Flag(
            "The interval columns, as a,b,c or 'cost.*'.",
            metavar="COLUMNS",
            multiple=True,
        ),
    ]
    breaks: Annotated[
        str | None,
        Flag("The ends of the intervals of --costs or of a model's fit, as 0,1,2, or their width."),
    ]
    accrual: Annotated[
        str | None, Flag("When a cell of --costs accrues.  [default: even]", "even", "end")
    ]
    claims: ClaimFlags
    settings: SettingFlags
    spelling: SpellingFlags
    view: ViewFlags
    design: DesignFlags

    @functools.cached_property
    def saved(self) -> str | None:
        """The saved Cohort, if one stands in place of data files."""
        from .._saved.container import is_saved

        if not any(map(is_saved, self.files)):
            return None
        if len(self.files) > 1:
            raise DataError("A saved Cohort stands alone. Leave out the other files.")
        return self.files[0]

    @property
    def study(self) -> str | None:
        """The study file, if one stands in place of data files."""
        if not any(map(is_study, self.files)) or self.saved:
            return None
        if len(self.files) > 1:
            raise DataError("A study file stands alone. Name the other files in it.")
        return self.files[0]

    @property
    def needed_horizon(self) -> str:
        if self.horizon is None:
            raise DataError(
                "Missing option '--horizon'. Only a study file, whose name ends in .toml, has its "
                "own, and so has a saved Cohort."
            )
        return self.horizon

    @property
    def inputs(self) -> list[str | None]:
        """Every file that the flags name to be read, so that none is overwritten."""
        return [*self.files, self.subjects, self.claims.coverage.coverage, self.claims.price_index]


By = Annotated[
    str | None, ColumnFlag("Estimate within the groups of this column, or of a,b.", job=Job.GROUPS)
]
BalancedBy = Annotated[
    str | None, ColumnFlag("The groups that --balance makes alike.", job=Job.DESIGN)
]
Threads = Annotated[
    int | None, Flag("The most threads to use.", type=click.IntRange(1), job=Job.RUNNING)
]
Shares = Annotated[
    tuple[float, ...],
    Flag("A share between 0 and 1; repeat for several.", type=float, multiple=True),
]
WillingnessToPay = Annotated[
    tuple[str, ...],
    Flag(
        "Also give net benefit at this willingness to pay, or over a range such as "
        "0:100000:5000; repeat.",
        metavar="PRICE",
        multiple=True,
    ),
]


def method_flag(*methods: str) -> Flag:
    return Flag("The estimator.  [default: the first that the data allow]", *methods)


def interval_flag(*intervals: str) -> Flag:
    return Flag("The kind of confidence interval.", *intervals, job=Job.INTERVALS)


@dataclass(frozen=True)
class GroupFlags:
    JOB = Job.GROUPS

    by: By
    reference: Annotated[str | None, Flag("The group to compare with.  [default: the first]")]


@dataclass(frozen=True)
class EffectFlags:
    JOB = Job.EFFECT

    effect: Annotated[
        tuple[str, ...],
        ColumnFlag(
            "An accrued effect, such as QALYs, laid out like the costs; or its study file or "
            "saved Cohort.",
            multiple=True,
        ),
    ]
    effect_time: Annotated[
        str | None, ColumnFlag("Time free of another event as the effect: its time.")
    ]
    effect_event: Annotated[str | None, ColumnFlag("Whether that event happened.")]
    per: Annotated[str | None, Flag("Give times in this unit.", *PERIODS)]

    @property
    def subject_columns(self) -> list[str | None]:
        return [self.effect_time, self.effect_event]

    @property
    def time_unit(self) -> str | None:
        """``--per``, where the effect is a time."""
        return None if self.effect else self.per


@dataclass(frozen=True)
class RegressionFlags:
    JOB = Job.MODEL

    formula: Annotated[str, Flag("A right-hand side, such as 'age + C(stage)'.", required=True)]
    link: Annotated[str, Flag("With log, terms multiply the cost.", *LINKS, default="identity")]
    family: Annotated[
        str | None,
        Flag("How spread grows with the mean, for --link log.  [default: gamma]", *FAMILIES),
    ]
    cost_breaks: Annotated[
        str | None, Flag("The breaks of --costs, where those of the fit (--breaks) differ.")
    ]
    censoring_strata: Annotated[
        tuple[str, ...], ColumnFlag("Estimate censoring within its levels; repeat.", multiple=True)
    ]
    censoring_covariates: Annotated[str | None, Flag("A formula for a Cox model of censoring.")]
    censoring_periods: Annotated[
        str | None, Flag("A table of id, start, stop and changing covariates.", metavar="FILE")
    ]


@dataclass(frozen=True)
class ModelFlags(RegressionFlags):
    """Of a command whose results are crude unless it is given a model."""

    formula: Annotated[
        str, Flag("Standardise the groups of --by by this model, as 'arm * age'.", default="")
    ]


class InferenceKeywords(TypedDict):
    confidence_level: float
    n_resamples: int
    rng: int


@dataclass(frozen=True)
class InferenceFlags:
    """What goes with ``--interval``, whose choices differ from command to command."""

    JOB = Job.INTERVALS

    confidence_level: Annotated[float, Flag("The intervals' level.", type=float, default=0.95)]
    n_resamples: Annotated[int, Flag("Bootstrap replicates.", type=int, default=1000)]
    seed: Annotated[int | None, Flag("Reproduces a bootstrap.", type=click.IntRange(0))]
    threads: Threads

    def keywords(self) -> InferenceKeywords:
        """Without ``--seed`` each call draws one, so a command's estimators share one call."""
        from .._inference.options import seed_from

        return InferenceKeywords(
            confidence_level=self.confidence_level,
            n_resamples=self.n_resamples,
            rng=seed_from(self.seed),
        )


@dataclass(frozen=True)
class OutputFlags:
    JOB = Job.OUTPUT

    format: Annotated[
        str | None,
        Flag(
            "Markdown, LaTeX and HTML are tables for a manuscript.  [default: by the ending of "
            "--output, else table]",
            *("table", "csv", "json", *TABLE_FORMATS),
        ),
    ]
    output: Annotated[str | None, OutputFlag("Write the result here, not to standard output.")]
    plot: Annotated[
        str | None, Flag("Draw the result into a .png, .svg or .pdf file.", metavar="FILE")
    ]
