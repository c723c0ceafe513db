"""The package's error and warning, and the checks of options that raise them."""

import contextlib
import contextvars
import difflib
import importlib
import math
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from numbers import Real
from types import FrameType, ModuleType
from typing import Any

from ._messages import LISTED_CHOICES, LISTED_COLUMNS, Message, joined, listing, own

#: Looser than difflib's 0.6: column names are short, and a needless hint does no harm.
_NEAR_ENOUGH = 0.5
#: The key, in a pandas column's ``attrs``, of the texts such as NA that were read as missing.
MISSING_MARKS = "missing_marks"
#: Likewise of a dict with the label of each value, from a file of Stata or SPSS.
VALUE_LABELS = "value_labels"
#: By its bytes, the size below which a float holds every whole number.
EXACT_BELOW = {2: 2.0**11, 4: 2.0**24, 8: 2.0**53}


class DataError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> import fastcost as fc
    >>> try:
    ...     fc.Cohort.from_totals([1], [1], [10], horizon=-1)
    ... except fc.DataError as error:
    ...     print(error)
    horizon=-1 cannot be used. Give a positive number, or text such as '5y' or '6m'.
    """

    __module__ = "fastcost"

    def __init__(self, template: Any = "", /, *more: Any, **fields: Any) -> None:
        self._message = Message(template, **fields) if isinstance(template, str) else None
        super().__init__(template if self._message is None else str(self._message), *more)


def message_of(error: DataError) -> str:
    """With its fields, to be told later or within another message."""
    return error._message or str(error)


class CostWarning(UserWarning):
    """A result stands, but something about it needs the analyst's attention.

    Examples
    --------
    >>> import warnings
    >>> import fastcost as fc
    >>> few = fc.Cohort.from_totals([1, 2, 3], [1, 1, 1], [10, 5, 40], horizon=3)
    >>> with warnings.catch_warnings(action="error", category=fc.CostWarning):
    ...     fc.mean_cost(few)
    Traceback (most recent call last):
    fastcost.CostWarning: There are too few complete cases in the cohort ...
    """

    __module__ = "fastcost"

    #: The message without any figure that could tell of a few patients, if it has such a form.
    _discreet: str | None = None
    _message: Message | None = None


#: Python's filters are shared by all threads, so they cannot serve to hold one call's warnings.
_HELD: contextvars.ContextVar[list[CostWarning] | None] = contextvars.ContextVar(
    "held warnings", default=None
)


@contextlib.contextmanager
def holding_warnings() -> Iterator[list[CostWarning]]:
    """This thread's warnings go into a list, and are not given."""
    held: list[CostWarning] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(template: str, /, *, discreet: str | None = None, **fields: Any) -> None:
    """Warn at the caller's line, however deep in the package the cause was found."""
    message = Message(template, **fields)
    warning = CostWarning(str(message))
    warning._message, warning._discreet = message, discreet
    give(warning)


def give(warning: CostWarning) -> None:
    if (held := _HELD.get()) is not None:
        held.append(warning)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("fastcost."):
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)


def warn_discreetly(message: str) -> None:
    """For a message that tells nothing of any patient, and so is its own discreet form."""
    warn(message, discreet=message)


def system_words(error: OSError) -> str:
    """Why the system refused. Another library's reason is not ours, since it may quote a cell."""
    reason = error.strerror or str(error)
    return own(reason) if error.errno and reason == os.strerror(error.errno) else reason


def about_marks(column: Any) -> Message:
    """For a message on a column's missing values: the texts in its file that were read as such."""
    if marks := column.attrs.get(MISSING_MARKS):
        return Message(
            "In a text or Excel file, the text {marks} is read as missing, even in quotes; if it "
            "names a group, rename that. ",
            marks=listing(marks),
        )
    return Message("")


def check_unrounded(name: str, column: Any) -> None:
    """For a pandas column whose values name groups, clusters or levels."""
    if column.dtype.kind != "f":
        return
    sizes = column.abs()
    if ((sizes >= EXACT_BELOW[min(column.dtype.itemsize, 8)]) & (sizes < math.inf)).any():
        raise DataError(
            "The values of {name!r} are too long for the floating-point column that holds them, so "
            "different ones may have run together. Store them as whole numbers or as text.",
            name=name,
        )


def _ours(words: str) -> Message:
    """The checks below are told of an option in our own words, unless by a Message."""
    return words if isinstance(words, Message) else own(words)


def choose(option: str, value: Any, allowed: Sequence[Any]) -> Any:
    if not isinstance(value, str | None) or value not in allowed:
        raise DataError(
            "{option}={value!r} is not offered here. Use {offered}.",
            option=_ours(option),
            value=value,
            offered=own(listing(allowed, most=LISTED_CHOICES)),
        )
    return value


def _unusable(option: str, value: Any, wanted: str) -> DataError:
    return DataError(
        "{option}={value!r} cannot be used. Give {wanted}.",
        option=_ours(option),
        value=value,
        wanted=_ours(wanted),
    )


def real_number(option: str, value: Any, low: float, high: float, wanted: str) -> float:
    """A number strictly between two limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise _unusable(option, value, wanted)
    return float(value)


def real_numbers(
    option: str, values: Any, limits: tuple[float, float], wanted: str, most: int
) -> list[float]:
    """One such number, or several."""
    values = values.tolist() if hasattr(values, "tolist") else values
    several = isinstance(values, Iterable) and not isinstance(values, str)
    values = list(islice(values, most + 1)) if several else [values]
    if not 0 < len(values) <= most:
        raise DataError(
            "{option}= takes from 1 to {most} values.", option=_ours(option), most=own(most)
        )
    return [real_number(option, value, *limits, wanted) for value in values]


def whole_number(option: str, value: Any, low: int, high: int) -> int:
    """A whole number within limits. R passes whole numbers as floats, so those count."""
    wanted = f"a whole number from {low:,} to {high:,}"
    if real_number(option, value, low - 1, high + 1.0, wanted) % 1:
        raise _unusable(option, value, wanted)
    return int(value)


def check_names(*, required: bool = False, **options: Any) -> None:
    """Each option names one column. Python's users often give the column itself instead."""
    for option, name in options.items():
        has_values = isinstance(name, Iterable) and not isinstance(name, str)
        if has_values or (required and name is None):
            kind = "None" if name is None else f"a value of type {type(name).__name__}"
            raise DataError(
                "{option}= takes the name of one column, and not {kind}. Put the values in the "
                "table, and give their column's name.",
                option=own(option),
                kind=own(kind),
            )


def plain_name(name: object) -> str:
    """A column name without its case, padding and choice of separator."""
    return re.sub(r"[\s_.\-]+", "_", str(name).strip().strip("\ufeff\"'").casefold())


def find_name(name: str, names: Sequence[str], place: str) -> int:
    """The position of a column, matched exactly or else by its plain name."""
    found = [i for i, known in enumerate(names) if known == name]
    found = found or [i for i, known in enumerate(names) if plain_name(known) == plain_name(name)]
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(
            "{count} columns of {place} answer to {name!r}. Rename all but one.",
            count=len(found),
            place=place,
            name=name,
        )
    plain = {plain_name(known): known for known in names}
    near = difflib.get_close_matches(plain_name(name), plain, cutoff=_NEAR_ENOUGH)
    hints = []
    if near:
        hints.append(Message("The nearest names are {near}.", near=listing(map(plain.get, near))))
    if names:
        hints.append(Message("Its columns are {all}.", all=listing(names, most=LISTED_COLUMNS)))
    else:
        hints.append(Message("It has no columns."))
    raise DataError(
        "There is no column {name!r} in {place}. {hints}",
        name=name,
        place=place,
        hints=joined(" ", hints),
    )


class MissingExtra(ImportError):
    """An optional dependency is not installed. The message holds nothing from the data."""


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"This needs {module}, which comes with fastcost's '{extra}' extra. "
            f'In the folder of fastcost\'s source, run: pip install ".[{extra}]"'
        ) from error
