"""Great Britain in 2030, as two regions, and rings of copies of England.

The fleet and the grid are those of Badesa, Teng and Strbac, "Conditions for Regional Frequency
Stability in Power System Scheduling, Part II" (2021), Table I and section III-B. Costs are in GBP.

Assumed here, because the paper gives no figure:

- Load is shed at 30,000 per MWh.
- A surplus sink in each region (exports, pumping) takes power at a cost of 100 per MWh. Without it
  the plant that security needs online would make more than the lowest demand.
- The corridor's resistance is a tenth of its reactance. The lossless optimisation does not use it.
- Demand and wind are synthetic unless series are given.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import isfinite
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.cases.synthetic import synthetic_year
from pypsa_regfreq.errors import InputError, suggestion
from pypsa_regfreq.files import PathLike
from pypsa_regfreq.spec import Contingency, SecuritySpec

FITTED_DEMAND = (15_000, 65_000)
"""Total demand, in MW, for which the shipped coefficients hold."""

SHEDDING_COST = 30_000.0
SURPLUS_COST = 100.0

_VOLTAGE = 400.0
_CORRIDOR = {"x": 50.0, "r": 5.0, "s_nom": 7500.0, "carrier": "AC"}
_WIND_CAPACITY = 30_000.0

# Emissions in t per MWh of electricity, and colours from the Okabe-Ito palette.
_CARRIERS = {
    "AC": (0.0, "#000000"),
    "nuclear": (0.0, "#CC79A7"),
    "CCGT": (0.368, "#E69F00"),
    "OCGT": (0.833, "#D55E00"),
    "wind": (0.0, "#56B4E9"),
    "load shedding": (0.0, "#000000"),
    "surplus": (0.0, "#009E73"),
}

# One unit of each kind, in MW, GBP, hours and seconds.
_UNITS: dict[str, dict[str, Any]] = {
    "nuclear": {"p_nom_mod": 1800.0, "p_min_pu": 1.0, "marginal_cost": 10.0},
    "CCGT": {
        "committable": True,
        "p_nom_mod": 500.0,
        "p_min_pu": 0.5,
        "marginal_cost": 46.0,
        "stand_by_cost": 4500.0,
        "start_up_cost": 10_000.0,
        "start_up_time": 4,
        "min_up_time": 4,
        # PyPSA's own min_down_time would let only one unit of a cluster run.
        "unit_min_down_time": 1,
        "pfr_max": 50.0,
        "pfr_slope": 0.5,
    },
    "OCGT": {
        "committable": True,
        "p_nom_mod": 100.0,
        "p_min_pu": 0.5,
        "marginal_cost": 200.0,
        "stand_by_cost": 3000.0,
        "pfr_max": 20.0,
        "pfr_slope": 0.5,
    },
}
_INERTIA_CONSTANT = 5.0
_NO_SERVICES = {
    "inertia_constant": 0.0,
    "pfr_max": 0.0,
    "pfr_slope": 0.0,
    "start_up_time": 0,
    "unit_min_down_time": 0,
}


@dataclass(frozen=True)
class _Region:
    units: Mapping[str, int]
    demand_share: float
    wind_column: str


_ENGLAND = _Region({"nuclear": 4, "CCGT": 80, "OCGT": 25}, 0.9, "wind_cf_england")
_SCOTLAND = _Region({"CCGT": 20, "OCGT": 5}, 0.1, "wind_cf_scotland")


def gb2030(
    series: PathLike | pd.DataFrame | None = None,
    demand_range: tuple[float, float] | None = None,
    **options: Any,
) -> pypsa.Network:
    """Build Great Britain in 2030, with the regions "England" and "Scotland".

    Parameters
    ----------
    series : str, Path or pandas.DataFrame, optional
        Hourly `demand_mw` (MW), `wind_cf_england` and `wind_cf_scotland` (per unit). Without it the
        year is synthetic.
    demand_range : tuple of float, optional
        The least and greatest total demand, in MW, to which demand is rescaled linearly.
    **options
        Passed to `read_series`.

    Returns
    -------
    pypsa.Network

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> rf.gb2030().buses.index.tolist()
    ['England', 'Scotland']
    """
    regions = {"England": _ENGLAND, "Scotland": _SCOTLAND}
    n = _build("GB 2030", regions, series, demand_range, options)
    _add_corridor(n, "England", "Scotland")
    n.buses[["x", "y"]] = [(-1.5, 52.5), (-4.0, 56.5)]
    return n


def gb_spec(losses: str = "both") -> SecuritySpec:
    """Return the paper's limits, for the loss in "england", in "scotland" or "both"."""
    england, scotland = _nuclear_trip("England"), Contingency(region="Scotland", loss=800)
    choices = {"england": (england,), "scotland": (scotland,), "both": (england, scotland)}
    if str(losses).lower() not in choices:
        raise InputError(f"GB 2030 has no losses called '{losses}'. {suggestion(losses, choices)}")
    return SecuritySpec(contingencies=choices[losses.lower()])


def ring(
    count: int,
    series: PathLike | pd.DataFrame | None = None,
    demand_range: tuple[float, float] | None = None,
    **options: Any,
) -> pypsa.Network:
    """Build a ring of `count` regions "A", "B", ..., each with England's fleet, demand and wind.

    The other arguments are those of `gb2030`. `demand_range` (MW) is thus that of Great Britain,
    of which every region has 90%. Two regions share a single corridor.
    """
    names = _ring_names(count)
    title = "Four regions" if count == 4 else f"Ring of {count} regions"
    n = _build(title, dict.fromkeys(names, _ENGLAND), series, demand_range, options)
    for region, neighbour in pairwise(names + names[0] if count > 2 else names):
        _add_corridor(n, region, neighbour)
    angles = 2 * np.pi * (3 / 8 - np.arange(count) / count)
    n.buses[["x", "y"]] = (0.5 + np.c_[np.cos(angles), np.sin(angles)] / np.sqrt(2)).round(6)
    return n


def ring_spec(count: int) -> SecuritySpec:
    """Return the paper's limits, for the loss of a nuclear unit in each region of a ring."""
    return SecuritySpec(contingencies=tuple(map(_nuclear_trip, _ring_names(count))))


def four_regions(
    series: PathLike | pd.DataFrame | None = None,
    demand_range: tuple[float, float] | None = None,
    **options: Any,
) -> pypsa.Network:
    """Build the paper's `ring` of four regions, "A" to "D"."""
    return ring(4, series, demand_range, **options)


def four_regions_spec() -> SecuritySpec:
    """Return the paper's limits, for the loss of a nuclear unit in each of the four regions."""
    return ring_spec(4)


def fitted_demand(n: pypsa.Network) -> tuple[float, float]:
    """Return the range of total demand (MW) to fit for: `FITTED_DEMAND`, scaled up for a ring."""
    scale = 1 if "England" in n.buses.index else round(len(n.buses) * _ENGLAND.demand_share, 9)
    return scale * FITTED_DEMAND[0], scale * FITTED_DEMAND[1]


def shipped(name: str) -> Path:
    """Return the path of a network or coefficient file that comes with the package.

    Parameters
    ----------
    name : str
        The file's name, such as "gb2030.nc" or "gb2030_both.json".

    Returns
    -------
    pathlib.Path

    Raises
    ------
    InputError
        If there is no such file. The message lists those that there are.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> rf.shipped("gb2030.nc").is_file()
    True
    """
    package = Path(__file__).resolve().parents[1]
    in_wheel = package / "networks"
    folder = in_wheel if in_wheel.is_dir() else package.parent / "networks"
    files = sorted(path.name for path in folder.glob("*") if path.is_file())
    if name not in files:
        fix = suggestion(name, files) if files else "Install pypsa-regfreq again."
        raise InputError(f"'{name}' is not among the shipped files in '{folder}'. {fix}")
    return folder / name


def _ring_names(count: int) -> str:
    if not isinstance(count, int | np.integer) or not 2 <= count <= len(ascii_uppercase):
        raise InputError(f"A ring cannot have {count!r} regions. Give an integer from 2 to 26.")
    return ascii_uppercase[:count]


def _nuclear_trip(region: str) -> Contingency:
    size = _UNITS["nuclear"]["p_nom_mod"]
    return Contingency(region=region, loss=size, inertia=size * _INERTIA_CONSTANT)


def _build(
    name: str,
    regions: Mapping[str, _Region],
    series: PathLike | pd.DataFrame | None,
    demand_range: tuple[float, float] | None,
    options: dict[str, Any],
) -> pypsa.Network:
    """Build the regions, not yet joined."""
    bounds = None if demand_range is None else _demand_bounds(demand_range)
    table = _hourly_series(series, options)
    if bounds is not None:
        table = table.assign(demand_mw=_rescaled(table["demand_mw"], *bounds))
    origin = "synthetic" if series is None else "supplied"
    n = pypsa.Network(name=f"{name} ({origin} demand and wind)")
    n.meta = {"case": name, "synthetic": series is None, "series": origin, "currency": "GBP"}
    if bounds is not None:
        n.meta["demand_range"] = list(bounds)
    n.set_snapshots(table.index.rename("snapshot"))
    emissions, colors = zip(*_CARRIERS.values(), strict=True)
    n.add("Carrier", list(_CARRIERS), co2_emissions=list(emissions), color=list(colors))
    for region, contents in regions.items():
        _add_region(n, region, contents, table.set_axis(n.snapshots))
    return n


def _hourly_series(series: PathLike | pd.DataFrame | None, options: dict[str, Any]) -> pd.DataFrame:
    if series is not None:
        from pypsa_regfreq.readers.series import read_series

        return read_series(series, **options)
    if options:
        raise InputError(
            f"Options for reading a series were given ({', '.join(options)}), but no series. "
            "Give series too, or leave them out."
        )
    return synthetic_year()


def _demand_bounds(demand_range: Any) -> tuple[float, float]:
    problem = InputError(
        f"demand_range is {demand_range!r}. Give the least and the greatest demand in MW, with "
        "0 < least < greatest, such as (20000, 60000)."
    )
    if isinstance(demand_range, str):
        raise problem
    try:
        low, high = map(float, demand_range)
    except (TypeError, ValueError):
        raise problem from None
    if not (0 < low < high and isfinite(high)):
        raise problem
    return low, high


def _rescaled(demand: pd.Series, low: float, high: float) -> pd.Series:
    spread = demand.max() - demand.min()
    if spread == 0:
        raise InputError(
            f"Demand is {demand.max():,.0f} MW in every hour, so it cannot be stretched over a "
            "range. Leave out demand_range."
        )
    return low + (demand - demand.min()) / spread * (high - low)


def _add_region(n: pypsa.Network, name: str, region: _Region, table: pd.DataFrame) -> None:
    def add_generator(carrier: str, **columns: Any) -> None:
        n.add("Generator", f"{name} {carrier}", bus=name, carrier=carrier, **_NO_SERVICES | columns)

    n.add("Bus", name, v_nom=_VOLTAGE, carrier="AC", region=name)
    demand = region.demand_share * table["demand_mw"]
    n.add("Load", f"{name} demand", bus=name, carrier="AC", p_set=demand)
    fleet = {kind: count * _UNITS[kind]["p_nom_mod"] for kind, count in region.units.items()}
    for kind, capacity in fleet.items():
        add_generator(kind, p_nom=capacity, inertia_constant=_INERTIA_CONSTANT, **_UNITS[kind])
    add_generator("wind", p_nom=_WIND_CAPACITY, p_max_pu=table[region.wind_column])
    peak = max(demand.max(), region.demand_share * FITTED_DEMAND[1])
    add_generator("load shedding", p_nom=peak, marginal_cost=SHEDDING_COST)
    # The sink's output is negative, so a negative price makes its use a cost.
    add_generator(
        "surplus",
        p_nom=sum(fleet.values()),
        p_min_pu=-1.0,
        p_max_pu=0.0,
        marginal_cost=-SURPLUS_COST,
    )


def _add_corridor(n: pypsa.Network, region0: str, region1: str) -> None:
    n.add("Line", f"{region0}-{region1}", bus0=region0, bus1=region1, **_CORRIDOR)
