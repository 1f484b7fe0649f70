"""Refuses data that a solver would take in silence: linopy reads NaN as "no limit" or "free"."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.system.tables import Tables, static

_NUMBERS = ("p_min_pu", "p_max_pu", "marginal_cost", "stand_by_cost", "start_up_cost", "inflow")
_RATINGS = {"Generator": "p_nom", "Link": "p_nom", "StorageUnit": "p_nom", "Line": "s_nom"}


def require_sound(tables: Tables) -> None:
    """Refuse NaN and negative data among the inputs that a schedule rests on."""
    if (np.diff(tables.n.snapshots.get_indexer(tables.snapshots)) <= 0).any():
        raise InputError("Each snapshot follows from the last. Give them in order, and once each.")
    _require_known_buses(tables.n)
    tables.finite("Load", "p_set", static(tables.n, "Load").index)
    for component, rating in _RATINGS.items():
        table = static(tables.n, component)
        if (wrong := ~(table[rating] >= 0)).any():
            raise InputError(
                f"'{rating}' of {component} {some(table.index[wrong])} is "
                f"{table[rating][wrong].iloc[0]}. Give a number of 0 or more."
            )
        values = {a: tables.finite(component, a, table.index) for a in _NUMBERS if a in table}
        if values and (crossed := values["p_min_pu"] > values["p_max_pu"]).any():
            # A unit with commitment simply stays off.
            crossed &= ~table.get("committable", pd.Series(False, table.index)).to_numpy(bool)
            for case, asset in np.argwhere(crossed)[:1]:
                raise InputError(
                    f"p_max_pu of {component} '{table.index[asset]}' is "
                    f"{values['p_max_pu'][case, asset]:g} at {tables.name(case)}, below its "
                    f"p_min_pu of {values['p_min_pu'][case, asset]:g}. Correct one of them."
                )


def _require_known_buses(n: pypsa.Network) -> None:
    """Refuse an asset on no bus, which would drop out of the energy balance."""
    buses = static(n, "Bus").index
    for component in ("Load", "Store", "Transformer", *_RATINGS):
        table = static(n, component)
        for port in table.columns.intersection(["bus", "bus0", "bus1"]):
            if (lost := ~table[port].isin(buses)).any():
                raise InputError(
                    f"{component} {some(table.index[lost])} is connected to the unknown bus "
                    f"'{table[port][lost].iloc[0]}'. Add that bus, or correct '{port}'."
                )
