"""The capacity that an asset has: as it is stated, as it was planned, or as much as it may want."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.compat import nominal_attrs
from pypsa_regfreq.system.attributes import is_offered, service_of
from pypsa_regfreq.system.grid import ac_buses
from pypsa_regfreq.system.tables import static

_TOTALS_OVER_TIME = ("primary_energy", "operational_limit")


def is_free(n: pypsa.Network, component: str) -> pd.Series:
    """Return which assets extend at no cost, and with no limit other than their own maximum.

    Such an asset stands for a market, such as a supply of fuel. Its optimal capacity says only how
    much of it one solve used. Not so for an asset whose size obliges it to run, for a branch
    of a solved plan that the user's own constraints may have sized, nor for a provider without a
    maximum, whose inertia and response must come from a capacity that is known.
    """
    table, rating = static(n, component, active=False), nominal_attrs[component]
    costs = table[["capital_cost", "fom_cost", "overnight_cost"]].astype(float).fillna(0)
    curve = n.components[component].piecewise.get("capital_cost", pd.DataFrame())
    costless = (costs == 0).all(axis=1) & ~table.index.isin(curve.columns.get_level_values(0))
    bounded = np.isfinite(table[f"{rating}_max"]) | ~table.get("committable", np.False_)
    unset = table[f"{rating}_set"].isna()
    free = table[f"{rating}_extendable"] & costless & bounded & unset
    if not free.any():
        return free
    free &= ~(np.isinf(table[f"{rating}_max"]) & _provides(n, component, table))
    return free & ~(_capped(n, table) | _obliged(n, component, table) | _sized(n, component, table))


def built_capacity(n: pypsa.Network, component: str) -> pd.Series:
    """Return the capacity that each asset is operated with, in its own unit. It may be infinite."""
    table, rating = static(n, component, active=False), nominal_attrs[component]
    planned = table[f"{rating}_set"].fillna(table[f"{rating}_opt"].clip(lower=0))
    module = table[f"{rating}_mod"].where(table[f"{rating}_mod"] > 0)
    most = (np.floor(table[f"{rating}_max"] / module + 1e-6) * module).fillna(
        table[f"{rating}_max"]
    )
    built = ((planned / module).round() * module).fillna(planned).mask(is_free(n, component), most)
    return built.where(table[f"{rating}_extendable"], table[rating])


def _provides(n: pypsa.Network, component: str, table: pd.DataFrame) -> pd.Series:
    """Return which assets offer inertia, or response of any service."""
    own = table.columns.difference(n.components[component].defaults.index).map(str)
    # A single letter starts columns such as q_max, which are no service's.
    offers = [c for c in own if len(name := service_of(c) or "") > 1 and is_offered(name, [c])]
    stated = table.filter(["inertia_constant", *offers])
    return stated.apply(pd.to_numeric, errors="coerce").gt(0).any(axis=1)


def _obliged(n: pypsa.Network, component: str, table: pd.DataFrame) -> pd.Series:
    """Return which assets cannot stand at their maximum: it would raise their least output."""
    series, rating = n.components[component].dynamic, nominal_attrs[component]

    def ever(attribute: str, sign: int) -> pd.Series:
        if attribute not in table:
            return pd.Series(False, table.index)
        varying = (sign * series.get(attribute, pd.DataFrame()) > 0).any().groupby(level=-1).any()
        return varying.reindex(table.index).fillna(sign * table[attribute] > 0).astype(bool)

    ramps = (ever("ramp_limit_up", 1) | ever("ramp_limit_down", 1)) & np.isinf(
        table[f"{rating}_max"]
    )
    return ever(f"{rating[0]}_min_pu", 1) | ever(f"{rating[0]}_max_pu", -1) | ramps


def _sized(n: pypsa.Network, component: str, table: pd.DataFrame) -> pd.Series:
    """Return the branches that a solved plan has sized: all but one-way pipes between other buses.

    A constraint of the user's leaves no trace, and often ties a discharger to its charger. The
    scheduler sizes nothing, and notes the optimal capacities that it wrote.
    """
    if "bus0" not in table or not n.is_solved:
        return pd.Series(False, table.index)
    electric = table.filter(regex=r"^bus\d+$").isin(list(ac_buses(n))).any(axis=1)
    ends = pd.MultiIndex.from_frame(table[["bus0", "bus1"]])
    sized = electric | ends.isin(ends.swaplevel()) | (nominal_attrs[component] == "s_nom")
    try:
        used = pd.Series(n.meta["regfreq"]["free"][component], dtype=float).reindex(table.index)
    except (KeyError, TypeError, ValueError):
        return sized
    return sized & ~np.isclose(used, table[f"{nominal_attrs[component]}_opt"])


def _capped(n: pypsa.Network, table: pd.DataFrame) -> pd.Series:
    """Return which assets have a carrier whose expansion is limited as a whole."""
    limits, carriers = static(n, "GlobalConstraint"), static(n, "Carrier")
    named = limits.loc[~limits["type"].isin(_TOTALS_OVER_TIME), "carrier_attribute"]
    capped = {part.strip("[]() '\"") for names in named for part in names.split(",")}
    capped |= set(carriers.index[np.isfinite(carriers["max_growth"].astype(float))])
    for column in static(n, "Bus").filter(regex="^nom_max_"):
        capped |= {name for name in carriers.index if column[8:].startswith(name)}
    carrier = table.get("carrier", pd.Series("", table.index))
    if "bus0" in table:  # PyPSA gives a branch without a carrier that of its bus
        carrier = carrier.where(carrier != "", table["bus0"].map(static(n, "Bus")["carrier"]))
    return carrier.isin(capped)
