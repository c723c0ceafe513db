"""Subject ids: one spelling for each, and a fast way from a record's id to its subject."""

import functools

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import EXACT_BELOW
from .._messages import Message
from ..kernels.arrays import Codes, read_only
from ..kernels.text_index import Table, Texts, build_table, find_texts
from .batch import TOTALS, TOTALS_LABELS, Batch
from .cells import (
    FAILED_FORMULA,
    FAILED_FORMULAS,
    TRIAL_CELLS,
    BadCell,
    all_numbered,
    as_floats,
    as_mask,
    decoded,
    is_text,
    reject,
    reject_text,
    trimmed,
)

#: No leading zero, and at most 18 digits, which int64 always holds.
WHOLE_NUMBER = r"^(0|-?[1-9]\d{0,17})$"
_MISSING_ID = Message("is a missing id. Fill it in, or remove the row")
_INEXACT_ID = Message(
    "is too long for the floating-point column that holds it, so ids may have run together. Store "
    "them as text"
)
#: A look-up table is quicker than a hash, and with this many cells per id is 32 bytes a subject.
_MOST_CELLS_PER_ID = 8
#: Positions in that table are differences of ids, which larger ids could make overflow.
_LARGEST_TABLE_ID = 2**62
#: Arrow hashes so few ids anew for each batch in no time, and a trial need not compile our table.
_FEW_IDS = 5000


def _all_whole(text: pa.Array) -> bool:
    return bool(pc.all(pc.match_substring_regex(text, WHOLE_NUMBER)).as_py())


def _may_end_in_decimal_zeros(text: pa.Array) -> bool:
    content = as_texts(text).data
    if not any((content == mark).any() for mark in b".,"):
        return False
    return any(pc.any(pc.ends_with(text, end)).as_py() for end in (".0", "00"))


def refuse_rounded(values: pa.Array) -> None:
    """For values that name something."""
    if pa.types.is_floating(values.type):
        reject(np.abs(as_floats(values)) >= EXACT_BELOW[values.type.byte_width], _INEXACT_ID)


def canonical(values: pa.Array) -> pa.Array:
    """Ids as int64 if all are plain whole numbers, else as text. 123.0 is 123; 00123 is not."""
    values = decoded(values)
    if pa.types.is_floating(values.type):
        numbers = as_floats(values)
        reject(np.isnan(numbers), _MISSING_ID)
        refuse_rounded(values)
        if (numbers % 1 == 0).all():
            values = pa.array(numbers.astype(np.int64))
    if pa.types.is_integer(values.type) and values.type != pa.uint64() and not values.null_count:
        return values.cast(pa.int64())
    text = values.cast(pa.large_string())
    if not all_numbered(text):
        text = trimmed(text)
        reject(as_mask(pc.is_null(text)), _MISSING_ID)
        reject_text(text, TOTALS_LABELS, TOTALS)
        reject_text(text, FAILED_FORMULAS, FAILED_FORMULA)
    if _may_end_in_decimal_zeros(text):
        text = pc.replace_substring_regex(text, r"^(-?\d+)[.,]0+$", r"\1")
    if _all_whole(text[:TRIAL_CELLS]) and _all_whole(text):
        return text.cast(pa.int64())
    return text


def as_texts(values: pa.Array) -> Texts:
    values = values.cast(pa.large_string())
    _, offsets, data = values.buffers()
    bounds = np.frombuffer(offsets, np.int64)[values.offset : values.offset + len(values) + 1]
    content = np.frombuffer(data or b"", np.uint8)
    return Texts(read_only(bounds, np.int64), read_only(content, np.uint8))


class SubjectIds:
    """The cohort's ids, distinct and sorted."""

    def __init__(self, values: pa.Array) -> None:
        self.values = values

    def __reduce__(self) -> tuple[type, tuple[pa.Array]]:
        return SubjectIds, (self.values,)

    @functools.cached_property
    def _by_text(self) -> tuple[Texts, Table]:
        keys = as_texts(self.values)
        return keys, build_table(keys)

    @functools.cached_property
    def _by_number(self) -> np.ndarray | pd.Index:
        """For ids that lie close together a table, with a free cell at each end; else a hash."""
        numbers = self.values.to_numpy()
        lowest, highest = int(numbers[0]), int(numbers[-1])
        width = highest - lowest
        sparse = width > _MOST_CELLS_PER_ID * numbers.size
        if sparse or max(-lowest, highest) > _LARGEST_TABLE_ID:
            index = pd.Index(numbers)
            index.get_indexer(numbers[:1])  # Builds the hash now, not in a race between threads.
            return index
        table = np.full(width + 3, -1, np.int32)
        table[numbers - lowest + 1] = np.arange(numbers.size)
        return table

    def _exact(self, ids: pa.Array) -> Codes:
        if is_text(ids) or is_text(self.values):
            if len(self.values) <= _FEW_IDS:
                text, keys = ids.cast(pa.large_string()), self.values.cast(pa.large_string())
                return np.array(pc.index_in(text, keys).fill_null(-1), np.int32)
            return find_texts(*self._by_text, as_texts(ids))
        index = self._by_number
        if isinstance(index, pd.Index):
            return index.get_indexer(ids.to_numpy()).astype(np.int32)
        below_lowest = self.values[0].as_py() - 1
        return index.take(ids.to_numpy() - below_lowest, mode="clip")

    def find(self, batch: Batch, name: str) -> Codes:
        """Each row's subject, or −1."""
        ids = batch.arrow(name)
        with batch.locating(name):
            few_categories = pa.types.is_dictionary(ids.type) and len(ids.dictionary) < len(ids)
            if few_categories and not ids.null_count:
                try:
                    return self._exact(canonical(ids.dictionary))[ids.indices.to_numpy()]
                except BadCell:  # Among the categories, and perhaps in no row.
                    pass
            ids = decoded(ids)
            if not is_text(ids) or ids.null_count:
                return self._exact(canonical(ids))
            found = self._exact(ids)
            missed = np.flatnonzero(found < 0)
            try:
                if missed.size:
                    found[missed] = self._exact(canonical(ids.take(missed)))
            except BadCell as bad:
                raise BadCell(missed[bad.positions], bad.problem) from None
            return found


def ids_of_subjects(batch: Batch, name: str) -> tuple[SubjectIds, np.ndarray]:
    """The ids of a table with a row per subject, and the order of rows that sorts them."""
    with batch.locating(name):
        ids = canonical(batch.arrow(name))
    if pc.all(pc.less(ids[:-1], ids[1:]), min_count=0).as_py():
        return SubjectIds(pa.concat_arrays([ids])), np.arange(len(ids))
    order = pc.sort_indices(ids).to_numpy().astype(np.int64)
    ids = ids.take(order)
    repeated = np.zeros(len(ids), bool)
    repeated[order[1:]] = as_mask(pc.equal(ids[:-1], ids[1:]))
    batch.refuse(repeated, name, "is an id that an earlier row has too. Give one row per subject")
    return SubjectIds(ids), order


def ids_of_records(batch: Batch, name: str) -> SubjectIds:
    """The distinct ids of a table with several rows per subject."""
    raw = batch.arrow(name)
    try:
        ids = canonical(pc.unique(raw))
    except BadCell:
        with batch.locating(name):
            ids = canonical(raw)  # Fails as well, and knows the row.
    return SubjectIds(pc.unique(ids).sort())
