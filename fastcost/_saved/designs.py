"""How follow-up ends and when it is observed, and the models of dropout and of treatment."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from .._data.designs import Dropout, Recent, Strategies
from .._data.follow_up import FollowUp, Spells
from .._formulas.matrix import Matrix
from ..kernels.arrays import Floats, Ints
from .container import Entry, Fields, Form, demand

_LISTS = pa.large_list(pa.float64())


def _add_lists(fields: Fields, name: str, first: Ints, values: Floats) -> str:
    return fields.add(name, pa.LargeListArray.from_arrays(first, values))


def _lists_in(entry: Entry, fields: Fields) -> tuple[Ints, Floats]:
    lists = fields.array(entry)
    demand(lists.type == _LISTS and not lists.null_count, "a column of lists has another type")
    values, first = lists.flatten(), lists.offsets.to_numpy()
    demand(not values.null_count, "a list has gaps")
    return first - first[0], np.array(values.to_numpy())


def of_follow_up(follow_up: FollowUp, fields: Fields, prefix: str = "") -> Form:
    """The subjects' own has no `prefix`."""
    form: Form = {"ended": None, "spells": None}
    form["followup"] = fields.add(f"{prefix}followup", follow_up.time)
    form["died"] = fields.add(f"{prefix}died", follow_up.died)
    if follow_up.ended is not None:
        form["ended"] = fields.add(f"{prefix}ended", follow_up.ended)
    if spells := follow_up.spells:
        form["spells"] = {
            "start": _add_lists(fields, "observed_from", spells.first, spells.start),
            "stop": _add_lists(fields, "observed_to", spells.first, spells.stop),
        }
    return form


def follow_up_in(entry: Entry | None, fields: Fields, horizon: float) -> FollowUp:
    """Format 1 has no entry."""
    time = fields.finite(entry.at("followup") if entry else "followup", "the times of follow-up")
    demand(not np.signbit(time).any() and time.max() <= horizon, "follow-up is outside the horizon")
    died = fields.filled(entry.at("died") if entry else "died", pa.bool_(), "the deaths")
    if entry is None:
        return FollowUp.within(time, died, horizon)
    ended, spells = entry.optional("ended"), entry.optional("spells")
    flags = fields.filled(ended, pa.bool_(), "the ends of data") if ended else None
    follow_up = FollowUp.within(time, died, horizon, flags)
    return follow_up.with_spells(_spells_in(spells, fields, time)) if spells else follow_up


def _spells_in(entry: Entry, fields: Fields, time: Floats) -> Spells:
    (first, start), (again, stop) = (_lists_in(entry.at(key), fields) for key in ("start", "stop"))
    demand(np.array_equal(first, again) and np.diff(first).all(), "the spells are miscounted")
    in_order = np.append(True, start[1:] > stop[:-1])
    in_order[first[:-1]] = start[first[:-1]] >= 0
    in_order &= stop >= start
    ends_well = np.array_equal(stop[first[1:] - 1], time)
    demand(in_order.all() and ends_well, "the spells are out of order, or outside follow-up")
    return Spells(first, start, stop)


def _of_terms(matrix: Matrix, fields: Fields, prefix: str) -> list[Form]:
    columns = zip(matrix.names, matrix.values.T, strict=True)
    return [{"name": name, "field": fields.add(f"{prefix}:{name}", own)} for name, own in columns]


def _terms_in(entry: Entry, fields: Fields, size: int) -> Matrix:
    terms = entry.items()
    values = np.empty((size, len(terms)))
    for column, term in zip(values.T, terms, strict=True):
        column[:] = fields.filled(term.at("field"), pa.float64(), "the terms")
    whole_rows = (np.isnan(values) == np.isnan(values[:, :1])).all()
    demand(whole_rows and not np.isinf(values).any(), "the terms are not all finite")
    return Matrix(values, [term.at("name").text() for term in terms])


def of_bases(matrix: Matrix) -> list[Form]:
    return [{"name": name, "others": others} for name, others in matrix.bases.items()]


def with_bases(matrix: Matrix, model: Entry) -> Matrix:
    levels = [name for name in matrix.names if name != "Intercept"]
    bases = {
        base.at("name").text(): [other.choice(levels) for other in base.at("others").items()]
        for base in model.added_items("bases")
    }
    demand(all(bases.values()), "a base level has no other levels")
    return replace(matrix, bases=bases)


def of_dropout(model: Dropout, fields: Fields) -> Form:
    recent = model.recent and {
        "length": model.recent.length,
        "ends": model.recent.ends.tolist(),
        "field": _add_lists(fields, "recent", model.recent.first, model.recent.logarithms),
    }
    return {
        "formula": model.formula,
        "terms": _of_terms(model.matrix, fields, "dropout"),
        "horizon": model.horizon,
        "follow_up": of_follow_up(model.follow_up, fields, "dropout_"),
        "recent": recent,
    }


def dropout_in(entry: Entry, fields: Fields, own: FollowUp, horizon: float) -> Dropout:
    """`own` is the cohort's follow-up, up to its `horizon`."""
    longest, recent = entry.at("horizon").number(), entry.optional("recent")
    follow_up = follow_up_in(entry.at("follow_up"), fields, longest)
    same = np.array_equal(FollowUp.cut(follow_up.time, follow_up.died, horizon).time, own.time)
    demand(same and not (own.spells or follow_up.spells), "its model has another follow-up")
    matrix = _terms_in(entry.at("terms"), fields, own.time.size)
    periods = _recent_in(recent, fields, follow_up.time) if recent else None
    return Dropout(entry.at("formula").text(), matrix, longest, follow_up, periods)


def _recent_in(entry: Entry, fields: Fields, time: Floats) -> Recent:
    ends = np.array([end.number() for end in entry.at("ends").items()])
    demand((np.diff(ends, prepend=0) > 0).all(), "the periods do not rise")
    first, logarithms = _lists_in(entry.at("field"), fields)
    counted = np.array_equal(first, Recent.places(time, ends))
    demand(counted and not np.isinf(logarithms).any(), "the recent costs do not fit follow-up")
    return Recent(entry.at("length").text(), ends, first, logarithms)


def of_strategies(plan: Strategies, fields: Fields) -> Form:
    return {
        "name": plan.name,
        "within": plan.within,
        "length": plan.length,
        "daily": plan.daily,
        "start": fields.add("started", plan.start),
        "followed": fields.add("followed_in_grace", plan.followed),
        "formula": plan.formula,
        "terms": _of_terms(plan.matrix, fields, "starting"),
        "bases": of_bases(plan.matrix),
    }


def strategies_in(entry: Entry, fields: Fields, own: FollowUp) -> Strategies:
    within, followed = entry.at("within").number(), fields.finite(entry.at("followed"), "the times")
    start = fields.filled(entry.at("start"), pa.float64(), "the starts")
    possible = (start >= 0) & ((start <= followed) | (start > within))
    demand(possible.all() and not own.spells, "a start of treatment lies outside follow-up")
    name, length, formula = (entry.at(key).text() for key in ("name", "length", "formula"))
    matrix = with_bases(_terms_in(entry.at("terms"), fields, start.size), entry)
    return Strategies(
        name, within, length, entry.at("daily").flag(), start, followed, formula, matrix
    )
