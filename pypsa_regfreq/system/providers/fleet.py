"""The providers of inertia and response, and the most and least that they can give."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system.providers.supply import Supply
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
    runs_whole_from: Array  # the least p_min_pu at which a must-run plant is online whole
    inertia_constant: Array  # s
    inertia_cost: Array
    response_max: Array  # (service, provider), MW for each online unit
    response_slope: Array  # (service, provider)
    response_cost: Array  # (service, provider)
    charger: np.ndarray  # the link that fills an unshared Store from the same region, or ""
    supply: Supply | None = None  # what stands behind the links, in the whole fleet's order

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, chosen: Any) -> "Fleet":
        arrays: dict[str, Any] = {
            key: value[..., chosen]
            for key, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays, supply=None)

    @property
    def synchronous(self) -> np.ndarray:
        """Which providers have their inertia from a spinning mass."""
        return (self.inertia_constant > 0) & ~self.grid_forming

    @property
    def uncommitted(self) -> np.ndarray:
        """Which spinning providers have no status, so that their output must show them online."""
        return self.synchronous & ~self.committable

    @property
    def needs_energy(self) -> np.ndarray:
        """Which providers give more power after a loss than before it."""
        return self.response_max.any(0) | self.grid_forming

    @property
    def nameplate_response(self) -> Array:
        """The response (MW) of all units together, as (service, provider)."""
        return self.response_max * np.where(np.isinf(self.size), 1, self.most_capacity / self.size)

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
        lowest = self.get(tables, "p_min_pu")
        forced = ((lowest > 0) & (lowest >= self.runs_whole_from)) | self.condenser
        return self.available(tables) * (forced & ~self.committable & ~self.grid_forming)

    def tied(self, tables: Tables) -> np.ndarray:
        """Return where only a provider's output says how much of it spins, as (case, provider)."""
        return self.uncommitted & (self.must_run(tables) == 0)

    def most_output(self, tables: Tables) -> Array:
        """Return the most MW for each MW online, as (case, provider).

        A plant with too little water or fuel to keep all of it stable runs fewer machines.
        """
        highest = self.get(tables, "p_max_pu")
        if not self.uncommitted.any():
            return highest
        return np.where(self.tied(tables), np.maximum(highest, self.min_stable), highest)

    def charging_efficiency(self, tables: Tables) -> Array:
        """Return the share of each charger's power that reaches the store, as (case, provider)."""
        share, charged = np.zeros((len(tables), len(self))), self.charger != ""
        share[:, charged] = tables.finite("Link", "efficiency", self.charger[charged])
        return share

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
        """Return the inertia (MWs) with every unit online that can be, as (case, provider)."""
        highest, most = self.get(tables, "p_max_pu"), self.most_output(tables)
        share = np.divide(highest, most, out=np.ones_like(most), where=most > highest).clip(min=0)
        return self.inertia_per_mw(tables) * self.most_capacity * share

    def most_response(self, tables: Tables) -> Array:
        """Return an upper bound on response (MW), as (case, service, provider)."""
        lowest = self.get(tables, "p_min_pu")
        span = (self.get(tables, "p_max_pu") - lowest).clip(min=0)
        headroom = span * self.most_capacity * self.efficiency(tables)
        headroom[:, self.charger != ""] = np.inf
        shared = self.response_slope * np.where(self.response_slope > 0, headroom[:, None], 0)
        return np.minimum(self.nameplate_response, shared) * self.available(tables)[:, None]
