"""Reading a formula: its terms, and the columns that their factors need.

What R users type means here what it does in R, or is refused with our spelling.
"""

import ast
import contextlib
import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from .._errors import DataError
from .._messages import Message, joined, own

_TYPES = ("int", "float", "str", "bool")
#: Names in backticks, and text in quotes: operators inside them are only characters.
QUOTED = re.compile(r"""(`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')""")

#: Code that takes one value at a time, under names of its own. It is plain Python.
OVER_VALUES = (ast.Lambda, ast.ListComp, ast.GeneratorExp)

_CATEGORY = "C(stage), or C(stage, contr.treatment('II')) to name the base level"
_BY_COMPARISON = "comparisons, as in C(np.digitize(age, [65, 75]))"
_FUNCTIONS = {
    **dict.fromkeys(["factor", "as.factor", "ordered", "relevel", "as.character"], _CATEGORY),
    **dict.fromkeys(["as.numeric", "as.integer", "as.double"], "x.astype(float)"),
    **dict.fromkeys(["ns", "rcs", "s"], "cr(x, df=3, constraints='center')"),
    **dict.fromkeys(["cut", "findInterval"], _BY_COMPARISON),
    **{name: f"np.{name}(x)" for name in ("sqrt", "log1p", "floor", "sign", "mean", "median")},
    "ceiling": "np.ceil(x)",
    "sd": "x.std()",
    "var": "x.var()",
    "quantile": "x.quantile(0.75)",
    "ifelse": "np.where(condition, a, b)",
    "pmin": "np.minimum(a, b)",
    "pmax": "np.maximum(a, b)",
    "c": "a list, as in [1, 2]",
    "pd.cut": _BY_COMPARISON,
    "interaction": "C(a):C(b)",
    "strata": "the option censoring_strata=",
    "is.na": "a column of its own: covariates must not be missing",
}
#: What other programs' formulas say, and what serves here. Leaving them out would mislead.
_NO_TERMS = {
    "offset": "there is no offset. The outcome is each subject's cost up to the horizon, and "
    "shorter follow-up is already allowed for, so an offset for it would count it twice. Give each "
    "subject's time and event when you make the Cohort. For cost per unit of time, use acer",
    "cluster": "clusters are not a term. Give them with cohort.weighted(cluster=...) (--cluster)",
}
_RANDOM_EFFECT = re.compile(r"(?:^|[+~])\s*\([^()]*\|[^()]*\)")
#: Bases, with the keyword that says how many columns they have, which is their second argument.
_BASES = {"bs": "df", "cr": "df", "cs": "df", "cc": "df", "poly": "degree"}
_CONSTANTS = {"TRUE": "True", "FALSE": "False"}
BRACKETS = "each comparison in brackets, as in I((age > 65) & (stage == 1))"
#: For a formula that does not parse.
_OPERATORS = {
    r"%in%": "stage.isin([1, 2]) for %in%",
    r"%/%": "// for %/%",
    r"%%": "% for %%",
    r"&&|\|\|": f"& and |, with {BRACKETS}",
    r"!(?!=)": "~ for !",
    r"\w\s+\w": "+ between terms, and a name with a space in backticks, as in `study arm`",
    r"\bas\.(factor|character)\(": _CATEGORY,
    r"\bas\.(numeric|integer|double)\(": _FUNCTIONS["as.numeric"],
    r"\bis\.na\(": _FUNCTIONS["is.na"],
    r"#": "a * b for Stata's a##b, a:b for a#b, and C(a) for i.a",
    r"\$": "the column's name alone, without the table's",
}


class Use(NamedTuple):
    """One occurrence of a column in a factor's code."""

    column: str
    as_category: bool  # whether C() takes it as it is


class Factor(NamedTuple):
    """A column, or Python code in which each occurrence of a column has a name of its own.

    formulaic keeps a transform's state under the text of its call. With such names no two calls
    share one, as they would for ``scale(`a b`)`` and ``scale(`a-b`)``.
    """

    text: str  # as the coefficients' names show it
    code: str | None  # None for a bare column
    uses: dict[str, Use]
    width: int = 1  # the fewest columns that its text asks for


class Parsed(NamedTuple):
    terms: Any  # formulaic's SimpleFormula
    factors: tuple[Factor, ...]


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
        if not isinstance(node, OVER_VALUES):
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


def _stated_width(node: ast.expr) -> int:
    if isinstance(node, ast.Call) and (option := _BASES.get(ast.unparse(node.func))):
        for given in [*node.args[1:2], *(one.value for one in node.keywords if one.arg == option)]:
            if isinstance(given, ast.Constant) and isinstance(given.value, int):
                return max(given.value, 1)
    return 1


def _python_factor(text: str) -> Factor:
    parts, quoted = QUOTED.split(text), {}
    for k, part in enumerate(parts):
        if k % 2 and part.startswith("`"):
            parts[k] = f"_quoted{k}"
            quoted[parts[k]] = part[1:-1]
    tree = ast.parse("".join(parts).strip(), mode="eval")
    check_code(text, tree)
    namer, width = _ColumnNamer(quoted), _stated_width(tree.body)
    return Factor(text, ast.unparse(namer.visit(tree)), namer.uses, width)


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
            raise refusal(f"{name}**{power}", problem, f"I({name}**{power})")


@functools.lru_cache(maxsize=64)  # A command asks for one formula's columns several times.
def parse(formula: str) -> Parsed:
    import formulaic
    from formulaic.parser import DefaultFormulaParser

    # Python takes ^ for a bitwise operation, and binds it more loosely than +.
    parts = QUOTED.split(formula)
    parts[::2] = [part.replace("^", "**") for part in parts[::2]]
    text = "".join(parts)
    if re.search(r"(^|[\s+~])\.($|[\s+*:-])", QUOTED.sub("x", text)):
        raise DataError(
            "In the formula {formula!r}, '.' is not known. Name the columns.", formula=formula
        )
    if _RANDOM_EFFECT.search(QUOTED.sub("x", text)):
        raise DataError(
            "The formula {formula!r} has a random effect, and there are none here. For subjects "
            "who share a site, use cohort.weighted(cluster=...) (--cluster), which corrects the "
            "intervals. For each site's own effect, write C(site).",
            formula=formula,
        )
    try:
        terms = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        bare = QUOTED.sub("x", formula)
        hints = (hint for pattern, hint in _OPERATORS.items() if re.search(pattern, bare))
        raise DataError(
            "The formula {formula!r} cannot be read: {reason}.{hint}",
            formula=formula,
            reason=str(error).splitlines()[0].rstrip("."),
            hint=joined("", (Message(" Write {hint}.", hint=own(hint)) for hint in hints)),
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
    return sorted({use.column for factor in parse(formula).factors for use in factor.uses.values()})


def columns_by_term(formula: str) -> list[set[str]]:
    parsed = parse(formula)
    uses = {one.text: {use.column for use in one.uses.values()} for one in parsed.factors}
    return [
        {name for factor in term.factors for name in uses.get(factor.expr, ())}
        for term in parsed.terms
    ]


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


def refusal(term: str, problem: str, spelling: str) -> DataError:
    """The `problem` and the `spelling` are our own words, with at most a name from the formula."""
    advice = Message("{problem}. Write {spelling}", problem=own(problem), spelling=own(spelling))
    return DataError("In the term {term!r}, {advice}.", term=term, advice=advice)


def _check_call(term: str, call: ast.Call) -> None:
    name = ast.unparse(call.func)
    if name in _NO_TERMS:
        raise DataError("In the term {term!r}, {advice}.", term=term, advice=own(_NO_TERMS[name]))
    if name in _FUNCTIONS:
        raise refusal(term, f"{name}() is not known here", _FUNCTIONS[name])
    if name in ("log", "np.log") and len(call.args) + len(call.keywords) > 1:
        raise refusal(term, "log() takes no base", "log2(x), log10(x) or I(log(x) / log(3))")
    if name in ("min", "max") and len(call.args) > 1:
        raise refusal(term, f"{name}() has several arguments", f"np.{name}imum(a, b)")


def _check_comparison(term: str, comparison: ast.Compare) -> None:
    right = comparison.comparators[0]
    if isinstance(right, ast.BinOp) and isinstance(right.op, ast.BitAnd | ast.BitOr):
        raise refusal(term, "& and | bind before comparisons do, unlike in R", BRACKETS)
    if len(comparison.comparators) > 1:
        raise refusal(term, "comparisons of columns cannot be chained", BRACKETS)
    if isinstance(comparison.ops[0], ast.In | ast.NotIn):
        raise refusal(term, "'in' takes no column", "stage.isin([1, 2])")


def _over_columns(node: ast.AST) -> Iterator[ast.AST]:
    """All nodes but those within code that Python runs on one value at a time."""
    yield node
    if not isinstance(node, OVER_VALUES):
        for child in ast.iter_child_nodes(node):
            yield from _over_columns(child)


def check_code(term: str, tree: ast.AST) -> None:
    """Refuse what Python would read otherwise than R does, or not at all."""
    for node in _over_columns(tree):
        if isinstance(node, ast.Call):
            _check_call(term, node)
        elif isinstance(node, ast.Name) and node.id in _CONSTANTS:
            raise refusal(term, f"R's {node.id} is not known here", _CONSTANTS[node.id])
        elif isinstance(node, ast.BoolOp):
            raise refusal(term, "'and' and 'or' take no columns", f"& or |, with {BRACKETS}")
        elif isinstance(node, ast.Compare):
            _check_comparison(term, node)
