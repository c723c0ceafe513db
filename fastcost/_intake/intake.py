"""From batches of cost records, in any order, to a cohort's histories.

Each batch is cut to follow-up, priced, and dealt into piles. A pile holds the records of
neighbouring subjects, so work on it stays close together in memory. It is let go as soon as its
histories are built, so records and histories are never both whole in memory.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._data.data import Amounts, CohortData, Subjects
from .._data.follow_up import FollowUp, Spells
from .._data.histories import Collector, as_days, narrowed, totals_of
from .._data.partition import check_spellings
from .._data.settings import Settings
from .._data.trail import AMOUNT, ROWS, SUBJECTS, SUMS, empty_tally
from .._errors import warn
from .._messages import listing, own
from .._reading.batch import Batch
from .._reading.dates import year_of
from .._reading.ids import SubjectIds
from .._runtime.memory import return_memory
from ..kernels import records as kernels
from ..kernels.accrual import accrue
from ..kernels.arrays import Codes, Flags, Floats, Ints, read_only
from ..kernels.history import Histories
from ..kernels.jit import thread_map
from ..kernels.ordering import deal, fold, order_piles, pile_offsets
from ..kernels.records import COUNTED, PAST_HORIZON, PRORATED, UNKNOWN_ID, Marks, Records, Window
from .audit import Notebook, of_late_entry
from .baseline import Early
from .columns import (
    EXAMPLES,
    Categorised,
    Prices,
    check_few,
    distinct_strays,
    in_order,
    refuse_other_spellings,
    sampled_strays,
)
from .completeness import Footprint, gather
from .repeats import MoneySample, warn_of_repeats

#: Each batch leaves a piece in each pile, and Python handles every piece, so piles are few.
_USUAL_PILES = 64
#: For the same reason a pile is not small. Nor is it so large that each of its arrays needs fresh
#: pages, even if that makes more piles. All three numbers are powers of two.
_FEWEST_SUBJECTS_IN_PILE, _MOST_SUBJECTS_IN_PILE = 4096, 65_536
#: A pile is sorted in parts of about this many records, which with their copy fit in 512 KB. It is
#: dealt into no more parts than the cache has room to write to at once.
_RECORDS_IN_PART, _MOST_PARTS = 8192, 512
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


class Piece(NamedTuple):
    """Some records of one pile, stored compactly."""

    subject: np.ndarray
    start: np.ndarray
    stop: np.ndarray  # the very same array as start, unless a record spans time
    amount: np.ndarray
    category: str | None

    def part(self, low: int, high: int) -> "Piece":
        """A copy, so that it can be let go by itself."""
        start = self.start[low:high].copy()
        stop = start if self.stop is self.start else self.stop[low:high].copy()
        subject, amount = self.subject[low:high].copy(), self.amount[low:high].copy()
        return Piece(subject, start, stop, amount, self.category)


@dataclass
class Digest:
    """What a batch leaves behind: its pieces by pile, its tally, and some of its unknown ids."""

    pieces: dict[int, list[Piece]]  # one for each category
    tally: Floats  # only the sums
    #: Who stands behind the tally. A subject may occur any number of times, each with some marks.
    subject: Codes
    marks: Marks
    strays: list[object] = field(default_factory=list)
    notebook: Notebook = field(default_factory=Notebook)
    sample: MoneySample = field(default_factory=MoneySample)
    categories: set[str] = field(default_factory=set)  # also those of which no record counts
    footprints: dict[int, Footprint] = field(default_factory=dict)  # of dated claims, by source
    baseline: list[Early] = field(default_factory=list)

    def note_strays(self, batch: Batch, id: str, subject: Codes) -> None:
        if self.tally[kernels.UNKNOWN_ID, ROWS]:
            self.strays = sampled_strays(batch, id, subject)

    def mark(self, subjects: Marks) -> Ints:
        """Add to all subjects' marks. Returns how many are new to each line of the tally: in the
        first column by a record, and in the second by an amount."""
        marks, newcomers = read_only(self.marks, np.uint32), np.zeros(2 * kernels.LINES, np.int64)
        kernels.gather_marks(read_only(self.subject, np.int32), marks, subjects, newcomers)
        return newcomers.reshape(kernels.LINES, 2)


def window_of(follow_up: FollowUp, settings: Settings, *, inclusive: bool = False) -> Window:
    """What each subject's records are cut to, with the audit's line for what comes after."""
    reason = np.full(follow_up.time.size, kernels.AFTER_CENSORING, np.int32)
    reason[follow_up.time == settings.horizon] = kernels.PAST_HORIZON
    reason[follow_up.died] = kernels.AFTER_DEATH
    spells = follow_up.spells or Spells(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
    return Window(
        end=follow_up.time,
        reason=reason,
        origin=np.zeros(0),
        horizon=settings.horizon,
        pad=float(bool(inclusive)),
        rate=settings.rate,
        move_after_death=False,
        first_spell=spells.first,
        spell_start=spells.start,
        spell_stop=spells.stop,
    )


def as_records(
    subject: np.ndarray, start: np.ndarray, stop: np.ndarray, amount: np.ndarray
) -> Records:
    """In the one type that the kernels take."""
    numbers = (read_only(values, np.float64) for values in (start, stop, amount))
    return Records(read_only(subject, np.int32), *numbers)


def _dealt(records: Records, first: int, shift: int, piles: int) -> tuple[Records, Ints]:
    """In the order of ``(subject − first) >> shift``, with the offsets of those piles."""
    offsets, in_order = pile_offsets(records.subject, first, shift, piles)
    if in_order:
        return records, offsets
    out = Records(*map(np.empty_like, records))
    deal(records, first, shift, offsets.copy(), out)
    return as_records(*out), offsets


def _compact(times: Floats) -> np.ndarray:
    days = as_days(times)
    return times if days is None else days


def _piece_of(records: Records, category: str | None) -> Piece:
    subject, start, stop, amount = records
    starts = _compact(start)
    stops = starts if np.array_equal(start, stop) else _compact(stop)
    return Piece(subject, starts, stops, amount, category)


def by_category(pieces: Iterable[Piece]) -> dict[str | None, list[Piece]]:
    apart: dict[str | None, list[Piece]] = {}
    for piece in pieces:
        apart.setdefault(piece.category, []).append(piece)
    return apart


def _pieces_of(digests: Iterable[Digest]) -> dict[int, list[Piece]]:
    piles: dict[int, list[Piece]] = {}
    for digest in digests:
        for pile, pieces in digest.pieces.items():
            piles.setdefault(pile, []).extend(pieces)
    return piles


def _joined(pieces: list[Piece]) -> Records:
    if not pieces:
        return Records(np.zeros(0, np.int32), np.zeros(0), np.zeros(0), np.zeros(0))
    return Records(
        subject=np.concatenate([piece.subject for piece in pieces]),
        start=np.concatenate([piece.start for piece in pieces], dtype=np.float64),
        stop=np.concatenate([piece.stop for piece in pieces], dtype=np.float64),
        amount=np.concatenate([piece.amount for piece in pieces], dtype=np.float64),
    )


@dataclass(frozen=True)
class Intake:
    """The work on one batch or one pile, which needs nothing from the others."""

    window: Window
    prices: Prices | None = None

    @property
    def _subjects(self) -> int:
        return self.window.end.size

    @property
    def shift(self) -> int:
        """A pile has 2**shift subjects, so that a subject's pile is ``subject >> shift``."""
        per_pile = max(_FEWEST_SUBJECTS_IN_PILE, math.ceil(self._subjects / _USUAL_PILES))
        return (min(per_pile, _MOST_SUBJECTS_IN_PILE) - 1).bit_length()

    @property
    def piles(self) -> int:
        return math.ceil(self._subjects / 2**self.shift)

    def no_marks(self) -> Marks:
        return np.zeros(self._subjects, np.uint32)

    def digest(self, given: Records, categories: Categorised | None = None) -> Digest:
        if categories is None:
            return self._digest(given, None)
        if len(categories.names) == 1:
            digest = self._digest(given, categories.names[0])
        else:
            parts = [
                self._digest(as_records(*(values[rows] for values in given)), name)
                for name, rows in categories.rows()
            ]
            digest = Digest(
                _pieces_of(parts),
                np.sum([part.tally for part in parts], axis=0),
                np.concatenate([part.subject for part in parts]),
                np.concatenate([part.marks for part in parts]),
            )
        digest.categories = set(categories.names)
        return digest

    def _digest(self, given: Records, category: str | None) -> Digest:
        # Dealt before they are cut, which then finds its subjects' follow-up in the cache. Unknown
        # ids get a pile in front.
        given, _ = _dealt(given, -1 << self.shift, self.shift, self.piles + 1)
        kept, tally, marks = kernels.cut_records(given, self.window)
        if self.prices is not None:
            years = year_of(kept.start + self.window.origin[kept.subject])
            kept.amount[:] *= self.prices.factors_for(years)
        firsts = np.arange(self.piles + 1, dtype=np.int32)
        offsets = np.searchsorted(kept.subject >> self.shift, firsts)
        whole = _piece_of(kept, category)
        filled = np.flatnonzero(np.diff(offsets)).tolist()
        pieces = {pile: [whole.part(offsets[pile], offsets[pile + 1])] for pile in filled}
        return Digest(pieces, tally, given.subject, marks)

    def merge(self, digests: list[Digest]) -> Digest:
        tally = empty_tally()[:, SUMS]
        marks = self.no_marks()
        for digest in digests:
            tally += digest.tally
            digest.mark(marks)
        marked = np.flatnonzero(marks).astype(np.int32)
        strays = distinct_strays(stray for digest in digests for stray in digest.strays)
        merged = Digest({}, tally, marked, marks[marked], strays)
        for digest in digests:
            merged.notebook.add(digest.notebook)
            merged.sample = merged.sample.joined(digest.sample)
            merged.categories |= digest.categories
            gather(merged.footprints, digest.footprints)
            merged.baseline += digest.baseline
        for pile, pieces in sorted(_pieces_of(digests).items()):
            merged.pieces[pile] = self.folded(pile, pieces)
        return merged

    def _by_subject(self, pile: int, pieces: list[Piece]) -> tuple[Records, Ints]:
        """The records, sorted and folded, and each subject's offset in them. Empties `pieces`."""
        first = pile << self.shift
        subjects = min(1 << self.shift, self._subjects - first)
        records = _joined(pieces)
        pieces.clear()
        offsets, in_order = pile_offsets(read_only(records.subject, np.int32), first, 0, subjects)
        if not in_order:
            parts = min(records.subject.size // _RECORDS_IN_PART + 1, _MOST_PARTS)
            shift = (subjects // parts).bit_length()
            dealt, bounds = _dealt(as_records(*records), first, shift, (subjects >> shift) + 1)
            if np.may_share_memory(dealt.subject, records.subject):
                records = Records(*map(np.empty_like, records))
            order_piles(dealt, bounds, first, offsets.copy(), records)
        fold(records, offsets)
        return records, offsets

    def folded(self, pile: int, pieces: list[Piece]) -> list[Piece]:
        """One for each category, with records of the same subject and times added up.

        Empties `pieces`.
        """
        apart, folded = by_category(pieces), []
        pieces.clear()
        for category, of_category in apart.items():
            records, offsets = self._by_subject(pile, of_category)
            folded.append(_piece_of(records, category).part(0, offsets[-1]))
        return folded

    def pile_histories(self, pile: int, pieces: list[Piece]) -> Histories:
        records, offsets = self._by_subject(pile, pieces)
        return narrowed(accrue(records, offsets, self.window.pad, self.window.rate))


def _most_knots(pieces: list[Piece]) -> int:
    """The room that `accrue` takes for a pile."""
    size = sum(piece.subject.size for piece in pieces)
    spanning = (piece for piece in pieces if piece.stop is not piece.start)
    spans = sum(int(np.count_nonzero(piece.stop != piece.start)) for piece in spanning)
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
        remarks |= of_late_entry(subjects.follow_up)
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

    def _histories(self) -> tuple[Histories, dict[str, Histories]]:
        """Of all costs, and of each category."""
        names = [*self._named, *in_order(self._found.difference(self._named))]
        apart = names if len(names) > 1 else []  # A lone category shares the whole's histories.
        piles = []  # For each, the pieces of all costs, then those of each category.
        for pieces in self._pieces:
            named = by_category(pieces) if apart else {}
            piles.append([pieces, *(named.pop(name, []) for name in apart)])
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
