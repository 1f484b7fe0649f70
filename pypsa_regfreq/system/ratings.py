"""The bounds that a schedule's own capacities and commitment put on each asset."""

import numpy as np

from pypsa_regfreq.compat import nominal_attrs
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system.flows import dispatch
from pypsa_regfreq.system.tables import Names, Tables

ROUNDING = 1e-5  # of a solver, in MW or units


def scaled(share: Array, capacity: Array) -> Array:
    """Return share × capacity, where none of an endless capacity is none."""
    return share * np.where(share == 0, 0.0, capacity)


def capacity(
    tables: Tables, component: str, names: Names, free: np.ndarray | bool = False
) -> Array:
    """Return what is built (MW, or MWh for a Store). What extends for `free` has its maximum."""
    rating = nominal_attrs[component]
    fixed, chosen, least, most, extendable = (
        tables.get(component, rating + suffix, names)
        for suffix in ("", "_opt", "_min", "_max", "_extendable")
    )
    planned = np.where(free, most, np.nan_to_num(chosen, posinf=np.inf).clip(least, most))
    present = tables.built(component, names) * tables.get(component, "active", names, 1)
    return scaled(present, np.where(extendable > 0, planned, fixed))


def units_online(tables: Tables, component: str, names: Names, size: Array) -> Array:
    """Return the status of committable assets, as (case, asset)."""
    status = tables.get(component, "status", names)
    if np.isnan(status).any():
        # netCDF drops a status that is always 1, but keeps the start-ups that PyPSA wrote with it.
        dropped = np.isfinite(tables.get(component, "start_up", names))
        needed = np.ceil(np.abs(dispatch(tables, component, names)) / size - ROUNDING)
        status = np.where(np.isnan(status), np.maximum(needed, dropped), status)
    nearest = status.round()
    return np.where(np.abs(status - nearest) < ROUNDING, nearest, status)


def unit_size(tables: Tables, component: str, names: Names, built: Array) -> Array:
    """Return the MW of one unit, where `built` MW are there; infinite if there is none."""
    module = tables.get(component, "p_nom_mod", names)
    return np.where(module > 0, module, np.where(built > 0, built, np.inf))


def connected(tables: Tables, component: str, names: Names, built: Array) -> Array:
    """Return the MW of `built` that are online: all of it, without commitment."""
    committable = tables.get(component, "committable", names, 0) > 0
    if component == "StorageUnit" or not committable.any():
        return built
    size = unit_size(tables, component, names, built)
    online = scaled(units_online(tables, component, names, size), size)
    return np.where(committable, np.minimum(online, built), built)


def dispatch_bounds(
    tables: Tables, component: str, names: Names, free: np.ndarray | bool = False
) -> tuple[Array, Array]:
    """Return the least and the greatest dispatch (MW), as (case, asset)."""
    online = connected(tables, component, names, capacity(tables, component, names, free))
    lowest, highest = (tables.get(component, a, names) for a in ("p_min_pu", "p_max_pu"))
    return scaled(lowest, online), scaled(highest, online)
