"""The study file: its keys, its paths, its mistakes, and the ways in which editors save it."""

import re
import shutil

import pytest

import fastcost as fc

from ..small_study import STUDY, TOTALS, changed, write_study
from ..support import ROOT, quietly


def totals_of(path):
    return fc.Cohort.from_study(path).subjects.total_cost.tolist()


def refusal_of(path):
    with pytest.raises(fc.DataError) as caught:
        fc.Cohort.from_study(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("folder", ["plain", "Müller's [2020], final"])
def test_paths_start_from_the_file(tmp_path, monkeypatch, folder):
    monkeypatch.chdir(tmp_path)
    for decoys in (".", "Müller's 2, final"):
        write_study(decoys)
        (tmp_path / decoys / "drugs.csv").write_text("id,day,price\n1,2020-01-05,999\n")
        (tmp_path / decoys / "data/new_3.csv").write_text("id,in,out,paid\n1,2020-03-01,,999\n")
    cohort = quietly(lambda: fc.Cohort.from_study(write_study(folder)))
    assert cohort.subjects.total_cost.tolist() == TOTALS
    assert cohort.subjects.followup.tolist() == [365, 31, 60]
    assert cohort.subjects.age.tolist() == [70, 80, 75]


@pytest.mark.parametrize(
    "pairs",
    [
        ('"data/new_*.csv"', '["data/new_1.csv", "data/new_2.csv"]'),
        ('"data/new_*.csv"', r"'data\new_*.csv'"),
        ('"data/new_*.csv"', r'"data\\new_*.csv"'),
        ("2020-12-31", '"2020-12-31"'),
        ("2020-12-31", "[2020-12-31T00:00:00, 20211231]"),
        ("end = 2020-12-31\n", ""),
        ('entry = "entered"', "entry = 2020-01-01"),
        ('"1y"', "365"),
        ('cost = "paid"', 'cost = ["paid"]\nid = "id"\ndecimal = "."\ndelimiter = ","'),
        ("[coverage]", "[[coverage]]"),
        ("[claims.stays]", "[[claims]]", "[claims.drugs]", "[[claims]]"),
        ("[claims.stays]", "[[claims.all]]", "[claims.drugs]", "[[claims.all]]"),
        ('source = "people.csv"', "sql = \"from 'people.csv'\""),
        ('source = "enrolment.csv"', "sql = \"from 'enrolment.csv'\""),
    ],
    ids=lambda pairs: pairs[1],
)
def test_other_ways_to_say_the_same(tmp_path, pairs):
    assert totals_of(write_study(tmp_path, changed(*pairs))) == TOTALS


def test_a_lone_claims_table_needs_no_name(tmp_path):
    text = STUDY.partition("[claims.drugs]")[0].replace("claims.stays", "claims")
    assert totals_of(write_study(tmp_path, text)) == [1000, 0, 200]


def test_a_price_index_is_a_table(tmp_path):
    text = changed('"1y"', '"1y"\nprice_year = 2021') + "[price_index]\n2020 = 100\n2021 = 150.0"
    assert totals_of(write_study(tmp_path, text)) == [1.5 * total for total in TOTALS]


@pytest.mark.parametrize("after", ['horizon = "1y"', 'id = "id"'])
def test_options_about_subjects_stand_in_either_place(tmp_path, after):
    text = changed(after, f'{after}\ninvalid = "drop"', '"entered"', "2020-02-15")
    assert totals_of(write_study(tmp_path, text)) == [1000, 200]


@pytest.mark.parametrize(
    ("pairs", "said"),
    [
        (("horizon", "horizn"), "at the top: The key 'horizn' .* nearest valid key is 'horizon'"),
        (("cost =", "Cost ="), r"\[claims.stays\]: The key 'Cost' .* nearest valid key is 'cost'"),
        (("[subjects]", "[subject]"), "'subject' .* nearest valid key is 'subjects'"),
        (("[claims.drugs]", "[claim.drugs]"), "'claim' .* nearest valid key is 'claims'"),
        (('"to"', '"to"\ngaps = 3'), r"\[coverage\]: The key 'gaps' .* is 'gap'"),
        (('"out"', '"out"\ngap = 3'), r"'gap' does not belong here, but under \[coverage\]"),
        (('horizon = "1y"', "", '"day"', '"day"\nhorizon = 5'), "'horizon' does .* at the top"),
        (('"1y"', '"1y"\nprogress = true'), "'progress' is unknown"),
        (('"to"', '"to"\ngap = "31"'), "'gap' cannot be '31'. Give a whole number"),
        (('"to"', '"to"\ngap = true'), "'gap' cannot be true"),
        (('"to"', '"to"\ngap = -1'), r"\[coverage\]: gap=-1"),
        (('cost = "paid"', "cost = [1]"), "'cost' cannot be .* text in quotes, or a list"),
        (('"1y"', '"1y"\nprice_index = "cpi.csv"'), "'price_index' cannot be .* a table"),
        (('"1y"', '"1y"\nties = "first"'), "ties='first' is not offered"),
        (('"out"', '"out"\ndates = "us"'), r"\[claims.stays\]: dates='us'"),
        (('"out"', '"out"\nmissing_cost = "0"'), r"\[claims.stays\]: missing_cost='0'"),
        (("2020-12-31", "12:00:00"), "'end' cannot be 12:00:00"),
        (('horizon = "1y"', ""), "at the top: The key 'horizon' is missing"),
        (('start = "day"', ""), r"\[claims.drugs\]: The key 'start' is missing"),
        (('source = "people.csv"', ""), r"\[subjects\]: Give either the key 'source'"),
        (('"day"', '"day"\nsource = "drugs.csv"'), "Give either"),
        (('"day"', '"day"\nsheet = "a"'), "'sheet' is for a 'source'"),
        (('"people.csv"', "[]"), "empty list"),
        (('"people.csv"', '""'), "path is empty"),
        (("people.csv", "persons.csv"), r"\[subjects\]: The key 'source' .* no file"),
        (("[claims.stays]", '[claims]\nid = "id"\n[claims.stays]'), "'id' stands beside named"),
        (('"1y"', '"1y"\ninvalid = "drop"', '"id"', '"id"\ninvalid = "drop"'), "also at the top"),
        (('"died"', '"dead"'), r"\[subjects\], key 'death': .* nearest names are 'died'"),
        (('"entered"', '"enter"'), r"\[subjects\], key 'entry': .* nearest names are 'entered'"),
        (('"from"', '"form"'), r"\[coverage\], key 'start': .* nearest names are 'from'"),
        (("as paid", "as payed"), r"\[claims.drugs\], key 'cost': .* nearest names are 'payed'"),
        (("select id,", "select id as pid,"), r"\[claims.drugs\], key 'id': .* 'pid'"),
        (('"1y"', "1y"), "line 1.* Text needs quotes"),
        (('"1y"', '"1y"\nhorizon = "2y"'), "line 2.* once"),
        (('"people.csv"', "“people.csv”"), "line 4.* curly quotes"),
        (("'drugs.csv'", "‘drugs.csv’"), r"\[claims.drugs\].* curly quotes"),
        (("id = ", "id\u00a0= "), "invisible character"),
        (("data/new", r"data\new"), r"\[claims.stays\].* control character.* forward slashes"),
        (("'drugs.csv'", r"'data\temp.csv'"), r"\[claims.drugs\].* forward slashes"),
        (("people.csv", r"C:\Users\me\people.csv"), "line 4.* forward slashes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named(tmp_path, pairs, said):
    assert re.search(said, refusal_of(write_study(tmp_path, changed(*pairs))))


def test_missing_tables_and_ends_are_named(tmp_path):
    assert "[subjects] is missing" in refusal_of(write_study(tmp_path, ""))
    assert "[claims] is missing" in refusal_of(write_study(tmp_path, STUDY.split("[claims")[0]))
    endless = re.sub(r"end = .*?(?=\[claims)", "", STUDY, flags=re.S)
    assert "'end' is missing" in refusal_of(write_study(tmp_path, endless))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_saved_in_any_encoding(tmp_path, encoding, newline, recwarn):
    text = changed("people.csv", "Müller.csv").replace("\n", newline)
    path = write_study(tmp_path, text.encode(encoding))
    shutil.move(tmp_path / "people.csv", tmp_path / "Müller.csv")
    assert totals_of(path) == TOTALS
    assert any("Windows-1252" in str(w.message) for w in recwarn) == (encoding == "cp1252")


def test_what_is_no_study_file(tmp_path):
    write_study(tmp_path, name="hidden.toml.txt")
    assert "'hidden.toml.txt'" in refusal_of(tmp_path / "hidden.toml")
    assert "no study file" in refusal_of(tmp_path / "other.toml")
    assert "cannot be read" in refusal_of(tmp_path)
    for content in (rb"{\rtf1\ansi horizon}", b"PK\x03\x04\xff", b"PAR1\x15\0\0\xff"):
        assert "not plain text" in refusal_of(write_study(tmp_path, content))


@pytest.mark.parametrize("line", ['horizon = "1y"', "[subjects]", "[coverage]", "[claims.stays]"])
def test_the_manual_lists_every_key(tmp_path, line):
    page = (ROOT / "docs" / "study.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"`\[?(\w+)", page.split("## Keys")[1].split("## Queries")[0]))
    said = refusal_of(write_study(tmp_path, changed(line, f"{line}\nunknown = 1")))
    keys = re.search(r"The keys here are (.*)\.$", said)[1].split(", ")
    assert len(keys) > 5
    assert set(keys) <= listed
