"""Whether some subjects lie in enough clusters for a sum of the clusters' squares to be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._design.differences import effective_size
from .._results.notes import Notes
from ..kernels.arrays import Codes

#: With fewer clusters than this, 95% intervals cover 93% at best.
_FEW = 30
#: Unequal sizes do the same, from about this effective number down. Where one cluster holds most of
#: the subjects, coverage falls below 60%.
_FEW_EFFECTIVE = 15


class Span(NamedTuple):
    """The clusters of some subjects."""

    number: int
    effective: float  # (Σn)²/Σn² of their sizes

    @classmethod
    def of(cls, codes: Codes) -> "Span":
        sizes = np.bincount(codes).astype(np.float64)
        return cls(int(np.count_nonzero(sizes)), effective_size(sizes))

    @property
    def few(self) -> bool:
        return self.number < _FEW or self.effective < _FEW_EFFECTIVE


def warn_of_few(whose: str, spans: Sequence[Span], notes: Notes) -> None:
    cause, worst = f"There are few clusters {whose}", min(spans, key=lambda span: span.effective)
    figures = f"as few as {worst.number}"
    if worst.number >= _FEW:
        cause = f"A few large clusters hold most of the subjects {whose}"
        figures = f"{worst.number:,} clusters tell as much as {worst.effective:.1f} equal ones"
    advice = (
        "Intervals are then too short, and p-values too small. Cluster on a smaller unit if "
        "subjects in different ones are independent, and split any cluster that only means unknown."
    )
    notes.warn(f"{cause} ({figures}). {advice}", discreet=f"{cause}. {advice}")
