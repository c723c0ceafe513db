"""What every layout takes from its columns: amounts, stops, categories, covariates and ids."""

import contextlib
import re
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .._data.data import Subjects
from .._data.partition import plain_level
from .._data.trail import CLAIMS_OF, Remark
from .._errors import DataError, message_of, plain_name, real_number, warn_discreetly, whole_number
from .._messages import Message, listing, own, shown
from .._options import COLUMN_NAMES, check_types
from .._reading.batch import Batch
from .._reading.cells import decoded, distinct, is_text, trimmed
from .._reading.ids import SubjectIds, refuse_rounded
from .._reading.source import OpenTable
from ..kernels.arrays import Bytes, Codes, Flags, Floats, Ints

#: Amounts this large count as infinite. Below it, sums of their squares cannot overflow.
INFINITE_AMOUNT = 1e100
#: A Cohort cannot tell whether its amounts are costs or effects, so the advice must suit both.
FILL_IN_AMOUNT = own(
    "Fill it in, or impute it if it is unknown. Zero suits a cost where nothing was paid, but not "
    "an effect: as a QALY it means that the subject was dead"
)
PriceIndex: TypeAlias = Mapping[int, float] | pd.Series
_ENDS = "end|stop|thru|through|until|finish|to|discharge|disch|dschrg"
_DATES = "date|dt|day|time|month|year"
#: One word, or two that are run together, as in "enddate" and "dateto".
_END_WORD = re.compile(rf"(?:{_DATES})?(?:{_ENDS})(?:{_DATES})?")
#: Words that leave it the end of a record. Any other tells of something else, as in
#: "coverage_end", "end_stage" and "time_to_event".
_NEUTRAL_WORD = re.compile(
    rf"{_DATES}|of|claim|clm|nch|bene|line|service|srvc|svc|dos|record|cost|period|episode|stay"
)
#: Each takes 8 bytes a subject, whatever it holds. More are likely codes of procedures or drugs.
MOST_CATEGORIES = 64
_THE_COSTS = own("The costs have")
SUBJECTS_TABLE = own("the subjects table")
#: Unknown ids are kept as examples, to notice a second spelling, and to tell whether they are few.
#: A sample does for all three.
MOST_STRAYS = 1000
#: An id is on many records, so the sample of ids is taken from more rows than it holds.
_SAMPLED_ROWS = 10 * MOST_STRAYS
#: Enough ids to show how a table spells them.
EXAMPLES = 3


def _holds_numbers(given: Any) -> bool:
    return np.ndim(given) > 0 and np.issubdtype(np.asarray(given).dtype, np.number)


def check_amount_names(cost: Any) -> None:
    names = cost if isinstance(cost, list | tuple) else [cost]
    if cost is None or any(map(_holds_numbers, names)):
        raise DataError(
            "cost= takes the name of a column, or a list of names to add up. Put the amounts in "
            "the table, and give their column's name."
        )
    check_types(COLUMN_NAMES, cost=cost)


def names_of(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _cost_columns(batch: Batch, names: str | Sequence[str]) -> list[str]:
    columns = names_of(names)
    distinct = {batch.positions.get(name, name) for name in columns}  # cost and COST may be one.
    if not columns or len(distinct) < len(columns):
        raise DataError(
            "cost= (--cost) needs at least one column, and each column only once, however its "
            "name is spelled."
        )
    return columns


def summed_amounts(
    batch: Batch, names: str | Sequence[str], advice: Message = FILL_IN_AMOUNT
) -> np.ndarray:
    """May be the caller's own memory: never write to it. The `advice` is for a missing cell."""
    total = None
    for name in _cost_columns(batch, names):
        values = batch.numbers(name)
        usable = np.abs(values) < INFINITE_AMOUNT  # False for NaN too.
        batch.refuse(
            ~usable, name, "is missing or infinite where an amount is needed. {then}", then=advice
        )
        total = values if total is None else total + values
    return np.asarray(total)


def summed_with_zeros(batch: Batch, names: str | Sequence[str]) -> tuple[Floats, Flags, Flags]:
    """With 0 for a missing cell. Also returns whether each row has one, and whether it has only."""
    total, any_missing = np.zeros(len(batch)), np.zeros(len(batch), bool)
    all_missing = np.ones(len(batch), bool)
    for name in _cost_columns(batch, names):
        values = batch.numbers(name)
        batch.refuse(np.abs(values) >= INFINITE_AMOUNT, name, "is infinite. Correct it")
        missing = np.isnan(values)
        total += np.where(missing, 0.0, values)
        any_missing |= missing
        all_missing &= missing
    return total, any_missing, all_missing


class Prices(NamedTuple):
    first_year: int
    factors: Floats  # NaN for a year without an index, and at both ends

    def factors_for(self, years: np.ndarray) -> Floats:
        factors = self.factors.take(years - self.first_year, mode="clip")
        if np.isnan(factors).any():
            lacking = listing(np.unique(years[np.isnan(factors)]))
            raise DataError(
                "price_index has no value for {lacking}, when some claims fall. Add them.",
                lacking=lacking,
            )
        return factors


def checked_price_index(index: PriceIndex | None, price_year: int | None) -> Prices | None:
    if index is None:
        if price_year is not None:
            raise DataError("price_year= needs price_index=.")
        return None
    if not hasattr(index, "items"):
        raise DataError("price_index= maps each year to its index, as in {2008: 100, 2009: 104}.")
    levels = {}
    for key, level in dict(index).items():
        # A year may come as text, as from JSON or an R list.
        year = whole_number("price_index", int(key) if str(key).isdigit() else key, 1000, 9999)
        option = Message("price_index[{key}]", key=key)
        levels[year] = real_number(option, level, 0, np.inf, "a positive number")
    if price_year is None:
        price_year = max(levels, default=None)
    if price_year is None or price_year not in levels:
        raise DataError(
            "price_year={price_year!r} is not among the years of price_index: {levels}.",
            price_year=price_year,
            levels=listing(levels),
        )
    first_year = min(levels) - 1
    last_year = max(levels) + 1
    factors = np.full(last_year - first_year + 1, np.nan)
    for year, level in levels.items():
        factors[year - first_year] = levels[price_year] / level
    return Prices(first_year, factors)


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    return set(plain_name(spaced).split("_"))


def _looks_like_stop(name: str, start: str) -> bool:
    """Words that it shares with the start are neutral too, as in "rx_from" and "rx_to"."""
    telling = [word for word in _words(name) - _words(start) if not _NEUTRAL_WORD.fullmatch(word)]
    return len(telling) == 1 and _END_WORD.fullmatch(telling[0]) is not None


def stop_like(columns: Iterable[str], start: str, used: Sequence[str]) -> list[str]:
    """Those of the columns that look like the stop to `start`, and are not `used` otherwise."""
    taken = {plain_name(name) for name in (start, *used)}
    unused = [name for name in columns if plain_name(name) not in taken]
    return [name for name in unused if _looks_like_stop(name, start)]


def warn_of_unused_stops(columns: Iterable[str], start: str, used: Sequence[str]) -> None:
    if found := stop_like(dict.fromkeys(columns), start, used):
        warn_discreetly(
            f"There is no stop column, so each amount falls at {shown(start)}, and "
            f"{listing(found)} goes unused. If amounts accrue until then, name it with stop= "
            f"(--stop). If not, name {shown(start)} as the stop too."
        )


def category_name(value: Any) -> str:
    return str(plain_level(value)).strip()


def check_few(names: Collection[str], place: Message = _THE_COSTS) -> None:
    if len(names) > MOST_CATEGORIES:
        raise DataError(
            "{place} more than {most} categories, such as {names}. Gather them into fewer kinds of "
            "cost.",
            place=place,
            most=own(str(MOST_CATEGORIES)),
            names=listing(sorted(names)),
        )


def in_order(names: Iterable[str]) -> list[str]:
    """Sorted, as numbers if all are."""
    texts = sorted(names)
    with contextlib.suppress(ValueError):
        return sorted(texts, key=float)
    return texts


class Categorised(NamedTuple):
    names: list[str]
    codes: Bytes | None = None  # each row's place among them; None if all are in the one

    def among(self, chosen: Flags) -> "Categorised":
        return self if self.codes is None else self._replace(codes=self.codes[chosen])

    def rows(self) -> Iterator[tuple[str, Ints]]:
        assert self.codes is not None
        order = np.argsort(self.codes, kind="stable")
        ends = np.bincount(self.codes, minlength=len(self.names)).cumsum()
        return zip(self.names, np.split(order, ends[:-1]), strict=True)

    def prints(self) -> NDArray[np.uint32]:
        """For each row, 32 bits that depend on its category's name only, whatever the batch."""
        of_names = np.array([zlib.crc32(name.encode()) for name in self.names], np.uint32)
        return of_names if self.codes is None else of_names[self.codes]


def categories_in(batch: Batch, column: str) -> Categorised:
    with batch.locating(column):
        values = batch.arrow(column)
        refuse_rounded(values)
        stored = pa.types.is_dictionary(values.type)
        levels, places = distinct(values.indices if stored else values)  # Only those that occur.
        levels = decoded(values.dictionary.take(levels) if stored else levels)
        if is_text(levels):
            levels = trimmed(levels)
        missing = pc.is_null(levels, nan_is_null=True).to_numpy(zero_copy_only=False)
    if missing.any():
        batch.refuse(
            missing[places],
            column,
            "is a missing category. Fill it in, for instance with 'other', so that the parts add "
            "up to the whole",
        )
    spelled = [category_name(level) for level in levels.to_pylist()]
    names = list(dict.fromkeys(spelled))
    check_few(names, Message("Column {column!r} of {place} has", column=column, place=batch.place))
    return Categorised(names, np.array(list(map(names.index, spelled)), np.uint8)[places])


def subject_columns(
    table: OpenTable, needed: Sequence[str], covariates: Sequence[str] | None
) -> list[str]:
    """The needed columns under the caller's names, then the covariates: by default, all others."""
    check_types(COLUMN_NAMES, covariates=covariates)
    if covariates is None:
        taken = {table.position(name) for name in needed}
        covariates = [name for name in table.named_columns() if table.position(name) not in taken]
    return list(dict.fromkeys([*needed, *names_of(covariates)]))


def keep_columns(subjects: Subjects, batch: Batch, names: Sequence[str], rows: np.ndarray) -> None:
    """Copy a table's columns in the cohort's order. One that cannot be read fails only if used."""
    for name in names:
        if name != subjects.id_name or isinstance(batch.columns[name], pd.Series):
            try:
                subjects.columns[name] = batch.series(name).take(rows).reset_index(drop=True)
            except DataError as error:
                subjects.unusable[name] = message_of(error)


class Roster:
    """Everyone in the table, so that a dropped subject's claims are not taken for strays.

    Its arrays are in the order of `ids`, with one more entry, which an unknown id's −1 finds.
    """

    def __init__(self, ids: SubjectIds, dropped: Mapping[Remark, Flags]) -> None:
        self.ids = ids
        self.size = len(ids.values)
        #: By the audit's line for their claims.
        self.dropped = {
            CLAIMS_OF[reason]: np.append(flags, False)
            for reason, flags in dropped.items()
            if flags.any()
        }
        self._places: Codes | None = None
        if self.dropped:
            stays = ~np.logical_or.reduce(list(self.dropped.values()))
            self._places = np.cumsum(stays, dtype=np.int32) - 1
            self._places[-1] = -1

    def in_cohort(self, subject: Codes) -> Codes:
        """The places in the cohort of subjects who are not dropped."""
        return subject if self._places is None else self._places[subject]


def sampled_strays(batch: Batch, id: str, subject: np.ndarray) -> list[object]:
    unknown = batch.arrow(id).take(np.flatnonzero(subject < 0)[:_SAMPLED_ROWS])
    return list(pc.unique(unknown).to_pylist()[:MOST_STRAYS])


def distinct_strays(strays: Iterable[object]) -> list[object]:
    return list(dict.fromkeys(strays))[:MOST_STRAYS]


def refuse_other_spellings(
    strays: list[object], ids: SubjectIds, idle: Flags, kind: Message, *, all_unknown: bool
) -> None:
    """`kind` names the rows that have the unknown ids. The `idle` subjects have no such row."""
    idle_ids = ids.values.filter(pa.array(idle))
    bare_idle = pc.utf8_ltrim(pc.utf8_lower(idle_ids.cast(pa.string())), "0")
    bare_strays = pa.array([shown(id).strip("' ").casefold().lstrip("0") for id in strays], "str")
    twins = pc.index_in(bare_strays, bare_idle).to_pylist()
    for stray, twin in zip(strays, twins, strict=True):
        if twin is not None:
            raise DataError(
                "The ids do not match: the {kind}s have {stray!r} where the subjects table has "
                "{twin!r}. Write the ids in the same way in both tables.",
                kind=kind,
                stray=stray,
                twin=idle_ids[twin].as_py(),
            )
    if all_unknown:
        raise DataError(
            "No {kind}'s id is in the subjects table. The {kind}s have {strays}; the subjects have "
            "{ids}. Write the ids in the same way in both tables.",
            kind=kind,
            strays=listing(strays[:EXAMPLES]),
            ids=listing(ids.values[:EXAMPLES].to_pylist()),
        )
