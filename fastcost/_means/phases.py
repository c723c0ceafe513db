"""Cost per unit of time in the initial, continuing and terminal phases of care."""

import functools
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._censoring.kaplan_meier import located
from .._choices import MEAN_INTERVALS
from .._cohort.cohort import Cohort, data_of
from .._data.data import CohortData
from .._data.partition import By
from .._data.settings import length_of_time
from .._inference.caveats import named
from .._inference.estimates import ROUNDING
from .._inference.group import Group
from .._inference.groups import Groups, make_groups
from .._inference.options import Inference, Seed
from .._results.about import Notes, Topic
from .._results.disclosure.patients import Shares
from .._results.results import PhaseCosts
from .._results.rows import Row
from .._runtime.progress import ProgressOption
from ..kernels import phases
from ..kernels.arrays import Codes, Floats, Ints, Weights
from ..kernels.history import Histories
from ..kernels.periods import Terms, Timeline
from ..kernels.phases import Stays
from .reweighted import Phases
from .series import TIME_ROUNDING, Series, SeriesFit, all_whole, histories_of, last_bins

PHASES = ("initial", "continuing", "terminal")
#: Why a phase can be empty, and what to do about it.
_EMPTY = (
    "nobody is known to outlive the terminal phase's length. Shorten terminal= (--terminal)",
    "nobody is known to outlive the lengths of the other two together. Shorten initial= or "
    "terminal= (--initial, --terminal), or lengthen the horizon",
    "nobody who lived for any time is seen to die by the horizon",
)


def phase_costs(
    cohort: Cohort,
    *,
    initial: float | str = "1y",
    terminal: float | str = "1y",
    per: str | None = None,
    by: By = None,
    reference: Any = None,
    confidence_level: float = 0.95,
    interval: str | None = None,
    n_resamples: int = 1000,
    rng: Seed = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> PhaseCosts:
    """Cost per unit of time in each phase of care, and its difference between groups.

    The terminal phase is the last stretch before a death within the horizon. Other time is initial
    at first, and then continuing. It counts once the subject is known to have outlived it by the
    terminal phase's length. Costs and times are weighted for censoring up to when that is known.

    Parameters
    ----------
    cohort : Cohort
        With cost histories.
    initial, terminal : float or str
        The phases' lengths, in the cohort's unit or as text such as ``"6m"``.
    per : {"year", "month", "week", "day"}, optional
        The unit of time of the rates. By default, the cohort's.
    by, reference, confidence_level, interval, n_resamples, rng, progress, executor
        As in `mean_cost`.

    Returns
    -------
    Estimate
        With the column ``phase``.

    References
    ----------
    Mariotto et al. (2011), J Natl Cancer Inst 103(2), has the same phases, without weights.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.simulate.zhao2012(rng=1).cohort()
    >>> result = fc.phase_costs(cohort, initial="1y", terminal="1y", per="month")
    >>> result.to_frame()[["phase", "estimate", "lower", "upper"]].round()
            phase  estimate   lower   upper
    0     initial    1379.0  1278.0  1479.0
    1  continuing      49.0    46.0    52.0
    2    terminal    1029.0   892.0  1165.0
    """
    data = data_of(cohort)
    data.refuse_late_entry("phase_costs")
    histories, settings = histories_of(data, "phase_costs"), data.settings
    lengths = _Lengths(
        length_of_time("initial", initial, settings.unit),
        length_of_time("terminal", terminal, settings.unit),
    )
    units = 1.0 if per is None else settings.unit_in(per)
    inference = Inference.checked(
        MEAN_INTERVALS, interval, confidence_level, n_resamples, rng, progress, executor
    )

    groups = make_groups(data, by, reference)

    fit = SeriesFit.of(groups, _series(data, histories, groups, lengths, units))
    _note_phases(data, fit, groups.notes)

    heads = [Row(estimand="phase_cost", method="weighted", phase=phase) for phase in PHASES]
    rows = fit.rows(heads, inference)

    unit = per or settings.unit or "unit of time"
    first, last = settings.in_words(lengths.initial), settings.in_words(lengths.terminal)
    described = f"initial {first}, terminal {last}"
    topic = Topic(f"Cost per {unit} in each phase of care", phases=described)
    parts = Shares(functools.partial(_seen_in, data, histories, lengths), known=True)
    return PhaseCosts(inference.about(topic, groups).behind(parts=parts), rows, unit)


class _Lengths(NamedTuple):
    initial: float
    terminal: float


def _seen_in(data: CohortData, histories: Histories, lengths: _Lengths, phase: str) -> list[Floats]:
    """The cost and the time that each subject is known to have had in a phase."""
    time, everyone = data.follow_up.time, np.ones(data.size, bool)
    turn = np.maximum(time - lengths.terminal, 0)
    ends = [
        0 * time,
        np.minimum(turn, lengths.initial),
        turn,
        np.where(data.follow_up.died, time, turn),
    ]
    start, stop = ends[PHASES.index(phase) :][:2]
    earlier, later = (
        np.where(
            end > 0,
            phases.costs_after(histories, np.arange(data.size), everyone, end),
            data.costs.total,
        )
        for end in (start, stop)
    )
    return [earlier - later, stop - start]


@dataclass(frozen=True, eq=False)
class _Phases(Series):
    stays: Stays

    @property
    def width(self) -> int:
        return phases.PHASES

    @property
    def slot_columns(self) -> int:
        return phases.PHASES

    def _fit(self, paid: Floats, weights: Weights, values: Floats, terms: Terms) -> None:
        fixed = (self.sample, self.histories.rate, self.timeline.last, self.stays)
        phases.fit_phases(*fixed, paid, weights, values, terms)

    def _add(self, terms: Terms, shares: Floats, members: Ints, places: Codes, out: Floats) -> None:
        fixed = (self.sample, self.histories, self.timeline, self.stays)
        phases.add_phase_influences(*fixed, terms, shares, members, places, out)


def _series(
    data: CohortData, histories: Histories, groups: Groups, lengths: _Lengths, units: float
) -> Sequence[Series | Phases]:
    """`units` is how many of the rates' units of time make one of the cohort's."""
    settings = data.settings
    # When the end of the initial phase is known to have been in it.
    edge = np.array([min(lengths.initial + lengths.terminal, settings.horizon)])
    # Anything longer than the horizon makes the same phases.
    lag = terminal = min(lengths.terminal, np.ceil(2 * settings.horizon))
    if not all_whole(np.array(lengths), data.follow_up.time):
        lag -= TIME_ROUNDING * settings.horizon  # So that 0.1 + 0.2 is not later than 0.3.
    if modelled := groups.reweighted:
        initial = lengths.initial + terminal - lag
        return [Phases(own, histories, settings, units, initial, lag) for own in modelled]
    samples = [group.censoring.sample_cut_at(edge, lag) for group in groups]
    histories = located(histories, samples)

    def lived(time: Floats) -> Floats:
        return units * settings.discounted_time(np.maximum(time, 0.0))

    series = []
    for group, sample in zip(groups, samples, strict=True):
        times = np.union1d(group.censoring.sample.times, edge)
        timeline = Timeline(group.follow_up.time - lag, last_bins(times, edge))
        died = np.array(group.follow_up.died)
        by_bin, known = (
            np.append(0.0, lived(times - terminal)),
            lived(group.follow_up.time - terminal),
        )
        stays = Stays(
            width=np.append(np.diff(by_bin), 0.0),
            partial=known - by_bin[sample.slot >> 1],
            terminal_time=died * (lived(group.follow_up.time) - known),
            terminal_cost=phases.costs_after(histories, group.rows, died, timeline.until),
            least=ROUNDING * units * settings.horizon,
        )
        series.append(_Phases(sample, histories, timeline, stays))
    return series


def _note_phases(data: CohortData, fit: SeriesFit, notes: Notes) -> None:
    if not data.follow_up.died.all():
        notes.add(
            "For subjects not seen to die, the end of follow-up is in no phase, since it may have "
            "been terminal: as long a stretch as the terminal phase is left out."
        )
    if data.costs.cells is not None:
        notes.add(
            "Costs are known only by interval, so their split among the phases is approximate "
            "where a phase begins inside an interval."
        )
    for k, (phase, cause) in enumerate(zip(PHASES, _EMPTY, strict=True)):
        empty: list[Group] = [
            group
            for group, own in zip(fit.groups, fit.fits, strict=True)
            if np.isnan(own.values[0, k])
        ]
        if empty:
            notes.add(f"The {phase} phase is empty in {named(empty)}, so it has no rate: {cause}.")
