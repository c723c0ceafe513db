"""A Cohort to a file and back. Each part's writer stands above its reader.

Nothing that is read is evaluated, and all is checked before a kernel sees it. Of a model the inputs
are kept, and not the fit.
"""

import contextlib
import json
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast, get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._choices import TARGETS
from .._data.data import Amounts, Cells, CohortData, Origin, Subjects
from .._data.follow_up import FollowUp
from .._data.histories import share_spread
from .._data.partition import MAX_GROUPS
from .._data.settings import DAYS, Settings, checked_breaks
from .._data.trail import (
    AMOUNT,
    ROUNDING,
    ROWS,
    SUBJECTS,
    Behind,
    Figures,
    Kind,
    Remark,
    Remarks,
    Step,
    empty_tally,
)
from .._design.propensity import Balancing
from .._design.weighting import Clusters, Sampling, Weighting
from .._errors import MISSING_MARKS, VALUE_LABELS, DataError, system_words
from .._formulas.matrix import Matrix
from .._messages import Message
from .._reading.ids import SubjectIds
from .._results.about import Note
from .._results.format import code_of, shown_as
from ..kernels import records
from ..kernels.arrays import Floats
from ..kernels.history import Histories
from ..kernels.jit import thread_map
from . import designs
from .columns import decoded, encoded, restored, stored
from .container import Container, Entry, Fields, Form, Impossible, Refused, demand, write
from .histories import Cutter, Gatherer, whole_columns
from .replacing import replacing

#: How Arrow, pandas and Python refuse values that are not what their types say.
_MALFORMED = (
    *(pa.ArrowException, OSError, StopIteration),
    *(ValueError, TypeError, LookupError, ArithmeticError, RecursionError),
)
#: Format 1 has one discount factor for a whole record. Where less than a hundredth of the money is
#: in records of over a month, that moves no usual estimate by 0.01%.
_LONG_DAYS, _SOME = 31, 0.01
_AVERAGE_FACTOR = (
    "This Cohort was saved in format 1, in which a long record has one average discount factor for "
    "all its days. That can bias estimates by a few percent, and early costs by more. Build it "
    "again from the data."
)
LINES = {
    "counted": records.COUNTED,
    "unknown_id": records.UNKNOWN_ID,
    "before_entry": records.BEFORE_ENTRY,
    "after_death": records.AFTER_DEATH,
    "after_censoring": records.AFTER_CENSORING,
    "past_horizon": records.PAST_HORIZON,
    "not_observed": records.UNOBSERVED,
    "counted_in_part": records.PRORATED,
    "counted_at_death": records.MOVED,
    "counted_intact": records.INTACT,
}
#: A remark's wording in the audit may change. These names may not.
REMARKS = {
    "repeated_line": Remark.REPEATED,
    "claim_of_no_entry": Remark.OF_NO_ENTRY,
    "claim_of_dead": Remark.OF_DEAD,
    "claim_of_ended": Remark.OF_ENDED,
    "claim_of_uncovered": Remark.OF_UNCOVERED,
    "claim_of_unobserved": Remark.OF_UNOBSERVED,
    "claim_of_no_baseline": Remark.OF_NO_BASELINE,
    "claim_in_baseline": Remark.IN_BASELINE,
    "claim_without_cost": Remark.NO_COST,
    "claim_ongoing": Remark.ONGOING,
    "claim_placeholder_stop": Remark.PLACEHOLDER_STOP,
    "subject_no_entry": Remark.NO_ENTRY,
    "subject_dead": Remark.DEAD,
    "subject_ended": Remark.ENDED,
    "subject_uncovered": Remark.UNCOVERED,
    "subject_unobserved": Remark.UNOBSERVED,
    "subject_no_baseline": Remark.NO_BASELINE,
    "subject_late": Remark.LATE,
    "subject_with_gaps": Remark.WITH_GAPS,
    "subject_death_after_end": Remark.DEATH_AFTER_END,
    "subject_death_in_grace": Remark.DEATH_IN_GRACE,
    "subject_placeholder_death": Remark.PLACEHOLDER_DEATH,
    "subject_placeholder_end": Remark.PLACEHOLDER_END,
    "span_unknown_id": Remark.UNKNOWN_SPAN,
    "span_placeholder_stop": Remark.PLACEHOLDER_SPAN,
}
_NAME_OF = {remark: name for name, remark in REMARKS.items()}


def save(data: CohortData, path: str | os.PathLike[str]) -> None:
    given = Path(path).expanduser()
    try:
        if given.exists() and not given.is_file():
            raise DataError(
                "{path} is a folder, a device or a pipe. Name a regular file.", path=given
            )
        fields, histories = Fields(), Cutter(data)
        text = json.dumps(_of_cohort(data, fields, histories), allow_nan=False)
        batch, blocks = partial(histories.batch, fields), histories.blocks
        with replacing(Path(os.path.realpath(given))) as file:
            write(file, batch(slice(0, 0)), text, thread_map(batch, blocks), len(blocks))
    except OSError as error:
        raise DataError(
            "{path} cannot be written: {why}. Any earlier file there is as it was. Choose another "
            "place.",
            path=given,
            why=system_words(error),
        ) from error


@contextlib.contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[Container]:
    given = Path(path).expanduser()
    try:
        if given.exists() and not given.is_file():
            why = Message("is a folder, a device or a pipe. Name a saved Cohort's file")
            raise Refused(Message("{path} {why}.", path=given, why=why))
        with given.open("rb") as file:
            yield Container(file, given)
    except Refused as refusal:
        raise DataError("{why}", why=refusal.args[0]) from None
    except MemoryError:  # Arrow's is among its other errors too.
        raise
    except (Impossible, *_MALFORMED) as error:
        if isinstance(error, OSError) and error.strerror:  # Arrow's own have none.
            raise DataError(
                "{path} cannot be read: {why}. Check its name.", path=given, why=system_words(error)
            ) from error
        malformed = Message("a value is malformed ({error})", error=error)
        raise DataError(
            "{path} matches its checksums, but no Cohort could have been saved so: {why}. Build it "
            "again from the data.",
            path=given,
            why=error.args[0] if isinstance(error, Impossible) else malformed,
        ) from error


def load(path: str | os.PathLike[str]) -> CohortData:
    with _opened(path) as container:
        return _cohort_in(container)


def column_names(path: str | os.PathLike[str]) -> list[str]:
    """Of the subjects' own columns, from the footer alone."""
    with _opened(path) as container:
        cohort = container.cohort
        ids = cohort.optional("ids")
        names = [*cohort.at("columns").by_name(), *cohort.at("unusable").by_name()]
        return [ids.at("name").text(), *names] if ids else names


def _of_cohort(data: CohortData, fields: Fields, histories: Cutter) -> Form:
    """Adds the fields that it names."""
    subjects, cells = _of_subjects(data.subjects, fields), data.costs.cells
    fields.add("total_cost", data.costs.total)
    return {
        "settings": _of_settings(data.settings),
        "batches": np.diff(histories.edges).tolist(),
        **subjects,
        "histories": histories.forms,
        "cells": cells and {"breaks": cells.breaks.tolist(), "accrual": cells.accrual},
        "audit": _of_audit(data.tally, data.remarks),
        "steps": list(map(_of_step, data.steps)),
        "design": data.weighting and _of_weighting(data.weighting, fields),
        "categories": histories.categories,
        "notes": [note._asdict() for note in data.notes],
        "doubts": [note._asdict() for note in data.doubts],
        "dropout": data.dropout and designs.of_dropout(data.dropout, fields),
        "strategies": data.strategies and designs.of_strategies(data.strategies, fields),
    }


def _cohort_in(container: Container) -> CohortData:
    cohort = container.cohort
    settings, design = _settings_in(cohort.at("settings")), cohort.optional("design")
    demand(not design or settings.ties != "hcost", "it has both weights and hcost's ties")
    gatherer = Gatherer(container, settings)
    fields = whole_columns(*container.read(gatherer.take))
    subjects = _subjects_in(cohort, fields, settings.horizon)
    total, cells = fields.finite("total_cost", "the totals"), cohort.optional("cells")
    whole = gatherer.histories.get("history")
    if whole is None:
        demand(
            not (gatherer.histories or cells), "it has categories or intervals, but no histories"
        )
    model, plan, follow_up = cohort.added("dropout"), cohort.added("strategies"), subjects.follow_up
    demand(not (model or plan) or settings.ties != "hcost", "it has both a model and hcost's ties")
    return CohortData(
        settings,
        subjects,
        Amounts(total, whole, _cells_in(cells) if cells else None),
        *_audit_in(cohort.at("audit")),
        weighting=_weighting_in(design, fields, follow_up) if design else None,
        categories=gatherer.categories(cohort.at("categories")),
        steps=tuple(map(_step_in, cohort.at("steps").items())),
        notes=_notes_in(cohort, settings, whole),
        doubts=tuple(map(_note_in, cohort.added_items("doubts"))),
        dropout=designs.dropout_in(model, fields, follow_up, settings.horizon) if model else None,
        strategies=designs.strategies_in(plan, fields, follow_up) if plan else None,
    )


def _note_in(entry: Entry) -> Note:
    return Note(entry.at("text").text(), entry.at("discreet").text())


def _notes_in(cohort: Entry, settings: Settings, whole: Histories | None) -> tuple[Note, ...]:
    if notes := cohort.added("notes"):
        return tuple(map(_note_in, notes.items()))
    if settings.rate and whole and share_spread(whole, _LONG_DAYS / settings.unit_days) > _SOME:
        return (Note(_AVERAGE_FACTOR, _AVERAGE_FACTOR),)
    return ()


def _of_subjects(subjects: Subjects, fields: Fields) -> Form:
    ids = rows = None
    if subjects.ids is not None:
        ids = {"name": subjects.id_name, "field": fields.add("id", subjects.ids.values)}
    if origin := subjects.origin:
        rows = {"of": origin.size, "field": fields.add("row", origin.rows)}
    return {
        "follow_up": designs.of_follow_up(subjects.follow_up, fields),
        "ids": ids,
        "rows": rows,
        "eve": None if subjects.eve is None else {"field": fields.add("eve", subjects.eve)},
        "outcomes": list(map(str, subjects.outcomes)),
        "columns": [_of_column(name, values, fields) for name, values in subjects.columns.items()],
        "unusable": [{"name": name, "error": error} for name, error in subjects.unusable.items()],
    }


def _subjects_in(cohort: Entry, fields: Fields, horizon: float) -> Subjects:
    ids, rows = cohort.optional("ids"), cohort.optional("rows")
    eve = cohort.added("eve")
    return Subjects(
        designs.follow_up_in(cohort.added("follow_up"), fields, horizon),
        {name: _column_in(one, fields) for name, one in cohort.at("columns").by_name().items()},
        _ids_in(ids, fields) if ids else None,
        ids.at("name").text() if ids else None,
        {name: one.at("error").text() for name, one in cohort.at("unusable").by_name().items()},
        _origin_in(rows, fields) if rows else None,
        tuple(name.text() for name in cohort.added_items("outcomes")),
        fields.finite(eve.at("field"), "the days before entry") if eve else None,
    )


def _ids_in(entry: Entry, fields: Fields) -> SubjectIds:
    ids = fields.array(entry.at("field"))
    typed = ids.type in (pa.int64(), pa.large_string()) and not ids.null_count
    demand(typed, "the ids have gaps, or another type")
    demand(pc.all(pc.less(ids[:-1], ids[1:]), min_count=0).as_py(), "the ids do not rise")
    return SubjectIds(ids)


def _origin_in(entry: Entry, fields: Fields) -> Origin:
    rows, size = fields.filled(entry.at("field"), pa.int64(), "the rows"), entry.at("of").tally()
    within = rows.min() >= 0 and rows.max() < size
    demand(within and (np.diff(rows) > 0).all(), "the rows of a view are out of order or of range")
    return Origin(rows, size)


def _of_column(name: str, values: object, fields: Fields) -> Form:
    try:
        array, form = stored(pd.Series(values, dtype=getattr(values, "dtype", None), copy=False))
    except TypeError as kind:
        raise DataError(
            "Column {name!r} holds objects of the type {kind}, which cannot be saved. Replace them "
            "with text or numbers by assign, or leave it out with covariates=.",
            name=name,
            kind=kind,
        ) from None
    attrs = getattr(values, "attrs", {})
    labels = attrs.get(VALUE_LABELS, {}).items()
    return {
        "name": name,
        "field": fields.add(f"subject:{name}", array),
        "form": form,
        "missing_marks": attrs.get(MISSING_MARKS, []),
        "labels": [{"value": value, "label": label} for value, label in labels],
    }


def _column_in(entry: Entry, fields: Fields) -> pd.Series:
    column = restored(fields.array(entry.at("field")), entry.at("form"))
    if marks := [mark.text() for mark in entry.at("missing_marks").items()]:
        column.attrs[MISSING_MARKS] = marks
    if pairs := entry.added_items("labels"):
        labels = {pair.at("value").number(): pair.at("label").text() for pair in pairs}
        column.attrs[VALUE_LABELS] = labels
    return column


def _of_weighting(weighting: Weighting, fields: Fields) -> Form:
    form: Form = {"weights": None, "clusters": None, "balance": None}
    if sampling := weighting.sampling:
        form["weights"] = {"name": sampling.name, "field": fields.add("weight", sampling.weights)}
    if clusters := weighting.clusters:
        form["clusters"] = {"name": clusters.name, "field": fields.add("cluster", clusters.codes)}
    if weighting.balancing:
        form["balance"] = _of_balancing(weighting.balancing, fields)
    return form


def _weighting_in(entry: Entry, fields: Fields, follow_up: FollowUp) -> Weighting:
    weighted, clustered, balance = map(entry.optional, ("weights", "clusters", "balance"))
    sampling = clusters = None
    if weighted:
        weights = fields.finite(weighted.at("field"), "the weights")
        demand(weights.min() >= 0 and weights.any(), "a weight is negative, or all are 0")
        sampling = Sampling(weighted.at("name").text(), weights)
    if clustered:
        codes = fields.filled(clustered.at("field"), pa.int32(), "the clusters")
        clusters = Clusters(clustered.at("name").text(), pd.factorize(codes)[0].astype(np.int32))
    balancing = _balancing_in(balance, fields, sampling) if balance else None
    balancing = balancing and replace(balancing, informs=follow_up.from_the_start)
    return Weighting(follow_up.time.size, sampling, clusters, balancing)


def _of_balancing(balancing: Balancing, fields: Fields) -> Form:
    group = fields.add("group", pa.array(balancing.group, mask=balancing.group < 0))
    terms = [
        {"name": name, "field": fields.add(f"term:{name}", column)}
        for name, column in zip(balancing.matrix.names, balancing.matrix.values.T, strict=True)
    ]
    return {
        "by": balancing.by,
        "formula": balancing.formula,
        "target": balancing.target,
        "labels": [encoded(code_of(label)) for label in balancing.labels],
        "shown": list(map(str, balancing.labels)),
        "treated": balancing.treated,
        "bases": designs.of_bases(balancing.matrix),
        "field": group,
        "terms": terms,
    }


def _balancing_in(entry: Entry, fields: Fields, sampling: Sampling | None) -> Balancing:
    by = [name.text() for name in entry.at("by").items()]
    labels = list(map(decoded, entry.at("labels").items()))
    if texts := entry.added_items("shown"):
        pairs = zip(labels, (text.text() for text in texts), strict=True)
        labels = [label if str(label) == text else shown_as(label, text) for label, text in pairs]
    demand(by and 2 <= len(labels) <= MAX_GROUPS, "it balances too few groups, or too many")
    group = _groups_in(entry.at("field"), fields, len(labels), sampling)
    terms = entry.at("terms").items()
    columns = [fields.finite(term.at("field"), "the terms") for term in terms]
    demand(columns and (columns[0][group >= 0] == 1).all(), "the first term is no intercept")
    matrix = Matrix(np.stack(columns).T, [term.at("name").text() for term in terms])
    formula, target = entry.at("formula").text(), entry.at("target").choice(TARGETS)
    treated = entry.added("treated")
    place = treated.tally() if treated else None
    demand(place in (None, 0, 1), "the treated are neither of two groups")
    return Balancing(by, formula, target, labels, group, designs.with_bases(matrix, entry), place)


def _groups_in(entry: Entry, fields: Fields, groups: int, sampling: Sampling | None) -> np.ndarray:
    array = fields.array(entry)
    demand(array.type == pa.int32(), "the groups have another type")
    group = np.array(array.fill_null(-1).to_numpy())
    present = np.unique(array.drop_null().to_numpy())
    demand(np.array_equal(present, np.arange(groups)), "the groups do not match their labels")
    weightless = sampling.weights == 0 if sampling else False
    demand(((group >= 0) | weightless).all(), "a subject with weight is in no group")
    return group


def _of_settings(settings: Settings) -> Form:
    return {
        "horizon": settings.horizon,
        "bare_horizon": settings.bare_horizon,
        "unit": settings.unit,
        "discount": settings.discount,
        "ties": settings.ties,
        "tail": settings.tail,
        "amount_unit": settings.amount_unit,
        "baseline": settings.baseline,
        "timed": settings.timed,
    }


def _settings_in(entry: Entry) -> Settings:
    unit, amount_unit = entry.optional("unit"), entry.optional("amount_unit")
    settings = Settings.checked(
        entry.at("horizon").number(),
        unit.choice(DAYS) if unit else None,
        entry.at("discount").number(),
        entry.at("ties").text(),
        entry.at("tail").text(),
        amount_unit.text() if amount_unit else None,
    )
    bare, baseline = entry.at("bare_horizon").flag(), entry.added("baseline")
    timed = entry.added("timed")
    settings = replace(settings, timed=timed.flag() if timed else True)
    return replace(settings, bare_horizon=bare, baseline=baseline.number() if baseline else None)


def _cells_in(entry: Entry) -> Cells:
    breaks = checked_breaks([one.number() for one in entry.at("breaks").items()])
    return Cells(breaks, entry.at("accrual").choice(("even", "end")))


def _figures_in(entry: Entry) -> Figures:
    behind = Behind(entry.at("subjects").tally(), entry.at("subjects_with_amount").tally())
    return Figures(entry.at("rows").tally(), entry.at("amount").number(), behind)


def _of_audit(tally: Floats, remarks: Remarks) -> Form:
    lines = {}
    for name, line in LINES.items():
        row = tally[line]
        lines[name] = Figures(row[ROWS], row[AMOUNT] + row[ROUNDING], Behind(*row[SUBJECTS]))
    lines |= {_NAME_OF[remark]: figures for remark, figures in remarks.items()}
    return {
        name: {
            "rows": int(rows),
            "amount": float(amount),
            "subjects": int(behind.rows),
            "subjects_with_amount": int(behind.amount),
        }
        for name, (rows, amount, behind) in lines.items()
    }


def _audit_in(entry: Entry) -> tuple[Floats, Remarks]:
    tally = empty_tally()
    for name, line in LINES.items():
        if figures := entry.added(name) if line == records.UNOBSERVED else entry.at(name):
            tally[line, ROWS], tally[line, AMOUNT], tally[line, SUBJECTS] = _figures_in(figures)
    names = [name for name in entry.keys([*LINES, *REMARKS]) if name in REMARKS]
    return tally, {REMARKS[name]: _figures_in(entry.at(name)) for name in names}


def _of_step(step: Step) -> Form:
    figures = {"subjects": int(step.subjects), "amount": float(step.amount)}
    with_amount = {"subjects_with_amount": int(step.with_amount)}
    return {"kind": step.kind, "label": step.label, **figures, **with_amount}


def _step_in(entry: Entry) -> Step:
    return Step(
        cast(Kind, entry.at("kind").choice(get_args(Kind))),
        entry.at("label").text(),
        entry.at("subjects").tally(),
        entry.at("amount").number(),
        entry.at("subjects_with_amount").tally(),
    )
