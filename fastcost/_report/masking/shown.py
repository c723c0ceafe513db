"""What is left of a part of the page, and the words for what is not."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

from ..._economics.results import Icer
from ..._results.format import label
from ..._results.results import Estimate
from ..._results.rows import Row

HIDDEN = "hidden"
HIDDEN_CONDITION = f"a condition that is {HIDDEN}"
_Part = TypeVar("_Part")


class Shown(NamedTuple, Generic[_Part]):
    """What is left of a part, if anything, and the lines that say what is not, and why."""

    part: _Part | None
    reasons: Sequence[str] = ()


def named(labels: Sequence[object]) -> str:
    if labels[0] is None:
        return "the cohort"
    return ", ".join(f"group {label(one)}" for one in labels)


def _involves(row: Row, labels: Sequence[object]) -> bool:
    return row.group in labels or (row.reference is not None and row.reference in labels)


def with_rows(result: Estimate, rows: Sequence[Row], reasons: Sequence[str]) -> Shown[Estimate]:
    """Where rows are taken out, the notes go too: they may speak of those rows.

    Whether there were any depends on those rows as well, so the line that says so is always there.
    """
    if not rows:
        return Shown(None, reasons)
    if len(rows) < len(result._rows):
        result = replace(result, _about=replace(result._about, notes=()))
        reasons = [*reasons, "Any notes on this table go with it, since they could speak of it."]
    return Shown(replace(result, _rows=rows), reasons)


def without_groups(
    result: Estimate,
    labels: Sequence[object],
    why: str,
    rest: Shown[Sequence[Row]] | None = None,
) -> Shown[Estimate]:
    """`rest` is what other rules have left of the result's rows, if they have taken any."""
    rest = rest or Shown(result._rows)
    rows = [row for row in rest.part or () if not _involves(row, labels)]
    if isinstance(result, Icer):
        clouds = [cloud for cloud in result._clouds if not _involves(cloud.row, labels)]
        result = replace(result, _clouds=clouds)
    reasons = [f"Withheld for {named(labels)}: {result._about.name}. {why}"] if labels else []
    return with_rows(result, rows, [*reasons, *rest.reasons])
