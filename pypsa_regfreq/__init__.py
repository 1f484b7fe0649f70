"""Schedule inertia and frequency response by region in PyPSA."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pypsa_regfreq._moved import keep_released_paths

__version__ = "0.1.0"

keep_released_paths()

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
    "add_typical_data": "system.typical",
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
    "rts_spec": "cases.rts",
    "shipped": "cases.gb",
    "simulate": "simulation",
    "suggest_regions": "system.coherency",
    "verify": "verification",
}
__all__ = [*_MODULES, "report"]

if TYPE_CHECKING:
    from pypsa_regfreq import report as report
    from pypsa_regfreq.cases.gb import gb2030 as gb2030
    from pypsa_regfreq.cases.gb import shipped as shipped
    from pypsa_regfreq.cases.rts import rts_gmlc as rts_gmlc
    from pypsa_regfreq.cases.rts import rts_spec as rts_spec
    from pypsa_regfreq.coefficients import Coefficients as Coefficients
    from pypsa_regfreq.errors import InputError as InputError
    from pypsa_regfreq.errors import RegfreqError as RegfreqError
    from pypsa_regfreq.errors import SecurityError as SecurityError
    from pypsa_regfreq.errors import SolveError as SolveError
    from pypsa_regfreq.fitting import fit as fit
    from pypsa_regfreq.hook import FrequencySecurity as FrequencySecurity
    from pypsa_regfreq.optimization import optimize as optimize
    from pypsa_regfreq.pricing import prices as prices
    from pypsa_regfreq.readers.network import read_network as read_network
    from pypsa_regfreq.readers.series import read_series as read_series
    from pypsa_regfreq.readers.spec import read_spec as read_spec
    from pypsa_regfreq.simulation import simulate as simulate
    from pypsa_regfreq.spec import Contingency as Contingency
    from pypsa_regfreq.spec import Corridor as Corridor
    from pypsa_regfreq.spec import SecuritySpec as SecuritySpec
    from pypsa_regfreq.spec import Service as Service
    from pypsa_regfreq.stochastic.forecast import ForecastError as ForecastError
    from pypsa_regfreq.stochastic.rolling import rolling_horizon as rolling_horizon
    from pypsa_regfreq.stochastic.rolling import rolling_horizons as rolling_horizons
    from pypsa_regfreq.system.coherency import suggest_regions as suggest_regions
    from pypsa_regfreq.system.typical import add_typical_data as add_typical_data
    from pypsa_regfreq.verification import verify as verify


def __getattr__(name: str) -> Any:
    if name == "report":
        return import_module(f"{__name__}.report")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
