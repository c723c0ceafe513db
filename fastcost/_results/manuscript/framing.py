"""What stands round an estimator's figures: the caption, the groups' headings and the footnote."""

from collections.abc import Sequence
from typing import Any

from ..about import About
from ..format import capitalised, percent
from ..rows import Count
from .figures import group_name
from .table import Line, Table

_WEIGHTED = "inverse-probability weights for censoring"
KAPLAN_MEIER = "kaplan-meier"
_METHODS = {
    "zt": f"the Zhao–Tian estimator (ZT), with cost histories and {_WEIGHTED}",
    "bt": f"the Bang–Tsiatis estimator (BT), with complete subjects' totals and {_WEIGHTED}",
    "ef": f"the efficient estimator (EF), with cost histories and {_WEIGHTED}",
    "sw": f"the simple weighted estimator (SW), with complete subjects' totals and {_WEIGHTED}",
    "rrimp": "improved redistribution to the right (RRimp), with cost histories",
    "weighted": _WEIGHTED,
    "standardised": f"a regression's predictions, averaged over subjects, with {_WEIGHTED}",
    "naive-km": "Kaplan–Meier on costs, which is biased under censoring",
    "naive-complete": "the complete subjects alone, which is biased under censoring",
    "naive-all": "all costs as observed, which is biased under censoring",
    KAPLAN_MEIER: "the Kaplan–Meier estimator",
}


def group_headings(about: About, groups: Sequence[Any]) -> list[str]:
    sizes = {count.group: f" (n = {count.subjects:,})" for count in about.counts}
    return [group_name(group) + sizes.get(group, "") for group in groups]


def _counted(count: Count) -> str:
    whose = "" if count.group is None else f"{group_name(count.group)}, "
    text = f"{whose}{count.subjects:,} ({count.share_censored:.1%} censored"
    if count.effective_size is not None:
        text += f", effective size {count.effective_size:,.1f}"
    return f"{text})"


def subjects(about: About) -> str:
    return f"Subjects: {'; '.join(map(_counted, about.counts))}." if about.counts else ""


def _footnote(about: About, method: str, legend: str) -> str:
    settings, phases = capitalised(about.settings), about.topic.phases
    if not about.discounted and method != KAPLAN_MEIER:
        settings += ", not discounted"
    sentences = [
        legend,
        f"Method: {_METHODS[method]}; {about.intervals}.",
        f"Lengths of the phases: {phases}." if phases else "",
        f"{settings}.",
        f"Weights: {about.design}." if about.design else "No sampling or propensity weights.",
        subjects(about),
    ]
    return " ".join(filter(None, sentences))


def framed(
    about: About, method: str, header: Line, lines: Sequence[Line], legend: str, span: int = 1
) -> Table:
    """`legend` says what the cells hold."""
    notes = [note.text for note in about.notes]
    table = Table(about.caption, header, lines, _footnote(about, method, legend), notes, span)
    return table.without_empty_columns()


def limits_legend(about: About, *, pointwise: bool = False) -> str:
    kind = "pointwise confidence intervals" if pointwise else "confidence intervals"
    return f"In brackets, {percent(about.level)} {kind}."
