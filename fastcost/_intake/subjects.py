"""The subjects table: its columns, who is on it, and the ids of records that are not."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._data.data import Subjects, message_of
from .._data.remarks import Remark
from .._errors import DataError
from .._messages import Message, listing, own, shown
from .._reading.batch import Batch
from .._reading.ids import SubjectIds
from .._reading.source import Table
from ..kernels.arrays import Codes, Flags
from .columns import names_of

SUBJECTS_TABLE = own("the subjects table")
#: For each reason to drop a subject, the audit's line for that subject's claims.
_CLAIMS_OF = {
    Remark.DEAD: Remark.OF_DEAD,
    Remark.ENDED: Remark.OF_ENDED,
    Remark.UNCOVERED: Remark.OF_UNCOVERED,
}
#: Unknown ids are kept as examples, to notice a second spelling, and to tell whether they are few.
#: A sample does for all three.
MOST_STRAYS = 1000
#: An id is on many records, so the sample of ids is taken from more rows than it holds.
_SAMPLED_ROWS = 10 * MOST_STRAYS
#: Enough ids to show how a table spells them.
EXAMPLES = 3


def subject_columns(
    table: Table, needed: Sequence[str], covariates: Sequence[str] | None
) -> list[str]:
    """The needed columns under the caller's names, then the covariates: by default, all others."""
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
            _CLAIMS_OF[reason]: np.append(flags, False)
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


def _bare(id: Any) -> str:
    return shown(id).strip("' ").casefold().lstrip("0")


def refuse_other_spellings(
    strays: list[object], ids: SubjectIds, idle: Flags, kind: Message, *, all_unknown: bool
) -> None:
    """`kind` names the rows that have the unknown ids. The `idle` subjects have no such row."""
    idle_ids = ids.values.filter(pa.array(idle))
    bare_idle = pc.utf8_ltrim(pc.utf8_lower(idle_ids.cast(pa.string())), "0")
    bare_strays = pa.array(map(_bare, strays), pa.string())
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
