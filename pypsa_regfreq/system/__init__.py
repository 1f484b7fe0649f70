"""Reads a PyPSA network into regions, coupling and providers: the only reader of its columns."""

from pypsa_regfreq.system.events import Event
from pypsa_regfreq.system.model import System, read_system
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.tables import Tables

__all__ = ["Event", "Fleet", "System", "Tables", "read_system"]
