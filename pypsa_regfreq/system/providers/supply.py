"""What stands behind the links that provide: fuel, stores, and the links that bring either.

This says only which assets could give more, and to which buses. How much they can give is worked
out twice: as constraints by the hook, and from the schedule by verification.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import columns, components
from pypsa_regfreq.system.capacity import is_free
from pypsa_regfreq.system.components import CONVERTERS, STORAGE, delayed
from pypsa_regfreq.system.tables import Tables, static


@dataclass(frozen=True)
class Supplier:
    """Assets of one component that can raise their dispatch; with `direction` -1, lower it."""

    component: str
    direction: int
    names: np.ndarray
    free: np.ndarray  # it extends at no cost
    ports: dict[str, np.ndarray]  # by column of the rate: the position of each asset's bus, or -1

    @property
    def key(self) -> str:
        """A name that tells the two directions apart."""
        return self.component + "-reverse" * (self.direction < 0)

    def gains(self, tables: Tables, buses: int) -> Array:
        """Return the MW that each bus gains for each MW of change, as (case, bus, asset)."""
        gains = np.zeros((len(tables), buses, len(self.names)))
        for column, position in self.ports.items():
            inside = np.flatnonzero(position >= 0)
            rate = components.rate(tables, self.component, column, self.names[inside])
            if self.direction < 0 and column == "efficiency":
                rate = rate.clip(min=1)  # or a lossy link would make energy in reverse
            gains[:, position[inside], inside] += self.direction * rate
        return gains


@dataclass(frozen=True)
class Supply:
    """The buses from which response takes fuel or stored energy, and what can feed them.

    A bus with an endless market is not among them, since nothing can run short there.
    """

    buses: pd.Index
    suppliers: tuple[Supplier, ...]
    links: Supplier  # the providers themselves
    upstream: pd.Index  # the buses from which their scheduled output may come
    shedders: pd.Series  # the bus of each load shedder among those
    loads: pd.Series  # the bus of each load beside one

    @property
    def own_stores(self) -> list[str]:
        """The Stores at the providers' own buses."""
        own = self.links.ports["efficiency0"]
        stores = (source for source in self.suppliers if source.component == "Store")
        return [name for s in stores for name in s.names[np.isin(s.ports["sign"], own)]]

    def assets(self, component: str) -> list[str]:
        """Return the assets whose data limit what can be supplied."""
        if component == "Load":
            return list(self.loads.index)
        return [name for s in self.suppliers if s.component == component for name in s.names]


def read_supply(n: pypsa.Network, links: pd.DataFrame, drawing: np.ndarray, ac: pd.Index) -> Supply:
    """Trace the providers `links` back to their sources. Those `drawing` need more after a loss."""
    endless = _endless(n)
    usable = [(c, way, _usable(n, c, way, ac)) for c in CONVERTERS for way in (1, -1)]
    feeds = _feeds(flow for c, way, table in usable for flow in _flows(n, c, table, way))
    inputs = _inputs(n, links)
    needed = {bus for name in links.index[drawing] for bus in inputs[name]}
    buses = pd.Index(sorted(_reach(needed, feeds, endless)), dtype=object)
    usable += [(c, 1, _usable(n, c, 1, ac)) for c in ("Generator", *STORAGE)]
    suppliers = [
        _source(n, c, way, table.loc[_feeding(n, c, table, way, buses)], buses)
        for c, way, table in usable
    ]
    reached = _reach(set().union(*inputs.values()), _feeds(_all_flows(n)), endless.union(ac))
    behind = pd.Index(sorted(reached.union(buses)), dtype=object)
    shedders, loads = columns.shedders(static(n, "Generator"))["bus"], static(n, "Load")["bus"]
    shedders = shedders[shedders.isin(behind)]
    return Supply(
        buses=buses,
        suppliers=tuple(source for source in suppliers if len(source.names)),
        links=_source(n, "Link", 1, links, buses),
        upstream=behind,
        shedders=shedders,
        loads=loads[loads.isin(shedders)],
    )


def has_source(n: pypsa.Network, links: pd.DataFrame, ac: pd.Index, spare: bool) -> np.ndarray:
    """Return which links have a source for each of their inputs.

    For `spare` supply, only what can rise at once counts. The AC grid is then no source.
    """
    if spare:
        tables = [(c, way, _usable(n, c, way, ac)) for c in CONVERTERS for way in (1, -1)]
        flows = [flow for c, way, table in tables for flow in _flows(n, c, table, way)]
        fed = {bus for c in ("Generator", *STORAGE) for bus in _usable(n, c, 1, ac)["bus"]}
    else:
        flows, generators = list(_all_flows(n)), static(n, "Generator")
        holders = [generators.drop(columns.shedders(generators).index)]
        fed = set(ac).union(*(t["bus"] for t in (*holders, *(static(n, c) for c in STORAGE))))
        loads = static(n, "Load")
        gives = loads["sign"].to_numpy() * Tables(n).finite("Load", "p_set", loads.index) > 0
        fed |= set(loads["bus"][gives.any(0)])
    while more := {bus for _, takes, gives in flows if takes <= fed for bus in gives} - fed:
        fed |= more
    return np.array([inputs <= fed for inputs in _inputs(n, links).values()], bool)


def stores_behind(n: pypsa.Network, buses: pd.Series, ac: pd.Index) -> np.ndarray:
    """Return which of `buses` have storage at them, or further up a chain of links."""
    feeds, held = _feeds(_all_flows(n)), {bus for c in STORAGE for bus in static(n, c)["bus"]}
    return np.array([bool(_reach({bus}, feeds, ac) & held) for bus in buses], bool)


Flow = tuple[str, set[str], set[str]]
"""An asset, the buses that it takes from, and those that it gives to."""


def _flows(n: pypsa.Network, component: str, table: pd.DataFrame, way: int) -> list[Flow]:
    flows: list[Flow] = [(name, set(), set()) for name in table.index]
    for port, column in components.ports(component, table).items() if flows else ():
        rate = way * components.rate(Tables(n), component, column, table.index)
        for (_, takes, gives), bus, low, high in zip(
            flows, table[port].fillna(""), rate.min(0), rate.max(0), strict=True
        ):
            takes.update([bus] * bool(bus and low < 0))
            gives.update([bus] * bool(bus and high > 0))
    return flows


def _all_flows(n: pypsa.Network) -> Iterator[Flow]:
    for component in CONVERTERS:
        table = static(n, component)
        yield from _flows(n, component, table, 1)
        yield from _flows(n, component, table[_reverses(n, component, table)], -1)
    for ends in static(n, "Line")[["bus0", "bus1"]].itertuples():
        yield from ((ends[0], {a}, {b}) for a, b in (ends[1:], ends[:0:-1]))


def _reverses(n: pypsa.Network, component: str, table: pd.DataFrame) -> np.ndarray:
    return np.asarray((Tables(n).get(component, "p_min_pu", table.index) < 0).any(0))


def _inputs(n: pypsa.Network, links: pd.DataFrame) -> dict[str, set[str]]:
    return {name: takes for name, takes, _ in _flows(n, "Link", links, 1)}


def _feeds(flows: Iterable[Flow]) -> dict[str, set[str]]:
    """Return, for each bus, the buses from which something brings energy to it."""
    feeds: dict[str, set[str]] = {}
    for _, takes, gives in flows:
        for bus in gives:
            feeds.setdefault(bus, set()).update(takes)
    return feeds


def _reach(start: set[str], feeds: dict[str, set[str]], barred: pd.Index) -> set[str]:
    """Return the buses from which energy can come to `start`, without passing `barred` ones."""
    seen: set[str] = set()
    edge = set(start)
    while edge := edge - seen - set(barred):
        seen |= edge
        edge = {bus for end in edge for bus in feeds.get(end, ())}
    return seen


def _usable(n: pypsa.Network, component: str, way: int, ac: pd.Index) -> pd.DataFrame:
    """Return the assets that can give more within seconds, and without drawing on the AC grid."""
    table = static(n, component)
    no = np.zeros(len(table), bool)
    unusable = components.on_curve(n, component, table.index, "efficiency", "rate")
    unusable |= delayed(table) | np.asarray(table.get("maintainable", no), bool)
    unusable |= table.filter(regex=r"^bus\d*$").isin(list(ac)).any(axis=1).to_numpy(bool)
    for fixed in ("p_set", "p_dispatch_set"):
        unusable |= np.isfinite(Tables(n).get(component, fixed, table.index)).any(0)
    ramp = "ramp_limit_up" if way > 0 else "ramp_limit_down"
    unusable |= (Tables(n).get(component, ramp, table.index) == 0).any(0)
    if "committable" in table and component not in STORAGE:
        sized = ~table["p_nom_extendable"] | (table["p_nom_mod"] > 0)
        unusable |= (table["committable"] & ~sized).to_numpy(bool)
    if component == "Generator":
        unusable |= table.index.isin(columns.shedders(table).index)
    if way < 0:
        unusable |= ~_reverses(n, component, table)
    return table[~unusable & np.asarray(table.get("sign", ~no) > 0, bool)]


def _feeding(
    n: pypsa.Network, component: str, table: pd.DataFrame, way: int, buses: pd.Index
) -> list[str]:
    return [name for name, _, gives in _flows(n, component, table, way) if gives & set(buses)]


def _source(
    n: pypsa.Network, component: str, way: int, table: pd.DataFrame, buses: pd.Index
) -> Supplier:
    ports = {
        column: buses.get_indexer(table[port])
        for port, column in components.ports(component, table).items()
    }
    free = is_free(n, component)[table.index].to_numpy(bool) if len(table) else np.zeros(0, bool)
    return Supplier(component, way, table.index.to_numpy(object), free, ports)


def _endless(n: pypsa.Network) -> pd.Index:
    """Return the buses with a generator that can always give any amount."""
    table, tables = _usable(n, "Generator", 1, pd.Index([])), Tables(n)

    def get(attribute: str) -> Array:
        return tables.get("Generator", attribute, table.index)

    free = is_free(n, "Generator")[table.index].to_numpy(bool)
    rating = np.where(
        get("p_nom_extendable") > 0, np.where(free, get("p_nom_max"), 0), get("p_nom")
    )
    endless = np.isposinf(rating) & np.isposinf(get("e_sum_max")) & (get("committable") == 0)
    endless &= get("p_max_pu") * get("active") * tables.built("Generator", table.index) > 0
    return pd.Index(table["bus"][endless.all(0)].unique())
