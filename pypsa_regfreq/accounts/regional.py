"""A schedule by region: the flows between regions, the units online, and the price of energy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_regfreq.accounts.costs import committable, status
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import System, Tables, ratings
from pypsa_regfreq.system.components import dispatch_table
from pypsa_regfreq.system.demand import load_by_bus
from pypsa_regfreq.system.grid.branches import BRANCHES
from pypsa_regfreq.system.tables import static


@dataclass(frozen=True)
class Tie:
    """The branches of one kind between two regions. Flow from `start` to `end` is positive."""

    start: str
    end: str
    kind: str  # "AC" or "link"
    flows: Array  # (case, branch), MW
    lowest: Array  # (case, branch), MW; negative where power may flow back
    highest: Array

    @property
    def name(self) -> str:
        """What plots and tables call it."""
        return f"{self.start} → {self.end}" + " (link)" * (self.kind == "link")

    @property
    def loading(self) -> Array:
        """The flow as a share of the rating in its direction, by case."""
        return _share(self.flows.sum(1), self.lowest.sum(1), self.highest.sum(1))

    @property
    def fullest(self) -> Array:
        """The loading of the fullest branch, which can bind while the others have room."""
        return np.asarray(_share(self.flows, self.lowest, self.highest).max(1))


def _share(flow: Array, lowest: Array, highest: Array) -> Array:
    rating = np.abs(np.where(flow < 0, lowest, highest))
    return np.divide(np.abs(flow), rating, np.zeros_like(flow), where=rating > ratings.ROUNDING)


def ties(system: System, tables: Tables) -> list[Tie]:
    """Return the ties between regions, as far as the schedule states their flows."""
    of_bus, parts = system.regions.of_bus, dict[tuple[int, int, str], list[Array]]()
    for component in (*BRANCHES, "Link"):
        table = static(tables.n, component)
        ends = np.column_stack([of_bus.reindex(table[port]) for port in ("bus0", "bus1")])
        between = np.isfinite(ends).all(1) & (ends[:, 0] != ends[:, 1])
        values = _flows_and_bounds(tables, component, table.index[between])
        for k, (start, end) in enumerate(ends[between].astype(int)):
            own = values[..., k] if start < end else -values[[0, 2, 1], :, k]
            key = min(start, end), max(start, end), "link" if component == "Link" else "AC"
            parts.setdefault(key, []).append(own)
    names = system.regions.names
    stated = {kind for (*_, kind), own in parts.items() if np.isfinite(np.array(own)[:, 0]).any()}
    return [
        Tie(
            names[start],
            names[end],
            kind,
            *np.nan_to_num(np.stack(own, -1), posinf=np.inf, neginf=-np.inf),
        )
        for (start, end, kind), own in sorted(parts.items())
        if kind in stated
    ]


def _flows_and_bounds(tables: Tables, component: str, names: pd.Index) -> Array:
    """Return the flow from bus0, its least and its greatest, as (3, case, branch)."""
    if component == "Link":
        flow = tables.get(component, dispatch_table(component), names)
        built = ratings.capacity(tables, component, names)
        shares = (tables.get(component, share, names) for share in ("p_min_pu", "p_max_pu"))
        return np.array([flow, *(ratings.scaled(share, built) for share in shares)])
    start, end = (tables.get(component, port, names) for port in ("p0", "p1"))
    most = ratings.scaled(
        tables.get(component, "s_max_pu", names), ratings.capacity(tables, component, names)
    )
    return np.array([np.where(np.isnan(start), -end, start), -most, most])


def units_online(system: System, tables: Tables) -> pd.DataFrame:
    """Return the units online of each committable plant, by case and (region, name)."""
    parts = []
    for component, port in (("Generator", "bus"), ("Link", "bus1")):
        buses = static(tables.n, component)[port][committable(tables, component)]
        buses = buses[buses.isin(system.regions.of_bus.index)]
        regions = np.array(system.regions.names, object)[system.regions.of_bus[buses].to_numpy(int)]
        columns = pd.MultiIndex.from_arrays([regions, buses.index], names=["region", "name"])
        parts.append(pd.DataFrame(status(tables, component, buses.index), tables.index, columns))
    return pd.concat(parts, axis=1)


def energy_prices(system: System, tables: Tables) -> Array | None:
    """Return the price of energy as (case, region), if the schedule has one.

    It is the mean over a region's buses, weighted by their mean load.
    """
    buses = system.regions.of_bus.index
    prices = tables.get("Bus", "marginal_price", buses)
    if not np.nan_to_num(prices).any():
        return None
    members = system.regions.members(buses)
    weights = members * load_by_bus(tables.n, buses).clip(min=0)[:, None]
    weights = np.where(weights.any(0), weights, members)
    # PyPSA leaves a scenario's probability in its prices.
    return np.asarray(prices @ (weights / weights.sum(0)) / tables.probability()[:, None])
