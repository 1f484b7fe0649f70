"""Which assets are power plants, and which of their cells typical data may fill."""

import re

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.system import attributes, columns, components
from pypsa_regfreq.system.components import CONVERTERS
from pypsa_regfreq.system.grid import ac_buses
from pypsa_regfreq.system.providers import is_inverter
from pypsa_regfreq.system.ratings import scaled
from pypsa_regfreq.system.tables import Tables, static
from pypsa_regfreq.system.typical.table import Row, alternatives, attribute_of

_WITHOUT_MACHINE = re.compile(
    r"wind|solar|photovoltaic|(?<![a-z])(?:pv|dc|hvdc|b2b|v2g|dsr|dsm|load)(?![a-z])|batter"
    r"|fuel.?cell|wave|tidal|marine|import|interconnect|demand",
    re.IGNORECASE,
)


def read_plants(n: pypsa.Network, component: str) -> pd.DataFrame:
    """Return the active assets that can generate at an AC bus.

    Each has its `carrier`, the most `mw` that it can have, whether it is an `inverter`, whether it
    is `committable`, and the `lowest` value of its p_min_pu.
    """
    table, tables, ac = static(n, component), Tables(n), ac_buses(n)
    if component == "Generator":
        table = table.drop(columns.shedders(table).index)
    gain = np.zeros(len(table))
    for port, column in components.ports(component, table).items():
        if port != "bus0" and (feeds := table[port].isin(ac).to_numpy(bool)).any():
            gain += feeds * components.rate(tables, component, column, table.index).max(0).clip(0)
    rating = table["p_nom"].mask(table["p_nom_extendable"].astype(bool), table["p_nom_max"])
    plants = pd.DataFrame(
        {
            "carrier": table["carrier"].fillna("").astype(str),
            "mw": scaled(gain, rating.to_numpy(float)),
            "inverter": is_inverter(component, table),
            "committable": table.get("committable", False),
            "lowest": tables.get(component, "p_min_pu", table.index).min(0),
        }
    )
    generates = (tables.get(component, "p_max_pu", table.index) > 0).any(0)
    condenser = attributes.read(table, component, "condenser") > 0
    return plants[(plants["mw"] > 0) & generates & ~condenser]


def stated_cells(n: pypsa.Network, component: str, wanted: set[str]) -> pd.DataFrame:
    """Return the numbers in the `wanted` columns and their alternatives; NaN where none is."""
    table = static(n, component)
    names = sorted({other for column in wanted for other in alternatives(column)})
    return pd.DataFrame({c: attribute_of(c).read(table, component) for c in names}, table.index)


def to_fill(plant: dict, stated: dict[str, float], row: Row) -> Row:
    """Return the part of its carrier's row that a plant takes."""
    empty = {c: v for c, v in row.items() if all(np.isnan(stated[a]) for a in alternatives(c))}
    if "min_stable_pu" not in row:
        return empty
    # Such a row describes a spinning machine. Without its inertia, nothing would tie the response
    # to what is online.
    own = stated["inertia_constant"]
    inertia = empty["inertia_constant"].number if "inertia_constant" in empty else own
    if plant["inverter"] or not inertia > 0:
        return {}
    # Commitment says what is online, and so does a stated machine that must run.
    if plant["committable"] or (own > 0 and plant["lowest"] > 0):
        empty.pop("min_stable_pu", None)
    return empty


def may_spin(n: pypsa.Network, component: str, plants: pd.DataFrame) -> np.ndarray:
    """Return which plants are neither behind a converter by their carrier, nor part of the grid."""
    machine = np.array([not _WITHOUT_MACHINE.search(c) for c in plants["carrier"]], bool)
    if component not in CONVERTERS:
        return machine
    source = static(n, component).loc[plants.index, "bus0"]
    direct = source.map(static(n, "Bus")["carrier"].str.lower()) == "dc"
    return machine & ~(source.isin(ac_buses(n)) | direct).to_numpy(bool)
