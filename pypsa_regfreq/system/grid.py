"""Frequency regions, and the stiffness of the AC grid between them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq import limits
from pypsa_regfreq.dynamics import Array, islands, laplacian
from pypsa_regfreq.dynamics.reduction import between_centres
from pypsa_regfreq.errors import InputError, some, suggestion
from pypsa_regfreq.spec import Corridor
from pypsa_regfreq.system.tables import Tables, require_same_in_scenarios, static

_BRANCHES = ("Line", "Transformer")


@dataclass(frozen=True)
class Regions:
    """The names of the regions, and the position among them of each AC bus's region."""

    names: tuple[str, ...]
    of_bus: pd.Series

    def position(self, name: str, used_by: str) -> int:
        """Look up a region that the user named."""
        if name not in self.names:
            raise InputError(
                f"{used_by} names the unknown region '{name}'. {suggestion(name, self.names)} "
                "Regions come from the buses' 'region' column."
            )
        return self.names.index(name)

    def members(self, buses: pd.Series | np.ndarray) -> Array:
        """Return the (asset, region) matrix that sums assets at `buses` by region."""
        return np.eye(len(self.names))[self.of_bus.loc[np.asarray(buses)].to_numpy(int)]


def ac_buses(n: pypsa.Network) -> pd.Index:
    """Return the buses that have a frequency."""
    carrier = static(n, "Bus")["carrier"].str.lower()
    ends = [static(n, c)[end] for c in _BRANCHES for end in ("bus0", "bus1")]
    wired = carrier.index.isin(pd.concat(ends)) & (carrier != "dc")
    buses = carrier.index[carrier.isin(["ac", "", "electricity"]) | wired]
    if buses.empty:
        raise InputError("The network has no AC bus. Set carrier='AC' on its electrical buses.")
    return buses


def read_regions(n: pypsa.Network, order: tuple[str, ...] = ()) -> Regions:
    """Read the buses' `region` column, in `order` if it fits. Without it, each AC bus is one."""
    buses = static(n, "Bus").loc[ac_buses(n)]
    require_same_in_scenarios(n, "Bus", ["region", "v_nom"])
    labels = buses["region"] if "region" in buses else buses.index.to_series()
    wrong = [bus for bus, label in labels.items() if not isinstance(label, str) or not label]
    if wrong:
        raise InputError(
            f"The region of bus {some(wrong)} is '{labels[wrong[0]]}', which is not a name. Give "
            "every AC bus its region as text. PyPSA's CSV import turns '01' into a number and "
            "'NA' into nothing: set the column again, or keep the network as netCDF."
        )
    names = pd.Index(order if set(order) == set(labels) else labels.unique())
    limits.require_at_most(
        len(names), limits.REGIONS, "regions", "Group the buses with rf.suggest_regions."
    )
    return Regions(tuple(names), pd.Series(names.get_indexer(labels), buses.index))


def nodal_stiffness(n: pypsa.Network, buses: pd.Index) -> Array:
    """Return the Laplacian of 2πV²/X over `buses`, in MW per Hz and second."""
    ties: list[tuple[int, int, float]] = []
    for component, table in _branches_per_unit(n).items():
        table = table[table["bus0"].isin(buses) & table["bus1"].isin(buses)]
        reactance = table["x_pu_eff"]
        if (wrong := ~(np.isfinite(reactance) & (reactance > 0))).any():
            raise InputError(
                f"{component} {some(table.index[wrong])} has no positive reactance, so the "
                "coupling of the regions is unknown. Set its x or type (and v_nom or s_nom), or "
                "state corridors in the spec."
            )
        require_same_in_scenarios(n, component, ["x", "type", "length", "active"])
        table = table[_built_throughout(n, component, table.index)]
        ends = (buses.get_indexer(table[end]) for end in ("bus0", "bus1"))
        ties += zip(*ends, 2 * np.pi / table["x_pu_eff"], strict=True)
    return laplacian(len(buses), ties)


def _branches_per_unit(n: pypsa.Network) -> dict[str, pd.DataFrame]:
    """Let PyPSA work out per-unit reactances, on copies so that the network stays as it is."""
    if all(n.components[c].static.empty for c in _BRANCHES):
        return {}
    originals = [(c, c.static) for c in n.components if not c.name.endswith("Type")]
    try:
        for c, table in originals:
            c.static = table.copy()
        n.calculate_dependent_values()
        return {c: static(n, c) for c in _BRANCHES if not n.components[c].static.empty}
    except (KeyError, ValueError) as error:
        raise InputError(
            f"PyPSA cannot work out the branches' reactances: {error}. Check their buses and types."
        ) from error
    finally:
        for c, table in originals:
            c.static = table


def _built_throughout(n: pypsa.Network, component: str, names: pd.Index) -> np.ndarray:
    if not n.has_periods:
        return np.ones(len(names), bool)
    built = Tables(n).built(component, names)
    if (changing := built.min(0) < built.max(0)).any():
        raise InputError(
            f"{component} {some(names[changing])} exists in some investment periods only, and one "
            "fit holds for one grid. State the weakest corridors in the spec, or split the periods."
        )
    return built.min(0) > 0


def regional_stiffness(nodal: Array, regions: Regions, inertia: Array, load: Array) -> Array:
    """Return the stiffness between the regions' centres.

    A centre weighs the region's buses by installed `inertia`, or by `load` where it has none.
    """
    member = regions.members(regions.of_bus.index)
    spread = np.zeros_like(member)
    for weight in (inertia, load.clip(min=0), np.ones(len(member))):
        empty = spread.sum(0) == 0
        spread[:, empty] = member[:, empty] * weight[:, None]
    spread /= spread.sum(0)

    stiffness = np.zeros((len(regions.names),) * 2)
    for buses in islands(nodal):
        within = np.flatnonzero(member[buses].any(0))
        _require_whole(regions, buses, within)
        if len(within) > 1:
            stiffness[np.ix_(within, within)] = between_centres(
                nodal[np.ix_(buses, buses)], spread[np.ix_(buses, within)]
            )
    return (stiffness + stiffness.T) / 2


def _require_whole(regions: Regions, island: np.ndarray, within: np.ndarray) -> None:
    outside = regions.of_bus.drop(regions.of_bus.index[island])
    if (cut_off := outside.isin(within)).any():
        raise InputError(
            f"Region '{regions.names[outside[cut_off].iloc[0]]}' spans separate AC islands: no "
            f"line or transformer joins bus {some(outside.index[cut_off])} to the rest of it. "
            "Give each island its own region."
        )


def stated_stiffness(corridors: tuple[Corridor, ...], regions: Regions) -> Array:
    """Return the stiffness of the corridors that the spec states."""
    ties = [
        (
            regions.position(corridor.region0, "A corridor"),
            regions.position(corridor.region1, "A corridor"),
            2 * np.pi * corridor.voltage**2 / corridor.reactance,
        )
        for corridor in corridors
    ]
    return laplacian(len(regions.names), ties)
