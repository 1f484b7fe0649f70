"""The events of a generator or link that trips."""

from dataclasses import replace

import numpy as np
import pypsa

from pypsa_regfreq.errors import InputError, suggestion
from pypsa_regfreq.spec import Contingency
from pypsa_regfreq.system import components, providers
from pypsa_regfreq.system.events import Event, Unit
from pypsa_regfreq.system.grid import Regions
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.ratings import scaled
from pypsa_regfreq.system.tables import Tables, require_same_in_scenarios, static

_Fleets = tuple[Fleet, ...]
_OTHER_LOSSES = {
    "Generator": "Name it as the loss's generator.",
    "Link": "Name it as the loss's link.",
    "StorageUnit": "State its rating as a fixed loss, or model it as a Store with Links.",
    "Store": "Name the Link that discharges it.",
    "Line": "To part regions from the rest, give split=[...].",
}


def trip_events(
    n: pypsa.Network,
    contingency: Contingency,
    regions: Regions,
    fleets: _Fleets,
    fall: Event,
    rise: Event | None,
) -> list[Event]:
    """Return an event for each AC bus that the asset can feed, and for each that it can draw on.

    `fall` and `rise` are events without a place or a size. Without `rise`, only falls count.
    """
    component = "Generator" if contingency.generator is not None else "Link"
    name = str(contingency.generator or contingency.link)
    assets = static(n, component)
    if name not in assets.index:
        raise _unknown_asset(n, component, name)
    table = assets.loc[[name]]
    asset = table.iloc[0]
    require_same_in_scenarios(n, component, ["p_nom", "p_nom_mod", "active"], [name])
    providers.refuse_unmodelled_output(n, component, table)
    size, _, capacity = (float(part[0]) for part in providers.capacities(component, table))
    tables = Tables(n)
    lowest, highest = (tables.finite(component, a, [name])[:, 0] for a in ("p_min_pu", "p_max_pu"))
    provider = next(
        (f[f.names == name] for f in fleets if f.component == component and name in f.names), None
    )
    if np.isinf(capacity) and np.isfinite(size):
        raise InputError(
            f"{component} '{name}' can have any number of units, so the loss of one cannot be "
            "modelled. Set its p_nom_max, or state the size of a unit as a fixed loss."
        )
    count = max(round(capacity / size), 1) if np.isfinite(size) else 1
    spins_in_part = (
        provider is not None
        and provider.synchronous[0]
        and ((lowest <= 0) | (lowest < provider.columns["min_stable_pu"])).any()
    )
    if count > 1 and not asset["committable"] and (asset["p_nom_extendable"] or spins_in_part):
        raise InputError(
            f"{component} '{name}' has several units but no commitment, so what one unit delivers "
            "is unknown. Set committable=True, or p_nom_mod=0 to lose it whole."
        )
    inertia = 0.0 if provider is None else float(provider.most_inertia(tables).max()) / count
    committable = bool(asset["committable"])
    must_run = not (committable or asset["p_nom_extendable"] or n.has_periods) and lowest.min() > 0
    unit = Unit(component, name, "", 1, count, committable and count > 1, bool(must_run))

    def event(blank: Event, label: str, bus: str, other_end: str | None, unit: Unit) -> Event:
        whole = np.array(capacity)
        delivered = scaled(np.stack([lowest, highest]) * unit.delivery(tables), whole) / count
        # Sizing on the rating lets other weather use the same fit.
        rating = float(scaled(np.abs(unit.delivery(tables)).max(), whole)) / count
        least = 0.0 if asset["p_nom_extendable"] else max(delivered.min(), 0.0)
        most = max(delivered.max(), rating)
        if not most > 0:
            raise InputError(f"{component} '{name}' has no capacity to lose. Set its p_nom.")
        sized = replace(blank, least=least, most=most, inertia=inertia, unit=unit)
        named = replace(sized, name=label + " (rise)" * blank.rises, part_of=label)
        return _between(named, regions, bus, other_end)

    label, start, ac = contingency.label, asset.get("bus0"), regions.of_bus.index
    reverses = start in ac and (lowest < 0).any()
    providers.refuse_several_ac_outputs(component, table, regions, bool(reverses))
    ports = components.ports(component, table)
    fed = next((asset[port] for port in ports if port != "bus0" and asset[port] in ac), None)
    if fed is None and start in ac and not (reverses or rise):
        raise InputError(
            f"Link '{name}' feeds no AC bus, so its loss can only raise frequency. Set zenith_max "
            "in the spec. For the fall after a battery's loss, name the Link that discharges it."
        )
    events = []
    if fed is not None or start not in ac:
        (bus,), (column,) = providers.ac_port(component, table, regions)
        feeding = replace(unit, efficiency_column=column)
        events.append(event(fall, label, bus, start, feeding))
        drawing = replace(feeding, direction=-1)
        if rise and (np.stack([lowest, highest]) * drawing.delivery(tables) > 0).any():
            events.append(event(rise, label + " (reverse)" * bool(reverses), bus, start, drawing))
    if reverses:
        events.append(event(fall, f"{label} (reverse)", start, fed, replace(unit, direction=-1)))
    if rise and start in ac and (highest > 0).any():
        events.append(event(rise, label, start, fed, unit))
        if len({e.name for e in events}) < len(events):
            raise InputError(f"Link '{name}' draws on two AC buses. State its loss as surpluses.")
    return sorted(events, key=lambda e: (e.label != label, e.rises))


def _unknown_asset(n: pypsa.Network, component: str, name: str) -> InputError:
    start = f"The spec's loss names {component} '{name}', which is"
    for other, fix in _OTHER_LOSSES.items():
        if name in static(n, other).index:
            return InputError(f"{start} a {other}. {fix}")
    known = static(n, component).index
    hint = suggestion(name, known) if len(known) else f"It has no active {component}."
    return InputError(f"{start} not in the network or is inactive. {hint}")


def _between(event: Event, regions: Regions, bus: str, other_end: str | None) -> Event:
    """Place an event at a bus. A link's other end counts only if it is in the same island."""
    event, source = replace(event, region=int(regions.of_bus[bus])), regions.of_bus.get(other_end)
    if source == event.region:
        raise InputError(
            f"Link '{event.label}' has both ends in one region, so losing it moves no regional "
            "frequency. Take it out of the spec, or split the region."
        )
    if other_end is None or source is None or not event.island[int(source)]:
        return replace(event, by_bus={bus: 1.0})
    return replace(event, source=int(source), by_bus={bus: 1.0, other_end: -1.0})
