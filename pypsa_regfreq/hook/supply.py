"""The fuel and stored energy that the links' response needs, through any chain of links.

For each time that response is held, every source has a variable x ≥ 0: the MW by which its
dispatch would change after a loss.
"""

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.frame import Frame, axis
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.system import Fleet
from pypsa_regfreq.system.components import STORAGE
from pypsa_regfreq.system.providers.fleet import Held
from pypsa_regfreq.system.providers.supply import Supplier, Supply
from pypsa_regfreq.system.tables import Names, static


def define_supply(frame: Frame, fleet: Fleet, supply: Supply, held: Held, overlap: Array) -> None:
    """Σ gain·x ≥ Σ R/η at each bus: response takes nothing from any other consumer.

    What comes from stopping a charger takes only what that charger would have stored.
    """
    define_shedding_limit(frame, supply)
    if supply.buses.empty or not held:
        return
    tables, buses = frame.tables, axis(name=supply.buses)
    efficiency = fleet.efficiency(tables)
    draws = supply.links.gains(tables, len(supply.buses)).clip(max=0) / efficiency[:, None]
    balance = {hours: response.combined(draws, buses) for hours, response in held.items()}
    if (fleet.charger != "").any():
        at_own_bus = supply.links.ports["efficiency0"] == np.arange(len(supply.buses))[:, None]
        spared = at_own_bus * (1 / efficiency - fleet.charging_efficiency(tables))[:, None]
        for hours, stopped in define_stopped_charging(frame, fleet, held).items():
            balance[hours] = balance[hours] + stopped.combined(spared, buses)
    for source in supply.suppliers:
        gains = source.gains(tables, len(supply.buses))
        for hours, change in define_source(frame, source, list(held), overlap).items():
            balance[hours] = balance[hours] + change.combined(gains, buses)
    for hours, surplus in balance.items():
        frame.require(f"supply-balance-{_seconds(hours)}", surplus, ">=")


def _seconds(hours: float) -> str:
    return f"{hours * 3600:.10g}s"


def _sum(parts: list[Expression]) -> Expression:
    return sum(parts[1:], parts[0])


def energy_of(held: Held) -> Expression:
    """Return the MWh that holding takes."""
    return _sum([power * hours for hours, power in held.items()])


def define_shedding_limit(frame: Frame, supply: Supply) -> None:
    """Shedding ≤ load at each bus behind a provider, or a shedder would pass for fuel."""
    if supply.shedders.empty:
        return
    tables, buses = frame.tables, pd.Index(supply.shedders.unique())

    def by_bus(component: str, at: pd.Series) -> Array:
        sign = static(frame.n, component).loc[at.index, "sign"].to_numpy(float)
        return sign * (buses.to_numpy()[:, None] == at.to_numpy())

    shed = frame.of("Generator-p", supply.shedders.index)
    shed = shed.combined(by_bus("Generator", supply.shedders), axis(name=buses))
    load = -tables.get("Load", "p_set", supply.loads.index) @ by_bus("Load", supply.loads).T
    frame.require("supply-shedding", shed, "<=", frame.array(load.clip(min=0), name=buses))


def define_stopped_charging(frame: Frame, fleet: Fleet, held: Held) -> Held:
    """y ≤ R and Σ y ≤ charging, for the part y of the response that is charging which stops."""
    where = frame.array(fleet.charger != "", name=fleet.names)
    stopped = {hours: frame.new(f"regfreq-stopped-{_seconds(hours)}", where) for hours in held}
    for hours, response in held.items():
        frame.require(f"stopped-{_seconds(hours)}", stopped[hours] - response, "<=", 0, where)
    charging = frame.of("Link-p", fleet.charger, called=fleet.names)
    frame.require("stopped-charging", _sum(list(stopped.values())) - charging, "<=", 0, where)
    return stopped


def define_source(frame: Frame, source: Supplier, times: list[float], overlap: Array) -> Held:
    """Σ x ≤ spare capacity, and Σ x·duration ≤ the energy that is left."""
    c, names, name = source.component, source.names, f"supply-{source.key}"
    exists = frame.labels(f"{c}-p_dispatch" if c == "StorageUnit" else f"{c}-p", names) >= 0
    change = {
        hours: frame.new(f"regfreq-{name}-{_seconds(hours)}", frame.array(exists, name=names))
        for hours in times
    }
    if c != "Store":
        limit, finite = share_of_capacity(
            frame, c, names, "p_max_pu" if source.direction > 0 else "p_min_pu"
        )
        used = _sum(list(change.values())) + (dispatch(frame, c, names) - limit) * source.direction
        frame.require(f"{name}-power", used, "<=", 0, frame.array(exists & finite, name=names))
    if c == "Generator":
        define_energy_limit(frame, name, names, energy_of(change))
    if c in STORAGE:
        end, drawn, finite = stored_energy(frame, c, names)
        efficiency = frame.array(frame.tables.get(c, "efficiency_dispatch", names, 1), name=names)
        later = frame.array(frame.tables.weight("stores")[:, None] - overlap, name=names)
        where = frame.array(exists & finite, name=names)
        for end_of, level in (("start", end + drawn * later), ("end", end)):
            lhs = energy_of(change) - level * efficiency
            frame.require(f"{name}-energy-{end_of}", lhs, "<=", 0, where)
    return change


def dispatch(frame: Frame, component: str, names: Names) -> Expression:
    """Return the MW of generators and storage units, or of links at `bus0`."""
    if component == "StorageUnit":
        return frame.of("StorageUnit-p_dispatch", names) - frame.of("StorageUnit-p_store", names)
    return frame.of(f"{component}-p", names)


def share_of_capacity(
    frame: Frame, component: str, names: Names, attribute: str
) -> tuple[Expression, np.ndarray]:
    """Return a per-unit limit times the capacity online, and where that is finite."""
    rating = "e_nom" if component == "Store" else "p_nom"
    share, fixed, module, extendable = (
        frame.tables.get(component, a, names)
        for a in (attribute, rating, f"{rating}_mod", f"{rating}_extendable")
    )
    committed = frame.labels(f"{component}-status", names) >= 0
    constant = share * np.where(committed | (extendable > 0) | (share == 0), 0, fixed)
    size = np.where(committed, np.where(module > 0, module, fixed), 0)
    limit = frame.of(f"{component}-status", names) * frame.array(share * size, name=names)
    limit += frame.of(f"{component}-{rating}", names) * frame.array(share * ~committed, name=names)
    finite = np.isfinite(constant)
    return limit + frame.array(np.where(finite, constant, 0), name=names), finite


def stored_energy(
    frame: Frame, component: str, names: Names
) -> tuple[Expression, Expression, np.ndarray]:
    """Return the MWh above the minimum at a snapshot's end, the MW drawn, and where finite."""
    if component == "Store":
        floor, finite = share_of_capacity(frame, component, names, "e_min_pu")
        return frame.of("Store-e", names) - floor, frame.of("Store-p", names), finite
    out, into, inflow = (
        frame.tables.finite(component, a, names)
        for a in ("efficiency_dispatch", "efficiency_store", "inflow")
    )
    drawn = frame.of("StorageUnit-p_dispatch", names) * frame.array(1 / out, name=names)
    drawn -= frame.of("StorageUnit-p_store", names) * frame.array(into, name=names)
    drawn += frame.of("StorageUnit-spill", names) - frame.array(inflow, name=names)
    return frame.of("StorageUnit-state_of_charge", names), drawn, np.isfinite(out)


def define_energy_limit(frame: Frame, name: str, names: Names, needed: Expression) -> None:
    """Energy for response + energy generated so far ≤ e_sum_max, for generators that have one."""
    tables = frame.tables
    most = tables.get("Generator", "e_sum_max", names)
    if not (limited := np.isfinite(most)).any():
        return
    where = frame.array(limited, name=names)
    so_far = frame.new(f"regfreq-{name}-generated", where, lower=-np.inf)
    follows = (np.arange(len(tables)) % len(tables.snapshots) > 0)[:, None, None]
    before = frame.expression(np.where(follows, np.roll(so_far.labels, 1, 0), -1), 1.0, name=names)
    hours = frame.array(tables.weight("generators")[:, None], name=names)
    generated = frame.of("Generator-p", names) * hours
    frame.require(f"{name}-generated", so_far - before - generated, "=", 0, where)
    frame.require(f"{name}-e_sum_max", so_far + needed, "<=", frame.array(most, name=names), where)
