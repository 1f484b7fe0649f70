"""Refuses a schedule with a part missing or misnamed, which would read as nothing to lose."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError, some, suggestion
from pypsa_regfreq.system import attributes, flows
from pypsa_regfreq.system.components import PROVIDING, STORAGE, dispatch_table
from pypsa_regfreq.system.grid.branches import BRANCHES
from pypsa_regfreq.system.model import System
from pypsa_regfreq.system.tables import Tables, static

_RESULTS = ("p", "p0", "status", "p_dispatch", "p_store", "state_of_charge", "e")
SLACK_MW, SLACK_SHARE = 0.05, 1e-4  # for tables that were rounded
_LOSSES = 0.05  # share of supply that lines may lose, in a schedule that does not state their flows


def require_known_columns(system: System, tables: Tables) -> None:
    """Refuse results for an asset that the network does not have."""
    services = [service.name for service in system.spec.services]
    for component in (*PROVIDING, "Store"):
        c = tables.n.components[component]
        known = c.static.index.get_level_values(-1)
        for attribute in (*_RESULTS, *attributes.names(component, services, "Output")):
            if (series := c.dynamic.get(attribute)) is None:
                continue
            if len(unknown := series.columns.get_level_values(-1).difference(known)):
                hint = suggestion(unknown[0], known) if len(known) else "Delete it."
                raise InputError(
                    f"{c.list_name}_t.{attribute} has a column for {some(unknown)}, which is no "
                    f"{component} of the network. {hint}"
                )


def require_schedule(system: System, tables: Tables) -> None:
    """Refuse snapshots that were never solved: their zeros would read as "nothing to lose"."""
    supplied = np.zeros(len(tables), bool)
    results = [(c, dispatch_table(c)) for c in ("Generator", *STORAGE, "Link")]
    for component, attribute in (*results, ("StorageUnit", "p_dispatch")):
        names = static(tables.n, component).index
        dispatch = tables.get(component, attribute, names, 0)
        supplied |= (np.nan_to_num(dispatch) != 0).any(1)
        if tables.n.has_scenarios:
            # netCDF gives back as NaN a column of zeros that another scenario uses.
            columns = dispatch.reshape(len(tables.scenarios), len(tables.snapshots), len(names))
            columns = np.where(np.isnan(columns).all(1, keepdims=True), 0.0, columns)
            dispatch = columns.reshape(dispatch.shape)
        if np.isnan(dispatch[supplied]).any():
            case, asset = np.argwhere(np.isnan(dispatch) & supplied[:, None])[0]
            raise InputError(
                f"The dispatch of {component} '{names[asset]}' is NaN at {tables.name(case)}. "
                "Complete the schedule, or solve the network again."
            )
    unsolved = ~supplied & (system.demand.load(tables).sum(1) > 0)
    if unsolved.any():
        raise InputError(
            f"The network holds no schedule for {unsolved.sum()} of the {len(tables)} snapshots, "
            f"first {tables.name(int(unsolved.argmax()))}. Solve it first, or pass the solved "
            "ones as `snapshots`."
        )
    _require_same_load(system, tables)


def _require_same_load(system: System, tables: Tables) -> None:
    """Refuse a load that changed after solving: it would damp a schedule that never served it."""
    names = system.demand.loads
    served, asked = flows.result(tables, "Load", "p", names), tables.finite("Load", "p_set", names)
    changed = served.any(1, keepdims=True) & ~np.isclose(served, asked, rtol=1e-4, atol=1e-2)
    for case, load in np.argwhere(changed)[:1]:
        raise InputError(
            f"The schedule served {served[case, load]:,.1f} MW of Load '{names[load]}' at "
            f"{tables.name(case)}, but its p_set is now {asked[case, load]:,.1f} MW. Solve the "
            "network again."
        )


def require_balance(system: System, tables: Tables) -> None:
    """Refuse a schedule in which an AC island's supply does not meet its demand."""
    buses, islands = system.regions.of_bus.index, system.swing.islands
    member = np.stack([system.regions.of_bus.isin(island) for island in islands], axis=1) * 1.0
    assets = list(flows.injections(tables))
    by_bus = flows.sum_by_bus(tables, buses, [*assets, *branch_flows(tables)])
    supply = flows.sum_by_bus(tables, buses, ((at, p.clip(min=0)) for at, p in assets)) @ member
    slack, surplus = SLACK_MW + SLACK_SHARE * supply, by_bus @ member
    lost = flows.sum_by_bus(tables, buses, other_losses(tables)) @ member
    stated, unstated = (
        flows.sum_by_bus(tables, buses, _flow_is_stated(tables, yes)) for yes in (True, False)
    )
    lost += _LOSSES * supply * ((unstated @ member > 0) & (stated @ member == 0))
    for case, k in np.argwhere((surplus < -slack) | (surplus > slack + lost))[:1]:
        raise InputError(
            f"At {tables.name(case)}, supply is {abs(surplus[case, k]):,.1f} MW "
            f"{'above' if surplus[case, k] > 0 else 'below'} demand in the AC island of "
            f"{some(system.regions.names[region] for region in islands[k])}. Check that the "
            "schedule has the dispatch of every asset (p, or p0 for a link), or solve it again."
        )
    unexplained = (np.abs(by_bus) > (slack + lost) @ member.T) & (stated > 0)
    _require_flow_of_lost_links(system, tables, unexplained)


def surplus_by_bus(tables: Tables, buses: pd.Index) -> tuple[Array, Array]:
    """Return the MW that each bus gains, and how many of them rounding or losses may explain."""
    parts = [*flows.injections(tables), *branch_flows(tables)]
    gross = flows.sum_by_bus(tables, buses, ((at, power.clip(min=0)) for at, power in parts))
    stores = static(tables.n, "Store")
    unstated = [(stores["bus"], 1.0 * np.isnan(tables.get("Store", "p", stores.index)))]
    unknown = flows.sum_by_bus(tables, buses, [*unstated, *_flow_is_stated(tables, False)]) > 0
    slack = SLACK_MW + SLACK_SHARE * gross + flows.sum_by_bus(tables, buses, other_losses(tables))
    return flows.sum_by_bus(tables, buses, parts), np.where(unknown, np.inf, slack)


def branch_flows(tables: Tables) -> Iterator[flows.Injection]:
    for component in BRANCHES:
        table = static(tables.n, component)
        start, end = (tables.get(component, port, table.index) for port in ("p0", "p1"))
        yield table["bus0"], -np.nan_to_num(np.where(np.isnan(start), -end, start))
        yield table["bus1"], -np.nan_to_num(np.where(np.isnan(end), -start, end))


def _flow_is_stated(tables: Tables, yes: bool) -> Iterator[flows.Injection]:
    """Mark both ends of the branches whose flows, and so whose losses, are (or are not) given."""
    for component in BRANCHES:
        table = static(tables.n, component)
        start, end = (tables.get(component, port, table.index) for port in ("p0", "p1"))
        for port in ("bus0", "bus1"):
            yield table[port], 1.0 * (np.isfinite(start + end) == yes)


def other_losses(tables: Tables) -> Iterator[flows.Injection]:
    """Yield the losses that PyPSA keeps out of `p0` and `p1`."""
    for component, attribute in (("Transformer", "loss"), ("ShuntImpedance", "p")):
        table = static(tables.n, component)
        lost = np.abs(flows.result(tables, component, attribute, table.index))
        # Each end of a transformer bears half of its loss.
        ends = ("bus0", "bus1") if component == "Transformer" else ("bus",)
        yield from ((table[end], lost / len(ends)) for end in ends)


def _require_flow_of_lost_links(system: System, tables: Tables, unexplained: Array) -> None:
    """A link within an island leaves its balance alone, but shows at its other port and buses."""
    for event in system.events:
        if event.unit is None or event.source is None:
            continue
        name = [event.unit.name]
        ends = system.regions.of_bus.index.isin(
            static(tables.n, "Link").loc[name[0], ["bus0", "bus1"]]
        )
        elsewhere = sum(np.abs(flows.result(tables, "Link", a, name)[:, 0]) for a in ("p", "p1"))
        carries = (elsewhere > SLACK_MW) | unexplained[:, ends].any(1)
        for case in np.flatnonzero(carries & np.isnan(tables.get("Link", "p0", name)[:, 0]))[:1]:
            raise InputError(
                f"Link '{name[0]}' has no column in links_t.p0, but the other tables show that it "
                f"carries power at {tables.name(case)}. Give its p0, or solve the network again."
            )
