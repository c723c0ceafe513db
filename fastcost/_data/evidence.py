"""A cohort's patients, as its results keep them for the rule on small cells."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._results.about import Note
from .._results.disclosure.patients import Outcome, Patients, People
from ..kernels.arrays import Floats, Ints
from .data import CohortData
from .follow_up import FollowUp


def people_of(
    data: CohortData, label: Any, rows: Ints, follow_up: FollowUp, weights: Floats | None
) -> People:
    clusters = data.weighting and data.weighting.clusters
    ends = (follow_up.time, follow_up.died, follow_up.complete)
    return People(label, rows, *ends, weights, clusters.codes if clusters else None)


def left_out_by(data: CohortData) -> dict[str, int]:
    """A condition that is applied again leaves out nobody more."""
    return {step.label: step.subjects for step in data.steps[::-1] if step.kind == "where"}


def patients_of(
    data: CohortData, groups: Sequence[People], caveats: Iterable[Note] = ()
) -> Patients:
    """They refer to arrays with an entry for each subject, and leave the histories free to go."""
    total, balancing = data.costs.total, data.weighting and data.weighting.balancing
    balanced = balancing.group if balancing else np.zeros(0, np.int32)
    starts = data.strategies.starts if data.strategies else None

    def named() -> list[int]:
        chosen = [] if starts is None else [np.bincount(starts[one.rows]) for one in groups]
        return [int(size) for sizes in (np.bincount(balanced), *chosen) for size in sizes]

    return Patients(
        groups,
        data.settings.horizon,
        {"cost": lambda: [Outcome(total)]},
        countable=not (data.strategies or data.follow_up.spells),
        named=named,
        left_out=left_out_by(data),
        caveats=(*data.notes, *data.doubts, *caveats),
    )
