"""Each recipe, as it stands on its page, on an invented extract with its layout's traps."""

import collections
import datetime
import gzip
import re
import subprocess
from fractions import Fraction

import pandas as pd
import pytest

import fastcost as fc

from .support import ROOT, command, r_environment

PAGE = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")


def recipe(heading, language="toml"):
    section = PAGE.split(f"\n## {heading}")[1].split("\n## ")[0]
    [code] = re.findall(rf"^```{language}\n(.*?)^```", section, re.S | re.M)
    return code


def write(path, *lines):
    path.write_text("\n".join(lines) + "\n")


def cohort_of(heading, folder):
    (folder / "study.toml").write_text(recipe(heading), encoding="utf-8")
    return fc.Cohort.from_study(folder / "study.toml")


def assert_subjects(cohort, id, expected):
    """`expected` has the days followed, whether they are complete, and the cost, by id."""
    table = cohort.subjects
    found = {
        str(row[id]): (row.followup, row.complete, pytest.approx(row.total_cost, rel=1e-12))
        for _, row in table.iterrows()
    }
    assert found == expected


def enrolment(id, year, parts="3" * 12, hmo="0" * 12, part_d="S" * 12, died=""):
    contracts = [plan if plan in "N0" else f"{plan}1234" for plan in part_d]
    return ",".join([id, str(year), died, *parts, *hmo, *contracts])


def test_medicare(tmp_path):
    write(
        tmp_path / "cancer.csv",
        "PATIENT_ID,Sequence_number,Month_of_diagnosis_recode,Year_of_diagnosis",
        *("001,1,7,2015", "001,2,2,2016", "002,0,1,2015", "003,0,3,2015"),
        *("004,0,1,2015", "005,0,1,2015", "006,0,1,2015"),
    )
    flags = ("MDCR_ENTLMT_BUYIN_IND", "HMO_IND", "PTD_CNTRCT_ID")
    monthly = [f"{flag}_{month:02}" for flag in flags for month in range(1, 13)]
    header = ",".join(["patient_id", "BENE_ENROLLMT_REF_YR", "BENE_DEATH_DT", *monthly])
    write(
        tmp_path / "mbsf2015.csv",
        header,
        enrolment("001", 2015, parts="333333333CCC"),
        enrolment("002", 2015, hmo="044CCCCCC000"),  # In managed care from April.
        enrolment("003", 2015, "333330000000", part_d="SSSSS0000000", died="20150510"),
        enrolment("004", 2015, parts="1" * 12),  # Part A alone.
        enrolment("005", 2015, part_d="SXNNNNNNNNNN"),
    )
    older = header.replace(",MDCR_", ",BENE_MDCR_").replace(",HMO_", ",BENE_HMO_")
    write(tmp_path / "mbsf2016.csv", older, enrolment("001", 2016))
    write(
        tmp_path / "medpar2015.csv",
        "PATIENT_ID,ADMSN_DT,DSCHRG_DT,LOS_DAY_CNT,MDCR_PMT_AMT,PASS_THRU_AMT",
        "001,20150629,20150703,4,9000,1000",  # Three of its five days are in July.
        "002,20150322,,19,4000,0",  # Ten of twenty days are in March.
        "003,20150301,00000000,9,700,0",
    )
    header = "PATIENT_ID,CLM_ID,CLM_FROM_DT,CLM_THRU_DT,CLM_PMT_AMT"
    write(tmp_path / "outpat2015.csv", header, *["001,a,20150801,20150801,500"] * 3)
    twins = [f"001,{claim},20160105,20160105,80" for claim in "bbc"]
    write(tmp_path / "nch2016.csv", header, *twins, "001,late,20160701,20160701,9")
    write(tmp_path / "dme2015.csv", header, "002,d,20150201,20150201,30")
    write(tmp_path / "hha2015.csv", header, "004,e,20150201,20150228,2000")
    write(tmp_path / "hospice2015.csv", header, *["003,f,20150501,20150510,1500"] * 10)
    write(
        tmp_path / "pdesaf2015.csv",
        "patient_id,SRVC_DT,CVRD_D_PLAN_PD_AMT,LICS_AMT,TOT_RX_CST_AMT",
        *("005,20150215,60,15,100", "005,20150301,60,15,100"),
    )
    expected = {
        "001": (365, True, 6000 + 500 + 2 * 80),
        "002": (31 + 28 + 31, False, 2000 + 30),
        "003": (31 + 30 + 10, True, 700 + 1500),
        "005": (31 + 28, False, 75),
    }
    assert_subjects(cohort_of("Medicare", tmp_path), "patient_id", expected)


#: The first position and the length of the fields that matter, in each file's dictionary.
CCLF = {
    1: {"claim": (1, 13), "mbi": (20, 11), "start": (44, 10), "stop": (54, 10)}
    | {"amount": (82, 17), "kind": (149, 2), "effective": (151, 10), "unpaid": (80, 2)},
    5: {"claim": (1, 13), "line": (14, 10), "mbi": (24, 11), "start": (48, 10), "stop": (58, 10)}
    | {"amount": (103, 15), "kind": (150, 2), "effective": (152, 10)}
    | {"denial": (146, 2), "processing": (148, 2)},
    6: {"claim": (1, 13), "line": (14, 10), "mbi": (24, 11), "start": (48, 10), "stop": (58, 10)}
    | {"amount": (96, 15), "kind": (136, 2), "effective": (138, 10)}
    | {"denial": (132, 2), "processing": (134, 2)},
    8: {"mbi": (1, 11), "died": (52, 10), "address": (189, 45)},
    9: {"kind": (1, 1), "new": (2, 11), "old": (13, 11), "effective": (24, 10)},
}


PAID = {1: ("",), 5: (1, "A"), 6: (1, "S")}


def deliver(folder, file, date, *rows):
    lines = []
    for row in rows:
        line = ["9"] * 240  # A slice that is off by one takes a digit in.
        if len(row) < len(CCLF[file]):
            row = (*row, *PAID[file])
        for (first, length), value in zip(CCLF[file].values(), row, strict=True):
            line[first - 1 : first - 1 + length] = str(value).rjust(length)
        lines.append("".join(line))
    path = folder / f"P.A0000.ACO.ZC{file}Y22.D{date}.T1200000"
    path.write_text("\n".join(lines) + "\n", encoding="latin-1")


def test_cclf(tmp_path):
    kept, old, new, dead = "1AA0AA0AA01", "2AA0AA0AA02", "3AA0AA0AA03", "4AA0AA0AA04"
    address = '1 "Peña" St, Apt 2'
    living = [(kept, "", address), (old, "1000-01-01", ""), (dead, "9999-12-31", "")]
    deliver(tmp_path, 8, 220210, *living)
    deliver(tmp_path, 8, 220510, (kept, "", address), (new, "", ""), (dead, "2022-03-31", ""))
    deliver(tmp_path, 9, 220410, ("M", new, old, "2022-03-01"))
    deliver(tmp_path, 9, 220510, ("M", "5AA0AA0AA05", old, "2021-01-01"))
    write(
        tmp_path / "assigned.csv",
        "mbi,first_day,last_day",
        *(f"{kept},2021-01-01,", f"{new},2022-01-01,2022-06-30", f"{dead},2022-01-01,2022-03-31"),
    )
    stay = (kept, "2022-01-03", "2022-01-07")
    original = (1, *stay, "6400.00", 0, "2022-01-20")
    deliver(tmp_path, 1, 220210, original, (4, old, *stay[1:], "1000.00", 0, "2022-01-20"))
    deliver(
        tmp_path,
        1,
        220510,
        original,
        (2, *stay, "6400.00", 1, "2022-04-02"),
        (3, *stay, "6650.00", 2, "2022-04-02"),
        (5, new, *stay[1:], "1000.00", 1, "2022-04-02"),
    )
    visit = ("2022-02-01", "2022-02-01", "45.50", 0, "2022-02-09")
    deliver(tmp_path, 5, 220310, (6, 1, old, *visit), (6, 2, old, *visit))
    deliver(tmp_path, 5, 220510, (6, 2, new, *visit))
    deliver(
        tmp_path, 6, 220510, (7, 1, dead, *visit), (8, 1, dead, *visit[:2], "-5.50", *visit[3:])
    )
    deliver(tmp_path, 1, 220610, (9, *stay, "77.00", 0, "2022-06-02", "N"))
    for file in (5, 6):
        deliver(
            tmp_path, file, 220610, (10, 1, kept, *visit, 0, "A"), (11, 1, kept, *visit, 1, "N")
        )
    expected = {kept: (365, True, 6650), new: (181, False, 2 * 45.5), dead: (90, True, 40)}
    assert_subjects(cohort_of("CCLF", tmp_path), "mbi", expected)


def test_synpuf(tmp_path):
    alive, dead = "00013D2EFD8E45D1", "00016E7458628980"
    header = '"DESYNPUF_ID","BENE_DEATH_DT","BENE_SEX_IDENT_CD"'
    years = {2008: [f"{dead},,2"], 2009: [f"{dead},20090201,2"], 2010: []}
    for year, rows in years.items():
        path = tmp_path / f"DE1_0_{year}_Beneficiary_Summary_File_Sample_1.csv"
        write(path, header, f"{alive},,1", *rows)

    def claims(name, *lines):
        write(tmp_path / f"DE1_0_2008_to_2010_{name}.csv", *lines)

    header = "DESYNPUF_ID,CLM_ID,SEGMENT,CLM_FROM_DT,CLM_THRU_DT,CLM_PMT_AMT"
    claims(
        "Inpatient_Claims_Sample_1",
        f"{header},CLM_PASS_THRU_PER_DIEM_AMT,CLM_UTLZTN_DAY_CNT",
        f"{alive},1,1,20071230,20080102,3700.00,100.00,3",  # Half of it is before entry.
        f"{alive},1,2,,,2000.00,,",
        f"{dead},2,1,20090210,20090220,9000.00,0.00,10",  # After the death, as that is written.
    )
    claims(
        "Outpatient_Claims_Sample_1",
        header,
        *(f"{alive},3,1,20080601,20080601,-40.00", f"{alive},4,2,,,700.00"),
    )
    lines = [f"LINE_{kind}_AMT_{n}" for kind in ("NCH_PMT", "ALOWD_CHRG") for n in range(1, 14)]
    lines += [f"LINE_PRCSG_IND_CD_{n}" for n in range(1, 14)]
    header = ",".join(["DESYNPUF_ID,CLM_ID,CLM_FROM_DT,CLM_THRU_DT", *lines])
    for part, id in {"A": alive, "B": dead}.items():
        amounts = ",".join(["13.00"] * 13 + ["2.00"] * 11 + ["0.00"] * 2 + [*"AAAAAAARSCNRA"])
        claims(f"Carrier_Claims_Sample_1{part}", header, f"{id},5,20080301,20080301,{amounts}")
    claims(
        "Prescription_Drug_Events_Sample_1",
        "DESYNPUF_ID,PDE_ID,SRVC_DT,PTNT_PAY_AMT,TOT_RX_CST_AMT",
        *(f"{alive},6,20080103,10.00,120.00", f"{alive},7,20100103,10.00,120.00"),
    )
    cohort = cohort_of("DE-SynPUF", tmp_path)
    expected = {alive: (730, True, 3000 - 40 + 130 + 120), dead: (366 + 59, True, 9000 + 130)}
    assert_subjects(cohort, "DESYNPUF_ID", expected)
    assert re.search(r"before entry .* 3,700\.00", repr(cohort.audit))


@pytest.fixture
def omop(tmp_path):
    def table(name, columns, *rows):
        frame = pd.DataFrame(rows, columns=columns.split())
        for column in frame.filter(like="_date"):
            frame[column] = [day and datetime.date(2020, *day) for day in frame[column]]
        frame.to_parquet(tmp_path / f"{name}.parquet")

    table(
        "cohort",
        "cohort_definition_id subject_id cohort_start_date",
        *[(1, 1, (1, 1)), (1, 1, (6, 1)), (1, 2, (1, 1)), (1, 3, (1, 1)), (2, 4, (1, 1))],
    )
    table("death", "person_id death_date", (2, (3, 10)))
    table(
        "observation_period",
        "person_id observation_period_start_date observation_period_end_date",
        *[(1, (1, 1), (3, 31)), (1, (6, 1), (12, 31)), (2, (1, 1), (2, 29)), (3, (2, 1), (5, 1))],
    )
    table(
        "visit_occurrence",
        "visit_occurrence_id person_id visit_start_date visit_end_date",
        *[(1, 1, (3, 30), (4, 2)), (2, 4, (1, 5), (1, 5))],
    )
    table(
        "procedure_occurrence",
        "procedure_occurrence_id person_id procedure_date procedure_end_date",
        *[(1, 2, (3, 5), None), (2, 1, (7, 1), (7, 1))],
    )
    table(
        "drug_exposure",
        "drug_exposure_id person_id drug_exposure_start_date drug_exposure_end_date",
        (1, 2, (2, 1), (5, 1)),
    )

    def with_costs(*rows):
        paid = "total_paid paid_by_payer paid_by_patient paid_by_primary"
        full = [(*row, *[float("nan")] * (6 - len(row))) for row in rows]
        table("cost", f"cost_domain_id cost_event_id {paid}", *full)
        return cohort_of("OMOP", tmp_path)

    return with_costs


def test_omop(omop):
    visits = [("Visit", 1, 800, 800, 0), ("Visit", 1, 1000, 200, 0, 800), ("Visit", 2, 7)]
    others = [("Procedure", 1, 100), ("Procedure", 1, 200), ("Procedure", 2, None)]
    others.append(("Drug", 1, None, 80, 10))
    expected = {"1": (31 + 29 + 31, False, 1000 / 2), "2": (31 + 29 + 10, True, 300 + 90)}
    assert_subjects(omop(*visits, *others), "person_id", expected)


def test_omop_loses_no_cost_of_another_domain(omop):
    with pytest.raises(fc.DataError, match="no event for a cost of domain Device"):
        omop(("Visit", 1, 800), ("Device", 1, 50))


def test_synthea(tmp_path):
    write(
        tmp_path / "patients.csv",
        "Id,BIRTHDATE,DEATHDATE,GENDER",
        *("a-1,1950-05-01,,F", "b-2,1940-01-01,2020-04-09,M"),
        *("c-3,1930-01-01,1999-01-01,F", "d-4,2021-06-01,,M"),
    )
    write(
        tmp_path / "encounters.csv",
        "Id,START,STOP,PATIENT,BASE_ENCOUNTER_COST,TOTAL_CLAIM_COST",
        "e1,2020-03-01T23:10:00Z,2020-03-02T00:25:00Z,a-1,129.16,704.20",
        "e2,1998-03-01T08:00:00Z,1998-03-01T08:15:00Z,c-3,129.16,129.16",
        "e3,2021-06-01T14:00:00Z,2021-06-01T14:15:00Z,d-4,129.16,129.16",
    )
    write(tmp_path / "procedures.csv", "START,PATIENT,BASE_COST", "2020-03-01,a-1,575.04")
    write(
        tmp_path / "medications.csv",
        "START,STOP,PATIENT,BASE_COST,DISPENSES,TOTALCOST",
        "2020-01-01T09:00:00Z,,a-1,30.45,60,1827.00",  # A dollar a day until the end of 2024.
        "2019-09-23T11:00:00Z,,b-2,100.00,6,600.00",  # 100 days before entry, and 100 after.
        "2020-02-01T17:00:00Z,2020-02-14T17:00:00Z,b-2,12.00,1,12.00",
    )
    expected = {"a-1": (730, True, 704.20 + 730), "b-2": (100, True, 300 + 12)}
    assert_subjects(cohort_of("Synthea", tmp_path), "Id", expected)


def test_counting_process_rows():
    names = {}
    exec(recipe("R's", "python"), names)
    assert_subjects(names["cohort"], "id", {"1": (2.5, True, 400), "2": (3, True, 50 + 80 / 2)})


def test_counting_process_rows_in_r():
    environment = r_environment()
    code = recipe("R's", "r") + 'cat(reticulate::import("fastcost")$mean_cost(cohort)$`__str__`())'
    run = subprocess.run(
        ["Rscript", "-"], input=code, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert f"{(400 + 90) / 2:.2f}" in run.stdout


def test_matched_controls(tmp_path):
    people = ("A,2015-01-01,", "B,2016-01-01,2016-01-10", "X,,", "Y,,")
    write(tmp_path / "people.csv", "id,diagnosed,died", *people)
    write(tmp_path / "matches.csv", "case,control", "A,X", "A,Y", "B,X")
    claims = ("A,2015-02-01,900", "B,2016-01-02,500", "X,2015-06-01,40", "X,2016-06-01,2")
    write(tmp_path / "claims.csv", "id,day,paid", *claims)
    cohort = cohort_of("Matched controls", tmp_path)
    table = cohort.subjects.set_index("use")
    assert table["total_cost"].to_dict() == {"A/A": 900, "A/X": 40, "A/Y": 0, "B/B": 500, "B/X": 2}
    assert table["baseline_cost"]["B/X"] == 40
    found = fc.mean_cost(cohort, by="arm", reference="control", change_from="baseline_cost")
    assert found.to_frame()["estimate"].iloc[-1] == pytest.approx(700 - (11 - 20))
    assert "person" in repr(found)


def test_the_manual_has_the_very_files_that_the_command_prints():
    names = [line.split()[0] for line in command("recipe").stdout.splitlines()]
    printed = {command("recipe", name).stdout for name in names}
    assert printed == set(re.findall(r"^```toml\n(.*?)^```", PAGE, re.S | re.M))
    assert "'seer-medicare'" in command("recipe", "seer").stderr


def delivered(folder, step, pattern):
    """Each record as a dict of text, without any of fastcost."""
    program = (folder / "inputs.sas").read_text().split(f"data {step};")[1].split("run;")[0]
    fields = re.findall(r"@(\d+) (\w+) +\D*(\d+)", program)
    for path in folder.glob(f"{pattern}.txt.gz"):
        for line in gzip.decompress(path.read_bytes()).decode().splitlines():
            yield {name: line[int(at) - 1 :][: int(width)].strip() for at, name, width in fields}


def day(text):
    return datetime.date.fromisoformat(text).toordinal()


def followed(folder):
    """By id, the first and last day of whoever is covered from a year before diagnosis."""
    covered, died = set(), {}
    for step, pattern in (("mbsf_ab", "mbsf.ab.*"), ("mbsfabcd", "mbsf.abcd.*")):
        for row in delivered(folder, step, pattern):
            row = {name.removeprefix("BENE_"): cell for name, cell in row.items()}
            died |= {row["patient_id"]: day(row["DEATH_DT"])} if row["DEATH_DT"] else {}
            for k in range(1, 13):
                codes = row[f"MDCR_ENTLMT_BUYIN_IND_{k:02}"] + row[f"HMO_IND_{k:02}"]
                if codes == "30" and row.get(f"PTD_CNTRCT_ID_{k:02}") != "N":
                    covered.add((row["patient_id"], int(row["ENROLLMT_REF_YR"]), k))
    for row in delivered(folder, "seer", "SEER*"):
        who, month = row["PATIENT_ID"], int(row["Month_of_diagnosis_recode"])
        entry = day(f"{row['Year_of_diagnosis']}{month:02}01")
        dates = map(datetime.date.fromordinal, range(entry - 365, entry + 365))
        days = [(who, date.year, date.month) in covered for date in dates] + [False]
        if row["Sequence_number"] != "2" and days.index(False) > 365:
            yield who, (entry, min(entry + days.index(False) - 366, died.get(who, 10**6)))


def claims_in(folder):
    def dollars(*cells):
        return sum(Fraction(cell) / (1 if "." in cell else 100) for cell in cells)

    for row in delivered(folder, "medpar", "medpar*"):
        first, paid = day(row["ADMSN_DT"]), dollars(row["MDCR_PMT_AMT"], row["PASS_THRU_AMT"])
        yield "inpatient", row["PATIENT_ID"], first, first + int(row["LOS_DAY_CNT"]), paid
    for row in delivered(folder, "pdesaf", "pde*"):
        paid = dollars(row["CVRD_D_PLAN_PD_AMT"], row["LICS_AMT"])
        yield "drugs", row["PATIENT_ID"], day(row["SRVC_DT"]), day(row["SRVC_DT"]), paid
    bases = {"carrier": "nch", "outpatient": "out", "home_health": "hha", "hospice": "hsp"}
    for kind, stem in (bases | {"equipment": "dme"}).items():
        for row in delivered(folder, f"{stem}base", f"{stem}*"):
            days = day(row["CLM_FROM_DT"]), day(row["CLM_THRU_DT"])
            yield kind, row["PATIENT_ID"], *days, dollars(row["CLM_PMT_AMT"])


def test_an_invented_delivery_goes_to_a_masked_report_with_its_totals_to_the_cent(tmp_path):
    command("simulate", "seer-medicare", "--n", 500, "--seed", 1, "--output", tmp_path)
    (study := tmp_path / "study.toml").write_text(command("recipe", "seer-medicare").stdout)
    spans, totals = dict(followed(tmp_path)), collections.Counter()
    for kind, who, first, last, paid in claims_in(tmp_path):
        totals["in"] += paid
        if who in spans:
            entry, end = spans[who]
            for name, low, high in ((kind, entry, end), ("baseline", entry - 365, entry - 1)):
                totals[name] += (
                    paid * max(min(last, high) - max(first, low) + 1, 0) / (last - first + 1)
                )
    cohort = fc.Cohort.from_study(study)
    assert cohort.subjects.set_index("patient_id")["followup"].to_dict() == {
        who: end - entry + 1 for who, (entry, end) in spans.items()
    }
    found = {kind: cohort.only(kind).subjects["total_cost"].sum() for kind in cohort.categories}
    found |= {"in": cohort.audit.amount_in, "baseline": cohort.subjects["baseline_cost"].sum()}
    assert found == pytest.approx({name: float(own) for name, own in totals.items()}, abs=1e-3)
    run = command("report", study, "--by", "Sex", "--min-cell", 11)
    counted = float(sum(totals[kind] for kind in cohort.categories))
    assert f"{counted:,.2f}" in run.stdout and "Not covered at entry" in run.stdout
    assert "Warning" not in run.stderr and "invented0" not in run.stdout + run.stderr
