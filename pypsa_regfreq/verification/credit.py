"""The inertia and response that each provider of a schedule can really deliver.

Nothing here trusts the optimiser. Units count only as far as their output bears them out, and
response as far as capacity, headroom and stored energy allow, so a stale or wishful table cannot
pass for security.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system.flows import dispatch, result, storage_flows
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.ratings import dispatch_bounds, scaled, units_online
from pypsa_regfreq.system.tables import Tables
from pypsa_regfreq.verification import fuel, levels

_ROUNDING = 1e-5  # of a solver, in MW or units
_NEARLY = 1e-4  # share of its minimum output that a unit may lack, and still count as running


@dataclass(frozen=True)
class Provision:
    """What the providers of one fleet give."""

    fleet: Fleet
    inertia: Array  # (case, provider), MWs
    response: Array  # (case, service, provider), MW


def _output(tables: Tables, component: str, names: np.ndarray, most: Array) -> Array:
    """Return the dispatch (MW), as far as `most` MW online could make it."""
    highest = tables.finite(component, "p_max_pu", names).clip(min=0)
    return dispatch(tables, component, names).clip(0, scaled(highest, most))


def running(tables: Tables, component: str, names: np.ndarray, size: Array, units: Array) -> Array:
    """Return as many of `units` as the output bears out: each must make its minimum."""
    size = np.where(np.isinf(size), 0, size)
    minimum = tables.finite(component, "p_min_pu", names) * size
    output = _output(tables, component, names, size * units) * (1 + _NEARLY) + _ROUNDING
    borne = np.divide(output, minimum, out=np.full_like(output, np.inf), where=minimum > 0)
    stable = minimum <= tables.finite(component, "p_max_pu", names).clip(min=0) * size + _ROUNDING
    return np.where(borne >= units, units, np.floor(borne)) * stable


def _connected(fleet: Fleet, tables: Tables) -> Array:
    """Return the capacity (MW) that is synchronised, or behind a running inverter."""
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
    if (chosen := fleet.uncommitted).any():
        capacity[:, chosen] = _tied_to_output(fleet[chosen], tables, capacity[:, chosen])
    return capacity


def _tied_to_output(fleet: Fleet, tables: Tables, capacity: Array) -> Array:
    """Return the online capacity that the schedule states, as far as the output bears it out."""
    must_run = fleet.must_run(tables)
    size = np.where(np.isinf(fleet.size), capacity, fleet.size)
    units = np.divide(capacity, size, out=np.zeros_like(capacity), where=size > 0)
    whole = size * running(tables, fleet.component, fleet.names, size, units)
    if must_run.all():
        return whole
    output = _output(tables, fleet.component, fleet.names, capacity)
    if fleet.component == "StorageUnit":
        given, pumped = storage_flows(tables, fleet.names)
        output = np.minimum(given, fleet.get(tables, "p_max_pu").clip(min=0) * capacity)
        capacity = (capacity - pumped * fleet.per_mw_pumped(tables)).clip(min=0)
    stated = result(tables, fleet.component, "online", fleet.names)
    online = stated.clip(
        output / fleet.most_output(tables).clip(min=1e-9), output / fleet.min_stable.clip(min=1e-9)
    )
    return np.where(must_run > 0, whole, np.minimum(online, capacity))


def read_provision(fleet: Fleet, tables: Tables, spec: SecuritySpec) -> Provision:
    connected = _connected(fleet, tables) * fleet.available(tables)
    inertia = fleet.inertia_per_mw(tables) * connected
    stated = _stated(fleet, tables, spec)
    charging = _charging(fleet, tables)
    power = _within_power(fleet, tables, spec, stated, connected, charging)
    power = _within_energy(fleet, tables, spec, stated, power, charging)
    if fleet.grid_forming.any():
        inertia = np.where(fleet.grid_forming, power[:, -1] / inertial_power(spec), inertia)
    return Provision(fleet, inertia, power[:, :-1])


def _stated(fleet: Fleet, tables: Tables, spec: SecuritySpec) -> Array:
    """Return the MW that the tables claim within each nameplate, as (case, product, provider).

    The products are the services, and last the power of grid-forming inertia.
    """
    c, names = fleet.component, fleet.names
    response = np.stack([result(tables, c, service.name, names) for service in spec.services], 1)
    inertial = np.zeros((len(tables), len(fleet)))
    if fleet.grid_forming.any():
        forming = fleet.grid_forming * result(tables, c, "online", names).clip(
            0, fleet.most_capacity
        )
        inertial = (
            forming * fleet.inertia_constant * fleet.efficiency(tables) * inertial_power(spec)
        )
    return np.concatenate([response.clip(0, fleet.nameplate_response), inertial[:, None]], 1)


def _charging(fleet: Fleet, tables: Tables) -> Array:
    """Return the MW of charging that can stop, as (case, provider)."""
    charging = np.zeros((len(tables), len(fleet)))
    if (charged := fleet.charger != "").any():
        names = fleet.charger[charged]
        highest = dispatch_bounds(tables, "Link", names)[1]
        charging[:, charged] = dispatch(tables, "Link", names).clip(0, highest.clip(min=0))
    return charging


def _within_power(
    fleet: Fleet, tables: Tables, spec: SecuritySpec, stated: Array, online: Array, charging: Array
) -> Array:
    """Cut the claims down to the units `online` and their headroom. Inertia is served first."""
    # Output below the minimum would make room that the plant cannot have had.
    lowest = fleet.get(tables, "p_min_pu").clip(max=0) * fleet.installed(tables)
    output = np.maximum(dispatch(tables, fleet.component, fleet.names), lowest)
    headroom = (fleet.most_output(tables) * online - output) * fleet.efficiency(tables) + charging
    headroom = headroom.clip(min=0) * fleet.available(tables)
    most = fleet.inertia_per_mw(tables) * online * inertial_power(spec)
    inertial = np.minimum(stated[:, -1], most)
    inertial *= _share_within(inertial[:, None], headroom)[:, 0]
    units = np.where(np.isinf(fleet.size), online > 0, online / fleet.size)
    response = np.minimum(stated[:, :-1], fleet.response_max * units[:, None])
    response *= _share_within(response / fleet.response_slope.clip(min=1e-12), headroom - inertial)
    return np.concatenate([response, inertial[:, None]], 1)


def _within_energy(
    fleet: Fleet, tables: Tables, spec: SecuritySpec, stated: Array, power: Array, charging: Array
) -> Array:
    """Cut `power` down to what fuel and stored energy can hold for long enough."""
    hours, overlap = hours_held(spec), holding_hours(spec, tables)
    if fleet.supply is not None:
        efficiency, stored = fleet.efficiency(tables), fleet.charging_efficiency(tables)
        claims = fuel.Claims(stated, power, hours, efficiency, charging, stored)
        return fuel.deliverable(fleet.supply, tables, claims, overlap)
    if fleet.component == "Generator":
        energy = fuel.energy_left(tables, fleet.names)
    else:
        efficiency = fleet.get(tables, "efficiency_dispatch")
        start, end = levels.usable(tables, fleet.component, fleet.names)
        scheduled = dispatch(tables, fleet.component, fleet.names) * overlap
        energy = np.minimum(efficiency * start - scheduled, efficiency * end)
    needs = power * hours[:, None]
    first = _share_within(needs[:, -1:], energy)
    rest = _share_within(needs[:, :-1], energy - (first * needs[:, -1:])[:, 0])
    return np.concatenate([power[:, :-1] * rest, power[:, -1:] * first], 1)


def inertial_power(spec: SecuritySpec) -> float:
    """Return the MW that each MWs of grid-forming inertia takes at the RoCoF limit."""
    return 2 * (spec.rocof_max or 0.0) / spec.frequency


def hours_held(spec: SecuritySpec) -> Array:
    """Return for how long each service is held, and last inertial power: until response is in."""
    slowest = max(service.delivery for service in spec.services)
    return np.array([*(service.duration for service in spec.services), slowest]) / 3600


def _share_within(needs: Array, supply: Array) -> Array:
    """Return the factor that scales the services' `needs` down to their common `supply`."""
    need, supply = needs.sum(1), supply.clip(min=0)
    return np.where(need > supply + _ROUNDING, supply / need.clip(min=1e-12), 1.0)[:, None]


def holding_hours(spec: SecuritySpec, tables: Tables) -> Array:
    """Return the hours of scheduled output that overlap a held response, as (case, 1)."""
    shortest = min(service.duration for service in spec.services) / 3600
    return np.minimum(tables.weight("stores"), shortest)[:, None]
