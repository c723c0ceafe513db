"""An invented registry in the form of a SEER-Medicare delivery, with input programs of our own.

The files and fields have the real ones' names, so that the recipe runs on both. Their positions are
invented too.
"""

import gzip
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import whole_number
from .._inference.options import Seed
from .simulation import generator

#: The first year's enrolment has the older layout.
_YEARS = range(2014, 2020)
_END = np.datetime64("2019-12-31")
#: It is for trying the recipe, and is made in memory.
_MOST_PATIENTS = 200_000
#: The mean days of life after a diagnosis at each stage, and its factor on the number of claims.
_LIFE, _INTENSITY = np.array([3000, 1200, 400]), np.array([1.5, 2.2, 3.5])
#: The shares who have a second tumour; who join managed care at some time; who have no drug plan.
_SECOND_TUMOUR, _MANAGED, _NO_PLAN = 0.05, 0.15, 0.1


class _Claims(NamedTuple):
    file: str
    step: str
    a_year: float  # before diagnosis
    usual_cost: float
    most_days: int


_STAYS = _Claims("medpar{}", "medpar", 0.3, 9000, 20)
_DRUGS = _Claims("pdesaf{}", "pdesaf", 5, 60, 1)
_BASES = (
    _Claims("nch{}.base", "nchbase", 8, 110, 1),
    _Claims("outpat{}.base", "outbase", 2, 350, 3),
    _Claims("hha{}.base", "hhabase", 0.2, 2500, 60),
    _Claims("hsp{}.base", "hspbase", 0.2, 3000, 30),
    _Claims("dme{}.base", "dmebase", 0.6, 90, 1),
)


class _Table(NamedTuple):
    file: str  # with {} for the year, if there is one for each
    step: str
    fields: Mapping[str, tuple[str, Any]]  # each one's informat and cells
    year: np.ndarray

    def _widths(self) -> Iterator[int]:
        return (int(form.strip("$char").partition(".")[0]) for form, _ in self.fields.values())

    def program(self) -> str:
        lines, column = [], 1
        for (name, (form, _)), width in zip(self.fields.items(), self._widths(), strict=True):
            lines.append(f"    @{column:05} {name:32} {form}\n")
            column += width
        return (
            f"filename {self.step} pipe 'gunzip -c {self.file.format('*')}.txt.gz';\n"
            f"data {self.step};\n  infile {self.step} lrecl={column - 1} missover pad;\n"
            f"  input\n{''.join(lines)}  ;\nrun;\n\n"
        )

    def files(self) -> Iterator[tuple[str, bytes]]:
        lines = pd.Series("", range(self.year.size))
        for (form, cells), width in zip(self.fields.values(), self._widths(), strict=True):
            text = pd.Series(np.broadcast_to(cells, self.year.shape)).astype(str)
            lines += text.str.ljust(width) if form.startswith("$") else text.str.rjust(width)
        for year, some in lines.groupby(self.year):
            content = "\n".join([*some.str.rstrip(), ""]).encode()
            yield f"{self.file.format(year)}.txt.gz", gzip.compress(content, 6, mtime=0)


def _digits(dates: np.ndarray) -> np.ndarray:
    return np.strings.replace(np.strings.replace(dates.astype(str), "-", ""), "NaT", "")


def _year(dates: np.ndarray) -> np.ndarray:
    return 1970 + dates.astype("datetime64[Y]").astype(int)


class _Patients:
    def __init__(self, n: int, rng: np.random.Generator) -> None:
        self.rng, self.stage = rng, rng.integers(_LIFE.size, size=n)
        self.ids = np.strings.add("invented", np.strings.zfill(np.arange(n).astype(str), 7))
        self.first_day = np.datetime64(f"{_YEARS[0]}-01-01")
        days = (_END - self.first_day).astype(int)
        self.diagnosed = self.first_day + rng.integers(365, days, n)
        self.death = self.diagnosed + rng.exponential(_LIFE[self.stage]).astype(int)
        joins = self.first_day + np.where(
            rng.random(n) < _MANAGED, rng.integers(days, size=n), 2 * days
        )
        self.managed_from, self.has_plan = joins.astype("datetime64[M]"), rng.random(n) > _NO_PLAN

    def cancer(self) -> _Table:
        rng, n = self.rng, self.ids.size
        again = np.flatnonzero(rng.random(n) < _SECOND_TUMOUR)
        who, dates = np.append(np.arange(n), again), np.append(self.diagnosed, self.death[again])
        sequence = np.append(np.isin(np.arange(n), again), np.full(again.size, 2))
        fields = {
            "PATIENT_ID": ("$char15.", self.ids[who]),
            "Sex": ("1.", rng.integers(1, 3, n)[who]),
            "Age": ("3.", rng.integers(66, 95, n)[who]),
            "Sequence_number": ("2.", sequence),
            "Year_of_diagnosis": ("4.", _year(np.minimum(dates, _END))),
            "Month_of_diagnosis_recode": (
                "2.",
                1 + np.minimum(dates, _END).astype("datetime64[M]").astype(int) % 12,
            ),
            "Stage": ("$char9.", np.array(["localised", "regional", "distant"])[self.stage[who]]),
        }
        return _Table("SEER.invented.cancer", "seer", fields, np.zeros(who.size))

    def enrolment(self, years: range, older: bool) -> _Table:
        who, place = np.nonzero(_year(self.death)[:, None] >= np.array(years))
        year, death, prefix = years[0] + place, self.death[who], "BENE_" * older
        fields = {
            "patient_id": ("$char15.", self.ids[who]),
            "BENE_ENROLLMT_REF_YR": ("4.", year),
            "BENE_DEATH_DT": ("$char8.", np.where(_year(death) == year, _digits(death), "")),
        }
        for k in range(12):
            month = (12 * (year - 1970) + k).astype("datetime64[M]")
            alive, managed = month <= death, month >= self.managed_from[who]
            fields[f"{prefix}MDCR_ENTLMT_BUYIN_IND_{k + 1:02}"] = ("$1.", np.where(alive, "3", "0"))
            fields[f"{prefix}HMO_IND_{k + 1:02}"] = ("$1.", np.where(alive & managed, "C", "0"))
            if not older:
                plan = np.where(alive & self.has_plan[who], "S0001", "N")
                fields[f"PTD_CNTRCT_ID_{k + 1:02}"] = ("$5.", plan)
        if older:
            return _Table("mbsf.ab.summary.{}", "mbsf_ab", fields, year)
        return _Table("mbsf.abcd.summary.{}", "mbsfabcd", fields, year)

    def claims(self, kind: _Claims) -> _Table:
        """More are made after diagnosis, and none in managed care."""
        rng, n = self.rng, self.ids.size
        last = np.minimum(np.minimum(self.death, _END), self.managed_from - np.timedelta64(1, "D"))
        begin = np.append(np.full(n, self.first_day), self.diagnosed)
        days = np.maximum((np.tile(last, 2) - begin).astype(int) + 1, 0)
        rate = kind.a_year / 365 * np.append(np.ones(n), _INTENSITY[self.stage] - 1)
        spell = np.repeat(np.arange(2 * n), rng.poisson(rate * days))
        who, start = spell % n, begin[spell] + rng.integers(days[spell])
        stop = np.minimum(start + rng.integers(kind.most_days, size=who.size), last[who])
        cents = np.rint(100 * kind.usual_cost * rng.lognormal(0, 0.8, who.size)).astype(int)
        paid = ("12.2", np.strings.mod("%.2f", cents / 100))
        fields: dict[str, tuple[str, Any]] = {"PATIENT_ID": ("$char15.", self.ids[who])}
        if kind is _STAYS:  # Its pass-through amount has implied decimals.
            fields["ADMSN_DT"] = ("$char8.", _digits(start))
            fields["DSCHRG_DT"] = ("$char8.", np.where(cents % 10, _digits(stop), ""))
            fields["LOS_DAY_CNT"] = ("5.", (stop - start).astype(int))
            fields |= {"MDCR_PMT_AMT": paid, "PASS_THRU_AMT": ("12.2", cents // 50)}
        elif kind is _DRUGS:
            fields |= {"SRVC_DT": ("$char8.", _digits(start)), "CVRD_D_PLAN_PD_AMT": paid}
            fields["LICS_AMT"] = ("10.2", cents // 4 * (who % 5 == 0))
        else:
            fields["CLM_ID"] = ("$char15.", np.arange(who.size))
            fields["CLM_FROM_DT"] = ("$char8.", _digits(start))
            fields |= {"CLM_THRU_DT": ("$char8.", _digits(stop)), "CLM_PMT_AMT": paid}
        return _Table(kind.file, kind.step, fields, _year(stop))


def delivery(n: int = 2000, rng: Seed = None) -> Iterator[tuple[str, bytes]]:
    """Each file's name and content."""
    patients = _Patients(whole_number("n", n, 100, _MOST_PATIENTS), generator(rng))
    tables = [patients.cancer(), patients.enrolment(_YEARS[:1], older=True)]
    tables += [patients.enrolment(_YEARS[1:], older=False)]
    tables += map(patients.claims, (_STAYS, *_BASES, _DRUGS))
    for table in tables:
        yield from table.files()
    heading = "* These programs and their data are invented, and fit no real delivery. ;\n\n"
    yield "inputs.sas", "".join([heading, *(table.program() for table in tables)]).encode()
