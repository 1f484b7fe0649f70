"""What the plugin knows of PyPSA's components, beyond their tables of attributes."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import AssetError, some
from pypsa_regfreq.system.tables import Names, Tables


class Level(NamedTuple):
    """The attributes that hold a storage level, its initial value, and whether it is cyclic."""

    name: str
    initial: str
    cyclic: str


PROVIDING = ("Generator", "Link", "StorageUnit")
COMMITTABLE = ("Generator", "Link", "Process")
CONVERTERS = ("Link", "Process")
STORAGE = {
    "StorageUnit": Level("state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
    "Store": Level("e", "e_initial", "e_cyclic"),
}
DISPATCHED = (*COMMITTABLE, *STORAGE)


def dispatch_table(component: str) -> str:
    """Return the name of the result that holds a component's dispatch."""
    return "p0" if component == "Link" else "p"


def ports(component: str, table: pd.DataFrame) -> dict[str, str]:
    """Return, for each column that holds a bus, the column with the rate at which it gains."""
    if component not in CONVERTERS:
        return {"bus": "sign"}
    buses = table.filter(regex=r"^bus\d+$").columns
    if component == "Process":
        return {bus: f"rate{bus[3:]}" for bus in buses}
    return {bus: "efficiency" + bus[3:] * (bus != "bus1") for bus in buses}


def rate(tables: Tables, component: str, column: str, names: Names) -> Array:
    """Return the MW that a port gives to its bus for each MW of dispatch, as (case, asset)."""
    return np.nan_to_num(tables.get(component, column, names, -1 if column == "efficiency0" else 1))


def delayed(table: pd.DataFrame) -> np.ndarray:
    """Return which assets deliver at some port only after a delay."""
    return table.filter(regex=r"^delay\d*$").gt(0).any(axis=1).to_numpy(bool)


def on_curve(n: pypsa.Network, component: str, names: pd.Index, *prefixes: str) -> np.ndarray:
    """Return which assets have a piecewise curve for an attribute that starts with a prefix."""
    curves = (
        c for name, c in n.components[component].piecewise.items() if name.startswith(prefixes)
    )
    return np.asarray(names.isin([name for c in curves for name in c.columns.get_level_values(0)]))


def refuse(component: str, table: pd.DataFrame, chosen: object, reason: str) -> None:
    """Raise if any asset is chosen, naming the first few."""
    if (chosen := np.asarray(chosen, bool)).any():
        names = table.index[chosen]
        raise AssetError(f"{component} {some(names)} {reason}", component, names)
