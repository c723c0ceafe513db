"""The results of `icer` and `net_benefit`, and what they say of three or more options."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._inference.options import critical_value
from .._inference.ratio_sets import by_angle, fieller
from .._results import plots
from .._results.about import About, Note
from .._results.disclosure.patients import Patients
from .._results.disclosure.rule import Rule
from .._results.format import Grid, label, number
from .._results.manuscript import estimates, figures
from .._results.manuscript.estimates import framed, group_headings, limits_legend
from .._results.manuscript.figures import Figure, places_for, with_limits
from .._results.manuscript.table import Line, Table
from .._results.results import Estimate, Result
from .._results.rows import UnitNames, with_unit
from .frontier import Options, Standing, shares_best, standings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOMINANCE = {"dominated": "dominated", "extended": "dominated by extension", "tied": "tied"}


def _about(source: About, options: Options, what: str) -> About:
    """Without the seed, since the replicates stay with the result that this was made of."""
    named = source.named(f"{what}, for cost and {source.topic.effect}")
    return replace(named, notes=options.notes, seed=None)


class _Step(NamedTuple):
    """A row of the frontier's frame."""

    group: Any
    cost: float
    effect: float
    dominance: str | None
    reference: Any
    icer: float = math.nan
    lower: float = math.nan
    upper: float = math.nan

    @property
    def standing(self) -> str:
        return _DOMINANCE[self.dominance] if self.dominance else "on the frontier"

    def cells(self) -> list[str]:
        values = (self.cost, self.effect, self.icer, self.lower, self.upper)
        return [label(self.group), self.standing, label(self.reference), *map(number, values)]


def _rounded_alike(name: str, own: Sequence[Figure]) -> Line:
    """With an empty cell where the figure does not apply."""
    places = places_for(own)
    return Line(name, ["" if math.isnan(one.estimate) else with_limits(one, places) for one in own])


class _Ranking(Result):
    """Each of its figures rests on the costs and effects of all groups."""

    def _shown(self, patients: Patients, rule: Rule) -> tuple[Result | None, str]:
        whole = len(patients.passing(("cost", "effect"), rule)) == len(patients.groups)
        return (self, "") if whole else (None, "all of it")


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(_Ranking):
    """The options in order of cost: which are dominated, and the ICERs between the rest."""

    _steps: Sequence[_Step]

    def to_frame(self) -> pd.DataFrame:
        """The columns ``group, cost, effect, dominance, reference, icer, lower, upper``.

        Cost and effect are differences from the analysis's reference group. ``dominance`` is empty
        on the frontier, or "dominated", "extended" or "tied". ``reference`` is the option before
        this one on the frontier, or one that dominates or equals it.
        """
        frame = pd.DataFrame(self._steps, dtype=object)
        return frame.astype(dict.fromkeys(["cost", "effect", "icer", "lower", "upper"], float))

    def _grid(self) -> Grid:
        units = self._printed_units or UnitNames()
        header = ["group", "", "against", with_unit("extra cost", units.amount)]
        header += [with_unit("extra effect", units.effect), with_unit("ICER", units.price)]
        header += self._limit_names()
        return Grid(header, [step.cells() for step in self._steps], 3).trimmed()

    def _table(self) -> Table:
        about, steps, units = self._about, self._steps, self._units
        against = ["" if s.reference is None else figures.group_name(s.reference) for s in steps]
        lines = [
            _rounded_alike(with_unit("Extra cost", units.amount), [Figure(s.cost) for s in steps]),
            _rounded_alike(
                with_unit("Extra effect", units.effect), [Figure(s.effect) for s in steps]
            ),
            Line("Standing", [step.standing for step in steps]),
            Line("Against", against),
            _rounded_alike(
                with_unit("ICER", units.price), [Figure(s.icer, s.lower, s.upper) for s in steps]
            ),
        ]
        lines = [line for line in lines if any(line.cells)]
        header = Line("", group_headings(about, [step.group for step in steps]))
        legend = (
            "Options are in order of cost. Extra cost and effect are over the reference group, and "
            f"an ICER is against the option before on the frontier. {limits_legend(about)}"
        )
        return framed(about, str(about.topic.method), header, lines, legend)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The options on the cost-effectiveness plane, with the frontier."""
        return plots.frontier(ax, self._about, self.to_frame())


@dataclass(frozen=True, eq=False, repr=False)
class Best(_Ranking):
    """Each option's chance of having the greatest net benefit, at each willingness to pay."""

    _frame: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The columns ``wtp, group, probability, best``: whether its estimate is the greatest."""
        return self._frame.copy()

    def _grid(self) -> Grid:
        rows = [
            [f"{wtp:.10g}", label(group), f"{chance:.3f}", "best estimate" if best else ""]
            for wtp, group, chance, best in self._frame.itertuples(index=False)
        ]
        wtp = with_unit("wtp", (self._printed_units or UnitNames()).price)
        return Grid([wtp, "group", "chance of being best", ""], rows, 2)

    def _table(self) -> Table:
        cells: dict[float, dict[Any, str]] = {}
        for wtp, group, chance, best in self._frame.itertuples(index=False):
            text = figures.chance(chance) or "undefined"
            cells.setdefault(wtp, {})[group] = f"{text} (best)" if best else text
        lines = [Line(figures.stated(wtp), list(own.values())) for wtp, own in cells.items()]
        headings = group_headings(self._about, list(dict.fromkeys(self._frame["group"])))
        header = Line(with_unit("Willingness to pay", self._units.price), headings)
        legend = (
            "Each option's chance of having the greatest net benefit. The one whose estimate is "
            "the greatest is marked as best."
        )
        return framed(self._about, str(self._about.topic.method), header, lines, legend)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """An acceptability curve for each option."""
        return plots.best(ax, self._about, self._frame)


@dataclass(frozen=True, eq=False, repr=False)
class Icer(Estimate):
    """The differences in cost and in effect, and their ratio."""

    _clouds: Sequence[plots.Cloud]
    _options: Options

    def _shown(self, patients: Patients, rule: Rule) -> tuple[Estimate | None, str]:
        """A comparison goes as a whole, with its cloud."""
        shown = [row.group for row in patients.shown(self._rows, rule) if row.estimand == "icer"]
        clouds = [cloud for cloud in self._clouds if cloud.row.group in shown]
        rows = [row for row in self._rows if row.group in shown]
        return replace(self, _clouds=clouds)._with_rows(rows)

    def _table(self) -> Table:
        return estimates.of_contrasts(self._about, self._rows, self._units)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The cost-effectiveness plane, with a confidence ellipse or the bootstrap's cloud."""
        return plots.plane(ax, self._about, self._clouds)

    def _step(self, standing: Standing) -> _Step:
        options, (option, dominance, other) = self._options, standing
        reference = None if other is None else options.labels[other]
        point = (float(options.cost[0, option]), float(options.effect[0, option]))
        step = _Step(options.labels[option], *point, dominance, reference)
        if dominance or other is None:
            return step
        (cost, effect, spread), level = options.between(option, other), self._about.level
        step = step._replace(icer=float(cost[0] / effect[0]))
        if np.isnan(options.spread).any():
            return step
        if cost.size > 1:
            found = by_angle(cost, effect, level)
        else:
            found = fieller(float(cost[0]), float(effect[0]), spread, critical_value(level))
        return step._replace(lower=found.lower, upper=found.upper)

    def frontier(self) -> Frontier:
        """For three or more groups: who is dominated, and the ICERs along the frontier.

        An option is dominated if another costs no more and is no less effective, and by extension
        if a mix of two others is. Limits are Fieller's or, after a bootstrap, the percentiles; they
        take the frontier as given.
        """
        steps = [self._step(own) for own in standings(*self._options.settled())]
        about = _about(self._about, self._options, "Efficiency frontier")
        if any(math.isinf(step.upper) for step in steps):
            text = (
                "An ICER without limits is between options whose effects cannot be told apart, so "
                "the frontier itself is uncertain. See net_benefit(...).best()."
            )
            about = replace(about, notes=(*about.notes, Note(text, text)))
        return Frontier(about, steps)


@dataclass(frozen=True, eq=False, repr=False)
class NetBenefit(Estimate):
    """Incremental net benefit. `to_frame` adds the columns ``wtp`` and ``acceptability``."""

    _prices: Sequence[float]
    _options: Options

    def _table(self) -> Table:
        return estimates.of_prices(self._about, self._rows, self._units)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The cost-effectiveness acceptability curve."""
        return plots.acceptability(ax, self._about, self._rows)

    def best(self) -> Best:
        """For three or more groups: each one's chance of being best, at each price.

        That is its share of the bootstrap's replicates or, without one, its chance under the
        estimates' joint normal distribution, to about three decimals.
        """
        options, prices = self._options, self._prices
        groups, (cost, effect) = len(options.labels), options.settled()
        best = [shares_best((price * effect - cost)[None]) > 0 for price in prices]
        columns = {
            "wtp": np.repeat(prices, groups),
            "group": pd.Series(options.labels * len(prices), dtype=object),
            "probability": options.chances(prices).ravel(),
            "best": np.ravel(best),
        }
        about = _about(self._about, self._options, "Chance of being best")
        return Best(about, pd.DataFrame(columns))
