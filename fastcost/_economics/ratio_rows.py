"""From the moments of cost and effect to the rows of a mean, a ratio or net benefit."""

import functools
import math
from dataclasses import replace

import numpy as np

from .._inference.intervals import Uncertainty
from .._means.moments import Moments
from .._results.format import number
from .._results.notes import Notes
from .._results.rows import Row
from ..kernels.arrays import Floats
from .ratio_sets import RatioSet, by_angle, fieller

#: By the sign of the difference.
_NORTH = {1: "north", 0: "", -1: "south"}
_EAST = {1: "east", 0: "", -1: "west"}
_COSTS = {1: "costs more than", 0: "costs the same as", -1: "costs less than"}
_EFFECTIVE = {1: "more", 0: "equally", -1: "less"}


def cost_row(
    uncertainty: Uncertainty, row: Row, moments: Moments, null: float | None = None
) -> Row:
    return uncertainty.fill(row, moments.cost, moments.cost_variance, null, moments.cost_shape)


def effect_row(uncertainty: Uncertainty, row: Row, moments: Moments, null: float | None) -> Row:
    return uncertainty.fill(
        row, moments.effect, moments.effect_variance, null, moments.effect_shape
    )


def definite_ratio(uncertainty: Uncertainty, row: Row, moments: Moments) -> Moments:
    """With variances that are positive for the ratio."""
    if moments.effect[0] == 0:
        return moments
    return moments.definite(moments.cost[0] / moments.effect[0], row, uncertainty)


def taylor(moments: Moments) -> tuple[Floats, Floats]:
    """Cost over effect, and its variance by Taylor's expansion."""
    with np.errstate(all="ignore"):
        ratio = moments.cost / moments.effect
        if moments.effect[0] == 0:
            ratio[0] = np.nan
        return ratio, moments.net_variance(ratio) / moments.effect**2


def _with_set(row: Row, found: RatioSet, notes: Notes) -> Row:
    if found.shape == "two rays":
        notes.warn(
            f"The confidence set of {row.describe()} is two rays, not an interval: every value "
            f"except those from {number(found.excluded_lower)} to "
            f"{number(found.excluded_upper)}. The effect cannot be told from 0; net benefit is "
            "the clearer summary."
        )
    elif found.shape == "whole line":
        notes.warn(
            f"The confidence set of {row.describe()} is the whole line: neither cost nor effect "
            "can be told from 0."
        )
    return replace(row, **found._asdict())


def ratio_row(uncertainty: Uncertainty, row: Row, moments: Moments) -> Row:
    inference, notes = uncertainty.inference, uncertainty.notes
    row = uncertainty.fill(row, *taylor(moments))
    if moments.effect[0] == 0:
        notes.warn(f"The effect is exactly 0, so {row.describe()} is undefined.")
    if inference.interval != "fieller":
        return row
    return _with_set(row, fieller(moments, inference.z), notes)


def _with_verdict(row: Row, cost: float, effect: float, notes: Notes) -> Row:
    dearer, better = int(np.sign(cost)), int(np.sign(effect))
    quadrant = f"{_NORTH[dearer]}-{_EAST[better]}".strip("-") or "origin"
    dominance, ending = None, ""
    if better > dearer:
        dominance, ending = "dominates", ": it dominates"
    elif better < dearer:
        dominance, ending = "dominated", ": it is dominated"
    elif quadrant == "south-west":
        ending = ": the ICER is the saving for each unit of effect given up"
    notes.add(
        f"Group {row.group} {_COSTS[dearer]} group {row.reference} and is {_EFFECTIVE[better]} "
        f"effective ({quadrant}){ending}."
    )
    return replace(row, quadrant=quadrant, dominance=dominance)


def icer_row(uncertainty: Uncertainty, row: Row, gap: Moments) -> Row:
    inference, notes = uncertainty.inference, uncertainty.notes
    row = ratio_row(uncertainty, row, gap)
    if inference.interval == "bootstrap-percentile":
        row = _with_set(row, by_angle(gap.cost, gap.effect, inference.level), notes)
    row = _with_verdict(row, gap.cost[0], gap.effect[0], notes)
    symmetric = inference.interval in ("taylor", "bootstrap-normal")
    if symmetric and fieller(gap, inference.z).shape != "bounded":
        notes.warn(
            f"The difference in effect cannot be told from 0, so a symmetric interval for "
            f"{row.describe()} misleads. Use interval='fieller'."
        )
    return row


def benefit_row(uncertainty: Uncertainty, row: Row, gap: Moments, price: float) -> Row:
    benefit = price * gap.effect - gap.cost
    variance, shape = gap.definite(price, row, uncertainty).net_variance(price), None
    if gap.influences is not None:
        shape = functools.partial(gap.influences.benefit_shape, price)
    row = uncertainty.fill(replace(row, wtp=price), benefit, variance, 0.0, shape)
    if uncertainty.inference.bootstrap:
        defined = benefit[1:][~np.isnan(benefit[1:])]
        return replace(row, acceptability=float(np.mean(defined > 0)) if defined.size else math.nan)
    tail = row.p_value / 2
    acceptability = 1 - tail if row.estimate > 0 else tail
    return replace(row, acceptability=acceptability)
