"""For whom a condition holds, and for whom a missing value leaves that open.

pandas takes ``age >= 66`` as false, and ``age != 66`` as true, where the age is missing. Here such
a test is unknown, as in SQL, unless the rest of the condition settles it.
"""

import ast
import contextlib
import re
import sys
from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from .._data.data import OUR_COLUMNS, CohortData
from .._data.trail import Step
from .._errors import DataError, about_marks, message_of, plain_name
from .._messages import LISTED_COLUMNS, Message, joined, listing, own
from ..kernels.arrays import Flags
from .guarded import FROM_OUTSIDE, Column, handed_out, in_query

_Function = Callable[[pd.DataFrame], Any]
Condition = str | _Function

#: Text in quotes is matched only so that nothing inside it is.
_TOKEN = re.compile(
    r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
    r"|`(?P<column>[^`]+)`|@(?P<variable>[^\W\d]\w*)|(?P<join>[&|])"
)
#: Names that a pandas query knows by itself.
_CONSTANTS = {"inf", "Inf", "Timestamp", "datetime", "list", "tuple"}
#: Methods that say what a missing value means.
_OF_MISSING = {"isna", "notna", "isnull", "notnull", "fillna"}
#: Methods whose argument is looked up by value, so that its order does not matter.
_LOOKING_UP = {"isin", "map"}


class _Truth(NamedTuple):
    """A subject for whom neither holds is unknown."""

    true: Flags
    false: Flags


def _settles_missing(node: ast.AST) -> bool:
    if isinstance(node, ast.Compare):  # As in age == age, the usual way to ask for known values.
        return ast.dump(node.left) == ast.dump(node.comparators[0])
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        return node.func.attr in _OF_MISSING or any(word.arg == "na" for word in node.keywords)
    return False


def _names(node: ast.AST, *, exposed: bool = False) -> Iterator[str]:
    """Those of values, not functions. If `exposed`, only where being missing is not dealt with."""
    if isinstance(node, ast.Name):
        if node.id not in _CONSTANTS:
            yield node.id
    elif not (exposed and _settles_missing(node)):
        function = node.func if isinstance(node, ast.Call) else None
        for child in ast.iter_child_nodes(node):
            if not (child is function and isinstance(child, ast.Name)):
                yield from _names(child, exposed=exposed)


def _looked_up(node: ast.AST) -> list[ast.expr]:
    """The parts of it that are sets of values."""
    if isinstance(node, ast.Compare):
        pairs = zip(node.ops, node.comparators, strict=True)
        return [side for test, side in pairs if isinstance(test, ast.In | ast.NotIn)]
    if isinstance(node, ast.Call) and getattr(node.func, "attr", None) in _LOOKING_UP:
        return node.args
    return []


class Query:
    """A pandas query, parsed so that its tests can be evaluated one by one."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._what = Message("The condition {text!r}", text=text)
        self._quoted: dict[str, str] = {}  # by the plain name that stands for it
        self._variables: dict[str, str] = {}
        try:
            self._tree = ast.parse(f"({_TOKEN.sub(self._plain, text)}\n)", mode="eval").body
        except (SyntaxError, ValueError, RecursionError):
            raise DataError(
                "{what} cannot be read. Write it as in \"age >= 66 and sex == 'F'\", with an odd "
                "column name in backticks.",
                what=self._what,
            ) from None

    def _plain(self, token: re.Match[str]) -> str:
        if token["text"]:
            return token["text"]
        if token["join"]:  # In a query they bind as loosely as the words do.
            return " and " if token["join"] == "&" else " or "
        alias = f"_name_{token.start()}_"
        if token["column"]:
            self._quoted[alias] = token["column"]
        else:
            self._variables[alias] = token["variable"]
        return f" {alias} "

    def _columns_in(self, node: ast.AST, *, exposed: bool = False) -> dict[str, str]:
        names = (name for name in _names(node, exposed=exposed) if name not in self._variables)
        return {name: self._quoted.get(name, name) for name in names}

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self._columns_in(self._tree).values()))

    def _values(self, data: CohortData, scope: Mapping[str, Any]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for alias, name in self._columns_in(self._tree).items():
            try:
                values[alias] = Column(data.column(name), name=name)
            except DataError as error:
                raise DataError(
                    "In the condition {text!r}: {problem} Text goes in quotes, and a variable "
                    "after an @.",
                    text=self._text,
                    problem=message_of(error),
                ) from None
        for alias, name in self._variables.items():
            if name not in scope:
                raise DataError(
                    "The condition names @{name}, but there is no such variable.", name=name
                )
            values[alias] = scope[name]
        return values

    def _refuse_outsiders(self, node: ast.AST, values: Mapping[str, Any], size: int) -> None:
        """Values for each subject that come from variables alone."""
        names = set(_names(node))
        if not names & self._variables.keys():
            return
        if isinstance(node, ast.expr) and names <= self._variables.keys():
            try:
                value = eval(ast.unparse(node), dict(values))
            except Exception:  # It is in pandas' own syntax, or fails later. Its parts will tell.
                pass
            else:
                is_array = bool(getattr(value, "shape", ())) or isinstance(value, list | tuple)
                if isinstance(value, pd.Series) or (is_array and len(value) == size):
                    raise DataError(
                        "{what} takes a value for each subject from a variable. {advice} A set of "
                        "values goes after in.",
                        what=self._what,
                        advice=FROM_OUTSIDE,
                    )
                return
        for child in ast.iter_child_nodes(node):
            if child not in _looked_up(node):
                self._refuse_outsiders(child, values, size)

    def _evaluated(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return pd.eval(ast.unparse(node), engine="python", resolvers=[values])
        except MemoryError:
            raise
        except DataError as error:
            raise DataError(
                "{what} cannot be applied: {problem}", what=self._what, problem=message_of(error)
            ) from None
        except Exception as error:  # The user's own code, which may raise anything.
            reason = (str(error) or type(error).__name__).splitlines()[0].rstrip(".")
            raise DataError(
                "{what} cannot be applied: {reason}. Correct it, or the column's type.",
                what=self._what,
                reason=reason,
            ) from None

    def _test(self, node: ast.expr, values: Mapping[str, Any], size: int) -> _Truth:
        column = _per_subject(self._evaluated(node, values), pd.RangeIndex(size), self._what)
        true, false = _truth_of(column, self._what)
        operands = [values[name] for name in self._columns_in(node, exposed=True)]
        if isinstance(node, ast.Compare) and not _settles_missing(node):  # 0 / 0 is missing too.
            sides = (node.left, *node.comparators)
            computed = (side for side in sides if isinstance(side, ast.BinOp | ast.Call))
            operands += [self._evaluated(side, values) for side in computed]
        for operand in operands:
            if isinstance(operand, pd.Series) and len(operand) == size:
                known = operand.notna().to_numpy()
                true, false = true & known, false & known
        return _Truth(true, false)

    def _truth(self, node: ast.expr, values: Mapping[str, Any], size: int) -> _Truth:
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert):
            true, false = self._truth(node.operand, values, size)
            return _Truth(true=false, false=true)
        if not isinstance(node, ast.BoolOp):
            return self._test(node, values, size)
        parts = [self._truth(part, values, size) for part in node.values]
        trues, falses = [part.true for part in parts], [part.false for part in parts]
        if isinstance(node.op, ast.And):
            return _Truth(np.logical_and.reduce(trues), np.logical_or.reduce(falses))
        return _Truth(np.logical_or.reduce(trues), np.logical_and.reduce(falses))

    def truth(self, data: CohortData, scope: Mapping[str, Any]) -> _Truth:
        values = self._values(data, scope)
        self._refuse_outsiders(self._tree, values, data.size)
        return self._truth(self._tree, values, data.size)


def _per_subject(values: Any, index: pd.Index, what: Message) -> pd.Series:
    """What was made of a table with this index, in that table's order."""
    if pd.api.types.is_scalar(values):
        return pd.Series(values, pd.RangeIndex(len(index)))
    if np.ndim(values) == 1 and len(values) == len(index):
        column = pd.Series(values)
        ours = column.index.name == index.name
        if not isinstance(values, pd.Series) or (ours and column.index.equals(index)):
            return column.reset_index(drop=True)
        rows = index.get_indexer(column.index)
        if ours and (rows >= 0).all() and column.index.is_unique:
            return column.take(np.argsort(rows)).reset_index(drop=True)
    raise DataError(
        "{what} does not give one value for each row of the subjects table. Keep that table's rows "
        "and its index, or return an array in its order. {advice}",
        what=what,
        advice=FROM_OUTSIDE,
    )


def _truth_of(column: pd.Series, what: Message) -> _Truth:
    if column.dtype == bool:
        return _Truth(column.to_numpy(), ~column.to_numpy())
    true, false = ((column == value).to_numpy(bool, na_value=False) for value in (True, False))
    if not (true | false | column.isna().to_numpy()).all():
        raise DataError(
            "{what} gives values other than true and false. Compare them, as in age >= 66.",
            what=what,
        )
    return _Truth(true, false)


def _nullable(column: pd.Series) -> Any:
    """In a type whose comparisons are missing where it is."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = _nullable(pd.Series(column.cat.categories)).array
        return pd.Series(levels.take(column.cat.codes.to_numpy(), allow_fill=True))
    if column.dtype.kind in "mM":
        return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(column)))
    if column.dtype.kind == "f":  # Whole values must not turn into integers.
        return column.astype(f"Float{max(8 * column.dtype.itemsize, 32)}")
    return column.convert_dtypes()


def _truth_of_function(function: _Function, data: CohortData, asked: set[str] | None) -> _Truth:
    """Where values are missing it is called again, on types that show whom they leave unknown."""
    what = Message("The condition {label}", label=label_of(function))
    true, false = _truth_of(column_from(function, data, what, asked), what)
    plain = data.table()
    gaps = [name for name in plain if plain[name].hasnans]
    if not gaps:
        return _Truth(true, false)
    # A function that fails on those types has given its answer all the same.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        for name in gaps:
            plain[name] = _nullable(plain[name])
        table = handed_out(plain)
        index = table.index
        known = np.logical_or(*_truth_of(_per_subject(function(table), index, what), what))
        true, false = true & known, false & known
    return _Truth(true, false)


def column_from(
    function: _Function, data: CohortData, what: Message, asked: set[str] | None = None
) -> pd.Series:
    """A function of the subjects table, with our error for a column that is not there."""
    table = handed_out(data.table(), asked)
    index = table.index
    try:
        values = function(table)
    except (KeyError, AttributeError) as error:
        name = None
        if isinstance(error, AttributeError) and error.obj is table:
            name = error.name
        elif isinstance(error, KeyError) and error.args:
            name = error.args[0]
        if not isinstance(name, str) or name in table:
            raise
        offered = Message("Its columns are {names}.", names=listing(table, most=LISTED_COLUMNS))
        reason = data.subjects.unusable.get(name) or offered
        raise DataError(
            "{what} asks for {name!r}, which is no column of the subjects table. {reason}",
            what=what,
            name=name,
            reason=reason,
        ) from error
    return _per_subject(values, index, what)


def outcomes_among(data: CohortData, names: Collection[str]) -> list[str]:
    """The columns that these names stand for and follow-up decides: the subjects', then ours."""
    theirs = set(map(plain_name, names))
    ours = {plain_name(name.rstrip("_")) for name in names if name not in data.subjects.columns}
    found = [name for name in data.subjects.outcomes if plain_name(name) in theirs]
    return list(dict.fromkeys(found + [name for name in OUR_COLUMNS if plain_name(name) in ours]))


def label_of(condition: Condition, outcomes: Iterable[str] = ()) -> str:
    """That of a function names the `outcomes` that it used, as a query does by itself."""
    if isinstance(condition, str):
        return " ".join(condition.split())
    name = getattr(condition, "__name__", "")
    arguments = ", ".join(["subjects", *map(in_query, outcomes)])
    return f"{name if name.isidentifier() else 'function'}({arguments})"


def _unknown_for_some(data: CohortData, condition: Condition, unknown: Flags) -> DataError:
    names = Query(condition).columns if isinstance(condition, str) else list(data.subjects.columns)
    gaps = [name for name in names if data.column(name)[unknown].hasnans]
    cause, example = own(""), own("age")
    if gaps:
        cause = Message(", who lack a value of {gaps}", gaps=listing(gaps))
        example = in_query(gaps[0])
    marks = joined("", dict.fromkeys(about_marks(data.column(name)) for name in gaps))
    return DataError(
        "The condition {condition!r} is missing for {whom}{cause}. {marks}Say what becomes of "
        "them: {example}.notna() & (...) leaves them out, and {example}.isna() | (...) keeps them.",
        condition=label_of(condition),
        whom=data.subjects.name(unknown),
        cause=cause,
        marks=marks,
        example=example,
    )


def callers_scope() -> Mapping[str, Any]:
    """The variables of whoever called the function that calls this."""
    caller = sys._getframe(2)
    return ChainMap(caller.f_locals, caller.f_globals)


def chosen_by(
    condition: Any, data: CohortData, scope: Mapping[str, Any], asked: set[str] | None = None
) -> Flags:
    """`scope` has the caller's variables, which a query may name after an @.

    The columns that a function asks for are added to `asked`.
    """
    if isinstance(condition, str):
        true, false = Query(condition).truth(data, scope)
    elif callable(condition):
        true, false = _truth_of_function(condition, data, asked)
    else:
        raise DataError(
            'where takes a query such as "age >= 66", or a function of the subjects table, not '
            "values: subjects are sorted by id, so another order would go unnoticed."
        )
    if (unknown := ~(true | false)).any():
        raise _unknown_for_some(data, condition, unknown)
    return true


def caveat(data: CohortData, steps: Iterable[Step]) -> str | None:
    """From the steps' labels, since a saved file has those. They are parsed, not evaluated."""
    names: list[str] = []
    for step in steps:
        if step.kind == "where" and step.subjects:
            with contextlib.suppress(DataError):  # The label of a file may be any text.
                names += Query(step.label).columns
    return caveat_of(data, names, "selected")


def caveat_of(data: CohortData, names: Collection[str], done: str) -> str | None:
    """For subjects who were selected or grouped, as `done` says, on these columns."""
    if not (outcomes := outcomes_among(data, names)):
        return None
    return (
        f"Subjects were {done} on {listing(outcomes)}, which follow-up decides. Censoring is then "
        "no longer independent, so estimates are biased, whatever their method. Use what is known "
        "at entry."
    )
