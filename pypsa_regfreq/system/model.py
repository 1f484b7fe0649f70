"""A network as the frequency model sees it."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array, Layout, States, SwingModel
from pypsa_regfreq.dynamics.following import SteppedModel
from pypsa_regfreq.dynamics.model import NO_INERTIA
from pypsa_regfreq.dynamics.shapes import shape_of
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.spec import HORIZON, SecuritySpec
from pypsa_regfreq.spec.contingency import has_split
from pypsa_regfreq.spec.limits import LIMITS, SWING, Limit
from pypsa_regfreq.system import grid, grouping
from pypsa_regfreq.system.checks import magnitudes, spelling
from pypsa_regfreq.system.checks.soundness import require_known_buses
from pypsa_regfreq.system.contingencies import on_grid, read_events
from pypsa_regfreq.system.demand import Demand, load_by_bus, read_demand
from pypsa_regfreq.system.events import Event
from pypsa_regfreq.system.grid import branches, swings
from pypsa_regfreq.system.grid.coupling import Coupling
from pypsa_regfreq.system.providers import read_fleets
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.tables import Tables, require_network

logger = logging.getLogger(__name__)

_SMALL_PLANT = 100.0  # MW
_FEW_BUSES = 4  # that the user can group by hand


@dataclass(frozen=True)
class Siting:
    """The data that locate each region's centre of inertia, where it moves with what is built."""

    coupling: Coupling
    inertia_per_mw: tuple[Array, ...]  # by fleet, (provider, bus)
    fallback: tuple[Array, ...]  # weights by bus, for a region in which no inertia is built


@dataclass(frozen=True)
class System:
    """The regions, their coupling, the providers, the demand and the losses."""

    spec: SecuritySpec
    regions: grid.Regions
    swing: SwingModel  # the simulator of the intact grid
    fleets: tuple[Fleet, ...]
    demand: Demand
    events: tuple[Event, ...]
    siting: Siting | None = field(default=None, repr=False)
    doubts: tuple[str, ...] = field(default=(), repr=False)  # on data that may be in a wrong unit

    def as_built(self, tables: Tables) -> "System":
        """Return the system with its regions centred on the inertia that `tables` have built.

        It is this very object if nothing can move a centre. Of several investment periods it takes
        the last: `grids` gives them all.
        """
        return self.grids(tables)[-1][0]

    def grids(self, tables: Tables) -> list[tuple["System", np.ndarray]]:
        """Return the system for each set of built capacities, with the cases it applies to."""
        if (siting := self.siting) is None:
            return [(self, np.arange(len(tables)))]
        built = np.hstack([fleet.installed(tables) for fleet in self.fleets])
        plans, plan = np.unique(built, axis=0, return_inverse=True)
        found = []
        for k, inertia in enumerate(plans @ np.vstack(siting.inertia_per_mw)):
            if (key := inertia.tobytes()) not in self._built:
                inertia = np.where(inertia > NO_INERTIA, inertia, 0)
                spread = grid.centres(self.regions, inertia, *siting.fallback)
                swing, events = _on_grid(self.events, siting.coupling.centred(spread), self.spec)
                self._built[key] = replace(self, swing=swing, events=events)
            found.append((self._built[key], np.flatnonzero(plan.ravel() == k)))
        return sorted(found, key=lambda pair: pair[1][-1])

    def states(self, tables: Tables, vectors: Array) -> tuple[States, ...]:
        """Return the states of vectors that are (event, case, entry), on the grids as built."""
        after = tuple(map(Event.states, self.events, vectors))
        for built, cases in self.grids(tables) if self.shares_move else ():
            for states, event, own in zip(after, built.events, vectors, strict=True):
                states.loss[cases] = event.states(own[cases]).loss
        return after

    @property
    def shares_move(self) -> bool:
        """Whether what is built moves the regions' shares of a loss at a bus, or of a split."""
        return self.siting is not None and any(e.shared is not None for e in self.events)

    @cached_property
    def _built(self) -> dict[bytes, "System"]:
        return {}

    @property
    def stiffness(self) -> Array:
        """The coupling as (region, region), in MW per Hz and second."""
        return self.swing.stiffness

    @property
    def size(self) -> int:
        """The number of regions."""
        return len(self.regions.names)

    @cached_property
    def labels(self) -> list[str]:
        """What results call the contingencies. A link that runs both ways has two."""
        return list(dict.fromkeys(event.label for event in self.events))

    @cached_property
    def label_of(self) -> np.ndarray:
        """The position among `labels` of each event's."""
        return np.array([self.labels.index(event.label) for event in self.events])

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """The limits that results show: those on rises and swings only where they can matter."""
        rises = any(event.rises for event in self.events)
        usual = (x for x in LIMITS if x is not SWING and (rises or x.applies(False)))
        shown = {*usual, *(x for x in LIMITS if self.spec.limit(x.name))}
        return tuple(x for x in LIMITS if x in shown)

    @cached_property
    def enforced(self) -> tuple[Limit, ...]:
        """The limits that hold after any event."""
        return tuple(x for x in LIMITS if any(x in event.limits for event in self.events))

    def least_inertia(self, tables: Tables) -> Array:
        """Return the inertia (MWs) that is always there, as (case, region)."""
        return self._total(Fleet.least_inertia, tables, ())

    def most_inertia(self, tables: Tables) -> Array:
        """Return the inertia (MWs) of the whole fleet, as (case, region). It may be infinite."""
        return self._total(Fleet.most_inertia, tables, ())

    def most_response(self, tables: Tables) -> Array:
        """Return a bound on the whole fleet's response (MW), as (case, service, region)."""
        return self._total(Fleet.most_response, tables, (len(self.spec.services),))

    def _total(
        self, amount: Callable[[Fleet, Tables], Array], tables: Tables, shape: tuple[int, ...]
    ) -> Array:
        total = np.zeros((len(tables), *shape, self.size))
        for fleet in self.fleets:
            amounts = amount(fleet, tables)
            for region in np.unique(fleet.region):  # a product of matrices would make NaN of inf
                total[..., region] += amounts[..., fleet.region == region].sum(-1)
        return total


def swing_model(stiffness: Array, spec: SecuritySpec) -> SwingModel:
    """Return the simulator for a grid under a spec."""
    settings = HORIZON, spec.rocof_window, spec.swing_damping
    if any(service.follows_frequency for service in spec.services):
        shapes = list(map(shape_of, spec.services))
        both_ways = len({service.direction for service in spec.services if service.curve}) > 1
        return SteppedModel(stiffness, spec.frequency, shapes, *settings, both_ways)
    ramps = [(service.delay, service.delivery) for service in spec.services]
    return SwingModel(stiffness, spec.frequency, ramps, *settings)


def _simulator(stiffness: Array, spec: SecuritySpec) -> SwingModel:
    swing = swing_model(stiffness, spec)
    swing.layout = Layout(len(stiffness), len(spec.services), transit=has_split(spec))
    return swing


def _on_grid(
    events: Sequence[Event], coupling: Coupling, spec: SecuritySpec
) -> tuple[SwingModel, tuple[Event, ...]]:
    swing = _simulator(coupling.stiffness, spec)
    return swing, on_grid(events, coupling, swing, partial(_simulator, spec=spec))


def inertia_by_bus(
    n: pypsa.Network, fleets: tuple[Fleet, ...], buses: pd.Index
) -> tuple[Array, Array]:
    """Return the inertia (MWs) at each of `buses`: what exists, and that with every candidate.

    Candidates without a limit are taken to be as large as an equal share of the demand.
    """
    least, most = np.zeros((2, len(buses)))
    endless = sum((np.isinf(f.most_capacity) & (f.inertia_constant > 0)).sum() for f in fleets)
    share = max(load_by_bus(n, buses).sum() / endless, _SMALL_PLANT) if endless else 0.0
    for fleet in fleets:
        per_mw, largest = _inertia_per_mw(n, fleet, buses), fleet.most_capacity
        least += fleet.least_capacity @ per_mw
        most += np.where(np.isinf(largest), fleet.least_capacity.clip(min=share), largest) @ per_mw
    return least, most


def _inertia_per_mw(n: pypsa.Network, fleet: Fleet, buses: pd.Index) -> Array:
    at_bus = buses.get_indexer(fleet.bus)[:, None] == np.arange(len(buses))
    return at_bus * (fleet.inertia_constant * fleet.efficiency(Tables(n)).max(0))[:, None]


def _read_coupling(
    n: pypsa.Network, regions: grid.Regions, fleets: tuple[Fleet, ...]
) -> tuple[Coupling, Siting | None]:
    """Return the stiffness between the centres of what exists, and how to move them."""
    buses = regions.of_bus.index
    nodal, load = branches.nodal_stiffness(n, buses), load_by_bus(n, buses)
    least, most = inertia_by_bus(n, fleets, buses)
    spread = grid.centres(regions, least, most, load)
    branches.require_restoring(n, nodal, (most > 0) | (load > 0) | spread.any(1))
    coupling = Coupling(regions, grid.regional_stiffness(nodal, regions, spread), nodal, spread)
    changing = [
        (fleet.extendable | ~Tables(n).built(fleet.component, fleet.names).all(0))
        & (fleet.inertia_constant > 0)
        for fleet in fleets
    ]
    if len(buses) == len(regions.names) or not any(map(np.any, changing)):
        return coupling, None
    per_mw = tuple(_inertia_per_mw(n, fleet, buses) for fleet in fleets)
    return coupling, Siting(coupling, per_mw, (load, most))


def read_system(
    n: pypsa.Network, spec: SecuritySpec, order: tuple[str, ...] = (), needs_offers: bool = True
) -> System:
    """Read and check all that the plugin needs from a network, without changing it.

    Without `needs_offers`, the caller states inertia and response, so the fleet's data are not
    checked for plausibility.
    """
    require_network(n)
    if not isinstance(spec, SecuritySpec):
        raise InputError(
            f"Expected a SecuritySpec, not a {type(spec).__name__}. A hook has one as hook.spec, "
            "and rf.read_spec reads one from TOML."
        )
    require_known_buses(n)
    spelling.require_spelling(n, spec)
    grouping.require_grouped(n, spec)
    regions = grid.read_regions(n, order)
    fleets = read_fleets(n, spec, regions)
    if needs_offers:
        spelling.warn_if_unmatched(n, spec, fleets)
    if spec.corridors is None:
        coupling, siting = _read_coupling(n, regions, fleets)
    else:
        coupling, siting = Coupling(regions, grid.stated_stiffness(spec.corridors, regions)), None
    events = read_events(n, spec, coupling, swing_model(coupling.stiffness, spec), fleets)
    swing, placed = _on_grid(events, coupling, spec)
    if any(event.rises for event in placed):
        fleets = tuple(replace(fleet, meets_rises=True) for fleet in fleets)
    system = System(spec, regions, swing, fleets, read_demand(n, regions), placed, siting)
    return replace(system, doubts=_doubts(n, system)) if needs_offers else system


def _doubts(n: pypsa.Network, system: System) -> tuple[str, ...]:
    """Warn of numbers that seem to be in a wrong unit, and return the warnings."""
    tables, spec, demand = Tables(n), system.spec, system.demand
    load = np.nan_to_num(tables.get("Load", "p_set", demand.loads)) @ demand.load_shares
    inertia, of_bus = system.most_inertia(tables).max(0), system.regions.of_bus
    if np.isinf(inertia).any():
        likely = np.bincount(of_bus, inertia_by_bus(n, system.fleets, of_bus.index)[1])
        inertia = np.where(np.isinf(inertia), likely, inertia)
    doubts = (
        *swing_doubts(n, system, inertia),
        *magnitudes.loss_doubts(spec, load.sum(1).max()),
        *magnitudes.share_doubts(tables),
        *(doubt for f in system.fleets for doubt in magnitudes.offer_doubts(f, spec, tables)),
    )
    for doubt in doubts:
        logger.warning("%s", doubt)
    return doubts


def swing_doubts(
    n: pypsa.Network, system: System, inertia: Array, stated_state: bool = False
) -> list[str]:
    """Refuse a grid whose regions would swing implausibly with `inertia`, or return any doubt."""
    if system.size == 1:
        return []
    ties, frequency = swings.read_ties(n, system.spec), system.spec.frequency
    names = system.regions.names
    struck = {e.region: names[e.region] for e in system.events if e.shared is None or e.met_in}
    doubts = swings.swing_doubts(ties, system.stiffness, inertia, struck, frequency, stated_state)
    try:
        found = list(doubts)
    except InputError as error:
        # With plausible units, the likely cause is a detailed grid that has no regions.
        if ties.in_volts or ties.per_unit or system.size <= _FEW_BUSES:
            raise
        raise InputError(f"{error}{grouping.advice(n, system.spec)}") from None
    found += _model_doubts(system)
    return [*found, *(branches.reactance_doubts(n) if system.spec.corridors is None else ())]


def _model_doubts(system: System) -> list[str]:
    """Return a warning for each setting of the spec that swings between regions make doubtful."""
    spec, doubts = system.spec, list[str]()
    if len(system.swing.islands) == system.size:
        return doubts
    if (curves := [s.name for s in spec.services if s.curve]) and not spec.swing_damping:
        doubts.append(
            f"swing_damping is 0, so the slightest delay or lag in the curve of {some(curves)} can "
            "keep a swing between regions going, which is insecure. Real grids damp such swings: "
            "set swing_damping in the spec, typically to 0.05."
        )
    if spec.rocof_window and any(fleet.grid_forming.any() for fleet in system.fleets):
        doubts.append(
            "Grid-forming inverters hold back power for rocof_max, which is a mean over "
            f"{spec.rocof_window:g} s. Within that time the slope can be steeper, and they are "
            "taken to bear the overload. If they cannot, set rocof_window to 0."
        )
    return doubts
