"""Fixed-width text, by SAS input programs in each of their usual forms."""

import datetime
import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcost as fc
from fastcost._reading import fixed
from fastcost._study.tables import Scanned

from ..support import frame_of, quietly

PROGRAM = """
* Program: it's for reading; /* a block */
filename a 'C:\\data\\*;/*.txt';
*filename a pipe 'gunzip -c /data/*.txt.gz';  /* it's unused; */
PROC FORMAT;
  INVALUE N2PF '-9' = . '-8' = .A OTHER = (|2.|);
  INVALUE DATE10F '-999999999' = . OTHER = (|MMDDYY10.|);
RUN;
data other; input @1 x 3.; run;
Data lib.Claims (compress = yes);
  InFile a lrecl=60 missover pad;
  Input
    @00001 patient_id $char5.  /* the patient's; id */
/*  @00006 HIDDEN     $1. */
    @00006 code       $3.
           paid       8.2
    +1     day        YYMMDD8.
    sex $ 26-26  weight 27-30 .1
    @31 stay N2PF.  @33 seen DATE10F.
    @43 odd  PD4.
    @47 born date9.
    @56 twice 2.
  ;
  label code = "Code; * it's not /* a comment" paid = 'It''s paid';
  if twice < 0 then twice = .;
run;
"""
LINES = [
    "001  A1    12345 20200131F 72512 2/3/2019 xxxx01FEB1950",
    "00002.    -12.5 x2020-2-9M7.25-9-999999999",
    "00003    .",
]
READ = ["patient_id", "code", "paid", "day", "sex", "weight", "stay", "seen", "born"]


def source(folder, program=PROGRAM, lines=LINES, end="\n", **options):
    (folder / "in.sas").write_text(program, encoding="utf-8")
    (folder / "a.txt.gz").write_bytes(gzip.compress(end.join(lines).encode("cp1252")))
    return fc.Source(folder / "a.txt.gz", layout=folder / "in.sas", **{"step": "claims"} | options)


def rows(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


@pytest.mark.parametrize("end", ["\n", "\r\n", "\n\n"])
def test_each_form_of_field(tmp_path, end):
    found = source(tmp_path, PROGRAM.replace("\n", end), end=end).read(READ)
    date = datetime.date
    for name in ("day", "seen", "born"):
        found[name] = pd.to_datetime(found[name]).dt.date
    assert rows(found) == [
        ["001", "A1", 123.45, date(2020, 1, 31), "F", 72.5, 12, date(2019, 2, 3), date(1950, 2, 1)],
        ["00002", None, -12.5, date(2020, 2, 9), "M", 7.25, None, None, None],
        ["00003", *[None] * 8],
    ]


@pytest.mark.parametrize(
    ("column", "changes", "words"),
    [
        ("odd", {}, "line 20 has 'PD4.'"),
        ("twice", {}, "line 25 changes its values"),
        ("HIDDEN", {}, "no column"),
        ("code", {"step": None}, "several DATA steps.*'other', 'Claims'"),
        ("code", {"step": "stays"}, "no DATA step 'stays'"),
        ("code", {"program": "data a; set b;"}, "no INPUT statement"),
        ("a", {"program": "data claims; input a $ b;"}, "in which columns a lies"),
        ("b", {"program": "data claims; input @1 a 1. @;\nif a then input b 1. ;"}, "no column"),
        ("a", {"program": "data claims; input @1 a 1. #2 b 1.;"}, "has '#'"),
        ("b", {"program": "data claims; input @n b 1.;"}, "has '@'"),
        ("code", {"lines": [LINES[0], "SECRET" * 11]}, "line 2: it is longer than 60"),
        ("paid", {"lines": ["", "SECRET  SECRET"]}, "line 2: the field 'paid', in columns 9 to 16"),
        ("day", {"lines": ["SECRET" + 11 * " " + "20190229"]}, "line 1: the field 'day'"),
        ("code", {"program": PROGRAM.replace("missover pad", "")}, "line 1: it ends before"),
    ],
)
def test_errors_name_the_place_and_quote_no_record(tmp_path, column, changes, words):
    with pytest.raises(fc.DataError, match=words) as error:
        source(tmp_path, **changes).read([column])
    assert "SECRET" not in str(error.value)


def test_a_cut_gzip(tmp_path):
    whole = source(tmp_path, lines=[f"{k:05}" for k in range(99_999)])
    whole.data.write_bytes(whole.data.read_bytes()[:-20])
    with pytest.raises(fc.DataError, match=r"a\.txt\.gz cannot be read.*whole"):
        whole.read(["code"])


def test_whole_records_of_another_length_are_warned_of(tmp_path):
    with pytest.warns(fc.CostWarning, match="all have 40 columns.*has 57"):
        source(tmp_path, lines=["1".ljust(40)] * 20).read(["code"])
    quietly(lambda: source(tmp_path, lines=["1"] * 20).read(["code"]))


def test_a_list_of_fields_and_the_flags(tmp_path):
    (tmp_path / "a.txt").write_bytes("007 12.5é\n008  100x".encode("cp1252"))
    layout = [("id", 1, 3), ("cost", 4, 5), ("mark", 9, 1)]
    found = fc.Source(tmp_path / "a.txt", layout=layout).read()
    assert rows(found) == [["007", 12.5, "é"], ["008", 100, "x"]]
    with pytest.raises(fc.DataError, match="first column, width"):
        fc.Source(tmp_path / "a.txt", layout=[("id", 0, 3)]).read()
    (tmp_path / "a.sas").write_text("data a; input id $ 1-3 cost 4-8;")
    flags = ["--complete", "--layout", tmp_path / "a.sas", "--step", "a"]
    assert frame_of("mean", tmp_path / "a.txt", *flags)["estimate"][0] == 56.25


@st.composite
def deliveries(draw):
    """A program in any spelling, its lines, and the cells that they hold."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    asides = ["", "\n", "/* @1 no 1. ; it's */", "\n* @1 no 1. ;\n"]
    size, fields, cells = rng.integers(1, 30), [], {}
    lines = pd.Series(["x"] * size)
    for k in range(draw(st.integers(1, 6))):
        width, decimals, first = rng.integers(4, 12), rng.integers(3), len(lines[0]) + 1
        whole, gaps = rng.integers(-99, 999, size), rng.random(size) < 0.2
        if is_text := rng.random() < 0.4:
            text, value = (
                pd.Series(whole).map("{}z".format).str.ljust(width),
                [f"{v}z" for v in whole],
            )
            forms = [f"@{first:05} f{k} $CHAR{width}.", f"@{first} f{k} ${width}."]
        else:
            pointed, value = rng.random(size) < 0.5, whole / 10.0**decimals
            text = pd.Series(np.where(pointed & (width > 5), value.astype(str), whole.astype(str)))
            text, forms = text.str.rjust(width), [f"@ {first} f{k} {width}.{decimals or ''}"]
        forms.append(
            f"f{k} {'$' * is_text} {first}-{first + width - 1} {f'.{decimals}' * (not is_text)}"
        )
        fields.append(rng.choice(forms) + " " + rng.choice(asides))
        lines += text.mask(gaps, rng.choice([" ", "."]).rjust(width)) + "x" * rng.integers(2)
        cells[f"f{k}"] = pd.Series(value).mask(gaps)
    fields = " ".join(rng.permutation(fields))
    program = f"data claims; infile a lrecl={len(lines[0])} pad; input {fields};"
    program = rng.choice([str.upper, str.lower])(program)
    return program, lines.str.rstrip().tolist(), pd.DataFrame(cells)


@given(deliveries(), st.sampled_from([7, 64, 2**20]))
def test_any_program_reads_its_own_file(tmp_path_factory, delivery, block):
    program, lines, expected = delivery
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fixed, "_BLOCK_BYTES", block)
        found = source(tmp_path_factory.mktemp("a"), program, lines).read(list(expected))
    assert rows(found) == rows(expected)


@pytest.mark.parametrize("target", ["in.sas", "a.txt.gz", "a.txt"])
def test_random_damage_gives_an_error_of_ours(tmp_path, target):
    rng, whole = np.random.default_rng(1), source(tmp_path)
    (tmp_path / "a.txt").write_text("\n".join(LINES))
    damaged = fc.Source(tmp_path / "a.txt", layout=whole.layout, step="claims")
    content, refused = (tmp_path / target).read_bytes(), 0
    for _ in range(300):
        at, scrap = rng.integers(len(content)), rng.bytes(rng.integers(3))
        scrap = rng.choice([scrap, b"'", b"/*", b";", b"@99999999999", b"0", b"-", b"(", b" 0. "])
        (tmp_path / target).write_bytes(
            content[:at] + scrap + content[at + rng.choice([0, 1, 9, 9999]) :]
        )
        try:
            (damaged if target == "a.txt" else whole).read(READ)
        except fc.DataError:
            refused += 1
    assert refused > 50


STUDY = """
horizon = 30
[tables.wide]
source = "part*.txt"
layout = "in.sas"
step = "claims"
[tables.people]
source = "people.dta"
[subjects]
sql = "select * from people where kept = 1"
id = "patient_id"
entry = 2020-01-01
end = 2021-01-01
[claims]
sql = "select * from wide semi join people using (patient_id) where sex = 'F'"
start = "day"
cost = "paid"
"""


@pytest.fixture
def study(tmp_path):
    source(tmp_path)
    for k in range(11):
        (tmp_path / f"part{k}.txt").write_text(
            f"{'001' if k else '002'}     {k + 1:8} 20200102{'FM'[k % 2]}\n" * (1 + k)
        )
    people = pd.DataFrame({"patient_id": ["001", "002", "003"], "kept": [1, 1, 0]})
    people.to_stata(tmp_path / "people.dta", write_index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_a_query_reads_any_table_and_only_the_columns_that_it_needs(study, monkeypatch):
    asked, scanner = set(), Scanned.scanner
    monkeypatch.setattr(
        Scanned, "scanner", lambda *a, **k: asked.update(k["columns"] or ()) or scanner(*a, **k)
    )
    monkeypatch.setattr(fixed, "BATCH_ROWS", 4)
    totals = fc.Cohort.from_study(study).subjects["total_cost"]
    assert totals.tolist() == pytest.approx([(9 + 25 + 49 + 81 + 121) / 100, 0.01])
    assert asked == {"patient_id", "day", "paid"}


def test_a_tables_own_error_comes_through_the_query(study):
    (study.parent / "part3.txt").write_text("001     SECRET   20200102F")
    with pytest.raises(fc.DataError, match=r"\[tables.wide\].*part3.txt, line 1.*'paid'") as error:
        fc.Cohort.from_study(study)
    assert "SECRET" not in str(error.value)
