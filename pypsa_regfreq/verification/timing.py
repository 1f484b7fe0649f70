"""The starts, stops and ramps in a schedule, read from its tables without the hook's help."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import attributes, ratings
from pypsa_regfreq.system.flows import dispatch, result
from pypsa_regfreq.system.tables import Tables, breaks, static


def previous(tables: Tables, values: Array, before: Array | float = np.nan) -> Array:
    """Return (case, asset) values one snapshot earlier: `before` the first, and NaN after a gap."""
    age = _age(tables)[:, None]
    opening = np.where(_opens_the_network(tables)[:, None], before, np.nan)
    return np.where(age > 0, np.roll(values, 1, axis=0), opening)


def _age(tables: Tables) -> np.ndarray:
    """Return how many snapshots lead up to each case, without a gap or a new period."""
    positions = tables.n.snapshots.get_indexer(tables.snapshots)
    follows = (np.diff(positions) == 1) & ~np.isin(positions[1:], np.concatenate(breaks(tables.n)))
    position = np.arange(len(positions))
    age = position - np.maximum.accumulate(np.where(np.r_[False, follows], 0, position))
    return np.tile(age, len(tables.scenarios))


def _opens_the_network(tables: Tables) -> np.ndarray:
    """Return the cases whose past the network's columns state.

    A schedule of ours may have been cut from a longer one, whose past those columns are.
    """
    first = tables.n.snapshots.get_indexer(tables.snapshots) == 0
    return np.tile(first, len(tables.scenarios)) & ("regfreq" not in tables.n.meta)


@dataclass(frozen=True)
class Commitment:
    """The committable assets of one component. Arrays are (case, asset), and count units."""

    component: str
    names: pd.Index
    status: Array
    fewest: Array  # those that started within their minimum up time
    most: Array  # all but those that stopped within their down time and start-up time


def read_commitment(tables: Tables, component: str) -> Commitment:
    """Return the units online, and how many their up and down times allow."""
    table = static(tables.n, component)
    table = table[table["committable"].astype(bool)]
    names, age = table.index, _age(tables)

    def times(column: str) -> Array:
        return attributes.read(table, component, column)

    built = ratings.capacity(tables, component, names)
    size = ratings.unit_size(tables, component, names, built)
    status = ratings.units_online(tables, component, names, size)
    stated = (table["p_nom_mod"].to_numpy() == 0) & np.isnan(times("units_before"))
    up, down = times("up_time_before") * stated, times("down_time_before") * stated
    was_on = np.where(stated, (up > 0) & (down == 0), times("units_before"))
    change = np.nan_to_num(status - previous(tables, status, was_on))
    opening = _opens_the_network(tables)[np.arange(len(age)) - age, None]

    def recent(events: Array, duration: Array, ago: Array) -> Array:
        total = np.vstack([0 * events[:1], events.cumsum(0)])
        now = np.arange(1, len(age) + 1)[:, None]
        since = (now - np.minimum(duration, age[:, None] + 1)).astype(int)
        before = opening & (ago > 0) & (ago + age[:, None] < duration)
        return total[1:] - np.take_along_axis(total, since, 0) + before

    min_up = times("min_up_time")
    min_off = np.maximum(times("min_down_time"), times("unit_min_down_time")) + times(
        "start_up_time"
    )
    excused = recent(1.0 * forced_off(tables, component, names), min_up, 0 * up) > 0
    fewest = recent(change.clip(min=0), min_up, up * (down == 0)) * ~excused
    resting = recent((-change).clip(min=0), min_off, down)
    units = np.divide(built, size, out=np.ones_like(built), where=np.isfinite(size))
    most = np.where(resting > ratings.ROUNDING, (units.round() - resting).clip(min=0), np.inf)
    return Commitment(component, names, status, fewest, most)


def forced_off(tables: Tables, component: str, names: pd.Index) -> np.ndarray:
    """Return where an outage leaves an asset no output at which it could run."""
    lowest, highest = (tables.get(component, a, names) for a in ("p_min_pu", "p_max_pu"))
    return np.asarray((highest < lowest) | ((highest <= 0) & (lowest >= 0)))


def ramps(tables: Tables, component: str) -> tuple[pd.Index, Array, Array, Array]:
    """Return the assets with ramp limits, their change of dispatch, and its least and most (MW)."""
    limits = [f"ramp_limit_{way}" for way in ("up", "start_up", "down", "shut_down")]
    names = static(tables.n, component).index
    names = names[np.any([np.isfinite(tables.get(component, a, names)) for a in limits], (0, 1))]

    def get(attribute: str) -> Array:
        return tables.get(component, attribute, names)

    built, committable = ratings.capacity(tables, component, names), get("committable") > 0
    size = np.where(committable, ratings.unit_size(tables, component, names, built), built)
    status = np.where(committable, ratings.units_online(tables, component, names, size), 1.0)
    cluster = committable & (get("p_nom_mod") > 0)
    was_on = np.where(cluster, np.nan, ~committable | (get("up_time_before") > 0))
    before = previous(tables, status, was_on)
    power = dispatch(tables, component, names)
    change = power - previous(tables, power, np.where(was_on == 0, 0.0, get("p_init")))
    # Units of a cluster may start while others stop, which only its `start_up` table shows.
    swapped = cluster * (
        result(tables, component, "start_up", names) - (status - before).clip(min=0)
    )
    steady = np.minimum(status, before)

    def allowed(steadily: Array, switching: Array, switched: Array) -> Array:
        each, extra = np.nan_to_num(steadily, nan=1), np.nan_to_num(switching, nan=1)
        share = (
            each * steady + extra * switched + swapped.clip(0, steady) * (extra - each).clip(min=0)
        )
        return np.where(
            np.isnan(steadily) & np.isnan(switching), np.inf, ratings.scaled(share, size)
        )

    up, starting, down, stopping = map(get, limits)
    outage = forced_off(tables, component, names)
    least = np.where(outage, -np.inf, -allowed(down, stopping, before - steady))
    return names, change, least, allowed(up, starting, status - steady)
