"""The times at which a curve of costs is given."""

import math
from collections.abc import Iterable
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from .._data.data import CohortData
from .._data.settings import MAX_INTERVALS, Settings, duration, in_whole_days, length_of_time
from .._errors import DataError
from .._messages import LISTED_COLUMNS, listing
from ..kernels.arrays import Floats
from ..kernels.records import HORIZON_TOLERANCE

At = float | str | Iterable[float | str] | None

#: Enough for a smooth curve, and few enough for a table.
_DEFAULT_STEPS = 100
_ROUND_FACTORS = (1, 2, 5, 10)
#: Multiples of a width are rounded to this many digits, so that 3 × 0.1 is 0.3.
_DIGITS = 15


def _steps(width: float, given: Any, settings: Settings) -> Floats:
    """The last ends with the horizon."""
    if settings.horizon > MAX_INTERVALS * width:
        raise DataError(
            "at={given!r} makes more than {limit:,} steps up to the horizon. Use wider ones.",
            given=given,
            limit=MAX_INTERVALS,
        )
    multiples = width * np.arange(1, math.ceil(settings.horizon / width))
    ends = np.array([float(f"{end:.{_DIGITS}g}") for end in multiples])
    ends = np.minimum(in_whole_days(ends, given, settings.unit), settings.horizon)
    return np.append(ends, settings.horizon)


def _round_width(settings: Settings) -> float:
    least = settings.horizon / _DEFAULT_STEPS
    power = 10.0 ** math.floor(math.log10(least))
    widths = (factor * power for factor in _ROUND_FACTORS)
    width = next(width for width in widths if width * (1 + HORIZON_TOLERANCE) >= least)
    return max(width, 1.0) if settings.unit == "day" and settings.horizon > 1 else width


def _listed(at: Iterable[Any], settings: Settings) -> Floats:
    given = list(islice(at, MAX_INTERVALS + 1))
    if not 0 < len(given) <= MAX_INTERVALS:
        raise DataError("at= takes from 1 to {limit:,} times, or one width.", limit=MAX_INTERVALS)
    times = np.zeros(len(given))
    for k, one in enumerate(given):
        at_entry = isinstance(one, str | Real) and one is not False and one in (0, "0")
        if not at_entry:
            times[k] = length_of_time("at", one, settings.unit)
    if (late := times > settings.horizon * (1 + HORIZON_TOLERANCE)).any():
        raise DataError(
            "at= has {late}, past the cohort's horizon, {horizon:.10g}, and later costs were not "
            "kept. Leave them out, or build the Cohort again with a longer horizon.",
            late=listing(given[k] for k in np.flatnonzero(late)),
            horizon=settings.horizon,
        )
    return times


def _on_breaks(times: Floats, ends: Floats) -> Floats:
    """Under accrual="end": each time as the break that it stands for."""
    known = np.append(0.0, ends)
    nearest = np.searchsorted(known, times * (1 - HORIZON_TOLERANCE))
    breaks = known[np.minimum(nearest, ends.size)]
    if (between := breaks > times * (1 + HORIZON_TOLERANCE)).any():
        raise DataError(
            "With accrual='end' costs are known only at the breaks, so at= cannot have {between}. "
            "Give some of {ends}.",
            between=listing(times[between]),
            ends=listing(ends, most=LISTED_COLUMNS),
        )
    return breaks


def times_of(at: At, data: CohortData) -> Floats:
    """In order, and each once."""
    settings, horizon, ends = data.settings, data.settings.horizon, data.known_ends
    at = at.tolist() if isinstance(at, np.ndarray) else at
    if at is None and ends is not None:
        stride = math.ceil(ends.size / _DEFAULT_STEPS)
        times = np.append(ends[stride - 1 :: stride], horizon)
    elif at is None:
        times = _steps(_round_width(settings), None, settings)
    elif isinstance(at, Iterable) and not isinstance(at, str):
        times = _listed(at, settings)
    else:
        times = _steps(duration("at", at, settings.unit), at, settings)
    if ends is not None:
        times = _on_breaks(times, ends)
    return np.unique(np.where(times < horizon * (1 - HORIZON_TOLERANCE), times, horizon))
