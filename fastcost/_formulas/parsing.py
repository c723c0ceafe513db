"""Reading a formula: its terms, and the columns that their factors need."""

import ast
import contextlib
import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._errors import DataError
from . import spelling

_TYPES = ("int", "float", "str", "bool")


class Use(NamedTuple):
    """One occurrence of a column in a factor's code."""

    column: str
    as_category: bool  # whether C() takes it as it is


@dataclass(frozen=True)
class Factor:
    """A column, or Python code in which each occurrence of a column has a name of its own.

    formulaic keeps a transform's state under the text of its call. With such names no two calls
    share one, as they would for ``scale(`a b`)`` and ``scale(`a-b`)``.
    """

    text: str  # as the coefficients' names show it
    code: str | None  # None for a bare column
    uses: dict[str, Use]


@dataclass(frozen=True)
class Parsed:
    terms: Any  # formulaic's SimpleFormula
    factors: tuple[Factor, ...]

    @property
    def columns(self) -> list[str]:
        return sorted({use.column for factor in self.factors for use in factor.uses.values()})


def formula_text(formula: str | Sequence[str]) -> str:
    """A formula, or a list of columns to add up."""
    if isinstance(formula, str):
        return formula
    if not isinstance(formula, Iterable):
        raise DataError(
            "{formula!r} is not a formula. Give text such as 'age + C(stage)', or a list of "
            "columns.",
            formula=formula,
        )
    return " + ".join(f"`{name}`" for name in formula)


class ColumnCode(ast.NodeTransformer):
    """Rewrites only the code that works on whole columns."""

    def visit(self, node: ast.AST) -> Any:
        if not isinstance(node, spelling.OVER_VALUES):
            return super().visit(node)
        if not isinstance(node, ast.Lambda):
            node.generators[0].iter = self.visit(node.generators[0].iter)
        return node


class _ColumnNamer(ColumnCode):
    def __init__(self, quoted: dict[str, str]) -> None:
        from formulaic.transforms import TRANSFORMS

        self._quoted, self._known = quoted, {*TRANSFORMS, *_TYPES}
        self.uses: dict[str, Use] = {}

    def _use(self, column: str, *, as_category: bool = False) -> ast.Name:
        alias = f"_column{len(self.uses)}"
        self.uses[alias] = Use(column, as_category)
        return ast.Name(alias, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._use(self._quoted.get(node.id, node.id))

    def _option(self, node: ast.expr) -> Any:
        """A name such as "center" is a column where data go, and else formulaic's own."""
        return node if isinstance(node, ast.Name) and node.id in self._known else self.visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        library = isinstance(node.value, ast.Name) and node.value.id in ("np", "contr")
        return node if library else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func.id if isinstance(node.func, ast.Name) else None
        if function is None:
            node.func = self.visit(node.func)
        for keyword in node.keywords:
            keyword.value = self._option(keyword.value)
        if not node.args:
            return node
        first = node.args[0]
        if function == "Q" and isinstance(first, ast.Constant):
            return self._use(str(first.value))
        names_a_type = isinstance(first, ast.Name) and first.id in _TYPES  # as in x.astype(str)
        if function or not names_a_type:
            first = self.visit(first)
        if function == "C" and isinstance(first, ast.Name):
            self.uses[first.id] = self.uses[first.id]._replace(as_category=True)
        node.args = [first, *map(self._option, node.args[1:])]
        return node


def _python_factor(text: str) -> Factor:
    parts, quoted = spelling.QUOTED.split(text), {}
    for k, part in enumerate(parts):
        if k % 2 and part.startswith("`"):
            parts[k] = f"_quoted{k}"
            quoted[parts[k]] = part[1:-1]
    tree = ast.parse("".join(parts).strip(), mode="eval")
    spelling.check_code(text, tree)
    namer = _ColumnNamer(quoted)
    return Factor(text, ast.unparse(namer.visit(tree)), namer.uses)


def _refuse_lone_powers(node: Any) -> None:
    """Among terms a power means interactions, so that ``age**2`` would be ``age`` alone."""
    for argument in getattr(node, "args", ()):
        _refuse_lone_powers(argument)
    if getattr(getattr(node, "operator", None), "symbol", None) == "**":
        base, power = node.args
        if hasattr(base, "token") and str(power) != "1":
            name = str(base)
            if base.kind.value == "name" and not name.isidentifier():
                name = f"`{name}`"
            problem = "a power stands for interactions, of which one term has none"
            raise spelling.refusal(f"{name}**{power}", problem, f"I({name}**{power})")


@functools.lru_cache(maxsize=64)  # A command asks for one formula's columns several times.
def parse(formula: str) -> Parsed:
    import formulaic
    from formulaic.parser import DefaultFormulaParser

    text = spelling.with_powers(formula)
    if re.search(r"(^|[\s+~])\.($|[\s+*:-])", spelling.QUOTED.sub("x", text)):
        raise DataError(
            "In the formula {formula!r}, '.' is not known. Name the columns.", formula=formula
        )
    try:
        terms = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise DataError(
            "The formula {formula!r} cannot be read: {reason}.{hint}",
            formula=formula,
            reason=str(error).splitlines()[0].rstrip("."),
            hint=spelling.operator_hint(formula),
        ) from None
    if not isinstance(terms, formulaic.SimpleFormula):
        raise DataError(
            "Give only the right-hand side of {formula!r}: the outcome is always cost.",
            formula=formula,
        )
    _refuse_lone_powers(DefaultFormulaParser().get_ast(text))
    factors = {}
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "python":
            factors[factor.expr] = _python_factor(factor.expr)
        elif factor.eval_method.value == "lookup":
            factors[factor.expr] = Factor(factor.expr, None, {"": Use(factor.expr, False)})
    return Parsed(terms, tuple(factors.values()))


def variables(formula: str) -> list[str]:
    """The columns that a right-hand side needs."""
    return parse(formula).columns


def _factors_of(term: str) -> set[str] | None:
    with contextlib.suppress(DataError):
        terms = list(parse(f"0 + {term}").terms)
        if len(terms) == 1:
            return {factor.expr for factor in terms[0].factors}
    return None


def as_printed(term: str, printed: Sequence[str]) -> str:
    """The one of `printed` that a term is, whatever its spacing and the order of its factors."""
    factors = _factors_of(term)
    return next((name for name in printed if factors and _factors_of(name) == factors), term)
