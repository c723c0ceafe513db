"""What each estimand is called in rows, tables and plots, and what it is measured in.

A new estimator adds one entry. Its difference and its ratio between groups follow from that.
"""

from typing import Literal, NamedTuple

#: A price is an amount per unit of effect, and a rate is an amount per unit of time.
Measure = Literal["amount", "effect", "price", "rate"]


class Estimand(NamedTuple):
    name: str  # as `Row.estimand` has it
    noun: str  # as a manuscript has it, within a sentence
    measure: Measure | None  # None for a pure number
    #: The outcomes of `Patients` that it averages. Without any, `min_cell` withholds it.
    rests_on: tuple[str, ...] = ()
    #: A plot's axis, if the noun will not do. It may hold the fields {effect} and {time}.
    axis: str = ""
    #: Whether a row's time ends a period, which starts at the time before.
    per_period: bool = False
    #: How it compares two groups' values of the estimand named `of`, if it does.
    contrast: Literal["difference", "ratio"] | None = None
    of: str | None = None

    @property
    def words(self) -> str:
        """For a printed row or a note, whose reader looks for the name in the frame."""
        return self.name.replace("_", " ")

    @property
    def scale(self) -> str:
        """The same for an estimand and its difference, which are rounded alike."""
        return str(self.of) if self.contrast == "difference" else self.name

    def with_contrasts(self) -> list["Estimand"]:
        name, noun, base = self.name, self.noun, self._replace(axis="", of=self.name)
        difference = base._replace(
            name=f"{name}_difference", noun=f"difference in {noun}", contrast="difference"
        )
        ratio = base._replace(
            name=f"{name}_ratio", noun=f"ratio of {noun}", contrast="ratio", measure=None
        )
        return [self, difference, ratio]


_COST, _BOTH = ("cost",), ("cost", "effect")
_TABLE = (
    Estimand("mean_cost", "mean cost", "amount", _COST),
    Estimand("mean_effect", "mean effect", "effect", ("effect",), axis="Mean {effect}"),
    Estimand("cumulative_cost", "mean cumulative cost", "amount", _COST),
    Estimand("period_cost", "mean cost in the period", "amount", _COST, per_period=True),
    Estimand("phase_cost", "cost in the phase", "rate", _COST, axis="Cost per {time}"),
    Estimand("cost_rate", "rate of cost", "rate", ("seen",), "Cost per {time}", per_period=True),
    Estimand("baseline_cost", "mean cost in the baseline", "amount", ("baseline",)),
    Estimand("cost_change", "change in mean cost", "amount", ("cost", "baseline")),
    Estimand("quantile", "quantile", "amount", axis="Cost"),
    Estimand("cost_share", "share of cost", None, _COST),
    Estimand("acer", "ACER", "price", _BOTH, axis="Cost per unit of {effect}"),
    Estimand("icer", "ICER", "price", _BOTH),
    Estimand("net_benefit", "net benefit", "amount", _BOTH),
    Estimand("coefficient", "coefficient", "amount", _COST),
    Estimand("log_hazard_ratio", "log hazard ratio", None, ("dropout",)),
    Estimand("wald_test", "Wald test", None, _COST),
)
ESTIMANDS = {own.name: own for entry in _TABLE for own in entry.with_contrasts()}
