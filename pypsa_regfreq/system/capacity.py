"""The capacity that an asset has: as it is stated, as it was planned, or as much as it may want."""

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_regfreq.system.tables import static

_TOTALS_OVER_TIME = ("primary_energy", "operational_limit")


def is_free(n: pypsa.Network, component: str) -> pd.Series:
    """Return which assets extend at no cost, and with no limit other than their own maximum.

    Such an asset stands for a market, such as a supply of fuel. Its optimal capacity says only how
    much of it one solve used.
    """
    table, rating = static(n, component, active=False), nominal_attrs[component]
    costs = table[["capital_cost", "fom_cost", "overnight_cost"]].astype(float).fillna(0)
    curve = n.components[component].piecewise.get("capital_cost", pd.DataFrame())
    costless = (costs == 0).all(axis=1) & ~table.index.isin(curve.columns.get_level_values(0))
    bounded = np.isfinite(table[f"{rating}_max"]) | ~table.get("committable", np.False_)
    unset = table[f"{rating}_set"].isna()
    return table[f"{rating}_extendable"] & costless & bounded & unset & ~_capped(n, table)


def _capped(n: pypsa.Network, table: pd.DataFrame) -> pd.Series:
    """Return which assets have a carrier whose expansion is limited as a whole."""
    limits, carriers = static(n, "GlobalConstraint"), static(n, "Carrier")
    named = limits.loc[~limits["type"].isin(_TOTALS_OVER_TIME), "carrier_attribute"]
    capped = {part.strip("[]() '\"") for names in named for part in names.split(",")}
    capped |= set(carriers.index[np.isfinite(carriers["max_growth"].astype(float))])
    carrier = table.get("carrier", pd.Series("", table.index))
    if "bus0" in table:  # PyPSA gives a branch without a carrier that of its bus
        carrier = carrier.where(carrier != "", table["bus0"].map(static(n, "Bus")["carrier"]))
    return carrier.isin(capped)
