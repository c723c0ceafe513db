"""Records whose id is not in the subjects table."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._data.tally import AMOUNT, ROWS
from .._errors import DataError, warn
from .._messages import listing, shown
from .._reading.batch import Batch
from .._reading.ids import SubjectIds
from ..kernels.arrays import Flags
from ..kernels.records import UNKNOWN_ID
from .intake import MOST_STRAYS, Digest
from .ledger import Ledger

#: An id is on many records, so the sample of ids is taken from more rows than it holds.
_SAMPLED_ROWS = 10 * MOST_STRAYS
#: Enough ids to show how a table spells them.
_EXAMPLES = 3


def sampled_strays(batch: Batch, id: str, subject: np.ndarray) -> list[object]:
    unknown = batch.arrow(id).take(np.flatnonzero(subject < 0)[:_SAMPLED_ROWS])
    return list(pc.unique(unknown).to_pylist()[:MOST_STRAYS])


def with_strays(digest: Digest, batch: Batch, id: str, subject: np.ndarray) -> Digest:
    if digest.tally[UNKNOWN_ID, ROWS]:
        digest.strays = sampled_strays(batch, id, subject)
    return digest


def _bare(id: Any) -> str:
    return shown(id).strip("' ").casefold().lstrip("0")


def refuse_other_spellings(
    strays: list[object], ids: SubjectIds, idle: Flags, kind: str, *, all_unknown: bool
) -> None:
    """`kind` names the rows that have the unknown ids. The `idle` subjects have no such row."""
    idle_ids = ids.values.filter(pa.array(idle))
    bare_idle = pc.utf8_ltrim(pc.utf8_lower(idle_ids.cast(pa.string())), "0")
    bare_strays = pa.array(map(_bare, strays), pa.string())
    twins = pc.index_in(bare_strays, bare_idle).to_pylist()
    remedy = "Write the ids in the same way in both tables."
    for stray, twin in zip(strays, twins, strict=True):
        if twin is not None:
            raise DataError(
                f"The ids do not match: the {kind}s have {shown(stray)} where the subjects table "
                f"has {shown(idle_ids[twin].as_py())}. {remedy}"
            )
    if all_unknown:
        raise DataError(
            f"No {kind}'s id is in the subjects table. The {kind}s have "
            f"{listing(strays[:_EXAMPLES])}; the subjects have "
            f"{listing(ids.values[:_EXAMPLES].to_pylist())}. {remedy}"
        )


def report_strays(ledger: Ledger, ids: SubjectIds, idle: Flags) -> None:
    """Unknown ids are expected in claims files, but not ones that are another spelling."""
    rows = ledger.tally[UNKNOWN_ID, ROWS]
    amount = ledger.tally[UNKNOWN_ID, AMOUNT]
    refuse_other_spellings(ledger.strays, ids, idle, "record", all_unknown=rows == ledger.rows)
    examples = list(dict.fromkeys(ledger.strays))[:_EXAMPLES]
    warn(
        f"{rows:,.0f} records, worth {amount:,.2f}, have ids that are not in the subjects table, "
        f"such as {listing(examples)}. They are left out, and shown in the audit."
    )
