"""The running command's flags: their values, what these stand for, and which have no effect."""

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
from .._messages import listing, own
from .._options import Option, Options
from .declaring import OVERRIDDEN, as_typed

#: Notepad adds ".txt" to a name, and Windows then hides it.
_STUDY_ENDINGS = (".toml", ".toml.txt")
_REFUSED_IF_EMPTY = ("weights", "cluster", "balance")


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
        for name, texts in context.meta.get(OVERRIDDEN, {}).items():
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
    if texts == ("all",):
        return "all"
    return _number_list("--at", texts) or None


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
            most=own(f"{MAX_PRICES:,}"),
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
