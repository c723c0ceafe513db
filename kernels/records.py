"""Cost records, cut to follow-up and discounted, with a tally of where every amount went."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Codes, Flags, Floats, Ints
from .jit import inline, kernel
from .prefetch import prefetch

#: Lines of the tally that `cut_records` keeps. Each record is in one of the first seven.
COUNTED, UNKNOWN_ID, BEFORE_ENTRY, AFTER_DEATH, AFTER_CENSORING, PAST_HORIZON, UNOBSERVED = range(7)
#: Those that follow are kinds of counted records. Of the intact ones, only the subjects are kept.
PRORATED, MOVED, INTACT = range(7, 10)
LINES = INTACT + 1
#: Its columns: the number of records, their amount, and what rounding has left out of that amount.
_RECORDS, _AMOUNT, _LOST = range(3)
#: The lines to which a record or a subject has added, as bits: ``2 × line`` for a record, and the
#: next for an amount other than 0. That leaves room for 16 lines.
Marks = NDArray[np.uint32]
#: Times this close, relatively, to the horizon or a break are at it: Stata stores them as float32.
HORIZON_TOLERANCE = 1e-6
#: Two ways to work out one time, such as k/12 and k × (1/12), differ by less than this share.
_ARITHMETIC = 1e-14
#: A subject's follow-up is asked for this many records early, for memory to answer meanwhile.
_RECORDS_AHEAD = 16


class Records(NamedTuple):
    subject: Codes  # negative where the id is unknown
    start: Floats
    stop: Floats
    amount: Floats


class Window(NamedTuple):
    """The time in which costs count."""

    end: Floats  # per subject, follow-up cut at the horizon
    reason: Codes  # per subject, the tally row for what comes later
    origin: Floats  # per subject, the calendar day before entry; empty if times are relative
    horizon: float
    pad: float  # 1 if both end days of a record count, else 0
    rate: float  # of discounting, continuous and per time unit
    move_after_death: bool
    #: As in `Spells`. They are empty if everyone is observed throughout.
    first_spell: Ints
    spell_start: Floats
    spell_stop: Floats


@inline
def mean_discount(rate: float, start: float, stop: float) -> float:
    """The average of exp(−rate × t) from start to stop."""
    decay = rate * (stop - start)
    at_start = np.exp(-rate * start)
    within = -np.expm1(-decay) / decay if decay != 0 else 1.0
    return at_start * within


@inline
def _count(tally: Floats, line: int) -> int:
    """Add a record to a line, and return its mark."""
    tally[line, _RECORDS] += 1
    return 1 << (2 * line)


@inline
def _book(tally: Floats, line: int, amount: float) -> int:
    """Add an amount to a line, keeping the rounding error (Knuth's two-sum). Returns its mark."""
    total = tally[line, _AMOUNT] + amount
    part = total - tally[line, _AMOUNT]
    tally[line, _LOST] += (tally[line, _AMOUNT] - (total - part)) + (amount - part)
    tally[line, _AMOUNT] = total
    return (2 * (amount != 0)) << (2 * line)


@inline
def _is_rounded(time: float, end: float, horizon: float) -> bool:
    """Whether a time just after the end of follow-up stands for that end.

    Short of the horizon any time can be meant, so one must be the other in single precision.
    """
    if time <= end * (1 + (HORIZON_TOLERANCE if end == horizon else _ARITHMETIC)):
        return True
    return bool(np.float64(np.float32(time)) == end or np.float64(np.float32(end)) == time)


@inline
def _keep_observed(
    window: Window, row: int, start: float, stop: float, amount: float, kept: Records, count: int
) -> tuple[int, float]:
    """Keep a record's parts within its subject's spells. Returns the count, and their share."""
    pad, length, seen = window.pad, stop - start + window.pad, 0.0
    for spell in range(window.first_spell[row], window.first_spell[row + 1]):
        after, high = window.spell_start[spell], min(stop, window.spell_stop[spell])
        begins_within = start > after or after == 0
        if high < start or (high <= after and not begins_within):
            continue
        low = start if begins_within else after + pad
        share = (high - low + pad) / length if length > 0 else 1.0
        if share > 0:
            low = min(low, high)
            kept.subject[count], kept.start[count], kept.stop[count] = row, low, high
            kept.amount[count] = amount * share * mean_discount(window.rate, low, high)
            count, seen = count + 1, seen + share
    return count, seen


@inline
def _book_unobserved(tally: Floats, mark: int, amount: float, seen: float) -> int:
    """The record is no longer intact, and counts in part just if some of it was `seen`."""
    in_part = 1 << (2 * PRORATED)
    tally[PRORATED, _RECORDS] += (seen > 0) - ((mark & in_part) != 0)
    mark &= ~(3 << (2 * INTACT) | in_part)
    return mark | in_part * (seen > 0) | _book(tally, UNOBSERVED, amount)


@inline
def _further_parts(records: Records, window: Window) -> int:
    """At most how many more records spells can make."""
    more = 0
    for j in range(records.subject.size if window.first_spell.size else 0):
        row = records.subject[j]
        if row >= 0 and records.stop[j] > records.start[j]:
            more += window.first_spell[row + 1] - window.first_spell[row] - 1
    return more


@kernel
def cut_records(records: Records, window: Window) -> tuple[Records, Floats, Marks]:
    """The part of each record that counts, discounted; a tally of it all; each record's marks."""
    size = records.subject.size
    room = (2 * size if window.move_after_death else size) + _further_parts(records, window)
    kept = Records(np.empty(room, np.int32), np.empty(room), np.empty(room), np.empty(room))
    tally = np.zeros((LINES, 3))
    marks = np.empty(size, np.uint32)
    pad, count = window.pad, 0
    for j in range(size):
        upcoming = records.subject[min(j + _RECORDS_AHEAD, size - 1)]
        prefetch(window.end, upcoming)
        prefetch(window.origin, upcoming)
        row, amount = records.subject[j], records.amount[j]
        if row < 0:
            marks[j] = _count(tally, UNKNOWN_ID) | _book(tally, UNKNOWN_ID, amount)
            continue
        start, stop, begin = records.start[j] + 0.0, records.stop[j] + 0.0, 0.0
        end = window.end[row]
        if window.origin.size:
            start, stop, begin = start - window.origin[row], stop - window.origin[row], 1.0
        elif end < stop and _is_rounded(stop, end, window.horizon):
            start, stop = min(start, end), end
        if start < begin or stop > end:
            reason = window.reason[row]
            length = stop - start + pad
            early = min(max(begin - start, 0.0), length)
            late = length if start > end else max(stop - end, 0.0)
            before = amount * (early / length) if length > 0 else 0.0
            after = amount * (late / length) if length > 0 else amount
            mark = _book(tally, BEFORE_ENTRY, before)
            moved = window.move_after_death and reason == AFTER_DEATH and stop > end
            if moved:
                mark |= _count(tally, MOVED) | _book(tally, MOVED, after)
                kept.subject[count], kept.start[count], kept.stop[count] = row, end, end
                kept.amount[count] = after * mean_discount(window.rate, end, end)
                count += 1
                mark |= _book(tally, COUNTED, after)
            else:
                mark |= _book(tally, reason, after)
            if early + late >= length:
                if moved:
                    mark |= _count(tally, COUNTED)
                elif early > 0:
                    mark |= _count(tally, BEFORE_ENTRY)
                else:
                    mark |= _count(tally, reason)
                marks[j] = mark
                continue
            if early > 0 or not moved:
                mark |= _count(tally, PRORATED)
            amount = amount * (length - early - late) / length
            start, stop = max(start, begin), min(stop, end)
        else:
            mark = (1 + 2 * (amount != 0)) << (2 * INTACT)
        if window.first_spell.size:
            count, seen = _keep_observed(window, row, start, stop, amount, kept, count)
            if seen < 1:
                mark = _book_unobserved(tally, mark, amount * (1 - seen), seen)
            line = COUNTED if seen > 0 or mark >> (2 * MOVED) & 1 else UNOBSERVED
            marks[j] = mark | _count(tally, line) | _book(tally, COUNTED, amount * seen)
            continue
        marks[j] = mark | _count(tally, COUNTED) | _book(tally, COUNTED, amount)
        if window.rate != 0:
            amount *= mean_discount(window.rate, start, stop)
        kept.subject[count], kept.start[count], kept.stop[count] = row, start, stop
        kept.amount[count] = amount
        count += 1
    subject, starts, stops, amounts = kept
    return Records(subject[:count], starts[:count], stops[:count], amounts[:count]), tally, marks


@kernel
def touching_baseline(records: Records, eve: Floats, days: float) -> Ints:
    """The rows that have a day among the `days` up to their subject's `eve`."""
    size = records.subject.size
    rows, count = np.empty(size, np.int64), 0
    for j in range(size):
        prefetch(eve, records.subject[min(j + _RECORDS_AHEAD, size - 1)])
        row, rows[count] = records.subject[j], j
        if row >= 0:
            count += (records.start[j] <= eve[row]) & (records.stop[j] > eve[row] - days)
    return rows[:count]


@kernel
def gather_marks(subject: Codes, marks: Marks, gathered: Marks, newcomers: Ints) -> None:
    """Add records' marks to their subjects', and count for each bit the subjects new to it."""
    for j in range(subject.size):
        row = subject[j]
        if row < 0:
            continue
        new = marks[j] & ~gathered[row]
        if new:
            gathered[row] |= new
            for bit in range(2 * LINES):
                newcomers[bit] += (new >> bit) & 1


@kernel
def find_first_rows(subject: Codes, first: Ints) -> None:
    """The first row in which each subject occurs."""
    for j in range(subject.size - 1, -1, -1):
        first[subject[j]] = j


@kernel
def mark_varying(subject: Codes, values: Floats, expected: Floats, differs: Flags) -> None:
    """Mark the subjects with a row that does not hold their expected value. NaN equals NaN."""
    for j in range(subject.size):
        one, other = values[j], expected[subject[j]]
        if one != other and not (np.isnan(one) and np.isnan(other)):
            differs[subject[j]] = True
