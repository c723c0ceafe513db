"""A horizon that was meant in years or months, and is counted in days."""

from .._data.settings import Settings
from .._data.tally import AMOUNT
from .._errors import warn_discreetly
from ..kernels.arrays import Floats
from ..kernels.records import COUNTED, PAST_HORIZON

#: Nobody means this many years, months or weeks, however much the horizon leaves out.
_SURELY_DAYS = 365


def warn_of_bare_horizon(settings: Settings, tally: Floats) -> None:
    warn_if_mostly_later(settings, tally[COUNTED, AMOUNT], tally[PAST_HORIZON, AMOUNT])


def warn_if_mostly_later(settings: Settings, counted: float, later: float) -> None:
    in_doubt = settings.bare_horizon and settings.unit == "day" and settings.horizon < _SURELY_DAYS
    if in_doubt and abs(later) > abs(counted):
        number = f"{settings.horizon:.10g}"
        warn_discreetly(
            f"The horizon {number} is counted in days, and most of the money falls past it. For "
            f"years or months, write '{number}y' or '{number}m'. If days are meant, write "
            f"'{number}d'."
        )
