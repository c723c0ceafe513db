"""The values of one factor: arithmetic that cannot overflow, and summaries that are remembered."""

import ast
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError
from .._messages import own
from ..kernels.arrays import Flags, Ints
from .parsing import BRACKETS, ColumnCode, Factor, Use, refusal

Columns = Mapping[str, pd.Series]

#: The rows on which a factor is tried again, to see whether it looks at other rows. One that does
#: gives itself away on nearly any few.
_PROBED_ROWS = 16
#: Sums over rows in another order differ by rounding.
_PROBE_TOLERANCE = 1e-9
#: NumPy's functions that take booleans as such, and not as the numbers 0 and 1.
_OF_BOOLEANS = ("logical_", "bitwise_", "invert")
#: Alone these are categories, but code computes with them.
_NEVER_CATEGORIES = ("boolean", "datetime64", "timedelta64")


class Undefined(Exception):
    """Some rows have no value, in a place where that would pass for a category or for False."""

    def __init__(self, rows: Flags) -> None:
        super().__init__(rows)
        self.rows = rows


def _hooked(hook: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(hook, ast.Load()), list(arguments), [])


class _Hooks(ColumnCode):
    """Passes operands and the results of calls through the functions of `_environment`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        left, right = self.visit(node.left), self.visit(node.right)
        if isinstance(node.op, ast.Pow):
            return _hooked("_power", left, right)
        hook = "_number"
        if isinstance(node.op, ast.BitAnd | ast.BitOr | ast.RShift | ast.LShift):
            is_mask = isinstance(right, ast.Constant)  # as in flags & 4
            hook = "_bits" if is_mask else "_truth"
        return ast.BinOp(_hooked(hook, left), node.op, _hooked(hook, right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Invert | ast.Not):
            return ast.UnaryOp(ast.Invert(), _hooked("_truth", self.visit(node.operand)))
        return ast.UnaryOp(node.op, _hooked("_number", self.visit(node.operand)))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        left, right = (_hooked("_defined", self.visit(n)) for n in (node.left, *node.comparators))
        return ast.Compare(left, node.ops, [right])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        name = ast.unparse(node.func).removeprefix("np.")
        if isinstance(getattr(np, name, None), np.ufunc) and not name.startswith(_OF_BOOLEANS):
            node.args = [_hooked("_number", argument) for argument in node.args]
        elif ast.unparse(node.func).startswith("np.bitwise_"):
            node.args = [_hooked("_bits", argument) for argument in node.args]
        return self._remembered(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        return self._remembered(node)

    @staticmethod
    def _remembered(node: ast.expr) -> ast.AST:
        names = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
        of_columns = any(name.startswith("_column") for name in names)
        return _hooked("_summary", ast.Tuple([node], ast.Load())) if of_columns else node


@functools.lru_cache(maxsize=256)  # A factor is evaluated several times for each fit.
def _with_hooks(code: str) -> str:
    return ast.unparse(_Hooks().visit(ast.parse(code, mode="eval")))


def _dtype_kind(values: Any) -> str:
    return str(getattr(getattr(values, "dtype", None), "kind", ""))


def _defined(values: Any) -> Any:
    if np.ndim(values) == 1 and (missing := np.asarray(pd.isna(values))).any():
        raise Undefined(missing)
    return values


def _bits(values: Any) -> Any:
    if _dtype_kind(values) == "f" and (values % 1 == 0).all():
        return values.astype(np.int64)
    return values


def _is_indicator(values: Any) -> bool:
    return np.ndim(values) == 1 and bool(((values == 0) | (values == 1)).all())


def _environment(term: str, rows: int, whole: type, fitting: bool) -> dict[str, Any]:
    """formulaic's transforms, and the hooks. Whole numbers and booleans become `whole`."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def number(values: Any) -> Any:
        if is_categorical(values) and np.ndim(values):
            raise refusal(term, "text is used as a number", "x.astype(float)")
        if np.ndim(values) and _dtype_kind(values) in ("b", "i", "u"):
            return values.astype(whole)
        return values

    def power(base: Any, exponent: Any) -> Any:
        # Rows in a prediction may all be 0 or 1 by chance, so only a fit is refused.
        if fitting and _is_indicator(exponent) and _is_indicator(base):
            raise refusal(term, "^ is a power, as in R", "a != b for one but not both")
        return number(base) ** number(exponent)

    def truth(values: Any) -> Any:
        if not np.isin(_defined(values), (0, 1)).all():
            problem = "&, | or ~ meets values other than 0 and 1"
            raise refusal(term, problem, BRACKETS)
        return np.not_equal(values, 0)

    def summary(boxed: tuple[Any], _state: dict[str, Any]) -> Any:
        """A mean, a quantile or the like stays what it was in the fit.

        The value comes in a tuple, since formulaic would take a basis apart.
        """
        (value,) = boxed
        if "value" not in _state:
            plain = unwrapped(value)
            if isinstance(plain, np.ndarray | pd.Series):
                is_summary = plain.shape[:1] != (rows,)
            else:
                is_summary = pd.api.types.is_scalar(plain)
            _state["value"] = value if is_summary else None
        return value if _state["value"] is None else _state["value"]

    hooks: dict[str, Any] = {"_number": number, "_power": power, "_truth": truth}
    hooks |= {"_bits": _bits, "_defined": _defined}
    return {**TRANSFORMS, **hooks, "_summary": stateful_transform(summary)}


def unwrapped(values: Any) -> Any:
    """formulaic wraps values to carry their encoding, and a basis is a dict of columns."""
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        columns = [v for key, v in values.items() if not str(key).startswith("__")]
        return np.column_stack(columns)
    return values


def is_categorical(values: Any) -> bool:
    metadata = getattr(values, "__formulaic_metadata__", None)
    if metadata is not None and metadata.kind.value == "categorical":
        return True
    return _dtype_kind(unwrapped(values)) in ("O", "U", "S", "T")


@dataclass(frozen=True)
class FittedFactor:
    factor: Factor
    state: dict[str, Any]  # of formulaic's stateful transforms, and of our summaries
    #: Whole numbers are floats, which cannot overflow, except in categories, which they label.
    whole: type
    #: Whether its code sees text as text, and not as categories.
    as_text: bool = False

    def _column(self, use: Use, column: pd.Series) -> pd.Series:
        if column.dtype == np.int64:
            return column.astype(self.whole)
        if isinstance(column.dtype, pd.CategoricalDtype) and not use.as_category:
            levels = column.cat.categories
            if self.as_text or levels.inferred_type in _NEVER_CATEGORIES:
                return pd.Series(levels.infer_objects().take(column.cat.codes))
        return column

    def values(self, columns: Columns, rows: int, *, fitting: bool = False) -> Any:
        factor = self.factor
        if factor.code is None:
            return columns[factor.text]
        from formulaic.utils.stateful_transforms import stateful_eval

        names = _environment(factor.text, rows, self.whole, fitting)
        for alias, use in factor.uses.items():
            names[alias] = self._column(use, columns[use.column])
        try:
            values = stateful_eval(_with_hooks(factor.code), names, None, self.state, None)
            shape = np.shape(unwrapped(values))
        except (DataError, Undefined, MemoryError):
            raise
        except Exception as error:  # The user's own code, which may raise anything.
            remedy = "Correct the term, or the values"
            if isinstance(error, AttributeError) and "." in factor.text:
                remedy = "Put a name that has a dot in backticks, as in I(`age.dx`**2)"
            raise DataError(
                "The term {term!r} cannot be applied: {reason}. {remedy}.",
                term=factor.text,
                reason=(str(error) or type(error).__name__).splitlines()[0].rstrip("."),
                remedy=own(remedy),
            ) from None
        if shape[:1] != (rows,):
            raise DataError(
                "The term {term!r} does not give a value for each row. Correct it.",
                term=factor.text,
            )
        if is_categorical(values):
            _defined(unwrapped(values))
            if not hasattr(values, "__formulaic_metadata__"):
                return pd.Series(values).astype("category")
        return values

    def _repeats(self, columns: Columns, expected: np.ndarray, rows: Ints) -> bool:
        part = {name: values.take(rows).reset_index(drop=True) for name, values in columns.items()}
        try:
            found = np.asarray(unwrapped(self.values(part, rows.size)))
        except (DataError, Undefined):
            return False
        if found.shape != expected[rows].shape:
            return False
        if found.dtype.kind != "f":
            return bool((found == expected[rows]).all())
        slack = _PROBE_TOLERANCE * np.abs(found).max()
        return bool(np.allclose(found, expected[rows], rtol=0, atol=slack))

    def is_rowwise(self, columns: Columns, values: Any) -> bool:
        """Whether a row's value is the same among few rows, or alone, as it was among all."""
        if self.factor.code is None or all(use.as_category for use in self.factor.uses.values()):
            return True
        expected = np.asarray(unwrapped(values))
        spread = np.linspace(len(expected) - 1, 0, _PROBED_ROWS).astype(np.int64)
        alone = [spread[0]]
        if expected.ndim == 1 and expected.dtype.kind in "fiub":
            alone += [expected.argmin(), expected.argmax()]
        used = {use.column: columns[use.column] for use in self.factor.uses.values()}
        probes = [spread, *np.unique(alone)[:, None]]
        return all(self._repeats(used, expected, rows) for rows in probes)


def _is_artefact(values: Any, wrapped: bool) -> bool:
    """Whether categories are only what pandas leaves of a recoded column of categories: scores
    that are to be numbers, or levels that were merged away."""
    plain = unwrapped(values)
    if not isinstance(getattr(plain, "dtype", None), pd.CategoricalDtype):
        return False
    levels = plain.dtype.categories
    return pd.Series(plain).nunique() < len(levels) or (levels.dtype.kind in "fiu" and not wrapped)


def fit_factor(factor: Factor, columns: Columns, rows: int) -> tuple[FittedFactor, Any]:
    """Also returns its values."""

    def tried(whole: type, as_text: bool) -> tuple[FittedFactor, Any]:
        fitted = FittedFactor(factor, {}, whole, as_text)
        return fitted, fitted.values(columns, rows, fitting=True)

    if factor.code is None:
        return tried(np.float64, False)
    wrapped = factor.code.startswith("C(")
    whole = np.int64 if wrapped else np.float64
    try:
        fitted, values = tried(whole, False)  # Categories keep their order through a recoding.
        if _is_artefact(values, wrapped):
            fitted, values = tried(whole, True)
    except DataError as error:
        try:
            fitted, values = tried(whole, True)
        except DataError:
            raise error from None
    if not wrapped and is_categorical(values):
        return tried(np.int64, fitted.as_text)
    return fitted, values
