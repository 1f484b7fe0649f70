"""The record of numbers that is kept of each snapshot, and what it hands to the next."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.stochastic.storage import Storage
from pypsa_regfreq.system import System, attributes
from pypsa_regfreq.system.components import DISPATCHED, on_curve
from pypsa_regfreq.system.tables import static
from pypsa_regfreq.system.units import History, Units

STEP = ("cost", "gap", "branched", "cuts", "seconds")
"""The figures about a step itself, with which its record ends."""

COMMITMENT = ("status", "start_up", "shut_down")
_DISPATCH = {
    "Generator": ("p",),
    "Link": ("p",),
    "Process": ("p",),
    "Line": ("s",),
    "Transformer": ("s",),
    "StorageUnit": ("p_dispatch", "p_store", "spill", "state_of_charge"),
    "Store": ("p", "e"),
}
_SAME = 1e-6  # MW or MWh within which two states are one


@dataclass(frozen=True)
class Entry:
    """One variable of the window, for some assets, `ahead` snapshots after the root."""

    component: str
    attribute: str
    names: pd.Index
    ahead: int
    place: slice


@dataclass(frozen=True)
class InitialConditions:
    """All that one window needs to know of the snapshots before it."""

    histories: tuple[History, ...]
    levels: tuple[Array, ...]
    chosen: tuple[Array, ...]  # MWh by which a window moved the start of a cycle from the guess

    @property
    def vector(self) -> Array:
        """Every number of the state."""
        parts = [part for history in self.histories for part in vars(history).values()]
        return np.concatenate(
            [part.ravel() for part in (*parts, *self.levels, *self.chosen, np.empty(0))]
        )

    def meets(self, other: "InitialConditions") -> bool:
        """Whether a schedule that follows from one state also follows from the other."""
        return bool((np.abs(self.vector - other.vector) <= _SAME).all())

    def in_new_period(self) -> "InitialConditions":
        """Return the state as an investment period finds it: nothing ramps or is ordered."""
        histories = [
            replace(h, ordered=h.ordered * np.nan, power=h.power * np.nan) for h in self.histories
        ]
        return replace(self, histories=tuple(histories))

    def unknown(self) -> "InitialConditions":
        """Return a state in which the first commitment is free."""
        histories = [
            History(
                h.status * np.nan, 0 * h.starts, 0 * h.stops, h.ordered * np.nan, h.power * np.nan
            )
            for h in self.histories
        ]
        return replace(self, histories=tuple(histories))


class Ledger:
    """The layout of a record: the root's decisions, starts under way, prices and `figures`."""

    def __init__(
        self,
        n: pypsa.Network,
        system: System | None,
        units: tuple[Units, ...],
        storage: tuple[Storage, ...],
        step: int = 1,
    ) -> None:
        self.units, self.storage = units, storage
        self.entries: dict[tuple[str, str, int], Entry] = {}
        self.width = 0
        for component, variables in _DISPATCH.items():
            for attribute in variables:
                self._add(component, attribute, static(n, component).index)
        for component in DISPATCHED:
            names = static(n, component).index
            curved = names[on_curve(n, component, names, "marginal_cost")]
            self._add(component, "marginal_cost_piecewise", curved)
        for u in units:
            for attribute in COMMITMENT:
                self._add(u.component, attribute, u.names)
            for ahead in range(1, int(u.lead.max(initial=0)) + 1):
                self._add(u.component, "start_up", u.names, ahead)
        shifters = static(n, "Transformer").query("phase_shift_min < phase_shift_max").index
        self._add("Transformer", "phase_shift", shifters)
        services = [service.name for service in system.spec.services] if system else []
        for fleet in system.fleets if system else ():
            holders = dict(
                zip(services, fleet.response_max > 0, strict=True), online=fleet.chooses_online
            )
            for name in attributes.names(fleet.component, services, "Output"):
                self._add(fleet.component, name, pd.Index(fleet.names[holders.get(name, ...)]))
        self._ramping = [
            self.entries[u.component, "p", 0].names.get_indexer(u.ramping) for u in units
        ]
        self._add("Bus", "marginal_price", static(n, "Bus").index)
        self.prices = slice(self.width - len(static(n, "Bus")), self.width)
        self.figures = STEP if step == 1 else ("recommitted", *STEP)
        self.width += len(self.figures)

    def _add(self, component: str, attribute: str, names: pd.Index, ahead: int = 0) -> None:
        if len(names):
            place = slice(self.width, self.width + len(names))
            self.entries[component, attribute, ahead] = Entry(
                component, attribute, names, ahead, place
            )
            self.width = place.stop

    @property
    def headings(self) -> list[str]:
        """The name of each number in a record."""
        return [
            f"{e.component}-{e.attribute}{f'+{e.ahead}' if e.ahead else ''}: {name}"
            for e in self.entries.values()
            for name in e.names
        ] + list(self.figures)

    def read(self, record: Array, component: str, attribute: str, ahead: int = 0) -> Array:
        """Return one entry of a record; empty if the ledger has none."""
        entry = self.entries.get((component, attribute, ahead))
        return record[:0] if entry is None else record[entry.place]

    def advance(self, state: InitialConditions, record: Array) -> InitialConditions:
        """Return the state after the snapshot that `record` holds."""
        histories = [
            self._advance(units, ramping, history, record)
            for units, ramping, history in zip(
                self.units, self._ramping, state.histories, strict=True
            )
        ]
        levels = [self.read(record, s.component, s.level) for s in self.storage]
        return InitialConditions(tuple(histories), tuple(levels), state.chosen)

    def _advance(self, units: Units, ramping: np.ndarray, past: History, record: Array) -> History:
        c = units.component
        status, starts, stops = (self.read(record, c, attribute) for attribute in COMMITMENT)
        ordered = np.zeros_like(past.ordered)
        for ahead in range(ordered.shape[1]):
            ordered[0, ahead] = self.read(record, c, "start_up", ahead + 1)
        age = np.arange(1, units.memory + 1)[:, None]
        # What no longer binds is forgotten, so that states meet as early as they can.
        binding = (age < units.min_up) & (status > 0)  # an outage ends an up time
        return History(
            status=status[None],
            starts=np.vstack([starts, past.starts[0, :-1]])[None] * binding,
            stops=np.vstack([stops, past.stops[0, :-1]])[None] * (age < units.min_off),
            ordered=ordered,
            power=self.read(record, c, "p")[ramping][None],
        )
