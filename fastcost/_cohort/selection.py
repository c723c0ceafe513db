"""Whether subjects were chosen by what happened to them, which no estimator allows for."""

import contextlib
from collections.abc import Iterable

from .._data.data import CohortData
from .._data.steps import Step
from .._errors import DataError
from .._messages import listing
from .conditions import Query, outcomes_among


def caveat(data: CohortData, steps: Iterable[Step]) -> str | None:
    """From the steps' labels, since a saved file has those. They are parsed, not evaluated."""
    names: list[str] = []
    for step in steps:
        if step.kind == "where" and step.subjects:
            with contextlib.suppress(DataError):  # The label of a file may be any text.
                names += Query(step.label).columns
    if not (outcomes := outcomes_among(data, names)):
        return None
    return (
        f"Subjects were selected on {listing(outcomes)}, which follow-up decides. Censoring is "
        "then no longer independent, so estimates are biased, whatever their method. Select on "
        "what is known at entry."
    )
