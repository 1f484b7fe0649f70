"""Many independent cases in one network, added in bulk, and what each of them costs."""

from collections import defaultdict

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

PAID_ON = {
    "marginal_cost": ("p", "p_dispatch"),
    "marginal_cost_storage": ("e", "state_of_charge"),
    "spill_cost": ("spill",),
    "stand_by_cost": ("status",),
    "start_up_cost": ("start_up",),
    "shut_down_cost": ("shut_down",),
}


class Islands:
    """Assets are named "island/asset". A list is a series, repeated to fill the snapshots."""

    def __init__(self):
        self._assets = defaultdict(dict)

    def add(self, island, component, name, **attributes):
        for port in [a for a in attributes if a.startswith("bus") and attributes[a]]:
            attributes[port] = f"{island}/{attributes[port]}"
        self._assets[component][f"{island}/{name}"] = attributes

    def network(self, hours, periods=None):
        n = pypsa.Network()
        n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
        if periods:
            n.investment_periods = periods
        for component in sorted(self._assets, key=lambda c: c != "Bus"):
            if not self._assets[component]:
                continue
            assets, c = self._assets[component], n.components[component]
            columns, series = defaultdict(dict), defaultdict(dict)
            for name, attributes in assets.items():
                for attribute, value in attributes.items():
                    if isinstance(value, list):
                        series[attribute][name] = np.resize(value, len(n.snapshots)).astype(float)
                    else:
                        columns[attribute][name] = value
            absent = {"bus2": "", "efficiency2": 1.0, "rate2": 1.0} | c.defaults[
                "default"
            ].to_dict()
            table = {
                a: [values.get(name, absent.get(a, np.nan)) for name in assets]
                for a, values in columns.items()
            }
            n.add(component, list(assets), **table)
            for attribute, values in series.items():
                c.dynamic[attribute] = pd.DataFrame(values, n.snapshots).rename_axis(columns="name")
        return n

    def tie_up(self):
        """Join all buses by lines that carry nothing: PyPSA takes long over each sub-network."""
        branches = [*self._assets["Line"].values(), *self._assets["Transformer"].values()]
        grid = nx.Graph((branch["bus0"], branch["bus1"]) for branch in branches)
        grid.add_nodes_from(self._assets["Bus"])
        first, *others = map(min, nx.connected_components(grid))
        for bus in others:
            tie = {"bus0": first, "bus1": bus, "x": 1, "s_nom": 1, "s_max_pu": 0}
            self._assets["Line"][f"{bus} tie"] = tie


def island_of(name):
    return name.rpartition("/")[0]


def running_costs(n):
    """Return each island's cost of operation, from the result tables alone."""
    weight, costs = n.snapshot_weightings["objective"], []
    if n.has_periods:
        weight = weight.mul(n.investment_period_weightings["objective"], level=0)
    for c in n.components.values():
        for price, results in PAID_ON.items():
            for result in [r for r in results if price in c.static and r in c.dynamic][-1:]:
                paid = n.get_switchable_as_dense(c.name, price) * c.dynamic[result]
                costs.append(paid.mul(1 if result in ("start_up", "shut_down") else weight, axis=0))
    return pd.concat([paid.sum() for paid in costs]).groupby(island_of).sum()
