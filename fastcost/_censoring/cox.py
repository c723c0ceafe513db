"""The regression's model of censoring: Kaplan–Meier or Cox, within strata (Lin 2000, §2.2)."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.data import CohortData, Subjects
from .._errors import DataError
from .._formulas.basis import orthonormal
from .._formulas.matrix import Matrix, model_matrix
from .._formulas.parsing import formula_text, variables
from .._reading.batch import Batch
from .._reading.source import open_table
from ..kernels import cox, regression_influence
from ..kernels.arrays import Codes, Flags, Floats, Ints, Weights, read_only
from ..kernels.censoring import Sample
from ..kernels.cox import CoxFit, Strata
from ..kernels.jit import each, launch, thread_count
from ..kernels.log_rank import log_rank
from ..kernels.records import HORIZON_TOLERANCE
from ..kernels.regression import Design, last_weights, replicate_weights
from .kaplan_meier import Censoring, Ending, passage_bins

#: A Cox weight is heavy from here on: a chance of 5% of being followed.
_HEAVY_WEIGHT = 20
#: The weights are wild if a heavy one leaves (Σw²)²/Σw⁴, the number of subjects on whom a variance
#: rests, below this.
_FEW_SUBJECTS = 10
#: The worst samples have no heavy weight, since all who would carry one were censored. So weights
#: are also wild if this share of the subjects would be heavy at the horizon. In simulations,
#: coverage was above 90% at a share of 0.5%, and at most 80% at 5%.
_HEAVY_SHARE = 0.02


def are_wild(weights: Floats, hazards: Floats) -> bool:
    """From the subjects' follow-up weights, and their hazards of censoring up to the horizon."""
    squares = (weights / weights.max()) ** 2
    few = squares.sum() ** 2 < _FEW_SUBJECTS * np.einsum("i,i", squares, squares)
    if weights.max() > _HEAVY_WEIGHT and few:
        return True
    return bool(np.mean(hazards > np.log(_HEAVY_WEIGHT)) > _HEAVY_SHARE)


def _no_table(weights: Weights) -> Floats:
    return np.zeros((len(weights), 0, 0))


def lower_triangle(packed: Floats, size: int) -> Floats:
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = packed
    return matrix


def _basis(matrix: Matrix, stratum: Ints) -> tuple[Floats, Floats, list[str]]:
    """Without an intercept, and centred within strata, whose baseline hazards absorb both."""
    keep = [j for j, name in enumerate(matrix.names) if name != "Intercept"]
    if not keep:
        raise DataError(
            "censoring_covariates names no covariate. Leave it out for Kaplan–Meier weights."
        )
    frame = pd.DataFrame(matrix.values[:, keep])
    frame -= frame.groupby(stratum).transform("first")  # Exactly 0 where a column is constant.
    frame -= frame.groupby(stratum).transform("mean")
    centred = Matrix(frame.to_numpy(), [matrix.names[j] for j in keep])
    basis, change = orthonormal(centred, "Within strata, the censoring covariates")
    return basis, change, centred.names


class _Periods(NamedTuple):
    """In order of subject and time."""

    subject: Ints
    stop: Floats  # infinite for a subject's last
    matrix: Matrix


def _subject_rows(data: CohortData, batch: Batch, id: str) -> Ints:
    """−1 for an id that `where` may have left out."""
    subjects = data.subjects
    if subjects.ids is None:
        position = batch.numbers(id)
        row = np.where(np.isin(position, np.arange(subjects.size)), position, -1)
    else:
        row = subjects.ids.find(batch, id)
        if any(step.kind == "where" for step in data.steps):
            return row.astype(np.int64)  # A misspelt id still shows, as a gap in its periods.
    batch.refuse(
        row < 0,
        id,
        "is not one of the cohort's ids (or, if it has none, positions from 0). Correct it",
    )
    return row.astype(np.int64)


def _kept_rows(data: CohortData, rows: Ints) -> Ints:
    """From rows among all subjects to those among the ones with weight; −1 for the others."""
    if data.whole is None or data.whole.weighting is None:
        return rows
    place = np.full(data.whole.size, -1)
    place[data.whole.weighting.kept] = np.arange(data.size)
    return np.where(rows >= 0, place[rows], -1)


def _check_unbroken(
    subjects: Subjects, row: Ints, start: Floats, stop: Floats, last: Flags
) -> None:
    first = np.diff(row, prepend=-1) > 0
    broken = np.bincount(row, minlength=subjects.size) == 0
    broken[row[start != np.where(first, 0, np.roll(stop, 1))]] = True
    broken[row[last & (stop < subjects.follow_up.time[row] * (1 - HORIZON_TOLERANCE))]] = True
    if broken.any():
        raise DataError(
            "censoring_periods has a gap or an overlap for {who}. Each subject's periods must run "
            "from 0 to the end of follow-up, each starting where the last stopped.",
            who=subjects.name(broken),
        )


def _read_periods(data: CohortData, source: Any, formula: str) -> _Periods:
    """Covariates that change over time, from a table with a row for each period."""
    subjects = data.subjects
    id = subjects.id_name or "id"
    table = open_table(source, [id, "start", "stop"], "censoring_periods")
    changing = [name for name in variables(formula) if table.has(name)]
    batch = table.whole(list(dict.fromkeys([id, "start", "stop", *changing])), id)
    row = _kept_rows(data, _subject_rows(data.whole or data, batch, id))
    start, stop = batch.times("start"), batch.times("stop")
    batch.refuse(stop < start, "stop", "is before 'start'. Correct one of them")
    order = np.lexsort((stop, start, row))
    order = order[row[order] >= 0]
    order = order[(start[order] < subjects.follow_up.time[row[order]]) | (start[order] == 0)]
    row, start, stop = row[order], start[order], stop[order]
    last = np.diff(row, append=data.size) > 0
    _check_unbroken(subjects, row, start, stop, last)

    def column(name: str) -> pd.Series:
        if name in changing:
            return batch.series(name).take(order).reset_index(drop=True)
        return data.column(name).take(row).reset_index(drop=True)

    def whose(chosen: Flags) -> str:
        return subjects.name(np.bincount(row[chosen], minlength=data.size) > 0)

    matrix, _ = model_matrix(formula, column, row.size, whose, of_cohort=False)
    return _Periods(row, np.where(last, np.inf, stop), matrix)


def _episodes(
    strata: Strata, periods: _Periods, parts: Sequence[Censoring], stratum: Ints
) -> Strata:
    """With an episode for each period, in place of one for each subject."""
    ends = strata.episode_end[periods.subject]
    for s, own in pd.Series(periods.stop).groupby(stratum[periods.subject]).indices.items():
        covered = np.searchsorted(parts[s].sample.times, periods.stop[own], side="right")
        ends[own] = np.minimum(ends[own], strata.first_bin[s] + covered)
    first = np.searchsorted(periods.subject, strata.first_episode)
    return strata._replace(first_episode=first, episode_end=ends)


@dataclass(frozen=True)
class CensoringModel:
    parts: Sequence[Censoring]  # one for each stratum
    sample: Sample
    strata: Strata
    own_weights: Weights
    fit: CoxFit
    names: list[str]  # of the Cox model's covariates
    change: Floats  # from the kernel's coefficients to theirs

    @classmethod
    def of(
        cls,
        data: CohortData,
        parts: Sequence[Censoring],
        weights: Weights,
        covariates: str | Sequence[str] | None,
        periods: Any,
    ) -> "CensoringModel":
        first_bin = np.cumsum([0, *(part.sample.times.size + 1 for part in parts)])
        slot, stratum = np.empty(data.size, np.int32), np.empty(data.size, np.int64)
        for s, part in enumerate(parts):
            slot[part.rows] = part.sample.slot + 2 * first_bin[s]
            stratum[part.rows] = s
        strata = Strata(
            members=np.concatenate([part.rows for part in parts]),
            first_member=np.cumsum([0, *(part.rows.size for part in parts)]),
            first_bin=first_bin,
            first_episode=np.arange(data.size + 1),
            episode_end=(slot + 1) >> 1,
            covariates=np.zeros((data.size, 0)),
        )
        # The kernels take only the slots from this sample, and their number from its times.
        times = np.zeros(first_bin[-1] - 1)
        sample = parts[0].sample._replace(rows=strata.members, slot=slot, times=times)
        names: list[str] = []
        change = np.zeros((0, 0))
        if covariates is not None:
            formula = formula_text(covariates)
            if periods is None:
                matrix, _ = model_matrix(formula, data.column, data.size, data.subjects.name)
            else:
                changing = _read_periods(data, periods, formula)
                strata = _episodes(strata, changing, parts, stratum)
                matrix, stratum = changing.matrix, stratum[changing.subject]
            basis, change, names = _basis(matrix, stratum)
            strata = strata._replace(covariates=basis)
        fit = cox.fit_model(sample, strata, weights, np.zeros((0, 0)))
        if np.isnan(fit.gamma).any():
            raise DataError(
                "The Cox model for censoring does not converge. Most likely a covariate "
                "separates the censored from the rest, as a level in which nobody is censored "
                "does. Move it to censoring_strata, merge its levels, or leave it out. If it is "
                "calendar time, no weights can help: shorten the horizon to what all can reach."
            )
        return cls(parts, sample, strata, weights, fit, names, change)

    def bins_at(self, times: Floats) -> Codes:
        """Strata × times."""
        own = [np.searchsorted(part.sample.times, times) for part in self.parts]
        return (np.array(own) + self.strata.first_bin[:-1, None]).astype(np.int32)

    @functools.cached_property
    def complete(self) -> Flags:
        """Whose follow-up is not censored."""
        return self.fit.complete.take(self.sample.slot)

    def weights(self, design: Design) -> Floats:
        """Each subject's follow-up weight in the last of the design's intervals."""
        return last_weights(self.sample, self.strata, design, self.fit)

    def final_weights(self, design: Design, weights: Weights) -> Floats:
        """For each row of own `weights`, those times that, with censoring fitted again."""
        out, given = np.empty(weights.shape), self.table_for(weights)
        launch(
            replicate_weights, weights.size, self.sample, self.strata, design, given, weights, out
        )
        return out

    def until_passing(
        self, data: CohortData, design: Design, caps: Floats
    ) -> tuple["CensoringModel", Design]:
        """For one interval, if each subject is complete as soon as its cost passes its cap."""
        histories, parts = data.histories_for("ef", "sw"), []
        for part in self.parts:
            bins, own = passage_bins(histories, part.sample, caps[part.rows]), part.follow_up
            time = np.minimum(own.time, np.append(part.sample.times, np.inf)[bins])
            sooner = replace(own, time=time, complete=own.complete | (bins >= 0))
            parts.append(replace(part, follow_up=sooner))
        model = CensoringModel.of(data, parts, self.own_weights, None, None)
        passed = np.zeros(data.size, np.int32)
        return model, design._replace(passed=passed, end_bin=model.bins_at(design.ends))

    @property
    def table_for(self) -> Callable[[Weights], Floats]:
        """Gives replicates' follow-up weights, unless the kernels fit those themselves."""
        return _no_table

    def endings(self) -> list[Ending]:
        endings = [part.ending() for part in self.parts]
        return [
            ending._replace(subjects=part.rows[ending.subjects])
            for part, ending in zip(self.parts, endings, strict=True)
        ]

    @property
    def information(self) -> Floats:
        """Of the Cox coefficients."""
        matrix = lower_triangle(self.fit.information, self.fit.gamma.size)
        return np.asarray(matrix + np.tril(matrix, -1).T)

    def add_influences(
        self,
        xi: Floats,
        later: Floats,
        sensitivity: Floats,
        in_blocks: Callable[[Callable[[tuple[int, int]], None]], object],
        *,
        exact: bool,
        span: range,
    ) -> Floats:
        """Adds the fit's share to the subjects' own terms `xi`, and returns its score residuals.

        They are for a `span` of intervals. `later` has, by bin, the weighted terms that lie beyond
        it, and `sensitivity` their derivatives by the Cox coefficients. `in_blocks` runs a step on
        all blocks of subjects.
        """
        fixed, covariates = (self.sample, self.strata, self.fit), self.fit.gamma.size
        rates = regression_influence.censoring_rates(*fixed[1:], exact and not covariates, later)
        scores = np.zeros((len(xi), covariates))
        in_blocks(
            lambda places: regression_influence.add_censoring(*fixed, rates, places, xi, scores)
        )
        if self.fit.information.any():
            xi += scores @ np.linalg.solve(self.information, sensitivity.T)
        return scores

    def _hazards_to_horizon(self) -> Floats:
        """Each subject's cumulative hazard of censoring, were its last covariates to stay."""
        strata, hazard = self.strata, self.fit.hazard
        stratum = np.searchsorted(strata.first_bin, self.sample.slot >> 1, side="right") - 1
        first, last = strata.first_episode[:-1], strata.first_episode[1:] - 1
        end = strata.episode_end.copy()
        end[last] = strata.first_bin[stratum + 1]
        begin = np.roll(end, 1)
        begin[first] = strata.first_bin[stratum]
        return np.add.reduceat(self.fit.risk * (hazard[end] - hazard[begin]), first)

    def largest_lump(self) -> float:
        """The largest share of those at risk who are censored at one time, if they are many."""
        largest = 0.0
        for part in self.parts:
            sizes = np.bincount(part.sample.slot, minlength=2 * part.sample.times.size + 2)
            censored, at_risk = sizes[1::2], np.cumsum(sizes[::-1])[::-1][1::2]
            many = censored >= _FEW_SUBJECTS
            largest = np.max(censored[many] / at_risk[many], initial=largest)
        return float(largest)

    def are_wild(self, weights: Floats) -> bool:
        return are_wild(weights, self._hazards_to_horizon())

    def log_rank_scores(self, terms: Floats, work: float) -> Floats:
        """The z of each column of `terms`; 0 for one that is constant within strata."""
        columns, fit = read_only(terms.T, np.float64), self.fit
        if self.own_weights.dtype != np.uint8:  # The test counts people, whatever their weights.
            fit = cox.fit_model(self.sample, self.strata, np.ones(len(terms), np.uint8), fit.given)
        test = functools.partial(log_rank, self.sample, self.strata, fit)
        first = int((columns[0] == 1).all())  # An intercept has no score.
        z, tested = np.zeros(len(columns)), columns[first:]
        if len(tested):
            parts = np.array_split(tested, min(thread_count(), len(tested)))
            score, variance = np.hstack(each(test, parts, work))
            np.divide(score, np.sqrt(np.abs(variance)), z[first:], where=variance > 0)
        return z
