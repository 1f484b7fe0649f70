"""Stored energy: as a schedule states it, and as its flows leave it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import ratings
from pypsa_regfreq.system.components import STORAGE
from pypsa_regfreq.system.flows import result, storage_flows, store_flow
from pypsa_regfreq.system.tables import Names, Tables
from pypsa_regfreq.verification.past import WithPast

SLACK_MWH, _SLACK_SHARE = 0.05, 1e-6  # for tables that were rounded
_ROUNDING = 1e-4  # MWh, of a solver


def slack(level: Array) -> Array:
    """Return by how many MWh a level may be off through rounding."""
    return SLACK_MWH + _SLACK_SHARE * np.abs(level)


def level_bounds(
    tables: Tables, component: str, names: Names, free: np.ndarray | bool = False
) -> tuple[Array, Array]:
    """Return the least and the greatest level (MWh), as (case, asset)."""
    size = ratings.capacity(tables, component, names, free)
    if component == "StorageUnit":
        return np.zeros_like(size), ratings.scaled(tables.get(component, "max_hours", names), size)
    lowest, highest = (tables.get(component, a, names) for a in ("e_min_pu", "e_max_pu"))
    return ratings.scaled(lowest, size), ratings.scaled(highest, size)


def drawn(tables: Tables, component: str, names: Names) -> Array:
    """Return the MW by which each level falls, standing losses aside."""
    if component == "Store":
        return store_flow(tables, names)
    out, into, inflow = (
        tables.get(component, a, names)
        for a in ("efficiency_dispatch", "efficiency_store", "inflow")
    )
    given, taken = storage_flows(tables, names)
    used = np.divide(given, out, out=np.zeros_like(given), where=out > 0)
    return used - taken * into + result(tables, component, "spill", names).clip(min=0) - inflow


def usable(
    tables: Tables, component: str, names: Names, free: np.ndarray | bool = False
) -> tuple[Array, Array]:
    """Return the MWh above each one's minimum, at the start and at the end of each snapshot."""
    lowest, highest = level_bounds(tables, component, names, free)
    end = np.minimum(result(tables, component, STORAGE[component].name, names), highest) - lowest
    start = end + drawn(tables, component, names) * tables.weight("stores")[:, None]
    there = tables.built(component, names) * tables.get(component, "active", names, 1) > 0
    return np.where(there, start, 0.0), np.where(there, end, 0.0)


@dataclass(frozen=True)
class Stored:
    """The MWh that the flows leave in storage, each as (case, asset)."""

    start: Array  # after the snapshot's standing loss
    end: Array


def recomputed(
    past: WithPast, component: str, names: Names, free: np.ndarray, missing: Array | float = 0.0
) -> Stored:
    """Follow the flows from the opening level. `missing` MW of the charging never arrived.

    Where a solve may have begun, the stated level is believed if it agrees with a way to open.
    """
    tables, by_time, restarts = past, past.by_time, past.opens

    def get(attribute: str) -> Array:
        return by_time(tables.get(component, attribute, names))

    level, hours = STORAGE[component].name, by_time(tables.weight("stores"))
    stated, initial, kept = get(level), get(f"{level}_initial"), (1 - get("standing_loss")) ** hours
    flow = drawn(tables, component, names)
    used = hours * by_time(flow + np.minimum(missing, (-flow).clip(min=0)))
    built = by_time(tables.built(component, names)) > 0
    room = by_time(level_bounds(tables, component, names, free)[1])
    first, cyclic = _openings(tables, component, built, get)
    implied = np.where(np.isnan(stated), np.inf, stated + hours * by_time(flow))
    start, end = np.empty((2, *stated.shape))
    before = last_asked = initial[0]
    for t in range(len(stated)):
        opening = kept[t] * before
        if restarts[t] or first[t].any():
            opening = np.where(first[t], initial[t], opening)
            earlier = (last_asked, stated[t - 1]) if t else ()
            for other in (initial[t], *(kept[t] * e for e in earlier)) if restarts[t] else ():
                agrees = np.abs(implied[t] - other) <= slack(other)
                opening = np.where(agrees, other, opening)
            # A cycle opens at any level that fits.
            any_level = np.minimum(implied[t], room.max(0))
            opening = np.where(cyclic[t] & (first[t] | restarts[t]), any_level, opening)
        left = np.where(built[t], np.minimum(opening - used[t], room[t] + _ROUNDING), 0.0)
        # Rounding must not add up over a year.
        before = np.where(np.abs(left - stated[t]) <= 2 * _ROUNDING, stated[t], left)
        start[t], end[t] = opening, before
        last_asked = before if past.asked[t] else last_asked
    return Stored(past.by_case(start), past.by_case(end))


def _openings(
    tables: Tables, component: str, built: np.ndarray, get: Callable[[str], Array]
) -> tuple[np.ndarray, np.ndarray]:
    """Return where no level carries over from the snapshot before, and where storage cycles."""
    first = built & ~np.concatenate([np.zeros_like(built[:1]), built[:-1]])
    cyclic = get(STORAGE[component].cyclic) > 0
    if not tables.n.has_periods:
        return first, cyclic
    period = tables.snapshots.get_level_values(0).to_numpy()
    opens = np.r_[True, period[1:] != period[:-1]][:, None, None]
    cycles = get(f"{STORAGE[component].cyclic}_per_period") > 0
    resets = get(f"{STORAGE[component].name}_initial_per_period") > 0
    return first | (opens & (cycles | resets)), cycles | (cyclic & ~resets)
