"""Survival curves, over time and over cost, at round points that are many patients apart."""

from dataclasses import replace

import numpy as np

from ..._results.results import Curve
from ..._results.rows import Points
from ...kernels.arrays import Floats
from .patients import Patients
from .rounding import cost_ladder, time_ladder
from .shown import Shown, named

#: A curve's shares keep this many decimals, which is all that a picture can show.
_SHARE_PLACES = 3


def _at(curve: Points, rungs: Floats) -> Points:
    """Only what is drawn, and only at the rungs."""
    steps = curve.take(np.searchsorted(curve.x, rungs, side="right") - 1)
    survival, lower, upper = np.round([steps.survival, steps.lower, steps.upper], _SHARE_PLACES)
    return Points(curve.group, rungs, survival, np.full(rungs.size, np.nan), lower, upper)


def _from_the_start(curve: Points) -> Points:
    survival, lower, upper = (np.append(1, v) for v in (curve.survival, curve.lower, curve.upper))
    se = np.append(np.nan, curve.se)
    return Points(curve.group, np.append(0, curve.x), survival, se, lower, upper)


def _coarse(curve: Curve, what: str, own: list[Points], patients: Patients) -> Shown[Curve]:
    drawn = [points.group for points in own]
    reasons = []
    if lacking := [group.label for group in patients.groups if group.label not in drawn]:
        reasons.append(
            f"Withheld: {what} of {named(lacking)}, from which a count of {patients.rules.few} "
            "patients would follow."
        )
    if not own:
        return Shown(None, reasons)
    layout = curve._layout._replace(stepped=False)
    return Shown(replace(curve, _curves=own, _layout=layout), reasons)


def coarse_survival(curve: Curve, patients: Patients) -> Shown[Curve]:
    horizon = patients.data.settings.horizon
    ladder, coarse = time_ladder(horizon), []
    for group, points in zip(patients.groups, curve._curves, strict=True):
        died = group.follow_up.died
        ends = np.where(~died & (group.follow_up.time == horizon), np.inf, group.follow_up.time)[
            group.follow_up.complete
        ]
        beyond = ends.size - np.searchsorted(np.sort(ends), ladder, side="right")
        lost = group.follow_up.time[~group.follow_up.complete]
        rungs = patients.rules.spaced(ladder, group.follow_up.time[died], lost, beyond)
        if rungs.size:
            coarse.append(_from_the_start(_at(points, rungs)))
    return _coarse(curve, "the survival curve", coarse, patients)


def coarse_cost_survival(curve: Curve, patients: Patients) -> Shown[Curve]:
    coarse = []
    for group, points in zip(patients.groups, curve._curves, strict=True):
        ranked = patients.ranked[group.label]
        if patients.rules.small(group.size - ranked.size):
            continue  # The steps' heights would give the number who are complete.
        ladder = cost_ladder(ranked)
        beyond = ranked.size - np.searchsorted(ranked, ladder, side="right")
        rungs = patients.rules.spaced(ladder, ranked, np.zeros(0), beyond)
        if rungs.size > 1:
            coarse.append(_at(points, rungs))
    return _coarse(curve, "the cost curve", coarse, patients)
