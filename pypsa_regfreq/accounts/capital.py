"""The capacity that a solve has built, and its cost as PyPSA's objective defines it."""

import numpy as np
import pandas as pd

from pypsa_regfreq import compat
from pypsa_regfreq.compat import nominal_attrs
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.tables import static

_UNITS = {"p_nom": "MW", "s_nom": "MVA", "e_nom": "MWh"}


def built(tables: Tables) -> pd.DataFrame:
    """Return each extendable asset's carrier, its capacity before and after, and what that costs.

    The `capital_cost` is that of the optimal capacity, existing plant included.
    """
    parts = {}
    for component, rating in nominal_attrs.items():
        assets = static(tables.n, component)
        if not (assets := assets[assets[f"{rating}_extendable"].astype(bool)]).empty:
            optimal = assets[f"{rating}_opt"].fillna(0)
            price = _price(tables, component, assets) * _periods(tables, component, assets.index)
            parts[component] = pd.DataFrame(
                {"carrier": assets.get("carrier", ""), "unit": _UNITS[rating]}
                | {"existing": assets[rating], "optimal": optimal, "capital_cost": optimal * price}
            )
    if not parts:
        return pd.DataFrame(columns=["carrier", "unit", "existing", "optimal", "capital_cost"])
    return pd.concat(parts, names=["component", "name"])


def _price(tables: Tables, component: str, assets: pd.DataFrame) -> Array:
    """Return the expected cost of a unit of capacity in one period."""
    n = tables.n
    price = n.components[component].periodized_cost.sel(name=assets.index)
    if "scenario" in price.dims:
        weights = n.scenario_weightings["weight"]
        price = sum(weight * price.sel(scenario=name) for name, weight in weights.items())
    curve = n.components[component].piecewise.get("capital_cost", pd.DataFrame())
    on_curve = assets.index.isin(curve.columns.get_level_values(0))
    mean = assets.get("capital_cost_piecewise_opt", 0.0)
    return np.nan_to_num(np.where(on_curve, mean, price.to_numpy()), posinf=0)


def _periods(tables: Tables, component: str, names: pd.Index) -> Array:
    """Return the weight of all the periods in which each asset exists."""
    if not (tables.n.has_periods and compat.is_multi_invest(tables.n)):
        return np.ones(len(names))
    periods, first = np.unique(tables.snapshots.get_level_values(0), return_index=True)
    weights = tables.n.investment_period_weightings["objective"].loc[periods].to_numpy(float)
    return weights @ tables.built(component, names)[first]
