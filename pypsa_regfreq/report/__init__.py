"""Summaries, plots and the HTML page of a verified schedule."""

from importlib import import_module
from typing import Any

# Names load on first use, so that a summary need not wait for matplotlib.
_MODULES = {
    "plot_curtailment": "plots",
    "plot_dispatch": "plots",
    "plot_margins": "margin_plots",
    "plot_prices": "plots",
    "plot_schedule": "plots",
    "plot_services": "plots",
    "plot_trace": "event_plots",
    "plot_worst_event": "event_plots",
    "summarise": "summary",
    "write_report": "page",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
