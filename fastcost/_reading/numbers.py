"""Numbers as people write them: currency signs, thousands separators, decimal commas, brackets."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._messages import Message, own
from .cells import (
    TRIAL_CELLS,
    Ambiguous,
    BadCell,
    CellStyle,
    as_floats,
    as_mask,
    decoded,
    distinct,
    is_text,
    reject,
    trimmed,
)

_CURRENCY = r"(?:US\$|[$€£¥]|USD|EUR|GBP)"
_SPACES = "[ \u00a0\u202f'’]"
_SIGNED_CURRENCY = rf"^([-−+(]?){_SPACES}*{_CURRENCY}{_SPACES}*|{_SPACES}*{_CURRENCY}([-)]?)$"
_NEGATIVE = r"^\((.*)\)$|^[-−](.*)$|^(.*\d)-$"
_SCIENTIFIC = r"^\d\.\d+[eE][-+]?\d+$"
_AMBIGUOUS = r"^[1-9]\d{0,2}[.,]\d{3}$"
_NOT_A_NUMBER = Message("is not a number. Correct it, or name another column")
_TWO_READINGS = Message(
    "could hold a decimal mark or a thousands separator, and no other value settles it. Say which "
    "is the decimal mark: --decimal . or --decimal , (in Python, fc.Source(..., decimal=...))"
)


def _number_pattern(decimal: str) -> str:
    """An unsigned number with this decimal mark, its digits in groups or not."""
    separator = "," if decimal == "." else r"\."
    grouped = (
        rf"[1-9]\d{{0,2}}(?:(?:{separator}|{_SPACES})\d{{2,3}})*(?:{separator}|{_SPACES})\d{{3}}"
    )
    return rf"^(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return as_mask(pc.match_substring_regex(text, pattern))


def _decimal_mark(text: pa.Array, fits: dict[str, np.ndarray], style: CellStyle) -> str:
    """The mark that this column shows, else the one that the file has shown, else a safe one."""
    only_point = int((fits["."] & ~fits[","]).sum())
    only_comma = int((fits[","] & ~fits["."]).sum())
    if only_point or only_comma:
        style.shown_decimal = "." if only_point >= only_comma else ","
    ambiguous = _matches(text, _AMBIGUOUS)
    if not style.point_in_doubt and not only_comma:
        ambiguous &= _matches(text, ",")
        if not ambiguous.any():
            return "."
    if style.shown_decimal is None:
        reject(ambiguous, _TWO_READINGS, Ambiguous)
    return style.shown_decimal or "."


def _parse_text(values: pa.Array, style: CellStyle) -> np.ndarray:
    text = trimmed(values)
    text = pc.replace_substring_regex(text, rf"^{_CURRENCY}\s*-$", "0")  # An accountant's zero.
    text = pc.replace_substring_regex(text, _SIGNED_CURRENCY, r"\1\2")
    negative = _matches(text, _NEGATIVE)
    text = pc.utf8_trim_whitespace(
        pc.replace_substring_regex(text, _NEGATIVE + r"|^\+(.*)$", r"\1\2\3\4")
    )
    scientific = _matches(text, _SCIENTIFIC)
    fits = {mark: _matches(text, _number_pattern(mark)) | scientific for mark in ".,"}
    present = as_mask(pc.is_valid(text))
    reject(present & ~fits["."] & ~fits[","], _NOT_A_NUMBER)
    mark = style.decimal or _decimal_mark(text, fits, style)
    problem = Message(
        "is not a number with {mark!r} as its decimal mark. Write the column in one way, or name "
        "the mark with --decimal (in Python, fc.Source(..., decimal=...))",
        mark=own(mark),
    )
    reject(present & ~fits[mark], problem)
    thousands = "," if mark == "." else "."
    bare = pc.replace_substring_regex(text, f"{_SPACES}|[{thousands}]", "")
    numbers = as_floats(pc.if_else(scientific, text, pc.replace_substring(bare, ",", ".")))
    return np.where(negative, -numbers, numbers)


def _plain_numbers(text: pa.Array, style: CellStyle) -> np.ndarray | None:
    """The quick way, for text that Arrow can cast and in which a point is surely decimal."""
    mark = style.decimal or style.shown_decimal
    if mark == ",":
        return None
    try:
        as_floats(text[:TRIAL_CELLS])
        numbers = as_floats(text)
    except pa.ArrowInvalid:
        return None
    in_doubt = mark is None and style.point_in_doubt
    if in_doubt and pc.any(pc.match_substring(text, ".")).as_py():
        return None
    return numbers


def parse_numbers(values: pa.Array, style: CellStyle) -> np.ndarray:
    """Float64, with NaN for a missing value."""
    values = decoded(values)
    if not is_text(values):
        if pa.types.is_temporal(values.type) or pa.types.is_nested(values.type):
            problem = Message(
                "has the type {kind}, where plain numbers are needed. Convert it", kind=values.type
            )
            raise BadCell(np.arange(len(values)), problem)
        if pa.types.is_decimal(values.type):  # Arrow's direct cast is not correctly rounded.
            values = values.cast(pa.string())
        return as_floats(values)
    if (numbers := _plain_numbers(values, style)) is not None:
        return numbers
    levels, codes = distinct(values)
    try:
        return np.asarray(_parse_text(levels, style)[codes])
    except BadCell as bad:
        bad.positions = np.flatnonzero(np.isin(codes, bad.positions))
        raise
