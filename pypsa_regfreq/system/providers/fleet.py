"""The providers of inertia and response, and the most and least that they can give."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.lp.expression import Expression, Values
from pypsa_regfreq.system.grid import Regions
from pypsa_regfreq.system.providers.supply import Supply
from pypsa_regfreq.system.ratings import scaled
from pypsa_regfreq.system.tables import Tables

Held = dict[float, Expression]
"""MW by provider, for each number of hours that they must be held."""


class Model(Protocol):
    """A fleet's part of the optimisation model, to which its machines and its source add."""

    fleet: "Fleet"
    tables: Tables
    capacity: Expression  # MW: size·status with commitment, and otherwise all that is built

    def label(self, values: Any) -> Values:
        """Label values that broadcast to (case, provider)."""

    def variable(self, attribute: str) -> Expression:
        """Return one of the component's variables; zero for a provider that has none."""

    def require(self, name: str, lhs: Expression, sign: str, where: Any) -> None:
        """Add the constraints `lhs sign 0`, for the available providers that `where` marks."""

    def limit_generation(self, held: Held) -> None:
        """Keep what is generated, and what is held, within `e_sum_max`."""

    def limit_stored_energy(self, held: Held) -> None:
        """Keep what is held within each provider's own storage."""

    def limit_supply(self, held: Held) -> None:
        """Keep what is held within what can reach each provider's bus."""


class Machine(ABC):
    """A kind of machine. Masks are by provider, or (case, provider)."""

    always_online = False

    def candidates(self, fleet: "Fleet") -> np.ndarray:
        """Return which providers can be of this kind in some snapshot."""
        return fleet.uncommitted

    def claims(self, fleet: "Fleet", tables: Tables) -> np.ndarray:
        """Return where a candidate is of this kind."""
        return np.ones((len(tables), 1), bool)

    def chooses_online(self, fleet: "Fleet") -> np.ndarray:
        """Return which candidates have the variable `online`, which is at most their capacity."""
        return np.ones(len(fleet), bool)

    def most_output(self, fleet: "Fleet", tables: Tables) -> Array:
        """Return the most MW for each MW online, as (case, provider)."""
        return fleet.get(tables, "p_max_pu")

    def stable_output(self, fleet: "Fleet") -> Array:
        """Return the least MW generated for each MW online, where `p_min_pu` does not say it."""
        return np.full(len(fleet), np.nan)

    @abstractmethod
    def define(self, model: Model, members: np.ndarray) -> tuple[Expression, Expression]:
        """Add constraints. Return the MW that are connected, and the MW that give inertia."""


class Source(ABC):
    """A source of energy: what the providers of one component draw on."""

    generation = "p"  # the variable of their output
    pumps = False
    may_be_battery = True

    def completed(self, fleet: "Fleet", n: pypsa.Network, regions: Regions) -> "Fleet":
        """Return the fleet with whatever else in the network its energy rests on."""
        return fleet

    @abstractmethod
    def define(self, model: Model, held: Held) -> None:
        """Add the constraints under which the source can hold the providers' response."""


@dataclass(frozen=True)
class Fleet:
    """The providers of one component. Every array runs over them along its last axis.

    Sizes are in MW as PyPSA rates the component: for a link, on the side of `bus0`.
    """

    component: str
    source: Source
    machines: tuple[Machine, ...]
    columns: dict[str, Array]  # every input of attributes.csv; by service first, if about one
    names: np.ndarray
    bus: np.ndarray  # the AC bus
    region: np.ndarray
    efficiency_column: np.ndarray  # "" if the component is rated electrically
    size: Array  # of one unit; infinite for capacity that extends without units
    least_capacity: Array
    most_capacity: Array  # infinite for capacity that extends without limit
    extendable: np.ndarray
    committable: np.ndarray
    condenser: np.ndarray
    grid_forming: np.ndarray
    inertia_constant: Array  # s, on the rating in MW
    response_max: Array  # (service, provider), MW for each online unit, by both of its bounds
    charger: np.ndarray  # the link that fills an unshared Store from the same region, or ""
    sink: np.ndarray  # the Store that a link can fill after a surplus, or ""
    downward: tuple[bool, ...]  # by service
    meets_rises: bool = False  # grid-forming inertia must then be able to take power in, too
    supply: Supply | None = None  # what stands behind the links, in the whole fleet's order

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, chosen: Any) -> "Fleet":
        arrays: dict[str, Any] = {
            key: value[..., chosen]
            for key, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        columns = {name: values[..., chosen] for name, values in self.columns.items()}
        return replace(self, **arrays, columns=columns, supply=None)

    @property
    def synchronous(self) -> np.ndarray:
        """Which providers have their inertia from a spinning mass."""
        return (self.inertia_constant > 0) & ~self.grid_forming

    @property
    def uncommitted(self) -> np.ndarray:
        """Which spinning providers have no status, so that their output must show them online."""
        return self.synchronous & ~self.committable

    @property
    def min_stable(self) -> Array:
        """The least output of what is online. Unless it is stated, only what generates spins."""
        return np.nan_to_num(self.columns["min_stable_pu"], nan=1.0)

    @property
    def chooses_online(self) -> np.ndarray:
        """Which providers have the variable and the result `online`."""
        return np.any([m.candidates(self) & m.chooses_online(self) for m in self.machines], axis=0)

    @property
    def needs_energy(self) -> np.ndarray:
        """Which providers give more power after a loss than before it."""
        return self.response_max[~np.array(self.downward)].any(0) | self.grid_forming

    @property
    def needs_room(self) -> np.ndarray:
        """Which providers give less power after a surplus than before it."""
        forming = self.grid_forming & self.meets_rises
        return np.asarray(self.response_max[np.array(self.downward)].any(0) | forming)

    def charges(self, tables: Tables) -> np.ndarray:
        """Return which providers can answer a surplus by charging.

        A spinning pump-turbine cannot turn round in time.
        """
        if not self.source.pumps:
            return np.asarray(self.sink != "")
        return np.asarray(~self.synchronous & (self.get(tables, "p_min_pu") < 0).any(0))

    @property
    def nameplate_response(self) -> Array:
        """The response (MW) of all units together, as (service, provider)."""
        return scaled(self.response_max, self.most_units)

    @property
    def most_units(self) -> Array:
        """The most units that there can be; 1 for capacity without units."""
        sized = np.isfinite(self.size)
        return np.divide(self.most_capacity, self.size, out=np.ones(len(self)), where=sized)

    def response_per_mw(self, tables: Tables) -> Array:
        """Return the most response for each MW online, as (case, service, provider).

        It is infinite for capacity without units whose response is bounded in MW alone.
        """
        unbounded = np.full_like(self.response_max, np.inf)
        by_unit = np.divide(self.response_max, self.size, unbounded, where=np.isfinite(self.size))
        share = self.columns["{service}_max_pu"] * self.efficiency(tables)[:, None]
        return np.fmin(by_unit, share)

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

    def kinds(self, tables: Tables) -> Iterator[tuple[Machine, np.ndarray]]:
        """Yield each kind of machine in the fleet, and where it applies as (case, provider)."""
        left = np.ones((len(tables), len(self)), bool)
        for machine in self.machines:
            if (members := left & machine.candidates(self)).any():
                members &= machine.claims(self, tables)
                left &= ~members
                yield machine, members

    def must_run(self, tables: Tables) -> Array:
        """Return 1 where a provider is online whatever the schedule, as (case, provider)."""
        always = [members for machine, members in self.kinds(tables) if machine.always_online]
        return sum(always, np.zeros((len(tables), len(self))))

    def most_output(self, tables: Tables) -> Array:
        """Return the most MW for each MW online, as (case, provider)."""
        parts = [members * m.most_output(self, tables) for m, members in self.kinds(tables)]
        return sum(parts, np.zeros((len(tables), len(self))))

    def stable_output(self, tables: Tables) -> Array:
        """Return the least MW generated for each MW online, as (case, provider); NaN for any."""
        least = np.full((len(tables), len(self)), np.nan)
        for machine, members in self.kinds(tables):
            least = np.where(members, machine.stable_output(self), least)
        return least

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
        return scaled(self.inertia_per_mw(tables) * share, self.most_capacity)

    def most_response(self, tables: Tables) -> Array:
        """Return an upper bound on response (MW), as (case, service, provider)."""
        lowest = self.get(tables, "p_min_pu")
        span = (self.get(tables, "p_max_pu") - lowest).clip(min=0)
        headroom = scaled(span * self.efficiency(tables), self.most_capacity)
        headroom[:, self.charger != ""] = np.inf
        shared = scaled(self.columns["{service}_slope"], headroom[:, None])
        return scaled(self.available(tables)[:, None], np.minimum(self.nameplate_response, shared))
