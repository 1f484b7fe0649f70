"""A schedule's flows of power, from whichever of PyPSA's tables it has."""

from collections.abc import Iterable, Iterator
from string import ascii_letters

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import components
from pypsa_regfreq.system.components import CONVERTERS, dispatch_table
from pypsa_regfreq.system.tables import Names, Tables, static


def result(tables: Tables, component: str, attribute: str, names: Names) -> Array:
    """Return a result table, in which what is missing is zero: netCDF drops columns of zeros."""
    values = tables.get(component, attribute, names)
    return np.where(np.isnan(values), 0.0, values)


def dispatch(tables: Tables, component: str, names: Names) -> Array:
    """Return the dispatch (MW) of generators, storage units, or links at `bus0`."""
    if component == "StorageUnit":
        given, taken = storage_flows(tables, names)
        return given - taken
    return result(tables, component, dispatch_table(component), names)


def storage_flows(tables: Tables, names: Names) -> tuple[Array, Array]:
    """Return the MW that storage units give and take, in keeping with their `p` if it is there."""
    given, taken = (result(tables, "StorageUnit", a, names) for a in ("p_dispatch", "p_store"))
    net = tables.get("StorageUnit", "p", names)
    net = np.where(np.isnan(net), given - taken, net)
    given = np.maximum(given, net + taken).clip(min=0)
    return given, given - net


def store_flow(tables: Tables, names: Names) -> Array:
    """Return the MW drawn from Stores: their `p`, or else what balances each one's bus."""
    drawn = tables.get("Store", "p", names)
    if not np.isnan(drawn).any():
        return drawn
    buses = pd.Index(static(tables.n, "Store")["bus"].loc[list(names)])
    others = sum_by_bus(tables, buses.unique(), injections(tables))
    needed = -others[:, buses.unique().get_indexer(buses)] / tables.get("Store", "sign", names)
    return np.where(np.isnan(drawn), needed, drawn)


Injection = tuple[pd.Series, Array]
"""The bus of each asset, and the MW that it puts in there as (case, asset)."""


def injections(tables: Tables) -> Iterator[Injection]:
    """Yield what every asset but a line or transformer puts into its buses."""
    for component in ("Generator", "StorageUnit", "Store", "Load"):
        table = static(tables.n, component, active=False)
        power = (
            result(tables, "Load", "p_set", table.index)
            if component == "Load"
            else dispatch(tables, component, table.index)
        )
        sign, active = (tables.get(component, a, table.index, 1) for a in ("sign", "active"))
        yield table["bus"], power * sign * active
    for component in CONVERTERS:
        table = static(tables.n, component, active=False)
        active = tables.get(component, "active", table.index, 1)
        for port in table.filter(regex=r"^bus\d+$") if len(table) else ():
            yield table[port], -taken_at(tables, component, table, port[3:]) * active


def taken_at(tables: Tables, component: str, table: pd.DataFrame, port: str) -> Array:
    """A link's ports follow from `p0`, as its loss does, unless a delay or a curve is between."""
    stated = tables.get(component, f"p{port}", table.index)
    column = components.ports(component, table)[f"bus{port}"]
    rate, suffix = (
        components.rate(tables, component, column, table.index),
        column.lstrip(ascii_letters),
    )
    implied = -dispatch(tables, component, table.index) * rate
    curve = tables.n.components[component].piecewise.get(column, pd.DataFrame())
    indirect = table.index.isin(curve.columns.get_level_values(0)) | (component == "Process")
    indirect = indirect | (result(tables, component, f"delay{suffix}", table.index) > 0)
    return np.where(indirect & ~np.isnan(stated), stated, implied)


def sum_by_bus(tables: Tables, buses: pd.Index, parts: Iterable[Injection]) -> Array:
    """Return the sum of injections (MW) as (case, bus)."""
    total = np.zeros((len(buses), len(tables)))
    for at, power in parts:
        position = buses.get_indexer(at)
        np.add.at(total, position[position >= 0], power.T[position >= 0])
    return total.T
