"""What each provider can give: inertia while it is online, and response from its headroom."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.hook import supply
from pypsa_regfreq.hook.frame import TIE_BREAK, Frame
from pypsa_regfreq.lp.expression import Expression, Values
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import Fleet
from pypsa_regfreq.verification.credit import holding_hours, hours_held, inertial_power


@dataclass(frozen=True)
class Offer:
    """The inertia (MWs) and each service's response (MW) of a fleet, by provider."""

    fleet: Fleet
    inertia: Expression
    response: list[Expression]


class _Providers:
    """A fleet's variables and data, on one index."""

    def __init__(self, frame: Frame, fleet: Fleet, spec: SecuritySpec) -> None:
        self.frame, self.fleet, self.spec, self.tables = frame, fleet, spec, frame.tables
        self.available = fleet.available(self.tables)

    def label(self, values: Any) -> Values:
        return self.frame.array(values, name=self.fleet.names)

    def variable(self, attribute: str) -> Expression:
        return self.frame.of(f"{self.fleet.component}-{attribute}", self.fleet.names)

    def require(self, row: str, lhs: Expression, sign: str, where: Any) -> None:
        where = self.label(np.logical_and(where, self.available))
        self.frame.require(f"{self.fleet.component}-{row}", lhs, sign, 0, where)

    def output(self) -> Expression:
        """Electrical MW, less the charging that can stop."""
        output = supply.dispatch(self.frame, self.fleet.component, self.fleet.names) * self.label(
            self.fleet.efficiency(self.tables)
        )
        if (self.fleet.charger != "").any():
            return output - self.frame.of("Link-p", self.fleet.charger, called=self.fleet.names)
        return output


def define_provision(frame: Frame, fleet: Fleet, spec: SecuritySpec) -> Offer:
    """Add a fleet's variables, rows and costs."""
    providers = _Providers(frame, fleet, spec)
    connected, spinning = define_online_capacity(providers)
    inertia = spinning * providers.label(fleet.inertia_per_mw(frame.tables))
    offer = Offer(fleet, inertia, define_response(providers, connected))
    define_headroom(providers, offer, connected)
    define_energy(providers, offer)
    define_costs(providers, offer)
    return offer


def define_online_capacity(p: _Providers) -> tuple[Expression, Expression]:
    """Return the MW that are connected, and the MW that give inertia.

    With commitment both are size·status. A machine without it is online whole if it must run, and
    otherwise min_stable·online ≤ p ≤ p_max_pu·online, and what pumps cannot also generate. An
    inverter is always connected, and chooses how much of it forms the grid.
    """
    fleet, label = p.fleet, p.label
    size = np.where(fleet.committable & np.isfinite(fleet.size), fleet.size, 0)
    capacity = p.variable("status") * label(size)
    capacity = capacity + label(fleet.most_capacity * ~fleet.extendable * ~fleet.committable)
    if fleet.extendable.any():
        capacity = capacity + p.variable("p_nom") * label(~fleet.committable)
    chooses = fleet.uncommitted | fleet.grid_forming
    if not chooses.any():
        return capacity, capacity

    p.frame.new(f"{fleet.component}-online", label(chooses * p.available))
    online, must_run = p.variable("online"), fleet.must_run(p.tables) > 0
    p.require("online-upper", online - capacity, "<=", chooses)
    p.require("online-lower", online - capacity, ">=", chooses & must_run)
    if (tied := fleet.uncommitted & ~must_run).any():
        output = p.variable("p_dispatch" if fleet.component == "StorageUnit" else "p")
        lowest, highest = fleet.min_stable, fleet.most_output(p.tables)
        p.require("online-min_stable", output - online * label(lowest), ">=", tied)
        p.require("online-output", output - online * label(highest), "<=", tied)
        if fleet.component == "StorageUnit":
            pumping = p.variable("p_store") * label(fleet.per_mw_pumped(p.tables))
            p.require("online-pumping", online + pumping - capacity, "<=", tied)
    return (
        online * label(fleet.uncommitted) + capacity * label(~fleet.uncommitted),
        online * label(chooses) + capacity * label(~chooses),
    )


def define_response(p: _Providers, connected: Expression) -> list[Expression]:
    """R ≤ R_max · units online, for each service."""
    fleet, most = p.fleet, p.fleet.most_response(p.tables)
    responses = []
    for s, service in enumerate(p.spec.services):
        offers = fleet.response_max[s] > 0
        if (where := p.label(offers * p.available)).data.any():
            p.frame.new(f"{fleet.component}-{service.name}", where, upper=p.label(most[:, s]))
        responses.append(p.variable(service.name))
        room = connected * p.label(fleet.response_max[s] / fleet.size)
        p.require(
            f"{service.name}_max", responses[s] - room, "<=", offers & np.isfinite(fleet.size)
        )
    return responses


def define_headroom(p: _Providers, offer: Offer, connected: Expression) -> None:
    """Σ_s R_s / slope_s + 2·H·rocof_max / f0 ≤ p_max_pu·connected − output.

    The services share one headroom. The second term is the power of grid-forming inertia.
    """
    fleet = p.fleet
    rated = fleet.most_output(p.tables) * fleet.efficiency(p.tables)
    used = p.output() - connected * p.label(rated)
    for response, slope in zip(offer.response, fleet.response_slope, strict=True):
        used = used + response * p.label(1 / np.where(slope > 0, slope, 1))
    if fleet.grid_forming.any():
        used = used + offer.inertia * p.label(fleet.grid_forming * inertial_power(p.spec))
    p.require("headroom", used, "<=", fleet.needs_energy)


def define_energy(p: _Providers, offer: Offer) -> None:
    """Response must be held for its service's duration, and inertial power until it is all in."""
    fleet, overlap = p.fleet, holding_hours(p.spec, p.tables)
    amounts = [
        *offer.response,
        offer.inertia * p.label(fleet.grid_forming * inertial_power(p.spec)),
    ]
    offered = [*(fleet.response_max.max(1) > 0), fleet.grid_forming.any()]
    held: supply.Held = {}
    for amount, hours in compress(zip(amounts, hours_held(p.spec), strict=True), offered):
        held[hours] = held[hours] + amount if hours in held else amount
    if fleet.supply is not None:
        supply.define_supply(p.frame, fleet, fleet.supply, held, overlap)
    elif held and fleet.component == "StorageUnit":
        define_stored_energy(p, supply.energy_of(held), overlap)
    elif held:
        supply.define_energy_limit(p.frame, fleet.component, fleet.names, supply.energy_of(held))


def define_stored_energy(p: _Providers, needed: Expression, overlap: Array) -> None:
    """Σ_s R_s·duration_s ≤ efficiency·stored energy, at both ends of the snapshot.

    At the start, the scheduled output draws on the store too, and charging that stops spares it.
    """
    end, drawn, _ = supply.stored_energy(p.frame, p.fleet.component, p.fleet.names)
    start = end + drawn * p.label(p.tables.weight("stores")[:, None])
    efficiency = p.label(p.fleet.get(p.tables, "efficiency_dispatch"))
    for row, used, held in (
        ("start", needed + p.output() * p.label(overlap), start),
        ("end", needed, end),
    ):
        p.require(f"energy-{row}", used - held * efficiency, "<=", p.fleet.needs_energy)


def define_costs(p: _Providers, offer: Offer) -> None:
    """Σ_s cost_s·R_s + inertia_cost·H, for each hour."""
    fleet, weight = p.fleet, p.frame.hourly_weight()
    if p.frame.n.has_risk_preference and (fleet.inertia_cost.any() or fleet.response_cost.any()):
        raise InputError(
            "The network has a risk preference, whose CVaR would not see the costs of inertia and "
            "response. Remove the preference, or set those costs to 0."
        )
    p.frame.charge(offer.inertia, p.label(weight * fleet.inertia_cost))
    for response, cost in zip(offer.response, fleet.response_cost, strict=True):
        p.frame.charge(response, p.label(weight * np.where(cost > 0, cost, TIE_BREAK)))
