"""Contingencies resolved against a network: where each strikes, and how large it can be."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pypsa

from pypsa_regfreq.dynamics import Array, SwingModel
from pypsa_regfreq.errors import InputError, suggestion
from pypsa_regfreq.spec import Contingency, SecuritySpec
from pypsa_regfreq.system import providers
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
    "Line": "The trip of an AC line is not modelled.",
}


@dataclass(frozen=True)
class Unit:
    """The generator or link of which one unit trips."""

    component: str
    name: str
    efficiency_column: str  # "" if its dispatch is the electrical power
    direction: int  # -1 for a link that delivers at bus0
    count: int  # of units that can share its output
    counted_by_status: bool  # a cluster, whose online units share the output
    must_run: bool  # it cannot be switched off to avoid the loss

    def delivery(self, tables: Tables) -> Array:
        """Return the MW delivered for each MW of dispatch, by case."""
        if not self.efficiency_column:
            return np.full(len(tables), float(self.direction))
        return tables.finite(self.component, self.efficiency_column, [self.name])[:, 0]


@dataclass(frozen=True)
class Event:
    """One contingency to secure, with its imbalance and the grid that it is simulated on.

    It loses `least` to `most` MW in `region`. A `unit` that is offline loses nothing. For one
    that extends without limit, `most` and `inertia` may be infinite.
    """

    name: str
    region: int
    least: float
    most: float
    swing: SwingModel = field(compare=False, repr=False)  # the grid just after the event
    inertia: float = 0.0  # MWs that trip; for a unit, the most that can
    unit: Unit | None = None
    source: int | None = None  # the region of the same island that a lost link stops drawing from

    @cached_property
    def location(self) -> Array:
        """1 for the region of the loss, and 0 for the others."""
        return np.eye(self.swing.layout.regions)[self.region]

    @cached_property
    def shares(self) -> Array:
        """The imbalance in each region for each MW lost. A deficit is positive."""
        return self.location - (np.arange(len(self.location)) == self.source)

    @cached_property
    def island(self) -> Array:
        """1 for each region that is synchronous with the loss, and 0 for the others."""
        members = next(regions for regions in self.swing.islands if self.region in regions)
        return np.isin(np.arange(len(self.location)), members).astype(float)


def read_events(
    n: pypsa.Network, spec: SecuritySpec, regions: Regions, swing: SwingModel, fleets: _Fleets
) -> tuple[Event, ...]:
    """Return the events of the spec. A link that runs both ways gives two."""
    events = []
    for c in spec.contingencies:
        if c.region is not None and c.loss is not None:
            region = regions.position(c.region, f"Contingency '{c.label}'")
            events.append(Event(c.label, region, c.loss, c.loss, swing, c.inertia))
        else:
            events += map(_in_island, _unit_events(n, c, regions, swing, fleets))
    return tuple(events)


def _unit_events(
    n: pypsa.Network, contingency: Contingency, regions: Regions, swing: SwingModel, fleets: _Fleets
) -> list[Event]:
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

    def event(label: str, bus: str, other_end: str | None, unit: Unit) -> Event:
        whole = np.array(capacity)
        delivered = scaled(np.stack([lowest, highest]) * unit.delivery(tables), whole) / count
        # Sizing on the rating lets other weather use the same fit.
        rating = float(scaled(np.abs(unit.delivery(tables)).max(), whole)) / count
        least = 0.0 if asset["p_nom_extendable"] else max(delivered.min(), 0.0)
        source = regions.of_bus.get(other_end)
        most = max(delivered.max(), rating)
        if not most > 0:
            raise InputError(f"{component} '{name}' has no capacity to lose. Set its p_nom.")
        return Event(label, int(regions.of_bus[bus]), least, most, swing, inertia, unit, source)

    label, start = contingency.label, asset.get("bus0")
    reverses = start in regions.of_bus.index and (lowest < 0).any()
    providers.refuse_several_ac_outputs(component, table, regions, bool(reverses))
    events = []
    if not reverses or asset["bus1"] in regions.of_bus.index:
        (bus,), (column,) = providers.ac_port(component, table, regions)
        events.append(event(label, bus, start, replace(unit, efficiency_column=column)))
    if reverses:
        events.append(
            event(f"{label} (reverse)", start, asset["bus1"], replace(unit, direction=-1))
        )
    return events


def _unknown_asset(n: pypsa.Network, component: str, name: str) -> InputError:
    start = f"The spec's loss names {component} '{name}', which is"
    for other, fix in _OTHER_LOSSES.items():
        if name in static(n, other).index:
            return InputError(f"{start} a {other}. {fix}")
    known = static(n, component).index
    hint = suggestion(name, known) if len(known) else f"It has no active {component}."
    return InputError(f"{start} not in the network or is inactive. {hint}")


def _in_island(event: Event) -> Event:
    """Keep a link's sending region only if it shares the island that loses the infeed."""
    if event.source == event.region:
        raise InputError(
            f"Link '{event.name}' has both ends in one region, so losing it moves no regional "
            "frequency. Take it out of the spec, or split the region."
        )
    shared = event.source is not None and event.island[int(event.source)]
    return replace(event, source=int(event.source or 0) if shared else None)
