"""The biased estimators of the cost distribution, from which their quantiles and means follow."""

import numpy as np

from .._errors import DataError
from ..kernels.arrays import Floats, Ints
from ..kernels.kaplan_meier import kaplan_meier
from .group import Group


def naive_curve(group: Group, total: Floats, method: str) -> tuple[Floats, Floats, Floats, Ints]:
    """Kaplan–Meier on costs, which without censored ones is the plain sample distribution."""
    counted = group.follow_up.complete | (method == "naive-all")
    if not counted.any():
        raise DataError(f"Nobody in {group.name} is complete. Shorten the horizon.")
    censored = total[~counted] if method == "naive-km" else np.zeros(0)
    return kaplan_meier(np.sort(total[counted]), np.sort(censored), False)
