"""A network as the frequency model sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array, SwingModel
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.spec import HORIZON, SecuritySpec
from pypsa_regfreq.system import grid
from pypsa_regfreq.system.demand import Demand, load_by_bus, read_demand
from pypsa_regfreq.system.events import Event, read_events
from pypsa_regfreq.system.fleet import Fleet
from pypsa_regfreq.system.providers import read_fleets
from pypsa_regfreq.system.tables import Tables, require_network


@dataclass(frozen=True)
class System:
    """The regions, their coupling, the providers, the demand and the losses."""

    spec: SecuritySpec
    regions: grid.Regions
    stiffness: Array  # (region, region), MW per Hz and second
    fleets: tuple[Fleet, ...]
    demand: Demand
    events: tuple[Event, ...]

    @cached_property
    def swing(self) -> SwingModel:
        """The simulator for this grid."""
        return swing_model(self.stiffness, self.spec)

    @property
    def size(self) -> int:
        """The number of regions."""
        return len(self.regions.names)

    def least_inertia(self, tables: Tables) -> Array:
        """Return the inertia (MWs) that is always there, as (case, region)."""
        return self._total(Fleet.least_inertia, tables, ())

    def most_inertia(self, tables: Tables) -> Array:
        """Return the inertia (MWs) of the whole fleet, as (case, region)."""
        return self._total(Fleet.most_inertia, tables, ())

    def most_response(self, tables: Tables) -> Array:
        """Return a bound on the whole fleet's response (MW), as (case, service, region)."""
        return self._total(Fleet.most_response, tables, (len(self.spec.services),))

    def _total(
        self, amount: Callable[[Fleet, Tables], Array], tables: Tables, shape: tuple[int, ...]
    ) -> Array:
        total = np.zeros((len(tables), *shape, self.size))
        for fleet in self.fleets:
            total += amount(fleet, tables) @ np.eye(self.size)[fleet.region]
        return total


def swing_model(stiffness: Array, spec: SecuritySpec) -> SwingModel:
    """Return the simulator for a grid under a spec."""
    ramps = [(service.delay, service.delivery) for service in spec.services]
    return SwingModel(stiffness, spec.frequency, ramps, HORIZON)


def inertia_by_bus(n: pypsa.Network, fleets: tuple[Fleet, ...], buses: pd.Index) -> Array:
    """Return the installed inertia (MWs) at each of `buses`."""
    inertia = np.zeros(len(buses))
    for fleet in fleets:
        rating = fleet.efficiency(Tables(n)).max(0) * fleet.most_capacity
        np.add.at(inertia, buses.get_indexer(fleet.bus), fleet.inertia_constant * rating)
    return inertia


def read_system(n: pypsa.Network, spec: SecuritySpec, order: tuple[str, ...] = ()) -> System:
    """Read and check all that the plugin needs from a network, without changing it."""
    require_network(n)
    if not isinstance(spec, SecuritySpec):
        raise InputError(
            f"Expected a SecuritySpec, not a {type(spec).__name__}. A hook has one as hook.spec, "
            "and rf.read_spec reads one from TOML."
        )
    regions = grid.read_regions(n, order)
    fleets = read_fleets(n, spec, regions)
    if spec.corridors is None:
        buses = regions.of_bus.index
        weights = inertia_by_bus(n, fleets, buses), load_by_bus(n, buses)
        stiffness = grid.regional_stiffness(grid.nodal_stiffness(n, buses), regions, *weights)
    else:
        stiffness = grid.stated_stiffness(spec.corridors, regions)
    events = read_events(n, spec, regions, stiffness, fleets)
    return System(spec, regions, stiffness, fleets, read_demand(n, regions), events)
