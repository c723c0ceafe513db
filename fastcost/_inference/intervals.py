"""Intervals and p-values, from a standard error or from bootstrap replicates."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._choices import BOOTSTRAP
from .._errors import DataError
from .._messages import LISTED_VALUES
from .._results.about import Note, Notes
from .._results.rows import Row
from ..kernels.arrays import Flags, Floats
from .estimates import ROUNDING, Estimates
from .groups import Groups
from .options import Inference
from .skew import Shape, skew_limits, skew_p_value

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


def two_sided_p(z: float) -> float:
    """Also the upper tail of χ² with one degree of freedom at z²."""
    return math.erfc(abs(z) / math.sqrt(2))


def z_score(estimate: float, se: float) -> float:
    if se == 0:
        return math.copysign(math.inf, estimate) if estimate else 0.0
    return estimate / se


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
        raise DataError(
            "Hardly any replicate of {whose} is defined. Ask for more replicates.", whose=whose
        )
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


def without_lone(rows: list[Row], groups: Groups) -> list[Row]:
    """The rows, with only the estimate left in those that involve a group of one.

    Those that keep an interval get a note if it rests on few subjects.
    """
    lone = groups.lone()

    def involved(row: Row) -> bool:
        return row.group in lone or (row.reference is not None and row.reference in lone)

    rows = [row.without_interval() if involved(row) else row for row in rows]
    note_few_supporting(rows, groups.notes)
    return rows


def _replicates_note(row: Row, chosen: Flags, what: str) -> Note:
    rest = f"replicates of {row.describe()} {what}"
    return Note(f"{np.count_nonzero(chosen):,} of {chosen.size:,} {rest}", f"Some {rest}")


@dataclass(frozen=True)
class Uncertainty:
    """Gives estimates the interval that was asked for, and notes what stands in its way."""

    inference: Inference
    notes: Notes
    #: Per replicate, whether its longest follow-up was censored. None without a bootstrap.
    open_ended: Flags | None = None

    def row(self, estimates: Estimates) -> Row:
        values, variances, null = estimates.values, estimates.variance, estimates.null
        row = replace(estimates.row, estimate=float(values[0]))
        se = math.sqrt(variances[0]) if variances[0] >= 0 else math.nan
        if estimates.undefined:
            self.notes.warn(estimates.undefined.format(row.describe()))
        if self.open_ended is not None:
            return self._bootstrap(replace(row, replicates=values[1:]), se, variances, null)
        if not estimates.logarithmic:
            return self._by_formula(row, se, null, estimates)
        logged = self._by_formula(replace(row, estimate=math.log(row.estimate)), se, 0.0, estimates)
        with np.errstate(over="ignore"):
            lower, upper = np.exp([logged.lower, logged.upper]).tolist()
        return replace(
            logged, estimate=row.estimate, se=se * row.estimate, lower=lower, upper=upper
        )

    def rows(self, estimates: Iterable[Estimates]) -> list[Row]:
        return [self.row(one) for one in estimates]

    def note_negative(self, what: str) -> None:
        if self.inference.interval not in BOOTSTRAP:
            self.notes.add(
                f"The paper's variance of {what} is negative, as it can be when few are followed "
                "to the horizon. That of the subjects' influences stands in."
            )

    def _by_formula(self, row: Row, se: float, null: float | None, estimates: Estimates) -> Row:
        kind = self.inference.interval
        interval = normal_interval(row.estimate, se, self.inference.z, null)
        shape = estimates.shape() if se > 0 and kind in ("skew", "normal") else None
        if shape is not None and kind == "skew":
            interval = skew_interval(interval, row.estimate, shape, self.inference.level, null)
        elif shape is not None:
            row = replace(row, support=float(shape.support))
        return replace(row, **interval._asdict())

    def _bootstrap(self, row: Row, se: float, variances: Floats, null: float | None) -> Row:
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
