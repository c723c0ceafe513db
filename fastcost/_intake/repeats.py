"""Rows that repeat a claim: counted once where claims have ids, and else warned of.

A claim is known by 72 bits of a hash of its subject and id, and its dates and amount by 32 more.
Among n claims two share the 72 with a chance of n² / 2⁷³, which is 4 in a million at 200 million.
That gives an error, unless they share the other 32 too: a chance of 10⁻¹⁵ that a claim is lost.
"""

import math
import mmap
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from .._errors import warn
from .._reading.batch import Batch
from .._reading.cells import is_text
from .._reading.ids import as_texts, canonical
from ..kernels.arrays import Bytes, Floats, Ints
from ..kernels.fingerprints import Prints, admit, claim_prints, draw_by_money, move_prints
from ..kernels.records import Records
from .columns import Categorised

#: One for each value of a byte. They grow one at a time, so a copy adds little to the peak.
_TABLES = 256
#: Searches are slow in a fuller table. In an emptier one, a claim would take over 15 bytes.
_FULLEST, _EMPTIEST = 0.9, 0.8
_KEY_BYTES, _CHECK_BYTES = 8, 4
#: Where rows come in pairs, this many give a share of a fifth to a standard error of 0.3 points.
_SAMPLED_ROWS = 1 << 15
#: Some true claims are alike, such as two doses on a day, but they are cheap.
_MOST_REPEATED = 0.2


class DealtPrints:
    """The prints of a batch's rows of known subjects, in the order of their tables."""

    def __init__(
        self, batch: Batch, claim_id: str, records: Records, categories: Categorised | None = None
    ) -> None:
        with batch.locating(claim_id):
            ids = batch.arrow(claim_id)
            digits = is_text(ids) and pc.all(pc.ascii_is_decimal(ids), skip_nulls=False).as_py()
            # As text, since one batch's ids may be all numbers and the next one's not.
            texts = as_texts(ids if digits else canonical(ids))
        prints, table = claim_prints(records, texts)
        if categories is not None:
            prints.check[:] ^= categories.prints()
        known = np.flatnonzero(records.subject >= 0)
        table = table[known]
        self.rows: Ints = known[np.argsort(table, kind="stable")]
        self.prints = Prints(prints.key[self.rows], prints.check[self.rows])
        self.offsets: list[int] = [0, *np.bincount(table, minlength=_TABLES).cumsum().tolist()]


def _empty_table(cells: int) -> Prints:
    """Straight from the system: malloc would keep each outgrown table, which no later one fits."""
    memory = mmap.mmap(-1, cells * (_KEY_BYTES + _CHECK_BYTES), access=mmap.ACCESS_COPY)
    key = np.frombuffer(memory, np.uint64, cells)
    return Prints(key, np.frombuffer(memory, np.uint32, cells, offset=key.nbytes))


class SeenClaims:
    """The claims that one source has shown so far."""

    def __init__(self) -> None:
        self._tables = [Prints(np.zeros(0, np.uint64), np.zeros(0, np.uint32))] * _TABLES
        self._claims = [0] * _TABLES

    def verdicts(self, dealt: DealtPrints) -> Bytes:
        """Enter a batch. For each of ``dealt.rows``: NEW, REPEATED or CONFLICTING."""
        verdicts = np.empty(dealt.rows.size, np.uint8)
        for number in np.flatnonzero(np.diff(dealt.offsets)).tolist():
            part = slice(dealt.offsets[number], dealt.offsets[number + 1])
            rows = Prints(dealt.prints.key[part], dealt.prints.check[part])
            most = self._claims[number] + rows.key.size
            if most > _FULLEST * self._tables[number].key.size:
                larger = _empty_table(math.ceil(most / _EMPTIEST))
                move_prints(self._tables[number], larger)
                self._tables[number] = larger
            self._claims[number] += admit(self._tables[number], rows, verdicts[part])
        return verdicts


class MoneySample(NamedTuple):
    """Tells how much of the money is in rows that repeat another's subject, times and amount.

    Rows are drawn in proportion to their amounts, and equal rows together, so the answer does not
    depend on how they are batched or later added up. Each stands for its amount over its chance.
    """

    lots: Floats = np.zeros(0)
    amounts: Floats = np.zeros(0)  # absolute
    total: float = 0.0  # of all rows, drawn or not

    def joined(self, other: "MoneySample") -> "MoneySample":
        """What one draw from the rows of both would have given."""
        if not other.total:
            return self
        total = self.total + other.total
        lots, amounts = [], []
        for part in (self, other):
            drawn = np.flatnonzero(part.amounts > total / _SAMPLED_ROWS * part.lots)
            lots.append(part.lots[drawn])
            amounts.append(part.amounts[drawn])
        return MoneySample(np.concatenate(lots), np.concatenate(amounts), total)

    def distinct(self) -> "MoneySample":
        _, first = np.unique(self.lots, return_index=True)
        return MoneySample(self.lots[first], self.amounts[first], self.total)

    def repeated_share(self) -> float:
        if np.diff(np.sort(self.lots)).all():
            return 0.0
        _, first = np.unique(self.lots, return_index=True)
        stands_for = np.maximum(self.amounts, self.total / _SAMPLED_ROWS)
        return float(1 - stands_for[first].sum() / stands_for.sum())


def sample_of(records: Records) -> MoneySample:
    lots, is_drawn, total = draw_by_money(records, _SAMPLED_ROWS)
    drawn = np.flatnonzero(is_drawn)
    return MoneySample(lots[drawn], np.abs(records.amount[drawn]), total)


def warn_of_repeats(sample: MoneySample, advice: str) -> None:
    share = sample.repeated_share()
    if share > _MOST_REPEATED and not np.isclose(share, _MOST_REPEATED):
        finding = "of the money is in rows that repeat another row's subject, dates and amount"
        warn(
            f"About {share:.0%} {finding}, and each is counted. {advice}",
            discreet=f"Much {finding}, and each is counted. {advice}",
        )
