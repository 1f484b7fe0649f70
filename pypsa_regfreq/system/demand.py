"""Regional demand, which damps a fall in frequency for as long as it is connected."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.system import columns
from pypsa_regfreq.system.grid import Regions
from pypsa_regfreq.system.tables import Tables, static


@dataclass(frozen=True)
class Demand:
    """The loads and load shedders at AC buses, with their MW in each region for each unit."""

    regions: tuple[str, ...]
    loads: np.ndarray
    load_shares: Array  # (load, region)
    shedders: np.ndarray
    shedder_shares: Array  # (shedder, region)

    def load(self, tables: Tables) -> Array:
        """Return the load (MW) as (case, region)."""
        load = tables.finite("Load", "p_set", self.loads) @ self.load_shares
        if (load < 0).any():
            case, region = np.argwhere(load < 0)[0]
            raise InputError(
                f"Demand in region '{self.regions[region]}' is {load[case, region]:,.0f} MW at "
                f"{tables.name(case)}. Model an infeed as a Generator, not as a negative load."
            )
        return load

    def shed(self, tables: Tables) -> Array:
        """Return the load (MW) that a schedule sheds, as (case, region)."""
        return np.nan_to_num(tables.get("Generator", "p", self.shedders)) @ self.shedder_shares


def read_demand(n: pypsa.Network, regions: Regions) -> Demand:
    """Find the loads and shedders of each region."""

    def shares(table: pd.DataFrame, sign: int) -> tuple[np.ndarray, Array]:
        table = table[table["bus"].isin(regions.of_bus.index)]
        scale = sign * table["sign"].to_numpy(float)[:, None]
        return table.index.to_numpy(object), regions.members(table["bus"]) * scale

    shedders = columns.shedders(static(n, "Generator"))
    return Demand(regions.names, *shares(static(n, "Load"), -1), *shares(shedders, 1))


def load_by_bus(n: pypsa.Network, buses: pd.Index) -> Array:
    """Return the mean load (MW) at each of `buses`."""
    loads = static(n, "Load")
    mean = -loads["sign"] * Tables(n).finite("Load", "p_set", loads.index).mean(0)
    return mean.groupby(loads["bus"]).sum().reindex(buses, fill_value=0.0).to_numpy(float)
