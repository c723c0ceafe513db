"""Intervals and p-values, from a standard error or from bootstrap replicates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._errors import DataError
from .._messages import LISTED_VALUES
from .._results.notes import Note, Notes
from .._results.rows import Row
from ..kernels.arrays import Flags, Floats
from .groups import Groups
from .normal import two_sided_p, z_score
from .options import Inference
from .skew import Shape, skew_limits, skew_p_value

#: Two values that differ by less than this share of their size differ only by rounding.
ROUNDING = 1e-12
#: So that 0.025 × 1000 is the 25th replicate, and not by rounding the 26th.
_RANK_SLACK = 1e-9
#: A normal interval whose standard error rests on fewer subjects than this gets a note.
FEW_SUPPORTING = 10
_UNDEFINED = "are undefined. They are NaN among the replicates, and left out of the interval."


class Interval(NamedTuple):
    se: float
    lower: float
    upper: float
    p_value: float  # NaN without a null value


def _order_statistic(share: float, size: int) -> int:
    """Position of a percentile among sorted replicates: the 25th and 975th of 1000, for 95%."""
    return min(max(math.ceil(share * size - _RANK_SLACK), 1), size) - 1


def percentile_positions(level: float, size: int) -> list[int]:
    return [_order_statistic((1 - level) / 2, size), _order_statistic((1 + level) / 2, size)]


def _tail_share(extreme: Flags) -> float:
    return (np.count_nonzero(extreme) + 1) / (extreme.size + 1)


def spread_of(replicates: Floats) -> float:
    return float(replicates.std(ddof=1)) if np.isfinite(replicates).all() else math.inf


def normal_interval(estimate: float, se: float, z: float, null: float | None = None) -> Interval:
    p = math.nan if null is None else two_sided_p(z_score(estimate - null, se))
    return Interval(se, estimate - z * se, estimate + z * se, p)


def skew_interval(
    normal: Interval, estimate: float, shape: Shape, level: float, null: float | None
) -> Interval:
    lower, upper = skew_limits(estimate, normal.upper - estimate, shape, level)
    p = math.nan if null is None else max(normal.p_value, skew_p_value(estimate - null, shape))
    return Interval(normal.se, min(float(lower), normal.lower), max(float(upper), normal.upper), p)


def percentile_interval(replicates: Floats, level: float, null: float | None = None) -> Interval:
    lower, upper = np.sort(replicates)[percentile_positions(level, replicates.size)]
    p = math.nan
    if null is not None:
        p = min(1.0, 2 * _tail_share(replicates <= null), 2 * _tail_share(replicates >= null))
    return Interval(spread_of(replicates), lower, upper, p)


def studentised_interval(
    estimate: float, se: float, distances: Floats, level: float, null: float | None
) -> Interval:
    """`distances` are the replicates' |t|."""
    point = float(np.sort(distances)[_order_statistic(level, distances.size)])
    margin = se * point if point < math.inf else math.inf
    p = math.nan
    if null is not None and se >= 0:
        p = _tail_share(distances >= abs(z_score(estimate - null, se)))
    return Interval(se, estimate - margin, estimate + margin, p)


def pointwise(
    inference: Inference,
    estimate: Floats,
    se: Floats,
    replicates: Floats | None,
    shape: Shape | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Standard errors and limits of many estimates. `se` serves where there are no replicates."""
    if shape is not None:
        return se, *skew_limits(estimate, inference.z * se, shape, inference.level)
    if replicates is not None:
        se = replicates.std(axis=0, ddof=1)
        if inference.interval == "bootstrap-percentile":
            positions = percentile_positions(inference.level, len(replicates))
            lower, upper = np.sort(replicates, axis=0)[positions]
            return se, lower, upper
    return se, estimate - inference.z * se, estimate + inference.z * se


def defined_replicates(replicates: Floats, whose: str, notes: Notes) -> Floats:
    """Without the rows of NaN that samples of clusters give when they miss a whole group."""
    undefined = np.isnan(replicates[:, 0])
    if not undefined.any():
        return replicates
    if np.count_nonzero(~undefined) < 2:
        raise DataError(f"Hardly any replicate of {whose} is defined. Ask for more replicates.")
    rest = f"replicates of {whose} {_UNDEFINED}"
    notes.warn(f"{undefined.sum():,} of {undefined.size:,} {rest}", discreet=f"Some {rest}")
    return replicates[~undefined]


def _described(rows: Sequence[Row]) -> list[str]:
    """Each once, and the times of one curve together."""
    alike: dict[str, list[Row]] = {}
    for row in rows:
        alike.setdefault(replace(row, time=None).describe(), []).append(row)
    names = []
    for name, own in alike.items():
        times = {row.time for row in own if row.time is not None}
        if len(times) > 1:
            names.append(
                f"{name} at {len(times):,} times from {min(times):.10g} to {max(times):.10g}"
            )
        else:
            names.append(own[0].describe())
    return names


def few_supporting_note(rows: Sequence[Row], advice: str) -> Note | None:
    few = [row for row in rows if row.support < FEW_SUPPORTING]
    if not few:
        return None
    names = _described(few)
    which = ", ".join(names[:LISTED_VALUES])
    if len(names) > LISTED_VALUES:
        which += f" and {len(names) - LISTED_VALUES:,} more"
    least = min(row.support for row in few)
    return Note(
        f"The standard error of {which} rests on few subjects (as few as {least:.1f}), {advice}",
        f"Some standard errors rest on few subjects, {advice}",
    )


def note_few_supporting(rows: Sequence[Row], notes: Notes) -> None:
    advice = "so a normal interval may be too short. Use interval='skew' (--interval skew)."
    if note := few_supporting_note(rows, advice):
        notes.add(note.text, discreet=note.discreet)


def without_lone(rows: list[Row], groups: Groups, notes: Notes) -> list[Row]:
    """The rows, with only the estimate left in those that involve a group of one.

    Those that keep an interval get a note if it rests on few subjects.
    """
    lone = groups.lone(notes)

    def involved(row: Row) -> bool:
        return row.group in lone or (row.reference is not None and row.reference in lone)

    rows = [row.without_interval() if involved(row) else row for row in rows]
    note_few_supporting(rows, notes)
    return rows


def _replicates_note(row: Row, chosen: Flags, what: str) -> Note:
    rest = f"replicates of {row.describe()} {what}"
    return Note(f"{np.count_nonzero(chosen):,} of {chosen.size:,} {rest}", f"Some {rest}")


@dataclass(frozen=True)
class Uncertainty:
    """Gives rows the interval that was asked for, and notes what stands in its way."""

    inference: Inference
    notes: Notes
    #: Per replicate, whether its longest follow-up was censored. None without a bootstrap.
    open_ended: Flags | None = None

    def fill(
        self,
        row: Row,
        values: Floats,
        variances: Floats | None = None,
        null: float | None = None,
        shape: Callable[[], Shape] | None = None,
    ) -> Row:
        """`values` and `variances` hold the estimate's first, then each replicate's, if any.

        `shape` gives that of the estimate's influences, for an estimator that offers "skew".
        """
        estimate, se = float(values[0]), math.nan
        if variances is not None and variances[0] >= 0:
            se = math.sqrt(variances[0])
        row = replace(row, estimate=estimate)
        if self.open_ended is not None:
            return self._bootstrap(replace(row, replicates=values[1:]), se, variances, null)
        interval = normal_interval(estimate, se, self.inference.z, null)
        if shape is not None and se > 0 and self.inference.interval == "skew":
            interval = skew_interval(interval, estimate, shape(), self.inference.level, null)
        elif shape is not None and se > 0 and self.inference.interval == "normal":
            row = replace(row, support=float(shape().support))
        return replace(row, **interval._asdict())

    def _bootstrap(self, row: Row, se: float, variances: Floats | None, null: float | None) -> Row:
        assert row.replicates is not None and self.open_ended is not None
        if not math.isfinite(row.estimate):
            return replace(row, estimate=math.nan)
        replicates, level = row.replicates, self.inference.level
        self._note_degenerate(row, replicates)
        defined = ~np.isnan(replicates)
        degenerate = self.open_ended | ~np.isfinite(replicates)
        if defined.sum() < 2:
            return replace(row, degenerate=int(degenerate.sum()))
        if self.inference.interval == "bootstrap-normal":
            spread = spread_of(replicates[defined])
            interval = normal_interval(row.estimate, spread, self.inference.z, null)
        elif self.inference.interval == "bootstrap-percentile":
            interval = percentile_interval(replicates[defined], level, null)
        elif row.estimate == 0 and not replicates.any():  # As before any cost, which is no fault.
            interval = studentised_interval(0.0, se, np.zeros(replicates.size), level, null)
        else:
            assert variances is not None
            degenerate |= ~(variances[1:] > 0)
            distances = self._distances(row, replicates, variances[1:])[defined]
            interval = studentised_interval(row.estimate, se, distances, level, null)
        return replace(row, degenerate=int(degenerate.sum()), **interval._asdict())

    def _note_degenerate(self, row: Row, replicates: Floats) -> None:
        infinite = "divide by zero. They are kept as infinite."
        for chosen, what in ((np.isnan(replicates), _UNDEFINED), (np.isinf(replicates), infinite)):
            if chosen.any():
                note = _replicates_note(row, chosen, what)
                self.notes.warn(note.text, discreet=note.discreet)

    def _distances(self, row: Row, replicates: Floats, variances: Floats) -> Floats:
        """Each replicate's |t|."""
        distance, usable = np.abs(replicates - row.estimate), variances > 0
        if not usable.all():
            what = (
                "have no positive variance. Where they differ from the estimate, their t is kept "
                "as infinite."
            )
            note = _replicates_note(row, ~usable, what)
            self.notes.add(note.text, discreet=note.discreet)
        with np.errstate(all="ignore"):
            without_variance = np.where(distance > ROUNDING * abs(row.estimate), np.inf, 0)
            return np.where(usable, distance / np.sqrt(variances), without_variance)
