"""A fleet's variables and data in the model, on one index."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_regfreq.hook import supply
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.lp.expression import Expression, Values
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import Fleet
from pypsa_regfreq.system.providers.fleet import Held
from pypsa_regfreq.system.providers.holding import (
    holding_hours,
)


@dataclass(frozen=True)
class Offer:
    """The inertia (MWs) and each service's response (MW) of a fleet, by provider."""

    fleet: Fleet
    inertia: Expression
    response: list[Expression]


class Providers:
    """A fleet's variables and data, on one index. It is the `Model` that their kinds add to."""

    def __init__(self, frame: Frame, fleet: Fleet, spec: SecuritySpec) -> None:
        self.frame, self.fleet, self.spec, self.tables = frame, fleet, spec, frame.tables
        self.available, self.overlap = (
            fleet.available(self.tables),
            holding_hours(spec, self.tables),
        )
        size = np.where(fleet.committable & np.isfinite(fleet.size), fleet.size, 0)
        fixed = np.where(fleet.extendable, 0, fleet.most_capacity)
        built = self.variable("p_nom") + self.label(fixed)
        self.capacity = self.variable("status") * self.label(size) + built * self.label(
            ~fleet.committable
        )

    def label(self, values: Any) -> Values:
        return self.frame.array(values, name=self.fleet.names)

    def variable(self, attribute: str) -> Expression:
        return self.frame.of(f"{self.fleet.component}-{attribute}", self.fleet.names)

    def require(self, name: str, lhs: Expression, sign: str, where: Any) -> None:
        where = self.label(np.logical_and(where, self.available))
        self.frame.require(f"{self.fleet.component}-{name}", lhs, sign, 0, where)

    def output(self) -> Expression:
        """Electrical MW, less the charging that can stop."""
        dispatch = supply.dispatch(self.frame, self.fleet.component, self.fleet.names)
        charging = self.frame.of("Link-p", self.fleet.charger, called=self.fleet.names)
        return dispatch * self.label(self.fleet.efficiency(self.tables)) - charging

    def room_taken(self, offer: Offer, downward: bool) -> Expression:
        """Σ_s R_s / slope_s, over the services of one direction."""
        taken, slopes = self.capacity * 0.0, self.fleet.columns["{service}_slope"]
        for response, slope, down in zip(offer.response, slopes, self.fleet.downward, strict=True):
            if down == downward:
                taken = taken + response * self.label(1 / np.where(slope > 0, slope, 1))
        return taken

    def limit_generation(self, held: Held) -> None:
        if held:
            supply.define_energy_limit(
                self.frame, "Generator", self.fleet.names, supply.energy_of(held)
            )

    def limit_stored_energy(self, held: Held) -> None:
        """Σ_s R_s·duration_s ≤ efficiency·stored energy, at both ends of the snapshot.

        At the start, the scheduled output draws on the store too, less the charging that stops.
        """
        end, drawn, _ = supply.stored_energy(self.frame, self.fleet.component, self.fleet.names)
        start = end + drawn * self.label(self.tables.weight("stores")[:, None])
        efficiency = self.label(self.fleet.get(self.tables, "efficiency_dispatch"))
        spare = {
            "start": start * efficiency - self.output() * self.label(self.overlap),
            "end": end * efficiency,
        }
        for when, energy in spare.items() if held else ():
            self.require(
                f"energy-{when}", supply.energy_of(held) - energy, "<=", self.fleet.needs_energy
            )

    def limit_supply(self, held: Held) -> None:
        if self.fleet.supply is not None:
            supply.define_supply(self.frame, self.fleet, self.fleet.supply, held, self.overlap)
