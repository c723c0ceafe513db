"""A Cohort's settings, audit and steps as JSON, under names that never change."""

from dataclasses import replace
from typing import cast, get_args

from .._data.data import Cells
from .._data.remarks import Behind, Figures, Remark, Remarks
from .._data.settings import DAYS, Settings, checked_breaks
from .._data.steps import Kind, Step
from .._data.tally import AMOUNT, ROUNDING, ROWS, SUBJECTS, empty_tally
from ..kernels import records
from ..kernels.arrays import Floats
from .entries import Entry, Form

LINES = {
    "counted": records.COUNTED,
    "unknown_id": records.UNKNOWN_ID,
    "before_entry": records.BEFORE_ENTRY,
    "after_death": records.AFTER_DEATH,
    "after_censoring": records.AFTER_CENSORING,
    "past_horizon": records.PAST_HORIZON,
    "counted_in_part": records.PRORATED,
    "counted_at_death": records.MOVED,
    "counted_intact": records.INTACT,
}
#: A remark's wording in the audit may change. These names may not.
REMARKS = {
    "repeated_line": Remark.REPEATED,
    "claim_of_dead": Remark.OF_DEAD,
    "claim_of_ended": Remark.OF_ENDED,
    "claim_of_uncovered": Remark.OF_UNCOVERED,
    "claim_without_cost": Remark.NO_COST,
    "claim_ongoing": Remark.ONGOING,
    "claim_placeholder_stop": Remark.PLACEHOLDER_STOP,
    "subject_dead": Remark.DEAD,
    "subject_ended": Remark.ENDED,
    "subject_uncovered": Remark.UNCOVERED,
    "subject_death_after_end": Remark.DEATH_AFTER_END,
    "subject_death_in_grace": Remark.DEATH_IN_GRACE,
    "subject_placeholder_death": Remark.PLACEHOLDER_DEATH,
    "subject_placeholder_end": Remark.PLACEHOLDER_END,
    "span_unknown_id": Remark.UNKNOWN_SPAN,
    "span_placeholder_stop": Remark.PLACEHOLDER_SPAN,
}
_NAME_OF = {remark: name for name, remark in REMARKS.items()}


def of_settings(settings: Settings) -> Form:
    return {
        "horizon": settings.horizon,
        "bare_horizon": settings.bare_horizon,
        "unit": settings.unit,
        "discount": settings.discount,
        "ties": settings.ties,
        "tail": settings.tail,
        "amount_unit": settings.amount_unit,
    }


def settings_in(entry: Entry) -> Settings:
    unit, amount_unit = entry.optional("unit"), entry.optional("amount_unit")
    settings = Settings.checked(
        entry.at("horizon").number(),
        unit.choice(DAYS) if unit else None,
        entry.at("discount").number(),
        entry.at("ties").text(),
        entry.at("tail").text(),
        amount_unit.text() if amount_unit else None,
    )
    return replace(settings, bare_horizon=entry.at("bare_horizon").flag())


def of_cells(cells: Cells) -> Form:
    return {"breaks": cells.breaks.tolist(), "accrual": cells.accrual}


def cells_in(entry: Entry) -> Cells:
    breaks = checked_breaks([one.number() for one in entry.at("breaks").items()])
    return Cells(breaks, entry.at("accrual").choice(("even", "end")))


def _of_figures(figures: Figures) -> Form:
    return {
        "rows": int(figures.rows),
        "amount": float(figures.amount),
        "subjects": int(figures.behind.rows),
        "subjects_with_amount": int(figures.behind.amount),
    }


def _figures_in(entry: Entry) -> Figures:
    behind = Behind(entry.at("subjects").tally(), entry.at("subjects_with_amount").tally())
    return Figures(entry.at("rows").tally(), entry.at("amount").number(), behind)


def of_audit(tally: Floats, remarks: Remarks) -> Form:
    lines = {}
    for name, line in LINES.items():
        row = tally[line]
        lines[name] = Figures(row[ROWS], row[AMOUNT] + row[ROUNDING], Behind(*row[SUBJECTS]))
    lines |= {_NAME_OF[remark]: figures for remark, figures in remarks.items()}
    return {name: _of_figures(figures) for name, figures in lines.items()}


def audit_in(entry: Entry) -> tuple[Floats, Remarks]:
    tally = empty_tally()
    for name, line in LINES.items():
        tally[line, ROWS], tally[line, AMOUNT], tally[line, SUBJECTS] = _figures_in(entry.at(name))
    names = [name for name in entry.keys([*LINES, *REMARKS]) if name in REMARKS]
    return tally, {REMARKS[name]: _figures_in(entry.at(name)) for name in names}


def of_step(step: Step) -> Form:
    figures = {"subjects": int(step.subjects), "amount": float(step.amount)}
    with_amount = {"subjects_with_amount": int(step.with_amount)}
    return {"kind": step.kind, "label": step.label, **figures, **with_amount}


def step_in(entry: Entry) -> Step:
    return Step(
        cast(Kind, entry.at("kind").choice(get_args(Kind))),
        entry.at("label").text(),
        entry.at("subjects").tally(),
        entry.at("amount").number(),
        entry.at("subjects_with_amount").tally(),
    )
