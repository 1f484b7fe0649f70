"""How much power a provider must hold after a loss, and for how long."""

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.limits import ROCOF, enforced
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.tables import Tables

_NO_LOAD = 0.01  # a token share of the rating, which tells some fuel from none


def steepest_allowed(spec: SecuritySpec) -> float | None:
    """Return the highest RoCoF (Hz/s) that any contingency may cause; None if one has no limit."""
    allowed = [enforced(spec, contingency).get(ROCOF, np.inf) for contingency in spec.contingencies]
    return None if np.inf in allowed else max(allowed)


def inertial_power(spec: SecuritySpec) -> float:
    """Return the MW that each MWs of grid-forming inertia takes at the RoCoF limit."""
    return 2 * (steepest_allowed(spec) or 0.0) / spec.frequency


def hours_held(spec: SecuritySpec) -> Array:
    """Return for how long each service is held, and last inertial power: until response is in."""
    steepest = steepest_allowed(spec) or np.inf
    slowest = max(s.delivery + (s.trigger or 0) / steepest for s in spec.services)
    return np.array([*(service.duration for service in spec.services), slowest]) / 3600


def holding_hours(spec: SecuritySpec, tables: Tables) -> Array:
    """Return the hours of scheduled output that overlap a held response, as (case, 1)."""
    shortest = min(service.duration for service in spec.services) / 3600
    return np.minimum(tables.weight("stores"), shortest)[:, None]


def no_load_power(fleet: Fleet, tables: Tables) -> Array:
    """Return the MW for each MW online that a unit at no output must have the fuel for.

    PyPSA lets a unit whose p_min_pu is 0 spin on nothing, even where its fuel has run out.
    """
    may_idle = fleet.committable & fleet.synchronous & ~fleet.condenser
    if may_idle.any():
        # A Link has no e_sum_max, and its fuel can always run out.
        limited = np.isfinite(tables.get(fleet.component, "e_sum_max", fleet.names, 0))
        may_idle = may_idle & limited & (fleet.get(tables, "p_min_pu") == 0)
    return _NO_LOAD * may_idle * fleet.efficiency(tables)
