"""The buses and branches that an event leaves together, and what they carried before it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.dynamics.machines import Grid
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.system import Event, System, Tables, flows
from pypsa_regfreq.system.grid import branches
from pypsa_regfreq.system.tables import require_same_in_scenarios, static


@dataclass(frozen=True)
class Part:
    """Some buses of the network, and the branches between them."""

    buses: np.ndarray
    branches: np.ndarray
    grid: Grid


class Network:
    """The AC grid. Where the spec states corridors, each region is one bus, and nothing is lost."""

    def __init__(self, system: System, tables: Tables) -> None:
        of_bus, self.by_region = system.regions.of_bus, system.spec.corridors is not None
        self.position = of_bus if self.by_region else pd.Series(range(len(of_bus)), of_bus.index)
        self.region = np.arange(system.size) if self.by_region else of_bus.to_numpy()
        self._islands, self._parts = system.swing.islands, dict[bytes, Part]()
        self._scheduled: dict[int, Array] = {}
        if self.by_region:
            start, end = np.nonzero(np.triu(system.stiffness, 1))
            reactance = -2 * np.pi / system.stiffness[start, end]
            self.whole = Grid(system.size, start, end, reactance, 0 * reactance)
            self.load = np.ones((len(tables), system.size))
            return
        self.whole, self._stated = _read_branches(tables, of_bus.index)
        self._injection = flows.sum_by_bus(tables, of_bus.index, flows.injections(tables))
        self.load = _connected_load(system, tables)

    def part(self, regions: np.ndarray) -> Part:
        """Return the part of the grid in some regions, which is all in one piece."""
        inside, whole = np.isin(self.region, regions), self.whole
        if (key := inside.tobytes()) not in self._parts:
            kept, place = inside[whole.start] & inside[whole.end], np.cumsum(inside) - 1
            ends = place[whole.start[kept]], place[whole.end[kept]]
            grid = Grid(int(inside.sum()), *ends, whole.reactance[kept], whole.resistance[kept])
            self._parts[key] = Part(np.flatnonzero(inside), np.flatnonzero(kept), grid)
        return self._parts[key]

    def flows(self, case: int) -> Array:
        """Return each branch's flow (MW) before any event. It always fits the dispatch."""
        if case not in self._scheduled:
            found = self._scheduled[case] = np.zeros(len(self.whole.start))
            for part in map(self.part, self._islands):
                # Stated flows add what phase shifters send round a loop.
                stated = self._stated[case, part.branches]
                stated = stated if np.isfinite(stated).all() else np.zeros_like(stated)
                injection = self._injection[case, part.buses]
                found[part.branches] = part.grid.scheduled_flows(injection, stated)
        return self._scheduled[case]

    def imbalance(self, event: Event, case: int, loss: Array) -> Array | None:
        """Return a `loss` by region as MW by bus, or None if only its region is known."""
        by_bus = np.zeros(len(self.region))
        if event.split is not None:
            return loss if self.by_region else self._imports(event, case, loss.sum())
        size = loss.max() if event.source is not None else loss.sum()
        for bus, share in event.by_bus.items():
            by_bus[self.position[bus]] += share * size
        return by_bus if event.by_bus else None

    def _imports(self, event: Event, case: int, total: float) -> Array:
        """Return what the branches that open had delivered, made to add up to `total` MW."""
        inside, start, end = event.island[self.region] > 0, self.whole.start, self.whole.end
        cut = inside[start] != inside[end]
        at = np.where(inside[start], start, end)[cut]
        delivered = event.sign * (self.flows(case) * np.where(inside[end], 1, -1))[cut]
        delivered += (total - delivered.sum()) / len(at)
        return np.bincount(at, delivered, len(inside)).astype(float)


def _read_branches(tables: Tables, buses: pd.Index) -> tuple[Grid, Array]:
    """Return all branches in service, and their stated flows as (case, branch)."""
    ends, impedances, stated = (
        [np.empty((0, 2), int)],
        [np.empty((0, 2))],
        [np.empty((len(tables), 0))],
    )
    for component, table, rated in branches.among(tables.n, buses):
        table = table[rated]
        require_same_in_scenarios(tables.n, component, ["r"])
        if len(wrong := table.index[~np.isfinite(table["r_pu_eff"])]):
            raise InputError(
                f"{component} {some(wrong)} has no finite resistance, so its losses are unknown. "
                "Set its r, to 0 if it has none."
            )
        ends.append(np.column_stack([buses.get_indexer(table[port]) for port in ("bus0", "bus1")]))
        impedances.append(table[["x_pu_eff", "r_pu_eff"]].to_numpy(float))
        sent, received = (tables.get(component, port, table.index) for port in ("p0", "p1"))
        stated.append((sent - received) / 2)
    (start, end), (reactance, resistance) = np.vstack(ends).T, np.vstack(impedances).T
    return Grid(len(buses), start, end, reactance, resistance), np.hstack(stated)


def _connected_load(system: System, tables: Tables) -> Array:
    """Return the demand (MW) that is served, as (case, bus)."""
    demand, parts = system.demand, []
    for component, attribute, names, shares in (
        ("Load", "p_set", demand.loads, demand.load_shares),
        ("Generator", "p", demand.shedders, -demand.shedder_shares),
    ):
        power = flows.result(tables, component, attribute, names) * shares.sum(1)
        parts.append((static(tables.n, component)["bus"].loc[names], power))
    return flows.sum_by_bus(tables, system.regions.of_bus.index, parts).clip(min=0)
