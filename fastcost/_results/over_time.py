"""The results of `cumulative_cost` and `phase_costs`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .format import Grid, split
from .manuscript import estimates
from .manuscript.table import Table
from .pictures import time_plots
from .results import Estimate
from .rows import Row
from .units import UnitNames

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Five years by month print in full. Of a longer series, so many times are shown.
_MOST_PRINTED, _THINNED = 61, 12


def _series(rows: Sequence[Row]) -> list[list[Row]]:
    """The rows of each group, and then of each contrast."""
    return list(split(rows, lambda row: (row.estimand, row.group)).values())


def _of_groups(rows: Sequence[Row]) -> list[list[Row]]:
    return _series([row for row in rows if row.estimand == rows[0].estimand])


@dataclass(frozen=True, eq=False, repr=False)
class OverTime(Estimate):
    """Costs up to each time, or in the period that ends then. `to_frame` adds ``time``."""

    _time_unit: str | None

    @property
    def _units(self) -> UnitNames:
        return UnitNames(self._money, time=self._time_unit)

    def _table(self) -> Table:
        return estimates.of_times(self._about, self._rows, self._units)

    def _grid(self, most: int = _THINNED) -> Grid:
        series = _series(self._rows)
        size = len(series[0])
        chosen = np.arange(size)
        if size > max(most, _MOST_PRINTED):
            chosen = chosen[:: -math.ceil(size / most)][::-1]
        grid = Estimate(self._about, [own[k] for own in series for k in chosen])._grid()
        if chosen.size == size:
            return grid
        remark = [f"({chosen.size} of {size:,} times)", *[""] * (len(grid.header) - 1)]
        return grid._replace(rows=[*grid.rows, remark])

    def plot(self, ax: Axes | None = None) -> Axes:
        """The groups' curves with their pointwise bands."""
        return time_plots.series(ax, self._about, _of_groups(self._rows), self._time_unit)


@dataclass(frozen=True, eq=False, repr=False)
class PhaseCosts(Estimate):
    """Cost per unit of time in each phase of care. `to_frame` adds ``phase``."""

    _per: str

    @property
    def _units(self) -> UnitNames:
        return UnitNames(self._money, time=self._per)

    def plot(self, ax: Axes | None = None) -> Axes:
        """A bar for each phase and group, with its interval."""
        return time_plots.phases(ax, self._about, _of_groups(self._rows), self._per)
