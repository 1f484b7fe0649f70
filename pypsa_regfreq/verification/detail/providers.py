"""Every provider of a schedule in one list, with what verification credits to each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.dynamics.state import BALANCED, NO_INERTIA
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.system import Event, System, Tables
from pypsa_regfreq.verification.machines import connected_capacity
from pypsa_regfreq.verification.operation import Operation, share_of_one_unit

GOVERNOR = ("deadband", "governor_lag", "turbine_lead", "turbine_lag")
"""The columns that describe a governor besides its droop, in the order of the law's data."""

_MACHINE = ("inertia_constant", "power_factor", "transient_reactance", "machine_damping")
_COLUMNS = (*_MACHINE, "droop", *GOVERNOR)
_LARGE = 1e6  # MW or MWs; stands in for what extends without limit


@dataclass(frozen=True)
class Online:
    """What each provider gives. Arrays run over the providers along their last axis."""

    inertia: Array  # MWs
    response: Array  # by service, MW
    rating: Array  # MVA that are connected

    def __getitem__(self, case: int) -> "Online":
        return Online(self.inertia[case], self.response[case], self.rating[case])


class Providers:
    """The providers of all fleets, end to end."""

    def __init__(self, system: System, shown: Tables, operation: Operation) -> None:
        fleets, self._tables = system.fleets, shown

        def joined(parts: Any, *shape: int, kind: type = float) -> np.ndarray:
            return np.concatenate([np.empty((*shape, 0), kind), *parts], axis=-1)

        self.names = joined((f.names for f in fleets), kind=object)
        self.component = joined(([f.component] * len(f) for f in fleets), kind=object)
        self.bus = joined((f.bus for f in fleets), kind=object)
        self.region = joined((f.region for f in fleets), kind=int)
        self.synchronous = joined((f.synchronous for f in fleets), kind=bool)
        self._sized = joined((f.extendable | f.committable for f in fleets), kind=bool)
        self.columns = {name: joined(f.columns[name] for f in fleets) for name in _COLUMNS}
        self._require_turbine_lag()
        cases, services = len(shown), len(system.spec.services)
        connected = (connected_capacity(f, shown) * f.efficiency(shown) for f in fleets)
        self._credited = Online(
            joined((p.inertia for p in operation.provisions), cases),
            joined((p.response for p in operation.provisions), cases, services),
            joined(connected, cases) / self.columns["power_factor"],
        )
        self._most = Online(
            joined((f.most_inertia(shown) for f in fleets), cases).clip(max=_LARGE),
            joined((f.most_response(shown) for f in fleets), cases, services).clip(max=_LARGE),
            self._credited.rating,
        )
        self._left: dict[str, Array] = {}

    def _require_turbine_lag(self) -> None:
        lead, lag = self.columns["turbine_lead"], self.columns["turbine_lag"]
        if (wrong := (lead > 0) & (lag == 0) & np.isfinite(self.columns["droop"])).any():
            raise InputError(
                f"{self.component[wrong][0]} {some(self.names[wrong])} has a turbine_lead but no "
                "turbine_lag, which no turbine can follow. Give both, or neither."
            )

    def doubts(self) -> Iterator[str]:
        """Yield a sentence on each column that seems to be in per cent, or that goes unread."""
        for name, usual in (("droop", 0.05), ("transient_reactance", 0.3)):
            # One machine that stands for a whole area may truly have such a value.
            stated = self.columns[name][self.columns[name] > 0]
            if len(stated) and (median := np.median(stated)) > 10 * usual:
                yield (
                    f"The median {name} is {median:g}, which looks like per cent. Give it per "
                    f"unit, such as {usual:g}."
                )
        timed = np.any([self.columns[name] > 0 for name in GOVERNOR], axis=0)
        if (
            unread := timed & np.isnan(self.columns["droop"]) & self._credited.response.any((0, 1))
        ).any():
            yield (
                f"{self.component[unread][0]} {some(self.names[unread])} has a governor's deadband "
                "or lags but no droop, so it follows its service's shape instead. Give its droop."
            )

    def spinning(self, case: int) -> np.ndarray:
        """Return which providers have inertia before any event."""
        return self._credited.inertia[case] > NO_INERTIA

    def after(self, event: Event, case: int, state: States) -> Online:
        """Return what an event leaves, scaled in each region to the totals of one `state`.

        For the schedule's own state, that takes away the services that do not act, and the inertia
        that trips with a fixed loss. More inertia than that means more of the same machines, and
        more response comes from whoever has some to spare.
        """
        left, credited, most = self._share_left(event)[case], self._credited[case], self._most[case]
        inertia, response = credited.inertia * left, credited.response * left
        before = np.array(event.serving) @ response
        none_spins = self._of_region(inertia) <= NO_INERTIA
        inertia = self._scaled(inertia, most.inertia * left * none_spins, state.inertia[0])
        spare = (most.response * left - response).clip(min=0)
        response = np.array(list(map(self._scaled, response, spare, state.response[0])))
        grown = np.divide(response.sum(0), before, out=np.ones_like(before), where=before > 0)
        rating = credited.rating * left * np.where(self._sized, grown, 1)
        return self._with_machines_rated(Online(inertia, response, rating))

    def machine_rating(self, inertia: Array) -> Array:
        """Return the MVA that hold some inertia."""
        constant = self.columns["inertia_constant"]
        return np.divide(inertia, constant, out=np.zeros_like(inertia), where=constant > 0)

    def _with_machines_rated(self, online: Online) -> Online:
        rating = np.where(self.synchronous, self.machine_rating(online.inertia), online.rating)
        return replace(online, rating=np.where(rating > 0, rating, online.response.sum(0)))

    def _share_left(self, event: Event) -> Array:
        if event.name not in self._left:
            left = self._left[event.name] = np.ones_like(self._credited.inertia)
            if (unit := event.unit) is not None:
                own = (self.names == unit.name) & (self.component == unit.component)
                left[:, own] -= share_of_one_unit(unit, self._tables)[:, None]
        return self._left[event.name]

    def _of_region(self, values: Array) -> Array:
        return np.bincount(self.region, values)[self.region] * 1.0

    def _scaled(self, given: Array, spare: Array, totals: Array) -> Array:
        """Bring what is `given` to each region's total: by its `spare` if that is to rise."""
        more = totals[self.region] - self._of_region(given)
        weights = np.where((more > BALANCED) & (self._of_region(spare) > BALANCED), spare, given)
        change = weights * more / np.where(weights > 0, self._of_region(weights), 1)
        return np.where(totals[self.region] > BALANCED, given + change, 0.0).clip(min=0)
