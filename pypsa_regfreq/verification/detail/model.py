"""Builds the island that one event leaves in one snapshot, with a node for each machine."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.dynamics.machines import Governor, Island, Responders, following
from pypsa_regfreq.dynamics.shapes import shape_of
from pypsa_regfreq.dynamics.state import NO_INERTIA
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import Event
from pypsa_regfreq.verification.detail.network import Network
from pypsa_regfreq.verification.detail.providers import GOVERNOR, Providers

_SATURATED = 1e3  # Hz, at which all response is given


class Aftermath:
    """The machines, loads and responders of the island that an event strikes, in one `state`."""

    def __init__(
        self,
        spec: SecuritySpec,
        network: Network,
        providers: Providers,
        event: Event,
        case: int,
        state: States,
    ) -> None:
        self._spec, self._network, self._providers = spec, network, providers
        self._event, self._case, self._state = event, case, state
        self.regions = np.flatnonzero(event.island)
        self._part = network.part(self.regions)
        self._online = providers.after(event, case, state)
        self._here = event.island[providers.region] > 0
        self.machines = np.flatnonzero(self._here & (self._online.inertia > NO_INERTIA))
        # The place of each provider's bus among the island's. Elsewhere it means nothing.
        self._bus = np.searchsorted(self._part.buses, network.position[providers.bus].to_numpy())

    @cached_property
    def _by_bus(self) -> Array | None:
        by_bus = self._network.imbalance(self._event, self._case, self._state.loss[0])
        return None if by_bus is None else by_bus[self._part.buses]

    @cached_property
    def _reduced(self) -> tuple[np.ndarray, Array, Array]:
        own, providers = self.machines, self._providers
        rating = providers.machine_rating(self._online.inertia)[own]
        reactance = providers.columns["transient_reactance"][own] / rating
        return self._part.grid.reduced(self._bus[own], reactance)

    @property
    def node(self) -> np.ndarray:
        """The node of each of `machines`."""
        return self._reduced[0]

    @cached_property
    def _machine_shares(self) -> Array:
        """Each machine's share of its region's inertia, as (region, machine)."""
        member = self.regions[:, None] == self._providers.region[self.machines]
        inertia = member * self._online.inertia[self.machines]
        return inertia / inertia.sum(1, keepdims=True).clip(min=NO_INERTIA)

    @cached_property
    def _load_shares(self) -> Array:
        """Each bus's share of its region's load, as (region, bus); equal where there is none."""
        member = self.regions[:, None] == self._network.region[self._part.buses]
        load = member * self._network.load[self._case, self._part.buses]
        load = np.where(load.any(1, keepdims=True), load, member)
        return load / load.sum(1, keepdims=True)

    @cached_property
    def _damping(self) -> tuple[Array, Array]:
        """The MW/Hz of the load at each bus, and of each machine."""
        rating = self._providers.machine_rating(self._online.inertia)
        own = self._providers.columns["machine_damping"] * rating / self._spec.frequency
        return self._state.damping[0, self.regions] @ self._load_shares, own[self.machines]

    def island(self) -> Island:
        """Return the model to simulate. There must be a machine."""
        node, stiffness, mix = self._reduced
        at_node, shares = np.eye(len(stiffness))[node], self._machine_shares
        regions = np.where(shares.any(1, keepdims=True), shares @ at_node, self._load_shares @ mix)
        of_loads, of_machines = self._damping
        loss = self._state.loss[0, self.regions]
        sites = np.zeros((len(self._here), len(stiffness)))
        sites[self._here] = mix[self._bus[self._here]]
        # A governor sees and drives its own rotor. An inverter measures and feeds its bus.
        turning = self._providers.synchronous[self.machines]
        sites[self.machines[turning]] = at_node[turning]
        island = Island(
            mass=2 * self._online.inertia[self.machines] / self._spec.frequency @ at_node,
            stiffness=stiffness,
            damping=mix.T @ (of_loads[:, None] * mix) + np.diag(of_machines @ at_node),
            swing_damping=self._spec.swing_damping,
            loss=loss @ regions if self._by_bus is None else self._by_bus @ mix,
            responders=tuple(self._responders(sites)),
            regions=regions,
        )
        if not self._part.grid.resistance.any():
            return island
        return replace(island, loss=island.loss + self._more_line_losses(island) @ mix)

    def _responders(self, sites: Array) -> list[Responders]:
        """Return the governors, and then those who follow each service."""
        columns, response = self._providers.columns, self._online.response * self._here
        governed, found = np.isfinite(columns["droop"]), []
        if (own := governed & response.any(0)).any():
            gain = self._online.rating / (columns["droop"] * self._spec.frequency)
            data = np.array([response.sum(0), gain, *(columns[name] for name in GOVERNOR)])
            found.append(Responders(Governor(), sites[own], data[:, own]))
        for shape, most in zip(map(shape_of, self._spec.services), response, strict=True):
            if (own := ~governed & (most > 0)).any():
                found.append(following(shape, sites[own], most[own]))
        return found

    def _more_line_losses(self, island: Island) -> Array:
        """Return what the change in line losses adds to the imbalance, in MW by bus.

        Inertia makes up for the event at first, and response in the end. The worse of the two
        counts throughout. A change that would help counts as nothing, like any unscheduled MW.
        """
        grid, sign = self._part.grid, self._event.sign
        flows = self._network.flows(self._case)[self._part.branches]
        held = self._bus[self._here & self._providers.spinning(self._case)]
        before = grid.line_losses(flows, held)
        at_bus = np.eye(grid.buses)[self._bus[self.machines]]
        if (lacking := self._by_bus) is None:
            shares = self._machine_shares
            spread = np.where(shares.any(1, keepdims=True), shares @ at_bus, self._load_shares)
            lacking = self._state.loss[0, self.regions] @ spread
        pickups = self._online.inertia[self.machines] @ at_bus, self._settled(island, at_bus)
        after = (
            grid.losses_after(flows, -sign * lacking, p / p.sum(), self._bus[self.machines])
            for p in pickups
            if p.sum() > 0
        )
        return max(0 * before, *(sign * (losses - before) for losses in after), key=np.sum)

    def _settled(self, island: Island, machine_at_bus: Array) -> Array:
        """Return the MW that response and damping give at each bus in the end."""
        fall = min(island.settled(island.unmoved), _SATURATED)
        of_loads, of_machines = self._damping
        given = fall * (of_loads + of_machines @ machine_at_bus)
        for group in self._responders(1.0 * (self._bus[:, None] == np.arange(len(given)))):
            given += group.law.settled(group.data, fall, np.zeros(len(group.sites))) @ group.sites
        return given
