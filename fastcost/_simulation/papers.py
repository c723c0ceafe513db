"""The simulation designs of the four papers (docs/validation.md says how each is read).

A seed fixes the data, so the order of the draws is part of each design.
"""

from typing import NamedTuple

import numpy as np

from .._errors import choose, real_number, whole_number
from .._inference.options import Seed
from ..kernels.arrays import Floats
from .simulation import Columns, Simulation, generator, simulated

#: In years, in all four papers.
_HORIZON = 10
#: A subject takes a dozen cells in each of several arrays, so this many in a group need gigabytes.
_MAX_SUBJECTS = 1_000_000

# The log-scale standard deviations of Zhao et al. (2012), which Chen (2012) takes over.
_COST_SIGMA = 0.245
_TERMINAL_SIGMA = 0.632
#: What Bang and Zhao (2012) vary: the spread of the diagnostic, annual and terminal costs.
_SCENARIOS = {1: (1.0, 1000, 1.5), 2: (1.5, 3000, 1.8)}


class _Costs(NamedTuple):
    diagnostic: Floats  # paid at time 0
    annual: Floats  # subjects × years, each a rate over its year
    terminal: Floats  # a rate over the last year of life, or a lump sum


def _begin(n: int, rng: Seed) -> tuple[int, np.random.Generator]:
    return whole_number("n", n, 1, _MAX_SUBJECTS), generator(rng)


def _assemble(
    death: Floats, censoring: Floats, costs: _Costs, covariates: Columns, *, lump: bool = False
) -> Simulation:
    """With `lump`, everyone pays the terminal cost at death or at the horizon."""
    size = death.size
    lived = np.minimum(death, _HORIZON)
    followed = np.minimum(lived, censoring)

    # A row per subject, and a column per cost: the diagnosis, each year, and the end of life.
    years = np.broadcast_to(np.arange(_HORIZON, dtype=float), (size, _HORIZON))
    terminal_start = lived if lump else np.maximum(death - 1, 0)
    start = np.column_stack([np.zeros(size), years, terminal_start])
    stop = np.column_stack([np.zeros(size), years + 1, lived])
    rate = np.column_stack(costs)
    at_once = np.array([True] + [False] * _HORIZON + [lump])

    def paid(until: Floats) -> Floats:
        length = np.minimum(stop, until[:, None]) - start
        return rate * np.where(at_once, length >= 0, np.maximum(length, 0))

    seen = paid(followed)
    row, column = np.nonzero(seen)
    ends = np.minimum(stop[row, column], followed[row])
    records = {"id": row + 1, "start": start[row, column], "stop": ends, "cost": seen[row, column]}
    event = (death <= np.minimum(censoring, _HORIZON)).astype(np.int64)
    subjects = {"id": np.arange(1, size + 1), "time": followed, "event": event, **covariates}
    truth = {"cost": paid(lived).sum(axis=1), "time": lived}
    return simulated(subjects, records, truth, horizon=_HORIZON, unit="year")


def _deaths(
    rng: np.random.Generator,
    size: int,
    survival: str,
    *,
    longest: float | np.ndarray,
    mean: float | np.ndarray,
) -> Floats:
    """Uniform up to `longest`, or exponential with this `mean`."""
    if choose("survival", survival, ("uniform", "exponential")) == "uniform":
        return np.asarray(rng.uniform(0, longest, size))
    return np.asarray(rng.exponential(mean, size))


def _longest_followup(censoring: str, *, light: float, heavy: float) -> float:
    """Censoring is uniform up to this time."""
    return light if choose("censoring", censoring, ("light", "heavy")) == "light" else heavy


def _every_year(rate: Floats) -> Floats:
    return np.repeat(rate[:, None], _HORIZON, axis=1)


def _lognormal_costs(rng: np.random.Generator, group: np.ndarray) -> _Costs:
    fixed = rng.lognormal(6.5 - 0.5 * group, _COST_SIGMA)
    varying = rng.lognormal(4, _COST_SIGMA, (group.size, _HORIZON))
    diagnostic = rng.lognormal(9 + group, _COST_SIGMA)
    terminal = rng.lognormal(9, _TERMINAL_SIGMA, group.size)
    return _Costs(diagnostic, fixed[:, None] + varying, terminal)


def _uniform_costs(rng: np.random.Generator, group: np.ndarray) -> _Costs:
    fixed = rng.uniform(1000, 2600 - 1000 * group)
    varying = rng.uniform(0, 400, (group.size, _HORIZON))
    diagnostic = rng.uniform(1000 + 19000 * group, 3000 + 27000 * group)
    terminal = rng.uniform(10000, 20000, group.size)
    return _Costs(diagnostic, fixed[:, None] + varying, terminal)


def zhao2012(
    n: int = 100,
    *,
    survival: str = "uniform",
    censoring: str = "light",
    time_step: float | None = None,
    rng: Seed = None,
) -> Simulation:
    """Zhao, Zuo, Chen and Bang (2012), §3: `n` subjects in each ``group``, 0 and 1 (their 1 and 2).

    Parameters
    ----------
    survival : {"uniform", "exponential"}
    censoring : {"light", "heavy"}
    time_step : float, optional
        Round deaths and censorings up to multiples of this, such as 1/12, to make ties.

    Examples
    --------
    >>> import fastcost as fc
    >>> fc.simulate.zhao2012(50, censoring="heavy", rng=1)
    Simulation of 100 subjects and 661 records
    """
    n, rng = _begin(n, rng)
    group = np.repeat([0, 1], n)
    death = _deaths(rng, group.size, survival, longest=11.5 + 0.5 * group, mean=8 + 2 * group)
    end = rng.uniform(0, _longest_followup(censoring, light=22, heavy=15), group.size)
    if time_step is not None:
        steps = 1 / real_number("time_step", time_step, 0, _HORIZON, "a part of the 10 years")
        death = np.ceil(death * steps) / steps
        end = np.ceil(end * steps) / steps
    return _assemble(death, end, _lognormal_costs(rng, group), {"group": group})


def bang_zhao2012(
    n: int = 100,
    *,
    scenario: int = 1,
    survival: str = "uniform",
    censoring: str = "light",
    rng: Seed = None,
) -> Simulation:
    """Bang and Zhao (2012), §3: one group of `n` subjects. Scenario 2 is the more skewed.

    Examples
    --------
    >>> import fastcost as fc
    >>> fc.simulate.bang_zhao2012(50, scenario=2, rng=1)
    Simulation of 50 subjects and 312 records
    """
    n, rng = _begin(n, rng)
    scenario = whole_number("scenario", scenario, 1, len(_SCENARIOS))
    diagnostic_sigma, annual_range, terminal_sigma = _SCENARIOS[scenario]
    annual = 1000 + rng.uniform(0, annual_range, n)
    diagnostic = 1000 + rng.lognormal(5, diagnostic_sigma, n)
    terminal = 1000 + rng.lognormal(6, terminal_sigma, n)
    death = _deaths(rng, n, survival, longest=10, mean=6)
    end = rng.uniform(0, _longest_followup(censoring, light=20, heavy=12.5), n)
    return _assemble(death, end, _Costs(diagnostic, _every_year(annual), terminal), {}, lump=True)


def chen2012(n: int = 100, *, costs: str = "lognormal", rng: Seed = None) -> Simulation:
    """Chen (2012), §III.3: `n` subjects in each ``group``; group 1 has less heart failure.

    The subjects have ``hf_time`` and ``hf_event``, and the truth has ``event_free_time``.

    Parameters
    ----------
    costs : {"lognormal", "uniform"}

    Examples
    --------
    >>> import fastcost as fc
    >>> list(fc.simulate.chen2012(50, rng=1).subjects)
    ['id', 'time', 'event', 'group', 'hf_time', 'hf_event']
    """
    n, rng = _begin(n, rng)
    group = np.repeat([0, 1], n)
    death = rng.exponential(10, group.size)
    failure = rng.exponential(6 + 6 * group)
    end = rng.uniform(0, 15, group.size)
    if choose("costs", costs, ("lognormal", "uniform")) == "lognormal":
        drawn = _lognormal_costs(rng, group)
    else:
        drawn = _uniform_costs(rng, group)
    followed = np.minimum(np.minimum(death, end), _HORIZON)
    covariates = {
        "group": group,
        "hf_time": np.minimum(failure, followed),
        "hf_event": (failure <= followed).astype(np.int64),
    }
    simulation = _assemble(death, end, drawn, covariates)
    simulation.truth["event_free_time"] = np.minimum(np.minimum(failure, death), _HORIZON)
    return simulation


def chen2012_curves(
    n: int = 100,
    *,
    survival: str = "exponential",
    censoring: str = "heavy",
    extreme: bool = False,
    rng: Seed = None,
) -> Simulation:
    """Chen (2012), §II.5: one group of `n`. With `extreme`, each has only a constant rate.

    Examples
    --------
    >>> import fastcost as fc
    >>> fc.simulate.chen2012_curves(50, extreme=True, rng=1)
    Simulation of 50 subjects and 241 records
    """
    n, rng = _begin(n, rng)
    if extreme:
        annual = _every_year(rng.lognormal(8, _COST_SIGMA, n))
        costs = _Costs(np.zeros(n), annual, np.zeros(n))
    else:
        costs = _lognormal_costs(rng, group=np.ones(n))
    death = _deaths(rng, n, survival, longest=15, mean=10)
    end = rng.uniform(0, _longest_followup(censoring, light=22, heavy=15), n)
    return _assemble(death, end, costs, {})


def lin2000(
    n: int = 100,
    *,
    survival: str = "uniform",
    censoring: str = "light",
    dependent: bool = False,
    rng: Seed = None,
) -> Simulation:
    """Lin (2000), §3: `n` subjects in all, half in each ``group``, which has no effect on cost.

    Parameters
    ----------
    dependent : bool
        Not in the paper: add ``frailty``, uniform on (−1, 1), which multiplies the hazard of
        censoring by exp(frailty) and all costs by 1 + frailty.

    Examples
    --------
    >>> import fastcost as fc
    >>> list(fc.simulate.lin2000(50, dependent=True, rng=1).subjects)
    ['id', 'time', 'event', 'group', 'frailty']
    """
    n, rng = _begin(n, rng)
    covariates: Columns = {"group": np.arange(n) % 2}
    death = _deaths(rng, n, survival, longest=10, mean=6)
    longest = _longest_followup(censoring, light=20, heavy=15)
    end = rng.uniform(0, longest, n)
    scale = np.ones(n)
    if dependent:
        frailty = rng.uniform(-1, 1, n)
        covariates["frailty"] = frailty
        # Multiplying a hazard raises the survival function, 1 − t / longest, to that power.
        end = longest * (1 - (1 - end / longest) ** np.exp(-frailty))
        scale += frailty
    diagnostic = scale * rng.random(n)
    annual = scale[:, None] * rng.random((n, _HORIZON))
    terminal = scale * rng.random(n)
    return _assemble(death, end, _Costs(diagnostic, annual, terminal), covariates)
