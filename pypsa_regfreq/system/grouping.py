"""Advice on regions for a network that names none, as a line that can be pasted."""

import logging

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import islands
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.files import size_limits
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import grid
from pypsa_regfreq.system.grid import branches
from pypsa_regfreq.system.providers import read_fleets
from pypsa_regfreq.system.tables import static

logger = logging.getLogger(__name__)

_MORE_REGIONS = 3  # that are proposed beyond one for each AC island


def require_grouped(n: pypsa.Network, spec: SecuritySpec) -> None:
    """Refuse a network with too many buses for each to be a region, and warn of one with many.

    Losses by country are refused likewise, until the countries are made regions.
    """
    count = len(buses := grid.ac_buses(n))
    named = {r for c in spec.contingencies for r in c.split or [c.region] if r}.difference(buses)
    countries = named.intersection(static(n, "Bus").get("country", pd.Series()).dropna())
    if countries and _can_group(n, spec):
        raise InputError(
            f"The spec's losses name the country {some(sorted(countries))}, but the buses have no "
            f"'region' column, so each is a region.{advice(n, spec)}"
        )
    if count <= size_limits.REGIONS_TO_FIT or not _can_group(n, spec):
        return
    start = f"The buses have no 'region' column, so each of the {count:,} AC buses is a region."
    if count > size_limits.REGIONS:
        raise InputError(f"{start} The limit is {size_limits.REGIONS}.{advice(n, spec)}")
    if _islands(n).value_counts().max() > size_limits.REGIONS_TO_FIT:
        logger.warning("%s That is slow, and too many to fit.%s", start, advice(n, spec))


def advice(n: pypsa.Network, spec: SecuritySpec) -> str:
    """Return text that ends with the line that groups the buses; "" if the user has done so."""
    if not _can_group(n, spec):
        return ""
    island = _islands(n)
    if (count := island.nunique()) > size_limits.REGIONS:
        return (
            f" They form {count:,} AC islands, and each needs a region. Add the missing lines, and "
            "give a bus of fuel, heat or storage a carrier other than 'AC'."
        )
    how, labels = _by_country(n, island) or _by_swings(n, spec, island)
    return (
        f" Group the buses {how}, and name those regions in the spec's losses:\n\n"
        f'    n.buses["region"] = {labels}'
    )


def _can_group(n: pypsa.Network, spec: SecuritySpec) -> bool:
    return "region" not in static(n, "Bus") and spec.corridors is None


def _islands(n: pypsa.Network) -> pd.Series:
    """Return the number of each AC bus's island."""
    island = pd.Series(0, grid.ac_buses(n))
    for k, buses in enumerate(islands(branches.nodal_stiffness(n, island.index, doubtful=True))):
        island.iloc[buses] = k
    return island


def _suggested(n: pypsa.Network, count: int) -> str:
    each_scenario = '.reindex(n.buses.index, level="name")' * n.has_scenarios
    return f"rf.suggest_regions(n, {count}){each_scenario}"


def _by_country(n: pypsa.Network, island: pd.Series) -> tuple[str, str] | None:
    """Use countries if every AC bus has one, and if there are several."""
    country = static(n, "Bus").get("country", pd.Series()).reindex(island.index)
    if not all(isinstance(name, str) and name.strip() for name in country):
        return None
    spans, column = island.groupby(country).nunique(), 'n.buses["country"]'
    if len(spans) == 1 or spans.sum() > size_limits.REGIONS:
        return None
    if not (split := [str(name) for name in spans.index[spans > 1]]):
        return "by country", column
    with_island = f'{column} + " " + {_suggested(n, island.nunique())}'
    return "by country and AC island", f"{column}.mask({column}.isin({split}), {with_island})"


def _by_swings(n: pypsa.Network, spec: SecuritySpec, island: pd.Series) -> tuple[str, str]:
    spinning = pd.Series(False, island.index)
    for fleet in read_fleets(n, spec, grid.one_region(n)):
        spinning.loc[fleet.bus[(fleet.inertia_constant > 0) & (fleet.most_capacity > 0)]] = True
    most = np.maximum(spinning.groupby(island).sum(), 1).sum()
    count = min(island.nunique() + _MORE_REGIONS, most, size_limits.REGIONS)
    how = "that swing together" if spinning.any() else "by AC island, as no plant has inertia yet"
    return how, _suggested(n, count)
