"""How much of each kind of machine a schedule shows to be online. It uses no constraint."""

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.system.flows import dispatch, result, storage_flows
from pypsa_regfreq.system.providers import machines
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.ratings import ROUNDING, scaled, units_online
from pypsa_regfreq.system.tables import Tables

_NEARLY = 1e-4  # share of its minimum output that a unit may lack, and still count as running


def connected_capacity(fleet: Fleet, tables: Tables) -> Array:
    """Return the MW that are synchronised, or behind a running inverter, as (case, provider).

    A kind of machine without an account here counts as nothing.
    """
    capacity = _committed(fleet, tables)
    shown = np.zeros_like(capacity)
    for machine, members in fleet.kinds(tables):
        if members.any() and (account := _ACCOUNTS.get(type(machine))):
            shown = np.where(members, account(fleet, tables, capacity), shown)
    return shown


def _output(tables: Tables, component: str, names: np.ndarray, most: Array) -> Array:
    """Return the dispatch (MW), as far as `most` MW online could make it."""
    highest = tables.finite(component, "p_max_pu", names).clip(min=0)
    return dispatch(tables, component, names).clip(0, scaled(highest, most))


def running(tables: Tables, component: str, names: np.ndarray, size: Array, units: Array) -> Array:
    """Return as many of `units` as the output bears out: each must make its minimum."""
    size = np.where(np.isinf(size), 0, size)
    minimum = tables.finite(component, "p_min_pu", names) * size
    output = _output(tables, component, names, size * units) * (1 + _NEARLY) + ROUNDING
    borne = np.divide(output, minimum, out=np.full_like(output, np.inf), where=minimum > 0)
    stable = minimum <= tables.finite(component, "p_max_pu", names).clip(min=0) * size + ROUNDING
    return np.where(borne >= units, units, np.floor(borne)) * stable


def _committed(fleet: Fleet, tables: Tables) -> Array:
    """Return the MW that are built; with commitment, those of the units that are running."""
    capacity = fleet.installed(tables)
    if (chosen := fleet.committable).any():
        names, size = fleet.names[chosen], fleet.size[chosen]
        status = units_online(tables, fleet.component, names, size)
        status = status * tables.built(fleet.component, names)
        size = np.where(np.isinf(size), 0, size)
        if (wrong := (status < 0) | (status * size > capacity[:, chosen] + 1e-3)).any():
            case, asset = np.argwhere(wrong)[0]
            raise InputError(
                f"{fleet.component} '{names[asset]}' has status {status[case, asset]:g} at "
                f"{tables.name(case)}, which is not a count of its units. Solve the network again."
            )
        capacity[:, chosen] = size * running(tables, fleet.component, names, size, status)
    return capacity


def _as_committed(fleet: Fleet, tables: Tables, capacity: Array) -> Array:
    return capacity


def _must_run(fleet: Fleet, tables: Tables, capacity: Array) -> Array:
    """All of its units, as far as the output covers their minimum."""
    size = np.where(np.isinf(fleet.size), capacity, fleet.size)
    units = np.divide(capacity, size, out=np.zeros_like(capacity), where=size > 0)
    return size * running(tables, fleet.component, fleet.names, size, units)


def _tied(fleet: Fleet, tables: Tables, capacity: Array) -> Array:
    """What the schedule states, within what its output needs and can keep stable."""
    highest = fleet.get(tables, "p_max_pu")
    output = _output(tables, fleet.component, fleet.names, capacity)
    if fleet.source.pumps:
        given, pumped = storage_flows(tables, fleet.names)
        output = np.minimum(given, highest.clip(min=0) * capacity)
        capacity = (capacity - pumped * fleet.per_mw_pumped(tables)).clip(min=0)
    stable = fleet.min_stable.clip(min=1e-9)
    stated = result(tables, fleet.component, "online", fleet.names)
    return np.minimum(stated.clip(output / np.maximum(highest, stable), output / stable), capacity)


_ACCOUNTS = {
    machines.Inverter: _as_committed,
    machines.Committed: _as_committed,
    machines.MustRun: _must_run,
    machines.Tied: _tied,
}
