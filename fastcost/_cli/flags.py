"""From the table of options to click's flags and ``--help``, and back to the values typed."""

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import click
from click.core import ParameterSource

from .._choices import NAIVE
from .._errors import DataError, warn_discreetly
from .._messages import Message, listing, own
from .._options import Heading, Option, Options

#: Notepad adds ".txt" to a name, and Windows then hides it.
_STUDY_ENDINGS = (".toml", ".toml.txt")
_REFUSED_IF_EMPTY = ("weights", "cluster", "balance")

#: The key under which a command's context keeps the flags that were given differing values.
_OVERRIDDEN = "fastcost.overridden"


def as_typed(name: str) -> Message:
    """A flag as the user types it: ``--price-year`` for ``price_year``."""
    return own("--" + name.replace("_", "-"))


class _SingleValued(click.Option):
    """The last value wins, as with any option, but the earlier ones are remembered."""

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        parser.add_option(obj=self, opts=self.opts, dest=self.name, action="append")

    def handle_parse_result(
        self, ctx: click.Context, opts: Mapping[str, Any], args: list[str]
    ) -> tuple[Any, list[str]]:
        name = str(self.name)
        if texts := opts.get(name):
            opts = {**opts, name: texts[-1]}
            if len(set(texts)) > 1:
                ctx.meta.setdefault(_OVERRIDDEN, {})[name] = texts
        return super().handle_parse_result(ctx, opts, args)


def _flag(option: Option) -> click.Option:
    names, kind = [str(as_typed(option.flag))], option.kind
    if kind.parsed_as is bool:
        return click.Option(names, is_flag=True, help=option.help)
    settings: dict[str, Any] = {"type": kind.parsed_as}
    if kind.choices:
        settings["type"] = click.Choice(kind.choices)
    elif option.least is not None:
        settings["type"] = click.IntRange(option.least)
    if option.default is not None:
        settings |= {"default": option.default, "show_default": True}
    return (click.Option if option.repeat else _SingleValued)(
        names,
        help=option.help,
        metavar=option.metavar or kind.metavar,
        multiple=option.repeat,
        required=option.required,
        **settings,
    )


def _write_examples(formatter: click.HelpFormatter, lines: list[str]) -> None:
    """Never wrapped, so that each can be pasted."""
    with formatter.section("Examples" if len(lines) > 1 else "Example"):
        for line in lines:
            formatter.write(f"{' ' * formatter.current_indent}fastcost {line}".rstrip() + "\n")


class Command(click.Command):
    """Its `examples` are without its name, and `own_heading` stands over the flags without one."""

    def __init__(
        self,
        name: str,
        arguments: Sequence[click.Argument],
        options: Sequence[Option],
        examples: Sequence[str],
        own_heading: str,
        **settings: Any,
    ) -> None:
        super().__init__(name, params=[*arguments, *map(_flag, options)], **settings)
        self.examples = [f"{name} {example}" for example in examples]
        self._own_heading = own_heading
        self._headings = {option.flag: option.heading for option in options}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        _write_examples(formatter, self.examples)
        records: dict[Heading | None, list[tuple[str, str]]] = {h: [] for h in (None, *Heading)}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                heading = self._headings.get(str(parameter.name), Heading.RUNNING)  # For --help.
                records[heading].append(record)
        for heading, listed in records.items():
            if listed:
                with formatter.section(heading.value if heading else self._own_heading):
                    formatter.write_dl(listed)


class Commands(click.Group):
    """Its page ends with the first steps for a new user."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        first = {name: c.examples[0] for name, c in self.commands.items() if isinstance(c, Command)}
        _write_examples(formatter, [first["simulate"], first["quantile"], "mean --help"])


def is_study(path: str) -> bool:
    return path.lower().endswith(_STUDY_ENDINGS)


def _says_nothing(option: Option, value: object) -> bool:
    """Python's default then holds. An empty name is no column, and has had its warning."""
    if value == "":
        return option.kind.metavar == "COLUMN" and option.default is None
    return value is None or value is False or value == ()


@dataclass(frozen=True)
class CommandLine:
    """Each flag is an attribute, such as ``price_year``. One that repeats is a tuple."""

    options: Options
    values: Mapping[str, Any]
    #: The flags on the command line, as against those left at their defaults.
    typed: Collection[str]

    @classmethod
    def checked(cls, options: Options, context: click.Context) -> "CommandLine":
        """With a warning for each flag that is overridden or empty."""
        values = dict(context.params)
        typed = [
            n for n in values if context.get_parameter_source(n) is ParameterSource.COMMANDLINE
        ]
        if values.get("output") == "":  # As a path, that is the working directory.
            raise DataError("--output is empty, so the result cannot be written. Name a file.")
        if values.get("output") == "-":  # It stands for standard output.
            values["output"] = None
        for name, texts in context.meta.get(_OVERRIDDEN, {}).items():
            advice = "Give it once."
            if name in ("by", "event_value"):
                advice = f"For several, write {as_typed(name)} {','.join(texts)}."
            warn_discreetly(
                f"{as_typed(name)} is given as {listing(texts)}, and only the last counts. {advice}"
            )
        for name in typed:
            if values[name] == "" and name not in _REFUSED_IF_EMPTY:
                warn_discreetly(f"{as_typed(name)} is empty. Give it a value, or leave it out.")
        return cls(options, values, typed)

    def __getattr__(self, flag: str) -> Any:
        if flag not in self.values:
            raise AttributeError(flag)
        return self.values[flag]

    def get(self, flag: str) -> Any:
        """None, if this command has no such flag."""
        return self.values.get(flag)

    def changed(self, **values: object) -> "CommandLine":
        return replace(self, values={**self.values, **values})

    def keywords(self, function: str, among: Options = (), /, **ready: object) -> dict[str, Any]:
        """For a public function or class: its flags that are set, and what is `ready` for it."""
        options = [one for one in among or self.options if function in one.of.split()]
        given = [(option, self.values[option.flag]) for option in options]
        return {one.name: value for one, value in given if not _says_nothing(one, value)} | ready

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

    @property
    def progress(self) -> bool | None:
        """A bar counts the rows that are read, which the audit may hide under ``--min-cell``."""
        return False if (self.values.get("min_cell") or 1) > 1 else None

    @functools.cached_property
    def saved(self) -> str | None:
        """The saved Cohort, if one stands in place of data files."""
        from .._saved.container import is_saved

        if not any(map(is_saved, self.files)):
            return None
        if len(self.files) > 1:
            raise DataError("A saved Cohort stands alone. Leave out the other files.")
        return str(self.files[0])

    @property
    def study(self) -> str | None:
        """The study file, if one stands in place of data files."""
        if not any(map(is_study, self.files)) or self.saved:
            return None
        if len(self.files) > 1:
            raise DataError("A study file stands alone. Name the other files in it.")
        return str(self.files[0])

    @property
    def needed_horizon(self) -> str:
        if self.horizon is None:
            raise DataError(
                "Missing option '--horizon'. Only a study file, whose name ends in .toml, has its "
                "own, and so has a saved Cohort."
            )
        return str(self.horizon)

    def needless(self, *names: str, because: str, remedy: str | None = None) -> None:
        """One warning for those of the flags that were typed. They do no harm."""
        typed = [as_typed(name) for name in names if name in self.typed]
        if not typed:
            return
        verb, pronoun = ("has", "it") if len(typed) == 1 else ("have", "them")
        advice = f"Leave {pronoun} out"
        if remedy:
            advice += f", or {remedy}"
        warn_discreetly(f"{' and '.join(typed)} {verb} no effect: {because}. {advice}.")

    def without_bootstrap(self) -> None:
        self.needless(
            "n_resamples",
            "seed",
            because="these intervals are not from a bootstrap",
            remedy="add --interval bootstrap-percentile",
        )

    def check_method(self) -> None:
        if self.method in NAIVE:
            self.needless("ties", "tail", because=f"{self.method} has no weights for censoring")


def _number_list(flag: str, texts: Sequence[str]) -> list[float]:
    try:
        return [float(part) for text in texts for part in text.split(",")]
    except ValueError:
        raise DataError(
            "{flag} takes numbers separated by commas, not {texts}.",
            flag=own(flag),
            texts=listing(texts),
        ) from None


def breaks_or_width(text: str, flag: str = "--breaks") -> list[float] | str:
    return _number_list(flag, [text]) if "," in text else text


def curve_points(texts: tuple[str, ...]) -> list[float] | str | None:
    return "all" if texts == ("all",) else _number_list("--at", texts) or None


def times_or_width(texts: tuple[str, ...]) -> list[str] | str | None:
    """One value is a width, unless a comma follows it."""
    if len(texts) == 1 and "," not in texts[0]:
        return texts[0]
    if not texts:
        return None
    return [part.strip() for text in texts for part in text.split(",") if part.strip()]


def _price_range(text: str, numbers: list[float]) -> list[float]:
    """Both ends are included, so the last step may be shorter."""
    from .._economics.comparisons import MAX_PRICES

    start, stop, step = (Fraction(repr(number)) for number in numbers)  # 3 × 0.1 is then 0.3.
    if step <= 0 or stop < start:
        raise DataError(
            "--wtp {text!r} must rise from its start to its stop by a step above 0, as "
            "0:100000:5000 does.",
            text=text,
        )
    steps = math.ceil((stop - start) / step)
    if steps >= MAX_PRICES:
        raise DataError(
            "--wtp {text!r} has over {most} prices. Take a larger step.",
            text=text,
            most=own(MAX_PRICES),
        )
    return [*(float(start + k * step) for k in range(steps)), float(stop)]


def prices_in(texts: Sequence[str]) -> list[float]:
    """Each of ``--wtp`` is a number or ``start:stop:step``."""
    prices = []
    for text in texts:
        try:
            numbers = [float(part) for part in text.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) not in (1, 3) or not all(map(math.isfinite, numbers)):
            raise DataError(
                "--wtp takes finite numbers, such as 50000, or start:stop:step, such as "
                "0:100000:5000, and not {text!r}.",
                text=text,
            )
        prices += numbers if len(numbers) == 1 else _price_range(text, numbers)
    return prices
