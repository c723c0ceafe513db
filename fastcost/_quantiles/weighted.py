"""Variances of curves and quantiles on a weighted cohort, from the subjects' influences."""

from collections.abc import Iterator

import numpy as np

from .._data.data import CohortData
from .._errors import DataError
from .._inference.groups import Groups
from .._inference.influence import Influence, Units
from .._results.about import Notes
from ..kernels.arrays import Floats
from ..kernels.jit import thread_map
from .distributions import FEWEST_POINTS, Distribution, Survival, evenly
from .inversion import Inverted, Target, resolve
from .mover import Woodruff

#: Influences are held for this many subjects × costs at a time: 16 MB.
_AT_ONCE = 1 << 21
#: Each point of a curve takes a pass over the subjects. The usual grid is thinned to this many
#: subjects × points, which take a few seconds.
_USUAL_STEPS = 2 * 10**8
#: The most that one curve may take: some ten minutes.
_MOST_STEPS = 5 * 10**10
#: A quantile's variance is not known until it is found. So the first search opens all within this
#: multiple of the interval that a guess gives, which mostly spares a second.
_AMPLE = 1.3
#: Under modelled weights, a subject takes about this many times as long.
_MODELLED_STEPS = 30


def _influences(estimator: Distribution, costs: Floats, subjects: int) -> Iterator[Floats]:
    """On S at some rising costs, a block of rows at a time."""
    return estimator.influences(costs, max(_AT_ONCE // subjects, 1))


def thinned(
    curve: Survival,
    data: CohortData,
    notes: Notes,
    other_points: str = " For other costs, give at=.",
) -> Survival:
    most = max(
        _USUAL_STEPS // (data.size * (_MODELLED_STEPS if data.reweighted else 1)), FEWEST_POINTS
    )
    if curve.x.size <= most:
        return curve
    notes.add(
        "With weights, each point's standard error takes a pass over the subjects, so the curve is "
        f"given at some of its jumps, evenly spread.{other_points}"
    )
    kept = evenly(most, curve.x.size)
    at_risk = None if curve.at_risk is None else curve.at_risk[kept]
    return Survival(curve.x[kept], curve.survival[kept], curve.variance[kept], at_risk)


def with_variance(
    estimator: Distribution, curve: Survival, units: Units, subjects: int
) -> Survival:
    if curve.x.size * subjects > _MOST_STEPS:
        raise DataError(
            "With weights, standard errors at {costs:,} costs for {subjects:,} subjects would take "
            "too long. Leave at= out for the usual grid, or give fewer costs.",
            costs=curve.x.size,
            subjects=subjects,
        )

    def variances(own: Floats) -> Floats:
        influences = units.influences(estimator.group.censoring.reach, own)
        return np.asarray(np.einsum("ku,ku->k", influences, influences))

    variance = np.concatenate(
        list(thread_map(variances, _influences(estimator, curve.x, subjects)))
    )
    certain = (curve.survival == 0) | (curve.survival == 1)  # What is left there is rounding.
    return curve._replace(variance=np.where(certain, 0.0, variance))


def _at_estimate(estimator: Distribution, found: Inverted, units: Units) -> Influence:
    [own] = _influences(estimator, np.array([found.estimate]), estimator.group.size)
    return units.influence(estimator.group.censoring.reach, lambda: own)


def _correlation(one: Influence, other: Influence) -> float:
    spread = float(np.sqrt(one.variance() * other.variance())[0])
    return float(np.clip(np.sum(one.covariance(other)) / spread, -1, 1)) if spread else 0.0


def weighted_quantiles(
    estimators: list[Distribution], targets: list[list[Target]], groups: Groups, z: float
) -> tuple[list[list[Inverted]], Floats]:
    """Each group's quantiles, resolved at z, and their correlations with the reference's."""
    guessed = [
        resolve(
            one.partial(own),
            [*map(one.guessed, own)],
            _AMPLE * z,
            steps=one.quick_steps,
            kind=Woodruff,
        )
        for one, own in zip(estimators, targets, strict=True)
    ]
    units, base = groups.units(), groups.reference
    variances, correlations = np.zeros((2, len(groups), len(targets[0])))
    for k in range(len(targets[0])):
        reference = _at_estimate(estimators[base], guessed[base][k], units)
        variances[base, k] = reference.variance()[0]
        for index in groups.compared:
            influence = _at_estimate(estimators[index], guessed[index][k], units)
            variances[index, k] = influence.variance()[0]
            correlations[index, k] = _correlation(influence, reference)
    by_group = []
    for found, own in zip(guessed, variances.tolist(), strict=True):
        exact = [one.target._replace(variance=v) for one, v in zip(found, own, strict=True)]
        by_group.append(resolve(found[0].curve, exact, z, steps=False, kind=Woodruff))
    return by_group, correlations
