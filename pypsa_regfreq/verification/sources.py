"""How much of its response each source of energy can hold. It uses no constraint."""

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system.flows import dispatch
from pypsa_regfreq.system.providers import sources
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.ratings import ROUNDING
from pypsa_regfreq.system.tables import Tables
from pypsa_regfreq.verification import fuel, levels
from pypsa_regfreq.verification.fuel import Claims
from pypsa_regfreq.verification.past import energy_left


def within_energy(fleet: Fleet, tables: Tables, claims: Claims) -> Array:
    """Return the MW that can be held for long enough, as (case, product, provider).

    A source without an account here holds nothing.
    """
    account = _ACCOUNTS.get(type(fleet.source))
    return account(fleet, tables, claims) if account else 0 * claims.possible


def share_within(needs: Array, supply: Array) -> Array:
    """Return the factor that scales the services' `needs` down to their common `supply`."""
    need, supply = needs.sum(1), supply.clip(min=0)
    return np.where(need > supply + ROUNDING, supply / need.clip(min=1e-12), 1.0)[:, None]


def shared_out(power: Array, per_mw: Array, supply: Array) -> Array:
    """Cut MW, as (case, product, provider), down to a `supply` of which each takes `per_mw`.

    The last product, inertial power, is served first, and then the services.
    """
    needs = power * per_mw
    first = share_within(needs[:, -1:], supply)
    rest = share_within(needs[:, :-1], supply - (first * needs[:, -1:])[:, 0])
    return np.concatenate([power[:, :-1] * rest, power[:, -1:] * first], 1)


def _held_with(energy: Array, claims: Claims) -> Array:
    return shared_out(claims.possible, claims.hours[:, None], energy)


def _own_fuel(fleet: Fleet, tables: Tables, claims: Claims) -> Array:
    return _held_with(energy_left(tables, fleet.names), claims)


def _own_storage(fleet: Fleet, tables: Tables, claims: Claims) -> Array:
    """The energy at the worse end of the snapshot. At its start, the schedule draws on it too."""
    efficiency = fleet.get(tables, "efficiency_dispatch")
    start, end = levels.usable(tables, fleet.component, fleet.names)
    scheduled = dispatch(tables, fleet.component, fleet.names) * claims.overlap
    return _held_with(np.minimum(efficiency * start - scheduled, efficiency * end), claims)


_ACCOUNTS = {
    sources.OwnFuel: _own_fuel,
    sources.OwnStorage: _own_storage,
    sources.SupplyBus: fuel.deliverable,
}
