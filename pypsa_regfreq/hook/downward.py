"""What each provider can take away after a surplus: output above its least, and charging."""

import numpy as np

from pypsa_regfreq.hook import supply
from pypsa_regfreq.hook.providers import Offer, Providers
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.system.providers.holding import hours_held, inertial_power


def define_room_below(p: Providers, offer: Offer, connected: Expression) -> None:
    """Σ_s R_s / slope_s + 2·H·rocof_max / f0 ≤ output − least output + charging not yet in use.

    The downward services share that room. The second term is the power of grid-forming inertia.
    """
    fleet, efficiency = p.fleet, p.fleet.efficiency(p.tables)
    forming = fleet.grid_forming * fleet.meets_rises * inertial_power(p.spec)
    inertial = offer.inertia * p.label(forming)
    used = p.room_taken(offer, downward=True) + inertial
    lowest = fleet.get(p.tables, "p_min_pu")
    if fleet.supply is not None:
        lowest = np.where(fleet.sink != "", lowest, lowest.clip(min=0))
    own = supply.dispatch(p.frame, fleet.component, fleet.names) - p.capacity * p.label(lowest)
    spare, bounded = _spare_charging(p)
    room = own * p.label(efficiency) + spare
    p.require("room-below", used - room, "<=", fleet.needs_room & bounded)
    stable = fleet.stable_output(p.tables)
    room = p.variable(fleet.source.generation) - connected * p.label(np.nan_to_num(stable))
    where = fleet.needs_room & np.isfinite(stable)
    p.require("room-above-stable", used - room * p.label(efficiency), "<=", where)
    if (charges := fleet.needs_room & fleet.charges(p.tables)).any():
        *hours, briefly = hours_held(p.spec)
        energy = inertial * briefly
        for response, held, down in zip(offer.response, hours, fleet.downward, strict=True):
            energy = energy + response * held if down else energy
        for when, space in (_own_space if fleet.source.pumps else _space_in_store)(p).items():
            p.require(f"space-{when}", energy - space[0], "<=", charges & space[1])


Space = dict[str, tuple[Expression, np.ndarray]]
"""At each end of a snapshot: the MWh that can be taken from the grid, and where that is finite."""


def _for(p: Providers, expression: Expression, chosen: np.ndarray) -> Expression:
    """Put an expression about one asset for each `chosen` provider on the providers' index."""
    return expression.combined(np.eye(len(p.fleet))[:, chosen], p.capacity.axis)


def _spare_charging(p: Providers) -> tuple[Expression, np.ndarray]:
    """Return the MW by which each link's charger could take more, and where that is finite."""
    bounded = np.ones((len(p.tables), len(p.fleet)), bool)
    if not (chosen := (p.fleet.charger != "") & (p.fleet.sink != "")).any():
        return p.capacity * 0.0, bounded
    names = p.fleet.charger[chosen]
    most, bounded[:, chosen] = supply.share_of_capacity(p.frame, "Link", names, "p_max_pu")
    return _for(p, most - p.frame.of("Link-p", names), chosen), bounded


def _own_space(p: Providers) -> Space:
    """(greatest level − level) / efficiency. At the start, output that stops needs no space."""
    fleet = p.fleet
    end, drawn, _ = supply.stored_energy(p.frame, fleet.component, fleet.names)
    hours = p.tables.get(fleet.component, "max_hours", fleet.names)
    left = p.capacity * p.label(np.where(np.isfinite(hours), hours, 0)) - end
    at_start = left - drawn * p.label(p.tables.weight("stores")[:, None])
    per_mwh = p.label(1 / fleet.get(p.tables, "efficiency_store").clip(min=1e-6))
    return {
        "start": (at_start * per_mwh + p.output() * p.label(p.overlap), np.isfinite(hours)),
        "end": (left * per_mwh, np.isfinite(hours)),
    }


def _space_in_store(p: Providers) -> Space:
    """efficiency·(greatest level − level): each MWh that is not delivered stays in the Store."""
    frame, chosen = p.frame, p.fleet.sink != ""
    names, finite = p.fleet.sink[chosen], np.zeros((len(p.tables), len(p.fleet)), bool)
    most, finite[:, chosen] = supply.share_of_capacity(frame, "Store", names, "e_max_pu")
    left = most - frame.of("Store-e", names)
    later = frame.array(p.tables.weight("stores")[:, None] - p.overlap, name=names)
    spaces = {"start": left - frame.of("Store-p", names) * later, "end": left}
    efficiency = p.label(p.fleet.efficiency(p.tables))
    return {when: (_for(p, space, chosen) * efficiency, finite) for when, space in spaces.items()}
