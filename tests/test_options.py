"""The table of options says what the Python functions do."""

import inspect
import re
import types
import typing
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pytest

import fastcost as fc
from fastcost._messages import own
from fastcost._options import OPTIONS, check_type, keywords_of

from .small_study import changed, write_study

FUNCTIONS = sorted({name for option in OPTIONS for name in option.of.split()})
#: Keywords that only Python has.
IN_ANY_FUNCTION = {"progress", "executor"}
IN_ONE_FUNCTION = {
    "from_totals": {"covariates"},  # These two take a table, and not names.
    "from_intervals": {"covariates"},
    "from_records": {"id"},  # It may be a pair.
    "registry": {"continuous", "covariates"},
    "zhao2012": {"time_step"},
    "chen2012_curves": {"extreme"},
    "lin2000": {"dependent"},
}
SAMPLES = {str: "a", int: 1, float: 1.5, bool: True, Sequence: ["a"], Mapping: {2020: 1.0}}


def parameters(name):
    home = next(home for home in (fc, fc.Cohort, fc.simulate) if hasattr(home, name))
    return inspect.signature(getattr(home, name)).parameters


def samples_of(annotation):
    """A value of each plain type that it allows."""
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    kinds = [typing.get_origin(one) or one for one in typing.get_args(annotation) if is_union]
    return [SAMPLES[kind] for kind in kinds or [annotation] if kind in SAMPLES]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_keyword_is_declared_and_each_declared_option_is_a_keyword(function):
    found, declared = parameters(function), set(keywords_of(function))
    keywords = {name for name, one in found.items() if one.kind is one.KEYWORD_ONLY}
    assert declared <= set(found)
    assert keywords - declared - IN_ANY_FUNCTION == IN_ONE_FUNCTION.get(function, set())


@pytest.mark.parametrize("function", FUNCTIONS)
def test_defaults_and_types_agree(function):
    for name, option in keywords_of(function).items():
        keyword, kind = parameters(function)[name], option.kind
        if option.default is not None:
            assert keyword.default == option.default, name
        if kind.parsed_as is bool:
            assert keyword.default is False, name
        if keyword.default not in (None, keyword.empty):
            assert kind.fits(keyword.default), name
            assert not kind.choices or keyword.default in kind.choices, name
            for told in re.findall(r"\[default: (\w+)\]", option.help):
                assert told == str(keyword.default), name
        if "numpy" not in str(keyword.annotation) or name == "rng":  # An array may hold anything.
            assert all(map(kind.fits, samples_of(keyword.annotation))), name
        if keyword.annotation in (str, str | None, int, int | None):
            assert not kind.fits(1.5), name


IN_A_STUDY = {"from_claims": 'horizon = "1y"', "Claims": "[claims.stays]", "Source": "[subjects]"}


@pytest.mark.parametrize(
    ("function", "key"),
    [(f, key) for f in IN_A_STUDY for key, option in keywords_of(f).items() if option.kind.choices],
)
def test_the_choices_are_those_that_python_offers(tmp_path, function, key):
    line = IN_A_STUDY[function]
    with pytest.raises(fc.DataError, match="is not offered") as caught:
        fc.Cohort.from_study(write_study(tmp_path, changed(line, f'{line}\n{key} = "other"')))
    offered = re.findall(r"'(.+?)'", str(caught.value).rpartition("Use ")[2])
    assert set(offered) == set(keywords_of(function)[key].kind.choices)


@pytest.mark.parametrize(
    ("function", "keyword", "good", "bad"),
    [
        ("Claims", "cost", ("a", "b"), 1),
        ("Coverage", "gap", np.int64(3), True),
        ("cost_survival", "monotone", np.True_, pd.Series([True, False])),
        ("mean_cost", "categories", None, "False"),
        ("mean_cost", "rng", np.random.default_rng(1), "1"),
        ("quantile", "q", np.array([0.25, 0.5]), ["0.5"]),
        ("from_claims", "price_index", pd.Series({2020: 1.0}), "cpi.csv"),
        ("from_claims", "end", [pd.Timestamp(0), fc.Coverage({}, start="a")], 1.5),
    ],
)
def test_the_check_knows_pythons_values_too(function, keyword, good, bad):
    kind = keywords_of(function)[keyword].kind
    check_type(kind, good, own(keyword))
    with pytest.raises(fc.DataError, match=f"^{keyword} cannot be .* Give "):
        check_type(kind, bad, own(keyword))
