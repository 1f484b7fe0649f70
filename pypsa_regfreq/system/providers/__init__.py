"""Reads providers from a network, and refuses by name those that cannot be modelled."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import columns
from pypsa_regfreq.system.capacity import is_free
from pypsa_regfreq.system.grid import Regions
from pypsa_regfreq.system.providers import supply
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.ratings import scaled
from pypsa_regfreq.system.tables import Tables, require_same_in_scenarios, static

logger = logging.getLogger(__name__)

PROVIDING = ("Generator", "Link", "StorageUnit")
_NOT_PROVIDING = {
    "Store": "Put the columns on the Link that discharges it.",
    "Process": "Model the plant as a Generator or a Link.",
    "Load": "Model demand response as a Generator.",
}
_LONGEST_INERTIA_CONSTANT = 100  # s; a larger number is more likely in MWs
_SIZING = ["p_nom", "p_nom_mod", "p_nom_min", "p_nom_max", "p_nom_extendable", "committable"]


def refuse(component: str, table: pd.DataFrame, chosen: object, reason: str) -> None:
    """Raise if any asset is chosen, naming the first few."""
    if (chosen := np.asarray(chosen, bool)).any():
        raise InputError(f"{component} {some(table.index[chosen])} {reason}")


def read_fleets(n: pypsa.Network, spec: SecuritySpec, regions: Regions) -> tuple[Fleet, ...]:
    """Return a fleet for each component that has active providers."""
    _refuse_stray_columns(n, spec)
    fleets = []
    for component in PROVIDING:
        require_same_in_scenarios(n, component, plugin_columns(spec))
        table = static(n, component)
        table = table[_provides(table, component, spec)]
        if not table.empty:
            require_same_in_scenarios(n, component, [*_SIZING, "active"], table.index)
            fleets.append(_read_fleet(n, component, table, spec, regions))
            _refuse_unmodelled(n, fleets[-1], table, spec, regions)
    return tuple(fleets)


def _offers(spec: SecuritySpec) -> list[str]:
    return ["inertia_constant", *(f"{service.name}_max" for service in spec.services)]


def plugin_columns(spec: SecuritySpec) -> list[str]:
    """Return the columns that describe a provider."""
    terms = [f"{s.name}_{term}" for s in spec.services for term in ("slope", "cost")]
    return [*_offers(spec), *terms, "inertia_cost", "min_stable_pu", "condenser", "grid_forming"]


def _provides(table: pd.DataFrame, component: str, spec: SecuritySpec) -> np.ndarray:
    return np.any([columns.numbers(table, component, c, 0) > 0 for c in _offers(spec)], axis=0)


def _refuse_stray_columns(n: pypsa.Network, spec: SecuritySpec) -> None:
    for component, fix in _NOT_PROVIDING.items():
        table = static(n, component)
        refuse(
            component,
            table,
            _provides(table, component, spec),
            f"cannot give inertia or response. {fix}",
        )
    units = static(n, "StorageUnit")
    refuse(
        "StorageUnit",
        units,
        columns.flags(units, "StorageUnit", "committable", np.zeros(len(units), bool)),
        "is committable, which PyPSA does not support. Remove that column, or use a Store and "
        "Links.",
    )
    for column in plugin_columns(spec):
        for component in PROVIDING:
            if not (series := n.components[component].dynamic.get(column, pd.DataFrame())).empty:
                raise InputError(
                    f"'{column}' of {component} {some(series.columns)} is a time series. Give it "
                    "one value, and vary availability with p_max_pu."
                )
    tables = [static(n, component, active=False) for component in PROVIDING]
    for column in _offers(spec):
        given = [table[column] for table in tables if column in table and len(table)]
        if given and all(values.isna().all() for values in given):
            raise InputError(
                f"'{column}' is NaN for every provider. Give it for those that have it."
            )


def ac_port(component: str, table: pd.DataFrame, regions: Regions) -> tuple[np.ndarray, np.ndarray]:
    """Return the AC bus that each asset feeds, and the column with its efficiency to there."""
    bus, efficiency = np.full((2, len(table)), "", dtype=object)
    if component != "Link":
        bus = table["bus"].to_numpy(object)
    refuse_several_ac_outputs(component, table, regions)
    for port in table.filter(regex=r"^bus[1-9]\d*$"):
        feeds = table[port].isin(regions.of_bus.index).to_numpy()
        bus = np.where(feeds, table[port], bus)
        efficiency[feeds] = "efficiency" + ("" if port == "bus1" else port[3:])
    refuse(
        component,
        table,
        regions.of_bus.index.get_indexer(bus) < 0,
        "feeds no AC bus, so it has no frequency region. Connect it to one; for a battery, put the "
        "columns on the Link that discharges it.",
    )
    return bus, efficiency


def refuse_several_ac_outputs(
    component: str, table: pd.DataFrame, regions: Regions, reverses: bool = False
) -> None:
    """Refuse a link that feeds more than one AC bus. One that `reverses` feeds its bus0 too."""
    feeds = table.filter(regex=r"^bus[1-9]\d*$").isin(list(regions.of_bus.index))
    refuse(
        component,
        table,
        (feeds.sum(axis=1) > 1) | (reverses & feeds.filter(regex=r"^bus(?!1$)").any(axis=1)),
        "cannot be a provider or a loss, because it has several AC outputs. Let it feed one AC "
        "bus, with lines from there to the others.",
    )


def capacities(component: str, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each asset's unit size, least capacity and greatest capacity, in MW."""
    extendable = table["p_nom_extendable"].to_numpy(bool)
    least = np.where(extendable, table["p_nom_min"], table["p_nom"])
    most = np.where(extendable, table["p_nom_max"], table["p_nom"])
    module = table["p_nom_mod"].to_numpy(float)
    refuse(
        component,
        table,
        extendable & np.isinf(most),
        "is extendable without limit, and rows are fitted on a bounded range. Set its p_nom_max.",
    )
    refuse(
        component,
        table,
        ~(np.isfinite(most) & (least >= 0) & (most >= least) & (module >= 0)),
        "has a capacity that is NaN, negative or infinite. Check p_nom and p_nom_mod.",
    )
    whole = np.where(extendable | (most == 0), np.inf, most)
    return np.where(module > 0, module, whole), least, most


def _read_fleet(
    n: pypsa.Network, component: str, table: pd.DataFrame, spec: SecuritySpec, regions: Regions
) -> Fleet:
    def by_service(term: str, absent: float, most: float = np.inf) -> np.ndarray:
        names = [f"{service.name}_{term}" for service in spec.services]
        return np.array([columns.numbers(table, component, name, absent, most) for name in names])

    bus, efficiency_column = ac_port(component, table, regions)
    size, least, most = capacities(component, table)
    inertia_constant = columns.numbers(table, component, "inertia_constant", 0)
    refuse(
        component,
        table,
        inertia_constant > _LONGEST_INERTIA_CONSTANT,
        f"has an inertia_constant above {_LONGEST_INERTIA_CONSTANT} s. Give it in seconds: the "
        "MWs of a unit, over its rating in MW.",
    )
    battery = columns.called(table, r"batter(?:y|ies)|(?<![a-z])bess(?![a-z])")
    battery &= component != "Generator"
    idle = (Tables(n).get(component, "p_max_pu", table.index) <= 0).all(0)
    condenser = columns.called(table, "condenser") & idle
    slope = by_service("slope", 1, most=1)
    no = np.zeros(len(table), bool)
    fleet = Fleet(
        component=component,
        names=table.index.to_numpy(object),
        bus=bus,
        region=regions.of_bus.loc[bus].to_numpy(),
        efficiency_column=efficiency_column,
        size=size,
        least_capacity=least,
        most_capacity=most,
        extendable=table["p_nom_extendable"].to_numpy(bool),
        committable=no if component == "StorageUnit" else table["committable"].to_numpy(bool),
        condenser=columns.flags(table, component, "condenser", condenser),
        grid_forming=columns.flags(table, component, "grid_forming", battery)
        & (inertia_constant > 0),
        min_stable=columns.numbers(table, component, "min_stable_pu", 1, most=1),
        runs_whole_from=columns.numbers(table, component, "min_stable_pu", 0, most=1),
        inertia_constant=inertia_constant,
        inertia_cost=columns.numbers(table, component, "inertia_cost", 0),
        response_max=by_service("max", 0) * (slope > 0),
        response_slope=slope,
        response_cost=by_service("cost", 0),
        charger=np.full(len(table), "", dtype=object),
    )
    return _with_supply(n, fleet, table, regions) if component == "Link" else fleet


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
        response_max=fleet.response_max * rises,
    )
    traced = supply.read_supply(n, table, fleet.needs_energy, ac)
    return replace(fleet, supply=traced, charger=_chargers(n, fleet, table, regions))


def _chargers(n: pypsa.Network, fleet: Fleet, table: pd.DataFrame, regions: Regions) -> np.ndarray:
    """Find the link that fills each provider's Store from its own region, and is free to stop."""
    links, tables = static(n, "Link"), Tables(n)
    links = links[links["bus1"].isin(static(n, "Store")["bus"]) & links["bus1"].isin(table["bus0"])]
    stops = (tables.get("Link", "p_min_pu", links.index) == 0).all(0)
    stops &= np.isnan(tables.get("Link", "p_set", links.index)).all(0)
    stops &= ~links.filter(regex=r"^delay\d*$").gt(0).any(axis=1).to_numpy(bool)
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
    given = firm.clip(0, np.finfo(np.float32).max) @ beside
    return (given >= fleet.get(tables, "p_max_pu") * fleet.most_capacity).all(0)


def refuse_unmodelled_output(n: pypsa.Network, component: str, table: pd.DataFrame) -> None:
    """Refuse PyPSA features under which output or headroom is not what the plugin takes it for."""
    no = np.zeros(len(table), bool)
    curves = [
        name
        for attribute, curve in n.components[component].piecewise.items()
        if attribute.startswith("efficiency") and component == "Link"
        for name in curve.columns.get_level_values(0)
    ]
    for chosen, reason in (
        (table["sign"] != 1 if "sign" in table else no, "has a sign other than 1. Rate it in MW."),
        (table.get("maintainable", no), "is maintainable. Give its outages as p_max_pu instead."),
        (table.filter(regex=r"^delay\d*$").gt(0).any(axis=1), "has a delay. Set it to 0."),
        (table.index.isin(curves), "has a piecewise efficiency. Give it a plain one."),
    ):
        refuse(component, table, chosen, f"cannot be a provider or a loss, because it {reason}")


def _refuse_unmodelled(
    n: pypsa.Network, fleet: Fleet, table: pd.DataFrame, spec: SecuritySpec, regions: Regions
) -> None:
    refuse_unmodelled_output(n, fleet.component, table)
    tables = Tables(n)
    lowest, highest = fleet.get(tables, "p_min_pu"), fleet.get(tables, "p_max_pu")
    never_runs = (highest <= 0).all(0) & (table["p_max_pu"] <= 0).to_numpy()
    tied = fleet.uncommitted & (fleet.available(tables) > fleet.must_run(tables)).any(0)
    unstated = np.isnan(columns.numbers(table, fleet.component, "min_stable_pu", np.nan))
    commit = "" if fleet.component == "StorageUnit" else ", or set committable=True"
    for chosen, reason in (
        (
            fleet.committable & fleet.extendable & np.isinf(fleet.size),
            "is committable and extendable but has no unit size. Set its p_nom_mod.",
        ),
        (
            fleet.synchronous & never_runs & ~fleet.condenser,
            "has inertia but can never generate. Set condenser=True if it is a synchronous "
            "condenser, or active=False if it is out of service.",
        ),
        (
            fleet.condenser & (highest > 0).any(0),
            "is a condenser but can generate. Set p_max_pu=0, or condenser=False.",
        ),
        (
            tied & (fleet.min_stable == 0),
            "has min_stable_pu=0, which would give inertia for free. Give a share above 0.",
        ),
        (
            tied & unstated & fleet.response_max.any(0),
            "is neither committable nor must-run, so nothing says how much of it is spinning. Give "
            f"min_stable_pu, the least output of what is online{commit}; for an inverter, set "
            "grid_forming=True.",
        ),
        (
            tied & (lowest < 0).any(0) & (fleet.component != "StorageUnit"),
            "has inertia and can run in reverse, without commitment. Set committable=True, or "
            "grid_forming=True for an inverter.",
        ),
        (
            fleet.grid_forming & (spec.rocof_max is None),
            "is grid-forming, and must hold back the power that it takes at the RoCoF limit. Set "
            "rocof_max in the spec.",
        ),
        (
            (fleet.efficiency(tables) <= 0).any(0),
            "has no positive efficiency to its AC bus. Set one.",
        ),
    ):
        refuse(fleet.component, table, chosen, reason)
