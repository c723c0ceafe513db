"""Everyone in the subjects table, so that a dropped subject's claims are not taken for strays."""

from collections.abc import Mapping

import numpy as np

from .._data.remarks import Remark
from .._reading.ids import SubjectIds
from ..kernels.arrays import Codes, Flags

#: For each reason to drop a subject, the audit's line for that subject's claims.
_CLAIMS_OF = {
    Remark.DEAD: Remark.OF_DEAD,
    Remark.ENDED: Remark.OF_ENDED,
    Remark.UNCOVERED: Remark.OF_UNCOVERED,
}


class Roster:
    """Its arrays are in the order of `ids`, with one more entry, which an unknown id's −1 finds."""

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
