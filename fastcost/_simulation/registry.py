"""A simulated registry: many subjects, many skewed claims, and times in whole days.

A seed fixes the data, so the order of the draws is part of the design.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import DataError, real_number, whole_number
from .._inference.options import Seed
from .._options import SWITCH, check_types
from .dropout import dropout_times
from .simulation import Columns, Simulation, generator, simulated

# The design, as `registry` describes it. Times are in days.
_HORIZON = 1826
_MEAN_LIFE = 1500
_LONGEST_FOLLOWUP = 2600
_MEAN_EXTRA_DAYS = 9
_AMOUNT_MU, _AMOUNT_SIGMA = 5, 1.5
_SUBJECT_SIGMA = 0.6
_END_OF_DATA = np.datetime64("2019-12-31", "D")
_DEAREST_OUTSIDE_HOSPITAL = 5000
_SHARE_OF_DRUGS = 1 / 3

# A slip in an argument should give an error, rather than exhaust memory or overflow.
_MAX_SUBJECTS = 20_000_000
_MAX_CLAIMS = 250_000_000
_MAX_COVARIATES = 100
_MAX_RATIO = 1e6

#: Enough for the most subjects, so that ids sort as their numbers do.
_ID_DIGITS = 9
#: Quantiles of life to average over. Their error is far below the noise in a count of claims.
_LIFE_QUANTILES = 10_000
#: `real_number` leaves out its limits. This lets in 1, and what differs from it by rounding.
_ROUNDING = 1e-9

# As an observational study, in which the sicker are treated more often. The effects are large
# enough to show in 5,000 subjects.
_YOUNGEST, _OLDEST = 50, 90
_STAGES = np.array(["I", "II", "III"])
_ARMS = np.array(["control", "treated"])


class _Slopes(NamedTuple):
    """On the log scale: for ten more years of age, and for the next stage."""

    decade: float
    stage: float

    def factor(self, age: np.ndarray, stage: np.ndarray) -> np.ndarray:
        """1 at the middle age and stage."""
        decades = (age - (_YOUNGEST + _OLDEST) / 2) / 10
        return np.exp(self.decade * decades + self.stage * (stage - 1))


_ODDS_OF_TREATMENT = _Slopes(decade=0.2, stage=0.9)
_LENGTH_OF_LIFE = _Slopes(decade=-0.2, stage=-0.5)
_PRICE_OF_CLAIMS = _Slopes(decade=0.2, stage=0.7)


class _AtEntry(NamedTuple):
    """Each subject's group, and the factors by which its state at entry changes life and costs."""

    group: np.ndarray
    life: np.ndarray
    price: np.ndarray
    columns: Columns


def _at_entry(n: int, confounded: bool, rng: np.random.Generator) -> _AtEntry:
    if not confounded:  # As in a trial. It must draw nothing, or every seed would give other data.
        return _AtEntry(group=np.arange(n) % 2, life=np.ones(n), price=np.ones(n), columns={})
    age = rng.integers(_YOUNGEST, _OLDEST, n, endpoint=True)
    stage = rng.integers(_STAGES.size, size=n)
    odds = _ODDS_OF_TREATMENT.factor(age, stage)
    group = (rng.random(n) < odds / (1 + odds)).astype(np.int64)
    return _AtEntry(
        group=group,
        life=_LENGTH_OF_LIFE.factor(age, stage),
        price=_PRICE_OF_CLAIMS.factor(age, stage),
        columns={"treatment": _ARMS[group], "age": age, "stage": _STAGES[stage]},
    )


def _daily_rate(claims: float) -> float:
    """The Poisson rate that makes the expected number of observed claims what was asked for."""
    levels = (np.arange(_LIFE_QUANTILES) + 0.5) / _LIFE_QUANTILES
    lived = np.minimum(-_MEAN_LIFE * np.log(levels), _HORIZON)
    seen = 1 - lived / (2 * _LONGEST_FOLLOWUP)  # the expected share of that time before censoring
    return float((claims - seen.mean()) / (lived * seen).mean())


def _days(counts: np.ndarray) -> np.ndarray:
    return counts.astype(np.int64).view("timedelta64[D]")


def _timestamps(dates: np.ndarray) -> np.ndarray:
    """Seconds are the coarsest unit that pandas has."""
    return dates.astype("datetime64[s]")


def _dated(
    subjects: Columns, records: Columns, end: np.ndarray, last: np.ndarray
) -> tuple[Columns, Columns]:
    """With text ids, and calendar dates. Entry is staggered so that all data end together."""
    digits = pc.utf8_lpad(pa.array(subjects["id"]).cast(pa.string()), _ID_DIGITS, "0")
    ids = pd.array(pc.utf8_replace_slice(digits, 0, 0, "P"), dtype="string[pyarrow]")
    origin = _END_OF_DATA - _days(end)  # day 0, the eve of entry
    last_seen = origin + _days(subjects["time"])
    death = np.where(subjects["event"] == 1, last_seen, np.datetime64("NaT", "D"))
    dated_subjects = {
        "id": ids,
        "entry": _timestamps(origin + np.timedelta64(1, "D")),
        "death": _timestamps(death),
        "end": _timestamps(origin + _days(last)),
    }
    row = records["id"] - 1
    dated_records = records | {"id": ids.take(row)}
    for name in ("start", "stop"):
        if name in records:
            dated_records[name] = _timestamps(origin[row] + _days(records[name]))
    return dated_subjects, dated_records


def _categories(records: Columns, rng: np.random.Generator) -> pd.Categorical:
    lasts_days = records.get("stop", records["start"]) > records["start"]
    inpatient = lasts_days | (records["cost"] > _DEAREST_OUTSIDE_HOSPITAL)
    drugs = rng.random(inpatient.size) < _SHARE_OF_DRUGS
    codes = np.select([inpatient, drugs], [1, 0], default=2)
    return pd.Categorical.from_codes(codes, ["drugs", "inpatient", "outpatient"])


def _expected_life(mean: np.ndarray, continuous: bool) -> np.ndarray:
    """Of an exponential life that is cut at the horizon, and rounded up unless it is continuous."""
    dead_by_horizon = -np.expm1(-_HORIZON / mean)
    if continuous:
        return dead_by_horizon * mean
    return dead_by_horizon / -np.expm1(-1 / mean)


def _expected_outcomes(
    baseline: _AtEntry, rate: float, cost_ratio: float, life_ratio: float, continuous: bool
) -> Columns:
    """Each subject's mean cost and time in either group, given its state at entry."""
    mean_amount = math.exp(_AMOUNT_MU + (_AMOUNT_SIGMA**2 + _SUBJECT_SIGMA**2) / 2)
    outcomes = {}
    for group in (0, 1):
        time = _expected_life(_MEAN_LIFE * life_ratio**group * baseline.life, continuous)
        price = mean_amount * cost_ratio**group * baseline.price
        outcomes[f"cost_{group}"] = (1 + rate * time) * price
        outcomes[f"time_{group}"] = time
    return outcomes


def registry(
    n: int = 10_000,
    *,
    claims: float = 21,
    spans: float = 0.0,
    continuous: bool = False,
    dates: bool = False,
    covariates: int = 0,
    cost_ratio: float = 1.0,
    life_ratio: float = 1.0,
    confounded: bool = False,
    categories: bool = False,
    dropout: bool = False,
    rng: Seed = None,
) -> Simulation:
    """Claims of `n` subjects over five years (1826 days), sorted by subject and day.

    Death is exponential with a mean of 1500 days, and censoring uniform up to 2600. A subject has
    1 + Poisson claims on uniformly drawn days of life, of which those before censoring are seen.
    Amounts are lognormal(5, 1.5) times the subject's own lognormal(0, 0.6), to the cent.

    Parameters
    ----------
    claims : float
        The mean number of observed claims per subject, where nothing changes the length of life.
    spans : float
        The share of claims that last several days, ten on average.
    continuous : bool
        Do not round times to days.
    dates : bool
        Give calendar dates and text ids, as `Cohort.from_claims` takes them.
    covariates : int
        Add standard normal columns ``x1``, ``x2``, …, which have no effect.
    cost_ratio, life_ratio : float
        How much dearer claims are, and how much longer life is, in ``group`` 1 than in group 0.
        These are the true effects of a treatment.
    confounded : bool
        Add ``age`` and ``stage``. The older and those of a later stage die sooner, have dearer
        claims, and are more often in group 1, whose ``treatment`` is "treated". The truth gains
        ``cost_0, time_0, cost_1, time_1``: what each subject can expect in either group.
    categories : bool
        Add each claim's ``category``. Those of several days or over 5,000 are "inpatient". Of the
        rest a third are "drugs", and the others "outpatient". All else stays as it is without.
    dropout : bool
        Three in ten also leave, on any day or, in a lump, on each anniversary of entry. Those who
        cost more in the last three months leave sooner, above all in group 1, and so do the older
        if there is an ``age``. The column ``dropped`` says who left. The truth stays everyone's.

    Examples
    --------
    >>> import fastcost as fc
    >>> data = fc.simulate.registry(1000, confounded=True, cost_ratio=1.2, rng=1)
    >>> list(data.subjects)
    ['id', 'time', 'event', 'group', 'treatment', 'age', 'stage']
    >>> round(data.truth["cost_0"].mean()), round(data.truth["cost_1"].mean())
    (16876, 20251)
    """
    check_types(SWITCH, continuous=continuous, dates=dates)
    check_types(SWITCH, confounded=confounded, categories=categories, dropout=dropout)
    rng = generator(rng)
    n = whole_number("n", n, 1, _MAX_SUBJECTS)
    most = _MAX_CLAIMS / n
    claims = real_number("claims", claims, 1 - _ROUNDING, most, f"from 1 to {most:,.0f} for this n")
    real_number("spans", spans, math.nextafter(0, -1), 1 + _ROUNDING, "a share from 0 to 1")
    if dates and continuous:
        raise DataError("Calendar dates are whole days. Give dates= or continuous=, not both.")
    life_ratio = real_number("life_ratio", life_ratio, 0, _MAX_RATIO, "a positive number")
    cost_ratio = real_number("cost_ratio", cost_ratio, 0, _MAX_RATIO, "a positive number")
    covariates = whole_number("covariates", covariates, 0, _MAX_COVARIATES)
    rounded = np.asarray if continuous else np.ceil

    baseline = _at_entry(n, confounded, rng)
    group = baseline.group
    death = rounded(rng.exponential(_MEAN_LIFE * life_ratio**group * baseline.life))
    end = rounded(rng.uniform(0, _LONGEST_FOLLOWUP, n))
    lived = np.minimum(death, _HORIZON)

    rate = _daily_rate(claims)
    row = np.repeat(np.arange(n), 1 + rng.poisson(rate * lived))
    # Shifted by its subject's row, each uniform share of life sorts within that subject.
    start = np.sort(row + rng.random(row.size)) - row
    start = rounded(start * lived[row])
    if not continuous:
        start = np.maximum(start, 1)
    own_scale = rng.lognormal(0, _SUBJECT_SIGMA, n) * cost_ratio**group * baseline.price
    cost = np.round(rng.lognormal(_AMOUNT_MU, _AMOUNT_SIGMA, row.size) * own_scale[row], 2)
    records: Columns = {"id": row + 1, "start": start}
    if spans:
        extra_days = rounded(rng.exponential(_MEAN_EXTRA_DAYS, row.size))
        extra_days *= rng.random(row.size) < spans
        records["stop"] = np.minimum(start + extra_days, lived[row])
    records["cost"] = cost
    last = end
    if dropout:
        last = np.minimum(end, dropout_times(records, group, baseline.columns, continuous, rng))
    seen = start <= np.minimum(lived, last)[row]
    records = {name: values[seen] for name, values in records.items()}

    event = (death <= last).astype(np.int64)
    subjects: Columns = {"id": np.arange(1, n + 1), "time": np.minimum(death, last), "event": event}
    if dates:
        subjects, records = _dated(subjects, records, end, last)
    if dropout:
        subjects["dropped"] = last < np.minimum(end, lived)
    subjects |= {"group": group, **baseline.columns}
    for number in range(1, covariates + 1):
        subjects[f"x{number}"] = rng.standard_normal(n)
    if categories:
        records["category"] = _categories(records, rng)
    truth = {"cost": np.bincount(row, cost, n), "time": lived}
    if confounded:
        truth |= _expected_outcomes(baseline, rate, cost_ratio, life_ratio, continuous)
    inclusive = not continuous
    return simulated(subjects, records, truth, horizon=_HORIZON, unit="day", inclusive=inclusive)
