"""The state just after each loss: what trips, and what is left."""

from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.dynamics.state import in_order
from pypsa_regfreq.hook.frame import Frame, axis
from pypsa_regfreq.hook.provision import Offer
from pypsa_regfreq.hook.regional import Regional
from pypsa_regfreq.lp.expression import Expression, stack
from pypsa_regfreq.system import Event, System
from pypsa_regfreq.system.events import Unit


@dataclass(frozen=True)
class Trip:
    """The power (MW), inertia (MWs) and response (MW) that a loss takes, by case."""

    power: Expression
    inertia: Expression
    response: list[Expression]


def define_state_after(
    frame: Frame, system: System, event: Event, totals: Regional, offers: list[Offer]
) -> Expression:
    """Return (H, R, D, PL, 1) after `event`, along the axis "feature" of a constraint's vector."""
    trip = _fixed_trip(frame, system, event)
    if event.unit is not None:
        trip = define_unit_trip(frame, event, event.unit, offers, trip)
    here = frame.array(event.location, region=system.regions.names)
    parts = in_order(
        inertia=totals.inertia - trip.inertia * here,
        response=[r - lost * here for r, lost in zip(totals.response, trip.response, strict=True)],
        damping=totals.demand * system.spec.damping,
        loss=trip.power,
        constant=_constant(frame, 1.0),
    )
    return stack(parts, axis(feature=range(event.swing.layout.size)))


def _constant(frame: Frame, value: float) -> Expression:
    return frame.expression(np.full((len(frame.tables), 1), -1), 0.0, value)


def _fixed_trip(frame: Frame, system: System, event: Event) -> Trip:
    inertia = event.inertia if event.unit is None else 0.0
    nothing = [_constant(frame, 0.0)] * len(system.spec.services)
    return Trip(_constant(frame, event.most), _constant(frame, inertia), nothing)


def define_unit_trip(
    frame: Frame, event: Event, unit: Unit, offers: list[Offer], nothing: Trip
) -> Trip:
    """PL ≥ what one unit delivers, and PL ≥ 0. That unit's inertia and response go with it."""
    dispatch = frame.of(f"{unit.component}-p", [unit.name]).total()
    delivered = dispatch * frame.array(unit.delivery(frame.tables))
    own = [(delivered, event.most), (nothing.inertia, 0.0), *((r, 0.0) for r in nothing.response)]
    for offer in offers:
        if offer.fleet.component == unit.component and unit.name in offer.fleet.names:
            fleet, at = offer.fleet, list(offer.fleet.names).index(unit.name)
            amounts = [part.entry(at) for part in (offer.inertia, *offer.response)]
            own[1:] = zip(amounts, (event.inertia, *fleet.response_max[:, at]), strict=True)
    if unit.counted_by_status:
        power, inertia, *response = define_share_of_one_unit(frame, event, unit, own)
    else:
        power, inertia, *response = (amount / unit.count for amount, _ in own)
    loss = frame.new(f"regfreq-loss-{event.name}", frame.array(True), upper=event.most)
    frame.require(f"loss-{event.name}", loss - power, ">=")
    return Trip(loss, inertia, response)


def define_share_of_one_unit(
    frame: Frame, event: Event, unit: Unit, amounts: list[tuple[Expression, float]]
) -> list[Expression]:
    """Return x / u for each amount x of a cluster whose u online units share it equally.

    Binary z_k says that k units are online: Σ z_k ≤ 1 and Σ k·z_k = u. Then x ≤ Σ k·y_k with
    0 ≤ y_k ≤ most·z_k, so that Σ y_k bounds one unit's share, and can equal it.
    """
    counts = np.arange(1, unit.count + 1)
    k, each = frame.array(counts, units=counts), frame.array(True, units=counts)
    online = frame.new(f"regfreq-units-{event.name}", each, binary=True)
    status = frame.of(f"{unit.component}-status", [unit.name]).total()
    frame.require(f"units-one-{event.name}", online.total(), "<=", 1)
    frame.require(f"units-{event.name}", (online * k).total() - status, "=")
    shares = []
    for i, (amount, most) in enumerate(amounts):
        if most > 0:
            share = frame.new(f"regfreq-share{i}-{event.name}", each)
            frame.require(f"share{i}-upper-{event.name}", share - online * most, "<=")
            frame.require(f"share{i}-{event.name}", (share * k).total() - amount, ">=")
        shares.append(share.total() if most > 0 else _constant(frame, 0.0))
    return shares
