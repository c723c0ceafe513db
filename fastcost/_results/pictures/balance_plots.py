"""Pictures of a cohort's balance: standardised differences, and the overlap of the scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ...kernels.arrays import Floats
from ..about import About
from ..format import split
from ..terms import term_name
from . import canvas
from .canvas import BAND_OPACITY, GREY, GroupStyle, Scale, styled
from .lettering import group_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More terms than this would fill a page. Those furthest from 0 are drawn.
_MOST_TERMS = 25


class Scores(NamedTuple):
    """One group's chances of being in a group, its own or another."""

    chance_of: Any
    group: Any
    quantiles: Floats
    shares: Floats  # in equal steps from a chance of 0 to one of 1


def differences(ax: Axes | None, about: About, frame: pd.DataFrame, negligible: float) -> Axes:
    """A row for each term, with marks for each pair of groups."""
    sizes = frame[["before", "after"]].abs().max(axis=1).groupby(frame["term"], sort=False).max()
    terms = sizes.nlargest(_MOST_TERMS).index.tolist()
    what = "Standardised difference"
    if len(terms) < len(sizes):
        what += f" (the {len(terms)} largest of {len(sizes):,} terms)"
    if len(frame) > len(sizes):
        what += ", for each pair of groups"
    ax, drawn = canvas.axes(ax), frame[frame["term"].isin(terms)]
    rows = [terms.index(term) for term in drawn["term"]]
    ax.plot(drawn["before"], rows, "o", color=GREY, markerfacecolor="white", label="Before")
    ax.plot(drawn["after"], rows, "s", color=GroupStyle(0, 1).colour, label="After")
    within = f"Within ±{negligible:g}"
    ax.axvspan(-negligible, negligible, color=GREY, alpha=BAND_OPACITY, linewidth=0, label=within)
    ax.axvline(0, color=GREY, linewidth=0.8)
    names = list(map(term_name, terms))
    return canvas.finish(ax, about, Scale(what), Scale("Term", names=names))


def overlap(ax: Axes | None, about: About, scores: Sequence[Scores]) -> Axes:
    """With more than two groups, the score on which they overlap least."""
    by_score = split(scores, lambda own: own.chance_of)
    scores = min(by_score.values(), key=lambda same: np.min([own.shares for own in same], 0).sum())
    what = f"Chance of being in group {scores[0].chance_of}"
    if len(by_score) > 1:
        what += ", the score with the least overlap"
    ax = canvas.axes(ax)
    for own, style in styled(scores):
        edges = np.linspace(0, 1, own.shares.size + 1)
        x, y = np.repeat(edges, 2)[1:-1], np.repeat(own.shares, 2)
        ax.fill_between(x, y, **style.band())
        ax.plot(x, y, label=group_label(own.group), **style.line())
    ax.set_xlim(0, 1)
    ax.set_ylim(bottom=0)
    return canvas.finish(
        ax, about, Scale(what), canvas.share("Share of the group, before balancing")
    )
