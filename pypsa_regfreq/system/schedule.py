"""What a schedule really holds: its inertia, the response that it can deliver, and its losses.

Nothing here trusts the optimiser. Units count only as far as their output bears them out, and
response as far as capacity, headroom and stored energy allow, so a stale or wishful table cannot
pass for security.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system.events import Event, Unit
from pypsa_regfreq.system.fleet import Fleet
from pypsa_regfreq.system.flows import dispatch, result, storage_flows, store_flow
from pypsa_regfreq.system.model import System
from pypsa_regfreq.system.tables import Tables

_ROUNDING = 1e-5  # of a solver, in MW or units
_NEARLY = 1e-4  # share of its minimum output that a unit may lack, and still count as running


@dataclass(frozen=True)
class Provision:
    """What the providers of one fleet give."""

    fleet: Fleet
    inertia: Array  # (case, provider), MWs
    response: Array  # (case, service, provider), MW


@dataclass(frozen=True)
class Operation:
    """A schedule's state before any loss, and just after each."""

    inertia: Array  # (case, region), MWs
    response: Array  # (case, service, region), MW
    demand: Array  # (case, region), MW that are connected
    provisions: tuple[Provision, ...]
    after: tuple[States, ...]  # by event


def read_operation(system: System, tables: Tables) -> Operation:
    """Read the schedule that `tables` hold."""
    provisions = tuple(_provision(fleet, tables, system.spec) for fleet in system.fleets)
    inertia = np.zeros((len(tables), system.size))
    response = np.zeros((len(tables), len(system.spec.services), system.size))
    for provision in provisions:
        members = np.eye(system.size)[provision.fleet.region]
        inertia += provision.inertia @ members
        response += provision.response @ members
    demand = (system.demand.load(tables) - system.demand.shed(tables)).clip(min=0)
    before = States(inertia, response, system.spec.damping * demand, 0 * demand)
    after = tuple(_after(event, before, provisions, tables) for event in system.events)
    return Operation(inertia, response, demand, provisions, after)


def units_online(tables: Tables, component: str, names: np.ndarray, size: Array) -> Array:
    """Return the status of committable assets, as (case, asset)."""
    status = tables.get(component, "status", names)
    if np.isnan(status).any():
        # netCDF drops a status that is always 1, but keeps the start-ups that PyPSA wrote with it.
        dropped = np.isfinite(tables.get(component, "start_up", names))
        needed = np.ceil(np.abs(dispatch(tables, component, names)) / size - _ROUNDING)
        status = np.where(np.isnan(status), np.maximum(needed, dropped), status)
    whole = status.round()
    return np.where(np.abs(status - whole) < _ROUNDING, whole, status)


def running(tables: Tables, component: str, names: np.ndarray, size: Array, units: Array) -> Array:
    """Return as many of `units` as the output bears out: each must make its minimum."""
    minimum = tables.finite(component, "p_min_pu", names) * np.where(np.isinf(size), 0, size)
    output = dispatch(tables, component, names).clip(min=0) * (1 + _NEARLY) + _ROUNDING
    borne = np.divide(output, minimum, out=np.full_like(output, np.inf), where=minimum > 0)
    return np.where(borne >= units, units, np.floor(borne))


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
    output = dispatch(tables, fleet.component, fleet.names).clip(min=0)
    if fleet.component == "StorageUnit":
        output, pumped = storage_flows(tables, fleet.names)
        capacity = (capacity - pumped * fleet.per_mw_pumped(tables)).clip(min=0)
    highest = fleet.get(tables, "p_max_pu").clip(min=1e-9)
    stated = result(tables, fleet.component, "online", fleet.names)
    online = stated.clip(
        output / highest, output / np.minimum(fleet.min_stable, highest).clip(1e-9)
    )
    return np.where(must_run > 0, whole, np.minimum(online, capacity))


def _provision(fleet: Fleet, tables: Tables, spec: SecuritySpec) -> Provision:
    connected = _connected(fleet, tables) * fleet.available(tables)
    efficiency = fleet.efficiency(tables)
    output = dispatch(tables, fleet.component, fleet.names)
    headroom = (fleet.get(tables, "p_max_pu") * connected - output) * efficiency
    output = output * efficiency
    if (charged := fleet.charger != "").any():
        charging = dispatch(tables, "Link", fleet.charger[charged])
        headroom[:, charged] += charging
        output[:, charged] -= charging
    headroom = headroom.clip(min=0) * fleet.available(tables)
    energy = _energy_to_hold(fleet, tables, spec, output)

    inertia = fleet.inertia_per_mw(tables) * connected
    if fleet.grid_forming.any():
        power, seconds = inertial_power(spec), inertial_seconds(spec)
        stated = result(tables, fleet.component, "online", fleet.names).clip(0, connected)
        backed = np.minimum(headroom, energy * 3600 / seconds) / power
        virtual = fleet.grid_forming * np.minimum(fleet.inertia_per_mw(tables) * stated, backed)
        needed = _on_store(fleet, efficiency, power * virtual * seconds / 3600)
        share = _share_within(needed[:, None], energy)[:, 0]
        inertia = np.where(fleet.grid_forming, share * virtual, inertia)
        headroom, energy = headroom - power * share * virtual, energy - share * needed

    units = np.where(np.isinf(fleet.size), connected > 0, connected / fleet.size)
    stated = np.stack(
        [result(tables, fleet.component, s.name, fleet.names) for s in spec.services], 1
    )
    response = stated.clip(0, fleet.response_max * units[:, None])
    response *= _share_within(response / fleet.response_slope.clip(min=1e-12), headroom)
    hours = np.array([service.duration / 3600 for service in spec.services])[:, None]
    needed = _on_store(fleet, efficiency, (response * hours).sum(1))
    response *= _share_within(needed[:, None], energy)
    return Provision(fleet, inertia, response)


def _on_store(fleet: Fleet, efficiency: Array, energy: Array) -> Array:
    """Sum electrical MWh over the providers of each Store, as each of them would deliver it."""
    if fleet.component != "Link":
        return energy
    first = fleet.first_on_store
    return efficiency * ((energy / efficiency) @ (first[:, None] == first))


def inertial_power(spec: SecuritySpec) -> float:
    """Return the MW that each MWs of grid-forming inertia takes at the RoCoF limit."""
    return 2 * (spec.rocof_max or 0.0) / spec.frequency


def inertial_seconds(spec: SecuritySpec) -> float:
    """Return for how long storage must be able to give that power: until all response is in."""
    return max(service.delivery for service in spec.services)


def _share_within(needs: Array, supply: Array) -> Array:
    """Return the factor that scales the services' `needs` down to their common `supply`."""
    need, supply = needs.sum(1), supply.clip(min=0)
    return np.where(need > supply + _ROUNDING, supply / need.clip(min=1e-12), 1.0)[:, None]


def holding_hours(spec: SecuritySpec, tables: Tables) -> Array:
    """Return the hours of scheduled output that overlap a held response, as (case, 1)."""
    shortest = min(service.duration for service in spec.services) / 3600
    return np.minimum(tables.weight("stores"), shortest)[:, None]


def _energy_to_hold(fleet: Fleet, tables: Tables, spec: SecuritySpec, output: Array) -> Array:
    """Return the MWh that are free in each one's store, at the worse end of each snapshot."""
    energy = np.full_like(output, np.inf)
    if not (chosen := fleet.stores_energy).any():
        return energy
    storing = fleet[chosen]
    if fleet.component == "StorageUnit":
        efficiency = storing.get(tables, "efficiency_dispatch")
        given, taken = storage_flows(tables, storing.names)
        spilt, end = (
            result(tables, "StorageUnit", a, storing.names) for a in ("spill", "state_of_charge")
        )
        drawn = given / efficiency - taken * storing.get(tables, "efficiency_store")
        drawn += spilt - storing.get(tables, "inflow")
        end = np.minimum(end, storing.installed(tables) * storing.get(tables, "max_hours"))
    else:
        efficiency = storing.efficiency(tables)
        chosen_size, fixed_size, extendable, lowest, highest = (
            tables.get("Store", attribute, storing.store)
            for attribute in ("e_nom_opt", "e_nom", "e_nom_extendable", "e_min_pu", "e_max_pu")
        )
        capacity = np.where(extendable > 0, np.nan_to_num(chosen_size), fixed_size)
        end = np.minimum(result(tables, "Store", "e", storing.store), highest * capacity)
        end -= lowest * capacity
        drawn = store_flow(tables, storing.store)
    start = end + drawn * tables.weight("stores")[:, None]
    scheduled = _on_store(storing, efficiency, output[:, chosen] * holding_hours(spec, tables))
    energy[:, chosen] = np.minimum(efficiency * start - scheduled, efficiency * end).clip(min=0)
    return energy


def _share_of_one_unit(unit: Unit, tables: Tables) -> Array:
    if not unit.counted_by_status:
        return np.full(len(tables), 1 / unit.count)
    names = np.array([unit.name], object)
    size = tables.get(unit.component, "p_nom_mod", names)[0]
    status = units_online(tables, unit.component, names, size)
    return 1 / running(tables, unit.component, names, size, status)[:, 0].clip(min=1)


def _after(
    event: Event, before: States, provisions: tuple[Provision, ...], tables: Tables
) -> States:
    inertia, response = before.inertia.copy(), before.response.copy()
    if (unit := event.unit) is None:
        loss = np.full(len(tables), event.most)
        inertia[:, event.region] -= event.inertia
    else:
        share = _share_of_one_unit(unit, tables)
        output = dispatch(tables, unit.component, np.array([unit.name], object))[:, 0]
        loss = share * output * unit.delivery(tables)
        loss = np.where(loss > _ROUNDING, loss, 0.0)
        for provision in provisions:
            if provision.fleet.component == unit.component:
                own = provision.fleet.names == unit.name
                inertia[:, event.region] -= share * provision.inertia[:, own].sum(-1)
                response[..., event.region] -= share[:, None] * provision.response[..., own].sum(-1)
    imbalance = loss[:, None] * event.shares(inertia.shape[1])
    return States(inertia.clip(min=0), response.clip(min=0), before.damping, imbalance)
