"""What R users type. It means here what it does in R, or is refused with our spelling."""

import ast
import re
from collections.abc import Iterator

from .._errors import DataError
from .._messages import Message, own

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
    **dict.fromkeys(["offset", "cluster"], "the formula without it"),
}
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


def with_powers(formula: str) -> str:
    """With ** for ^, which Python takes for a bitwise operation, and binds more loosely than +."""
    parts = QUOTED.split(formula)
    parts[::2] = [part.replace("^", "**") for part in parts[::2]]
    return "".join(parts)


def operator_hint(formula: str) -> Message:
    bare = QUOTED.sub("x", formula)
    hints = (hint for pattern, hint in _OPERATORS.items() if re.search(pattern, bare))
    return own("".join(f" Write {hint}." for hint in hints))


def refusal(term: str, problem: str, spelling: str) -> DataError:
    """The `problem` and the `spelling` are our own words, with at most a name from the formula."""
    advice = own(f"{problem}. Write {spelling}")
    return DataError("In the term {term!r}, {advice}.", term=term, advice=advice)


def _check_call(term: str, call: ast.Call) -> None:
    name = ast.unparse(call.func)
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
