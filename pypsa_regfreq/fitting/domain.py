"""The range of operating states over which the constraints for one loss must hold."""

import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_regfreq.coefficients import Constraint, Interval, Range, state_bounds
from pypsa_regfreq.dynamics import Array, Layout, States
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.limits import ROCOF, Limit, enforced
from pypsa_regfreq.system import Event, System, Tables

_DEMAND_ROOM = 0.1  # beyond the network's own demand, so that similar series share a fit
_SMALLEST_LOSS = 0.02  # share of the largest; the constraints scale down from there
_SMALLEST_INERTIA = 1e-3  # share of a region's fleet
_STEEPEST_FITTED = 10.0  # Hz/s; bounds the range where the spec sets no RoCoF limit
_WITHIN_WINDOW = 4.0  # times the limit on its mean, for the first slope; it bounds the range too

Fit = tuple[list[Constraint], list[Interval]]
"""What a method returns: constraints that must all hold, and intervals of which one must."""


@dataclass(frozen=True)
class Headroom:
    """R ≤ fixed + per_inertia·H, by service and region: machines respond only while they spin."""

    fixed: Array  # MW
    per_inertia: Array  # MW per MWs


@dataclass(frozen=True)
class Domain:
    """A box of states just after one loss. `low` and `high` run over a vector's variables.

    Points of the unit cube stand for states. A region has no inertia, or at least `smallest`.
    """

    spec: SecuritySpec
    event: Event
    low: Array
    high: Array
    smallest: Array  # (region,), MWs
    stop: threading.Event | None = None  # set to end a fit that runs in another thread
    headroom: Headroom | None = None  # leaves out response that a region's inertia cannot carry
    visited: States | None = None  # where this network's schedules go, if that is known

    @property
    def layout(self) -> Layout:
        """Where each part stands in a point, and in a constraint's vector."""
        return self.event.swing.layout

    @property
    def allowed(self) -> dict[Limit, float]:
        """The allowed value of each limit that the spec sets."""
        return enforced(self.spec)

    @property
    def loss_varies(self) -> bool:
        """Whether the loss has more than one size."""
        return bool(self.low[self.layout.loss] < self.high[self.layout.loss])

    @property
    def rough(self) -> bool:
        """Whether the boundary ripples: several swings interfere, or the ramps set one off."""
        spinning = (self.event.island * self.high[self.layout.inertia] > 0).sum()
        return bool(spinning > 2) or self.headroom is not None

    def over_island(self, inertia: float, response: Any, damping: float, **rest: float) -> Array:
        """Return the vector with these values in each region of the loss's island."""
        island = self.event.island
        parts = {"inertia": inertia * island, "damping": damping * island}
        return self.layout.vector(response=np.outer(response, island), **parts, **rest)

    def constraint(self, limit: Limit, vector: Array, exact: bool = False) -> Constraint:
        """Return the constraint on a limit that has this vector."""
        return Constraint.from_vector(limit.name, vector, self.layout, exact)

    def states(self, points: Array) -> States:
        """Return the states at points of the unit cube."""
        if self.stop is not None and self.stop.is_set():
            raise CancelledError
        values, inertia = self.low + points * (self.high - self.low), self.layout.inertia
        low, high, share = self.low[inertia], self.high[inertia], points[:, inertia]
        least = np.clip(self.smallest, low, high)
        values[:, inertia] = np.where(share > 0, least + share * (high - least), low)
        states = self.layout.states(values, self.event.shares)
        if self.headroom is None:
            return states
        most = self.headroom.fixed + self.headroom.per_inertia * states.inertia[:, None]
        return replace(states, response=np.minimum(states.response, most * (1 - 1e-9)))

    def points(self, states: States) -> Array:
        """Return the points of the unit cube that stand for states, or for the nearest in range."""
        low, inertia = self.low.copy(), self.layout.inertia
        low[inertia] = np.clip(self.smallest, low[inertia], self.high[inertia])
        above = states.vectors[:, self.layout.variables] - low
        return (above / (self.high - low).clip(min=1e-9)).clip(0, 1)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return random points. Regions move partly together, so that totals vary widely too."""
        at, points = self.layout, rng.random((count, len(self.low)))
        for block in np.arange(at.size)[at.amounts].reshape(-1, at.regions):
            together = rng.normal(0, np.log(at.regions) / 2, (count, 1))
            points[:, block] = slide(points[:, block], np.exp(together))
        return points

    def worst(self, limit: Limit, states: States) -> Array:
        """Simulate the worst value among the regions that no exact constraint secures."""
        watched = np.ones(self.layout.regions, bool)
        watched[self.event.region] = limit.exact_in != "region" or limit.is_averaged(self.spec)
        values = limit.measure(self.event.swing.watching(watched), states)
        return values[:, watched].max(1, initial=0)


def slide(points: Array, odds: Array) -> Array:
    """Move points within the unit cube by a factor on their odds. Faces stay where they are."""
    return points * odds / (points * odds + (1 - points))


def steepest_allowed(spec: SecuritySpec) -> float | None:
    """Return the first slope (Hz/s) that bounds inertia at the loss from below, if any does."""
    fitted = any(limit.needs_fit(coupled=False) for limit in enforced(spec))
    if spec.rocof_max and spec.rocof_window:
        return _WITHIN_WINDOW * spec.rocof_max
    return enforced(spec).get(ROCOF, _STEEPEST_FITTED if fitted else None)


def operating_range(
    system: System, tables: Tables, demand_range: tuple[float, float] | None, regional: bool
) -> Range:
    """Return the range that the network's fleet and demand span.

    For `regional` constraints, inertia starts at what the RoCoF of each fixed loss needs anyway.
    """
    least, most = system.least_inertia(tables).min(0), system.most_inertia(tables).max(0)
    if regional and (steepest := steepest_allowed(system.spec)):
        for event in system.events:
            if event.unit is None:
                needed = event.inertia + system.spec.frequency * event.most / (2 * steepest)
                least[event.region] = max(least[event.region], needed)
    response = system.most_response(tables).max(0)
    return Range(
        inertia=np.c_[np.minimum(least, most), most].tolist(),
        response=np.stack([0 * response, response], axis=-1).tolist(),
        demand=_demand_range(system, tables, demand_range).tolist(),
    )


def _demand_range(system: System, tables: Tables, total: tuple[float, float] | None) -> Array:
    load = system.demand.load(tables)
    if total is None:
        sheds = system.demand.shedder_shares.any(0)
        low = np.where(sheds, 0, load.min(0) * (1 - _DEMAND_ROOM))
        return np.c_[low, load.max(0) * (1 + _DEMAND_ROOM)]
    try:
        least, most = np.asarray(total, float).reshape(2)
    except (TypeError, ValueError):
        least = most = np.nan
    if not 0 <= least <= most < np.inf:
        raise InputError(f"demand_range is {total}. Give (low, high) in MW, with 0 <= low <= high.")
    shares = load / load.sum(1, keepdims=True).clip(min=1e-9)
    return np.c_[shares.min(0) * least, shares.max(0) * most]


def domain_of(system: System, event: Event, span: Range) -> Domain:
    """Return the states that can follow `event` within a range."""
    loss = max(event.least, _SMALLEST_LOSS * event.most), event.most
    at, box = event.swing.layout, state_bounds(span, system.spec, loss)
    box[at.inertia][event.region] -= event.inertia, event.inertia if event.unit is None else 0
    low, high = box[at.variables].clip(min=0).T
    smallest = np.maximum(_smallest_unit(system), _SMALLEST_INERTIA * high[at.inertia])
    return Domain(system.spec, event, low, high, smallest)


def _smallest_unit(system: System) -> Array:
    """Return the least inertia (MWs) above none in each region; 0 where it has no steps."""
    smallest = np.full(system.size, np.inf)
    for fleet in system.fleets:
        fleet = fleet[fleet.inertia_constant > 0]
        stepped = fleet.committable & fleet.synchronous & (fleet.efficiency_column == "")
        np.minimum.at(
            smallest, fleet.region, np.where(stepped, fleet.inertia_constant * fleet.size, 0)
        )
    return np.where(np.isinf(smallest), 0, smallest)
