"""Which subjects are in which group, and what the groups are called."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import VALUE_LABELS, DataError, about_marks, check_unrounded, warn
from .._messages import LISTED_COLUMNS, listing, own, shown
from .._results.format import code_of, shown_as
from ..kernels.arrays import Ints
from .data import CohortData

By = str | Sequence[str] | None

#: More groups than this come from naming an id or an amount. Their codes also fit in two bytes.
MAX_GROUPS = 10_000
#: Up to this many groups, a pass for each finds its rows sooner than one sort finds them all.
_FEW_GROUPS = 4


def by_columns(by: By) -> list[str]:
    if by is None:
        return []
    if getattr(by, "shape", ()):
        raise DataError(
            "{by!r} cannot make groups: subjects are sorted by id, so another order would go "
            "unnoticed. Give the name of a subject column, or a list of names.",
            by=by,
        )
    if isinstance(by, str) or not isinstance(by, Sequence):
        return [str(by)]
    return [str(name) for name in by]


def plain_level(level: Any) -> Any:
    """A label as a Python value; 1.0, as Stata and R store it, is 1."""
    if isinstance(level, np.generic):
        level = level.item()
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _label(levels: tuple[Any, ...]) -> Any:
    if len(levels) == 1:
        return levels[0]
    codes = ", ".join(str(code_of(level)) for level in levels)
    return shown_as(codes, ", ".join(map(str, levels)))


def _bare(text: str) -> str:
    """Without case, spacing and invisible characters, and with one form for each accent."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return "".join(c for c in text if not c.isspace() and unicodedata.category(c) != "Cf")


def check_spellings(what: str, levels: Iterable[Any]) -> None:
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            spellings.setdefault(_bare(level), []).append(level)
    if alike := next((same for same in spellings.values() if len(same) > 1), None):
        problem = f"{what} that differ only in case, spacing or encoding"
        advice = "They are kept apart. If they are one group, spell it in one way."
        warn(f"{problem}: {listing(alike)}. {advice}", discreet=f"{problem}. {advice}")


def _refuse_weightless(data: CohortData, name: str, levels: pd.Index) -> None:
    """A group that has only weights of 0 would vanish from the result."""
    if data.whole is None:
        return
    lost = pd.Index(data.whole.column(name).dropna().unique()).difference(levels, sort=False)
    if len(lost):
        raise DataError(
            "Everyone whose {name!r} is {levels} has a weight of 0, so that group has no estimate. "
            "Give it weights, or leave it out of the cohort.",
            name=name,
            levels=listing(map(plain_level, lost)),
        )


def _factorized(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Codes from 0 with none unused, as an arm's usually are, need no hashing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        values = column.to_numpy(np.int64)
        if values.min() == 0 and (last := int(values.max())) < MAX_GROUPS:
            none_unused = last < 2 or np.bincount(values).all()
            if none_unused:
                return values, pd.RangeIndex(last + 1)
    codes, levels = pd.factorize(column, sort=True)
    return codes, levels


def group_codes(data: CohortData, names: list[str]) -> tuple[list[Any], Ints]:
    """The groups' labels, in sorted or categorical order, and each subject's place among them."""
    codes = np.zeros(data.size, np.int64)
    keys: list[tuple[Any, ...]] = [()]
    for name in names:
        column = data.column(name)
        check_unrounded(name, column)
        places, levels = _factorized(column)
        if (places < 0).any():
            raise DataError(
                "Column {name!r} is missing for {whom}. {marks}Fill it in, give them a level of "
                "their own, or leave those subjects out.",
                name=name,
                whom=data.subjects.name(places < 0),
                marks=about_marks(column),
            )
        if len(keys) > 1:
            codes, pairs = pd.factorize(codes * len(levels) + places, sort=True)
        else:
            codes, pairs = places, np.arange(len(levels))
        if len(pairs) > MAX_GROUPS:
            raise DataError(
                "Column {name!r} makes {count:,} groups, and the limit is {most}. Name a column "
                "with few values, or use regress.",
                name=name,
                count=len(pairs),
                most=own(MAX_GROUPS),
            )
        check_spellings(f"Column {shown(name)} has groups", levels)
        _refuse_weightless(data, name, levels)
        labels = column.attrs.get(VALUE_LABELS, {})
        named = [shown_as(level, labels.get(level)) for level in map(plain_level, levels)]
        keys = [(*keys[p // len(levels)], named[p % len(levels)]) for p in pairs]
    return [_label(key) for key in keys], codes


def partition(data: CohortData, by: By) -> list[tuple[Any, Ints]]:
    """The label and rows of each group."""
    names = by_columns(by)
    if not names:
        return [(None, np.arange(data.size))]
    labels, codes = group_codes(data, names)
    if len(labels) <= _FEW_GROUPS:
        return [(label, np.flatnonzero(codes == k)) for k, label in enumerate(labels)]
    order = np.argsort(codes.astype(np.uint16), kind="stable")
    return list(zip(labels, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))


def reference_index(labels: Sequence[Any], reference: Any, option: str = "reference") -> int:
    """The reference is matched by value or, as a command line gives it, by its text."""
    if reference is None:
        return 0
    if labels[0] is None:
        raise DataError("reference= names one of the groups, so it needs by= as well.")
    if getattr(reference, "shape", ()):
        raise DataError(
            "{option}={reference!r} cannot be used. Give the label of one group: {labels}.",
            option=own(option),
            reference=reference,
            labels=listing(labels, most=LISTED_COLUMNS),
        )
    if reference in labels:
        return labels.index(reference)
    for texts in ([str(code_of(label)) for label in labels], list(map(str, labels))):
        if (text := str(plain_level(reference))) in texts:
            return texts.index(text)
    raise DataError(
        "{option}={reference!r} is not a group. The groups are {labels}.",
        option=own(option),
        reference=reference,
        labels=listing(labels, most=LISTED_COLUMNS),
    )
