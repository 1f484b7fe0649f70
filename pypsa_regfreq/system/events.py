"""What a contingency does to one AC island: where it strikes, and how large it can be.

A rise of frequency is the mirror image of a fall. Its "loss" is the surplus, and only downward
services answer it, so everything that secures a fall secures a rise too.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pypsa_regfreq.dynamics import Array, States, SwingModel
from pypsa_regfreq.dynamics.reduction import followers
from pypsa_regfreq.dynamics.state import NO_INERTIA, in_order
from pypsa_regfreq.spec.limits import Limit
from pypsa_regfreq.system.tables import Tables


@dataclass(frozen=True)
class Unit:
    """The generator or link of which one unit trips."""

    component: str
    name: str
    efficiency_column: str  # "" if its dispatch is the electrical power
    direction: int  # -1 if it is dispatch below 0 that is lost
    count: int  # of units that can share its output
    counted_by_status: bool  # a cluster, whose online units share the output
    must_run: bool  # it cannot be switched off to avoid the loss

    def delivery(self, tables: Tables) -> Array:
        """Return the MW that are lost for each MW of dispatch, by case."""
        if not self.efficiency_column:
            return np.full(len(tables), float(self.direction))
        efficiency = tables.finite(self.component, self.efficiency_column, [self.name])
        return self.direction * efficiency[:, 0]


class End(NamedTuple):
    """One end of a line or transformer."""

    component: str
    name: str
    port: int  # 0 or 1
    bus: str


@dataclass(frozen=True)
class Split:
    """One side of a split, and the branches that fed it."""

    regions: tuple[int, ...]  # those that the contingency names, which may be the other side
    ends: tuple[End, ...]  # on this side, of the branches that open
    shares: Array = field(compare=False)  # (end, region), of what each end delivered


@dataclass(frozen=True)
class Event:
    """A fall or a rise in one island, with its imbalance and the grid that it is simulated on.

    It loses `least` to `most` MW in `region`. A `unit` that is offline loses nothing. For one
    that extends without limit, `most` and `inertia` may be infinite. A `split` loses what the
    side imports, which is negative while it exports.
    """

    name: str
    region: int
    least: float
    most: float
    swing: SwingModel = field(compare=False, repr=False)  # the grid just after the event
    inertia: float = 0.0  # MWs that trip; for a unit, the most that can
    unit: Unit | None = None
    source: int | None = None  # the region of the same island that a lost link stops drawing from
    limits: dict[Limit, float] = field(kw_only=True, compare=False)
    rises: bool = False
    serving: tuple[bool, ...] = (True,)  # by service: it acts against this change of frequency
    part_of: str = ""  # the label that it shares with its contingency's other events
    split: Split | None = None
    by_bus: dict[str, float] = field(default_factory=dict, compare=False)  # for each MW, if known
    shared: Array | None = field(default=None, compare=False)  # by region, if the grid shares it
    met_in: tuple[int, ...] = ()  # of those regions, the ones that cannot pass their share on

    @property
    def label(self) -> str:
        """What results call it."""
        return self.part_of or self.name

    @property
    def title(self) -> str:
        """What messages call it."""
        return f"the {'contingency' if self.split or self.rises else 'loss'} '{self.label}'"

    @property
    def fixed(self) -> bool:
        """Whether its size is the same in every schedule."""
        return self.unit is None and self.split is None

    @property
    def sign(self) -> int:
        """1 for a fall, and -1 for a rise."""
        return -1 if self.rises else 1

    @cached_property
    def location(self) -> Array:
        """1 for the region of the loss, and 0 for the others."""
        return np.eye(self.swing.layout.regions)[self.region]

    @cached_property
    def shares(self) -> Array:
        """The imbalance in each region for each MW lost. A deficit is positive."""
        if self.shared is not None:
            return self.shared
        return self.location - (np.arange(len(self.location)) == self.source)

    @cached_property
    def has_transit(self) -> bool:
        """Whether the regions' shares depend on the flows, as on a side that was fed twice."""
        return self.split is not None and not np.allclose(self.split.shares, self.shares, 0, 1e-9)

    @cached_property
    def island(self) -> Array:
        """1 for each region that is synchronous with the loss, and 0 for the others."""
        members = next(regions for regions in self.swing.islands if self.region in regions)
        return np.isin(np.arange(len(self.location)), members).astype(float)

    def inertia_meeting(self, region: int) -> Array:
        """Return 1 for the regions whose inertia meets a region's share at the first instant."""
        own = self.shared is None or region in self.met_in
        return np.eye(len(self.island))[region] if own else self.island

    @cached_property
    def first_felt(self) -> Array:
        """Weights w by region, so that some region starts to fall at f0·PL / (2·w·H) or faster."""
        share = self.shares[self.region]
        if self.shared is None or (
            self.region in self.met_in and share > 0 and not self.has_transit
        ):
            return np.asarray(self.location / share)
        return self.island

    def states(self, vectors: Array) -> States:
        """Return the states of vectors, which are (state, entry)."""
        return self.felt(self.swing.layout.states(vectors, self.shares))

    def felt(self, states: States) -> States:
        """Return the states with only the services that act, and the loss where it is met.

        A region without inertia passes on what the grid shares out to it.
        """
        if not all(self.serving):
            serving = np.array(self.serving)[:, None]
            states = replace(states, response=np.where(serving, states.response, 0.0))
        if self.shared is None:
            return states
        regions, loss = np.flatnonzero(self.island), states.loss.copy()
        stiffness, spins = (
            self.swing.stiffness[np.ix_(regions, regions)],
            states.inertia > NO_INERTIA,
        )
        meets = spins[:, regions] | np.isin(regions, self.met_in)
        for kept in np.unique(meets[meets.any(1) & ~meets.all(1)], axis=0):
            chosen = np.ix_((meets == kept).all(1), regions)
            loss[chosen] = loss[chosen] @ followers(stiffness, kept) @ np.eye(len(kept))[kept]
        return replace(states, loss=loss)

    def vectors(self, states: States) -> Array:
        """Return the vector of each state, as (state, entry)."""
        size = (states.loss.max if self.shared is None else states.loss.sum)(1, keepdims=True)
        transit = (states.loss - size * self.shares) * self.has_transit
        amounts = states.inertia, states.response.swapaxes(0, 1), states.damping
        extra = [transit] * self.swing.layout.has_transit
        return np.hstack(in_order(*amounts, size, np.ones_like(size), *extra))
