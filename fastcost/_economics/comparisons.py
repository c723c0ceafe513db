"""From groups' mean costs and effects, crude or standardised, to ratios and to net benefit."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._errors import DataError, real_numbers
from .._inference.bootstrap import check_size
from .._inference.estimates import Estimates, Variation, contrasts, derived, difference
from .._inference.groups import Groups
from .._inference.intervals import Uncertainty, without_lone
from .._inference.options import Inference
from .._inference.ratio_sets import RatioSet, by_angle, fieller
from .._inference.skew import Powers, Shape
from .._means.effects import Measured
from .._results.about import About, Notes
from .._results.disclosure.patients import Cells
from .._results.format import number
from .._results.plots import Cloud
from .._results.rows import Row
from ..kernels.arrays import Floats
from .frontier import Options
from .results import Icer, NetBenefit

#: Far more prices than an acceptability curve can show.
MAX_PRICES = 10_000
#: A larger price would overflow when squared.
_LARGEST_PRICE = 1e100
#: By the sign of the difference.
_NORTH = {1: "north", 0: "", -1: "south"}
_EAST = {1: "east", 0: "", -1: "west"}
_COSTS = {1: "costs more than", 0: "costs the same as", -1: "costs less than"}
_EFFECTIVE = {1: "more", 0: "equally", -1: "less"}


def require_two(groups: Groups) -> None:
    if len(groups) < 2:
        raise DataError("This compares groups: by= must name a column with at least two values.")


def checked_prices(wtp: ArrayLike, inference: Inference) -> list[float]:
    limits = (-_LARGEST_PRICE, _LARGEST_PRICE)
    prices = real_numbers("wtp", wtp, limits, "finite numbers", MAX_PRICES)
    check_size(inference, len(prices))
    return prices


@dataclass(frozen=True)
class CostEffect:
    """A group's mean cost and mean effect, or their differences from the reference's."""

    cost: Estimates
    effect: Estimates

    @property
    def spread(self) -> Floats:
        """Their covariance matrix, for the data."""
        both = (self.cost, self.effect)
        return np.array([[one.covariance(other)[0] for other in both] for one in both])

    def fieller(self, z: float) -> RatioSet:
        return fieller(float(self.cost.values[0]), float(self.effect.values[0]), self.spread, z)

    def ratio(self, estimand: str) -> Estimates:
        """Cost over effect, with its variance by Taylor's expansion."""
        row, effect, undefined = replace(self.cost.row, estimand=estimand), self.effect.values, ""
        with np.errstate(all="ignore"):
            values = self.cost.values / effect
            if effect[0] == 0:
                values[0], undefined = np.nan, "The effect is exactly 0, so {} is undefined."
            found = derived(row, values, (1 / effect, self.cost), (-values / effect, self.effect))
        return replace(found, undefined=undefined)

    def benefit(self, price: float) -> Estimates:
        row = replace(self.cost.row, estimand="net_benefit", wtp=price)
        values = price * self.effect.values - self.cost.values
        found = derived(row, values, (-1.0, self.cost), (price, self.effect))
        return replace(found, null=0.0, known_shape=functools.partial(self._benefit_shape, price))

    @functools.cached_property
    def _powers(self) -> Powers:
        """These spare a pass over the subjects for each price."""
        assert self.cost.influence and self.effect.influence
        return self.cost.influence.powers(self.effect.influence)

    def _benefit_shape(self, price: float) -> Shape:
        return self._powers.shape(-1.0, price)

    def definite_for(self, made: Estimates, uncertainty: Uncertainty) -> "CostEffect":
        """With the influences' variances for the data, if the papers' fail for what is `made`."""
        if not made.variance[0] < 0:
            return self
        uncertainty.note_negative(made.row.describe())

        def covariance(one: Estimates, other: Estimates) -> Floats:
            assert one.influence and other.influence
            return np.append(one.influence.covariance(other.influence), one.covariance(other)[1:])

        both = (self.cost, self.effect)
        cost, effect = (Variation(covariance(one, one), one.influence) for one in both)
        cost.covariances[effect] = covariance(*both)
        return CostEffect(
            replace(self.cost, terms=((1.0, cost),)), replace(self.effect, terms=((1.0, effect),))
        )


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


def ratio_row(estimand: str, pair: CostEffect, uncertainty: Uncertainty) -> tuple[Row, CostEffect]:
    """Also the pair with the variances that the row rests on."""
    pair = pair.definite_for(pair.ratio(estimand), uncertainty)
    row = uncertainty.row(pair.ratio(estimand))
    if uncertainty.inference.interval == "fieller":
        row = _with_set(row, pair.fieller(uncertainty.inference.z), uncertainty.notes)
    return row, pair


def _with_verdict(row: Row, gap: CostEffect, notes: Notes) -> Row:
    dearer, better = int(np.sign(gap.cost.values[0])), int(np.sign(gap.effect.values[0]))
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


def _icer_row(gap: CostEffect, uncertainty: Uncertainty) -> tuple[Row, CostEffect]:
    inference, notes = uncertainty.inference, uncertainty.notes
    row, gap = ratio_row("icer", gap, uncertainty)
    if inference.interval == "bootstrap-percentile":
        row = _with_set(row, by_angle(gap.cost.values, gap.effect.values, inference.level), notes)
    row = _with_verdict(row, gap, notes)
    symmetric = inference.interval in ("taylor", "bootstrap-normal")
    if symmetric and gap.fieller(inference.z).shape != "bounded":
        notes.warn(
            f"The difference in effect cannot be told from 0, so a symmetric interval for "
            f"{row.describe()} misleads. Use interval='fieller'."
        )
    return row, gap


def _benefit_row(gap: CostEffect, price: float, uncertainty: Uncertainty) -> Row:
    benefit = gap.benefit(price)
    if (definite := gap.definite_for(benefit, uncertainty)) is not gap:
        benefit = replace(benefit, terms=definite.benefit(price).terms)
    row = uncertainty.row(benefit)
    if row.replicates is not None:
        defined = row.replicates[~np.isnan(row.replicates)]
        return replace(row, acceptability=float(np.mean(defined > 0)) if defined.size else math.nan)
    tail = row.p_value / 2
    return replace(row, acceptability=1 - tail if row.estimate > 0 else tail)


@dataclass(frozen=True)
class Compared:
    """Two or more groups' mean costs and effects."""

    groups: Groups
    costs: list[Estimates]
    effects: list[Estimates]
    uncertainty: Uncertainty
    measured: Measured
    how: str = ""  # where the method's name does not say it
    cells: Cells | None = None  # of a model

    def _gaps(self) -> Iterator[CostEffect]:
        differences = (
            contrasts(self.groups, own, difference) for own in (self.costs, self.effects)
        )
        return map(CostEffect, *differences)

    def _about(self, what: str) -> About:
        topic = self.measured.topic(what, self.costs[0].row.method, self.how)
        effect = self.measured.outcomes(self.groups.data)
        about = self.uncertainty.inference.about(topic, self.groups, effect=effect)
        return about.behind(cells=self.cells)

    def icer(self) -> Icer:
        # Before any row, whose notes would speak of the reference group.
        options = Options.of(self.groups, self.costs, self.effects)
        rows, clouds = [], []
        for gap in self._gaps():
            rows += self.uncertainty.rows([gap.cost, gap.effect])
            row, gap = _icer_row(gap, self.uncertainty)
            rows.append(row)
            effect_first = gap.spread[::-1, ::-1]
            clouds.append(Cloud(gap.effect.row, gap.effect.values, gap.cost.values, effect_first))
        rows = without_lone(rows, self.groups)
        return Icer(self._about("Extra cost per unit of {} (ICER)"), rows, clouds, options)

    def net_benefit(self, prices: list[float]) -> NetBenefit:
        options = Options.of(self.groups, self.costs, self.effects)
        rows = [_benefit_row(gap, one, self.uncertainty) for gap in self._gaps() for one in prices]
        rows = without_lone(rows, self.groups)
        about = self._about("Net benefit, paying wtp per unit of {}")
        return NetBenefit(about, rows, prices, options)
