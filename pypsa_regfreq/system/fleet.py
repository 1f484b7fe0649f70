"""The providers of inertia and response, and the most and least that they can give."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system.tables import Tables


@dataclass(frozen=True)
class Fleet:
    """The providers of one component. Every array runs over them along its last axis.

    Sizes are in MW as PyPSA rates the component: for a link, on the side of `bus0`.
    """

    component: str
    names: np.ndarray
    bus: np.ndarray  # the AC bus
    region: np.ndarray
    efficiency_column: np.ndarray  # "" if the component is rated electrically
    size: Array  # of one unit; infinite for capacity that extends without units
    least_capacity: Array
    most_capacity: Array
    extendable: np.ndarray
    committable: np.ndarray
    condenser: np.ndarray
    grid_forming: np.ndarray
    min_stable: Array
    inertia_constant: Array  # s
    inertia_cost: Array
    response_max: Array  # (service, provider), MW for each online unit
    response_slope: Array  # (service, provider)
    response_cost: Array  # (service, provider)
    store: np.ndarray  # the Store behind a link, or ""
    charger: np.ndarray  # the link that fills an unshared Store from the same region, or ""

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, chosen: Any) -> "Fleet":
        arrays: dict[str, Any] = {
            key: value[..., chosen] for key, value in vars(self).items() if key != "component"
        }
        return replace(self, **arrays)

    @property
    def synchronous(self) -> np.ndarray:
        """Which providers have their inertia from a spinning mass."""
        return (self.inertia_constant > 0) & ~self.grid_forming

    @property
    def uncommitted(self) -> np.ndarray:
        """Which spinning providers have no status, so that their output must show them online."""
        return self.synchronous & ~self.committable

    @property
    def stores_energy(self) -> np.ndarray:
        """Which providers draw on a limited store."""
        return (self.store != "") | (self.component == "StorageUnit")

    @property
    def first_on_store(self) -> np.ndarray:
        """For each provider, the position of the first that draws on its Store; else its own."""
        first: dict[str, int] = {}
        return np.array([first.setdefault(s, i) if s else i for i, s in enumerate(self.store)], int)

    def installed(self, tables: Tables) -> Array:
        """Return the capacity (MW) that is built, as (case, provider)."""
        chosen = np.nan_to_num(tables.get(self.component, "p_nom_opt", self.names, 0))
        capacity = chosen.clip(self.least_capacity, self.most_capacity)
        return capacity * tables.built(self.component, self.names)

    def get(self, tables: Tables, attribute: str) -> Array:
        """Return an input attribute as (case, provider)."""
        return tables.finite(self.component, attribute, self.names)

    def efficiency(self, tables: Tables) -> Array:
        """Return electrical MW for each MW of the component, as (case, provider)."""
        efficiency = np.ones((len(tables), len(self)))
        for column in pd.unique(self.efficiency_column[self.efficiency_column != ""]):
            chosen = self.efficiency_column == column
            efficiency[:, chosen] = tables.finite(self.component, column, self.names[chosen])
        return efficiency

    def available(self, tables: Tables) -> Array:
        """Return 1 where a provider is built and not out of service, as (case, provider)."""
        in_service = (self.get(tables, "p_max_pu") > 0) | self.condenser
        return tables.built(self.component, self.names) * in_service

    def must_run(self, tables: Tables) -> Array:
        """Return 1 where a provider without commitment is online whole, as (case, provider)."""
        forced = (self.get(tables, "p_min_pu") > 0) | self.condenser
        return self.available(tables) * (forced & ~self.committable & ~self.grid_forming)

    def per_mw_pumped(self, tables: Tables) -> Array:
        """Return the capacity that each MW of charging occupies, as (case, provider)."""
        pump = -self.get(tables, "p_min_pu")
        return np.divide(1, pump, out=np.zeros_like(pump), where=pump > 0)

    def inertia_per_mw(self, tables: Tables) -> Array:
        """Return MWs for each MW online, as (case, provider)."""
        return self.inertia_constant * self.efficiency(tables) * self.available(tables)

    def least_inertia(self, tables: Tables) -> Array:
        """Return the inertia (MWs) that is always there, as (case, provider)."""
        return self.inertia_per_mw(tables) * self.must_run(tables) * self.least_capacity

    def most_inertia(self, tables: Tables) -> Array:
        """Return the inertia (MWs) with every unit online, as (case, provider)."""
        return self.inertia_per_mw(tables) * self.most_capacity

    def most_response(self, tables: Tables) -> Array:
        """Return an upper bound on response (MW), as (case, service, provider)."""
        lowest = self.get(tables, "p_min_pu")
        span = (self.get(tables, "p_max_pu") - lowest).clip(min=0)
        headroom = span * self.most_capacity * self.efficiency(tables)
        headroom[:, self.charger != ""] = np.inf
        units = np.where(np.isinf(self.size), 1, self.most_capacity / self.size)
        shared = self.response_slope * np.where(self.response_slope > 0, headroom[:, None], 0)
        return np.minimum(self.response_max * units, shared) * self.available(tables)[:, None]
