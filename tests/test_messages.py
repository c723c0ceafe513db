"""Messages keep their values apart from their wording, and every message is written so."""

import ast
import copy
import pickle
import string
from pathlib import Path

import numpy as np
import pytest

import fastcost as fc
from fastcost._messages import Message, counted, joined, listing, own

PLACE = Message("In {path}, row {row:,}", path="a.csv", row=1234)


def typed(value):
    return value in ("a.csv", "cost")


def test_the_text_is_that_of_format_and_values_are_shown_as_a_user_wrote_them():
    message = Message("{a!r} {b!r} {c:.1%} {d}", a=np.str_("x"), b=np.float64(2), c=0.5, d="y")
    assert message == "'x' 2 50.0% y"
    assert len(Message("{cell!r}", cell="x" * 10_000)) < 100


def test_only_harmless_values_and_our_own_words_are_left():
    message = Message("{column!r} has {cell!r}: {advice}", column="cost", cell=7, advice=own("fix"))
    assert message.masked() == "[…] has […]: fix"
    assert message.masked(typed) == "'cost' has […]: fix"


def test_a_message_within_a_message_is_masked_likewise():
    message = Message("{place}: {inner}.", place=PLACE, inner=Message("{n} bad", n=3))
    assert message == "In a.csv, row 1,234: 3 bad."
    assert message.masked(typed) == "In a.csv, row […]: […] bad."
    assert Message("{place!r}", place=PLACE).masked(typed) == "[…]"


def test_a_message_that_was_joined_to_other_text_is_withheld_whole():
    assert Message("{text}.", text=PLACE + " and so on").masked(typed) == "[…]."
    assert joined("; ", [PLACE, "Roe", own("ours")]).masked() == "In […], row […]; […]; ours"


@pytest.mark.parametrize("size", [1, 2, 5, 6, 2000])
def test_a_masked_list_or_count_does_not_tell_how_many(size):
    assert listing(range(size)).masked() == counted(size, "row").masked() == "[…]"


def test_a_list_gives_its_first_values_and_counts_the_rest():
    assert listing(range(2000)) == "0, 1, 2, 3, 4 and 1,995 more"
    assert listing(iter("abc"), total=9, most=2) == "'a', 'b' and 7 more"
    assert listing([own("zt"), own("bt")]).masked() == "'zt', 'bt'"
    assert [counted(n, "row") for n in (1, 1000)] == ["1 row", "1,000 rows"]


@pytest.mark.parametrize("cell", ["{", "}", "{cell}", "{0.__class__}", "{{}}"])
def test_braces_in_a_value_are_text(cell):
    message = Message("{inner} {{}}", inner=Message("{cell}", cell=cell))
    assert (message, message.masked()) == (cell + " {}", "[…] {}")
    assert str(fc.DataError("{problem}", problem=message)) == message
    assert str(fc.DataError(cell)) == cell


@pytest.mark.parametrize("passed", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_an_error_from_a_worker_is_still_masked(passed):
    error = passed(fc.DataError("{place}: {cell!r}", place=PLACE, cell="{Roe}"))
    assert str(error) == "In a.csv, row 1,234: '{Roe}'"
    assert error._message.masked(typed) == "In a.csv, row […]: […]"


#: The place of the template among each callable's arguments. A method's name starts with a dot.
TEMPLATE_AT = {"DataError": 0, "Message": 0, "warn": 0, ".refuse": 2}


def callee(call):
    if isinstance(call.func, ast.Attribute):
        return f".{call.func.attr}"
    return getattr(call.func, "id", None)


def nodes(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def passes_on(function, call, places):
    """The place of its own template, if a function hands that on with all of its fields."""
    place, fields = places.get(callee(call)), function.args.kwarg
    if place is None or place >= len(call.args) or fields is None:
        return None
    names = [argument.arg for argument in (*function.args.posonlyargs, *function.args.args)]
    spread = [ast.unparse(keyword.value) for keyword in call.keywords if keyword.arg is None]
    template = ast.unparse(call.args[place])
    return names.index(template) if template in names and spread == [fields.arg] else None


def takers_of_templates(trees):
    """With DataError's subclasses, and the functions that pass a template on; and those calls."""
    places, passing = dict(TEMPLATE_AT), set()
    classes = [node for tree in trees for node in nodes(tree, ast.ClassDef)]
    functions = [node for tree in trees for node in nodes(tree, ast.FunctionDef) if node.args.kwarg]
    methods = {node for one in classes for node in one.body}
    known = 0
    while known < len(places):
        known = len(places)
        places |= {one.name: 0 for one in classes if set(map(ast.unparse, one.bases)) & set(places)}
        for function in functions:
            for call in nodes(function, ast.Call):
                if (place := passes_on(function, call, places)) is None:
                    continue
                passing.add(call)
                if function not in methods:
                    places[function.name] = place
                elif function.name != "__init__":
                    places[f".{function.name}"] = place - 1
    return places, passing


def fault(call, places):
    name, keywords = callee(call), {keyword.arg for keyword in call.keywords}
    if name == "own" and nodes(call, ast.JoinedStr):
        return "own is given an f-string"
    if name not in places or not call.args or (name == "warn" and "discreet" in keywords):
        return None
    template = call.args[min(places[name], len(call.args) - 1)]
    if not isinstance(template, ast.Constant):
        return "the template is not a literal"
    if not keywords and "{{" in template.value:
        return "a template without fields keeps its doubled braces"
    parts = string.Formatter().parse(template.value)
    fields = {field for _, field, _, _ in parts if field and (keywords or field.isidentifier())}
    return None if fields == keywords else "the fields are not the keywords"


def faults(sources):
    trees = {path: ast.parse(source) for path, source in sources.items()}
    places, passing = takers_of_templates(list(trees.values()))
    return [
        f"{path}:{call.lineno}: {found}"
        for path, tree in trees.items()
        for call in nodes(tree, ast.Call)
        if call not in passing and (found := fault(call, places))
    ]


def test_every_template_is_a_literal_with_its_fields():
    """Masking keeps a template whole, so a value that was written into one would be disclosed."""
    package = Path(fc.__file__).parent
    paths = sorted(package.rglob("*.py"))
    assert package / "_errors.py" in paths
    found = faults({path.relative_to(package): path.read_text("utf-8") for path in paths})
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    "source",
    [
        "DataError(f'{cell} is bad')",
        "DataError('bad: ' + cell)",
        "Message(text)",
        "Message('{cell}')",
        "Message('{{}}')",
        "Message('{cell}', **fields)",
        "warn('{cell}', cell=cell, row=row)",
        "batch.refuse(wrong, name, f'is {cell}')",
        "own(f'{cell}')",
        "class Bad(DataError): ...\nclass Worse(Bad): ...\nWorse(text)",
        "def fail(row, text, **fields): raise DataError(text, **fields)\nfail(1, f'{cell}')",
    ],
)
def test_a_value_that_would_pass_as_wording_is_found(source):
    assert len(faults({"a.py": source})) == 1
