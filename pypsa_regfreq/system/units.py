"""Commitment and ramping of a component's assets, and their past before a window."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import attributes
from pypsa_regfreq.system.components import COMMITTABLE, dispatch_table, refuse
from pypsa_regfreq.system.tables import Tables, require_same_in_scenarios, static

RAMP_LIMITS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")
_TIMES = ["min_up_time", "min_down_time", "unit_min_down_time", "start_up_time"]


@dataclass(frozen=True)
class Units:
    """The committable assets of one component, and those with ramp limits. Times in snapshots."""

    component: str
    names: pd.Index
    count: Array  # units in each asset; 0 for an extendable cluster, whose count is a variable
    cluster: np.ndarray
    min_up: Array
    min_off: Array  # from a stop to generating again: down time, then start-up time
    lead: Array  # from the decision to generating
    ramping: pd.Index
    plain: np.ndarray  # by ramping asset: a single unit, whose capacity no plan chooses
    lowest: Array  # by ramping asset: its least p_min_pu in any snapshot

    @property
    def memory(self) -> int:
        """How many snapshots back a start or a stop still matters."""
        return int(max(self.min_up.max(initial=1), self.min_off.max(initial=1)))


@dataclass(frozen=True)
class History:
    """The past of one component's `Units`. Each array starts with the scenario. NaN is unknown."""

    status: Array  # (scenario, asset), units online just before the window
    starts: Array  # (scenario, lag, asset), units that started 1, 2, ... snapshots before it
    stops: Array  # (scenario, lag, asset)
    ordered: Array  # (scenario, snapshot, asset), starts under way, by when they will generate
    power: Array  # (scenario, ramping asset), MW just before the window


def read_units(n: pypsa.Network, plan: pypsa.Network | None = None) -> tuple[Units, ...]:
    """Return the units of each component that has commitment or ramp limits.

    If `n` has its capacities fixed from a `plan`, its units ramp as they did there.
    """
    found = []
    for component in COMMITTABLE:
        assets = static(n, component)
        table = assets[assets["committable"].astype(bool)]
        require_same_in_scenarios(n, component, [*_TIMES, "p_nom", "p_nom_mod"], table.index)
        refuse(
            component,
            assets,
            (attributes.read(assets, component, "start_up_time") > 0) & ~assets["committable"],
            "has a start_up_time but no commitment. Set committable=True, or clear it.",
        )
        sizing = assets if plan is None else static(plan, component)
        units = _read_units(n, component, assets, table, sizing)
        if len(units.names) or len(units.ramping):
            found.append(units)
    return tuple(found)


def _read_units(
    n: pypsa.Network,
    component: str,
    assets: pd.DataFrame,
    table: pd.DataFrame,
    sizing: pd.DataFrame,
) -> Units:
    def snapshots(column: str) -> Array:
        return attributes.read(table, component, column)

    cluster = (table["p_nom_mod"] > 0).to_numpy()
    count = np.where(cluster, table["p_nom"] / table["p_nom_mod"].where(cluster), 1.0)
    count[cluster & table["p_nom_extendable"].to_numpy(bool)] = 0
    refuse(
        component,
        table,
        ~(np.abs(count - count.round()) <= 1e-6),
        "is a cluster whose p_nom is no multiple of its p_nom_mod. Give it whole units.",
    )
    down = np.maximum(snapshots("min_down_time"), snapshots("unit_min_down_time"))
    tables = Tables(n)
    limited = [np.isfinite(tables.get(component, a, assets.index)).any(0) for a in RAMP_LIMITS]
    # PyPSA ramps single extendable units by big-M constraints of its own, which stay.
    big_m = assets["committable"] & assets["p_nom_extendable"] & (assets["p_nom_mod"] == 0)
    ramping = assets.index[np.any(limited, axis=0) & ~big_m.to_numpy(bool)]
    plain = ~sizing["p_nom_extendable"].astype(bool) & (sizing["p_nom_mod"] == 0)
    return Units(
        component=component,
        names=table.index,
        count=count.round(),
        cluster=cluster,
        min_up=snapshots("min_up_time").clip(min=1),
        min_off=(down + snapshots("start_up_time")).clip(min=1),
        lead=snapshots("start_up_time"),
        ramping=ramping,
        plain=plain[ramping].to_numpy(bool),
        lowest=np.nan_to_num(tables.get(component, "p_min_pu", ramping)).min(0),
    )


def holds_schedule(tables: Tables) -> np.ndarray:
    """Return the cases in which anything is online, dispatched or stored: the solved ones."""
    results = [("Generator", "status"), ("Link", "status"), ("Link", "p0")]
    results += [(component, "p") for component in ("Generator", "Process", "StorageUnit", "Store")]
    results += [("StorageUnit", "state_of_charge"), ("Store", "e")]
    held = np.zeros(len(tables), bool)
    for component, attribute in results:
        if not tables.n.components[component].dynamic[attribute].empty:
            names = static(tables.n, component).index
            held |= np.nan_to_num(tables.get(component, attribute, names)).any(1)
    return held


def read_history(units: Units, tables: Tables) -> History:
    """Return the past of a window: the schedule just before it, or else the network's columns."""
    n = tables.n
    first = n.snapshots.get_indexer(tables.snapshots[:1])[0]
    stated = _stated_history(units, Tables(n, tables.snapshots[:1]))
    if first == 0:
        return stated
    recent = n.snapshots[max(first - units.memory - 1, 0) : first][::-1]
    # Unsolved snapshots hold zeros, which must not read as units that were off.
    held = holds_schedule(Tables(n, recent)).reshape(-1, len(recent)).any(0)
    if not (known := int(np.cumprod(held).sum())):
        return stated
    before = Tables(n, recent[:known])

    def past(component: str, attribute: str, names: pd.Index) -> Array:
        values = before.get(component, attribute, names)
        return values.reshape(len(before.scenarios), len(before.snapshots), len(names))

    status = past(units.component, "status", units.names)
    status = np.nan_to_num(status, nan=1.0)  # netCDF drops a status that is always 1
    if known <= units.memory:
        status = np.concatenate([status, stated.status[:, None]], axis=1)
    change = np.zeros_like(stated.starts)
    change[:, : status.shape[1] - 1] = np.nan_to_num(status[:, :-1] - status[:, 1:])
    if (still := units.memory - known) > 0:
        change[:, known:] += (stated.starts - stated.stops)[:, :still]
    # An outage ends the up time of the units that it stops.
    running = np.ones(change.shape, bool)
    running[:, :known] = status[:, : min(known, units.memory)] != 0
    dispatch = dispatch_table(units.component)
    # A schedule does not record orders, so any start that the down times allow may be under way.
    return replace(
        stated,
        status=status[:, 0],
        starts=change.clip(min=0) * running.cumprod(1),
        stops=(-change).clip(min=0),
        ordered=stated.ordered * np.nan,
        power=past(units.component, dispatch, units.ramping)[:, 0],
    )


def _stated_history(units: Units, first: Tables) -> History:
    """Read `up_time_before` and `down_time_before` as PyPSA does, and `units_before`.

    PyPSA's columns cannot say how many units of a cluster were on, so that count stays unknown.
    """
    up, down = (
        first.get(units.component, f"{way}_time_before", units.names) for way in ("up", "down")
    )
    table = static(first.n, units.component).loc[units.names]
    stated = attributes.read(table, units.component, "units_before")
    refuse(
        units.component,
        table,
        (stated > units.count) & (units.count > 0),
        "has more units_before than units. Lower it.",
    )
    was_on = (up > 0) & (down == 0)
    status = np.where(np.isnan(stated), np.where(was_on & units.cluster, np.nan, was_on), stated)
    lag = np.arange(1, units.memory + 1)[:, None]
    ordered = np.zeros((len(up), int(units.lead.max(initial=0)), len(units.names)))
    off = pd.DataFrame(status == 0, columns=units.names).reindex(columns=units.ramping)
    power = first.get(units.component, "p_init", units.ramping)
    return History(
        status=status,
        starts=(lag == up[:, None]) * ((status == 1) & was_on & ~units.cluster)[:, None] * 1.0,
        stops=(lag == down[:, None]) * ((status == 0) * units.count)[:, None],
        ordered=ordered + 0 * status[:, None],
        power=np.where(off.fillna(False).to_numpy(bool), 0.0, power),
    )
