"""How much of the money is in rows that repeat another's subject, times and amount.

Rows are drawn in proportion to their amounts, and equal rows together, so the answer does not
depend on how they are batched or later added up. Each stands for its amount over its chance.
"""

from typing import NamedTuple

import numpy as np

from .._errors import warn
from ..kernels.arrays import Floats
from ..kernels.fingerprints import draw_by_money
from ..kernels.records import Records

#: Where rows come in pairs, this many give a share of a fifth to a standard error of 0.3 points.
_SAMPLED_ROWS = 1 << 15
#: Some true claims are alike, such as two doses on a day, but they are cheap.
_MOST_REPEATED = 0.2


class Sample(NamedTuple):
    lots: Floats = np.zeros(0)
    amounts: Floats = np.zeros(0)  # absolute
    total: float = 0.0  # of all rows, drawn or not

    def joined(self, other: "Sample") -> "Sample":
        """What one draw from the rows of both would have given."""
        if not other.total:
            return self
        total = self.total + other.total
        lots, amounts = [], []
        for part in (self, other):
            drawn = np.flatnonzero(part.amounts > total / _SAMPLED_ROWS * part.lots)
            lots.append(part.lots[drawn])
            amounts.append(part.amounts[drawn])
        return Sample(np.concatenate(lots), np.concatenate(amounts), total)

    def distinct(self) -> "Sample":
        _, first = np.unique(self.lots, return_index=True)
        return Sample(self.lots[first], self.amounts[first], self.total)

    def repeated_share(self) -> float:
        if np.diff(np.sort(self.lots)).all():
            return 0.0
        _, first = np.unique(self.lots, return_index=True)
        stands_for = np.maximum(self.amounts, self.total / _SAMPLED_ROWS)
        return float(1 - stands_for[first].sum() / stands_for.sum())


def sample_of(records: Records) -> Sample:
    lots, is_drawn, total = draw_by_money(records, _SAMPLED_ROWS)
    drawn = np.flatnonzero(is_drawn)
    return Sample(lots[drawn], np.abs(records.amount[drawn]), total)


def warn_of_repeats(sample: Sample, advice: str) -> None:
    share = sample.repeated_share()
    if share > _MOST_REPEATED and not np.isclose(share, _MOST_REPEATED):
        finding = "of the money is in rows that repeat another row's subject, dates and amount"
        warn(
            f"About {share:.0%} {finding}, and each is counted. {advice}",
            discreet=f"Much {finding}, and each is counted. {advice}",
        )
