"""Resolves the spec's contingencies against a network, as events."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pypsa

from pypsa_regfreq.dynamics import Array, SwingModel, islands
from pypsa_regfreq.errors import InputError, some, suggestion
from pypsa_regfreq.spec import Contingency, SecuritySpec
from pypsa_regfreq.spec.limits import enforced
from pypsa_regfreq.system.events import End, Event, Split
from pypsa_regfreq.system.grid import Regions
from pypsa_regfreq.system.grid.branches import BRANCHES
from pypsa_regfreq.system.grid.coupling import Coupling
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.tables import static
from pypsa_regfreq.system.trips import trip_events

Simulator = Callable[[Array], SwingModel]
"""Makes the simulator of a stiffness matrix."""


def read_events(
    n: pypsa.Network,
    spec: SecuritySpec,
    coupling: Coupling,
    swing: SwingModel,
    fleets: tuple[Fleet, ...],
) -> list[Event]:
    """Return the events of the spec, which `on_grid` completes."""
    regions, events = coupling.regions, list[Event]()
    spinning = {region for fleet in fleets for region in fleet.region[fleet.inertia_constant > 0]}
    for c in spec.contingencies:
        fall, rise = (_blank(spec, c, swing, rises) for rises in (False, True))
        if c.split:
            events += _split_events(n, c, coupling, (fall, rise), spinning)
        elif c.size is not None:
            events.append(_fixed_event(n, c, regions, rise if c.surplus else fall, spinning))
        else:
            events += trip_events(
                n, c, regions, fleets, fall, rise if spec.secures_rise(c) else None
            )
    return events


def on_grid(
    events: Sequence[Event], coupling: Coupling, swing: SwingModel, simulator: Simulator
) -> tuple[Event, ...]:
    """Give each event the grid that it leaves, and the shares that this grid gives the regions."""
    parted: dict[tuple[int, ...], tuple[Coupling, SwingModel]] = {}
    placed = []
    for event in events:
        if (split := event.split) is None:
            shares = None if event.shared is None else coupling.shares(*event.by_bus)
            placed.append(replace(event, swing=swing, shared=shares))
            continue
        if split.regions not in parted:
            left = coupling.parted(np.isin(range(len(coupling.stiffness)), split.regions))
            parted[split.regions] = left, simulator(left.stiffness)
        left, alone = parted[split.regions]
        split = replace(split, shares=np.array([left.shares(end.bus) for end in split.ends]))
        placed.append(replace(event, swing=alone, split=split, shared=split.shares.mean(0)))
    return tuple(placed)


def _blank(spec: SecuritySpec, c: Contingency, swing: SwingModel, rises: bool) -> Event:
    serving = tuple((service.direction == "down") == rises for service in spec.services)
    limits = enforced(spec, c, rises)
    return Event(c.label, 0, 0, np.inf, swing, limits=limits, rises=rises, serving=serving)


def _fixed_event(
    n: pypsa.Network, c: Contingency, regions: Regions, blank: Event, spinning: set[int]
) -> Event:
    event = replace(blank, least=c.size or 0, most=c.size or 0, inertia=c.inertia)
    if c.bus is None:
        return replace(event, region=regions.position(c.region or "", f"Contingency '{c.label}'"))
    if c.bus not in regions.of_bus.index:
        hint = "If it is a region, give it as region. " * (c.bus in regions.names)
        kind = "is not an AC bus" if c.bus in static(n, "Bus").index else "is not in the network"
        raise InputError(
            f"Contingency '{c.label}' names the bus '{c.bus}', which {kind}. "
            f"{hint}{suggestion(c.bus, regions.of_bus.index)}"
        )
    event = replace(event, region=int(regions.of_bus[c.bus]), by_bus={c.bus: 1.0})
    return replace(event, shared=event.location, met_in=tuple({event.region} & spinning))


def _split_events(
    n: pypsa.Network,
    c: Contingency,
    coupling: Coupling,
    blanks: Sequence[Event],
    spinning: set[int],
) -> Iterator[Event]:
    """Yield a fall and a rise for each island that a split makes."""
    regions, what = coupling.regions, f"Contingency '{c.label}'"
    named = tuple(sorted({regions.position(name, what) for name in c.split or ()}))
    ends, left = _ends_cut(n, c, coupling, named), _grid_left(c, coupling, named)
    for side in sorted(islands(left.stiffness), key=lambda side: side[0] not in named):
        if not (own := tuple(end for end in ends if regions.of_bus[end.bus] in side)):
            continue
        fed = [int(regions.of_bus[end.bus]) for end in own]
        split = Split(named, own, np.eye(len(regions.names))[fed])
        for blank in blanks:
            name = f"{c.label} ({'rise' if blank.rises else 'fall'} in {regions.names[side[0]]})"
            placed = replace(blank, region=fed[0], met_in=tuple(sorted(spinning.intersection(fed))))
            yield replace(placed, name=name, part_of=c.label, split=split)


def _ends_cut(
    n: pypsa.Network, c: Contingency, coupling: Coupling, named: tuple[int, ...]
) -> list[End]:
    """Return both ends of every branch that a split opens."""
    of_bus, ends = coupling.regions.of_bus, []
    whole = {region: k for k, own in enumerate(islands(coupling.stiffness)) for region in own}
    for component in BRANCHES:
        table = static(n, component)
        table = table[table["bus0"].isin(of_bus.index) & table["bus1"].isin(of_bus.index)]
        for name, *buses in table[["bus0", "bus1"]].itertuples():
            first, second = of_bus[buses]
            if (first in named) != (second in named) and whole[first] == whole[second]:
                ends += [End(component, name, port, bus) for port, bus in enumerate(buses)]
    reached = {whole[of_bus[end.bus]] for end in ends}
    if alone := [coupling.regions.names[r] for r in named if whole[r] not in reached]:
        raise InputError(
            f"Contingency '{c.label}' cuts nothing around {some(alone)}: no line or transformer "
            "joins the regions that it names to the rest of their AC island. Name only the regions "
            "on one side. For the loss of a Link, give link in place of split."
        )
    return ends


def _grid_left(c: Contingency, coupling: Coupling, named: tuple[int, ...]) -> Coupling:
    try:
        return coupling.parted(np.isin(range(len(coupling.stiffness)), named))
    except InputError as error:
        raise InputError(f"After the contingency '{c.label}': {error}") from None
