"""Several options at once: which of them are ever worth choosing, and how sure that is."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import DataError
from .._inference.estimates import ROUNDING, Estimates, gap
from .._inference.groups import Groups
from .._results.about import Note
from ..kernels.arrays import Floats

#: The covariance of all options takes a pass over the subjects for each pair.
MAX_OPTIONS = 20
#: Chances come from 2 to this power of Sobol' points, which gives about three decimals.
_POINTS_LOG2 = 15


def rankable(groups: int, note: Callable[[str], None]) -> bool:
    """Whether a frontier is to be shown unasked. Of two groups, their ICER says it all."""
    if groups > MAX_OPTIONS:
        note(f"There is no frontier, since at most {MAX_OPTIONS} groups can be ranked.")
    return 2 < groups <= MAX_OPTIONS


class Options(NamedTuple):
    """Costs and effects as differences from the reference: the data's row, then replicates'."""

    labels: list[Any]
    cost: Floats
    effect: Floats
    #: Of the groups' own means, as groups × (cost, effect) both ways. None if they are too many,
    #: and NaN if one has a single subject.
    covariance: Floats | None
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, groups: Groups, costs: list[Estimates], effects: list[Estimates]) -> "Options":
        cost, effect = (
            np.column_stack([gap(one.values, own[groups.reference].values) for one in own])
            for own in (costs, effects)
        )
        covariance, lone = None, groups.lone()
        if len(groups) <= MAX_OPTIONS:
            covariance = _covariance(list(zip(costs, effects, strict=True))) * (
                np.nan if lone else 1.0
            )
        return cls([group.label for group in groups], cost, effect, covariance, tuple(groups.notes))

    @property
    def spread(self) -> Floats:
        if self.covariance is None:
            raise DataError(
                "There are {groups:,} groups, and at most {limit} can be ranked. Merge some, or "
                "leave some out.",
                groups=len(self.labels),
                limit=MAX_OPTIONS,
            )
        return self.covariance

    def settled(self) -> tuple[Floats, Floats]:
        """The data's costs and effects, with those that differ only by rounding made equal."""
        return _without_rounding(self.cost[0]), _without_rounding(self.effect[0])

    def between(self, one: int, other: int) -> tuple[Floats, Floats, Floats]:
        """One option's cost and effect less another's, and the covariance matrix of those two."""
        spread = self.spread
        own = spread[one, :, one] + spread[other, :, other]
        own = own - spread[one, :, other] - spread[other, :, one]
        cost, effect = (
            gap(values[:, one], values[:, other]) for values in (self.cost, self.effect)
        )
        return cost, effect, own

    def chances(self, prices: Sequence[float]) -> Floats:
        """Prices × options: the share of replicates that each wins, or else its normal chance."""
        defined = 1 + np.flatnonzero(~np.isnan(self.cost + self.effect)[1:].any(axis=1))
        if np.isnan(self.spread).any() or (len(self.cost) > 1 and not defined.size):
            return np.full((len(prices), len(self.labels)), np.nan)
        if defined.size:
            cost, effect = self.cost[defined], self.effect[defined]
            return np.array([shares_best(price * effect - cost) for price in prices])
        noise = _normal_points(len(self.labels) - 1)
        return np.array([shares_best(self._benefits(price, noise)) for price in prices])

    def _benefits(self, price: float, noise: Floats) -> Floats:
        """As they could be. Only their differences vary, since few dimensions fill best."""
        mix, identity = np.array([-1.0, price]), np.eye(len(self.labels))
        less_first = identity[1:] - identity[0]
        covariance = less_first @ np.einsum("a,gahb,b->gh", mix, self.spread, mix) @ less_first.T
        values, vectors = np.linalg.eigh(covariance)
        root = vectors[:, ::-1] * np.sqrt(np.maximum(values[::-1], 0))
        return np.asarray(price * self.effect - self.cost + noise @ (root.T @ identity[1:]))


def _normal_points(dimensions: int) -> Floats:
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    points = Sobol(dimensions, scramble=False).random_base2(_POINTS_LOG2)
    return np.asarray(ndtri(points + 2.0 ** -(_POINTS_LOG2 + 1)))


def _without_rounding(values: Floats) -> Floats:
    close = np.abs(values - values[:, None]) <= ROUNDING * np.abs(values).max()
    return np.asarray(values[close.argmax(axis=1)])


def _covariance(pairs: list[tuple[Estimates, Estimates]]) -> Floats:
    out = np.zeros((len(pairs), 2, len(pairs), 2))
    for j, k in itertools.combinations_with_replacement(range(len(pairs)), 2):
        block = np.array([[a.covariance(b).flat[0] for b in pairs[k]] for a in pairs[j]])
        out[j, :, k], out[k, :, j] = block, block.T
    return out


class Standing(NamedTuple):
    """Where one option stands."""

    option: int
    dominance: str | None
    #: The option before it on the frontier, or one that dominates or equals it.
    reference: int | None


def _above_chord(cost: Floats, effect: Floats, low: int, middle: int, high: int) -> bool:
    """Whether a mix of two options gives the middle one's effect for less."""
    own = (cost[middle] - cost[low]) * (effect[high] - effect[low])
    mixed = (cost[high] - cost[low]) * (effect[middle] - effect[low])
    return bool(own > mixed * (1 + ROUNDING))


def standings(cost: Floats, effect: Floats) -> list[Standing]:
    """In order of cost. An option on a line between two others stays on the frontier."""
    found: dict[int, Standing] = {}
    frontier: list[int] = []
    order = np.lexsort((-effect, cost)).tolist()
    for option in order:
        last = frontier[-1] if frontier else None
        if last is not None and effect[option] <= effect[last]:
            equal = cost[option] == cost[last] and effect[option] == effect[last]
            found[option] = Standing(option, "tied" if equal else "dominated", last)
            continue
        while len(frontier) > 1 and _above_chord(cost, effect, frontier[-2], frontier[-1], option):
            passed = frontier.pop()
            found[passed] = Standing(passed, "extended", None)
        found[option] = Standing(option, None, frontier[-1] if frontier else None)
        frontier.append(option)
    for option, dominance, reference in list(found.values()):
        if dominance == "tied" and reference is not None and found[reference].dominance:
            found[option] = found[reference]._replace(option=option)
    return [found[option] for option in order]


def shares_best(benefit: Floats) -> Floats:
    """The share of the rows in which each option has the greatest net benefit. Ties share."""
    best = benefit == benefit.max(axis=1, keepdims=True)
    return np.asarray((best / best.sum(axis=1, keepdims=True)).mean(axis=0))
