"""How fast each storage can fill and empty, given the assets around it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import Tables, components
from pypsa_regfreq.system.tables import static

ENDLESS = 1e9  # MW; finite, so that an asset's own share can be taken out of a sum
_ROUNDS = 4  # each carries a limit across one more Link


@dataclass(frozen=True)
class Exchange:
    """Changes of level in MWh, before the standing loss, as (snapshot, asset).

    No schedule gains more than `most`, or less than `least`. `charge` and `discharge` are what the
    ratings allow, without loads, inflow or weather.
    """

    least: Array
    most: Array
    charge: Array
    discharge: Array
    refills: np.ndarray  # by asset: whether anything can add to it
    drains: np.ndarray  # by asset: whether anything can take from it


@dataclass(frozen=True)
class _Port:
    """Where a component's dispatch enters the balance, and with what factor."""

    component: str
    node: np.ndarray  # -1 where the port is not connected
    factor: Array


def ports(tables: Tables, component: str) -> dict[str, Array]:
    """Return what each port of the Links or Processes gives to its bus, for each MW of dispatch."""
    table, factors = static(tables.n, component), {}
    for bus, column in components.ports(component, table).items():
        connected = (table[bus].fillna("") != "").to_numpy()
        factors[bus[3:]] = components.rate(tables, component, column, table.index) * connected
    return factors


def read_exchange(tables: Tables, uncertain: pd.Index) -> dict[str, Exchange]:
    """Bound each storage by the energy balances, with the lines of a grid taken as unlimited."""
    balance = Balance(tables, uncertain, lines=False)
    linked, loose = balance.sums("Link", "Process"), balance.sums("Generator", "Load")
    firm, shared = balance.firm_supply(), balance.sums("StorageUnit")
    for _ in range(_ROUNDS):
        balance.tighten(loose)
    hours, found = tables.weight("stores")[:, None], {}
    if len(static(tables.n, "StorageUnit")):
        found["StorageUnit"] = _of_storage_units(tables, balance.dispatch["StorageUnit"], hours)
    if len(stores := static(tables.n, "Store")):
        node, (low, high) = balance.nodes(stores["bus"]), balance.dispatch["Store"]
        scale = hours / stores["sign"].to_numpy(float)
        rated = np.stack([linked[0], linked[1] + firm])[..., node] * scale
        around = (linked + loose + shared)[..., node] * scale
        found["Store"] = Exchange(
            least=-high * hours,
            most=-low * hours,
            charge=rated.max(0).clip(min=0),
            discharge=(-rated.min(0)).clip(min=0),
            refills=(around > 0).any((0, 1)),
            drains=(around < 0).any((0, 1)),
        )
    return found


class Balance:
    """The least and the most dispatch of each asset, as (2, snapshot, asset).

    The `uncertain` generators count at their whole capacity, so that no weather is foreseen. With
    `lines`, each line is an asset with a rating. Otherwise the buses that it joins are one node.
    """

    def __init__(self, tables: Tables, uncertain: pd.Index, lines: bool) -> None:
        n, self.tables = tables.n, tables
        self._node = _grids(n, ["Transformer"] + ["Line"] * (not lines))
        self.ports: list[_Port] = []
        self.dispatch: dict[str, Array] = {}
        for c in ("Generator", "Load", "StorageUnit", "Store", "Link", "Process"):
            if (table := static(n, c)).empty:
                continue
            self.dispatch[c] = _dispatch(tables, c, uncertain) * tables.built(c, table.index)
            factors = {"": table["sign"].to_numpy(float)} if "sign" in table else ports(tables, c)
            self.ports += [_Port(c, self.nodes(table[f"bus{p}"]), f) for p, f in factors.items()]
        if lines and len(table := static(n, "Line")):
            most = tables.get("Line", "s_max_pu", table.index) * table["s_nom"].to_numpy(float)
            self.dispatch["Line"] = np.stack([-most, most])
            for end, factor in (("bus0", -1.0), ("bus1", 1.0)):
                self.ports.append(_Port("Line", self.nodes(table[end]), np.array(factor)))

    def nodes(self, buses: pd.Series) -> np.ndarray:
        return self._node.reindex(buses, fill_value=-1).to_numpy()

    def sums(self, *components: str) -> Array:
        """Return the least and the most that some components give, as (2, snapshot, node)."""
        total = np.zeros((2, len(self.tables), self._node.max() + 2))
        for port in self.ports:
            if port.component in components:
                np.add.at(total.T, port.node, self._given(port).T)
        return total

    def firm_supply(self) -> Array:
        """Return the most that generators without a series give, as (snapshot, node)."""
        n, total = self.tables.n, self.sums()[0]
        firm = ~static(n, "Generator").index.isin(n.generators_t.p_max_pu.columns)
        for port in self.ports:
            if port.component == "Generator":
                np.add.at(total.T, port.node[firm], self._given(port)[1].T[firm])
        return total

    def tighten(self, outside: Array) -> None:
        """Limit storage and Links to what the others at their nodes can make up for."""
        inside = ("StorageUnit", "Store", "Link", "Process")
        total, before = outside + self.sums(*inside), dict(self.dispatch)
        for port in self.ports:
            if port.component in inside:
                own = np.sort(before[port.component] * port.factor, axis=0)
                used = (port.factor != 0) & (port.node >= 0)
                ends = np.sort((own - total[..., port.node]) / np.where(used, port.factor, 1), 0)
                now = self.dispatch[port.component]
                self.dispatch[port.component] = np.where(used, ends.clip(*now), now)

    def _given(self, port: _Port) -> Array:
        return np.sort(self.dispatch[port.component] * port.factor, axis=0)


def _grids(n: pypsa.Network, branches: list[str]) -> pd.Series:
    """Number the groups of buses that some kinds of `branches` join."""
    buses = static(n, "Bus").index
    ends = [
        np.concatenate([buses.get_indexer(static(n, c)[end]) for c in branches])
        for end in ("bus0", "bus1")
    ]
    joined = sparse.coo_array((np.ones(len(ends[0])), tuple(ends)), (len(buses),) * 2)
    return pd.Series(connected_components(joined, directed=False)[1], buses)


def _dispatch(tables: Tables, component: str, uncertain: pd.Index) -> Array:
    table = static(tables.n, component)
    if component == "StorageUnit":
        out, into = _storage_unit_ranges(tables)
        ends = out - into[::-1]
    elif "p_nom" in table:
        low, high = (tables.get(component, f"p_{end}_pu", table.index) for end in ("min", "max"))
        high = np.where(table.index.isin(uncertain) & (component == "Generator"), 1.0, high)
        ends = np.stack([low, high]) * table["p_nom"].clip(upper=ENDLESS).to_numpy(float)
        may_stop = np.stack([ends[0].clip(max=0), ends[1].clip(min=0)])
        ends = np.where(table["committable"].to_numpy(bool), may_stop, ends)
    else:
        ends = np.full((2, len(tables), len(table)), np.nan)
    ends = _unless_set(ends, tables.get(component, "p_set", table.index))
    return np.where(np.isfinite(ends), ends, np.array([-ENDLESS, ENDLESS])[:, None, None])


def _unless_set(ends: Array, value: Array) -> Array:
    return np.where(np.isnan(value), ends, value)


def _storage_unit_ranges(tables: Tables) -> tuple[Array, Array]:
    """Return the least and the most of `p_dispatch`, and of `p_store`."""
    table = static(tables.n, "StorageUnit")
    size = table["p_nom"].clip(upper=ENDLESS).to_numpy(float)

    def ends(variable: str, limit: str, sign: int) -> Array:
        most = np.nan_to_num(sign * tables.get("StorageUnit", limit, table.index), nan=1) * size
        fixed = tables.get("StorageUnit", f"{variable}_set", table.index)
        return _unless_set(np.stack([0 * most, most]), fixed)

    return ends("p_dispatch", "p_max_pu", 1), ends("p_store", "p_min_pu", -1)


def storage_unit_flows(tables: Tables) -> list[tuple[Array, float, Array | float]]:
    """Return for `p_dispatch` and `p_store` the range, the sign, and the level gained by a MWh."""
    names = static(tables.n, "StorageUnit").index
    storing, dispatching = (
        tables.get("StorageUnit", f"efficiency_{way}", names) for way in ("store", "dispatch")
    )
    out, into = np.stack(_storage_unit_ranges(tables)) * tables.built("StorageUnit", names)
    return [(out, 1.0, -1 / dispatching.clip(min=1e-9)), (into, -1.0, storing)]


def _of_storage_units(tables: Tables, net: Array, hours: Array) -> Exchange:
    inflow = tables.get("StorageUnit", "inflow", static(tables.n, "StorageUnit").index)
    (out, _, dispatching), (into, _, storing) = storage_unit_flows(tables)

    def gain(stored: Array, dispatched: Array) -> Array:
        return hours * (stored * storing + dispatched * dispatching)

    stored = (out[0] - net[0]).clip(*into)
    # PyPSA lets a unit lose energy by storing and dispatching at once.
    dispatched = (net[1] + into[1]).clip(*out)
    return Exchange(
        least=gain((dispatched - net[1]).clip(*into), dispatched) + hours * inflow.clip(max=0),
        most=gain(stored, (stored + net[0]).clip(*out)) + hours * inflow,
        charge=gain(into[1], 0 * out[1]),
        discharge=-gain(0 * into[1], out[1]),
        refills=((into[1] > 0) | (inflow > 0)).any(0),
        drains=(out[1] > 0).any(0),
    )
