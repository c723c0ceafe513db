"""Medical costs under censoring: quantiles, means, cost-effectiveness ratios and regression."""

import importlib as _importlib
import typing as _typing

__version__ = "0.1.0"

if _typing.TYPE_CHECKING:
    from . import simulate as simulate
    from ._cohort.cohort import Cohort as Cohort
    from ._cohort.description import describe as describe
    from ._cohort.flow import flow as flow
    from ._economics.ratios import acer as acer
    from ._economics.ratios import icer as icer
    from ._economics.ratios import net_benefit as net_benefit
    from ._errors import CostWarning as CostWarning
    from ._errors import DataError as DataError
    from ._intake.claims import Claims as Claims
    from ._intake.coverage import Coverage as Coverage
    from ._means.cumulative import cumulative_cost as cumulative_cost
    from ._means.effects import EventFree as EventFree
    from ._means.means import mean_cost as mean_cost
    from ._means.means import mean_effect as mean_effect
    from ._means.phases import phase_costs as phase_costs
    from ._means.rates import rates as rates
    from ._means.replaced import replaced_costs as replaced_costs
    from ._precompile import precompile as precompile
    from ._quantiles.concentration import concentration as concentration
    from ._quantiles.curves import cost_survival as cost_survival
    from ._quantiles.curves import kaplan_meier as kaplan_meier
    from ._quantiles.quantile import quantile as quantile
    from ._reading.source import Source as Source
    from ._regression.dropout import censoring_model as censoring_model
    from ._regression.quantile_regress import quantile_regress as quantile_regress
    from ._regression.regress import regress as regress
    from ._runtime.threads import set_threads as set_threads

# Each name is imported on first use, so that `import fastcost` loads nothing heavy.
_HOMES = {
    "Claims": "_intake.claims",
    "Cohort": "_cohort.cohort",
    "CostWarning": "_errors",
    "Coverage": "_intake.coverage",
    "DataError": "_errors",
    "EventFree": "_means.effects",
    "Source": "_reading.source",
    "acer": "_economics.ratios",
    "censoring_model": "_regression.dropout",
    "concentration": "_quantiles.concentration",
    "cost_survival": "_quantiles.curves",
    "cumulative_cost": "_means.cumulative",
    "describe": "_cohort.description",
    "flow": "_cohort.flow",
    "icer": "_economics.ratios",
    "kaplan_meier": "_quantiles.curves",
    "mean_cost": "_means.means",
    "mean_effect": "_means.means",
    "net_benefit": "_economics.ratios",
    "phase_costs": "_means.phases",
    "precompile": "_precompile",
    "quantile": "_quantiles.quantile",
    "quantile_regress": "_regression.quantile_regress",
    "rates": "_means.rates",
    "regress": "_regression.regress",
    "replaced_costs": "_means.replaced",
    "set_threads": "_runtime.threads",
}

__all__ = [*sorted(_HOMES), "simulate"]


def __getattr__(name: str) -> _typing.Any:
    if name == "simulate":
        return _importlib.import_module(".simulate", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'fastcost' has no attribute {name!r}")
    return getattr(_importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
