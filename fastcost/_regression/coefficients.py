"""What the results of all models share: a row for each coefficient, their covariance and tests."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError, find_name
from .._formulas.parsing import as_printed
from .._inference.estimates import ROUNDING, Estimates
from .._inference.intervals import few_supporting_note
from .._inference.options import Inference
from .._inference.skew import Shape
from .._messages import listing
from .._results.about import Note
from .._results.format import code_of, split
from .._results.manuscript import estimates
from .._results.manuscript.table import Table
from .._results.results import Estimate, Test
from .._results.rows import Row
from ..kernels.arrays import Floats
from .prediction import Predictor


class Spread(NamedTuple):
    """How the coefficients vary, in the fit's basis."""

    inference: Inference
    covariance: Floats  # of their sum over the intervals, or of all quantiles' together
    replicates: Floats | None  # replicates × intervals, or quantiles, × basis


def covariance_of(replicates: Floats) -> Floats:
    defined = replicates[~np.isnan(replicates).any(axis=1)]
    if len(defined) < 2:
        raise DataError(
            "The model can hardly ever be fitted to a bootstrap sample. Use fewer terms."
        )
    return np.atleast_2d(np.cov(defined, rowvar=False))


def coefficients(
    heads: list[Row], changes: Floats, sums: Floats, covariance: Floats, shapes: Shape | None
) -> Iterator[Estimates]:
    """`sums` has a row for the data and for each replicate. `changes` take them to the terms."""
    for j, (head, change) in enumerate(zip(heads, changes, strict=True)):
        values, variance = sums @ change, change @ covariance @ change
        # Where the model fits exactly, rounding must not pass for a significant effect.
        rounding = ROUNDING * np.linalg.norm(change) * np.linalg.norm(sums[0])
        values[np.abs(values) < rounding] = 0.0
        if variance < rounding**2:
            variance = 0.0
        shape = None if shapes is None else functools.partial(shapes.at, j)
        yield Estimates(head, values, null=0.0).varying(np.array([variance]), shape)


@dataclass(frozen=True, eq=False, repr=False)
class Coefficients(Estimate):
    """The rows run through the terms once, or once for each part or quantile."""

    _spread: Spread
    _predictor: Predictor

    @property
    def _change(self) -> Floats:
        """From `_total` to the rows' estimates."""
        raise NotImplementedError

    @property
    def _total(self) -> Floats:
        raise NotImplementedError

    @property
    def _terms(self) -> list[str]:
        return list(dict.fromkeys(code_of(row.term) for row in self._rows))

    def to_frame(self) -> pd.DataFrame:
        frame = super().to_frame()
        first = [name for name in ("q", "part") if getattr(self._rows[0], name) is not None]
        first += ["term", "estimate", "se", "lower", "upper", "p_value"]
        first += [name for name in frame if name.startswith("ratio")]
        return frame[[*first, *frame.columns.drop(first)]]

    def _table(self) -> Table:
        return estimates.of_terms(self._about, self._rows, self._units)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients; after a bootstrap, that of the replicates.

        With two parts or several quantiles, it is labelled by ``part`` or ``q`` and by term.
        """
        matrix, labels = self._change @ self._spread.covariance @ self._change.T, self._terms
        lost = [math.isnan(row.estimate if row.q is None else row.se) for row in self._rows]
        matrix[lost] = matrix[:, lost] = np.nan
        if len(labels) == len(self._rows):
            return pd.DataFrame(matrix, labels, labels)
        both = pd.MultiIndex.from_frame(self.to_frame().iloc[:, :2])
        return pd.DataFrame(matrix, both, both)

    def _positions(self, names: list[str]) -> list[int]:
        """Of the coefficients that some names stand for."""
        known = {name: [j] for j, name in enumerate(self._terms)}
        known |= self._predictor.recipe.terms
        keys, width = list(known), len(self._terms)
        printed = [name if name in known else as_printed(name, keys) for name in names]
        found = {j for name in printed for j in known[keys[find_name(name, keys, "the model")]]}
        return [j for j in range(len(self._rows)) if j % width in found]

    def _wald(self, chosen: list[int], names: list[str]) -> Row:
        from scipy.special import chdtrc

        rows = [self._rows[j] for j in chosen]
        if lone := dict.fromkeys(code_of(row.term) for row in rows if math.isnan(row.se)):
            raise DataError(
                "{terms} has no standard error, as when it rests on one subject or cluster, and so "
                "it has no test. The model's notes say why, and what may help.",
                terms=listing(lone),
            )
        scaled, _ = np.linalg.qr(self._change[chosen].T)  # The same test, well scaled.
        contrast = scaled.T
        estimate = contrast @ self._total
        covariance = contrast @ self._spread.covariance @ contrast.T
        if np.linalg.matrix_rank(covariance) < len(chosen):
            raise DataError(
                "The covariance of {terms} is singular, so there is no test. Test fewer terms; "
                "if it is only one, the model fits some costs exactly.",
                terms=listing(names),
            )
        statistic = float(estimate @ np.linalg.solve(covariance, estimate))
        p, q = float(chdtrc(len(chosen), statistic)), self._rows[chosen[0]].q
        return Row(estimand="wald_test", q=q, statistic=statistic, df=len(chosen), p_value=p)

    def wald_test(self, terms: str | Sequence[str]) -> Test:
        """Test that several coefficients are all 0: in both parts at once, or at each quantile.

        Parameters
        ----------
        terms : str or list of str
            Names of coefficients, or terms of the formula: ``"C(stage)"`` means all its levels.
        """
        given: Any = [terms] if isinstance(terms, str) else terms
        names = [str(name) for name in given] if np.iterable(given) else []
        if not names:
            raise DataError("Name at least one term to test, as text: 'age' or ['age', 'sex'].")
        chosen = self._positions(names)
        tests, failures = [], {}
        for q, own in split(chosen, lambda j: self._rows[j].q).items():
            try:
                tests.append(self._wald(own, names))
            except DataError as error:
                failures[q] = error
        if not tests:
            raise next(iter(failures.values()))
        about = self._about.of_test(f"Wald test of {listing(names, most=20)}")
        if failures:
            text = f"There is no test at q = {listing(failures)}, where the terms have no spread."
            about = replace(about, notes=(*about.notes, Note(text, text)))
        advice = (
            "so this test may reject too often. Merge levels, or test one coefficient at a time "
            "with interval='skew'."
        )
        if note := few_supporting_note([self._rows[j] for j in chosen], advice):
            about = replace(about, notes=(*about.notes, note))
        return Test(about, tests)
