"""What stands behind a link that provides: firm fuel, a fuel network, or a Store."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.system import columns
from pypsa_regfreq.system.grid import Regions
from pypsa_regfreq.system.tables import Tables, static


def fuelled(n: pypsa.Network, links: pd.DataFrame, capacity: np.ndarray) -> pd.Index:
    """Return the buses whose generators can always run `links` at full `capacity`.

    Neither solar beside a battery nor the load shedder that PyPSA puts on every bus can.
    """
    tables, sources = Tables(n), _sources(n)
    sources = sources[sources["bus"].isin(links["bus0"])]

    def by_bus(component: str, buses: pd.Series, rating: np.ndarray) -> pd.DataFrame:
        share = tables.finite(component, "p_max_pu", buses.index)
        share = share * tables.built(component, buses.index)
        power = share * np.where(share > 0, rating, 0)
        return pd.DataFrame(power.T, buses.to_numpy()).groupby(level=0).sum()

    rating = (_firm_rating(n, sources) * sources["sign"]).clip(lower=0).to_numpy(float)
    needed = by_bus("Link", links["bus0"], capacity)
    firm = by_bus("Generator", sources["bus"], rating).reindex(needed.index, fill_value=0)
    return needed.index[(firm >= needed).all(axis=1)]


def _sources(n: pypsa.Network) -> pd.DataFrame:
    generators = static(n, "Generator")
    return generators.drop(columns.shedders(generators).index)


def _firm_rating(n: pypsa.Network, sources: pd.DataFrame) -> pd.Series:
    """Capacity that costs nothing stands for a market. Any other may be left unbuilt."""
    costs = sources.filter(["capital_cost", "overnight_cost", "fom_cost"]).fillna(0)
    curve = n.components["Generator"].piecewise.get("capital_cost", pd.DataFrame())
    free = (costs == 0).all(axis=1) & ~sources.index.isin(curve.columns.get_level_values(0))
    extended = sources["p_nom_max"].where(free, sources["p_nom_min"])
    return extended.where(sources["p_nom_extendable"], sources["p_nom"])


def piped(n: pypsa.Network, buses: pd.Series, regions: Regions) -> np.ndarray:
    """Return which buses get fuel by links from a source elsewhere. The AC grid is no source."""
    links = static(n, "Link")
    rating = links["p_nom_max"].where(links["p_nom_extendable"], links["p_nom"])
    links = links[(rating > 0) & ~links["bus0"].isin(regions.of_bus.index)]
    upstream: dict[str, set[str]] = {}
    for port in links.filter(regex=r"^bus[1-9]\d*$"):
        column = "efficiency" + ("" if port == "bus1" else port[3:])
        rate = Tables(n).get("Link", column, links.index, 1)
        for start, end in links.loc[(rate > 0).any(0), ["bus0", port]].to_numpy():
            upstream.setdefault(end, set()).add(start)
    for start, end in links.loc[links["p_min_pu"] < 0, ["bus0", "bus1"]].to_numpy():
        if end not in regions.of_bus.index:
            upstream.setdefault(start, set()).add(end)
    holders = (_sources(n), static(n, "Store"), static(n, "StorageUnit"))
    sources = {bus for table in holders for bus in table["bus"]}
    sources |= set(static(n, "Process").filter(regex=r"^bus\d+$").to_numpy().ravel())

    def reaches_a_source(bus: str) -> bool:
        seen, edge = {bus}, {bus}
        while edge := {start for end in edge for start in upstream.get(end, ())} - seen:
            seen |= edge
        return bool((seen - {bus}) & sources)

    return np.array([reaches_a_source(bus) for bus in buses], bool)
