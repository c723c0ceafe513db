"""Design matrices from formulas, and the recipe that makes the same terms of new rows."""

import contextlib
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from .._errors import VALUE_LABELS, DataError, about_marks, check_unrounded
from .._messages import Message, joined, listing, own, shown
from ..kernels.arrays import Flags, Floats
from ..kernels.jit import each
from .evaluation import FittedFactor, Undefined, fit_factor, is_categorical, unwrapped
from .parsing import Parsed, parse, variables

#: Fetches a column by its name.
Fetch = Callable[[str], pd.Series]
#: Says whom some rows stand for.
Whose = Callable[[Flags], str]

#: More terms than this come from taking an id or an amount for a category.
MAX_TERMS = 1000
_LIMIT = own(MAX_TERMS)
#: A fit holds at least this many arrays of the matrix's size at once.
_COPIES = 3
#: From this many rows on, copying columns takes longer than formulaic's other work.
_STACK_FROM = 100_000
#: Text with no more values than this is taken for categories, even if they are "1", "2" and "3".
#: So are dates.
_FEW_LEVELS = 12
#: What pandas calls a column of objects that are all numbers.
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
_TIMES = ("date", "datetime", "datetime64", "timedelta", "timedelta64")
_CODED_LEVEL = re.compile(
    r"(?P<factor>C\((?P<column>\w+|`[^`]+`)(?:,[^\[\]]*)?\)\[(?:T\.)?)(?P<code>-?\d+(?:\.\d+)?)\]"
)
_TRUTH = {"true": 1, "false": 0}


class ColumnKind(NamedTuple):
    """What a column was when a model was fitted. New data are brought to the same."""

    name: Literal["boolean", "integer", "real", "category"]
    levels: pd.CategoricalDtype | None = None


@dataclass(frozen=True)
class Recipe:
    formula: str
    kinds: dict[str, ColumnKind]
    factors: list[FittedFactor]
    spec: Any  # formulaic's, for the encoding of the factors' values
    #: The factors whose value for a row depends on the other rows, as a rank does.
    entangled: list[str]
    #: By column, the labels that a file of Stata or SPSS gives its values.
    labels: dict[str, dict[float, str]]

    @property
    def remarks(self) -> list[str]:
        """What the author of the formula should know. They tell of no patient."""
        bare = [one.factor.text for one in self.factors if one.factor.code is None]
        return [
            f"Column {shown(name)} has labelled values, but enters the formula as one number, "
            f"which is its code. If its values are categories, write C({name})."
            for name in bare
            if len(self.labels.get(name, ())) > 2
        ]

    def labelled(self, name: str) -> str:
        """The name of one of the matrix's columns, with its levels' labels for their codes."""

        def with_label(found: re.Match[str]) -> str:
            label = self.labels.get(found["column"].strip("`"), {}).get(float(found["code"]))
            return found[0] if label is None else f"{found['factor']}{label}]"

        return _CODED_LEVEL.sub(with_label, name)

    @property
    def terms(self) -> dict[str, list[int]]:
        """The formula's terms, each with the positions of its columns."""
        return {str(term): list(columns) for term, columns in self.spec.term_indices.items()}

    def apply(self, fetch: Fetch, rows: int, whose: Whose) -> Floats:
        """The matrix of new rows, each of which is the same whatever rows come with it."""
        if self.entangled:
            raise DataError(
                "The term {term!r} depends on the other rows, so it has no value for new ones. "
                "Make it a column of the subjects, and fit again.",
                term=self.entangled[0],
            )
        given = _filled({name: fetch(name) for name in self.kinds}, whose, of_cohort=False)
        columns = {name: conformed(name, given[name], kind) for name, kind in self.kinds.items()}
        values = {}
        for fitted in self.factors:
            with _evaluating(fitted.factor.text, whose):
                values[fitted.factor.text] = fitted.values(columns, rows)
        return _encoded(self.formula, self.spec, values, rows, whose)[0]


@dataclass(frozen=True)
class Matrix:
    values: Floats
    names: list[str]
    #: The levels that have no column, each with the columns of its factor's other levels.
    bases: dict[str, list[str]] = field(default_factory=dict)


def _base_levels(spec: Any) -> dict[str, list[str]]:
    """Of the factors with three or more levels."""
    found, columns = {}, set(spec.column_names)
    for factor, state in spec.factor_contrasts.items():
        names = [f"{factor.expr}[T.{level}]" for level in state.levels]
        others = [name for name in names if name in columns]
        if len(others) == len(names) - 1 > 1:
            found[next(name for name in names if name not in columns)] = others
    return found


def _known(names: Iterable[str]) -> Message:
    """How `Cohort.where` keeps those who have a value in each of these columns."""
    quoted = (name if name.isidentifier() else Message("`{name}`", name=name) for name in names)
    condition = joined(" and ", (Message("{name}.notna()", name=name) for name in quoted))
    return Message(" with where (--where) and the condition {condition}", condition=condition)


def _filled(
    columns: dict[str, pd.Series], whose: Whose, *, of_cohort: bool
) -> dict[str, pd.Series]:
    gaps = {name: values.isna().to_numpy() for name, values in columns.items()}
    if gaps := {name: gap for name, gap in gaps.items() if gap.any()}:
        missing = (
            Message("{name!r} for {count:,} ({who})", name=name, count=gap.sum(), who=whose(gap))
            for name, gap in gaps.items()
        )
        raise DataError(
            "Covariates are missing: {missing}. {marks}Fill them in, or leave those subjects "
            "out{how}.",
            missing=joined("; ", missing),
            marks=joined("", dict.fromkeys(about_marks(columns[name]) for name in gaps)),
            how=_known(gaps) if of_cohort else "",
        )
    return {name: values.reset_index(drop=True) for name, values in columns.items()}


def _undefined(term: str, who: str) -> DataError:
    return DataError(
        "The term {term!r} is infinite or undefined for {who}. Correct the values, or change the "
        "transform.",
        term=term,
        who=who,
    )


@contextlib.contextmanager
def _evaluating(term: str, whose: Whose) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # What is not finite is refused later, with its rows.
            yield
    except Undefined as undefined:
        raise _undefined(term, whose(undefined.rows)) from None


def _as_lookups(terms: Any) -> Any:
    """The same terms, with each factor's values to be looked up under its text."""
    import formulaic
    from formulaic.parser.types import Factor, Term

    def lookup(factor: Any) -> Any:
        is_code = factor.eval_method.value == "python"
        return Factor(factor.expr, eval_method="lookup") if is_code else factor

    looked_up = [Term(map(lookup, term.factors)) for term in terms]
    return formulaic.SimpleFormula(looked_up, _ordering="none")


def _refuse_other_levels(formula: str, spec: Any, values: dict[str, Any]) -> None:
    """formulaic only warns of them, and codes them as the base level."""
    for factor, state in spec.factor_contrasts.items():
        present = pd.Index(pd.Series(unwrapped(values[factor.expr])).unique())
        if len(strangers := present[~present.isin(state.levels)]):
            raise DataError(
                "The formula {formula!r} cannot be applied: {term!r} has {strangers}, outside of "
                "its levels {levels}. Add to the levels, or correct the values.",
                formula=formula,
                term=factor.expr,
                strangers=listing(strangers),
                levels=listing(state.levels),
            )


def _encoded(
    formula: str,
    spec: Any,
    values: dict[str, Any],
    rows: int,
    whose: Whose,
    by_column: bool = False,
) -> tuple[Floats, Any]:
    """The matrix, and formulaic's specification of it."""
    import formulaic
    from formulaic.errors import DataMismatchWarning, FormulaicError

    no_columns = pd.DataFrame(index=pd.RangeIndex(rows))
    try:
        with np.errstate(all="ignore"):
            output = "pandas" if by_column else "numpy"
            built = formulaic.model_matrix(
                spec, no_columns, context=values, output=output, na_action="ignore"
            )
            matrix = built.to_numpy(np.float64) if by_column else np.asarray(built, np.float64)
    except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
        reason = str(error).splitlines()[0].partition(" They are being cast")[0]  # We refuse them.
        raise DataError(
            "The formula {formula!r} cannot be applied: {reason}", formula=formula, reason=reason
        ) from None
    _refuse_other_levels(formula, built.model_spec, values)
    if not np.isfinite(matrix).all():
        wrong = ~np.isfinite(matrix)
        first = int(wrong.any(axis=0).argmax())
        raise _undefined(built.model_spec.column_names[first], whose(wrong[:, first]))
    return matrix, built.model_spec


def _stacked(
    formula: str, parsed: Parsed, values: dict[str, Any], rows: int, whose: Whose
) -> tuple[Floats, Any] | None:
    """By column, where each term is just a column of numbers, which formulaic would copy twice."""
    plain = {text: unwrapped(one) for text, one in values.items()}
    vectors = all(np.shape(one) == (rows,) for one in plain.values())
    if rows < _STACK_FROM or not vectors or any(map(is_categorical, values.values())):
        return None
    if any(one.dtype.kind not in "fi" for one in plain.values()):
        return None
    first = {text: np.ones(1) for text in plain}
    _, spec = _encoded(formula, _as_lookups(parsed.terms), first, 1, whose)
    columns = [plain.get(name, 1.0 if name == "Intercept" else None) for name in spec.column_names]
    if any(column is None for column in columns):
        return None
    matrix = np.empty((len(columns), rows))

    def fill(j: int) -> bool:
        matrix[j] = columns[j]
        return bool(np.isfinite(matrix[j]).all())

    return (matrix.T, spec) if all(each(fill, range(len(columns)), matrix.size)) else None


def _fewest_terms(parsed: Parsed, values: dict[str, Any]) -> int:
    """A lower bound on the matrix's columns, from the factors' text and any of their `values`."""
    full = {factor.text: factor.width for factor in parsed.factors}
    reduced = dict(full)
    for text, one in values.items():
        plain = unwrapped(one)
        if is_categorical(one):
            full[text] = pd.Series(plain).nunique()
            reduced[text] = max(full[text] - 1, 1)
        else:
            full[text] = reduced[text] = math.prod(np.shape(plain)[1:])
        if full[text] > MAX_TERMS:
            raise DataError(
                "{term!r} would make {count:,} categories, and the limit is {most} terms. If it "
                "holds numbers, correct the cells that are not.",
                term=text,
                count=full[text],
                most=_LIMIT,
            )
    terms = [[factor.expr for factor in term.factors] for term in parsed.terms]
    each_reduced = sum(math.prod(reduced.get(text, 1) for text in term) for term in terms)
    # An interaction's columns, with those of its margins, tell all of its cells apart.
    cells = max((math.prod(full.get(text, 1) for text in term) for term in terms), default=0)
    return max(each_reduced, cells)


def _check_size(formula: str, terms: int, rows: int) -> None:
    size = Message("The formula {formula!r} makes {terms:,} terms", formula=formula, terms=terms)
    if not 0 < terms <= MAX_TERMS:
        raise DataError(
            "{size}. Give from 1 to {most}: merge levels, or leave out interactions.",
            size=size,
            most=_LIMIT,
        )
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if (needed := _COPIES * np.dtype(np.float64).itemsize * rows * terms) > memory:
            raise DataError(
                "{size}, which for {rows:,} rows need {needed:,.0f} GB of this machine's "
                "{memory:,.0f}. Use fewer terms.",
                size=size,
                rows=rows,
                needed=needed / 1e9,
                memory=memory / 1e9,
            )


def model_matrix(
    formula: str,
    fetch: Fetch,
    rows: int,
    whose: Whose,
    *,
    by_column: bool = False,
    of_cohort: bool = True,
    check_terms: Callable[[int], None] = lambda terms: None,
) -> tuple[Matrix, Recipe]:
    """With `by_column`, each column lies together in memory, which is quicker to build.

    With `of_cohort`, all columns are the subjects' own, so that `where` can leave out the missing.
    `check_terms` may refuse a number of columns, or a lower bound on it, before they are built.
    """

    def check_size(terms: int) -> None:
        _check_size(formula, terms, rows)
        check_terms(terms)

    parsed = parse(formula)
    check_size(_fewest_terms(parsed, {}))
    given = _filled({name: fetch(name) for name in variables(formula)}, whose, of_cohort=of_cohort)
    columns, kinds = {}, {}
    for name, column in given.items():
        columns[name], kinds[name] = widened(column)
    factors, values, entangled = [], {}, []
    for factor in parsed.factors:
        for name in (use.column for use in factor.uses.values() if use.as_category):
            check_unrounded(name, given[name])
        if factor.code is None:
            refuse_false_categories(factor.text, given[factor.text], kinds[factor.text])
        with _evaluating(factor.text, whose):
            fitted, values[factor.text] = fit_factor(factor, columns, rows)
            if not fitted.is_rowwise(columns, values[factor.text]):
                entangled.append(factor.text)
        factors.append(fitted)
    check_size(_fewest_terms(parsed, values))
    stacked = _stacked(formula, parsed, values, rows, whose) if by_column else None
    terms = _as_lookups(parsed.terms)
    matrix, spec = stacked or _encoded(formula, terms, values, rows, whose, by_column)
    check_size(matrix.shape[1])
    labels = {name: column.attrs.get(VALUE_LABELS, {}) for name, column in given.items()}
    recipe = Recipe(formula, kinds, factors, spec, entangled, labels)
    return Matrix(matrix, list(spec.column_names), _base_levels(spec)), recipe


def categories_in(formula: str, fetch: Fetch) -> set[str]:
    """The columns whose values it takes as categories."""
    return {
        use.column
        for factor in parse(formula).factors
        for use in factor.uses.values()
        if use.as_category or not pd.api.types.is_numeric_dtype(fetch(use.column))
    }


def widened(values: pd.Series) -> tuple[pd.Series, ColumnKind]:
    """Booleans, int64, float64 or categories. Nothing may be missing."""
    if values.dtype == object and pd.api.types.infer_dtype(values) in _NUMBERS:
        values = pd.to_numeric(values)
    if not pd.api.types.is_numeric_dtype(values):
        values = values.astype("category").cat.remove_unused_categories()
        return values, ColumnKind("category", values.dtype)
    if pd.api.types.is_bool_dtype(values):
        return pd.Series(values.to_numpy(bool), copy=False), ColumnKind("boolean")
    if pd.api.types.is_integer_dtype(values) and values.max() <= np.iinfo(np.int64).max:
        return pd.Series(values.to_numpy(np.int64), copy=False), ColumnKind("integer")
    return pd.Series(values.to_numpy(np.float64), copy=False), ColumnKind("real")


def refuse_false_categories(name: str, given: pd.Series, kind: ColumnKind) -> None:
    """One stray cell must not turn a number into dozens of categories, nor must being a date."""
    if kind.levels is None or isinstance(given.dtype, pd.CategoricalDtype):
        return
    levels = kind.levels.categories
    if len(levels) <= _FEW_LEVELS:
        return
    if levels.inferred_type in _TIMES:
        part = "days" if levels.inferred_type.startswith("timedelta") else "year"
        raise DataError(
            "Column {name!r} holds dates or lengths of time, each of which would be a category. "
            "Make a number of it, as with I({name}.dt.{part}), or write C({name}).",
            name=name,
            part=own(part),
        )
    words = levels[pd.to_numeric(levels.astype(str), errors="coerce").isna()]
    if len(words) < len(levels) / 2:
        raise DataError(
            "Column {name!r} is text that looks like numbers{strays}. Correct it to numbers, or "
            "write C({name}) if its values are categories.",
            name=name,
            strays=Message(", among them {words}", words=listing(words)) if len(words) else "",
        )


def _as_number(value: Any) -> float:
    """NaN if it is none."""
    try:
        return float(_TRUTH.get(str(value).casefold(), value))
    except (TypeError, ValueError):
        return np.nan


def _level_of(value: Any, levels: pd.Index) -> int:
    """Its position by value, by text or as a number; −1 unless exactly one level matches."""
    tests = (
        lambda level: level == value,
        lambda level: str(level) == str(value),
        lambda level: _as_number(level) == _as_number(value),
    )
    for matches in tests:
        if found := [position for position, level in enumerate(levels) if matches(level)]:
            return found[0] if len(found) == 1 else -1
    return -1


def _mismatch(name: str, strangers: Any, wanted: Message) -> DataError:
    return DataError(
        "The model cannot be applied to {strangers} in column {name!r}, which was fitted with "
        "{wanted}. Give those.",
        strangers=listing(strangers),
        name=name,
        wanted=wanted,
    )


def conformed(name: str, values: pd.Series, kind: ColumnKind) -> pd.Series:
    """New values of a column, so that they mean what the same values meant in the fit."""
    if kind.levels is not None:
        codes, distinct = pd.factorize(values)
        levels = kind.levels.categories
        positions = np.array([_level_of(value, levels) for value in distinct])
        if (positions < 0).any():
            wanted = Message("the levels {levels}", levels=listing(levels))
            raise _mismatch(name, distinct[positions < 0], wanted)
        return pd.Series(pd.Categorical.from_codes(positions[codes], dtype=kind.levels))
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(np.float64)
    else:
        codes, distinct = pd.factorize(values)
        numbers = np.array([_as_number(value) for value in distinct])[codes]
    if kind.name == "boolean":
        if (wrong := ~np.isin(numbers, (0, 1))).any():
            raise _mismatch(name, values[wrong].unique(), own("True and False"))
        return pd.Series(numbers == 1)
    if (wrong := np.isnan(numbers)).any():
        raise _mismatch(name, values[wrong].unique(), own("numbers"))
    if kind.name == "integer" and (numbers % 1 == 0).all():
        return pd.Series(numbers.astype(np.int64))
    return pd.Series(numbers)
