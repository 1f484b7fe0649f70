"""The operating states over which the rows for one loss must hold."""

import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.coefficients import Limit, Range
from pypsa_regfreq.dynamics import Array, States, SwingModel
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import Event, System, Tables

_DEMAND_ROOM = 0.1  # beyond the network's own demand, so that similar series share a fit
_SMALLEST_LOSS = 0.02  # share of the largest; the rows scale down from there
_SMALLEST_INERTIA = 1e-3  # share of a region's fleet
_STEEPEST_FITTED = 10.0  # Hz/s; bounds the range where the spec sets no RoCoF limit


@dataclass(frozen=True)
class Domain:
    """A box of states just after one loss. `low` and `high` run over (H, R, D, PL).

    Points of the unit cube stand for states. A region has no inertia, or at least `smallest`.
    """

    spec: SecuritySpec
    swing: SwingModel
    event: Event
    low: Array
    high: Array
    smallest: Array  # (region,), MWs
    stop: threading.Event | None = None  # set to end a fit that runs in another thread

    @property
    def regions(self) -> int:
        """The number of regions."""
        return len(self.smallest)

    @property
    def island(self) -> Array:
        """1 for each region that is synchronous with the loss, else 0."""
        members = next(part for part in self.swing.islands if self.event.region in part)
        return np.isin(np.arange(self.regions), members).astype(float)

    @property
    def inertia(self) -> slice:
        """Where H stands in a point, and in a row's vector."""
        return slice(0, self.regions)

    @property
    def response(self) -> slice:
        """Where R stands, service by service."""
        return slice(self.regions, len(self.low) - self.regions - 1)

    @property
    def damping(self) -> slice:
        """Where D stands. PL follows it."""
        return slice(self.response.stop, len(self.low) - 1)

    def states(self, points: Array) -> States:
        """Return the states at points of the unit cube."""
        if self.stop is not None and self.stop.is_set():
            raise CancelledError
        values = self.low + points * (self.high - self.low)
        least = np.clip(self.smallest, self.low[self.inertia], self.high[self.inertia])
        share = points[:, self.inertia]
        inertia = least + share * (self.high[self.inertia] - least)
        return States(
            inertia=np.where(share > 0, inertia, self.low[self.inertia]),
            response=values[:, self.response].reshape(-1, len(self.spec.services), self.regions),
            damping=values[:, self.damping],
            loss=values[:, -1:] * self.event.shares(self.regions),
        )

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return random points. Regions move partly together, so that totals vary widely too."""
        points = rng.random((count, len(self.low)))
        for first in range(0, len(self.low) - 1, self.regions):
            block = slice(first, first + self.regions)
            together = rng.normal(0, np.log(self.regions) / 2, (count, 1))
            points[:, block] = slide(points[:, block], np.exp(together))
        return points

    def worst(self, limit: Limit, states: States) -> Array:
        """Simulate the worst region's nadir, or the worst RoCoF away from the loss."""
        if limit == "nadir":
            return self.swing.nadir(states).max(1)
        return np.delete(self.swing.rocof(states), self.event.region, axis=1).max(1, initial=0)


def slide(points: Array, odds: Array) -> Array:
    """Move points within the unit cube by a factor on their odds. Faces stay where they are."""
    return points * odds / (points * odds + (1 - points))


def steepest_allowed(spec: SecuritySpec) -> float | None:
    """Return the RoCoF (Hz/s) that bounds inertia at the loss from below, if any does."""
    if spec.rocof_max is None and spec.nadir_max is not None:
        return _STEEPEST_FITTED
    return spec.rocof_max


def operating_range(
    system: System, tables: Tables, demand_range: tuple[float, float] | None, regional: bool
) -> Range:
    """Return the range that the network's fleet and demand span.

    For `regional` rows, inertia starts at what the RoCoF of each fixed loss needs anyway.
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
    inertia = np.array(span.inertia)
    inertia[event.region] -= event.inertia, event.inertia if event.unit is None else 0
    box = np.vstack(
        [
            inertia.clip(min=0),
            np.reshape(span.response, (-1, 2)),
            system.spec.damping * np.array(span.demand),
            [max(event.least, _SMALLEST_LOSS * event.most), event.most],
        ]
    )
    smallest = np.maximum(_smallest_unit(system), _SMALLEST_INERTIA * inertia[:, 1].clip(min=0))
    return Domain(system.spec, system.swing, event, box[:, 0], box[:, 1], smallest)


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
