"""What each provider can give: inertia while it is online, and response from its headroom."""

from itertools import compress

import numpy as np

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.hook.downward import define_room_below
from pypsa_regfreq.hook.frame import TIE_BREAK, Frame
from pypsa_regfreq.hook.providers import Offer, Providers
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import Fleet
from pypsa_regfreq.system.providers.fleet import Held
from pypsa_regfreq.system.providers.holding import (
    hours_held,
    inertial_power,
    no_load_power,
)


def define_provision(frame: Frame, fleet: Fleet, spec: SecuritySpec) -> Offer:
    """Add a fleet's variables, constraints and costs."""
    providers = Providers(frame, fleet, spec)
    connected, spinning = define_online_capacity(providers)
    inertia = spinning * providers.label(fleet.inertia_per_mw(frame.tables))
    offer = Offer(fleet, inertia, define_response(providers, connected))
    define_headroom(providers, offer, connected)
    define_energy(providers, offer, connected)
    if fleet.needs_room.any():
        define_room_below(providers, offer, connected)
    define_costs(providers, offer)
    return offer


def define_online_capacity(p: Providers) -> tuple[Expression, Expression]:
    """Return the MW that are connected, and the MW that give inertia, as each machine has them."""
    if (chooses := p.fleet.chooses_online).any():
        online = p.frame.new(f"{p.fleet.component}-online", p.label(chooses * p.available))
        p.require("online-upper", online - p.capacity, "<=", chooses)
    connected = spinning = p.capacity * 0.0
    for machine, members in p.fleet.kinds(p.tables):
        own = [part * p.label(members) for part in machine.define(p, members)]
        connected, spinning = connected + own[0], spinning + own[1]
    return connected.compact(), spinning.compact()


def define_response(p: Providers, connected: Expression) -> list[Expression]:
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


def define_headroom(p: Providers, offer: Offer, connected: Expression) -> None:
    """Σ_s R_s / slope_s + 2·H·rocof_max / f0 ≤ p_max_pu·connected − output.

    The upward services share one headroom. The second term is the power of grid-forming inertia.
    """
    fleet = p.fleet
    rated = fleet.most_output(p.tables) * fleet.efficiency(p.tables)
    used = p.output() - connected * p.label(rated)
    used = used + p.room_taken(offer, downward=False)
    if fleet.grid_forming.any():
        used = used + offer.inertia * p.label(fleet.grid_forming * inertial_power(p.spec))
    p.require("headroom", used, "<=", fleet.needs_energy)


def define_energy(p: Providers, offer: Offer, connected: Expression) -> None:
    """Response must be held for its service's duration, and inertial power until it is all in."""
    fleet = p.fleet
    amounts = [
        *offer.response,
        offer.inertia * p.label(fleet.grid_forming * inertial_power(p.spec)),
    ]
    offered = [*((fleet.response_max.max(1) > 0) > fleet.downward), fleet.grid_forming.any()]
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


def define_costs(p: Providers, offer: Offer) -> None:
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
