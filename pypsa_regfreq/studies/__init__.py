"""The paper's case studies, each with its table and plots."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pypsa_regfreq.studies.names import NAMES

__all__ = ["NAMES", "run_studies"]

if TYPE_CHECKING:
    from pypsa_regfreq.studies.runner import run_studies as run_studies


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the names can be read without waiting for PyPSA.
    if name != "run_studies":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.runner").run_studies
