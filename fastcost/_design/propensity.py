"""The model of who is in which group, and the weights that balance the groups on its terms."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import DataError
from .._formulas.basis import spanning, standardising
from .._formulas.matrix import Matrix
from .._messages import listing, own
from .._results.format import label
from ..kernels import propensity as kernels
from ..kernels.arrays import Codes, Flags, Floats, Ints, read_only
from ..kernels.jit import each, launch, shares
from ..kernels.propensity import Ascent, Assignment

#: Coefficients, over all groups. A step takes their square in work for each subject.
MAX_COEFFICIENTS = 2000
#: Subjects are summed in this many blocks however many threads there are, for the same bits.
BLOCKS = 8
#: The influence of the fit is added for this many subjects at a time, whose terms stay in cache.
_IN_CACHE = 1 << 15
#: Up to this many estimates have a product each: for one of them all, BLAS would start its threads.
_FEW_ESTIMATES = 4
#: A large cohort's fit starts from that of this many of its subjects, which leaves three steps.
_PILOT = 60_000
#: With fewer subjects than this, a pilot would cost about as much as it saves.
_PILOT_FROM = 4 * _PILOT
#: A term is blamed for separation if its share of the last step is this much of the largest.
_BLAMED = 0.1
#: Where a model has run off, the chances that it has ruled out are far below this.
_RULED_OUT = 1e-6


@dataclass(frozen=True, eq=False)
class Balancing:
    """What was asked for. The formula is only a label, since the matrix holds its values."""

    by: list[str]
    formula: str
    target: str
    labels: list[Any]  # of the groups, in their order
    #: Each subject's place among them; −1 for one who had no weight when the model was made.
    group: Codes
    #: With the intercept first. Always stored by column, so that no bit depends on its origin.
    matrix: Matrix
    treated: int | None = None  # the place of that group, if it was named; else it is the second
    informs: Flags | None = None  # whom the model is fitted on, unless that is everyone

    def take(self, rows: Ints) -> "Balancing":
        group = self.group[rows]
        present = np.unique(group[group >= 0])
        codes = np.where(group < 0, -1, np.searchsorted(present, group)).astype(np.int32)
        matrix = replace(self.matrix, values=self.matrix.values.T.take(rows, axis=1).T)
        informs = None if self.informs is None else self.informs[rows]
        labels = [self.labels[k] for k in present]
        return replace(self, labels=labels, group=codes, matrix=matrix, informs=informs)

    @property
    def focus(self) -> int | None:
        """The place of the group that is the target, if one is."""
        treated = 1 if self.treated is None else self.treated
        return {"att": treated, "atc": 1 - treated}.get(self.target)

    def informing(self, weights: Floats) -> Floats:
        """With 0 for those on whom the model is not fitted."""
        return weights if self.informs is None else weights * self.informs

    @property
    def name(self) -> str:
        return " and ".join(map(label, self.by))

    @property
    def population(self) -> str:
        if self.focus is not None:
            return f"those in group {label(self.labels[self.focus])}"
        return "those who could be in any group" if self.target == "overlap" else "the whole cohort"

    def describe(self) -> str:
        return f"{self.name} balanced, weighted to {self.population} ({self.target.upper()})"


def _members(model: Assignment) -> Flags:
    """For each group but the first, who is in it."""
    return np.asarray(model.group == np.arange(1, model.groups, dtype=np.int32)[:, None])


def _to_terms(model: Assignment) -> Floats:
    """From the basis's coefficients to those of the terms as they are. The intercept is first."""
    change = model.change.copy()
    change[0] -= model.centres @ model.change
    return change


class Linearised(NamedTuple):
    """What the influence of the fit takes. The first axis of each array runs over samples."""

    model: Assignment  # which the samples share
    #: Per group but the first, and subject: ∂ log weight / ∂ linear predictor, and the score's own
    #: factor, weight × (whether in that group − its chance).
    slopes: Floats
    residuals: Floats
    covariance: Floats  # the inverse of the information
    chances: Floats  # per group and subject

    def of_tilt(self) -> "Linearised":
        """For weights that are the tilt alone, without the 1/p."""
        return self._replace(slopes=self.slopes + _members(self.model) - self.chances[:, 1:])

    def add_fit(self, out: Floats) -> None:
        """To each subject's influences through its weight, add its score′ I⁻¹ Σ U ∂log w/∂γ."""
        columns, change = self.model.columns, _to_terms(self.model)
        samples, subjects = out.shape
        # A product for each fit, or a replicate's rounding would follow its chunk.
        products = samples if samples <= _FEW_ESTIMATES else len(self.slopes)
        blocks = [slice(low, low + _IN_CACHE) for low in range(0, subjects, _IN_CACHE)]

        def pull(block: slice) -> Floats:
            sloped = out[:, None, block] * self.slopes[:, :, block]
            return np.asarray(sloped.reshape(products, -1, sloped.shape[2]) @ columns[:, block].T)

        pulls = np.sum(each(pull, blocks, samples * columns.size), axis=0) @ change
        shifts = (self.covariance @ pulls.reshape(samples, -1, 1)).reshape(pulls.shape) @ change.T

        def add(block: slice) -> None:
            along = shifts @ columns[:, block]
            along = along.reshape(samples, -1, along.shape[2]) * self.residuals[:, :, block]
            for of_group in along.transpose(1, 0, 2):
                out[:, block] += of_group

        each(add, blocks, samples * columns.size)

    def basis(self, rows: Ints | slice) -> Floats:
        """Of some subjects, with a column for each."""
        centred = self.model.columns[:, rows] - self.model.centres[:, None]
        return np.asarray(self.model.change.T @ centred)

    def scores(self) -> Floats:
        """For the data, coefficients × subjects."""
        return (self.residuals[0, :, None, :] * self.basis(slice(None))).reshape(
            -1, self.model.group.size
        )

    def gradients(self, rows: Ints) -> Floats:
        """For the data, ∂log w/∂γ of the subjects at `rows`: subjects × coefficients."""
        by_group = self.slopes[0].T[rows, :, None] * self.basis(rows).T[:, None, :]
        return by_group.reshape(rows.size, -1)


def _check(balancing: Balancing) -> None:
    groups, terms = len(balancing.labels), len(balancing.matrix.names)
    if (balancing.group < 0).any():
        raise DataError(
            "These weights bring back subjects who had none when the cohort was balanced. Call "
            "weighted first, and then balanced."
        )
    if groups < 2:
        raise DataError(
            "There is nothing to balance: {name!r} has only the value {value!r} among these "
            "subjects. Keep at least two groups; for one group's result, give by= to the "
            "estimator.",
            name=balancing.name,
            value=balancing.labels[0],
        )
    if balancing.informs is not None:
        absent = np.setdiff1d(np.arange(groups), balancing.group[balancing.informs])
        if absent.size:
            raise DataError(
                "Nobody in group {group!r} is observed from time 0. Late entrants are survivors, "
                "so the groups can be balanced only by those who are. Merge groups, or count time "
                "from a later date.",
                group=balancing.labels[absent[0]],
            )
    if balancing.focus is not None and groups > 2:
        raise DataError(
            "target={target!r} needs two groups, and {name!r} has {groups:,}. Use target='ate' or "
            "'overlap', or keep two of them.",
            target=own(balancing.target),
            name=balancing.name,
            groups=groups,
        )
    if (groups - 1) * terms > MAX_COEFFICIENTS:
        raise DataError(
            "{groups:,} groups with {terms:,} terms need more than the limit of {most} "
            "coefficients. Name a column with few values, or use fewer terms.",
            groups=groups,
            terms=terms,
            most=own(MAX_COEFFICIENTS),
        )


def _room(model: Assignment) -> int:
    """For a log likelihood, a score and a packed information."""
    size = (model.groups - 1) * model.change.shape[1]
    return 1 + size + size * (size + 1) // 2


class _Fit(NamedTuple):
    """Where a search has ended."""

    model: Assignment
    search: Ascent
    sums: Floats
    converged: bool


def _sums(model: Assignment, weights: Floats, gamma: Floats, room: int) -> Floats:
    parts, subjects = np.empty((BLOCKS, room)), shares(BLOCKS, weights.size)
    each(
        lambda k: kernels.sum_up(model, weights, gamma, subjects[k], parts[k]),
        range(BLOCKS),
        weights.size * _room(model),
    )
    return np.asarray(parts.sum(axis=0))


def _newton(
    model: Assignment, weights: Floats, pilot: _Fit | None = None, scale: float = 1
) -> _Fit:
    """A `pilot` gives the start and, times `scale`, the information for the first step."""
    search = kernels.start_search((model.groups - 1) * model.change.shape[1])
    if pilot is not None:
        search.gamma[:], before_information = pilot.search.gamma, 1 + search.gamma.size
        sums = _sums(model, weights, search.gamma, before_information)
        kernels.advance(search, np.append(sums, scale * pilot.sums[before_information:]))
    state = kernels.GOING
    while state == kernels.GOING:
        sums = _sums(model, weights, search.gamma, _room(model))
        state = kernels.advance(search, sums)
    return _Fit(model, search, sums, state == kernels.CONVERGED)


def _assignment(balancing: Balancing, centres: Floats, change: Floats) -> Assignment:
    columns, groups = read_only(balancing.matrix.values.T, np.float64), len(balancing.labels)
    target = kernels.OVERLAP if balancing.target == "overlap" else kernels.EVERYONE
    if balancing.focus is not None:
        target = (kernels.FIRST_GROUP, kernels.SECOND_GROUP)[balancing.focus]
    informs = np.zeros(0, bool) if balancing.informs is None else balancing.informs
    return Assignment(columns, centres, change, balancing.group, groups, target, informs)


def _after_pilot(balancing: Balancing, weights: Floats) -> _Fit | None:
    """From the basis and the fit of a few subjects. None if they are too unlike the rest."""
    few = slice(None, None, weights.size // _PILOT)
    matrix = replace(balancing.matrix, values=np.asfortranarray(balancing.matrix.values[few]))
    basis = standardising(matrix) or spanning(matrix)
    if basis[1].shape[1] < len(matrix.names):
        return None
    sampled = replace(balancing, matrix=matrix, group=balancing.group[few].copy())
    pilot = _newton(_assignment(sampled, *basis), weights[few].copy())
    model = _assignment(balancing, *basis)
    fit = _newton(
        model, weights, pilot if pilot.converged else None, weights.sum() / weights[few].sum()
    )
    return fit if fit.converged else None


def _separating(balancing: Balancing, steps: Floats) -> list[str]:
    """`steps` are the last of Newton's method, as groups × terms: the way that it ran off."""
    matrix = balancing.matrix
    sizes = np.abs(steps).max(axis=0) * matrix.values.std(axis=0)
    return [matrix.names[j] for j in np.argsort(-sizes) if sizes[j] >= _BLAMED * sizes.max()]


def _check_separated(balancing: Balancing, chances: Floats, terms: list[str]) -> None:
    """Subjects without counterparts are no fault where the target gives them no weight."""
    alone = chances.min(axis=0) < _RULED_OUT
    harmless = False
    if balancing.focus is not None:
        harmless = not alone[balancing.group == balancing.focus].any()
    elif balancing.target == "overlap":
        harmless = np.unique(balancing.group[~alone]).size == len(balancing.labels)
    if not (harmless and alone.any()):
        base = own(", or the level that they leave" if len(terms) > 1 else "")
        raise DataError(
            "The groups of {name!r} are separated by {terms}{base}: for some values, one of the "
            "groups has nobody, and no weights can make up for that. Merge levels, or leave out "
            "the subjects who have no counterparts. If the term follows from the group, it is no "
            "confounder: take it out of the formula.",
            name=balancing.name,
            terms=listing(terms),
            base=base,
        )


def _linearised(
    model: Assignment, base: Floats, sums: Floats, chances: Floats, slopes: Floats
) -> Linearised:
    """All but the model have a row per sample."""
    size = (model.groups - 1) * model.change.shape[1]
    information = np.zeros((len(sums), size, size))
    rows, columns = np.tril_indices(size)
    information[:, rows, columns] = information[:, columns, rows] = sums[:, 1 + size :]
    residuals = _members(model) - chances[:, 1:]
    residuals *= (base * model.informs if model.informs.size else base)[:, None, :]
    return Linearised(
        model, slopes, residuals, np.linalg.pinv(information, hermitian=True), chances
    )


@dataclass(frozen=True, eq=False)
class Propensity:
    """A fitted model."""

    model: Assignment
    gamma: Floats
    chances: Floats  # groups × subjects
    weights: Floats  # the sampling weights, times tilt / p(own group)
    linearised: Linearised
    separating: list[str]  # the terms that rule a group out for some subjects

    @classmethod
    def fit(cls, balancing: Balancing, base: Floats) -> "Propensity":
        _check(balancing)
        informing = balancing.informing(base)
        fit = _after_pilot(balancing, informing) if base.size >= _PILOT_FROM else None
        if fit is None:
            by_row = replace(balancing.matrix, values=np.ascontiguousarray(balancing.matrix.values))
            fit = _newton(_assignment(balancing, *spanning(by_row)), informing)
        model, search, sums, converged = fit
        groups = model.groups
        weights, chances = base.copy(), np.empty((groups, base.size))
        slopes = np.empty((groups - 1, base.size))
        each(
            lambda subjects: kernels.weigh(model, search.gamma, subjects, weights, chances, slopes),
            shares(BLOCKS, base.size),
            model.columns.size * groups,
        )
        separating = []
        if not converged:
            separating = _separating(
                balancing, search.step.reshape(groups - 1, -1) @ model.change.T
            )
            _check_separated(balancing, chances, separating)
        linearised = _linearised(model, base[None], sums[None], chances[None], slopes[None])
        return cls(model, search.gamma, chances, weights, linearised, separating)

    @property
    def alone(self) -> Flags:
        """Who could not be in some group."""
        return np.asarray(self.chances.min(axis=0) < _RULED_OUT)

    @property
    def coefficients(self) -> Floats:
        """Each group's against the first, by term. A term that the earlier ones determine has 0."""
        return self.gamma.reshape(self.model.groups - 1, -1) @ _to_terms(self.model).T

    def refitted(self, base: Floats, *, linearise: bool) -> tuple[Floats, Linearised | None]:
        """The weights for each row of `base`, which holds a replicate's sampling weights."""
        model, (samples, subjects) = self.model, base.shape
        weights, sums = base.copy(), np.empty((samples, _room(model)))
        kept = subjects if linearise else 0
        chances = np.empty((samples, model.groups, kept))
        slopes = np.empty((samples, model.groups - 1, kept))
        work = 5 * base.size * _room(model)  # about five steps each
        launch(kernels.refit, work, model, self.gamma, weights, sums, chances, slopes)
        return weights, _linearised(model, base, sums, chances, slopes) if linearise else None
