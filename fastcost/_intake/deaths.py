"""Deaths that come just after a subject's coverage ends, and so would be taken for censoring."""

import math

import numpy as np

from .._errors import warn
from ..kernels.arrays import Flags, Floats

#: Insurers close coverage on the day before a death, or with the month before it.
_SOON = 31
#: Fewer such deaths, or a smaller share of all deaths, are not "many".
_FEWEST_DEATHS = 3
_SMALLEST_SHARE = 0.05
#: Some who leave die soon after by chance. The count must pass this multiple of what the rate of
#: death in follow-up predicts, since leavers may be sicker, and then as many standard deviations.
_BEYOND_CHANCE = 2


def warn_of_deaths_soon_after(time: Floats, died: Flags, left: Flags, wait: Floats) -> None:
    """`left` marks who was censored by an end of their own; `wait` is from it to death."""
    soon = left & (wait <= _SOON)
    count, seen = int(soon.sum()), int(died.sum())
    by_chance = seen / time.sum() * _SOON * left.sum()
    plausible = _BEYOND_CHANCE * (by_chance + math.sqrt(by_chance))
    if count >= max(_FEWEST_DEATHS, _SMALLEST_SHARE * (count + seen)) and count > plausible:
        advice = (
            f"within {_SOON} days after the subject's end of coverage, and so count as censoring, "
            "which biases costs. If coverage was closed because of the death, give death_grace="
        )
        warn(
            f"{count:,} deaths come {advice}{np.max(wait[soon]):.0f} (--death-grace). Deaths "
            f"within follow-up: {seen:,}.",
            discreet=f"Many deaths come {advice} (--death-grace).",
        )
