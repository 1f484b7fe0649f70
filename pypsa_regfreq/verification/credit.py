"""The inertia and response that each provider of a schedule can really deliver.

Nothing here trusts the optimiser. Units count only as far as their output bears them out, and
response as far as capacity, headroom and stored energy allow, so a stale or wishful table cannot
pass for security.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system.flows import dispatch, result
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.providers.holding import (
    holding_hours,
    hours_held,
    inertial_power,
    no_load_power,
)
from pypsa_regfreq.system.ratings import dispatch_bounds, scaled
from pypsa_regfreq.system.tables import Tables
from pypsa_regfreq.verification.downward import within_room_below
from pypsa_regfreq.verification.fuel import Claims
from pypsa_regfreq.verification.machines import connected_capacity
from pypsa_regfreq.verification.sources import share_within, within_energy

_LARGEST_CLAIM = 1e6  # MW


@dataclass(frozen=True)
class Provision:
    """What the providers of one fleet give."""

    fleet: Fleet
    inertia: Array  # (case, provider), MWs
    response: Array  # (case, service, provider), MW


def read_provision(fleet: Fleet, tables: Tables, spec: SecuritySpec) -> Provision:
    """Count what a fleet's tables show of its machines, their power, and their energy."""
    connected = connected_capacity(fleet, tables) * fleet.available(tables)
    inertia = fleet.inertia_per_mw(tables) * connected
    stated, downward = _stated(fleet, tables, spec), np.c_[[*fleet.downward, False]]
    stated, below = stated * ~downward, stated * downward
    charging = _charging(fleet, tables)
    power = _within_power(fleet, tables, spec, stated, connected, charging)
    output = dispatch(tables, fleet.component, fleet.names) * fleet.efficiency(tables)
    idling = (no_load_power(fleet, tables) * connected - output.clip(min=0)).clip(min=0)
    stated[:, -1], power[:, -1] = stated[:, -1] + idling, power[:, -1] + idling
    claims = Claims(stated, power, hours_held(spec), charging, holding_hours(spec, tables))
    power = within_energy(fleet, tables, claims)
    if idling.any():
        needed = no_load_power(fleet, tables) * connected
        lacking = np.divide(idling - power[:, -1], needed, np.zeros_like(needed), where=idling > 0)
        inertia = inertia * (1 - lacking)
    if fleet.needs_room.any():
        below[:, :-1] = _within_units(fleet, tables, below[:, :-1], connected)
        below[:, -1] = power[:, -1] * fleet.grid_forming * fleet.meets_rises
        below = within_room_below(fleet, tables, spec, below, connected)
        power = np.where(downward, below, power)
        power[:, -1] = below[:, -1] if fleet.meets_rises else power[:, -1]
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
    # A share of the capacity bounds the credit, and not the claim. Otherwise a plant that shrinks
    # would free fuel for its neighbours, and taking something away could add to the total.
    in_mw = np.nan_to_num(fleet.columns["{service}_max"], nan=np.inf)
    nameplate = scaled(np.where(fleet.response_max > 0, in_mw, 0), fleet.most_units)
    nameplate = nameplate.clip(max=_LARGEST_CLAIM)
    return np.concatenate([response.clip(0, nameplate), inertial[:, None]], 1)


def all_offered(fleet: Fleet, tables: Tables) -> Array:
    """Return the response (MW) that the built capacity offers, as (case, service, provider)."""
    built = fleet.installed(tables)
    by_unit = scaled(_units(fleet, built)[:, None], fleet.response_max)
    return np.fmin(by_unit, _by_share(fleet, tables, built))


def _units(fleet: Fleet, capacity: Array) -> Array:
    return np.where(np.isinf(fleet.size), capacity > 0, capacity / fleet.size)


def _by_share(fleet: Fleet, tables: Tables, capacity: Array) -> Array:
    """Return the MW that `capacity` may offer, as (case, service, provider); NaN if not stated."""
    return fleet.columns["{service}_max_pu"] * (capacity * fleet.efficiency(tables))[:, None]


def _charging(fleet: Fleet, tables: Tables) -> Array:
    """Return the MW of charging that can stop, as (case, provider)."""
    charging = np.zeros((len(tables), len(fleet)))
    if (charged := fleet.charger != "").any():
        names = fleet.charger[charged]
        highest = dispatch_bounds(tables, "Link", names)[1]
        charging[:, charged] = dispatch(tables, "Link", names).clip(0, highest.clip(min=0))
    return charging


def _within_units(fleet: Fleet, tables: Tables, response: Array, online: Array) -> Array:
    """Cut response down to what the units `online` offer."""
    by_unit = scaled(_units(fleet, online)[:, None], fleet.response_max)
    return np.fmin(np.minimum(response, by_unit), _by_share(fleet, tables, online))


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
    inertial *= share_within(inertial[:, None], headroom)[:, 0]
    response = _within_units(fleet, tables, stated[:, :-1], online)
    response *= share_within(
        response / fleet.columns["{service}_slope"].clip(min=1e-12), headroom - inertial
    )
    return np.concatenate([response, inertial[:, None]], 1)
