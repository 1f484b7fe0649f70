"""Reads providers from a network, and refuses by name those that cannot be modelled."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import attributes, columns, components
from pypsa_regfreq.system.attributes import ATTRIBUTES, OFFERS, SERVICE, Attribute
from pypsa_regfreq.system.components import COMMITTABLE, CONVERTERS, PROVIDING, delayed
from pypsa_regfreq.system.components import refuse as refuse
from pypsa_regfreq.system.grid import Regions
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.providers.holding import steepest_allowed
from pypsa_regfreq.system.providers.machines import MACHINES
from pypsa_regfreq.system.providers.sources import SOURCES
from pypsa_regfreq.system.ratings import scaled
from pypsa_regfreq.system.tables import Tables, require_same_in_scenarios, static

_NOT_PROVIDING = {
    "Store": "Put the columns on the Link that discharges it.",
    "Process": "Model the plant as a Generator or a Link.",
    "Load": "Model demand response as a Generator.",
}
_SIZING = ["p_nom", "p_nom_mod", "p_nom_min", "p_nom_max", "p_nom_extendable", "committable"]


def read_fleets(n: pypsa.Network, spec: SecuritySpec, regions: Regions) -> tuple[Fleet, ...]:
    """Return a fleet for each component that has active providers."""
    _refuse_stray_columns(n, spec)
    fleets = []
    for component in PROVIDING:
        table = static(n, component)
        table = table[_provides(table, component, spec)]
        if not table.empty:
            require_same_in_scenarios(n, component, [*_SIZING, "active"], table.index)
            fleets.append(_read_fleet(n, component, table, spec, regions))
            _refuse_unmodelled(n, fleets[-1], table, spec)
    return tuple(fleets)


def offers(spec: SecuritySpec) -> list[Attribute]:
    """Return the columns that make an asset a provider."""
    return [offer for product in _offers_by_product(spec) for offer in product]


def _offers_by_product(spec: SecuritySpec) -> list[list[Attribute]]:
    """Return the columns that offer inertia, and then those that offer each service."""
    response = [
        [a for offer in OFFERS for a in ATTRIBUTES[offer].for_services([service.name])]
        for service in spec.services
    ]
    return [[ATTRIBUTES["inertia_constant"]], *response]


def _provides(table: pd.DataFrame, component: str, spec: SecuritySpec) -> np.ndarray:
    return np.any([offer.read(table, component) > 0 for offer in offers(spec)], axis=0)


def _inputs(component: str) -> list[Attribute]:
    """Return the columns that describe a provider, as opposed to its commitment or its storage."""
    return [a for a in attributes.of(component) if set(a.components.split()) <= set(PROVIDING)]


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
        Attribute("committable", type="boolean", default=0).read(units, "StorageUnit"),
        "is committable, which PyPSA does not support. Remove that column, or use a Store and "
        "Links.",
    )
    services = [service.name for service in spec.services]
    for component in PROVIDING:
        fixed = [
            a.name for g in _inputs(component) if not g.varying for a in g.for_services(services)
        ]
        require_same_in_scenarios(n, component, fixed)
        for column in fixed:
            if not (series := n.components[component].dynamic.get(column, pd.DataFrame())).empty:
                raise InputError(
                    f"'{column}' of {component} {some(series.columns)} is a time series. Give it "
                    "one value, and vary availability with p_max_pu."
                )
    tables = [static(n, component, active=False) for component in PROVIDING]
    for product in _offers_by_product(spec):
        given = [t[offer.name] for offer in product for t in tables if offer.name in t and len(t)]
        if given and all(values.isna().all() for values in given):
            raise InputError(
                f"'{given[0].name}' is NaN for every provider. Give it for those that have it."
            )


def ac_port(component: str, table: pd.DataFrame, regions: Regions) -> tuple[np.ndarray, np.ndarray]:
    """Return the AC bus that each asset feeds, and the column with its efficiency to there."""
    bus, efficiency = np.full((2, len(table)), "", dtype=object)
    refuse_several_ac_outputs(component, table, regions)
    for port, column in components.ports(component, table).items():
        feeds = table[port].isin(regions.of_bus.index).to_numpy() & (port != "bus0")
        bus = np.where(feeds, table[port], bus)
        efficiency[feeds] = column * (component in CONVERTERS)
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
        ~(np.isfinite(least) & (least >= 0) & (most >= least) & (module >= 0)),
        "has a capacity that is NaN, negative or infinite. Check p_nom and p_nom_mod.",
    )
    whole = np.where(extendable | (most == 0), np.inf, most)
    return np.where(module > 0, module, whole), least, most


def _flag(stated: np.ndarray, guess: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(stated), guess, stated > 0)


def is_inverter(component: str, table: pd.DataFrame) -> np.ndarray:
    """Return which assets would have their inertia from an inverter."""
    battery = columns.called(table, r"batter(?:y|ies)|(?<![a-z])bess(?![a-z])")
    stated = attributes.read(table, component, "grid_forming")
    return _flag(stated, battery & SOURCES[component].may_be_battery)


def _read_fleet(
    n: pypsa.Network, component: str, table: pd.DataFrame, spec: SecuritySpec, regions: Regions
) -> Fleet:
    services, source = [service.name for service in spec.services], SOURCES[component]
    bus, efficiency_column = ac_port(component, table, regions)
    size, least, most = capacities(component, table)
    stated = {}
    for general in _inputs(component):
        values = np.array([a.read(table, component) for a in general.for_services(services)])
        stated[general.name] = values if SERVICE in general.name else values[0]
    _borrow_offers(stated, spec)

    idle = (Tables(n).get(component, "p_max_pu", table.index) <= 0).all(0)
    fleet = Fleet(
        component=component,
        source=source,
        machines=MACHINES,
        columns=stated,
        names=table.index.to_numpy(object),
        bus=bus,
        region=regions.of_bus.loc[bus].to_numpy(),
        efficiency_column=efficiency_column,
        size=size,
        least_capacity=least,
        most_capacity=most,
        extendable=table["p_nom_extendable"].to_numpy(bool),
        committable=table["committable"].to_numpy(bool)
        if component in COMMITTABLE
        else np.zeros(len(table), bool),
        condenser=_flag(stated["condenser"], columns.called(table, "condenser") & idle),
        grid_forming=is_inverter(component, table) & (stated["inertia_constant"] > 0),
        inertia_constant=stated["inertia_constant"] / stated["power_factor"],
        response_max=np.zeros((len(services), len(table))),
        charger=np.full(len(table), "", dtype=object),
        sink=np.full(len(table), "", dtype=object),
        downward=tuple(service.direction == "down" for service in spec.services),
    )
    fleet = replace(fleet, response_max=_response_of_one_unit(fleet, Tables(n)))
    return source.completed(fleet, n, regions)


def _borrow_offers(stated: dict[str, np.ndarray], spec: SecuritySpec) -> None:
    """Give a provider that states no maximum for a service those of the one it is offered as."""
    names = [service.name for service in spec.services]
    for s, service in enumerate(spec.services):
        if service.offered_as is not None:
            silent = np.isnan([stated[offer][s] for offer in OFFERS]).all(0)
            for values in (values for name, values in stated.items() if SERVICE in name):
                values[s, silent] = values[names.index(service.offered_as), silent]


def _response_of_one_unit(fleet: Fleet, tables: Tables) -> np.ndarray:
    """Return the MW that the stated bounds leave to one unit, as (service, provider)."""
    in_mw, share = (fleet.columns[offer] for offer in OFFERS)
    size = np.where(np.isinf(fleet.size), fleet.most_capacity, fleet.size)
    if np.isfinite(share).any():
        in_mw = np.fmin(in_mw, scaled(share * fleet.efficiency(tables).max(0).clip(min=0), size))
    return np.where(np.isnan(in_mw) | (fleet.columns["{service}_slope"] == 0), 0, in_mw)


def refuse_unmodelled_output(n: pypsa.Network, component: str, table: pd.DataFrame) -> None:
    """Refuse PyPSA features under which output or headroom is not what the plugin takes it for."""
    no = np.zeros(len(table), bool)
    curved = components.on_curve(n, component, table.index, "efficiency") & (
        component in CONVERTERS
    )
    for chosen, reason in (
        (table["sign"] != 1 if "sign" in table else no, "has a sign other than 1. Rate it in MW."),
        (table.get("maintainable", no), "is maintainable. Give its outages as p_max_pu instead."),
        (delayed(table), "has a delay. Set it to 0."),
        (curved, "has a piecewise efficiency. Give it a plain one."),
    ):
        refuse(component, table, chosen, f"cannot be a provider or a loss, because it {reason}")


def _refuse_unmodelled(
    n: pypsa.Network, fleet: Fleet, table: pd.DataFrame, spec: SecuritySpec
) -> None:
    refuse_unmodelled_output(n, fleet.component, table)
    tables = Tables(n)
    lowest, highest = fleet.get(tables, "p_min_pu"), fleet.get(tables, "p_max_pu")
    never_runs = (highest <= 0).all(0) & (table["p_max_pu"] <= 0).to_numpy()
    tied = fleet.uncommitted & (fleet.available(tables) > fleet.must_run(tables)).any(0)
    unstated = np.isnan(fleet.columns["min_stable_pu"])
    commit = ", or set committable=True" * (fleet.component in COMMITTABLE)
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
            tied & (lowest < 0).any(0) & (not fleet.source.pumps),
            "has inertia and can run in reverse, without commitment. Set committable=True, or "
            "grid_forming=True for an inverter.",
        ),
        (
            fleet.grid_forming & (steepest_allowed(spec) is None),
            "is grid-forming, and must hold back the power that it takes at the RoCoF limit. Set "
            "rocof_max in the spec, for every contingency.",
        ),
        (
            (fleet.efficiency(tables) <= 0).any(0),
            "has no positive efficiency to its AC bus. Set one.",
        ),
    ):
        refuse(fleet.component, table, chosen, reason)
