"""Names the providers that give less than their owner may expect, and why."""

from collections.abc import Iterator

import numpy as np

from pypsa_regfreq.dynamics import Array, islands
from pypsa_regfreq.errors import some
from pypsa_regfreq.system.checks.magnitudes import unit_sizes
from pypsa_regfreq.system.components import PROVIDING
from pypsa_regfreq.system.model import System
from pypsa_regfreq.system.providers import offers
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.tables import Tables, static

Cause = tuple[np.ndarray, str]
"""Which providers of a fleet, and the rest of a sentence about them."""

_LARGEST_UNIT = 2000.0  # MW; no machine is larger
_LEAST_SHARE = 0.03  # of its rating, that a unit usually offers as response


def island_of(system: System, region: int) -> np.ndarray:
    """Return the regions that are synchronous with one, itself included."""
    return next(part for part in islands(system.stiffness) if region in part)


def nearby(system: System, region: int) -> Iterator[Fleet]:
    """Yield the providers that are synchronous with a region, its own first."""
    for fleet in system.fleets:
        chosen = np.flatnonzero(np.isin(fleet.region, island_of(system, region)))
        if len(chosen):
            yield fleet[chosen[np.argsort(fleet.region[chosen] != region, kind="stable")]]


def sentences(fleet: Fleet, causes: list[Cause]) -> list[str]:
    """Name each provider once, with the first cause that applies to it."""
    said, named = [], np.zeros(len(fleet), bool)
    for chosen, reason in causes:
        if (new := chosen & ~named).any():
            said.append(f"{fleet.component} {some(fleet.names[new], 3)} {reason}.")
        named |= chosen
    return said


def unavailable(fleet: Fleet, tables: Tables, case: int) -> list[Cause]:
    """Return what keeps providers out in one case, whatever the schedule."""
    lowest, highest = (fleet.get(tables, a)[case] for a in ("p_min_pu", "p_max_pu"))
    return [
        (fleet.most_capacity == 0, "has a p_nom of 0"),
        (
            tables.built(fleet.component, fleet.names)[case] == 0,
            "does not exist then, by its build_year and lifetime",
        ),
        (fleet.available(tables)[case] == 0, "has an outage: its p_max_pu is 0"),
        (lowest > highest, "cannot run, as its minimum output (p_min_pu) is above its p_max_pu"),
    ]


def likely_slips(system: System, tables: Tables, region: int) -> list[str]:
    """Return what in the data may have left a region with less than was meant."""
    said = list(_inactive(system, tables, region))
    for fleet in nearby(system, region):
        size, offer = unit_sizes(fleet, tables), fleet.response_max.max(0)
        whole = tables.get(fleet.component, "p_nom_mod", fleet.names)[0] == 0
        large = fleet.committable & (size > _LARGEST_UNIT)
        in_mw = (fleet.columns["{service}_max"] > 1).any(0) & np.isfinite(size)
        if (odd := whole & (large | (in_mw & (offer > 1) & (offer < _LEAST_SHARE * size)))).any():
            said.append(
                f"{fleet.component} {some(fleet.names[odd], 3)} has no p_nom_mod, so it counts as "
                f"one unit, of {size[odd][0]:,.0f} MW with at most {offer[odd][0]:,g} MW of "
                "response. If it is several, set p_nom_mod to the size of one."
            )
    return [*said, *system.doubts]


def _inactive(system: System, tables: Tables, region: int) -> Iterator[str]:
    columns = [offer.name for offer in offers(system.spec)]
    of_bus = system.regions.of_bus
    buses = list(of_bus.index[of_bus.isin(island_of(system, region))])
    for component in PROVIDING:
        table = static(tables.n, component, active=False)
        table = table[~table["active"].astype(bool)]
        given = table.filter(columns).map(
            lambda value: isinstance(value, int | float) and value > 0
        )
        here = table.filter(regex=r"^bus([1-9]\d*)?$").isin(buses).any(axis=1)
        if (idle := here & given.any(axis=1)).any():
            yield f"{component} {some(table.index[idle], 3)} has active=False."


def amounts(system: System, inertia: float, response: Array) -> str:
    """Word an inertia (MWs), and a response (MW) for each service."""
    parts = [f"{inertia:,.0f} MWs of inertia" if np.isfinite(inertia) else "the inertia it builds"]
    for mw, service in zip(response, system.spec.services, strict=True):
        stated = f"{mw:,.{1 if 0 < mw < 10 else 0}f} MW of {service.name}"
        parts.append(stated if np.isfinite(mw) else f"the {service.name} it builds")
    return " and ".join(parts)


def fleet_has(system: System, region: int, inertia: Array, response: Array) -> str:
    """Say what a region's fleet has, from MWs by region and MW by (service, region)."""
    own = amounts(system, inertia[region], response[:, region])
    text = f"The fleet of region '{system.regions.names[region]}' has at most {own}"
    if len(others := np.setdiff1d(island_of(system, region), region)):
        rest = amounts(system, inertia[others].sum(), response[:, others].sum(1))
        text += f" (the rest of its AC island has {rest})"
    return text
