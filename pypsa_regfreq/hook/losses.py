"""The state just after each loss: what trips, and what is left."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_regfreq.dynamics.state import in_order
from pypsa_regfreq.hook.frame import Frame, axis
from pypsa_regfreq.hook.providers import Offer
from pypsa_regfreq.hook.regional import Regional
from pypsa_regfreq.lp.expression import Expression, stack
from pypsa_regfreq.system import Event, System
from pypsa_regfreq.system.events import Split, Unit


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
    trip, regions = _fixed_trip(frame, system, event), system.regions.names
    here, layout = frame.array(event.location, region=regions), event.swing.layout
    transit = totals.demand * 0.0
    if event.unit is not None:
        trip = define_unit_trip(frame, event, event.unit, offers, trip)
    elif event.split is not None:
        imported = imports_over(frame, event.split) * float(event.sign)
        trip = replace(trip, power=imported.total())
        transit = imported.combined((event.split.shares - event.shares).T, axis(region=regions))
    serving = np.broadcast_to(event.serving, len(trip.response))
    left = zip(totals.response, trip.response, serving, strict=True)
    parts = in_order(
        totals.inertia - trip.inertia * here,
        [(response - lost * here) * float(acts) for response, lost, acts in left],
        totals.demand * system.spec.damping,
        trip.power,
        _constant(frame, 1.0),
        *[transit] * layout.has_transit,
    )
    return stack(parts, axis(feature=range(layout.size)))


def imports_over(frame: Frame, split: Split) -> Expression:
    """Return the MW that each branch of a split delivers to this side: ±flow − half its loss."""
    labels = [
        np.hstack([frame.labels(f"{end.component}-{part}", [end.name]) for part in ("s", "loss")])
        for end in split.ends
    ]
    weights = np.array([(2 * end.port - 1, -0.5) for end in split.ends])
    return frame.expression(np.stack(labels, 1), weights, end=range(len(split.ends)))


def _constant(frame: Frame, value: float) -> Expression:
    return frame.expression(np.full((len(frame.tables), 1), -1), 0.0, value)


def _fixed_trip(frame: Frame, system: System, event: Event) -> Trip:
    power, inertia = (event.most, event.inertia) if event.fixed else (0.0, 0.0)
    nothing = [_constant(frame, 0.0)] * len(system.spec.services)
    return Trip(_constant(frame, power), _constant(frame, inertia), nothing)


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
