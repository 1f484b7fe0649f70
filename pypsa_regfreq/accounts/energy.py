"""Where a schedule's energy comes from and goes: output, curtailment, surplus and emissions."""

import numpy as np
import pandas as pd

from pypsa_regfreq.accounts.costs import mean_on_curve
from pypsa_regfreq.accounts.weights import energy_hours, occurrences
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import System, Tables, columns
from pypsa_regfreq.system.components import CONVERTERS, STORAGE, on_curve, ports
from pypsa_regfreq.system.flows import dispatch, result
from pypsa_regfreq.system.tables import static

_RENEWABLE = r"wind|solar|photovolt|run.of.river|tidal|(?<![a-z])(?:pv|ror|wave)(?![a-z])"


def available(system: System, tables: Tables) -> Array:
    """Return the renewable power (MW) that the weather offers, as (case, region)."""
    plants = _renewables(system, tables)
    return _by_region(system, plants, _offered(tables, plants))


def curtailment(system: System, tables: Tables) -> Array:
    """Return the renewable power (MW) that is available but not used, as (case, region)."""
    plants = _renewables(system, tables)
    unused = _offered(tables, plants) - dispatch(tables, "Generator", plants.index)
    return _by_region(system, plants, unused)


def _offered(tables: Tables, plants: pd.DataFrame) -> Array:
    names = plants.index
    capacity = np.where(
        plants["p_nom_extendable"].to_numpy(bool),
        result(tables, "Generator", "p_nom_opt", names),
        result(tables, "Generator", "p_nom", names),
    )
    share = result(tables, "Generator", "p_max_pu", names)
    return capacity * share * tables.built("Generator", names)


def _by_region(system: System, plants: pd.DataFrame, power: Array) -> Array:
    members = system.regions.members(plants["bus"])
    return (power.clip(min=0) * plants["sign"].to_numpy(float)) @ members


def surplus(system: System, tables: Tables) -> Array:
    """Return the power (MW) that surplus sinks take, as (case, region)."""
    sinks = columns.surplus_sinks(_on_grid(system, tables, "Generator"))
    taken = -_injection(tables, "Generator", sinks)
    return taken.clip(min=0) @ system.regions.members(sinks["bus"])


def emissions(tables: Tables) -> float:
    """Return the expected CO2 (t), as PyPSA's primary-energy constraint counts it."""
    depleted = sum(_depletion_emissions(tables, c) for c in STORAGE)
    burnt = _generator_emissions(tables)
    return float((energy_hours(tables) * burnt + occurrences(tables) * depleted).sum())


def emissions_stated(tables: Tables) -> bool:
    """Whether any carrier has co2_emissions. If not, 0 would pass for a clean fleet."""
    return bool(tables.n.carriers["co2_emissions"].fillna(0).any())


def supply_by_carrier(system: System, tables: Tables, region: int | None = None) -> pd.DataFrame:
    """Return the MW that each carrier gives to the AC grid or a region; below 0 if it takes."""
    of_bus, parts = system.regions.of_bus, []
    buses = of_bus.index if region is None else of_bus.index[of_bus == region]
    for component in ("Generator", *STORAGE):
        assets = static(tables.n, component)
        assets = assets[assets["bus"].isin(buses)]
        power = _injection(tables, component, assets)
        parts.append(pd.DataFrame(power, columns=_carriers(assets)))
    for component in CONVERTERS:
        assets = static(tables.n, component)
        power = _conversion(buses, tables, component, assets)
        parts.append(pd.DataFrame(power, columns=_carriers(assets)))
    supply = pd.concat(parts, axis=1).T.groupby(level=0, sort=False).sum().T
    return supply.set_axis(tables.index)


def _carriers(assets: pd.DataFrame) -> list[str]:
    return [carrier or name for name, carrier in assets["carrier"].fillna("").items()]


def _on_grid(system: System, tables: Tables, component: str) -> pd.DataFrame:
    assets = static(tables.n, component)
    return assets[assets["bus"].isin(system.regions.of_bus.index)]


def _injection(tables: Tables, component: str, assets: pd.DataFrame) -> Array:
    power = dispatch(tables, component, assets.index)
    return power * assets["sign"].to_numpy(float)


def _conversion(buses: pd.Index, tables: Tables, component: str, assets: pd.DataFrame) -> Array:
    """Return what links or processes put into `buses`, less what they take from them (MW)."""
    names = assets.index
    power = np.zeros((len(tables), len(names)))
    for bus, rate in ports(component, assets).items():
        taken = tables.get(component, bus.replace("bus", "p"), names)
        if component == "Link" and bus != "bus0":
            # A schedule from another tool may give p0 alone.
            implied = -result(tables, "Link", rate, names) * dispatch(tables, "Link", names)
            taken = np.where(np.isnan(taken), implied, taken)
        power -= np.nan_to_num(taken) * assets[bus].isin(buses).to_numpy()
    return power


def _renewables(system: System, tables: Tables) -> pd.DataFrame:
    """Return the plants that the weather drives: so named, or free to run and varying in time."""
    plants = _on_grid(system, tables, "Generator")
    plants = plants.drop(columns.shedders(plants).index.union(columns.surplus_sinks(plants).index))
    names = plants.index
    # Over all snapshots, so that the answer does not depend on which of them are reported.
    varies = np.ptp(result(Tables(tables.n), "Generator", "p_max_pu", names), axis=0) > 0
    free = (result(Tables(tables.n), "Generator", "marginal_cost", names) <= 0).all(0)
    clean = (_emission_factors(tables, plants) == 0).all(0)
    running = ~plants["committable"].to_numpy(bool) & (plants["sign"].to_numpy(float) > 0)
    return plants[(columns.called(plants, _RENEWABLE) | (varies & free)) & clean & running]


def _emission_factors(tables: Tables, assets: pd.DataFrame) -> Array:
    """Return t of CO2 for each MWh of primary energy, as (case, asset)."""
    carriers = assets["carrier"].to_numpy(object)
    known = assets["carrier"].isin(static(tables.n, "Carrier").index).to_numpy()
    factors = np.zeros((len(tables), len(assets)))
    factors[:, known] = result(tables, "Carrier", "co2_emissions", carriers[known])
    return factors


def _generator_emissions(tables: Tables) -> Array:
    """Return t of CO2 an hour, by case."""
    plants = static(tables.n, "Generator")
    plants = plants[_emission_factors(tables, plants).any(0)]
    names = plants.index
    efficiency = tables.get("Generator", "efficiency", names)
    fuel_per_mwh = np.where(
        on_curve(tables.n, "Generator", names, "efficiency"),
        mean_on_curve(tables, "Generator", "p_primary", names),
        1 / np.where(efficiency > 0, efficiency, np.inf),
    )
    fuel = dispatch(tables, "Generator", names) * fuel_per_mwh
    return (fuel * _emission_factors(tables, plants)).sum(1)


def _depletion_emissions(tables: Tables, component: str) -> Array:
    """Return the t of CO2 in what each case takes from stocks that are not refilled."""
    stocks = static(tables.n, component)
    cyclic = stocks[STORAGE[component].cyclic]
    stocks = stocks[~cyclic.to_numpy(bool) & _emission_factors(tables, stocks).any(0)]

    def get(attribute: str) -> Array:
        return result(tables, component, attribute, stocks.index)

    if component == "Store":
        end, drawn = get("e"), get("p")
    else:
        end = get("state_of_charge")
        drawn = get("p_dispatch") / get("efficiency_dispatch").clip(min=1e-9) + get("spill")
        drawn -= get("p_store") * get("efficiency_store") + get("inflow")
    hours = tables.weight("stores")[:, None]
    # PyPSA takes no standing loss from the initial level.
    later = np.tile(tables.n.snapshots.get_indexer(tables.snapshots) > 0, len(tables.scenarios))
    kept = (1 - get("standing_loss") * later[:, None]) ** hours
    start = (end + drawn * hours) / kept.clip(min=1e-9)
    return ((start - end) * _emission_factors(tables, stocks)).sum(1)
