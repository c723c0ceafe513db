"""Flags whose text holds several numbers."""

import math
from collections.abc import Sequence
from fractions import Fraction

from .._errors import DataError
from .._messages import listing, shown


def _number_list(flag: str, texts: Sequence[str]) -> list[float]:
    try:
        return [float(part) for text in texts for part in text.split(",")]
    except ValueError:
        raise DataError(
            f"{flag} takes numbers separated by commas, not {listing(texts)}."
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
            f"--wtp {shown(text)} must rise from its start to its stop by a step above 0, as "
            "0:100000:5000 does."
        )
    steps = math.ceil((stop - start) / step)
    if steps >= MAX_PRICES:
        raise DataError(f"--wtp {shown(text)} has over {MAX_PRICES:,} prices. Take a larger step.")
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
                f"0:100000:5000, and not {shown(text)}."
            )
        prices += numbers if len(numbers) == 1 else _price_range(text, numbers)
    return prices
