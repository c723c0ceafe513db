"""The report's section on cost-effectiveness."""

from collections.abc import Callable, Sequence

import numpy as np

from .._cohort.cohort import Cohort
from .._economics.frontier import rankable
from .._economics.ratios import acer, icer, net_benefit
from .._economics.results import NetBenefit
from .._means.means import mean_effect
from .._regression.result import Regression
from .._results.format import percent
from .._results.results import Estimate
from .masking.shown import Shown
from .masks import Unmasked
from .page import Page
from .plan import Plan

#: The acceptability curve runs to this multiple of the ICER, where it has levelled off.
_PRICE_REACH, _PRICE_STEPS = 3, 100


def _prices(
    ratios: Estimate, means: Estimate, effects: Estimate, asked: Sequence[float]
) -> np.ndarray:
    """From 0 to well past the ICER, or past the cost of a unit of effect if that is more.

    They reach any that were `asked` for. The axis shows them, so they come only from rows that
    the page shows too.
    """
    effect_of = {row.group: row.estimate for row in effects._rows if row.reference is None}
    cost = next(row for row in means._rows if row.group in effect_of)
    average = cost.estimate / (effect_of[cost.group] or np.nan)
    icers = [row.estimate for row in ratios._rows if row.kind.measure == "price"]
    sizes = np.abs([average, *icers])
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1
    return np.linspace(0, max([_PRICE_REACH * largest, *asked]), _PRICE_STEPS + 1)


def _add_comparisons(
    page: Page,
    source: Cohort | Regression,
    plan: Plan,
    mask: Unmasked,
    costs: Shown[Estimate],
    effects: Shown[Estimate],
) -> None:
    """Crude if they are of a Cohort, and standardised if of a model."""

    def benefit(prices: Sequence[float] | np.ndarray) -> NetBenefit:
        if isinstance(source, Cohort):
            return plan.run_with_effect(net_benefit, source, prices)
        return plan.run_with_effect(source.net_benefit, prices)

    of_model = "" if isinstance(source, Cohort) else ", standardised"
    allowed: Callable[[Estimate], Shown[Estimate]]
    if isinstance(source, Cohort):
        compared, allowed = plan.run_with_effect(icer, source), mask.cost_effectiveness
    else:
        compared, allowed = plan.run_with_effect(source.icer), mask.joint
    ratios = allowed(compared)
    page.result(ratios)
    spread = "bootstrap replicates"
    if compared.seed is None:
        spread = f"{percent(plan.confidence_level)} ellipses"
    page.figure(ratios, f"The cost-effectiveness plane{of_model}, with {spread}")
    ranked = rankable(len(compared._about.counts), page.note)
    if ranked:
        frontier = mask.joint(compared.frontier())
        page.result(frontier)
        page.figure(frontier, f"The efficiency frontier{of_model}")
    if plan.wtp:
        stated = benefit(plan.wtp)
        page.result(allowed(stated))
        if ranked:
            page.result(mask.joint(stated.best()))
    if ratios.part is not None and costs.part is not None and effects.part is not None:
        curve = benefit(_prices(ratios.part, costs.part, effects.part, plan.wtp))
        page.figure(allowed(curve), f"The acceptability curve{of_model}")
        if ranked:
            page.figure(mask.joint(curve.best()), f"Each group's chance of being best{of_model}")


def add_cost_effectiveness(
    page: Page,
    cohort: Cohort,
    model: Regression | None,
    plan: Plan,
    mask: Unmasked,
    costs: Shown[Estimate],
) -> None:
    page.add("h2", "Cost-effectiveness")
    means = plan.run_with_effect(mean_effect, cohort)
    effects = mask.effects(means)
    page.result(effects)
    page.result(mask.cost_effectiveness(plan.run_with_effect(acer, cohort)))
    if len(means._about.counts) > 1:
        _add_comparisons(page, model or cohort, plan, mask, costs, effects)
