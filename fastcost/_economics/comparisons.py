"""From groups' mean costs and effects, crude or standardised, to an ICER or to net benefit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data.data import CohortData
from .._errors import DataError, real_numbers
from .._inference.bootstrap import check_size
from .._inference.groups import Groups
from .._inference.intervals import Uncertainty, without_lone
from .._inference.options import Inference
from .._means.moments import Moments
from .._results.about import About, Topic
from .._results.pictures.option_plots import Cloud
from .._results.rows import Row
from .frontier import Options
from .ratio_rows import benefit_row, cost_row, definite_ratio, effect_row, icer_row
from .results import Icer, NetBenefit

#: Far more prices than an acceptability curve can show.
MAX_PRICES = 10_000
#: A larger price would overflow when squared.
_LARGEST_PRICE = 1e100


class Compared(NamedTuple):
    data: CohortData
    groups: Groups
    moments: list[Moments]
    uncertainty: Uncertainty
    methods: tuple[str, str]  # of the cost, and of the effect
    effect: str  # in words
    how: str = ""  # where the method's name does not say it

    def gap(self, index: int) -> Moments:
        return self.moments[index].minus(self.moments[self.groups.reference])

    def about(self, what: str) -> About:
        inference, notes = self.uncertainty.inference, self.uncertainty.notes
        topic = Topic(what, self.methods[0], self.how, self.effect)
        return inference.about(topic, self.data, self.groups, notes)

    def options(self) -> Options:
        """Before any row, whose notes would speak of the reference group."""
        return Options.of(self.groups, self.moments, self.uncertainty.notes)


def require_two(groups: Groups) -> None:
    if len(groups) < 2:
        raise DataError("This compares groups: by= must name a column with at least two values.")


def checked_prices(wtp: ArrayLike, inference: Inference) -> list[float]:
    limits = (-_LARGEST_PRICE, _LARGEST_PRICE)
    prices = real_numbers("wtp", wtp, limits, "finite numbers", MAX_PRICES)
    check_size(inference, len(prices))
    return prices


def _cloud(row: Row, gap: Moments) -> Cloud:
    crossed = gap.covariance[0]
    covariance = np.array([[gap.effect_variance[0], crossed], [crossed, gap.cost_variance[0]]])
    return Cloud(row, gap.effect, gap.cost, covariance)


def icer_result(compared: Compared) -> Icer:
    groups, uncertainty, (method, of_effect) = (
        compared.groups,
        compared.uncertainty,
        compared.methods,
    )
    rows, clouds, options = [], [], compared.options()
    for index in groups.compared:
        gap = compared.gap(index)
        row = groups.contrast("mean_cost_difference", index, method)
        rows.append(cost_row(uncertainty, row, gap, null=0.0))
        row = groups.contrast("mean_effect_difference", index, of_effect)
        rows.append(effect_row(uncertainty, row, gap, null=0.0))
        ratio = groups.contrast("icer", index, method)
        gap = definite_ratio(uncertainty, ratio, gap)
        rows.append(icer_row(uncertainty, ratio, gap))
        clouds.append(_cloud(row, gap))
    rows = without_lone(rows, groups, uncertainty.notes)
    about = compared.about(f"Extra cost per unit of {compared.effect} (ICER)")
    return Icer(about, rows, clouds, options)


def benefit_result(compared: Compared, prices: list[float]) -> NetBenefit:
    groups, uncertainty = compared.groups, compared.uncertainty
    rows, options = [], compared.options()
    for index in groups.compared:
        gap, row = compared.gap(index), groups.contrast("net_benefit", index, compared.methods[0])
        rows += [benefit_row(uncertainty, row, gap, price) for price in prices]
    rows = without_lone(rows, groups, uncertainty.notes)
    about = compared.about(f"Net benefit, paying wtp per unit of {compared.effect}")
    return NetBenefit(about, rows, prices, options)
