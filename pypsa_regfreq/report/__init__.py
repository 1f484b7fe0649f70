"""Summaries, plots and the HTML page of a verified schedule."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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
    "write_tables": "schedule_tables",
}
__all__ = list(_MODULES)

if TYPE_CHECKING:
    from pypsa_regfreq.report.event_plots import plot_trace as plot_trace
    from pypsa_regfreq.report.event_plots import plot_worst_event as plot_worst_event
    from pypsa_regfreq.report.margin_plots import plot_margins as plot_margins
    from pypsa_regfreq.report.page import write_report as write_report
    from pypsa_regfreq.report.plots import plot_curtailment as plot_curtailment
    from pypsa_regfreq.report.plots import plot_dispatch as plot_dispatch
    from pypsa_regfreq.report.plots import plot_prices as plot_prices
    from pypsa_regfreq.report.plots import plot_schedule as plot_schedule
    from pypsa_regfreq.report.plots import plot_services as plot_services
    from pypsa_regfreq.report.schedule_tables import write_tables as write_tables
    from pypsa_regfreq.report.summary import summarise as summarise


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
