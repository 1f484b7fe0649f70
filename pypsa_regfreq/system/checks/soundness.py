"""Refuses data that a solver would take in silence: linopy reads NaN as "no limit" or "free"."""

import re

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.compat import nominal_attrs
from pypsa_regfreq.errors import InputError, some, suggestion
from pypsa_regfreq.system.components import CONVERTERS
from pypsa_regfreq.system.tables import Tables, static

_NUMBERS = ("p_min_pu", "p_max_pu", "marginal_cost", "stand_by_cost", "start_up_cost", "inflow")
_RATINGS = {c: rating for c, rating in nominal_attrs.items() if c != "Process"}
_FINITE = {
    "Link": ("efficiency",),
    "StorageUnit": ("efficiency_store", "efficiency_dispatch", "standing_loss"),
    "Store": ("e_min_pu", "e_max_pu", "standing_loss"),
}


def require_sound(tables: Tables) -> None:
    """Refuse NaN and negative data among the inputs that a schedule rests on."""
    if (np.diff(tables.n.snapshots.get_indexer(tables.snapshots)) <= 0).any():
        raise InputError("Each snapshot follows from the last. Give them in order, and once each.")
    require_known_buses(tables.n)
    _require_efficiencies_and_weightings(tables)
    tables.finite("Load", "p_set", static(tables.n, "Load").index)
    for component, rating in _RATINGS.items():
        table = static(tables.n, component)
        if (wrong := ~(table[rating] >= 0)).any():
            raise InputError(
                f"'{rating}' of {component} {some(table.index[wrong])} is "
                f"{table[rating][wrong].iloc[0]}. Give a number of 0 or more."
            )
        values = {a: tables.finite(component, a, table.index) for a in _NUMBERS if a in table}
        if "p_min_pu" in values and (crossed := values["p_min_pu"] > values["p_max_pu"]).any():
            # A unit with commitment simply stays off.
            crossed &= ~table.get("committable", pd.Series(False, table.index)).to_numpy(bool)
            for case, asset in np.argwhere(crossed)[:1]:
                raise InputError(
                    f"p_max_pu of {component} '{table.index[asset]}' is "
                    f"{values['p_max_pu'][case, asset]:g} at {tables.name(case)}, below its "
                    f"p_min_pu of {values['p_min_pu'][case, asset]:g}. Correct one of them."
                )


def _require_efficiencies_and_weightings(tables: Tables) -> None:
    for component, attributes in _FINITE.items():
        names = static(tables.n, component).index
        for attribute in attributes if len(names) else ():
            tables.finite(component, attribute, names)
    for kind in tables.n.snapshot_weightings:
        for case in np.flatnonzero(~(tables.weight(kind) >= 0))[:1]:
            raise InputError(
                f"The snapshot weighting '{kind}' is {tables.weight(kind)[case]:g} at "
                f"{tables.name(int(case))}. Give the hours that the snapshot stands for."
            )


def require_known_buses(n: pypsa.Network) -> None:
    """Refuse an asset on no bus, which would drop out of its region and of the energy balance."""
    buses = static(n, "Bus").index
    for c in n.components.values():
        ports = [port for port in c.static.columns if re.fullmatch(r"bus\d*", str(port))]
        if c.static.empty or not ports:
            continue
        table = static(n, c.name)
        for port in ports:
            if port not in c.defaults.index and c.name not in CONVERTERS:
                continue  # a column of the user's own
            lost, empty = ~table[port].isin(buses), table[port].isna() | (table[port] == "")
            if port not in ("bus", "bus0", "bus1") or c.name == "GlobalConstraint":
                lost &= ~empty
            if lost.any():
                raise _unknown_bus(c.name, port, table[port][lost], buses)


def _unknown_bus(component: str, port: str, named: pd.Series, buses: pd.Index) -> InputError:
    bus = named.iloc[0]
    if pd.isna(bus) or bus == "":
        assets = some(named.index[named.isna() | (named == "")])
        return InputError(f"{component} {assets} has no '{port}'. Give it one, or remove it.")
    hint = f" {suggestion(bus, buses)}" if len(buses) else ""
    return InputError(
        f"{component} {some(named.index[named == bus])} is connected to the unknown bus '{bus}'."
        f"{hint} Correct '{port}', or add that bus."
    )
