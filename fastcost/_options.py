"""Every option, declared once: for the flags, for a study file's keys, and for Python's keywords.

A command takes whole sections of this table, and hands each flag to the functions that its entry
names. Nothing heavy is imported here, so that ``--help`` is quick.
"""

import datetime
import enum
import os
from collections.abc import Callable, Iterable, Iterator
from numbers import Integral, Real
from typing import Any, NamedTuple

from . import _choices as offered
from ._errors import DataError
from ._messages import Message, own, shown

_Test = Callable[[Any], bool]


class ValueKind(NamedTuple):
    #: As an error asks for it.
    words: str
    fits: _Test
    #: What a flag's text is turned into, and what stands for it in ``--help``.
    parsed_as: type = str
    metavar: str | None = None
    #: The flags offer only these. A function says itself which of them its data allow.
    choices: tuple[str, ...] = ()


def _plain(value: Any) -> Any:
    """NumPy's and pandas' numbers and arrays, as Python's own."""
    return value.tolist() if hasattr(value, "tolist") else value


def _one(*types: type, named: tuple[str, ...] = ()) -> _Test:
    """True is no number here. A class that is too heavy to import is `named`."""

    def fits(value: Any) -> bool:
        if isinstance(_plain(value), bool):
            return bool in types
        return isinstance(_plain(value), types) or type(value).__name__ in named

    return fits


def _list_of(fits: _Test) -> _Test:
    is_list = _one(list, tuple, range)
    return lambda values: is_list(values) and all(map(fits, _plain(values)))


def _is_scalar(value: Any) -> bool:
    return isinstance(_plain(value), str) or not isinstance(_plain(value), Iterable)


def _collection_of(fits: _Test) -> _Test:
    """An iterator passes unseen, since looking would use it up."""
    return lambda values: (
        isinstance(values, Iterator) or (not _is_scalar(values) and all(map(fits, _plain(values))))
    )


def _or_list(kind: ValueKind) -> ValueKind:
    return kind._replace(
        words=f"{kind.words}, or a list of such",
        fits=lambda value: kind.fits(value) or _list_of(kind.fits)(value),
    )


def _one_of(*choices: str) -> ValueKind:
    return TEXT._replace(choices=choices)


TEXT = ValueKind("text in quotes", _one(str))
TEXTS = _or_list(TEXT)
COLUMN = TEXT._replace(metavar="COLUMN")
COLUMNS = _or_list(COLUMN)
NAMES = ValueKind("a list of names in quotes", _list_of(TEXT.fits), metavar="COLUMNS")
FILE = TEXT._replace(metavar="FILE")
SWITCH = ValueKind("true or false", lambda value: _one(bool, Real)(value) and value in (0, 1), bool)
WHOLE = ValueKind("a whole number", _one(Integral), int)
NUMBER = ValueKind("a number", _one(Real), float)
LENGTH = ValueKind("a number, or text in quotes", _one(Real, str))
LENGTHS = _or_list(LENGTH)
DATE = ValueKind("text in quotes, or a date, or a whole number", _one(str, datetime.date, Integral))
ENDS = _or_list(DATE._replace(fits=_one(str, datetime.date, Integral, named=("Coverage",))))
TABLE = ValueKind("a table", lambda value: hasattr(value, "items"))
TABLES = _or_list(TABLE)
SEED = WHOLE._replace(fits=_one(Integral, named=("Generator",)))
PATH = ValueKind("the path of a file", _one(str, os.PathLike))
LAYOUT = ValueKind(
    "the path of a SAS program, or a list of [name, first column, width]",
    _one(str, os.PathLike, list, tuple),
    metavar="FILE",
)
#: In Python, columns may be numbered, and their names may come in any collection.
COLUMN_NAMES = ValueKind(
    "a column's name, or a list of names",
    lambda value: TEXT.fits(value) or _collection_of(_one(str, Integral))(value),
)
BREAKS = LENGTHS._replace(
    fits=lambda value: LENGTH.fits(value) or _collection_of(_is_scalar)(value)
)
PROGRESS = ValueKind(
    "true, false or a function", lambda value: callable(value) or SWITCH.fits(value)
)
#: A value in the data, a source of data, or an effect: only its function can judge it.
ANYTHING = ValueKind("any value", lambda value: True)


def check_type(kind: ValueKind, value: object, called: Message) -> None:
    """Refuse a value of another kind, for the option that is so `called`. None means no value."""
    if value is None or kind.fits(value):
        return
    given = shown(value)
    if isinstance(value, dict):
        given = own("a table")
    elif isinstance(value, bool):
        given = str(value).lower()
    raise DataError(
        "{called} cannot be {given}. Give {kind}.", called=called, given=given, kind=own(kind.words)
    )


def check_types(kind: ValueKind, /, **keywords: object) -> None:
    """For Python's keywords."""
    for name, value in keywords.items():
        check_type(kind, value, Message("{name}=", name=own(name)))


class Heading(enum.Enum):
    """Those of ``--help``, in its order. A command's own flags have none, and come first."""

    GROUPS = "Groups"
    DESIGN = "Weights and balancing"
    FOLLOW_UP = "Dropout, and treatment that starts later"
    EFFECT = "The effect"
    MODEL = "The model"
    INTERVALS = "Confidence intervals"
    OUTPUT = "Output"
    VIEW = "Which subjects and costs"
    SETTINGS = "Horizon, units and discounting"
    COLUMNS = "Data files and their columns"
    LAYOUTS = "Totals, records, or a column for each interval"
    CLAIMS = "Claims with calendar dates"
    COVERAGE = "Enrolment"
    SPELLING = "How the files are written"
    RUNNING = "Running"


class Option(NamedTuple):
    #: The keyword in Python, and the key in a study file.
    name: str
    kind: ValueKind
    help: str
    #: The public functions and classes that have this keyword, with spaces between.
    of: str = ""
    #: The flag's name, with underscores, where it is not `name`.
    flag: str = ""
    #: Python's own, which ``--help`` shows. Without one, a flag that is not given is not passed on.
    default: object = None
    #: These say how the flag is typed and listed.
    repeat: bool = False
    required: bool = False
    least: int | None = None
    metavar: str | None = None
    heading: Heading | None = None


Options = tuple[Option, ...]
#: The whole table, in the order in which it is declared.
OPTIONS: list[Option] = []


def _section(heading: Heading | None, *entries: Option, of: str = "") -> Options:
    """Add entries to the table. Those that do not say otherwise have this heading, and are `of`."""
    section = tuple(
        one._replace(of=one.of or of, flag=one.flag or one.name, heading=one.heading or heading)
        for one in entries
    )
    OPTIONS.extend(section)
    return section


def keywords_of(function: str) -> dict[str, Option]:
    """The options that a public function or class takes, by their keywords."""
    return {option.name: option for option in OPTIONS if function in option.of.split()}


# The data.

_LAYOUTS = "from_totals from_records from_intervals from_claims"
_HORIZON = _section(
    Heading.SETTINGS,
    Option(
        "horizon",
        LENGTH,
        "Count up to this time: a number, or text such as 5y. Optional with a study file or a "
        "saved Cohort.",
        of=_LAYOUTS,
    ),
)
_SUBJECTS = _section(Heading.COLUMNS, Option("subjects", FILE, "A file with a row per subject."))
# Those whose presence tells the layout have no default.
_COLUMNS = _section(
    Heading.COLUMNS,
    Option(
        "id",
        COLUMN,
        "Subject id; twice for the records' and the subjects'.  [default: id]",
        of="from_claims Claims",
        repeat=True,
    ),
    Option("time", COLUMN, "Follow-up time.", of="from_records", default="time"),
    Option(
        "event", COLUMN, "Whether follow-up ended in death.", of="from_records", default="event"
    ),
    Option(
        "event_value",
        ANYTHING,
        "The value that marks a death, if not 1, True or yes; or several, as 1,2.",
        of="from_totals from_records from_intervals",
    ),
    Option(
        "start", COLUMN, "When a record starts. Without one, rows are totals.  [default: start]"
    ),
    Option("stop", COLUMN, "When a record stops.  [default: stop, if it exists]"),
    Option("cost", COLUMNS, "The amount; repeat to add up several.  [default: cost]", repeat=True),
    Option("category", COLUMN, "Each record's or claim's category of cost."),
    Option(
        "observed_from",
        DATE._replace(metavar="COLUMN"),
        "For late entry, when each subject is first observed; with dates, also one for all.",
        of="from_records from_claims",
    ),
    of="from_records Claims",
)
_UNDATED = _section(
    Heading.LAYOUTS,
    Option("inclusive", SWITCH, "Both end days of a record count, as in hcost.", of="from_records"),
    Option("complete", SWITCH, "A complete cost for each subject, with no times or horizon."),
    Option(
        "beyond_horizon",
        _one_of("error", "keep", "prorate"),
        "Totals whose follow-up passes the horizon.",
        of="from_totals",
    ),
    Option("costs", NAMES, "The interval columns, as a,b,c or 'cost.*'.", repeat=True),
    Option(
        "breaks",
        LENGTHS,
        "The ends of the intervals of --costs or of a model's fit, as 0,1,2, or their width.",
        of="from_intervals regress",
    ),
    Option(
        "accrual",
        _one_of("even", "end"),
        "When a cell of --costs accrues.  [default: even]",
        of="from_intervals",
    ),
)
_CALENDAR = _section(
    Heading.CLAIMS,
    Option("entry", DATE, "The column of entry dates, or one date."),
    Option("death", COLUMN, "The date of death."),
    Option("end", ENDS, "The last date of data, or a column; repeat for both.", repeat=True),
    of="from_claims",
)
_SPANS = _section(
    Heading.COVERAGE, Option("coverage", FILE, "Spans of enrolment, which end follow-up.")
)
COVERAGE = _SPANS + _section(
    Heading.COVERAGE,
    Option("start", COLUMN, "A span's first day.  [default: start]", flag="coverage_start"),
    Option("stop", COLUMN, "Its last.  [default: stop, if it exists]", flag="coverage_stop"),
    Option("id", COLUMN, "Its subject.  [default: the subjects' id]", flag="coverage_id"),
    Option("gap", WHOLE, "Join spans with at most this many days between.  [default: 0]"),
    Option("reenter", SWITCH, "Observe subjects whenever they are covered, also after a gap."),
    of="Coverage",
)
CLAIMS = _section(
    Heading.CLAIMS,
    Option(
        "death_grace",
        WHOLE,
        "Count a death up to this many days after a subject's end.  [default: 0]",
    ),
    Option(
        "invalid", _one_of("error", "drop"), "Subjects who are dead, ended or not covered at entry."
    ),
    Option("claim_id", COLUMN, "Count once the rows that share this claim id.", of="Claims"),
    Option("missing_cost", _one_of("error", "zero"), "A claim without an amount.", of="Claims"),
    Option("missing_stop", _one_of("start", "ongoing"), "A claim without a stop.", of="Claims"),
    Option("baseline", LENGTH, "Keep the cost of this time before entry, as baseline_cost."),
    Option("after_death", _one_of("exclude", "include"), "Claims dated after death."),
    Option("price_index", TABLE, "A file with the columns year and index.", metavar="FILE"),
    Option("price_year", WHOLE, "The year whose money to use."),
    of="from_claims",
)
SETTINGS = _section(
    Heading.SETTINGS,
    Option("unit", _one_of("day", "week", "month", "year"), "The unit of the times."),
    Option("discount", NUMBER, "A yearly rate, such as 0.03."),
    Option(
        "ties",
        _one_of("events-first", "hcost"),
        "Who leaves first at tied times.",
        default="events-first",
    ),
    Option(
        "tail",
        _one_of("error", "complete"),
        "If the longest follow-up is censored.",
        default="error",
    ),
    Option(
        "amount_unit", TEXT, "What amounts are in, such as £ or $1000. Without it, plots show $."
    ),
    of=_LAYOUTS,
)
_SPELLING = _section(
    Heading.SPELLING,
    Option("decimal", _one_of(".", ","), "The decimal mark, where a file leaves doubt."),
    Option(
        "dates",
        _one_of("mdy", "dmy", "ymd", "sas", "stata", "excel", "month"),
        "How dates are written, likewise.",
    ),
    Option("encoding", TEXT, "The files' encoding, likewise."),
    Option("delimiter", TEXT, "The files' separator, likewise."),
    Option("sheet", TEXT, "The Excel sheet, likewise."),
    Option("layout", LAYOUT, "FILES are fixed-width text, as this SAS input program says."),
    Option("step", TEXT, "That program's DATA step, if it has several.", metavar="NAME"),
    of="Source",
)
_VIEW = _section(
    Heading.VIEW,
    Option(
        "where", TEXT, "Only the subjects for whom this holds, as 'age >= 66'; repeat.", repeat=True
    ),
    Option(
        "only",
        TEXT,
        "Only the costs of these categories, as a,b.",
        repeat=True,
        metavar="CATEGORIES",
    ),
)
DESIGN = _section(
    Heading.DESIGN,
    Option("weights", COLUMN, "Sampling or matching weights.", of="weighted"),
    Option("cluster", COLUMN, "Clusters, such as matched sets or hospitals.", of="weighted"),
    Option(
        "formula",
        TEXT,
        "Make the groups of --by alike in these, as 'age + C(stage)'.",
        of="balanced",
        flag="balance",
        metavar="FORMULA",
    ),
    Option(
        "target",
        _one_of(*offered.TARGETS),
        "The population that --balance weights to: everyone, the treated, the untreated, or those "
        "who could be in any group.  [default: ate]",
        of="balanced",
    ),
    Option(
        "treated",
        ANYTHING,
        "The treated group of att and atc.  [default: the second]",
        of="balanced",
    ),
    Option("trim", NUMBER, "Leave out propensity scores within this of 0 or 1.", of="balanced"),
)
CENSORED = _section(
    Heading.FOLLOW_UP,
    Option(
        "formula",
        TEXT,
        "Model who drops out by these, as 'age + C(stage)'.",
        flag="censored",
        metavar="FORMULA",
    ),
    Option("recent", LENGTH, "Model it by the cost of the last period of this length too, as 3m."),
    Option("dropped", COLUMN, "True for the censored who left, false where the data end."),
    of="censored",
)
STRATEGIES = _section(
    Heading.FOLLOW_UP,
    Option("started", COLUMN, "When treatment started; compare with --by strategy."),
    Option("within", LENGTH, "The grace period for that start, as 90d.", flag="started_within"),
    Option("formula", TEXT, "Its confounders.", flag="started_formula", metavar="FORMULA"),
    of="strategies",
)
#: These say how to read data files, so they have no place beside a study file or a saved Cohort.
READING = _SUBJECTS + _COLUMNS + _UNDATED + _CALENDAR + COVERAGE + CLAIMS + SETTINGS + _SPELLING
DATA = _HORIZON + READING + _VIEW + DESIGN + CENSORED + STRATEGIES

# What estimators share.

_RATIOS = "acer icer net_benefit"
_COMPARING = f"quantile concentration mean_cost cumulative_cost phase_costs rates {_RATIOS}"
BY = _section(
    Heading.GROUPS,
    Option("by", COLUMNS, "Estimate within the groups of this column, or of a,b."),
    of=f"{_COMPARING} cost_survival censoring_model describe",
)
GROUPS = BY + _section(
    Heading.GROUPS,
    Option(
        "reference", ANYTHING, "The group to compare with.  [default: the first]", of=_COMPARING
    ),
)
BALANCED_BY = _section(
    Heading.DESIGN, Option("by", COLUMNS, "The groups that --balance makes alike.", of="balanced")
)
EFFECT = _section(
    Heading.EFFECT,
    Option(
        "effect",
        ANYTHING,
        "An accrued effect, such as QALYs, laid out like the costs; or its study file or saved "
        "Cohort.",
        repeat=True,
        metavar="COLUMN",
    ),
    Option(
        "time",
        COLUMN,
        "Time free of another event as the effect: its time.",
        of="EventFree",
        flag="effect_time",
    ),
    Option("event", COLUMN, "Whether that event happened.", of="EventFree", flag="effect_event"),
    Option("per", _one_of(*offered.PERIODS), "Give times in this unit."),
    of=_RATIOS,
)
#: What goes with a formula.
MODEL = _section(
    Heading.MODEL,
    Option(
        "link",
        _one_of(*offered.LINKS),
        "With log, terms multiply the cost.",
        of="regress quantile_regress",
        default="identity",
    ),
    Option(
        "family",
        _one_of(*offered.FAMILIES),
        "How spread grows with the mean, for --link log.  [default: gamma]",
        of="regress",
    ),
    Option("two_part", SWITCH, "With --link log: model any cost, and then its size.", of="regress"),
    Option(
        "cost_breaks", LENGTHS, "The breaks of --costs, where those of the fit (--breaks) differ."
    ),
    Option(
        "censoring_strata",
        COLUMNS,
        "Estimate censoring within its levels; repeat.",
        of="regress quantile_regress",
        repeat=True,
    ),
    Option("censoring_covariates", TEXTS, "A formula for a Cox model of censoring.", of="regress"),
    Option(
        "censoring_periods",
        ANYTHING,
        "A table of id, start, stop and changing covariates.",
        of="regress",
        metavar="FILE",
    ),
)
_STANDARDISED = _section(
    Heading.MODEL,
    Option("formula", TEXT, "Standardise the groups of --by by this model, as 'arm * age'."),
)
#: For a command whose results are crude unless it is given a model.
OPTIONAL_MODEL = _STANDARDISED + MODEL
THREADS = _section(Heading.RUNNING, Option("threads", WHOLE, "The most threads to use.", least=1))
INFERENCE = _section(
    Heading.INTERVALS,
    Option("confidence_level", NUMBER, "The intervals' level.", default=0.95),
    Option("n_resamples", WHOLE, "Bootstrap replicates.", default=1000),
    Option("rng", SEED, "Reproduces a bootstrap.", flag="seed", least=0),
    of=f"{_COMPARING} cost_survival censoring_model regress quantile_regress",
)
MIN_CELL = _section(
    Heading.OUTPUT,
    Option("min_cell", WHOLE, "Show only what rests on at least so many patients.", least=1),
)
OUTPUT = MIN_CELL + _section(
    Heading.OUTPUT,
    Option(
        "format",
        _one_of("table", "csv", "json", *offered.TABLE_FORMATS),
        "Markdown, LaTeX and HTML are tables for a manuscript.  [default: by the ending of "
        "--output, else table]",
    ),
    Option("output", FILE, "Write the result here, not to standard output."),
    Option("plot", FILE, "Draw the result into a .png, .svg or .pdf file."),
)

# Each command's own.


def _method(*methods: str) -> Option:
    help = "The estimator.  [default: the first that the data allow]"
    return Option("method", _one_of(*methods), help)


def _interval(*intervals: str) -> Option:
    help = "The kind of confidence interval."
    return Option("interval", _one_of(*intervals), help, heading=Heading.INTERVALS)


_Q = Option("q", _or_list(NUMBER), "A share between 0 and 1; repeat for several.", repeat=True)
_WTP = Option(
    "wtp",
    LENGTHS,
    "Also give net benefit at this willingness to pay, or over a range such as 0:100000:5000; "
    "repeat.",
    of="net_benefit",
    repeat=True,
    metavar="PRICE",
)

QUANTILE = _section(
    None, _Q, _method(*offered.CURVE_METHODS), _interval(*offered.QUANTILE_INTERVALS), of="quantile"
)
CONCENTRATION = _section(
    None,
    Option(
        "top",
        _or_list(NUMBER),
        "The dearest share of the subjects; repeat.  [default: 0.01, 0.05, 0.1 and 0.5]",
        repeat=True,
    ),
    _interval(*offered.CURVE_INTERVALS),
    of="concentration",
)
CURVE = _section(
    None,
    _method(*offered.CURVE_METHODS),
    Option(
        "at", LENGTHS, "The costs at which to give the curve, as 100,200, or 'all'.", repeat=True
    ),
    Option("monotone", SWITCH, "Give the isotonic projection of EF."),
    _interval(*offered.CURVE_INTERVALS),
    of="cost_survival",
)
MEAN = _section(
    None,
    _method(*offered.MEAN_METHODS, *offered.NAIVE),
    Option("categories", SWITCH, "Also give each category of cost."),
    Option("change_from", COLUMN, "Also give the change from this cost before entry."),
    _interval(*offered.MEAN_INTERVALS),
    of="mean_cost",
)
CUMULATIVE = _section(
    None,
    Option(
        "at",
        LENGTHS,
        "A step, as 30 or month; or times, as 6m,1y,5y.  [default: at most 100 round steps]",
        repeat=True,
    ),
    Option("per_period", SWITCH, "Give the cost of each step, not the sum."),
    _interval(*offered.MEAN_INTERVALS),
    of="cumulative_cost",
)
PHASES = _section(
    None,
    Option("initial", LENGTH, "The initial phase: a number, or text such as 6m.", default="1y"),
    Option("terminal", LENGTH, "The phase before a death, likewise.", default="1y"),
    Option("per", _one_of(*offered.PERIODS), "Give costs per this unit of time."),
    _interval(*offered.MEAN_INTERVALS),
    of="phase_costs",
)
RATES = _section(
    None,
    Option("per", _one_of(*offered.PERIODS), "Give costs per this unit of time.", default="month"),
    Option("at", LENGTHS, "For each period: a step, as year; or times, as 6m,1y,5y.", repeat=True),
    _interval(*offered.REGRESSION_INTERVALS),
    of="rates",
)
DESCRIBE = _section(
    None,
    Option(
        "columns",
        COLUMN_NAMES._replace(metavar="COLUMNS"),
        "The subject columns, as a,b; C(a) for a number that is a code.  [default: all]",
        of="describe",
        repeat=True,
    ),
)
CENSORING = _section(None, _interval(*offered.CURVE_INTERVALS), of="censoring_model")
ACER = _section(None, _method(*offered.MEAN_METHODS), _interval(*offered.ACER_INTERVALS), of="acer")
ICER = _section(
    None,
    _method(*offered.MEAN_METHODS),
    _WTP,
    _interval(*offered.ICER_INTERVALS, "skew"),
    of="icer net_benefit",
)
REGRESS = _section(
    None,
    Option(
        "formula",
        TEXT,
        "A right-hand side, such as 'age + C(stage)'.",
        required=True,
        heading=Heading.MODEL,
    ),
    _Q._replace(help="Model this quantile of cost, not the mean; repeat.", of="quantile_regress"),
    Option(
        "method",
        _one_of(*offered.REGRESSION_METHODS, *offered.LINE_METHODS),
        "The estimator; ef and sw go with --q.  [default: the first that the data allow]",
    ),
    _interval(*offered.REGRESSION_INTERVALS),
    of="regress quantile_regress",
)
REPORT = _section(
    None,
    _Q,
    _WTP,
    Option("change_from", COLUMN, "Also give the change from this cost before entry."),
    Option("rates", SWITCH, "Also give the cost per member per month."),
    _interval("skew", *offered.BOOTSTRAP),
    Option("output", FILE, "Write the page here, not to standard output."),
)
BUILD = _section(
    None,
    Option(
        "covariates",
        NAMES,
        "The subject columns to keep, as a,b.  [default: all]",
        of="from_records from_claims",
        repeat=True,
    ),
    Option("output", FILE, "The file to write, as STUDY.fastcost.", required=True),
    Option(
        "format",
        _one_of(*offered.TABLE_FORMATS),
        "Also print the audit and any balance, for a manuscript.",
    ),
)

_PAPERS = "zhao2012 bang_zhao2012 chen2012_curves lin2000"
_DESIGNS = f"registry chen2012 {_PAPERS}"
SIMULATE = _section(
    None,
    Option("n", WHOLE, "Subjects; per group in zhao2012 and chen2012.", of=_DESIGNS),
    Option(
        "survival",
        _one_of("uniform", "exponential"),
        "The papers' designs: the distribution of death.",
        of=_PAPERS,
    ),
    Option("censoring", _one_of("light", "heavy"), "The papers' designs: how much.", of=_PAPERS),
    Option("scenario", WHOLE, "bang-zhao2012: 1 or 2.", of="bang_zhao2012"),
    Option(
        "costs", _one_of("lognormal", "uniform"), "chen2012: their distribution.", of="chen2012"
    ),
    Option("claims", NUMBER, "registry: claims per subject."),
    Option("spans", NUMBER, "registry: the share of claims that span days."),
    Option("cost_ratio", NUMBER, "registry: claims in group 1 against group 0."),
    Option("life_ratio", NUMBER, "registry: length of life, likewise."),
    Option("confounded", SWITCH, "registry: age and stage sway who is treated."),
    Option("categories", SWITCH, "registry: a category for each claim."),
    Option("dropout", SWITCH, "registry: subjects leave, by their recent costs."),
    Option("dates", SWITCH, "registry: calendar dates and text ids."),
    Option("rng", SEED, "Reproduces the data.", of=_DESIGNS, flag="seed", least=0),
    of="registry",
)
SIMULATED_OUTPUT = _section(
    None,
    Option(
        "output",
        FILE,
        "A .csv or .parquet file for one long table, or a folder for subjects.csv, records.csv and "
        "truth.csv.",
        metavar="PATH",
    ),
)
