"""A Cohort made from another: fewer subjects, more columns, a shorter horizon, or fewer costs."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from .._data import histories
from .._data.data import OUR_COLUMNS, CohortData, Subjects, subset
from .._data.settings import Settings
from .._data.trail import Kind, Step
from .._errors import DataError, plain_name, real_number, warn, warn_discreetly
from .._intake.columns import MOST_CATEGORIES, category_name
from .._messages import LISTED_COLUMNS, Message, counted, listing, own
from .._reading.batch import tidied
from .._reading.ids import ids_of_subjects
from .._reading.source import open_table
from ..kernels.arrays import Floats, Ints
from ..kernels.history import Histories
from ..kernels.records import HORIZON_TOLERANCE
from .conditions import caveat, chosen_by, column_from, label_of, outcomes_among
from .weights import settled


def _leaving_out(kind: Kind, label: str, subjects: int, amounts: Floats) -> Step:
    return Step(kind, label, subjects, float(amounts.sum()), int(np.count_nonzero(amounts)))


def where(data: CohortData, condition: Any, scope: Mapping[str, Any]) -> CohortData:
    asked: set[str] = set()
    chosen = chosen_by(condition, data, scope, asked)
    rows, others = np.flatnonzero(chosen), np.flatnonzero(~chosen)
    if not rows.size:
        raise DataError(
            "The condition {condition!r} holds for no subject, so the cohort would be empty. Check "
            "its values, and whether the column holds numbers or text.",
            condition=label_of(condition),
        )
    label = label_of(condition, [name for name in sorted(asked) if outcomes_among(data, [name])])
    step = _leaving_out("where", label, others.size, data.costs.total[others])
    if text := caveat(data, [step]):
        warn_discreetly(text)
    if not others.size:
        return data.after(step)
    return settled(subset(data, rows).after(step))


def trimmed(data: CohortData, trim: Any) -> CohortData:
    """Without those whose propensity score is extreme. The model is then fitted again."""
    least = real_number("trim", trim, 0, 0.5, "a share between 0 and 0.5, such as 0.05")
    assert data.weighting is not None
    propensity = data.weighting.positive.propensity
    assert propensity is not None
    extreme = np.zeros(data.size, bool)
    kept = slice(None) if data.weighting.kept is None else data.weighting.kept
    extreme[kept] = propensity.chances.min(axis=0) < least
    if np.unique(propensity.model.group[~extreme[kept]]).size < propensity.model.groups:
        raise DataError(
            "trim={trim!r} leaves a group without anybody. Give a smaller one.", trim=trim
        )
    label = f"a propensity of {least:g} or more for every group"
    step = _leaving_out("where", label, int(extreme.sum()), data.costs.total[extreme])
    return subset(data, np.flatnonzero(~extreme)).after(step)


def _fixed_columns(data: CohortData) -> dict[str, str]:
    """What the id and the design were made from, which new values would belie."""
    roles = {data.subjects.id_name: "the subjects' ids"}
    if weighting := data.weighting:
        if weighting.sampling:
            roles[weighting.sampling.name] = "the cohort's weights"
        if weighting.clusters:
            roles[weighting.clusters.name] = "the cohort's clusters"
        if weighting.balancing:
            roles |= dict.fromkeys(weighting.balancing.by, "the groups that were balanced")
    return {plain_name(name): role for name, role in roles.items() if name is not None}


def _with_column(data: CohortData, name: str, column: pd.Series) -> CohortData:
    if role := _fixed_columns(data).get(plain_name(name)):
        raise DataError(
            "Column {name!r} holds {role}, so it cannot be replaced. Use another name.",
            name=name,
            role=own(role),
        )
    subjects = data.subjects
    if name in OUR_COLUMNS and name not in subjects.columns:
        raise DataError(
            "Column {name!r} is the cohort's own, and estimates would not follow new values of it. "
            "Use another name.",
            name=name,
        )
    unusable = {other: error for other, error in subjects.unusable.items() if other != name}
    columns = {**subjects.columns, name: column}
    return replace(data, subjects=replace(subjects, columns=columns, unusable=unusable))


def _joined(data: CohortData, source: Any) -> tuple[dict[str, pd.Series], int]:
    """A table's columns in the cohort's order, and how many subjects have no row in it."""
    ids, id = data.subjects.ids, data.subjects.id_name
    if ids is None or id is None:
        raise DataError(
            "A table is joined by id, and a cohort of totals or intervals has no ids. Give the "
            "columns as covariates=, or assign a function of the subjects table."
        )
    table = open_table(source, [id], own("the table to assign"))
    position = table.position(id)
    names = [name for name in table.named_columns() if table.position(name) != position]
    if not names:
        raise DataError(
            "There is no column but the id in {place}. Give those to add.", place=table.place
        )
    batch = table.whole([id, *names], id)
    ids_of_subjects(batch, id)  # Refuses an id with two rows.
    subject = ids.find(batch, id)
    known = np.flatnonzero(subject >= 0)
    if not known.size:
        raise DataError(
            "No id in {place} is one of the cohort's. Check that both spell them alike, with any "
            "leading zeros.",
            place=table.place,
        )
    row = np.full(data.size, -1)
    row[subject[known]] = known
    lacking = data.size - known.size
    if lacking:
        outcome = f"in {table.place}, so their new columns are missing"
        warn(
            f"There is no row for {counted(lacking, 'subject')} {outcome}: "
            f"{data.subjects.name(row < 0)}.",
            discreet=f"Some subjects have no row {outcome}.",
        )
    return {name: batch.series(name).reindex(row).reset_index(drop=True) for name in names}, lacking


def assign(data: CohortData, table: Any, functions: Mapping[str, Any]) -> CohortData:
    if table is None and not functions:
        raise DataError("assign needs a table, or functions such as old=lambda s: s.age >= 66.")
    columns, lacking = ({}, 0) if table is None else _joined(data, table)
    for name, column in columns.items():
        data = _with_column(data, name, column)
    for name, function in functions.items():
        if not callable(function):
            raise DataError(
                "assign({name}=) takes a function of the subjects table, not values: subjects are "
                "sorted by id, so another order would go unnoticed. Give values in a table with "
                "the id.",
                name=name,
            )
        what = Message("The function for {name!r}", name=name)
        asked: set[str] = set()
        column = column_from(function, data, what, asked)
        if outcomes_among(data, asked):
            outcomes = (*data.subjects.outcomes, name)
            data = replace(data, subjects=replace(data.subjects, outcomes=outcomes))
        data = _with_column(data, name, tidied(column.copy()))
    return data.after(Step("assign", ", ".join(dict.fromkeys([*columns, *functions])), lacking))


def keeping_columns(data: CohortData, names: Sequence[str]) -> CohortData:
    """Without other subject columns, but for those that the id and the design were made from."""
    for name in names:
        data.column(name)  # Refuses one that is not there.
    subjects = data.subjects
    loose = {plain_name(name) for name in names if name not in subjects.columns}
    loose |= _fixed_columns(data).keys()
    columns = {
        name: values
        for name, values in subjects.columns.items()
        if name in names or plain_name(name) in loose
    }
    return replace(data, subjects=replace(subjects, columns=columns, unusable={}))


def _with_histories(data: CohortData, new: Histories) -> CohortData:
    return replace(data, costs=data.costs._replace(total=histories.totals_of(new), histories=new))


def _shortened(data: CohortData, horizon: Any) -> Settings:
    old = data.settings
    given = Settings.checked(horizon, old.unit, old.discount, old.ties, old.tail)
    if given.horizon > old.horizon * (1 + HORIZON_TOLERANCE):
        raise DataError(
            "until({horizon!r}) is past the cohort's horizon, {longest:.10g}, and later costs were "
            "not kept. Build the Cohort again with the longer horizon.",
            horizon=horizon,
            longest=old.horizon,
        )
    length = min(given.horizon, old.horizon)
    ends = data.known_ends
    if ends is not None and not np.isclose(ends, length, rtol=HORIZON_TOLERANCE, atol=0).any():
        raise DataError(
            "With accrual='end' costs are known only at the breaks, so until({horizon!r}) cannot "
            "be used. Give one of {ends}.",
            horizon=horizon,
            ends=listing(ends, most=LISTED_COLUMNS),
        )
    return replace(old, horizon=length, bare_horizon=given.bare_horizon)


def _cut_short(data: CohortData, horizon: Any) -> CohortData:
    if data.costs.histories is None:
        raise DataError(
            "until needs cost histories, and this cohort has only totals, which cannot be cut at "
            "an earlier time. Make the Cohort from records, intervals or claims."
        )
    settings, subjects = _shortened(data, horizon), data.subjects
    follow_up = data.follow_up.until(settings.horizon)
    cut = functools.partial(histories.cut, horizon=settings.horizon)
    view = replace(
        _with_histories(data, cut(data.costs.histories)),
        settings=settings,
        subjects=replace(subjects, follow_up=follow_up),
        categories=histories.Derived(data.categories, cut),
    )
    longer = int(np.count_nonzero(data.follow_up.time > follow_up.time))
    later = data.costs.total - view.costs.total
    return view.after(_leaving_out("until", settings.length(), longer, later))


def until(data: CohortData, horizon: Any) -> CohortData:
    view = _cut_short(data, horizon)
    view.settings.warn_if_mostly_later(view.costs.total.sum(), view.steps[-1].amount)
    return view


def _category(given: Any, names: Sequence[str]) -> str:
    """By its name, or else by one that differs only in case and spacing, as a column is."""
    text = category_name(given)
    found = [name for name in names if name == text]
    found = found or [name for name in names if plain_name(name) == plain_name(text)]
    if len(found) != 1:
        raise DataError(
            "There is no category {given!r} in this cohort. Its categories are {names}.",
            given=given,
            names=listing(names, most=MOST_CATEGORIES),
        )
    return found[0]


def only(data: CohortData, given: Sequence[Any]) -> CohortData:
    names = list(data.require_categories("only (--only)"))
    if len(given) == 1 and isinstance(given[0], list | tuple):
        given = given[0]
    if not given:
        raise DataError("only needs at least one category, of {names}.", names=listing(names))
    wanted = {_category(one, names) for one in given}
    kept = [name for name in names if name in wanted]
    view = data
    if kept != names:
        view = _with_histories(data, histories.summed([data.categories[name] for name in kept]))
        view = replace(view, categories=histories.Derived(data.categories, names=kept))
    others = data.costs.total - view.costs.total
    return view.after(_leaving_out("only", ", ".join(kept), int(np.count_nonzero(others)), others))


def _rows_among(few: Subjects, many: Subjects) -> Ints | None:
    """By id, or else by their rows in cohorts that were of one size. None if any is not there."""
    if few.ids and many.ids:
        ids = few.ids.values
        if ids.type != many.ids.values.type:
            return None
        found = pc.index_in(ids, many.ids.values).fill_null(-1).to_numpy().astype(np.int64)
    elif few.ids is None and few.places.size == many.places.size:
        found = pd.Index(many.places.rows).get_indexer(few.places.rows)
    else:
        return None
    return found if (found >= 0).all() else None


def following(effects: CohortData, costs: CohortData) -> CohortData:
    """An effect under the `where` and `until` of the costs, as far as it can follow them."""
    kinds = {step.kind for step in costs.steps}
    if "where" in kinds and effects.size > costs.size:
        rows = _rows_among(costs.subjects, effects.subjects)
        if rows is not None:
            effects = subset(replace(effects, weighting=None), rows)
    longer = effects.settings.horizon > costs.settings.horizon
    if "until" in kinds and longer and effects.costs.histories is not None:
        effects = _cut_short(effects, costs.settings.horizon)
    return effects
