"""Numbers as a journal prints them, rounded and with their limits; and groups and terms by name."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..format import ONLY_ROUNDING, code_of

#: The significant digits that the largest of a kind of figure has at least, and that any line has.
DIGITS, LEAST_DIGITS = 3, 2
#: Beyond these, a figure would be mostly zeros or noise, and is written with an exponent.
_MOST_PLACES, _SMALLEST, _LARGEST = 8, 1e-4, 1e15
_LEAST_P = 0.001

_NAME = r"\w+|`[^`]+`"
#: A column of the data, or one of its levels against the base level. Other contrasts mean something
#: else, and keep their code.
_FACTOR = re.compile(
    rf"(?:C\((?P<category>{_NAME})(?:, (?:contr\.t|T|levels=)[^()]*(?:\([^()]*\))?)?\)"
    rf"|(?P<column>{_NAME}))(?:\[T\.(?P<level>[^\[\]]+)\])?(?::|\Z)"
)


class Figure(NamedTuple):
    estimate: float
    lower: float = math.nan
    upper: float = math.nan

    @property
    def size(self) -> float:
        """An estimate near 0 is as large as the way to its nearer limit."""
        nearer = min(self.estimate - self.lower, self.upper - self.estimate)
        return max(abs(self.estimate), nearer) if math.isfinite(nearer) else abs(self.estimate)


def _magnitude(value: float) -> int:
    return math.floor(math.log10(value))


def places_for(figures: Iterable[Figure], digits: int = DIGITS) -> int:
    """The decimals that give the largest so many digits, and keep each one's limits apart."""
    figures = list(figures)
    sizes = [figure.size for figure in figures if 0 < figure.size < math.inf]
    if not sizes:
        return 0
    by_size = max(0, digits - 1 - _magnitude(max(sizes)))
    widths = [figure.upper - figure.lower for figure in figures]
    apart = [width for width in widths if ONLY_ROUNDING * max(sizes) < width < math.inf]
    return max([by_size, *(-_magnitude(width) for width in apart)])


def rounded(value: float, places: int) -> str:
    """With a true minus sign, and none on a zero."""
    if math.isnan(value):
        return "undefined"
    if math.isinf(value):
        text = "∞" if value > 0 else "-∞"
    elif (places > _MOST_PLACES and abs(value) < _SMALLEST) or abs(value) >= _LARGEST:
        text = f"{value:z.{DIGITS}g}"
    else:
        text = f"{value:z,.{places}f}"
    return text.replace("-", "−")


def with_limits(figure: Figure, places: int, word: str | None = None) -> str:
    """As ``16,775 (15,760 to 19,193)``. A `word` takes the estimate's place."""
    estimate, lower, upper = (rounded(value, places) for value in figure)
    if math.isnan(figure.lower) and math.isnan(figure.upper):
        return word or estimate
    return f"{word or estimate} ({lower} to {upper})"


def stated(value: float) -> str:
    """A time, a price or a hypothesis: what was asked for, and not estimated."""
    short = round(value, 4) if abs(value) >= 0.01 else float(f"{value:.4g}")
    return f"{short:z,.15g}".replace("-", "−")


def p_value(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"<{_LEAST_P}" if value < _LEAST_P else f"{value:.3f}"


def chance(value: float | None) -> str:
    """Never rounded to certainty."""
    if value is None or math.isnan(value):
        return ""
    return f">{1 - _LEAST_P}" if value > 1 - _LEAST_P else p_value(value)


def group_name(group: Any) -> str:
    """A number or a truth value alone would not read as a name."""
    if group is None:
        return "All subjects"
    text = str(group)
    has_words = (isinstance(group, str) or code_of(group) is not group) and any(
        char.isalpha() for char in text
    )
    return text if has_words else f"Group {text}"


def versus(group: Any, reference: Any) -> str:
    return f"{group} vs {reference}"


def term_name(term: str) -> str:
    """``C(stage)[T.II]:age`` is "stage: II × age". What is not of that form stays as it is."""
    factors = list(_FACTOR.finditer(term))
    if "".join(factor[0] for factor in factors) != term:
        return term
    names = []
    for factor in factors:
        name = (factor["category"] or factor["column"]).strip("`")
        names.append(f"{name}: {factor['level']}" if factor["level"] else name)
    return " × ".join(names)
