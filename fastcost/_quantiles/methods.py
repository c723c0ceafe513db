"""From the name of a method to each group's estimator of the cost distribution."""

import numpy as np

from .._censoring.kaplan_meier import located
from .._choices import CURVE_METHODS, NAIVE
from .._data.data import CohortData
from .._errors import choose
from .._inference.caveats import note_even_cells
from .._inference.groups import Groups
from .._inference.options import Inference
from ..kernels import replacement
from .distributions import Distribution, Efficient, Naive, Replaced, SimpleWeighted
from .efficient import Crossings
from .reweighted import Completed, Passing


def curve_method(data: CohortData, method: str | None) -> str:
    data.refuse_hcost()
    data.refuse_late_entry("The distribution of cost")
    if method is None:
        return "sw" if data.costs.histories is None else "ef"
    if choose("method", method, CURVE_METHODS) in ("ef", "rrimp"):
        data.histories_for(method, "sw")
    if method not in ("ef", "sw"):
        data.refuse_weights(f"method={method!r}", "method='ef' or 'sw'")
    return method


def offered_intervals(method: str, intervals: tuple[str, ...]) -> tuple[str, ...]:
    """The naive methods have no bootstrap."""
    return intervals[:1] if method in NAIVE else intervals


def distributions(
    groups: Groups, method: str, inference: Inference, *, searched: bool = False
) -> list[Distribution]:
    """Curves that are only `searched` need the bins of few knots."""
    data, notes = groups.data, groups.notes
    parts = [(group, group.of(data.costs.total)) for group in groups]
    if method in NAIVE:
        return [Naive(group, total, method) for group, total in parts]
    modelled = list(zip(parts, groups.reweighted, strict=False))
    if method == "sw" and modelled:
        return [Completed(*part, own) for part, own in modelled]
    if method == "sw":
        return [SimpleWeighted(group, total) for group, total in parts]
    histories = data.histories_for(method, "sw")
    note_even_cells(data.costs, groups.members, notes)
    if modelled:
        return [Passing(*part, own, histories) for part, own in modelled]
    if method == "ef":
        if not searched:
            histories = located(histories, [group.censoring.sample for group in groups])
        return [
            Efficient(g, total, Crossings(histories, g.censoring.sample, total, g.weights))
            for g, total in parts
        ]
    notes.add("RRimp is monotone and efficient, but not always consistent (Chen 2012).")
    samples = inference.resamples if inference.bootstrap else 1
    found: list[Distribution] = []
    for group, total in parts:
        order = np.argsort(group.censoring.sample.slot, kind="stable")
        donors = replacement.Donors(histories, group.censoring.sample, total, order)
        found.append(Replaced(group, total, donors, samples))
    return found
