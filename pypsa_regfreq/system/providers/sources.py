"""The sources of energy: what a provider draws on to hold its response.

Verification has its own account of each, in verification/sources.py.
"""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.errors import some
from pypsa_regfreq.system import columns
from pypsa_regfreq.system.capacity import is_free
from pypsa_regfreq.system.components import delayed, refuse
from pypsa_regfreq.system.grid import Regions
from pypsa_regfreq.system.providers import supply
from pypsa_regfreq.system.providers.fleet import Fleet, Held, Model, Source
from pypsa_regfreq.system.providers.holding import no_load_power
from pypsa_regfreq.system.ratings import scaled
from pypsa_regfreq.system.tables import Tables, static

logger = logging.getLogger(__name__)


class OwnFuel(Source):
    """A Generator's fuel, which only its `e_sum_max` limits."""

    may_be_battery = False

    def define(self, model: Model, held: Held) -> None:
        model.limit_generation(held)


class OwnStorage(Source):
    """A StorageUnit's state of charge."""

    generation, pumps = "p_dispatch", True

    def define(self, model: Model, held: Held) -> None:
        model.limit_stored_energy(held)


class SupplyBus(Source):
    """Whatever can reach a Link's `bus0`."""

    def completed(self, fleet: Fleet, n: pypsa.Network, regions: Regions) -> Fleet:
        return _with_supply(n, fleet, static(n, "Link").loc[fleet.names], regions)

    def define(self, model: Model, held: Held) -> None:
        model.limit_supply(held)


SOURCES = {"Generator": OwnFuel(), "Link": SupplyBus(), "StorageUnit": OwnStorage()}


def _with_supply(n: pypsa.Network, fleet: Fleet, table: pd.DataFrame, regions: Regions) -> Fleet:
    """Trace what stands behind each link. What has no source counts as nothing."""
    ac, source = regions.of_bus.index, table["bus0"]
    direct = source.map(static(n, "Bus")["carrier"]).str.lower() == "dc"
    refuse(
        "Link",
        table,
        source.isin(ac) | (direct & ~supply.stores_behind(n, source, ac)),
        "would take its inertia or response from another AC bus, which is not modelled. If bus0 "
        "holds fuel or a battery, give it that carrier; otherwise clear the link's columns, and "
        "stand a Generator in for the support that it brings.",
    )
    runs, rises = (supply.has_source(n, table, ac, spare) for spare in (False, True))
    spins = np.where(fleet.grid_forming, rises, runs | fleet.condenser)
    if (idle := (fleet.needs_energy & ~rises) | (fleet.synchronous & ~spins)).any():
        logger.warning(
            "Link %s has no fuel or stored energy that it could draw on after a loss, so what "
            "needs either counts as nothing. Give its bus0 a Generator or a Store, there or "
            "behind links that have no delay and no AC bus.",
            some(table.index[idle]),
        )
    fleet = replace(
        fleet,
        inertia_constant=fleet.inertia_constant * spins,
        grid_forming=fleet.grid_forming & rises,
        response_max=np.where(
            np.where(np.c_[[*fleet.downward]], runs, rises), fleet.response_max, 0
        ),
    )
    traced = supply.read_supply(
        n, table, fleet.needs_energy | no_load_power(fleet, Tables(n)).any(0), ac
    )
    fleet = replace(fleet, supply=traced, charger=_chargers(n, fleet, table, regions))
    return _with_sinks(n, fleet, table)


def _with_sinks(n: pypsa.Network, fleet: Fleet, table: pd.DataFrame) -> Fleet:
    """Find the unshared Store that each link can fill, by its charger or in reverse."""
    stores = static(n, "Store")
    stores = stores[stores["sign"] == 1].drop_duplicates("bus")
    own = table["bus0"].map(pd.Series(stores.index, stores["bus"].to_numpy(), object))
    reverses = (fleet.get(Tables(n), "p_min_pu") < 0).any(0)
    fills = own.notna().to_numpy() & ~table["bus0"].duplicated(keep=False).to_numpy()
    fills = fills & (reverses | (fleet.charger != "")) & ~fleet.synchronous
    unknown = np.c_[[*fleet.downward]] & reverses & ~fills & (fleet.response_max > 0)
    if unknown.any():
        logger.warning(
            "Link %s can run in reverse, but is not the only inverter of a Store at its bus0, so "
            "its downward response counts as nothing. Model it as a StorageUnit.",
            some(table.index[unknown.any(0)]),
        )
    sink = np.where(fills, own.to_numpy(object), "")
    return replace(fleet, sink=sink, response_max=np.where(unknown, 0, fleet.response_max))


def _chargers(n: pypsa.Network, fleet: Fleet, table: pd.DataFrame, regions: Regions) -> np.ndarray:
    """Find the link that fills each provider's Store from its own region, and is free to stop."""
    links, tables = static(n, "Link"), Tables(n)
    links = links[links["bus1"].isin(static(n, "Store")["bus"]) & links["bus1"].isin(table["bus0"])]
    stops = (tables.get("Link", "p_min_pu", links.index) == 0).all(0)
    stops &= np.isnan(tables.get("Link", "p_set", links.index)).all(0)
    stops &= ~delayed(links)
    outputs = links.filter(regex=r"^bus([2-9]|\d\d+)$").isin(list(regions.of_bus.index))
    links = links[stops & ~outputs.any(axis=1).to_numpy(bool)]
    stored = tables.get("Link", "efficiency", links.index)
    efficiency, fuelled = fleet.efficiency(tables), _fuelled(n, table, fleet)
    charger = fleet.charger.copy()
    for i, source in enumerate(table["bus0"]):
        # Charging stops only once, so none of several links may count on it.
        if (table["bus0"] == source).sum() == 1 and not fuelled[i]:
            local = (links["bus0"].map(regions.of_bus) == fleet.region[i]) & (
                links["bus1"] == source
            )
            lossy = (stored * efficiency[:, [i]] <= 1).all(0)
            charger[i] = next(iter(links.index[local & lossy]), "")
    return charger


def _fuelled(n: pypsa.Network, table: pd.DataFrame, fleet: Fleet) -> np.ndarray:
    """Return which links are power plants: generators at their bus can always run them in full."""
    generators, tables = static(n, "Generator"), Tables(n)
    generators = generators[generators["bus"].isin(table["bus0"])]
    generators = generators.drop(columns.shedders(generators).index)
    extended = generators["p_nom_max"].where(is_free(n, "Generator"), generators["p_nom_min"])
    rating = (
        extended.where(generators["p_nom_extendable"], generators["p_nom"]) * generators["sign"]
    )
    share = tables.finite("Generator", "p_max_pu", generators.index)
    firm = scaled(share * tables.built("Generator", generators.index), rating.to_numpy(float))
    beside = generators["bus"].to_numpy()[:, None] == table["bus0"].to_numpy()
    endless = np.finfo(np.float32).max
    needed = scaled(fleet.get(tables, "p_max_pu"), fleet.most_capacity).clip(max=endless)
    return (firm.clip(0, endless) @ beside >= needed).all(0)
