"""Schedule inertia and frequency response by region in PyPSA."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Names load on first use, so that `regfreq --help` need not wait for PyPSA.
_MODULES = {
    "Coefficients": "coefficients",
    "Contingency": "spec",
    "Corridor": "spec",
    "ForecastError": "stochastic.forecast",
    "FrequencySecurity": "hook",
    "InputError": "errors",
    "RegfreqError": "errors",
    "SecurityError": "errors",
    "SecuritySpec": "spec",
    "Service": "spec",
    "SolveError": "errors",
    "fit": "fitting",
    "gb2030": "cases.gb",
    "optimize": "optimization",
    "prices": "pricing",
    "read_network": "readers.network",
    "read_series": "readers.series",
    "read_spec": "readers.spec",
    "rolling_horizon": "stochastic.rolling",
    "rolling_horizons": "stochastic.rolling",
    "rts_gmlc": "cases.rts",
    "simulate": "simulation",
    "suggest_regions": "system.coherency",
    "verify": "verification",
}
__all__ = list(_MODULES)

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
