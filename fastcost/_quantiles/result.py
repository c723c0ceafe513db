"""The result of `quantile`, which can test other values of a ratio or a difference."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from .._errors import DataError, choose, real_number
from .._inference.intervals import two_sided_p
from .._inference.options import critical_value
from .._results import plots
from .._results.disclosure import points
from .._results.disclosure.patients import Patients
from .._results.disclosure.rule import HIDDEN, Rule
from .._results.manuscript.table import Line, Table
from .._results.results import Estimate, Test
from .._results.rows import Row
from .inversion import Pair

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: G is drawn out to this multiple of z, whose square is just past the top of the picture.
_DRAWN_TO = 1.8
_MISSING_LIMIT = re.compile(r"(?<=\()undefined(?= to )|(?<= to )undefined(?=\))")


def _tested(pair: Pair, estimand: str, hypothesis: float, statistic: float) -> Row:
    p = two_sided_p(math.sqrt(statistic))
    return replace(
        pair.row, estimand=estimand, hypothesis=hypothesis, statistic=statistic, p_value=p
    )


def _test_ratio(pair: Pair, ratio: float) -> Row:
    statistic = pair.ratio_statistic(ratio) if pair.has_ratio else math.nan
    return _tested(pair, "quantile_ratio", ratio, statistic)


def _test_difference(pair: Pair, difference: float) -> Row:
    statistic = pair.difference_statistic(difference) if pair.has_difference else math.nan
    return _tested(pair, "quantile_difference", difference, statistic)


@dataclass(frozen=True, eq=False, repr=False)
class Quantiles(Estimate):
    """Cost quantiles by group, then their ratios and differences."""

    _pairs: Sequence[Pair]
    _masked: bool = False

    def _shown(self, patients: Patients, rule: Rule) -> tuple[Estimate | None, str]:
        rows = points.quantiles(self._rows, patients, rule)
        shown, withheld = replace(self, _masked=True)._with_rows(rows)
        if any(math.isnan(row.lower) or math.isnan(row.upper) for row in rows) and not withheld:
            withheld = "the limits that are not given"
        return shown, withheld

    def _table(self) -> Table:
        def with_hidden_limits(line: Line) -> Line:
            return line._replace(cells=[_MISSING_LIMIT.sub(HIDDEN, cell) for cell in line.cells])

        return super()._table().with_lines(with_hidden_limits) if self._masked else super()._table()

    def _tested_pairs(self) -> Sequence[Pair]:
        if not self._pairs:
            raise DataError(
                "This test compares groups: it needs by=, and interval='inversion' or 'mover'."
            )
        return self._pairs

    def test(self, *, ratio: float | None = None, difference: float | None = None) -> Test:
        """Test a stated ratio or difference. The statistic is G or, under "mover", z²."""
        if (ratio is None) == (difference is None):
            raise DataError("Give either ratio= or difference=.")
        if ratio is None:
            value = real_number("difference", difference, -math.inf, math.inf, "a number")
            kind, rows = "difference", [_test_difference(p, value) for p in self._tested_pairs()]
        else:
            value = real_number("ratio", ratio, 0, math.inf, "a positive number")
            kind, rows = "ratio", [_test_ratio(p, value) for p in self._tested_pairs()]
        return Test(self._about.of_test(f"Test of the {kind}"), rows)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "estimates") -> "Axes":
        """The quantiles with their intervals or, with ``kind="test"``, G against the ratio."""
        if choose("kind", kind, ("estimates", "test")) == "estimates":
            return super().plot(ax)
        z = critical_value(self._about.level)
        profiles = [
            plots.Profile(pair.row, *pair.profile(_DRAWN_TO * z))
            for pair in self._tested_pairs()
            if pair.has_ratio
        ]
        return plots.dispersion(ax, self._about, profiles, z * z)
