"""The power that each provider of a schedule can really take away after a surplus."""

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import ratings
from pypsa_regfreq.system.flows import dispatch
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.providers.holding import holding_hours, hours_held
from pypsa_regfreq.system.tables import Tables
from pypsa_regfreq.verification import levels
from pypsa_regfreq.verification.sources import shared_out


def within_room_below(
    fleet: Fleet, tables: Tables, spec: SecuritySpec, claims: Array, online: Array
) -> Array:
    """Cut claims down to the room below the output, and to the space that is left in storage.

    The claims are MW as (case, product, provider). The last product, inertial power, comes first.
    """
    slopes = np.vstack([fleet.columns["{service}_slope"].clip(min=1e-12), np.ones(len(fleet))])
    claims = shared_out(claims, 1 / slopes, _room(fleet, tables, online))
    return shared_out(claims, hours_held(spec)[:, None], _space(fleet, tables, spec))


def _room(fleet: Fleet, tables: Tables, online: Array) -> Array:
    """Return the electrical MW by which output can fall, as (case, provider)."""
    c, names, lowest = fleet.component, fleet.names, fleet.get(tables, "p_min_pu")
    if fleet.supply is not None:
        lowest = np.where(fleet.sink != "", lowest, lowest.clip(min=0))
    # A unit that the output does not bear out still has its minimum, but cannot charge.
    stated = ratings.connected(tables, c, names, fleet.installed(tables))
    floor = lowest * np.where(lowest > 0, stated, online)
    floor = np.fmax(floor, fleet.stable_output(tables) * online)
    output = np.minimum(dispatch(tables, c, names), fleet.most_output(tables) * online)
    room = (output - floor).clip(min=0) * fleet.efficiency(tables)
    if (chosen := (fleet.charger != "") & (fleet.sink != "")).any():
        most = ratings.dispatch_bounds(tables, "Link", fleet.charger[chosen])[1]
        room[:, chosen] += (most - dispatch(tables, "Link", fleet.charger[chosen])).clip(0, most)
    return np.asarray(ratings.scaled(fleet.available(tables), room))


def _space(fleet: Fleet, tables: Tables, spec: SecuritySpec) -> Array:
    """Return the MWh that can be taken from the grid at the worse end of each snapshot."""
    space = np.full((len(tables), len(fleet)), np.inf)
    if not (chosen := fleet.charges(tables)).any():
        return space
    overlap = holding_hours(spec, tables)
    c, names = (fleet.component, fleet.names) if fleet.source.pumps else ("Store", fleet.sink)
    names = names[chosen]
    lowest, highest = levels.level_bounds(tables, c, names)
    start, end = (highest - lowest - level for level in levels.usable(tables, c, names))
    if fleet.source.pumps:
        stored = fleet.get(tables, "efficiency_store")[:, chosen].clip(min=1e-6)
        start, end = start / stored + dispatch(tables, c, names) * overlap, end / stored
    else:
        kept = fleet.efficiency(tables)[:, chosen]
        start, end = (start + levels.drawn(tables, c, names) * overlap) * kept, end * kept
    space[:, chosen] = np.minimum(start, end)
    return space
