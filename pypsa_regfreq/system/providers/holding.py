"""How much power a provider must hold after a loss, and for how long."""

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system.tables import Tables


def inertial_power(spec: SecuritySpec) -> float:
    """Return the MW that each MWs of grid-forming inertia takes at the RoCoF limit."""
    return 2 * (spec.rocof_max or 0.0) / spec.frequency


def hours_held(spec: SecuritySpec) -> Array:
    """Return for how long each service is held, and last inertial power: until response is in."""
    slowest = max(service.delivery for service in spec.services)
    return np.array([*(service.duration for service in spec.services), slowest]) / 3600


def holding_hours(spec: SecuritySpec, tables: Tables) -> Array:
    """Return the hours of scheduled output that overlap a held response, as (case, 1)."""
    shortest = min(service.duration for service in spec.services) / 3600
    return np.minimum(tables.weight("stores"), shortest)[:, None]
