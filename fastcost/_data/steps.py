"""What was done to a Cohort after it was read, for its audit."""

from typing import Literal, NamedTuple

Kind = Literal["where", "assign", "until", "only", "weighted", "balanced"]


class Step(NamedTuple):
    """One call of a Cohort's method. Plain text and numbers, since it is saved as it stands.

    `subjects` counts those whom the step touched:

    - where: left out;
    - assign: without a row in the table;
    - until: with follow-up past the new horizon;
    - only: with costs in another category;
    - weighted: with a weight of 0;
    - balanced: nobody.
    """

    kind: Kind
    label: str  # its arguments, for a reader: never evaluated
    subjects: int = 0
    #: What it left out, in the money of `CohortData.costs`: discounted and indexed, if that is.
    amount: float = 0.0
    with_amount: int = 0  # how many subjects have a part other than 0 in that amount
