"""What each figure of a result is measured in."""

from typing import NamedTuple

from .rows import Row


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def unit_of_effect(words: str) -> str | None:
    """From an effect's name, such as "survival time in years"."""
    return words.partition(" in ")[2] or None


def _singular(unit: str) -> str:
    return unit if unit.endswith(("ss", "us")) else unit.removesuffix("s")


class UnitNames(NamedTuple):
    """Each is None where it is not known."""

    amount: str | None = None
    effect: str | None = None  # in the plural
    time: str | None = None  # in the singular

    @property
    def times(self) -> str | None:
        return self.time and f"{self.time}s"

    @property
    def price(self) -> str | None:
        """Of a cost-effectiveness ratio, or a willingness to pay."""
        if self.effect is None:
            return self.amount and f"{self.amount} per unit of effect"
        return f"{self.amount or 'cost'} per {_singular(self.effect)}"

    def of(self, row: Row) -> str | None:
        """Of a row's estimate or, in a test, of its hypothesis."""
        if row.kind.measure is None or row.ratio is not None:
            return None  # A coefficient that has a ratio is its logarithm.
        rate = f"{self.amount or 'cost'} per {self.time}"
        units = {"amount": self.amount, "effect": self.effect, "price": self.price, "rate": rate}
        return units[row.kind.measure]


Units = UnitNames  # The name that `_economics` imports.
