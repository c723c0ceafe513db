"""Collects cost records batch by batch, in any order, and turns them into a cohort's data.

Records wait in piles of neighbouring subjects. A pile is let go as soon as its histories are built,
so records and histories are never both whole in memory.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from .._data.data import Amounts, CohortData, Subjects
from .._data.histories import Collector, totals_of
from .._data.partition import check_spellings
from .._data.settings import Settings
from .._data.tally import AMOUNT, ROWS, SUBJECTS, SUMS, empty_tally
from .._errors import warn
from .._messages import listing, own
from .._reading.ids import SubjectIds
from .._runtime.memory import return_memory
from ..kernels.arrays import Flags
from ..kernels.history import Histories
from ..kernels.jit import thread_map
from ..kernels.records import COUNTED, PAST_HORIZON, PRORATED, UNKNOWN_ID
from .audit import Notebook
from .categories import check_few, in_order
from .intake import Digest, Intake, Piece, by_category
from .repeats import MoneySample, warn_of_repeats
from .subjects import EXAMPLES, distinct_strays, refuse_other_spellings

#: Streamed records are folded only while more than this many wait: about 500 MB of dated claims.
#: Folding sorts them, which is wasted where they fit in memory anyway.
FOLD_AT = 1 << 25
#: A pile is folded again once it has grown by this factor, so that all the folding costs only a
#: fixed multiple of one sort.
_GROWTH = 2
#: Where folding one pile leaves more than this share of its records, the others are left alone
#: until as many again have come.
_LITTLE_GAIN = 0.75
#: Returning memory takes time, so it is done once for each 64 MB of histories.
_KNOTS_BETWEEN_RETURNS = 1 << 22


def _most_knots(pieces: list[Piece]) -> int:
    """The room that `kernels.records.accrue` takes for a pile."""
    size = sum(piece.subject.size for piece in pieces)
    spans = sum(piece.spans for piece in pieces)
    return 2 * size + spans if spans else size


class Ledger:
    def __init__(self, intake: Intake, *, streamed: bool, named: Sequence[str] = ()) -> None:
        """With `streamed`, records of the same subject and times are added up as they come.

        The `named` categories come first, in their order, whether or not they have records.
        """
        self._named = named
        self._found: set[str] = set(named)
        self._intake = intake
        self._tally = empty_tally()
        self._strays: list[object] = []
        self._notebook = Notebook()
        self._sample = MoneySample()
        self._marks = intake.no_marks()
        self._pieces: list[list[Piece]] = [[] for _ in range(intake.piles)]
        self._waiting = np.zeros(intake.piles, np.int64)
        room = FOLD_AT / intake.piles if streamed else np.inf
        self._room = np.full(intake.piles, room)
        self._fold_at = FOLD_AT

    @property
    def rows(self) -> int:
        """How many records have come in."""
        return int(self._tally[:PRORATED, ROWS].sum()) + self._notebook.rows_left_out

    def add(self, digests: Iterable[Digest]) -> None:
        for digest in digests:
            self._tally[:, SUMS] += digest.tally
            self._tally[:, SUBJECTS] += digest.mark(self._marks)
            self._notebook.add(digest.notebook)
            self._sample = self._sample.joined(digest.sample)
            if digest.strays:
                self._strays = distinct_strays(self._strays + digest.strays)
                self._tally[UNKNOWN_ID, SUBJECTS] = len(self._strays)
            self._found |= digest.categories
            check_few(self._found)
            for pile, pieces in digest.pieces.items():
                self._pieces[pile] += pieces
                self._waiting[pile] += sum(piece.subject.size for piece in pieces)
            self._fold_full_piles()

    def _fold_full_piles(self) -> None:
        full = np.flatnonzero(self._waiting > self._room).tolist()
        if not full or self._waiting.sum() <= self._fold_at:
            return
        trial = max(full, key=self._waiting.__getitem__)
        before = self._waiting[trial]
        self._fold_pile(trial)
        if self._waiting[trial] > _LITTLE_GAIN * before:
            self._fold_at = _GROWTH * self._waiting.sum()
        else:
            full.remove(trial)
            list(thread_map(self._fold_pile, full))

    def _fold_pile(self, pile: int) -> None:
        self._pieces[pile] = self._intake.folded(pile, self._pieces[pile])
        self._waiting[pile] = sum(piece.subject.size for piece in self._pieces[pile])
        self._room[pile] = max(self._room[pile], _GROWTH * self._waiting[pile])

    def warn_of_slips(self, settings: Settings, if_repeated: str) -> None:
        """Of a horizon in the wrong unit, and of records that were given twice."""
        settings.warn_if_mostly_later(*self._tally[[COUNTED, PAST_HORIZON], AMOUNT])
        warn_of_repeats(self._sample, if_repeated)

    def close(self, subjects: Subjects, settings: Settings) -> CohortData:
        """Empties the ledger."""
        if self.rows == 0:
            warn("There are no cost records at all, so every subject costs 0. Check the files.")
        histories, categories = self._histories()
        check_spellings("The costs have categories", categories)
        if subjects.ids is not None:
            if self._strays:
                self._report_strays(subjects.ids, histories.offsets[1:] == histories.offsets[:-1])
            subjects.ids = SubjectIds(subjects.ids.values)  # Without the tables that found them.
        costs, remarks = Amounts(totals_of(histories), histories), self._notebook.remarks()
        return CohortData(settings, subjects, costs, self._tally, remarks, categories=categories)

    def _report_strays(self, ids: SubjectIds, idle: Flags) -> None:
        """Unknown ids are expected in claims files, but not ones that are another spelling."""
        rows, amount = self._tally[UNKNOWN_ID, [ROWS, AMOUNT]]
        all_unknown = rows == self.rows
        refuse_other_spellings(self._strays, ids, idle, own("record"), all_unknown=all_unknown)
        warn(
            "{rows:,.0f} records, worth {amount:,.2f}, have ids that are not in the subjects "
            "table, such as {ids}. They are left out, and shown in the audit.",
            rows=rows,
            amount=amount,
            ids=listing(self._strays[:EXAMPLES]),
        )

    def _pile_parts(self, pile: int, names: Sequence[str]) -> list[list[Piece]]:
        """The pieces of all costs, then those of each of these categories."""
        apart = by_category(self._pieces[pile]) if names else {}
        return [self._pieces[pile], *(apart.get(name, []) for name in names)]

    def _histories(self) -> tuple[Histories, dict[str, Histories]]:
        """Of all costs, and of each category."""
        names = [*self._named, *in_order(self._found.difference(self._named))]
        apart = names if len(names) > 1 else []  # A lone category shares the whole's histories.
        piles = [self._pile_parts(pile, apart) for pile in range(self._intake.piles)]
        rooms = np.sum([[_most_knots(part) for part in parts] for parts in piles], axis=0)
        collectors = [Collector(room) for room in rooms]

        def accrued(pile: int) -> list[Histories]:
            return [self._intake.pile_histories(pile, part) for part in piles[pile]]

        for parts in thread_map(accrued, range(self._intake.piles)):
            returns = collectors[0].knots // _KNOTS_BETWEEN_RETURNS
            for collector, part in zip(collectors, parts, strict=True):
                collector.add(part)
            if collectors[0].knots // _KNOTS_BETWEEN_RETURNS > returns:
                return_memory()
        whole, *of_categories = (collector.histories() for collector in collectors)
        return whole, dict(zip(names, of_categories or [whole] * len(names), strict=True))
