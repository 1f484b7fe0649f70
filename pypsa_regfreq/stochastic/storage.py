"""Storage between windows: the level that carries over, and the level to end a window with."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import Tables, columns, grid
from pypsa_regfreq.system.tables import static

_ATTRIBUTES = {
    "StorageUnit": ("state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
    "Store": ("e", "e_initial", "e_cyclic"),
}


@dataclass(frozen=True)
class Storage:
    """The storage of one component. Levels are in MWh."""

    component: str
    names: pd.Index
    initial: Array  # as the network states it; half full for cyclic storage
    target: Array  # at the end of a window; -inf for a stock that cannot be refilled

    @property
    def level(self) -> str:
        """The name of the level, as a variable and as a result."""
        return _ATTRIBUTES[self.component][0]

    def start_from(self, window: pypsa.Network, level: Array) -> None:
        """Make a window's storage start at `level`."""
        _, initial, cyclic = _ATTRIBUTES[self.component]
        table = window.components[self.component].static
        table[[cyclic, f"{cyclic}_per_period", f"{initial}_per_period"]] = False
        table[initial] = pd.Series(level, self.names).reindex(table.index, fill_value=0.0)

    def final_levels(self, length: int, last: int, data_end: bool) -> Array:
        """Return the level to reach as (snapshot, asset), with `last` the window's last snapshot.

        Where the data end, storage only has to get back to where it began.
        """
        levels = np.full((length, len(self.names)), -np.inf)
        levels[last] = np.minimum(self.target, self.initial) if data_end else self.target
        return levels


def read_storage(n: pypsa.Network) -> tuple[Storage, ...]:
    """Return the storage of each component that has any."""
    found = []
    for component, (_, stated, cyclic) in _ATTRIBUTES.items():
        if (table := static(n, component)).empty:
            continue
        if component == "Store":
            half = table["e_nom"] * (table["e_min_pu"] + table["e_max_pu"]) / 2
            refilled = _is_buffer(n, table)
        else:
            half = table["p_nom"] * table["max_hours"] / 2
            flows = Tables(n).get(component, "inflow", table.index).any(0)
            refilled = (table["p_min_pu"] < 0) | flows
        half = half.where(np.isfinite(half), 0.0)
        initial = table[stated].where(~table[cyclic].astype(bool), half)
        target = initial.where(initial > 0, half).where(refilled, -np.inf)
        found.append(Storage(component, table.index, initial.to_numpy(), target.to_numpy()))
    return tuple(found)


def _is_buffer(n: pypsa.Network, stores: pd.DataFrame) -> pd.Series:
    """Tell batteries and reservoirs from stocks of fuel and sinks of CO2, which go one way."""
    links = static(n, "Link")
    both_ways = links[links["p_min_pu"] < 0]
    feeds = [*links["bus1"], *both_ways["bus0"], *static(n, "Generator")["bus"]]
    draws = [*links["bus0"], *both_ways["bus1"], *static(n, "Load")["bus"]]
    on_grid = stores["bus"].isin(grid.ac_buses(n))
    return (stores["bus"].isin(feeds) & stores["bus"].isin(draws)) | on_grid | stores["e_cyclic"]


def shortfall_price(n: pypsa.Network, now: Tables) -> float:
    """Return the cost of a MWh below the target: dearer than any plant, cheaper than shedding."""

    def values(component: str, attribute: str) -> Array:
        return now.get(component, attribute, static(n, component).index)[0]

    generators = static(n, "Generator")
    sheds = generators.index.isin(columns.shedders(generators).index)
    generating = values("Generator", "marginal_cost") / generators["sign"].abs().to_numpy()
    sources = [generating[~sheds], *(values(c, "marginal_cost") for c in _ATTRIBUTES)]
    # The dearest fuel, through the dearest and least efficient link.
    dearest = np.abs(np.concatenate(sources)).max(initial=1.0)
    dearest += np.abs(values("Link", "marginal_cost")).max(initial=0.0)
    efficiency = values("Link", "efficiency")
    dearest /= efficiency[efficiency > 0].min(initial=1.0)
    return float(min(5 * dearest, generating[sheds].min(initial=np.inf) / 2))
