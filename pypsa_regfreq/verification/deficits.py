"""Finds fuel that a schedule burns and never gets, and takes out the plants that rest on it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import columns, flows, ratings
from pypsa_regfreq.system.components import CONVERTERS, DISPATCHED, STORAGE, dispatch_table
from pypsa_regfreq.system.providers.supply import Supply
from pypsa_regfreq.system.tables import Amended, Tables, static
from pypsa_regfreq.verification import balance

Free = Callable[[str], np.ndarray]
"""Says which active assets of a component extend at no cost."""

_FLOWS = {"Link": ("p0", "p1"), "Process": ("p",), "Line": ("p0", "p1")}


def withdraw_unfuelled(
    shown: Amended, supply: Supply, free: Free, overdrawn: dict[str, np.ndarray]
) -> Array:
    """Put out of service every link at a bus that gives out more than it can have had.

    Return the MW that each of the supply's upstream buses lacks.
    A bus's own generators make up what they can. What a bus in deficit sends on does not arrive.
    """
    buses, stated = supply.upstream, Amended(shown)
    stores = static(shown.n, "Store").index
    stated.amend("Store", "p", stores, flows.store_flow(shown, stores))
    possible = _within_bounds(stated, free, overdrawn)
    stated = Amended(stated)
    for component in DISPATCHED:  # what an asset is stated to take is gone, active or not
        names = static(shown.n, component, active=False).index
        stated.amend(component, "active", names, np.ones((len(shown), len(names))))
    at, room = _spare_generation(shown, buses, free)
    lacking = np.zeros((len(shown), len(buses)), bool)
    while True:
        deficit = _deficit(supply, stated, possible)
        useful = room.clip(0, deficit[:, buses.get_indexer(at)])
        covered = flows.sum_by_bus(shown, buses, [(at, useful)])
        if not (found := (deficit > covered + balance.SLACK_MW) & ~lacking).any():
            break
        lacking |= found
        for component, attributes in _FLOWS.items():
            _zero_at(possible, component, attributes, buses, lacking)
    share = np.minimum(deficit / covered.clip(min=1e-12), 1)[:, buses.get_indexer(at)]
    more = share * useful / shown.get("Generator", "sign", at.index)
    shown.amend("Generator", "p", at.index, flows.dispatch(shown, "Generator", at.index) + more)
    for component in CONVERTERS if lacking.any() else ():
        _zero_at(shown, component, ("p_min_pu", "p_max_pu"), buses, lacking)
    return lacking * (deficit - covered)


def missing_charge(
    tables: Tables, supplies: list[Supply], free: Free, overdrawn: dict[str, np.ndarray]
) -> dict[str, Array]:
    """Return the MW of stated charging that its bus or its rating cannot give, where any is."""
    found = {}
    for c in STORAGE.keys() & overdrawn.keys():
        table = static(tables.n, c)
        found[c] = np.zeros((len(tables), len(table)))
        if c == "StorageUnit":
            most = -ratings.dispatch_bounds(tables, c, table.index, free(c))[0].clip(max=0)
            found[c] = (flows.storage_flows(tables, table.index)[1] - most).clip(min=0)
    for supply in supplies:
        lacks = withdraw_unfuelled(Amended(tables), supply, free, overdrawn)
        for c in found:
            table = static(tables.n, c)
            at_bus = supply.upstream.to_numpy()[:, None] == table["bus"].to_numpy()
            found[c] = found[c] + lacks @ at_bus / np.abs(table["sign"].to_numpy(float))
    return {c: missing for c, missing in found.items() if (missing > balance.SLACK_MW).any()}


def _zero_at(
    tables: Amended,
    component: str,
    attributes: tuple[str, ...],
    buses: pd.Index,
    chosen: np.ndarray,
) -> None:
    """Zero some attributes of the branches that touch a bus, wherever that bus is `chosen`."""
    table = static(tables.n, component)
    padded = np.c_[chosen, np.zeros(len(chosen), bool)]
    ends = [padded[:, buses.get_indexer(at)] for _, at in table.filter(regex=r"^bus\d+$").items()]
    for attribute in attributes:
        values = tables.get(component, attribute, table.index)
        tables.amend(component, attribute, table.index, np.where(np.any(ends, 0), 0.0, values))


def _within_bounds(stated: Tables, free: Free, overdrawn: dict[str, np.ndarray]) -> Amended:
    """Return the flows, cut down to each asset's capacity and to the energy that it holds."""
    possible = Amended(stated)
    for c in DISPATCHED:
        if len(names := static(stated.n, c).index):
            flow = flows.dispatch(stated, c, names)
            if c != "Store":
                lowest, highest = ratings.dispatch_bounds(stated, c, names, free(c))
                flow = flow.clip(lowest.clip(max=0), highest.clip(min=0))
            flow = np.where(overdrawn.get(c, False), flow.clip(max=0), flow)
            possible.amend(c, dispatch_table(c), names, flow)
    return possible


def _spare_generation(tables: Tables, buses: pd.Index, free: Free) -> tuple[pd.Series, Array]:
    """Return the bus of each generator at `buses`, and the MW that it could add there."""
    table = static(tables.n, "Generator")
    able = table["bus"].isin(buses) & (table["sign"] > 0) & np.isposinf(table["e_sum_max"])
    able = (able & ~table.index.isin(columns.shedders(table).index)).to_numpy(bool)
    names = table.index[able]
    highest = ratings.dispatch_bounds(tables, "Generator", names, free("Generator")[able])[1]
    room = highest - flows.dispatch(tables, "Generator", names)
    return table["bus"][able], room * tables.get("Generator", "sign", names)


def _deficit(supply: Supply, stated: Tables, possible: Tables) -> Array:
    """Return the MW that each bus lacks, if it gives out what is stated and gets what can come."""
    ones, others = ([*flows.injections(t), *balance.branch_flows(t)] for t in (stated, possible))
    least = [(at, np.minimum(a, b)) for (at, a), (_, b) in zip(ones, others, strict=True)]
    taken = flows.sum_by_bus(stated, supply.upstream, ((at, -p.clip(max=0)) for at, p in least))
    deficit = _shed_beyond_load(supply, possible) - flows.sum_by_bus(stated, supply.upstream, least)
    return np.where(deficit > balance.SLACK_MW + balance.SLACK_SHARE * taken, deficit, 0.0)


def _shed_beyond_load(supply: Supply, tables: Tables) -> Array:
    """Return the MW by bus that load shedders give beyond the load there: fuel from nowhere."""

    def by_bus(component: str, attribute: str, at: pd.Series) -> Array:
        power = flows.result(tables, component, attribute, at.index)
        power = power * tables.get(component, "sign", at.index)
        return flows.sum_by_bus(tables, supply.upstream, [(at, power)])

    load = -by_bus("Load", "p_set", supply.loads)
    return (by_bus("Generator", "p", supply.shedders) - load.clip(min=0)).clip(min=0)
