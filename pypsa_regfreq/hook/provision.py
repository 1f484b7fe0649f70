"""What each provider can give: inertia while it is online, and response from its headroom."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.hook import supply
from pypsa_regfreq.hook.frame import TIE_BREAK, Frame
from pypsa_regfreq.lp.expression import Expression, Values
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import Fleet
from pypsa_regfreq.system.providers.fleet import Held
from pypsa_regfreq.system.providers.holding import (
    holding_hours,
    hours_held,
    inertial_power,
    no_load_power,
)


@dataclass(frozen=True)
class Offer:
    """The inertia (MWs) and each service's response (MW) of a fleet, by provider."""

    fleet: Fleet
    inertia: Expression
    response: list[Expression]


class _Providers:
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


def define_provision(frame: Frame, fleet: Fleet, spec: SecuritySpec) -> Offer:
    """Add a fleet's variables, constraints and costs."""
    providers = _Providers(frame, fleet, spec)
    connected, spinning = define_online_capacity(providers)
    inertia = spinning * providers.label(fleet.inertia_per_mw(frame.tables))
    offer = Offer(fleet, inertia, define_response(providers, connected))
    define_headroom(providers, offer, connected)
    define_energy(providers, offer, connected)
    define_costs(providers, offer)
    return offer


def define_online_capacity(p: _Providers) -> tuple[Expression, Expression]:
    """Return the MW that are connected, and the MW that give inertia, as each machine has them."""
    if (chooses := p.fleet.chooses_online).any():
        online = p.frame.new(f"{p.fleet.component}-online", p.label(chooses * p.available))
        p.require("online-upper", online - p.capacity, "<=", chooses)
    connected = spinning = p.capacity * 0.0
    for machine, members in p.fleet.kinds(p.tables):
        own = [part * p.label(members) for part in machine.define(p, members)]
        connected, spinning = connected + own[0], spinning + own[1]
    return connected.compact(), spinning.compact()


def define_response(p: _Providers, connected: Expression) -> list[Expression]:
    """R ≤ R_max · units online, and R ≤ R_max_pu · electrical MW online, for each service."""
    fleet, most = p.fleet, p.fleet.most_response(p.tables)
    per_mw, responses = fleet.response_per_mw(p.tables), []
    for s, service in enumerate(p.spec.services):
        offers = fleet.response_max[s] > 0
        if (where := p.label(offers * p.available)).data.any():
            p.frame.new(f"{fleet.component}-{service.name}", where, upper=p.label(most[:, s]))
        responses.append(p.variable(service.name))
        bounded = np.isfinite(per_mw[:, s])
        room = connected * p.label(np.where(bounded, per_mw[:, s], 0))
        p.require(f"{service.name}_max", responses[s] - room, "<=", offers & bounded)
    return responses


def define_headroom(p: _Providers, offer: Offer, connected: Expression) -> None:
    """Σ_s R_s / slope_s + 2·H·rocof_max / f0 ≤ p_max_pu·connected − output.

    The services share one headroom. The second term is the power of grid-forming inertia.
    """
    fleet = p.fleet
    rated = fleet.most_output(p.tables) * fleet.efficiency(p.tables)
    used = p.output() - connected * p.label(rated)
    for response, slope in zip(offer.response, fleet.columns["{service}_slope"], strict=True):
        used = used + response * p.label(1 / np.where(slope > 0, slope, 1))
    if fleet.grid_forming.any():
        used = used + offer.inertia * p.label(fleet.grid_forming * inertial_power(p.spec))
    p.require("headroom", used, "<=", fleet.needs_energy)


def define_energy(p: _Providers, offer: Offer, connected: Expression) -> None:
    """Response must be held for its service's duration, and inertial power until it is all in."""
    fleet = p.fleet
    amounts = [
        *offer.response,
        offer.inertia * p.label(fleet.grid_forming * inertial_power(p.spec)),
    ]
    offered = [*(fleet.response_max.max(1) > 0), fleet.grid_forming.any()]
    if (no_load := no_load_power(fleet, p.tables)).any():
        idling = p.frame.new(f"regfreq-{fleet.component}-no_load", p.label(no_load > 0))
        p.require(
            "no_load",
            idling
            + p.variable("p") * p.label(fleet.efficiency(p.tables))
            - connected * p.label(no_load),
            ">=",
            no_load > 0,
        )
        amounts[-1], offered[-1] = amounts[-1] + idling, True
    held: Held = {}
    for amount, hours in compress(zip(amounts, hours_held(p.spec), strict=True), offered):
        held[hours] = held[hours] + amount if hours in held else amount
    fleet.source.define(p, held)


def define_costs(p: _Providers, offer: Offer) -> None:
    """Σ_s cost_s·R_s + inertia_cost·H, for each hour."""
    fleet, weight = p.fleet, p.frame.hourly_weight()
    inertia_cost, costs = fleet.columns["inertia_cost"], fleet.columns["{service}_cost"]
    if p.frame.n.has_risk_preference and (inertia_cost.any() or costs.any()):
        raise InputError(
            "The network has a risk preference, whose CVaR would not see the costs of inertia and "
            "response. Remove the preference, or set those costs to 0."
        )
    p.frame.charge(offer.inertia, p.label(weight * inertia_cost))
    for response, cost in zip(offer.response, costs, strict=True):
        p.frame.charge(response, p.label(weight * np.where(cost > 0, cost, TIE_BREAK)))
