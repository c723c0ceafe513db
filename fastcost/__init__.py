"""Medical costs under censoring: quantiles, means, cost-effectiveness ratios and regression."""

import importlib as _importlib
import typing as _typing

__version__ = "0.1.0"

if _typing.TYPE_CHECKING:
    from . import simulate
    from ._cohort import Cohort
    from ._curves import cost_survival, kaplan_meier
    from ._effects import EventFree
    from ._errors import CostWarning, DataError
    from ._input.claims import Claims
    from ._input.source import Source
    from ._means import mean_cost, mean_effect, replaced_costs
    from ._precompile import precompile
    from ._quantiles import quantile
    from ._ratios import acer, icer, net_benefit
    from ._regress import regress
    from ._threads import set_threads

# Each name is imported on first use, so that `import fastcost` loads nothing heavy.
_HOMES = {
    "Claims": "_input.claims",
    "Cohort": "_cohort",
    "CostWarning": "_errors",
    "DataError": "_errors",
    "EventFree": "_effects",
    "Source": "_input.source",
    "acer": "_ratios",
    "cost_survival": "_curves",
    "icer": "_ratios",
    "kaplan_meier": "_curves",
    "mean_cost": "_means",
    "mean_effect": "_means",
    "net_benefit": "_ratios",
    "precompile": "_precompile",
    "quantile": "_quantiles",
    "regress": "_regress",
    "replaced_costs": "_means",
    "set_threads": "_threads",
}

__all__ = [
    "Claims",
    "Cohort",
    "CostWarning",
    "DataError",
    "EventFree",
    "Source",
    "acer",
    "cost_survival",
    "icer",
    "kaplan_meier",
    "mean_cost",
    "mean_effect",
    "net_benefit",
    "precompile",
    "quantile",
    "regress",
    "replaced_costs",
    "set_threads",
    "simulate",
]


def __getattr__(name: str) -> _typing.Any:
    if name == "simulate":
        return _importlib.import_module(".simulate", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'fastcost' has no attribute {name!r}")
    return getattr(_importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
