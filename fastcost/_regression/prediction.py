"""The rows of a design matrix for the kinds of subject whose costs are to be predicted."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.data import CohortData, name_subjects
from .._errors import DataError
from .._formulas.matrix import Recipe
from .._reading.source import open_table
from ..kernels.arrays import Floats

#: As many kinds of subject as a plot can show apart.
_FEW_PROFILES = 6
#: Nearly every cohort with more kinds shows them among this many subjects, which saves a pass.
_GLANCE = 1000


def _profiles(data: CohortData, names: list[str]) -> pd.DataFrame | None:
    """The distinct covariates, if they are few."""
    if not names:
        return None
    columns = {name: data.column(name) for name in names}
    if any(values.iloc[:_GLANCE].nunique() > _FEW_PROFILES for values in columns.values()):
        return None
    frame = pd.DataFrame(columns, copy=False)
    if len(frame.iloc[:_GLANCE].drop_duplicates()) > _FEW_PROFILES:
        return None
    frame = frame.drop_duplicates()
    return frame.sort_values(names, ignore_index=True) if len(frame) <= _FEW_PROFILES else None


def _as_table(covariates: Any) -> Any:
    """One row may be a dict or a Series, and several a list of dicts."""
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_dict()
    if isinstance(covariates, dict) and not any(map(np.ndim, covariates.values())):
        covariates = [covariates]
    if isinstance(covariates, list) and all(isinstance(row, dict) for row in covariates):
        return pd.DataFrame(covariates)
    if isinstance(covariates, dict):
        try:
            return pd.DataFrame(covariates)
        except ValueError as error:
            raise DataError(
                "covariates is no table: {error}. Give each one length.", error=error
            ) from None
    return covariates


@dataclass(frozen=True)
class Predictor:
    recipe: Recipe
    profiles: pd.DataFrame | None

    @classmethod
    def of(cls, data: CohortData, recipe: Recipe) -> "Predictor":
        profiles = None if recipe.entangled else _profiles(data, list(recipe.kinds))
        return cls(recipe, profiles)

    def rows(self, covariates: Any) -> tuple[Floats, list[str]] | None:
        """The terms of each row, and the row in words. None stands for the average subject."""
        names = list(self.recipe.kinds)
        covariates = self.profiles if covariates is None else covariates
        if covariates is None or not names:
            return None
        batch = open_table(_as_table(covariates), names, "covariates").whole(names)
        matrix = self.recipe.apply(batch.series, len(batch), functools.partial(name_subjects, None))
        cells = [[f"{name} = {value}" for value in batch.series(name)] for name in names]
        return matrix, [", ".join(row) for row in np.transpose(cells)]
