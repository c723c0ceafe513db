"""Signs that propensity weights have not made the groups alike, or rest on a few subjects."""

import numpy as np

from .._messages import listing, shown
from .._results.notes import Note
from .differences import Differences, WeightSums
from .propensity import Balancing

#: The usual limit for a standardised difference that is taken to be negligible.
NEGLIGIBLE = 0.1
#: A few subjects carry most of a group's weight when its effective size is at most this share of
#: it, as it is whenever a twentieth of them carry half.
_FEW_SHARE = 0.2

_ADVICE = "or use target='overlap' (--target overlap), which keeps to those who have counterparts."


def separated_notes(terms: list[str]) -> list[Note]:
    if not terms:
        return []
    text = (
        f"The groups are separated by {listing(terms)}: for some values, one of them has nobody. "
        "Those subjects get no weight, which this target allows. If the term follows from the "
        "group, it is no confounder: take it out of the formula."
    )
    return [Note(text, "Some subjects have no counterparts, and get no weight.")]


def uneven_notes(balancing: Balancing, sums: WeightSums) -> list[Note]:
    """Sampling weights that were uneven already are no sign of poor overlap."""
    notes, sizes, effective = [], sums.subjects, sums.factors**2 / sums.factor_squares
    advice = f"Estimates rest on them. Leave out the subjects who have no counterparts, {_ADVICE}"
    for k, label in enumerate(balancing.labels):
        if effective[k] <= _FEW_SHARE * sizes[k]:
            where = f"The groups overlap poorly: in group {shown(label)},"
            notes.append(
                Note(
                    f"{where} a few subjects carry most of the weight, so that {sizes[k]:,.0f} "
                    f"tell as much as {effective[k]:,.1f}. {advice}",
                    f"{where} a few subjects carry most of the weight. {advice}",
                )
            )
    return notes


def imbalance_notes(found: Differences) -> list[Note]:
    largest = np.abs(found.after).max(axis=0)
    terms = [found.terms[j] for j in np.argsort(-largest) if largest[j] > NEGLIGIBLE]
    if not terms:
        return []
    advice = (
        "Comparisons may still be confounded. See cohort.balance; add squares, splines or "
        f"interactions to the formula, {_ADVICE}"
    )
    text = (
        f"After balancing, the groups still differ in {listing(terms)}: a standardised difference "
        f"is {largest.max():.2f}, above the usual limit of {NEGLIGIBLE}. {advice}"
    )
    return [Note(text, f"After balancing, the groups still differ in some terms. {advice}")]
